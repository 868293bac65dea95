"""Durations and moments, as they are typed."""

import re
import time
from datetime import datetime, timezone

from cssense.cli.options import Checked

_UNITS = {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86400}
_DURATION = re.compile(r"(\d{1,12}(?:\.\d*)?)([smhd]?)")
_EARLIEST_S = 1e8  # a smaller bare number is more likely a year, a date or seconds ago
_LATEST_S = 1e11  # and a larger one milliseconds


def _duration(text: str) -> float:
    if not (match := _DURATION.fullmatch(text.strip())) or (seconds := float(match[1]) * _UNITS[match[2]]) < 1:
        raise ValueError("a duration of a second or more, such as 90s, 30m, 12h or 7d")
    return seconds


def duration_text(seconds: float) -> str:
    unit = next((unit for unit in "dhm" if seconds % _UNITS[unit] == 0), "s")
    return f"{seconds / _UNITS[unit]:g}{unit}"


def _moment(text: str) -> float:
    """As a Unix time."""
    if match := _DURATION.fullmatch(text := text.strip()):
        if match[2]:
            return max(time.time() - float(match[1]) * _UNITS[match[2]], 0)
        if _EARLIEST_S <= float(text) < _LATEST_S:
            return float(text)
    else:
        try:
            moment = datetime.fromisoformat(re.sub("[zZ]$", "+00:00", text))  # Python 3.10 knows no Z
            return min(max(moment.replace(tzinfo=moment.tzinfo or timezone.utc).timestamp(), 0), _LATEST_S)
        except ValueError:
            pass
    raise ValueError("a time such as 2026-03-01T14:30 (UTC), a Unix time in seconds, or a duration ago such as 2h")


DURATION = Checked("duration", _duration)
MOMENT = Checked("time", _moment)

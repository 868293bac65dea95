"""What recording tools write into a file's name."""

import re
from dataclasses import dataclass
from datetime import datetime, timezone

from cssense.dsp.encoding import SPELLINGS

_SCALE = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_HIGHEST_RATE = 62e6
_GQRX = re.compile(r"gqrx_\d{8}_\d{6}_(\d{1,13})_(\d{1,10})_fc")
_KIWI = re.compile(r"\d{8}t\d{6}z_(\d{1,9})_")
_TIME = re.compile(r"(?<!\d)(20\d\d)[-_]?(\d\d)[-_]?(\d\d)[-_t ]+(\d\d)[-_:]?(\d\d)[-_:]?(\d\d)(?!\d)")
_SDRANGEL_TIME = re.compile(r"\d{4}-\d\d-\d\dt\d\d_\d\d_\d\d_(\d{3})(?![a-z0-9])")
_SDRPP_TIME = re.compile(r"hz_(\d\d)-(\d\d)-(\d\d)_(\d\d)-(\d\d)-(20\d\d)")
# URH writes a decimal point as an underscore, between dashes.
_URH_NUMBER = re.compile(r"(?<=-)(\d{1,4})[_,](\d{1,9})(?=[kmg]?(?:hz|sps))")
_QUANTITY = re.compile(r"(?<![a-z0-9.])(\d{1,13}(?:\.\d{1,9})?)([kmg]?)(hz|sps|\d{1,3}|)(?![a-z0-9])")


@dataclass(frozen=True)
class NameFacts:
    format: str | None = None
    rate: float | None = None
    frequency: float | None = None
    start_ns: int | None = None
    utc: bool = False  # otherwise the start may be in local time


def read_name(name: str) -> NameFacts:
    """Every time is read as UTC; `utc` says whether that is known to be right."""
    stem, dot, extension = name.lower().rpartition(".")
    stem, format = (stem, SPELLINGS.get(extension)) if dot else (extension, None)
    start, utc = _start(stem)
    if match := _GQRX.search(stem):
        return NameFacts(format or "cf32", float(match[2]) or None, float(match[1]), start, utc=True)
    if match := _KIWI.match(stem):
        return NameFacts(format, None, float(match[1]), start, utc)
    rates: list[float] = []
    in_hertz: list[float] = []
    bare: list[float] = []  # such as 433.92M
    for digits, prefix, unit in _QUANTITY.findall(_URH_NUMBER.sub(r"\1.\2", stem)):
        if unit.isdigit() and prefix in ("m", "k") and "." not in digits:  # 1M6
            value = round(float(f"{digits}.{unit}") * _SCALE[prefix], 3)
            (rates if value <= _HIGHEST_RATE else bare).append(value)
        elif not unit.isdigit() and (prefix or unit):
            value = round(float(digits) * _SCALE[prefix], 3)
            if unit == "sps" or (prefix, unit) == ("k", ""):
                rates.append(value)
            elif unit:
                in_hertz.append(value)
            elif "." in digits or f"{digits}m" not in name:  # 2m is a band, in metres
                bare.append(value)
    # Two different rates in a name are no basis for a guess.
    rate = rates[0] if len(set(rates)) == 1 and rates[0] else None
    # Tools write a tuning beside a rate, or in Hz beside a time. Alone, a low one may be a rate, a width or a tone.
    tunings = [*in_hertz, *bare] if rates else in_hertz if start else []
    tunings += [each for each in (*in_hertz, *bare) if each > _HIGHEST_RATE]
    return NameFacts(format, rate, next((each for each in tunings if each > (rate or 0) / 2), None), start, utc)


def _start(stem: str) -> tuple[int | None, bool]:
    milliseconds, utc = 0, False
    if match := _SDRPP_TIME.search(stem):
        hour, minute, second, day, month, year = map(int, match.groups())
    elif match := _TIME.search(stem):
        year, month, day, hour, minute, second = map(int, match.groups())
        # hackrf_transfer puts a Z after the local time.
        utc = stem[match.end() :].startswith(("z", "utc", "_utc")) and not stem[: match.start()].endswith("hackrf_")
        if fraction := _SDRANGEL_TIME.match(stem, match.start()):
            milliseconds, utc = int(fraction[1]), True
    else:
        return None, False
    start_ns = unix_ns(year, month, day, hour, minute, second, milliseconds)
    return start_ns, utc and start_ns is not None


def unix_ns(year: int, month: int, day: int, hour: int, minute: int, second: int, milliseconds: int) -> int | None:
    """That time in UTC, or None if there is no such time."""
    try:
        seconds = int(datetime(year, month, day, hour, minute, second, tzinfo=timezone.utc).timestamp())
    except ValueError:
        return None
    return seconds * 10**9 + milliseconds * 10**6

"""The files in a run's folder, and how a restarted fusion center carries on there, losing nothing of the runs before.

--keep cuts the per-slot files into dated parts, such as decisions-20260301T120000Z.csv. A part holds nothing later than
the time in its name. A file counts as a center's only if its name and its first bytes are both as a center makes them.
"""

import json
import math
import os
import re
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

from cssense.errors import InputError
from cssense.io.folder import draft_of, whole_file
from cssense.io.text import read_text

DECISIONS, BUSY, PLANS, SIGNALS = APPENDED = "decisions.csv", "busy.csv", "plans.csv", "signals.csv"
SUMMARY, CHANNELS, SPECTRUM = "summary.json", "channels.csv", "spectrum.csv"
FREQUENCIES = "frequencies.csv"
LOG, REPORT, HEATMAP, SIGNAL_MAP = "reports.cslog", "report.png", "heatmap.png", "signals.png"
NUMBERED = (SUMMARY, REPORT, CHANNELS, HEATMAP, SIGNAL_MAP, SPECTRUM, LOG)
HEADERS = {
    DECISIONS: b"slot,time,statistic,threshold,occupied,nodes\n",
    BUSY: b"start_slot,end_slot,start_time,end_time\n",
    PLANS: b"slot,time,reason,node,samples,gain,snr_db\n",
    SIGNALS: b"start_time,end_time,frequency,bandwidth,snr_db,level_db,nodes,suspect,call\n",
}
_BEGINNINGS = HEADERS | {  # as patterns
    BUSY: HEADERS[BUSY].replace(b"\n", b"[,\n]"),  # with channels, more columns follow
    SIGNALS: HEADERS[SIGNALS].replace(b",call\n", b"[,\n]"),
    SPECTRUM: rb"[-\d]+, [:\d]+, -?\d+, -?\d+, [.\d]+, 0, ",
    LOG: rb"[\x83-\x8f]\xa6format\xafcssense reports",
}
_STAMP = "%Y%m%dT%H%M%SZ"


def resumable_from(folder: Path, slot_length: float) -> int | None:
    """The slot after the last one decided, if `folder` holds a live run with such slots."""
    try:
        summary = json.loads(read_text(folder / SUMMARY))
        if summary["timing"] != "live" and summary["slots"]:
            return None
        earlier = float(summary["slot_length"])
    except (ValueError, KeyError, TypeError):
        return None
    are_sweeps = min(earlier, slot_length) >= 1 and holds_scan(folder)  # whose slot is measured at each start
    if earlier != slot_length and not are_sweeps:
        cure = "give the same slot, or for a scan the same rate and span, or choose another --out"
        raise InputError(f"{folder} holds a run with slots of {earlier:g} s, not {slot_length:g}; {cure}")
    return end_slot(folder)


def last_summary(folder: Path) -> dict[str, Any]:
    """Empty if there is none that can be read."""
    try:
        return dict(json.loads(read_text(folder / SUMMARY)))
    except (ValueError, TypeError):
        return {}


def holds_scan(folder: Path) -> bool:
    """Whether the last run there was a scan, whose summary tells nothing of single slots."""
    return bool(summary := last_summary(folder)) and "occupancy" not in summary


def end_slot(folder: Path) -> int:
    """The end of the decisions, as a slot. Just after decisions.csv was set aside, its latest part tells."""
    for path in folder / DECISIONS, *(path for _, path in parts(folder, DECISIONS)[::-1]):
        if (last := tail(path)[0].split(b",")[0]).isdigit():
            return int(last) + 1
    return 0


def make_room(folder: Path) -> None:
    """Clears half-written lines and drafts, and gives the last run's summary, report and log a number."""
    for name in APPENDED:
        if spare := tail(folder / name)[1]:
            os.truncate(folder / name, (folder / name).stat().st_size - spare)
    _add_call_column(folder / SIGNALS)

    def numbered(name: str, number: int) -> Path:
        return (folder / name).with_stem(f"{Path(name).stem}-{number}")

    number = 1
    while any(numbered(name, number).exists() for name in NUMBERED):
        number += 1
    for name in NUMBERED:
        draft_of(folder / name).unlink(missing_ok=True)
        if (folder / name).exists():
            (folder / name).rename(numbered(name, number))


def _add_call_column(path: Path) -> None:
    """To a signals.csv that lacks it. Its rows have no call."""
    if not path.is_file():
        return
    with path.open("rb") as file:
        if file.readline() == HEADERS[SIGNALS].replace(b",call", b""):
            with whole_file(path) as longer:
                longer.write(HEADERS[SIGNALS])
                longer.writelines(line.replace(b"\n", b",\n") for line in file)


def tail(path: Path) -> tuple[bytes, int]:
    """The last whole line, and how many bytes follow it."""
    if not path.is_file():
        return b"", 0
    with path.open("rb") as file:
        file.seek(max(file.seek(0, os.SEEK_END) - (1 << 16), 0))
        *lines, spare = file.read().split(b"\n")
    return lines[-1] if lines else b"", len(spare)


def part_path(path: Path, end: float) -> Path:
    """A free name for what `path` holds, which is all from before `end`."""
    second = math.ceil(end)
    while True:
        part = path.with_stem(f"{path.stem}-{datetime.fromtimestamp(second, timezone.utc):{_STAMP}}")
        if not (part.exists() or part.is_symlink()):
            return part
        second += 1


def parts(folder: Path, *names: str) -> list[tuple[float, Path]]:
    """The parts of these files, or of all, each after its end, and the oldest first."""
    found = []
    for name in names or _BEGINNINGS:
        for stamp, path in suffixed(folder, name, r"\d{8}T\d{6}Z"):
            try:
                found.append((datetime.strptime(stamp, _STAMP).replace(tzinfo=timezone.utc).timestamp(), path))
            except ValueError:  # no such date, so no center named it
                continue
    return sorted(found)


def suffixed(folder: Path, name: str, pattern: str) -> list[tuple[str, Path]]:
    """A center's files called `name` with a suffix that fits `pattern`, each after that suffix."""
    stem, ending = name.split(".")
    named = ((path.stem[len(stem) + 1 :], path) for path in folder.glob(f"{stem}-*.{ending}"))
    return [(suffix, path) for suffix, path in named if re.fullmatch(pattern, suffix) and _is_own(path, name)]


def _is_own(path: Path, name: str) -> bool:
    if path.is_symlink() or not path.is_file():
        return False
    try:
        with path.open("rb") as file:
            return bool(re.match(_BEGINNINGS[name], file.read(200)))
    except OSError:
        return False

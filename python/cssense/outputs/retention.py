"""--keep: sets the per-slot files aside in parts, and deletes the parts that have grown old by the slots' own time."""

import logging
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime, timezone
from pathlib import Path

from cssense.errors import InputError
from cssense.fusion.decisions import Decisions
from cssense.outputs.report_log import LogReader
from cssense.outputs.resume import APPENDED, DECISIONS, LOG, SPECTRUM, end_slot, part_path, parts, suffixed, tail
from cssense.outputs.sink import Sink

log = logging.getLogger(__name__)

_PARTS = 4  # in the time that is kept, so that the disk holds at most a quarter more than that
_SHORTEST_PART_S = 1.0  # the names count whole seconds
_LONGEST_PART_S = 86400.0
_LONGEST_SCAN = 1 << 25  # bytes of an earlier run's log that are read to find its end, which takes a second or two


class Retention(Sink):
    """Goes before the sinks that write the files. Each of `reopen` has one of them begin anew after its file moved."""

    def __init__(self, folder: Path, slot_length: float, keep: float, reopen: list[Callable[[], None]]) -> None:
        self._folder, self._slot_length, self._keep, self._reopen = folder, slot_length, keep, reopen
        self._length = min(max(keep / _PARTS, _SHORTEST_PART_S), _LONGEST_PART_S)
        with (folder / DECISIONS).open("rb") as file:
            file.readline()  # the header
            first = file.readline(100).split(b",")[0]
        self._began = int(first) * slot_length if first.isdigit() else None
        self._end = end_slot(folder) * slot_length
        self._parts = sorted(parts(folder) + _numbered(folder, self._end))

    def add(self, decisions: Decisions) -> None:
        now = decisions.slot * self._slot_length
        if self._began is None:
            self._began = now
        if now // self._length > self._began // self._length:
            self._set_aside()
            self._began = now
        self._end = (decisions.slot + len(decisions)) * self._slot_length
        while self._parts and self._parts[0][0] <= self._end - self._keep:
            path = self._parts.pop(0)[1]
            try:
                path.unlink(missing_ok=True)
            except OSError as error:
                log.warning("warning: cannot delete %s: %s", path, error.strerror)

    def _set_aside(self) -> None:
        # decisions.csv goes last: after a crash in between, its age has the rest set aside again.
        for name in LOG, SPECTRUM, *APPENDED[::-1]:
            if (path := self._folder / name).exists():
                self._parts.append((self._end, path.rename(part_path(path, self._end))))
        self._parts.sort()
        for reopen in self._reopen:
            reopen()


def _numbered(folder: Path, latest: float) -> list[tuple[float, Path]]:
    """The logs and spectra that restarts have numbered, each after its end. One without its summary is not ours."""
    found = []
    for name, end_of in (LOG, _log_end), (SPECTRUM, _spectrum_end):
        for number, path in suffixed(folder, name, r"[1-9]\d*"):
            if (folder / f"summary-{number}.json").is_file():
                end = latest
                with suppress(InputError, ValueError):  # a damaged one is no later than the last slot
                    end = end_of(path)
                found.append((end, path))
    return found


def _log_end(path: Path) -> float:
    if (status := path.stat()).st_size > _LONGEST_SCAN:
        return status.st_mtime
    reader = LogReader(path)
    return reader.extent().end * reader.slot_length or status.st_mtime


def _spectrum_end(path: Path) -> float:
    stamp = tail(path)[0][:20].decode()
    return datetime.strptime(stamp, "%Y-%m-%d, %H:%M:%S").replace(tzinfo=timezone.utc).timestamp()

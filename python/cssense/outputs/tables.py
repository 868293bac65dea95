"""The CSV files: those that a run writes as it goes, and whole tables."""

import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from cssense.arrays import to_db
from cssense.errors import RunError
from cssense.fusion.decisions import UNKNOWN, Decisions
from cssense.io.folder import csv_text, write_whole
from cssense.outputs.digits import csv_lines
from cssense.outputs.resume import DECISIONS, HEADERS, PLANS
from cssense.outputs.sink import Sink


class Appender(Sink):
    """A file that only ever holds whole records, even if the disk fills up."""

    def __init__(self, path: Path, header: bytes) -> None:
        self.path, self._header = path, header
        self._open()

    def reopen(self) -> None:
        """Begins the file anew, after it was given another name."""
        self._file.close()
        self._open()

    def _open(self) -> None:
        self._file = self.path.open("ab", buffering=0)
        self._size = self._file.seek(0, os.SEEK_END)
        if not self._size:
            self.write(self._header)

    def write(self, lines: bytes) -> None:
        try:
            rest = memoryview(lines)
            while rest:
                rest = rest[self._file.write(rest) :]
        except OSError as error:
            self._file.truncate(self._size)
            raise RunError(f"cannot write {self.path}: {error.strerror}; free some space and start again") from None
        self._size += len(lines)

    def close(self) -> None:
        self._file.close()


def time_decimals(slot_length: float) -> int:
    """Enough to show the slots' times exactly, or to a hundredth of a slot."""
    most = int(np.clip(np.ceil(-np.log10(slot_length)) + 3, 0, 12))
    return next((count for count in range(most) if abs(round(slot_length, count) / slot_length - 1) < 1e-12), most)


class DecisionTable(Appender):
    def __init__(self, folder: Path, slot_length: float) -> None:
        super().__init__(folder / DECISIONS, HEADERS[DECISIONS])
        self._slot_length = slot_length
        self._decimals = 0, time_decimals(slot_length), 6, 6, 0, 0

    def add(self, decisions: Decisions) -> None:
        slots = decisions.slots
        statistic, threshold, occupied, nodes = decisions.band
        occupied = np.where(occupied == UNKNOWN, np.nan, occupied)
        columns = slots, slots * self._slot_length, statistic, threshold, occupied, nodes
        self.write(csv_lines(list(zip(columns, self._decimals, strict=True))))


class PlanTable(Sink):
    """A line for each node of each plan. A run without plans has no such file."""

    def __init__(self, folder: Path, slot_length: float) -> None:
        self._path, self._slot_length = folder / PLANS, slot_length

    def add(self, decisions: Decisions) -> None:
        for slot, reason, nodes in decisions.plans:
            start = f"{slot},{slot * self._slot_length:.{time_decimals(self._slot_length)}f},{reason}"
            lines = (
                f"{start},{csv_text(name)},{samples},{gain:.6g},{to_db(snr):.2f}\n"
                for name, (samples, gain, snr) in nodes.items()
            )
            with closing(Appender(self._path, HEADERS[PLANS])) as file:
                file.write("".join(lines).encode())


def write_table(
    path: Path, columns: Mapping[str, Iterable[Any]], cell: Callable[[str, Any], str] = lambda _, value: f"{value:.8g}"
) -> None:
    """A whole table. `cell` gives the text of a value in a named column."""
    cells = ([cell(name, value) for value in values] for name, values in columns.items())
    write_whole(path, "\n".join(map(",".join, [columns, *zip(*cells, strict=True)])) + "\n")

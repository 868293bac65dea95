"""The CSV files that a run writes as it goes."""

import os
from contextlib import closing
from pathlib import Path

import numpy as np

from cssense.arrays import to_db
from cssense.errors import RunError
from cssense.files.folder import csv_text, write_whole
from cssense.fusion.decisions import UNKNOWN, Decisions
from cssense.results.digits import csv_lines
from cssense.results.sink import Sink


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

    def replace_header(self, old: bytes, new: bytes) -> None:
        """For a file whose columns are known only once nodes have joined."""
        with self.path.open("rb") as file:
            present = file.readline()
        if present != new and self._size > len(old):
            raise RunError(
                f"{self.path} holds a run on the whole band, and this one has channels; choose another --out"
            )
        if present != new:
            self._size = self._file.truncate(0)
            self.write(new)
        self._header = new

    def close(self) -> None:
        self._file.close()


def time_decimals(slot_length: float) -> int:
    """Enough to show the slots' times exactly, or to a hundredth of a slot."""
    most = int(np.clip(np.ceil(-np.log10(slot_length)) + 3, 0, 12))
    return next((count for count in range(most) if abs(round(slot_length, count) / slot_length - 1) < 1e-12), most)


class DecisionTable(Appender):
    def __init__(self, folder: Path, slot_length: float) -> None:
        super().__init__(folder / "decisions.csv", b"slot,time,statistic,threshold,occupied,nodes\n")
        self._slot_length = slot_length
        self._decimals = 0, time_decimals(slot_length), 6, 6, 0, 0

    def add(self, decisions: Decisions) -> None:
        slots, (statistic, threshold, occupied, nodes) = decisions.slots, decisions.band
        occupied = np.where(occupied == UNKNOWN, np.nan, occupied)
        columns = slots, slots * self._slot_length, statistic, threshold, occupied, nodes
        self.write(csv_lines(list(zip(columns, self._decimals, strict=True))))


class PlanTable(Sink):
    """A line for each node of each plan. A run without plans has no such file."""

    def __init__(self, folder: Path, slot_length: float) -> None:
        self._path, self._slot_length = folder / "plans.csv", slot_length

    def add(self, decisions: Decisions) -> None:
        for slot, reason, nodes in decisions.plans:
            start = f"{slot},{slot * self._slot_length:.{time_decimals(self._slot_length)}f},{reason}"
            lines = (
                f"{start},{csv_text(name)},{samples},{gain:.6g},{to_db(snr):.2f}\n"
                for name, (samples, gain, snr) in nodes.items()
            )
            with closing(Appender(self._path, b"slot,time,reason,node,samples,gain,snr_db\n")) as file:
                file.write("".join(lines).encode())


def write_rows(path: Path, rows: list[dict[str, float]]) -> None:
    """A whole table of numbers, whose header is the keys of its rows."""
    lines = [",".join(rows[0]), *(",".join(f"{value:.8g}" for value in row.values()) for row in rows)]
    write_whole(path, "\n".join(lines) + "\n")

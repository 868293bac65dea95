"""truth.csv: which slots were really occupied, or from when to when a transmitter was on."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cssense.arrays import Array
from cssense.errors import InputError
from cssense.fusion.decisions import UNKNOWN, Decisions
from cssense.io.cells import DELIMITERS, Dialect, Lines, header_readings
from cssense.io.folder import whole_file
from cssense.io.text import read_text
from cssense.noise.diagnostics.diagnostic import UNIX_TIMES

_WORDS = {
    **dict.fromkeys(("1", "true", "yes"), 1),
    **dict.fromkeys(("0", "false", "no"), 0),
    **dict.fromkeys(("", "nan", "na", "n/a", "#n/a", "null"), UNKNOWN),
}
_GROUPED = re.compile(r"[1-9]\d{0,2}\.\d{3}")
_MOST_SLOTS = 10**8
_MOST_TITLE_LINES = 100
_BY_SLOT, _BY_TIME = ("slot", "occupied"), ("start_time", "end_time")
_EDGE_SLOTS = 0.02  # of a slot, by which a time may miss its edge through rounding


@dataclass(frozen=True, eq=False)
class Truth:
    """1, 0 or -1 for each slot. It is `cyclic` where recordings are played live, and so repeat along the clock."""

    states: Array
    cyclic: Callable[[], bool] = bool

    def of(self, decisions: Decisions) -> Array:
        if self.cyclic():
            return self.states[decisions.slots % len(self.states)]
        known = self.states[decisions.slot : decisions.slot + len(decisions)]
        return np.pad(known, (0, len(decisions) - len(known)), constant_values=UNKNOWN)


def write_truth(path: Path, occupied: Array) -> None:
    with whole_file(path) as file:
        file.write(b"slot,occupied\n")
        file.writelines(b"%d,%d\n" % (slot, state) for slot, state in enumerate(occupied.tolist()))


def read_truth(path: Path, slot_length: float = 1.0, slots: int | None = None, start: float | None = None) -> Array:
    """1 or 0 for each slot, and -1 for those that the file leaves out or that hold an edge of a transmission.

    A file of times needs the run's `slots`, and one of Unix times also its `start`.
    """
    table = _Table(path)
    if table.columns == _BY_SLOT:
        return _by_slot(table)
    if slots is None:
        raise InputError(f'{path} lists times, which only replay and evaluate take; give a file of "slot,occupied"')
    return _by_time(table, slot_length, slots, start)


def length_mismatch(name: str, states: Array, slot_length: float, slots: int) -> str | None:
    """A last slot may be incomplete, so one more or fewer is none."""
    if abs(len(states) - slots) <= 1:
        return None
    return (
        f"{name} has a length of {len(states)} slots, but the recordings have {slots} of {slot_length:.6g} s. Give the "
        '--samples that it was made for, or write it as "start_time,end_time"; a slot to leave out takes an empty value'
    )


class _Table:
    """The two `columns` of a truth file. A title or "sep=;" may precede their header."""

    def __init__(self, path: Path) -> None:
        self.path, self._lines = path, read_text(path, largest=1 << 30).split("\n")
        headers = [
            (columns, delimiter == " ", number if delimiter != " " else -number, delimiter, names)
            for number, line in enumerate(self._lines[:_MOST_TITLE_LINES], 1)
            for delimiter, names in header_readings(line.lower(), DELIMITERS + " ")
            for columns in (_BY_SLOT, _BY_TIME)
            if set(columns) <= set(names)
        ]
        if not headers:
            raise InputError(f'{path} must begin with a header line such as "slot,occupied" or "start_time,end_time"')
        # A title may name both columns too, with spaces between its words.
        self.columns, _, number, delimiter, self._header = min(headers)
        self._line = abs(number)
        if any(self._header.count(column) != 1 for column in self.columns):
            raise InputError(
                f'{path}, line {self._line}: name one column "{self.columns[0]}" and one "{self.columns[1]}"'
            )
        self._rows = Dialect(delimiter, str(path)).rows(Lines(self._line + 1, self._lines[self._line :]))

    def pairs(self) -> Iterator[tuple[str, str]]:
        first, second = map(self._header.index, self.columns)
        for row, number in zip(*self._rows, strict=True):
            self._line, cells = number, row.split(",")
            if any(map(str.strip, cells[len(self._header) :])):
                raise InputError("it has more cells than the header; write numbers without commas")
            yield cells[first].strip(), cells[second].strip()

    def failure(self, error: Exception, cure: str) -> InputError:
        """For the line that was read last."""
        unclear = f"{self._lines[self._line - 1][:60]!r} is not understood; {cure}"
        return InputError(f"{self.path}, line {self._line}: {error if isinstance(error, InputError) else unclear}")


def _by_slot(table: _Table) -> Array:
    truth = bytearray()
    try:
        for slot_text, state_text in table.pairs():
            slot, state = _slot_and_state(slot_text, state_text.lower())
            truth.extend(b"\xff" * (slot + 1 - len(truth)))
            if truth[slot] not in (0xFF, state % 256):
                raise InputError(f"slot {slot} is given twice, with different values; keep one")
            truth[slot] = state % 256
    except (ValueError, IndexError) as error:
        raise table.failure(error, "write a slot's number, then 1 or 0") from None
    if not (0 in truth or 1 in truth):
        raise InputError(f"{table.path} marks no slot as 1 or 0; fill it in, or leave the truth out")
    return np.frombuffer(truth, np.int8)


def _by_time(table: _Table, slot_length: float, slots: int, start: float | None) -> Array:
    intervals, duration = [], slots * slot_length
    try:
        for pair in table.pairs():
            on, off = map(float, pair)
            if start is not None and on > UNIX_TIMES:
                on, off = on - start, off - start
            if not -math.inf < on < off < math.inf:
                raise ValueError
            if on > duration + slot_length or off < 0:
                raise InputError(
                    f"it lies outside the recordings, whose length is {duration:.6g} s; "
                    "give seconds from their start, and only those within them"
                )
            intervals.append((max(on, 0) / slot_length, off / slot_length))
    except (ValueError, IndexError) as error:
        raise table.failure(error, "write the seconds of a start, then those of a later end") from None
    states, begun, reached = np.zeros(slots, np.int8), 0.0, 0.0
    for on, off in sorted(intervals):
        begun, reached = (begun if on <= reached else on), max(reached, off)  # those that touch are one
        states[math.floor(begun + _EDGE_SLOTS) : math.ceil(reached - _EDGE_SLOTS)] = UNKNOWN
        states[math.ceil(begun - _EDGE_SLOTS) : math.floor(reached + _EDGE_SLOTS)] = 1
    return states


def _slot_and_state(slot: str, state: str) -> tuple[int, int]:
    """Either may be written as a float."""
    # In a table of three decimals, the state has them too.
    if not slot.isdigit() and _GROUPED.fullmatch(slot) and state and "." not in state:
        raise InputError(f"slot {slot} can be read in two ways; write it in digits only")
    number = float(slot)
    value = _WORDS[state] if state in _WORDS else float(state)
    if not (0 <= number < _MOST_SLOTS and number.is_integer() and (state in _WORDS or value in (0, 1))):
        raise ValueError
    return int(number), int(value)

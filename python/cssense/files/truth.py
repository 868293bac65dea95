"""truth.csv: which slots were really occupied."""

import csv
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cssense.arrays import Array
from cssense.errors import InputError
from cssense.files.folder import whole_file
from cssense.files.text import header_cells, read_text
from cssense.fusion.decisions import UNKNOWN, Decisions

_WORDS = {
    **dict.fromkeys(("1", "true", "yes"), 1),
    **dict.fromkeys(("0", "false", "no"), 0),
    **dict.fromkeys(("", "nan", "na", "n/a", "#n/a", "null"), UNKNOWN),
}
_DELIMITERS = ",;\t| "
_GROUPED = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_MOST_SLOTS = 10**8
_MOST_TITLE_LINES = 100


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


def read_truth(path: Path) -> Array:
    """1 or 0 for each slot, and -1 for those that the file leaves out."""
    lines = read_text(path, largest=1 << 30).split("\n")
    skipped, delimiter, header = _find_header(path, lines)
    slot_at, state_at = header.index("slot"), header.index("occupied")
    body = lines[skipped:] if delimiter != " " else (" ".join(line.split()) for line in lines[skipped:])
    rows = csv.reader(body, delimiter=delimiter, skipinitialspace=True)
    truth = bytearray()
    try:
        for row in rows:
            if not any(map(str.strip, row)) or row[0].split()[:1] == ["#"]:
                continue
            if any(map(str.strip, row[len(header) :])):
                raise InputError("it has more cells than the header; write numbers without commas")
            slot, state = _slot_and_state(row[slot_at].strip(), row[state_at].strip().lower())
            truth.extend(b"\xff" * (slot + 1 - len(truth)))
            if truth[slot] not in (0xFF, state % 256):
                raise InputError(f"slot {slot} is given twice, with different values; keep one")
            truth[slot] = state % 256
    except (ValueError, IndexError, csv.Error) as error:
        line = skipped + rows.line_num
        unclear = f"{lines[line - 1][:60]!r} is not understood; write a slot's number, then 1 or 0"
        raise InputError(f"{path}, line {line}: {error if isinstance(error, InputError) else unclear}") from None
    if not (0 in truth or 1 in truth):
        raise InputError(f"{path} marks no slot as 1 or 0; fill it in, or leave the truth out")
    return np.frombuffer(truth, np.int8)


def _find_header(path: Path, lines: list[str]) -> tuple[int, str, list[str]]:
    """The header's line number, delimiter and names. A title or "sep=;" may precede it, and numpy's "#"."""
    found = []
    for number, line in enumerate(lines[:_MOST_TITLE_LINES], 1):
        for delimiter in _DELIMITERS:
            cells = line.lstrip("# ").split(delimiter) if delimiter != " " else line.lstrip("#").split()
            names = [cell.strip().strip('"').strip().lower() for cell in cells]
            if "slot" in names and "occupied" in names:
                found.append((number, delimiter, names))
    if not found:
        raise InputError(f'{path} must begin with a header line such as "slot,occupied"')
    # A title may name both columns too, with spaces between its words.
    number, delimiter, names = next((each for each in found if each[1] != " "), found[-1])
    if delimiter != " ":  # another column's name may hold the delimiter, in quotes
        names = header_cells(lines[number - 1].lower(), delimiter)
    if names.count("slot") != 1 or names.count("occupied") != 1:
        raise InputError(f'{path}, line {number}: name one column "slot" and one "occupied"')
    return number, delimiter, names


def _slot_and_state(slot: str, state: str) -> tuple[int, int]:
    """Either may be written as a float, with a point or a comma."""
    # In a table of three decimals, the state has them too.
    if not slot.isdigit() and _GROUPED.fullmatch(slot) and state and slot[-4] not in state:
        raise InputError(f"slot {slot} can be read in two ways; write it in digits only")
    number = float(slot.replace(",", "."))
    value = _WORDS[state] if state in _WORDS else float(state.replace(",", "."))
    if not (0 <= number < _MOST_SLOTS and number.is_integer() and (state in _WORDS or value in (0, 1))):
        raise ValueError
    return int(number), int(value)

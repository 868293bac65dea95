"""truth.csv: which slots were really occupied."""

import csv
from pathlib import Path

import numpy as np

from cssense.arrays import Array
from cssense.errors import InputError
from cssense.files.text import read_text
from cssense.fusion.fuser import UNKNOWN

_VALUES = {"1": 1, "0": 0, "true": 1, "false": 0, "": UNKNOWN}
_MOST_SLOTS = 10**8


def write_truth(path: Path, occupied: Array) -> None:
    with path.open("w") as file:
        file.write("slot,occupied\n")
        file.writelines(f"{slot},{state:d}\n" for slot, state in enumerate(occupied.tolist()))


def read_truth(path: Path) -> Array:
    """1 or 0 for each slot, and -1 for those that the file leaves out."""
    lines = read_text(path, largest=1 << 30).split("\n")
    delimiter = max(",;\t", key=lines[0].count)
    truth = bytearray()
    try:
        rows = csv.reader(lines, delimiter=delimiter)
        header = [cell.strip().lower() for cell in next(rows)]
        if "slot" not in header or "occupied" not in header:
            raise InputError(f'{path} must begin with a header line such as "slot,occupied"')
        slot_at, state_at = header.index("slot"), header.index("occupied")
        for row in rows:
            if any(map(str.strip, row)):
                slot, state = int(row[slot_at]), _VALUES[row[state_at].strip().lower()]
                if not 0 <= slot < _MOST_SLOTS:
                    raise IndexError
                truth.extend(b"\xff" * (slot + 1 - len(truth)))
                truth[slot] = state % 256
    except InputError:
        raise
    except (ValueError, KeyError, IndexError, csv.Error):
        raise InputError(f"{path}, line {rows.line_num}: write a slot's number, then 1 or 0") from None
    return np.frombuffer(truth, np.int8)

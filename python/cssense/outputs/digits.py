"""Columns of numbers as CSV text, several times faster than formatting them one by one."""

from collections.abc import Sequence

import numpy as np

from cssense.arrays import Array

_GROUP = 10_000
_DIGITS = (np.arange(_GROUP)[:, None] // [1000, 100, 10, 1] % 10 + ord("0")).astype(np.uint8)
_LEADING = np.where(np.arange(_GROUP)[:, None] >= [1000, 100, 10, 1], _DIGITS, 0).astype(np.uint8)
_LAST = np.where(np.arange(_GROUP)[:, None] >= [1000, 100, 10, 0], _DIGITS, 0).astype(np.uint8)
# Four characters as one word. A zero byte is a character that is left out.
_WORDS = np.concatenate([_DIGITS, _LEADING, _LAST]).view(np.uint32)[:, 0]
_COMMA = np.array([[ord(",")]], np.uint8)


def csv_lines(columns: Sequence[tuple[Array, int]]) -> bytes:
    """A line per row of `columns`, each given with its number of decimals. NaN gives an empty cell."""
    count = len(columns[0][0])
    if count < 200 or any((np.abs(values) > 9e15 / 10**decimals).any() for values, decimals in columns):
        row = ",".join(f"%.{decimals}f" for _, decimals in columns) + "\n"
        cells = np.column_stack([values for values, _ in columns])
        return (row * count % tuple(cells.ravel().tolist())).replace("nan", "").encode()
    parts = []
    for values, decimals in columns:
        # A column that is one value, broadcast, is formatted once.
        parts += [*_cells(values if values.strides[0] else values[:1], decimals), _COMMA]
    lines = np.empty((count, sum(part.shape[1] for part in parts)), np.uint8)
    at = 0
    for part in parts:
        lines[:, at : at + part.shape[1]] = part
        at += part.shape[1]
    lines[:, -1] = ord("\n")
    return lines.tobytes().translate(None, b"\0")


def _cells(values: Array, decimals: int) -> list[Array]:
    """The characters of each value, in parts that stand side by side."""
    blank = np.isnan(values)
    scaled = np.rint(np.abs(np.where(blank, 0, values) if blank.any() else values) * 10.0**decimals).astype(np.int64)
    whole = scaled // 10**decimals
    parts = [((values < 0) * np.uint8(ord("-")))[:, None]] if (values < 0).any() else []
    parts.append(_characters(whole, len(str(whole.max())), trim=True))
    if decimals:
        parts += [
            np.full((len(values), 1), ord("."), np.uint8),
            _characters(scaled - whole * 10**decimals, decimals, trim=False),
        ]
    if blank.any():
        for part in parts:
            part[blank] = 0
    return parts


def _characters(numbers: Array, width: int, trim: bool) -> Array:
    groups = -(-width // 4)
    words = np.empty((len(numbers), groups), np.uint32)
    for group in range(groups - 1, -1, -1):
        higher = numbers // _GROUP
        index = numbers - higher * _GROUP
        if trim:
            index += (higher == 0) * (_GROUP * (2 if group == groups - 1 else 1))
        words[:, group] = _WORDS[index]
        numbers = higher
    return words.view(np.uint8)[:, -width:]

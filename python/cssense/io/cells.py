"""The one reader of CSV text, in any dialect: to rows, and rows to numbers, a batch of lines at a time."""

import csv
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cssense.arrays import Array
from cssense.errors import InputError

DELIMITERS = ",;\t|"

# An empty cell, and what C libraries, spreadsheets and people write for no number.
_NO_NUMBER = re.compile(r",(?! ?-?\d+\.\d) *(?:[-+]?(?:nan\(\w*\)|1\.#\w*)|#?n/?a|null|none|-)? *(?=[,\n])", re.I)
_NUMBER = re.compile(r" *[-+]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?|nan|inf(?:inity)?) *", re.I | re.ASCII)
_SPREADSHEET_ERRORS = "#DIV/0!", "#N/A", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!"
_NO_ROW = frozenset(' \t\xa0,;|"#')


class Lines(NamedTuple):
    """Consecutive lines, and the number of the first."""

    first: int
    text: list[str]


def _is_row(line: str) -> bool:
    """Neither empty nor a comment. A spreadsheet's error in the first cell is no comment."""
    text = line.strip(' \t\xa0,;|"')
    return text[:1] not in ("", "#") or text.startswith(_SPREADSHEET_ERRORS)


class Dialect:
    """Rewrites rows with commas between cells, decimal points and no quotes."""

    def __init__(self, delimiter: str, label: str) -> None:
        self._delimiter = delimiter
        self._label = label
        self._marks: dict[str, int] = {}

    def rows(self, lines: Lines) -> tuple[list[str], Sequence[int]]:
        """The rows that are neither empty nor comments, and their line numbers."""
        rows = lines.text
        numbers: Sequence[int] = range(lines.first, lines.first + len(rows))
        if not all(row and row[0] not in _NO_ROW for row in rows):
            numbers = [n for n, row in zip(numbers, rows, strict=True) if _is_row(row)]
            rows = [rows[number - lines.first] for number in numbers]
        if not rows:
            return [], []
        delimiter = self._delimiter
        text = "\n".join(" ".join(row.split()) for row in rows) if delimiter == " " else "\n".join(rows)
        if '"' in text:
            text = "\n".join("\0".join(split_cells(row, delimiter)) for row in rows)
            delimiter = "\0"
        if delimiter != ",":
            self._check_marks(text, delimiter, numbers)
            text = text.replace(",", ".").replace(delimiter, ",")
        return text.replace("\u2212", "-").replace("\xa0", " ").replace("\t", " ").split("\n"), numbers

    def _check_marks(self, text: str, delimiter: str, numbers: Sequence[int]) -> None:
        """Where numbers hold both marks, one of them may group thousands."""
        for mark in ".,":
            if mark not in self._marks and mark in text:
                cell = rf"(?:^|(?<=[{delimiter}])) *[-+\u2212]?\d+[{mark}]\d+(?![\d.:/-])"
                if found := re.search(cell, text, re.M):
                    self._marks[mark] = numbers[text.count("\n", 0, found.end())]
        if len(self._marks) > 1:
            raise InputError(
                f"{self._label} has a point in a number on line {self._marks['.']}, and a comma in one on line "
                f"{self._marks[',']}; use one decimal mark, and no thousands separators"
            )


class Word(NamedTuple):
    """A cell that is no number, and its place in value[row, column]."""

    row: int
    column: int
    text: str


def read_cells(rows: list[str]) -> tuple[Array, list[Word]]:
    """value[row, column] of rows that have equally many cells, NaN where there is no number, and the words there."""
    if (values := _load(rows)) is not None:
        return values, []
    text = _NO_NUMBER.sub(",nan", "," + "\n,".join(rows) + "\n")
    rows = text[1:-1].split("\n,")
    if (values := _load(rows)) is not None:
        return values, []
    cells = [row.split(",") for row in rows]
    values, words = np.full((len(rows), len(cells[0])), np.nan), []
    for row, texts in enumerate(cells):
        for column, cell in enumerate(texts):
            if _NUMBER.fullmatch(cell):
                values[row, column] = float(cell)
            else:
                words.append(Word(row, column, cell.strip()))
    return values, words


def read_numbers(rows: list[str], numbers: Sequence[int], label: str) -> Array:
    """As `read_cells`, where a word is an error."""
    values, words = read_cells(rows)
    if words:
        raise not_a_number(words[0].text, numbers[words[0].row], label)
    return values


def not_a_number(cell: str, line: int, label: str) -> InputError:
    return InputError(
        f"{label}, line {line}: {cell[:40]!r} is not a number; write a plain one, or leave the cell empty"
    )


def _load(rows: list[str]) -> Array | None:
    if not all(map(str.strip, rows)):  # loadtxt would skip them.
        return None
    try:
        return np.loadtxt(rows, delimiter=",", comments=None, ndmin=2)
    except ValueError:
        return None


def split_cells(line: str, delimiter: str) -> list[str]:
    """A cell in quotes may hold the delimiter."""
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:  # a cell that is too long for the csv module
        return line.split(delimiter)


def header_cells(line: str, delimiter: str) -> list[str]:
    """The names in a header, which numpy writes as a comment."""
    return [cell.strip() for cell in split_cells(line.lstrip("# "), delimiter)]


def header_readings(line: str, delimiters: str = DELIMITERS) -> Iterator[tuple[str, list[str]]]:
    """A line's cells under each of the delimiters."""
    return ((delimiter, header_cells(line, delimiter)) for delimiter in delimiters)

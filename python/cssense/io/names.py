"""A user's table of frequencies and their names, as CHIRP, Gqrx and spreadsheets save it."""

import csv
import re
from pathlib import Path

from cssense.errors import InputError
from cssense.io.cells import DELIMITERS, header_readings
from cssense.io.text import read_text

_MOST_TITLE_LINES = 100
_UNITS = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_FREQUENCY = re.compile(r"(?:rx |receive )?(?:freq\w*)?[\s_.(\[/]*(?:in )?(?:([kmg]?)hz)?[)\]]?")
_NAMES = "name", "channel name", "alpha tag", "label", "description", "comment"  # the first that a row fills counts
_NUMBER = re.compile(r"(\d[\d.,]*(?:e\+?\d{1,2})?)(?:([kmg])(?:hz)?|(hz))?")
_HIGHEST_MHZ, _LOWEST_HZ = 7250, 100_000  # of a number without a unit. What lies between may be kHz


def read_names(path: Path) -> tuple[tuple[float, str], ...]:
    """Each frequency in Hz with its name, rising."""
    lines = read_text(path).split("\n")
    first, delimiter, header = _header(path, lines)
    column = next(place for place, cell in enumerate(header) if _is_frequency(cell))
    unit = match[1] if (match := _FREQUENCY.fullmatch(header[column])) else None
    places = [header.index(name) for name in _NAMES if name in header]
    names: dict[float, str] = {}
    rows = csv.reader((f"{line}\n" for line in lines[first:]), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in rows:
            cells = [" ".join("".join(filter(_is_shown, cell)).split()) for cell in row] + [""] * len(header)
            if not cells[column] or cells[0].startswith("#") or cells[column].lower() == header[column]:
                continue
            if any(cells[len(header) :]):
                raise ValueError("it has more cells than the header; put a cell that holds the separator in quotes")
            hertz, name = _hertz(cells[column], unit), next((cells[place] for place in places if cells[place]), "")
            if hertz and name:
                names.setdefault(hertz, re.sub(r"^'(?=[-=+@])", "", name))  # a spreadsheet's mark for text
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path}, line {first + rows.line_num}: {error}") from None
    if not names:
        raise InputError(f"{path} names no frequency; fill in its columns of frequencies and names")
    return tuple(sorted(names.items()))


def _header(path: Path, lines: list[str]) -> tuple[int, str, list[str]]:
    """The place of the first row, the delimiter, and the columns in lower case. Two columns need no header."""
    for number, line in enumerate(lines[:_MOST_TITLE_LINES]):
        for delimiter, cells in header_readings(line.lower().replace("\xa0", " ")):
            if any(map(_is_frequency, cells)) and set(cells) & set(_NAMES):
                return number + 1, delimiter, cells
    number, line = next(((number, line) for number, line in enumerate(lines) if line.strip(DELIMITERS + " ")), (0, ""))
    for delimiter, cells in header_readings(line.lower(), DELIMITERS[::-1]):
        are_numbers = [bool(_NUMBER.fullmatch(cell.replace(" ", ""))) for cell in cells]
        if sorted(are_numbers) == [False, True]:
            return number, delimiter, ["frequency" if is_number else "name" for is_number in are_numbers]
    raise InputError(f'{path} must have a header with the columns "Frequency" and "Name"; add one, and save it as CSV')


def _is_frequency(heading: str) -> bool:
    return bool(_FREQUENCY.fullmatch(heading) and re.search("freq|hz", heading))


def _is_shown(character: str) -> bool:
    return character.isprintable() or character.isspace() or character in "\u200c\u200d"


def _hertz(cell: str, unit: str | None) -> float:
    """A mark that comes more than once, or before another, groups thousands."""
    if not (match := _NUMBER.fullmatch(cell.lower().replace(" ", "").replace("'", ""))):
        raise ValueError(f"{cell[:40]!r} is no frequency; write it like 446.00625 or 446.00625 MHz")
    digits, marks = match[1], re.findall("[.,]", match[1])
    if len(marks) > 1:
        digits = re.sub("[.,]", "", digits, count=len(marks) - (marks[-1] != marks[0]))
    value, unit = float(digits.replace(",", ".")), "" if match[3] else match[2] or unit
    if unit is None and _HIGHEST_MHZ < value < _LOWEST_HZ:
        raise ValueError(f'the unit of {cell} is unclear; name it in the header, as in "Frequency (kHz)"')
    if unit in ("", "k") and re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", match[1]):
        raise ValueError(f"{cell} may be a decimal or have grouped thousands; write it without grouping, or in MHz")
    return round(value * _UNITS[unit if unit is not None else "m" if value <= _HIGHEST_MHZ else ""], 3)

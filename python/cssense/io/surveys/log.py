"""Power logs: a header, then rows of a time and each receiver's power in dB."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from cssense.arrays import Array
from cssense.errors import InputError
from cssense.io.cells import Dialect, Lines, Word, header_cells, not_a_number, read_cells, read_numbers
from cssense.io.surveys.dates import Calendar
from cssense.io.surveys.levels import Tally, open_spool
from cssense.io.surveys.receivers import Header, read_header, receivers_among
from cssense.io.surveys.stamps import elapsed
from cssense.io.surveys.table import PowerTable, Warn

_FIRST_UNIX_SECOND = 1e8  # 1973. Less is relative.
_LAST_UNIX_SECOND = 1e10  # 2286. More is not seconds.
_SPREADSHEET_DAY_2000 = 36526
_SPREADSHEET_DAY_2100 = 73051
_SECONDS = re.compile(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*")
_DATED = re.compile(r"\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4}[T ]|\d{9,10}(\.\d*)?$")  # a time that needs no date beside it


def read_log(
    first_line: Lines, batches: Iterator[Lines], delimiter: str, label: str, warnings: list[str]
) -> list[PowerTable]:
    """One table per receiver. `warnings` holds those that concern them all."""
    heading = first_line.text[0]
    header = read_header(header_cells(heading, delimiter), f"{label}, line {first_line.first}", warnings.append)
    names = [header.names[column] for column in header.candidates]
    dialect, clock = Dialect(delimiter, label), _Clock(label)
    tally, texts = Tally(len(names)), _Texts(len(names))
    short: list[int] = []
    with open_spool(label) as spool:
        for lines in batches:
            # Logs that were joined repeat their header.
            rows, numbers = dialect.rows(Lines(lines.first, ["" if row == heading else row for row in lines.text]))
            if not rows:
                continue
            short = (short + _fit(rows, numbers, header.width, label))[:1]
            stamps, cells = _split(rows, header)
            clock.add(stamps, numbers)
            values, words = read_cells(cells)
            texts.add(words, numbers)
            tally.add(values)
            spool.add(values)
        is_text = texts.columns(tally.finite, names, label, warnings.append)
        if not tally.finite.any():
            raise InputError(f"{label} has a header but no powers; add a row for each slot")
        power, unknown = spool.powers(tally.linear)
    if short:
        warnings.append(f"some rows have too few cells, first on line {short[0]}; the last receivers are unknown there")
    is_empty = (unknown == len(power)) & ~is_text
    if (is_empty | is_text).all():
        raise InputError(f"{label} holds no value that a receiver could have measured; give the powers in dB")
    warnings += [f"column {names[index]!r} is left out, since it holds no power" for index in np.flatnonzero(is_empty)]
    receivers = receivers_among(names, power, ~(is_empty | is_text), tally, warnings.append)
    times, start, local = clock.finish(warnings.append)
    tables = []
    for index in receivers:
        name, own = names[index], list(warnings)
        if tally.linear[index]:
            own.append(f"no value of {name} is negative, so they are read as linear powers and not as dB")
        elif tally.never_negative[index]:
            own.append(f"no value of {name} is negative; they are read as dB, so convert them if they are linear")
        if unknown[index]:
            own.append(f"{name} has no usable value in {unknown[index]} of {len(times)} rows, which count as unknown")
        tables.append(PowerTable(power[:, index : index + 1], times, start, local, None, "power log", name, own))
    return tables


def _split(rows: list[str], header: Header) -> tuple[list[str], list[str]]:
    """Each row's stamp, and its cells that may be powers, with commas between them."""
    if header.time == [0] and len(header.candidates) == header.width - 1:  # the usual log, which can be long
        parts = [row.partition(",") for row in rows]
        return [time.strip() for time, _, _ in parts], [rest for _, _, rest in parts]
    cells = [row.split(",") for row in rows]
    is_dated = _DATED.match(cells[0][header.time[-1]].strip())
    time = header.time[-1:] if is_dated else header.time
    stamps = [" ".join([row[column].strip() for column in time]).strip() for row in cells]
    return stamps, [",".join([row[column] for column in header.candidates]) for row in cells]


class _Texts:
    """Counts each column's cells that are no numbers, and keeps the first of them with its line."""

    def __init__(self, columns: int) -> None:
        self._counts = np.zeros(columns, int)
        self._first: dict[int, tuple[str, int]] = {}

    def add(self, words: list[Word], numbers: Sequence[int]) -> None:
        for word in words:
            self._counts[word.column] += 1
            self._first.setdefault(word.column, (word.text, numbers[word.row]))

    def columns(self, numbers: Array, names: list[str], label: str, warn: Warn) -> Array:
        """Those that hold more text than `numbers`. A word among a receiver's powers is an error."""
        is_text = self._counts > numbers
        for column, (text, line) in self._first.items():
            if not is_text[column] or not numbers[~is_text].any():
                raise not_a_number(text, line, label)
            warn(f"column {names[column]!r} is left out, since it holds text such as {text[:40]!r}")
        return is_text


def _fit(rows: list[str], numbers: Sequence[int], width: int, label: str) -> list[int]:
    """Pads or trims empty cells until each row has `width`. Returns the line numbers of those that had fewer."""
    short = []
    for index in [index for index, row in enumerate(rows) if row.count(",") != width - 1]:
        cells = rows[index].split(",")
        if any(cell.strip() for cell in cells[width:]):
            raise InputError(
                f"{label}, line {numbers[index]}: the row has {len(cells)} cells, and the header names "
                f"{width}; name every column, and with decimal commas put semicolons between cells"
            )
        if len(cells) < width:
            short.append(numbers[index])
        rows[index] = ",".join(cells[:width] + [""] * (width - len(cells)))
    return short


class _Clock:
    """Collects the time column, whose first cell says whether it holds seconds or dates."""

    def __init__(self, label: str) -> None:
        self._label = label
        self._calendar = Calendar(label)
        self._parts: list[Array] = []
        self._in_seconds = self._zoned = False

    def add(self, cells: list[str], numbers: Sequence[int]) -> None:
        if not self._parts:
            self._in_seconds = bool(_SECONDS.fullmatch(cells[0]))
        if "" in cells:
            raise InputError(
                f"{self._label}, line {numbers[cells.index('')]}: the time is missing; add it, or remove the row"
            )
        if self._in_seconds:
            times = read_numbers(cells, numbers, self._label)[:, 0]
            sound, fault = abs(times) < _LAST_UNIX_SECOND, "is not a time in seconds; give seconds or ISO 8601"
        else:
            times, zoned = self._calendar.read(cells, numbers)
            if not self._parts:
                self._zoned = bool(zoned[0])
            sound, fault = zoned == self._zoned, "is unlike the first row; give every time a zone, or none"
        if not sound.all():
            index = int(sound.argmin())
            raise InputError(f"{self._label}, line {numbers[index]}: {cells[index][:40]!r} {fault}")
        self._parts.append(times)

    def finish(self, warn: Warn) -> tuple[Array, float | None, bool]:
        """Seconds since the first row, its Unix time if it has one, and whether the stamps are local."""
        stamps = self._calendar.settled(np.concatenate(self._parts))
        self._parts.clear()
        local = not (self._in_seconds or self._zoned)
        times = elapsed(stamps, local, "row", self._label, warn)
        if not self._in_seconds or stamps[0] >= _FIRST_UNIX_SECOND:
            return times, float(stamps[0]), local
        if _SPREADSHEET_DAY_2000 < stamps[0] < _SPREADSHEET_DAY_2100 and times[-1] < len(times) - 1:
            warn(f"times such as {stamps[0]:g} are read as seconds; if they are a spreadsheet's days, use ISO 8601")
        return times, None, local

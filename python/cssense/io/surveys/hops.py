"""The lines of a survey to hops: one spectrum for each tuning of the receiver."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cssense.arrays import Array
from cssense.errors import InputError
from cssense.io.cells import Dialect, Lines, read_numbers
from cssense.io.surveys.dates import Calendar

_LEADING_CELLS = 6  # Date, time, low, high, step, samples.
_MOST_HOP_BINS = 1 << 22  # Twice rtl_power's largest FFT.
_ARRAYS = ("line", "time", "low", "high", "step", "samples", "count", "values")


@dataclass(frozen=True, eq=False)
class Hops:
    """Consecutive hops, as the file states them. Each array has a row per hop; NaN follows its `count` of `values`."""

    line: Array
    time: Array
    low: Array
    high: Array
    step: Array
    samples: Array
    count: Array
    values: Array
    tool: str | None = None
    """The tool that wrote them, where the text shows it."""
    linear: bool = False
    """A header says that the values are linear."""

    def __getitem__(self, rows: Array | slice) -> "Hops":
        return replace(self, **{name: getattr(self, name)[rows] for name in _ARRAYS})

    def at_width(self, width: int) -> "Hops":
        """With so many columns of `values`."""
        if (lacking := width - self.values.shape[1]) <= 0:
            return replace(self, values=self.values[:, :width]) if lacking else self
        return replace(self, values=np.pad(self.values, ((0, 0), (0, lacking)), constant_values=np.nan))

    @staticmethod
    def joined(batches: list["Hops"]) -> "Hops":
        width = max(hops.values.shape[1] for hops in batches)
        batches = [hops.at_width(width) for hops in batches]
        arrays = {name: np.concatenate([getattr(hops, name) for hops in batches]) for name in _ARRAYS}
        return replace(batches[0], **arrays)


def hops_in_rows(batches: Iterator[Lines], delimiter: str, calendar: Calendar, label: str) -> Iterator[Hops | None]:
    """Rows of `date, time, low, high, step, samples, dB, dB, …`."""
    dialect = Dialect(delimiter, label)
    for lines in batches:
        rows, numbers = dialect.rows(lines)
        rows = [row.rstrip(", ") for row in rows]
        start, runs = 0, []
        for commas, run in itertools.groupby(row.count(",") for row in rows):
            stop = start + len(list(run))
            if commas < _LEADING_CELLS:
                raise InputError(
                    f"{label}, line {numbers[start]}: {rows[start][:40]!r} is not a row of date, time, low, high, "
                    "step, samples and powers; remove the line, and keep the tool's messages out of its output"
                )
            runs.append(_read_rows(rows[start:stop], numbers[start:stop], calendar, label))
            start = stop
        for _, alike in itertools.groupby(runs, lambda hops: hops.values.shape[1].bit_length()):
            yield Hops.joined(list(alike))


def _read_rows(rows: list[str], numbers: Sequence[int], calendar: Calendar, label: str) -> Hops:
    cells = [row.split(",", 2) for row in rows]
    time, _ = calendar.read([f"{date.strip()} {clock.strip()}" for date, clock, _ in cells], numbers)
    table = read_numbers([rest for _, _, rest in cells], numbers, label)
    low, high, step, samples = table[:, :4].T
    if not (sound := np.isfinite(table[:, :4]).all(1) & (high > low) & (step > 0)).all():
        raise InputError(
            f"{label}, line {numbers[int(sound.argmin())]}: low, high, step and samples make no range of frequencies; "
            "mend or remove the line, or use the file as the tool wrote it"
        )
    has_float_edges = re.match(r"\s*-?\d+\.\d+\s*,", cells[0][2])
    count, tool = np.full(len(rows), table.shape[1] - 4), "soapy_power" if has_float_edges else None
    return Hops(np.array(numbers), time, low, high, step, samples, count, table[:, 4:], tool)


class _Heading:
    """What the `#` lines say of the next hop."""

    def __init__(self) -> None:
        self.time: Array | None = None
        self.tool = "rtl_power_fftw"
        self.linear = False

    def read(self, line: str, number: int, calendar: Calendar) -> None:
        if stamp := re.match(r"# *Acquisition start:(.*)", line):
            self.time = calendar.read([stamp[1].strip()], [number])[0]
        elif "soapy_power output" in line:
            self.tool = "soapy_power"
        elif "frequency [Hz]" in line:
            self.linear = "[power/Hz]" in line


def hops_in_columns(batches: Iterator[Lines], calendar: Calendar, label: str) -> Iterator[Hops | None]:
    """Blocks of `frequency power` lines under `#` lines. One blank line ends a hop; two end a sweep, and give None."""
    heading = _Heading()
    rows: list[str] = []
    first = 0
    blank_after_hop = False
    for lines in itertools.chain(batches, [Lines(0, ["#"])]):
        for number, line in enumerate(map(str.strip, lines.text), lines.first):
            if line and line[0] != "#":
                if not rows:
                    first = number
                elif len(rows) == _MOST_HOP_BINS:
                    raise InputError(f"{label}, line {first}: this hop does not end; put a blank line after each")
                rows.append(line)
                continue
            if rows:
                yield _read_block(rows, first, heading, label)
                heading.time = None
            elif blank_after_hop and not line:
                yield None
            blank_after_hop = bool(rows) and not line
            rows = []
            heading.read(line, number, calendar)


def _read_block(rows: list[str], first: int, heading: _Heading, label: str) -> Hops:
    if heading.time is None:
        raise InputError(
            f"{label}, line {first}: this hop has no '# Acquisition start' line; "
            "keep the lines that the tool writes above each hop, and add no blank ones"
        )
    numbers = range(first, first + len(rows))
    pairs = [row.replace(",", ".").split() for row in rows]
    if set(map(len, pairs)) != {2}:
        index = next(index for index, pair in enumerate(pairs) if len(pair) != 2)
        raise InputError(
            f"{label}, line {numbers[index]}: {rows[index][:40]!r} is not a frequency and a power; "
            "remove the line, and keep the tool's messages out of its output"
        )
    frequency, values = read_numbers(list(map(",".join, pairs)), numbers, label).T
    # The frequencies are rounded, so the step comes from the ends. A hop cut to one line has none.
    step = (frequency[-1:] - frequency[:1]) / max(1, len(rows) - 1)
    with np.errstate(invalid="ignore"):
        even = abs(frequency - frequency[0] - step * np.arange(len(rows))) <= step / 2
    if not even.all():
        raise InputError(
            f"{label}, line {first}: the frequencies of this hop do not rise in even steps; "
            "use the file as the tool wrote it"
        )
    low, high, count = frequency[:1], frequency[-1:] + step, np.array([len(values)])
    return Hops(
        np.array([first]), heading.time, low, high, step, np.zeros(1), count, values[None], heading.tool, heading.linear
    )

"""Reads a whole survey or power log, or follows a survey as it comes."""

import itertools
from collections.abc import Callable, Iterator
from typing import BinaryIO

import numpy as np

from cssense.arrays import Array
from cssense.errors import InputError
from cssense.io.cells import Lines
from cssense.io.surveys.dates import Calendar
from cssense.io.surveys.detect import TITLE_LINES, Form, find_form
from cssense.io.surveys.hops import Hops, hops_in_columns, hops_in_rows
from cssense.io.surveys.levels import open_spool, to_power
from cssense.io.surveys.lines import read_lines
from cssense.io.surveys.log import read_log
from cssense.io.surveys.screening import RepeatFinder, repeat_warning, stale_sweeps
from cssense.io.surveys.stamps import elapsed
from cssense.io.surveys.survey import Survey
from cssense.io.surveys.table import Bins, PowerTable, Warn

_SWEEPS_TO_LEARN = 4  # In a file, so that a hop which the first sweeps lack still gets its bins.
_LOCAL_CLOCKS = ("rtl_power", "hackrf_sweep")


def _ignore(_: object) -> None:
    """For callers that want no progress or warnings."""


def read_powers(stream: BinaryIO, label: str, on_progress: Callable[[int], None] = _ignore) -> list[PowerTable]:
    """One table for a survey, or one per receiver for a power log. `on_progress` gets the bytes read so far."""
    warnings: list[str] = []
    form, head, rest = _open(read_lines(stream, label, on_progress, warnings.append), label)
    if form.kind == "log":
        body = itertools.chain([Lines(head.first + 1, head.text[1:])], rest)
        return read_log(Lines(head.first, head.text[:1]), body, form.delimiter, label, warnings)
    return [_read_survey(form, itertools.chain([head], rest), label, warnings)]


def _read_survey(form: Form, batches: Iterator[Lines], label: str, warnings: list[str]) -> PowerTable:
    calendar, repeats = Calendar(label), RepeatFinder()
    survey = Survey(_hops(form, batches, calendar, label), _SWEEPS_TO_LEARN, label, warnings.append)
    times, runs = [], []
    with open_spool(label) as spool:
        for time, values in survey:
            times.append(time)
            runs.append(repeats.runs(values))
            spool.add(values)
        power, unknown = spool.powers(survey.is_linear())
    if survey.incomplete:
        warnings.append(
            f"hops are missing from {survey.incomplete} of {len(power)} sweeps; their bins count as unknown"
        )
    if bad := unknown.sum() - survey.missing:
        warnings.append(f"{bad} of {power.size} values are nan, infinite or out of range, and count as unknown")
    if (stale := stale_sweeps(np.concatenate(runs))).any():
        power[stale] = np.nan
        warnings.append(repeat_warning(f"{stale.sum()} of {len(power)} sweeps, from sweep {stale.argmax() + 1} on,"))
    stamps, layout = calendar.settled(np.concatenate(times)), survey.layout
    local = layout.tool in _LOCAL_CLOCKS
    seconds = elapsed(stamps, local, "sweep", label, warnings.append)
    return PowerTable(power, seconds, float(stamps[0]), local, layout.bins, layout.tool, None, warnings)


def sweeps(stream: BinaryIO, label: str, warn: Warn = _ignore) -> Iterator[tuple[Bins, Array]]:
    """Each sweep's linear power[bin], as soon as its last hop has come.

    The first sweep fixes the bins and the units. Its end shows when a hop recurs, or at rtl_power_fftw's blank lines.
    """
    form, head, rest = _open(read_lines(stream, label, _ignore, warn), label)
    if form.kind == "log":
        raise InputError(f"{label} is a power log, which cannot be followed live; replay it, or pipe in a survey")
    survey = Survey(_hops(form, itertools.chain([head], rest), Calendar(label), label), 1, label, warn)
    repeats = RepeatFinder()
    linear = None
    was_stale = False
    for _, values in survey:
        if linear is None and np.isfinite(values).any():
            linear = survey.is_linear()
        for power, run in zip(to_power(values, bool(linear)), repeats.runs(values), strict=True):
            if run and not was_stale:
                warn(repeat_warning("the sweeps now"))
            was_stale = run > 0
            yield survey.layout.bins, np.full_like(power, np.nan) if was_stale else power


def _hops(form: Form, batches: Iterator[Lines], calendar: Calendar, label: str) -> Iterator[Hops | None]:
    if form.kind == "rows":
        return hops_in_rows(batches, form.delimiter, calendar, label)
    return hops_in_columns(batches, calendar, label)


def _open(batches: Iterator[Lines], label: str) -> tuple[Form, Lines, Iterator[Lines]]:
    """The text's form, the lines read so far from where its table begins, and those to come."""
    seen: list[str] = []
    for lines in batches:
        seen += lines.text
        if find_form(seen, ended=False) or len(seen) >= TITLE_LINES:
            break
    if form := find_form(seen, ended=True):
        return form, Lines(form.line + 1, seen[form.line :]), batches
    if not any(line.strip() for line in seen):
        raise InputError(f"{label} is empty; check that the tool that writes it has run")
    raise InputError(
        f"{label} is neither a survey nor a power log; give the text that rtl_power, hackrf_sweep, soapy_power or "
        "rtl_power_fftw writes, or a CSV file with the header time,NAME,NAME,… and powers in dB"
    )

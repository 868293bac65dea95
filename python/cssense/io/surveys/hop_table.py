"""Which tool wrote a survey, and which frequency each of its values belongs to."""

from dataclasses import dataclass

import numpy as np

from cssense.arrays import Array
from cssense.errors import InputError
from cssense.io.surveys.hackrf import is_hackrf
from cssense.io.surveys.hops import Hops
from cssense.io.surveys.table import Bins, Warn

_RTL_LOWEST_RATE = 1e6  # rtl_power decimates for a narrower range,
_RTL_HIGHEST_RATE = 2.8e6  # from a rate of at most this.
_RTL_BUFFER_SAMPLES = 8192  # With one bin per hop, rtl_power's `samples` counts buffers.
_LAST_DIGIT_DB = 0.011  # rtl_power works out its repeated value anew, so it may round the other way.


@dataclass(frozen=True, eq=False)
class HopTable:
    """The hops of a whole sweep, by rising frequency."""

    tool: str
    bins: Bins
    low: Array
    count: Array
    """Of each hop's values."""
    turn: Array
    """When each hop comes within a sweep."""
    column: Array
    """column[hop, value] is the value's bin, or -1 if it is left out."""
    step: float
    one_stamp: bool
    """All hops of a sweep bear the same stamp."""


def learn_hops(hops: Hops, label: str, warn: Warn) -> HopTable:
    """From a survey's first sweeps."""
    low, first, which = np.unique(hops.low, return_index=True, return_inverse=True)
    high, step = hops.high[first], float(hops.step[0])
    counts = hops.count[first]
    count = int(counts[0])
    span = float(high[0] - low[0])
    if step <= 0:
        raise InputError(f"{label} ends within its first hop; record at least one whole sweep")
    # The step is rounded to 0.01 Hz, which adds up over many narrow bins.
    spare, slack = count - span / step, 0.005 * count / step
    samples = float(np.median(hops.samples))
    tool, averages, repeats = hops.tool, None, False
    if tool is None and 0.5 - slack < spare < 3.5 + slack and count > 1 and _repeats_last(hops.values[:, :count]):
        # Cropping keeps up to two bins more than the edges say, evenly about the tuned frequency.
        tool, count, repeats = "rtl_power", count - 1, True
        step = span / count if abs(spare - 1) < slack and slack > 0.1 else step
        start = (low + high) / 2 - (count // 2) * step
        averages = _rtl_averages(hops.samples, count, step, len(low))
    elif not -0.5 - slack < spare < 1.5 + slack:
        raise InputError(
            f"{label}, line {hops.line[0]}: {count} values do not fit a range of {span / step:.6g} steps; "
            "use the file as the tool wrote it, with at least one whole sweep"
        )
    elif is_hackrf(hops):
        tool, step, averages = "hackrf_sweep", span / count, 1.0
        start = low + step / 2
    elif tool is None and count > 1 and not spare and step % 1 == 0:  # keenerd's, whose hops differ by some bins
        tool, start, averages = "rtl_power", low, _rtl_averages(hops.samples, count, step, len(low))
    elif tool is None:
        tool, start = "rtl_power", low if count > 1 else (low + high) / 2
        warn("the rows are not quite those of a known tool; each row's first value is taken to lie at its low edge")
    else:
        start, averages = low, max(1.0, samples / count) if samples > 0 else None
    places = np.arange(counts.max())
    frequency = np.where(places < counts[:, None] - repeats, start[:, None] + step * places, np.nan)
    hop, place = _without_overlap(frequency, step)
    column = np.full(frequency.shape, -1)
    column[hop, place] = np.arange(len(hop))
    bins = Bins(frequency[hop, place], np.full(len(hop), step), place, averages)
    turn = _turns(which) if tool == "hackrf_sweep" else np.arange(len(low))
    return HopTable(tool, bins, low, counts, turn, column, float(hops.step[0]), repeats)


def _repeats_last(values: Array) -> bool:
    """In most rows, since a file may stop within the last value."""
    with np.errstate(invalid="ignore"):
        differs = abs(values[:, -1] - values[:, -2]) > _LAST_DIGIT_DB
    return bool(differs.mean() <= 0.5)


def _rtl_averages(samples: Array, count: int, step: float, hops: int) -> float | None:
    """`samples` counts FFTs, times the decimation, which option -F rounds down to a power of two."""
    usual = float(np.median(samples))
    if usual <= 0:
        return None
    if count == 1:
        return usual * _RTL_BUFFER_SAMPLES if step >= _RTL_LOWEST_RATE else usual
    rate = step * 2 ** (count - 1).bit_length()
    if hops > 1 or round(rate) >= _RTL_LOWEST_RATE:
        return usual
    decimation = int(_RTL_HIGHEST_RATE / max(1, round(rate)))
    if (samples % decimation).any():
        decimation = 2 ** (decimation.bit_length() - 1)
    return usual if (samples % decimation).any() else usual / decimation


def _without_overlap(frequency: Array, step: float) -> tuple[Array, Array]:
    """The hop and place of the bins to keep. Overlapping hops meet halfway, so each loses its sagging edge."""
    seams = (np.nanmax(frequency[:-1], 1) + frequency[1:, 0]) / 2
    # Bins on a seam, give or take rounding, are kept by both hops; the second of them goes below.
    lower, upper = np.r_[-np.inf, seams - step / 100], np.r_[seams + step / 100, np.inf]
    hop, place = np.nonzero((frequency >= lower[:, None]) & (frequency <= upper[:, None]))
    reached = np.maximum.accumulate(frequency[hop, place])
    apart = np.diff(reached, prepend=-np.inf) > step / 2
    return hop[apart], place[apart]


def _turns(visits: Array) -> Array:
    """Each hop's turn in a cycle, from visits to them of which some may be missing."""
    order: list[int] = []
    at = -1
    for hop in visits.tolist():
        if hop in order:
            at = order.index(hop)
        else:
            at += 1
            order.insert(at, hop)
    return np.argsort(order)

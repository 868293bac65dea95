"""Change-point segmentation: cuts a series of levels into stretches of even level, and tells steps from ramps."""

from dataclasses import dataclass

import numpy as np

from cssense.arrays import Array, spans

CONTRAST = 4.5
"""Standard deviations by which two stretches must differ. Noise alone gives that once in some 10⁵ tries."""
DRIFT_DB = 0.17
"""A change this small, with no clear step in it, is the receiver's drift."""
FEWEST_CELLS = 4
"""That make a level rather than an outlier."""

_STEP_CHI_SQUARE = 20.0  # by which a step must fit better than a line; a ramp is cut where it looks most like one
_STEP_REACH = 1024  # cells on either side of a boundary that tell its kind
_RAMP_STAIRS = 4  # that go one way, which chance seldom gives
_LONG_STAIR = 10  # cells, from which two stairs make a ramp
_MAX_STAIR_RATIO = 8  # of the lengths of a ramp's neighbouring stairs
_BLIND_SPACING = 8  # times the cells' usual spacing, beyond which nobody saw how the level got there


@dataclass(frozen=True, eq=False)
class Stretches:
    """Each array has a value per stretch. `after_step` and `after_ramp` describe the boundary before it."""

    starts: Array
    lengths: Array
    levels: Array
    after_step: Array
    after_ramp: Array

    @classmethod
    def of(cls, levels: Array, times: Array, deviation: float) -> "Stretches":
        lengths, means = _merged(levels, deviation)
        starts, rises = np.cumsum(lengths) - lengths, np.diff(means)
        shorter, longer = np.minimum(lengths[1:], lengths[:-1]), np.maximum(lengths[1:], lengths[:-1])
        evidence = _step_evidence(levels, starts[1:], np.minimum(shorter, _STEP_REACH)) / deviation**2
        step = evidence > _STEP_CHI_SQUARE
        if len(rises):
            spacing = np.diff(times)
            step &= spacing[starts[1:] - 1] <= _BLIND_SPACING * np.median(spacing)
        is_small = np.abs(rises) < DRIFT_DB + 3 * deviation / shorter**0.5
        is_stair = ~step & (is_small | (longer <= _MAX_STAIR_RATIO * shorter))
        ramp = np.zeros(len(rises), bool)
        for runs in spans(is_stair & (rises > 0)), spans(is_stair & (rises < 0)):
            for first, stop in runs[np.diff(runs)[:, 0] >= 2].tolist():
                held = shorter[first:stop].max()
                ramp[first:stop] = held >= (FEWEST_CELLS if stop - first >= _RAMP_STAIRS else _LONG_STAIR)
        ramp |= (evidence < 0) & (shorter >= _LONG_STAIR)  # a line fits better than a step
        return cls(starts, lengths, means, np.r_[False, step], np.r_[False, ramp])


def _merged(levels: Array, deviation: float) -> tuple[Array, Array]:
    """Merges neighbours, the most alike first, until all that remain differ. Returns their lengths and means."""
    lengths, sums = np.ones(len(levels), int), levels.astype(float)
    while len(lengths) > 1:
        contrast = np.abs(np.diff(sums / lengths)) / np.sqrt(1 / lengths[1:] + 1 / lengths[:-1]) / deviation
        contrast[::2] += 1e-9  # breaks ties
        joins = contrast < CONTRAST
        joins[1:] &= contrast[1:] < contrast[:-1]
        joins[:-1] &= contrast[:-1] <= contrast[1:]
        if not joins.any():
            break
        firsts = np.flatnonzero(np.concatenate([[True], ~joins]))
        lengths, sums = np.add.reduceat(lengths, firsts), np.add.reduceat(sums, firsts)
    return lengths, sums / lengths


def _step_evidence(levels: Array, at: Array, reach: Array) -> Array:
    """By how much a step `at` each place leaves smaller squared residuals than a line, `reach` cells either way."""
    centred, count = levels - levels.mean(), 2.0 * reach
    sums = np.r_[0, np.cumsum(centred)]
    moments = np.r_[0, np.cumsum(centred * np.arange(len(levels)))]
    step = sums[at + reach] + sums[at - reach] - 2 * sums[at]
    line = moments[at + reach] - moments[at - reach] - (at - 0.5) * (sums[at + reach] - sums[at - reach])
    return step**2 / count - line**2 * 12 / (count * (count**2 - 1))


def fit_lines(levels: Array, times: Array, deviation: float, shortest: int = 1) -> tuple[Array, Array]:
    """A piecewise linear fit by binary segmentation, with no more pieces and slopes than the data prove.

    Returns the times and levels of each piece's two ends. No piece has fewer than `shortest` cells.
    """
    pending, knots = [(0, len(levels))], []
    while pending:
        first, stop = pending.pop()
        count, mean = stop - first, levels[first:stop].mean()
        time, residuals = times[first:stop] - times[first:stop].mean(), levels[first:stop] - mean
        moment, spread = float((time * residuals).sum()), float((time * time).sum())
        slope = moment / spread if moment**2 > (3 * deviation) ** 2 * spread else 0.0
        before = np.arange(shortest, count - shortest + 1)
        before = before[before < count]
        cusum = np.abs(np.cumsum(residuals - slope * time)[before - 1]) / np.sqrt(before * (1 - before / count))
        contrast = CONTRAST - 1 if slope else CONTRAST  # a line takes up part of any misfit
        if len(before) and cusum.max() > contrast * deviation:
            cut = first + int(before[cusum.argmax()])
            pending += [(cut, stop), (first, cut)]
        else:
            knots += [(times[first], mean + slope * time[0]), (times[stop - 1], mean + slope * time[-1])]
    where, level = np.array(knots).T
    return where, level

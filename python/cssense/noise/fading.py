"""Keeps a weak signal that fades out of the floor, by the skewness of what neighbouring cells share.

Such a signal comes and goes as smoothly as a gain that wanders. But it only ever adds: it lies near the floor most of
the time, with peaks far above it. A gain strays both ways alike, or dips. The floor is then drawn through the fades.
"""

from dataclasses import replace

import numpy as np

from cssense.arrays import Array, from_db, spans, to_db
from cssense.noise.gain import Context
from cssense.noise.idle import Labels, Series
from cssense.noise.weak import CLEAN_SHARE, Beneath

_FEWEST_CELLS = 32  # that show a skewness
_FEWEST_PEAKS = 3  # fewer may well be the receiver's
_SLOWEST_SECONDS = 100.0  # from peak to peak; what is slower is the receiver's temperature
_PROOF = 4.0  # standard errors
_LEAST_SKEWNESS = 0.5  # Rayleigh fading has 2, but a few of its fades show less
_WIDER_RATIO = 1.2  # times a given noise's deviation, beyond that one's own error
_FEWEST_PARTS, _MOST_PARTS = 2, 7  # in which the floor has a knot; each of them should hold a fade
_FAR_BELOW = 3.0  # deviations below a floor, where a cell speaks against it
_STRAY_SHARE = 0.01  # of the cells, which may lie there; noise puts a seventh as many
_ROUNDS = 3  # of fitting the floor and picking the fades in turn
_REACHES = 1, 2, 4, 8, 16, 32  # cells on either side, which may foretell the one between them


def beneath_fading(series: Series, labels: Labels, context: Context) -> Beneath | None:
    """None unless the cells near the floor have such peaks, or scatter more than a noise that was given."""
    cells = np.flatnonzero(labels.at_floor)
    if len(cells) < _FEWEST_CELLS:
        return None
    near = series[cells]
    residuals = near.levels - np.polynomial.Legendre.fit(near.times, near.levels, 2)(near.times)
    added = _added_scatter(near) if context.is_given else 0.0
    fewest_peaks = max(_FEWEST_PEAKS, np.ptp(near.times) / _SLOWEST_SECONDS)
    if not (added or (_is_skewed(residuals) and _count_peaks(_foretold(residuals)) >= fewest_peaks)):
        return None

    floor, fades = _through_fades(near, int(np.clip(len(cells) // (2 * _FEWEST_CELLS), _FEWEST_PARTS, _MOST_PARTS)))
    candidates = [floor]
    if context.is_given:  # the fades still hold some of the signal, so it is better unless they have clearly left it
        is_left = np.abs(floor).mean() > 2 * (np.mean(near.levels - floor) + added)
        candidates = [floor, np.zeros(len(cells))] if is_left else [np.zeros(len(cells))]
    if not (beneath := [each for each in candidates if _lies_beneath(each, near)]):
        return None
    floor = beneath[0]
    levels, clean = series.levels.copy(), np.zeros(len(series.levels), bool)
    levels[cells], clean[cells[fades]] = floor, True
    return Beneath(replace(series, levels=levels), labels, clean, None, float(np.mean(near.levels - floor)))


def _added_scatter(near: Series) -> float:
    """The deviation that is clearly more than the noise's, however closely a floor follows the levels; or 0."""
    scatter = float(np.std(near.levels - np.interp(near.times, *near.lines())))
    is_wider = scatter > _WIDER_RATIO * near.deviation + near.wander
    return (scatter**2 - near.deviation**2) ** 0.5 if is_wider else 0.0


def _is_skewed(residuals: Array) -> bool:
    """Products of neighbours leave out the noise's own skewness, and that of impulses."""
    variance = np.mean(residuals[1:] * residuals[:-1])
    third_moment = np.mean(residuals[2:] * residuals[1:-1] * residuals[:-2])
    error = residuals.std() ** 3 / len(residuals) ** 0.5
    return bool(variance > 0 and third_moment > max(_LEAST_SKEWNESS * variance**1.5, _PROOF * error))


def _count_peaks(levels: Array) -> int:
    """The times that they climb from their lowest third to their highest fifth."""
    low, high = np.quantile(levels, [1 / 3, 4 / 5])
    return len(spans(levels[(levels < low) | (levels > high)] > high))


def _through_fades(near: Series, count: int) -> tuple[Array, Array]:
    """Lines through the fades in each of `count` parts: their level in each cell, and which cells those fades are."""
    parts, floor = np.array_split(np.arange(len(near.levels)), count), np.zeros(len(near.levels))
    for _ in range(_ROUNDS):
        foretold = _foretold(near.levels - floor)
        fades = [part[foretold[part] <= np.quantile(foretold[part], CLEAN_SHARE)] for part in parts]
        times, levels = ([values[each].mean() for each in fades] for values in (near.times, near.levels))
        slope = np.median(np.diff(levels) / np.diff(times))  # which carries it on at both ends
        floor = np.interp(near.times, times, levels) + slope * (near.times - near.times.clip(times[0], times[-1]))
    every = np.concatenate(fades)
    return floor + to_db(from_db((near.levels - floor)[every]).mean()), every


def _lies_beneath(floor: Array, near: Series) -> bool:
    """Whether no more cells are far below it than the noise explains."""
    return bool(np.mean(near.levels < floor - _FAR_BELOW * near.deviation) < _STRAY_SHARE)


def _foretold(levels: Array) -> Array:
    """Each cell as its neighbours alone have it, so that the lowest are not those that happen to be low."""
    sums, places, means = np.r_[0, np.cumsum(levels)], np.arange(len(levels)), []
    for reach in _REACHES:
        first, stop = np.maximum(places - reach, 0), np.minimum(places + reach + 1, len(places))
        means.append((sums[stop] - sums[first] - levels) / (stop - first - 1))
    return min(means, key=lambda mean: float(np.mean((mean - levels) ** 2)))

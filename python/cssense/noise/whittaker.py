"""A Whittaker smoother: penalised least squares on an even grid, with its stiffness chosen by cross-validation.

The penalty is on the curvature, with a little tension. So a slope is carried across a gap, but not for ever.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy import linalg, ndimage

from cssense.arrays import Array, ratio

_SLOPE_REACH = 12.0  # times the smoother's bandwidth, over which a slope dies away where there is no data
_WORTHWHILE = 6.0  # the χ² by which a more flexible curve must predict better
_STEADY_KNOTS = 9
_RIDGE = 1e-5  # of a knot's usual weight, which keeps the equations solvable


class Curve(NamedTuple):
    """Levels at rising times. It is linear between them, and holds still beyond them."""

    times: Array
    levels: Array

    @classmethod
    def constant(cls, level: float) -> "Curve":
        return cls(np.zeros(1), np.full(1, level))

    def at(self, times: Array | float) -> Array:
        return np.interp(times, self.times, self.levels)

    def steepness(self, times: Array) -> Array | float:
        """By how much it changes from one knot to the next, where it does so steadily. A step does not count."""
        if len(self.times) < _STEADY_KNOTS:
            return 0.0
        steady = ndimage.median_filter(np.diff(self.levels), _STEADY_KNOTS, mode="nearest")
        return np.interp(times, self.times[1:], np.abs(steady))

    def between(self, start: float, stop: float) -> "Curve":
        times = np.r_[start, self.times[(self.times > start) & (self.times < stop)], stop]
        return Curve(times, self.at(times))

    @classmethod
    def joined(cls, curves: list["Curve"]) -> "Curve":
        return cls(*map(np.concatenate, zip(*curves, strict=True)))


def smoothed(curve: Curve, times: Array, residuals: Array, weights: Array, knots: int, sigma: float) -> Curve:
    """Fits `curve` anew, from the `residuals` about it. One of weight 1 has that standard deviation."""
    grid = np.linspace(times[0], times[-1], knots)
    nearest = np.rint((times - times[0]) * ratio(knots - 1, np.ptp(grid))).astype(int)
    weight: Array = np.bincount(nearest, weights, knots).astype(float)
    values: Array = curve.at(grid) + ratio(np.bincount(nearest, weights * residuals, knots), weight)
    mean = float(values @ weight / weight.sum())
    values, usual = values - mean, weight @ weight / weight.sum()

    # The even knots are predicted from the odd ones, and the odd from the even.
    is_odd = np.arange(knots) % 2 == 1
    from_odd, from_even, from_all = _solve(values, np.array([weight * is_odd, weight * ~is_odd, weight]) / usual)
    errors = (np.where(is_odd, from_even, from_odd) - values) ** 2 @ weight
    allowed = errors.min() + _WORTHWHILE * max(sigma**2, errors.min() / np.count_nonzero(weight))
    if values**2 @ weight <= allowed:
        return Curve.constant(mean)
    return Curve(grid, mean + from_all[np.argmax(errors <= allowed)])


def _solve(values: Array, weights: Array) -> Array:
    """From weights[case, knot] to fit[case, stiffness, knot]. All are blocks of one banded system."""
    bands = np.repeat(_penalties(len(values))[:, None], len(weights), 1)
    bands[0] += weights[:, None] + _RIDGE
    sums = np.broadcast_to((weights * values)[:, None], bands[0].shape)
    return linalg.solveh_banded(bands.reshape(3, -1), sums.ravel(), lower=True, check_finite=False).reshape(sums.shape)


@functools.lru_cache(maxsize=32)
def _penalties(knots: int) -> Array:
    """[diagonal, stiffness, knot], from the stiffest on. Each bandwidth is half of the one before."""
    bandwidths = 2.0 ** np.arange(np.log2(knots) // 1 - 1, -2, -1)[:, None]
    curvature, slope = (_diagonals(np.diff(np.eye(knots), order, axis=0)) for order in (2, 1))
    return curvature[:, None] * bandwidths**4 + slope[:, None] * (bandwidths / _SLOPE_REACH) ** 2


def _diagonals(differences: Array) -> Array:
    """Those of DᵀD, from the main one down."""
    knots, shifted = differences.shape[1], np.pad(differences, ((0, 0), (0, 2)))
    return np.array([(differences * shifted[:, lag : lag + knots]).sum(0) for lag in range(3)])

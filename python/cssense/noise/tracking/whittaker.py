"""A Whittaker smoother: penalised least squares on an even grid, with its stiffness chosen by cross-validation.

The penalty is on the curvature, with a little tension. So a slope is carried across a gap, but not for ever.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy import linalg

from cssense.arrays import Array, ratio

_SLOPE_REACH = 12.0  # times the smoother's bandwidth, over which a slope dies away where there is no data
_WORTHWHILE = 6.0  # the χ² by which a more flexible curve must predict better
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

    def between(self, start: float, stop: float) -> "Curve":
        times = np.r_[start, self.times[(self.times > start) & (self.times < stop)], stop]
        return Curve(times, self.at(times))

    @classmethod
    def joined(cls, curves: list["Curve"]) -> "Curve":
        return cls(*map(np.concatenate, zip(*curves, strict=True)))


def smoothed(curve: Curve, times: Array, residuals: Array, weights: Array, knots: int, sigma: float) -> Curve:
    """Fits `curve` anew, from the `residuals` about it. One of weight 1 has that standard deviation."""
    grid, means, weight = _binned(times, residuals, weights, knots)
    values = curve.at(grid) + means
    mean = float(values @ weight / weight.sum())
    fits, errors = _cross_validated(values - mean, weight)
    allowed = errors.min() + _WORTHWHILE * max(sigma**2, errors.min() / np.count_nonzero(weight))
    if (values - mean) ** 2 @ weight <= allowed:
        return Curve.constant(mean)
    return Curve(grid, mean + fits[np.argmax(errors <= allowed)])


def through(times: Array, levels: Array, weights: Array, knots: int, sigma: float) -> Curve:
    """A first fit. The second pass takes out the error of binning a slope."""
    curve = Curve.constant(0.0)
    for _ in range(2):
        curve = smoothed(curve, times, levels - curve.at(times), weights, knots, sigma)
    return curve


def prediction_error(times: Array, levels: Array, knots: int) -> tuple[float, float]:
    """The sum of squares by which the best smoother misses levels that it has not seen, and their long-run variance."""
    centred = levels - levels.mean()
    _, means, weight = _binned(times, centred, np.ones(len(times)), knots)
    within_knots, between_knots = centred @ centred - means**2 @ weight, _cross_validated(means, weight)[1].min()
    return float(within_knots + between_knots), float(between_knots / np.count_nonzero(weight))


def _binned(times: Array, values: Array, weights: Array, knots: int) -> tuple[Array, Array, Array]:
    """An even grid, and at each knot the mean of the nearest values and their weight."""
    grid = np.linspace(times[0], times[-1], knots)
    nearest = np.rint((times - times[0]) * ratio(knots - 1, np.ptp(grid))).astype(int)
    weight = np.bincount(nearest, weights, knots).astype(float)
    return grid, ratio(np.bincount(nearest, weights * values, knots), weight), weight


def _cross_validated(values: Array, weight: Array) -> tuple[Array, Array]:
    """fit[stiffness, knot], and the error of each where the even knots and the odd ones predict each other."""
    is_odd, usual = np.arange(len(values)) % 2 == 1, weight @ weight / weight.sum()
    from_odd, from_even, from_all = _solve(values, np.array([weight * is_odd, weight * ~is_odd, weight]) / usual)
    return from_all, (np.where(is_odd, from_even, from_odd) - values) ** 2 @ weight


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

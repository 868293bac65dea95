"""The array type of the annotations, and helpers that numpy lacks."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array = NDArray[Any]

_WIDE_ROW = 100  # values
DB_PER_NEPER = 4.343
"""A small relative change of a power, times this, is that change in dB."""
HALF_NORMAL_MEDIAN = 0.6745
"""The median absolute deviation of a normal law, in σ."""

_MEDIAN_STEP = 0.954  # of |x - y| for two standard normal values: 0.674 × √2


def ratio(top: Any, bottom: Any, otherwise: float = 0.0) -> Array:
    """top / bottom, or `otherwise` where bottom is zero."""
    is_defined = np.not_equal(bottom, 0)
    if is_defined.all():
        return np.asarray(np.true_divide(top, bottom), float)
    return np.divide(top, bottom, out=np.full(np.broadcast(top, bottom).shape, otherwise), where=is_defined)


def spans(mask: Array) -> Array:
    """The runs of True in `mask`, as rows of (start, stop)."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges.reshape(-1, 2)


def records(columns: dict[str, Array]) -> Array:
    """A record array, which pandas takes as a table."""
    return np.rec.fromarrays(list(columns.values()), [(name, each.dtype) for name, each in columns.items()])


def reinterpret(rows: Array, dtype: Any) -> Array:
    """rows.view(dtype). Before numpy 1.23 that takes a copy where there are gaps between the rows."""
    try:
        return rows.view(dtype)
    except ValueError:
        return np.ascontiguousarray(rows).view(dtype)


def dot_rows(left: Array, right: Array) -> Array:
    """Each pair of rows' dot product, in float64.

    Every row is one call of BLAS, which is faster than einsum and rounds alike in any batch.
    """
    return np.matmul(left[:, None, :], right[:, :, None])[:, 0, 0].astype(float)


def from_db(decibels: Any) -> Any:
    return 10.0 ** (np.asarray(decibels, float) / 10)


def to_db(power: Any) -> Any:
    return 10 * np.log10(np.maximum(power, 1e-30))


def nanmean(values: Array, axis: int) -> Array:
    """As numpy's, without a warning where all are NaN."""
    return ratio(np.nansum(values, axis), np.isfinite(values).sum(axis), np.nan)


def nanmedian(values: Array, axis: int) -> Array:
    """As numpy's, but many times faster, and without a warning where all are NaN."""
    if not values.shape[axis]:
        return values.sum(axis) * np.nan
    ranked, known = np.sort(values, axis), np.expand_dims((~np.isnan(values)).sum(axis), axis)
    lower, upper = (np.take_along_axis(ranked, middle, axis) for middle in ((known - 1) // 2, known // 2))
    return ((lower + upper) / 2).squeeze(axis)


def robust_deviation(values: Array) -> Any:
    """The standard deviation along the first axis, from its steps, so that slow change or a few jumps do not count."""
    return nanmedian(np.abs(np.diff(values, axis=0)), 0) / _MEDIAN_STEP


def running_quantile(values: Array, window: int, level: float, padding: Any = "symmetric") -> Array:
    """In long windows it is worked out at some places only, and interpolated."""
    half, places = window // 2, np.arange(len(values))
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(values, half, padding), 2 * half + 1)
    some, rank = np.unique(np.r_[places[:: max(window // 64, 1)], places[-1]]), round(level * 2 * half)
    return np.interp(places, some, np.partition(windows[some], rank, axis=1)[:, rank])


def row_sums(values: Array, starts: Array, dtype: DTypeLike = float) -> Array:
    """The sums of the rows from each of the rising `starts` to the next. numpy's own way is slow for wide rows."""
    if values[:1].size < _WIDE_ROW:
        return np.add.reduceat(values, starts, dtype=dtype)
    if len(starts) == len(values):
        return values.astype(dtype)
    return np.array([rows.sum(0, dtype) for rows in np.split(values, starts)[1:]])


def correlation(one: Array, other: Array) -> float:
    """Pearson's, and 0 if either is constant or empty."""
    if not len(one):
        return 0.0
    one, other = one - one.mean(dtype=float), other - other.mean(dtype=float)
    return float(one @ other / ((one @ one) * (other @ other) + 1e-300) ** 0.5)

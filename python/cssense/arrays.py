"""The array type of the annotations, and helpers that numpy lacks."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def ratio(top: Any, bottom: Any, otherwise: float = 0.0) -> Array:
    """top / bottom, or `otherwise` where bottom is zero."""
    out = np.full(np.broadcast(top, bottom).shape, otherwise)
    return np.divide(top, bottom, out=out, where=np.not_equal(bottom, 0))


def spans(mask: Array) -> Array:
    """The runs of True in `mask`, as rows of (start, stop)."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges.reshape(-1, 2)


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

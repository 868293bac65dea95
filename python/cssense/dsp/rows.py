"""Rows of samples, which is how all signal processing here takes them: rows[row, sample]."""

from collections.abc import Callable

import numpy as np

from cssense.arrays import Array

Fetch = Callable[[Array, int], Array]
"""Takes the start of each row and their common length, and returns the rows, as complex64 or packed."""

SEGMENT = 4096
"""Longer slots are summed in float32 segments of this size, which are added in float64.

The segments are counted from the slot's start, so the result is the same however a stream is cut.
"""


def rows_of(samples: Array, starts: Array, length: int) -> Array:
    """Rows of `samples` from rising `starts`, without a copy where they are evenly spaced."""
    shape, strides = (len(samples) - length + 1, length), samples.strides * 2
    every_row: Array = np.ndarray(shape, samples.dtype, np.ascontiguousarray(samples), 0, strides)
    first, last = int(starts[0]), int(starts[-1])
    step = int(starts[1]) - first if len(starts) > 1 else 1
    if step > 0 and not (starts[1:] - starts[:-1] != step).any():
        return every_row[first : last + 1 : step]
    return every_row[starts]

"""Many one-dimensional roots at once. scipy's vectorized Newton has no safeguard against poles."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cssense.arrays import Array


def increasing_root(
    function: Callable[[Array], tuple[Array, Array]],
    start: Array,
    *,
    pole: Any = np.inf,
    limits: tuple[Any, Any] | None = None,
    tolerance: float = 1e-5,
) -> Array:
    """Where an increasing `function`, which returns its value and rough slope, crosses zero.

    Steps stay below `pole`. A root beyond `limits` gives that limit. An entry takes its last step
    once it is within `tolerance`, so its result does not depend on the others in the batch. With an exact slope,
    that step leaves about the square of the tolerance.
    """
    x = np.asarray(start, float)
    below: Any = -np.inf
    above = pole
    moving = np.ones(x.shape, bool)
    for _ in range(100):
        value, slope = function(x)
        low = value < 0
        below, above = np.where(low, x, below), np.where(low, above, x)
        step = x - value / slope
        if limits is not None:
            step = np.clip(step, *limits)
        moving &= np.abs(step - x) > 1e-14 * np.abs(x)
        inside = (step > below) & (step < above)
        if not inside.all():
            step = np.where(inside, step, (x + np.where(low, above, below)) / 2)
        x = np.where(moving, step, x)
        moving &= np.abs(value) > tolerance
        if not moving.any():
            break
    return x

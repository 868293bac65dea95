"""Amplify-and-forward: from energies to reports."""

from collections.abc import Iterator

import numpy as np

from cssense.arrays import Array
from cssense.dsp.slots import Schedule
from cssense.messages import MAX_BATCH


def amplify(slot: int, values: Array, gain: Schedule) -> Iterator[tuple[int, float, Array]]:
    """Applies the gain in force to values[slot, channel]. Yields the first slot, gain and result of each stretch."""
    while len(values):
        factor, change = gain.at(slot)
        count = min(len(values), change - slot, MAX_BATCH // values[0].size)
        yield slot, factor, values[:count] * np.float32(factor)
        slot, values = slot + count, values[count:]

"""What is left of a spectrogram once the signals found so far are subtracted, as in CLEAN.

A cell beneath a signal is as uncertain as that signal is strong, so it is weighted by the inverse of that variance.
"""

import numpy as np

from cssense.arrays import Array
from cssense.signals.spectrogram import Box, Spectrogram

TINY = 1e-36


class Residual:
    """
    Attributes:
        weight: [node, slot, channel], the degrees of freedom that a cell is still worth.
        total: likewise, the weight times the excess that is left.
    """

    def __init__(self, window: Spectrogram, doubt: Array) -> None:
        """The floors may be off by doubt[node, channel]."""
        self.window, self.weight = window, window.dof * ((1 + doubt[:, None]) ** -2).astype(np.float32)
        self.total = self.weight * window.excess

    def sums(self, nodes: slice, box: Box, axis: int | tuple[int, ...]) -> tuple[Array, Array]:
        """The total and the weight in a box, along those axes."""
        cells = nodes, box.rows, box.columns
        return np.add.reduce(self.total[cells], axis, float), np.add.reduce(self.weight[cells], axis, float)

    def contrast(self, *cells: Array | slice | int) -> Array:
        """The excess that is left in those cells, over the noise and the signals there."""
        return self.total[cells] / np.sqrt(self.weight[cells] * self.window.dof[cells] + TINY)

    def subtract(self, box: Box, signal: Array, doubt: Array) -> None:
        """A signal[node, slot, channel], which may be off by about `doubt`."""
        cells = slice(None), box.rows, box.columns
        weight, dof = self.weight[cells] + TINY, self.window.dof[cells]
        excess = self.total[cells] / weight - signal
        noise = np.sqrt(dof / weight) + doubt
        self.weight[cells] = weight = dof / (noise * noise + TINY)
        self.total[cells] = weight * excess

    def mask(self, box: Box) -> None:
        self.weight[:, box.rows, box.columns] = self.total[:, box.rows, box.columns] = 0

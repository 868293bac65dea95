"""Holds reports until their slots are decided."""

from dataclasses import dataclass

import numpy as np

from cssense.arrays import Array


@dataclass(frozen=True, eq=False)
class Aligned:
    """Reports of consecutive slots from `slot` on, a row per slot and a column per node.

    Where there is no usable report, `samples` is zero.
    """

    slot: int
    energy: Array
    samples: Array
    link_snr: Array


class Window:
    """A ring of `length` slots for each node, of which `first` is the oldest."""

    def __init__(self, length: int, first: int = 0) -> None:
        self.length, self.first = length, first
        self._nodes = 0
        self._cells = np.zeros((3, 0, length))

    @property
    def end(self) -> int:
        return self.first + self.length

    def add_node(self) -> int:
        """Returns the new node's column."""
        if self._nodes == self._cells.shape[1]:
            cells = np.zeros((3, 2 * self._nodes or 1, self.length))
            cells[:, : self._nodes] = self._cells
            self._cells = cells
        self._nodes += 1
        return self._nodes - 1

    def put(self, node: int, slot: int, energy: Array, samples: Array, link_snr: Array) -> None:
        places = self._places(slot, len(energy))
        for cells, values in zip(self._cells[:, node], (energy, samples, link_snr), strict=True):
            cells[places] = values

    def take(self, until: int) -> Aligned:
        """Hands over the slots before `until`, and frees their places."""
        slot, self.first = self.first, until
        places = self._places(slot, until - slot)
        energy, samples, link_snr = self._cells[:, : self._nodes, places].transpose(0, 2, 1).copy()
        self._cells[:, : self._nodes, places] = 0
        return Aligned(slot, energy, samples, link_snr)

    def _places(self, slot: int, count: int) -> slice | Array:
        start = slot % self.length
        if start + count <= self.length:
            return slice(start, start + count)
        return np.arange(start, start + count) % self.length

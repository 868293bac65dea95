"""Reduces slots over time: to a bounded number of bins, or to periods such as minutes."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from cssense.arrays import Array, ratio, row_sums
from cssense.channels import ChannelPlan

_EMPTY: dict[Any, float] = {np.add: 0, np.fmax: np.nan}  # what a bin holds before its first slot


class TimeBins:
    """Sums and peaks of named series, in bins of `width` slots. When the bins run out, pairs of them merge.

    For each batch, `advance`, and then `add` or `hold` each series: values[slot], or values[slot, column], which may
    gain columns. What is read has a row per bin.
    """

    def __init__(self) -> None:
        self.first = self.end = 0
        self.width = 1
        self._series: dict[tuple[str, Any], Array] = {}

    @property
    def count(self) -> int:
        return -(-(self.end - self.first) // self.width)

    @property
    def edges(self) -> Array:
        """[bin + 1], in slots from the first."""
        return np.minimum(np.arange(self.count + 1) * self.width, self.end - self.first)

    def advance(self, slot: int, slots: int, most_bins: int) -> None:
        """Makes room for a batch. `starts` then tells where in that batch each of its bins begins."""
        if not self._series:
            self.first = slot
        self.end = slot + slots
        self._most_bins = most_bins
        while self.count > most_bins:
            self.width *= 2
            for (_, join), bins in self._series.items():
                pairs = join.reduceat(bins, np.arange(0, len(bins), 2), dtype=bins.dtype)
                bins[: len(pairs)] = pairs
                bins[len(pairs) :] = _EMPTY[join]
        self._batch = slice((slot - self.first) // self.width, self.count)
        self.starts = np.maximum(np.arange(self._batch.start, self._batch.stop) * self.width + self.first - slot, 0)

    def add(self, name: str, values: Array, dtype: DTypeLike = float) -> None:
        self._join(name, np.add, row_sums(values, self.starts, dtype))

    def hold(self, name: str, values: Array) -> None:
        self.hold_binned(name, np.fmax.reduceat(values, self.starts, dtype=float))

    def hold_binned(self, name: str, values: Array) -> None:
        """For values that have a row for each of `starts`."""
        self._join(name, np.fmax, values)

    def _join(self, name: str, join: np.ufunc, binned: Array) -> None:
        shape = self._most_bins, *binned.shape[1:]
        bins = self._series.get((name, join))
        if bins is None or bins.shape != shape:
            grown = np.full(shape, _EMPTY[join], binned.dtype)
            if bins is not None:
                kept = bins[: self._most_bins]
                grown[tuple(map(slice, kept.shape))] = kept
            bins = self._series[name, join] = grown
        join(bins[self._batch], binned, out=bins[self._batch])

    def carry(self, plan: ChannelPlan, old: ChannelPlan | None) -> None:
        """Moves columns that are channels to their places in a new plan."""
        for (name, join), bins in self._series.items():
            self._series[name, join] = plan.carried(bins[: self._most_bins], old, _EMPTY[join])

    def forget(self, columns: list[int]) -> None:
        for (_, join), bins in self._series.items():
            if bins.ndim == 2:
                bins[:, columns] = _EMPTY[join]

    def sums(self, name: str) -> Array:
        """One zero, which broadcasts, for a series that was never added."""
        return self._series.get((name, np.add), np.zeros((1, 1)))[: max(self.count, 1)]

    def peaks(self, name: str) -> Array:
        return self._series[name, np.fmax][: self.count]

    def mean(self, name: str, over: str) -> Array:
        """NaN in the bins that have none of `over`."""
        return ratio(self.sums(name).T, self.sums(over).T, np.nan).T


def sums_by_period(periods: Array, *series: Array) -> Iterator[tuple[int, Array]]:
    """From each slot's period and values[slot, channel] to each period with its sums[series, channel]."""
    starts = np.flatnonzero(np.diff(periods, prepend=-1))
    sums = np.array([row_sums(values, starts) for values in series])
    return zip(periods[starts].astype(int).tolist(), sums.swapaxes(0, 1), strict=True)

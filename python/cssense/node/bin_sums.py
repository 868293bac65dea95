"""Channel sums of a survey's bins."""

import numpy as np

from cssense.arrays import Array
from cssense.channels import CONTEXT_CHANNELS, MAX_BINS, ChannelPlan, Channels
from cssense.errors import InputError
from cssense.noise.layout import ChannelLayout


class BinSums:
    """`table`'s channels over bins at `frequency`. `place` is each bin's in its hop, and `averages` its spectra."""

    def __init__(
        self, table: Channels, frequency: Array, bandwidth: Array, place: Array, averages: float | None
    ) -> None:
        step, bins = float(np.median(bandwidth)), ChannelPlan(frequency, bandwidth)
        if min([table.width or np.inf, *(each[2] for each in table.named)]) < 0.99 * step:
            raise InputError(f"its bins are {step:g} Hz wide, and no channel can be narrower; give a larger width")
        band = frequency[0] - bandwidth[0] / 2, frequency[-1] + bandwidth[-1] / 2
        asked = table.within(*band, MAX_BINS, bins)
        if table.width:
            plan = table.context(asked, *band, table.width)[0]
        else:  # its own bins, which need not lie on one grid
            reach = CONTEXT_CHANNELS * step
            near = slice(*np.searchsorted(frequency, [asked.frequency[0] - reach, asked.frequency[-1] + reach]))
            plan = ChannelPlan.of(np.r_[asked.frequency, frequency[near]], np.r_[asked.bandwidth, bandwidth[near]])
        edges = np.searchsorted(frequency, plan.frequency[:, None] + np.outer(plan.bandwidth, [-0.5, 0.5]) - step / 1e3)
        counts = np.diff(edges)[:, 0]
        covered = counts * step >= 0.5 * plan.bandwidth
        if not covered[plan.places(asked.frequency, asked.bandwidth)].any():
            raise InputError("none of its bins lies in a channel; check the width and the span")
        self.plan = ChannelPlan(plan.frequency[covered], plan.bandwidth[covered])
        self.wanted = (places := self.plan.places(asked.frequency, asked.bandwidth))[places >= 0]
        """The channels that were asked for. The others only show the floor."""
        self._edges, self._counts, self._scale = edges[covered], counts[covered], self.plan.bandwidth / step
        middles = (self._edges[:, 0] + self._edges[:, 1] - 1) // 2
        hop, size = np.cumsum(np.diff(place, prepend=-1) <= 0), int(place.max()) + 1
        offsets = place[middles] + (self.plan.frequency - frequency[middles]) / step - (size - 1) / 2
        expected = averages and averages * float(self._counts.min())
        self.layout = ChannelLayout(self.plan.bandwidth, 2 * offsets / size, hop[middles], 2 / size, averages=expected)

    def __call__(self, power: Array) -> Array:
        """From power[sweep, bin] to power[sweep, channel], which is NaN where over half of its bins are."""
        if (self._counts == 1).all():
            return power[:, self._edges[:, 0]] * self._scale
        padded = np.pad(np.asarray(power, float), ((0, 0), (0, 1)))
        sums, known = (
            np.add.reduceat(x, self._edges.ravel(), 1, float)[:, ::2] for x in (np.nan_to_num(padded), padded > 0)
        )
        return sums * self._scale / np.where(2 * known >= self._counts, known, np.nan)

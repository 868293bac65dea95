"""What is measured of a signal. The measurements of its parts add up to its row."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cssense.arrays import Array
from cssense.signals.residual import TINY
from cssense.signals.signal import Signal
from cssense.signals.spectrogram import FLOOR_ERROR, Receivers

_OCCUPIED_SHARES = 0.005, 0.995  # of the power, as in the ITU's occupied bandwidth
_SHARES = np.r_[_OCCUPIED_SHARES, np.linspace(0.05, 0.95, 37)]  # the others give a centre that no skirt moves
_RESOLVED_BINS = 16  # of a slot's transform: the width of a tone on the edge between two of a scan's channels
_HEARD, _HEARD_AS_WELL = 4.0, 2.0  # standard deviations; the second for a node that has a third of the best one's


@dataclass(frozen=True, eq=False)
class Measurement:
    """It lasts from `start` to `end`, in slots as the run counts them, and was on for `slots` of that.

    Attributes:
        energy: [node, channel from `low` on], its excess summed over the slots.
        dbfs_energy: [node], the same as a power at the receiver, summed over the channels too.
        total, weight: [node], the residual's sums over its core.
    """

    start: float
    end: float
    slots: float
    low: int
    energy: Array
    dbfs_energy: Array
    total: Array
    weight: Array

    def __add__(self, other: "Measurement") -> "Measurement":
        low = min(self.low, other.low)
        energy = np.zeros((len(self.energy), max(each.low + each.energy.shape[1] for each in (self, other)) - low))
        for each in self, other:
            energy[:, each.low - low :][:, : each.energy.shape[1]] += each.energy
        at_once = max(min(self.end, other.end) - max(self.start, other.start), 0)
        slots = max(self.slots + other.slots - at_once, self.slots, other.slots)
        sums = self.dbfs_energy + other.dbfs_energy, self.total + other.total, self.weight + other.weight
        return Measurement(min(self.start, other.start), max(self.end, other.end), slots, low, energy, *sums)

    def with_part(self, part: "Measurement", may_lengthen: bool) -> "Measurement":
        both = self + part
        return both if may_lengthen else replace(both, start=self.start, end=self.end, slots=self.slots)

    def until(self, slot: int) -> "Measurement":
        """Its share before that slot."""
        share = (slot - self.start) / (self.end - self.start)
        names = "slots", "energy", "dbfs_energy", "total", "weight"
        return replace(self, end=slot, **{name: getattr(self, name) * share for name in names})

    @cached_property
    def levels(self) -> Array:
        """[node], the mean excess in its core."""
        return self.total / (self.weight + TINY)

    @cached_property
    def scores(self) -> Array:
        """[node], the same in standard deviations of the noise."""
        return self.total / np.sqrt(self.weight + TINY)

    @cached_property
    def nodes(self) -> list[int]:
        """Those that detect it, best first."""
        scores, levels = self.scores.tolist(), self.levels.tolist()
        least = min(max(_HEARD_AS_WELL, max(scores) / 3), max(scores))
        heard = [
            node
            for node, score in enumerate(scores)
            if score >= least or (score >= _HEARD and levels[node] > FLOOR_ERROR)
        ]
        return sorted(heard, key=lambda node: -levels[node])

    def signal(self, layout: Receivers, suspect: str) -> Signal:
        best, frequency, bandwidth, channels = self.nodes[0], math.nan, math.nan, 1.0
        if layout.plan:
            columns = slice(self.low, self.low + self.energy.shape[1])
            widths = layout.plan.bandwidth[columns]
            frequency, bandwidth = self._band(layout.plan.frequency[columns], widths)
            bandwidth = max(bandwidth, _RESOLVED_BINS / layout.slot_length)
            channels = bandwidth / float(widths[len(widths) // 2])
        powers = self.energy[best].sum() / channels, self.dbfs_energy[best]
        snr_db, level_db = (10 * math.log10(max(each / self.slots, TINY)) for each in powers)
        times = self.start * layout.slot_length, self.end * layout.slot_length
        names = tuple(layout.names[node] for node in self.nodes)
        return Signal(*times, frequency, bandwidth, snr_db, level_db, names, suspect)

    def _band(self, centres: Array, widths: Array) -> tuple[float, float]:
        """Its centre of power and its occupied bandwidth, from all nodes that detect it."""
        shape = np.maximum(self.total[self.nodes], TINY) @ self.energy[self.nodes]
        sums = np.concatenate([[0], np.cumsum(np.maximum(shape, 1e-12 * abs(shape).max() + TINY) * widths)])
        edges = np.append(centres - widths / 2, centres[-1] + widths[-1] / 2)
        places = np.interp(_SHARES * sums[-1], sums, edges)
        return float(places[2:].mean()), float(places[1] - places[0])

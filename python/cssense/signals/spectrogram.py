"""The nodes' latest reports as one picture each, in which signals are sought."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cssense.arrays import Array, nanmean
from cssense.channels import ChannelPlan
from cssense.fusion.coverage import Tuners
from cssense.fusion.decisions import Decisions
from cssense.theory.dof import LEVELS

FLOOR_ERROR = 0.1
"""Of the noise. So much excess beside a strong signal, or at a second node, proves nothing."""
LONGEST_KEYING_SLOT = 0.1
"""Seconds. Longer slots, such as a survey's, do not show how a signal starts and stops."""
_TOUCHING = 0.1  # of a channel's width, by which its edge may miss its neighbour's
_LOUDEST = 1e15  # times the noise, which keeps sums and products within float32


class Box(NamedTuple):
    """The slots from `first` up to `stop`, in the channels from `low` up to `high`."""

    first: int
    stop: int
    low: int
    high: int

    @property
    def rows(self) -> slice:
        return slice(self.first, self.stop)

    @property
    def columns(self) -> slice:
        return slice(self.low, self.high)

    @property
    def length(self) -> int:
        return self.stop - self.first

    @property
    def width(self) -> int:
        return self.high - self.low

    def grown(self, slots: int, channels: int) -> "Box":
        return Box(max(self.first - slots, 0), self.stop + slots, max(self.low - channels, 0), self.high + channels)

    def later(self, slots: int) -> "Box":
        return self._replace(first=self.first + slots, stop=self.stop + slots)

    def overlaps(self, other: "Box") -> bool:
        return self.first < other.stop and other.first < self.stop and self.low < other.high and other.low < self.high

    def hull(self, other: "Box") -> "Box":
        first, low = min(self.first, other.first), min(self.low, other.low)
        return Box(first, max(self.stop, other.stop), low, max(self.high, other.high))


@dataclass(frozen=True, eq=False)
class Receivers:
    """Who listens, and where.

    Attributes:
        plan: None for the whole band.
        floor: [node, channel], the noise as a power, where the spectrogram's `gain` is 1.
    """

    names: tuple[str, ...]
    plan: ChannelPlan | None
    floor: Array
    tuners: Tuners | None
    slot_length: float

    @classmethod
    def of(cls, decisions: Decisions, slot_length: float) -> "Receivers":
        names, coverage = decisions.parameters.names, decisions.parameters.coverage
        if coverage is None:
            return cls(names, None, np.ones((len(names), 1)), None, slot_length)
        return cls(names, coverage.plan, coverage.floor.T, coverage.tuners, slot_length)

    @property
    def shows_keying(self) -> bool:
        return self.slot_length <= LONGEST_KEYING_SLOT

    @cached_property
    def is_survey(self) -> bool:
        hears_iq = self.tuners is not None and np.isfinite(self.tuners.rate).any()
        return self.plan is not None and not hears_iq and (self.tuners is not None or not self.shows_keying)

    @cached_property
    def _breaks(self) -> Array:
        if self.plan is None:
            return np.array([0, 1])
        centres, widths = self.plan.frequency, self.plan.bandwidth
        gaps = np.diff(centres) - (widths[1:] + widths[:-1]) / 2
        return np.r_[0, np.flatnonzero(np.abs(gaps) > _TOUCHING * widths[1:]) + 1, len(centres)]

    def stretch_of(self, channel: int) -> tuple[int, int]:
        """The run of channels around this one that lie edge to edge, which no signal leaves."""
        after = np.searchsorted(self._breaks, channel, "right")
        return int(self._breaks[after - 1]), int(self._breaks[after])


@dataclass(frozen=True, eq=False)
class Spectrogram:
    """Consecutive slots from `slot` on. Its rows count from there.

    Attributes:
        excess: [node, slot, channel], the energy over the noise's, less one. Without a signal its mean is 0.
        dof: likewise, each cell's degrees of freedom; 0 where nothing was measured.
        free: as `dof`, but 0 also where a signal has claimed the cell.
        clipped: [node, slot].
        gain: [node, slot], by which the receiver's floor has drifted; NaN where that is not told.
    """

    slot: int
    excess: Array
    dof: Array
    free: Array
    clipped: Array
    gain: Array

    @classmethod
    def of(cls, decisions: Decisions, noise_power: Array) -> "Spectrogram":
        """noise_power[slot, node] is the floor in the whole band, or NaN."""
        reports, parameters = decisions.reports, decisions.parameters
        coverage, withheld = parameters.coverage, reports.withheld
        energy, (samples, _, link_snr) = reports.energy, reports.quality
        share = coverage.share if coverage else np.ones((1, len(parameters.names)))
        clipped = np.zeros(energy.shape[::2], bool)
        if withheld:
            energy, samples, clipped = energy + withheld.energy, withheld.samples, withheld.clipped
        if coverage and coverage.spur_share is not None:
            share = share + coverage.spur_share

        excess, dof = np.empty((2, len(parameters.names), *energy.shape[:2]), np.float32)
        for node, law in enumerate(parameters.dofs):
            count = samples[:, node, None]
            own = count * law.efficiency(count, LEVELS[-1]) * share[:, node] * parameters.trusted[node]
            link = np.where(link_snr[:, node, None] > 0, link_snr[:, node, None], np.inf)
            excess[node] = energy[..., node]
            np.multiply((own / (1 + own / link)).astype(np.float32), excess[node] != 0, out=dof[node])
            np.minimum(excess[node] / np.float32(parameters.floor[node]) - 1, _LOUDEST, out=excess[node])
        gain = np.nan_to_num(noise_power / coverage.noise_power, nan=1.0) if coverage else noise_power
        return cls(decisions.slot, excess, dof, dof, clipped.T, gain.T)

    @classmethod
    def joined(cls, parts: list["Spectrogram"]) -> "Spectrogram":
        """Slots that lie between the parts are unknown."""
        first = parts[0]
        shape = len(first.excess), parts[-1].end - first.slot, first.channels
        excess, dof, free = np.zeros((3, *shape), np.float32)
        clipped, gain = np.zeros(shape[:2], bool), np.full(shape[:2], np.nan)
        for part in parts:
            rows = slice(part.slot - first.slot, part.end - first.slot)
            excess[:, rows], dof[:, rows], free[:, rows] = part.excess, part.dof, part.free
            clipped[:, rows], gain[:, rows] = part.clipped, part.gain
        return cls(first.slot, excess, dof, free, clipped, gain)

    def __len__(self) -> int:
        return int(self.excess.shape[1])

    @property
    def end(self) -> int:
        return self.slot + len(self)

    @property
    def channels(self) -> int:
        return int(self.excess.shape[2])

    def part(self, first: int, stop: int) -> "Spectrogram":
        arrays = (each[:, first:stop] for each in (self.excess, self.dof, self.free, self.clipped, self.gain))
        return Spectrogram(self.slot + first, *arrays)

    def last(self, count: int) -> "Spectrogram":
        return self.part(max(len(self) - count, 0), len(self))

    def copy(self) -> "Spectrogram":
        return replace(self, excess=self.excess.copy(), free=self.free.copy())

    def floor(self, receivers: Receivers, box: Box) -> Array:
        """[node, channel], the noise as a power while the box lasts."""
        return receivers.floor[:, box.columns] * nanmean(self.gain[:, box.rows], 1)[:, None]

    def sums(self, nodes: slice, box: Box, axis: int | tuple[int, ...]) -> tuple[Array, Array]:
        """Of the free cells in a box, along those axes of [node, slot, channel]: dof × excess, and dof."""
        free = self.free[nodes, box.rows, box.columns]
        return (free * self.excess[nodes, box.rows, box.columns]).sum(axis, float), free.sum(axis, float)

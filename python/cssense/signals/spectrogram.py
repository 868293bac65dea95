"""The nodes' latest reports as a spectrogram each, in which signals are sought."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cssense.arrays import Array, nanmean
from cssense.channels import ChannelPlan
from cssense.fusion.coverage import Tuners
from cssense.fusion.decisions import Decisions
from cssense.messages import MODULATED, TONE
from cssense.theory.dof import LEVELS

FLOOR_ERROR = 0.1
"""Of the noise. So much excess beside a strong signal, or at a second node, proves nothing."""
LONGEST_KEYING_SLOT = 0.1
"""Seconds. Longer slots, such as a survey's, do not show how a signal starts and stops."""
SAME_WIDTH = 4.0
"""The ratio of widths within which two may be one signal."""
_TOUCHING = 0.1  # of a channel's width, by which its edge may miss its neighbour's
_SMOOTH = 0.2  # by which the floors of neighbouring channels may differ
_STOPBAND = 1e-3  # of the passband's noise, below which a filter leaves only its own ripple
_TONE_SHARE = 0.75  # of a steady signal's power, which a tone has in two neighbouring channels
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
        """What then lies before slot 0 is cut off."""
        return Box(max(self.first + slots, 0), max(self.stop + slots, 0), self.low, self.high)

    def during(self, other: "Box") -> "Box":
        return Box(other.first, other.stop, self.low, self.high)

    def shared_slots(self, other: "Box") -> int:
        """Below 0, it is the gap between them."""
        return min(self.stop, other.stop) - max(self.first, other.first)

    def shared_channels(self, other: "Box") -> int:
        return min(self.high, other.high) - max(self.low, other.low)

    def has_band_of(self, other: "Box") -> bool:
        narrow, wide = sorted((self.width, other.width))
        return 2 * self.shared_channels(other) >= narrow and wide <= SAME_WIDTH * narrow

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

    @property
    def roughness(self) -> Array:
        """[node, channel], 0 where the floor is smooth, 1 on a DC spike or a filter's skirt, and more beyond it."""
        if not (self.plan and self.tuners):
            return np.zeros(self.floor.shape)
        density = np.pad(self.floor / self.plan.bandwidth, ((0, 0), (1, 1)), "edge")
        three = np.stack([density[:, :-2], density[:, 1:-1], density[:, 2:]])
        step = 1 - three.min(0) / np.maximum(three.max(0), 1e-300)
        stopband = np.minimum(
            _STOPBAND * np.quantile(density, 0.9, 1, keepdims=True) / np.maximum(three[1], 1e-300), 1e3
        )
        rough = np.maximum(step - _SMOOTH, 0) / (1 - _SMOOTH) + np.maximum(stopband - 1, 0)
        return rough * np.isfinite(self.tuners.rate)[:, None]

    def told(self, node: int, box: Box, levels: Array) -> int:
        """What its fine spectrum shows there: a TONE, a MODULATED signal that never stops, or 0 for neither.

        A tone has most of the steady levels[channel], in one channel or two. A line that has less is a sideband.
        """
        kinds = self.tuners.steady[node, box.columns] if self.tuners else np.zeros(box.width)
        if np.convolve(levels * (kinds == TONE), [1, 1]).max() > _TONE_SHARE * max(float(levels @ (kinds > 0)), 0):
            return TONE
        return MODULATED if kinds.any() else 0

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
        dof: likewise, each cell's degrees of freedom; where nothing was measured, both are 0.
        clipped: [node, slot].
        gain: [node, slot], by which the receiver's floor has drifted; NaN where that is not told.
    """

    slot: int
    excess: Array
    dof: Array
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
        np.copyto(excess, 0, where=dof == 0)
        gain = np.nan_to_num(noise_power / coverage.noise_power, nan=1.0) if coverage else noise_power
        return cls(decisions.slot, excess, dof, clipped.T, gain.T)

    @classmethod
    def joined(cls, parts: list["Spectrogram"]) -> "Spectrogram":
        """Slots that lie between the parts are unknown."""
        whole = [parts[0]]
        for part in parts[1:]:
            if gap := part.slot - whole[-1].end:
                nothing = np.zeros((len(part.excess), gap, part.channels), np.float32)
                whole.append(cls(whole[-1].end, nothing, nothing, nothing[..., 0] > 0, nothing[..., 0] * np.nan))
            whole.append(part)
        arrays = zip(*((each.excess, each.dof, each.clipped, each.gain) for each in whole), strict=True)
        return cls(parts[0].slot, *(np.concatenate(each, 1) for each in arrays))

    def __len__(self) -> int:
        return int(self.excess.shape[1])

    @property
    def end(self) -> int:
        return self.slot + len(self)

    @property
    def channels(self) -> int:
        return int(self.excess.shape[2])

    def part(self, first: int, stop: int) -> "Spectrogram":
        arrays = (each[:, first:stop] for each in (self.excess, self.dof, self.clipped, self.gain))
        return Spectrogram(self.slot + first, *arrays)

    def last(self, count: int) -> "Spectrogram":
        return self.part(max(len(self) - count, 0), len(self))

    def floor(self, receivers: Receivers, box: Box) -> Array:
        """[node, channel], the noise as a power while the box lasts."""
        return receivers.floor[:, box.columns] * nanmean(self.gain[:, box.rows], 1)[:, None]

    def power(self, node: int, box: Box) -> Array:
        """[slot], a node's excess in the box, summed over its channels."""
        return self.excess[node, box.rows, box.columns].sum(1, float)

    @cached_property
    def measured(self) -> Array:
        """[node, slot], whether anything was."""
        return self.dof.max(2) > 0

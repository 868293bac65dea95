"""What is measured of a signal within one window, and the row that its pieces add up to."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cssense.arrays import Array, ratio, to_db
from cssense.signals.signal import Signal
from cssense.signals.spectrogram import FLOOR_ERROR, Box, Receivers, Spectrogram

_OCCUPIED_SHARE = 0.99  # of the power, as in the ITU's occupied bandwidth
_MIDDLE_SHARES = np.linspace(0.05, 0.95, 37)  # of the power, whose centre lopsided skirts do not move
_RESOLVED_BINS = 16  # of a slot's transform: the width of a tone on the edge between two of a scan's channels
_HEARD, _HEARD_AS_WELL = 4.0, 2.0  # standard deviations; the second for a node that has a third of the best one's
_FADED_SHARE = 0.35  # of its usual level, below which a signal lies at an edge that is a fade's
_FADE_CLIMB = 1.4  # times that, which it has halfway up the slope
_SLOWEST_FADE = 24  # slots
_LOCATED = 4.0  # standard deviations that a stretch of a signal must have to be told from a pause


@dataclass(frozen=True, eq=False)
class Piece:
    """A signal's sums over `box`, which counts slots as the run does. It lasts from `start` to `end`, in slots.

    `total` is dof × excess. It and `dof` are [node, channel of the box], and so is `floor`, a power.
    `core` is the box without the skirts. `fade_in` and `fade_out` are the slots of an edge that is a slope.
    """

    box: Box
    core: Box
    start: float
    end: float
    total: Array
    dof: Array
    floor: Array
    fade_in: int = 0
    fade_out: int = 0

    @classmethod
    def of(cls, picture: Spectrogram, layout: Receivers, nodes: slice, core: Box, box: Box) -> "Piece":
        total, dof = picture.sums(slice(None), box, 1)
        start, end, fades = float(core.first), float(core.stop), (0, 0)
        if layout.shows_keying and (filled := _filled_shares(picture, nodes, core)) is not None:
            start, end = core.first + 1 - filled[:2].sum(), core.stop - 1 + filled[-2:].sum()
            fades = _fade_slots(filled[1:-1]), _fade_slots(filled[-2:0:-1])
        slot, floor = picture.slot, picture.floor(layout, box)
        return cls(box.later(slot), core.later(slot), slot + start, slot + end, total, dof, floor, *fades)

    def __add__(self, other: "Piece") -> "Piece":
        box = self.box.hull(other.box)
        total, dof, floor = np.zeros((3, len(self.total), box.width))
        for each in self, other:
            columns = slice(each.box.low - box.low, each.box.high - box.low)
            total[:, columns] += each.total
            floor[:, columns] = each.floor
            dof[:, columns] += each.dof
        if self.box.width != box.width or other.box.width != box.width:
            dof = np.where(dof > 0, dof.max(1, keepdims=True), 0)  # a channel was silent while a piece lacked it
        first, last = self if self.start <= other.start else other, self if self.end >= other.end else other
        core = self.core.hull(other.core)
        return Piece(box, core, first.start, last.end, total, dof, floor, first.fade_in, last.fade_out)

    def with_lobe(self, lobe: "Piece") -> "Piece":
        both = self + lobe
        return replace(self, box=both.box, total=both.total, dof=both.dof, floor=both.floor)

    @cached_property
    def levels(self) -> Array:
        """[node], the mean excess."""
        return ratio(*self._in_core)

    @cached_property
    def scores(self) -> Array:
        """[node], the excess in standard deviations of the noise."""
        total, dof = self._in_core
        return ratio(total, np.sqrt(dof))

    @cached_property
    def _in_core(self) -> tuple[Array, Array]:
        columns = slice(self.core.low - self.box.low, self.core.high - self.box.low)
        return self.total[:, columns].sum(1), self.dof[:, columns].sum(1)

    @cached_property
    def hearers(self) -> Array:
        """The nodes that hear it, best first."""
        scores = self.scores
        by_itself = (scores >= _HEARD) & (self.levels > FLOOR_ERROR)
        nodes = np.flatnonzero(by_itself | (scores >= min(max(_HEARD_AS_WELL, scores.max() / 3), scores.max())))
        return nodes[np.argsort(-self.levels[nodes], kind="stable")]

    @cached_property
    def spectrum(self) -> Array:
        """[node, channel], the mean excess."""
        return ratio(self.total, self.dof)

    @cached_property
    def power(self) -> float:
        """At the node that hears it best, in units of one channel's noise."""
        return self.power_at(self.hearers[0])

    def power_at(self, node: int) -> float:
        return float(self.spectrum[node].sum())

    def power_ratio(self, other: "Piece") -> float:
        """Of the stronger to the weaker."""
        weak, strong = sorted((self.power, other.power))
        return strong / weak if weak > 0 else math.inf

    def shared_slots(self, other: "Piece") -> int:
        return min(self.core.stop, other.core.stop) - max(self.core.first, other.core.first)

    @cached_property
    def blur(self) -> int:
        """The slots within which its start and end are known."""
        strength = float(np.sum(self.scores[self.hearers] ** 2)) / self.box.length
        return min(int(_LOCATED**2 / max(strength, 1e-9)), self.box.length)

    def peak(self, node: int) -> float:
        """The level of its strongest channel at a node, less what noise adds to the highest of many."""
        return float((self.spectrum[node] - ratio(2, np.sqrt(self.dof[node]))).max())

    def band(self, layout: Receivers) -> tuple[float, float]:
        """Its centre of power and its occupied bandwidth in Hz, from all nodes that hear it."""
        if layout.plan is None:
            return math.nan, math.nan
        hearers = self.hearers
        weights = np.maximum(self.levels[hearers, None], 1e-9)
        shape = ratio((weights * self.total[hearers]).sum(0), (weights**2 * self.dof[hearers]).sum(0))
        centres, widths = layout.plan.frequency[self.box.columns], layout.plan.bandwidth[self.box.columns]
        power = np.maximum(shape, 1e-12) * widths
        shares = np.r_[0, np.cumsum(power)] / power.sum()
        edges = np.r_[centres - widths / 2, centres[-1] + widths[-1] / 2]
        low, high = np.interp([(1 - _OCCUPIED_SHARE) / 2, (1 + _OCCUPIED_SHARE) / 2], shares, edges)
        return float(np.interp(_MIDDLE_SHARES, shares, edges).mean()), float(high - low)

    def signal(self, layout: Receivers, suspect: str) -> Signal:
        slot_length = layout.slot_length
        frequency, bandwidth = self.band(layout)
        bandwidth, best = max(bandwidth, _RESOLVED_BINS / slot_length), self.hearers[0]
        spectrum = self.spectrum[best] * self.core.length / max(self.end - self.start, 1)
        channels = bandwidth / layout.plan.bandwidth[self.box.columns].mean() if layout.plan else 1.0
        snr_db, level_db = to_db(spectrum.sum() / channels), to_db((spectrum * self.floor[best]).sum())
        names = tuple(layout.names[node] for node in self.hearers)
        times = self.start * slot_length, self.end * slot_length
        return Signal(*times, frequency, bandwidth, float(snr_db), float(level_db), names, suspect)


def _filled_shares(picture: Spectrogram, nodes: slice, box: Box) -> Array | None:
    """Of its usual level, in each slot of the box and in one on either side. None if single slots do not show that.

    A strong signal that fills only part of its first or last slot has only that part of its level there.
    """
    around = box.grown(1, 0)
    total, dof = picture.sums(nodes, around, (0, 2))
    levels = np.zeros(box.length + 2)
    levels[around.first - box.first + 1 :][: len(total)] = ratio(total, dof)
    usual = float(np.median(levels[2:-2])) if box.length > 2 else levels.max()
    if box.length == 1 or usual * math.sqrt(dof.max()) < _LOCATED:
        return None
    return np.clip(levels / usual, 0, 1)


def _fade_slots(filled: Array) -> int:
    """From an edge until it has half its level, but for the one that a keyed signal fills in part.

    A fade starts low and climbs. A signal that is keyed while it is merely low has none.
    """
    slots = min(int((filled >= 0.5).argmax()) - 1, _SLOWEST_FADE)
    if slots < 1:
        return 0
    edge, halfway = filled[1], filled[slots // 2 + 2]
    return slots if edge < _FADED_SHARE and halfway > _FADE_CLIMB * edge else 0

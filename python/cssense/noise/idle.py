"""Tells idle cells from transmissions in a series of levels, by a gated tracker over its stretches.

A transmission begins and ends with a step, while the floor drifts, ramps and dips. So the floor is followed from a
stretch that is known to be idle, and what lies outside a gate around it is a signal above, or a dip or a fall below.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cssense.arrays import Array, spans
from cssense.noise.segments import DRIFT_DB, FEWEST_CELLS, Stretches, fit_lines

MAX_HIDDEN_DRIFT_DB = 3.0
"""By which the floor may move behind one transmission."""

_MAX_DIP_DB = 2.5  # a receiver seldom dips further, so a deeper lull is the gap in a transmission
_LASTING_SHARE = 0.2  # of the cells: a low level that is held for so long is no dip
_RECURRENT_SHARE = 0.04  # nor is one that is held this long in all, if it comes back
_RECURRENT_VISITS = 3  # times that it must come
_EDGE_SHARE = 0.01  # nor one that the series begins or ends with, since it is not seen to return
_MEMORY_CELLS = 24  # that the tracker averages the floor over
_MAX_STAIR_DB = 1.0  # a ramp with higher stairs is the edge of a transmission
_MIN_RECOVERY_DB = 1.5  # by which an AGC recovers at least
_MAX_RECOVERY_STAIR = 8  # cells, within which it leaves its lowest level
_WANDER_CELLS = 64  # for which wandering noise is taken to keep its level
_MOST_LOOKS = 6  # at the samples, which cost far more than the rest


@dataclass(frozen=True, eq=False)
class Series:
    """Levels of cells in dB, their times in seconds, and their standard deviation in noise.

    Attributes:
        drift_rate: dB per second by which the floor may move unseen.
        same_shape: whether the samples between the second times differ from those at the first in power alone.
        wander: the part of the deviation that many cells have in common.
    """

    levels: Array
    times: Array
    deviation: float
    drift_rate: float
    same_shape: Callable[[Array, Array], bool]
    wander: float = 0.0

    def __getitem__(self, cells: Array | slice) -> "Series":
        return replace(self, levels=self.levels[cells], times=self.times[cells])

    def lines(self, shortest: int = 1) -> tuple[Array, Array]:
        """The times and levels of a piecewise linear fit."""
        deviation = float(np.hypot(self.deviation, _WANDER_CELLS**0.5 * self.wander))
        return fit_lines(self.levels, self.times, deviation, shortest)


@dataclass(frozen=True, eq=False)
class Labels:
    """Masks over the cells. `dips` are idle too. `falls` has the time and the dB of each step down to a new floor."""

    idle: Array
    dips: Array
    falls: tuple[tuple[float, float], ...] = ()

    @property
    def at_floor(self) -> Array:
        return self.idle & ~self.dips


@dataclass
class _Floor:
    """The tracker's state: where it last saw the floor, in how many cells, and the lowest signal since."""

    level: float
    time: float
    cells: float = _MEMORY_CELLS
    slope: float = 0.0
    signal: float | None = None


def label_blindly(series: Series) -> Labels:
    """Starts from the lowest level that lasts, and again from a lower one if the way leads there."""
    walk = _Walk(series)
    walk.both_ways(walk.lowest_lasting())
    for _ in range(2):
        if walk.falls:
            walk.both_ways(walk.longest_near(min(walk.falls, key=walk.levels.__getitem__)))
    walk.both_ways(int((walk.stretches.lengths * (walk.idle & ~walk.dips)).argmax()))
    return walk.labels()


def label_from_cell(series: Series, cell: int) -> Labels:
    """Starts from a cell that is known to be idle."""
    walk = _Walk(series)
    walk.both_ways(int(np.searchsorted(walk.stretches.starts, cell, "right")) - 1)
    return walk.labels()


def label_from_level(series: Series, level: float, time: float) -> Labels:
    """Starts during a transmission, with the floor as it was last seen."""
    walk = _Walk(series)
    walk.follow(range(len(walk.levels)), _Floor(level, time, signal=walk.levels[0]))
    return walk.labels()


class _Walk:
    def __init__(self, series: Series) -> None:
        self.series = series
        self.stretches = stretches = Stretches.of(series.levels, series.times, series.deviation)
        self.levels, self.lengths = stretches.levels.tolist(), stretches.lengths.tolist()
        self.times = (np.add.reduceat(series.times, stretches.starts) / stretches.lengths).tolist()
        self.idle, self.dips = np.zeros((2, len(self.levels)), bool)
        self.falls: dict[int, float] = {}
        self._looks = 0
        self._reach = DRIFT_DB + 2 * series.deviation / np.sqrt(stretches.lengths)  # within which two levels are one
        self._recovering = self._recoveries()
        self._held, self._lasts = self._tenure()

    def _recoveries(self) -> Array:
        """The stairs of fast rising ramps, but for the tops that are held."""
        recovering, rises = np.zeros(len(self.levels), bool), np.diff(self.stretches.levels, prepend=0)
        creeps = (rises > 0) & (rises < _MAX_STAIR_DB) & ~self.stretches.after_step
        for first, stop in spans(self.stretches.after_ramp & (rises > 0)).tolist():
            is_high = self.levels[stop - 1] - self.levels[first - 1] > _MIN_RECOVERY_DB
            if is_high and min(self.lengths[first - 1 : first + 1]) <= _MAX_RECOVERY_STAIR:
                while stop < len(creeps) and creeps[stop]:
                    stop += 1
                is_unfinished = stop == len(creeps) and self.lengths[-1] < 2 * _MEMORY_CELLS
                recovering[first - 1 : stop if is_unfinished else stop - 1] = True
        return recovering

    def _tenure(self) -> tuple[Array, Array]:
        """For how many cells each stretch's level is held in all, and whether that is too long for a dip."""
        levels, cells = self.stretches.levels, self.stretches.lengths * ~self._recovering
        order = np.argsort(levels)
        low, high = (np.searchsorted(levels[order], levels + side * self._reach) for side in (-1, 1))
        cells_below, visits_below = np.r_[0, np.cumsum(cells[order])], np.r_[0, np.cumsum(cells[order] > 0)]
        held, visits = cells_below[high] - cells_below[low], visits_below[high] - visits_below[low]
        lasts = cells_below[high] >= _LASTING_SHARE * cells.sum()
        lasts |= (visits >= _RECURRENT_VISITS) & (held >= _RECURRENT_SHARE * cells.sum())
        lasts[[0, -1]] |= cells[[0, -1]] >= max(_EDGE_SHARE * cells.sum(), FEWEST_CELLS)
        return held, lasts & (~self._recovering | self._recovering.all())

    def lowest_lasting(self) -> int:
        return self.longest_near(int(np.where(self._lasts, self.stretches.levels, np.inf).argmin()))

    def longest_near(self, index: int) -> int:
        """An outlier can have the same level as a long stretch, but only that shows it precisely."""
        near = np.abs(self.stretches.levels - self.levels[index]) <= self._reach[index]
        return int((self.stretches.lengths * (near & ~self._recovering)).argmax())

    def both_ways(self, anchor: int) -> None:
        self.falls = {}
        for way in range(anchor, -1, -1), range(anchor, len(self.levels)):
            self.follow(way, _Floor(self.levels[anchor], self.times[anchor]))

    def labels(self) -> Labels:
        idle, dips = (np.repeat(mask, self.stretches.lengths) for mask in (self.idle, self.dips))
        times = self.series.times[self.stretches.starts]
        return Labels(idle, dips, tuple((float(times[index]), size) for index, size in sorted(self.falls.items())))

    def follow(self, way: range, floor: _Floor) -> None:
        after_step, after_ramp = self.stretches.after_step.tolist(), self.stretches.after_ramp.tolist()
        self.idle[way], self.dips[way] = False, False
        for index in way:
            boundary = min(index + (way.step < 0), len(self.levels) - 1)
            rise = self.levels[index] - floor.level
            if self._recovering[index] and rise < 0:
                self.idle[index] = self.dips[index] = True
            elif abs(rise) <= self._gate(index, floor, after_step[boundary], after_ramp[boundary]):
                self._follow_drift(index, floor, after_ramp[boundary])
            elif rise > 0:
                self._pass_signal(index, floor, self.levels[index - way.step], after_step[boundary])
            elif self._lasts[index] or self._is_gap(index, floor.level):
                self.idle[index], self.falls[index] = True, -rise
                floor = _Floor(self.levels[index], self.times[index], min(self.lengths[index], _MEMORY_CELLS))
            else:
                self.idle[index] = self.dips[index] = True

    def _chance(self, index: int, floor: _Floor) -> float:
        return 3 * self.series.deviation * (1 / self.lengths[index] + 1 / floor.cells) ** 0.5 + 3 * self.series.wander

    def _gate(self, index: int, floor: _Floor, after_step: bool, after_ramp: bool) -> float:
        """How far from the floor a stretch may lie, and still be idle."""
        level, chance, elapsed = self.levels[index], self._chance(index, floor), abs(self.times[index] - floor.time)
        trend = max(2 * floor.slope * elapsed * (1 if level > floor.level else -1), 0)
        if floor.signal is None:
            if after_ramp:
                return max(chance, _MAX_STAIR_DB)
            return chance + min(trend, _MAX_STAIR_DB) + (0 if after_step else DRIFT_DB)
        has_ended = floor.signal - level > max(chance, 2 * (level - floor.level))
        if has_ended and self.lengths[index] >= FEWEST_CELLS:
            return chance + min(DRIFT_DB + self.series.drift_rate * elapsed + trend, MAX_HIDDEN_DRIFT_DB)
        return chance

    def _follow_drift(self, index: int, floor: _Floor, after_ramp: bool) -> None:
        self.idle[index] = True
        rise, length, chance = self.levels[index] - floor.level, self.lengths[index], self._chance(index, floor)
        if floor.signal is not None and length < FEWEST_CELLS and rise > self.series.deviation:  # only a fade
            return
        elapsed = abs(self.times[index] - floor.time)
        if length >= FEWEST_CELLS and elapsed:
            proven = max(abs(rise) - chance / 2, 0) * (1 if rise > 0 else -1)
            floor.slope = (floor.slope + proven / elapsed) / 2
        is_lull = rise < 0 and not after_ramp and FEWEST_CELLS <= length < _MEMORY_CELLS  # as chance gives now and then
        remembered = floor.cells if abs(rise) <= chance or is_lull else 0
        floor.level += rise * length / (length + remembered)
        floor.time, floor.cells, floor.signal = self.times[index], min(remembered + length, _MEMORY_CELLS), None

    def _pass_signal(self, index: int, floor: _Floor, previous: float, after_step: bool) -> None:
        """Notes the lowest signal, so that the end of a stronger one on top of it is not taken for the end of both."""
        level = self.levels[index]
        if floor.signal is None:
            floor.signal = level if after_step else np.inf
        elif after_step:
            floor.signal = min(floor.signal, level)
        elif abs(level - previous) < _MAX_STAIR_DB / 2:  # it drifts with the floor beneath it
            floor.signal += level - previous

    def _is_gap(self, index: int, above: float) -> bool:
        """Whether a rare low level shows that the one `above` it was a transmission."""
        depth, reach = above - self.levels[index], self._reach[index]
        if self._held[index] < FEWEST_CELLS or depth < 2 * reach:
            return False
        if self.lengths[index] < _MEMORY_CELLS / 2 and max(self.levels[index : index + 3]) < above - depth / 4:
            return False  # it is neither held nor left by a step, like the first stairs of a recovery
        if depth > _MAX_DIP_DB + reach - DRIFT_DB:
            return True
        self._looks += 1
        if self._looks > _MOST_LOOKS:
            return False
        levels = np.repeat(self.stretches.levels, self.stretches.lengths)
        low, high = (self.series.times[np.abs(levels - each) <= reach] for each in (self.levels[index], above))
        return not self.series.same_shape(low, high)

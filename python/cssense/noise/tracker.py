"""Floor tracking: labels a sliding window of a stream's latest cells, as blind estimation does a whole recording."""

import logging
import math
from collections import deque
from dataclasses import replace

import numpy as np

from cssense.arrays import Array, to_db
from cssense.noise.blind import CONTRADICTION
from cssense.noise.cells import SHORTEST_CELL, UNSEEN_DRIFT
from cssense.noise.doubt import Doubt, FloorPolicy, clock_text
from cssense.noise.gaps import gaps_in
from cssense.noise.gaussianity import Signature
from cssense.noise.idle import DEEP, Known, Labels, Series, label
from cssense.noise.model import Noise
from cssense.noise.rises import EDGE_SHARE, FEWEST_CELLS, Rise
from cssense.noise.segments import DRIFT, latest_line
from cssense.noise.weak import without_weak_bursts
from cssense.theory.dof import EffectiveDof

log = logging.getLogger(__name__)

_WINDOW, _MOST_NEW = 896, 128  # cells that are kept, and that one update adds
_LASTING_FALL = 2.5  # seconds after which a dip is the new floor
_RETURN, _LONGEST_DIP = 1.5, 60.0  # seconds at the former floor that end such a dip, and for which that is remembered
_SNIPPETS = 16  # that are kept for the noise test: of the latest samples, and of the latest idle ones
_MOST_SKIPS = 7  # updates in a row that may leave the window alone, as nothing has changed
_QUIET = 1.5  # times the floor, up to which a row may be noise
_KEYED_SHARE = 0.5  # of the floor: a larger jump of the DC offset is a carrier at the centre
_DC_SHARE = 0.003  # of the floor: a smaller change of the DC offset is not worth following
_SHORTEST_PIECE = 8  # cells of a line that is fitted to the floor, so that no outlier sets it
_SEARCH, _EXPECTED = 256, 1536  # new cells after which weak bursts are looked for, and for which they are expected
_REMEASURED = 256  # idle cells from which the noise's scatter is taken anew


class FloorTracker:
    """Takes slots' powers and now and then some samples, and gives the floor to expect. Times are in seconds.

    Attributes:
        noise: with the present power, DC offset and doubts.
        risen: since when no slot has been idle, once that is long enough to matter.
        shared: a value of `risen` at which other nodes rose too. Any thread may set it.
    """

    def __init__(self, noise: Noise, policy: FloorPolicy) -> None:
        self._offset = 0.0, noise.meter.dc
        if noise.meter.dc_track:
            self._offset = float(noise.meter.dc_track[0][-1]), complex(noise.meter.dc_track[1][-1])
        power = noise.power if noise.track is None else float(noise.track[1, -1])
        self.noise, self._policy = replace(noise, power=power, track=None), policy
        self.risen: float | None = None
        self.shared: float | None = None
        self._levels, self._times = np.zeros((2, 0))
        self._cell, self._skips, self._unsearched, self._expected = 0, _MOST_SKIPS, 0, 0
        self._known: Known | None = None
        self._line = 0.0, 0.0, 0.0  # the floor's slope in nepers per second, and from when to when it holds
        self._idle_at = self._began = math.nan
        self._former: tuple[float, float] | None = None  # the level before a fall, and until when it may return
        self._snippets: deque[tuple[float, Array]] = deque(maxlen=_SNIPPETS)
        self._idle_rows: deque[Array] = deque(maxlen=_SNIPPETS)
        self._judge_at = 0.0  # a rise is looked at less and less often, since that takes its samples
        self._remeasure = noise.origin == "inferred"

    def floor_at(self, times: Array) -> Array | float:
        slope, start, stop = self._line
        return self.noise.power * np.exp(slope * (np.clip(times, start, stop) - start)) if slope else self.noise.power

    def update(self, times: Array, powers: Array, samples: int, rows: Array, position: float) -> bool:
        """Takes the usable slots since the last call, and their first rows, which lie around sample `position`.

        Returns whether all is steady.
        """
        group = -(-SHORTEST_CELL // max(samples, 1))
        if not (count := len(powers) // group):
            return True
        stride, cell = -(-count // _MOST_NEW), group * samples
        levels = np.log(powers[: count * group].reshape(-1, group)[::stride].mean(1))
        times = times[group // 2 : count * group : group * stride]
        if not 0.5 < self._cell / cell < 2:
            self._restart(float(times[0]), cell)
        self._levels, self._times = np.r_[self._levels, levels], np.r_[self._times, times]
        self._unsearched, self._expected = self._unsearched + len(levels), self._expected - len(levels)
        deviation = self.noise.deviation(self._cell)
        residuals = levels - np.log(self.floor_at(times)) + deviation**2 / 2
        near = residuals[residuals < 3 * deviation]
        steady = 4 * len(near) > len(levels) and abs(near.sum()) < 2.5 * (
            deviation * len(near) ** 0.5 + self.noise.uncertainty * len(near) / 2
        )
        moved = self._keep(float(times[0]), position, rows, bool(residuals[0] < 3 * deviation))
        self._skips = self._skips + 1 if steady and not self.risen else _MOST_SKIPS + 1
        if self._skips > _MOST_SKIPS:
            self._skips = 0
            self._review(self._series())
        return steady and not moved

    def finish(self) -> None:
        """A stream may end before a rise has lasted long enough to be pointed out."""
        if len(self._times) < FEWEST_CELLS:
            return
        self._review(self._series())
        if self._times[-1] - self._idle_at > EDGE_SHARE * (self._times[-1] - self._began):
            self._judge_rise(self._series(), math.inf)

    def _series(self) -> Series:
        """A logarithm's mean lies below that of the mean, which is made up for."""
        deviation, wander = self.noise.deviation(self._cell), self.noise.uncertainty
        levels = self._levels + deviation**2 / 2
        return Series(levels, self._times, deviation, self._alike, UNSEEN_DRIFT, _LASTING_FALL, wander)

    def _restart(self, now: float, cell: int) -> None:
        if math.isnan(self._began):
            self._began = self._idle_at = now
        # A floor that was never seen bare may be well off.
        seen = -1e9 if self.noise.origin == "inferred" else self._idle_at
        self._levels, self._times = np.zeros((2, 0))
        self._cell, self._known, self._skips = cell, Known(math.log(self.noise.power), seen, slack=DRIFT), _MOST_SKIPS

    def _keep(self, time: float, position: float, rows: Array, idle: bool) -> bool:
        """Keeps the rows for the noise test, and follows the DC offset through them. Returns whether that moved."""
        if not len(rows := rows[np.isfinite(rows.view(np.float32)).all(1)]):
            return False
        self._snippets.append((time, rows))
        meter, floor = (
            self.noise.meter,
            self.noise.power / (self.noise.meter.band.width if self.noise.meter.band else 1),
        )
        if not len(quiet := rows[rows.var(1) < _QUIET * floor]):
            return False
        if idle:
            self._idle_rows.append(quiet)
        dc, (then, earlier) = complex(quiet.mean()), self._offset
        if abs(dc - earlier) ** 2 > _KEYED_SHARE * floor:
            return False
        self._offset = position, dc
        if abs(dc - meter.dc) ** 2 < max(_DC_SHARE, 9 / quiet.size) * floor:
            self.noise = replace(self.noise, meter=replace(meter, dc_track=None)) if meter.dc_track else self.noise
            return False
        ahead = np.array([position, position + 3 * (position - then)]), np.array([dc, dc + 3 * (dc - earlier)])
        moving = position > then and abs(dc - earlier) ** 2 > 18 / quiet.size * floor
        self.noise = replace(self.noise, meter=replace(meter, dc=dc, dc_track=ahead if moving else None))
        return True

    def _rows_at(self, cells: Array) -> Array:
        """The kept rows that have the level of those `cells`, and are of their time."""
        times, meter = self._times[cells], self.noise.meter
        rows = [rows for time, rows in self._snippets if len(times) and times[0] <= time <= times[-1]]
        if not rows:
            return np.zeros((0, 1), np.complex64)
        joined = np.concatenate(rows)
        level = np.log(np.maximum(meter.pieces(joined)[0].sum(1) / joined.shape[1], 1e-300))
        return joined[np.abs(level - np.median(self._levels[cells])) < 3 * self.noise.deviation(joined.shape[1])]

    def _alike(self, lower: Array, upper: Array) -> bool:
        return _are_alike(self._rows_at(lower), self._rows_at(upper))

    def _review(self, series: Series) -> None:
        labels, now = label(series, self._known), float(series.times[-1])
        series, labels = self._without_weak_bursts(series, labels)
        if labels.idle.any():
            self._idle_at = max(self._idle_at, float(series.times[labels.idle][-1]))
        if labels.steady.sum() >= _SHORTEST_PIECE / 2:
            self._follow(series, labels)
        if (away := now - self._idle_at) >= _RETURN / 2:
            self.risen = self.risen or self._idle_at
            self._judge_rise(series, away)
        elif self.risen:
            self.risen, self._judge_at = None, 0.0
            self._doubt([each for each in self.noise.doubts if not each.rise])
        if len(self._times) > _WINDOW + _MOST_NEW:
            self._slide(series, labels.steady)

    def _without_weak_bursts(self, series: Series, labels: Labels) -> tuple[Series, Labels]:
        """A window holds few of them, so once they have been proven they are expected for a while."""
        if self.noise.meter.flom_scale:  # trains of impulses would pass for them
            return series, labels
        if self._unsearched >= _SEARCH:
            self._unsearched = 0
            if weak := without_weak_bursts(series, labels):
                self._expected, self._remeasure = _EXPECTED, True
                return weak
        return (self._expected > 0 and without_weak_bursts(series, labels, expected=True)) or (series, labels)

    def _follow(self, series: Series, labels: Labels) -> None:
        cells = labels.steady & (series.times >= (labels.fall[0] if labels.fall else -math.inf))
        levels, times, before = series.levels[cells], series.times[cells], math.log(self.noise.power)
        level, error, slope, span = latest_line(levels, times, series.deviation, series.wander)
        # An uncertain floor lets more false alarms through on its low side than it saves on its high one.
        self.noise = replace(self.noise, power=math.exp(level + min(error**2 / series.deviation, error)))
        self._line, count = (slope, float(times[-1]), float(times[-1]) + span / 2), len(levels)

        if self.noise.origin == "inferred":
            self.noise = replace(self.noise, origin="found", doubts=())
        if labels.fall and before - level > labels.fall[1] / 2:
            self._fell(labels.fall[0], before, level, float(series.times[-1]))
        if self._remeasure and count >= _REMEASURED:
            self._remeasure, measured = False, float(np.diff(levels[-count:]).std()) / 2**0.5
            if abs((factor := measured / self.noise.deviation(self._cell)) - 1) > 0.1:
                self.noise = replace(self.noise, dof=_widened(self.noise.dof, factor))

    def _slide(self, series: Series, idle: Array) -> None:
        """Drops the oldest cells, and keeps what they showed. A step right after the cut would look like drift."""
        cut = len(idle) - _WINDOW
        if not (ahead := idle[cut : cut + 2 * FEWEST_CELLS]).all():
            cut += int(ahead.argmin())
        if len(last := np.flatnonzero(idle[:cut])):
            where, floor = series.floor(idle, _SHORTEST_PIECE)
            self._known = Known(float(np.interp(series.times[last[-1]], where, floor)), float(series.times[last[-1]]))
        if self._known and not idle[cut]:
            self._known = replace(self._known, slack=0.0)
        self._levels, self._times = self._levels[cut:], self._times[cut:]

    def _fell(self, time: float, before: float, level: float, now: float) -> None:
        """The floor has stepped down: the gain has fallen or dipped, or a transmission has ended."""
        given, size = self.noise.origin == "given", before - level
        idle_rows = np.concatenate(self._idle_rows) if self._idle_rows else np.zeros((0, 1))
        could_dip = _are_alike(self._rows_at(self._times >= time), idle_rows)
        # A deep lull is a dip only if it is short beside the time that the floor had held.
        until = time + (_LONGEST_DIP if given or size < DEEP else min(time - self._began, _LONGEST_DIP) + 2 * _RETURN)
        self._former = (before, until) if could_dip and not self._former else self._former
        self._remeasure = self._remeasure or not could_dip
        self._idle_rows.clear()
        if given and size > CONTRADICTION + 2 * self.noise.uncertainty:
            self._doubt([Doubt.below_given(time, math.inf, size, f"since {clock_text(time)}")])
        elif not given:
            self._doubt([])

    def _judge_rise(self, series: Series, away: float) -> None:
        first, now = int(np.searchsorted(series.times, self._idle_at, side="right")), float(series.times[-1])
        self._former = self._former if self._former and now < self._former[1] else None
        if away < min(self._policy.rise_hold, _RETURN if self._former else math.inf):
            return
        if len(series.times) - first < FEWEST_CELLS / (4 if self._former else 1):
            return
        if self.shared is not None and self.shared == self.risen:
            self._doubt([each for each in self.noise.doubts if not each.rise])
            return
        if now < self._judge_at and away < math.inf:
            return
        self._judge_at = now + (0 if self._former else away / 2)
        rise = Rise.of(series, slice(first, len(series.times)), ends=False, at_start=False)
        returned = self._former is not None and abs(rise.level - self._former[0]) < DRIFT + series.deviation / 2
        adopted = returned or self._policy.lasting_rise == "noise"
        if not returned and (away < self._policy.rise_hold or (self.noise.doubts and not adopted)):
            return
        rows = self._rows_at(rise.mask(len(series.times)))
        if len(rows) >= 2 and not self._is_noise(rows):
            return
        size, when = rise.level - math.log(self.noise.power), f"from {clock_text(self._idle_at)} on"
        if not adopted:
            self._doubt([Doubt.lasting_rise(self._idle_at, math.inf, size, when)])
            return
        if not returned:
            log.info("%s the floor is %.1f dB higher", when, to_db(math.exp(size)))
        self.noise, self._line = replace(self.noise, power=math.exp(rise.level), doubts=()), (0.0, 0.0, 0.0)
        self._former, self.risen, self._idle_at = None, None, now
        self._restart(now, self._cell)

    def _is_noise(self, rows: Array) -> bool:
        centred = rows - np.complex64(rows.mean())
        if gaps_in(centred, bool(self.noise.meter.flom_scale)) is not None:
            return False
        if self._idle_rows:
            return _are_alike(np.concatenate(self._idle_rows), rows)
        return Signature.of(centred).verdict(self.noise.meter.band, False).finding is None

    def _doubt(self, doubts: list[Doubt]) -> None:
        self.noise = replace(self.noise, doubts=tuple(doubts))


def _are_alike(lower: Array, upper: Array) -> bool:
    if min(len(lower), len(upper)) < 2:
        return True
    return Signature.of(upper, complex(upper.mean())).is_like(Signature.of(lower, complex(lower.mean())))


def _widened(dof: EffectiveDof, factor: float) -> EffectiveDof:
    return EffectiveDof(tuple((row[0], *(min(each / factor**2, 1.0) for each in row[1:])) for row in dof.table))

"""Follows a floor as the stream comes: keeps a sliding window of powers, and has the estimator review it.

A review costs far more than a slot, so it comes early only when the powers are not what the last one expected.
"""

import math
from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from cssense.arrays import Array, from_db
from cssense.dsp.stream import Stream
from cssense.noise.common_mode import SHORTEST_CELL
from cssense.noise.estimator import estimate
from cssense.noise.model import FEWEST_ROWS, Noise, Window
from cssense.noise.policy import FloorPolicy
from cssense.noise.tracking.gain_steps import RETURN_SECONDS

_WINDOW_VALUES, _TABLE_VALUES = 1 << 17, 1 << 20  # that are kept of IQ, and of a survey
_FEWEST_CELLS, _MOST_CELLS = 64, 4096
_SNIPPETS = 16  # of samples, that are kept
_CALM_SECONDS, _CALM_CHECKS = 20.0, 32  # a review comes once both have passed, even if all is as expected
_PATIENCE_GROWTH = 8  # of the time between calm reviews, up to that
_YOUNG_SHARE = 0.25  # of a full window, up to which a review comes whenever the stream has doubled
_SAVED_REVIEWS, _SECONDS_PER_REVIEW = 16, 1.5  # that may come in a row, and in the long run: about 2% of a core
_NEAR = 3.0  # σ above the floor, up to which a value shows it
_SHOWING_SHARE = 0.1  # of the values, which must do so
_SURPRISE = 3.0  # standard errors
_HARMLESS = 0.05  # of a slot's deviation, by which the floor may be off
_SCATTER_ROWS = 256  # from which a window's scatter replaces that of a longer one
_RISEN_SECONDS = 0.75  # without an idle slot, from which the other nodes are asked whether they have risen too


@dataclass(frozen=True)
class _Residuals:
    """By channel, the sum and the number of the scores that lie near the floor or below it, among so many `values`."""

    sums: Array | float = 0.0
    counts: Array | int = 0
    values: int = 0

    @classmethod
    def of(cls, scores: Array) -> "_Residuals":
        near = scores < _NEAR
        return cls(np.where(near, scores, 0).sum(0), near.sum(0), near.size)

    def __add__(self, other: "_Residuals") -> "_Residuals":
        return _Residuals(self.sums + other.sums, self.counts + other.counts, self.values + other.values)

    @property
    def shows_floor(self) -> bool:
        return bool(np.sum(self.counts) > _SHOWING_SHARE * self.values)

    @property
    def mean(self) -> float:
        return float(np.sum(self.sums) / max(np.sum(self.counts), 1))


class Follower:
    """Times are in seconds from its first samples, which came at `epoch`: in a live run, a Unix time.

    Attributes:
        shared: a value of `risen` at which other nodes rose too. Any thread may set it.
    """

    def __init__(self, noise: Noise, policy: FloorPolicy, rate: float) -> None:
        self.noise, self.epoch = noise, 0.0
        self.shared: float | None = None
        self._policy, self._rate = policy, rate
        self._given = noise if noise.is_given else None
        self._power, self._times, self._samples = np.zeros((0, len(noise.floor))), np.zeros(0), 0
        self._snippets: deque[tuple[int, Array]] = deque(maxlen=_SNIPPETS)
        self._scatter_rows = 0
        self._now = self._reviewed = self._due = 0.0
        self._shown = self._last_idle = math.inf  # when the floor was last seen: by a check, and by a review
        self._checks, self._saved = 0, float(_SAVED_REVIEWS)
        self._expected, self._since = 0.0, _Residuals()

    @property
    def risen(self) -> float | None:
        """Since when no slot has been idle, once that is long enough to matter."""
        since = self._last_idle if self._reviewed - self._last_idle >= _RISEN_SECONDS else self._shown
        return self.epoch + since if self._now - since >= _RISEN_SECONDS else None

    def window(self, samples: int) -> int:
        """The rows that are kept."""
        if self.noise.layout.white is None:
            return int(np.clip(_TABLE_VALUES // len(self.noise.floor), _FEWEST_CELLS, _MOST_CELLS // 4))
        cells = int(np.clip(_WINDOW_VALUES // len(self.noise.floor), _FEWEST_CELLS, _MOST_CELLS))
        return cells * min(math.ceil(SHORTEST_CELL / samples), 8)

    def begin_with(self, window: Window) -> None:
        """Puts the rows in the window that the first estimate came from."""
        self._power, self._times, self._samples = window.power, window.times, window.samples

    def keep_samples(self, time: float, samples: Array) -> None:
        """They are less their DC offset."""
        start = round(time * self._rate)
        if not self._snippets or start >= self._snippets[-1][0] + len(self._snippets[-1][1]):
            self._snippets.append((start, samples))

    def add(self, power: Array, times: Array, samples: int) -> bool:
        """Takes the usable rows since the last call. Returns whether they were as expected. `samples` never falls."""
        self._keep(power, times, samples)
        power, times = power[-_MOST_CELLS:], times[-_MOST_CELLS:]
        self._now = now = float(times[-1])
        scores = self._scores(power, times, samples)
        latest, calm = _Residuals.of(scores), True
        self._checks += 1
        if latest.shows_floor:
            self._since += latest
            is_back = self._shown < self._reviewed and self._reviewed - self._last_idle >= _RISEN_SECONDS
            calm = not is_back and self._is_expected(latest, samples) and self._is_expected(self._since, samples)
        showing = times[(scores < _NEAR).mean(1) > _SHOWING_SHARE]
        self._shown = float(showing[-1]) if len(showing) else min(self._shown, float(times[0]))
        waited = now - self._reviewed
        saved = min(self._saved + waited / _SECONDS_PER_REVIEW, _SAVED_REVIEWS)
        if (now >= self._due or not calm or self._is_step_due()) and saved >= 1 and self.review():
            patience = self._patience(waited) if calm else 0.0
            self._due, self._checks, self._saved = now + patience, 0, saved - 1
        return calm

    def review(self, ended: bool = False) -> bool:
        """Returns whether there were rows enough."""
        if len(self._times) < (FEWEST_ROWS if self.noise.layout.white else 1):
            return False
        samples, old = self._samples, self.noise
        iq = Stream.of_segments(list(self._snippets), self._rate) if self._snippets else None
        window = Window(self._power, self._times, old.layout, samples, samples / self._rate, old.meter, iq)
        is_shared = bool(self.shared and self.risen and abs(self.shared - self.risen) < _RISEN_SECONDS)
        policy = replace(self._policy, lasting_rise="signal") if is_shared else self._policy
        noise = estimate(replace(window, ended=ended, epoch=self.epoch), policy, self._given or old)
        if len(self._times) < min(self._scatter_rows, _SCATTER_ROWS) and not old.is_held:
            noise = replace(noise, dof=old.dof, uncertainty=old.uncertainty)
        self._scatter_rows = max(self._scatter_rows, len(self._times))
        # A diagnostic is told once, and not again with each new size and time.
        told = {diagnostic.kind: diagnostic for diagnostic in old.diagnostics}
        diagnostics = tuple(
            told.get(each.kind, each) for each in noise.diagnostics if not (is_shared and each.kind == "rise")
        )
        self.noise, self._reviewed = replace(noise, diagnostics=diagnostics), float(self._times[-1])
        self._last_idle = float(np.median([gain.last_idle for gain in noise.gains]))
        recent = slice(-max(len(self._times) // 4, FEWEST_ROWS), None)
        usual = _Residuals.of(self._scores(self._power[recent], self._times[recent], samples))
        self._expected, self._since = max(usual.mean, 0.0), _Residuals()
        return True

    def _patience(self, waited: float) -> float:
        """The seconds until the next calm review. A young estimate may be wrong and yet expect what comes."""
        patience = min(_PATIENCE_GROWTH * waited, max(_CALM_SECONDS, waited / self._checks * _CALM_CHECKS))
        is_young = len(self._times) < _YOUNG_SHARE * self.window(self._samples)
        return min(patience, self._now) if is_young else patience

    def _keep(self, power: Array, times: Array, samples: int) -> None:
        kept = self.window(samples)
        are_longer = 0 < self._samples < samples  # so they tell more than all those before
        if are_longer:
            self._power, self._times = self._power[:0], self._times[:0]
        if self.noise.gains and (are_longer or len(self._times) + len(times) > kept):
            self._given = None  # the start, for which it was given, leaves the window
        self._power = np.concatenate([self._power, power])[-kept:]
        self._times = np.concatenate([self._times, times])[-kept:]
        self._samples = samples

    def _is_step_due(self) -> bool:
        """Whether a rise has just lasted long enough to be a lasting one, or the return from a dip."""
        if self.noise.is_given and self._reviewed < self._policy.rise_hold <= self._now:
            return True
        if (risen := self.risen) is None:
            return False
        start = risen - self.epoch + 2 * float(np.diff(self._times[-2:]).sum())
        may_return = any(gain.former for gain in self.noise.gains)
        waits = (self._policy.rise_hold, RETURN_SECONDS) if may_return else (self._policy.rise_hold,)
        return any(self._reviewed < start + wait <= self._now for wait in waits)

    def _scores(self, power: Array, times: Array, samples: int) -> Array:
        """By how many σ power[row, channel] lies above its quietest."""
        noise = self.noise
        if noise.gains:  # a floor that is held is watched all the same
            levels = np.stack([gain.quietest_at(times) for gain in noise.gains], 1)
            power = power / np.repeat(from_db(levels), noise.layout.tuning_sizes, 1)
        return (power / noise.reference - 1) * (np.sqrt(noise.layout.shares) / noise.sigma(samples))

    def _is_expected(self, residuals: _Residuals, samples: int) -> bool:
        slack = _HARMLESS + self.noise.uncertainty / self.noise.sigma(samples)
        if abs(residuals.mean - self._expected) > _SURPRISE / np.sum(residuals.counts) ** 0.5 + slack:
            return False
        # One of many channels must fall by a whole deviation, and twice as clearly.
        fallen = residuals.sums < -residuals.counts - 2 * _SURPRISE * np.sqrt(residuals.counts)
        return not (fallen & ~self.noise.steady).any()

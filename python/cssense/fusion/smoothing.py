"""Smoothing over time: the other slots' evidence, under a hidden Markov model, moves each slot's threshold.

A channel is smoothed only if its level steps between two values that last. A slot far above the threshold is busy
whatever its neighbours say. Where nearly all busy slots are found anyway, fewer false alarms are spent than allowed.
"""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cssense.arrays import Array
from cssense.channels import ChannelPlan
from cssense.fusion.decisions import UNKNOWN, BandDecision, Decisions
from cssense.fusion.traffic import Traffic, learn_traffic
from cssense.theory.markov import columns

_WINDOW_CELLS = 1 << 20  # that traffic is learned from
_MIN_WINDOW_SLOTS = 128
_MAX_WINDOW_SLOTS = 1 << 15
_FIRST_FIT_SLOTS = 128
_CHEAP_CELLS = 1 << 15  # up to which traffic is learned again after each quarter more, and not each doubling
_SETTLING_SHARE = 0.4  # of a young run, which `causal` does not learn from, since live floors are still being found
_AHEAD = 8  # `full` looks this part of its window beyond the slots that it decides


Submit = Callable[[Callable[[], Any]], "Future[Any]"]


def at_once(job: Callable[[], Any]) -> "Future[Any]":
    done: Future[Any] = Future()
    done.set_result(job())
    return done


class Smoother:
    """`mode` is "none", "causal" or "full". It learns at fixed slots, so batching changes nothing.

    A live center gives `submit`, which learns where that delays no decision.
    """

    def __init__(self, mode: str, submit: Submit = at_once) -> None:
        self._mode, self._submit = mode, submit
        self._held: deque[Decisions] = deque()
        self._plan: ChannelPlan | None = None
        self._restart(1)

    def _restart(self, channels: int) -> None:
        self._window = int(np.clip(_WINDOW_CELLS // channels, _MIN_WINDOW_SLOTS, _MAX_WINDOW_SLOTS))
        self._past: list[Array] = []  # score and reach, [2, slot, channel]
        self._found: Array = np.zeros((3, 0, channels))
        self._traffic = Traffic.unknown(channels)
        self._odds = np.full(channels, np.nan)
        self._end = -1
        self._learning: Future[Traffic] | None = None
        self._seen = self._decided = 0
        self._due = _FIRST_FIT_SLOTS if self._mode == "causal" else self._window + self._window // _AHEAD

    @property
    def holds_any(self) -> bool:
        return bool(self._held)

    def add(self, decisions: Decisions) -> list[Decisions]:
        """Gives those that are ready, in order: with `full`, only now and then."""
        if self._mode == "none":
            return [decisions]
        ready, coverage = [], decisions.parameters.coverage
        if coverage and coverage.plan is not self._plan:
            ready, self._plan = self.flush(), coverage.plan
            self._restart(len(coverage.plan))
        elif decisions.slot != self._end:
            ready = self.flush()
            self._odds[:] = np.nan
        self._end = decisions.slot + len(decisions)
        self._false_alarm = decisions.parameters.sensing.false_alarm
        self._held.append(decisions)
        evidence = np.array([decisions.score(decisions.statistic), decisions.scale()[2]], np.float32)
        while count := min(evidence.shape[1], self._due - self._seen):
            part, evidence = evidence[:, :count], evidence[:, count:]
            self._past.append(part)
            self._seen += count
            if self._mode == "causal":
                self._decide(part, count)
            if self._seen == self._due:
                self._learn(self._window // _AHEAD)
        return ready + self._ready()

    def flush(self) -> list[Decisions]:
        """Gives all that are held."""
        if self._decided < self._seen:
            self._learn(0)
        return self._ready()

    def _learn(self, ahead: int) -> None:
        past = np.concatenate(self._past, 1)[:, -self._window - self._window // _AHEAD :]
        self._past, both_ways = [past], self._mode == "full"
        settled = past if both_ways else past[:, -round(self._seen * (1 - _SETTLING_SHARE)) :]
        job = partial(learn_traffic, settled[0], settled[1], self._false_alarm, both_ways)
        if both_ways:
            self._traffic, waiting = job(), self._seen - self._decided
            self._decide(past[:, -waiting:], waiting - ahead)
            self._due = self._seen + self._window
        else:
            self._learning = self._learning or self._submit(job)
            self._due += min(self._seen // (4 if past[0].size < _CHEAP_CELLS else 1), self._window)

    def _decide(self, evidence: Array, count: int) -> None:
        """Finds the thresholds of the first `count` slots of `evidence`, as scores, and their probabilities."""
        if self._learning and self._learning.done():
            self._traffic, self._learning = self._learning.result(), None
        found, smoothed = np.full((3, count, evidence.shape[2]), np.nan), self._traffic.smoothed
        if smoothed.any():
            scores, reach = (columns(each, smoothed).astype(float) for each in evidence)
            judged, odds = self._traffic.judge(scores, reach, self._odds[smoothed], self._mode == "full")
            found[..., smoothed], self._odds[smoothed] = judged[:, :count], odds[count]
        self._odds[~smoothed] = np.nan
        self._found = np.concatenate([self._found, found], 1) if self._found.size else found
        self._decided += count

    def _ready(self) -> list[Decisions]:
        ready = []
        while self._held and (count := len(self._held[0])) <= self._found.shape[1]:
            ready.append(_smoothed(self._held.popleft(), *self._found[:, :count]))
            self._found = self._found[:, count:]
        return ready


def _smoothed(alone: Decisions, level: Array, strict_level: Array, probability: Array) -> Decisions:
    if not (moved := np.isfinite(level) & (alone.occupied != UNKNOWN)).any():
        return alone
    threshold = np.where(moved, alone.statistic_at(level), alone.threshold)
    occupied = np.where(moved, alone.statistic > threshold, alone.occupied).astype(np.int8)
    band = BandDecision(alone.band.statistic, threshold[:, 0], occupied[:, 0], alone.band.nodes)
    if alone.parameters.coverage:
        against = np.where(moved, alone.statistic / np.maximum(alone.statistic_at(strict_level), 1e-3), np.nan)
        highest = np.fmax(alone.band.statistic, np.fmax.reduce(against, axis=1))
        band = alone.band._replace(
            statistic=highest, occupied=np.where(highest > 1, 1, alone.band.occupied).astype(np.int8)
        )
    probability = np.where(moved, probability, np.nan)
    return replace(alone, threshold=threshold, occupied=occupied, band=band, alone=alone, probability=probability)

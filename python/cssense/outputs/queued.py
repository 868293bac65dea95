"""Runs a live center's sinks on a thread of their own, so that a slow disk or picture delays no decision."""

import itertools
import threading
from collections import deque
from dataclasses import replace

import numpy as np

from cssense.fusion.decisions import BandDecision, Decisions
from cssense.fusion.link import Aligned, Withheld
from cssense.outputs.sink import Sink

_PAUSE_S = 0.1  # over which batches are joined, since a sink costs by the call
_MOST_WAITING = 1 << 26  # values; beyond them the center waits after all, since the alternative is to lose results
_PER_BATCH = 1000  # values that a batch is worth in memory, however small


class Queued(Sink):
    """A failure of `sink` is raised by the next call. Closing waits until it has all, and leaves it open."""

    def __init__(self, sink: Sink) -> None:
        self._sink = sink
        self._waiting = deque[Decisions]()
        self._closing = threading.Event()
        self._failure: Exception | None = None
        self._thread = threading.Thread(target=self._feed, name="cssense results", daemon=True)
        self._thread.start()

    def add(self, decisions: Decisions) -> None:
        while len(self._waiting) * (decisions.reports.energy.size + _PER_BATCH) > _MOST_WAITING and not self._failure:
            if len(self._waiting) < 2 or self._closing.wait(_PAUSE_S):
                break
        if self._failure:
            raise self._failure
        self._waiting.append(decisions)

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        if self._failure:
            raise self._failure

    def _feed(self) -> None:
        try:
            while not self._closing.wait(_PAUSE_S) or self._waiting:
                batches = [self._waiting.popleft() for _ in range(len(self._waiting))]
                cuts = [at for at in range(len(batches)) if not at or not _continues(*batches[at - 1 : at + 1])]
                for first, stop in itertools.pairwise([*cuts, len(batches)]):
                    self._sink.add(_joined(batches[first:stop]))
        except Exception as error:
            self._failure = error


def _continues(first: Decisions, then: Decisions) -> bool:
    return (
        first.parameters is then.parameters
        and first.slot + len(first) == then.slot
        and first.reports.holes is None is then.reports.holes
        and (first.reports.withheld is None) == (then.reports.withheld is None)
        and (first.alone is None) == (then.alone is None)
        and first.reports.quality.shape[1] == 1
        and np.array_equal(first.reports.quality, then.reports.quality)
    )


def _joined(batches: list[Decisions]) -> Decisions:
    if len(batches) == 1:
        return batches[0]
    first = batches[0]
    names = ["statistic", "threshold", "occupied", "nodes", "false_alarm", "miss"]
    if first.alone is not None:
        names.append("probability")
    shape = sum(map(len, batches)), first.occupied.shape[1]
    return replace(
        first,
        **{name: np.concatenate([getattr(each, name) for each in batches]) for name in names},
        reports=_joined_reports([each.reports for each in batches]),
        band=BandDecision(*map(np.concatenate, zip(*(each.band for each in batches), strict=True))),
        scale=lambda: [np.broadcast_to(each[0], shape) for each in first.scale()],
        plans=tuple(plan for each in batches for plan in each.plans),
        alone=first.alone and _joined([each.alone for each in batches if each.alone]),
    )


def _joined_reports(batches: list[Aligned]) -> Aligned:
    withheld = [each.withheld for each in batches if each.withheld]
    return replace(
        batches[0],
        energy=np.concatenate([each.energy for each in batches]),
        withheld=Withheld(*map(np.concatenate, zip(*withheld, strict=True))) if withheld else None,
    )

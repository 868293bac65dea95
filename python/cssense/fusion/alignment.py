"""Alignment: holds reports until their slots are decided."""

from dataclasses import dataclass

import numpy as np

from cssense.arrays import Array
from cssense.fusion.coverage import Coverage
from cssense.messages import Reports

_AHEAD_SLOTS = 128  # of the table, at most, unless more are decided at once
_AHEAD_CELLS = 1 << 20  # likewise


@dataclass(frozen=True, eq=False)
class Sent:
    """What the nodes sent for consecutive slots from `slot` on.

    values[slot, channel, node] is NaN where nothing came. samples[slot, node] and gain[slot, node] have
    one row only if it holds for all. `spurs` is like `values`, with what came in the channels where a node is left out
    for a spur, and 0 elsewhere.
    """

    slot: int
    values: Array
    samples: Array
    gain: Array
    spurs: Array | None = None


class Aligner:
    """`first` is the oldest slot that is not yet decided.

    Reports are copied into a table of the next slots, so that deciding one takes no loop over the nodes.
    """

    def __init__(self, first: int = 0) -> None:
        self.first, self._nodes = first, 0
        self._filed: list[tuple[int, int, Reports]] = []
        self._copied = self._base = 0  # how many of those are in the table, and its first slot
        self._values, self._spent = np.zeros((0, 0, 0), np.float32), np.zeros((2, 0, 0))
        self._coverage: Coverage | None = None

    def add_node(self) -> int:
        """Returns the new node's column."""
        self._nodes += 1
        return self._nodes - 1

    def put(self, node: int, reports: Reports, start: int) -> None:
        """Files `reports` from slot `start` on, which must lie after all that the node has filed."""
        self._filed.append((node, start, reports))

    def take(self, until: int, coverage: Coverage | None) -> Sent:
        """Hands over the slots before `until`. A channel that a node cannot judge holds 0."""
        nodes, length = self._values.shape[:2]
        if until > self._base + length or nodes != self._nodes or coverage is not self._coverage:
            self._begin_table(until, coverage)
        self._copy()
        first, self.first = self.first, until
        rows = slice(first - self._base, until - self._base)
        values, spent = self._values[:, rows], self._spent[:, :, rows]
        spurs = None
        if coverage and coverage.spur_share is not None:
            spurs = np.moveaxis(np.where(coverage.spur_share.T[:, None] > 0, values, np.float32(0)), 0, -1)
        if coverage and not coverage.share.all():
            np.copyto(values, 0, where=(coverage.share.T == 0)[:, None])
        if (spent == spent[..., :1]).all():
            spent = spent[..., :1]
        samples, gain = spent
        return Sent(first, np.moveaxis(values, 0, -1), samples.T, gain.T, spurs)

    def _begin_table(self, until: int, coverage: Coverage | None) -> None:
        channels = len(coverage.plan) if coverage else 1
        length = max(until - self.first, min(_AHEAD_SLOTS, _AHEAD_CELLS // max(self._nodes * channels, 1)))
        self._values = np.full((self._nodes, length, channels), np.nan, np.float32)
        self._spent, self._coverage = np.zeros((2, self._nodes, length)), coverage
        self._filed = [each for each in self._filed if each[2].end > self.first]
        self._copied, self._base = 0, self.first

    def _copy(self) -> None:
        base = self._base
        _, length, channels = self._values.shape
        samples, gain = self._spent
        for node, start, reports in self._filed[self._copied :]:
            start, stop = max(start, base), min(reports.end, base + length)
            if start < stop:
                table = reports.table[start - reports.slot : stop - reports.slot]
                rows = slice(start - base, stop - base)
                own = self._coverage.columns[node] if self._coverage and table.shape[1] < channels else slice(None)
                self._values[node, rows][:, own] = table
                samples[node, rows], gain[node, rows] = reports.samples, reports.gain
        self._copied = len(self._filed)

    def clear(self, node: int) -> None:
        self._filed, self._values = [each for each in self._filed if each[0] != node], self._values[:, :0]

    def skip_to(self, slot: int) -> None:
        self.first, self._values = slot, self._values[:, :0]

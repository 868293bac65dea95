"""A bounded sample of the reports, as normal scores: some nodes and some channels, over consecutive slots."""

import math
from collections.abc import Sequence

import numpy as np

from cssense.arrays import Array
from cssense.fusion.coverage import Coverage
from cssense.fusion.decisions import Decisions, DetectorParameters
from cssense.fusion.roster import Member

_MOST_NODES = 16
_MOST_CHANNELS = 512
_MOST_SLOTS = 1 << 16
_MOST_CELLS = 1 << 21  # 8 MB


class ScoreWindow:
    """Each `turn` takes other nodes and channels, where there are too many. The first node is in all.

    Attributes:
        score: [node, channel, slot] from slot `first` on, in σ of the noise; NaN where there is none.
        frequency, width: of its channels in Hz; 0 and 1 for the whole band.
    """

    def __init__(self, first: int, members: Sequence[Member], coverage: Coverage | None, turn: int) -> None:
        others = np.roll(np.arange(1, len(members)), -turn * (_MOST_NODES - 1))[: _MOST_NODES - 1]
        chosen = [*members[:1], *(members[index] for index in sorted(others))]
        self.first, self.nodes = first, [member.node for member in chosen]
        self._columns = np.array([member.column for member in chosen], int)
        self._plan = coverage.plan if coverage else None
        self._channels, self.frequency, self.width = np.zeros(1, int), np.zeros(1), 1.0
        if coverage:
            self.width = float(np.sort(coverage.plan.bandwidth)[len(coverage.plan) // 2])
            self._channels = self._shared_channels(coverage, turn)
            self.frequency = coverage.plan.frequency[self._channels]
        share = self._own(coverage.share[None]) if coverage else np.ones((len(chosen), 1, 1), np.float32)
        efficiency = np.array([_efficiency(member) for member in chosen], np.float32)[:, None, None]
        self._dof_per_sample = np.where(share > 0, share * efficiency, np.float32(math.nan))
        cells_per_slot = len(chosen) * len(self._channels)
        self.length = min(_MOST_CELLS // max(cells_per_slot, 1), _MOST_SLOTS)
        self.filled = 0
        self._score = np.empty((len(chosen), len(self._channels), self.length), np.float32)

    def _shared_channels(self, coverage: Coverage, turn: int) -> Array:
        """Neighbours of the usual width that two nodes judge. The middle ones, which show inversion, come first."""
        is_shared = np.count_nonzero(coverage.share[:, self._columns], axis=1) > 1
        shared = np.flatnonzero(is_shared & np.isclose(coverage.plan.bandwidth, self.width, rtol=0.01))
        start = max(len(shared) - _MOST_CHANNELS, 0) // 2 + turn * _MOST_CHANNELS
        return np.sort(np.roll(shared, -start)[:_MOST_CHANNELS])

    @property
    def score(self) -> Array:
        return self._score[..., : self.filled]

    @property
    def can_compare(self) -> bool:
        return len(self.nodes) > 1 and len(self._channels) > 0

    def suits(self, parameters: DetectorParameters) -> bool:
        """Whether its nodes and channels still have the same columns."""
        plan = parameters.coverage.plan if parameters.coverage else None
        names = [parameters.names[column] for column in self._columns]
        return plan is self._plan and names == [node.name for node in self.nodes]

    def fill(self, decisions: Decisions, start: int, stop: int) -> None:
        """Appends those slots, by Fisher's approximation: the root of a gamma variable is nearly normal."""
        rows = slice(start - decisions.slot, stop - decisions.slot)
        energy = self._own(decisions.reports.energy[rows])
        # The detector's own degrees of freedom are 0 for a node that is at odds with the others, as a late one is.
        samples = decisions.reports.quality[0]
        samples = samples[rows] if len(samples) > 1 else samples
        dof = self._dof_per_sample * samples.T[self._columns, None].astype(np.float32)
        floor = decisions.parameters.floor[self._columns, None, None].astype(np.float32)
        root = np.sqrt(np.maximum(energy, 0) * (4 * dof / floor))
        score = root - np.sqrt(np.maximum(4 * dof - 1, 0))
        score[energy == 0] = math.nan
        self._score[..., self.filled : self.filled + stop - start] = score
        self.filled += stop - start

    def _own(self, values: Array) -> Array:
        """From values[slot, channel, node] to its own [node, channel, slot]."""
        return values.T[self._columns[:, None], self._channels].astype(np.float32, copy=False)


def _efficiency(member: Member) -> float:
    return float(member.dof.efficiency(max(member.hello.samples, 1))) if member.hello else 1.0

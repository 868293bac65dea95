"""The reports between two reviews, thinned to as many as learning can afford."""

from dataclasses import dataclass, field

import numpy as np

from cssense.arrays import Array
from cssense.fusion.control.channel_snr import Excess
from cssense.fusion.coverage import planned_channel
from cssense.fusion.decisions import Decisions
from cssense.fusion.link import Aligned
from cssense.scenario import Goal

_MOST_REPORTS = 3000  # that a review can afford
_FEWEST_ROWS = 64  # slots that it takes
_MOST_ROWS = 512
_ROWS_ALONE = 256  # one node's weight changes nothing, so its SNR is worth less work


@dataclass(eq=False)
class Epoch:
    """Keeps every `stride`th slot from `first` on, however the slots are batched."""

    first: int
    length: int
    stride: int
    slots: int = 0
    excess: Excess = field(default_factory=Excess)
    _kept: list[Array] = field(default_factory=list)

    @classmethod
    def of(cls, first: int, length: int, nodes: int) -> "Epoch":
        rows = _ROWS_ALONE if nodes == 1 else min(max(_MOST_REPORTS // max(nodes, 1), _FEWEST_ROWS), _MOST_ROWS)
        return cls(first, length, length // rows | 1)  # an odd stride is less likely to beat with a signal

    @property
    def end(self) -> int:
        return self.first + self.length

    def add(self, decisions: Decisions, goal: Goal | None) -> None:
        """Slots beyond the end, which come while a review is still running, are not kept.

        Of many channels, only the one that `goal` plans for is.
        """
        reports, coverage = decisions.reports, decisions.parameters.coverage
        self.slots += len(reports)
        if coverage and len(decisions.parameters.names) > 1:
            self.excess.add(decisions)
        if (channel := planned_channel(coverage, goal)) is None:
            return
        rows = slice((self.first - reports.slot) % self.stride, max(self.end - reports.slot, 0), self.stride)
        if len(energy := reports.energy[rows, channel]):
            samples = reports.samples[rows] * (energy != 0 if coverage else 1)
            self._kept.append(np.array([energy, samples, reports.gain[rows], reports.link_snr[rows]]))

    def reports(self, nodes: int) -> Aligned | None:
        if not self._kept:
            return None
        kept = np.zeros((4, sum(part.shape[1] for part in self._kept), nodes))
        row = 0
        for part in self._kept:
            kept[:, row : row + part.shape[1], : part.shape[2]] = part
            row += part.shape[1]
        return Aligned(self.first, kept[0][:, None], kept[1:])

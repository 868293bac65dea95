"""A run of any length, reduced to as many bins as a picture has pixels."""

from typing import TYPE_CHECKING

import numpy as np

from cssense.arrays import ratio
from cssense.outputs.sink import Sink
from cssense.outputs.time_bins import TimeBins

if TYPE_CHECKING:  # the painter's process should not wait for scipy
    from cssense.fusion.decisions import Decisions
    from cssense.outputs.summary import Summary

_BINS = 1400
_MOST_NODES = 128  # the first so many are drawn; more would not be told apart


class Trace(Sink):
    """All that report.png shows. The per-node series in `bins` have a column for each of `names`."""

    def __init__(self, summary: "Summary") -> None:
        self._summary = summary
        self.bins = TimeBins()
        self.names: tuple[str, ...] = ()
        self.unit = "dBFS"
        self.has_plans = False
        self.has_truth = bool(summary.truth)

    def __getstate__(self) -> dict[str, object]:
        """As it is sent to the process that draws."""
        return vars(self) | {"_summary": None}

    def add(self, decisions: "Decisions") -> None:
        self.has_plans |= bool(decisions.plans)
        self.bins.advance(decisions.slot, len(decisions), _BINS)
        self._add_band(decisions)
        self._add_nodes(decisions)
        self._add_floors(decisions)

    def _add_band(self, decisions: "Decisions") -> None:
        bins, band = self.bins, decisions.band
        known = band.occupied >= 0
        bins.add("slots", np.ones(len(decisions)))
        bins.add("known", known)
        bins.add("busy", band.occupied == 1)
        bins.add("threshold", np.where(known, band.threshold, 0))
        bins.add("statistic", np.where(known, band.statistic, 0))
        bins.hold("statistic", band.statistic)
        if truth := self._summary.truth:
            bins.add("truth", truth.of(decisions) == 1)

    def _add_nodes(self, decisions: "Decisions") -> None:
        if self.names != (names := decisions.parameters.names[:_MOST_NODES]):
            from cssense.fusion.decisions import renamed  # which imports scipy

            self.bins.forget(renamed(self.names, names))
            self.names = names
        samples = decisions.reports.samples[:, :_MOST_NODES]
        energy = decisions.node_energy()[:, :_MOST_NODES]
        heard = samples > 0
        self.bins.add("heard", heard)
        self.bins.add("samples", samples)
        self.bins.add("gain", decisions.reports.gain[:, :_MOST_NODES])
        self.bins.add("energy", energy)
        self.bins.hold("energy", np.where(heard, energy, np.nan))

    def _add_floors(self, decisions: "Decisions") -> None:
        floor, doubtful = self._summary.floors(decisions.parameters, decisions.slot + self.bins.starts)
        if coverage := decisions.parameters.coverage:  # that of a mean channel: a survey has no power of a whole band
            judged = coverage.share > 0
            floor *= ratio((coverage.floor * judged).sum(0), judged.sum(0), np.nan) / coverage.noise_power
            self.unit = coverage.unit
        self.bins.hold_binned("floor", floor[:, :_MOST_NODES])
        self.bins.hold_binned("doubtful", doubtful[:, :_MOST_NODES])

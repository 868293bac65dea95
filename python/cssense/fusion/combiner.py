"""Soft combining: decides aligned slots, each with the detector that suits the reports it has. It has no state."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from cssense.arrays import Array
from cssense.fusion.decisions import UNKNOWN, BandDecision, Decisions, DetectorParameters
from cssense.fusion.link import Aligned
from cssense.theory.detector import design, log_rates, score_scale
from cssense.theory.model import Evidence, Sensing

_CACHED_VALUES = 1 << 16  # of the reports' qualities, beyond which the designs are forgotten
_CACHED_CASES = 4  # a batch with more is unlikely to come again


class _Design:
    """A detector for each distinct row of evidence[..., node]. `row` tells which each has."""

    def __init__(self, evidence: Evidence, sensing: Sensing) -> None:
        self.dof = evidence.dof
        qualities = [each for each in vars(evidence).values() if each is not None]
        rows, row = _distinct(np.concatenate(qualities, -1).reshape(-1, len(qualities) * self.dof.shape[-1]))
        self.row = np.broadcast_to(row, math.prod(self.dof.shape[:-1])).reshape(self.dof.shape[:-1])
        self._given = Evidence(*np.hsplit(rows, len(qualities))), sensing
        self.detector = design(*self._given)
        self.heard = self._given[0].heard.sum(-1)
        self.threshold = np.where(self.heard > 0, self.detector.threshold, np.nan)

    @cached_property
    def rates(self) -> Array:
        return np.exp(log_rates(self.detector, *self._given))

    @cached_property
    def scale(self) -> Array:
        return score_scale(self.detector, *self._given)


@dataclass(frozen=True, eq=False)
class _Assignment:
    """Which detector each [slot, channel] has: a `usual` one, or in the `odd` cells, which lack a report, another."""

    shape: tuple[int, ...]
    usual: _Design
    case: Array | int
    odd: tuple[Array, ...] = ()
    rare: _Design | None = None

    def spread(self, of: Callable[[_Design], Array]) -> Array:
        values = np.broadcast_to(of(self.usual)[self.usual.row][self.case], self.shape)
        if self.rare:
            values = values.copy()
            values[self.odd] = of(self.rare)[self.rare.row]
        return values

    def statistic(self, energy: Array) -> Array:
        statistic = self.usual.detector[self.usual.row[self.case]].statistic(energy)
        if self.rare:
            statistic[self.odd] = self.rare.detector[self.rare.row].statistic(energy[self.odd])
        return statistic


class Combiner:
    """Designs a detector once for each distinct set of reports, since most slots repeat the last."""

    def __init__(self, parameters: DetectorParameters) -> None:
        self.parameters = parameters
        self._designs: dict[bytes, _Design] = {}

    def decide(self, reports: Aligned) -> Decisions:
        parameters = self.parameters
        if not parameters.names:  # a live center may start without any
            return Decisions.unknown(reports, parameters)
        assigned = self._assign(reports)
        energy = reports.energy if (parameters.floor == 1).all() else reports.energy / parameters.floor
        statistic = assigned.statistic(energy)
        threshold = assigned.spread(lambda made: made.threshold)
        occupied = (statistic > threshold).view(np.int8)
        heard = assigned.spread(lambda made: made.heard)
        if assigned.rare or not assigned.usual.heard.all():
            statistic[heard == 0], occupied[heard == 0] = np.nan, UNKNOWN
        columns = statistic, threshold, occupied, heard
        band = (
            self._band_decision(reports, energy) if parameters.coverage else BandDecision(*(c[:, 0] for c in columns))
        )
        return Decisions(
            *columns,
            assigned.spread(lambda made: made.rates[0]),
            assigned.spread(lambda made: made.rates[1]),
            assigned.usual.dof[assigned.case],
            reports,
            parameters,
            band,
            cache(lambda: [assigned.spread(lambda made, k=k: made.scale[k]) for k in range(3)]),  # type: ignore[misc]
        )

    def band_miss(self, reports: Aligned) -> Array:
        """By slot, the model's probability that the band as a whole reads idle while the signal is on."""
        combiner = self._strict if self.parameters.coverage else self
        return combiner._assign(reports).spread(lambda made: made.rates[1]).prod(1)

    def prepare(self, quality: Array) -> None:
        """Designs ahead, for reports that are likely to come."""
        if 0 < quality.shape[2] == len(self.parameters.names):
            for combiner in [self, self._strict] if self.parameters.coverage else [self]:
                _ = combiner._designed(combiner._cases(quality)).rates

    @cached_property
    def _strict(self) -> "Combiner":
        """Holds the false-alarm rate for all channels together, by Šidák's correction."""
        sensing, coverage = self.parameters.sensing, self.parameters.coverage
        channels = max(np.count_nonzero(coverage.share.any(1)), 1) if coverage else 1
        each = max(-math.expm1(math.log1p(-(sensing.false_alarm or 0.5)) / channels), 2e-15)
        return Combiner(replace(self.parameters, sensing=replace(sensing, false_alarm=each)))

    def _band_decision(self, reports: Aligned, energy: Array) -> BandDecision:
        """The statistic is the highest of any channel against its strict threshold."""
        assigned = self._strict._assign(reports)
        highest = np.fmax.reduce(assigned.statistic(energy) / assigned.spread(lambda made: made.threshold), axis=1)
        known = np.isfinite(highest)
        nodes = np.count_nonzero(reports.samples * self.parameters.trusted, axis=1) * known
        occupied = np.where(known, highest > 1, UNKNOWN).astype(np.int8)
        return BandDecision(highest, np.where(known, 1.0, np.nan), occupied, nodes)

    def _assign(self, reports: Aligned) -> _Assignment:
        cases, case = _distinct(self._cases(reports.quality))
        assigned = _Assignment(reports.energy.shape[:2], self._designed(cases), case)
        if reports.holes is None:
            return assigned
        slots, channels = odd = np.nonzero(reports.holes.any(2))
        usual = self.parameters.evidence(*np.hsplit(cases, 2))[np.broadcast_to(case, len(reports))[slots], channels]
        rare = _Design(replace(usual, dof=usual.dof * ~reports.holes[odd]), self.parameters.sensing)
        return replace(assigned, odd=odd, rare=rare)

    def _cases(self, quality: Array) -> Array:
        return np.hstack([quality[0] * self.parameters.trusted, quality[2]])

    def _designed(self, cases: Array) -> _Design:
        if known := self._designs.get(label := cases.tobytes()):
            return known
        made = _Design(self.parameters.evidence(*np.hsplit(cases, 2)), self.parameters.sensing)
        if len(self._designs) * made.dof[0].size > _CACHED_VALUES:
            self._designs.clear()
        if len(cases) <= _CACHED_CASES:
            self._designs[label] = made
        return made


def _distinct(rows: Array) -> tuple[Array, Array | int]:
    """The distinct rows, and which of them each row is."""
    changed = np.concatenate([[True], (rows[1:] != rows[:-1]).any(1)])
    rows = np.ascontiguousarray(rows[changed])
    if len(rows) == 1:
        return rows, 0
    _, first, inverse = np.unique(rows.view(f"V{rows[0].nbytes}")[:, 0], return_index=True, return_inverse=True)
    return rows[first], inverse[np.cumsum(changed) - 1]

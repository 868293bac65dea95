"""Decides aligned slots, each with the detector that suits the reports it has."""

from dataclasses import dataclass

import numpy as np

from cssense.arrays import Array
from cssense.fusion.link import Aligned
from cssense.theory.detector import Detector, design, log_rates
from cssense.theory.model import Evidence, Sensing
from cssense.theory.spread import WHITE, Spread

UNKNOWN = -1


@dataclass(frozen=True, eq=False)
class Outlook:
    """All that the detector takes as known, with an entry for each of `names`.

    Attributes:
        floor: the energy that the node reports in noise, which is 1 unless it has drifted.
        trusted: False for a node whose reports are left out.
    """

    sensing: Sensing
    names: tuple[str, ...]
    spreads: tuple[Spread, ...]
    snr: Array
    floor: Array
    trusted: Array

    def evidence(self, samples: Array, link_snr: Array) -> Evidence:
        shape = np.array(samples)
        for node, spread in enumerate(self.spreads):
            if spread != WHITE:
                shape[:, node] *= spread.efficiency(samples[:, node], self.sensing.false_alarm)
        return Evidence(np.broadcast_to(self.snr, shape.shape), shape, link_snr * self.floor**2)


@dataclass(frozen=True, eq=False)
class Decisions:
    """The outcome of consecutive slots from `slot` on.

    Attributes:
        occupied: 1, 0, or -1 where there was no usable report.
        nodes: the number of reports used.
        false_alarm, miss: what the model predicts for each slot's detector.
    """

    statistic: Array
    threshold: Array
    occupied: Array
    nodes: Array
    false_alarm: Array
    miss: Array
    reports: Aligned
    outlook: Outlook

    def __len__(self) -> int:
        return len(self.occupied)

    @property
    def slot(self) -> int:
        return self.reports.slot

    @property
    def slots(self) -> Array:
        return np.arange(self.slot, self.slot + len(self))


class Fuser:
    """Designs a detector once for each distinct set of reports, since most slots repeat the last."""

    def __init__(self, outlook: Outlook) -> None:
        self.outlook = outlook
        self._known: dict[bytes, tuple[Detector, Array, Array]] = {}

    def decide(self, reports: Aligned) -> Decisions:
        outlook, count = self.outlook, len(reports)
        cases, case = _distinct(self._cases(reports.quality))
        detector, false_alarm, miss = self._designed(cases)

        def per_slot(values: Array) -> Array:
            return np.broadcast_to(values[case], count)

        heard = np.count_nonzero(cases[:, : len(outlook.names)], axis=1)
        energy = reports.energy if (outlook.floor == 1).all() else reports.energy / outlook.floor
        statistic = detector[case].statistic(energy)
        threshold = per_slot(np.where(heard > 0, detector.threshold, np.nan))
        occupied = (statistic > threshold).view(np.int8)
        if not heard.all():
            deaf = per_slot(heard == 0)
            statistic[deaf], occupied[deaf] = np.nan, UNKNOWN
        rates = per_slot(false_alarm), per_slot(miss)
        return Decisions(statistic, threshold, occupied, per_slot(heard), *rates, reports, outlook)

    def prepare(self, quality: Array) -> None:
        """Designs ahead, for reports that are likely to come."""
        self._designed(self._cases(quality))

    def _cases(self, quality: Array) -> Array:
        return np.hstack([quality[0] * self.outlook.trusted, quality[2]])

    def _designed(self, cases: Array) -> tuple[Detector, Array, Array]:
        if known := self._known.get(label := cases.tobytes()):
            return known
        if not self.outlook.names:  # a live center may start without any
            return Detector(cases, np.zeros(1)), np.zeros(1), np.zeros(1)
        evidence, sensing = self.outlook.evidence(*np.hsplit(cases, 2)), self.outlook.sensing
        detector = design(evidence, sensing)
        false_alarm, miss = np.exp(log_rates(detector, evidence, sensing))
        if len(self._known) * cases.shape[1] > 1 << 16:
            self._known.clear()
        if len(cases) <= 4:
            self._known[label] = detector, false_alarm, miss
        return detector, false_alarm, miss


def _distinct(rows: Array) -> tuple[Array, Array | int]:
    """The distinct rows, and which of them each row is."""
    changed = np.concatenate([[True], (rows[1:] != rows[:-1]).any(1)])
    rows = np.ascontiguousarray(rows[changed])
    if len(rows) == 1:
        return rows, 0
    _, first, inverse = np.unique(rows.view(f"V{rows[0].nbytes}")[:, 0], return_index=True, return_inverse=True)
    return rows[first], inverse[np.cumsum(changed) - 1]

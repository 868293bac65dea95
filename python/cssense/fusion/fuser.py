"""Decides aligned slots, each with the detector that suits the reports it has."""

from dataclasses import dataclass

import numpy as np

from cssense.arrays import Array
from cssense.fusion.window import Aligned
from cssense.theory.detector import Detector, design, log_rates
from cssense.theory.model import Evidence, Sensing
from cssense.theory.spread import WHITE, Spread

UNKNOWN = -1


@dataclass(frozen=True, eq=False)
class Decisions:
    """The outcome of consecutive slots from `slot` on.

    Attributes:
        occupied: 1, 0, or -1 where there was no usable report.
        nodes: the number of reports used.
        false_alarm, miss: what the model predicts for each slot's detector.
        reports: what went in, with a column for each of `names`.
    """

    slot: int
    statistic: Array
    threshold: Array
    occupied: Array
    nodes: Array
    false_alarm: Array
    miss: Array
    names: tuple[str, ...]
    reports: Aligned

    def __len__(self) -> int:
        return len(self.occupied)

    @property
    def slots(self) -> Array:
        return np.arange(self.slot, self.slot + len(self))


def shapes_of(samples: Array, spreads: list[Spread], false_alarm: float | None) -> Array:
    """The independent samples behind reports of `samples`, which has a column per node."""
    shape = samples.copy()
    for node, spread in enumerate(spreads):
        if spread != WHITE:
            shape[:, node] *= spread.efficiency(samples[:, node], false_alarm)
    return shape


class Fuser:
    """Designs a detector once for each distinct set of reports, since most slots repeat the last."""

    def __init__(self, sensing: Sensing) -> None:
        self.sensing = sensing
        self._known: dict[bytes, tuple[Detector, Array, Array]] = {}
        self._spreads: list[Spread] = []

    def decide(self, reports: Aligned, names: tuple[str, ...], snr: Array, spreads: list[Spread]) -> Decisions:
        if spreads != self._spreads or len(self._known) * len(names) > 1 << 16:
            self._known, self._spreads = {}, spreads
        quality = np.hstack([reports.samples, reports.link_snr])
        changed = np.concatenate([[True], (quality[1:] != quality[:-1]).any(1)])
        cases, case = quality[changed], np.cumsum(changed) - 1
        if len(cases) > 1:
            rows = cases.view(f"V{cases.shape[1] * cases.itemsize}")[:, 0]
            _, first, inverse = np.unique(rows, return_index=True, return_inverse=True)
            cases, case = cases[first], inverse[case]
        label = cases.tobytes() + snr.tobytes()
        detector, false_alarm, miss = self._known.get(label) or self._design(cases, snr)
        if len(cases) <= 4:
            self._known[label] = detector, false_alarm, miss

        nodes = np.count_nonzero(reports.samples, axis=1)
        statistic = detector[case if len(cases) > 1 else 0].statistic(reports.energy)
        blank = np.where(nodes > 0, 0.0, np.nan)
        return Decisions(
            reports.slot,
            statistic + blank,
            detector.threshold[case] + blank,
            np.where(nodes > 0, statistic > detector.threshold[case], UNKNOWN).astype(np.int8),
            nodes,
            false_alarm[case],
            miss[case],
            names,
            reports,
        )

    def _design(self, cases: Array, snr: Array) -> tuple[Detector, Array, Array]:
        samples, link_snr = np.hsplit(cases, 2)
        shape = shapes_of(samples, self._spreads, self.sensing.false_alarm)
        evidence = Evidence(np.broadcast_to(snr, shape.shape), shape, link_snr)
        detector = design(evidence, self.sensing)
        false_alarm, miss = log_rates(detector, evidence, self.sensing)
        return detector, np.exp(false_alarm), np.exp(miss)

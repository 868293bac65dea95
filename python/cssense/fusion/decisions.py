"""What combining takes as known, and what it gives."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cssense.arrays import Array, ratio
from cssense.fusion.coverage import Coverage
from cssense.fusion.link import Aligned
from cssense.theory.dof import EffectiveDof
from cssense.theory.model import VOTING_RULES, Evidence, Sensing

UNKNOWN = -1


@dataclass(frozen=True, eq=False)
class DetectorParameters:
    """All that the detector takes as known of the nodes in `names`.

    Attributes:
        snr: [channel, node], as a power ratio.
        floor: [node], the energy that it reports in noise, which is 1 unless the center corrects it.
        trusted: [node], False where its reports are left out.
        coverage: the channels; None for the whole band.
        fading: [channel, node], the amount of fading about `snr`; None where there is none.
    """

    sensing: Sensing
    names: tuple[str, ...]
    dofs: tuple[EffectiveDof, ...]
    snr: Array
    floor: Array
    trusted: Array
    coverage: Coverage | None = None
    fading: Array | None = None

    def same_as(self, other: "DetectorParameters") -> bool:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return all(np.array_equal(a, b) if np.ndarray in (type(a), type(b)) else a == b for a, b in pairs)

    def evidence(self, samples: Array, link_snr: Array) -> Evidence:
        """From samples[case, node] and link_snr[case, node] to evidence[case, channel, node]."""
        most, target = samples.max(0), self.sensing.false_alarm
        dof = samples * [own.efficiency(count, target) for own, count in zip(self.dofs, most.tolist(), strict=True)]
        for node in np.flatnonzero(((samples != most) & (samples > 0)).any(0)):
            dof[:, node] = samples[:, node] * self.dofs[node].efficiency(samples[:, node], target)
        shares = self.coverage.share if self.coverage else 1.0
        return Evidence.broadcast(self.snr, dof[:, None] * shares, (link_snr * self.floor**2)[:, None], self.fading)


def renamed(before: tuple[str, ...], now: tuple[str, ...]) -> list[int]:
    """The columns that have gone to another node, as those of nodes that have left a live center do."""
    return [column for column, (old, new) in enumerate(zip(before, now, strict=False)) if old != new]


class BandDecision(NamedTuple):
    """Whether the band as a whole is in use, with a value per slot. The fields are those of `Decisions`."""

    statistic: Array
    threshold: Array
    occupied: Array
    nodes: Array


class NewPlan(NamedTuple):
    """Samples, gain and SNR by node, in force from `slot` on."""

    slot: int
    reason: str
    nodes: dict[str, tuple[int, float, float]]


@dataclass(frozen=True, eq=False)
class Decisions:
    """The outcome of consecutive slots from `slot` on. Each array is [slot, channel].

    Attributes:
        occupied: 1, 0, or -1 where there was no usable report.
        nodes: the number of reports used.
        false_alarm, miss: what the model predicts for each detector.
        dof: [..., channel, node], the degrees of freedom of each report.
        scale: gives the three arrays of `score_scale`.
        plans: those that were made since the last decisions.
        alone: with smoothing, what each slot gives by itself.
        probability: with smoothing, that of being occupied; NaN where a slot was decided alone.
    """

    statistic: Array
    threshold: Array
    occupied: Array
    nodes: Array
    false_alarm: Array
    miss: Array
    dof: Array
    reports: Aligned
    parameters: DetectorParameters
    band: BandDecision
    scale: Callable[[], list[Array]]
    plans: tuple[NewPlan, ...] = ()
    alone: "Decisions | None" = None
    probability: Array | None = None

    @classmethod
    def unknown(cls, reports: Aligned, parameters: DetectorParameters) -> "Decisions":
        blank = np.full(reports.energy.shape[:2], np.nan)
        zero = np.zeros(blank.shape, np.int8)
        columns = blank, blank, zero + UNKNOWN, zero
        band = BandDecision(*(column[:, 0] for column in columns))
        return cls(*columns, zero, zero, reports.energy, reports, parameters, band, lambda: [zero + 1.0] * 3)

    def __len__(self) -> int:
        return len(self.occupied)

    @property
    def slot(self) -> int:
        return self.reports.slot

    @property
    def slots(self) -> Array:
        return np.arange(self.slot, self.slot + len(self))

    def score(self, statistic: Array, cells: Any = ...) -> Array:
        """The `statistic` of those cells as a normal score in noise, by Wilson and Hilferty's cube root."""
        deviation, skewness = (_compact(each) if cells is ... else each[cells] for each in self.scale()[:2])
        return (np.cbrt(1 + (statistic - 1) * (skewness / 2 / deviation)) - 1) * (6 / skewness) + skewness / 6

    def statistic_at(self, score: Array) -> Array:
        deviation, skewness = map(_compact, self.scale()[:2])
        root = 1 + (score - skewness / 6) * (skewness / 6)
        return 1 + (root * root * root - 1) * (2 * deviation / skewness)

    def energies(self) -> Array:
        """energy[slot, channel, node] over the floor, and NaN where there is no report."""
        energy = self.reports.energy
        return np.where(energy != 0, energy / self.parameters.floor, np.nan)

    def node_energy(self) -> Array:
        """energy[slot, node]. With channels, it is the mean over those that the node can judge."""
        if coverage := self.parameters.coverage:
            return ratio(self.reports.energy.sum(1), np.count_nonzero(coverage.share, axis=0))
        return self.reports.energy[:, 0]

    @property
    def votes(self) -> bool:
        """Whether the statistic counts votes rather than energy."""
        return self.parameters.sensing.rule in VOTING_RULES


def _compact(values: Array) -> Array:
    """One row, where all are views of the same."""
    return values if values.strides[0] else values[:1]

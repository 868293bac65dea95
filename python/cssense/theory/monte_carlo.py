"""Checks a prediction by drawing reports from their true laws and deciding each."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from cssense.arrays import Array, ratio
from cssense.fields import checked, number, probability
from cssense.theory.detector import design
from cssense.theory.environments import environment_check
from cssense.theory.fading import faded
from cssense.theory.model import Allocation, Evidence, Network, Sensing
from cssense.theory.performance import evidence_of

trials_check = number(1, 10**10, whole=True)
seed_check = number(0, 2**53, whole=True)
_CELLS = 1 << 17


@dataclass(frozen=True)
class Estimate:
    """A measured probability, and its Clopper-Pearson interval. `p in estimate` tests the interval."""

    value: float
    low: float
    high: float

    @classmethod
    def of(cls, count: float, trials: float, confidence: float = 0.95) -> "Estimate":
        tail = (1 - confidence) / 2
        low = special.betaincinv(count, trials - count + 1, tail) if count else 0.0
        high = special.betaincinv(count + 1, trials - count, 1 - tail) if count < trials else 1.0
        return cls(count / max(trials, 1), float(low), float(high))

    def __contains__(self, probability: float) -> bool:
        return self.low <= probability <= self.high


@dataclass(frozen=True)
class Simulated:
    """The error rates that a Monte Carlo run measured."""

    error: Estimate
    false_alarm: Estimate
    miss: Estimate


def monte_carlo(
    network: Network,
    allocation: Allocation,
    sensing: Sensing = Sensing(),
    *,
    trials: int = 100_000,
    seed: int = 0,
    environment: int = 0,
    confidence: float = 0.95,
) -> Simulated:
    """Runs the detector of `sensing` on `trials` slots of reports that follow the exact laws.

    `environment` is as in `average_error`; each slot then has its own fading and its own detector.
    """
    trials, confidence = checked("trials", trials, trials_check), checked("confidence", confidence, probability)
    environment = checked("environment", environment, environment_check) | network.link_fades
    random = np.random.default_rng(checked("seed", seed, seed_check))
    evidence = evidence_of(network, allocation)
    deaf = not evidence.heard.any()
    evidence = evidence if deaf else evidence[evidence.heard]
    detector = design(evidence, sensing)
    outcomes = np.zeros(4, int)
    step = max(_CELLS // len(evidence.snr), 1)
    for done in range(0, trials, step):
        occupied = random.random(min(step, trials - done)) < sensing.prior
        cases = faded(evidence, environment, len(occupied), random)
        if deaf:  # a guess, as `predict` takes it
            decided = random.random(len(occupied)) < (sensing.false_alarm or sensing.prior > 0.5)
        else:
            detector = design(cases, sensing) if environment else detector
            decided = detector.statistic(draw_reports(cases, occupied, sensing, random)) > detector.threshold
        outcomes += np.bincount(2 * occupied + decided, minlength=4)
    idle, alarms, misses, hits = outcomes.tolist()
    counts = (alarms + misses, trials), (alarms, idle + alarms), (misses, misses + hits)
    return Simulated(*(Estimate.of(count, total, confidence) for count, total in counts))


def draw_reports(evidence: Evidence, occupied: Array, sensing: Sensing, random: np.random.Generator) -> Array:
    """Energies in units of the noise, link noise included, with a row for each of `occupied`."""
    snr, shape = evidence.snr * occupied[:, None], evidence.dof
    if evidence.fading is not None:
        fading = np.maximum(evidence.fading, 1e-12)
        snr = snr * random.gamma(1 / fading, fading, snr.shape)
    if sensing.primary == "gaussian":
        energy = random.standard_gamma(shape, snr.shape) * (1 + snr)
    else:
        energy = random.standard_gamma(shape + random.poisson(np.minimum(shape * snr, 1e18)))
    return ratio(energy, shape) + random.standard_normal(snr.shape) * np.sqrt(ratio(1, evidence.link_snr))

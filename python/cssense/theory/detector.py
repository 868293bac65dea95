"""The fusion rules: from the quality of the reports to weights, a threshold and its error rates."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cssense.arrays import Array, ratio
from cssense.theory import voting
from cssense.theory.laws import Law, laws
from cssense.theory.model import VOTING_RULES, Evidence, Sensing, log_error_rate
from cssense.theory.roots import increasing_root

_LEAST_SKEWNESS = 0.01  # with less, a cube root would lose digits
_FAINTEST = 1e-9  # stands in for zero SNR, so that a network of deaf nodes still has weights


@dataclass(frozen=True, eq=False)
class Detector:
    """Says "occupied" where the statistic exceeds `threshold`. Leading axes are cases.

    The statistic is a weighted mean of the energies, which is 1 on average in noise. With
    `cutoffs` it is instead the number of nodes whose energy exceeds their cutoff.
    """

    weights: Array
    threshold: Array
    cutoffs: Array | None = None

    def statistic(self, energy: Array) -> Array:
        votes = energy if self.cutoffs is None else energy > self.cutoffs
        return np.einsum("...n,...n->...", votes, self.weights)

    def __getitem__(self, index: Any) -> "Detector":
        cutoffs = None if self.cutoffs is None else self.cutoffs[index]
        return Detector(self.weights[index], self.threshold[index], cutoffs)


def design(evidence: Evidence, sensing: Sensing) -> Detector:
    """The detector for each case. Where no node is heard, its weights are all zero."""
    heard, filled = evidence.heard, _filled(evidence)
    if sensing.rule in VOTING_RULES:
        cutoffs, needed = voting.design(filled, sensing)
        return Detector(heard.astype(float), needed - 0.5, cutoffs)
    if sensing.rule == "equal":  # adds up what arrives
        weights = np.where(np.isinf(filled.link_snr), 1.0, np.sqrt(filled.link_snr))
    else:
        weights = likelihood_slopes(filled, sensing)
    weights = weights * filled.heard
    weights /= weights.sum(-1, keepdims=True)
    idle, occupied = laws(filled, weights, sensing)
    if sensing.false_alarm is None:
        return Detector(weights * heard, _least_error_threshold(idle, occupied, sensing.prior))
    return Detector(weights * heard, idle.exceeded(sensing.false_alarm))


def log_rates(detector: Detector, evidence: Evidence, sensing: Sensing) -> tuple[Array, Array]:
    """Logarithms of the false-alarm and miss probabilities, if reports follow `sensing.model`."""
    filled, deaf = _filled(evidence), ~evidence.heard.any(-1)
    if detector.cutoffs is not None:
        false_alarm, miss = voting.log_rates(filled, detector.cutoffs, detector.threshold + 0.5, sensing)
    else:
        idle, occupied = laws(filled, detector.weights + deaf[..., None], sensing)
        below, above = Law.pair(idle, occupied).log_tails(detector.threshold)
        false_alarm, miss = above[0], below[1]
    # With no report the best that can be done is to guess.
    guess = sensing.false_alarm or (1 - 1e-16 if sensing.prior > 0.5 else 1e-300)
    return np.where(deaf, np.log(guess), false_alarm), np.where(deaf, np.log1p(-guess), miss)


def score_scale(detector: Detector, evidence: Evidence, sensing: Sensing) -> Array:
    """The idle statistic's deviation and skewness, and the σ that it rises by per unit of all SNRs' norm."""
    filled = _filled(evidence)
    idle = laws(filled, detector.weights + ~evidence.heard.any(-1, keepdims=True), sensing)[0]
    rise = (detector.weights * filled.snr).sum(-1) / np.sqrt((filled.snr**2).sum(-1))
    return np.array(
        [idle.deviation, np.maximum(idle.skewness, _LEAST_SKEWNESS), np.maximum(rise, 1e-3) / idle.deviation]
    )


def log_error(evidence: Evidence, sensing: Sensing) -> Array:
    """Logarithm of the error probability, which stays finite where the error itself underflows."""
    return log_error_rate(*log_rates(design(evidence, sensing), evidence, sensing), sensing.prior)


def _filled(evidence: Evidence) -> Evidence:
    """Puts a dummy node into the cases that have none, so that every law is proper."""
    deaf = ~evidence.heard.any(-1, keepdims=True)
    return Evidence(
        np.maximum(evidence.snr, _FAINTEST),
        np.where(deaf, 100.0, evidence.dof * evidence.heard),
        np.where(deaf, np.inf, evidence.link_snr),
        evidence.fading,
    )


def likelihood_slopes(evidence: Evidence, sensing: Sensing) -> Array:
    """The slope of each node's log-likelihood ratio in its energy, where the hypotheses meet.

    They meet where tilting the idle law up by half the slope and the occupied law down by as much
    gives equal means. The Gaussian model's ratio is linear, with slope γ / variance.
    """
    snr, shape = evidence.snr, evidence.dof
    link = ratio(shape, evidence.link_snr)
    if evidence.fading is not None:  # only its fades are at stake, so the tilt lowers the SNR that counts
        snr = 2 * snr / (1 + np.sqrt(1 + 2 * evidence.fading * snr**2 * shape / (1 + link)))
    if sensing.model == "gaussian":
        return snr * shape / (1 + link)

    def mismatch(reach: Array) -> tuple[Array, Array]:
        up = 1 / (1 - reach)
        if sensing.primary == "gaussian":
            down = 1 / (1 + reach * (1 + snr))
            drop, drop_slope = (1 + snr) ** 2 * reach * down, ((1 + snr) * down) ** 2
        else:
            down = 1 / (1 + reach)
            drop, drop_slope = reach * down * (1 + snr * (1 + down)), down**2 * (1 + 2 * snr * down)
        return (reach * (up + 2 * link) + drop) / snr - 1, (up**2 + 2 * link + drop_slope) / snr

    return 2 * shape * increasing_root(mismatch, snr / (2 + 2 * snr + 2 * link), pole=1.0)


def _least_error_threshold(idle: Law, occupied: Law, prior: float) -> Array:
    """Where the two densities, each times its prior, cross."""
    log_odds = np.log(prior / (1 - prior))
    both = Law.pair(idle, occupied)

    def mismatch(point: Array) -> tuple[Array, Array]:
        tilts = both.tilt(point)
        densities = both.log_density(tilts)
        slope = np.maximum(tilts[0] - tilts[1], 1e-12 / idle.deviation)
        excess = densities[1] - densities[0] + log_odds
        unit = np.maximum(slope * (idle.deviation + 1e-3 * (occupied.mean - idle.mean)), 1e-2)
        return excess / unit, slope / unit

    share = idle.deviation / (idle.deviation + occupied.deviation)
    start = idle.mean + share * (occupied.mean - idle.mean)
    limits = np.maximum(idle.mean - 9 * idle.deviation, idle.lowest), occupied.mean + 20 * occupied.deviation
    return increasing_root(mismatch, start, limits=limits, tolerance=1e-3)

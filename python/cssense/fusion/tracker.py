"""Learns each node's SNR and the band's occupancy from the reports alone.

Each SNR has a probability on a grid. Reports are scored as a mixture of idle and occupied slots,
never by the decisions, so a node's false alarms teach nothing. An epoch that a small error in the
noise floors explains as well as a signal does teaches nothing either, so an idle band erases nothing.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from cssense.arrays import Array, from_db, ratio
from cssense.theory.laws import occupied_variance, report_variance
from cssense.theory.model import Evidence, Sensing

ASSUMED_SNR_DB = -10.0
FLOOR_DOUBT = 0.02
"""The deviation of a noise floor's error that is never taken for a signal."""

_STEP_DB = 0.75
_GRID_DB = ASSUMED_SNR_DB + _STEP_DB * np.arange(-32, 74)
_GRID = from_db(_GRID_DB)
_OCCUPANCIES = np.array([0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 1.0])
_CONVINCING = 5.0  # nepers of evidence for a signal
_PRIOR_MEMORY = 5000  # slots


def _bell(centre: Array | float, deviation: float) -> Array:
    bell = np.exp(-0.5 * ((_GRID_DB - np.asarray(centre)[..., None]) / deviation) ** 2) + 1e-12
    return bell / bell.sum(-1, keepdims=True)


_UNKNOWN = 0.9 * _bell(ASSUMED_SNR_DB, 7) + 0.1 * _bell(ASSUMED_SNR_DB, 25)
# From one epoch to the next an SNR mostly stays, sometimes drifts, and now and then jumps.
_MOVES = 0.93 * _bell(_GRID_DB, 0.3) + 0.05 * _bell(_GRID_DB, 2) + 0.015 * _bell(_GRID_DB, 7) + 0.005 * _UNKNOWN


@dataclass(frozen=True, eq=False)
class Lesson:
    """What an epoch showed: whether the band went on and off, and each slot's probability of being idle."""

    lively: bool
    idle: Array


class Tracker:
    def __init__(self, sensing: Sensing) -> None:
        self.sensing, self.prior = sensing, sensing.prior
        self.has_learned = False
        self._belief = np.zeros((0, len(_GRID)))
        self._backlog: tuple[Array, Array] | None = None
        self._prior_weight = _PRIOR_MEMORY / 10

    def __len__(self) -> int:
        return len(self._belief)

    def add_node(self, snr_db: float | None) -> None:
        start = _UNKNOWN if snr_db is None else _bell(np.clip(snr_db, *_GRID_DB[[0, -1]]), 1.0)
        self._belief, self._backlog = np.vstack([self._belief, start]), None

    def forget(self, nodes: Array) -> None:
        self._belief[nodes] = _UNKNOWN

    def quantile_db(self, level: float) -> Array:
        below = np.cumsum(self._belief, 1)
        cell = (below < level).sum(1, keepdims=True)
        over = (np.take_along_axis(below, cell, 1) - level) / np.take_along_axis(self._belief, cell, 1)
        return (_GRID_DB[cell] + _STEP_DB * (0.5 - over))[:, 0]

    def learn(self, energy: Array, evidence: Evidence) -> Lesson:
        """Takes an epoch: a row per slot and a column per node."""
        heard = evidence.heard
        ratios, expected = self._likelihood_ratios(energy, evidence), self._belief @ _MOVES
        scores = np.array([np.log(1 - share + share * ratios).sum(0) for share in _OCCUPANCIES])
        precision = ratio(1, report_variance(evidence))
        excess = np.clip((energy - 1) * precision, -6 * np.sqrt(precision), 6 * np.sqrt(precision))
        offsets = np.array([excess.sum(0), precision.sum(0)])

        support, share, belief = self._weigh(expected, scores, offsets)
        occupancy = share * special.expit(support + 3)
        if support > _CONVINCING:
            occupied, belief, occupancy = self._label(ratios, expected, belief, share)
        else:  # weak probes need several epochs to show a signal that the leading node has lost
            if self._backlog:
                scores, offsets = scores + 0.8 * self._backlog[0], offsets + 0.8 * self._backlog[1]
            self._backlog = scores, offsets
            support, _, belief = self._weigh(expected, scores, offsets)
            occupied = special.expit(special.logit(min(occupancy, 0.999)) + _mean_ratios(ratios, belief).sum(1))
        if support > _CONVINCING:
            self._belief = np.where(heard.any(0)[:, None], belief, self._belief)
            self._backlog, self.has_learned = None, True

        slots = np.count_nonzero(heard.any(1))
        self._prior_weight = min(self._prior_weight + slots, _PRIOR_MEMORY)
        self.prior += (occupancy - self.prior) * slots / self._prior_weight
        return Lesson(support > _CONVINCING and occupancy < 0.98, 1 - occupied)

    def _likelihood_ratios(self, energy: Array, evidence: Evidence) -> Array:
        """Occupied against idle, for each slot, node and SNR on the grid."""
        ratios = np.ones((*energy.shape, len(_GRID)))
        for node in np.flatnonzero(evidence.heard.any(0)):
            rows = evidence.heard[:, node]
            reports, own = np.minimum(energy[rows, node, None], 1 + _GRID[-1]), evidence[rows, node, None]
            if (own.shape == own.shape[0]).all() and (own.link_snr == own.link_snr[0]).all():
                own = own[:1]
            # A real signal varies from slot to slot, and lies between the points of the grid.
            wobble = (0.08 * _GRID) ** 2
            variance = report_variance(own, occupied_variance(_GRID, self.sensing)) + wobble
            skewed = bool(np.isinf(own.link_snr).all())
            ratios[rows, node] = _density(reports, 1 + _GRID, variance, skewed) / _density(
                reports, np.ones(1), report_variance(own), skewed
            )
        return ratios

    def _weigh(self, expected: Array, scores: Array, offsets: Array) -> tuple[float, float, Array]:
        """The evidence for a signal against mere errors of the floors, its occupancy, and the SNRs then."""
        joint = scores + np.log(expected)
        by_node = special.logsumexp(joint, axis=2)
        nearness = np.exp(-0.5 * ((_OCCUPANCIES - self.prior) / 0.2) ** 2) + 0.02
        by_share = by_node.sum(1) + np.log(nearness / nearness.sum())
        excess, precision = offsets
        by_floor = excess**2 / (precision + FLOOR_DOUBT**-2) - np.log1p(precision * FLOOR_DOUBT**2)
        shares = special.softmax(by_share)
        belief = np.tensordot(shares, np.exp(joint - by_node[..., None]), 1)
        return float(special.logsumexp(by_share) - np.maximum(by_floor, 0).sum() / 2), shares @ _OCCUPANCIES, belief

    def _label(self, ratios: Array, expected: Array, belief: Array, share: float) -> tuple[Array, Array, float]:
        """Lets the other nodes tell each node which slots were occupied."""
        for _ in range(2):
            told = np.clip(_mean_ratios(ratios, belief), -12, 12)
            log_odds = special.logit(min(share, 0.999)) + told.sum(1)
            others = np.clip(special.expit(log_odds[:, None] - told), 1e-3, 1 - 1e-3)[..., None]
            belief = special.softmax(np.log(expected) + np.log(1 - others + others * ratios).sum(0), axis=1)
            occupied = special.expit(log_odds)
            share = max(float(occupied.mean()), 1e-3)
        return occupied, belief, share


def _mean_ratios(ratios: Array, belief: Array) -> Array:
    return np.log(np.einsum("tng,ng->tn", ratios, belief))


def _density(energy: Array, mean: Array, variance: Array, skewed: bool) -> Array:
    """Student's t with 15 degrees of freedom, so that one wild report proves little.

    An energy without link noise is gamma-like, and its cube root is nearly symmetric.
    """
    if skewed:
        relative = variance / (9 * mean**2)
        energy, variance = np.cbrt(energy), np.cbrt(mean) ** 2 * relative
        mean = np.cbrt(mean) * (1 - relative)
    base = 1 + (np.maximum(energy, -1e4) - mean) ** 2 / (13.4 * variance)
    return 1 / (np.square(np.square(np.square(np.minimum(base, 1e12)))) * np.sqrt(variance))

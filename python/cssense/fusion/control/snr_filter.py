"""A grid-based Bayes filter: learns each node's SNR and the band's occupancy from the reports alone.

Each SNR, or its mean where it fades, has a probability on a grid. Reports are scored as a mixture of idle and
occupied slots, never by the decisions, so a node's false alarms teach nothing. An epoch that a small error in the
noise floors explains as well as a signal does teaches nothing either, so an idle band erases nothing.

Products use einsum. At these sizes `@` wakes the threads of BLAS, which then spin for far longer than they worked.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from cssense.arrays import Array, from_db
from cssense.fusion.control.fading_fit import GRID, GRID_DB, STEP_DB, FadingFit
from cssense.theory.laws import occupied_variance, report_variance
from cssense.theory.model import Evidence, Sensing

ASSUMED_SNR_DB = -10.0
FLOOR_DEVIATION = 0.02
"""The deviation of a noise floor's error that is never taken for a signal."""

_OCCUPANCIES = np.array([0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 1.0])
_BLOCK_LENGTHS = 1, 5  # slots that are taken to be all idle or all occupied; weak nodes show only bursts
_SHARES = np.tile(_OCCUPANCIES, len(_BLOCK_LENGTHS))
_CONVINCING = 4.0  # nepers of evidence for a signal
_BEYOND_DOUBT = 20.0
_FORGETTING = 0.85  # the weight of the unconvincing epoch before
_MOST_UNSEEN_EPOCHS = 8  # unconvincing ones that add up
_MOST_NODES = 32  # that one review learns about
_LEADERS = 4  # those of them that are always the best
_PRIOR_MEMORY = 5000  # slots
_POOLED_SLOTS = 4  # the weight of the whole epoch in the occupancy under one plan
_FLUCTUATION = 0.08  # relative: a real signal varies from slot to slot, and lies between the points of the grid
_MOST_LOG_RATIO = 12  # nepers that one node may add to a slot, so that none can overrule all the others
_IMPULSES = 0.0025  # a hundredth of the reports, spread evenly over 43 dB, on the scale of `_density`
_STUDENT_SCALE = 13.4  # 15 degrees of freedom × 0.89, which gives Student's t about a normal law's variance


def _bell(centre: Array | float, deviation: float) -> Array:
    bell = np.exp(-0.5 * ((GRID_DB - np.asarray(centre)[..., None]) / deviation) ** 2) + 1e-12
    return bell / bell.sum(-1, keepdims=True)


_UNKNOWN = 0.9 * _bell(ASSUMED_SNR_DB, 7) + 0.1 * _bell(ASSUMED_SNR_DB, 25)
_FLOOR_ERRORS = np.log(GRID) - 0.5 * (GRID / FLOOR_DEVIATION) ** 2
_FLOOR_ERRORS -= special.logsumexp(_FLOOR_ERRORS) + np.log(2)
_FLOOR_ERRORS[0] = np.log(0.5)  # a floor that is too high explains nothing either
# From one epoch to the next an SNR mostly stays, sometimes drifts, and now and then jumps.
_MOVES = 0.93 * _bell(GRID_DB, 0.3) + 0.05 * _bell(GRID_DB, 2) + 0.015 * _bell(GRID_DB, 7) + 0.005 * _UNKNOWN


@dataclass(frozen=True, eq=False)
class Posterior:
    """What an epoch showed: whether the band went on and off, and each slot's probability of being idle."""

    intermittent: bool
    idle: Array


class SnrFilter:
    def __init__(self, sensing: Sensing) -> None:
        self.sensing, self.prior = sensing, sensing.prior
        self.has_learned, self.fading = False, FadingFit()
        self._belief = np.zeros((0, len(GRID)))
        self._backlog: tuple[Array, Array] | None = None
        self._prior_weight = _PRIOR_MEMORY / 10
        self._unseen = self._turns = 0
        self._group, self._last_turn = np.zeros((2, 0), int)

    def __len__(self) -> int:
        return len(self._belief)

    def add_node(self, snr_db: float | None) -> None:
        start = _UNKNOWN if snr_db is None else _bell(np.clip(snr_db, *GRID_DB[[0, -1]]), 1.0)
        self._belief, self._backlog = np.vstack([self._belief, start]), None
        self.fading.add_node()

    def forget(self, node: int) -> None:
        self._belief[node] = _UNKNOWN
        self.fading.forget(node)

    def quantile_db(self, level: float) -> Array:
        below = np.cumsum(self._belief, 1)
        cell = (below < level).sum(1, keepdims=True)
        over = (np.take_along_axis(below, cell, 1) - level) / np.take_along_axis(self._belief, cell, 1)
        return (GRID_DB[cell] + STEP_DB * (0.5 - over))[:, 0]

    def learn(self, energy: Array, evidence: Evidence) -> Posterior:
        """Takes an epoch: energy[slot, node]. In a large network, the nodes take turns beside the best few."""
        heard = np.flatnonzero(evidence.heard.any(0))
        if len(self) <= _MOST_NODES:
            return self._learn(energy, evidence, np.arange(len(self)))
        if self._backlog is None or not self._unseen % _MOST_UNSEEN_EPOCHS or not np.isin(self._group, heard).any():
            self._backlog, self._turns = None, self._turns + 1
            self._last_turn = np.pad(self._last_turn, (0, len(self) - len(self._last_turn)))
            self._last_turn[heard[np.argsort(-self.quantile_db(0.25)[heard])[:_LEADERS]]] = -1
            self._group = heard[np.argsort(self._last_turn[heard], kind="stable")[:_MOST_NODES]]
            self._last_turn[self._group] = self._turns
        group, beliefs = self._group, self._belief
        self._belief = beliefs[group]
        try:
            return self._learn(energy[:, group], evidence[:, group], group)
        finally:
            beliefs[group], self._belief = self._belief, beliefs

    def _learn(self, energy: Array, evidence: Evidence, nodes: Array) -> Posterior:
        heard = evidence.heard
        steady, expected = self._likelihood_ratios(energy, evidence), _moved(self._belief, 1)
        ratios = self.fading.faded(steady, nodes)
        support, share = self._as_expected(ratios, expected)
        belief = expected
        if support < _BEYOND_DOUBT:
            blocks = [_in_blocks(ratios, length) for length in _BLOCK_LENGTHS]
            scores = np.concatenate([_mixed(each, _OCCUPANCIES) for each in blocks])
            support, share, belief, _ = self._weigh(expected, blocks, scores, 0.0)
        occupancy = share * special.expit(support + 3)
        if is_plain := support > _CONVINCING:
            occupied, others, belief, occupancy = _label(ratios, evidence.dof, expected, belief, share)
            excess, variance = np.minimum(energy - 1, GRID[-1]), report_variance(evidence)
            self.fading.learn(nodes, steady, others / (1 - others), occupied, excess, variance)
        else:  # weak probes need several epochs to show a signal that the leading node has lost
            earlier, cross_support = (_FORGETTING * each for each in self._backlog) if self._backlog else (0.0, 0.0)
            self._unseen = min(self._unseen + 1, _MOST_UNSEEN_EPOCHS) if self._backlog else 1
            expected = _moved(self._belief, self._unseen)
            support, _, belief, joint_support = self._weigh(expected, blocks, scores + earlier, cross_support)
            self._backlog = scores + earlier, joint_support
            occupied = special.expit(special.logit(min(occupancy, 0.999)) + _mean_ratios(ratios, belief).sum(1))
        if support > _CONVINCING:
            self._belief = np.where(heard.any(0)[:, None], belief, self._belief)
            self._backlog, self.has_learned = None, True
        self.fading.note(nodes, from_db(self.quantile_db(0.5)) if is_plain else None)

        slots = np.count_nonzero(heard.any(1))
        self._prior_weight = min(self._prior_weight + slots, _PRIOR_MEMORY)
        self.prior += (occupancy - self.prior) * slots / self._prior_weight
        return Posterior(support > _CONVINCING and occupancy < 0.98, 1 - occupied)

    def _likelihood_ratios(self, energy: Array, evidence: Evidence) -> Array:
        """Occupied against idle, for each slot, node and SNR on the grid."""
        ratios = np.ones((*energy.shape, len(GRID)))
        for node in np.flatnonzero(evidence.heard.any(0)):
            rows = evidence.heard[:, node]
            reports, own = np.minimum(energy[rows, node, None], 1 + GRID[-1]), evidence[rows, node, None]
            if (own.dof == own.dof[0]).all() and (own.link_snr == own.link_snr[0]).all():
                own = own[:1]
            variance = report_variance(own, occupied_variance(GRID, self.sensing)) + (_FLUCTUATION * GRID) ** 2
            skewed = bool(np.isinf(own.link_snr).all())
            idle = _density(reports, np.ones(1), report_variance(own), skewed)
            ratios[rows, node] = _density(reports, 1 + GRID, variance, skewed) / idle
        return ratios

    def _as_expected(self, ratios: Array, expected: Array) -> tuple[float, float]:
        """The evidence and the occupancy, if the SNRs are as they were. Mostly that spares the work of `_weigh`."""
        shares, log_ratios = _OCCUPANCIES[:-1, None], _mean_ratios(ratios, expected)
        log_ratios = np.minimum(log_ratios, _MOST_LOG_RATIO).sum(1)
        by_share = np.logaddexp(np.log1p(-shares), np.log(shares) + log_ratios).sum(1)
        by_floors = special.logsumexp(np.log(ratios).sum(0) + _FLOOR_ERRORS, axis=1).sum()
        is_intermittent = self.has_learned and by_share.argmax() < len(shares) - 1
        return float(by_share.max() - max(by_floors, 0)) * is_intermittent, float(shares[by_share.argmax(), 0])

    def _weigh(
        self, expected: Array, blocks: list[Array], scores: Array, cross_support: Any
    ) -> tuple[float, float, Array, Array]:
        """The evidence for a signal against mere errors of the floors, its occupancy, and the SNRs then.

        `scores` treats each node as if it had a band of its own. What is gained by their hearing
        the same one is added to `cross_support`, and returned last.
        """
        joint = scores + np.log(expected)
        by_node = special.logsumexp(joint, axis=2)
        beliefs, shares = np.exp(joint - by_node[..., None]), np.minimum(_OCCUPANCIES, 1 - 1e-9)[:, None]
        gains = []
        for ratios, believed in zip(blocks, np.split(beliefs, len(blocks)), strict=True):
            log_ratios = np.log(np.einsum("sng,tng->nst", believed, ratios))  # node, share, block
            idle, occupied = np.log1p(-shares), np.log(shares)
            together = np.logaddexp(idle, occupied + log_ratios.sum(0))
            apart = np.logaddexp(idle, occupied + log_ratios).sum(0)
            gains.append((together - apart).sum(1))
        joint_support = cross_support + np.concatenate(gains)
        nearness = np.exp(-0.5 * ((_SHARES - self.prior) / 0.2) ** 2) + 0.1
        by_share = by_node.sum(1) + joint_support + np.log(nearness / nearness.sum())
        by_floors = special.logsumexp(scores[len(_OCCUPANCIES) - 1] + _FLOOR_ERRORS, axis=1).sum()
        weights = special.softmax(by_share)
        support = float(special.logsumexp(by_share) - max(by_floors, 0))
        return support, weights @ _SHARES, np.einsum("s,sng->ng", weights, beliefs), joint_support


def _label(
    ratios: Array, dof: Array, expected: Array, belief: Array, share: float
) -> tuple[Array, Array, Array, float]:
    """Each slot's probability of a signal, the same by the other nodes alone, the SNRs, and the occupancy.

    Signals come in bursts, so each plan of the epoch has an occupancy of its own. Otherwise a node that led
    through a pause would seem to be blocked.
    """
    plan = np.unique(dof, axis=0, return_inverse=True)[1].ravel()
    prior_odds = special.logit(min(share, 0.999))
    for _ in range(2):
        log_ratios = np.clip(_mean_ratios(ratios, belief), -_MOST_LOG_RATIO, _MOST_LOG_RATIO)
        occupied = special.expit(prior_odds + log_ratios.sum(1))
        share = float(occupied.mean())
        by_plan = (np.bincount(plan, occupied) + _POOLED_SLOTS * share) / (np.bincount(plan) + _POOLED_SLOTS)
        prior_odds = special.logit(np.clip(by_plan, 1e-3, 0.999))[plan]
        log_odds = prior_odds + log_ratios.sum(1)
        others = np.clip(special.expit(log_odds[:, None] - log_ratios), 1e-3, 1 - 1e-3)
        belief = special.softmax(np.log(expected) + _mixed(ratios, [others[..., None]])[0], axis=1)
    return occupied, others, belief, max(share, 1e-3)


def _moved(belief: Array, epochs: int) -> Array:
    for _ in range(epochs):
        belief = np.einsum("ng,gh->nh", belief, _MOVES)
    return belief


def _mixed(ratios: Array, shares: Any) -> Array:
    """Σ log(1 - share + share × ratio) over the slots, for each of `shares`. Scaled, it fits the faster float32."""
    top = np.maximum(ratios.max(2, keepdims=True), 1)
    idle, occupied = (np.maximum(each / top, 1e-30).astype(np.float32) for each in (1, ratios))
    sums = []
    for share in map(np.float32, shares):
        mixture = occupied * share
        mixture += idle * (1 - share)
        sums.append(np.log(mixture, out=mixture).sum(0))
    return np.array(sums, float) + np.log(top).sum(0)


def _in_blocks(ratios: Array, length: int) -> Array:
    if length == 1:
        return ratios
    return np.exp(np.clip(np.add.reduceat(np.log(ratios), np.arange(0, len(ratios), length)), -500, 500))


def _mean_ratios(ratios: Array, belief: Array) -> Array:
    return np.log(np.einsum("tng,ng->tn", ratios, belief))


def _density(energy: Array, mean: Array, variance: Array, skewed: bool) -> Array:
    """Student's t with 15 degrees of freedom, and impulses above it, so that one wild report proves little.

    An energy without link noise is gamma-like, and its cube root is nearly symmetric.
    """
    if skewed:
        relative = variance / (9 * mean**2)
        energy, variance = np.cbrt(energy), np.cbrt(mean) ** 2 * relative
        mean = np.cbrt(mean) * (1 - relative)
    base = 1 + (np.maximum(energy, -1e4) - mean) ** 2 / (_STUDENT_SCALE * variance)
    student = 1 / (np.square(np.square(np.square(np.minimum(base, 1e12)))) * np.sqrt(variance))
    return student + (energy > mean) * (_IMPULSES * (3 if skewed else 1) / np.maximum(energy, 1))

"""Each node's SNR in each channel, as its mean excess over the slots that were busy beyond doubt."""

import numpy as np

from cssense.arrays import Array, ratio
from cssense.channels import ChannelPlan
from cssense.fusion.decisions import Decisions

_SURE_FUSED = 1.8  # times as far above the noise as the threshold is, which a false alarm seldom gets
_SURE_ALONE = 2.5  # times that distance at one node, scaled to its own noise: a hidden node's, whose weight is low
_MEMORY_SLOTS = 200  # of those that are busy
_LONG_MEMORY_SLOTS = 2000  # of all
_FLOOR_ERROR = 0.02  # of the noise's variance: a mean product that proves no signal
_CHANCE_SIGMAS = 3.0  # of the mean product, likewise
_FAINT_SHARE = 0.03  # of the slots: with fewer sure ones, they are those that noise has helped
_FEWEST_BUSY_SLOTS = 3  # before the weights are no longer equal
_ENOUGH_SIGMAS = 6.0  # more SNR earns no more weight, since the signal is found anyway
_LEAST_WEIGHT_WEAK = 0.125  # of the best node's, beside a weak signal: a second one may reach other nodes
_LEAST_WEIGHT_STRONG = 0.5  # beside a strong one
_STEP_DB = 1.5  # SNRs are rounded to this, so that most channels share a detector and few reviews need a new one


class Excess:
    """Sums over the slots that are busy beyond doubt: `count` and `total` of the excess, both [node, channel].

    The products of neighbouring slots' excess, counted and summed likewise, show bursts too weak to be sure of.
    """

    def __init__(self) -> None:
        self.plan: ChannelPlan | None = None
        self._sums = np.zeros((4, 0, 0))
        self._last: Array = np.zeros(0)
        self._alone: tuple[Array, Array] = np.zeros(0), np.zeros(0)
        """Degrees of freedom, and the energy that is sure at those."""

    def fit(self, plan: ChannelPlan, nodes: int) -> Array:
        """Both counts and totals, in the shape of that plan and those nodes."""
        if plan is not self.plan:
            self._sums, self.plan = plan.carried(self._sums, self.plan), plan
        if nodes > self._sums.shape[1]:
            self._sums = np.pad(self._sums, ((0, 0), (0, nodes - self._sums.shape[1]), (0, 0)))
        return self._sums

    def add(self, decisions: Decisions) -> None:
        if (coverage := decisions.parameters.coverage) is None:
            return
        energy, nodes = decisions.reports.energy, len(decisions.parameters.names)
        sums, distance = self.fit(coverage.plan, nodes), decisions.threshold - 1
        sure = decisions.statistic - 1 > _SURE_FUSED * distance
        if nodes > 1 or decisions.votes:
            if not np.array_equal(decisions.dof, self._alone[0]):
                self._alone = decisions.dof, 1 + ratio(_SURE_ALONE * 2.33, np.sqrt(decisions.dof), np.inf)
            sure = (sure & (not decisions.votes)) | (energy > self._alone[1]).any(2)
        if nodes > 1:
            excess = (energy - 1) * (energy != 0)
            joined = excess if self._last.shape != excess[:1].shape else np.concatenate([self._last, excess])
            products, self._last = joined[1:] * joined[:-1], excess[-1:]
            sums[2:, :nodes] += np.count_nonzero(products, 0).T, products.sum(0, float).T
        channels, slots = np.nonzero(sure.T)
        heard = (values := energy[slots, channels]) != 0
        # In order of their channels, each one's slots can be summed at once.
        firsts = np.flatnonzero(np.diff(channels, prepend=-1))
        if len(firsts):
            own = np.add.reduceat([heard, (values - 1) * heard], firsts, 1, float)
            sums[:2, :nodes, channels[firsts]] += own.swapaxes(1, 2)

    def forget(self, nodes: list[int]) -> None:
        self._sums[:, [node for node in nodes if node < self._sums.shape[1]]] = 0

    def merge(self, later: "Excess") -> None:
        """Takes in what came later, and forgets the oldest."""
        if later.plan is not None:
            sums = self.fit(later.plan, later._sums.shape[1])
            sums[:, : later._sums.shape[1]] += later._sums
            sums[:2] *= np.minimum(ratio(_MEMORY_SLOTS, sums[0], 1.0), 1)
            sums[2:] *= np.minimum(ratio(_LONG_MEMORY_SLOTS, sums[2], 1.0), 1)

    def weighting_snr(self, plan: ChannelPlan, dof: Array) -> Array:
        """snr[channel, node] for the detector's weights, given each one's degrees of freedom there."""
        count, total, slots, overall = (each.T[:, : dof.shape[1]] for each in self.fit(plan, dof.shape[1]))
        root = np.sqrt(np.maximum(dof, 1e-9))
        scores = np.where(count >= _FEWEST_BUSY_SLOTS, ratio(total, count) * root, _ENOUGH_SIGMAS / 2)
        mean = ratio(overall, slots) * dof
        mean = np.sqrt(np.maximum(mean - _FLOOR_ERROR - _CHANCE_SIGMAS / np.sqrt(np.maximum(slots, 1)), 0))
        faint = mean.any(1, keepdims=True) & (count < _FAINT_SHARE * slots)
        scores = np.where(faint, mean * ratio(_ENOUGH_SIGMAS / 2, mean.max(1, keepdims=True)), scores) * (dof > 0)
        best = np.maximum(scores.max(1, keepdims=True), 1)
        least_weight = np.clip(best / _ENOUGH_SIGMAS * _LEAST_WEIGHT_WEAK, _LEAST_WEIGHT_WEAK, _LEAST_WEIGHT_STRONG)
        least = np.minimum(best, _ENOUGH_SIGMAS) * least_weight
        steps = np.round(10 * np.log10(np.clip(scores, least, _ENOUGH_SIGMAS) / (_ENOUGH_SIGMAS / 2)) / _STEP_DB)
        return _ENOUGH_SIGMAS / 2 * 10 ** (steps * _STEP_DB / 10) / np.maximum(root, 0.3)

"""The continuous optimum of all twelve Gaussian problems, from one multiplier.

A node's deflection 1 / (p/κ + q/P) is concave and homogeneous in its samples κ and power P. At a
price λ of deflection per cost, each node's best answer within its box of limits is therefore
piecewise linear in the level t = 1/√λ, with one jump where the node becomes worth its cost. The
optimum lies between two neighbouring corners of those answers, found by bisection over the corners.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cssense.arrays import Array, ratio
from cssense.theory.allocation.problem import Problem, Spending


def entry_level(sensing_noise: Array, link_noise: Array, sample_cost: float) -> Array:
    """1/√ρ: the level at which a node becomes worth its cost."""
    return np.sqrt(sensing_noise * sample_cost) + np.sqrt(link_noise)


@dataclass(frozen=True, eq=False)
class Frontier:
    """Nodes with sensing noise p and link noise q, each held between `least` and `most`."""

    sensing_noise: Array
    link_noise: Array
    sample_cost: float
    least: Spending
    most: Spending

    @classmethod
    def of(cls, problem: Problem, spread: Array | float = 1.0, samples: Array | None = None) -> "Frontier":
        """`spread` scales the sensing variance; `samples` is where E{x²} is taken."""
        network, useful = problem.network, problem.useful
        unit_power = problem.unit_power(problem.least.samples if samples is None else samples)
        link_noise = ratio(network.noise_variance * unit_power, (network.snr * network.channel_gain) ** 2)
        sensing_noise = ratio(spread, network.snr**2 * network.efficiency)
        least, most = problem.least, problem.most
        if problem.gain is not None:
            power = problem.gain**2 * unit_power
            least, most = Spending(least.samples, power), Spending(most.samples, power)
        useless = 1e60  # finite, and far beyond any useful node
        return cls(
            np.where(useful, sensing_noise, useless),
            np.where(useful, link_noise, useless * (network.noise_variance > 0)),
            problem.sample_cost,
            least,
            most,
        )

    @cached_property
    def merit(self) -> Array:
        """The paper's ρ: the most deflection that a node buys per unit of cost."""
        return self._entry**-2

    @cached_property
    def _entry(self) -> Array:
        return entry_level(self.sensing_noise, self.link_noise, self.sample_cost)

    @cached_property
    def _digital(self) -> bool:
        return not self.link_noise.any()

    def deflections(self, spending: Spending) -> Array:
        samples, power = spending
        if self._digital:
            return samples / self.sensing_noise
        return samples * power / (self.sensing_noise * power + self.link_noise * samples + 1e-300)

    def deflection(self, spending: Spending) -> float:
        return float(self.deflections(spending).sum())

    def cost(self, spending: Spending) -> float:
        return float(self.sample_cost * spending.samples.sum() + spending.power.sum())

    def _answer(self, level: float, entered: Array) -> Spending:
        (least_samples, least_power), (most_samples, most_power) = self.least, self.most
        samples = np.where(entered, most_samples, least_samples)
        if self._digital:
            return Spending(samples, least_power)
        power, p, q = np.where(entered, most_power, least_power), self.sensing_noise, self.link_noise
        wanted_samples = power * (level * np.sqrt(p / self.sample_cost) - p) / q
        wanted_power = samples * (level * np.sqrt(q) - q) / p
        return Spending(
            np.minimum(np.maximum(wanted_samples, least_samples), most_samples),
            np.minimum(np.maximum(wanted_power, least_power), most_power),
        )

    def _corners(self) -> Array:
        """The levels at which a node's answer meets a limit."""
        if self._digital:
            return np.array([self._entry.max()])
        p, q = self.sensing_noise, self.link_noise
        samples = np.array([self.least.samples, self.most.samples])
        power = np.array([self.least.power, self.most.power])[:, None]
        by_power = (ratio(power, samples) * p + q) / np.sqrt(q)
        by_samples = (ratio(samples, power) * q + p) / np.sqrt(p / self.sample_cost)
        return np.unique([by_power, by_samples])

    def solve(self, *, budget: float | None = None, deflection: float | None = None) -> Spending | None:
        """Most deflection within `budget`, or least cost for `deflection`; None if there is none."""
        measure, wanted = (self.deflection, deflection or 0.0) if budget is None else (self.cost, budget)
        at_least = measure(self.least)
        if at_least >= wanted:
            return self.least if budget is None or at_least <= wanted * (1 + 1e-12) else None
        if measure(self.most) <= wanted:
            return None if budget is None else self.most

        # A node's entry is two events at one level, before and after its jump. Ties enter in turn.
        nodes = len(self._entry)
        levels = np.concatenate([np.repeat(self._entry, 2), self._corners()])
        order = np.argsort(levels, kind="stable")
        rank = np.empty(len(levels), int)
        rank[order] = np.arange(len(levels))
        levels, entry = levels[order], rank[1 : 2 * nodes : 2]

        low, high = 0, len(levels) - 1
        below, above = self.least, self.most
        while high - low > 1:
            middle = (low + high) // 2
            answer = self._answer(levels[middle], entry <= middle)
            if measure(answer) < wanted:
                low, below = middle, answer
            else:
                high, above = middle, answer
        start, end = measure(below), measure(above)
        share = (wanted - start) / (end - start)
        if budget is None:  # between corners the deflection is linear in 1/t, the spending in t
            share *= levels[low] / (share * levels[low] + (1 - share) * levels[high])
        return Spending(*(a + share * (b - a) for a, b in zip(below, above, strict=True)))

"""The paper's own methods, each of which spends a budget. docs/theory.md lists the corrections."""

import numpy as np

from cssense.arrays import Array, ratio
from cssense.theory.allocation.frontier import Frontier
from cssense.theory.allocation.problem import Problem, Spending, share_out


def _balanced(frontier: Frontier, node: int, budget: float) -> tuple[float, float]:
    """The samples and power that make the most of `budget` on one node."""
    sensing_part = np.sqrt(frontier.sensing_noise[node] * frontier.sample_cost)
    share = sensing_part / (sensing_part + np.sqrt(frontier.link_noise[node]))
    return share * budget / frontier.sample_cost, (1 - share) * budget


def closed_form(problem: Problem, budget: float) -> Spending:
    """Theorems 1 and 2: all goes to the node of greatest merit. Limits are not looked at."""
    frontier = Frontier.of(problem)
    samples, power = np.zeros((2, len(problem.network)))
    if problem.useful.any():
        best = int(frontier.merit.argmax())
        samples[best], power[best] = _balanced(frontier, best, budget)
    return Spending(samples, power)


def greedy(problem: Problem, budget: float) -> Spending:
    """Algorithm 1: fill nodes to their limits by merit, and give the rest to the next."""
    frontier, most = Frontier.of(problem), problem.most
    samples, power = np.zeros((2, len(problem.network)))
    for node in np.argsort(-frontier.merit, kind="stable"):
        full = problem.sample_cost * most.samples[node] + most.power[node]
        if full >= budget:
            wanted_samples, wanted_power = _balanced(frontier, node, budget)
            samples[node] = min(np.floor(wanted_samples + 1e-9), most.samples[node])
            power[node] = min(wanted_power, most.power[node]) * (samples[node] > 0)
            break
        samples[node], power[node] = most.samples[node], most.power[node]
        budget -= full
    return Spending(samples, power)


def water_filling(problem: Problem, budget: float) -> Spending:
    """Algorithm 2, which without power limits is plain water-filling.

    A node's power is width·(level - bottom), cut off at its limit.
    """
    frontier, (samples, limit) = Frontier.of(problem), problem.most
    total = max(budget - problem.sample_cost * samples.sum(), 0)
    if limit.sum() <= total:
        return problem.most
    able = np.flatnonzero(limit > 0)
    bottom = np.sqrt(frontier.link_noise[able])
    width = samples[able] * bottom / frontier.sensing_noise[able]
    top = bottom + limit[able] / width

    # Stage 1. The first node whose top the water cannot reach is not in the full set.
    full = np.zeros(len(able), bool)
    for node in np.argsort(top):
        if np.clip(width * (top[node] - bottom), 0, limit[able]).sum() >= total:
            break
        full[node] = True

    # Stage 2. Likewise, the first node whose bottom lies above the level stays dry.
    rest = np.flatnonzero(~full)[np.argsort(bottom[~full])]
    levels = (total - limit[able][full].sum() + np.cumsum((width * bottom)[rest])) / np.cumsum(width[rest])
    wet = max(np.count_nonzero(bottom[rest] < levels), 1)
    power = np.zeros(len(samples))
    power[able] = np.where(full, limit[able], np.clip(width * (levels[wet - 1] - bottom), 0, limit[able]))
    return Spending(samples, power)


def _power_by(problem: Problem, samples: Array, budget: float, shares: Array) -> Spending:
    if not problem.power_is_free:
        return Spending(samples, np.broadcast_to(problem.least.power, samples.shape))
    left = budget - problem.sample_cost * samples.sum(-1)
    return Spending(samples, share_out(left, shares * (samples > 0), problem.max_power))


def proportional(problem: Problem, budget: float) -> Spending:
    """Powers in proportion to γ²|h|²/ξ, which is g² in proportion to γ²|h|²/ξ²."""
    network, samples = problem.network, problem.least.samples
    shares = ratio((network.snr * network.channel_gain) ** 2, problem.unit_power(samples))
    return _power_by(problem, samples, budget, shares)


def equal(problem: Problem, budget: float) -> Spending:
    """The same samples and the same power for every node, as far as its limits allow.

    Where both vary, the budget is divided between them in the way that suits the network best.
    """
    ones = np.ones(len(problem.network))
    if problem.samples is not None:
        return _power_by(problem, problem.samples, budget, ones)

    def at(count: Array) -> Spending:
        return _power_by(problem, np.minimum(count[..., None], problem.max_samples), budget, ones)

    low, high = 0, int(min(budget / problem.sample_cost, problem.max_samples.max())) + 1
    while high - low > 1:
        middle = (low + high) // 2
        samples = np.minimum(middle, problem.max_samples)
        affordable = problem.cost(Spending(samples, problem.least.power)) <= budget * (1 + 1e-12)
        low, high = (middle, high) if affordable else (low, middle)
    if not problem.power_is_free:
        return at(np.array(float(low)))
    counts = np.unique(np.round(np.linspace(0, low, 400)))
    return at(counts[Frontier.of(problem).deflections(at(counts)).sum(-1).argmax()])

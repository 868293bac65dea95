"""The best whole numbers of samples, where the error depends on the deflection alone."""

import heapq
import itertools
from dataclasses import replace

import numpy as np

from cssense.arrays import Array
from cssense.theory.allocation.frontier import Frontier
from cssense.theory.allocation.problem import Spending

_SLACK = 1e-9


def whole_optimum(frontier: Frontier, relaxed: Spending, budget: float | None, deflection: float | None) -> Spending:
    """Turns the `relaxed` answer of `frontier.solve` into the best one with whole samples."""
    if np.array_equal(frontier.least.power, frontier.most.power):
        return _exchange(frontier, relaxed, budget, deflection)
    return _branch_and_bound(frontier, relaxed, budget, deflection)


def _exchange(frontier: Frontier, relaxed: Spending, budget: float | None, deflection: float | None) -> Spending:
    """With the powers fixed all samples cost alike, so the best are those that add the most."""
    samples, power = np.floor(relaxed.samples + _SLACK), relaxed.power
    while True:
        now = frontier.deflections(Spending(samples, power))
        gain = frontier.deflections(Spending(samples + 1, power)) - now
        loss = now - frontier.deflections(Spending(np.maximum(samples - 1, 0), power))
        gain[samples >= frontier.most.samples] = -np.inf
        loss[samples <= frontier.least.samples] = np.inf
        best, worst = gain.argmax(), loss.argmin()
        if budget is None:
            missing = (deflection or 0.0) * (1 - 1e-12) - now.sum()
            add, remove = missing > 0, loss[worst] <= -missing
        else:
            add = frontier.cost(Spending(samples, power)) + frontier.sample_cost <= budget * (1 + 1e-12)
            remove = False
        if add and gain[best] > 0:
            samples[best] += 1
        elif remove:
            samples[worst] -= 1
        elif gain[best] > loss[worst] + 1e-13 * now.sum():
            samples[best] += 1
            samples[worst] -= 1
        else:
            return Spending(samples, power)


def _branch_and_bound(
    frontier: Frontier, relaxed: Spending, budget: float | None, deflection: float | None
) -> Spending:
    """Exact unless it runs out of steps, which takes dozens of nodes at their power limits."""

    def loss(spending: Spending) -> float:
        return frontier.cost(spending) if budget is None else -frontier.deflection(spending)

    def solve(least: Array, most: Array) -> Spending | None:
        most_power = frontier.most.power * (most > 0)
        box = replace(frontier, least=Spending(least, frontier.least.power), most=Spending(most, most_power))
        return box.solve(budget=budget, deflection=deflection)

    roundings = np.floor(relaxed.samples), np.round(relaxed.samples), np.ceil(relaxed.samples)
    best = min(filter(None, (solve(samples, samples) for samples in roundings)), key=loss)
    tiebreak = itertools.count()
    boxes = [(loss(relaxed), next(tiebreak), relaxed, frontier.least.samples, frontier.most.samples)]
    for _ in range(max(2, min(500, 4000 // len(relaxed.samples)))):
        if not boxes or boxes[0][0] >= loss(best) - 1e-10 * abs(loss(best)):
            break
        _, _, answer, least, most = heapq.heappop(boxes)
        nearest = np.round(answer.samples)
        node = np.abs(answer.samples - nearest).argmax()
        if abs(answer.samples[node] - nearest[node]) < _SLACK:
            best = min(best, solve(nearest, nearest) or best, key=loss)
            continue
        raised, lowered = least.copy(), most.copy()
        raised[node], lowered[node] = np.ceil(answer.samples[node]), np.floor(answer.samples[node])
        for box in (least, lowered), (raised, most):
            if part := solve(*box):
                heapq.heappush(boxes, (loss(part), next(tiebreak), part, *box))
    return best

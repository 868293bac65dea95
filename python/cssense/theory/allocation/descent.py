"""The continuous optimum of the true error: under the exact model, in fading, and for the baseline rules.

At the optimum, every sample and every unit of power lowers the error at one price, the Lagrange multiplier. So each
amount is scaled by its own worth against the others', by a Newton step of its own, and the budget sets the
multiplier. This is the method of optimality criteria. The Gaussian model's optimum is so near that two steps do.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cssense.arrays import Array, ratio
from cssense.theory.allocation.frontier import Frontier
from cssense.theory.allocation.problem import Problem, Spending, share_out
from cssense.theory.gaussian import deflection_for
from cssense.theory.laws import occupied_variance

MOST_REFINED = 32
"""With more sensing nodes than this, the best of the starting plans is only scaled."""

_STEPS = np.array([0.0, 0.125, 0.5, 1.0, 2.0, 6.0])  # times Newton's, which are tried side by side
_NUDGE = 0.01  # of an amount's logarithm, for its derivatives
_SETTLED = 3e-5  # of the error, which a further step must promise
_ROUGHLY_SETTLED = 1e-3  # the same in fading, where rounding loses as much, or the cost changes far less
_ON_TARGET = 1e-4
_NEAR_TARGET = 5e-3  # of the error, from where one Newton step meets it
_MOST_ROUNDS = 50
_CHEAP_REPORTS = 3000  # so many cost little more to judge than one does


class _Point(NamedTuple):
    """A plan as the cost of all samples and then of all powers, and the logarithm of its error.

    `worth` is by how much a unit of cost lowers that, and `curvature` is how fast the worth falls as it is spent.
    """

    amounts: Array
    log_error: float
    worth: Array
    curvature: Array


def relaxed_optimum(problem: Problem) -> Spending:
    """The best plan with fractional samples. A sensing node takes at least one."""
    free = np.r_[problem.useful & (problem.samples is None), problem.useful & problem.power_is_free]
    total = problem.budget or _first_total(problem)
    settled = _SETTLED if problem.budget and problem.gain is None and not problem.network.fades else _ROUGHLY_SETTLED
    shares, last, most = _starts(problem, total), np.inf, float(problem.cost(problem.most))
    for _ in range(_MOST_ROUNDS):
        point = _best(problem, _spent(problem, shares * free, total), free)
        price, spent = _price(problem, point), float(point.amounts @ free)
        excess = 0.0 if problem.budget else point.log_error - problem.log_target
        # Least cost is least error within the budget at which that just meets the target.
        added = float(np.clip(ratio(excess, price), -spent / 2, 8 * spent + problem.sample_cost)) if price else spent
        is_stuck = abs(last - point.log_error) < settled
        if abs(excess) < _NEAR_TARGET and (is_stuck or _promise(problem, point) < settled):
            if abs(excess) < _ON_TARGET:
                return _spending(problem, point.amounts)
            scaled = _spending(
                problem, _spent(problem, _held(problem, point)[None] * free, min(total + added, most))[0]
            )
            if abs(problem.log_error(scaled) - problem.log_target) < _ON_TARGET:
                return scaled
        if is_stuck and (excess < 0 or total >= most):
            break
        total, last = min(total + added * bool(excess), most), point.log_error
        shares = _next_shares(problem, point, price)
        if excess and abs(added) > 0.01 * spent:  # other nodes may be worth their cost now
            shares = np.vstack([shares, _starts(problem, total)])
    if excess <= 0:
        return _spending(problem, point.amounts)
    if problem.log_error(problem.most) > problem.log_target:
        raise problem.out_of_reach()
    return problem.most


def _held(problem: Problem, point: _Point) -> Array:
    """The amounts as shares, so that those at their limits stay there while they are worth it."""
    is_held = (_weights(problem, point) == 0) & (point.worth > _price(problem, point))
    return point.amounts * np.where(is_held, point.worth / max(_price(problem, point), 1e-300), 1).clip(1, 1e6)


def _next_shares(problem: Problem, point: _Point, price: float) -> Array:
    """Steps of several lengths, and the plan without its weakest node."""
    logs = np.log(np.maximum(ratio(point.worth, price), 1e-3)) / point.curvature
    steps = _held(problem, point) * np.exp(np.clip(np.outer(_STEPS, logs), -5, 5))
    by_node = (point.amounts * (point.worth > 0)).reshape(2, -1).sum(0)
    if np.count_nonzero(by_node) < 2:
        return steps
    return np.vstack([steps, point.amounts * np.tile(by_node > by_node[by_node > 0].min(), 2)])


def _amounts(problem: Problem, spending: Spending) -> Array:
    return np.concatenate([problem.sample_cost * spending.samples, spending.power], -1)


def _spending(problem: Problem, amounts: Array) -> Spending:
    samples, power = np.split(amounts, 2, -1)
    samples = samples / problem.sample_cost if problem.samples is None else problem.samples + 0 * samples
    return Spending(samples, power)


def _spent(problem: Problem, shares: Array, total: float) -> Array:
    """amounts[plan, ...] that cost `total`, in those `shares` as far as the limits allow."""
    least, most, nodes = _amounts(problem, problem.least), _amounts(problem, problem.most), len(problem.network)
    fewest = np.r_[problem.sample_cost * problem.fewest_samples * (problem.samples is None), np.zeros(nodes)]
    fixed = np.full(len(shares), least.sum())
    for _ in range(nodes + 8):
        amounts = least + share_out(total - fixed, shares, most - least)
        extra = problem.cost(_spending(problem, amounts)) - amounts.sum(1)  # under a fixed gain, few samples send more
        short = (amounts > 0) & (amounts < fewest)
        if short.any():  # the weakest of the nodes that cannot have a whole sample rests
            weakest = np.where(short, amounts, np.inf)[:, :nodes]
            drops = short[:, :nodes] & (weakest <= np.maximum(weakest.min(1, keepdims=True), fewest[:nodes] / 4))
            shares = shares * ~np.tile(drops, 2)
        elif (amounts.sum(1) + extra <= total * (1 + 1e-12)).all() and np.abs(
            least.sum() + extra - fixed
        ).max() < 2e-4 * total:
            break
        fixed = least.sum() + (extra + 1e-4 * total * (extra > 1e-9 * total)) * ~short.any(1)
    return amounts


def _best(problem: Problem, plans: Array, free: Array) -> _Point:
    """The best of plans[plan, ...], with its derivatives. Small problems get those of all plans in the same batch."""
    varied = np.flatnonzero(free & plans.any(0))
    if len(plans) > 1 and len(plans) * len(varied) ** 2 * problem.draws > _CHEAP_REPORTS:
        return _best(problem, plans[None, problem.log_error(_spending(problem, plans)).argmin()], free)
    varied = (
        varied
        if np.count_nonzero(plans.any(0)[: len(problem.network)] & problem.useful) <= MOST_REFINED
        else varied[:0]
    )
    nudges = np.zeros((len(varied), len(free)))
    nudges[np.arange(len(varied)), varied] = _NUDGE
    spending = _spending(problem, plans[:, None] * np.exp(np.vstack([np.zeros(len(free)), nudges, -nudges])))
    errors, costs = problem.log_error(spending), problem.cost(spending)
    best = int(errors[:, 0].argmin())
    here, (up, down), (dearer, cheaper) = errors[best, 0], np.split(errors[best, 1:], 2), np.split(costs[best, 1:], 2)
    worth, curvature = np.zeros(len(free)), np.ones(len(free))
    worth[varied] = ratio(np.maximum(down - up, 0), np.maximum(dearer - cheaper, 0.1 * _NUDGE * plans[best, varied]))
    curvature[varied] = np.clip(1 + 2 * ratio(up + down - 2 * here, (down - up) * _NUDGE), 0.05, 4)
    if not len(varied):  # as if all were worth the same, as they are to the deflection
        worth[free] = ratio(abs(here), plans[best] @ free)
    return _Point(plans[best], float(here), worth, curvature)


def _weights(problem: Problem, point: _Point) -> Array:
    """How much each amount gives way to the price. Those at their limits do not."""
    return point.amounts / point.curvature * (point.amounts < _amounts(problem, problem.most) * (1 - 1e-9))


def _price(problem: Problem, point: _Point) -> float:
    """The multiplier: the worth that all amounts would have after a step."""
    weights = _weights(problem, point)
    return float(ratio(weights @ point.worth, weights.sum())) or float(point.worth.max())


def _promise(problem: Problem, point: _Point) -> float:
    """By how much a step would lower the logarithm of the error."""
    price, weights = _price(problem, point), _weights(problem, point)
    weights = np.where(point.worth < price, point.amounts / point.curvature, weights) * (point.worth > 0)
    return float(ratio(weights @ (point.worth - price) ** 2, 2 * price))


def _stand_in(problem: Problem) -> Frontier:
    """The Gaussian problem, with the mean σ of both hypotheses."""
    variance = occupied_variance(problem.network.snr, problem.sensing) if problem.sensing.model == "exact" else 1.0
    return Frontier.of(problem, ((1 + np.sqrt(variance)) / 2) ** 2)


def _first_total(problem: Problem) -> float:
    spending = _stand_in(problem).solve(deflection=deflection_for(problem.target_error or 0.0, problem.sensing))
    return float(problem.cost(spending or problem.most))


def _starts(problem: Problem, total: float) -> Array:
    """shares[plan, ...] of the stand-in's optimum, and of plans that differ from it in which nodes sense."""
    frontier, nodes = _stand_in(problem), len(problem.network)
    first = frontier.solve(budget=total) or problem.least
    starts = [first, Frontier.of(problem).solve(budget=total) or first]
    worth = frontier.deflections(first) * problem.useful
    if worth.any() and np.count_nonzero(problem.useful) > 1:
        others = Spending(*np.where(worth == worth[worth > 0].min(), frontier.least, frontier.most))
        starts += [replace(frontier, most=others).solve(budget=total) or first]
    shares = np.array([_amounts(problem, each) for each in starts])
    if problem.network.fades or problem.sensing.rule != "lrt":  # where more nodes buy diversity, or votes
        ranks, counts = np.argsort(np.argsort(-frontier.merit)), np.unique(np.geomspace(1, nodes, 8).round())
        shares = np.vstack([shares, np.tile(ranks < counts[:, None], 2)])
    return shares

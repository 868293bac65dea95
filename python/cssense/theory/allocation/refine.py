"""Whole numbers of samples for the true error: the best rounding of the continuous optimum, then a local search."""

import itertools
from dataclasses import replace

import numpy as np

from cssense.arrays import Array
from cssense.theory.allocation.descent import MOST_REFINED, relaxed_optimum
from cssense.theory.allocation.problem import Problem, Spending, share_out
from cssense.theory.roots import increasing_root

_COARSE = 100  # with fewer samples than this, one more or less is a large step


def whole_optimum(problem: Problem, relaxed: Spending) -> Spending:
    """The best plan with whole samples near `relaxed`."""
    samples = relaxed.samples
    floor = np.floor(samples + 1e-6)
    remainders = (samples - floor).clip(0)
    counts = np.round(remainders.sum()) + np.arange(-2, 3)  # of the nodes with the largest, which are rounded up
    by_remainder = floor + (np.argsort(np.argsort(-remainders)) < counts[:, None]) * (remainders > 1e-6)
    options = np.vstack([floor, by_remainder, np.ceil(samples), *_all_small_plans(problem, relaxed)])
    if problem.budget is not None:
        options = np.vstack([options, problem.least.samples])
    loss, best = _best(problem, _with_samples(problem, relaxed, np.unique(options, axis=0)))
    if np.count_nonzero(samples) > MOST_REFINED or (samples.sum() >= _COARSE and np.isfinite(loss)):
        return best
    for _ in range(40):
        nearby_loss, nearby = _best(problem, _with_samples(problem, best, _neighbours(problem, best.samples)))
        if nearby_loss > loss - 1e-9:
            break
        loss, best = nearby_loss, nearby
    if problem.power_is_free and np.count_nonzero(best.samples) > 1:
        fixed = relaxed_optimum(replace(problem, samples=best.samples))
        best = _best(problem, Spending(*map(np.array, zip(best, fixed, strict=True))))[1]
    return best


def _all_small_plans(problem: Problem, relaxed: Spending) -> list[tuple[int, ...]]:
    """Every choice of samples that could be best, if there are only a few hundred."""
    affordable = (problem.budget or 1.5 * float(problem.cost(relaxed))) / problem.sample_cost + 1
    counts = np.minimum(problem.most.samples, affordable).astype(int) + 1
    return list(itertools.product(*map(range, counts))) if np.log(counts).sum() < np.log(500) else []


def _best(problem: Problem, options: Spending) -> tuple[float, Spending]:
    losses, options = _settle(problem, options)
    return float(losses.min()), Spending(*(each[losses.argmin()] for each in options))


def _settle(problem: Problem, options: Spending) -> tuple[Array, Spending]:
    """Scales each candidate's powers to use the budget or meet the target exactly.

    Returns the candidates' losses, infinite where they are infeasible, and the scaled candidates.
    """
    samples, power = options
    if problem.power_is_free and problem.budget is not None:
        power = share_out(problem.budget - problem.sample_cost * samples.sum(-1), power, problem.max_power)
    elif problem.power_is_free:
        power = _power_for_target(problem, options)
    options = Spending(samples, power)
    log_error, cost = problem.log_error(options), problem.cost(options)
    feasible = (problem.power_of(options) <= problem.max_power * (1 + 1e-12)).all(-1)
    if problem.budget is None:  # the error breaks ties in cost
        excess = log_error - problem.log_target
        loss, allowed = np.log(cost + 1e-300) + 1e-7 * np.maximum(excess, -10), excess <= 1e-4
    else:
        loss, allowed = log_error, cost <= problem.budget * (1 + 1e-12)
    return np.where(feasible & allowed, loss, np.inf), options


def _power_for_target(problem: Problem, options: Spending) -> Array:
    def scaled(log_factor: Array) -> Array:
        return np.minimum(options.power * np.exp(log_factor)[..., None], problem.max_power)

    def mismatch(log_factor: Array) -> tuple[Array, Array]:
        power = scaled(np.array([log_factor, log_factor - 1e-4]))
        here, lower = problem.log_error(Spending(np.broadcast_to(options.samples, power.shape), power))
        # A candidate that power no longer helps is given up at once.
        stuck = (lower - here < 1e-9) & (here > problem.log_target)
        return (problem.log_target - here) * ~stuck, np.maximum(lower - here, 1e-9) / 1e-4

    start = np.zeros(len(options.power))
    return scaled(increasing_root(mismatch, start, limits=(-3.0, 3.0), tolerance=2e-3))


def _with_samples(problem: Problem, near: Spending, samples: Array) -> Spending:
    """Candidates with other `samples`, each node keeping its power where it had any."""
    per_sample = near.power.sum() / max(near.samples.sum(), 1) or problem.sample_cost
    power = np.where(near.samples > 0, near.power, per_sample * samples) * (samples > 0)
    return Spending(samples, np.minimum(power, problem.max_power) * problem.power_is_free)


def _neighbours(problem: Problem, samples: Array) -> Array:
    """One sample more, fewer, or moved. Resting nodes join in where one sample is a large step."""
    coarse = samples.sum() < _COARSE and np.count_nonzero(problem.useful) <= 8
    steps = np.array(
        [np.arange(len(samples)) == node for node in np.flatnonzero(problem.useful if coarse else samples)], float
    )
    moves = [np.zeros(len(samples)), *steps, *-steps]
    if len(steps) <= 12:
        moves += [a - b for a, b in itertools.permutations(steps, 2)]
    options = samples + np.array(moves)
    return options[((options >= 0) & (options <= problem.max_samples)).all(-1)]

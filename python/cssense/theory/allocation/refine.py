"""Optimization of the true error, for the exact model and for the baseline rules.

That problem is not convex. A convex stand-in picks the nodes and a starting point, SLSQP then
moves to the nearby optimum of the true error, and a local search makes the samples whole.
"""

import itertools
import warnings
from dataclasses import replace

import numpy as np

from cssense.arrays import Array, ratio
from cssense.theory.allocation.frontier import Frontier
from cssense.theory.allocation.problem import Problem, Spending, share_out
from cssense.theory.gaussian import deflection_for
from cssense.theory.laws import occupied_variance
from cssense.theory.roots import increasing_root

MOST_REFINED = 32
"""With more sensing nodes than this, the stand-in's plan is only scaled and rounded."""

_COARSE = 100  # with fewer samples than this, one more or less is a large step
_MARGIN = 5e-4  # of the target, for the saddlepoint formula's own error


def relaxed_optimum(problem: Problem) -> Spending:
    """The best plan with fractional samples. A sensing node takes at least one."""
    losses, starts = _settle(problem, _stack(_starts(problem)))
    if not np.isfinite(losses).any():
        losses, starts = _settle(problem, _stack([problem.most]))
    order = np.argsort(losses, kind="stable")
    if not np.isfinite(losses[order[0]]):
        raise problem.out_of_reach()
    close = [row for row in order[:3] if losses[row] <= losses[order[0]] + 0.05]
    options = [_row(starts, order[0])] + [_descend(problem, _row(starts, row)) for row in close]
    return _best(problem, _stack(options))[1]


def whole_optimum(problem: Problem, relaxed: Spending) -> Spending:
    """The best plan with whole samples near `relaxed`."""
    samples = relaxed.samples
    floor = np.floor(samples + 1e-6)
    by_remainder = floor + (np.argsort(np.argsort(floor - samples)) < np.floor((samples - floor).sum()))
    options = np.array([floor, by_remainder, np.round(samples), np.ceil(samples - 1e-6), np.ceil(samples)])
    options = np.vstack([options, *_all_small_plans(problem, relaxed)])
    if problem.budget is not None:
        options = np.vstack([options, problem.least.samples])
    loss, best = _best(problem, _with_samples(problem, relaxed, np.unique(options, axis=0)))
    if np.count_nonzero(samples) > MOST_REFINED:
        return best
    for _ in range(40):
        nearby_loss, nearby = _best(problem, _with_samples(problem, best, _neighbours(problem, best.samples)))
        if nearby_loss > loss - 1e-9:
            break
        small_step = nearby_loss > loss - 1e-5
        loss, best = nearby_loss, nearby
        if small_step and problem.power_is_free:
            break
    if problem.power_is_free and np.count_nonzero(best.samples) > 1 and best.samples.sum() < _COARSE:
        best = _best(problem, _stack([best, _descend(replace(problem, samples=best.samples), best)]))[1]
    return best


def _all_small_plans(problem: Problem, relaxed: Spending) -> list[tuple[int, ...]]:
    """Every choice of samples that could be best, if there are only a few hundred."""
    affordable = (problem.budget or 1.5 * float(problem.cost(relaxed))) / problem.sample_cost + 1
    counts = np.minimum(problem.most.samples, affordable).astype(int) + 1
    return list(itertools.product(*map(range, counts))) if np.log(counts).sum() < np.log(500) else []


def _stack(spendings: list[Spending]) -> Spending:
    return Spending(*map(np.array, zip(*spendings, strict=True)))


def _row(spendings: Spending, row: int) -> Spending:
    return Spending(spendings.samples[row], spendings.power[row])


def _best(problem: Problem, options: Spending) -> tuple[float, Spending]:
    losses, options = _settle(problem, options)
    return float(losses.min()), _row(options, int(losses.argmin()))


def _log_target(problem: Problem) -> float:
    return float(np.log((problem.target_error or 1.0) * (1 - _MARGIN)))


def _fewest(problem: Problem) -> Array:
    """The fewest samples of a sensing node. Under a fixed gain, fewer samples mean more power."""
    if problem.gain is None:
        return np.ones(len(problem.network))
    extra = problem.power_of(Spending(np.ones(len(problem.network)), problem.least.power)) - problem.least.power
    return np.maximum(ratio(extra, problem.max_power - problem.least.power, 1.0) * (1 + 1e-9), 1.0)


def _stand_in(problem: Problem, allowed: Array, deflection: float | None) -> tuple[Frontier, Spending]:
    """Solves the Gaussian problem with the mean deviation of the two hypotheses and the true power."""
    spread = np.ones(len(allowed))
    if problem.sensing.model == "exact":
        spread = ((1 + np.sqrt(occupied_variance(problem.network.snr, problem.sensing))) / 2) ** 2
    samples = problem.least.samples
    for _ in range(3):
        frontier = Frontier.of(problem, spread, samples)
        most = Spending(*np.where(allowed, frontier.most, frontier.least))
        answer = replace(frontier, most=most).solve(budget=problem.budget, deflection=deflection)
        if answer is None:
            return frontier, most if problem.budget is None else problem.least
        samples = answer.samples if problem.samples is not None else _at_least(problem, answer.samples)
        if problem.power_is_free:  # judge the resting nodes as if they took as many samples
            samples = np.where(samples > 0, samples, np.minimum(samples.max(), problem.max_samples))
    return frontier, answer or problem.least


def _at_least(problem: Problem, samples: Array) -> Array:
    fewest = _fewest(problem)
    return np.where((samples > 0) & (fewest <= problem.max_samples), np.maximum(samples, fewest), 0.0)


def _deflection_needed(problem: Problem) -> float | None:
    """The stand-in's deflection at which the true error just meets the target."""
    if problem.target_error is None:
        return None
    sensing, aim = problem.sensing, _log_target(problem) - 2e-3
    wanted = deflection = deflection_for(np.exp(aim), sensing)
    for _ in range(30):
        reached = float(problem.log_error(_usable(problem, _stand_in(problem, problem.useful, deflection)[1])))
        if aim - 0.02 < reached <= aim + 1e-3 or deflection > 1e9:
            break
        deflection *= np.clip(wanted / max(deflection_for(np.exp(reached), sensing), 1e-9), 0.25, 4) * 1.002
    return deflection


def _usable(problem: Problem, spending: Spending) -> Spending:
    """Lifts fractions of a sample to a whole one, and then cuts back to the budget."""
    if problem.samples is not None:
        return spending
    samples, fewest = _at_least(problem, spending.samples), _fewest(problem)
    while problem.budget is not None and samples.any():
        power = spending.power * (samples > 0)
        excess = float(problem.cost(Spending(samples, power * 0.5))) - problem.budget
        spare = (samples - fewest) * (samples > 0)
        if excess <= 1e-12 * problem.budget:
            break
        if spare.sum() * problem.sample_cost > 1.001 * excess:
            samples = samples - spare * (1.001 * excess / problem.sample_cost / spare.sum())
        else:
            samples[np.where(samples > 0, spending.samples, np.inf).argmin()] = 0
    return Spending(samples, spending.power * (samples > 0) if problem.gain is None else spending.power)


def _starts(problem: Problem) -> list[Spending]:
    """The stand-in's plan, and others that differ in which nodes sense."""
    deflection, allowed = _deflection_needed(problem), problem.useful.copy()
    starts = []
    for _ in range(min(max(np.count_nonzero(allowed), 1), 3)):
        frontier, answer = _stand_in(problem, allowed, deflection)
        starts.append(_usable(problem, answer))
        sensing = frontier.deflections(answer) * allowed > 0
        if not sensing.any() or np.count_nonzero(sensing) > MOST_REFINED:
            break
        allowed[np.where(sensing, frontier.deflections(answer), np.inf).argmin()] = False
    return starts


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
        excess = log_error - _log_target(problem)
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
        stuck = (lower - here < 1e-9) & (here > _log_target(problem))
        return (_log_target(problem) - here) * ~stuck, np.maximum(lower - here, 1e-9) / 1e-4

    start = np.zeros(len(options.power))
    return scaled(increasing_root(mismatch, start, limits=(-3.0, 3.0), tolerance=5e-5))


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


def _descend(problem: Problem, start: Spending) -> Spending:
    """SLSQP over what the sensing nodes of `start` are free to change."""
    from scipy.optimize import minimize  # slow to import, and the Gaussian model never needs it

    sensing = problem.evidence(start).heard & problem.useful
    free = np.concatenate([sensing & (problem.samples is None), sensing & problem.power_is_free])
    if not free.any() or np.count_nonzero(sensing) > MOST_REFINED:
        return start
    flat = np.concatenate(start)
    price = np.repeat([problem.sample_cost, 1.0], len(sensing))[free]
    total = float(flat[free] @ price)
    unit = np.sqrt(flat[free] * total / price)  # makes the Hessian roughly the identity
    low = np.concatenate([_fewest(problem), 1e-6 * start.power])[free] / unit
    high = np.concatenate([problem.max_samples, problem.max_power])[free] / unit

    def spending(x: Array) -> Spending:
        values = np.broadcast_to(flat, (*x.shape[:-1], len(flat))).copy()
        values[..., free] = x * unit
        return Spending(*np.split(values, 2, axis=-1))

    known: dict[bytes, Array] = {}

    def measure(x: Array) -> Array:
        """Rows for the log error and the cost, each a value followed by its gradient."""
        if x.tobytes() not in known:
            steps = 1e-4 * x
            points = spending(x + np.vstack([0 * x, np.diag(steps), -np.diag(steps)]))
            values = np.array([problem.log_error(points), problem.cost(points) / total])
            ahead, behind = np.split(values[:, 1:], 2, axis=1)
            known[x.tobytes()] = np.hstack([values[:, :1], (ahead - behind) / (2 * steps)])
        return known[x.tobytes()]

    x = np.clip(flat[free] / unit, low, high)
    scales = np.array([max(abs(measure(x)[0, 1:] @ x), 1e-9), 1.0])
    goal, held = (1, 0) if problem.budget is None else (0, 1)
    bound = _log_target(problem) if problem.budget is None else problem.budget / total
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        x = minimize(
            lambda x: (measure(x)[goal, 0] / scales[goal], measure(x)[goal, 1:] / scales[goal]),
            x,
            jac=True,
            method="SLSQP",
            bounds=list(zip(low, np.maximum(np.minimum(high, 1e3 * x), low * (1 + 1e-12)), strict=True)),
            constraints={
                "type": "ineq",
                "fun": lambda x: (bound - measure(x)[held, 0]) / scales[held],
                "jac": lambda x: -measure(x)[held, 1:] / scales[held],
            },
            options={"ftol": 1e-7, "maxiter": 60},
        ).x
    end = spending(x)
    return _usable(
        problem, Spending(np.minimum(end.samples, problem.max_samples), np.minimum(end.power, problem.max_power))
    )

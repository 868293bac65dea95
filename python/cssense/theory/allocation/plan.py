"""The way in to all twelve problems and all methods."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cssense.errors import InputError
from cssense.fields import checked, choice, number, positive
from cssense.theory.allocation import descent, paper, refine, whole
from cssense.theory.allocation.frontier import Frontier
from cssense.theory.allocation.problem import MOST_POWER, MOST_SAMPLES, Problem, Spending
from cssense.theory.environments import fade_draws, in_environment, over_known_fades
from cssense.theory.gaussian import deflection_for, rates_at
from cssense.theory.model import Allocation, Network, Sensing, per_node
from cssense.theory.performance import Rates, deflections, mean_rates


class _Heuristic(NamedTuple):
    spend: Callable[[Problem, float], Spending]
    vary: str | None  # the only kind of problem that it applies to


_HEURISTICS = {
    "closed_form": _Heuristic(paper.closed_form, "both"),
    "greedy": _Heuristic(paper.greedy, "both"),
    "water_filling": _Heuristic(paper.water_filling, "gains"),
    "proportional": _Heuristic(paper.proportional, "gains"),
    "equal": _Heuristic(paper.equal, None),
}
METHODS = ("optimal", "relaxed", "rounded", *_HEURISTICS)
target_error_check = number(1e-100, 0.5, strict=True)


@dataclass(frozen=True, eq=False)
class Plan:
    """An allocation with its cost and predicted error rates.

    Attributes:
        bound: the error, or for a least-cost plan the cost, of the relaxed optimum.
        gap: how far the plan lies above `bound`, as a fraction of it.
    """

    allocation: Allocation
    cost: float
    rates: Rates
    bound: float
    gap: float

    @property
    def error(self) -> float:
        return self.rates.error


def optimize(
    network: Network,
    sensing: Sensing = Sensing(),
    *,
    budget: ArrayLike | None = None,
    target_error: ArrayLike | None = None,
    samples: ArrayLike | None = None,
    gain: ArrayLike | None = None,
    sample_cost: float = 1.0,
    max_samples: ArrayLike = np.inf,
    max_power: ArrayLike = np.inf,
    method: str = "optimal",
    environment: int = 0,
) -> Any:
    """The `Plan` of least error within `budget`, or of least cost for `target_error`. For an array, a list of plans.

    Giving `samples` or `gain` fixes it, and it still counts towards the cost. These two and the
    limits take one number or one per node. docs/theory.md describes each `method`. `environment` is as in `predict`.

    Raises:
        InputError: the request is impossible, or the method does not apply to it.
    """
    if (budget is None) == (target_error is None):
        raise InputError("give either a budget, for the least error, or a target_error, for the least cost")
    if samples is not None and gain is not None:
        raise InputError("with both samples and gain fixed nothing is left to optimize; leave one out")
    nodes, method = len(network), checked("method", method, choice(*METHODS))
    problem = Problem(
        in_environment(network, environment),
        sensing,
        None,
        None,
        checked("sample_cost", sample_cost, positive),
        None if samples is None else per_node("samples", samples, nodes, MOST_SAMPLES),
        None if gain is None else per_node("gain", gain, nodes, 1e9),
        np.floor(np.minimum(per_node("max_samples", max_samples, nodes, np.inf), MOST_SAMPLES)),
        np.minimum(per_node("max_power", max_power, nodes, np.inf), MOST_POWER),
    )
    name, goals = ("target_error", target_error) if budget is None else ("budget", budget)
    check, listed = target_error_check if budget is None else number(0, 1e12, strict=True), np.array(goals, object)
    if listed.ndim > 1:
        raise InputError(f"{name} must be a number, or a list of numbers")
    problems = [replace(problem, **{name: checked(name, each, check)}) for each in listed.ravel()]
    plans = [_plan(each, method) for each in problems]
    return plans if listed.ndim else plans[0]


def _plan(problem: Problem, method: str) -> Plan:
    _check_method(problem, method)
    problem.check()
    relaxed, chosen = _solve(problem, method)
    if problem.draws < fade_draws(problem.network) and method == "optimal":
        # A plan for so few draws favours the nodes that were lucky in them, which shows where all are alike.
        rivals = chosen, paper.equal(problem, problem.budget or 0.0)
        errors = [each.error for each in _rates(problem, *rivals)]
        chosen = rivals[errors[1] < errors[0] and bool(problem.cost(rivals[1]) <= (problem.budget or 0.0) * (1 + 1e-9))]

    cost = float(problem.cost(chosen))
    if problem.budget is None or chosen is relaxed:
        (rates,) = _rates(problem, chosen)
        value, bound = (cost, float(problem.cost(relaxed))) if problem.budget is None else (rates.error, rates.error)
    else:
        rates, best = _rates(problem, chosen, relaxed)
        value, bound = rates.error, best.error
    bound = min(bound, value)
    return Plan(problem.allocation(chosen), cost, rates, bound, value / bound - 1 if bound else 0.0)


def _check_method(problem: Problem, method: str) -> None:
    if method in _HEURISTICS and (vary := _HEURISTICS[method].vary) not in (None, problem.vary):
        raise InputError(f'method "{method}" applies to vary = "{vary}", not "{problem.vary}"; use "optimal" instead')
    if method == "greedy" and problem.budget is None:
        raise InputError('method "greedy" spends a budget and cannot minimize the cost; use "optimal" instead')


def _rates(problem: Problem, *plans: Spending) -> list[Rates]:
    evidence = problem.evidence(Spending(*map(np.array, zip(*plans, strict=True))))
    if problem.is_convex:
        return [rates_at(float(each), problem.sensing) for each in deflections(evidence).sum(-1)]
    return mean_rates(over_known_fades(evidence, problem.network, fade_draws(problem.network)), problem.sensing)


def _solve(problem: Problem, method: str) -> tuple[Spending, Spending]:
    """The relaxed optimum, and the answer of `method`."""
    target = problem.target_error
    if target is not None and target >= rates_at(0.0, problem.sensing).error:
        return problem.least, problem.least  # guessing is good enough
    if problem.is_convex:
        frontier = Frontier.of(problem)
        deflection = None if target is None else deflection_for(target, problem.sensing)
        relaxed = frontier.solve(budget=problem.budget, deflection=deflection)
        if relaxed is None or (deflection or 0) >= 1e4:
            raise problem.out_of_reach()
    else:
        relaxed = descent.relaxed_optimum(problem)

    if method in _HEURISTICS:
        return relaxed, _by_heuristic(problem, method, float(problem.cost(relaxed)))
    if method == "relaxed" or problem.samples is not None:
        return relaxed, relaxed
    if method == "rounded":
        return relaxed, _rounded(problem, relaxed)
    if problem.is_convex:
        return relaxed, whole.whole_optimum(frontier, relaxed, problem.budget, deflection)
    return relaxed, refine.whole_optimum(problem, relaxed)


def _rounded(problem: Problem, relaxed: Spending) -> Spending:
    """The paper's rounding: down under a budget and up for a target, with the powers as they are."""
    if problem.budget is None:
        return Spending(np.ceil(relaxed.samples - 1e-9), relaxed.power)
    samples = np.floor(relaxed.samples + 1e-9)
    # Under a fixed gain, fewer samples send more power.
    samples *= problem.power_of(Spending(samples, relaxed.power)) <= problem.max_power * (1 + 1e-12)
    rounded = Spending(samples, relaxed.power * (samples > 0))
    while problem.cost(rounded) > problem.budget * (1 + 1e-9) and samples.any():
        samples[np.where(samples > 0, samples, np.inf).argmin()] = 0
    return rounded


def _by_heuristic(problem: Problem, method: str, least_cost: float) -> Spending:
    budget = problem.budget or _least_budget(problem, method, least_cost)
    spending = _HEURISTICS[method].spend(problem, budget)
    too_many = spending.samples > problem.max_samples * (1 + 1e-9)
    too_loud = problem.power_of(spending) > problem.max_power * (1 + 1e-9)
    if too_many.any() or too_loud.any():
        raise InputError(f'the answer of method "{method}" breaks a node\'s limits; use "optimal" instead')
    return spending


def _least_budget(problem: Problem, method: str, low: float) -> float:
    """The least budget with which a heuristic meets the target."""

    def error(budget: float) -> float:
        return _rates(problem, _HEURISTICS[method].spend(problem, budget))[0].error

    target, high = problem.target_error or 0.0, max(low, problem.sample_cost)
    while error(high) > target:
        low, high = high, high * 2
        if high > 1e13:
            raise InputError(
                f'method "{method}" cannot reach an error of {target:g}: its least within these limits '
                f'is {error(high):.3g}; use "optimal" instead'
            )
    while high - low > 1e-7 * high:
        middle = (low + high) / 2
        low, high = (middle, high) if error(middle) > target else (low, middle)
    return high

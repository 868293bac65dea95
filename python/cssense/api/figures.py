"""The data behind the paper's three result plots, and behind a fourth that tests its prediction."""

from dataclasses import replace
from typing import Any

import numpy as np

from cssense.api import paper
from cssense.arrays import from_db
from cssense.theory.allocation.plan import optimize
from cssense.theory.fading import average_error
from cssense.theory.model import Allocation, Network, Sensing
from cssense.theory.monte_carlo import monte_carlo
from cssense.theory.performance import error_limits

Rows = list[dict[str, float]]

_NETWORK, _GAUSSIAN = Network(from_db(paper.SNR_DB), paper.CHANNEL_GAIN, 1.0), Sensing(model="gaussian")


def average_error_by_gain() -> Rows:
    """Fifteen like nodes at -8 dB with 100 samples."""
    network, rows = Network(np.full(15, from_db(-8)), 1.0, 1.0), []
    for gain in np.logspace(0, 2, 41).tolist():
        rows.append({"gain": gain})
        for environment in 1, 2, 3:
            average = average_error(network, Allocation(100, gain), environment)
            rows[-1] |= {f"error_{environment}": average.error, f"bound_{environment}": average.bound}
    return rows


def error_by_budget() -> Rows:
    """Samples and gains together. Each limit is a fifth of the budget."""
    rows = []
    for budget in range(50, 1501, 50):
        limits: dict[str, Any] = {"max_samples": budget // 5, "max_power": budget / 5}
        rows.append({"budget": float(budget)})
        for method in "relaxed", "optimal", "rounded", "equal":
            rows[-1][method] = optimize(_NETWORK, _GAUSSIAN, budget=budget, method=method).error
        for method in "relaxed", "greedy":
            rows[-1][f"limited_{method}"] = optimize(_NETWORK, _GAUSSIAN, budget=budget, method=method, **limits).error
    return rows


def error_by_samples() -> Rows:
    """Gains alone, at a total power of 25 dB. The limit is 0.4 of that."""
    power, rows = float(from_db(25)), []
    kinds = {method: (method, np.inf) for method in ("water_filling", "proportional", "equal")}
    kinds["limited_water_filling"] = "water_filling", 0.4 * power
    for samples in np.unique(np.round(np.logspace(1, 5, 33))).tolist():
        rows.append({"total_samples": 6 * samples})
        for name, (method, limit) in kinds.items():
            budget = 6 * samples + power
            plan = optimize(_NETWORK, _GAUSSIAN, budget=budget, samples=samples, max_power=limit, method=method)
            rows[-1] |= {name: plan.error, f"{name}_limit": error_limits(_NETWORK, plan.allocation, _GAUSSIAN)[0]}
    return rows


def prediction_and_simulation() -> Rows:
    """Each model's plan: what it predicts, and a million simulated slots with their 95% interval."""
    rows = []
    for budget in range(100, 1501, 100):
        rows.append({"budget": float(budget)})
        for sensing in _GAUSSIAN, replace(_GAUSSIAN, model="exact"):
            plan = optimize(_NETWORK, sensing, budget=budget)
            error = monte_carlo(_NETWORK, plan.allocation, sensing, trials=10**6, seed=budget).error
            values = {"predicted": plan.error, "simulated": error.value, "low": error.low, "high": error.high}
            rows[-1] |= {f"{sensing.model}_{name}": value for name, value in values.items()}
    return rows


FIGURES = {
    "average_error": average_error_by_gain,
    "error_by_budget": error_by_budget,
    "error_by_samples": error_by_samples,
    "prediction": prediction_and_simulation,
}

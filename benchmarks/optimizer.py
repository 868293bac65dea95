"""How long the optimizer takes for each of the twelve problems, and beside cvxpy on the convex one."""

import importlib.util
import itertools
from functools import partial
from typing import Any

import numpy as np
from common import fastest

from cssense import Network, Sensing, deflection, optimize
from cssense.api import paper
from cssense.arrays import from_db


def main() -> None:
    random, gaussian = np.random.default_rng(1), Sensing(model="gaussian")
    small = Network(from_db(paper.SNR_DB), paper.CHANNEL_GAIN, 1.0)
    large = Network(from_db(random.uniform(-20, -5, 10_000)), random.uniform(0.3, 2, 10_000), 1.0)
    print("least  vary     limits   relaxed, 6 nodes   relaxed, 10,000   default exact, 6   (ms)")
    for goal, vary, limited in itertools.product(("error", "cost"), ("both", "gains", "samples"), (False, True)):
        jobs = []
        for network, sensing, method in (
            (small, gaussian, "relaxed"),
            (large, gaussian, "relaxed"),
            (small, Sensing(), "optimal"),
        ):
            asked: dict[str, Any] = {"both": {}, "gains": {"samples": 300}, "samples": {"gain": 12}}[vary]
            asked |= {"max_samples": 300, "max_power": 250} if limited else {}
            budget = len(network) * {"both": 150, "gains": 400, "samples": 300}[vary]
            asked |= {"budget": budget} if goal == "error" else {"target_error": 0.02}
            jobs.append(partial(optimize, network, sensing, method=method, **asked))
        times = "".join(f"{1000 * seconds:18.2f}" for seconds in fastest(*jobs, rounds=7))
        print(f"{goal:6} {vary:8} {'yes' if limited else 'no':6} {times}")
    fading = Network(small.snr, small.channel_gain, 1.0, fading=1.0)
    print(f"in Rayleigh fading: {1000 * fastest(partial(optimize, fading, budget=900))[0]:.1f} ms")
    if importlib.util.find_spec("cvxpy"):
        beside_cvxpy(small)


def beside_cvxpy(network: Network) -> None:
    """The relaxed Gaussian problem with limits. A node's deflection is half the harmonic mean of its two SNRs."""
    import cvxpy

    samples, power = (cvxpy.Variable(len(network), nonneg=True) for _ in range(2))
    budget, link = cvxpy.Parameter(nonneg=True), cvxpy.multiply(power, network.channel_gain**2 / (1 + network.snr))
    terms = [snr**2 / 2 * cvxpy.harmonic_mean(cvxpy.hstack([samples[n], link[n]])) for n, snr in enumerate(network.snr)]
    limits = [cvxpy.sum(samples + power) <= budget, samples <= 200, power <= 200]
    problem = cvxpy.Problem(cvxpy.Maximize(cvxpy.sum(cvxpy.hstack(terms))), limits)
    budget.value = 1000
    ours = partial(optimize, network, budget=1000, max_samples=200, max_power=200)
    relaxed = partial(ours, Sensing(model="gaussian"), method="relaxed")
    theirs, own, exact = fastest(problem.solve, relaxed, ours, rounds=7)
    difference = deflection(network, relaxed().allocation) / problem.value - 1
    print(
        f"cvxpy, compiled beforehand, takes {1000 * theirs:.1f} ms: {theirs / own:.1f} times our relaxed plan and "
        f"{theirs / exact:.1f} times our exact one. The deflections differ by {abs(difference):.0e}."
    )


if __name__ == "__main__":
    main()

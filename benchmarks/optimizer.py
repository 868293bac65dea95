"""How long the optimizer takes for each of the twelve problems."""

import itertools
from functools import partial
from typing import Any

import numpy as np
from common import fastest

from cssense import Network, Sensing, optimize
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


if __name__ == "__main__":
    main()

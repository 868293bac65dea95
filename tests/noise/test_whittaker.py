"""The smoother, on curves that are known."""

import numpy as np
import pytest

from cssense.noise.tracking.whittaker import Curve, smoothed

TIMES = np.linspace(0, 1, 4000)


@pytest.mark.parametrize("truth", [0 * TIMES + 7, 3 * TIMES, 5 * np.exp(-4 * TIMES), 2 * np.sin(20 * TIMES)])
def test_it_finds_the_curve_across_a_gap_whatever_lies_there(truth):
    weights = (abs(TIMES - 0.5) > 0.02) * 1.0
    levels, curve = truth + np.random.default_rng(1).normal(size=4000) + 50 * (1 - weights), Curve.constant(0.0)
    for _ in range(2):
        curve = smoothed(curve, TIMES, levels - curve.at(TIMES), weights, 256, 1.0)
    assert np.sqrt(np.mean((curve.at(TIMES) - truth) ** 2)) < 0.12
    assert (len(curve.times) == 1) == (np.ptp(truth) == 0)

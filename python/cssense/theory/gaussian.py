"""The likelihood ratio test of the Gaussian model in closed form, for the optimizer's inner loops."""

import math

from scipy import special

from cssense.theory.model import Sensing, error_rate
from cssense.theory.performance import Rates


def rates_at(deflection: float, sensing: Sensing) -> Rates:
    """The error rates at a given deflection."""
    prior, distance = sensing.prior, max(math.sqrt(deflection), 1e-12)
    if sensing.false_alarm is None:
        threshold = distance / 2 + math.log((1 - prior) / prior) / distance
    else:
        threshold = -float(special.ndtri(sensing.false_alarm))
    false_alarm, miss = float(special.ndtr(-threshold)), float(special.ndtr(threshold - distance))
    return Rates(error_rate(false_alarm, miss, prior), false_alarm, miss)


def deflection_for(error: float, sensing: Sensing) -> float:
    """The least deflection whose error is at most `error`; 10⁴ if there is none."""
    if sensing.prior == 0.5 and sensing.false_alarm is None:
        return (2 * float(special.ndtri(min(error, 0.5)))) ** 2 * (1 + 1e-13) if error > 0 else 1e4
    low, high = 0.0, 100.0
    for _ in range(48):
        middle = (low + high) / 2
        low, high = (middle, high) if rates_at(middle**2, sensing).error > error else (low, middle)
    return high**2

"""One allocation problem, and the measures that every method shares.

Methods work in samples and transmit power, in which the cost is linear. Gains follow at the end.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from cssense.arrays import Array, ratio
from cssense.errors import InputError
from cssense.theory.detector import log_error
from cssense.theory.environments import fade_draws, over_known_fades
from cssense.theory.model import Allocation, Evidence, Network, Sensing
from cssense.theory.performance import power_per_gain

# These stand in for "no limit", which keeps all arithmetic finite.
MOST_SAMPLES = 1e12
MOST_POWER = 1e18

_MARGIN = 5e-4  # of the target, for the saddlepoint formula's own error
_FEW_DRAWS = 64  # of the fades, which are enough to compare plans


class Spending(NamedTuple):
    """Samples and transmit power. The arrays end in an axis of nodes; leading axes are candidates."""

    samples: Array
    power: Array


@dataclass(frozen=True, eq=False)
class Problem:
    """Least error within `budget`, or least cost for `target_error`; the other is None.

    Whichever of `samples` and `gain` is not None is fixed. The limits are per node.
    """

    network: Network
    sensing: Sensing
    budget: float | None
    target_error: float | None
    sample_cost: float
    samples: Array | None
    gain: Array | None
    max_samples: Array
    max_power: Array

    @property
    def vary(self) -> str:
        return "gains" if self.samples is not None else "samples" if self.gain is not None else "both"

    @property
    def is_convex(self) -> bool:
        """Whether the error falls with the deflection alone."""
        return self.sensing.model == "gaussian" and self.sensing.rule == "lrt" and not self.network.fades

    @property
    def power_is_free(self) -> bool:
        return self.gain is None and self.network.noise_variance > 0

    @property
    def log_target(self) -> float:
        return float(np.log((self.target_error or 1.0) * (1 - _MARGIN)))

    @property
    def draws(self) -> int:
        """Over which a plan's error is averaged. A target is met by as many as a prediction takes."""
        return fade_draws(self.network) if self.budget is None else min(fade_draws(self.network), _FEW_DRAWS)

    @cached_property
    def fewest_samples(self) -> Array:
        """Of a sensing node. Under a fixed gain, fewer samples mean more power."""
        ones = np.ones(len(self.network))
        extra = self.power_of(Spending(ones, self.least.power)) - self.least.power
        return np.maximum(ratio(extra, self.max_power - self.least.power, 1.0) * (1 + 1e-9 * (extra > 0)), ones)

    @cached_property
    def useful(self) -> Array:
        """The nodes that can tell the fusion center anything."""
        network = self.network
        able = (network.snr > 1e-20) & (network.channel_gain > 1e-20) & (network.efficiency > 0)
        able &= (self.max_samples if self.samples is None else self.samples) > 0
        if self.gain is not None:
            return able & (self.gain > 0)
        return able & ((self.max_power > 0) | (network.noise_variance == 0))

    @cached_property
    def least(self) -> Spending:
        """What is spent in any case."""
        zero = np.zeros(len(self.network))
        samples = zero if self.samples is None else self.samples
        return Spending(samples, self.power_of(Spending(samples, zero)))

    @cached_property
    def most(self) -> Spending:
        """What is spent with every useful node at its limits."""
        samples = self.max_samples * self.useful if self.samples is None else self.samples
        return Spending(samples, self.max_power * self.useful if self.power_is_free else self.least.power)

    def unit_power(self, samples: Array) -> Array:
        return power_per_gain(self.network, samples, self.sensing)

    def power_of(self, spending: Spending) -> Array:
        """The power really sent, which under a fixed gain follows from the samples."""
        return spending.power if self.gain is None else self.gain**2 * self.unit_power(spending.samples)

    def gain_of(self, spending: Spending) -> Array:
        if self.gain is not None:
            return np.broadcast_to(self.gain, spending.samples.shape)
        if self.network.noise_variance == 0:
            return (spending.samples > 0).astype(float)
        return np.sqrt(spending.power / self.unit_power(spending.samples)) * (spending.samples > 0)

    def allocation(self, spending: Spending) -> Allocation:
        return Allocation(spending.samples + 0.0, self.gain_of(spending))  # the sum turns -0 into 0

    def cost(self, spending: Spending) -> Array:
        return (self.sample_cost * spending.samples + self.power_of(spending)).sum(-1)

    def evidence(self, spending: Spending) -> Evidence:
        return Evidence.of(self.network, spending.samples, self.gain_of(spending))

    def log_error(self, spending: Spending) -> Array:
        evidence = self.evidence(spending)
        involved = evidence.heard.reshape(-1, len(self.network)).any(0)
        if self.draws == 1:
            return log_error(evidence[..., involved] if involved.any() else evidence, self.sensing)
        drawn = over_known_fades(evidence, self.network, self.draws)
        logs = log_error(drawn[..., involved] if involved.any() else drawn, self.sensing)
        return special.logsumexp(logs, axis=0) - np.log(len(logs))

    def check(self) -> None:
        """Raises an InputError that says why, and what can be reached, if there is no solution."""
        for name, fixed, limit in (
            ("samples", self.least.samples, self.max_samples),
            ("power", self.least.power, self.max_power),
        ):
            if (over := np.flatnonzero(fixed > limit * (1 + 1e-12))).size:
                raise InputError(
                    f"the fixed {name} of node {over[0] + 1} ({fixed[over[0]]:.6g}) exceeds its limit of "
                    f"{limit[over[0]]:.6g}; lower what is fixed, or raise max_{name}"
                )
        if self.budget is not None and (fixed_cost := float(self.cost(self.least))) > self.budget * (1 + 1e-12):
            raise InputError(
                f"the fixed {'samples' if self.gain is None else 'gains'} alone cost {fixed_cost:.6g}, more "
                f"than the budget of {self.budget:.6g}; raise the budget above that, or vary both"
            )

    def out_of_reach(self) -> InputError:
        least_error = float(np.exp(self.log_error(self.most)))
        cure = "raise the target, the limits or what is fixed, or add nodes"
        if self.sensing.false_alarm and least_error < 1.01 * self.sensing.false_alarm * (1 - self.sensing.prior):
            cure = "false alarms alone cause that much, so lower false_alarm or raise the target"
        return InputError(
            f"a target error of {self.target_error:g} is out of reach: "
            f"the least error within these limits is {least_error:.3g}; {cure}"
        )


def share_out(total: Array | float, shares: Array, limits: Array) -> Array:
    """Divides `total` in proportion to `shares`, passing what a limit cuts off to the others."""
    capped = np.zeros(shares.shape, bool)
    while True:
        left = np.maximum(total - (limits * capped).sum(-1), 0)
        level = ratio(left, (shares * ~capped).sum(-1))
        amounts = np.where(capped, limits, level[..., None] * shares)
        if not (over := amounts > limits).any():
            return amounts
        capped |= over

"""The paper's distributed selection: after a beacon each node waits c/ρ, and the first one senses."""

import numpy as np

from cssense.arrays import Array, ratio
from cssense.fields import checked, number, positive
from cssense.theory.allocation.frontier import entry_level
from cssense.theory.environments import environment_check
from cssense.theory.fading import faded
from cssense.theory.model import Evidence, Network, Sensing, link_snr
from cssense.theory.monte_carlo import Estimate, seed_check, trials_check
from cssense.theory.performance import mean_square


def merit(evidence: Evidence, sensing: Sensing, sample_cost: float) -> Array:
    """The paper's ρ, from the evidence of one sample at unit gain."""
    link_noise = ratio(mean_square(evidence.snr, sensing.prior), evidence.link_snr, np.inf)
    return (evidence.snr / entry_level(ratio(1, evidence.dof, np.inf), link_noise, sample_cost)) ** 2


def unit_evidence(network: Network) -> Evidence:
    return Evidence(network.snr, network.efficiency, link_snr(network.channel_gain, network.noise_variance))


def backoff_collisions(
    network: Network,
    guard: float,
    sensing: Sensing = Sensing(),
    *,
    environment: int = 3,
    sample_cost: float = 1.0,
    trials: int = 100_000,
    seed: int = 0,
) -> Estimate:
    """The probability that a second node's timer ends before it can hear that the first has won.

    `guard` is the time that hearing takes, as a fraction of the timer of the best node without
    fading. `environment` is as in `average_error`. Without a collision, the best node senses.
    """
    guard, trials = checked("guard", guard, number(0)), checked("trials", trials, trials_check)
    environment = checked("environment", environment, environment_check)
    sample_cost = checked("sample_cost", sample_cost, positive)
    random = np.random.default_rng(checked("seed", seed, seed_check))
    if len(network) == 1:
        return Estimate.of(0, trials)
    evidence = unit_evidence(network)
    constant = merit(evidence, sensing, sample_cost).max()
    step = max((1 << 18) // len(network), 1)
    collisions = 0
    for done in range(0, trials, step):
        merits = merit(faded(evidence, environment, min(step, trials - done), random), sensing, sample_cost)
        first, second = np.partition(ratio(constant, merits, np.inf), 1)[:, :2].T
        collisions += int(np.count_nonzero((second <= first + guard) & np.isfinite(second)))
    return Estimate.of(collisions, trials)

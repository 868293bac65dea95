"""The paper's average error under Rayleigh fading, for nodes that keep their samples and gains."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from cssense.arrays import Array, ratio
from cssense.fields import checked
from cssense.theory.environments import ENVIRONMENTS, environment_check
from cssense.theory.model import Allocation, Evidence, Network
from cssense.theory.performance import evidence_of

# Both integrands are smooth in a logarithm, where the trapezoid rule converges exponentially.
_LOG_FADES = np.arange(-70, 4.1, 0.4)
_LOG_COTANGENTS = np.arange(-22, 18, 0.25)


@dataclass(frozen=True)
class AverageError:
    """The mean of Q(√deflection / 2) over the fading, and the mean of its bound exp(-deflection / 8) / 2."""

    error: float
    bound: float


def average_error(network: Network, allocation: Allocation, environment: int) -> AverageError:
    """The Gaussian model's error at equal priors, averaged over fading that the fusion center knows.

    In environment 1 the link fades, in 2 the primary's SNR, in 3 both, and in 0 nothing. The
    network's `snr` and `channel_gain`² are then means. Nodes may differ, and fade independently.
    """
    fades = ENVIRONMENTS[checked("environment", environment, environment_check)]
    evidence = evidence_of(network, allocation)
    nodes = np.column_stack([evidence.snr, evidence.dof, evidence.link_snr])[evidence.heard & (evidence.snr > 0)]
    # Craig's form of Q, with 1/sin²φ = 1 + cot²φ. The bound is the integrand at φ = π/2.
    cotangents = np.exp(_LOG_COTANGENTS)
    steepness = np.r_[1, 1 + cotangents**2] / 8
    logs = np.zeros(len(steepness))
    for node, count in zip(*np.unique(nodes, axis=0, return_counts=True), strict=True):
        logs += count * _log_transform(node, steepness, *fades)
    weights = 1 / (cotangents + 1 / cotangents)
    return AverageError(float(np.exp(logs[1:]) @ weights / weights.sum() / 2), float(np.exp(logs[0]) / 2))


def _log_transform(node: Array, steepness: Array, snr_fades: bool, link_fades: bool) -> Array:
    """log E{exp(-steepness × deflection)} of one node."""
    snr, shape, link_snr = node
    fades = np.exp(_LOG_FADES) if link_fades else np.ones(1)
    exponent = steepness[:, None] * (snr**2 / (1 / shape + ratio(1, link_snr * fades)))
    logs = -exponent
    if snr_fades:
        root = 0.5 / np.sqrt(exponent + 1e-300)
        logs = np.log(np.sqrt(np.pi) * root * special.erfcx(root))
    density = np.log(fades) - fades
    return special.logsumexp(logs + density, axis=1) - special.logsumexp(density)


def faded(evidence: Evidence, environment: int, cases: int, random: np.random.Generator) -> Evidence:
    """`cases` draws of the fading, along a new first axis."""
    size = cases, len(evidence.snr)
    snr, link = (random.exponential(size=size) if fades else np.ones(size) for fades in ENVIRONMENTS[environment])
    return Evidence.broadcast(evidence.snr * snr, evidence.dof, evidence.link_snr * link, evidence.fading)

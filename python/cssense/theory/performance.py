"""What an allocation costs, and how well it senses."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from cssense.arrays import Array, ratio
from cssense.errors import InputError
from cssense.theory.detector import design, log_rates
from cssense.theory.environments import fade_draws, in_environment, over_known_fades
from cssense.theory.laws import occupied_variance, report_variance
from cssense.theory.model import Allocation, Evidence, Network, Sensing, across, error_rate


@dataclass(frozen=True)
class Rates:
    """Probabilities of a wrong decision: overall, in an idle band, and in an occupied one."""

    error: float
    false_alarm: float
    miss: float

    @property
    def detection(self) -> float:
        return 1 - self.miss


def evidence_of(network: Network, allocation: Allocation) -> Evidence:
    allocation = across(network, allocation)
    return Evidence.of(network, allocation.samples, allocation.gain)


def deflection(network: Network, allocation: Allocation) -> float:
    """Squared distance between the two hypotheses, in units of the noise.

    Each node adds γ²κu / (κ + u), where u = g²|h|²/σv² is its link SNR. With equal priors the
    paper's error probability is Q(√deflection / 2).
    """
    return float(deflections(evidence_of(network, allocation)).sum())


def deflections(evidence: Evidence) -> Array:
    return evidence.snr**2 / report_variance(evidence)


def predict(
    network: Network,
    allocation: Allocation,
    sensing: Sensing = Sensing(),
    *,
    truth: str | None = None,
    environment: int = 0,
) -> Rates:
    """The error rates of the detector that `sensing` describes.

    `truth` names the model that the reports really follow, where that is not `sensing.model`:
    truth="exact" tells what the paper's rule does on real samples.

    In `environment` 1 the links have Rayleigh fading, in 2 the SNRs, and in 3 both. The rates are then means over
    fades that the center knows in each slot, as in the paper and in `monte_carlo`.
    """
    network = in_environment(network, environment)
    evidence = over_known_fades(evidence_of(network, allocation)[None], network, fade_draws(network))
    return mean_rates(evidence, sensing, truth)[0]


def mean_rates(evidence: Evidence, sensing: Sensing, truth: str | None = None) -> list[Rates]:
    """The error rates of each case in evidence[draw, case, node], averaged over the draws."""
    logs = log_rates(design(evidence, sensing), evidence, replace(sensing, model=truth or sensing.model))
    pairs = np.exp(logs).mean(1).T.tolist()
    return [Rates(error_rate(false_alarm, miss, sensing.prior), false_alarm, miss) for false_alarm, miss in pairs]


def mean_square(snr: Array, prior: float) -> Array:
    """The paper's ξ, which is E{x²} for a low SNR and many samples."""
    return 1 + 2 * prior * snr


def power_per_gain(network: Network, samples: Array, sensing: Sensing) -> Array:
    """ξ = E{x²}, the transmit power at unit gain. A digital link spends none.

    The Gaussian model takes the paper's 1 + 2π₁γ. A resting node counts as one with many samples.
    """
    snr, prior = network.snr, sensing.prior
    if network.noise_variance == 0:
        return np.zeros(np.shape(samples))
    if sensing.model == "gaussian":
        return np.broadcast_to(mean_square(snr, prior), np.shape(samples))
    variance = ratio(1 - prior + prior * occupied_variance(snr, sensing), samples * network.efficiency)
    return 1 - prior + prior * ((1 + snr) ** 2 + (network.fading + network.snr_fades) * snr**2) + variance


def transmit_power(network: Network, allocation: Allocation, sensing: Sensing = Sensing()) -> Array:
    """Each node's mean transmit power g²·E{x²}, in the units of the link's noise variance."""
    allocation = across(network, allocation)
    return allocation.gain**2 * power_per_gain(network, allocation.samples, sensing)


def cost(network: Network, allocation: Allocation, sensing: Sensing = Sensing(), sample_cost: float = 1.0) -> float:
    """The system cost of one slot: Σ sample_cost·κ + transmit power."""
    samples = across(network, allocation).samples
    return float(sample_cost * samples.sum() + transmit_power(network, allocation, sensing).sum())


def error_limits(network: Network, allocation: Allocation, sensing: Sensing = Sensing()) -> tuple[float, float]:
    """The error as the sensing nodes' samples grow without bound, and as their gains do."""
    now = evidence_of(network, allocation)
    noiseless = np.where(now.heard, np.inf, 0.0)
    # Without sensing noise only the link's is left, which is Gaussian under either model.
    endless = over_known_fades(replace(now, dof=now.heard * 1e30)[None], network, fade_draws(network))
    return (
        mean_rates(endless, replace(sensing, model="gaussian"))[0].error,
        mean_rates(replace(now, link_snr=noiseless)[None, None], sensing)[0].error,
    )


def roc(
    network: Network,
    allocation: Allocation,
    false_alarms: ArrayLike,
    sensing: Sensing = Sensing(),
    *,
    environment: int = 0,
) -> Array:
    """The detection probability at each of `false_alarms`, from 0 to 1. `environment` is as in `predict`."""
    try:
        targets = np.array(false_alarms, float, ndmin=1)
    except (TypeError, ValueError):
        targets = np.full(1, np.nan)
    if not ((targets >= 0) & (targets <= 1)).all():
        raise InputError("false_alarms must be numbers from 0 to 1")
    network, detection = in_environment(network, environment), targets.copy()  # the curve ends in (0, 0) and (1, 1)
    for place in zip(*np.nonzero((targets > 0) & (targets < 1)), strict=True):
        detection[place] = predict(network, allocation, replace(sensing, false_alarm=targets[place])).detection
    return detection

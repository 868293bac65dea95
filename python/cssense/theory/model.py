"""What is known about a network, what its nodes spend, and how their reports are judged."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cssense.arrays import Array, ratio
from cssense.errors import InputError
from cssense.fields import Checked, checked, choice, flag, key, number, probability

VOTING_RULES = ("or", "and", "majority")
RULES = ("lrt", "equal", *VOTING_RULES)
MOST_FADING = 2.0
"""The amount of fading of Nakagami's deepest, with m = 1/2."""


def per_node(name: str, values: ArrayLike, nodes: int | None = None, largest: float = 1e30) -> Array:
    """`values` as one non-negative float per node; a single number holds for all."""
    try:
        array = np.array(values, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number or a list of numbers") from None
    if array.ndim != 1 or not array.size or not ((array >= 0) & (array <= largest)).all():
        raise InputError(f"{name} must hold one number per node, each from 0 to {largest:g}")
    if nodes is not None and len(array) not in (1, nodes):
        raise InputError(f"{name} has {len(array)} values for {nodes} nodes; give one, or one per node")
    return array if nodes in (None, len(array)) else np.full(nodes or 1, array[0])


@dataclass(frozen=True)
class Sensing(Checked):
    """How reports are judged.

    Args:
        prior: probability that the band is occupied.
        model: "exact" for the true laws of the energy, "gaussian" for the paper's approximation.
        primary: envelope of the primary signal, "constant" (PSK, FM) or "gaussian" (OFDM).
        rule: "lrt", or one of the baselines "equal", "or", "and" and "majority".
        false_alarm: the false-alarm rate to hold. With None the threshold gives the least error.
    """

    prior: float = key(probability, 0.5)
    model: str = key(choice("exact", "gaussian"), "exact")
    primary: str = key(choice("constant", "gaussian"), "constant")
    rule: str = key(choice(*RULES), "lrt")
    false_alarm: float | None = key(number(1e-15, 1, strict=True), None)


@dataclass(frozen=True, init=False, eq=False)
class Network:
    """The nodes as the fusion center knows them. A single number holds for all nodes.

    Args:
        snr: each node's SNR of the primary signal, as a power ratio.
        channel_gain: magnitude of each node's channel to the fusion center.
        noise_variance: real variance of the link's noise; 0 is a digital link.
        efficiency: independent noise samples per sample taken; 1 for white noise.
        fading: the amount of fading of each SNR, which is its variance over its squared mean: 0 for none, 1 for
            Rayleigh fading, and 1/m for Nakagami's. `snr` is then the mean, which is all that the center knows.
        link_fades: whether the links have Rayleigh fading, which the center knows in each slot.
    """

    snr: Array
    channel_gain: Array
    noise_variance: float
    efficiency: Array
    fading: Array
    link_fades: bool
    snr_fades: bool = False
    """Whether the SNRs have Rayleigh fading that the center knows in each slot, as in the paper's environments."""

    def __init__(
        self,
        snr: ArrayLike,
        channel_gain: ArrayLike = 1.0,
        noise_variance: float = 0.0,
        efficiency: ArrayLike = 1.0,
        fading: ArrayLike = 0.0,
        link_fades: bool = False,
    ) -> None:
        ratios = per_node("snr (a power ratio, not decibels)", snr, largest=1e12)
        vars(self).update(
            snr=ratios,
            channel_gain=per_node("channel_gain", channel_gain, len(ratios)),
            noise_variance=checked("noise_variance", noise_variance, number(0)),
            efficiency=per_node("efficiency", efficiency, len(ratios)),
            fading=per_node("fading", fading, len(ratios), MOST_FADING),
            link_fades=checked("link_fades", link_fades, flag) and noise_variance > 0,
        )

    @property
    def fades(self) -> bool:
        return self.link_fades or self.snr_fades or bool(self.fading.any())

    def __len__(self) -> int:
        return len(self.snr)


@dataclass(frozen=True, init=False, eq=False)
class Allocation:
    """Samples per slot and amplitude gain of each node. A node with no samples rests."""

    samples: Array
    gain: Array

    def __init__(self, samples: ArrayLike, gain: ArrayLike = 1.0) -> None:
        nodes = max(np.size(samples), np.size(gain))
        vars(self).update(samples=per_node("samples", samples, nodes), gain=per_node("gain", gain, nodes))


def across(network: Network, allocation: Allocation) -> Allocation:
    """The same allocation with an entry for every node of `network`."""
    if not isinstance(allocation, Allocation):
        raise InputError(
            f"an Allocation is expected, not a {type(allocation).__name__}; of a plan, give plan.allocation"
        )
    return Allocation(per_node("samples", allocation.samples, len(network)), allocation.gain)


@dataclass(frozen=True, eq=False)
class Evidence:
    """The quality of a set of reports. Arrays end in an axis of nodes; leading axes are cases.

    Attributes:
        snr: the primary's SNR at the node.
        dof: the report's effective degrees of freedom, counted in independent complex samples.
        link_snr: g²|h|²/σv², infinite on a digital link.
        fading: the SNR's amount of fading; None where there is none.
    """

    snr: Array
    dof: Array
    link_snr: Array
    fading: Array | None = None

    @classmethod
    def broadcast(cls, snr: Array, dof: Array, link_snr: Array, fading: Array | None) -> "Evidence":
        if fading is None or not fading.any():
            return cls(*np.broadcast_arrays(snr, dof, link_snr))
        return cls(*np.broadcast_arrays(snr, dof, link_snr, fading))

    @classmethod
    def of(cls, network: Network, samples: Array, gain: Array) -> "Evidence":
        link = link_snr(gain * network.channel_gain, network.noise_variance)
        return cls.broadcast(network.snr, samples * network.efficiency, link, network.fading)

    @property
    def heard(self) -> Array:
        return (self.dof > 0) & (self.link_snr > 0)

    def __getitem__(self, index: Any) -> "Evidence":
        fading = None if self.fading is None else self.fading[index]
        return Evidence(self.snr[index], self.dof[index], self.link_snr[index], fading)


def link_snr(amplitude: Any, noise_variance: Any) -> Array:
    """SNR of a unit report that arrives with `amplitude` = g|h|."""
    return np.where(amplitude > 0, ratio(np.square(amplitude, dtype=float), noise_variance, np.inf), 0.0)


def error_rate(false_alarm: Any, miss: Any, prior: float) -> Any:
    return (1 - prior) * false_alarm + prior * miss


def log_error_rate(log_false_alarm: Array, log_miss: Array, prior: float) -> Array:
    """The same in logarithms, which stay finite where the rates underflow."""
    return np.logaddexp(np.log1p(-prior) + log_false_alarm, np.log(prior) + log_miss)

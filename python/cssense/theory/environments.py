"""The paper's fading environments, and fixed draws of the fades that the fusion center knows."""

import copy
import functools
from typing import NamedTuple

import numpy as np

from cssense.arrays import Array
from cssense.fields import checked, number
from cssense.theory.model import Evidence, Network


class Fades(NamedTuple):
    """Whether the primary's SNR fades, and whether the link does."""

    snr: bool
    link: bool


ENVIRONMENTS = {0: Fades(False, False), 1: Fades(False, True), 2: Fades(True, False), 3: Fades(True, True)}
"""1 to 3 are the paper's I to III."""
environment_check = number(0, 3, whole=True)

_FEWEST_DRAWS, _MOST_DRAWS, _DRAWN_REPORTS = 64, 2048, 1 << 15  # the last is of all nodes together


def in_environment(network: Network, environment: int) -> Network:
    fades, faded = ENVIRONMENTS[checked("environment", environment, environment_check)], copy.copy(network)
    link_fades = network.link_fades or (fades.link and network.noise_variance > 0)
    vars(faded).update(snr_fades=network.snr_fades or fades.snr, link_fades=link_fades)
    return faded


def fade_draws(network: Network) -> int:
    """Over which a prediction is averaged."""
    if not (network.link_fades or network.snr_fades):
        return 1
    return int(np.clip(_DRAWN_REPORTS // len(network), _FEWEST_DRAWS, _MOST_DRAWS))


def over_known_fades(evidence: Evidence, network: Network, draws: int) -> Evidence:
    """With a new first axis of draws."""
    if draws == 1:
        return evidence[None]
    snr, link = _rayleigh(draws, len(network)).reshape(2, draws, *[1] * (evidence.snr.ndim - 1), -1)
    snr, link = snr if network.snr_fades else 1.0, link if network.link_fades else 1.0
    return Evidence.broadcast(evidence.snr * snr, evidence.dof, evidence.link_snr * link, evidence.fading)


@functools.lru_cache(maxsize=4)
def _rayleigh(draws: int, nodes: int) -> Array:
    """power[SNR or link, draw, node] of unit mean: a Latin hypercube, in the order of a scrambled Sobol sequence."""
    from scipy.stats import qmc  # slow to import

    dimensions = min(2 * nodes, qmc.Sobol.MAXDIM)
    points = qmc.Sobol(dimensions, seed=0).random_base2(int(np.ceil(np.log2(draws))))[:draws]
    ranks = np.argsort(np.argsort(points, 0), 0)[:, np.arange(2 * nodes) % dimensions]
    return -np.log((ranks + 0.5) / draws).reshape(draws, nodes, 2).transpose(2, 0, 1)

"""What a simulated node goes through, slot by slot: fading, shadowing, drift and outages."""

from dataclasses import dataclass

import numpy as np

from cssense.arrays import Array, from_db
from cssense.scenario import Node, Simulation
from cssense.theory.environments import ENVIRONMENTS


@dataclass(frozen=True, eq=False)
class Conditions:
    """The signal's and the noise's power in each slot, in units of the first slot's noise; both 0 in an outage."""

    signal: Array
    noise: Array

    @classmethod
    def of(cls, node: Node, settings: Simulation, slots: int, random: np.random.Generator) -> "Conditions":
        slot = np.arange(slots)
        level_db = np.full(slots, node.snr_db, float)
        for start, change in node.snr_steps:
            level_db[int(start) :] += change
        if settings.shadowing_db:
            level_db += settings.shadowing_db * _shadowing(slots, settings.shadowing_slots, random)
        signal = from_db(np.minimum(level_db, 100))
        if ENVIRONMENTS[settings.environment].snr:
            block = slot // settings.coherence_slots
            signal *= random.exponential(size=block[-1] + 1)[block]
        noise = from_db(settings.drift_db * random.choice([-1, 1]) * slot / slots)
        for start, stop in node.outages:
            signal[int(start) : max(int(stop), 0)] = noise[int(start) : max(int(stop), 0)] = 0
        return cls(signal, noise)


def _shadowing(slots: int, reach: int, random: np.random.Generator) -> Array:
    """A Gaussian process of unit variance whose correlation falls to 1/e over `reach` slots."""
    from scipy.signal import lfilter  # slow to import

    step = max(reach // 32, 1)
    kept, draws = np.exp(-step / reach), random.standard_normal(slots // step + 2)
    draws[1:] *= np.sqrt(1 - kept**2)
    return np.interp(np.arange(slots) / step, np.arange(len(draws)), lfilter([1], [1, -kept], draws))


def occupancy(slots: int, prior: float, burst_slots: float, random: np.random.Generator) -> Array:
    """A two-state Markov chain that is on for `prior` of the time, in bursts of that mean length."""
    on_length = max(burst_slots, prior / (1 - prior))
    means = np.array([on_length * (1 - prior) / prior, on_length])
    states = (np.arange(slots) + (random.random() < prior)) % 2
    lengths = np.minimum(random.geometric(np.minimum(1 / means[states], 1)), slots)
    needed = int(np.searchsorted(np.cumsum(lengths), slots)) + 1
    return np.repeat(states[:needed].astype(bool), lengths[:needed])[:slots]

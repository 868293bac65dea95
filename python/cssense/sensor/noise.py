"""A receiver's noise, and energies expressed in units of it."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cssense.arrays import Array
from cssense.messages import MAX_BATCH, Reports
from cssense.sensor.faults import CLIPPED, FAULTS
from cssense.sensor.integrator import Energies
from cssense.sensor.meter import Meter
from cssense.sensor.slots import Schedule, SlotGrid
from cssense.theory.spread import WHITE, Spread

_SURELY_BUSY = 4.0


@dataclass(frozen=True, eq=False)
class Noise:
    """What a receiver gives with no signal.

    Attributes:
        power: mean energy per sample, as `meter` reads it.
        uncertainty: the relative deviation of the energy that no number of samples averages out.
        track: sample indices and the power at each, where the floor drifts over a recording.
    """

    power: float
    meter: Meter = Meter()
    spread: Spread = WHITE
    uncertainty: float = 0.0
    track: tuple[Array, Array] | None = None

    def power_at(self, positions: Array) -> Array | float:
        return self.power if self.track is None else np.interp(positions, *self.track)


class Normalizer:
    """Divides energies by the noise power, voids the slots that cannot be trusted, and counts them."""

    def __init__(self, noise: Noise) -> None:
        self.noise = noise
        self.faults: Counter[str] = Counter()

    def __call__(self, energies: Energies, grid: SlotGrid) -> Array:
        power: Array | float = self.noise.power
        if self.noise.track:
            power = self.noise.power_at(grid.starts(energies.slot, len(energies.values)) + energies.samples / 2)
        values = energies.values / power
        if energies.faults.any():
            for bit, name in FAULTS.items():
                self.faults[name] += int(np.count_nonzero(energies.faults & bit))
            # Clipping hides energy. What is left can prove a band busy, but never idle.
            proven = (energies.faults == CLIPPED) & (values > _SURELY_BUSY)
            values[(energies.faults != 0) & ~proven] = np.nan
        return np.minimum(values, 1e20).astype(np.float32)


def amplify(slot: int, values: Array, gain: Schedule) -> Iterator[tuple[int, float, Array]]:
    """Applies the gain in force to each slot. Yields the first slot, gain and result of each stretch."""
    while len(values):
        factor, change = gain.at(slot)
        count = min(len(values), change - slot, MAX_BATCH)
        yield slot, factor, values[:count] * np.float32(factor)
        slot, values = slot + count, values[count:]


def reports_of(slot: int, samples: int, values: Array, gain: Schedule) -> list[Reports]:
    return [Reports(first, samples, factor, sent) for first, factor, sent in amplify(slot, values, gain)]

"""What a replay asks of a node, whatever it reads."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from cssense.arrays import Array, to_db
from cssense.control.network_model import Receiver
from cssense.dsp.slots import Schedule, SlotGrid
from cssense.messages import Hello
from cssense.nodes.given_noise import snr_wall_db
from cssense.noise.model import Noise
from cssense.scenario import Node, Scenario
from cssense.sensor.frontend import Measured, noise_status


class Replayed(ABC):
    """A file that is placed in time. Its noise counts positions at `rate` to the second, and `grid` lays slots on them.

    Attributes:
        samples: per slot, as the node's settings and then the orders have it.
        notes: what the user should know, apart from the noise's doubts.
    """

    noise: Noise

    def __init__(self, node: Node, grid: SlotGrid, rate: float, slots: tuple[int, int], samples: int) -> None:
        self.node, self.name, self.grid, self.rate = node, node.name, grid, rate
        (self.first_slot, self.end_slot), self.own_samples = slots, samples
        self.samples = Schedule(samples)
        self.notes: list[str] = []

    @abstractmethod
    def find_noise(self, scenario: Scenario) -> Noise: ...

    def adopt(self, noise: Noise) -> None:
        self.noise = noise

    @abstractmethod
    def hello(self) -> Hello: ...

    @abstractmethod
    def measure(self, slot: int, until: int) -> Measured:
        """From `slot` up to `until`, or to a change in the number of samples."""

    @abstractmethod
    def description(self) -> dict[str, Any]:
        """What is known about the file, and from where."""

    @property
    def banded(self) -> bool:
        return self.noise.shape is not None

    @property
    def receiver(self) -> Receiver:
        return Receiver(self.node, self.grid.max_samples, self.noise.dof)

    @property
    def gain(self) -> float:
        return self.receiver.gain

    def status(self) -> dict[str, Any]:
        return noise_status(self.noise)

    def slots_at(self, seconds: Array) -> Array:
        return (seconds * self.rate - self.grid.origin) / self.grid.length

    def floor(self) -> Array:
        """The slots at which its floor has a corner, and its power there."""
        positions, powers = np.array([[0], [self.noise.power]]) if self.noise.track is None else self.noise.track
        return np.array([self.slots_at(positions / self.rate), powers])

    def facts(self, false_alarm: float | None) -> dict[str, Any]:
        noise, powers = self.noise, self.floor()[1]
        return self.description() | {
            "first_slot": self.first_slot,
            "noise_power": noise.power,
            "noise_status": noise.status,
            "doubtful": [[time - self.grid.origin / self.rate for time in (d.start, d.stop)] for d in noise.doubts],
            "floor_drift_db": float(to_db(powers.max() / powers.min())),
            "independent_samples": float(self.own_samples * noise.dof.efficiency(self.own_samples, false_alarm)),
            "snr_wall_db": snr_wall_db(noise, false_alarm),
        }

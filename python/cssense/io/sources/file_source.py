"""What files have in common as sources: a place in time, and a floor that is found by looking ahead."""

from abc import abstractmethod
from typing import Any

import numpy as np

from cssense.arrays import Array, to_db
from cssense.dsp.slots import SlotGrid
from cssense.fusion.control.network_model import Receiver
from cssense.io.sources.given_noise import snr_wall_db
from cssense.io.sources.source import Clock, Source
from cssense.messages import MAX_BATCH, Hello
from cssense.node.normaliser import Measured, Normaliser
from cssense.noise.model import Noise
from cssense.scenario import Node, Scenario

_BATCH_SAMPLES = 1 << 25  # that are measured between two looks at the stop flag and the orders


class FileSource(Source):
    """It holds the slots from `first_slot` to `end_slot`.

    `grid` lays them on its samples or rows, which come at `rate` to the second.
    """

    normaliser: Normaliser

    @property
    def noise(self) -> Noise:
        return self.normaliser.noise

    def __init__(self, node: Node, slot_length: float, grid: SlotGrid, rate: float, slots: range, samples: int) -> None:
        super().__init__(node, samples)
        self.name, self.slot_length, self.grid, self.rate = node.name, slot_length, grid, rate
        self.first_slot, self.end_slot = slots.start, slots.stop
        self.own_samples = samples
        self._next_slot = slots.start

    def seek(self, slot: int) -> None:
        self._next_slot = slot

    def read(self, until: int, clock: Clock = lambda: None) -> list[Measured] | None:
        slot = self._next_slot
        if slot >= self.end_slot:
            return None
        most = min(MAX_BATCH, _BATCH_SAMPLES // (self.samples.at(slot)[0] + 1) + 1)
        until = min(until, self.end_slot, slot + most)
        if until <= slot:
            return []
        measured = self.measure(slot, until)
        self._next_slot += len(measured.values)
        return [measured]

    @abstractmethod
    def find_noise(self, scenario: Scenario) -> Noise:
        """Its notes hold all that the user should know of the file, apart from the doubts."""

    @abstractmethod
    def calibrate_on(self, slots: Array, scenario: Scenario) -> Noise:
        """From those rising rows of (start, stop) alone, which hold only noise. Its notes are the file's own."""

    @abstractmethod
    def borrow_noise(self, twin: Any) -> Noise:
        """That of another recording by the same receiver, held as it is. Its notes are this file's own."""

    @abstractmethod
    def adopt(self, noise: Noise) -> None: ...

    @abstractmethod
    def hello(self) -> Hello: ...

    @abstractmethod
    def measure(self, slot: int, until: int) -> Measured:
        """From `slot` up to `until`, or to a change in the number of samples."""

    @abstractmethod
    def description(self) -> dict[str, Any]:
        """What is known about the file, and from where."""

    @property
    def receiver(self) -> Receiver:
        return Receiver(self.node, self.grid.max_samples, self.normaliser.spread)

    def status(self) -> dict[str, Any]:
        return self.normaliser.status()

    def slots_at(self, seconds: Array) -> Array:
        return (seconds * self.rate - self.grid.origin) / self.grid.length

    def floor(self) -> Array:
        """The slots at which its floor has a corner, and its power there."""
        times = np.unique(np.concatenate([gain.times for gain in self.noise.gains]))
        return np.array([self.slots_at(times), self.noise.power_at(times)])

    def facts(self, false_alarm: float | None) -> dict[str, Any]:
        noise, powers = self.noise, self.floor()[1]
        return self.description() | {
            "first_slot": self.first_slot,
            "noise_power": self.normaliser.power,
            "noise_status": noise.status,
            "doubtful": [[time - self.grid.origin / self.rate for time in (d.start, d.stop)] for d in noise.doubts],
            "floor_drift_db": float(to_db(powers.max() / powers.min())),
            "independent_samples": float(
                self.own_samples * self.normaliser.spread.efficiency(self.own_samples, false_alarm)
            ),
            "snr_wall_db": snr_wall_db(noise, false_alarm),
        }

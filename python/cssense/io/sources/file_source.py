"""What files have in common as sources: a place in time, and a floor that is found by looking ahead."""

from abc import abstractmethod
from typing import Any

import numpy as np

from cssense.arrays import Array, to_db
from cssense.dsp.rows import Fetch
from cssense.dsp.slots import SlotGrid
from cssense.fusion.control.network_model import Receiver
from cssense.io.sources.given_noise import snr_wall_db
from cssense.io.sources.source import Clock, Source
from cssense.messages import MAX_BATCH, Hello, Reports, Retune
from cssense.node.frontend import Frontend
from cssense.node.normaliser import Normaliser
from cssense.node.sensor import Sensor
from cssense.noise.model import Noise
from cssense.scenario import Node, Scenario

_BATCH_SAMPLES = 1 << 25  # that are measured between two checks of the stop flag and the orders


class FileSource(Source):
    """It holds the slots from `first_slot` to `end_slot`.

    `grid` lays them on its samples or rows, which come at `rate` to the second.
    """

    normaliser: Normaliser
    fetch: Fetch

    @property
    def noise(self) -> Noise:
        return self.normaliser.noise

    def __init__(self, node: Node, slot_length: float, grid: SlotGrid, rate: float, slots: range, samples: int) -> None:
        self.node = node
        self.name, self.slot_length, self.grid, self.rate = node.name, slot_length, grid, rate
        self.first_slot, self.end_slot = slots.start, slots.stop
        self.own_samples = samples
        self._most_slots = MAX_BATCH

    def adopt(self, noise: Noise) -> None:
        """Gives it a new sensor with that floor, at its first slot."""
        frontend = self._frontend(noise)
        self.sensor, self.normaliser = Sensor.of(self.node, frontend), frontend.normaliser
        self.sensor.seek(self.first_slot, self.grid)

    def hello(self) -> Hello:
        assert self.sensor.hello is not None
        return self.sensor.hello

    def read(self, clock: Clock = lambda: None) -> list[Reports | Retune] | None:
        return self.read_until(self.end_slot)

    def read_until(self, end: int) -> list[Reports | Retune] | None:
        """A batch of the slots before `end`, or None once there is no more."""
        assert self.sensor.frontend is not None
        if (slot := self.sensor.frontend.slot) >= end:
            return None
        most = min(end - slot, self._most_slots, _BATCH_SAMPLES // (self.sensor.samples.at(slot)[0] + 1) + 1)
        return self.sensor.push(self.fetch, most=most)

    @abstractmethod
    def _frontend(self, noise: Noise) -> Frontend: ...

    @abstractmethod
    def find_noise(self, scenario: Scenario) -> Noise:
        """Its notes hold all that the user should know of the file, apart from the diagnostics."""

    @abstractmethod
    def calibrate_on(self, slots: Array, scenario: Scenario) -> Noise:
        """From those rising rows of (start, stop) alone, which hold only noise. Its notes are the file's own."""

    @abstractmethod
    def borrow_noise(self, twin: Any) -> Noise:
        """That of another recording by the same receiver, held as it is. Its notes are this file's own."""

    @abstractmethod
    def description(self) -> dict[str, Any]:
        """What is known about the file, and from where."""

    @property
    def receiver(self) -> Receiver:
        return Receiver(self.node, self.grid.max_samples, self.normaliser.spread)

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
            "doubtful": [
                [time - self.grid.origin / self.rate for time in (d.start, d.stop)] for d in noise.diagnostics
            ],
            "floor_drift_db": float(to_db(powers.max() / powers.min())),
            "independent_samples": float(
                self.own_samples * self.normaliser.spread.efficiency(self.own_samples, false_alarm)
            ),
            "snr_wall_db": snr_wall_db(noise, false_alarm),
        }

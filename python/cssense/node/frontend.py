"""A sensor's way from samples to energies in units of the noise."""

import logging
from collections.abc import Callable
from typing import Any

import numpy as np

from cssense.arrays import Array
from cssense.dsp.channelizer import Channelizer
from cssense.dsp.integrator import Energies, Integrator
from cssense.dsp.meter import Meter
from cssense.dsp.rows import Fetch
from cssense.dsp.slots import Schedule, SlotGrid
from cssense.errors import InputError
from cssense.fields import checked, number, sample_count
from cssense.messages import Hello
from cssense.node.floor_feed import FloorFeed
from cssense.node.gaps import GapWatch
from cssense.node.normaliser import Measured, Normaliser
from cssense.noise.model import Noise
from cssense.noise.policy import FloorPolicy

log = logging.getLogger(__name__)


def samples_within(samples: int | None, grid: SlotGrid) -> int:
    """`samples` once checked against the slot; the whole slot for None."""
    checked("the number of samples in a slot (slot × rate)", grid.length, number(1, 1e12))
    if samples is None:
        return grid.max_samples
    samples = checked("samples", samples, sample_count)
    if samples > grid.max_samples:
        raise InputError(
            f"{samples} samples do not fit into a slot of {grid.max_samples}; take fewer, or lengthen the slot"
        )
    return samples


def log_warning(sentence: str) -> None:
    log.warning("warning: sensor: %s", sentence)


def check_resolution(channelizer: Channelizer | None, samples: int) -> None:
    if channelizer and 0 < samples < channelizer.fewest_samples:
        raise InputError(
            f"{samples} samples cannot resolve channels of {channelizer.asked.bandwidth.min():g} Hz; take at least "
            f"{channelizer.fewest_samples}, and better {channelizer.default_samples}, or wider channels"
        )


class Frontend:
    """Measures the slots of `grid`, before `end_slot` if given.

    With a `policy` it follows the floor as the stream comes. Otherwise `noise` holds all that is known of it.
    """

    def __init__(
        self,
        slot_length: float,
        grid: SlotGrid,
        noise: Noise,
        samples: Schedule,
        end_slot: int | None = None,
        policy: FloorPolicy | None = None,
    ) -> None:
        self.slot_length, self.end_slot, self.rate = slot_length, end_slot, grid.length / slot_length
        self.samples = samples
        self.integrator = Integrator(noise.meter, grid, samples)
        self.first_slot = self.integrator.slot
        self.normaliser = Normaliser(noise, noise.meter.channelizer)
        self.floor_feed = FloorFeed(noise, policy, slot_length, self.integrator) if policy else None
        self.follower = self.floor_feed.follower if self.floor_feed else None
        self.warn: Callable[[str], None] = log_warning
        self.normaliser.warn = lambda sentence: self.warn(sentence)
        self._gaps = GapWatch() if policy else None  # a recording's faults are told from their counts, at its end
        self._follows = not (noise.is_given and noise.is_held) or not (policy is None or policy.follow_floor)

    @property
    def noise(self) -> Noise:
        return self.normaliser.noise

    @property
    def meter(self) -> Meter:
        return self.noise.meter

    @property
    def slot(self) -> int:
        """The next slot to be measured."""
        return self.integrator.slot

    def hello(self) -> Hello:
        hello = Hello(
            "sensor",
            self.slot_length,
            self.integrator.max_samples,
            self.samples.at(self.slot)[0],
            first_slot=self.first_slot,
            end_slot=self.end_slot,
            follows=self._follows,
        )
        return self.normaliser.described(hello)

    def status(self) -> dict[str, Any]:
        """What a ping tells of the noise. Any thread may call it."""
        status = self.normaliser.status() | {"risen": self.follower.risen if self.follower else None}
        if self._gaps and (reason := self._gaps.reason):
            status["doubt"] = reason
        return status

    def push(self, chunk: Array, until: int) -> tuple[int, list[Measured]]:
        """Takes the stream's next samples. Returns how many it used, and the slots that they finish."""
        integrator, floor_feed = self.integrator, self.floor_feed
        base, measured = integrator.position, list[Measured]()
        while True:
            rest, position = chunk[integrator.position - base :], integrator.position
            if floor_feed:
                floor_feed.open()
            found = integrator.push(rest, min(until, floor_feed.due) if floor_feed else until)[1]
            measured += map(self._normalised, found)
            if floor_feed:
                floor_feed.take(rest, position, found)
            if not (floor_feed and floor_feed.is_full):
                return integrator.position - base, measured
            self._adopt(floor_feed.close())

    def skip_to(self, position: int, grid: SlotGrid | None = None) -> list[Measured]:
        """Goes on at that sample, on a new `grid` if given. Returns the slots that are lost by it, as void."""
        first = self.slot
        self.integrator.restart(grid or self.integrator.grid, position, first)
        gap = np.broadcast_to(np.float32(np.nan), (self.slot - first, self.meter.reported))
        return [Measured(first, self.integrator.samples.at(first)[0], gap)] if len(gap) else []

    def take_over(self, other: "Frontend") -> None:
        """Goes on where that one, of another tuning, has stopped."""
        self.integrator.restart(other.integrator.grid, other.integrator.position, other.slot)

    def pull(self, fetch: Fetch, until: int) -> Measured:
        return self._normalised(self.integrator.pull(fetch, until))

    def finish(self) -> None:
        """The stream has ended, perhaps before a rise has lasted long enough to be pointed out."""
        if self.floor_feed:
            self.floor_feed.close()
            self.floor_feed.follower.review(ended=True)
            self._adopt(self.floor_feed.follower.noise)

    def _adopt(self, noise: Noise) -> None:
        if noise is not self.noise:
            self.normaliser.adopt(noise)
            self.integrator.meter = noise.meter

    def _normalised(self, energies: Energies) -> Measured:
        if self.floor_feed:
            times = self.floor_feed.times_of(energies)
            self.normaliser.now = float(times[-1])
        else:
            times = (
                self.integrator.grid.starts(energies.slot, len(energies.values)) + energies.samples / 2
            ) / self.rate
        measured = self.normaliser.normalised(energies, times)
        for reason in self._gaps.add(measured.values, energies.faults) if self._gaps else ():
            self.warn(reason)
        return measured

"""A sensor's way from samples to energies in units of the noise."""

import logging
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cssense.arrays import Array
from cssense.channels import ChannelPlan
from cssense.dsp.channelizer import Channelizer
from cssense.dsp.faults import CLIPPED, FAULTS
from cssense.dsp.integrator import Energies, Integrator
from cssense.dsp.rows import Fetch
from cssense.dsp.slots import Schedule, SlotGrid
from cssense.errors import InputError
from cssense.fields import checked, number, sample_count
from cssense.messages import CHANNEL, Hello
from cssense.noise.channel_tracker import ChannelTracker
from cssense.noise.channelized import layout_of
from cssense.noise.doubt import FloorPolicy
from cssense.noise.model import Noise
from cssense.noise.tracker import FloorTracker
from cssense.scenario import Node
from cssense.sensor.following import Follower
from cssense.sensor.voids import VoidWatch

log = logging.getLogger(__name__)

_PROOF = 4.0  # standard deviations above the floor
_LOUD_SHARE = 0.2  # of the loudest channel's power; hard clipping's third harmonic has a ninth
_LOUDEST = 1e20  # times the noise; any gain still leaves that within float32


class Measured(NamedTuple):
    """Energy values[slot, channel] from `slot` on, in units of the noise; NaN where void or resting."""

    slot: int
    samples: int
    values: Array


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


def samples_at_real_rate(node: Node, slot_length: float) -> int | None:
    """None where the node takes whole slots, since a radio's real rate may fit one sample fewer than was asked for."""
    whole = node.rate and SlotGrid.of(slot_length, node.rate).max_samples
    return None if node.samples == whole else node.samples


def log_warning(sentence: str) -> None:
    log.warning("warning: sensor: %s", sentence)


def noise_status(noise: Noise) -> dict[str, Any]:
    """By the keys of a ping."""
    doubt = noise.doubts[-1].sentence if noise.doubts else None
    return {"noise_status": noise.status, "noise_power": noise.power, "doubt": doubt, "spread": noise.dof}


def check_resolution(channelizer: Channelizer | None, samples: int) -> None:
    if channelizer and 0 < samples < channelizer.fewest_samples:
        raise InputError(
            f"{samples} samples cannot resolve channels of {channelizer.asked.bandwidth.min():g} Hz; take at least "
            f"{channelizer.fewest_samples}, and better {channelizer.default_samples}, or wider channels"
        )


def channel_records(plan: ChannelPlan, wanted: Array, noise: Noise) -> Array:
    """What a hello tells of each of the `wanted` channels."""
    assert noise.shape is not None and noise.shares is not None
    records, judged = np.zeros(len(plan), CHANNEL), noise.shape > 0
    records["frequency"], records["bandwidth"] = plan.frequency, plan.bandwidth
    records["share"], records["floor"] = (
        noise.shares * judged,
        np.where(judged, np.minimum(noise.shape * noise.power, 1e29), 0),
    )
    return records[wanted]


class Frontend:
    """Measures the slots of `grid`, before `end_slot` if given, and owns their floor.

    With a `policy` it follows the floor from the end of its track, as the stream comes. Otherwise
    `noise` holds all that is known of it, and `follows` tells whether that includes its drift.
    """

    def __init__(
        self,
        slot_length: float,
        grid: SlotGrid,
        noise: Noise,
        samples: Schedule,
        end_slot: int | None = None,
        policy: FloorPolicy | None = None,
        follows: bool = False,
    ) -> None:
        self.slot_length, self.end_slot = slot_length, end_slot
        self.integrator = Integrator(noise.meter, grid, samples)
        self.noise, self.faults, self.first_slot = noise, Counter[str](), self.integrator.slot
        self.follower: Follower | None = None
        if policy and policy.follow_floor:
            ends = [track[0][-1] for track in (noise.track, noise.meter.dc_track) if track is not None]
            first = grid.first_from(int(max(ends, default=0)))
            tracker: FloorTracker | ChannelTracker = FloorTracker(noise, policy)
            if channelizer := noise.meter.channelizer:
                count = samples.at(0)[0] or grid.max_samples
                tracker = ChannelTracker(noise, policy, layout_of(channelizer, count), count)
            self.follower = Follower(tracker, slot_length, grid, first)
        self.full_scale_dbm: float | None = None
        self.warn: Callable[[str], None] = log_warning
        self.voids: VoidWatch | None = None
        """For a stream. A recording's faults are told from their counts, at its end."""
        self._follows = follows or policy is not None

    @property
    def slot(self) -> int:
        """The next slot to be measured."""
        return self.integrator.slot

    @property
    def banded(self) -> bool:
        return self.noise.meter.channelizer is not None

    def hello(self, name: str, gain: float) -> Hello:
        return Hello(
            name,
            self.slot_length,
            self.integrator.max_samples,
            self.integrator.samples.at(self.slot)[0],
            gain,
            first_slot=self.first_slot,
            end_slot=self.end_slot,
            spread=self.noise.dof,
            follows=self._follows,
            noise_status=self.noise.status,
            noise_power=self.noise.power,
            full_scale_dbm=self.full_scale_dbm,
            channels=channel_records(channelizer.plan, channelizer.wanted, self.noise)
            if (channelizer := self.noise.meter.channelizer)
            else None,
        )

    def status(self) -> dict[str, Any]:
        """What a ping tells of the noise. Any thread may call it."""
        status = noise_status(self.noise) | {"risen": self.follower.tracker.risen if self.follower else None}
        if self.voids and (reason := self.voids.reason):
            status["doubt"] = reason
        return status

    def share(self, risen: float) -> None:
        """Other nodes have seen the rise that began then. Any thread may call it."""
        if self.follower:
            self.follower.tracker.shared = risen

    def push(self, chunk: Array, until: int) -> tuple[int, list[Measured]]:
        """Takes the stream's next samples. Returns how many it used, and the slots that they finish."""
        integrator, follower, base, measured = (
            self.integrator,
            self.follower,
            self.integrator.position,
            list[Measured](),
        )
        while True:
            rest, position = chunk[integrator.position - base :], integrator.position
            found = integrator.push(rest, min(until, follower.due) if follower else until)[1]
            measured += map(self._normalized, found)
            if follower:
                follower.take(rest, position, found, integrator.meter.encoding)
            if not follower or integrator.slot < follower.due:
                return integrator.position - base, measured
            follower.update(integrator.grid, integrator.slot)
            self._adopt(follower.tracker.noise)

    def pull(self, fetch: Fetch, until: int) -> Measured:
        return self._normalized(self.integrator.pull(fetch, until))

    def finish(self) -> None:
        """The stream has ended."""
        if self.follower:
            self.follower.update(self.integrator.grid, self.slot)
            self.follower.tracker.finish()
            self._adopt(self.follower.tracker.noise)

    def _adopt(self, noise: Noise) -> None:
        for doubt in set(noise.doubts) - set(self.noise.doubts):
            self.warn(doubt.sentence)
        self.noise, self.integrator.meter = noise, noise.meter

    def _normalized(self, energies: Energies) -> Measured:
        """Divides by the floor, voids the slots that cannot be trusted, and counts them."""
        count = len(energies.values)
        floor: Array | float = self.noise.power
        if self.follower and energies.slot >= self.follower.first:
            floor = self.follower.tracker.floor_at((energies.slot + np.arange(count)[:, None]) * self.slot_length)
        elif self.noise.track is not None:
            floor = self.noise.power_at(
                self.integrator.grid.starts(energies.slot, count)[:, None] + energies.samples / 2
            )
        values = energies.values / (floor if self.noise.shape is None else floor * self.noise.shape)
        if (faults := energies.faults[:, None]).any():
            for bit, name in FAULTS.items():
                self.faults[name] += int(np.count_nonzero(faults & bit))
            # Clipping hides energy. What is left can prove a band busy, but never idle.
            # Its distortion falls into other channels, so there it proves only those with the most power.
            clipped = faults == CLIPPED
            if self.banded:
                clipped = clipped & (energies.values > _LOUD_SHARE * energies.values.max(1, keepdims=True))
            proven = clipped & (values > 1 + _PROOF * self.noise.deviation(energies.samples))
            values[(faults != 0) & ~proven] = np.nan
        for reason in self.voids.add(values, energies.faults) if self.voids else ():
            self.warn(reason)
        if (channelizer := self.noise.meter.channelizer) and len(channelizer.wanted) < values.shape[1]:
            values = values[:, channelizer.wanted]
        return Measured(energies.slot, energies.samples, np.minimum(values, _LOUDEST).astype(np.float32))

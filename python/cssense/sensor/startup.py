"""Finds the noise of a stream in its first samples."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from cssense.arrays import Array
from cssense.dsp.meter import Meter
from cssense.dsp.rows import rows_of
from cssense.dsp.slots import Schedule, SlotGrid
from cssense.messages import Hello
from cssense.noise.blind import estimate_noise
from cssense.noise.calibration import white_noise
from cssense.noise.cells import Stream
from cssense.noise.channelized import channel_noise, white_channels
from cssense.noise.doubt import FloorPolicy
from cssense.noise.model import Noise
from cssense.sensor.frontend import Frontend, check_resolution, log_warning
from cssense.sensor.voids import VoidWatch

log = logging.getLogger(__name__)

_CHANNEL_SLOTS, _MOST_HELD = 64, 1 << 23  # slots that show each channel's floor, within so many samples


class Startup:
    """Holds the first `length` samples back, so that their slots can be measured too once the noise is known."""

    def __init__(self, slot_length: float, rate: float, samples: Schedule, meter: Meter, policy: FloorPolicy) -> None:
        self.grid, self.samples = (grid := SlotGrid.of(slot_length, rate)), samples
        self._slot_length, self._rate, self.meter, self._policy = slot_length, rate, meter, policy
        self.length = int(min(max(256 * grid.length, 1 << 16), 1 << 20))
        if meter.channelizer:
            self.length = int(min(max(_CHANNEL_SLOTS * grid.length, self.length), _MOST_HELD))
        self.full_scale_dbm: float | None = None
        self.warn: Callable[[str], None] = log_warning
        self.held: list[Array] = []

    def push(self, chunk: Array) -> Frontend | None:
        """Keeps all of `chunk` and gives None, or gives the front end and keeps none of it."""
        missing = self.length - sum(map(len, self.held))
        if len(chunk) < missing:
            self.held.append(chunk.copy())
            return None
        fetch, extent = partial(rows_of, np.concatenate([*self.held, chunk[:missing]])), np.array([[0, self.length]])
        samples = self.samples.at(0)[0] or self.grid.max_samples
        stream = Stream(fetch, extent, self._rate)
        if self.meter.channelizer:
            noise = channel_noise(stream, min(samples, self.length // _CHANNEL_SLOTS * 2), self.meter, self._policy)
        else:
            noise = estimate_noise(stream, samples, self.meter, self._policy)
        doubts = tuple(doubt for doubt in noise.doubts if not doubt.rise)  # so short a look cannot tell that one stays
        noise = replace(noise, doubts=doubts)
        for note in noise.notes:
            log.info("%s", note)
        for doubt in doubts:
            self.warn(doubt.sentence)
        frontend = Frontend(self._slot_length, self.grid, noise, self.samples, policy=self._policy)
        frontend.full_scale_dbm, frontend.warn, frontend.voids = self.full_scale_dbm, self.warn, VoidWatch()
        return frontend

    def blank_hello(self) -> Hello:
        """One that a center takes, for a node that joins only to tell why it found no noise."""
        noise = (white_channels if self.meter.channelizer else white_noise)(1.0, self.meter)
        return Frontend(self._slot_length, self.grid, noise, self.samples).hello("sensor", 1.0)


def begin(
    slot_length: float,
    rate: float,
    samples: Schedule,
    meter: Meter,
    policy: FloorPolicy,
    noise: Noise | None,
    calibrated: bool,
) -> Frontend | Startup:
    """What a stream starts with. A `noise` that is given is followed only if it is `calibrated`."""
    check_resolution(meter.channelizer, samples.at(0)[0])
    if (picker := meter.band or meter.channelizer) and (leakage := picker.leakage_warning(samples.at(0)[0])):
        log.warning("warning: %s", leakage)
    if noise is None:
        return Startup(slot_length, rate, samples, meter, policy)
    grid = SlotGrid.of(slot_length, rate)
    frontend = Frontend(slot_length, grid, noise, samples, policy=policy if calibrated else None)
    frontend.voids = VoidWatch()
    return frontend

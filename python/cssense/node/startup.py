"""Finds the noise of a stream in its first samples."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cssense.arrays import Array
from cssense.dsp.meter import Meter
from cssense.dsp.slots import Schedule, SlotGrid
from cssense.dsp.stream import Stream
from cssense.node.floor_search import find_noise, window_of
from cssense.node.frontend import Frontend, log_warning
from cssense.noise.model import FEWEST_ROWS, Noise
from cssense.noise.policy import FloorPolicy

_CHANNEL_SLOTS, _MOST_HELD = 64, 1 << 23  # slots that show each channel's floor, within so many samples


class Startup:
    """Holds the first `length` samples back, so that their slots can be measured too once the noise is known."""

    def __init__(self, slot_length: float, rate: float, samples: Schedule, meter: Meter, policy: FloorPolicy) -> None:
        self.grid, self.samples = (grid := SlotGrid.of(slot_length, rate)), samples
        self._slot_length, self._rate, self.meter, self._policy = slot_length, rate, meter, policy
        self.length = int(min(max(256 * grid.length, 1 << 16), 1 << 20))
        if meter.channelizer:
            self.length = int(min(max(_CHANNEL_SLOTS * grid.length, self.length), _MOST_HELD))
        self.warn: Callable[[str], None] = log_warning
        self.held: list[Array] = []

    def push(self, chunk: Array) -> Frontend | None:
        """Keeps all of `chunk` and gives None, or gives the front end and keeps none of it."""
        missing = self.length - sum(map(len, self.held))
        if len(chunk) < missing:
            self.held.append(chunk.copy())
            return None
        stream = Stream.of_segments([(0, np.concatenate([*self.held, chunk[:missing]]))], self._rate)
        samples = self.samples.at(0)[0] or self.grid.max_samples
        noise = find_noise(stream, samples, self.meter, self._policy)
        # So short a window cannot tell that a rise stays.
        noise = replace(
            noise, diagnostics=tuple(diagnostic for diagnostic in noise.diagnostics if diagnostic.kind != "rise")
        )
        frontend = self.with_noise(noise)
        frontend.normaliser.warn_of_news()
        if frontend.floor_feed:
            frontend.floor_feed.seen = frontend.normaliser.now = self.length / self._rate
            if self.length >= FEWEST_ROWS * samples:
                frontend.floor_feed.follower.begin_with(window_of(stream, samples, noise.meter))
        return frontend

    def with_noise(self, noise: Noise) -> Frontend:
        frontend = Frontend(self._slot_length, self.grid, noise, self.samples, policy=self._policy)
        frontend.warn = self.warn
        return frontend

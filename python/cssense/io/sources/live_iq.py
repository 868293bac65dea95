"""A live stream of IQ as a source."""

import logging
import time
from collections.abc import Callable
from dataclasses import replace

from cssense.arrays import Array
from cssense.channels import MAX_CHANNELS
from cssense.dsp.band import Band
from cssense.dsp.channelizer import Channelizer
from cssense.dsp.encoding import FORMATS, Encoding
from cssense.dsp.meter import Meter
from cssense.dsp.slots import Schedule, SlotGrid
from cssense.io.calibration_file import given_noise
from cssense.io.radios.stream import ByteStream
from cssense.io.sources.source import Clock, Source
from cssense.messages import Reports, Retune
from cssense.node.frontend import check_resolution, samples_within
from cssense.node.sensor import Sensor
from cssense.node.startup import Startup
from cssense.node.timing import ClockTiming, SampleTiming
from cssense.node.tunings import Stage, Tunings
from cssense.scenario import Node, Scenario

log = logging.getLogger(__name__)

_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.04, 0.06  # seconds between two reads, which cost more than their samples
_MOST_WAITING = 1 << 19  # bytes that may pile up meanwhile, which is half of what a pipe holds

SampleListener = Callable[[Array, Encoding, float, float], None]
"""Takes samples as bytes, their encoding and rate, and the monotonic time of their arrival."""


def stream_sensor(
    scenario: Scenario,
    node: Node,
    *,
    is_live: bool,
    encoding: Encoding = FORMATS["cf32"],
    most_channels: int = MAX_CHANNELS,
) -> Sensor:
    """For a stream at the node's `rate`, which it sees only as it comes. Any tuning has at most `most_channels`."""
    assert node.rate is not None
    rate, slot_length = node.rate, scenario.needs_slot()
    grid, band = SlotGrid.of(slot_length, rate), Band.of(node.band_offset, node.bandwidth, rate)
    samples = Schedule(samples_within(node.samples, grid))

    def open_stage(centre: float | None, finds_floor: bool) -> Stage:
        channelizer = Channelizer.of(scenario.channels, centre, rate)
        if channelizer and (count := len(channelizer.asked)) > most_channels:
            channelizer = channelizer.innermost(most_channels)
            if count > most_channels + 1:  # a grid fits some tunings with one more than others
                sensor.warn_once(
                    f"its output has room for {most_channels} of this tuning's {count} channels, and the outer "
                    "ones are left out; begin at the frequency with the most"
                )
        check_resolution(channelizer, samples.at(0)[0])
        meter = Meter(band=band, rail=encoding.rail, encoding=encoding, channelizer=channelizer)
        calibration = scenario.path(node.noise) if node.noise and centre == node.frequency else None
        meter, noise = (meter, None) if finds_floor else given_noise(node.noise_power, calibration, meter, rate)
        startup = Startup(slot_length, rate, samples, meter, scenario.floor_policy)
        return startup if noise is None else startup.with_noise(noise)

    tunings = Tunings(node.frequency, rate, open_stage)
    sensor = Sensor(node, tunings, ClockTiming(slot_length, rate) if is_live else SampleTiming(grid, rate))
    picker = tunings.stage and (tunings.stage.meter.channelizer or band)
    if picker and (leakage := picker.leakage_warning(samples.at(0)[0])):
        log.warning("warning: %s", leakage)
    return sensor


class LiveIq(Source):
    """`on_samples` gets all of its samples too."""

    def __init__(
        self, scenario: Scenario, node: Node, stream: ByteStream, on_samples: SampleListener | None = None
    ) -> None:
        # A radio's real rate may fit one sample fewer into a slot than was asked for.
        if node.rate and node.samples == SlotGrid.of(scenario.needs_slot(), node.rate).max_samples:
            node = replace(node, samples=None)
        self.sensor = stream_sensor(scenario, replace(node, rate=stream.rate), is_live=True, encoding=stream.encoding)
        self._stream, self._on_samples = stream, on_samples
        self._next_read = 0.0

    def read(self, clock: Clock) -> list[Reports | Retune] | None:
        time.sleep(max(self._next_read - time.monotonic(), 0))
        sensor, stream, encoding = self.sensor, self._stream, self._stream.encoding
        if stream.has_ended:
            return None
        data, arrived = stream.read_bytes()
        if self._on_samples and len(data):
            self._on_samples(data, encoding, stream.rate, arrived)
        chunk, now = data.view(encoding.word) if encoding.word else encoding.decode(data), clock()
        messages = sensor.push(chunk, now and now - (time.monotonic() - arrived), stream.tags)
        assert isinstance(sensor.timing, ClockTiming)
        pause = max(sensor.timing.next_result(sensor.frontend) - (now or 0), _SHORTEST_PAUSE)
        self._next_read = time.monotonic() + min(pause, _LONGEST_PAUSE, _MOST_WAITING / encoding.size / stream.rate)
        return messages

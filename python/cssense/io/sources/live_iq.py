"""A live stream of IQ as a source. It needs no flowgraph, whose calls would cost several times as much."""

import time
from dataclasses import replace
from typing import Any, Protocol

from cssense.arrays import Array
from cssense.dsp.band import Band
from cssense.dsp.channelizer import Channelizer
from cssense.dsp.encoding import Encoding
from cssense.dsp.meter import Meter
from cssense.dsp.slots import SlotGrid
from cssense.io.calibration_file import given_noise
from cssense.io.sources.source import Clock, Source
from cssense.messages import Hello
from cssense.node.frontend import samples_at_real_rate, samples_within
from cssense.node.live import LiveFrontend
from cssense.node.normaliser import Measured
from cssense.node.startup import Startup, begin, warn_of_leakage
from cssense.outputs.cutouts.sample_stores import Ring
from cssense.scenario import Node, Scenario

_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.04, 0.06  # seconds between two looks at a stream, which cost more than its samples
_MOST_WAITING = 1 << 19  # bytes that may pile up meanwhile, which is half of what a pipe holds


class ByteStream(Protocol):
    """A radio's samples as they arrive."""

    encoding: Encoding

    @property
    def rate(self) -> float: ...

    def read_bytes(self) -> tuple[Array, float] | None:
        """Whole samples and the monotonic time of their arrival, or None at the end. It never waits for long."""

    def close(self) -> None: ...


class LiveIq(Source):
    """`ring` gets all of its samples too."""

    def __init__(self, scenario: Scenario, node: Node, stream: ByteStream, ring: Ring | None = None) -> None:
        slot_length, rate, encoding = scenario.needs_slot(), stream.rate, stream.encoding
        super().__init__(node, samples_within(samples_at_real_rate(node, slot_length), SlotGrid.of(slot_length, rate)))
        meter = Meter(
            band=Band.of(node.band_offset, node.bandwidth, rate),
            rail=encoding.rail,
            encoding=encoding,
            channelizer=Channelizer.of(scenario.channels, node.frequency, rate),
        )
        calibration = scenario.path(node.noise) if node.noise else None
        noise = given_noise(node.noise_power, calibration, meter, rate)
        warn_of_leakage(meter.band or meter.channelizer, self.samples.at(0)[0])
        start = begin(slot_length, rate, self.samples, meter, scenario.floor_policy, noise)
        start.full_scale_dbm = node.full_scale_dbm
        self._state = start if isinstance(start, Startup) else LiveFrontend(start, rate)
        self._stream, self._ring = stream, ring
        self._position = 0
        self._next_look = 0.0

    def hello(self) -> Hello | None:
        if isinstance(self._state, Startup):
            return None
        return replace(self._state.frontend.hello(self.node.name, 1.0), timing="live")

    def status(self) -> dict[str, Any]:
        return {} if isinstance(self._state, Startup) else self._state.frontend.status() | self._state.status()

    def share(self, risen: float) -> None:
        if isinstance(self._state, LiveFrontend):
            self._state.frontend.share(risen)

    def read(self, until: int, clock: Clock) -> list[Measured] | None:
        time.sleep(max(self._next_look - time.monotonic(), 0))
        if (arrival := self._stream.read_bytes()) is None:
            return None
        (data, arrived), encoding, rate = arrival, self._stream.encoding, self._stream.rate
        if self._ring and len(data):
            self._ring.add(data, encoding, rate, arrived)
        if isinstance(self._state, Startup):
            if frontend := self._state.push(encoding.decode(data)):
                self._state = LiveFrontend(frontend, rate)
            return []
        chunk = data.view(encoding.word) if encoding.word else encoding.decode(data)
        now, batches = clock(), []
        if now is not None and len(chunk):
            batches = self._state.push(chunk, self._position, now - (time.monotonic() - arrived), {})
        self._position += len(chunk)
        pause = max(self._state.next_result() - (now or 0), _SHORTEST_PAUSE)
        self._next_look = time.monotonic() + min(pause, _LONGEST_PAUSE, _MOST_WAITING / encoding.size / rate)
        return batches

    def close(self) -> None:
        self._stream.close()

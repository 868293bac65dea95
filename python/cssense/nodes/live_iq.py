"""Live nodes that need no flowgraph: rtl_tcp, and IQ on standard input."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from cssense.arrays import Array
from cssense.control.network_model import Receiver
from cssense.dsp.band import Band
from cssense.dsp.channelizer import Channelizer
from cssense.dsp.encoding import FORMATS, Encoding
from cssense.dsp.meter import Meter
from cssense.dsp.slots import Schedule, SlotGrid
from cssense.errors import RunError
from cssense.files.calibration_file import given_noise
from cssense.messages import Order
from cssense.network.client import Client
from cssense.radios.description import SETTLING, Radio
from cssense.radios.intake import Intake
from cssense.radios.rtl_tcp import RtlTcp
from cssense.recordings.pipe import Pipe
from cssense.scenario import Node, Scenario
from cssense.sensor.amplifier import reports_of
from cssense.sensor.frontend import samples_within
from cssense.sensor.live import LiveFrontend
from cssense.sensor.startup import Startup, begin

log = logging.getLogger(__name__)

_PAUSES = 0.04, 0.06  # the least and the most seconds between two looks at a stream; a look costs more than its samples
_MOST_WAITING = 1 << 19  # bytes that may pile up meanwhile, which is half of what a pipe holds


class StreamNode:
    """Runs until `stop` is set, or its stream ends."""

    def __init__(self, scenario: Scenario, node: Node, endpoint: str, keys: Path | None, stop: threading.Event) -> None:
        self._scenario, self._node, self._stop = scenario, node, stop
        self._slot_length, self._errors = scenario.needs_slot(), list[Exception]()
        self._samples, self._gain = Schedule(0), Schedule(Receiver(node).gain)
        self._client = Client(node.name, endpoint, self._obey, self._errors.append, keys)

    def _obey(self, order: Order) -> None:
        self._samples.set(order.samples, order.slot)
        self._gain.set(order.gain, order.slot)

    @property
    def _goes_on(self) -> bool:
        if self._errors:
            raise self._errors[0]
        return not self._stop.is_set()

    @contextmanager
    def _connection(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self._client.close(error)
            raise
        self._client.close()

    def from_rtl_tcp(self, radio: Radio, on_gain: Callable[[float], None]) -> None:
        with closing(RtlTcp(radio, on_gain)) as stream:
            self._sense(stream.read_bytes, FORMATS["cu8"], stream.rate)

    def from_pipe(self, pipe: Pipe, encoding: Encoding, rate: float) -> None:
        intake = Intake(pipe.fileno(), encoding.size)
        first = [np.frombuffer(pipe.take_head(encoding.size), np.uint8)[round(SETTLING * rate) * encoding.size :]]

        def read() -> tuple[Array, float] | None:
            return None if intake.ended else (first.pop() if first else intake.read(), intake.arrived)

        self._sense(read, encoding, rate)

    def _sense(self, read: Callable[[], tuple[Array, float] | None], encoding: Encoding, rate: float) -> None:
        """`read` gives bytes and the monotonic time of their arrival, or None at the end."""
        scenario, node, client = self._scenario, self._node, self._client
        grid, asked = SlotGrid.of(self._slot_length, rate), SlotGrid.of(self._slot_length, node.rate or rate)
        whole = node.samples == samples_within(None, asked)  # the real rate may fit one sample fewer
        self._samples = Schedule(samples_within(None if whole else node.samples, grid))
        meter = Meter(band=Band.of(node.band_offset, node.bandwidth, rate), rail=encoding.rail, encoding=encoding)
        meter = replace(meter, channelizer=Channelizer.of(scenario.channels, node.frequency, rate))
        calibration = scenario.path(node.noise) if node.noise else None
        noise = given_noise(node.noise_power, calibration, meter, rate)
        start = begin(self._slot_length, rate, self._samples, meter, scenario.floor_policy, noise, bool(calibration))
        start.full_scale_dbm = node.full_scale_dbm
        with self._connection():
            while isinstance(start, Startup):
                if not (self._goes_on and (got := read())):
                    return self._ended()
                start = start.push(encoding.decode(got[0])) or start
            live, position = LiveFrontend(start, rate), 0
            client.status = lambda: live.frontend.status() | live.status()
            client.on_shared = start.share
            client.start(replace(start.hello(node.name, self._gain.at(0)[0]), timing="live"))
            longest = _MOST_WAITING / encoding.size / rate
            while self._goes_on and (got := read()):
                chunk = got[0].view(encoding.word) if encoding.word else encoding.decode(got[0])
                if (now := client.clock.now()) is not None and len(chunk):
                    for measured in live.push(chunk, position, now - (time.monotonic() - got[1]), {}):
                        for reports in reports_of(*measured, self._gain, start.banded):
                            client.send(reports)
                position += len(chunk)
                time.sleep(min(max(live.next_result() - (now or 0), _PAUSES[0]), _PAUSES[1], longest))
            self._ended()

    def _ended(self) -> None:
        if not self._stop.is_set():
            if not self._client.started:
                raise RunError("the program that feeds standard input ended before the node could join")
            log.info("standard input has ended, as the program that feeds it has")

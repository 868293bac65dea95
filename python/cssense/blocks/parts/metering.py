"""The block around a `Sensor`, beneath energy_statistic and sensor.

A call from the scheduler costs far more than its samples, and each result wakes another Python block and the network.
So it takes care to be called seldom.
"""

import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pmt

from cssense.arrays import Array
from cssense.blocks.parts.batching import LIVE_PAUSE, Batching
from cssense.blocks.parts.support import (
    ALLOCATION,
    GAIN,
    HELLO,
    PATIENCE,
    SAMPLES,
    SLOT,
    Fault,
    field_of,
    floats,
    guarded,
    order_from,
    reserve_input,
    reserve_output,
)
from cssense.blocks.parts.tags import RX_FREQ, radio_tags
from cssense.errors import EarlyEndError
from cssense.messages import Hello, Order, Reports, Retune
from cssense.network import wire
from cssense.node.frontend import Frontend
from cssense.node.normaliser import usable
from cssense.node.sensor import Sensor
from gnuradio import gr

_LARGEST_CALL = 1 << 23  # bytes. The input buffer is twice this, so the source fills one half while the other is read
_COLLECTING_SECONDS = 0.1  # for which a replay's results are held while samples pile up


class metering(gr.basic_block):
    """Pushes items of `dtype` into `sensor`. `vlen` floats go out for each slot; those beyond its channels are NaN.

    Attributes:
        clock: gives the time on which live slots are placed, or None until that is known.
        asked: for the sensor's tunings: a frequency, or None to find the floor again. Any thread may add to it.
        keeps_clipped: whether clipped channels go out negated, as a fusion center wants them, and not as NaN.
    """

    def __init__(self, sensor: Sensor, vlen: int, dtype: Any = np.complex64) -> None:
        gr.basic_block.__init__(self, "energy_statistic", [dtype], floats(vlen))
        self.sensor, self.vlen, self.fault = sensor, vlen, Fault()
        self.clock: Callable[[], float | None] = time.time
        self.asked: deque[float | None] = deque()
        self.keeps_clipped = False
        self._is_node, self._ordered = False, threading.Event()
        self._join: Callable[[Hello], None] | None = None
        self._tuning: Hello | None = None  # of the latest slots that went out
        self._tagged = -1, -1, -1.0  # the slot, samples and gain that need no tags
        self._largest_call = _LARGEST_CALL // np.dtype(dtype).itemsize
        self._batching = Batching(sensor.timing.rate, self._largest_call)
        self._emit_by = self._busy_until = 0.0
        reserve_input(self, self._largest_call)
        reserve_output(self, vlen=vlen)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.message_port_register_in(ALLOCATION)
        self.set_msg_handler(ALLOCATION, self._on_allocation)

    def become_node(self, join: Callable[[Hello], None]) -> None:
        """Makes it call `join` once it knows its noise, tag its gain, and replay only as far as `obey` allows."""
        self._is_node, self._join = True, join
        self.sensor.await_orders()

    def obey(self, order: Order) -> None:
        self.sensor.obey(order)
        self._ordered.set()

    @guarded
    def _on_allocation(self, message: Any) -> None:
        if order := order_from(message):
            self.sensor.samples.set(order.samples, order.slot)
        if pmt.is_real(offset := field_of(message, "clock_offset")):
            ahead = pmt.to_double(offset)
            self.clock = lambda: time.time() - ahead

    @property
    def noise_status(self) -> str | None:
        """Whether the floor is "given", "found" or "doubtful" now. None until the noise is known."""
        stage = self.sensor.tunings.stage
        return stage.noise.status if isinstance(stage, Frontend) else None

    def start(self) -> bool:
        reserve_input(self, None)
        return True

    def stop(self) -> bool:
        reserve_input(self, self._largest_call)
        if self.gateway.detail().done():  # the stream has ended, and the flowgraph was not just stopped
            self.finish()
        return True

    def finish(self) -> None:
        try:
            self.sensor.finish()
        except EarlyEndError as error:
            self.fault.record(self.sensor.name, error)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [self._batching.wanted()] * ninputs

    @guarded
    def general_work(self, input_items: list[Array], output_items: list[Array]) -> int:
        sensor, chunk, out, position = self.sensor, input_items[0], output_items[0], self.nitems_read(0)
        while self.asked:
            sensor.tunings.ask(self.asked.popleft(), position, len(chunk))
        if sensor.timing.is_live:
            messages = sensor.push(chunk, self.clock(), radio_tags(self, len(chunk)), len(out))
        else:
            messages = self._replay(chunk, len(out))
        self.consume(0, sensor.position - position)
        if self._join and sensor.hello:
            join, self._join = self._join, None
            join(sensor.hello)
        written = self._emit(messages, out.reshape(len(out), -1))
        if sensor.timing.is_live:
            self._batching.pause(LIVE_PAUSE if written < len(out) and sensor.is_settled else 0.0, len(chunk))
        return written

    def _replay(self, chunk: Array, room: int) -> list[Reports | Retune]:
        sensor = self.sensor
        self._ordered.clear()
        if sensor.is_waiting and not self._join:
            messages = sensor.take_reports(room)
            self._ordered.wait(0 if messages else PATIENCE)
            return messages
        now, has_plenty = time.monotonic(), len(chunk) > self._largest_call // 16
        if has_plenty:
            self._busy_until = now + 0.005
        collects = now < min(self._busy_until, self._emit_by)
        if collects and len(chunk) == 1:
            time.sleep(0.0003)
            return []
        # While results are held back, one sample is left, to be sure of another call.
        count = min(len(chunk) - collects, self._largest_call)
        if has_plenty and sensor.frontend:
            count = sensor.frontend.integrator.whole_slots(count)
        end = sensor.position + count
        sensor.measure(chunk[:count], None, radio_tags(self, count), room)
        if collects and sensor.position == end and not sensor.is_waiting:
            return []
        self._emit_by = now + _COLLECTING_SECONDS
        return sensor.take_reports(room)

    def _emit(self, messages: list[Reports | Retune], out: Array) -> int:
        written, tuning = 0, self._tuning or self.sensor.hello
        for each in messages:
            assert tuning is not None
            if isinstance(each, Retune):
                tuning = replace(tuning, **vars(each))
                continue
            self._tag(each, tuning, self.nitems_written(0) + written)
            values = each.table if self.keeps_clipped else usable(each.table)
            count, channels = values.shape
            out[written : written + count, :channels] = values
            out[written : written + count, channels:] = np.nan
            written += count
        return written

    def _tag(self, reports: Reports, tuning: Hello, offset: int) -> None:
        if tuning is not self._tuning:
            self._tuning, encoded = tuning, wire.encode(tuning)
            self.add_item_tag(0, offset, HELLO, pmt.init_u8vector(len(encoded), list(encoded)))
            if tuning.frequency:
                self.add_item_tag(0, offset, RX_FREQ, pmt.from_double(tuning.frequency))
        if (reports.slot, reports.samples) != self._tagged[:2]:
            self.add_item_tag(0, offset, SLOT, pmt.from_uint64(reports.slot))
            self.add_item_tag(0, offset, SAMPLES, pmt.from_long(reports.samples))
        if self._is_node and reports.gain != self._tagged[2]:
            self.add_item_tag(0, offset, GAIN, pmt.from_double(reports.gain))
        self._tagged = reports.end, reports.samples, reports.gain

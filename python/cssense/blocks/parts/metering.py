"""The block beneath energy_statistic, which is given its parts instead of settings."""

import logging
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pmt

from cssense.arrays import Array
from cssense.blocks.parts.feeds import LARGEST_CALL, Feed, LiveFeed, ReplayFeed
from cssense.blocks.parts.support import (
    ALLOCATION,
    HELLO,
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
from cssense.errors import EarlyEndError
from cssense.messages import Hello, Order
from cssense.network import wire
from cssense.sensor.frontend import Frontend
from cssense.sensor.normaliser import Measured
from cssense.sensor.startup import Startup
from gnuradio import gr

log = logging.getLogger(__name__)


class metering(gr.basic_block):
    """Measures items of `dtype` through `feed`, with a front end that is ready or that a start-up will give."""

    def __init__(self, feed: Feed, start: Frontend | Startup, dtype: Any = np.complex64) -> None:
        vlen = (start.meter if isinstance(start, Startup) else start.noise.meter).reported
        gr.basic_block.__init__(self, "energy_statistic", [dtype], floats(vlen))
        self.vlen = vlen
        self.fault, self.feed = Fault(), feed
        self.label = "sensor"
        """What its warnings begin with."""
        start.warn = self._warn
        self._startup = start if isinstance(start, Startup) else None
        self._samples = start.samples if isinstance(start, Startup) else start.integrator.samples
        if isinstance(start, Frontend):
            feed.begin(start, [])
        self._introduce: Callable[[Hello], None] | None = None
        self._tagged = -1, -1
        self._has_begun = False

        self._largest_call = LARGEST_CALL // np.dtype(dtype).itemsize
        reserve_input(self, self._largest_call)
        reserve_output(self, vlen=vlen)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.message_port_register_in(ALLOCATION)
        self.set_msg_handler(ALLOCATION, self._on_allocation)

    def await_orders(self, introduce: Callable[[Hello], None]) -> None:
        """Makes the block introduce itself once it knows its noise, and replay only as far as `obey` allows."""
        self._introduce = introduce
        self.obey(Order(0, until=0))

    def obey(self, order: Order) -> None:
        self._samples.set(order.samples, order.slot)
        if isinstance(self.feed, ReplayFeed):
            self.feed.allow(order.allowed)

    @guarded
    def _on_allocation(self, message: Any) -> None:
        if order := order_from(message):
            self._samples.set(order.samples, order.slot)
        if isinstance(self.feed, LiveFeed) and pmt.is_real(offset := field_of(message, "clock_offset")):
            ahead = pmt.to_double(offset)
            self.feed.clock = lambda: time.time() - ahead

    @property
    def noise_status(self) -> str | None:
        """Whether the floor is "given", "found" or "doubtful" now. None until the noise is known."""
        return None if self._startup else self.feed.frontend.noise.status

    def start(self) -> bool:
        reserve_input(self, None)
        return True

    def stop(self) -> bool:
        reserve_input(self, self._largest_call)
        if not self._startup and isinstance(self.feed, ReplayFeed):
            self.feed.frontend.finish()
        if self.gateway.detail().done():  # the stream has ended, and the flowgraph was not just stopped
            self.fail_if_unmeasured()
        return True

    def fail_if_unmeasured(self) -> None:
        """For when the stream has ended. GNU Radio tells that too late for the samples that were held to be used."""
        if self._startup:
            error = EarlyEndError(
                f"the stream ended after {sum(map(len, self._startup.held))} samples, and finding the noise takes "
                f"{self._startup.length}; give a longer one or the noise power, or use cssense replay"
            )
            self.fault.record(self.label, error)
        elif not self._has_begun:
            self.fault.record(self.label, EarlyEndError("the stream ended without a sample; check its source"))

    def hello(self) -> Hello:
        return self._startup.blank_hello() if self._startup else self.feed.hello()

    def status(self) -> dict[str, Any]:
        """What a ping tells. Any thread may call it."""
        status = {} if self._startup else self.feed.status()
        if doubt := status.get("doubt"):
            status["doubt"] = self.fault.worded(doubt)
        return status

    def _warn(self, sentence: str) -> None:
        log.warning("warning: %s: %s", self.label, self.fault.worded(sentence))

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1] * ninputs

    @guarded
    def general_work(self, input_items: list[Array], output_items: list[Array]) -> int:
        chunk, out = input_items[0], output_items[0]
        self._has_begun = True
        if self._startup:
            if (frontend := self._startup.push(chunk)) is None:
                self.feed.skip(self, len(chunk))
                return 0
            self.feed.begin(frontend, self._startup.held)
            self._startup = None
        if self._introduce:
            introduce, self._introduce = self._introduce, None
            introduce(self.feed.hello())
        return self._emit(self.feed.take(self, chunk, len(out)), out)

    def _emit(self, found: list[Measured], out: Array) -> int:
        written = 0
        for slot, samples, values in found:
            if (slot, samples) != self._tagged:
                offset = self.nitems_written(0) + written
                if offset == 0:
                    hello = wire.encode(self.feed.hello())
                    self.add_item_tag(0, offset, HELLO, pmt.init_u8vector(len(hello), list(hello)))
                self.add_item_tag(0, offset, SLOT, pmt.from_uint64(slot))
                self.add_item_tag(0, offset, SAMPLES, pmt.from_long(samples))
            out[written : written + len(values)] = values if out.ndim == 2 else values[:, 0]
            written += len(values)
            self._tagged = slot + len(values), samples
        return written

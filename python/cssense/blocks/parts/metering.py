"""The block beneath energy_statistic, which is given its parts instead of settings."""

import logging
import re
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace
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
from cssense.blocks.parts.tags import RETUNING, RX_FREQ, RX_RATE, RX_TIME
from cssense.blocks.parts.tuner import Tuner, frequency_in
from cssense.errors import EarlyEndError, InputError
from cssense.messages import Hello, Order
from cssense.network import wire
from cssense.node.frontend import Frontend
from cssense.node.normaliser import Measured
from cssense.node.startup import Startup
from cssense.node.tunings import Stage
from gnuradio import gr

log = logging.getLogger(__name__)

_FOLLOWED_TAGS = RX_TIME, RX_FREQ, RX_RATE, RETUNING
_RATE_TOLERANCE = 5e-4  # as for a radio's rate against the one that it was asked for


class metering(gr.basic_block):
    """Measures items of `dtype` through `feed`, at the tuning that `tuner` is at.

    `vlen` floats go out for each slot. Where the tuning has fewer channels, the rest are NaN.
    """

    def __init__(self, feed: Feed, tuner: Tuner, vlen: int, dtype: Any = np.complex64) -> None:
        gr.basic_block.__init__(self, "energy_statistic", [dtype], floats(vlen))
        self.vlen = vlen
        self.keeps_clipped = False
        """Whether clipped channels go out negated, as a fusion center wants them, and not as NaN."""
        self.fault, self.feed, self.tuner = Fault(), feed, tuner
        self.label = "sensor"
        """What its warnings begin with."""
        self._said: set[str] = set()
        feed.warn = tuner.tunings.warn = self._warn_once
        assert tuner.tunings.stage is not None
        self._first = start = tuner.tunings.stage
        self._stage: Stage | None = None
        self._samples = start.samples if isinstance(start, Startup) else start.integrator.samples
        self._told: tuple[Frontend, float | None] | None = None  # the tuning of the latest slots that went out
        self._untold: deque[tuple[int, Frontend, Hello]] = deque()  # later ones, each with its first slot
        self._tags_read_at = -1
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
        stage = self.tuner.tunings.stage
        return stage.noise.status if isinstance(stage, Frontend) else None

    def start(self) -> bool:
        reserve_input(self, None)
        return True

    def stop(self) -> bool:
        reserve_input(self, self._largest_call)
        if self.gateway.detail().done():  # the stream has ended, and the flowgraph was not just stopped
            if self.feed.frontend and isinstance(self.feed, ReplayFeed):
                self.feed.frontend.finish()
            self.fail_if_unmeasured()
        return True

    def fail_if_unmeasured(self) -> None:
        """For when the stream has ended. GNU Radio tells that too late for the samples that were held to be used."""
        stage = self.tuner.tunings.stage
        if not self._has_begun:
            self.fault.record(self.label, EarlyEndError("the stream ended without a sample; check its source"))
        elif isinstance(stage, Startup):
            reason = (
                f"the stream ended after {sum(map(len, stage.held))} samples, and finding the noise takes "
                f"{stage.length}; give a longer one or the noise power, or use cssense replay"
            )
            if self.feed.frontend:
                self._warn(f"its last tuning is not judged, as {reason}")
            else:
                self.fault.record(self.label, EarlyEndError(reason))
        elif not self.feed.frontend:
            self.fault.record(self.label, EarlyEndError("the stream ended before it had settled on any channel"))

    def blank_hello(self) -> Hello:
        """For a node that joins only to tell why it failed."""
        return self._first.blank_hello() if isinstance(self._first, Startup) else self._first.hello("sensor", 1.0)

    def status(self) -> dict[str, Any]:
        """What a ping tells. Any thread may call it."""
        if (told := self._told) is None:
            return {}
        status: dict[str, Any] = told[0].status() | self.feed.status() | {"frequency": told[1]}
        if doubt := status.get("doubt"):
            status["doubt"] = self.fault.worded(doubt)
        return status

    def _warn(self, sentence: str) -> None:
        tunings = self.tuner.tunings
        where = f" at {tunings.frequency / 1e6:.9g} MHz" if tunings.frequency and tunings.has_moved else ""
        log.warning("warning: %s%s: %s", self.label, where, self.fault.worded(sentence))

    def _warn_once(self, sentence: str) -> None:
        """For what a sweep would repeat at every step, whatever its figures are."""
        if (wording := re.sub(r"[\d.+-]+", "", sentence)) not in self._said:
            self._said.add(wording)
            self._warn(sentence)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [self.feed.wanted()] * ninputs

    @guarded
    def general_work(self, input_items: list[Array], output_items: list[Array]) -> int:
        chunk, out = input_items[0], output_items[0]
        self._has_begun = True
        if not self.feed.is_behind:
            chunk = self._up_to_next_tag(chunk)
        return self._emit(self._measure(chunk, len(out)), out)

    def _up_to_next_tag(self, chunk: Array) -> Array:
        """Acts on what was asked and on the tags of the first sample, and gives the samples that no other tag parts."""
        position, count = self.nitems_read(0), len(chunk)
        self.tuner.obey(position, len(chunk))
        for tag in self.get_tags_in_window(0, 0, len(chunk)):
            if not any(pmt.eq(tag.key, key) for key in _FOLLOWED_TAGS):
                continue
            if tag.offset > position:
                count = min(count, tag.offset - position)
            elif position > self._tags_read_at:
                self._check_rate(tag)
                self.tuner.read(tag)
                self.feed.read(tag)
        self._tags_read_at = position
        if (stage := self.tuner.tunings.stage) is not self._stage:
            self.feed.break_at(position)
            self._enter(stage)
        return chunk[:count]

    def _check_rate(self, tag: Any) -> None:
        rate = frequency_in(tag.value) if pmt.eq(tag.key, RX_RATE) else None
        if rate and abs(rate / self.feed.rate - 1) > _RATE_TOLERANCE:
            raise InputError(
                f"its source tags the sample rate as {rate:.9g} S/s from sample {tag.offset} on, but its own is "
                f"{self.feed.rate:.9g}. Give it the source's rate, and keep that fixed. If a block between them "
                "resamples, put a Tag Gate for the key rx_rate after that"
            )

    def _enter(self, stage: Stage | None) -> None:
        self._stage = self.tuner.tunings.stage = stage
        if stage:
            stage.warn = self._warn
        if not isinstance(stage, Frontend):
            return
        first, frequency = self.feed.frontend.slot if self.feed.frontend else 0, self.tuner.tunings.frequency
        hello = self.feed.described(replace(stage.hello("sensor", 1.0), frequency=frequency))
        self._untold.append((first, stage, hello))
        self._told = self._told or (stage, frequency)
        self.feed.begin(stage, self.nitems_read(0))
        if self._introduce:
            introduce, self._introduce = self._introduce, None
            introduce(hello)

    def _measure(self, chunk: Array, room: int) -> list[Measured]:
        unsettled = self.tuner.settled_at - self.nitems_read(0)
        if self._stage is None or (unsettled > 0 and not self.feed.is_behind):
            return self.feed.skip(self, chunk[:unsettled] if unsettled > 0 else chunk, room)
        if isinstance(self._stage, Startup):
            if (frontend := self._stage.push(chunk)) is None:
                return self.feed.hold(self, chunk, room)
            self._enter(frontend)
        return self.feed.take(self, chunk, room)

    def _emit(self, found: list[Measured], out: Array) -> int:
        written, rows = 0, out.reshape(len(out), -1)
        for each in found:
            slot, samples, values = each.slot, each.samples, each.values if self.keeps_clipped else each.usable
            offset, (count, channels) = self.nitems_written(0) + written, values.shape
            self._tag_tuning(slot, offset)
            if (slot, samples) != self._tagged:
                self.add_item_tag(0, offset, SLOT, pmt.from_uint64(slot))
                self.add_item_tag(0, offset, SAMPLES, pmt.from_long(samples))
            rows[written : written + count, :channels] = values
            rows[written : written + count, channels:] = np.nan
            written += count
            self._tagged = slot + count, samples
        return written

    def _tag_tuning(self, slot: int, offset: int) -> None:
        """Describes the tuning where its first slot goes out."""
        hello = None
        while self._untold and self._untold[0][0] <= slot:
            _, frontend, hello = self._untold.popleft()
            self._told = frontend, hello.frequency
        if hello:
            encoded = wire.encode(hello)
            self.add_item_tag(0, offset, HELLO, pmt.init_u8vector(len(encoded), list(encoded)))
            if hello.frequency:
                self.add_item_tag(0, offset, RX_FREQ, pmt.from_double(hello.frequency))

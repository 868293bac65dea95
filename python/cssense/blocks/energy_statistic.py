"""The energy statistic block."""

import logging
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pmt

from cssense.arrays import Array
from cssense.blocks.support import (
    ALLOCATION,
    HELLO,
    PATIENCE,
    SAMPLES,
    SLOT,
    Fault,
    adjust,
    field_of,
    guarded,
    order_from,
    reserve_output,
)
from cssense.blocks.tags import radio_marks
from cssense.errors import InputError
from cssense.fields import checked, choice, positive
from cssense.files.calibration_file import read_calibration
from cssense.messages import Hello, Order
from cssense.network import wire
from cssense.scenario import sample_rate as rate_check
from cssense.scenario import slot_length
from cssense.sensor.band import Band
from cssense.sensor.calibration import white_noise
from cssense.sensor.frontend import Frontend, Measured, samples_within
from cssense.sensor.live import LiveFrontend
from cssense.sensor.meter import Meter, rows_of
from cssense.sensor.noise import Noise
from cssense.sensor.slots import NEVER, Schedule, SlotGrid
from cssense.sensor.survey import survey
from gnuradio import gr

log = logging.getLogger(__name__)

_LARGEST_CALL = 1 << 20
"""Samples. The input buffer is twice this, so the source can fill one half while we read the other."""


_LIVE_PAUSE = 0.002
"""Seconds. A radio's packets are small, and each call costs far more than its samples."""


class energy_statistic(gr.basic_block):
    """Measures the mean power of the first `samples` samples of each slot, divided by the noise power.

    In: complex samples. Out: a float per slot, about 1 in noise, and NaN where the slot is void or
    the block rests. The tags "slot" and "samples" mark where those change. The message port
    "allocation" takes a dict of "samples" and, optionally, the "slot" from which they hold.

    Args:
        sample_rate: samples per second.
        slot: the slot's length in seconds.
        samples: from 1 to 10⁸, or None for the whole slot.
        noise_power: of white noise over the whole band, or None to find it in the first samples.
        band_offset, bandwidth: a channel to pick, in Hz from the centre; None for the whole band.
        calibration: a file from `cssense calibrate`, in place of `noise_power`.
        timing: "replay" counts slots from the first sample and loses none. "live" places them on the
            clock, or on the radio's rx_time tags, and never holds the stream up.
    """

    def __init__(
        self,
        sample_rate: float = 1e6,
        slot: float = 1e-3,
        samples: int | None = None,
        noise_power: float | None = None,
        band_offset: float = 0.0,
        bandwidth: float | None = None,
        calibration: str | Path | None = None,
        timing: str = "replay",
    ) -> None:
        gr.basic_block.__init__(self, "energy_statistic", [np.complex64], [np.float32])
        rate, self._slot_length = checked("sample_rate", sample_rate, rate_check), checked("slot", slot, slot_length)
        self._grid = SlotGrid.of(self._slot_length, rate)
        self._samples = Schedule(samples_within(samples, self._grid))
        self._meter = Meter(band=Band.of(band_offset, bandwidth, rate))
        self.fault = Fault()
        self._rate, self._is_live = rate, checked("timing", timing, choice("replay", "live")) == "live"
        self._drifts = self._is_live and noise_power is None
        self._clock: Callable[[], float | None] = time.time
        self._frontend: Frontend | None = None
        self._live: LiveFrontend | None = None
        if calibration and noise_power is not None:
            raise InputError("calibration and noise_power both give the noise; keep one")
        if calibration:
            measured = read_calibration(Path(calibration))
            for warning in measured.mismatches(rate, None, None):
                log.warning("warning: %s", warning)
            self._know(measured.noise(self._meter, rate))
        elif noise_power is not None:
            self._know(white_noise(checked("noise_power", noise_power, positive), self._meter))
        self._survey_length = int(min(max(256 * self._grid.length, 1 << 16), 1 << 20))
        self._held: list[Array] = []
        self._introduce: Callable[[Hello], None] | None = None
        self._allowed, self._ordered = NEVER, threading.Event()
        self._tagged = -1, -1
        self._pending: list[Measured] = []
        self._marks: dict[int, float | None] = {}
        self._emit_by = self._busy_until = 0.0

        # The scheduler sizes the input buffer by this rate, and each call costs far more than its samples.
        self.set_relative_rate(1, _LARGEST_CALL)
        reserve_output(self)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.message_port_register_in(ALLOCATION)
        self.set_msg_handler(ALLOCATION, self._on_allocation)

    def set_samples(self, samples: int | None) -> None:
        """Takes effect in the next slot."""
        adjust(lambda: self._samples.set(samples_within(samples, self._grid)))

    def _know(self, noise: Noise) -> None:
        self._frontend = Frontend(self._slot_length, self._grid, noise, self._samples)
        self._live = LiveFrontend(self._frontend, self._rate) if self._is_live else None

    def _hello(self, frontend: Frontend) -> Hello:
        hello = frontend.hello("sensor", 1.0)
        return (
            replace(hello, timing="live", drifts=self._drifts, max_samples=self._grid.max_samples)
            if self._live
            else hello
        )

    def _status(self) -> tuple[float, str, int]:
        live = self._live
        return (
            (live.alignment, "radio" if live.timebase.by_radio else "clock", live.dropped) if live else (0, "clock", 0)
        )

    def _use(self, frontend: Frontend) -> None:
        """Measures with a front end that was prepared from a recording."""
        self._frontend, self._samples, self._grid = frontend, frontend.integrator.samples, frontend.integrator.grid

    def _await_orders(self, introduce: Callable[[Hello], None]) -> None:
        """Makes the block introduce itself once it knows its noise, and run only as far as `_obey` allows."""
        self._introduce, self._allowed = introduce, 0

    def _obey(self, order: Order) -> None:
        if order.samples is not None:
            self._samples.set(order.samples, order.slot)
        self._allowed = NEVER if order.until is None else order.until
        self._ordered.set()

    @guarded
    def _on_allocation(self, message: Any) -> None:
        if (order := order_from(message)) and order.samples is not None:
            self._samples.set(order.samples, order.slot)
        if pmt.is_real(offset := field_of(message, "clock_offset")):
            ahead = pmt.to_double(offset)
            self._clock = lambda: time.time() - ahead

    def start(self) -> bool:
        self.set_relative_rate(1, 1)  # or the scheduler would wait for ever on a short tail
        return True

    def stop(self) -> bool:
        self.set_relative_rate(1, _LARGEST_CALL)
        if self._frontend is None and self._held:
            log.warning(
                "the stream ended before the %d samples that finding the noise takes; give the noise power",
                self._survey_length,
            )
        return True

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1] * ninputs

    @guarded
    def general_work(self, input_items: list[Array], output_items: list[Array]) -> int:
        if self._frontend is None:
            self._find_noise(input_items[0])
            return 0
        frontend, out = self._frontend, output_items[0]
        if self._introduce:
            introduce, self._introduce = self._introduce, None
            introduce(self._hello(frontend))
        if self._live:
            return self._work_live(self._live, input_items[0], out)
        self._ordered.clear()
        if frontend.slot >= self._allowed and not self._pending:
            self._ordered.wait(PATIENCE)
        room = len(out) - sum(len(each.values) for each in self._pending)
        until = min(self._allowed, frontend.slot + room)
        if self._held:
            used, found = frontend.push(self._held[0], until)
            self._held = [self._held[0][used:]] if used < len(self._held[0]) else []
            return self._emit(found, out, frontend)

        # Each emission wakes two more Python blocks and the network. So while samples pile up, the
        # results are collected for a moment, and one sample is left to be sure of another call.
        chunk, now = input_items[0], time.monotonic()
        if len(chunk) > _LARGEST_CALL // 16:
            self._busy_until = now + 0.005
        collect = now < min(self._busy_until, self._emit_by)
        if collect and len(chunk) == 1:
            time.sleep(0.0003)
            return 0
        used, found = frontend.push(chunk[: min(len(chunk) - collect, _LARGEST_CALL)], until)
        self.consume(0, used)
        self._pending += found
        if collect and frontend.slot < until:
            return 0
        found, self._pending, self._emit_by = self._pending, [], now + 0.1
        return self._emit(found, out, frontend)

    def _work_live(self, live: LiveFrontend, chunk: Array, out: Array) -> int:
        now, marks = self._clock(), self._marks | radio_marks(self, len(chunk))
        if now is None:  # the fusion center has not told its time yet
            self._keep_marks(marks)
        else:
            self._pending += live.push(chunk, self.nitems_read(0), now, marks)
            self._marks = {}
        self.consume(0, len(chunk))
        found, room = [], len(out)
        while self._pending and room:
            slot, samples, values = self._pending.pop(0)
            found.append(Measured(slot, samples, values[:room]))
            if len(values) > room:
                self._pending.insert(0, Measured(slot + room, samples, values[room:]))
            room -= len(found[-1].values)
        time.sleep(max(self._emit_by - time.monotonic(), 0))
        self._emit_by = time.monotonic() + _LIVE_PAUSE
        return self._emit(found, out, live.frontend)

    def _keep_marks(self, marks: dict[int, float | None]) -> None:
        """A radio tells its time only at the start, so the latest such tag is kept until it can be used."""
        self._marks = dict(sorted(mark for mark in marks.items() if mark[1] is not None)[-1:])

    def _find_noise(self, chunk: Array) -> None:
        """Holds the first samples back, so that their slots are measured too once the noise is known."""
        held = sum(map(len, self._held))
        if held + len(chunk) < self._survey_length:
            self._keep_marks(self._marks | radio_marks(self, len(chunk)))
            self._held.append(chunk.copy())
            self.consume(0, len(chunk))
            return
        data = np.concatenate([*self._held, chunk[: self._survey_length - held]])
        samples = self._samples.at(0)[0] or self._grid.max_samples
        noise, notes = survey(partial(rows_of, data), np.array([[0, len(data)]]), samples, self._meter, drift=False)
        for note in notes:
            log.info("%s", note)
        self._held = [data[:held]] if held and not self._is_live else []
        self._know(noise)

    def _emit(self, found: list[Measured], out: Array, frontend: Frontend) -> int:
        written = 0
        for slot, samples, values in found:
            if (slot, samples) != self._tagged:
                offset = self.nitems_written(0) + written
                if offset == 0:
                    hello = wire.encode(self._hello(frontend))
                    self.add_item_tag(0, offset, HELLO, pmt.init_u8vector(len(hello), list(hello)))
                self.add_item_tag(0, offset, SLOT, pmt.from_uint64(slot))
                self.add_item_tag(0, offset, SAMPLES, pmt.from_long(samples))
            out[written : written + len(values)] = values
            written += len(values)
            self._tagged = slot + len(values), samples
        return written

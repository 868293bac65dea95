"""The analog link's demodulator block."""

import math
import time
from fractions import Fraction
from functools import partial
from pathlib import Path

import numpy as np
import pmt

from cssense.arrays import Array
from cssense.blocks.modulator import slots_of_delay
from cssense.blocks.parts.support import PATIENCE, Fault, guarded, reserve_input
from cssense.blocks.parts.tags import RX_TIME
from cssense.dsp.analog_burst import Frame
from cssense.dsp.analog_demodulator import Demodulator
from cssense.dsp.slots import SlotGrid
from cssense.errors import InputError
from cssense.fields import DEFAULT_ENDPOINT, checked, choice, number, positive
from cssense.messages import MAX_BATCH, Bursts, Hello
from cssense.network.client import Client
from cssense.scenario import DEFAULT_FULL_SCALE, DEFAULT_LINK_DELAY, MAX_NODES, RECEIVER, slot_length
from cssense.scenario import sample_rate as rate_check
from gnuradio import gr


class demodulator(gr.sync_block):
    """Finds the nodes' bursts, and hands y, |h| and σv² of each to the fusion center over ZeroMQ.

    In: the complex samples of the link's receiver. It joins the center under the name "link".

    Args:
        endpoint, keys: as for the reporter.
        sample_rate, slot, slices, full_scale, delay: as for the modulators.
        timing: "replay" for continuous modulators, or "live" for a radio whose rx_time tags tell real time.
    """

    def __init__(
        self,
        endpoint: str = DEFAULT_ENDPOINT,
        sample_rate: float = 1e6,
        slot: float = 1e-3,
        slices: int = 1,
        full_scale: float = DEFAULT_FULL_SCALE,
        delay: float = DEFAULT_LINK_DELAY,
        timing: str = "replay",
        keys: str | Path | None = None,
    ) -> None:
        gr.sync_block.__init__(self, "demodulator", [np.complex64], None)
        self._rate, slot = checked("sample_rate", sample_rate, rate_check), checked("slot", slot, slot_length)
        self._hello = Hello(
            RECEIVER, slot, 1, 0, timing=checked("timing", timing, choice("replay", "live")), role="receiver"
        )
        self._grid, self._lag = SlotGrid.of(slot, self._rate), slots_of_delay(delay, slot)
        frame = Frame(self._grid.length, checked("slices", slices, number(1, MAX_NODES, whole=True)))
        self._demodulator = Demodulator(frame, checked("full_scale", full_scale, positive))
        self.fault = Fault()
        on_error = partial(self.fault.record, "demodulator")
        self._client = Client(RECEIVER, endpoint, lambda order: None, on_error, Path(keys) if keys else None)
        self._slot = 0 if self._hello.timing == "replay" else None
        self._held, self._held_from = np.zeros(0, np.complex64), 0
        reserve_input(self, 1 << 16)

    def start(self) -> bool:
        reserve_input(self, None)
        if not self._client.started:
            self._client.start(self._hello)
        return True

    def stop(self) -> bool:
        self._client.close(self.fault.error)
        return True

    @guarded
    def work(self, input_items: list[Array], output_items: list[Array]) -> int:
        self._client.resume()
        if not (self._client.live or self._client.has_room):
            time.sleep(PATIENCE)
            return 0
        chunk, position = input_items[0], self.nitems_read(0)
        stamps = self.get_tags_in_window(0, 0, len(chunk), RX_TIME) if self._client.live else []
        for tag in sorted(stamps, key=lambda tag: tag.offset):
            if tag.offset > position:  # what came before an overflow is dealt with first
                chunk = chunk[: tag.offset - position]
                break
            self._set_time(position, *pmt.to_python(tag.value))
        if self._slot is None:
            raise InputError("the link's receiver tells no time; use a USRP with a time_source")
        self._held = np.concatenate([self._held, chunk])
        self._slot = self._demodulate(self._slot)
        return len(chunk)

    def _set_time(self, position: int, seconds: int, fraction: float) -> None:
        if abs(seconds - time.time()) > 60:
            raise InputError("the time of the link's receiver is not real time; give it a time_source")
        slots = (seconds + Fraction(fraction)) / Fraction(str(self._hello.slot_length))
        origin = position + float(math.ceil(slots) - slots) * self._grid.length
        self._slot = math.ceil(slots) - self._lag
        self._grid, self._held, self._held_from = (
            SlotGrid(self._grid.length, origin, self._slot),
            self._held[:0],
            position,
        )

    def _demodulate(self, slot: int) -> int:
        """Sends the slots from `slot` on whose bursts are all here. Returns the next."""
        demodulator, end = self._demodulator, self._held_from + len(self._held)
        slices, reach = demodulator.frame.slices, int(demodulator.offsets[-1]) + demodulator.window
        while (count := min(self._grid.first_from(end - reach + 1) - slot, MAX_BATCH // 16 // slices)) > 0:
            starts = self._grid.starts(slot, count)[:, None] + demodulator.offsets - self._held_from
            measured = demodulator.measure(self._held[starts[..., None] + np.arange(demodulator.window)])
            self._client.send(Bursts(slot, slices, *(each.ravel() for each in measured)))
            slot += count
        spent = min(self._grid.start(slot), end) - self._held_from
        self._held, self._held_from = self._held[spent:], self._held_from + spent
        return slot

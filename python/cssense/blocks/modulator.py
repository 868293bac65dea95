"""The analog link's modulator block."""

import logging
import math
from fractions import Fraction

import numpy as np
import pmt

from cssense.arrays import Array
from cssense.blocks.parts.support import Fault, guarded
from cssense.blocks.parts.tags import SlotStream, time_tag
from cssense.dsp.analog_burst import LENGTH, Frame, bursts
from cssense.dsp.slots import SlotGrid
from cssense.fields import checked, number, positive
from cssense.scenario import DEFAULT_FULL_SCALE, DEFAULT_LINK_DELAY, MAX_NODES, slot_length
from cssense.scenario import sample_rate as rate_check
from gnuradio import gr

log = logging.getLogger(__name__)

_START, _END, _TIME = map(pmt.intern, ("tx_sob", "tx_eob", "tx_time"))
_CHUNK = 1 << 16


class modulator(gr.basic_block):
    """Turns each report into a burst in this node's slice of a slot: a pilot, and g·x as an amplitude.

    In: the tagged floats of a sensor or of amplify_forward. Out: complex samples. A void or resting
    slot sends nothing. The attribute `clipped` counts the reports that exceeded `full_scale`.

    Args:
        sample_rate: of the link.
        slot: the slot's length in seconds.
        slice, slices: this node's place among the scenario's nodes, from 0, and their number.
        full_scale: the g·x that drives the converter to ±1.
        delay: seconds from a slot's end to the slot in which its report is sent.
        continuous: put out the silence too, from slot 0 on and without delay, for a simulated channel.
            Otherwise only bursts come out, with the tx_sob, tx_time and tx_eob tags of a USRP sink.
    """

    def __init__(
        self,
        sample_rate: float = 1e6,
        slot: float = 1e-3,
        slice: int = 0,
        slices: int = 1,
        full_scale: float = DEFAULT_FULL_SCALE,
        delay: float = DEFAULT_LINK_DELAY,
        continuous: bool = False,
    ) -> None:
        gr.basic_block.__init__(self, "modulator", [np.float32], [np.complex64])
        self._rate, self._slot = checked("sample_rate", sample_rate, rate_check), checked("slot", slot, slot_length)
        self._grid = SlotGrid.of(self._slot, self._rate)
        frame = Frame(self._grid.length, checked("slices", slices, number(1, MAX_NODES, whole=True)))
        self._offset = int(frame.start(checked("slice", slice, number(0, frame.slices - 1, whole=True))))
        self._full_scale, self._continuous = checked("full_scale", full_scale, positive), continuous
        self._lag = slots_of_delay(delay, self._slot)
        self.fault, self.clipped = Fault(), 0
        self._stream, self._waiting = SlotStream(), np.zeros(0, np.complex64)
        self.set_tag_propagation_policy(gr.TPP_DONT)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if len(self._waiting) else 1] * ninputs

    @guarded
    def general_work(self, input_items: list[Array], output_items: list[Array]) -> int:
        if not len(self._waiting):
            reports = input_items[0][: max(int(_CHUNK / (self._grid.length if self._continuous else LENGTH)), 1)]
            parts, written = [self._waiting], self.nitems_written(0)
            for _, values in self._stream.stretches(self, reports):
                parts.append(self._modulate(self._stream.slot, values, written))
                written += len(parts[-1])
            self._waiting = np.concatenate(parts)
            self.consume(0, len(reports))
        count = min(len(self._waiting), len(output_items[0]))
        output_items[0][:count], self._waiting = self._waiting[:count], self._waiting[count:]
        return count

    def _modulate(self, first: int, values: Array, written: int) -> Array:
        sent = np.flatnonzero(np.isfinite(values) & (self._stream.gain > 0))
        levels = values[sent] / self._full_scale
        if over := int(np.count_nonzero(levels > 1)):
            if not self.clipped:
                log.warning("warning: a report exceeds the link's full scale and is clipped; lower the gain")
            self.clipped += over
        rows = bursts(np.clip(levels, 0, 1))
        if self._continuous:
            starts = self._grid.starts(first, len(values) + 1)
            samples = np.zeros(starts[-1] - starts[0], np.complex64)
            samples[(starts[sent] - starts[0] + self._offset)[:, None] + np.arange(LENGTH)] = rows
            return samples
        for index, slot in enumerate((first + self._lag + sent).tolist()):
            start, time = written + index * LENGTH, Fraction(slot) * Fraction(str(self._slot))
            self.add_item_tag(0, start, _START, pmt.PMT_T)
            self.add_item_tag(0, start, _TIME, time_tag(int(time), float(time % 1) + self._offset / self._rate))
            self.add_item_tag(0, start + LENGTH - 1, _END, pmt.PMT_T)
        return rows.ravel()


def slots_of_delay(delay: float, slot: float) -> int:
    """How many slots after its own a report is sent."""
    return 1 + math.ceil(checked("delay", delay, number(0, 10)) / slot - 1e-9)

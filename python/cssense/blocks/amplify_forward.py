"""The amplify-and-forward block."""

from typing import Any

import pmt

from cssense.arrays import Array
from cssense.blocks.parts.support import ALLOCATION, GAIN, Fault, adjust, floats, guarded, order_from, reserve_output
from cssense.blocks.parts.tags import SlotStream
from cssense.dsp.slots import Schedule
from cssense.fields import checked
from cssense.node.amplifier import amplify
from cssense.scenario import gain_check
from gnuradio import gr


class amplify_forward(gr.sync_block):
    """Multiplies each slot's energy by the gain in force for that slot.

    In and out: a float per slot. The tag "gain" marks where it changes. The message port
    "allocation" takes a dict of "gain" and, optionally, the "slot" from which it holds.

    Args:
        gain: the amplitude gain g.
        vlen: the floats per slot, which is the number of channels.
    """

    def __init__(self, gain: float = 1.0, *, vlen: int = 1) -> None:
        gr.sync_block.__init__(self, "amplify_forward", floats(vlen), floats(vlen))
        self.fault = Fault()
        self._gain = Schedule(checked("gain", gain, gain_check))
        self._stream = SlotStream()
        self._tagged: float | None = None
        reserve_output(self, vlen=vlen)
        self.message_port_register_in(ALLOCATION)
        self.set_msg_handler(ALLOCATION, self._on_allocation)

    def set_gain(self, gain: float) -> None:
        """Takes effect in the next slot."""
        adjust(lambda: self._gain.set(checked("gain", gain, gain_check)))

    @guarded
    def _on_allocation(self, message: Any) -> None:
        if order := order_from(message):
            self._gain.set(order.gain, order.slot)

    @guarded
    def work(self, input_items: list[Array], output_items: list[Array]) -> int:
        for offset, items in self._stream.stretches(self, input_items[0]):
            for _, gain, sent in amplify(self._stream.slot, items, self._gain):
                if gain != self._tagged:
                    self.add_item_tag(0, self.nitems_written(0) + offset, GAIN, pmt.from_double(gain))
                    self._tagged = gain
                output_items[0][offset : offset + len(sent)] = sent
                offset += len(sent)
        return len(input_items[0])

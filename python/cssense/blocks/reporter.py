"""The ZeroMQ reporter block."""

import threading
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import pmt

from cssense.arrays import Array
from cssense.blocks.parts.support import ALLOCATION, PATIENCE, Fault, floats, guarded
from cssense.blocks.parts.tags import SlotStream
from cssense.errors import InputError
from cssense.fields import DEFAULT_ENDPOINT, checked, node_name
from cssense.messages import MAX_BATCH, Hello, Order, Retune, reports
from cssense.network import wire
from cssense.network.client import Client
from gnuradio import gr


class reporter(gr.sync_block):
    """Sends each slot's report to the fusion center, and receives allocations from it.

    In: the tagged floats of energy_statistic, through amplify_forward or directly. Out: the message
    port "allocation", with a dict of "slot", "samples" and "gain" for those two blocks. In a live
    run it also gives "clock_offset", the seconds by which this host's clock is ahead of the center's.

    Args:
        name: the node's name, which no other node may have.
        endpoint: where the fusion center listens.
        keys: a folder of keys from `cssense keygen`.
        vlen: the floats per slot, which is the number of channels.
    """

    def __init__(
        self, name: str = "node", endpoint: str = DEFAULT_ENDPOINT, keys: str | Path | None = None, *, vlen: int = 1
    ) -> None:
        gr.sync_block.__init__(self, "reporter", floats(vlen), None)
        self._most = MAX_BATCH // vlen
        self._channels: int | None = None  # of the present tuning; None for the whole band
        self._described: bytes | None = None  # the latest hello in the stream
        self._joined_with: Hello | None = None
        self.fault = Fault()
        name, on_error = checked("name", name, node_name), partial(self.fault.record, "reporter")
        self.client = Client(name, endpoint, self._on_order, on_error, Path(keys) if keys else None)
        self._told_offset = 0.0
        self.on_order: Callable[[Order], None] = lambda order: None
        self.on_early_end: Callable[[], None] = lambda: None
        """Called if the stream ends before the node has tried to join."""
        self._stream = SlotStream()
        self._allowed, self._ordered = 0, threading.Event()
        self.message_port_register_out(ALLOCATION)

    def join(self, hello: Hello) -> None:
        self._joined_with = hello
        self.client.start(hello)

    def _follow_tuning(self) -> None:
        """The stream's first hello introduces the node, and each later one tells of a retune."""
        stream = self._stream
        hello = wire.decode(stream.hello) if stream.hello else None
        if not isinstance(hello, Hello):
            raise InputError("the reporter's input lacks its tags; feed it from an Energy Statistic block")
        if self._joined_with is None:
            self.join(replace(hello, gain=stream.gain))
        elif self._described or stream.hello != wire.encode(self._joined_with):
            self.client.send(Retune.of(hello))
        self._described = stream.hello
        self._channels = None if hello.channels is None else len(hello.channels)

    def _on_order(self, order: Order) -> None:
        self.on_order(order)
        if order.samples is not None or order.gain is not None:
            fields = {"slot": order.slot, "samples": order.samples, "gain": order.gain}
            self.message_port_pub(ALLOCATION, pmt.to_pmt({k: v for k, v in fields.items() if v is not None}))
        self._allowed = order.allowed
        self._ordered.set()

    @guarded
    def work(self, input_items: list[Array], output_items: list[Array]) -> int:
        stream, client = self._stream, self.client
        client.resume()
        self._ordered.clear()
        for offset, items in stream.stretches(self, input_items[0][: self._most]):
            if stream.hello is None or stream.hello != self._described:
                self._follow_tuning()
            count = len(items)
            if not client.live:
                count = min(count, max(self._allowed - stream.slot, 0)) * client.has_room
            elif abs((ahead := client.clock.offset or 0.0) - self._told_offset) > 2e-4:
                self.message_port_pub(ALLOCATION, pmt.to_pmt({"clock_offset": ahead}))
                self._told_offset = ahead
            if count:
                values = items[:count].reshape(count, -1)[:, : self._channels].copy()
                client.send(reports(stream.slot, stream.samples, stream.gain, values, self._channels is not None))
            if count < len(items):
                stream.slot += count
                self._ordered.wait(PATIENCE * (offset + count == 0))
                return offset + count
        return min(len(input_items[0]), self._most)

    def stop(self) -> bool:
        if not self.client.started and self.gateway.detail().done():
            self.on_early_end()
        self.client.close(self.fault.error)
        return True

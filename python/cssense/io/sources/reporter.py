"""One turn of a node's loop: read the source, and amplify."""

from dataclasses import replace

from cssense.dsp.slots import Schedule
from cssense.fusion.control.network_model import Receiver
from cssense.io.sources.source import Clock, Source
from cssense.messages import Hello, Order, Reports, reports
from cssense.node.amplifier import amplify


class Reporter:
    """Turns a source's slots into reports, under the center's orders. It knows no network."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._own_gain = Receiver(source.node).gain
        self._gain = Schedule(self._own_gain)
        self._allowed = 0
        self._has_channels = False

    def hello(self) -> Hello | None:
        hello = self._source.hello()
        if hello is None:
            return None
        self._has_channels = hello.channels is not None
        return replace(hello, name=self._source.node.name, gain=self._own_gain)

    def obey(self, order: Order) -> None:
        """Any thread may call it. The settings are in place before their slots are let through."""
        self._source.samples.set(order.samples, order.slot)
        self._gain.set(order.gain, order.slot)
        self._allowed = order.allowed

    def next_reports(self, clock: Clock = lambda: None) -> list[Reports] | None:
        """None once the source has ended."""
        batches = self._source.read(self._allowed, clock)
        if batches is None:
            return None
        return [
            reports(slot, batch.samples, gain, values, self._has_channels)
            for batch in batches
            for slot, gain, values in amplify(batch.slot, batch.values, self._gain)
        ]

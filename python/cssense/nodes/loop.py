"""The one loop of a node: read the source, amplify, send, and obey the fusion center."""

import threading
from dataclasses import replace
from pathlib import Path

from cssense.control.planning import Receiver
from cssense.dsp.slots import Schedule
from cssense.messages import Hello, Order, Reports, reports
from cssense.network.client import Client
from cssense.nodes.source import Clock, Source
from cssense.sensor.amplifier import amplify

_PATIENCE = 0.02  # seconds that a replay waits for an order, between two looks at the stop flag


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


def run_source(source: Source, endpoint: str, keys: Path | None, stop: threading.Event) -> None:
    """Runs until `stop` is set, or the source ends."""
    reporter, ordered, errors = Reporter(source), threading.Event(), list[Exception]()

    def on_order(order: Order) -> None:
        reporter.obey(order)
        ordered.set()

    def clock() -> float | None:
        return client.clock.now() if client.clock.is_settled else None

    client = Client(source.node.name, endpoint, on_order, errors.append, keys)
    client.status, client.on_shared = source.status, source.share
    failure = None
    try:
        while not stop.is_set():
            if errors:
                raise errors[0]
            if not client.started and (hello := reporter.hello()):
                client.start(hello)
            ordered.clear()
            batch = reporter.next_reports(clock) if client.live or client.has_room else []
            if batch is None:
                break
            for each in batch:
                client.send(each)
            if client.started and not client.live and not batch:
                ordered.wait(_PATIENCE)
    except Exception as error:
        failure = error
        raise
    finally:
        client.close(failure)
        source.close()

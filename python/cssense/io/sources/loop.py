"""The one loop of a node: join the fusion center, send the reports, and obey."""

import threading
from pathlib import Path

from cssense.io.sources.reporter import Reporter
from cssense.io.sources.source import Source
from cssense.messages import Order
from cssense.network.client import Client

_PATIENCE = 0.02  # seconds that a replay waits for an order, between two looks at the stop flag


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

"""Nodes in their center's own process. They are threads, so none is left behind however that ends."""

import logging
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from cssense.network.listener import Access

PRIVATE = Access("tcp://127.0.0.1:*", is_private=True)


@contextmanager
def nodes_running(nodes: Sequence[Callable[..., None]], stop: threading.Event) -> Iterator[None]:
    """Each is called with the keyword `stop`. One that ends by itself sets `stop`, and its failure is raised."""
    over = threading.Event()
    # Nodes that start and stop with their center have nothing to tell of their connections.
    logging.getLogger("cssense.network.client").setLevel(logging.ERROR)
    logging.getLogger("cssense.network.hub").setLevel(logging.WARNING)
    with ThreadPoolExecutor(len(nodes), "cssense node") as pool:
        runs = [pool.submit(node, stop=over) for node in nodes]
        for run in runs:
            run.add_done_callback(lambda _: None if over.is_set() else stop.set())
        try:
            yield
        finally:
            over.set()
    for run in runs:
        run.result()

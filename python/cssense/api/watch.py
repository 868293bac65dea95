"""Lets browsers watch a fusion center."""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from cssense.errors import InputError
from cssense.network.hub import Hub
from cssense.outputs.signals import SignalWatch
from cssense.outputs.sink import Sink, Tee
from cssense.outputs.web.access import WebAccess

log = logging.getLogger(__name__)

_PACKAGES = {"aiohttp": "python3-aiohttp", "prometheus_client": "python3-prometheus-client"}


@contextmanager
def reserve_web(
    access: WebAccess | None, tell: Callable[[str], None] = log.info
) -> Iterator[Callable[[Hub, Path, SignalWatch | None], Sink]]:
    """Takes the port at once, so that a refusal comes before any file is written.

    What it yields starts to serve, and gives the sink to feed. Without `access`, that sink does nothing.
    """
    if access is None:
        yield lambda hub, folder, signals: Tee([])
        return
    try:
        from cssense.outputs.web.watcher import Watcher
    except ModuleNotFoundError as error:
        if error.name not in _PACKAGES:
            raise
        raise InputError(
            f"--web needs {error.name}; install it, as with: apt-get install {' '.join(_PACKAGES.values())}"
        ) from None
    with ExitStack() as stack:
        listener = stack.enter_context(access.listen())

        def serve(hub: Hub, folder: Path, signals: SignalWatch | None) -> Sink:
            watcher = Watcher(access, listener, lambda: hub.center, folder)
            stack.callback(watcher.close)
            if signals:
                signals.listeners.append(watcher.signals)
                watcher.troubles = lambda: signals.facts()["warnings"]
            tell(f"watch at {watcher.link}")
            return watcher

        yield serve

"""Lets browsers watch a fusion center, or look at a finished run."""

import importlib.util
import logging
import socket
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Protocol

from cssense.errors import InputError
from cssense.network.hub import Hub
from cssense.outputs.frequencies import Frequencies
from cssense.outputs.resume import last_summary
from cssense.outputs.signals import SignalWatch
from cssense.outputs.sink import Sink, Tee
from cssense.outputs.web.access import WebAccess

log = logging.getLogger(__name__)

_PACKAGES = "aiohttp", "prometheus_client"


class Serve(Protocol):
    def __call__(self, hub: Hub, folder: Path, signals: SignalWatch | None, is_scan: bool = False) -> Sink: ...


@contextmanager
def reserve_web(access: WebAccess | None, tell: Callable[[str], None] = log.info) -> Iterator[Serve]:
    """Takes the port at once, so that a refusal comes before any file is written.

    What it yields starts to serve, and gives the sink to feed. Without `access`, that sink does nothing.
    """
    with ExitStack() as stack:
        listener = stack.enter_context(_listen(access)) if access else None

        def serve(hub: Hub, folder: Path, signals: SignalWatch | None, is_scan: bool = False) -> Sink:
            if not (access and listener):
                return Tee([])
            from cssense.outputs.web.watcher import Watcher

            watcher = Watcher(access, listener, lambda: hub.center, folder, signals, is_scan)
            stack.callback(watcher.close)
            tell(f"watch at {watcher.link}")
            return watcher

        yield serve


@contextmanager
def serve_folder(access: WebAccess, folder: Path, history: Path, frequencies: Frequencies) -> Iterator[str]:
    """Gives the link to a finished run's page. Its history is in the folder `history`."""
    with _listen(access) as listener:
        from cssense.outputs.web.finished import Finished

        with closing(Finished(access, listener, folder, history, frequencies, last_summary(folder))):
            yield access.link(listener.getsockname()[1])


def _listen(access: WebAccess) -> socket.socket:
    if missing := [name for name in _PACKAGES if not importlib.util.find_spec(name)]:
        raise InputError(f"the page needs {missing[0]}; install it, as with: pip install {' '.join(missing)}")
    from cssense.outputs.web.site import plotting_library

    plotting_library()
    return access.listen()

"""The sink that serves the page, the status and the metrics."""

import socket
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from prometheus_client import CONTENT_TYPE_LATEST

from cssense.fusion.center import Center
from cssense.fusion.decisions import Decisions
from cssense.outputs.frequencies import Frequencies
from cssense.outputs.signals import SignalWatch
from cssense.outputs.sink import Sink
from cssense.outputs.web.access import WebAccess
from cssense.outputs.web.cache import Cache
from cssense.outputs.web.metrics import metrics
from cssense.outputs.web.pictures import live_picture
from cssense.outputs.web.recent import Recent
from cssense.outputs.web.server import Answer, Server
from cssense.outputs.web.signals import RecentSignals
from cssense.outputs.web.site import FRESH_SECONDS, JSON, Site, as_json, view_in
from cssense.outputs.web.status import status

_WATERFALL_SECONDS = 0.45  # for which a picture is kept


class Watcher(Sink):
    """Serves from now until it is closed. `center` gives the center, and `folder` holds its history."""

    def __init__(
        self,
        access: WebAccess,
        listener: socket.socket,
        center: Callable[[], Center],
        folder: Path,
        watch: SignalWatch | None,
        is_scan: bool,
    ) -> None:
        self.link = access.link(listener.getsockname()[1])
        self._center, self._watch, self._is_scan = center, watch, is_scan
        self._recent, self._signals = Recent(center().slot_length), RecentSignals()
        self._status: tuple[float, dict[str, Any]] | None = None
        self._present = Cache("cssense status")
        self._site = Site(folder, folder, watch.frequencies if watch else Frequencies(), is_scan)
        stored = self._site.calls
        self._site.calls = lambda *asked: (stored if self._has_clock else self._signals.as_calls)(*asked)
        if watch:
            watch.listeners.append(self._signals)
        self._server = Server(access, listener, self._answer)

    @property
    def _has_clock(self) -> bool:
        return self._center().timing != "replay"

    def add(self, decisions: Decisions) -> None:
        self._recent.add(decisions)

    def close(self) -> None:
        self._server.close()
        self._present.close()
        self._site.close()

    def _shared_status(self) -> dict[str, Any]:
        """One serves both the page and the metrics."""
        if self._status is None or self._status[0] < time.monotonic():
            now = status(self._center(), self._recent, self._watch.facts()["warnings"] if self._watch else [])
            now |= {"finished": False, "scan": self._is_scan, "listing": bool(self._watch), "clock": self._has_clock}
            self._status = time.monotonic() + FRESH_SECONDS / 2, now
        return self._status[1]

    def _status_json(self) -> bytes:
        """Node by node, since one call for a thousand would keep the GIL from the decisions for 9 ms."""
        rest = dict(self._shared_status())
        nodes = b",".join(as_json(node) for node in rest.pop("nodes"))
        return b'%s,"nodes":[%s]}' % (as_json(rest)[:-1], nodes)

    def _signals_json(self) -> bytes:
        center = self._center()
        listing, is_live = center.scenario.signals is not None, center.timing == "live"
        return as_json({"listing": listing, "clock": is_live, "signals": self._signals.rows()})

    def _metrics(self) -> bytes:
        return metrics(self._shared_status(), self._recent.snapshot)

    async def _answer(self, path: str, query: Mapping[str, str]) -> Answer:
        if path == "/api/status":
            return Answer(JSON, *await self._present.get(path, FRESH_SECONDS, self._status_json))
        if path == "/api/signals":
            return Answer(JSON, *await self._present.get(path, FRESH_SECONDS, self._signals_json))
        if path == "/metrics":
            return Answer(CONTENT_TYPE_LATEST, *await self._present.get(path, FRESH_SECONDS, self._metrics))
        if path == "/api/waterfall":
            view = view_in(query)
            bodies = self._present.get(view, _WATERFALL_SECONDS, lambda: as_json(live_picture(self._recent, view)))
            return Answer(JSON, *await bodies)
        return await self._site.answer(path, query)

"""The sink that serves the page, the status and the metrics."""

import json
import re
import socket
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from prometheus_client import CONTENT_TYPE_LATEST

from cssense.fusion.center import Center
from cssense.fusion.decisions import Decisions
from cssense.outputs.sink import Sink
from cssense.outputs.web.access import WebAccess
from cssense.outputs.web.cache import Cache
from cssense.outputs.web.metrics import metrics
from cssense.outputs.web.pictures import PERIODS, history_picture, live_picture
from cssense.outputs.web.recent import Recent
from cssense.outputs.web.server import Answer, Server
from cssense.outputs.web.signals import RecentSignals
from cssense.outputs.web.status import status

_JSON = "application/json"
_KINDS = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
# For which an answer is kept. Those of the present are just under the page's pace, so that it gets news at each look.
_STATUS_SECONDS = 0.9
_WATERFALL_SECONDS = {"live": 0.45, "hour": 10, "day": 60, "month": 300}


class Watcher(Sink):
    """Serves from now until it is closed. `center` gives the center, and `folder` holds its history."""

    def __init__(self, access: WebAccess, listener: socket.socket, center: Callable[[], Center], folder: Path) -> None:
        self.link = access.link(listener.getsockname()[1])
        self._center, self._folder = center, folder
        self._recent = Recent(center().slot_length)
        self.troubles: Callable[[], list[str]] = list
        self.signals = RecentSignals()
        self._status: tuple[float, dict[str, Any]] | None = None
        # Reading a month takes a while, and the present must not wait for it.
        self._present, self._past = Cache("cssense status"), Cache("cssense history")
        self._files = {
            f"/{path.name}".removesuffix("index.html"): Answer(f"{kind}; charset=utf-8", path.read_bytes())
            for path in Path(__file__).with_name("page").iterdir()
            if (kind := _KINDS.get(path.suffix))
        }
        self._server = Server(access, listener, self._answer)

    def add(self, decisions: Decisions) -> None:
        self._recent.add(decisions)

    def close(self) -> None:
        self._server.close()
        self._present.close()
        self._past.close()

    def _shared_status(self) -> dict[str, Any]:
        """One serves both the page and the metrics."""
        if self._status is None or self._status[0] < time.monotonic():
            now = status(self._center(), self._recent, self.troubles())
            self._status = time.monotonic() + _STATUS_SECONDS / 2, now
        return self._status[1]

    def _status_json(self) -> bytes:
        """Node by node, since one call for a thousand would keep the GIL from the decisions for 9 ms."""
        rest = dict(self._shared_status())
        nodes = b",".join(_json(node) for node in rest.pop("nodes"))
        return b'%s,"nodes":[%s]}' % (_json(rest)[:-1], nodes)

    def _signals_json(self) -> bytes:
        center = self._center()
        listing, is_live = center.scenario.signals is not None, center.timing == "live"
        return _json({"listing": listing, "clock": is_live, "signals": self.signals.rows()})

    def _metrics(self) -> bytes:
        return metrics(self._shared_status(), self._recent.snapshot)

    def _waterfall_json(self, period: str, part: int | None) -> bytes:
        if period == "live":
            return _json(live_picture(self._recent, self._center().timing == "live", part))
        return _json(history_picture(self._folder, period, self._recent.snapshot.plan, part))

    async def _answer(self, path: str, query: Mapping[str, str]) -> Answer:
        if path in self._files:
            return self._files[path]
        if path == "/api/status":
            return Answer(_JSON, *await self._present.get(path, _STATUS_SECONDS, self._status_json))
        if path == "/api/signals":
            return Answer(_JSON, *await self._present.get(path, _STATUS_SECONDS, self._signals_json))
        if path == "/metrics":
            return Answer(CONTENT_TYPE_LATEST, *await self._present.get(path, _STATUS_SECONDS, self._metrics))
        if path == "/api/waterfall":
            return await self._waterfall(query.get("period", "live"), query.get("part", ""))
        return Answer.refusal(404, "There is no such page. Try /, /api/status or /metrics.")

    async def _waterfall(self, period: str, number: str) -> Answer:
        if period not in _WATERFALL_SECONDS or not re.fullmatch("[0-9]{0,3}", number):
            return Answer.refusal(400, f"The period is one of live, {', '.join(PERIODS)}, and the part a number.")
        part = int(number) if number else None
        cache = self._present if period == "live" else self._past
        bodies = cache.get((period, part), _WATERFALL_SECONDS[period], lambda: self._waterfall_json(period, part))
        return Answer(_JSON, *await bodies)


def _json(value: Any) -> bytes:
    return json.dumps(value, allow_nan=False, separators=(",", ":")).encode()

"""Serves the page of a run from its folder alone."""

import socket
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cssense.outputs.frequencies import Frequencies
from cssense.outputs.web.access import WebAccess
from cssense.outputs.web.server import Answer, Server
from cssense.outputs.web.site import JSON, Site, as_json


class Finished:
    """Until it is closed. `history` is the folder with the history, which is not its own after a scan of files."""

    def __init__(
        self,
        access: WebAccess,
        listener: socket.socket,
        folder: Path,
        history: Path,
        frequencies: Frequencies,
        summary: dict[str, Any],
    ) -> None:
        is_scan = bool(summary) and "occupancy" not in summary
        self._site, warnings = Site(folder, history, frequencies, is_scan), summary.get("warnings", [])
        self._status: dict[str, Any] = {
            "finished": True,
            "scan": is_scan,
            "clock": history == folder,
            "listing": is_scan or bool(frequencies.rows()),
        }
        self._status |= {"warnings": warnings, "warning_count": len(warnings), "log": [], "nodes": []}
        self._server = Server(access, listener, self._answer)

    def close(self) -> None:
        self._server.close()
        self._site.close()

    async def _answer(self, path: str, query: Mapping[str, str]) -> Answer:
        if path == "/api/status":
            return Answer(JSON, as_json(self._status))
        return await self._site.answer(path, query)

"""The page's own files, and all its routes that look back. A finished run needs no others."""

import importlib.util
import json
import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from cssense.errors import InputError
from cssense.outputs.cutouts.stored import FOLDER
from cssense.outputs.frequencies import Frequencies, name_of
from cssense.outputs.history.signals import Wanted, stored_calls
from cssense.outputs.web.cache import Cache
from cssense.outputs.web.pictures import View, past_picture
from cssense.outputs.web.recordings import Recordings
from cssense.outputs.web.server import Answer, BadQueryError

JSON = "application/json"
FRESH_SECONDS = 0.9
"""For which an answer is kept: just under the page's pace, so that it gets news at each look."""

_KINDS = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_RECORDING_KINDS = {".wav": "audio/wav", ".sigmf-meta": JSON, ".sigmf-data": "application/octet-stream"}
_PAST_SECONDS = 10.0
_MOST_CALLS = 1000
_IDLE_IN_A_SCAN, _IDLE = 0.001, 0.02  # of the slots, which false alarms stay below


def as_json(value: Any) -> bytes:
    return json.dumps(value, allow_nan=False, separators=(",", ":")).encode()


def number_in(query: Mapping[str, str], name: str, default: Any) -> Any:
    try:
        if math.isfinite(value := float(query[name])):
            return value
    except KeyError:
        return default
    except ValueError:
        pass
    raise BadQueryError(f"Give a number for {name}.")


def view_in(query: Mapping[str, str]) -> View:
    defaults = {"from": -60.0, "to": math.inf, "low": -math.inf, "high": math.inf}
    return View(*(number_in(query, *each) for each in defaults.items()))


def plotting_library() -> Path:
    """plotly.js, as its Python package ships it."""
    package = importlib.util.find_spec("plotly")
    if (
        package
        and package.origin
        and (path := Path(package.origin).parent / "package_data" / "plotly.min.js").is_file()
    ):
        return path
    raise InputError("the page needs plotly; install it, as with: pip install plotly")


class Site:
    """`folder` has the recordings, and `history` the history. `calls` stands in where that has no signals."""

    def __init__(self, folder: Path, history: Path, frequencies: Frequencies, is_scan: bool) -> None:
        self.calls: Callable[[Wanted, int], list[dict[str, Any]]] = lambda *asked: stored_calls(history, *asked)
        self._history, self._frequencies, self._recordings = history, frequencies, Recordings(folder)
        self._idle = _IDLE_IN_A_SCAN if is_scan else _IDLE
        # Reading a month takes a while, and the tables must not wait for it.
        self._tables, self._pictures = Cache("cssense tables"), Cache("cssense history")
        self._files = {
            f"/{path.name}".removesuffix("index.html"): Answer(f"{kind}; charset=utf-8", path.read_bytes())
            for path in Path(__file__).with_name("page").iterdir()
            if (kind := _KINDS.get(path.suffix))
        }
        self._files["/plotly.js"] = Answer("text/javascript; charset=utf-8", file=plotting_library())

    def close(self) -> None:
        self._tables.close()
        self._pictures.close()

    async def answer(self, path: str, query: Mapping[str, str]) -> Answer:
        if path in self._files:
            return self._files[path]
        if path == "/api/frequencies":
            return Answer(JSON, *await self._tables.get(path, FRESH_SECONDS, self._frequencies_json))
        if path == "/api/calls":
            wanted = Wanted(
                number_in(query, "from", -math.inf),
                number_in(query, "to", math.inf),
                number_in(query, "before", math.inf),
                number_in(query, "frequency", None),
                number_in(query, "bandwidth", 0.0),
                bool(number_in(query, "suspects", 0)),
            )
            most = int(min(max(number_in(query, "most", 50), 1), _MOST_CALLS))
            return Answer(
                JSON, *await self._tables.get((wanted, most), FRESH_SECONDS, lambda: self._calls_json(wanted, most))
            )
        if path == "/api/past":
            view = view_in(query)
            bodies = self._pictures.get(
                view, _PAST_SECONDS, lambda: as_json(past_picture(self._history, view, self._idle))
            )
            return Answer(JSON, *await bodies)
        folder, _, name = path.rpartition("/")
        if folder == f"/{FOLDER}" and (file := self._recordings.path_of(name)):
            return Answer(_RECORDING_KINDS[file.suffix], file=file)
        return Answer.refusal(404, "There is no such page. Try / or /api/status.")

    def _frequencies_json(self) -> bytes:
        return as_json({"frequencies": self._frequencies.rows()})

    def _calls_json(self, wanted: Wanted, most: int) -> bytes:
        self._recordings.refresh()
        calls = self.calls(wanted, most)
        for call in calls:
            place = call["frequency"], call["bandwidth"]
            call["name"] = name_of(*place, self._frequencies.names) if place[0] is not None else ""
            call["files"] = [] if call["suspect"] else self._recordings.of_call(call["start_time"], *place)
        return as_json({"calls": calls})

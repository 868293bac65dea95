"""The latest signals, for /api/signals."""

from collections import deque
from typing import Any

from cssense.outputs.history.signals import Wanted
from cssense.outputs.sink import Listener
from cssense.signals.signal import News, Signal

_MOST_SIGNALS = 500  # that have ended


class RecentSignals(Listener):
    def __init__(self) -> None:
        self._ended = deque[tuple[int, Signal]](maxlen=_MOST_SIGNALS)
        self._latest = News({}, {})  # replaced whole, so that any thread may read it

    def take(self, news: News) -> None:
        self._ended += news.ended.items()
        self._latest = News(dict(self._ended), news.lasting)

    def as_calls(self, wanted: Wanted, most: int) -> list[dict[str, Any]]:
        """For a run that keeps no history. Each burst stands for a call."""
        return [row | {"call": row["id"], "bursts": 1} for row in self.rows() if wanted.has(row)][:most]

    def rows(self) -> list[dict[str, Any]]:
        """The newest first."""
        ended, lasting = self._latest
        rows = [
            {"id": number, "ongoing": number in lasting, **each.as_dict()} for number, each in (ended | lasting).items()
        ]
        return sorted(rows, key=lambda row: -row["start_time"])

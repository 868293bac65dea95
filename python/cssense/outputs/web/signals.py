"""The latest signals, for /api/signals."""

from collections import deque
from typing import Any

from cssense.outputs.signals import Listener
from cssense.signals.signal import News, Signal

_MOST_SIGNALS = 500  # that have ended


class RecentSignals(Listener):
    def __init__(self) -> None:
        self._ended = deque[tuple[int, Signal]](maxlen=_MOST_SIGNALS)
        self._latest = News({}, {})  # replaced whole, so that any thread may read it

    def take(self, news: News) -> None:
        self._ended += news.ended.items()
        self._latest = News(dict(self._ended), news.lasting)

    def rows(self) -> list[dict[str, Any]]:
        """The newest first."""
        ended, lasting = self._latest
        rows = [
            {"id": number, "ongoing": number in lasting, **each.as_dict()} for number, each in (ended | lasting).items()
        ]
        return sorted(rows, key=lambda row: -row["start_time"])

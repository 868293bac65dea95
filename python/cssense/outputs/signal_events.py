"""From news of calls to the moments at which each starts and ends."""

from collections.abc import Callable
from typing import Any

from cssense.outputs.sink import Listener
from cssense.signals.signal import News, Signal

START, END = "start", "end"


class Events(Listener):
    """Gives `tell` the event, the call's number and the call. A suspect has no events."""

    by_call = True

    def __init__(self, tell: Callable[[str, int, Signal], None]) -> None:
        self._tell = tell
        self._started: dict[int, Signal] = {}

    def take(self, news: News) -> None:
        for number, signal in sorted((news.ended | news.lasting).items()):
            if number not in self._started and not signal.suspect:
                self._tell(START, number, signal)
            if number in self._started or not signal.suspect:
                self._started[number] = signal
        # One that has started is always ended, even if it has since turned out a suspect, or too weak to be listed.
        for number in [number for number in self._started if number not in news.lasting]:
            self._tell(END, number, self._started.pop(number))


def event_message(event: str, number: int, signal: Signal) -> dict[str, Any]:
    return {"event": event, "id": number, **signal.as_dict()}

"""Keeps the warnings that were printed, for the summary and the page, since nobody may be reading the terminal."""

import logging
import time

_MOST_TEXTS = 1000


class WarningLog(logging.Handler):
    """Holds each text once, with the time at which it was last said."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._said: dict[str, float] = {}

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage().removeprefix("warning: ")
        self._said.pop(text, None)
        self._said[text] = record.created
        if len(self._said) > _MOST_TEXTS:
            del self._said[next(iter(self._said))]

    def latest(self, count: int, seconds: float) -> list[tuple[str, float]]:
        """Newest first."""
        newest = list(self._said.copy().items())[::-1][:count]
        return [(text, when) for text, when in newest if when > time.time() - seconds]

    def merged_with(self, known: list[str]) -> list[str]:
        """`known`, and then those that it lacks. Who says a warning may put a name before it."""
        sentences = {text.partition(": ")[2] or text for text in known} | set(known)
        return known + [text for text in self._said.copy() if not {text, text.partition(": ")[2]} & sentences]


PRINTED = WarningLog()
"""All of a command's warnings. In a program that only uses the library, it stays empty."""

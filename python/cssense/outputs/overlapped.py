"""Lets a replay measure its next slots while a sink works on the last ones, on a second core."""

from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor

from cssense.fusion.decisions import Decisions
from cssense.outputs.sink import Sink, followed_by

_MOST_WAITING = 24  # batches, which are more than one reading of a file gives


class Overlapped(Sink):
    """A failure of `sink` is raised by a later call."""

    def __init__(self, sink: Sink) -> None:
        self._sink, self._thread = sink, ThreadPoolExecutor(1, "cssense results")
        self._waiting = deque[Future[None]]()

    def add(self, decisions: Decisions) -> None:
        self._waiting.append(self._thread.submit(self._sink.add, decisions))
        if len(self._waiting) > _MOST_WAITING:
            self._waiting.popleft().result()

    def close(self) -> None:
        with followed_by(self._sink.close), self._thread:
            while self._waiting:
                self._waiting.popleft().result()

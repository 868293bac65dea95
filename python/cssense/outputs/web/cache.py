"""Answers that are built only when somebody asks, off the server's loop, and shared by all who ask."""

import asyncio
import gzip
import math
import time
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

_MOST_KEPT = 32
_REST = 10  # times as long as an answer took to build, for which it is kept, up to three times the usual


@dataclass(eq=False)
class _Entry:
    bodies: "asyncio.Future[tuple[bytes, bytes]]"
    expires: float = math.inf


class Cache:
    """Builds one answer at a time. Only the loop's thread may use it."""

    def __init__(self, name: str) -> None:
        self._worker = ThreadPoolExecutor(1, name)
        self._entries: dict[Hashable, _Entry] = {}

    async def get(self, key: Hashable, seconds: float, build: Callable[[], bytes]) -> tuple[bytes, bytes]:
        """The answer, plain and gzipped, which is then kept for `seconds`."""
        entry = self._entries.pop(key, None)
        if entry is None or entry.expires < time.monotonic():
            entry = self._begin(seconds, build)
        self._entries[key] = entry
        if len(self._entries) > _MOST_KEPT:
            self._entries.pop(next(iter(self._entries))).bodies.cancel()  # so that work cannot pile up
        return await asyncio.shield(entry.bodies)  # one viewer's leaving must not cancel it for the others

    def _begin(self, seconds: float, build: Callable[[], bytes]) -> _Entry:
        began = time.monotonic()

        def work() -> tuple[bytes, bytes]:
            body = build()
            return body, gzip.compress(body, 1)

        def finished(done: "asyncio.Future[tuple[bytes, bytes]]") -> None:
            failed = done.cancelled() or done.exception()
            entry.expires = began + (
                1 if failed else max(seconds, min(_REST * (time.monotonic() - began), 3 * seconds))
            )

        entry = _Entry(asyncio.get_running_loop().run_in_executor(self._worker, work))
        entry.bodies.add_done_callback(finished)
        return entry

    def close(self) -> None:
        self._worker.shutdown(wait=False, cancel_futures=True)

"""Tells when the work on a live run's slots has fallen behind them."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

_SHARE = 0.8  # of the slots' own time, which the work may take
_PATIENCE_SECONDS = 3.0


class Pace:
    def __init__(self) -> None:
        self.was_late = False
        self._behind = 0.0
        self._began: float | None = None

    @contextmanager
    def working(self, seconds: float) -> Iterator[None]:
        """On slots that last so long."""
        self._behind, self._began = max(self._behind - _SHARE * seconds, 0), time.monotonic()
        yield
        self._behind, self._began = self._behind + time.monotonic() - self._began, None

    def is_late(self) -> bool:
        if self._began is None:
            return self.was_late and self._behind > _PATIENCE_SECONDS
        is_late = self._behind + time.monotonic() - self._began > _PATIENCE_SECONDS
        self.was_late |= is_late
        return is_late

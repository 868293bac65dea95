"""The fusion center's clock, as a node reads it through pings."""

import time
from collections import deque

from cssense.messages import Pong


class CenterClock:
    """Believes the quickest of the last few round trips, whose two ways differ the least."""

    def __init__(self) -> None:
        self._trips: deque[tuple[float, float]] = deque(maxlen=8)
        self._best: tuple[float, float] | None = None

    def hear(self, pong: Pong) -> None:
        trip = time.monotonic() - pong.sent
        if trip < 0:
            return
        offset = pong.time - (pong.sent + trip / 2)
        if self._best and abs(offset - self._best[1]) > trip + self._best[0] + 0.01:  # its clock was set
            self._trips.clear()
        self._trips.append((trip, offset))
        self._best = min(self._trips)

    @property
    def is_settled(self) -> bool:
        return len(self._trips) >= 4

    def now(self) -> float | None:
        """The center's Unix time, once it is known."""
        return time.monotonic() + self._best[1] if self._best else None

    @property
    def doubt(self) -> float:
        return self._best[0] / 2 if self._best else 0.0

    @property
    def offset(self) -> float | None:
        """By how much this host's clock is ahead."""
        return time.time() - time.monotonic() - self._best[1] if self._best else None

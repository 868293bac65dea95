"""The fusion center's clock: as the center keeps it, and as a node reads it through pings."""

import logging
import time
from collections import deque

from cssense.messages import Pong

log = logging.getLogger(__name__)

_STEP = 1.0  # seconds; after a smaller step back, the slots simply wait for the clock


class SteadyClock:
    """Unix time that never goes back, nor before `earliest`, since no slot's number may be used twice.

    After the host's clock was set back it stays `ahead` of it, until that is set forward again.
    """

    def __init__(self, earliest: float = 0.0) -> None:
        self.ahead = 0.0
        self._last = max(time.time(), earliest), time.monotonic()

    def now(self) -> float:
        wall, tick = time.time(), time.monotonic()
        step = wall + self.ahead - self._last[0] - max(tick - self._last[1], 0)
        if step < -_STEP:
            self.ahead -= step
            log.warning(
                "warning: this host's clock was set back; no slot is decided twice, so the times in the results "
                "now run %.1f s ahead of it. To be rid of that, start again, with a new folder for any results",
                self.ahead,
            )
        elif step > _STEP:
            self.ahead = max(self.ahead - step, 0.0)
        self._last = wall + self.ahead, tick
        return self._last[0]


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
    def uncertainty(self) -> float:
        return self._best[0] / 2 if self._best else 0.0

    @property
    def offset(self) -> float | None:
        """By how much this host's clock is ahead."""
        return time.time() - time.monotonic() - self._best[1] if self._best else None

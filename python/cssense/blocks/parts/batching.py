"""Lets a live block's input pile up, since a call from the scheduler costs far more than its samples."""

import time

LIVE_PAUSE = 0.05
"""Seconds between two checks of a live stream, by which a report may be late."""
_SLEPT_SHARE = 0.7  # of a pause. The rest is spent waiting for samples, so that a call comes just as some arrive


class Batching:
    """A block's `forecast` asks for what is `wanted`. `most` samples may pile up, at that `rate`."""

    def __init__(self, rate: float, most: int) -> None:
        self._rate, self._most = rate, most
        self._wanted, self._wake_at = 1, 0.0
        self._most_seen = 1  # GNU Radio ends a flowgraph whose block asks for more than its buffer holds

    def pause(self, seconds: float, seen: int) -> None:
        """After a call that had `seen` samples. With that many waiting, there is no time for a pause."""
        count = 0 if seen > self._most else min(round(seconds * self._rate), self._most // 2)
        self._most_seen = max(self._most_seen, seen)
        share = _SLEPT_SHARE if count <= self._most_seen else 1.0
        self._wake_at = time.monotonic() + share * count / self._rate
        self._wanted = max(min(count, self._most_seen), 1)

    def wanted(self) -> int:
        if (early := self._wake_at - time.monotonic()) > 0:
            time.sleep(early)
        return self._wanted

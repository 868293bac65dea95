"""How a block's input reaches the sensor's core: without loss in a replay, and without delay when live.

A call from the scheduler costs far more than its samples, and each result wakes two more Python
blocks and the network. So both feeds take care to be called seldom.
"""

import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from cssense.arrays import Array
from cssense.blocks.parts.batching import LIVE_PAUSE, Batching
from cssense.blocks.parts.support import PATIENCE
from cssense.blocks.parts.tags import radio_marks, time_in
from cssense.dsp.slots import NEVER, SlotGrid
from cssense.dsp.timebase import HALVED, counts_bytes
from cssense.messages import Hello
from cssense.node.frontend import Frontend, log_warning
from cssense.node.live import LiveFrontend
from cssense.node.normaliser import Measured

LARGEST_CALL = 1 << 23
"""Bytes. The input buffer is twice this, so the source can fill one half while the other is read."""

_COLLECTING = 0.1  # seconds for which a replay's results are held while samples pile up
_LONGEST_LOSS_SECONDS = 3600.0  # a longer jump of a stream's time is its clock being set
_TIME_TAG_SECONDS, _TIME_TAG_SAMPLES = 1e-6, 1.5  # to which a tag may be rounded


class Feed(ABC):
    """`frontend` is that of the latest tuning whose floor is known, or None before the first."""

    def __init__(self, rate: float) -> None:
        self.rate = rate
        self.frontend: Frontend | None = None
        self.warn: Callable[[str], None] = log_warning
        self._pending: deque[Measured] = deque()

    @property
    def is_behind(self) -> bool:
        """Whether samples that the block has consumed are still to be measured."""
        return False

    def begin(self, frontend: Frontend, position: int) -> None:
        """Measures with `frontend` from the sample at `position` on, or from those before it that are held."""
        if self.frontend:
            frontend.take_over(self.frontend)
        self.frontend = frontend

    def described(self, hello: Hello) -> Hello:
        return hello

    def wanted(self) -> int:
        """The fewest samples that are worth a call. It may wait a little."""
        return 1

    def status(self) -> dict[str, Any]:
        """What a ping tells of the timing."""
        return {}

    def share(self, risen: float) -> None:
        if self.frontend:
            self.frontend.share(risen)

    def read(self, tag: Any) -> None:  # noqa: B027
        """Takes a tag on the next sample."""

    def break_at(self, position: int) -> None:  # noqa: B027
        """The samples before that one belong to another tuning, or to another floor."""

    def hold(self, block: Any, chunk: Array, room: int) -> list[Measured]:
        """As `skip`, for samples that are measured after all if the floor is found before the stream breaks."""
        return self.skip(block, chunk, room)

    @abstractmethod
    def skip(self, block: Any, chunk: Array, room: int) -> list[Measured]:
        """As `take`, for samples that are of no use. Their slots are void."""

    @abstractmethod
    def take(self, block: Any, chunk: Array, room: int) -> list[Measured]:
        """Consumes what it can of `chunk`, and returns the results of at most `room` slots."""

    def _hand_over(self, room: int) -> list[Measured]:
        found = []
        while self._pending and room:
            slot, samples, values = self._pending.popleft()
            found.append(Measured(slot, samples, values[:room]))
            if len(values) > room:
                self._pending.appendleft(Measured(slot + room, samples, values[room:]))
            room -= len(found[-1].values)
        return found


class ReplayFeed(Feed):
    """Counts slots from the first sample, lost ones included, and goes only as far as it is allowed."""

    def __init__(self, grid: SlotGrid, rate: float) -> None:
        super().__init__(rate)
        self._grid = grid
        self._allowed, self._ordered = NEVER, threading.Event()
        self._held: deque[Array] = deque()  # while a floor is being found
        self._behind: Array = np.zeros(0)  # the same, once it is
        self._stamp: tuple[int, int, float] | None = None
        self._stamp_speed: int | None = None  # against the samples; the second stamp tells
        self._emit_by = self._busy_until = 0.0

    @property
    def is_behind(self) -> bool:
        return len(self._behind) > 0

    def begin(self, frontend: Frontend, position: int) -> None:
        super().begin(frontend, position)
        if self._held:
            self._behind = np.concatenate(self._held)
        self.break_at(position - len(self._behind))

    def break_at(self, position: int) -> None:
        self._held.clear()
        if self.frontend:
            self._pending += self.frontend.skip_to(position, self._grid)

    def read(self, tag: Any) -> None:
        """An rx_time that is later than the samples account for tells how many were lost."""
        if (told := time_in(tag)) is None:
            return
        if self._stamp:
            sample, seconds, fraction = self._stamp
            elapsed, counted = (told[0] - seconds + told[1] - fraction) * self.rate, tag.offset - sample
            if self._stamp_speed is None:
                self._stamp_speed = 2 if counts_bytes(seconds + fraction, [(elapsed, counted)]) else 1
                if self._stamp_speed == 2:
                    self.warn(f"its rx_time tags {HALVED}")
            lost = elapsed / self._stamp_speed - counted
            if abs(lost) < max(_TIME_TAG_SAMPLES, _TIME_TAG_SECONDS * self.rate):
                return
            if 0 < lost < _LONGEST_LOSS_SECONDS * self.rate:
                self._grid = replace(self._grid, origin=self._grid.origin - round(lost))
                self.break_at(tag.offset)
            else:
                self.warn(
                    f"its rx_time tags jump by {lost / self.rate:+.6g} s, which no lost samples explain, so its slots "
                    "go on unmoved. Unless the file repeats or the radio's clock was set, check its sample rate"
                )
        self._stamp = tag.offset, *told

    def allow(self, until: int) -> None:
        """Any thread may call it."""
        self._allowed = until
        self._ordered.set()

    def hold(self, block: Any, chunk: Array, room: int) -> list[Measured]:
        self._held.append(chunk.copy())
        block.consume(0, len(chunk))
        return self._hand_over(room)

    def skip(self, block: Any, chunk: Array, room: int) -> list[Measured]:
        self.break_at(block.nitems_read(0) + len(chunk))
        block.consume(0, len(chunk))
        return self._hand_over(room)

    def take(self, block: Any, chunk: Array, room: int) -> list[Measured]:
        frontend = self.frontend
        assert frontend is not None
        self._ordered.clear()
        if frontend.slot >= self._allowed and not self._pending:
            self._ordered.wait(PATIENCE)
        until = min(self._allowed, frontend.slot + room - sum(len(each.values) for each in self._pending))
        if until <= frontend.slot:
            return self._hand_over(room)
        if self.is_behind:
            used, found = frontend.push(self._behind, until)
            self._behind = self._behind[used:]
            self._pending += found
            return self._hand_over(room)

        now, plenty = time.monotonic(), chunk.nbytes > LARGEST_CALL // 16
        if plenty:
            self._busy_until = now + 0.005
        collect = now < min(self._busy_until, self._emit_by)
        if collect and len(chunk) == 1:
            time.sleep(0.0003)
            return []
        # While results are held back, one sample is left, to be sure of another call.
        count = min(len(chunk) - collect, LARGEST_CALL // chunk.itemsize)
        used, found = frontend.push(chunk[: frontend.integrator.whole_slots(count) if plenty else count], until)
        block.consume(0, used)
        self._pending += found
        if collect and frontend.slot < until:
            return []
        self._emit_by = now + _COLLECTING
        return self._hand_over(room)


class LiveFeed(Feed):
    """Places slots on `clock`, which gives None until it knows the time, and never holds the stream up."""

    def __init__(self, rate: float) -> None:
        super().__init__(rate)
        self.clock: Callable[[], float | None] = time.time
        self._batching = Batching(rate, LARGEST_CALL // np.dtype(np.complex64).itemsize)
        self._marks: dict[int, float] = {}
        self._live: LiveFrontend | None = None

    def begin(self, frontend: Frontend, position: int) -> None:
        super().begin(frontend, position)
        self._live = self._live or LiveFrontend(frontend, self.rate)
        self._live.switch_to(frontend)

    def described(self, hello: Hello) -> Hello:
        return replace(hello, timing="live")

    def status(self) -> dict[str, Any]:
        return self._live.status() if self._live else {}

    def skip(self, block: Any, chunk: Array, room: int) -> list[Measured]:
        self._push(block, chunk, usable=False)
        self._batching.pause(0.0, len(chunk))
        return self._hand_over(room)

    def take(self, block: Any, chunk: Array, room: int) -> list[Measured]:
        self._push(block, chunk, usable=True)
        found = self._hand_over(room)
        self._batching.pause(0.0 if self._pending else LIVE_PAUSE, len(chunk))
        return found

    def wanted(self) -> int:
        return self._batching.wanted()

    def _push(self, block: Any, chunk: Array, usable: bool) -> None:
        """Consumes it all."""
        marks, position, now = self._marks | radio_marks(block, len(chunk)), block.nitems_read(0), self.clock()
        if now is None or self._live is None:  # a radio tells its time only at the start, so that is kept for later
            self._marks = dict(sorted(marks.items())[-1:])
        else:
            self._pending += self._live.push(chunk, position, now, marks, usable)
            self._marks = {}
        block.consume(0, len(chunk))

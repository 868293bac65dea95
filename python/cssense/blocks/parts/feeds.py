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
from cssense.blocks.parts.support import PATIENCE
from cssense.blocks.parts.tags import radio_marks
from cssense.dsp.slots import NEVER
from cssense.messages import Hello
from cssense.sensor.frontend import Frontend
from cssense.sensor.live import LiveFrontend
from cssense.sensor.normaliser import Measured

LARGEST_CALL = 1 << 23
"""Bytes. The input buffer is twice this, so the source can fill one half while the other is read."""

_COLLECTING = 0.1  # seconds for which a replay's results are held while samples pile up
_LIVE_PAUSES = 0.004, 0.025  # the least and the most seconds between two looks at a live stream


class Feed(ABC):
    frontend: Frontend

    def __init__(self) -> None:
        self._pending: deque[Measured] = deque()

    def begin(self, frontend: Frontend, held: list[Array]) -> None:
        """`held` is what the block has consumed while it looked for the noise."""
        self.frontend = frontend

    def hello(self) -> Hello:
        return self.frontend.hello("sensor", 1.0)

    def status(self) -> dict[str, Any]:
        return self.frontend.status()

    def share(self, risen: float) -> None:
        self.frontend.share(risen)

    @abstractmethod
    def skip(self, block: Any, count: int) -> None:
        """Consumes samples that come before `begin`."""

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
    """Counts slots from the first sample, and goes only as far as it is allowed."""

    def __init__(
        self,
    ) -> None:
        super().__init__()
        self._allowed, self._ordered = NEVER, threading.Event()
        self._held: Array = np.zeros(0)
        self._emit_by = self._busy_until = 0.0

    def begin(self, frontend: Frontend, held: list[Array]) -> None:
        super().begin(frontend, held)
        self._held = np.concatenate(held) if held else self._held

    def allow(self, until: int) -> None:
        """Any thread may call it."""
        self._allowed = until
        self._ordered.set()

    def skip(self, block: Any, count: int) -> None:
        block.consume(0, count)

    def take(self, block: Any, chunk: Array, room: int) -> list[Measured]:
        frontend = self.frontend
        self._ordered.clear()
        if frontend.slot >= self._allowed and not self._pending:
            self._ordered.wait(PATIENCE)
        until = min(self._allowed, frontend.slot + room - sum(len(each.values) for each in self._pending))
        if len(self._held):
            used, found = frontend.push(self._held, until)
            self._held = self._held[used:]
            return found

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
        super().__init__()
        self.clock: Callable[[], float | None] = time.time
        self._rate, self._next_look = rate, 0.0
        self._marks: dict[int, float | None] = {}

    def begin(self, frontend: Frontend, held: list[Array]) -> None:
        super().begin(frontend, held)
        self._live = LiveFrontend(frontend, self._rate)

    def hello(self) -> Hello:
        return replace(super().hello(), timing="live")

    def status(self) -> dict[str, Any]:
        return super().status() | self._live.status()

    def skip(self, block: Any, count: int) -> None:
        """A radio tells its time only at the start, so the latest such tag is kept until it can be used."""
        marks = self._marks | radio_marks(block, count)
        self._marks = dict(sorted(mark for mark in marks.items() if mark[1] is not None)[-1:])
        block.consume(0, count)

    def take(self, block: Any, chunk: Array, room: int) -> list[Measured]:
        early, has_space = self._next_look - time.monotonic(), chunk.nbytes < LARGEST_CALL // 2
        if early > 0 and has_space and not self._pending:
            time.sleep(early)
            return []  # the next call, which follows at once, has what came meanwhile
        pause = _LIVE_PAUSES[0]
        if (now := self.clock()) is None:
            self.skip(block, len(chunk))
        else:
            marks, self._marks = self._marks | radio_marks(block, len(chunk)), {}
            self._pending += self._live.push(chunk, block.nitems_read(0), now, marks)
            block.consume(0, len(chunk))
            pause = min(max(self._live.next_result() - now, pause), _LIVE_PAUSES[1])
        # The radio must find room in the buffer until the next look.
        self._next_look = time.monotonic() + min(pause, LARGEST_CALL / 2 / chunk.itemsize / self._rate)
        return self._hand_over(room)

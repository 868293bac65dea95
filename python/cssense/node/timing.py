"""Where a stream's slots lie: counted in samples in a replay, and on a common clock when live."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cssense.arrays import Array
from cssense.dsp.integrator import Integrator
from cssense.dsp.slots import NEVER, SlotGrid
from cssense.dsp.timebase import HALVED, Timebase, counts_bytes
from cssense.node.frontend import Frontend, log_warning
from cssense.node.normaliser import Measured

_LONGEST_LOSS_SECONDS = 3600.0  # a longer jump of a stream's time is its clock being set
_TIME_TAG_SECONDS, _TIME_TAG_SAMPLES = 1e-6, 1.5  # to which a tag may be rounded
_LONGEST_HOLD_SECONDS = 2.0
_CATCH_UP_SECONDS = 1.0  # over which the slots are eased back onto the clock


class Tag(NamedTuple):
    """What a radio tells of a sample: "rx_time" as whole seconds and the rest, "rx_freq", "rx_rate", or "retuning"."""

    sample: int
    key: str
    value: Any = None


class Timing(ABC):
    """A `position` is the number of a sample, and `now` is when the last of those at hand arrived."""

    is_live = False

    def __init__(self, rate: float) -> None:
        self.rate = rate
        self.warn: Callable[[str], None] = log_warning

    def status(self) -> dict[str, Any]:
        """By the keys of a ping."""
        return {}

    @abstractmethod
    def stamp(self, position: int, seconds: int, fraction: float) -> bool:
        """Takes the radio's time of the next sample. Returns whether the slots before it must end here."""

    @abstractmethod
    def begin(self, frontend: Frontend, position: int) -> list[Measured]:
        """Goes on with a front end whose floor is known."""

    @abstractmethod
    def measure(
        self, frontend: Frontend, chunk: Array, position: int, now: float | None, until: int
    ) -> tuple[int, list[Measured]]:
        """Returns how many samples it has used, and the slots that are ready."""

    @abstractmethod
    def skip(self, frontend: Frontend | None, position: int, count: int, now: float | None) -> list[Measured]:
        """For `count` samples that are of no use, and whose slots are unknown."""

    def hold(self, frontend: Frontend | None, chunk: Array, position: int, now: float | None) -> list[Measured]:
        """For samples in which the floor is still being sought."""
        return self.skip(frontend, position, len(chunk), now)


class SampleTiming(Timing):
    """Counts slots from the first sample, lost ones included. Samples that showed the floor are measured after all."""

    def __init__(self, grid: SlotGrid, rate: float) -> None:
        super().__init__(rate)
        self._grid = grid
        self._held: list[Array] = []  # while a floor is being found
        self._behind: Array = np.zeros(0)  # the same, once it is
        self._stamp: tuple[int, int, float] | None = None
        self._stamp_speed: int | None = None  # against the samples; the second stamp tells

    def stamp(self, position: int, seconds: int, fraction: float) -> bool:
        """A time that is later than the samples account for tells how many were lost."""
        last, lost = self._stamp, 0.0
        if last:
            elapsed, counted = (seconds - last[1] + fraction - last[2]) * self.rate, position - last[0]
            if self._stamp_speed is None:
                self._stamp_speed = 2 if counts_bytes(last[1] + last[2], [(elapsed, counted)]) else 1
                if self._stamp_speed == 2:
                    self.warn(f"its rx_time tags {HALVED}")
            lost = elapsed / self._stamp_speed - counted
            if abs(lost) < max(_TIME_TAG_SAMPLES, _TIME_TAG_SECONDS * self.rate):
                return False
        self._stamp = position, seconds, fraction
        if is_loss := 0 < lost < _LONGEST_LOSS_SECONDS * self.rate:
            self._grid = replace(self._grid, origin=self._grid.origin - round(lost))
        elif lost:
            self.warn(
                f"its rx_time tags jump by {lost / self.rate:+.6g} s, which no lost samples explain, so its slots "
                "go on unmoved. Unless the file repeats or the radio's clock was set, check its sample rate"
            )
        return is_loss

    def hold(self, frontend: Frontend | None, chunk: Array, position: int, now: float | None) -> list[Measured]:
        self._held.append(chunk.copy())
        return []

    def begin(self, frontend: Frontend, position: int) -> list[Measured]:
        self._held, self._behind = [], np.concatenate(self._held or [self._behind[:0]])
        return frontend.skip_to(position - len(self._behind), self._grid)

    def skip(self, frontend: Frontend | None, position: int, count: int, now: float | None) -> list[Measured]:
        self._held, self._behind = [], self._behind[:0]
        return frontend.skip_to(position + count, self._grid) if frontend else []

    def measure(
        self, frontend: Frontend, chunk: Array, position: int, now: float | None, until: int
    ) -> tuple[int, list[Measured]]:
        earlier: list[Measured] = []
        if len(self._behind) and frontend.slot < until:
            used, earlier = frontend.push(self._behind, until)
            self._behind = self._behind[used:]
        if len(self._behind) or frontend.slot >= until:
            return 0, earlier
        used, measured = frontend.push(chunk, until)
        return used, earlier + measured


class ClockTiming(Timing):
    """Slot n begins at time n × slot length. It takes all samples, and holds a slot back until its place is sure.

    Attributes:
        dropped: the slots that were measured, or should have been, and could not be placed in time.
    """

    is_live = True

    def __init__(self, slot_length: float, rate: float) -> None:
        super().__init__(rate)
        self.timebase, self._slot_length = Timebase(rate, max(0.003, 0.05 * slot_length)), slot_length
        self.dropped = 0
        self._stamp: tuple[int, float] | None = None  # a radio tells its time at the start, before that is of use
        self._held: deque[Measured] = deque()
        self._seen, self._off_by = (0, 0), 0.0
        self._released: int | None = None
        self._recent_jumps: deque[int] = deque(maxlen=20)

    def status(self) -> dict[str, Any]:
        """`alignment` is how far the slots may lie from the clock, apart from the radio's constant delay."""
        by_radio = self.timebase.by_radio
        alignment = 0.0 if by_radio else self.timebase.jitter + self._off_by
        return {"alignment": alignment, "timed_by": "radio" if by_radio else "clock", "dropped": self.dropped}

    def next_result(self, frontend: Frontend | None) -> float:
        """The earliest time at which more samples can give a result; 0 if any may."""
        if self._held or not (frontend and self.timebase.ready):
            return 0.0
        return self.timebase.time_of(frontend.integrator.due())

    def stamp(self, position: int, seconds: int, fraction: float) -> bool:
        self._stamp = position, seconds + fraction
        return False

    def begin(self, frontend: Frontend, position: int) -> list[Measured]:
        if frontend.floor_feed:
            frontend.floor_feed.is_live = True
        return []

    def skip(self, frontend: Frontend | None, position: int, count: int, now: float | None) -> list[Measured]:
        if frontend is None or now is None:
            return []
        return self._placed(frontend, position, position + count, now, lambda: frontend.skip_to(position + count))

    def measure(
        self, frontend: Frontend, chunk: Array, position: int, now: float | None, until: int
    ) -> tuple[int, list[Measured]]:
        if now is None:
            return len(chunk), []
        stop = position + len(chunk)
        return len(chunk), self._placed(frontend, position, stop, now, lambda: frontend.push(chunk, NEVER)[1])

    def _placed(
        self, frontend: Frontend, start: int, stop: int, now: float, measure: Callable[[], list[Measured]]
    ) -> list[Measured]:
        timebase, released = self.timebase, []
        if self._stamp:
            released += self._release() if timebase.by_radio else []
            (sample, radio_time), self._stamp = self._stamp, None
            timebase.stamp(sample, radio_time, now - (stop - sample) * timebase.period)
        self._check_steadiness(start)
        is_timely = timebase.observe(stop, now)
        if timebase.ready:
            self._follow(frontend.integrator, start)
            self._held += measure()
        released += self._release() if is_timely else []
        while self._held and (frontend.slot - self._held[0].slot - 1) * self._slot_length > _LONGEST_HOLD_SECONDS:
            self._held.popleft()
        return released

    def _check_steadiness(self, position: int) -> None:
        jumps, timebase = self._recent_jumps, self.timebase
        is_restless = len(jumps) == jumps.maxlen and (position - jumps[0]) * timebase.period < 60
        if is_restless or timebase.jitter > 0.015:
            self.warn("it keeps losing its place in time; check its sample rate, and for overflows")

    def _release(self) -> list[Measured]:
        released = list(self._held)
        self._held.clear()
        for each in released:
            self.dropped += each.slot - (each.slot if self._released is None else self._released)
            self._released = each.slot + len(each.values)
        return released

    def _follow(self, integrator: Integrator, position: int) -> None:
        timebase = self.timebase
        (jumps, updates), self._seen = self._seen, (timebase.jumps, timebase.updates)
        length = self._slot_length / timebase.period
        if jumps != timebase.jumps:
            self._held.clear()
            self._recent_jumps.append(position)
            slot = math.ceil(timebase.time_of(position) / self._slot_length)
            grid = SlotGrid(length, timebase.sample_at(slot * self._slot_length), slot)
            integrator.restart(grid, position, self._released or 0)
        elif updates != timebase.updates:
            slot, grid = integrator.slot, integrator.grid
            origin = grid.origin + (slot - grid.slot) * grid.length
            error = timebase.sample_at(slot * self._slot_length) - origin
            integrator.grid = SlotGrid(length + error * min(self._slot_length / _CATCH_UP_SECONDS, 1), origin, slot)
            self._off_by = abs(error) * timebase.period

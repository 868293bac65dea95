"""A sensor's way from a live stream to the energies of slots that lie on a common clock."""

import itertools
import logging
import math
from collections import deque
from typing import Any

from cssense.arrays import Array
from cssense.dsp.slots import NEVER, SlotGrid
from cssense.dsp.timebase import Timebase
from cssense.node.frontend import Frontend
from cssense.node.normaliser import Measured

log = logging.getLogger(__name__)

_LONGEST_HOLD = 2.0  # seconds
_CATCH_UP = 1.0  # seconds over which the slots are eased back onto the clock


class LiveFrontend:
    """Slot n begins at time n × slot length. A result is held back until it is sure to have the right slot."""

    def __init__(self, frontend: Frontend, rate: float) -> None:
        self.frontend, self.slot_length = frontend, frontend.slot_length
        self.timebase = Timebase(rate, max(0.003, 0.05 * self.slot_length))
        self.switch_to(frontend)
        self.dropped = 0
        """Slots that were measured, or should have been, and could not be placed in time."""
        self._held: deque[Measured] = deque()
        self._seen, self._off_by = (0, 0), 0.0
        self._released: int | None = None
        self._recent_jumps: deque[int] = deque(maxlen=20)
        self._warned = False

    def switch_to(self, frontend: Frontend) -> None:
        """For that of another tuning, which must have taken over."""
        self.frontend = frontend
        if frontend.intervals:
            frontend.intervals.is_live = True

    @property
    def alignment(self) -> float:
        """How far the slots may lie from the clock, in seconds, apart from the radio's constant delay."""
        return 0.0 if self.timebase.by_radio else self.timebase.jitter + self._off_by

    def status(self) -> dict[str, Any]:
        """What a ping tells of the timing."""
        return {
            "alignment": self.alignment,
            "timed_by": "radio" if self.timebase.by_radio else "clock",
            "dropped": self.dropped,
        }

    def next_result(self) -> float:
        """The earliest time at which more samples can give a result; 0 if any may."""
        waiting = self._held or not self.timebase.ready
        return 0.0 if waiting else self.timebase.time_of(self.frontend.integrator.due())

    def push(
        self, chunk: Array, position: int, now: float, marks: dict[int, float], usable: bool = True
    ) -> list[Measured]:
        """Takes all samples that have arrived, the first of which has the number `position`.

        `marks` has the samples at which the radio told its time. Those that are not `usable` give void slots.
        """
        for sample, told in marks.items():
            if sample < position:  # told before the stream could be used
                self.timebase.stamp(sample, told, now - (position + len(chunk) - sample) * self.timebase.period)
        self._check_steadiness(position)
        edges, released = sorted({position, *(mark for mark in marks if mark > position), position + len(chunk)}), []
        for start, stop in itertools.pairwise(edges):
            if (radio_time := marks.get(start)) is not None:
                if self.timebase.by_radio:
                    released += self._release()
                self.timebase.stamp(start, radio_time, now - (edges[-1] - start) * self.timebase.period)
            timely = stop == edges[-1] and self.timebase.observe(stop, now)
            if self.timebase.ready:
                self._follow(start)
                piece = chunk[start - position : stop - position]
                self._held += self.frontend.push(piece, NEVER)[1] if usable else self.frontend.skip_to(stop)
            if timely:
                released += self._release()
        while (
            self._held
            and (self.frontend.slot - self._held[0].slot) * self.slot_length > _LONGEST_HOLD + self.slot_length
        ):
            self._held.popleft()
        return released

    def _check_steadiness(self, position: int) -> None:
        jumps, timebase = self._recent_jumps, self.timebase
        restless = len(jumps) == jumps.maxlen and (position - jumps[0]) * timebase.period < 60
        if not self._warned and (restless or timebase.jitter > 0.015):
            self._warned = True
            log.warning("warning: the sensor keeps losing its place in time; check its sample rate, and for overflows")

    def _release(self) -> list[Measured]:
        released = list(self._held)
        self._held.clear()
        for each in released:
            self.dropped += each.slot - (each.slot if self._released is None else self._released)
            self._released = each.slot + len(each.values)
        return released

    def _follow(self, position: int) -> None:
        timebase, integrator = self.timebase, self.frontend.integrator
        (jumps, updates), self._seen = self._seen, (timebase.jumps, timebase.updates)
        length = self.slot_length / timebase.period
        if jumps != timebase.jumps:
            self._held.clear()
            self._recent_jumps.append(position)

            slot = math.ceil(timebase.time_of(position) / self.slot_length)
            grid = SlotGrid(length, timebase.sample_at(slot * self.slot_length), slot)
            integrator.restart(grid, position, self._released or 0)
        elif updates != timebase.updates:
            slot, grid = integrator.slot, integrator.grid
            origin = grid.origin + (slot - grid.slot) * grid.length
            error = timebase.sample_at(slot * self.slot_length) - origin
            integrator.grid = SlotGrid(length + error * min(self.slot_length / _CATCH_UP, 1), origin, slot)
            self._off_by = abs(error) * timebase.period

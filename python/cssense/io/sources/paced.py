"""A file as a live source, at a radio's pace."""

import math
import time
from dataclasses import replace

from cssense.dsp.slots import NEVER
from cssense.io.sources.file_source import FileSource
from cssense.io.sources.source import Clock, Source
from cssense.messages import Hello, Reports, Retune

_BUFFER_SECONDS = 2.0  # a node that falls further behind loses slots, as a radio's buffer would overflow
_SHORTEST_WAIT, _LONGEST_WAIT = 0.002, 0.05  # seconds


class Paced(Source):
    """The file repeats along the clock every `cycle` slots, so nodes that start at different times hear the same."""

    def __init__(self, file: FileSource, cycle: int, loop: bool) -> None:
        self.sensor, self._file, self._cycle, self._loop = file.sensor, file, cycle, loop
        self._slot: int | None = None
        self._end = NEVER

    def hello(self) -> Hello:
        return replace(self._file.hello(), timing="live", first_slot=0, end_slot=None)

    def read(self, clock: Clock) -> list[Reports | Retune] | None:
        now, slot_length = clock(), self._file.slot_length
        if now is None:
            time.sleep(_LONGEST_WAIT / 5)
            return []
        due = min(math.floor(now / slot_length), self._end)
        if self._slot is None:
            self._slot = due + 1
            self._end = NEVER if self._loop else self._slot + self._cycle
        if self._slot >= self._end:
            return None
        slot, batches = max(self._slot, due - math.ceil(_BUFFER_SECONDS / slot_length)), list[Reports | Retune]()
        while slot < due:
            slot = self._play(slot, due, batches)
        self._slot = slot
        if not batches:
            time.sleep(min(max((slot + 1) * slot_length - now, _SHORTEST_WAIT), _LONGEST_WAIT))
        return batches

    def _play(self, slot: int, until: int, messages: list[Reports | Retune]) -> int:
        """Adds the reports from `slot` on, if the file has that part of the cycle. Returns the next slot."""
        file, place = self._file, slot % self._cycle
        if not file.first_slot <= place < file.end_slot:
            return slot + (file.first_slot - place) % self._cycle
        self.sensor.seek(slot, replace(file.grid, slot=slot - place))
        until = min(until, slot + file.end_slot - place)
        while batch := file.read_until(until):
            messages += batch
        return until

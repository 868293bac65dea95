"""A file as a live source, at a radio's pace."""

import math
import time
from dataclasses import replace
from typing import Any

from cssense.dsp.slots import NEVER
from cssense.io.sources.file_source import FileSource
from cssense.io.sources.source import Clock, Source
from cssense.messages import Hello
from cssense.node.normaliser import Measured

_BUFFER_SECONDS = 2.0  # a node that falls further behind loses slots, as a radio's buffer would overflow
_SHORTEST_WAIT, _LONGEST_WAIT = 0.002, 0.05  # seconds


class Paced(Source):
    """The file repeats along the clock every `cycle` slots, so nodes that start at different times hear the same."""

    def __init__(self, file: FileSource, cycle: int, loop: bool) -> None:
        super().__init__(file.node, file.own_samples)
        self._file, self._cycle, self._loop = file, cycle, loop
        self._slot: int | None = None
        self._end = NEVER

    def hello(self) -> Hello:
        return replace(self._file.hello(), timing="live", first_slot=0, end_slot=None)

    def status(self) -> dict[str, Any]:
        return self._file.status()

    def read(self, until: int, clock: Clock) -> list[Measured] | None:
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
        slot, batches = max(self._slot, due - math.ceil(_BUFFER_SECONDS / slot_length)), list[Measured]()
        while slot < due:
            slot = self._measure(slot, due, batches)
        self._slot = slot
        if not batches:
            time.sleep(min(max((slot + 1) * slot_length - now, _SHORTEST_WAIT), _LONGEST_WAIT))
        return batches

    def _measure(self, slot: int, until: int, batches: list[Measured]) -> int:
        """Adds a batch from `slot` on, if the file has that part of the cycle. Returns the next slot."""
        file, place = self._file, slot % self._cycle
        if not file.first_slot <= place < file.end_slot:
            return slot + (file.first_slot - place) % self._cycle
        samples, change = self.samples.at(slot)
        file.samples.set(samples)
        file.seek(place)
        batch = (file.read(place + min(until, change) - slot) or [])[0]
        batches.append(batch._replace(slot=slot))
        return slot + len(batch.values)

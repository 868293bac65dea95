"""Retunes that wait for their slot, since a node's reports run ahead of the decisions."""

from collections import deque
from typing import NamedTuple

from cssense.dsp.slots import NEVER
from cssense.messages import Hello, Reports

Held = list[tuple[Reports, int]]
"""Reports, each with its first slot that is of use."""


class _Waiting(NamedTuple):
    slot: int
    hello: Hello
    held: Held


class Retunes:
    """For each node, its description from a later slot on, and the reports that belong to that."""

    def __init__(self) -> None:
        self._waiting: dict[str, deque[_Waiting]] = {}

    @property
    def next_slot(self) -> int:
        """Of the earliest."""
        return min((queue[0].slot for queue in self._waiting.values()), default=NEVER)

    def add(self, name: str, slot: int, hello: Hello) -> None:
        queue = self._waiting.setdefault(name, deque())
        if queue and queue[-1].slot == slot:  # nothing was reported of that tuning
            queue.pop()
        queue.append(_Waiting(slot, hello, []))

    def latest(self, name: str) -> Hello | None:
        return self._waiting[name][-1].hello if name in self._waiting else None

    def hold(self, name: str, reports: Reports, start: int) -> bool:
        """Returns whether they must wait."""
        if name in self._waiting:
            self._waiting[name][-1].held.append((reports, start))
        return name in self._waiting

    def forget(self, name: str) -> None:
        self._waiting.pop(name, None)

    def take_due(self, slot: int) -> list[tuple[str, Hello, Held]]:
        due = []
        for name, queue in sorted(self._waiting.items()):
            while queue and queue[0].slot <= slot:
                due.append((name, *queue.popleft()[1:]))
            if not queue:
                del self._waiting[name]
        return due

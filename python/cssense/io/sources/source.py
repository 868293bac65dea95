"""What the loop asks of any source: a description, and then powers by slot."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from cssense.dsp.slots import Schedule
from cssense.messages import Hello
from cssense.node.normaliser import Measured
from cssense.scenario import Node

Clock = Callable[[], float | None]
"""Gives the fusion center's Unix time, or None until that is known."""


class Source(ABC):
    """`samples` has the number to measure in each slot, as the node's settings and then the center's orders say."""

    def __init__(self, node: Node, samples: int) -> None:
        self.node = node
        self.samples = Schedule(samples)

    @abstractmethod
    def hello(self) -> Hello | None:
        """None until it has found its floor."""

    @abstractmethod
    def read(self, until: int, clock: Clock) -> list[Measured] | None:
        """The next slots, if any are ready, or None at the end.

        A replaying source stops before the slot `until`. A live one goes by `clock`, and may wait a tenth of a second.
        """

    @abstractmethod
    def status(self) -> dict[str, Any]:
        """What a ping tells. Any thread may call it."""

    def share(self, risen: float) -> None:  # noqa: B027
        """Other nodes have seen the rise that began then. Any thread may call it."""

    def close(self) -> None:  # noqa: B027
        """Frees what it holds."""

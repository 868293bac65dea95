"""What a node's loop asks of any input."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from cssense.messages import Hello, Reports, Retune
from cssense.node.sensor import Sensor

Clock = Callable[[], float | None]
"""Gives the fusion center's Unix time, or None until that is known."""


class Source(ABC):
    """Pushes an input into its `sensor`."""

    sensor: Sensor

    def hello(self) -> Hello | None:
        """None until the floor is known."""
        return self.sensor.hello

    @abstractmethod
    def read(self, clock: Clock) -> list[Reports | Retune] | None:
        """The reports that are ready, or None at the end. A live source may wait a tenth of a second."""

"""What the fusion center knows of each node."""

from collections import Counter
from dataclasses import dataclass, field

from cssense.messages import Hello, Ping
from cssense.scenario import Node
from cssense.theory.dof import WHITE, EffectiveDof


@dataclass(eq=False)
class Member:
    """A node that is listed in the scenario or has joined. It keeps its column until a new name needs one."""

    node: Node
    column: int
    listed: bool = False
    hello: Hello | None = None
    present: bool = False
    active: bool = False
    """Whether plans count on it."""
    joins: int = 0
    next_slot: int = 0
    """Reports come in order, so nothing more will come for earlier slots."""
    samples: int = 0
    gain: float = 0.0
    """As in the latest report."""
    lag: float | None = None
    """Seconds from the end of its latest slot to that report's arrival."""
    left_in: int = 0
    """The slot in which it left, if it has."""
    status: Ping | None = None
    counts: Counter[str] = field(default_factory=Counter)

    @property
    def name(self) -> str:
        return self.node.name

    @property
    def dof(self) -> EffectiveDof:
        """Of its noise, which is taken as white until it has joined."""
        return self.hello.spread if self.hello else WHITE

    def covers(self, slot: int) -> bool:
        """Whether the node has joined and has said that its samples include `slot`."""
        hello = self.hello
        return hello is not None and hello.first_slot <= slot and (hello.end_slot is None or slot < hello.end_slot)

"""Membership: which connection holds which name, which have fallen silent, and which never came."""

import math
import time
from dataclasses import dataclass

from cssense.errors import InputError
from cssense.messages import Hello
from cssense.network.sockets import HEARTBEAT

MAX_RATE = 2000
"""Messages per second from one live node. More are counted and ignored."""

_JOINING_TIME = 5.0  # seconds that a node may take to start and to find its noise
_NAMED = 10  # nodes in one message
_ABSENCE = 0.5  # seconds between two checks from which the center's own thread must have been away


@dataclass
class Peer:
    name: str
    session: str | None
    address: bytes
    heard: float
    tokens: float = MAX_RATE
    rival: tuple[bytes, float] | None = None
    """Another connection that wants the name, and since when."""
    misaligned_pings: int = 0
    """How many pings on end have said that its slots may lie far from the clock."""

    def hear(self) -> bool:
        """Notes a message. Returns whether it is within the rate, by a token bucket."""
        now = time.monotonic()
        self.tokens = min(self.tokens + (now - self.heard) * MAX_RATE, MAX_RATE)
        self.heard = now
        if self.tokens < 1:
            return False
        self.tokens -= 1
        return True

    def yields_to(self, address: bytes, hello: Hello) -> bool:
        """Whether `hello` is this node come again. False while it is not yet clear whether this one is alive."""
        if hello.session is not None and hello.session == self.session:
            return True
        self.rival = self.rival if self.rival and self.rival[0] == address else (address, time.monotonic())
        if self.heard > self.rival[1] + HEARTBEAT:
            raise InputError(f'another node named "{hello.name}" is running; stop it, or use another name')
        return False


class Membership:
    def __init__(self) -> None:
        self.by_address: dict[bytes, Peer] = {}
        self.by_name: dict[str, Peer] = {}
        self._checked = 0.0

    def add(self, address: bytes, hello: Hello) -> None:
        self.by_address[address] = self.by_name[hello.name] = Peer(hello.name, hello.session, address, time.monotonic())

    def remove(self, peer: Peer) -> None:
        del self.by_address[peer.address], self.by_name[peer.name]

    def silent(self, patience: float) -> list[Peer]:
        """Time that this thread spent elsewhere is not the nodes' silence."""
        now = time.monotonic()
        away = now - self._checked
        self._checked = now
        if away > _ABSENCE:
            for peer in self.by_name.values():
                peer.heard = min(peer.heard + away, now)
        return [peer for peer in self.by_name.values() if now - peer.heard > patience]


class Absentees:
    """Names the nodes that a center waits for, once each time that they have stayed the same for a while."""

    def __init__(self) -> None:
        self._names: list[str] = []
        self._due = math.inf

    def overdue(self, names: list[str]) -> str | None:
        now = time.monotonic()
        if names != self._names:
            self._names, self._due = names, now + _JOINING_TIME
        if not names or now < self._due:
            return None
        self._due = math.inf
        named = ", ".join(f'"{name}"' for name in names[:_NAMED])
        return named if len(names) <= _NAMED else f"{named} and {len(names) - _NAMED} more"

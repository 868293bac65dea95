"""The fusion center as a state machine: messages and the time go in, decisions and orders come out."""

import math
from abc import ABC, abstractmethod

import numpy as np

from cssense.errors import InputError
from cssense.fusion import link
from cssense.fusion.fuser import Decisions, Fuser
from cssense.fusion.planning import sensing_of
from cssense.fusion.roster import Member
from cssense.fusion.steering import Advice, advise
from cssense.fusion.window import Window
from cssense.messages import Hello, Order, Reports
from cssense.scenario import Scenario
from cssense.theory.spread import WHITE


class Center(ABC):
    """What replays and live runs share. They differ in when a slot is due and when to plan."""

    timing: str

    def __init__(self, scenario: Scenario, window: Window) -> None:
        self.scenario, self.slot_length = scenario, scenario.needs_slot()
        self.members: dict[str, Member] = {}
        self.orders: list[tuple[str, Order]] = []
        """Waiting to be sent, each with its node's name."""
        self._window, self._fuser = window, Fuser(sensing_of(scenario))
        for node in scenario.nodes:
            self._enrol(node.name)
        self.advice: Advice = advise(scenario, list(self.members.values()), [])

    @property
    def finished(self) -> bool:
        return False

    def join(self, hello: Hello, now: float) -> None:
        """Takes a node in, or raises an InputError with the reason to give it."""
        if hello.timing != self.timing:
            raise InputError(
                f"the node's timing is {hello.timing}, but this fusion center's is {self.timing}; "
                "run all nodes live (radios, or files with --realtime) or all as replays"
            )
        if not math.isclose(hello.slot_length, self.slot_length, rel_tol=1e-9):
            raise InputError(
                f"the node's slot is {hello.slot_length:g} s, but the fusion center's is "
                f"{self.slot_length:g} s; give both the same"
            )
        member = self._admit(hello, now)
        member.hello, member.present = hello, True
        member.counts["joins"] += 1

    def leave(self, name: str) -> None:
        self.members[name].present = False

    def receive(self, name: str, reports: Reports, now: float) -> None:
        """Files what is usable of `reports`, and counts the rest."""
        member, count = self.members[name], len(reports.values)
        assert member.hello is not None
        if reports.samples > member.hello.max_samples:
            member.counts["malformed"] += count
            return
        if reports.end > self._acceptable(now):
            member.counts["early"] += count
            return
        repeated = min(max(member.next_slot - reports.slot, 0), count)
        skipped = min(max(self._window.first - reports.slot, repeated), count)
        member.counts["repeated"] += repeated
        member.counts["late"] += skipped - repeated
        member.next_slot = max(member.next_slot, reports.end)
        member.samples, member.gain = reports.samples, reports.gain
        if skipped == count or not reports.samples:
            return
        energy, link_snr = link.receive(reports, member.node, self.scenario.link)
        usable = np.isfinite(energy) & (reports.values >= 0)
        member.counts["void"] += count - skipped - int(np.count_nonzero(usable[skipped:]))
        columns = np.where(usable, energy, 0.0), usable * reports.samples, np.where(usable, link_snr, 0.0)
        self._window.put(member.column, reports.slot + skipped, *(each[skipped:] for each in columns))

    def take_orders(self) -> list[tuple[str, Order]]:
        orders, self.orders = self.orders, []
        return orders

    @abstractmethod
    def step(self, now: float) -> Decisions | None:
        """Decides slots that are due. Call it until it gives None, then send the orders."""

    @abstractmethod
    def _admit(self, hello: Hello, now: float) -> Member: ...

    @abstractmethod
    def _acceptable(self, now: float) -> int:
        """The first slot that is too far ahead to be reported."""

    def _enrol(self, name: str) -> Member:
        self.members[name] = Member(self.scenario.node(name), self._window.add_node())
        return self.members[name]

    def _decide(self, until: int) -> Decisions:
        spreads = [member.hello.spread if member.hello else WHITE for member in self.members.values()]
        return self._fuser.decide(self._window.take(until), tuple(self.members), self.advice.snr, spreads)

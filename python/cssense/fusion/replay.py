"""The fusion center of a replay, which waits for every report and so never depends on timing."""

from cssense.errors import InputError
from cssense.fusion.center import Center
from cssense.fusion.fuser import Decisions
from cssense.fusion.roster import Member
from cssense.fusion.steering import advise
from cssense.fusion.window import Window
from cssense.messages import Hello, Order
from cssense.scenario import Scenario
from cssense.sensor.slots import NEVER


class ReplayCenter(Center):
    """Starts when all listed nodes have joined, and is finished when all have left.

    Nodes run only as far as their orders allow: never past a slot at which the plan may change,
    and never further ahead than the window holds.
    """

    timing = "replay"

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario, Window(min(max((1 << 20) // max(len(scenario.nodes), 1), 1024), 1 << 16)))
        self._review_at = 0
        self._allowed = 0

    @property
    def awaited(self) -> list[str]:
        return [name for name, member in self.members.items() if member.hello is None]

    @property
    def finished(self) -> bool:
        members = self.members.values()
        return not self.awaited and not any(m.present or m.next_slot > self._window.first for m in members)

    def _admit(self, hello: Hello, now: float) -> Member:
        if hello.name not in self.members:
            listed = ", ".join(self.members) or "none"
            raise InputError(f'a replay takes only the nodes that it lists ({listed}); add "{hello.name}" to them')
        member = self.members[hello.name]
        if member.hello is not None:
            raise InputError(f'"{hello.name}" has already joined this replay; start the fusion center again')
        member.next_slot = hello.first_slot
        return member

    def _acceptable(self, now: float) -> int:
        return self._allowed

    def step(self, now: float = 0.0) -> Decisions | None:
        if self.awaited or self.finished:
            return None
        members, first = list(self.members.values()), self._window.first
        if first == self._review_at:
            self._review(first, members)
        allowed = min(self._review_at if self.scenario.allocation else NEVER, self._window.end)
        if allowed > self._allowed and self._allowed - first <= self._window.length // 2:
            self._allowed = allowed
            self.orders += [(member.name, Order(first, until=allowed)) for member in members if member.present]
        complete = min((m.next_slot for m in members if m.present), default=max(m.next_slot for m in members))
        until = min(complete, self._review_at, self._window.end)
        return self._decide(until) if until > first else None

    def _review(self, slot: int, members: list[Member]) -> None:
        if active := [member for member in members if member.covers(slot)]:
            self.advice = advise(self.scenario, members, active)
            self.orders += [(name, Order(slot, *spent, until=slot)) for name, spent in self.advice.orders.items()]
        edges = [edge for m in members if m.hello for edge in (m.hello.first_slot, m.hello.end_slot or NEVER)]
        self._review_at = min((edge for edge in edges if edge > slot), default=NEVER)

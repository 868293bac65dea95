"""The fusion center of a replay, which waits for every report and so never depends on timing."""

from collections import deque

from cssense.dsp.slots import NEVER
from cssense.errors import InputError, RunError
from cssense.fusion.center import Center
from cssense.fusion.coverage import Coverage, plan_of
from cssense.fusion.decisions import Decisions
from cssense.fusion.roster import Member
from cssense.fusion.smoothing import Smoother
from cssense.messages import Hello, Order
from cssense.scenario import Scenario, Tracking

_FLOOR_INTERVAL_SECONDS = 30.0  # in which a noise floor moves by less than 0.1 dB
_LONG_SLOT_SECONDS = 0.1  # from which a transmitter can move within a few slots, as in a power log
_CHANNEL_INTERVAL_SLOTS = 256  # after which a channel's weights suit a transmitter that is new to it


class ReplayCenter(Center):
    """Starts when all listed nodes have joined, and is finished when all have left.

    Nodes run only as far as their orders allow: never past a slot at which the plan may change,
    and never further ahead than the center wants to hold.
    """

    timing = "replay"

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario, 0)
        self._review_at = self._allowed = 0
        self._smoother = Smoother(scenario.smoothing)
        self._ready: deque[Decisions] = deque()

    @property
    def _reach(self) -> int:
        """The slots that nodes may run ahead."""
        return min(max((1 << 20) // max(self.cells, 1), 4 if self.coverage else 1024), 1 << 17)

    @property
    def finished(self) -> bool:
        return self._all_decided and not (self._smoother.holds_any or self._ready)

    @property
    def _all_decided(self) -> bool:
        members = self.sources
        return bool(members) and not any(not m.hello or m.present or m.next_slot > self._aligner.first for m in members)

    def _admit(self, hello: Hello) -> Member:
        if self.scenario.tracking and self.scenario.tracking.mode == "distributed":
            raise InputError('mode = "distributed" runs on timers, which a replay lacks; use "central", or run live')
        if hello.name not in self.members and hello.role == "sensor":
            listed = ", ".join(self.members)[:500] or "none"
            raise InputError(f'a replay takes only the nodes that it lists ({listed}); add "{hello.name}" to them')
        member = self.source(hello.name)
        if member.hello is not None:
            raise InputError(f'"{hello.name}" has already joined this replay; start the fusion center again')
        member.next_slot = hello.first_slot
        return member

    def leave(self, name: str) -> None:
        super().leave(name)
        member = self.source(name)
        if self.awaited:  # nothing has happened yet, so it may come again
            member.hello = None
            hellos = [each.hello for each in self.members.values()]
            plan = plan_of(hellos, self.scenario.channels)
            self.coverage = None if plan is None else Coverage.of(plan, hellos)
        elif member.hello and member.next_slot < (end := member.hello.end_slot or 0):
            warning = f'node "{name}" left at slot {member.next_slot} of {end}; run the replay again'
            self.diagnostics.left_early.append(warning)

    def reject(self, name: str, kind: str, slots: int, reason: str) -> None:
        """A replay would wait for those slots for ever."""
        raise RunError(f'node "{name}" sent a report that cannot be used: {reason}; mend it, and run the replay again')

    def _confirms_spurs(self, member: Member) -> bool:
        return member.active  # which hangs on the slot alone, while `present` hangs on timing

    def _comparable(self) -> list[Member]:
        return list(self.members.values())

    def _acceptable(self, now: float) -> int:
        return self._allowed

    def step(self, now: float = 0.0) -> Decisions | None:
        while not self._ready and (decisions := self._combine()):
            self._ready += self._smoother.add(decisions)
        if self._all_decided:
            self.diagnostics.conclude()
        if not self._ready and self._all_decided:
            self._ready += self._smoother.flush()
        return self._ready.popleft() if self._ready else None

    def _combine(self) -> Decisions | None:
        if self.awaited or not self.members:
            return None
        first = self.next_slot
        if self._all_decided:
            if self._epoch.slots:  # so that the summary's estimates take in the last slots
                self._review_now(first)
            return None
        self._follow_retunes()
        if first == self._review_at or self._has_new_settings:
            self._review_now(first)
        allowed = min(self._review_at if self.goal else NEVER, first + self._reach)
        if allowed > self._allowed and self._allowed - first <= self._reach // 2:
            self._allowed = allowed
            self._outbox += [(m.name, Order(first, until=allowed)) for m in self.members.values() if m.present]
        sources = self.sources
        complete = min((m.next_slot for m in sources if m.present), default=max(m.next_slot for m in sources))
        until = min(complete, self._review_at, first + self._reach, self._retunes.next_slot)
        return self._decide(until) if until > first else None

    def _review_now(self, slot: int) -> None:
        members = self.members.values()
        changed = [member for member in members if member.active != member.covers(slot)]
        for member in changed:
            member.active = not member.active
        if changed and self.coverage and self._seeks_spurs:
            self._cover(self.coverage.plan)
        ended = slot >= self._epoch.end or self._all_decided
        self._adopt(self._review(self._interval(slot) if ended else None)(), slot, max(slot, self._allowed))
        edges = [edge for m in members if m.hello for edge in (m.hello.first_slot, m.hello.end_slot or NEVER)]
        self._review_at = min(edge for edge in (*edges, self._epoch.end) if edge > slot)

    def _interval(self, slot: int) -> int:
        """Unless a plan hangs on them, reviews grow rarer, since they cost more than fusing does."""
        scenario = self.scenario
        if scenario.tracking or (self.goal and (self._receivers or not scenario.knows_snrs)):
            return (scenario.tracking or Tracking()).interval
        interval = max(7 * slot, 256) if len(self.members) == 1 else min(max(slot // 3, 32), 1 << 15)
        if self.coverage and len(self.members) > 1:
            return min(interval, _CHANNEL_INTERVAL_SLOTS)
        if self.slot_length >= _LONG_SLOT_SECONDS and len(self.members) > 1:
            return max(slot // 32, 16)
        if any(member.hello and member.hello.drifts for member in self.members.values()):
            return min(interval, max(round(_FLOOR_INTERVAL_SECONDS / self.slot_length), 256))
        return interval

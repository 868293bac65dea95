"""The fusion center of a live network, which waits for a report only until the slot's deadline."""

import logging
import math
from concurrent.futures import Future
from dataclasses import replace

import numpy as np

from cssense.center.base import Center
from cssense.control.election import Election
from cssense.control.update import ControlUpdate
from cssense.errors import InputError
from cssense.fusion.decisions import Decisions
from cssense.fusion.roster import Member
from cssense.fusion.smoothing import Smoother, Submit
from cssense.messages import Bursts, Hello, Ping, Reports
from cssense.scenario import MAX_NODES, Node, Scenario, Tracking

log = logging.getLogger(__name__)

EARLIEST = 1.0
"""Seconds by which a report may be ahead of the center's clock."""
STALL = 1.0
"""Seconds past the deadline after which a node is no longer waited for or planned with."""
_NOTICE = 0.05  # seconds from sending a plan to its first slot
_MOST_CELLS = 1 << 20  # reports that are decided at once
_MOST_GONE, _MOURNING = 32, 600.0  # nodes that have left are remembered in that number, or for so many seconds
_REVIEW_PAUSE = 0.001  # seconds for each node, between two reviews that a change of the nodes asks for
_FEW, _REST = 16, (12, 30.0)  # with more nodes, a review is followed by a rest of so many times its length, or seconds
_LONGEST_GAP = 60.0  # seconds of overdue slots that are still written as unknown, not skipped


class LiveCenter(Center):
    """Slot n begins at Unix time n × slot length. `submit` runs reviews where they delay no decision."""

    timing = "live"

    def __init__(self, scenario: Scenario, now: float, submit: Submit, earliest_slot: int = 0) -> None:
        if scenario.needs_slot() < 1e-5:
            raise InputError("a live network needs slots of 10 µs or more; lengthen the slot")
        if scenario.smoothing == "full":
            raise InputError('smoothing "full" needs the slots that follow, which a live run lacks; use "causal"')
        super().__init__(scenario, max(math.floor(now / scenario.needs_slot()), earliest_slot))
        tracking = scenario.tracking or Tracking()
        self.election = Election(tracking)
        self._interval = max(tracking.interval, math.ceil(0.25 / self.slot_length))
        self._submit, self._changed, self._reviewed, self._rested = submit, False, 0.0, 0.0
        self._running: Future[ControlUpdate] | None = None
        self._is_routine, self._smoother = False, Smoother(scenario.smoothing, submit)
        self._quality: np.ndarray | None = None

    def _admit(self, hello: Hello, now: float) -> Member:
        if hello.role == "receiver":
            return self.source(hello.name)
        return self.members.get(hello.name) or self._take_over(hello.name) or self._enrol(Node(hello.name))

    def _take_over(self, name: str) -> Member | None:
        """Gives a new name the column of the unlisted node that left first, so that a long run's tables stay small."""
        gone, full = [m for m in self.members.values() if not (m.present or m.listed)], len(self.members) >= MAX_NODES
        if full and not gone:
            raise InputError(f"the fusion center has its limit of {MAX_NODES} nodes; stop one, or start another center")
        old = min(gone, key=lambda member: member.left_in, default=None)
        if not old or not (
            full or len(gone) > _MOST_GONE or (self.next_slot - old.left_in) * self.slot_length > _MOURNING
        ):
            return None
        new = Member(Node(name), old.column)
        self._window.clear(old.column)
        self._nodes[old.column] = new.node
        self.members = {member.name: member for member in (new if m is old else m for m in self.members.values())}
        return new

    def _joined(self, member: Member) -> None:
        if member.hello and member.hello.role == "sensor":
            self.update = self.update.including([member], self.coverage)  # its reports may come before a review ends
            member.active, self._changed = False, True

    def leave(self, name: str) -> None:
        super().leave(name)
        member = self.source(name)
        member.active, member.left_in, self._changed = False, self.next_slot, True

    def hear(self, name: str, status: Ping, quietly: bool = False) -> None:
        super().hear(name, status, quietly)
        member = self.source(name)
        if status.spread and member.hello and status.spread != member.hello.spread:
            member.hello, self._changed = replace(member.hello, spread=status.spread), True

    def _acceptable(self, now: float) -> int:
        return math.floor((now + EARLIEST) / self.slot_length) + 1

    def receive(self, name: str, reports: Reports | Bursts, now: float) -> bool:
        if fresh := super().receive(name, reports, now):
            member = self.source(name)
            member.lag = now - reports.end * self.slot_length
            if not member.active and member.lag < self.scenario.deadline:
                member.active = self._changed = True
        return fresh

    def step(self, now: float) -> Decisions | None:
        first, overdue = self._window.first, math.floor((now - self.scenario.deadline) / self.slot_length)
        if (overdue - first - 1) * self.slot_length > _LONGEST_GAP:
            if (
                reported := max((member.next_slot for member in self.sources), default=0)
            ) > first and reported < overdue:
                overdue = reported  # what has come is decided first
            else:
                log.warning("warning: the clock jumped, or this host slept; %d slots were skipped", overdue - first)
                self._window.skip_to(first := overdue)
        complete = min([member.next_slot for member in self.sources if member.active], default=first)
        if complete < (stalled := math.floor((now - self.scenario.deadline - STALL) / self.slot_length)):
            self._drop_stalled(stalled)
        self._steer(now)
        begun = math.floor(now / self.slot_length) + 1
        until = min(max(min(complete, begun), overdue), first + max(_MOST_CELLS // max(self.cells, 16), 1))
        if until <= first:
            return None
        for member in self.members.values() if complete < until else ():
            if member.active and member.next_slot < until:
                member.counts["missed"] += until - max(member.next_slot, first)
        decisions = self._decide(until)
        self._quality = decisions.reports.quality[:, -1:]
        return self._smoother.add(decisions)[0]

    def _drop_stalled(self, slot: int) -> None:
        for member in self.sources:
            if member.active and member.next_slot < slot:
                log.warning('warning: node "%s" has stalled; going on without it', member.name)
                member.active, self._changed = False, True

    def _steer(self, now: float) -> None:
        leader = self.election.leader
        self._outbox += self.election.close(now)
        self._changed |= leader != self.election.leader
        if self._running and self._running.done():
            update, self._running = self._running.result(), None
            self._rested = now + min(_REST[0] * (now - self._reviewed), _REST[1]) * (len(self.members) > _FEW)
            if self._changed:  # nodes may have joined since the review began
                update = update.including(list(self.members.values()), self.coverage)
            self._adopt(update, math.ceil((now + _NOTICE) / self.slot_length))
            if self._is_routine:
                self._outbox += self.election.open(update.merits, now)
        ended = self._window.first >= self._epoch.end and now >= self._rested
        changed = self._changed and now > self._reviewed + _REVIEW_PAUSE * len(self.members)
        if not self._running and (ended or changed or self.goal != self._reviewed_goal):
            self._reviewed = now
            review, quality = self._review(self._interval if ended else None, self.election.leader), self._quality
            self._running, self._is_routine, self._changed = (
                self._submit(lambda: _warm(review(), quality)),
                ended,
                False,
            )


def _warm(update: ControlUpdate, quality: np.ndarray | None) -> ControlUpdate:
    """Designs the detector that the next slots are likely to need."""
    if quality is not None:
        update.combiner.prepare(quality)
    return update

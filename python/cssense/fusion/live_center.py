"""The fusion center of a live network, which waits for a report only until the slot's deadline."""

import logging
import math
from concurrent.futures import Future
from dataclasses import replace

import numpy as np

from cssense.errors import InputError
from cssense.fusion.center import Center, fits_channels
from cssense.fusion.control.election import Election
from cssense.fusion.control.update import ControlUpdate
from cssense.fusion.decisions import Decisions
from cssense.fusion.roster import Member
from cssense.fusion.smoothing import Smoother, Submit
from cssense.messages import Bursts, Hello, Ping, Reports
from cssense.scenario import MAX_NODES, Node, Scenario, Tracking

log = logging.getLogger(__name__)

_MAX_LEAD_SECONDS = 1.0  # by which a report may be ahead of the center's clock
_STALL_SECONDS = 1.0  # past the deadline, after which a node is no longer waited for or planned with
_NOTICE_SECONDS = 0.05  # from sending a plan to its first slot
_MAX_GAP_SECONDS = 60.0  # of overdue slots that are still written as unknown, not skipped
_MOST_CELLS = 1 << 20  # reports that are decided at once
_MOST_GONE_NODES = 32  # that keep their columns after they have left
_HOLD_OFF_SECONDS = 600.0  # for which they do so
_REVIEW_PAUSE_SECONDS = 0.001  # for each node, between two reviews that a change of the nodes asks for
_MOST_NODES_WITHOUT_REST = 16  # with more, a rest follows each review
_REST_RATIO = 12  # that rest's length against the review's
_MAX_REST_SECONDS = 30.0
_COVER_PAUSE_SECONDS = 1.0  # between two coverages that pings or departures ask for
_COVER_PAUSE_CELL_SECONDS = 1e-4  # more for each node and channel, since a report log stores every coverage whole
_MAX_COVER_PAUSE_SECONDS = 60.0


class LiveCenter(Center):
    """Slot n begins at Unix time n × slot length. `submit` runs reviews where they delay no decision."""

    timing = "live"

    def __init__(self, scenario: Scenario, now: float, submit: Submit, earliest_slot: int = 0) -> None:
        if scenario.needs_slot() < 1e-5:
            raise InputError("a live network needs slots of 10 µs or more; lengthen the slot")
        if scenario.smoothing == "full":
            raise InputError('smoothing "full" needs the slots that follow, which a live run lacks; use "causal"')
        super().__init__(scenario, max(math.floor(now / scenario.needs_slot()), earliest_slot), submit)
        tracking = scenario.tracking or Tracking()
        self.election = Election(tracking)
        self._interval = max(tracking.interval, math.ceil(0.25 / self.slot_length))
        self._submit = submit
        self._smoother = Smoother(scenario.smoothing, submit)
        self._changed = False  # the nodes or their leader, since the last review began
        self._review_began = self._rest_ends = 0.0
        self._running: Future[ControlUpdate] | None = None
        self._is_routine = False  # whether the running review ends an epoch
        self._quality: np.ndarray | None = None
        self._is_coverage_stale = False
        self._cover_due = 0.0

    def _admit(self, hello: Hello) -> Member:
        if hello.role == "receiver":
            return self.source(hello.name)
        return self.members.get(hello.name) or self._take_over(hello.name) or self._enrol(Node(hello.name))

    def _take_over(self, name: str) -> Member | None:
        """Gives a new name the column of the unlisted node that left first, so that a long run's tables stay small."""
        gone = [member for member in self.members.values() if not (member.present or member.listed)]
        full = len(self.members) >= MAX_NODES
        if full and not gone:
            raise InputError(f"the fusion center has its limit of {MAX_NODES} nodes; stop one, or start another center")
        if not gone:
            return None
        old = min(gone, key=lambda member: member.left_in)
        absent_seconds = (self.next_slot - old.left_in) * self.slot_length
        if not (full or len(gone) > _MOST_GONE_NODES or absent_seconds > _HOLD_OFF_SECONDS):
            return None
        new = Member(Node(name), old.column)
        self._aligner.clear(old.column)
        self._nodes[old.column] = new.node
        self.members = {member.name: member for member in (new if m is old else m for m in self.members.values())}
        return new

    def _joined(self, member: Member) -> None:
        if member.hello and member.hello.role == "sensor":
            self.update = self.update.including([member], self.coverage)  # its reports may come before a review ends
            self._deactivate(member)

    def _confirms_spurs(self, member: Member) -> bool:
        return member.present

    def _comparable(self) -> list[Member]:
        return [member for member in self.members.values() if member.present]

    def _deactivate(self, member: Member) -> None:
        member.active = False
        self._changed = True

    def leave(self, name: str) -> None:
        super().leave(name)
        member = self.source(name)
        member.left_in = self.next_slot
        self._is_coverage_stale |= self._seeks_spurs
        self._deactivate(member)

    def _hear(self, member: Member, status: Ping) -> None:
        super()._hear(member, status)
        if not self._is_of_its_tuning(member, status):
            return
        if status.spread and member.hello and status.spread != member.hello.spread:
            member.hello = replace(member.hello, spread=status.spread)
            self._changed = True
        if status.floors is not None:
            self._take_floors(member, status.floors, status.noise_power)
        if status.steady is not None:
            self._take_steady(member, status.steady)

    def _take_floors(self, member: Member, floors: np.ndarray, noise_power: float | None) -> None:
        """Brings its hello up to date, since the coverage is made from that."""
        hello = member.hello
        if not (hello and hello.channels is not None and fits_channels(floors, hello) and noise_power):
            member.counts["malformed"] += 1
            return
        channels = hello.channels.copy()
        with np.errstate(over="ignore"):
            channels["floor"] = floors.astype(float) * noise_power
        if np.array_equal(channels["floor"], hello.channels["floor"]) and noise_power == hello.noise_power:
            return
        try:
            member.hello = replace(hello, channels=channels, noise_power=noise_power)
            self._is_coverage_stale = True
        except InputError:  # a floor beyond any receiver's
            member.counts["malformed"] += 1

    def _take_steady(self, member: Member, steady: np.ndarray) -> None:
        hello = member.hello
        if not (hello and fits_channels(steady, hello)):
            member.counts["malformed"] += 1
        elif np.any(steady != (0 if hello.steady is None else hello.steady)):
            member.hello = replace(hello, steady=steady)
            self._is_coverage_stale |= self._seeks_spurs

    def _renew_coverage(self, now: float) -> None:
        """The next review designs the detectors for it, and brings it into force."""
        if not (self.coverage and self._is_coverage_stale and now >= self._cover_due):
            return
        self._cover(self.coverage.plan)
        self._is_coverage_stale, self._changed = False, True
        pause = _COVER_PAUSE_SECONDS + _COVER_PAUSE_CELL_SECONDS * self.cells
        self._cover_due = now + min(pause, _MAX_COVER_PAUSE_SECONDS)

    def _acceptable(self, now: float) -> int:
        return math.floor((now + _MAX_LEAD_SECONDS) / self.slot_length) + 1

    def _file(self, member: Member, reports: Reports | Bursts, now: float) -> bool:
        if fresh := super()._file(member, reports, now):
            member.lag = now - reports.end * self.slot_length
            if not member.active and member.lag < self.scenario.deadline:
                member.active = self._changed = True
        return fresh

    def step(self, now: float) -> Decisions | None:
        overdue = self._skip_gap(math.floor((now - self.scenario.deadline) / self.slot_length))
        first = self.next_slot
        complete = min([member.next_slot for member in self.sources if member.active], default=first)
        stalled = math.floor((now - self.scenario.deadline - _STALL_SECONDS) / self.slot_length)
        if complete < stalled:
            self._drop_stalled(stalled)
        self._changed |= self._follow_retunes()
        self._close_election(now)
        self._finish_review(now)
        self._renew_coverage(now)
        self._start_review(now)

        begun = math.floor(now / self.slot_length) + 1
        due = max(min(complete, begun), overdue)
        most_slots = max(_MOST_CELLS // max(self.cells, 16), 1)
        until = min(due, first + most_slots, self._retunes.next_slot)
        if until <= first:
            return None
        if complete < until:
            self._count_missed(until)
        decisions = self._decide(until)
        self._quality = decisions.reports.quality[:, -1:]
        return self._smoother.add(decisions)[0]

    def _skip_gap(self, overdue: int) -> int:
        """Skips the slots before `overdue` if they are too many. Returns the slot before which all are due now."""
        first = self.next_slot
        if (overdue - first - 1) * self.slot_length <= _MAX_GAP_SECONDS:
            return overdue
        reported = max((member.next_slot for member in self.sources), default=0)
        if first < reported < overdue:
            return reported  # what has come is decided first
        log.warning("warning: the clock jumped, or this host slept; %d slots were skipped", overdue - first)
        self._aligner.skip_to(overdue)
        return overdue

    def _count_missed(self, until: int) -> None:
        for member in self.members.values():
            if member.active and member.next_slot < until:
                member.counts["missed"] += until - max(member.next_slot, self.next_slot)

    def _drop_stalled(self, slot: int) -> None:
        for member in self.sources:
            if member.active and member.next_slot < slot:
                log.warning('warning: node "%s" has stalled; going on without it', member.name)
                self._deactivate(member)

    def _close_election(self, now: float) -> None:
        leader = self.election.leader
        self._outbox += self.election.close(now)
        self._changed |= leader != self.election.leader

    def _finish_review(self, now: float) -> None:
        if not (self._running and self._running.done()):
            return
        update, self._running = self._running.result(), None
        self._rest_ends = now
        if len(self.members) > _MOST_NODES_WITHOUT_REST:
            self._rest_ends += min(_REST_RATIO * (now - self._review_began), _MAX_REST_SECONDS)
        if self._changed:  # nodes may have joined since the review began
            update = update.including(list(self.members.values()), self.coverage)
        self._adopt(update, math.ceil((now + _NOTICE_SECONDS) / self.slot_length))
        if self._is_routine:
            self._outbox += self.election.open(update.merits, now)

    def _start_review(self, now: float) -> None:
        ended = self.next_slot >= self._epoch.end and now >= self._rest_ends
        changed = self._changed and now > self._review_began + _REVIEW_PAUSE_SECONDS * len(self.members)
        if self._running or not (ended or changed or self._has_new_settings):
            return
        self._review_began = now
        self._is_routine = ended
        self._changed = False
        review = self._review(self._interval if ended else None, self.election.leader)
        quality = self._quality
        self._running = self._submit(lambda: _warm(review(), quality))


def _warm(update: ControlUpdate, quality: np.ndarray | None) -> ControlUpdate:
    """Designs the detector that the next slots are likely to need."""
    if quality is not None:
        update.combiner.prepare(quality)
    return update

"""The one fusion center: reports go in, and decisions and orders come out. It knows no clock, socket or GNU Radio."""

import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from cssense.arrays import Array
from cssense.channels import ChannelPlan
from cssense.errors import InputError
from cssense.fusion import link
from cssense.fusion.alignment import Aligner
from cssense.fusion.analog_link import Reception
from cssense.fusion.control.controller import Controller
from cssense.fusion.control.epoch import Epoch
from cssense.fusion.control.update import ControlUpdate
from cssense.fusion.coverage import Coverage, check_channels, grown_plan, plan_of
from cssense.fusion.decisions import Decisions, NewPlan
from cssense.fusion.diagnostics.cross_check import CrossCheck
from cssense.fusion.diagnostics.spurs import find_spurs
from cssense.fusion.diagnostics.warnings import Diagnostics
from cssense.fusion.retunes import Retunes
from cssense.fusion.roster import Member
from cssense.fusion.smoothing import Submit
from cssense.messages import Bursts, Hello, Message, Order, Ping, Reports, Retune
from cssense.scenario import RECEIVER, Goal, Node, Scenario

log = logging.getLogger(__name__)

_SHARED_RISE_SECONDS = 0.3  # within which two nodes' rises are one


class Center(ABC):
    """Nodes `join`, `push` their messages, and `leave`. A replay and a live run differ in when a slot is due."""

    timing: str

    def __init__(self, scenario: Scenario, first: int, submit: Submit | None = None) -> None:
        self.scenario = scenario
        """May be replaced at any time, from any thread, by one that differs in its `sensing`."""
        self.slot_length = scenario.needs_slot()
        self.members: dict[str, Member] = {}
        self._plans: list[NewPlan] = []
        self.coverage: Coverage | None = None
        self.goal: Goal | None = scenario.allocation
        """May be replaced at any time, from any thread."""
        self._retunes = Retunes()
        self._receivers = {RECEIVER: Member(Node(RECEIVER), -1)} if scenario.link.kind == "analog" else {}
        self._reception = Reception(scenario.link.full_scale)
        self.diagnostics = Diagnostics(CrossCheck(self.slot_length, self._comparable, submit))
        self._nodes: list[Node] = []
        self._channel_gains = np.zeros(0)
        self._risen: dict[str, float] = {}
        self._outbox: list[tuple[str, Message]] = []
        self._aligner = Aligner(first)
        self._controller = Controller(scenario)
        self._epoch = Epoch(first, length=0, stride=1)
        for node in scenario.nodes:
            self._enrol(node).listed = True
        self.update = self._review(None)()

    @property
    def finished(self) -> bool:
        return False

    @property
    def next_slot(self) -> int:
        """The first that is not yet decided."""
        return self._aligner.first

    @property
    def cells(self) -> int:
        """The values in one slot."""
        return len(self.members) * (len(self.coverage.plan) if self.coverage else 1)

    @property
    def sources(self) -> list[Member]:
        """All that a slot waits for: the nodes, and an analog link's receiver."""
        return [*self.members.values(), *self._receivers.values()]

    @property
    def awaited(self) -> list[str]:
        """Those that the scenario lists, and that have not joined yet."""
        return [member.name for member in self.sources if member.hello is None]

    def source(self, name: str) -> Member:
        return self.members.get(name) or self._receivers[name]

    def join(self, hello: Hello) -> None:
        """Takes a node in, or raises an InputError with the reason to give it."""
        if hello.timing != self.timing:
            raise InputError(
                f"the node's timing is {hello.timing}, but this fusion center's is {self.timing}; "
                "give all nodes one timing: a radio's is live, and so is a paced file's (--realtime)"
            )
        if not math.isclose(hello.slot_length, self.slot_length, rel_tol=1e-9):
            raise InputError(
                f"the node's slot is {hello.slot_length:g} s, but the fusion center's is "
                f"{self.slot_length:g} s; give both the same"
            )
        if (hello.role == "receiver") != (hello.name in self._receivers):
            raise InputError(
                f'only a demodulator, named "{RECEIVER}", receives, and only with kind = "analog" under [link]'
            )
        earlier = next((member.hello for member in self.members.values() if member.hello), None)
        if hello.role == "sensor":
            check_channels(hello, self.scenario.channels, earlier, bool(self._receivers))
        plan = self._plan_with(hello)
        member = self._admit(hello)
        if hello.steady is not None and not fits_channels(hello.steady, hello):
            member.counts["malformed"] += 1
            hello = replace(hello, steady=None)
        member.hello, member.present = hello, True
        self._retunes.forget(member.name)
        if plan is not None:
            self._aligner.clear(member.column)  # what it sent before a restart may be of other channels
            self._cover(plan)
        self._joined(member)
        member.joins += 1
        self.diagnostics.cross_check.expect_newcomer()

    def push(self, name: str, message: Reports | Bursts | Retune | Ping, now: float = 0.0) -> Iterator[Decisions]:
        """Takes a node's message, and gives `decisions(now)`. With more messages at hand, those can wait for the last.

        Raises:
            InputError: the node's retune cannot be followed.
        """
        member = self.source(name)
        if isinstance(message, Retune):
            self._retune(member, message)
        elif isinstance(message, Ping):
            self._hear(member, message)
        else:
            self._file(member, message, now)
        return self.decisions(now)

    def decisions(self, now: float = 0.0) -> Iterator[Decisions]:
        """Decides the slots that are due, as it is read. New plans are then among `take_messages`."""
        while decisions := self.step(now):
            yield decisions

    def _retune(self, member: Member, retune: Retune) -> None:
        """It comes into force once the node's earlier reports are decided."""
        assert member.hello is not None
        hello = replace(member.hello, **vars(retune))
        check_channels(hello, self.scenario.channels, member.hello, bool(self._receivers))
        if hello.steady is not None and not fits_channels(hello.steady, hello):
            raise InputError("its retune message is faulty: steady must have a value for each channel")
        self._plan_with(hello)  # which refuses too many channels
        self._retunes.add(member.name, member.next_slot, hello)

    def _follow_retunes(self) -> bool:
        """Brings those into force that are due. Returns whether any was."""
        due = self._retunes.take_due(self.next_slot)
        for name, hello, held in due:
            if (member := self.members.get(name)) is None:
                continue
            member.hello = hello
            if member.status:
                member.status = replace(member.status, noise_power=hello.noise_power, noise_status=hello.noise_status)
            if plan := self._plan_with(hello):
                self._cover(plan)
            self.update = self.update.including([member], self.coverage)
            self._aligner.clear(member.column)
            for reports, start in held:
                self._aligner.put(member.column, reports, start)
        return bool(due)

    def _plan_with(self, hello: Hello) -> ChannelPlan | None:
        """Channels that nobody covers any more keep their totals, until the plan needs their room."""
        if hello.channels is None:
            return None
        if self.coverage and (grown := grown_plan(self.coverage.plan, hello.channels, self.scenario.channels)):
            return grown
        others = [member.hello for member in self.members.values() if member.present and member.name != hello.name]
        return plan_of([hello, *others], self.scenario.channels)

    def _cover(self, plan: ChannelPlan) -> None:
        old = self.coverage.plan if self.coverage else plan
        if old is not plan and (freed := np.count_nonzero(plan.places(old.frequency, old.bandwidth) < 0)):
            log.warning(
                "warning: to make room, %d channels that no node covers any more are dropped from the totals and "
                "pictures of this run; what was decided on them so far stays in the history",
                freed,
            )
            for member in self.members.values():
                if not member.present:
                    self._aligner.clear(member.column)
        hellos = [member.hello for member in self.members.values()]
        coverage = Coverage.of(plan, hellos)
        if self._seeks_spurs:
            listeners = np.array([self._confirms_spurs(member) for member in self.members.values()])
            spurs = find_spurs(coverage, hellos, listeners)
            coverage = coverage.without(spurs)
            for column, places in spurs.items():
                self.diagnostics.name_spurs(self._nodes[column].name, plan.frequency[places].tolist())
        self.coverage = coverage

    @property
    def _seeks_spurs(self) -> bool:
        if self.scenario.channels and self.scenario.channels.is_fine:  # a scan lists them as suspects
            return False
        hellos = (member.hello for member in self.members.values())
        return self.scenario.steady_tones == "spur" and any(hello and hello.steady is not None for hello in hellos)

    def leave(self, name: str) -> None:
        self.source(name).present = False
        self._risen.pop(name, None)

    def _file(self, member: Member, reports: Reports | Bursts, now: float) -> bool:
        """Files what is usable of `reports`, and counts the rest. Returns whether any was new."""
        assert member.hello is not None
        name, end = member.name, reports.end
        count = end - reports.slot
        if mismatch := _mismatch(reports, self._retunes.latest(name) or member.hello):
            self.reject(name, "malformed", count, mismatch)
            return False
        if end > (limit := self._acceptable(now)):
            self.reject(name, "early", count, f"it is for slot {end - 1}, and the orders end before {limit}")
            return False
        repeated = min(max(member.next_slot - reports.slot, 0), count)
        skipped = min(max(self._aligner.first - reports.slot, repeated), count)
        if skipped:
            member.counts["repeated"] += repeated
            member.counts["late"] += skipped - repeated
        if repeated == count:
            return False
        member.next_slot = end
        if isinstance(reports, Bursts):
            self._reception.put(reports)
            return True
        member.samples, member.gain = reports.samples, reports.gain
        if skipped < count and reports.samples and not self._retunes.hold(name, reports, reports.slot + skipped):
            self._aligner.put(member.column, reports, reports.slot + skipped)
        return True

    def _hear(self, member: Member, status: Ping) -> None:
        member.status = status if self._is_of_its_tuning(member, status) else replace(status, noise_power=None)
        if status.risen is None:
            self._risen.pop(member.name, None)
        else:
            self._risen[member.name] = status.risen

    def _is_of_its_tuning(self, member: Member, status: Ping) -> bool:
        """A ping may overtake a retune, or come while that waits for its slot."""
        told = member.hello and member.hello.frequency
        return self._retunes.latest(member.name) is None and status.frequency in (None, told)

    def shared_rise(self, name: str) -> float | None:
        """When the node's level rose, if another's rose with it, which no change of one receiver's gain explains."""
        own = self.source(name)
        if not own.status or (risen := own.status.risen) is None:
            return None
        others = (time for other, time in self._risen.items() if other != name)
        return (
            risen if any(abs(time - risen) <= _SHARED_RISE_SECONDS + 2 * self.slot_length for time in others) else None
        )

    def reject(self, name: str, kind: str, slots: int, reason: str) -> None:
        """Counts reports that cannot be used."""
        self.source(name).counts[kind] += slots

    def take_messages(self) -> list[tuple[str, Message]]:
        """What is waiting to be sent, each with its node's name."""
        messages, self._outbox = self._outbox, []
        return messages

    @abstractmethod
    def step(self, now: float) -> Decisions | None:
        """The next batch of decisions, if any slot is due."""

    @abstractmethod
    def _admit(self, hello: Hello) -> Member: ...

    @abstractmethod
    def _acceptable(self, now: float) -> int:
        """The first slot that is too far ahead to be reported."""

    @abstractmethod
    def _confirms_spurs(self, member: Member) -> bool:
        """Whether what the node hears now counts for or against another's spurs."""

    @abstractmethod
    def _comparable(self) -> list[Member]:
        """The nodes to cross-check."""

    def _joined(self, member: Member) -> None:  # noqa: B027
        pass

    def _enrol(self, node: Node) -> Member:
        self.members[node.name] = Member(node, self._aligner.add_node())
        self._nodes.append(node)
        self._channel_gains = np.append(self._channel_gains, node.channel_gain)
        return self.members[node.name]

    def _review(self, next_epoch: int | None, leader: str | None = None) -> Callable[[], ControlUpdate]:
        """A review of things as they stand now. With a length for the `next_epoch`, it learns from this one."""
        members = [Member(**vars(member)) for member in self.members.values()]
        epoch = None
        if next_epoch is not None:
            epoch, self._epoch = self._epoch, Epoch.of(self._aligner.first, next_epoch, len(members))
        self._reviewed = goal, sensing = self.goal, self.scenario.sensing
        return partial(self._controller.review, members, self.coverage, goal, sensing, epoch, leader)

    @property
    def _has_new_settings(self) -> bool:
        return (self.goal, self.scenario.sensing) != self._reviewed

    def _adopt(self, update: ControlUpdate, slot: int, until: int | None = None) -> None:
        self.update = update
        for name, symptom in self._controller.take_distrusted():
            self.diagnostics.distrust(name, symptom)
        self._outbox += [(name, Order(slot, *spent, until=until)) for name, spent in update.orders.items()]
        if update.orders:
            self._plans.append(update.new_plan(slot))

    def _decide(self, until: int) -> Decisions:
        sent = self._aligner.take(until, self.update.parameters.coverage)
        if self._receivers:
            reports = self._reception.receive(sent)
        else:
            reports = link.receive(sent, self._nodes, self._channel_gains, self.scenario.link)
        if len(reports.quality[0]) > 1:
            void = ((sent.samples > 0) & (sent.gain > 0) & (reports.samples == 0)).sum(0)
            for column in np.flatnonzero(void):
                self.members[self._nodes[column].name].counts["void"] += int(void[column])
        decisions = self.update.combiner.decide(reports)
        plans, self._plans = tuple(self._plans), []
        self._epoch.add(decisions, self.goal)
        self.diagnostics.add(decisions)
        return replace(decisions, plans=plans) if plans else decisions


def fits_channels(values: Array, hello: Hello) -> bool:
    """Whether there is one value for each of the node's channels."""
    return hello.channels is not None and len(values) == len(hello.channels)


def _mismatch(reports: Reports | Bursts, hello: Hello) -> str | None:
    """How the reports contradict their sender's hello, if they do."""
    if isinstance(reports, Reports) == (hello.role == "receiver"):
        return f"a {hello.role} does not send {type(reports).__name__.lower()}"
    if getattr(reports, "channels", None) != (None if hello.channels is None else len(hello.channels)):
        return "its channels are not those of its hello"
    if getattr(reports, "samples", 0) > hello.max_samples:
        return f"it has more samples than its max_samples, {hello.max_samples}"
    return None

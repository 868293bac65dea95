"""Reviews the network now and then: learns from the reports, and plans again where that pays."""

import logging
from dataclasses import dataclass, field, replace

import numpy as np

from cssense.allocation.plan import Plan
from cssense.arrays import Array, from_db
from cssense.errors import InputError
from cssense.fusion.epoch import Epoch
from cssense.fusion.fuser import Fuser, Outlook
from cssense.fusion.learning import Learning
from cssense.fusion.planning import Receiver, own_allocation, sensing_of
from cssense.fusion.probing import Request
from cssense.fusion.roster import Member
from cssense.fusion.tracker import ASSUMED_SNR_DB
from cssense.messages import Hello
from cssense.scenario import Goal, Scenario, Tracking
from cssense.theory.model import Allocation
from cssense.theory.performance import cost, deflection, predict

log = logging.getLogger(__name__)

_WORTHWHILE = 1.15  # a new plan must promise this much more deflection
_SEARCH_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class Advice:
    """The outcome of a review. The arrays have an entry per member.

    Attributes:
        doubt_db: the deviation of each estimated SNR; NaN where it is given or only assumed.
        orders: samples and gain by name, if there is a new plan, and then `reason` says why.
        merits: each node's ρ by name, for a round of distributed selection.
    """

    fuser: Fuser
    doubt_db: Array
    symptoms: list[str | None]
    occupancy: float | None = None
    plan: Plan | None = None
    orders: dict[str, tuple[int, float]] = field(default_factory=dict)
    reason: str = ""
    merits: dict[str, float] = field(default_factory=dict)

    @property
    def outlook(self) -> Outlook:
        return self.fuser.outlook

    def including(self, member: Member, hello: Hello) -> "Advice":
        """With a node that has just joined, in its own column or in the next free one."""
        advice, outlook, column = self, self.outlook, member.column
        if column == len(outlook.names):
            snr = np.append(outlook.snr, from_db(ASSUMED_SNR_DB))
            floor, trusted = np.append(outlook.floor, 1.0), np.append(outlook.trusted, True)
            outlook = replace(outlook, names=(*outlook.names, member.name), snr=snr, floor=floor, trusted=trusted)
            advice = replace(self, doubt_db=np.append(self.doubt_db, np.nan), symptoms=[*self.symptoms, None])
        elif outlook.spreads[column] == hello.spread:
            return self
        spreads = *outlook.spreads[:column], hello.spread, *outlook.spreads[column + 1 :]
        return replace(advice, fuser=Fuser(replace(outlook, spreads=spreads)))


class Steering:
    """Only one review may run at a time, though in any thread. `members` must not change under it."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self._learning = scenario, Learning(scenario)
        self._tracking = scenario.tracking or Tracking()
        self._plan: Plan | None = None
        self._basis: dict[str, object] = {}
        self._mood, self._searching, self._turn = 0, False, 0
        self._silent: set[int] = set()
        self._complaint = ""

    def review(
        self, members: list[Member], goal: Goal | None, epoch: Epoch | None = None, leader: str | None = None
    ) -> Advice:
        """Plans for the members that are `active`. `leader` is the winner of a distributed selection."""
        learning = self._learning
        learning.meet(members)
        if members and epoch and (reports := epoch.reports(len(members))):
            lively = learning.study(members, reports, epoch.slots * self.scenario.needs_slot())
            # An only active node that is shadowed sees an idle band, and one that is jammed a busy one.
            self._mood = min(max(self._mood + (1 if lively else -1), -1), 1)
            self._searching = self._mood < 0 or (self._searching and self._mood == 0)
            heard = reports.samples.any(0)
            self._silent = {m.column for m in members if m.samples and not heard[m.column]}
        outlook, tracker = learning.outlook(members), learning.tracker
        doubt = np.where(
            learning.estimated(members), (tracker.quantile_db(0.84) - tracker.quantile_db(0.16)) / 2, np.nan
        )
        advice = Advice(
            Fuser(outlook), doubt, list(learning.health.symptoms), tracker.prior if tracker.has_learned else None
        )
        if active := [member for member in members if member.active]:
            advice = self._advise(advice, active, goal, leader)
        return replace(advice, plan=self._plan)

    def _advise(self, advice: Advice, active: list[Member], goal: Goal | None, leader: str | None) -> Advice:
        receivers = [self._receiver(member) for member in active]
        if goal is None:
            had_plan, self._plan, self._basis = self._plan, None, {}
            return _ordering(advice, active, own_allocation(receivers), "no goal") if had_plan else advice
        columns, outlook = [member.column for member in active], advice.outlook
        tracked = any(self.scenario.tracks(member.node) for member in active)
        adaptive, self._searching = tracked or self.scenario.link.kind == "analog", self._searching and tracked
        eligible = outlook.trusted[columns] & [not adaptive or column not in self._silent for column in columns]
        eligible |= not eligible.any()
        share = max(self._tracking.probe_share, _SEARCH_SHARE * self._searching) * bool(self._tracking.probe_share)
        share *= adaptive or not eligible.all()
        hope = from_db(self._learning.tracker.quantile_db(0.9)[columns])
        # Planning on the low side keeps one lucky epoch of a probe from moving the budget.
        cautious = from_db(self._learning.tracker.quantile_db(0.25))
        snr = np.where(np.isnan(advice.doubt_db), outlook.snr, cautious)[columns]
        request = Request(self.scenario, goal, receivers, snr, eligible, share, self._turn, hope)
        starting = not self._learning.tracker.has_learned and any(member.node.snr_db is None for member in active)
        if self._tracking.mode == "distributed" and not starting:
            advice = replace(advice, merits=dict(zip((m.name for m in active), request.merits().tolist(), strict=True)))
            winner = eligible & [member.name == leader for member in active]
            request = replace(request, eligible=winner if winner.any() else eligible)
        basis = {
            "nodes": [(member.name, member.joins) for member in active],
            "goal": goal,
            "learned": starting,
            "search" if self._searching else "focus": 0 if starting else share,
            "leader" if self._tracking.mode == "distributed" else "health": request.eligible.tolist(),
        }
        changes = [name for name, value in basis.items() if value != self._basis.get(name, None)]
        if self._basis and not (adaptive and not starting):
            changes = [name for name in changes if name not in ("search", "focus")]
        try:
            reason = next(iter(changes), None) or (adaptive and not starting and self._is_stale(request) and "channels")
            if not reason:
                return advice
            self._plan = _opening(request) if starting else request.solve()
        except InputError as error:
            return self._fall_back(advice, active, request, error)
        reason, self._basis, self._turn, self._complaint = reason if self._basis else "start", basis, self._turn + 1, ""
        return _ordering(advice, active, self._plan.allocation if self._plan else own_allocation(receivers), reason)

    def _receiver(self, member: Member) -> Receiver:
        """The scenario's samples and gain count first, then those that the node came with."""
        node, hello, link = member.node, member.hello, self.scenario.link
        assert hello is not None
        samples = min(hello.samples if node.samples is None else node.samples, hello.max_samples)
        node = replace(node, samples=samples, gain=hello.gain if node.gain is None else node.gain)
        measured = self._learning.link_gain[member.column]
        if measured and (self.scenario.tracks(node) or link.kind == "analog"):
            node = replace(node, channel_gain=min(float(np.sqrt(measured * link.noise)), 1e9))
        return Receiver(node, hello.max_samples, hello.spread)

    def _is_stale(self, request: Request) -> bool:
        """Whether the plan in force has fallen behind what is known now."""
        if self._plan is None:
            return True
        present, fresh = self._plan.allocation, request.sketch().solve()
        network, goal = request.network(present.samples), request.goal
        now, possible = (
            deflection(network, present),
            deflection(request.network(fresh.allocation.samples), fresh.allocation),
        )
        # Transmit power follows the SNR, and nodes take turns where the probes do not go round.
        spent = cost(network, present, self.scenario.sensing, goal.sample_cost)
        if abs(spent - self._plan.cost) > 0.03 * spent or request.takes_turns(present):
            return True
        if goal.minimize == "error":
            return possible > _WORTHWHILE * now
        excess = predict(network, present, sensing_of(self.scenario)).error / (goal.target_error or 1.0)
        return not 0.5 < excess < 1.3 or possible / fresh.cost > _WORTHWHILE * now / spent

    def _fall_back(self, advice: Advice, active: list[Member], request: Request, error: InputError) -> Advice:
        """A goal can slip out of reach when nodes leave or fade. Sensing goes on, with all that the nodes have."""
        if self._complaint:
            return advice
        log.warning("warning: %s. The nodes use their own samples and gains meanwhile", error)
        self._plan, self._basis, self._complaint = None, {}, str(error)
        return _ordering(advice, active, own_allocation(request.receivers), "out of reach")


def check_goal(scenario: Scenario, receivers: list[Receiver]) -> None:
    """Refuses a goal that these receivers cannot meet, before a run has written anything."""
    if goal := scenario.allocation:
        snr = from_db([ASSUMED_SNR_DB if each.node.snr_db is None else each.node.snr_db for each in receivers])
        request = Request(scenario, goal, receivers, snr, np.ones(len(snr), bool))
        if scenario.knows_snrs or goal.minimize == "error":
            request.solve()


def _opening(request: Request) -> Plan | None:
    """All nodes sense until a signal has shown which are good. Without a budget they keep their own settings."""
    if request.goal.minimize != "error":
        return None
    everyone = np.ones(len(request.snr), bool)
    return replace(
        request, goal=replace(request.goal, method="equal", min_nodes=1), eligible=everyone, probe_share=0
    ).solve()


def _ordering(advice: Advice, active: list[Member], allocation: Allocation, reason: str) -> Advice:
    spending = zip(np.floor(allocation.samples + 1e-9).tolist(), allocation.gain.tolist(), strict=True)
    orders = {member.name: (int(samples), gain) for member, (samples, gain) in zip(active, spending, strict=True)}
    return replace(advice, orders=orders, reason=reason)

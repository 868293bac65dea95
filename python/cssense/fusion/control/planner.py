"""Event-triggered planning: a new allocation when the network changes, or when the old one has fallen behind.

A plan is made when a node joins, leaves or fails, when the goal or an amount of fading changes, and when the estimates
have moved enough. All nodes switch to it in the same slot. A leader that is blocked makes the band seem idle for ever,
and one that is jammed busy. So after two reviews without a change of the band, the probes search until it has changed
twice. Under a target error, the probes come on top of the plan's cost.
"""

import logging
from dataclasses import dataclass, replace

import numpy as np

from cssense.arrays import from_db, ratio, to_db
from cssense.errors import InputError
from cssense.fusion.control.estimator import Estimator, assumed_snr_db
from cssense.fusion.control.network_model import Receiver, own_allocation, sensing_of
from cssense.fusion.control.request import Request
from cssense.fusion.control.update import ControlUpdate
from cssense.fusion.roster import Member
from cssense.scenario import Goal, Scenario, Tracking
from cssense.theory.allocation.plan import Plan
from cssense.theory.model import Sensing
from cssense.theory.performance import deflection, predict

log = logging.getLogger(__name__)

_WORTHWHILE = 1.15  # a new plan must promise this much more deflection
_EXACT_NODES = 32  # an equal split among more is planned under the Gaussian model, or it would take seconds
_SEARCH_SHARE = 0.5  # of the budget, for probes while no node is seen to hear the primary
_CAUTIOUS_QUANTILE = 0.25  # of an SNR, by which plans are made
_OPTIMISTIC_QUANTILE = 0.9  # by which probes are shared out
_STILL_DB, _MOVED_DB = 0.5, 3.0  # by which merits move before a plan is checked, and before one for fading is replaced
_CONTENDER = 0.25  # of the best merit or of the most samples, from which a node's merit matters
_FOLLOWED_FADE = 4  # reviews for which a link's fade must last, if plans are to follow it
_COST_DRIFT = 0.03  # the share by which a plan's cost may move with the SNRs
_COST_EASING = 0.3  # the weight of one review in that share, whose estimates jitter
_MIN_ERROR_RATIO = 0.5  # of its error to a target
_MAX_ERROR_RATIO = 1.3


@dataclass(frozen=True)
class _Basis:
    """What a plan was made for. `starting` holds until the first SNRs are learned, and `share` is for probes."""

    nodes: list[tuple[str, int]]
    goal: Goal
    sensing: Sensing
    starting: bool
    searching: bool
    share: float
    eligible: list[bool]

    def change_from(self, old: "_Basis | None", probing: bool, distributed: bool) -> str | None:
        """The reason for a new plan that plans.csv gives, if there is one."""
        if old is None:
            return "start"
        probes_changed = (self.searching, self.share) != (old.searching, old.share)
        changes = {
            "nodes": self.nodes != old.nodes,
            "goal": (self.goal, self.sensing) != (old.goal, old.sensing),
            "learned": self.starting != old.starting,
            "search" if self.searching else "focus": probing and probes_changed,
            "leader" if distributed else "health": self.eligible != old.eligible,
        }
        return next((reason for reason, changed in changes.items() if changed), None)


class Planner:
    def __init__(self, scenario: Scenario, estimator: Estimator) -> None:
        self.scenario, self._estimator = scenario, estimator
        self._tracking = scenario.tracking or Tracking()
        self.plan: Plan | None = None
        self._basis: _Basis | None = None
        self._planned_for: Request | None = None
        self._hysteresis = self._turn = 0
        self._overspent = 0.0
        self._searching = False
        self._silent: set[int] = set()
        self._out_of_reach = False

    def observe(self, intermittent: bool, silent: set[int]) -> None:
        """Takes whether the band went on and off in an epoch, and the columns of the nodes that were not heard."""
        # An only active node that is shadowed sees an idle band, and one that is jammed a busy one.
        self._hysteresis = min(max(self._hysteresis + (1 if intermittent else -1), -1), 1)
        if self._hysteresis:
            self._searching = self._hysteresis < 0
        self._silent = silent

    def revise(
        self, update: ControlUpdate, active: list[Member], goal: Goal | None, leader: str | None
    ) -> ControlUpdate:
        if goal is None:
            had_plan = self.plan is not None
            self.plan = self._basis = None
            return self._ordering(update, active, "no goal") if had_plan else update
        tracked = any(self.scenario.tracks(member.node) for member in active)
        adaptive = tracked or self.scenario.link.kind == "analog"
        self._searching &= tracked
        starting = not self._estimator.snr_filter.has_learned and any(member.node.snr_db is None for member in active)
        request = self._request(update, active, goal, adaptive)
        distributed = self._tracking.mode == "distributed"
        if distributed and not starting:
            update = replace(update, merits=dict(zip((m.name for m in active), request.merits().tolist(), strict=True)))
            winner = request.eligible & [member.name == leader for member in active]
            request = replace(request, eligible=winner) if winner.any() else request

        probing = adaptive and not starting
        nodes = [(member.name, member.joins) for member in active]
        basis = _Basis(
            nodes,
            goal,
            self.scenario.sensing,
            starting,
            self._searching,
            request.probe_share,
            request.eligible.tolist(),
        )
        try:
            reason = basis.change_from(self._basis, probing, distributed)
            if not reason and (starting or not self._is_stale(request, probing)):
                return update
            self.plan = _opening(request) if starting else request.solve()
        except InputError as error:
            return self._fall_back(update, active, error)
        self._basis, self._planned_for, self._overspent = basis, request, 0.0
        self._turn += 1
        self._out_of_reach = False
        return self._ordering(update, active, reason or "channels")

    def _request(self, update: ControlUpdate, active: list[Member], goal: Goal, adaptive: bool) -> Request:
        """The goal with all that is known now. An `adaptive` plan needs probes to keep knowing it."""
        columns = [member.column for member in active]
        eligible = update.parameters.trusted[columns] & [self._estimator.share_of(member) > 0 for member in active]
        if adaptive:
            eligible &= [column not in self._silent for column in columns]
        if not eligible.any():
            eligible[:] = True
        share = self._tracking.probe_share if adaptive or not eligible.all() else 0.0
        if share and self._searching:
            share = max(share, _SEARCH_SHARE)
        # Planning on the low side keeps one lucky epoch of a probe from moving the budget.
        snr_filter = self._estimator.snr_filter
        cautious = snr_filter.fading.mean(from_db(snr_filter.quantile_db(_CAUTIOUS_QUANTILE)))
        upper_snr = from_db(snr_filter.quantile_db(_OPTIMISTIC_QUANTILE)[columns])
        snr = np.where(np.isnan(update.deviation_db) | (update.fading > 0), update.snr, cautious)[columns]
        receivers, link = list(map(self._receiver, active)), self.scenario.link
        is_link_followed = adaptive and link.coherence_slots > _FOLLOWED_FADE * self._tracking.interval
        link_fades = link.noise > 0 and link.fading == "rayleigh" and not is_link_followed
        fading = update.fading[columns]
        return Request(self.scenario, goal, receivers, snr, fading, link_fades, eligible, share, self._turn, upper_snr)

    def _receiver(self, member: Member) -> Receiver:
        """The scenario's samples and gain count first, then those that the node came with."""
        node, hello, link = member.node, member.hello, self.scenario.link
        assert hello is not None
        samples = min(hello.samples if node.samples is None else node.samples, hello.max_samples)
        node = replace(node, samples=samples, gain=hello.gain if node.gain is None else node.gain)
        measured = self._estimator.link_gain[member.column]
        if measured and (self.scenario.tracks(node) or link.kind == "analog"):
            node = replace(node, channel_gain=min(float(np.sqrt(measured * link.noise)), 1e9))
        return Receiver(node, hello.max_samples, self._estimator.dof_of(member))

    def _is_stale(self, request: Request, probing: bool) -> bool:
        """Whether the plan in force has fallen behind what is known now."""
        if self.plan is None or self._planned_for is None or (request.fading != self._planned_for.fading).any():
            return True
        if not probing:
            return False
        present, goal, spent = self.plan.allocation, request.goal, request.cost(self.plan.allocation)
        # Transmit power follows the SNR, and nodes take turns where the probes do not go round.
        self._overspent += _COST_EASING * (ratio(spent, self.plan.cost, 1.0).item() - 1 - self._overspent)
        if (
            abs(self._overspent) > _COST_DRIFT
            or spent > (1 + 2 * _COST_DRIFT) * self.plan.cost
            or request.takes_turns(present)
        ):
            return True
        merits, planned = request.merits(), self._planned_for.merits()
        matters = (merits > _CONTENDER * merits.max()) | (present.samples > _CONTENDER * present.samples.max())
        moved_db = np.abs(to_db(merits) - to_db(planned))[matters].max(initial=0)
        if request.fades or moved_db < _STILL_DB:
            return bool(moved_db > (_MOVED_DB if goal.minimize == "error" else _MOVED_DB / 3))
        if goal.minimize == "error" and matters.sum() == 1 and matters[present.samples.argmax()]:
            return False  # the leader has no rival
        network, fresh = request.network(present.samples), request.sketch().solve()
        now = deflection(network, present)
        possible = deflection(request.network(fresh.allocation.samples), fresh.allocation)
        if goal.minimize == "error":
            return possible > _WORTHWHILE * now
        excess = predict(network, present, sensing_of(self.scenario)).error / (goal.target_error or 1.0)
        return not _MIN_ERROR_RATIO < excess < _MAX_ERROR_RATIO or possible / fresh.cost > _WORTHWHILE * now / spent

    def _fall_back(self, update: ControlUpdate, active: list[Member], error: InputError) -> ControlUpdate:
        """A goal can slip out of reach when nodes leave or fade. Sensing goes on, with all that the nodes have."""
        if self._out_of_reach:
            return update
        log.warning("warning: %s. The nodes use their own samples and gains meanwhile", error)
        self.plan = self._basis = None
        self._out_of_reach = True
        return self._ordering(update, active, "out of reach")

    def _ordering(self, update: ControlUpdate, active: list[Member], reason: str) -> ControlUpdate:
        """With the orders of the plan or, if there is none, the nodes' own settings."""
        allocation = self.plan.allocation if self.plan else own_allocation(list(map(self._receiver, active)))
        spending = zip(np.floor(allocation.samples + 1e-9).tolist(), allocation.gain.tolist(), strict=True)
        orders = {member.name: (int(samples), gain) for member, (samples, gain) in zip(active, spending, strict=True)}
        return replace(update, orders=orders, reason=reason)


def check_goal(scenario: Scenario, receivers: list[Receiver]) -> None:
    """Refuses a goal that these receivers cannot meet, before a run has written anything."""
    if (goal := scenario.allocation) and (scenario.knows_snrs or goal.minimize == "error"):
        request = Request.plain(scenario, goal, receivers, from_db([assumed_snr_db(each.node) for each in receivers]))
        if not _is_heard(request.solve()):
            raise InputError(f"a budget of {goal.budget or 0:g} does not buy one sample and its report; raise it")


def _opening(request: Request) -> Plan | None:
    """All nodes sense until a signal has shown which are good. Without a budget they keep their own settings."""
    if request.goal.minimize != "error":
        return None
    equal = replace(request.goal, method="equal", min_nodes=1)
    plain = replace(request, goal=equal, eligible=np.ones(len(request.snr), bool), probe_share=0.0, link_fades=False)
    plan = (plain.sketch() if len(request.snr) > _EXACT_NODES else plain).solve()
    return plan if _is_heard(plan) else replace(plain, goal=request.goal).solve()  # the budget does not go round


def _is_heard(plan: Plan) -> bool:
    return bool(np.any((plan.allocation.samples >= 1) & (plan.allocation.gain > 0)))

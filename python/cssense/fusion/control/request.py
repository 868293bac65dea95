"""Puts a goal to the optimizer, and keeps part of the budget to probe the nodes that it would silence."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cssense.arrays import Array, ratio
from cssense.fusion.control.network_model import Receiver, network_of, own_allocation, sensing_of, stated_fading
from cssense.scenario import Goal, Scenario
from cssense.theory.allocation.backoff import merit, unit_evidence
from cssense.theory.allocation.plan import Plan, optimize
from cssense.theory.environments import ENVIRONMENTS
from cssense.theory.model import Allocation, Network
from cssense.theory.performance import cost, evidence_of, power_per_gain, predict

_LEAST_PROBE = 2.001  # samples, with a margin for rounding down


@dataclass(frozen=True, eq=False)
class Request:
    """A goal for some receivers.

    Attributes:
        snr, fading, link_fades: as in a `Network`.
        eligible: the nodes that may get more than a probe.
        probe_share: of what there is to share out, the part for the nodes that would rest.
        turn: counts up, so that nodes take turns where there is too little to probe them all.
        upper_snr: the SNRs that the nodes may well have. Those that could then lead get the larger probes.
    """

    scenario: Scenario
    goal: Goal
    receivers: Sequence[Receiver]
    snr: Array
    fading: Array
    link_fades: bool
    eligible: Array
    probe_share: float = 0.0
    turn: int = 0
    upper_snr: Array | None = None

    @classmethod
    def plain(cls, scenario: Scenario, goal: Goal, receivers: Sequence[Receiver], snr: Array) -> "Request":
        """With the scenario's fading, every node eligible, and no probes."""
        fading, link_fades = np.full(len(snr), stated_fading(scenario)), ENVIRONMENTS[scenario.environment].link
        return cls(scenario, goal, receivers, snr, fading, link_fades, np.ones(len(snr), bool))

    @property
    def fades(self) -> bool:
        return self.link_fades or bool(self.fading.any())

    @cached_property
    def _fixed_cost(self) -> float:
        return self.cost(self._spend(np.zeros(len(self.snr))))

    def network(self, samples: Array) -> Network:
        return network_of(self.scenario, self.receivers, self.snr, samples, self.fading, self.link_fades)

    def merits(self) -> Array:
        network = self.network(np.full(len(self.snr), 100.0))
        return merit(unit_evidence(network), self.scenario.sensing, self.goal.sample_cost) * self.eligible

    def sketch(self) -> "Request":
        """The same under the Gaussian model and without fading, which is solved ten times faster."""
        sensing = replace(sensing_of(self.scenario), model="gaussian", rule="lrt")
        method = "relaxed" if self.goal.method == "optimal" else self.goal.method
        scenario, goal = replace(self.scenario, sensing=sensing), replace(self.goal, method=method)
        return replace(self, scenario=scenario, goal=goal, fading=0 * self.fading, link_fades=False)

    def solve(self) -> Plan:
        if not self.probe_share and self.goal.min_nodes == 1 and self.eligible.all():
            return self._optimum()
        plan = replace(self if self.fades else self.sketch(), snr=self.snr * self.eligible)._optimum()
        leading, total = self._leaders(plan)
        if self.fades and leading.all():
            return plan
        while True:
            plan = self._around(leading, total)
            heard = evidence_of(self.network(plan.allocation.samples), plan.allocation).heard
            if (leading <= heard).all() or not (leading & heard).any():
                return plan
            leading = leading & heard  # a leader of the sketch that the true model lets rest gets a probe

    def _optimum(self) -> Plan:
        """Without probes, and with every node eligible."""
        goal = self.goal
        max_samples, max_power = self._limits
        fixed = np.array([each.samples for each in self.receivers]) if goal.vary == "gains" else None
        samples = np.minimum(max_samples, (goal.budget or 1000) / goal.sample_cost) if fixed is None else fixed
        # Real noise makes the efficiency depend on the samples, which in turn depend on it.
        for _ in range(4):
            network = self.network(samples)
            plan = optimize(
                network,
                sensing_of(self.scenario),
                budget=goal.budget if goal.minimize == "error" else None,
                target_error=goal.target_error if goal.minimize == "cost" else None,
                samples=fixed,
                gain=[each.gain for each in self.receivers] if goal.vary == "samples" else None,
                sample_cost=goal.sample_cost,
                max_samples=max_samples,
                max_power=max_power,
                method=goal.method,
            )
            samples = np.where(plan.allocation.samples > 0, plan.allocation.samples, samples)
            if np.allclose(self.network(samples).efficiency, network.efficiency, rtol=0.005):
                break
        return plan

    @cached_property
    def _limits(self) -> tuple[Array, Array]:
        """Each node's most samples and most power. A node's own limit replaces the common one."""

        def first(*limits: float | None) -> float:
            return next((limit for limit in limits if limit is not None), math.inf)

        goal, link = self.goal, self.scenario.link
        samples = [min(first(r.node.max_samples, goal.max_samples), first(r.slot_samples)) for r in self.receivers]
        power = np.array([first(r.node.max_power, goal.max_power) for r in self.receivers])
        if link.kind == "analog":  # the converter must hold twice the mean energy of an occupied slot
            unit_power = power_per_gain(Network(self.snr, 1.0, 1.0), np.zeros(len(self.snr)), self.scenario.sensing)
            power = np.minimum(power, (link.full_scale / (2 * (1 + self.snr))) ** 2 * unit_power)
        return np.array(samples), power

    def _around(self, leading: Array, total: float) -> Plan:
        spare = max(total - self._fixed_cost, 0.0)
        extra = self._spend(self._amounts(leading, spare))
        samples, gain = extra.samples * ~leading, extra.gain * ~leading
        goal = self.goal
        if goal.minimize == "error":
            goal = replace(goal, budget=max(total - self.cost(Allocation(samples, gain)), 1e-9))
        chosen = [self.receivers[node] for node in np.flatnonzero(leading)]
        main = replace(self, goal=goal, receivers=chosen, snr=self.snr[leading], fading=self.fading[leading])._optimum()
        samples[leading], gain[leading] = main.allocation.samples, main.allocation.gain
        allocation = Allocation(samples, gain)
        rates = predict(self.network(samples), allocation, sensing_of(self.scenario))
        return replace(main, allocation=allocation, cost=self.cost(allocation), rates=rates)

    def takes_turns(self, present: Allocation) -> bool:
        """Whether the probes are too few to go round."""
        spare = self.cost(present) - self._fixed_cost
        rests = not (present.samples * present.gain).all()
        return bool(self.probe_share) and rests and self._affordable(spare) < len(self.snr) - 1

    def _affordable(self, spare: float) -> int:
        return max(int(self.probe_share * spare / (2 * _LEAST_PROBE * self.goal.sample_cost)), 1)

    def cost(self, allocation: Allocation) -> float:
        return cost(self.network(allocation.samples), allocation, sensing_of(self.scenario), self.goal.sample_cost)

    def _leaders(self, plan: Plan) -> tuple[Array, float]:
        """The nodes that a plan without probes uses, and what there is to spend."""
        leading = evidence_of(self.network(plan.allocation.samples), plan.allocation).heard & self.eligible
        if not leading.any():
            leading[self.merits().argmax()] = True
        return leading, self.goal.budget if self.goal.minimize == "error" and self.goal.budget else plan.cost

    def _amounts(self, leading: Array, spare: float) -> Array:
        """What each node that is not leading may spend."""
        amounts, wanted = np.zeros(len(leading)), min(self.goal.min_nodes, int(self.eligible.sum()))
        ranked = [node for node in np.argsort(-self.merits(), kind="stable") if not leading[node]]
        backing = ranked[: max(wanted - int(leading.sum()), 0)]
        amounts[backing] = spare * (1 - self.probe_share) / (2 * wanted)
        resting = np.sort(ranked[len(backing) :]).astype(int)
        affordable = self._affordable(spare)
        if probed := np.roll(resting, -self.turn * affordable)[:affordable].tolist():
            total = self.probe_share * spare
            least = min(2 * _LEAST_PROBE * self.goal.sample_cost, total / len(probed))
            optimistic = self if self.upper_snr is None else replace(self, snr=self.upper_snr)
            promise = optimistic.merits()[probed] + 1e-30
            amounts[probed] = least + (total - least * len(probed)) * promise / promise.sum()
        return amounts

    def _spend(self, amounts: Array) -> Allocation:
        """Turns amounts into samples and gains, on top of what is fixed and within the limits."""
        goal = self.goal
        max_samples, max_power = self._limits
        noisy = self.scenario.link.noise > 0
        own = None if goal.vary == "both" else own_allocation(self.receivers)
        if own and goal.vary == "gains":
            samples = own.samples
        else:
            share = 0.5 if noisy and not own else 1.0
            samples = np.minimum(np.floor(share * amounts / goal.sample_cost), max_samples)
            amounts = amounts - goal.sample_cost * samples
        unit_power = power_per_gain(self.network(samples), samples, sensing_of(self.scenario))
        if own and goal.vary == "samples":
            return Allocation(samples * (own.gain**2 * unit_power <= max_power), own.gain)
        gain = np.sqrt(ratio(np.minimum(amounts, max_power), unit_power)) if noisy else 1.0
        return Allocation(samples, gain * (samples > 0))

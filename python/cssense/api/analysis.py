"""A scenario's plan and its analysis, as plain data for the command line to show."""

from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from cssense.api.receivers import receivers_of
from cssense.errors import InputError
from cssense.fusion.control.network_model import given_snrs, network_of, own_allocation
from cssense.fusion.control.request import Request
from cssense.scenario import Scenario
from cssense.theory.allocation.backoff import backoff_collisions
from cssense.theory.allocation.plan import Plan
from cssense.theory.environments import ENVIRONMENTS
from cssense.theory.fading import average_error
from cssense.theory.model import Allocation, Network
from cssense.theory.monte_carlo import monte_carlo
from cssense.theory.performance import cost, deflection, error_limits, predict, roc, transmit_power

FALSE_ALARMS = (1e-6, 1e-5, 1e-4, 3e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9)
GUARDS = (0.001, 0.01, 0.1)


@dataclass(frozen=True, eq=False)
class Study:
    """A scenario's network and what its nodes spend: the optimizer's `plan`, or their own settings."""

    scenario: Scenario
    network: Network
    allocation: Allocation
    plan: Plan | None

    @classmethod
    def of(cls, scenario: Scenario) -> "Study":
        if not scenario.nodes:
            raise InputError("the scenario has no nodes; add a [[node]] with a name and snr_db")
        given_snrs(scenario.nodes)
        receivers = receivers_of(scenario)
        scenario = replace(scenario, nodes=tuple(each.node for each in receivers))
        snr, goal = given_snrs(scenario.nodes), scenario.allocation
        plan = Request.plain(scenario, goal, receivers, snr).solve() if goal else None
        allocation = plan.allocation if plan else own_allocation(receivers)
        return cls(scenario, network_of(scenario, receivers, snr, allocation.samples), allocation, plan)

    @property
    def sample_cost(self) -> float:
        return self.scenario.allocation.sample_cost if self.scenario.allocation else 1.0

    def outline(self, environment: int = 0) -> dict[str, Any]:
        """The allocation, its cost, and its error rates at a center that knows the links but only the mean SNRs."""
        steady, (snr_fades, link_fades) = self.network, ENVIRONMENTS[environment]
        network = Network(
            steady.snr, steady.channel_gain, steady.noise_variance, steady.efficiency, snr_fades, link_fades
        )
        given = network, self.allocation, self.scenario.sensing
        columns = self.allocation.samples.tolist(), self.allocation.gain.tolist(), transmit_power(*given).tolist()
        nodes = [
            {"name": node.name, "samples": int(samples) if samples % 1 == 0 else samples, "gain": gain, "power": power}
            for node, samples, gain, power in zip(self.scenario.nodes, *columns, strict=True)
        ]
        outline = {"nodes": nodes, "cost": cost(*given, self.sample_cost), **asdict(predict(*given))}
        outline |= {"model": given[2].model, "true_error": predict(*given, truth="exact").error}
        if self.plan:
            outline |= {"bound": self.plan.bound, "gap": self.plan.gap}
        return outline

    def analysis(self, trials: int, seed: int, environment: int) -> dict[str, Any]:
        network, allocation, sensing = given = self.network, self.allocation, self.scenario.sensing
        simulated = monte_carlo(*given, trials=trials, seed=seed, environment=environment)
        contested, rounds = environment or 3, min(trials, max(10**7 // len(network), 1000))
        collisions = partial(
            backoff_collisions, environment=contested, sample_cost=self.sample_cost, trials=rounds, seed=seed
        )
        return self.outline() | {
            "deflection": deflection(network, allocation),
            "limits": dict(zip(("samples", "gain"), error_limits(*given), strict=True)),
            "roc": {
                "false_alarm": FALSE_ALARMS,
                "detection": roc(*given[:2], np.array(FALSE_ALARMS), sensing).tolist(),
            },
            "fading": [{"environment": e, **asdict(average_error(network, allocation, e))} for e in (1, 2, 3)],
            "simulation": {"trials": trials, "seed": seed, "environment": environment, **asdict(simulated)},
            "collisions": [
                {"guard": guard, "environment": contested, **asdict(collisions(network, guard, sensing))}
                for guard in GUARDS
            ],
        }

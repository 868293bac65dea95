"""The paper's claim, on recordings: the error at each budget, for the optimizer's plan and for an equal split."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cssense.api.evaluation.scoring import Heard, Panel
from cssense.api.evaluation.trials import Trials
from cssense.arrays import to_db
from cssense.errors import InputError
from cssense.fusion.control.network_model import sensing_of
from cssense.fusion.control.request import Request
from cssense.scenario import Goal
from cssense.theory.allocation.plan import Plan
from cssense.theory.model import Sensing, error_rate

Row = dict[str, float | str]

_FACTORS = 0.125, 0.25, 0.5, 0.7, 1.0, 1.4, 2.0  # of the scenario's budget, or of what its target error costs


def budget_rows(trials: Trials, heard: Sequence[Heard], goal: Goal) -> list[Row]:
    """Each plan is for the measured SNRs and fading, and the recordings are then measured again with its samples."""
    snr = np.array([each.snr[0] for each in heard])
    nodes = tuple(replace(each.node, snr_db=float(min(to_db(own), 100))) for each, own in zip(heard, snr, strict=True))
    scenario = replace(trials.scenario, nodes=nodes)
    request = Request.plain(scenario, goal, [source.receiver for source in trials.sources], snr)
    request = replace(request, fading=np.array([each.fading[0] for each in heard]))
    central = goal.budget if goal.minimize == "error" and goal.budget else request.solve().cost
    rows: list[Row] = []
    for name, method in ("optimizer", "optimal" if goal.method == "equal" else goal.method), ("equal", "equal"):
        for factor in _FACTORS:
            asked = replace(goal, minimize="error", budget=factor * central, method=method)
            try:
                plan = replace(request, goal=asked).solve()
            except InputError:
                if factor >= 1:
                    raise
                continue  # what the scenario fixes costs more
            if (plan.allocation.samples >= 1).any() and plan.allocation.gain.any():
                measured = _measured(trials, heard, plan, sensing_of(scenario))
                rows.append({"plan": name, "budget": factor * central, "cost": plan.cost, **measured})
    return rows


def _measured(trials: Trials, heard: Sequence[Heard], plan: Plan, sensing: Sensing) -> Row:
    spending = []
    for node, each in enumerate(heard):
        samples, gain = int(plan.allocation.samples[node] + 1e-9), float(plan.allocation.gain[node])
        hello = replace(each.hello, samples=samples, gain=gain)
        spending.append(replace(each, hello=hello, energy=trials.energy(node, samples)))
    panel = Panel(trials, spending)
    false_alarm, detection = panel.rates(panel.decide(sensing)[0], sensing.false_alarm)
    return {
        "error": error_rate(false_alarm.value, 1 - detection.value, sensing.prior),
        "error_low": error_rate(false_alarm.low, 1 - detection.high, sensing.prior),
        "error_high": error_rate(false_alarm.high, 1 - detection.low, sensing.prior),
        "predicted_error": plan.error,
        "false_alarm": false_alarm.value,
        "detection": detection.value,
    }

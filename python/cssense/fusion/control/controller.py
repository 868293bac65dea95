"""The controller of the closed loop: at each review it estimates from the reports, and has the planner act on that."""

from dataclasses import replace

import numpy as np

from cssense.fusion.combiner import Combiner
from cssense.fusion.control.channel_snr import Excess
from cssense.fusion.control.epoch import Epoch
from cssense.fusion.control.estimator import Estimator
from cssense.fusion.control.network_model import with_false_alarm_target
from cssense.fusion.control.planner import Planner
from cssense.fusion.control.update import ControlUpdate
from cssense.fusion.coverage import Coverage
from cssense.fusion.decisions import DetectorParameters
from cssense.fusion.roster import Member
from cssense.scenario import Goal, Scenario
from cssense.theory.model import Sensing

_MINUS_SIGMA_QUANTILE = 0.16  # lies a standard deviation below a normal mean
_PLUS_SIGMA_QUANTILE = 0.84


class Controller:
    """Only one review may run at a time, though in any thread. `members` must not change under it."""

    def __init__(self, scenario: Scenario) -> None:
        self._estimator = Estimator(scenario)
        self._planner = Planner(scenario, self._estimator)
        self._excess = Excess()
        self._last: Combiner | None = None

    def take_distrusted(self) -> list[tuple[str, str]]:
        """The nodes that have lost trust since the last call, and their symptoms. Any thread may call it."""
        distrusted = self._estimator.distrusted
        return [distrusted.popleft() for _ in range(len(distrusted))]

    def review(
        self,
        members: list[Member],
        coverage: Coverage | None,
        goal: Goal | None,
        sensing: Sensing,
        epoch: Epoch | None,
        leader: str | None,
    ) -> ControlUpdate:
        """Plans for the members that are `active`. `leader` is the winner of a distributed selection."""
        estimator, snr_filter = self._estimator, self._estimator.snr_filter
        if sensing != estimator.scenario.sensing:
            estimator.scenario = self._planner.scenario = replace(estimator.scenario, sensing=sensing)
        estimator.meet(members, coverage, goal)
        if epoch:
            self._excess.merge(epoch.excess)
        self._excess.forget(estimator.renamed)
        if members and epoch and (reports := epoch.reports(len(members))):
            intermittent = estimator.study(members, reports, epoch.slots * estimator.scenario.needs_slot())
            heard = reports.samples.any(0)
            self._planner.observe(intermittent, {m.column for m in members if m.samples and not heard[m.column]})
        low, high = snr_filter.quantile_db(_MINUS_SIGMA_QUANTILE), snr_filter.quantile_db(_PLUS_SIGMA_QUANTILE)
        parameters = estimator.parameters(members)
        update = ControlUpdate(
            self._combiner(parameters, members, coverage),
            parameters.snr[0],
            np.zeros(len(members)) if parameters.fading is None else parameters.fading[0],
            np.where(estimator.estimated(members), (high - low) / 2, np.nan),
            list(estimator.health.symptoms),
            snr_filter.prior if snr_filter.has_learned else None,
        )
        if (active := [member for member in members if member.active]) and not estimator.lacks_channel:
            update = self._planner.revise(update, active, goal, leader)
        return replace(update, plan=self._planner.plan)

    def _combiner(self, parameters: DetectorParameters, members: list[Member], coverage: Coverage | None) -> Combiner:
        """The last one again if nothing has changed, since it has its detectors at hand."""
        if coverage:
            sensing = with_false_alarm_target(parameters.sensing)
            dofs = tuple(member.dof for member in members)
            samples = [member.samples or (member.hello.samples if member.hello else 1) for member in members]
            dof = coverage.share * [count * each.efficiency(count) for count, each in zip(samples, dofs, strict=True)]
            snr = self._excess.weighting_snr(coverage.plan, dof)
            parameters = replace(parameters, sensing=sensing, dofs=dofs, snr=snr, coverage=coverage, fading=None)
        if not (self._last and self._last.parameters.same_as(parameters)):
            self._last = Combiner(parameters)
        return self._last

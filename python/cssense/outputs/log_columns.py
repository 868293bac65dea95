"""Gives each node and channel one column for good, as the sinks expect, whatever columns the logs have for them."""

from dataclasses import replace
from typing import Any

import numpy as np

from cssense.arrays import Array
from cssense.channels import ChannelPlan
from cssense.fusion.coverage import Coverage
from cssense.fusion.decisions import UNKNOWN, Decisions, DetectorParameters
from cssense.fusion.link import Aligned
from cssense.theory.dof import WHITE


class CommonColumns:
    """Nodes and channels that have been seen before, but that some decisions lack, are added to those as silent."""

    def __init__(self) -> None:
        self._columns: dict[str, int] = {}
        self._plan: ChannelPlan | None = None
        self._given_plan: ChannelPlan | None = None
        self._snrs: dict[str, float] = {}
        self._given: DetectorParameters | None = None

    def aligned(self, decisions: Decisions) -> Decisions:
        if decisions.parameters is not self._given:
            self._adopt(decisions.parameters)
        if self._parameters is self._given:
            return decisions
        reports, by_channel = decisions.reports, self._by_channel
        holes = None if reports.holes is None else self._by_both(reports.holes)
        channels, width = self._channels, self._width
        return replace(
            decisions,
            statistic=by_channel(decisions.statistic, np.nan),
            threshold=by_channel(decisions.threshold, np.nan),
            occupied=by_channel(decisions.occupied, UNKNOWN),
            nodes=by_channel(decisions.nodes),
            false_alarm=by_channel(decisions.false_alarm),
            miss=by_channel(decisions.miss),
            dof=self._by_both(decisions.dof),
            reports=Aligned(reports.slot, self._by_both(reports.energy), self._by_node(reports.quality), holes),
            parameters=self._parameters,
            scale=lambda: [_spread(each, channels, width, 1) for each in decisions.scale()],
        )

    def _adopt(self, given: DetectorParameters) -> None:
        self._given = self._parameters = given
        self._nodes = np.array([self._columns.setdefault(name, len(self._columns)) for name in given.names], int)
        self._snrs.update(zip(given.names, given.snr[0].tolist(), strict=True))
        self._channels, self._width = np.zeros(1, int), 1
        if coverage := given.coverage:
            if self._plan is None or coverage.plan is not self._given_plan:
                self._plan, self._given_plan = _union(self._plan, coverage.plan), coverage.plan
            plan = self._plan
            self._channels, self._width = plan.places(coverage.plan.frequency, coverage.plan.bandwidth), len(plan)
            if plan is coverage.plan and given.names == tuple(self._columns):
                return
            share, floor = self._by_both(coverage.share), self._by_both(coverage.floor)
            coverage = Coverage(plan, (), share, floor, self._by_node(coverage.noise_power, np.nan), coverage.unit)
        elif given.names == tuple(self._columns):
            return
        dofs = dict(zip(given.names, given.dofs, strict=True))
        self._parameters = DetectorParameters(
            given.sensing,
            tuple(self._columns),
            tuple(dofs.get(name, WHITE) for name in self._columns),
            self._by_both(given.snr) if coverage else np.array([list(self._snrs.values())]),
            self._by_node(given.floor, 1),
            self._by_node(given.trusted),
            coverage,
        )

    def _by_node(self, values: Array, empty: Any = 0) -> Array:
        return _spread(values, self._nodes, len(self._columns), empty)

    def _by_channel(self, values: Array, empty: Any = 0) -> Array:
        return _spread(values, self._channels, self._width, empty)

    def _by_both(self, values: Array, empty: Any = 0) -> Array:
        """For values[..., channel, node]."""
        return self._by_channel(self._by_node(values, empty).swapaxes(-1, -2), empty).swapaxes(-1, -2)


def _spread(values: Array, places: Array, count: int, empty: Any = 0) -> Array:
    wide = np.full((*values.shape[:-1], count), empty, values.dtype)
    wide[..., places] = values
    return wide


def _union(old: ChannelPlan | None, new: ChannelPlan) -> ChannelPlan:
    """`new` itself if it has all the channels. Its names come first."""
    if old is None or (new.places(old.frequency, old.bandwidth) >= 0).all():
        return new
    both = ChannelPlan.of(np.r_[old.frequency, new.frequency], np.r_[old.bandwidth, new.bandwidth])
    places = [both.places(plan.frequency, plan.bandwidth).tolist() for plan in (old, new)]
    names = {own[index]: name for plan, own in zip((old, new), places, strict=True) for index, name in plan.names}
    return ChannelPlan(both.frequency, both.bandwidth, tuple(sorted(names.items())))

"""The state estimator: what the fusion center has found out about its nodes."""

import logging
from collections import deque
from dataclasses import replace

import numpy as np

from cssense.arrays import Array, from_db, ratio
from cssense.fusion.control.floors import Floors
from cssense.fusion.control.health import Health
from cssense.fusion.control.network_model import sensing_of, stated_fading
from cssense.fusion.control.snr_filter import ASSUMED_SNR_DB, SnrFilter
from cssense.fusion.coverage import Coverage, planned_channel
from cssense.fusion.decisions import DetectorParameters, renamed
from cssense.fusion.link import Aligned
from cssense.fusion.roster import Member
from cssense.scenario import MAX_NODES, Goal, Node, Scenario
from cssense.theory.dof import EffectiveDof
from cssense.theory.model import Evidence

log = logging.getLogger(__name__)

_FADE_DB, _SURELY_BELOW = 2.0, 0.99  # by which an SNR lies below the given one in a fade, and with what probability


def assumed_snr_db(node: Node) -> float:
    """What holds until the reports tell better."""
    return ASSUMED_SNR_DB if node.snr_db is None else node.snr_db


class Estimator:
    """SNRs, floors, health and links, each with an entry per member."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.snr_filter, self.floors, self.health = SnrFilter(scenario.sensing), Floors(), Health()
        self.link_gain = np.zeros(0)
        """|h|²/σv² as last measured, or 0."""
        self.lacks_channel = self._has_goal = self._has_seen_a_fade = False
        self._shares: Array | None = None
        self._sessions: list[str | None] = []
        self._names: tuple[str, ...] = ()
        self.renamed: list[int] = []
        """The columns that have just gone to a new node."""
        self.distrusted: deque[tuple[str, str]] = deque(maxlen=MAX_NODES)
        """The name and the symptom of each node as it loses trust. Another thread may take them."""

    def meet(self, members: list[Member], coverage: Coverage | None, goal: Goal | None) -> None:
        """Takes in new nodes. One that has restarted has measured its noise anew."""
        channel, lacked = planned_channel(coverage, goal), self.lacks_channel
        self._shares = None if coverage is None else coverage.share[channel or 0]
        self._has_goal = goal is not None
        self.lacks_channel = goal is not None and channel is None
        if goal and self.lacks_channel and not lacked:
            log.warning(
                'warning: no node has the channel "%s" to plan for, so all keep their own settings', goal.channel
            )
        for member in members[len(self.snr_filter) :]:
            self.snr_filter.add_node(member.node.snr_db)
            self.floors.add_node()
            self.health.add_node()
            self.link_gain = np.append(self.link_gain, 0.0)
            self._sessions.append(None)
        names = tuple(member.name for member in members)
        self.renamed, self._names = renamed(self._names, names), names
        for column in self.renamed:
            self.link_gain[column] = 0
            self.snr_filter.forget(column)
            self.health.forget(column)
        for member in members:
            if member.hello and member.hello.session != self._sessions[member.column]:
                self._sessions[member.column] = member.hello.session
                self.floors.reset(member.column)

    def share_of(self, member: Member) -> float:
        return 1.0 if self._shares is None else float(self._shares[member.column])

    def dof_of(self, member: Member) -> EffectiveDof:
        share = self.share_of(member)
        if share in (0, 1):
            return member.dof
        return EffectiveDof(tuple((n, *(min(e * share, 1) for e in rest)) for n, *rest in member.dof.table))

    def parameters(self, members: list[Member]) -> DetectorParameters:
        """Of the whole band, or of the channel that is planned for."""
        sensing = sensing_of(self.scenario)
        given = [assumed_snr_db(each.node) for each in members]
        learned = self.estimated(members)
        if self.scenario.tracking and learned.any() and sensing.false_alarm is None:
            sensing = replace(sensing, prior=float(np.clip(self.snr_filter.prior, 0.02, 0.98)))
        fit, is_tracked = self.snr_filter.fading, [self.scenario.tracks(each.node) for each in members]
        snr = np.where(learned, fit.mean(from_db(self.snr_filter.quantile_db(0.5))), from_db(given))
        fading = np.where(is_tracked, fit.amount, self._fading_about_given_snrs(members, np.array(given))) * 1.0
        return DetectorParameters(
            sensing,
            tuple(member.name for member in members),
            tuple(map(self.dof_of, members)),
            snr[None],
            self.floors.level.copy(),
            self.health.trusted,
            fading=fading[None] if fading.any() else None,
        )

    def _fading_about_given_snrs(self, members: list[Member], given_db: Array) -> Array | float:
        """A plan that silences nodes would not notice a long fade end. So one that is seen stands for all, for good."""
        is_given = np.array([not self.scenario.tracks(each.node) for each in members], bool)
        has_fallen = is_given & (self.snr_filter.quantile_db(_SURELY_BELOW) < given_db - _FADE_DB)
        self._has_seen_a_fade |= self._has_goal and bool(has_fallen.any())
        return stated_fading(self.scenario) or self._has_seen_a_fade or self.snr_filter.fading.amount_in_the_long_run

    def estimated(self, members: list[Member]) -> Array:
        """Which SNRs come from the reports by now."""
        return np.array([self.snr_filter.has_learned and self.scenario.tracks(each.node) for each in members], bool)

    def study(self, members: list[Member], reports: Aligned, seconds: float) -> bool:
        """Learns from an epoch. Returns whether the band was seen to go on and off."""
        parameters = self.parameters(members)
        energy = reports.energy[:, 0] / parameters.floor
        evidence = parameters.evidence(reports.samples, reports.link_snr)[:, 0]
        count = evidence.heard.sum(0)
        if len(members) > 1 and self._shares is None:  # one channel says too little of a node's health
            self._examine_health(members, energy, evidence)
        if self.scenario.link.noise:
            measured = ratio(ratio(reports.link_snr, reports.gain**2).sum(0), count)
            self.link_gain = np.where(count > 0, measured, self.link_gain)

        followed = np.array([self._follows_floor(member) for member in members])
        evidence = replace(evidence, dof=evidence.dof * self.health.trusted)
        if not evidence.heard.any():
            return False
        posterior = self.snr_filter.learn(energy, evidence)
        if followed.any():
            unsure = np.array([bool(each.hello and each.hello.drifts) for each in members])
            self.floors.follow(energy, evidence, posterior.idle, seconds, followed, unsure)
        return posterior.intermittent

    def _examine_health(self, members: list[Member], energy: Array, evidence: Evidence) -> None:
        before = list(self.health.symptoms)
        self.health.examine(energy, evidence)
        for member, then, now in zip(members, before, self.health.symptoms, strict=True):
            if now and now != then:
                self.distrusted.append((member.name, now))
                self.snr_filter.forget(member.column)
            elif then and not now:
                log.info('node "%s" is sound again', member.name)

    def _follows_floor(self, member: Member) -> bool:
        """Whether the center follows this node's floor, which it does only over the whole band."""
        if self._shares is not None or not self.scenario.floor_policy.follow_floor:
            return False
        if self.scenario.tracking:
            return not (member.hello and member.hello.follows)
        return bool(member.hello and member.hello.drifts)

"""The state estimator: what the fusion center has found out about its nodes."""

import logging
from collections import deque
from dataclasses import replace

import numpy as np
from scipy import special

from cssense.arrays import Array, from_db, ratio
from cssense.fusion.control.floors import Floors
from cssense.fusion.control.health import Health
from cssense.fusion.control.network_model import sensing_of
from cssense.fusion.control.snr_filter import ASSUMED_SNR_DB, SnrFilter
from cssense.fusion.coverage import Coverage, planned_channel
from cssense.fusion.decisions import DetectorParameters, renamed
from cssense.fusion.link import Aligned
from cssense.fusion.roster import Member
from cssense.scenario import MAX_NODES, Goal, Node, Scenario
from cssense.theory.dof import EffectiveDof
from cssense.theory.laws import report_variance
from cssense.theory.model import Evidence

log = logging.getLogger(__name__)

_FADING = 2.0  # times the fitted SNR, from which a mean excess shows that the signal fades
_FLOOR_ERROR = 0.1  # of the floor: so much excess proves no signal
_SURE = 4.0  # standard deviations beyond the threshold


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
        self.lacks_channel = False
        self._excess = np.zeros((2, 0))  # [the last epoch's mean SNR or the least that it can have been, node]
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
            self._excess = np.pad(self._excess, ((0, 0), (0, 1)))
            self._sessions.append(None)
        names = tuple(member.name for member in members)
        self.renamed, self._names = renamed(self._names, names), names
        for column in self.renamed:
            self.link_gain[column], self._excess[:, column] = 0, 0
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
        return DetectorParameters(
            sensing,
            tuple(member.name for member in members),
            tuple(map(self.dof_of, members)),
            from_db(np.where(learned, self.snr_filter.quantile_db(0.5), given))[None],
            self.floors.level.copy(),
            self.health.trusted,
        )

    def for_weights(self, parameters: DetectorParameters, members: list[Member]) -> DetectorParameters:
        """With SNRs that suit a signal which fades from slot to slot, where a false-alarm rate is held.

        Such a node's mean excess lies above the SNR that fits most of its slots. Only its weak slots are
        at stake, so more SNR than finds a signal for sure earns no more weight.
        """
        false_alarm = parameters.sensing.false_alarm
        tracked = [self.scenario.tracks(each.node) for each in members]
        if false_alarm is None or not (self._excess[1] > _FADING * parameters.snr[0])[tracked].any():
            return parameters
        dof = parameters.evidence(np.array([[max(each.samples, 1) for each in members]], float), np.ones((1, 1))).dof
        enough = (_SURE - special.ndtri(false_alarm)) / np.sqrt(dof[0])
        return replace(parameters, snr=np.clip(np.where(tracked, self._excess[0], parameters.snr), enough / 20, enough))

    def estimated(self, members: list[Member]) -> Array:
        """Which SNRs come from the reports by now."""
        return np.array([self.snr_filter.has_learned and self.scenario.tracks(each.node) for each in members], bool)

    def study(self, members: list[Member], reports: Aligned, seconds: float) -> bool:
        """Learns from an epoch. Returns whether the band was seen to go on and off."""
        parameters = self.parameters(members)
        energy = reports.energy[:, 0] / parameters.floor
        evidence = parameters.evidence(reports.samples, reports.link_snr)[:, 0]
        count = evidence.heard.sum(0)
        chance = 4 * ratio(np.sqrt(np.where(evidence.heard, report_variance(evidence), 0).sum(0)), count)
        excess = ratio(energy.sum(0), count) - 1
        self._excess = np.where(count > 0, [excess, excess - chance - _FLOOR_ERROR], self._excess)
        if len(members) > 1 and self._shares is None:  # one channel says too little of a node's health
            self._examine_health(members, energy, evidence)
        if self.scenario.link.noise:
            measured = ratio(ratio(reports.link_snr, reports.gain**2).sum(0), count)
            self.link_gain = np.where(count > 0, measured, self.link_gain)

        followed = np.array([self._follows_floor(member) for member in members])
        tracked = any(self.scenario.tracks(member.node) for member in members)
        evidence = replace(evidence, dof=evidence.dof * self.health.trusted)
        if not (evidence.heard.any() and (tracked or followed.any())):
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

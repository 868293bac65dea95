"""Decides the trials as a fusion center would, and counts how often it says "occupied"."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from cssense.api.evaluation.trials import BUSY, IDLE, Trials
from cssense.api.evaluation.weakening import fitted_dof, weakened
from cssense.arrays import Array, from_db, nanmean, ratio
from cssense.errors import InputError
from cssense.fusion import link
from cssense.fusion.alignment import Sent
from cssense.fusion.combiner import Combiner
from cssense.fusion.coverage import Coverage, plan_of
from cssense.fusion.decisions import UNKNOWN, DetectorParameters
from cssense.fusion.smoothing import Smoother
from cssense.messages import Hello
from cssense.noise.scatter import white_dof
from cssense.scenario import Node
from cssense.theory.dof import EffectiveDof
from cssense.theory.laws import occupied_variance
from cssense.theory.model import MOST_FADING, Sensing
from cssense.theory.monte_carlo import Estimate

SINGLE = "single"
"""The rule of the rows of one node alone."""

_STEADY_RATIO = 1.05  # times the variance of a steady signal, which a real one may have
_BATCHES = 20  # of neighbouring slots, whose rates show how much those depend on each other


@dataclass(frozen=True, eq=False)
class Heard:
    """What one node reports of the trials. `hello` has its samples, its gain and the scatter of its noise.

    Attributes:
        energy: [slot, channel], in units of its noise.
        snr, fading: [channel], the mean SNR and its amount of fading, from the busy slots that are for training.
        white: the scatter that white noise would have; None for a log or a survey, which states no samples.
    """

    node: Node
    hello: Hello
    energy: Array
    snr: Array
    fading: Array
    white: EffectiveDof | None

    @classmethod
    def of(cls, trials: Trials, node: int) -> "Heard":
        source, energy = trials.sources[node], trials.energy(node)
        idle, busy = (energy[trials.training(state)].astype(float) for state in (IDLE, BUSY))
        snr = np.fmax(nanmean(busy, 0) - 1, 0)
        fading = _amount_of_fading(
            busy, snr, nanmean((idle - 1) ** 2, 0) * occupied_variance(snr, trials.scenario.sensing)
        )
        if trials.believes_snrs and source.node.snr_db is not None:
            snr, fading = np.full(len(snr), from_db(source.node.snr_db)), np.zeros(len(snr))
        layout = source.noise.layout
        return cls(source.node, source.hello(), energy, snr, fading, white_dof(layout) if layout.white else None)

    def weakened(self, trials: Trials, decibels: float, random: np.random.Generator) -> "Heard":
        hello, samples = self.hello, self.hello.samples
        if not samples:  # it rests
            return self
        shares = np.ones(1) if hello.channels is None else hello.channels["share"].astype(float)
        dof = samples * float((self.white or hello.spread).efficiency(samples))
        energy = weakened(self.energy, dof * np.where(shares > 0, shares, 1), decibels, random)
        spread = fitted_dof(energy[trials.training(IDLE)], shares, samples, dof)
        return replace(self, hello=replace(hello, spread=spread), energy=energy, snr=self.snr / from_db(decibels))


def _amount_of_fading(busy: Array, snr: Array, steady_variance: Array) -> Array:
    """What the energies busy[slot, channel] vary beyond a steady signal's, over the squared SNR. Chance counts as 0."""
    variance, count = nanmean((busy - 1 - snr) ** 2, 0), np.maximum(np.isfinite(busy).sum(0), 1)
    is_proven = variance > steady_variance * (_STEADY_RATIO + 8 / np.sqrt(count))
    return np.where(is_proven, np.minimum(ratio(variance - steady_variance, snr**2), MOST_FADING), 0.0)


@dataclass(frozen=True)
class Score:
    """The measured rates, and the model's: for the noise as it was measured, and for white noise."""

    false_alarm: Estimate
    detection: Estimate
    predicted_detection: float
    white_noise_detection: float


class Panel:
    """Some nodes together, with their reports as they arrive over the scenario's link."""

    def __init__(self, trials: Trials, heard: Sequence[Heard]) -> None:
        self._trials, self._heard = trials, heard
        hellos = [each.hello for each in heard]
        plan = plan_of(hellos, trials.scenario.channels)
        self._coverage = None if plan is None else Coverage.of(plan, hellos)

    def _by_channel(self, values: Sequence[Array]) -> Array:
        """From each node's values[..., own channel] to values[..., channel, node], with 0 where it has none."""
        if (coverage := self._coverage) is None:
            return np.stack(values, -1)
        table = np.zeros((*values[0].shape[:-1], *coverage.share.shape), values[0].dtype)
        for node, own in enumerate(values):
            table[..., coverage.columns[node], node] = own
        return np.where(coverage.share > 0, table, 0)

    def idle_scores(self) -> Array:
        """score[node, channel, slot] of the idle slots, in standard deviations of the noise; NaN where unknown."""
        scores = []
        for each in self._heard:
            hello = each.hello
            shares = np.ones(1) if hello.channels is None else hello.channels["share"]
            dof = shares * hello.samples * hello.spread.efficiency(max(hello.samples, 1))
            scores.append((each.energy[self._trials.states == IDLE] - 1) * np.sqrt(dof).astype(np.float32))
        table = self._by_channel(scores).T
        return np.where(table == 0, np.nan, table)

    @cached_property
    def _reports(self) -> link.Aligned:
        samples = np.array([[each.hello.samples for each in self._heard]], float)
        gain = np.array([[each.hello.gain for each in self._heard]], float)
        sent = Sent(0, self._by_channel([each.energy for each in self._heard]) * gain, samples, gain)
        nodes = [each.node for each in self._heard]
        return link.receive(sent, nodes, np.array([node.channel_gain for node in nodes]), self._trials.scenario.link)

    def energies(self) -> Array:
        """energy[slot, node] of the whole band as it arrives, and NaN where there is no report."""
        return np.where(self._reports.samples > 0, self._reports.energy[:, 0], np.nan)

    def _combiner(self, sensing: Sensing, dofs: Sequence[EffectiveDof]) -> Combiner:
        names, count = tuple(each.node.name for each in self._heard), len(self._heard)
        snr, fading = (self._by_channel([getattr(each, name) for each in self._heard]) for name in ("snr", "fading"))
        floor, trusted = np.ones(count), np.ones(count, bool)
        return Combiner(DetectorParameters(sensing, names, tuple(dofs), snr, floor, trusted, self._coverage, fading))

    def decide(self, sensing: Sensing, smoothing: str = "none") -> tuple[Array, Array, Array]:
        """By slot: 1, 0 or UNKNOWN; and the model's probabilities of a false alarm and of a miss."""
        combiner, smoother = self._combiner(sensing, [each.hello.spread for each in self._heard]), Smoother(smoothing)
        alone = combiner.decide(self._reports)
        (decisions,) = smoother.add(alone) + smoother.flush()
        return decisions.band.occupied, alone.false_alarm[:, 0], combiner.band_miss(self._reports)

    def score(self, sensing: Sensing) -> Score:
        trials, smoothing = self._trials, self._trials.scenario.smoothing
        occupied, _, miss = self.decide(sensing, smoothing)
        busy = trials.scored(BUSY) & (occupied != UNKNOWN)
        false_alarm, detection = self.rates(occupied, sensing.false_alarm)
        if smoothing != "none":  # the model is of single slots
            return Score(false_alarm, detection, np.nan, np.nan)
        whites, white_miss = [each.white for each in self._heard if each.white], np.nan
        if whites:
            white_miss = self._combiner(sensing, whites).band_miss(self._reports)[busy].mean()
        return Score(false_alarm, detection, 1 - float(miss[busy].mean()), 1 - float(white_miss))

    def rates(self, occupied: Array, target: float | None) -> tuple[Estimate, Estimate]:
        """Of false alarms and of detections, among the scored slots that could be decided."""
        trials, known = self._trials, occupied != UNKNOWN
        idle, busy = (occupied[trials.scored(state) & known] for state in (IDLE, BUSY))
        if not (len(idle) and len(busy)):
            names = ", ".join(each.node.name for each in self._heard)
            raise InputError(
                f"{names} has no usable {'busy' if len(idle) else 'idle'} slot to score; "
                "check that it takes samples and covers those times, or leave it out"
            )
        deviation = _threshold_deviation(int(np.count_nonzero(trials.training(IDLE) & known)), target)
        return measured_rate(idle, deviation), measured_rate(busy, deviation)


def _threshold_deviation(slots: int, target: float | None) -> float:
    """In standard deviations of the noise: the error of a threshold whose mean and variance come from `slots`."""
    depth = special.ndtri(target or 0.1)
    return float(np.sqrt((1 + depth**2 / 2) / max(slots, 1)))


def measured_rate(hits: Array, threshold_deviation: float) -> Estimate:
    """The mean of `hits`, with Korn and Graubard's interval: Clopper and Pearson's, for the trials that they are worth.

    They are worth fewer than they are where neighbours agree, as in fading, and for the error of the threshold.
    """
    rate, count = float(hits.mean()), len(hits)
    if rate in (0, 1) or count < 2 * _BATCHES:
        return Estimate.of(int(hits.sum()), count)
    binomial = rate * (1 - rate) / count
    batched = np.var([batch.mean() for batch in np.array_split(hits, _BATCHES)], ddof=1) / _BATCHES
    slope = np.exp(-(special.ndtri(rate) ** 2) / 2) / np.sqrt(2 * np.pi)
    worth = count * binomial / (max(binomial, batched) + (slope * threshold_deviation) ** 2)
    return replace(Estimate.of(rate * worth, worth), value=rate)

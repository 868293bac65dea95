"""The user's own fusion rules and detectors, scored as ours are: at thresholds from idle slots that are not scored."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from cssense.api.evaluation.scoring import SINGLE, Heard, Panel, Score, measured_rate
from cssense.api.evaluation.trials import BUSY, IDLE, Trials
from cssense.arrays import Array, from_db
from cssense.errors import InputError
from cssense.theory.model import RULES

Methods = Mapping[str, Callable[[Array], Any]]

_BATCH_SAMPLES = 1 << 21  # of all nodes, that a detector is given at once


@dataclass(frozen=True)
class OwnMethods:
    """`rules` take energies[slot, node] and `detectors` take iq[slot, node, sample]. Each gives a statistic by slot."""

    rules: Methods
    detectors: Methods

    @classmethod
    def of(cls, rules: Any = None, detectors: Any = None) -> "OwnMethods":
        rules, detectors = ({} if each is None else each for each in (rules, detectors))
        for keyword, methods in ("rules", rules), ("detectors", detectors):
            is_named = isinstance(methods, Mapping) and all(isinstance(name, str) and name for name in methods)
            if not (is_named and all(map(callable, methods.values()))):
                raise InputError(f'{keyword} takes a dict of names and functions, such as {{"mine": my_function}}')
        if taken := [
            name for name in (*rules, *detectors) if name in (*RULES, SINGLE) or (name in rules and name in detectors)
        ]:
            raise InputError(f'the name "{taken[0]}" is taken by another rule or detector; choose another')
        return cls(rules, detectors)

    def check(self, trials: Trials) -> None:
        """Refuses the recordings that these methods cannot be given."""
        if (self.rules or self.detectors) and trials.scenario.channels:
            raise InputError("own rules and detectors judge the whole band; leave out the channels")
        if self.detectors and not trials.runs[0].iq_files:
            raise InputError("a detector needs IQ, which a power log lacks; give it as one of the rules instead")
        if self.detectors and len({source.own_samples for source in trials.sources}) > 1:
            raise InputError("a detector needs as many samples from each node; give all nodes one rate and one κ")

    def statistics(
        self, trials: Trials, panel: Panel, heard: Sequence[Heard], decibels: float, random: np.random.Generator
    ) -> dict[str, Array]:
        """statistic[slot] by name. It is NaN where a node has no report, since no method is given such a slot."""
        if not (self.rules or self.detectors):
            return {}
        energies = panel.energies()
        is_whole = np.isfinite(energies[:, [each.hello.samples > 0 for each in heard]]).all(1)
        statistics = {name: np.full(len(energies), np.nan) for name in (*self.rules, *self.detectors)}
        for name, rule in self.rules.items():
            statistics[name][is_whole] = _called(f'the rule "{name}"', rule, energies[is_whole])
        for slots, iq in _batches(trials, is_whole & (trials.states >= 0), decibels, random) if self.detectors else ():
            for name, detector in self.detectors.items():
                statistics[name][slots] = _called(f'the detector "{name}"', detector, iq.copy())
        return statistics


def _called(what: str, function: Callable[[Array], Any], values: Array) -> Array:
    try:
        result = np.asarray(function(values))
    except Exception as error:
        raise InputError(
            f"{what} raised {type(error).__name__}: {error}. It was given the shape {values.shape}"
        ) from error
    if result.shape != values.shape[:1] or result.dtype.kind not in "biuf":
        raise InputError(
            f"{what} returned {result.dtype} values of the shape {result.shape} for the shape {values.shape}; "
            "it must return one real number for each slot, along the first axis"
        )
    if count := np.count_nonzero(np.isnan(result)):
        raise InputError(f"{what} returned NaN for {count} of {len(result)} slots; it must return a number for each")
    return result


def _batches(
    trials: Trials, wanted: Array, decibels: float, random: np.random.Generator
) -> Iterator[tuple[Array, Array]]:
    """Slots of the trials and their iq[slot, node, sample], weakened by so many dB and less any drift of the gain."""
    first = 0
    for run in trials.runs:
        files, slots = run.iq_files, np.flatnonzero(wanted[first : first + run.slots])
        samples = files[0].own_samples
        for some in (
            np.array_split(slots, math.ceil(len(slots) * len(files) * samples / _BATCH_SAMPLES)) if len(slots) else ()
        ):
            iq = np.empty((len(some), len(files), samples), np.complex64)
            for node, file in enumerate(files):
                starts = file.grid.starts(int(some[0]), int(some[-1] - some[0]) + 1)[some - some[0]]
                iq[:, node] = file.input.recording.rows(starts, samples)
                if first:
                    iq[:, node] /= np.float32(trials.drifts[node] ** 0.5)
                if decibels:
                    power = file.noise.power_at(starts / file.rate)[:, None] * (from_db(decibels) - 1)
                    noise = random.standard_normal((len(some), 2 * samples), np.float32).view(np.complex64)
                    iq[:, node] += noise * np.sqrt(power / 2).astype(np.float32)
            yield first + some, iq
        first += run.slots


def score_of(name: str, statistic: Array, trials: Trials, target: float) -> Score:
    """At the order statistic of the training slots that a new idle slot exceeds with the chance `target`, or less."""
    known = ~np.isnan(statistic)
    training, idle, busy = (
        statistic[slots & known] for slots in (trials.training(IDLE), trials.scored(IDLE), trials.scored(BUSY))
    )
    if not (len(training) and len(idle) and len(busy)):
        raise InputError(f'"{name}" has no idle or no busy slot that all nodes report; leave out those that lack them')
    rank = min(math.ceil((len(training) + 1) * (1 - target) - 1e-9), len(training)) - 1
    threshold, reached = np.partition(training, rank)[rank], max(target, 1 / (len(training) + 1))
    # A quantile's standard error, in σ of a normal statistic.
    error = (reached * (1 - reached) * 2 * np.pi / len(training)) ** 0.5 * np.exp(special.ndtri(reached) ** 2 / 2)
    return Score(measured_rate(idle > threshold, error), measured_rate(busy > threshold, error), np.nan, np.nan)

"""Measured curves from recordings whose truth is known."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cssense.api.arguments import Source, opened, options_of
from cssense.api.evaluation import trial_checks
from cssense.api.evaluation.budget_curve import Row, budget_rows
from cssense.api.evaluation.own_methods import Methods, OwnMethods, score_of
from cssense.api.evaluation.result import Evaluation
from cssense.api.evaluation.scoring import SINGLE, Heard, Panel, Score
from cssense.api.evaluation.trials import BUSY, IDLE, Trials
from cssense.api.request import Job, read_job
from cssense.arrays import Array
from cssense.errors import InputError
from cssense.fields import checked, listing, number
from cssense.fusion.decisions import UNKNOWN
from cssense.fusion.diagnostics.comparison import dependent_noise
from cssense.io.recordings.recording import Recording
from cssense.scenario import DEFAULT_FALSE_ALARM
from cssense.theory.model import RULES, VOTING_RULES
from cssense.theory.monte_carlo import seed_check

TARGETS = 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5
_MOST_TARGETS = 200
_MOST_WEAKENINGS, _MOST_WEAKENING_DB = 50, 60


def evaluate(
    sources: Source | Sequence[Source],
    *,
    idle: Source | Sequence[Source] | None = None,
    truth: str | os.PathLike[str] | Sequence[float] | Array | None = None,
    weaken: float | Sequence[float] = (),
    seed: int = 0,
    targets: float | Sequence[float] | Array | None = None,
    rules: Methods | None = None,
    detectors: Methods | None = None,
    **keywords: Any,
) -> Evaluation:
    """Measures false alarms and detections on recordings, beside the model's. It writes nothing.

    Args:
        sources: as for `sense`, whose keywords it takes too.
        idle: for each receiver, samples or a recording with the transmitter off. The sources are then busy throughout.
        truth: in place of `idle`, a CSV file of "slot,occupied" or "start_time,end_time"; or 1, 0 or NaN for each slot.
        weaken: the dB by which to lower the SNR, for further curves.
        seed: of the noise that is added for that.
        targets: the false-alarm rates to ask for; from 0.001 to 0.5 if left out.
        rules: your own fusion rules by name. Each takes energies[slot, node], which are 1 in noise, and gives a
            statistic for each slot that is large where it is busy.
        detectors: the same, but each takes iq[slot, node, sample], a batch of slots at a time.

    Raises:
        InputError: with the cause and the cure.
    """
    options, own = options_of(keywords | {"truth": truth}), OwnMethods.of(rules, detectors)
    asked = weakenings(weaken), checked("seed", seed, seed_check), false_alarm_targets(targets)
    trials = trials_of(read_job(opened(sources), options), [] if idle is None else opened(idle))
    return measure(trials, *asked, own)


def false_alarm_targets(value: Any) -> list[float]:
    """Those in a list or in a text such as "0.01,0.1", and none for None."""
    listed = [] if value is None else value.split(",") if isinstance(value, str) else np.atleast_1d(value).tolist()
    try:
        return sorted(set(map(float, listing(number(1e-15, 1, strict=True), _MOST_TARGETS)(listed))))
    except ValueError:
        raise InputError(f"--targets takes up to {_MOST_TARGETS} rates between 0 and 1, such as 0.01,0.1") from None


def weakenings(value: Any) -> list[float]:
    """0, and the dB in a list or in a text such as "5,10"."""
    listed = value.split(",") if isinstance(value, str) else np.atleast_1d(value).tolist()
    try:
        return sorted({0.0, *map(float, listing(number(0, _MOST_WEAKENING_DB), _MOST_WEAKENINGS)(listed))})
    except ValueError:
        raise InputError(f"--weaken takes a list of dB from 0 to {_MOST_WEAKENING_DB}, such as 0,5,10") from None


def trials_of(job: Job, idle: Sequence[str | Recording]) -> Trials:
    has_truth = job.states is not None or job.scenario.truth is not None
    if bool(idle) == has_truth:
        raise InputError(
            "give either --idle, with a recording without the signal for each receiver, "
            "or --truth, with the times when it was on" + "; not both" * has_truth
        )
    if idle:
        return _with_idle_recordings(job, idle)
    run = job.placed()
    states = run.truth()
    assert states is not None
    if mismatch := run.truth_mismatch(states):
        raise InputError(mismatch)
    return Trials.of([run], np.append(states, UNKNOWN)[: run.slots], job.is_bare)


def _with_idle_recordings(job: Job, idle: Sequence[str | Recording]) -> Trials:
    nodes = job.scenario.nodes
    if len(idle) != len(nodes):
        raise InputError(f"there are {len(idle)} idle recordings for {len(nodes)} sources; give --idle once for each")
    idle_job = job.with_sources(idle)
    for path in _files(idle_job):
        if (_files(job) + _files(idle_job)).count(path) > 1:
            raise InputError(f"{path} is given twice; each receiver needs its own idle recording, and its own busy one")
    busy_run, idle_run = job.placed(), idle_job.placed()
    if [(type(s), s.name) for s in busy_run.sources] != [(type(s), s.name) for s in idle_run.sources]:
        raise InputError("the idle recordings hold other receivers than the busy ones; record both in the same way")
    return Trials.of([idle_run, busy_run], np.repeat([IDLE, BUSY], [idle_run.slots, busy_run.slots]), job.is_bare)


def _files(job: Job) -> list[Path]:
    """One for each recording, however many of its channels are nodes."""
    scenario = job.scenario
    nodes = (node for node in scenario.nodes if node.name not in job.arrays and not node.channel)
    return [scenario.path(node.source).resolve() for node in nodes if node.source]


def measure(
    trials: Trials,
    weaken_db: Sequence[float],
    seed: int,
    targets: Sequence[float] = (),
    own: OwnMethods = OwnMethods({}, {}),  # noqa: B008
    on_progress: Callable[[float], None] = lambda share: None,
) -> Evaluation:
    scenario = trials.scenario
    own.check(trials)
    targets, target = targets or TARGETS, scenario.sensing.false_alarm
    if target is None or (target == DEFAULT_FALSE_ALARM and target not in targets):
        target = min(targets, key=lambda each: abs(np.log(each / DEFAULT_FALSE_ALARM)))
    targets = sorted({*targets, target})
    warnings = list(dict.fromkeys(warning for run in trials.runs for warning in run.warnings))
    warnings += trial_checks.signals_while_idle(trials)
    warnings += trials.learn_floors()
    heard = [Heard.of(trials, node) for node in range(len(trials.sources))]
    warnings += [f"{file.name}: {fault}" for run in trials.runs for file in run.iq_files for fault in file.faults()]
    warnings += trial_checks.lost_slots(trials, heard)
    warnings += trial_checks.missing_signal(trials, heard)
    warnings += [each.text for each in dependent_noise([h.node for h in heard], Panel(trials, heard).idle_scores())]
    warnings += trial_checks.too_few_slots(trials, targets)

    roc: list[Row] = []
    for done, decibels in enumerate(weaken_db):
        on_progress(done / len(weaken_db))
        random = np.random.default_rng([seed, round(1000 * decibels)])
        weaker = [each.weakened(trials, decibels, random) for each in heard] if decibels else heard
        roc += _roc_rows(trials, weaker, decibels, targets, own, random)
    budget: list[Row] = []
    if scenario.allocation and scenario.channels:
        warnings.append("the error against the budget is measured only over the whole band; leave out [channels]")
    elif scenario.allocation:
        budget = budget_rows(trials, heard, scenario.allocation)
    return Evaluation(trials, heard, roc, budget, target, warnings)


def _roc_rows(
    trials: Trials,
    heard: Sequence[Heard],
    decibels: float,
    targets: Sequence[float],
    own: OwnMethods,
    random: np.random.Generator,
) -> list[Row]:
    scenario, together, names = trials.scenario, Panel(trials, heard), ";".join(each.node.name for each in heard)

    def ours(panel: Panel, rule: str) -> list[Score]:
        return [panel.score(replace(scenario.sensing, rule=rule, false_alarm=target)) for target in targets]

    rules = [rule for rule in RULES if scenario.smoothing == "none" or rule not in VOTING_RULES]
    theirs = own.statistics(
        trials, together, heard, decibels, random
    )  # first, so that a faulty one stops the run early
    curves = [(rule, names, ours(together, rule)) for rule in rules]
    curves += [
        (name, names, [score_of(name, each, trials, target) for target in targets]) for name, each in theirs.items()
    ]
    curves += [(SINGLE, each.node.name, ours(Panel(trials, [each]), "lrt")) for each in heard if each.hello.samples]
    return [
        {"rule": rule, "nodes": nodes, "weaken_db": decibels, "target": target, **_columns(score)}
        for rule, nodes, scores in curves
        for target, score in zip(targets, scores, strict=True)
    ]


def _columns(score: Score) -> Row:
    row: Row = {}
    for name, rate in ("false_alarm", score.false_alarm), ("detection", score.detection):
        row |= {name: rate.value, f"{name}_low": rate.low, f"{name}_high": rate.high}
    return row | {
        "predicted_detection": score.predicted_detection,
        "white_noise_detection": score.white_noise_detection,
    }

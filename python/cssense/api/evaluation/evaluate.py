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
from cssense.api.evaluation.result import SINGLE, Evaluation
from cssense.api.evaluation.scoring import Heard, Panel
from cssense.api.evaluation.trials import BUSY, IDLE, Trials
from cssense.api.request import Job, read_job
from cssense.arrays import Array
from cssense.errors import InputError
from cssense.fields import checked, listing, number
from cssense.fusion.decisions import UNKNOWN
from cssense.fusion.diagnostics.comparison import dependent_noise
from cssense.io.recordings.recording import Recording
from cssense.io.truth import length_mismatch
from cssense.scenario import DEFAULT_FALSE_ALARM
from cssense.theory.model import RULES, VOTING_RULES
from cssense.theory.monte_carlo import seed_check

TARGETS = 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5
_MOST_WEAKENINGS, _MOST_WEAKENING_DB = 50, 60


def evaluate(
    sources: Source | Sequence[Source],
    *,
    idle: Source | Sequence[Source] | None = None,
    truth: str | os.PathLike[str] | Sequence[float] | Array | None = None,
    weaken: float | Sequence[float] = (),
    seed: int = 0,
    **keywords: Any,
) -> Evaluation:
    """Measures false alarms and detections on recordings, beside the model's. It writes nothing.

    Args:
        sources: as for `sense`, whose keywords it takes too.
        idle: for each receiver, samples or a recording with the transmitter off. The sources are then busy throughout.
        truth: in place of `idle`, a CSV file of "slot,occupied" or "start_time,end_time"; or 1, 0 or NaN for each slot.
        weaken: the dB by which to lower the SNR, for further curves.
        seed: of the noise that is added for that.

    Raises:
        InputError: with the cause and the cure.
    """
    options = options_of(keywords)
    if isinstance(truth, str | os.PathLike):
        options["truth"], truth = os.fspath(truth), None
    trials = trials_of(read_job(opened(sources), options), [] if idle is None else opened(idle), truth)
    return measure(trials, weakenings(weaken), checked("seed", seed, seed_check))


def weakenings(value: Any) -> list[float]:
    """0, and the dB in a list or in a text such as "5,10"."""
    listed = value.split(",") if isinstance(value, str) else np.atleast_1d(value).tolist()
    try:
        return sorted({0.0, *map(float, listing(number(0, _MOST_WEAKENING_DB), _MOST_WEAKENINGS)(listed))})
    except ValueError:
        raise InputError(f"--weaken takes a list of dB from 0 to {_MOST_WEAKENING_DB}, such as 0,5,10") from None


def trials_of(job: Job, idle: Sequence[str | Recording], truth: Any = None) -> Trials:
    """`truth` has a state for each slot, where the job's scenario names no file of them."""
    has_truth = truth is not None or job.scenario.truth is not None
    if bool(idle) == has_truth:
        raise InputError(
            "give either --idle, with a recording without the signal for each receiver, "
            "or --truth, with the times when it was on" + "; not both" * has_truth
        )
    if idle:
        return _with_idle_recordings(job, idle)
    run = job.placed()
    states = _states(truth) if truth is not None else run.truth()
    assert states is not None
    if mismatch := length_mismatch(job.scenario.truth or "the truth", states, run.scenario.needs_slot(), run.slots):
        raise InputError(mismatch)
    return Trials.of([run], np.append(states, UNKNOWN)[: run.slots])


def _states(truth: Any) -> Array:
    try:
        values = np.asarray(truth, float)
    except (TypeError, ValueError):
        values = np.zeros((0, 0))
    if values.ndim != 1 or not (np.isin(values, (IDLE, BUSY)) | np.isnan(values)).all():
        raise InputError("truth must be a path, or a list with 1, 0 or NaN for each slot")
    return np.nan_to_num(values, nan=UNKNOWN).astype(np.int8)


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
    return Trials.of([idle_run, busy_run], np.repeat([IDLE, BUSY], [idle_run.slots, busy_run.slots]))


def _files(job: Job) -> list[Path]:
    """One for each recording, however many of its channels are nodes."""
    scenario = job.scenario
    nodes = (node for node in scenario.nodes if node.name not in job.arrays and not node.channel)
    return [scenario.path(node.source).resolve() for node in nodes if node.source]


def measure(
    trials: Trials, weaken_db: Sequence[float], seed: int, on_progress: Callable[[float], None] = lambda share: None
) -> Evaluation:
    scenario = trials.scenario
    target = scenario.sensing.false_alarm or DEFAULT_FALSE_ALARM
    targets = sorted({*TARGETS, target})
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
        roc += _roc_rows(trials, weaker, decibels, targets)
    budget: list[Row] = []
    if scenario.allocation and scenario.channels:
        warnings.append("the error against the budget is measured only over the whole band; leave out [channels]")
    elif scenario.allocation:
        budget = budget_rows(trials, heard, scenario.allocation)
    return Evaluation(trials, heard, roc, budget, target, warnings)


def _roc_rows(trials: Trials, heard: Sequence[Heard], decibels: float, targets: Sequence[float]) -> list[Row]:
    scenario, together = trials.scenario, Panel(trials, heard)
    rules = [rule for rule in RULES if scenario.smoothing == "none" or rule not in VOTING_RULES]
    cases = [(rule, ";".join(each.node.name for each in heard), together) for rule in rules]
    cases += [(SINGLE, each.node.name, Panel(trials, [each])) for each in heard if each.hello.samples]
    rows: list[Row] = []
    for rule, names, panel in cases:
        for target in targets:
            score = panel.score(replace(scenario.sensing, rule="lrt" if rule == SINGLE else rule, false_alarm=target))
            row: Row = {"rule": rule, "nodes": names, "weaken_db": decibels, "target": target}
            for name, rate in ("false_alarm", score.false_alarm), ("detection", score.detection):
                row |= {name: rate.value, f"{name}_low": rate.low, f"{name}_high": rate.high}
            row["predicted_detection"] = score.predicted_detection
            row["white_noise_detection"] = score.white_noise_detection
            rows.append(row)
    return rows

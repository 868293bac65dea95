"""Everything that a replay needs before its first slot: opens the files, aligns them, and finds their floors."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from cssense.api.joint_floors import settle_common_rises, settle_weak_signals
from cssense.api.timeline import Period, align
from cssense.arrays import Array
from cssense.channels import Channels
from cssense.errors import InputError
from cssense.io.folder import SIGMF_ENDINGS, earlier_annotations
from cssense.io.recordings.reader import is_recording
from cssense.io.recordings.recording import Recording
from cssense.io.sources.file_source import FileSource
from cssense.io.sources.iq_file import IqFile
from cssense.io.sources.iq_input import Input, open_inputs, refuse_copies
from cssense.io.sources.table_file import TableFile
from cssense.io.sources.table_input import holds_powers, open_tables
from cssense.io.surveys.slots import common_slots, timeline_of
from cssense.io.truth import length_mismatch, read_truth
from cssense.scenario import Node, Scenario

DEFAULT_SAMPLES = 1000

Progress = Callable[[float], None]
"""Is told the share of the files that has been read."""


@dataclass(frozen=True, eq=False)
class Preparation:
    """`scenario` has a node for each receiver in the files, and its slot length. `start` is slot 0's Unix time."""

    scenario: Scenario
    sources: Sequence[FileSource]
    warnings: list[str]
    start: float | None = None
    states: Array | None = None
    """The truth by slot, which replaces the scenario's file."""

    @property
    def slots(self) -> int:
        return max(source.end_slot for source in self.sources)

    @property
    def iq_files(self) -> list[IqFile]:
        """All of the sources, or none."""
        return [source for source in self.sources if isinstance(source, IqFile)]

    def all_warnings(self) -> list[str]:
        """`warnings`, and those about the faults that have been found since."""
        return self.warnings + [f"{file.name}: {warning}" for file in self.iq_files for warning in file.faults()]

    def truth(self) -> Array | None:
        """The state of each slot, if that is told."""
        if self.states is not None or (name := self.scenario.truth) is None:
            return self.states
        return read_truth(self.scenario.path(name), self.scenario.needs_slot(), self.slots, self.start)

    def truth_mismatch(self, states: Array) -> str | None:
        name = "the truth" if self.states is not None else str(self.scenario.truth)
        return length_mismatch(name, states, self.scenario.needs_slot(), self.slots)

    def floors(self) -> dict[str, Array]:
        return {source.name: source.floor() for source in self.sources}

    def facts(self) -> dict[str, dict[str, Any]]:
        return {source.name: source.facts(self.scenario.sensing.false_alarm) for source in self.sources}


def prepare(scenario: Scenario, on_reading: Progress = lambda share: None) -> Preparation:
    """For a scenario, which states its slot length."""
    return with_floors(place(scenario, {}, on_reading))


def place(scenario: Scenario, arrays: dict[str, Recording], on_reading: Progress = lambda share: None) -> Preparation:
    """Opens and aligns a scenario's files, or the `arrays` of the nodes that are named there. It finds no floors."""
    if are_tables(scenario, arrays) or (scenario.channels and scenario.slot is None):
        return place_files(scenario, None, arrays, on_reading)
    return placed_iq(scenario, open_inputs(scenario, arrays))


def place_files(
    scenario: Scenario, samples: int | None, arrays: dict[str, Recording], on_reading: Progress = lambda share: None
) -> Preparation:
    """As `place`, for bare files. A slot is `samples` of the slowest, or else the default."""
    if are_tables(scenario, arrays):
        if samples:
            raise InputError("each sweep of a survey, and each row of a power log, is a slot; leave out --samples")
        return _placed_tables(scenario, on_reading)
    inputs = open_inputs(scenario, arrays)
    refuse_copies(inputs)
    return placed_iq(replace(scenario, slot=slot_for(inputs, samples)), inputs)


def slot_for(inputs: list[Input], samples: int | None) -> float:
    slowest = min(inputs, key=lambda each: each.rate)
    default = channelizer.default_samples if (channelizer := slowest.meter.channelizer) else DEFAULT_SAMPLES
    return (samples or default) / slowest.rate


def prepare_node(scenario: Scenario, node: Node) -> Preparation:
    """For one node alone. The other recordings, where they are on this host, say where its own lies in time."""
    scenario.needs_slot()  # which the center must know too
    others = [
        each
        for each in scenario.nodes
        if each.name != node.name and each.source and not each.is_radio and is_recording(scenario.path(each.source))
    ]
    opened = place(replace(scenario, nodes=(node, *others)), {})
    if not (own := [source for source in opened.sources if source.name == node.name]):
        raise InputError(f"{node.source} has several channels; give the node a channel")
    return with_floors(replace(opened, sources=own))


def are_tables(scenario: Scenario, arrays: dict[str, Recording]) -> bool:
    kinds = {node.name not in arrays and holds_powers(scenario, node) for node in scenario.nodes}
    if len(kinds) > 1:
        raise InputError("IQ cannot be fused with surveys or power logs, whose slots are their own; give one kind")
    return True in kinds


def period_of(each: Input) -> Period:
    recording = each.recording
    is_rough = recording.origins.get("start_ns") == "name"
    return Period(each.node.name, recording.start_ns, each.node.time_offset, each.duration, each.may_be_local, is_rough)


def placed_iq(scenario: Scenario, inputs: list[Input]) -> Preparation:
    scenario = replace(scenario, nodes=tuple(each.node for each in inputs), slot=scenario.needs_slot())
    begins, start, warnings = align([period_of(each) for each in inputs])
    tuned = [each.recording.frequency + each.node.band_offset for each in inputs if each.recording.frequency]
    narrowest = min(each.node.bandwidth or each.rate for each in inputs)
    if tuned and not scenario.channels and max(tuned) - min(tuned) > 0.01 * narrowest:
        span = f"from {min(tuned) / 1e6:.9g} to {max(tuned) / 1e6:.9g} MHz"
        warnings.append(f"the nodes listen at different frequencies, {span}")
    sources = [IqFile(scenario, each, begin) for each, begin in zip(inputs, begins, strict=True)]
    return Preparation(scenario, sources, warnings, start)


def _placed_tables(scenario: Scenario, on_reading: Progress) -> Preparation:
    nodes, tables, warnings = open_tables(scenario, on_reading)
    rows = [timeline_of(table, 0.0, table.warnings.append) for table in tables]
    slack = 2 * max(each.period for each in rows) or 1.0  # the last row's own length, and how far a stamp may be off
    periods = [
        Period(
            node.name,
            None if table.start is None else round(table.start * 1e9),
            node.time_offset,
            float(np.ptp(own.begins)) + slack,
            table.local,
            lead=float(own.begins[0]),
        )
        for node, table, own in zip(nodes, tables, rows, strict=True)
    ]
    timeline = align(periods)
    shifts = zip(rows, timeline.begins, strict=True)
    rows = [replace(own, begins=own.begins - own.begins[0] + begin) for own, begin in shifts]
    slots, slot_length, first = common_slots(rows, scenario.slot or 1.0)
    channels = scenario.channels or (Channels() if tables[0].bins else None)
    scenario = replace(scenario, nodes=tuple(nodes), slot=slot_length, channels=channels)
    sources = [TableFile(scenario, *each) for each in zip(nodes, tables, slots, strict=True)]
    start = None if timeline.start is None else timeline.start + first
    return Preparation(scenario, sources, warnings + timeline.warnings, start)


def with_floors(preparation: Preparation) -> Preparation:
    scenario, sources = preparation.scenario, preparation.sources
    for source in sources:
        source.adopt(source.find_noise(scenario))
    settle_common_rises(sources, scenario)
    settle_weak_signals(preparation.iq_files)
    warnings = list(preparation.warnings)
    for source in sources:
        sentences = *source.noise.notes, *(diagnostic.sentence for diagnostic in source.noise.diagnostics)
        warnings += [f"{source.name}: {sentence}" for sentence in sentences]
    if scenario.channels and len({source.node.full_scale_dbm is None for source in sources}) > 1:
        warnings.append("not every node has a full_scale_dbm, so all levels are in dBFS")
    return replace(preparation, warnings=warnings)


def protect_inputs(scenario: Scenario, folder: Path, names: list[str]) -> None:
    """Refuses to replace an input, which happens when earlier annotations are replayed into their own folder."""
    outputs = {(folder / name).parent.resolve() / Path(name).name for name in names + earlier_annotations(folder)}
    names_file = scenario.signals and scenario.signals.names_file and str(scenario.signals.names_file)
    inputs = [scenario.truth, names_file, *(name for node in scenario.nodes for name in (node.source, node.noise))]
    for path in (scenario.path(name) for name in inputs if name):
        # A SigMF pair may be named without its ending, and any file through a link.
        spellings = [Path(f"{path}{ending}") for ending in ("", *SIGMF_ENDINGS)]
        places = {each.parent.resolve() / each.name for each in spellings if os.path.lexists(each)}
        if outputs & (places | {Path(os.path.realpath(each)) for each in places}):
            raise InputError(f"{path} is an input and would be overwritten; choose another --out")

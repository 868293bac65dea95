"""Everything that a replay needs before its first slot."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cssense.arrays import Array
from cssense.errors import InputError
from cssense.nodes.file_source import Replayed
from cssense.nodes.iq_file import Recorded
from cssense.nodes.iq_input import open_inputs, place
from cssense.nodes.table_file import holds_powers, open_tables
from cssense.noise.model import Noise
from cssense.recordings.recording import Recording
from cssense.scenario import Scenario

DEFAULT_SAMPLES = 1000
_TOGETHER = 8  # slots within which two nodes' rises are one, which no change of one receiver's gain explains


@dataclass(frozen=True, eq=False)
class Preparation:
    """`scenario` has a node for each receiver in the files, and its slot length. `start` is slot 0's Unix time."""

    scenario: Scenario
    nodes: Sequence[Replayed]
    warnings: list[str]
    start: float | None = None

    @property
    def slots(self) -> int:
        return max(node.end_slot for node in self.nodes)

    @property
    def recorded(self) -> list[Recorded]:
        """The nodes that have IQ, which is all of them or none."""
        return [node for node in self.nodes if isinstance(node, Recorded)]

    def all_warnings(self) -> list[str]:
        """`warnings`, and those about the faults that have been found since."""
        return self.warnings + [f"{node.name}: {warning}" for node in self.recorded for warning in node.faults()]

    def floors(self) -> dict[str, Array]:
        return {node.name: node.floor() for node in self.nodes}

    def facts(self) -> dict[str, dict[str, Any]]:
        return {node.name: node.facts(self.scenario.sensing.false_alarm) for node in self.nodes}


def prepare(
    scenario: Scenario,
    *,
    slot_samples: int | None = None,
    only: str | None = None,
    arrays: dict[str, Recording] | None = None,
    on_reading: Callable[[float], None] = lambda share: None,
) -> Preparation:
    """Opens, aligns and calibrates the scenario's recordings.

    With `slot_samples`, a slot is that many samples of the slowest one; 0 chooses them. `only` names the one node
    wanted. `arrays` has, by name, the nodes' recordings that are no files.
    """
    kinds = {node.name not in (arrays or {}) and holds_powers(scenario, node) for node in scenario.nodes}
    if len(kinds) > 1:
        raise InputError("IQ cannot be fused with surveys or power logs, whose slots are their own; give one kind")
    nodes: list[Any]
    if True in kinds:
        if slot_samples:
            raise InputError("each sweep of a survey, and each row of a power log, is a slot; leave out --samples")
        scenario, nodes, warnings, start = open_tables(scenario, on_reading)
    else:
        inputs = open_inputs(scenario, arrays or {})
        if slot_samples is None:
            slot = scenario.needs_slot()
        else:
            slowest = min(inputs, key=lambda each: each.rate)
            default = channelizer.default_samples if (channelizer := slowest.meter.channelizer) else DEFAULT_SAMPLES
            slot = (slot_samples or default) / slowest.rate
        scenario = replace(scenario, nodes=tuple(each.node for each in inputs), slot=slot)
        placements, warnings = place(inputs, slot)
        nodes = [Recorded(scenario, each, placement) for each, placement in zip(inputs, placements, strict=True)]
        starts = [each.recording.start_ns / 1e9 + each.node.time_offset for each in inputs if each.recording.start_ns]
        start = min(starts) if len(starts) == len(inputs) else None
    nodes = [node for node in nodes if only in (None, node.name)]
    _find_noises(scenario, nodes)
    warnings += [
        f"{node.name}: {note}" for node in nodes for note in node.notes + [d.sentence for d in node.noise.doubts]
    ]
    if scenario.channels and len({node.node.full_scale_dbm is None for node in nodes}) > 1:
        warnings.append("not every node has a full_scale_dbm, so all levels are in dBFS")
    return Preparation(scenario, nodes, warnings, start)


def _find_noises(scenario: Scenario, nodes: list[Replayed]) -> None:
    for node in nodes:
        node.adopt(node.find_noise(scenario))
    steps = [node.slots_at(np.array(node.noise.steps)) for node in nodes]
    for index, node in enumerate(nodes):
        others = np.concatenate([[], *steps[:index], *steps[index + 1 :]])
        if (np.abs(steps[index][:, None] - others) <= _TOGETHER).any():
            noise: Noise = node.find_noise(replace(scenario, lasting_rise="signal"))
            node.adopt(replace(noise, doubts=tuple(doubt for doubt in noise.doubts if not doubt.rise)))

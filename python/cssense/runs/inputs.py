"""Opens a scenario's recordings and lays them on one time line."""

from dataclasses import dataclass, replace
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

from cssense.errors import InputError
from cssense.recordings.reader import STDIN, open_recording
from cssense.recordings.recording import Recording
from cssense.scenario import Node, Scenario
from cssense.sensor.band import Band
from cssense.sensor.frontend import samples_within
from cssense.sensor.meter import Meter
from cssense.sensor.slots import SlotGrid


@dataclass(frozen=True, eq=False)
class Input:
    """A node and its recording, whose rate is known."""

    node: Node
    recording: Recording
    rate: float

    @property
    def meter(self) -> Meter:
        return self.recording.meter(Band.of(self.node.band_offset, self.node.bandwidth, self.rate))

    def facts(self) -> dict[str, Any]:
        """What is known about the recording, and from where."""
        recording, start = self.recording, self.recording.start_ns
        started = None if start is None else datetime.fromtimestamp(start / 1e9, timezone.utc)
        return {
            "source": self.node.source,
            "format": recording.encoding.name,
            "rate": self.rate,
            "frequency": recording.frequency,
            "start": started and started.isoformat(),
            "duration": len(recording) / self.rate,
            "taken_from": {name.removesuffix("_ns"): origin for name, origin in recording.origins.items()},
        }


@dataclass(frozen=True)
class Placement:
    """Where the slots lie in a recording, and which of them it holds whole."""

    grid: SlotGrid
    first_slot: int
    end_slot: int
    samples: int


def open_node(scenario: Scenario, node: Node) -> list[Input]:
    """The node's input, or one for each channel of a recording that has several."""
    if node.source is None:
        raise InputError(f'node "{node.name}" has no source; give it one, or make recordings with cssense simulate')
    if node.is_radio:
        raise InputError(f'node "{node.name}" is a radio, which cannot be replayed; run it with cssense node')
    path: Path | str = STDIN if node.source == STDIN else scenario.path(node.source)
    channels = open_recording(path, format=node.format, rate=node.rate, frequency=node.frequency)
    if (rate := channels[0].rate) is None:
        raise InputError(
            f"{path}: its sample rate is unknown; give --rate (in a scenario, rate), "
            "or put it into the file's name, as in capture_2400k.cu8"
        )
    if node.channel is not None and node.channel >= len(channels):
        raise InputError(f"{path} has no channel {node.channel}; choose from 0 to {len(channels) - 1}")
    if node.channel is not None or len(channels) == 1:
        return [Input(node, channels[node.channel or 0], rate)]
    return [
        Input(replace(node, name=f"{node.name[:59]}:{index}", channel=index), channel, rate)
        for index, channel in enumerate(channels)
    ]


def open_inputs(scenario: Scenario) -> list[Input]:
    if not scenario.nodes:
        raise InputError("the scenario has no nodes; add a [[node]] with a name and a source")
    if sum(node.source == STDIN for node in scenario.nodes) > 1:
        raise InputError("standard input can feed only one node; name files for the others")
    return [each for node in scenario.nodes for each in open_node(scenario, node)]


def place(inputs: list[Input], slot_length: float) -> tuple[list[Placement], list[str]]:
    """Aligns by start time if all have one, and by the first sample if not. Also returns warnings."""
    starts, warnings = [each.recording.start_ns for each in inputs], []
    known = [start for start in starts if start is not None]
    if 0 < len(known) < len(starts):
        warnings.append("not every recording has a start time, so their first samples are taken as simultaneous")
    elif len(set(known)) > 1 and any(each.recording.origins["start_ns"] == "name" for each in inputs):
        warnings.append("start times from file names are good to a second at best; correct them with a time offset")
    begins = [(start - min(known)) / 1e9 for start in known] if len(known) == len(starts) else [0.0] * len(starts)
    begins = [begin + each.node.time_offset for begin, each in zip(begins, inputs, strict=True)]
    _check_overlap(inputs, begins)

    tuned = [each.recording.frequency + each.node.band_offset for each in inputs if each.recording.frequency]
    if tuned and max(tuned) - min(tuned) > 0.01 * min(each.node.bandwidth or each.rate for each in inputs):
        warnings.append(
            f"the nodes listen at different frequencies, from {min(tuned) / 1e6:.9g} to {max(tuned) / 1e6:.9g} MHz"
        )
    return [
        _place(each, slot_length, begin - min(begins)) for each, begin in zip(inputs, begins, strict=True)
    ], warnings


def _check_overlap(inputs: list[Input], begins: list[float]) -> None:
    reached, last = None, ""
    for begin, each in sorted(zip(begins, inputs, strict=True), key=lambda pair: pair[0]):
        if reached is not None and begin >= reached:
            raise InputError(
                f'the recordings do not overlap: "{each.node.name}" starts {begin - reached:.6g} s after "{last}" '
                "ends. If their clocks differ, give --time-offset (in a scenario, time_offset); "
                "if not, replay them one by one"
            )
        if reached is None or begin + len(each.recording) / each.rate > reached:
            reached, last = begin + len(each.recording) / each.rate, each.node.name


def _place(each: Input, slot_length: float, begin: float) -> Placement:
    grid = SlotGrid.of(slot_length, each.rate, -begin * each.rate)
    try:
        samples = samples_within(each.node.samples, grid)
    except InputError as error:
        raise InputError(f'node "{each.node.name}": {error}') from None
    first, end = grid.first_from(0), grid.first_from(len(each.recording) + 1) - 1
    if end <= first:
        raise InputError(
            f"{each.node.source} holds {len(each.recording)} samples, less than one slot of {grid.max_samples}; "
            "use a shorter slot or fewer --samples"
        )
    return Placement(grid, first, end, samples)

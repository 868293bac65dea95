"""Opens a scenario's recordings and lays them on one time line."""

from dataclasses import dataclass, replace
from datetime import datetime, timezone
from functools import cached_property
from pathlib import Path
from typing import Any

from cssense.channels import Channels
from cssense.dsp.band import Band
from cssense.dsp.channelizer import Channelizer
from cssense.dsp.meter import Meter
from cssense.dsp.slots import SlotGrid
from cssense.errors import InputError
from cssense.noise.cells import Stream
from cssense.recordings.names import read_name
from cssense.recordings.reader import STDIN, open_recording, take_given
from cssense.recordings.recording import Recording
from cssense.scenario import Node, Scenario
from cssense.sensor.frontend import samples_within

# Seconds by which a local time may be ahead of UTC: the whole hours, then the zones between them.
_ZONES = [3600 * hours for hours in (*range(-12, 0), *range(1, 15), -9.5, -3.5, -2.5, 3.5, 4.5, 5.5, 6.5, 9.5, 10.5)]
_ZONES += [3600 * hours for hours in (5.75, 8.75, 12.75, 13.75)]
_SAME_ZONE = 1800  # seconds; half the smallest offset, so starts that are closer than this suggest none


@dataclass(frozen=True, eq=False)
class Input:
    """A node and its recording, whose rate is known."""

    node: Node
    recording: Recording
    rate: float
    channels: Channels | None = None

    @cached_property
    def meter(self) -> Meter:
        meter = self.recording.meter(Band.of(self.node.band_offset, self.node.bandwidth, self.rate))
        try:
            return replace(meter, channelizer=Channelizer.of(self.channels, self.recording.frequency, self.rate))
        except InputError as error:
            raise InputError(f"{self.node.source}: {error}") from None

    @property
    def stream(self) -> Stream:
        recording = self.recording
        steps = [(place, gain - (recording.gain_db or 0)) for place, gain in recording.gain_steps]
        return Stream(recording.rows, recording.extent, self.rate, steps)

    @property
    def duration(self) -> float:
        return len(self.recording) / self.rate

    @property
    def may_be_local(self) -> bool:
        """Whether its start time came without a zone."""
        if self.recording.origins.get("start_ns") == "name":
            return not read_name(Path(self.node.source or "").name).utc
        return self.recording.local_start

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
            "start_may_be_local": bool(started) and self.may_be_local,
            "duration": self.duration,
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


def _array_input(node: Node, recording: Recording) -> Input:
    if node.rate is None:
        raise InputError(f"{node.name} has no sample rate; give it, as in rate=2.4e6")
    if node.format and node.format != recording.encoding.name:
        recording.warnings.append("format is for raw files, and is not used for an array")
    take_given(recording, node.rate, node.frequency)
    return Input(node, recording, node.rate)


def open_inputs(scenario: Scenario, arrays: dict[str, Recording]) -> list[Input]:
    if not scenario.nodes:
        raise InputError("the scenario has no nodes; add a [[node]] with a name and a source")
    if sum(node.source == STDIN for node in scenario.nodes) > 1:
        raise InputError("standard input can feed only one node; name files for the others")
    opened = ([_array_input(n, arrays[n.name])] if n.name in arrays else open_node(scenario, n) for n in scenario.nodes)
    found = [replace(each, channels=scenario.channels) for inputs in opened for each in inputs]
    if scenario.channels and len({not each.recording.frequency for each in found}) > 1:
        unknown = next(each.node.source for each in found if not each.recording.frequency)
        raise InputError(f"{unknown} has no frequency, which its channels need beside the others'; give --frequency")
    return found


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
    timed = len(known) == len(starts)
    _check_overlap(inputs, begins, timed)
    warnings += _zone_warnings(inputs, begins) if timed else []

    tuned = [each.recording.frequency + each.node.band_offset for each in inputs if each.recording.frequency]
    if (
        tuned
        and not inputs[0].channels
        and max(tuned) - min(tuned) > 0.01 * min(each.node.bandwidth or each.rate for each in inputs)
    ):
        warnings.append(
            f"the nodes listen at different frequencies, from {min(tuned) / 1e6:.9g} to {max(tuned) / 1e6:.9g} MHz"
        )
    return [
        _place(each, slot_length, begin - min(begins)) for each, begin in zip(inputs, begins, strict=True)
    ], warnings


def _check_overlap(inputs: list[Input], begins: list[float], timed: bool) -> None:
    (last_begin, last), *later = sorted(zip(begins, inputs, strict=True), key=lambda pair: pair[0])
    for begin, each in later:
        if (pause := begin - last_begin - last.duration) >= 0:
            cure = timed and (_zone_cure(each, last, begin - last_begin) or _zone_cure(last, each, last_begin - begin))
            cure = cure or "If their clocks differ, give --time-offset (in a scenario, time_offset)"
            raise InputError(
                f'the recordings do not overlap: "{each.node.name}" starts {pause:.6g} s after "{last.node.name}" '
                f"ends. {cure}; if not, replay them one by one"
            )
        if begin + each.duration > last_begin + last.duration:
            last_begin, last = begin, each


def _zone_warnings(inputs: list[Input], begins: list[float]) -> list[str]:
    """Long recordings overlap even when one of them is hours off."""
    pairs = list(zip(begins, inputs, strict=True))
    origin, reference = min(pairs, key=lambda pair: pair[1].may_be_local)
    cures = (
        _zone_cure(each, reference, begin - origin)
        for begin, each in pairs
        if abs(begin - origin) > _SAME_ZONE and not (each.node.time_offset or reference.node.time_offset)
    )
    return [f"the recordings start far apart. {cure}" for cure in cures if cure]


def _zone_cure(each: Input, other: Input, lead: float) -> str | None:
    """Names the time zone that would bring `each`, which starts `lead` seconds after `other`, onto it."""
    # Against another local time, only the difference of two zones shows.
    zones = _ZONES + [-zone for zone in _ZONES] * other.may_be_local
    zone = min(zones, key=lambda zone: abs(lead - zone))
    if not each.may_be_local or not -each.duration < lead - zone < other.duration:
        return None
    return (
        f'If "{each.node.name}" states local time, {abs(zone) / 3600:g} h {"ahead of" if zone > 0 else "behind"} '
        f'"{other.node.name}", give it a --time-offset of {each.node.time_offset - zone:.9g} '
        "(once per file, with 0 for those in UTC; in a scenario, time_offset)"
    )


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

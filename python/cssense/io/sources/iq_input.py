"""Opens a scenario's recordings of IQ."""

import hashlib
from dataclasses import dataclass, replace
from datetime import datetime, timezone
from functools import cached_property
from pathlib import Path
from typing import Any

from cssense.channels import Channels
from cssense.dsp.band import Band
from cssense.dsp.channelizer import Channelizer
from cssense.dsp.meter import Meter
from cssense.dsp.stream import Stream
from cssense.errors import InputError
from cssense.io.recordings.names import read_name
from cssense.io.recordings.reader import STDIN, open_recording, take_given
from cssense.io.recordings.recording import Recording
from cssense.scenario import Node, Scenario

NOISE_ARRAY = "\0noise"
"""After a node's name, which cannot hold it, the key of its noise among the arrays."""

_COMPARED_SAMPLES = 1 << 16


@dataclass(frozen=True, eq=False)
class Input:
    """A node and its recording, whose rate is known."""

    node: Node
    recording: Recording
    rate: float
    channels: Channels | None = None
    noise_array: Recording | None = None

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
        return Stream(recording.rows, recording.extent, self.rate, tuple(steps))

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


def open_node(scenario: Scenario, node: Node) -> list[Input]:
    """The node's input, or one for each channel of a recording that has several."""
    if node.source is None:
        raise InputError(f'node "{node.name}" has no source; give it one, or make recordings with cssense simulate')
    if node.is_radio:
        raise InputError(f'node "{node.name}" is a radio, which cannot be replayed; run it with cssense scan or node')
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


def refuse_copies(inputs: list[Input]) -> None:
    """Two that begin, go on and end alike are one recording, unless they pick different channels of it."""
    seen: dict[tuple[float, bytes], Input] = {}
    for each in inputs:
        samples = each.stream.excerpt(256, _COMPARED_SAMPLES)[1]
        twin = seen.setdefault((each.node.band_offset, hashlib.sha256(samples.data).digest()), each)
        if twin is not each and samples.any():
            raise InputError(
                f"{each.node.source} holds the same samples as {twin.node.source}, which would count their noise as "
                "two recordings'; give each once"
            )


def open_inputs(scenario: Scenario, arrays: dict[str, Recording]) -> list[Input]:
    if not scenario.nodes:
        raise InputError("the scenario has no nodes; add a [[node]] with a name and a source")
    if sum(node.source == STDIN for node in scenario.nodes) > 1:
        raise InputError("standard input can feed only one node; name files for the others")
    found = [
        replace(each, channels=scenario.channels, noise_array=arrays.get(node.name + NOISE_ARRAY))
        for node in scenario.nodes
        for each in ([_array_input(node, arrays[node.name])] if node.name in arrays else open_node(scenario, node))
    ]
    if scenario.channels and len({not each.recording.frequency for each in found}) > 1:
        unknown = next(each.node.source for each in found if not each.recording.frequency)
        raise InputError(f"{unknown} has no frequency, which its channels need beside the others'; give --frequency")
    return found

"""Gets the floor of a recording of IQ, starting from what its node's settings give: a number, a range or a file."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

from cssense.arrays import Array, to_db
from cssense.dsp.meter import Meter
from cssense.dsp.stream import Stream
from cssense.errors import InputError
from cssense.io.calibration_file import Calibration, is_calibration, read_calibration
from cssense.io.recordings.reader import open_recording
from cssense.io.sources.iq_input import Input
from cssense.node.floor_search import find_noise, measured_noise, white_noise, with_shorter_slots
from cssense.noise.model import Noise
from cssense.scenario import DEFAULT_FALSE_ALARM, Scenario

_BOUND = r"\s*(\d+(?:\.\d*)?(?:[eE]\+?\d{1,2})?)?s?\s*"
_RANGE = re.compile(f"{_BOUND}:{_BOUND}", re.ASCII)


def noise_of(scenario: Scenario, each: Input, samples: int) -> Noise:
    """Measured at `samples`. Its notes hold the warnings about it."""
    node, stream = each.node, each.stream
    try:
        if not stream.excerpt(256, 1 << 18)[1].size:
            raise InputError("its samples are not finite numbers (NaN or infinite); check that the format is right")
        named = (
            noise_ranges(node.noise, len(each.recording), each.rate) if node.noise and is_range(node.noise) else None
        )
        if each.meter.channelizer and node.noise and is_calibration(path := scenario.path(node.noise)):
            calibration, given = read_calibration(path), None
            meter = calibration.bounding(each.meter, each.rate)
            notes = calibration.mismatches(each.rate, each.recording.frequency, each.recording.gain_db)
        else:
            meter, given = each.meter, _given(scenario, each, samples, named)
            notes = list(given.notes if given else ())
        noise = find_noise(stream, samples, meter, scenario.floor_policy, given, named)
    except InputError as error:
        raise InputError(f"{node.source}: {error}") from None
    notes, wall = [*notes, *noise.notes], snr_wall_db(noise, scenario.sensing.false_alarm)
    if node.snr_db is not None and wall is not None and node.snr_db < wall:
        notes.append(
            f"its noise is uncertain by {to_db(1 + noise.uncertainty):.2f} dB, so the SNR wall is at {wall:.1f} dB: "
            f"no number of samples reliably finds {node.snr_db:g} dB. Calibrate on more or steadier noise"
        )
    return replace(noise, notes=tuple(notes))


def snr_wall_db(noise: Noise, false_alarm: float | None) -> float | None:
    """The SNR that is missed half the time, at this false-alarm rate, however many samples are taken."""
    depth = -special.ndtri(min(false_alarm or DEFAULT_FALSE_ALARM, 0.25))
    return float(to_db(depth * noise.uncertainty)) if noise.uncertainty else None


def _given(scenario: Scenario, each: Input, samples: int, named: Array | None) -> Noise | None:
    node, recording = each.node, each.recording
    if node.noise is None:
        return white_noise(node.noise_power, each.meter) if node.noise_power else None
    path, warnings = scenario.path(node.noise), list[str]()
    if named is not None:
        quiet, meter = each.stream.within(named), each.meter
    elif idle := each.noise_array:
        quiet = Input(node, idle, each.rate).stream
        meter = replace(idle.meter(each.meter.band), channelizer=each.meter.channelizer)
    elif not path.exists():
        raise InputError(f'its noise, "{node.noise}", is neither a file nor a range; write a range as START:STOP')
    elif is_calibration(path):
        calibration = read_calibration(path)
        mismatches = calibration.mismatches(each.rate, recording.frequency, recording.gain_db)
        return replace(calibration.noise(each.meter, each.rate), notes=tuple(mismatches))
    else:
        channels = open_recording(path, format=node.format)
        idle = channels[min(recording.channel, len(channels) - 1)]
        quiet = Input(node, idle, each.rate).stream
        meter = replace(idle.meter(each.meter.band), channelizer=each.meter.channelizer)
        settings = Calibration(
            node.rate or idle.rate or each.rate, 1.0, frequency=idle.frequency, radio_gain_db=idle.gain_db
        )
        warnings = [f"{path.name}: {warning}" for warning in idle.warnings]
        warnings += settings.mismatches(each.rate, recording.frequency, recording.gain_db)
    noise = for_plans(measured_noise(quiet, samples, meter), scenario, quiet, samples)
    return replace(noise if named is not None else read_by(noise, each.meter), notes=tuple(warnings))


def for_plans(noise: Noise, scenario: Scenario, quiet: Stream, samples: int) -> Noise:
    """Where a plan may order fewer samples, their scatter is measured in the `quiet` stream too."""
    return with_shorter_slots(noise, quiet, samples) if scenario.allocation and not noise.meter.channelizer else noise


def read_by(noise: Noise, meter: Meter) -> Noise:
    """For another recording, which is read as it is stored, and whose offset has a track of its own."""
    return replace(noise, meter=replace(noise.meter, encoding=meter.encoding, rail=meter.rail, dc_track=None))


def is_range(text: str) -> bool:
    return all(_RANGE.fullmatch(part) for part in text.split(","))


def from_option(text: Any) -> Any:
    """A node's `noise` for --noise, whose path starts at the working folder rather than at the scenario's."""
    if text is not None and not isinstance(text, str):
        raise InputError(f'noise is {text!r:.40}; give a range as text, such as "0:50000", a path, or complex samples')
    return text if text is None or is_range(text) else str(Path(text).absolute())


def noise_ranges(text: str, length: int, rate: float, unit: str = "samples") -> Array:
    """START:STOP ranges, joined by commas, in samples or with an "s" in seconds."""
    spans = []
    for match in filter(None, map(_RANGE.fullmatch, text.split(","))):
        scale = rate if "s" in match[0] else 1.0
        start, stop = float(match[1] or 0) * scale, float(match[2]) * scale if match[2] else length
        if not start + 1 <= stop <= length + 0.5:
            raise InputError(
                f"the noise range {match[0].strip()} must rise, and end within its {length} {unit}; "
                "for seconds, add an s"
            )
        spans.append((round(start), min(round(stop), length)))
    ordered = np.array(sorted(spans))
    if (ordered[1:, 0] < ordered[:-1, 1]).any():
        raise InputError(f"the noise ranges {text} overlap; join them")
    return ordered

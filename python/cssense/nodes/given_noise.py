"""Gets a node's noise from where its settings say: a number, a range, a file, or the data itself."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

from cssense.arrays import Array, to_db
from cssense.errors import InputError
from cssense.files.calibration_file import Calibration, is_calibration, read_calibration
from cssense.nodes.iq_input import Input
from cssense.noise.blind import estimate_noise, follow_noise, held_against
from cssense.noise.calibration import excerpt, measure_noise, white_noise
from cssense.noise.channelized import NO_CALIBRATED_CHANNELS, channel_noise, white_channels
from cssense.noise.model import Noise
from cssense.recordings.reader import open_recording
from cssense.scenario import DEFAULT_FALSE_ALARM, Scenario

_BOUND = r"\s*(\d+(?:\.\d*)?(?:[eE]\+?\d{1,2})?)?s?\s*"
_RANGE = re.compile(f"{_BOUND}:{_BOUND}", re.ASCII)


def find_noise(scenario: Scenario, each: Input, samples: int, *, ladder: bool) -> tuple[Noise, list[str]]:
    """The noise of `each`, measured at `samples`, and warnings about it other than its doubts."""
    try:
        noise, warnings = _find(scenario, each, samples, ladder)
    except InputError as error:
        raise InputError(f"{each.node.source}: {error}") from None
    warnings += noise.notes
    wall = snr_wall_db(noise, scenario.sensing.false_alarm)
    if each.node.snr_db is not None and wall is not None and each.node.snr_db < wall:
        warnings.append(
            f"its noise is uncertain by {to_db(1 + noise.uncertainty):.2f} dB, so the SNR wall is at {wall:.1f} dB: "
            f"no number of samples reliably finds {each.node.snr_db:g} dB. Calibrate on more or steadier noise"
        )
    return noise, warnings


def snr_wall_db(noise: Noise, false_alarm: float | None) -> float | None:
    """The SNR that is missed half the time, at this false-alarm rate, however many samples are taken."""
    depth = -special.ndtri(min(false_alarm or DEFAULT_FALSE_ALARM, 0.25))
    return float(to_db(depth * noise.uncertainty)) if noise.uncertainty else None


def _find(scenario: Scenario, each: Input, samples: int, ladder: bool) -> tuple[Noise, list[str]]:
    node, stream, policy = each.node, each.stream, scenario.floor_policy
    if each.meter.channelizer:
        return _of_channels(scenario, each, samples), []
    if node.noise is None and node.noise_power is None:
        return estimate_noise(stream, samples, each.meter, policy, ladder), []
    if not excerpt(stream.fetch, stream.extent)[1].size:
        raise InputError("its samples are not finite numbers (NaN or infinite); check that the format is right")
    named, warnings = None, list[str]()
    if node.noise is None:
        noise = white_noise(node.noise_power or 1.0, each.meter)
    elif is_range(node.noise):
        named = noise_ranges(node.noise, len(each.recording), each.rate)
        noise = measure_noise(stream.fetch, named, samples, each.meter, ladder=ladder)
    else:
        noise, warnings = _calibrated(scenario, each, node.noise, samples)
    if node.noise is None or not policy.follow_floor:
        return held_against(stream, noise, samples, named), warnings
    return follow_noise(stream, noise, samples, policy, named), warnings


def _of_channels(scenario: Scenario, each: Input, samples: int) -> Noise:
    node, given = each.node, None
    if node.noise_power is not None:
        return white_channels(node.noise_power, each.meter)
    if node.noise is not None and is_range(node.noise):
        given = replace(each.stream, extent=noise_ranges(node.noise, len(each.recording), each.rate))
    elif node.noise is not None:
        if is_calibration(path := scenario.path(node.noise)):
            raise InputError(NO_CALIBRATED_CHANNELS)
        quiet = open_recording(path, format=node.format)
        given = Input(node, quiet[min(each.recording.channel, len(quiet) - 1)], each.rate).stream
    return channel_noise(each.stream, samples, each.meter, scenario.floor_policy, given)


def _calibrated(scenario: Scenario, each: Input, name: str, samples: int) -> tuple[Noise, list[str]]:
    node, recording, meter = each.node, each.recording, each.meter
    path = scenario.path(name)
    if not path.exists():
        raise InputError(f'its noise, "{name}", is neither a file nor a range; write a range as START:STOP')
    warnings = []
    if is_calibration(path):
        calibration = read_calibration(path)
    else:
        channels = open_recording(path, format=node.format)
        quiet = channels[min(recording.channel, len(channels) - 1)]
        warnings = [f"{path.name}: {warning}" for warning in quiet.warnings]
        noise = measure_noise(quiet.rows, quiet.extent, samples, quiet.meter(meter.band))
        calibration = Calibration.of(noise, each.rate, quiet.frequency, quiet.gain_db)
        calibration = replace(calibration, rate=node.rate or quiet.rate or each.rate)
    return calibration.noise(meter, each.rate), warnings + calibration.mismatches(
        each.rate, recording.frequency, recording.gain_db
    )


def is_range(text: str) -> bool:
    return all(_RANGE.fullmatch(part) for part in text.split(","))


def from_option(text: Any) -> Any:
    """A node's `noise` for --noise, whose path starts at the working folder rather than at the scenario's."""
    if text is not None and not isinstance(text, str):
        raise InputError(f'noise is {text!r:.40}; give a range as text, such as "0:50000", or a path')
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

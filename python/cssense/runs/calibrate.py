"""Calibrates a receiver from a recording of its noise."""

from dataclasses import replace

from cssense.arrays import to_db
from cssense.errors import InputError
from cssense.files.calibration_file import Calibration
from cssense.nodes.given_noise import is_range, noise_ranges
from cssense.nodes.iq_input import open_node
from cssense.noise.blind import estimate_noise
from cssense.noise.calibration import measure_noise
from cssense.noise.doubt import FloorPolicy
from cssense.noise.model import Noise
from cssense.scenario import Node, Scenario


def calibrate_recording(node: Node) -> tuple[Calibration, Noise, list[str]]:
    """Measures at the node's samples, within its `noise` ranges if it has any. Also returns warnings."""
    each, *others = open_node(Scenario(), node)
    if others:
        raise InputError(f"{node.source} has {len(others) + 1} channels; choose one with --channel")
    if node.noise and not is_range(node.noise):
        raise InputError(f'"{node.noise}" is not a range of samples; write it as START:STOP')
    recording, samples = each.recording, node.samples or 1
    spans = noise_ranges(node.noise, len(recording), each.rate) if node.noise else recording.extent
    meter = each.meter
    noise, warnings = measure_noise(recording.rows, spans, samples, meter), list(recording.warnings)
    floor = estimate_noise(replace(each.stream, extent=spans), samples, meter, FloorPolicy(), ladder=False).power
    if (excess := to_db(noise.power / floor)) > 0.5:
        warnings.append(
            f"the power is {excess:.1f} dB above that of its quiet stretches, so it seems to hold a signal; "
            "name the noise with --noise START:STOP"
        )
    gain_db = recording.gain_db if node.radio_gain_db is None else node.radio_gain_db
    return Calibration.of(noise, each.rate, recording.frequency, gain_db), noise, warnings

"""Calibrates a receiver from a recording of its noise."""

from cssense.arrays import to_db
from cssense.errors import InputError
from cssense.io.calibration_file import Calibration
from cssense.io.sources.given_noise import is_range, noise_ranges
from cssense.io.sources.iq_input import open_node
from cssense.node.floor_search import find_noise, measured_noise, with_shorter_slots
from cssense.node.normaliser import Normaliser
from cssense.noise.model import Noise
from cssense.noise.policy import FloorPolicy
from cssense.scenario import Node, Scenario


def calibrate_recording(node: Node) -> tuple[Calibration, Noise, list[str]]:
    """Measures at the node's samples, within its `noise` ranges if it has any. Also returns warnings."""
    each, *others = open_node(Scenario(), node)
    if others:
        raise InputError(f"{node.source} has {len(others) + 1} channels; choose one with --channel")
    if node.noise and not is_range(node.noise):
        raise InputError(f'"{node.noise}" is not a range of samples; write it as START:STOP')
    recording, samples, stream = each.recording, node.samples or 1, each.stream
    if node.noise:
        stream = stream.within(noise_ranges(node.noise, len(recording), each.rate))
    noise, warnings = (
        with_shorter_slots(measured_noise(stream, samples, each.meter), stream, samples),
        [*recording.warnings],
    )
    found = find_noise(stream, samples, each.meter, FloorPolicy())
    if (excess := to_db(noise.floor[0] / Normaliser(found).power)) > 0.5:
        warnings.append(
            f"the power is {excess:.1f} dB above that of its quiet stretches, so it seems to hold a signal; "
            "name the noise with --noise START:STOP"
        )
    gain_db = recording.gain_db if node.radio_gain_db is None else node.radio_gain_db
    return Calibration.of(noise, each.rate, recording.frequency, gain_db), noise, warnings

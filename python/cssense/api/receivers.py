"""What a scenario's recordings and calibrations tell the optimizer, without running anything."""

import logging

from cssense.dsp.band import Band
from cssense.dsp.meter import Meter
from cssense.dsp.slots import SlotGrid
from cssense.errors import InputError
from cssense.fusion.control.network_model import Receiver
from cssense.io.calibration_file import is_calibration, read_calibration
from cssense.io.recordings.reader import STDIN, is_recording
from cssense.io.sources.given_noise import noise_of
from cssense.io.sources.iq_input import open_node
from cssense.node.floor_search import white_noise
from cssense.node.frontend import samples_within
from cssense.scenario import Node, Scenario
from cssense.theory.dof import WHITE, EffectiveDof

log = logging.getLogger(__name__)


def receivers_of(scenario: Scenario) -> list[Receiver]:
    """Each node with its real noise, where that is to be had, and with the cap of slot × rate."""
    if scenario.channels:
        raise InputError(
            "optimize and analyze plan for one band; leave out [channels], and give each node its bandwidth"
        )
    receivers = []
    for node in scenario.nodes:
        if node.source in (None, STDIN) or node.is_radio:
            receivers.append(_described(scenario, node))
        elif not is_recording(scenario.path(node.source or "")):
            log.warning('warning: %s is missing, so "%s" is planned from its settings alone', node.source, node.name)
            receivers.append(_described(scenario, node))
        else:
            for each in open_node(scenario, node):
                most = _slot_samples(scenario, each.node, each.rate)
                noise = noise_of(scenario, each, each.node.samples or most or 1000)
                for warning in *noise.notes, *(diagnostic.sentence for diagnostic in noise.diagnostics):
                    log.warning("warning: %s: %s", each.node.name, warning)
                receivers.append(Receiver(each.node, most, noise.dof))
    return receivers


def _described(scenario: Scenario, node: Node) -> Receiver:
    rate, spread = node.rate, WHITE
    if node.noise and is_calibration(scenario.path(node.noise)):
        calibration = read_calibration(scenario.path(node.noise))
        rate, spread = rate or calibration.rate, calibration.spread
    elif rate:
        spread = _white_spread(node, rate)
    return Receiver(node, _slot_samples(scenario, node, rate), spread)


def _white_spread(node: Node, rate: float) -> EffectiveDof:
    return white_noise(1.0, Meter(band=Band.of(node.band_offset, node.bandwidth, rate))).dof


def _slot_samples(scenario: Scenario, node: Node, rate: float | None) -> int | None:
    if scenario.slot is None or rate is None:
        return None
    grid = SlotGrid.of(scenario.slot, rate)
    samples_within(node.samples, grid)
    return grid.max_samples

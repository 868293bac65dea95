"""The runs that need a radio: a node, and a capture for calibrating."""

import logging
import threading
from pathlib import Path

from cssense.errors import InputError
from cssense.radios.description import Radio
from cssense.runs.installation import gnuradio_problem
from cssense.scenario import Node, Scenario

log = logging.getLogger(__name__)


def _radio(node: Node) -> Radio:
    radio = Radio.of(node)
    if problem := gnuradio_problem():
        raise InputError(f"{problem}, and radios need it; run cssense doctor for the cure")
    return radio


def run_radio_node(scenario: Scenario, node: Node, endpoint: str, keys: Path | None, stop: threading.Event) -> None:
    radio = _radio(node)
    from cssense.blocks import flowgraphs

    flowgraph = flowgraphs.radio_node(scenario, node, endpoint, keys)
    log.info("%s: %.9g MHz, %.9g MS/s, gain %g dB", radio, radio.frequency / 1e6, radio.rate / 1e6, radio.gain_db)
    flowgraphs.run([flowgraph], stop)


def capture(node: Node, seconds: float, path: Path, stop: threading.Event) -> Radio:
    """Records the radio into `path` as cf32."""
    radio = _radio(node)
    from cssense.blocks import flowgraphs

    flowgraphs.run([flowgraphs.capture(node, round(seconds * radio.rate), path)], stop)
    return radio

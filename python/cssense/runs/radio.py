"""The runs that need a radio: a node, and a capture for calibrating."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path

from cssense.errors import EarlyEndError, InputError, RunError
from cssense.files.calibration_file import read_calibration
from cssense.installation import gnuradio_problem
from cssense.radios.description import NO_SAMPLES_CURE, Radio
from cssense.radios.gains import asked_gain
from cssense.radios.rtl_tcp import RtlTcp
from cssense.scenario import Node, Scenario

log = logging.getLogger(__name__)

_CAPTURE_CHUNK = 1 << 20  # samples
_CAPTURE_PATIENCE = 15.0  # seconds without samples. A node waits for ever, but a capture must end


def _radio(node: Node) -> Radio:
    radio = Radio.of(node)
    if problem := gnuradio_problem():
        raise InputError(f"{problem}, and using this radio here needs it; run cssense doctor for the cure")
    return radio


def gain_listener(scenario: Scenario, node: Node) -> Callable[[float], None]:
    """Tells the user what the radio is set to, and where its calibration differs."""
    radio, measured = Radio.of(node), read_calibration(scenario.path(node.noise)) if node.noise else None

    def tuned(gain_db: float) -> None:
        log.info("%s: %.9g MHz, %.9g MS/s, gain %g dB", radio, radio.frequency / 1e6, radio.rate / 1e6, gain_db)
        if measured:
            # A dongle's calibration may hold the gain that was asked for, which gave the same step as now.
            same = radio.is_rtl and measured.radio_gain_db == asked_gain(radio)
            for warning in measured.mismatches(radio.rate, radio.frequency, None if same else gain_db):
                log.warning("warning: %s", warning)

    return tuned


def run_in_flowgraph(scenario: Scenario, node: Node, endpoint: str, keys: Path | None, stop: threading.Event) -> None:
    """For the radios whose drivers are GNU Radio blocks. The sensor block takes the loop's steps there."""
    radio = _radio(node)
    from cssense.blocks.parts import flowgraphs

    with suppress(EarlyEndError):  # a radio's stream must not end at all
        flowgraphs.run([flowgraphs.radio_node(scenario, node, endpoint, keys, gain_listener(scenario, node))], stop)
    if not stop.is_set():
        raise _ended(radio)


def capture(node: Node, seconds: float, path: Path, stop: threading.Event) -> float | None:
    """Records the radio into `path` as cf32. Returns the gain that was in force."""
    radio = Radio.of(node)
    samples = round(seconds * radio.rate)
    if radio.driver == "rtl_tcp":
        return _capture_rtl_tcp(radio, samples, path, stop)
    _radio(node)
    from cssense.blocks.parts import flowgraphs

    flowgraph, source = flowgraphs.capture(node, samples, path)
    flowgraphs.run([flowgraph], stop)
    if path.stat().st_size < 8 * samples and not stop.is_set():
        raise _ended(radio)
    return source.gain_db


def _capture_rtl_tcp(radio: Radio, samples: int, path: Path, stop: threading.Event) -> float | None:
    heard = time.monotonic()
    with closing(RtlTcp(radio)) as stream, path.open("wb") as file:
        while samples and not stop.is_set():
            chunk = stream.read(min(samples, _CAPTURE_CHUNK))
            file.write(chunk.data)
            samples -= len(chunk)
            if len(chunk):
                heard = time.monotonic()
            elif stream.trouble and time.monotonic() - heard > _CAPTURE_PATIENCE:
                raise RunError(f"cannot use {radio}: {stream.trouble}")
    return stream.gain_db


def _ended(radio: Radio) -> RunError:
    return RunError(f"the stream of {radio} has ended; {NO_SAMPLES_CURE}")

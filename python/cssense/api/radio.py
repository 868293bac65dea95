"""Opens a radio as a node's source, or records it for a calibration."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

from cssense.api.installation import gnuradio_problem
from cssense.channels import Channels
from cssense.errors import InputError, RunError
from cssense.io.calibration_file import read_calibration
from cssense.io.radios.description import OWN_PROGRAMS, Radio
from cssense.io.radios.gains import asked_gain, warn_if_far
from cssense.io.radios.rtl_sdr import RtlSdr
from cssense.io.radios.rtl_tcp import RtlTcp
from cssense.io.radios.stream import ByteStream
from cssense.io.radios.sweeper import RTL_BIN_HZ, Sweeper
from cssense.io.sources.live_iq import LiveIq, SampleListener
from cssense.io.sources.live_survey import LiveSurvey
from cssense.io.sources.source import Source
from cssense.io.sources.sweep_feeds import swept
from cssense.scenario import Node, Scenario

log = logging.getLogger(__name__)

_CAPTURE_PATIENCE = 15.0  # seconds without samples. A node waits for ever, but a capture must end


@contextmanager
def open_radio_source(
    scenario: Scenario, node: Node, stop: threading.Event, on_samples: SampleListener | None = None
) -> Iterator[Source]:
    if node.gain is not None and node.radio_gain_db is None and scenario.link.kind == "digital":
        log.warning("warning: gain scales the reports, to no effect on a digital link; the tuner's is radio_gain_db")
    radio, on_gain = Radio.of(node, scenario.channels), gain_listener(scenario, node)
    if radio.span:
        with closing(_sweeper(scenario, radio, on_gain)) as sweeper:
            yield LiveSurvey(scenario, node, swept(sweeper, str(radio)))
        return
    if not node.frequency and (table := scenario.channels) and not (table.width or table.named):
        scenario = replace(scenario, channels=replace(table, width=RTL_BIN_HZ))  # as a sweep of that span has
    with closing(_stream(radio, stop, on_gain)) as stream:
        yield LiveIq(scenario, replace(node, rate=radio.rate, frequency=radio.frequency), stream, on_samples)


def try_radio(scenario: Scenario, node: Node, stop: threading.Event) -> float:
    """Raises what would keep a radio's own program from starting. Gives the shortest slot that holds its sweep."""
    radio = Radio.of(node, scenario.channels)
    if radio.needs_flowgraph:
        _check_gnuradio()
    elif radio.span:
        with closing(_sweeper(scenario, radio, _untold)) as sweeper:
            return sweeper.measured_slot(stop)
    else:
        _stream(radio, stop, _untold).close()
    return 0.0


def _untold(gain_db: float) -> None:
    """For a radio whose gain is of no interest yet."""


def _sweeper(scenario: Scenario, radio: Radio, tuned: Callable[[float], None]) -> Sweeper:
    table = scenario.channels or Channels()
    widths = [width for width in (table.width, *(each[2] for each in table.named)) if width]
    return Sweeper(radio, min(widths, default=None), scenario.needs_slot(), tuned)


def _check_gnuradio() -> None:
    if problem := gnuradio_problem():
        raise InputError(f"{problem}, and using this radio here needs it; run cssense doctor for the cure")


def gain_listener(scenario: Scenario, node: Node) -> Callable[[float], None]:
    """Tells the user what the radio is set to, and where its calibration differs."""
    radio = Radio.of(node, scenario.channels)
    measured = read_calibration(scenario.path(node.noise)) if node.noise else None
    tuning = f"{radio.frequency / 1e6:.9g} MHz, {radio.rate / 1e6:.9g} MS/s"
    if radio.span:
        tuning = "sweeping {:.9g} to {:.9g} MHz".format(*(each / 1e6 for each in radio.span))

    def tuned(gain_db: float) -> None:
        log.info("%s: %s, gain %g dB", radio, tuning, gain_db)
        if radio.driver in OWN_PROGRAMS:
            warn_if_far(radio, gain_db)
        if measured:
            # A dongle's calibration may hold the gain that was asked for, which gave the same step as now.
            same = radio.is_rtl and measured.radio_gain_db == asked_gain(radio)
            for warning in measured.mismatches(radio.rate, radio.frequency, None if same else gain_db):
                log.warning("warning: %s", warning)

    return tuned


def _stream(radio: Radio, stop: threading.Event, on_gain: Callable[[float], None]) -> ByteStream:
    if not radio.needs_flowgraph:
        return RtlSdr(radio, stop, on_gain) if radio.driver == "rtl" else RtlTcp(radio, on_gain)
    _check_gnuradio()
    from cssense.blocks.parts.driver_stream import DriverStream

    return DriverStream(radio, on_gain)


def capture(node: Node, seconds: float, path: Path, stop: threading.Event) -> float | None:
    """Records the radio into `path` as cf32. Returns the gain that was in force."""
    radio = Radio.of(node)
    if radio.span:
        raise InputError(f"{radio} only sweeps, which needs no calibration; for IQ, use soapy://driver=hackrf")
    samples, heard = round(seconds * radio.rate), time.monotonic()
    with closing(_stream(radio, stop, _untold)) as stream, path.open("wb") as file:
        while samples and not stop.is_set():
            chunk = stream.encoding.decode(stream.read_bytes()[0])[:samples]
            file.write(chunk.data)
            samples -= len(chunk)
            if len(chunk):
                heard = time.monotonic()
            elif stream.trouble and time.monotonic() - heard > _CAPTURE_PATIENCE:
                raise RunError(f"cannot use {radio}: {stream.trouble}")
    return stream.gain_db

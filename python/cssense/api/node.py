"""Runs one node against a fusion center elsewhere: chooses its source, and hands that to the loop."""

import logging
import threading
from pathlib import Path

from cssense.api.preparation import prepare_node
from cssense.api.radio import run_radio
from cssense.dsp.encoding import FORMATS, SPELLINGS
from cssense.errors import InputError, RunError
from cssense.io.radios.pipe import Pipe
from cssense.io.recordings.reader import STDIN, has_header
from cssense.io.sources.live_iq import LiveIq
from cssense.io.sources.live_survey import LiveSurvey
from cssense.io.sources.loop import run_source
from cssense.io.sources.paced import Paced
from cssense.io.sources.piped_iq import PipedIq
from cssense.io.sources.source import Source
from cssense.io.sources.sweep_feeds import piped_sweeps
from cssense.io.surveys import looks_like_powers
from cssense.io.surveys.hackrf import BINARY_OUTPUT, is_binary_output
from cssense.scenario import Node, Scenario

log = logging.getLogger(__name__)

_HEAD_BYTES = 1 << 16  # of standard input, which tell its kind


def run_node(
    scenario: Scenario, node: Node, endpoint: str, keys: Path | None, stop: threading.Event, realtime: bool, loop: bool
) -> None:
    if node.is_radio:
        run_radio(scenario, node, endpoint, keys, stop)
    elif live := _piped_source(scenario, node, stop):
        run_source(live, endpoint, keys, stop)
        if not stop.is_set():  # only a pipe ends by itself
            if live.hello() is None:
                raise RunError("the program that feeds standard input ended before the node could join")
            log.info("standard input has ended, as the program that feeds it has")
    elif not stop.is_set():
        run_source(_file_source(scenario, node, realtime, loop), endpoint, keys, stop)


def _piped_source(scenario: Scenario, node: Node, stop: threading.Event) -> Source | None:
    """None for a recording, also where that is poured into standard input."""
    if node.source != STDIN or not Pipe.is_there():
        return None
    pipe = Pipe(stop)
    if stop.is_set():
        return None
    head, encoding = bytes(pipe.head[:_HEAD_BYTES]), FORMATS.get(SPELLINGS.get((node.format or "").lower(), ""))
    if is_binary_output(head):
        raise InputError(f"standard input: {BINARY_OUTPUT}")
    if pipe.is_live() and looks_like_powers(head):
        return LiveSurvey(scenario, node, piped_sweeps(pipe))
    if has_header(head) or not pipe.is_live(encoding.size * node.rate if encoding and node.rate else None):
        pipe.give_back()
        return None
    if not (encoding and node.rate):
        raise InputError("live IQ on standard input needs its format and rate, as in --format cu8 --rate 2.4M")
    return LiveIq(scenario, node, PipedIq(pipe, encoding, node.rate))


def _file_source(scenario: Scenario, node: Node, realtime: bool, loop: bool) -> Source:
    preparation = prepare_node(scenario, node)
    for warning in preparation.warnings:
        log.warning("warning: %s", warning)
    if realtime:
        return Paced(preparation.sources[0], preparation.slots, loop)
    log.info("sending %s as a replay, once all nodes have joined; for a live run add --realtime", node.name)
    return preparation.sources[0]

"""Runs one node against a fusion center elsewhere: chooses its source, and carries reports and orders."""

import logging
import threading
from functools import partial
from pathlib import Path

from cssense.api.preparation import prepare_node
from cssense.api.radio import open_radio_source
from cssense.dsp.encoding import FORMATS, SPELLINGS
from cssense.errors import InputError, RunError
from cssense.io.radios.pipe import Pipe, PipedIq
from cssense.io.recordings.reader import STDIN, has_header
from cssense.io.sources.live_iq import LiveIq, SampleListener
from cssense.io.sources.live_survey import LiveSurvey
from cssense.io.sources.paced import Paced
from cssense.io.sources.source import Source
from cssense.io.sources.sweep_feeds import piped_sweeps
from cssense.io.surveys import looks_like_powers
from cssense.io.surveys.hackrf import BINARY_OUTPUT, is_binary_output
from cssense.messages import Order
from cssense.network.client import Client
from cssense.scenario import Node, Scenario

log = logging.getLogger(__name__)

_HEAD_BYTES = 1 << 16  # of standard input, which tell its kind


_PATIENCE_SECONDS = 0.02  # that a replay waits for an order, between two checks of the stop flag


def run_node(
    scenario: Scenario,
    node: Node,
    endpoint: str,
    keys: Path | None,
    stop: threading.Event,
    realtime: bool = False,
    loop: bool = False,
    on_samples: SampleListener | None = None,
) -> None:
    """`on_samples` gets a radio's samples too."""
    serve = partial(_serve, node.name, endpoint, keys, stop)
    if node.is_radio:
        with open_radio_source(scenario, node, stop, on_samples) as source:
            serve(source)
    elif live := _piped_source(scenario, node, stop):
        serve(live)
        if not stop.is_set():  # only a pipe ends by itself
            if live.hello() is None:
                raise RunError("the program that feeds standard input ended before the node could join")
            log.info("standard input has ended, as the program that feeds it has")
    elif not stop.is_set():
        serve(_file_source(scenario, node, realtime, loop))


def _serve(name: str, endpoint: str, keys: Path | None, stop: threading.Event, source: Source) -> None:
    """Runs until `stop` is set, or the source ends."""
    ordered, errors = threading.Event(), list[Exception]()

    def on_order(order: Order) -> None:
        source.sensor.obey(order)
        ordered.set()

    def clock() -> float | None:
        return client.clock.now() if client.clock.is_settled else None

    client, failure = Client(name, endpoint, on_order, errors.append, keys), None
    try:
        while not stop.is_set():
            if errors:
                raise errors[0]
            if not client.started and (hello := source.hello()):
                client.status, client.on_shared = source.sensor.status, source.sensor.share
                if hello.timing == "replay":
                    source.sensor.await_orders()
                client.start(hello)
            ordered.clear()
            batch = source.read(clock) if client.live or client.has_room else []
            if batch is None:
                break
            for each in batch:
                client.send(each)
            if client.started and not client.live and not batch:
                ordered.wait(_PATIENCE_SECONDS)
    except Exception as error:
        failure = error
        raise
    finally:
        client.close(failure)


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

"""Runs one node, from a radio or a recording, against a fusion center elsewhere."""

import logging
import math
import queue
import threading
from dataclasses import replace
from pathlib import Path

from cssense.dsp.encoding import FORMATS, SPELLINGS
from cssense.dsp.slots import NEVER, Schedule
from cssense.errors import InputError
from cssense.messages import MAX_BATCH, Order
from cssense.network.client import Client
from cssense.nodes.file_source import Replayed
from cssense.nodes.live_iq import StreamNode
from cssense.nodes.live_survey import SurveyNode
from cssense.recordings.pipe import Pipe
from cssense.recordings.powers import looks_like_powers
from cssense.recordings.powers.hackrf import BINARY_OUTPUT, is_binary_output
from cssense.recordings.reader import STDIN, has_header, is_recording
from cssense.runs.preparation import prepare
from cssense.runs.radio import run_radio_node
from cssense.scenario import Node, Scenario
from cssense.sensor.amplifier import reports_of

log = logging.getLogger(__name__)


def run_node(
    scenario: Scenario, node: Node, endpoint: str, keys: Path | None, stop: threading.Event, realtime: bool, loop: bool
) -> None:
    if node.is_radio:
        return run_radio_node(scenario, node, endpoint, keys, stop)
    if node.source == STDIN and Pipe.is_there():
        pipe, encoding = Pipe(stop), FORMATS.get(SPELLINGS.get((node.format or "").lower(), ""))
        head, real_time = bytes(pipe.head[: 1 << 16]), encoding.size * node.rate if encoding and node.rate else None
        if stop.is_set():
            return None
        if is_binary_output(head):
            raise InputError(f"standard input: {BINARY_OUTPUT}")
        if pipe.is_live() and looks_like_powers(head):
            return SurveyNode(scenario, node, endpoint, keys, stop).run(pipe)
        if pipe.is_live(real_time) and not has_header(head):
            if not (encoding and node.rate):
                raise InputError("live IQ on standard input needs its format and rate, as in --format cu8 --rate 2.4M")
            return StreamNode(scenario, node, endpoint, keys, stop).from_pipe(pipe, encoding, node.rate)
        pipe.give_back()
    return FileNode(scenario, node, endpoint, keys).run(stop, realtime=realtime, loop=loop)


class FileNode:
    """A recording as a node. It reads only the samples that it is told to use, and needs no GNU Radio."""

    def __init__(self, scenario: Scenario, node: Node, endpoint: str, keys: Path | None) -> None:
        # The other recordings, where they are on this host, say where this one lies in time.
        at_hand = [each for each in scenario.nodes if each.name != node.name and _is_at_hand(scenario, each)]
        preparation = prepare(replace(scenario, nodes=(node, *at_hand)), only=node.name)
        if not preparation.nodes:
            raise InputError(f"{node.source} has several channels; give the node a channel")
        for warning in preparation.warnings:
            log.warning("warning: %s", warning)
        self._node: Replayed = preparation.nodes[0]
        self._cycle, self._slot_length = preparation.slots, preparation.scenario.needs_slot()
        self._samples, self._gain = Schedule(self._node.own_samples), Schedule(self._node.gain)
        self._allowed = 0
        # SimpleQueue.get can wait for ever when it is woken just as its timeout ends.
        self._events: queue.Queue[Order | Exception] = queue.Queue()
        self._client = Client(node.name, endpoint, self._events.put, self._events.put, keys)
        self._client.status = self._node.status

    def run(self, stop: threading.Event, *, realtime: bool, loop: bool) -> None:
        hello, error = self._node.hello(), None
        if not realtime:
            log.info(
                "sending %s as a replay, once all nodes have joined; for a live run add --realtime", self._node.name
            )
        self._client.start(replace(hello, timing="live", first_slot=0, end_slot=None) if realtime else hello)
        try:
            if realtime:
                self._pace(stop, loop)
            else:
                self._replay(stop)
        except Exception as failure:
            error = failure
            raise
        finally:
            self._client.close(error)

    def _obey(self, timeout: float) -> None:
        try:
            while True:
                event, timeout = self._events.get(timeout=timeout), 0
                if isinstance(event, Exception):
                    raise event
                self._samples.set(event.samples, event.slot)
                self._gain.set(event.gain, event.slot)
                self._allowed = event.allowed
        except queue.Empty:
            return

    def _report(self, slot: int, until: int, recorded: int) -> int:
        """Sends slots from `slot` on, which is slot `recorded` of the file. Returns the next."""
        samples, change = self._samples.at(slot)
        count = min(until - slot, change - slot, MAX_BATCH, (1 << 25) // (samples + 1) + 1)
        self._node.samples.set(samples)
        _, samples, values = self._node.measure(recorded, recorded + count)
        for reports in reports_of(slot, samples, values, self._gain, self._node.banded):
            self._client.send(reports)
        return slot + len(values)

    def _replay(self, stop: threading.Event) -> None:
        slot, end = self._node.first_slot, self._node.end_slot
        while slot < end and not stop.is_set():
            free = slot < self._allowed and self._client.has_room
            if free:
                slot = self._report(slot, min(end, self._allowed), slot)
            self._obey(0 if free else 0.02)

    def _pace(self, stop: threading.Event, loop: bool) -> None:
        """The recording repeats along the clock, so nodes that start at different times still hear the same."""
        while not stop.is_set() and not self._client.clock.is_settled:
            self._obey(0.01)
        node, slot = self._node, self._slot_now() + 1
        end = NEVER if loop else slot + self._cycle
        while slot < end and not stop.is_set():
            self._obey(min(max((slot + 1) * self._slot_length - (self._client.clock.now() or 0), 0.002), 0.05))
            due = min(self._slot_now(), end)
            slot = max(slot, due - math.ceil(2 / self._slot_length))  # as a radio's buffer would overflow
            while slot < due:
                recorded = slot % self._cycle
                if node.first_slot <= recorded < node.end_slot:
                    slot = self._report(slot, min(due, slot + node.end_slot - recorded), recorded)
                else:
                    slot += (node.first_slot - recorded) % self._cycle

    def _slot_now(self) -> int:
        return math.floor((self._client.clock.now() or 0) / self._slot_length)


def _is_at_hand(scenario: Scenario, node: Node) -> bool:
    return node.source is not None and not node.is_radio and is_recording(scenario.path(node.source))

"""The flowgraphs that the command line runs."""

import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from cssense.arrays import Array
from cssense.blocks.fusion_center import fusion_center
from cssense.blocks.parts.feeds import ReplayFeed
from cssense.blocks.parts.metering import metering
from cssense.blocks.parts.tuner import Tuner
from cssense.blocks.radio_source import radio_source
from cssense.blocks.recording_source import playback
from cssense.blocks.sensor import node as node_block
from cssense.blocks.sensor import sensor
from cssense.dsp.encoding import FORMATS
from cssense.fusion.control.network_model import Receiver
from cssense.fusion.decisions import Decisions
from cssense.io.radios.description import Radio
from cssense.io.recordings.recording import Recording
from cssense.node.frontend import Frontend, samples_at_real_rate
from cssense.node.tunings import Tunings
from cssense.outputs.cutouts.sample_stores import Ring
from cssense.scenario import Node, Scenario
from gnuradio import blocks, gr

_RING_SAMPLES = 16384  # at a time, at least


class Flowgraph:
    """Chains of blocks, which it keeps alive: GNU Radio crashes if one is collected."""

    def __init__(self, *chains: tuple[Any, ...]) -> None:
        self.chains, self.top = chains, gr.top_block("cssense")
        for chain in chains:
            self.top.connect(*chain)
        self.faults = [block.fault for chain in chains for block in chain if hasattr(block, "fault")]
        for fault in self.faults:
            fault.quiet = True


def replay_node(
    name: str, endpoint: str, recording: Recording, stop: int, frontend: Frontend, gain: float, output: bool
) -> tuple[playback, node_block]:
    """Plays `recording` up to sample `stop` into a sensor that measures with `frontend`."""
    source = playback(recording, stop, packed=True)
    feed, tuner = ReplayFeed(frontend.integrator.grid, frontend.rate), Tuner(Tunings.fixed(frontend), settling=0)
    node = node_block(metering(feed, tuner, frontend.meter.reported, source.dtype), name, endpoint, gain, None, output)
    source.fault = node.fault
    return source, node


def _radio(node: Node) -> radio_source:
    radio = Radio.of(node)
    choices = radio.antenna, radio.clock_source, radio.time_source, radio.bias_tee
    return radio_source(str(radio), radio.frequency, radio.rate, radio.gain_db, radio.ppm, *choices)


def radio_node(
    scenario: Scenario, node: Node, endpoint: str, keys: Path | None, tuned: Callable[[float], None], ring: Ring | None
) -> Flowgraph:
    radio, calibration = Radio.of(node), scenario.path(node.noise) if node.noise else None
    source = _radio(node)
    source.gain_in_force.listen(tuned)
    block = sensor(
        node.name,
        endpoint,
        source.sample_rate,
        scenario.needs_slot(),
        samples_at_real_rate(node, scenario.needs_slot()),
        Receiver(node).gain,
        node.noise_power,
        node.band_offset,
        node.bandwidth,
        calibration,
        "live",
        keys,
        **vars(scenario.floor_policy),
        channels=scenario.channels,
        frequency=radio.frequency,
        full_scale_dbm=node.full_scale_dbm,
    )
    return Flowgraph((source, block), *([(source, _ring_sink(ring, source.sample_rate))] if ring else []))


class _ring_sink(gr.sync_block):
    def __init__(self, ring: Ring, rate: float) -> None:
        gr.sync_block.__init__(self, "ring_sink", [np.complex64], None)
        self._ring, self._rate = ring, rate
        self.set_output_multiple(_RING_SAMPLES)

    def work(self, inputs: list[Array], outputs: list[Array]) -> int:
        self._ring.add(inputs[0].view(np.uint8), FORMATS["cf32"], self._rate, time.monotonic())
        return len(inputs[0])


def capture(node: Node, samples: int, path: Path) -> tuple[Flowgraph, radio_source]:
    source = _radio(node)
    return Flowgraph((source, blocks.head(8, samples), blocks.file_sink(8, str(path)))), source


def fusion(block: fusion_center, on_decisions: Callable[[Decisions], None]) -> Flowgraph:
    block.listeners.append(on_decisions)
    return Flowgraph((block, blocks.null_sink(gr.sizeof_float)))


def run(flowgraphs: list[Flowgraph], stop: threading.Event) -> None:
    """Runs them until all have ended, one fails or `stop` is set. Raises the first failure."""
    faults = [fault for flowgraph in flowgraphs for fault in flowgraph.faults]
    # top_block.wait() in Python would catch the interrupt and start yet another thread.
    waiters = [threading.Thread(target=gr.top_block_wait_unlocked, args=[each.top._impl]) for each in flowgraphs]
    # GNU Radio maps a buffer where it has just found room, and fails if another thread maps anything meanwhile.
    # So the recordings wait until all flowgraphs have their buffers.
    cue, started = threading.Event(), []
    for flowgraph in flowgraphs:
        for source in (chain[0] for chain in flowgraph.chains if isinstance(chain[0], playback)):
            source.cue = cue
    try:
        try:
            for flowgraph in flowgraphs:
                flowgraph.top.start()
                started.append(flowgraph)
        finally:
            cue.set()
            for waiter in waiters[: len(started)]:
                waiter.start()
        for waiter in waiters:
            while waiter.is_alive() and not stop.is_set() and not any(fault.error for fault in faults):
                waiter.join(0.05)
        failures = sorted((fault for fault in faults if fault.error), key=lambda fault: fault.time)
    finally:
        for flowgraph in started:
            flowgraph.top.stop()
        for waiter in waiters[: len(started)]:
            waiter.join()
    if failures and failures[0].error:
        raise failures[0].error

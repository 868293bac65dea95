"""The flowgraphs that the command line runs."""

import threading
from collections.abc import Callable
from typing import Any

from cssense.blocks.fusion_center import fusion_center
from cssense.blocks.parts.metering import metering
from cssense.blocks.recording_source import playback
from cssense.blocks.sensor import node
from cssense.fusion.decisions import Decisions
from cssense.io.sources.iq_file import IqFile
from gnuradio import blocks, gr


class Flowgraph:
    """Chains of blocks, which it keeps alive: GNU Radio crashes if one is collected."""

    def __init__(self, *chains: tuple[Any, ...]) -> None:
        self.chains, self.top = chains, gr.top_block("cssense")
        for chain in chains:
            self.top.connect(*chain)
        self.faults = [block.fault for chain in chains for block in chain if hasattr(block, "fault")]
        for fault in self.faults:
            fault.quiet = True

    def wait(self) -> None:
        """top_block.wait() in Python would catch the interrupt and start yet another thread."""
        gr.top_block_wait_unlocked(self.top._impl)


def replay_node(file: IqFile, endpoint: str, output: bool) -> tuple[playback, node]:
    """Plays the file's whole slots into its sensor."""
    source = playback(file.input.recording, file.stop, packed=True)
    block = node(metering(file.sensor, file.noise.meter.reported, source.dtype), endpoint, None, output)
    source.fault = block.fault
    return source, block


def fusion(block: fusion_center, on_decisions: Callable[[Decisions], None]) -> Flowgraph:
    block.listeners.append(on_decisions)
    return Flowgraph((block, blocks.null_sink(gr.sizeof_float)))


def run(flowgraphs: list[Flowgraph], stop: threading.Event) -> None:
    """Runs them until all have ended, one fails or `stop` is set. Raises the first failure."""
    faults = [fault for flowgraph in flowgraphs for fault in flowgraph.faults]
    waiters = [threading.Thread(target=each.wait) for each in flowgraphs]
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

"""The flowgraphs that the command line runs."""

import threading
from collections.abc import Callable
from typing import Any

from cssense.blocks.fusion_center import fusion_center
from cssense.blocks.recording_source import recording_source
from cssense.blocks.sensor import sensor
from cssense.fusion.fuser import Decisions
from cssense.recordings.recording import Recording
from cssense.sensor.frontend import Frontend
from gnuradio import blocks, gr


class Flowgraph:
    """A chain of blocks, which it keeps alive: GNU Radio crashes if one is collected."""

    def __init__(self, *chain: Any) -> None:
        self.chain, self.top = chain, gr.top_block("cssense")
        self.top.connect(*chain)
        self.faults = [block.fault for block in chain if hasattr(block, "fault")]
        for fault in self.faults:
            fault.quiet = True


def replay_node(
    name: str, endpoint: str, recording: Recording, stop: int, frontend: Frontend, gain: float
) -> Flowgraph:
    """Plays `recording` up to sample `stop` into a sensor."""
    source, node = recording_source(recording), sensor(name, endpoint, gain=gain)
    source._stop, source.fault = stop, node.fault
    node._energy._use(frontend)
    return Flowgraph(source, node)


def fusion(block: fusion_center, on_decisions: Callable[[Decisions], None]) -> Flowgraph:
    block._listeners.append(on_decisions)
    return Flowgraph(block, blocks.null_sink(gr.sizeof_float))


def run(flowgraphs: list[Flowgraph], stop: threading.Event) -> None:
    """Runs them until all have ended, one fails or `stop` is set. Raises the first failure."""
    faults = [fault for flowgraph in flowgraphs for fault in flowgraph.faults]
    # top_block.wait() in Python would catch the interrupt and start yet another thread.
    waiters = [threading.Thread(target=gr.top_block_wait_unlocked, args=[each.top._impl]) for each in flowgraphs]
    started = 0
    try:
        for flowgraph, waiter in zip(flowgraphs, waiters, strict=True):
            flowgraph.top.start()
            waiter.start()
            started += 1
        for waiter in waiters:
            while waiter.is_alive() and not stop.is_set() and not any(fault.error for fault in faults):
                waiter.join(0.05)
        failures = sorted((fault for fault in faults if fault.error), key=lambda fault: fault.time)
    finally:
        for flowgraph in flowgraphs[:started]:
            flowgraph.top.stop()
        for waiter in waiters[:started]:
            waiter.join()
    if failures and failures[0].error:
        raise failures[0].error

"""The direct engine: the core alone, reading only the samples that the allocation uses."""

import threading
from collections.abc import Callable, Sequence

from cssense.center.replay import ReplayCenter
from cssense.dsp.slots import Schedule
from cssense.fusion.decisions import Decisions
from cssense.messages import Order
from cssense.nodes.file_source import Replayed
from cssense.sensor.amplifier import reports_of

_STRIDE = 1 << 25
"""Samples measured between two looks at the stop flag and the output."""


def run_direct(
    center: ReplayCenter, nodes: Sequence[Replayed], on_decisions: Callable[[Decisions], None], stop: threading.Event
) -> None:
    by_name, gains = {node.name: node for node in nodes}, {node.name: Schedule(node.gain) for node in nodes}
    for node in nodes:
        center.join(node.hello(), 0.0)
    allowed = reached = 0
    while not stop.is_set():
        while decisions := center.step():
            on_decisions(decisions)
        if center.finished:
            return
        for name, order in center.take_messages():
            assert isinstance(order, Order)
            by_name[name].samples.set(order.samples, order.slot)
            gains[name].set(order.gain, order.slot)
            allowed = order.allowed
        per_slot, begun = sum(node.samples.at(reached)[0] for node in nodes), reached
        reached = min(allowed, reached + _STRIDE // (per_slot + 1) + 1)
        for node in nodes:
            slot = max(begun, node.first_slot)
            while slot < (until := min(reached, node.end_slot)):
                measured = node.measure(slot, until)
                for reports in reports_of(*measured, gains[node.name], node.banded):
                    center.receive(node.name, reports, 0.0)
                slot += len(measured.values)
            if begun < node.end_slot <= reached:
                center.leave(node.name)

"""The direct engine: the nodes and the center in one thread, with no sockets and no flowgraph."""

import threading
from collections.abc import Callable
from typing import Any

from cssense.api.preparation import Preparation
from cssense.errors import InputError
from cssense.fusion.decisions import Decisions
from cssense.fusion.replay_center import ReplayCenter
from cssense.io.sources.reporter import Reporter
from cssense.messages import Order


class DirectEngine:
    """It reads only the samples that the allocation uses."""

    name = "direct"

    def __init__(self, preparation: Preparation) -> None:
        if preparation.scenario.link.kind == "analog":
            raise InputError('an analog link runs through GNU Radio; use --engine gnuradio, or kind = "emulated"')
        self.center = ReplayCenter(preparation.scenario)
        self.modulators: dict[str, Any] = {}
        self._sources = preparation.sources

    def run(self, on_decisions: Callable[[Decisions], None], stop: threading.Event) -> None:
        center, reporters = self.center, {}
        for source in self._sources:
            source.seek(source.first_slot)
            reporters[source.name] = Reporter(source)
            hello = reporters[source.name].hello()
            assert hello is not None
            center.join(hello, 0.0)
        while not stop.is_set():
            while decisions := center.step():
                on_decisions(decisions)
            if center.finished:
                return
            for name, order in center.take_messages():
                if name in reporters and isinstance(order, Order):
                    reporters[name].obey(order)
            for name in list(reporters):
                batch = reporters[name].next_reports()
                for reports in batch or ():
                    center.receive(name, reports, 0.0)
                if batch is None:
                    center.leave(name)
                    del reporters[name]

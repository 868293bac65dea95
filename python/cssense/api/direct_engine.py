"""The direct engine: the sensors and the center in one thread, with no sockets and no flowgraph."""

import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from cssense.api.preparation import Preparation
from cssense.errors import InputError
from cssense.fusion.center import Center
from cssense.fusion.decisions import Decisions
from cssense.fusion.replay_center import ReplayCenter
from cssense.io.sources.source import Source
from cssense.messages import Order


def fuse_directly(center: Center, sources: Sequence[Source], stop: threading.Event) -> Iterator[Decisions]:
    playing = {source.sensor.name: source for source in sources}
    for source in sources:
        source.sensor.await_orders()
        assert source.sensor.hello is not None
        center.join(source.sensor.hello)
    yield from center.decisions()
    while not (center.finished or stop.is_set()):
        for name, order in center.take_messages():
            if name in playing and isinstance(order, Order):
                playing[name].sensor.obey(order)
        for name, source in list(playing.items()):
            if (batch := source.read(lambda: None)) is None:
                center.leave(name)
                del playing[name]
            for reports in batch or ():
                yield from center.push(name, reports)
        yield from center.decisions()


class DirectEngine:
    """It reads only the samples that the allocation uses."""

    name = "direct"

    def __init__(self, preparation: Preparation) -> None:
        if preparation.scenario.link.kind == "analog":
            raise InputError('an analog link runs through GNU Radio; use --engine gnuradio, or kind = "emulated"')
        self.center, self._sources = ReplayCenter(preparation.scenario), preparation.sources
        self.modulators: dict[str, Any] = {}

    def run(self, on_decisions: Callable[[Decisions], None], stop: threading.Event) -> None:
        for decisions in fuse_directly(self.center, self._sources, stop):
            on_decisions(decisions)

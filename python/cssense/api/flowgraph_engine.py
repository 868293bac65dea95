"""The gnuradio engine: a flowgraph per node, ZeroMQ, and the fusion block."""

import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from cssense.api.local_nodes import PRIVATE
from cssense.api.preparation import Preparation
from cssense.blocks.fusion_center import fusion_center
from cssense.blocks.parts import flowgraphs
from cssense.errors import InputError
from cssense.fusion.decisions import Decisions


class FlowgraphEngine:
    """It binds its socket and builds its flowgraphs at once. `modulators` has those of an analog link by name."""

    name = "gnuradio"

    def __init__(self, preparation: Preparation, endpoint: str | None) -> None:
        scenario, analog = preparation.scenario, preparation.scenario.link.kind == "analog"
        self._block = block = fusion_center(endpoint or PRIVATE.endpoint, scenario, timing="replay")
        self.center = block.hub.center
        block.hub.access = replace(block.hub.access, is_private=True)
        block.hub.prints_findings = False  # a replay gives them with its summary
        self.modulators: dict[str, Any] = {}
        chains = [flowgraphs.replay_node(file, block.endpoint, analog) for file in preparation.iq_files]
        if not analog:
            self._nodes = [flowgraphs.Flowgraph(chain) for chain in chains]
            return
        from cssense.blocks.parts.air import simulated_air  # GNU Radio's channel models are slow to import

        if len({(node.first_slot, node.end_slot) for node in preparation.sources}) > 1:
            raise InputError("a simulated analog link needs recordings of the same slots; cut them to one length")
        modulators, air = simulated_air(scenario, block.endpoint, preparation.slots)
        self.modulators = dict(zip((node.name for node in scenario.nodes), modulators, strict=True))
        self._nodes = [flowgraphs.Flowgraph(*((*c, m) for c, m in zip(chains, modulators, strict=True)), *air)]

    def run(self, on_decisions: Callable[[Decisions], None], stop: threading.Event) -> None:
        flowgraphs.run([*self._nodes, flowgraphs.fusion(self._block, on_decisions)], stop)

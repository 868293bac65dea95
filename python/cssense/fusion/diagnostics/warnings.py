"""Collects what a fusion center has to say about its nodes."""

import logging
from collections import deque

from cssense.fusion.control.health import SYMPTOMS
from cssense.fusion.decisions import Decisions
from cssense.fusion.diagnostics.cross_check import CrossCheck
from cssense.fusion.diagnostics.spurs import spur_warning
from cssense.scenario import MAX_NODES

log = logging.getLogger(__name__)

_MOST_FROM_NODES = 50


class Diagnostics:
    """Another thread may read its warnings.

    Attributes:
        from_nodes: the nodes' latest about their own noise.
        between_nodes: one for each fault that shows only by comparing them. The list only grows.
        left_early: one for each node that left a replay before the end that it had announced.
    """

    def __init__(self, cross_check: CrossCheck) -> None:
        self.cross_check, self.logs_distrust = cross_check, True
        self.from_nodes: deque[str] = deque(maxlen=_MOST_FROM_NODES)
        self.between_nodes: list[str] = []
        self.left_early: list[str] = []
        self._distrusted: dict[str, str] = {}
        self._spurs: dict[str, tuple[int, set[float]]] = {}  # each node's place in `between_nodes`, and its frequencies

    @property
    def distrusted(self) -> list[str]:
        """One for each node that has lost trust, unless another warning gives the cause."""
        return [text for name, text in self._distrusted.copy().items() if not self.cross_check.has_named(name)]

    def all(self) -> list[str]:
        return [*self.from_nodes.copy(), *self.between_nodes, *self.distrusted, *self.left_early]

    def add(self, decisions: Decisions) -> None:
        self.cross_check.add(decisions)
        self.between_nodes += [finding.text for finding in self.cross_check.take_findings()]

    def conclude(self) -> None:
        """Cross-checks the last slots of a run."""
        self.cross_check.finish()
        self.between_nodes += [finding.text for finding in self.cross_check.take_findings(wait=True)]

    def distrust(self, name: str, symptom: str) -> None:
        warning = f'node "{name}" is {symptom}: it {SYMPTOMS[symptom]}. Its reports are left out'
        log.log(logging.WARNING if self.logs_distrust else logging.DEBUG, "warning: %s", warning)
        if len(self._distrusted) < MAX_NODES:
            self._distrusted[name] = warning

    def name_spurs(self, name: str, frequencies: list[float]) -> None:
        """A node has one warning, which takes in the spurs that come later."""
        if name not in self._spurs:
            if len(self._spurs) >= MAX_NODES:
                return
            self._spurs[name] = len(self.between_nodes), set(frequencies)
            self.between_nodes.append(spur_warning(name, frequencies))
        index, known = self._spurs[name]
        known.update(frequencies)
        self.between_nodes[index] = spur_warning(name, sorted(known))

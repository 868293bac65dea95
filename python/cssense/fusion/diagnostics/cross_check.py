"""The cross-check between receivers: when to sample their reports, and when to look at the sample.

Stretches begin and end at fixed slots, so batching changes nothing. The pauses between them double.
"""

from collections.abc import Callable
from concurrent.futures import Future
from functools import partial

from cssense.fusion.decisions import Decisions, DetectorParameters
from cssense.fusion.diagnostics.comparison import Finding, examine
from cssense.fusion.diagnostics.score_window import Stretch
from cssense.fusion.roster import Member
from cssense.fusion.smoothing import Submit, at_once

_FEWEST_SLOTS = 32  # that are worth a look
_FIRST_LOOK_SLOTS = 256  # live, where a warning should not wait for a full stretch
_LOOK_GROWTH = 4  # from one such look to the next
_FIRST_PAUSE_STRETCHES = 8
_RESTART_SLOTS = 1024  # that a stretch runs before a node that joins may end it
_MOST_NAMED = 1000  # nodes, over all kinds of warning


class CrossCheck:
    """`members` gives the nodes to compare. A live center gives `submit`, which looks where that delays no decision."""

    def __init__(self, slot_length: float, members: Callable[[], list[Member]], submit: Submit | None = None) -> None:
        self._slot_length, self._members = slot_length, members
        self._is_live, self._submit = submit is not None, submit or at_once
        self._stretch: Stretch | None = None
        self._parameters: DetectorParameters | None = None
        self._next_stretch = self._next_look = self._turn = 0
        self._pause_stretches = _FIRST_PAUSE_STRETCHES
        self._has_newcomer = False
        self._looks: list[Future[list[Finding]]] = []
        self._named: set[tuple[str, str]] = set()

    def expect_newcomer(self) -> None:
        """A node has joined, and should not wait out a long pause."""
        self._has_newcomer = True
        self._next_stretch, self._pause_stretches = 0, _FIRST_PAUSE_STRETCHES

    def add(self, decisions: Decisions) -> None:
        slot, end = decisions.slot, decisions.slot + len(decisions)
        if self._stretch and self._is_outdated(self._stretch, decisions):
            self.finish()
        self._parameters = decisions.parameters
        while (slot := max(slot, self._next_stretch)) < end:
            stretch = self._stretch or self._begin(slot, decisions)
            if stretch is None:
                continue
            stop = min(end, stretch.first + self._next_look)
            stretch.fill(decisions, slot, stop)
            slot = stop
            if stretch.filled == stretch.length:
                self.finish()
                self._next_stretch = slot + self._pause_stretches * stretch.length
                self._pause_stretches *= 2
            elif stretch.filled == self._next_look:
                self._look(stretch)
                self._next_look = min(_LOOK_GROWTH * self._next_look, stretch.length)

    def finish(self) -> None:
        """Ends the stretch with a look at what it holds."""
        if self._stretch:
            self._look(self._stretch)
        self._stretch = None

    def take_findings(self, wait: bool = False) -> list[Finding]:
        """Those that name a node for the first time."""
        fresh = []
        while self._looks and (wait or self._looks[0].done()):
            for finding in self._looks.pop(0).result():
                named = {(finding.kind, name) for name in finding.names}
                if not named <= self._named and len(self._named) < _MOST_NAMED:
                    self._named |= named
                    fresh.append(finding)
        return fresh

    def has_named(self, name: str) -> bool:
        return any(name == each for _, each in self._named.copy())

    def _is_outdated(self, stretch: Stretch, decisions: Decisions) -> bool:
        if decisions.slot != stretch.first + stretch.filled:
            return True
        if self._has_newcomer and stretch.filled >= _RESTART_SLOTS:
            return True
        return decisions.parameters is not self._parameters and not stretch.suits(decisions.parameters)

    def _begin(self, slot: int, decisions: Decisions) -> Stretch | None:
        stretch = Stretch(slot, self._members(), decisions.parameters.coverage, self._turn)
        self._has_newcomer = False
        self._turn += 1
        if not stretch.can_compare:
            self._next_stretch = slot + self._pause_stretches * stretch.length
            return None
        self._stretch = stretch
        self._next_look = min(_FIRST_LOOK_SLOTS, stretch.length) if self._is_live else stretch.length
        return stretch

    def _look(self, stretch: Stretch) -> None:
        if stretch.filled >= _FEWEST_SLOTS:
            self._looks.append(self._submit(partial(examine, stretch, stretch.score, self._slot_length, self._is_live)))

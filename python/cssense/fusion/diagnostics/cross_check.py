"""The cross-check between receivers: when to sample their reports, and when to compare the samples.

Windows begin and end at fixed slots, so batching changes nothing. The pauses between them double.
"""

from collections.abc import Callable
from concurrent.futures import Future
from functools import partial

from cssense.fusion.decisions import Decisions, DetectorParameters
from cssense.fusion.diagnostics.comparison import Finding, examine
from cssense.fusion.diagnostics.score_window import ScoreWindow
from cssense.fusion.roster import Member
from cssense.fusion.smoothing import Submit, at_once

_FEWEST_SLOTS = 32  # that are worth a comparison
_FIRST_COMPARISON_SLOTS = 256  # live, where a warning should not wait for a full window
_COMPARISON_GROWTH = 4  # from one such comparison to the next
_FIRST_PAUSE_WINDOWS = 8
_RESTART_SLOTS = 1024  # that a window runs before a node that joins may end it
_MOST_NAMED = 1000  # nodes, over all kinds of warning


class CrossCheck:
    """`members` gives the nodes to compare. A live center gives `submit`, which works where it delays no decision."""

    def __init__(self, slot_length: float, members: Callable[[], list[Member]], submit: Submit | None = None) -> None:
        self._slot_length, self._members = slot_length, members
        self._is_live, self._submit = submit is not None, submit or at_once
        self._window: ScoreWindow | None = None
        self._parameters: DetectorParameters | None = None
        self._next_window = self._next_comparison = self._turn = 0
        self._pause_windows = _FIRST_PAUSE_WINDOWS
        self._has_newcomer = False
        self._comparisons: list[Future[list[Finding]]] = []
        self._named: set[tuple[str, str]] = set()

    def expect_newcomer(self) -> None:
        """A node has joined, and should not wait out a long pause."""
        self._has_newcomer = True
        self._next_window, self._pause_windows = 0, _FIRST_PAUSE_WINDOWS

    def add(self, decisions: Decisions) -> None:
        slot, end = decisions.slot, decisions.slot + len(decisions)
        if self._window and self._is_outdated(self._window, decisions):
            self.finish()
        self._parameters = decisions.parameters
        while (slot := max(slot, self._next_window)) < end:
            window = self._window or self._begin(slot, decisions)
            if window is None:
                continue
            stop = min(end, window.first + self._next_comparison)
            window.fill(decisions, slot, stop)
            slot = stop
            if window.filled == window.length:
                self.finish()
                self._next_window = slot + self._pause_windows * window.length
                self._pause_windows *= 2
            elif window.filled == self._next_comparison:
                self._compare(window)
                self._next_comparison = min(_COMPARISON_GROWTH * self._next_comparison, window.length)

    def finish(self) -> None:
        """Ends the window with a comparison of what it holds."""
        if self._window:
            self._compare(self._window)
        self._window = None

    def take_findings(self, wait: bool = False) -> list[Finding]:
        """Those that name a node for the first time."""
        fresh = []
        while self._comparisons and (wait or self._comparisons[0].done()):
            for finding in self._comparisons.pop(0).result():
                named = {(finding.kind, name) for name in finding.names}
                if not named <= self._named and len(self._named) < _MOST_NAMED:
                    self._named |= named
                    fresh.append(finding)
        return fresh

    def has_named(self, name: str) -> bool:
        return any(name == each for _, each in self._named.copy())

    def _is_outdated(self, window: ScoreWindow, decisions: Decisions) -> bool:
        if decisions.slot != window.first + window.filled:
            return True
        if self._has_newcomer and window.filled >= _RESTART_SLOTS:
            return True
        return decisions.parameters is not self._parameters and not window.suits(decisions.parameters)

    def _begin(self, slot: int, decisions: Decisions) -> ScoreWindow | None:
        window = ScoreWindow(slot, self._members(), decisions.parameters.coverage, self._turn)
        self._has_newcomer = False
        self._turn += 1
        if not window.can_compare:
            self._next_window = slot + self._pause_windows * window.length
            return None
        self._window = window
        self._next_comparison = min(_FIRST_COMPARISON_SLOTS, window.length) if self._is_live else window.length
        return window

    def _compare(self, window: ScoreWindow) -> None:
        if window.filled >= _FEWEST_SLOTS:
            self._comparisons.append(
                self._submit(partial(examine, window, window.score, self._slot_length, self._is_live))
            )

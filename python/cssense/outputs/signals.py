"""Runs the signal detector on a run's decisions, and writes signals.csv."""

import logging
import math
from collections import Counter
from collections.abc import Iterable
from contextlib import ExitStack, nullcontext
from pathlib import Path
from typing import Any

from cssense.fusion.decisions import Decisions
from cssense.io.folder import csv_text
from cssense.outputs.frequencies import Frequencies
from cssense.outputs.pace import Pace
from cssense.outputs.resume import HEADERS, SIGNALS
from cssense.outputs.signal_trace import SignalTrace
from cssense.outputs.sink import Listener, Sink, followed_by
from cssense.outputs.summary import Summary, with_facts
from cssense.outputs.tables import Appender, time_decimals
from cssense.scenario import Scenario, Signals
from cssense.signals.finder import Finder, Findings
from cssense.signals.signal import CURES, News, Signal
from cssense.signals.spectrogram import Receivers, Spectrogram

log = logging.getLogger(__name__)

_RUN_KEYS = "cssense", "complete", "engine", "timing", "slots", "unknown_slots", "slot_length"
_SCAN_KEYS = *_RUN_KEYS, "signals", "calls", "suspects", "suspect_kinds", "false_signals", "on_signal", "record"
_DECIDING_KEYS = "snr_db", "snr_estimated", "snr_deviation_db", "gain", "weight"
_SHEDDING = "there are too many bursts to keep up with, so the weakest are left out; give a lower --rate or gain"


class SignalWatch(Sink):
    """Tells its `listeners` of the signals, and `summary` of their number. `trace` has what a picture needs."""

    def __init__(
        self, scenario: Scenario, summary: Summary, listeners: Iterable[Listener] = (), first_call: int = 1
    ) -> None:
        self._settings, self._summary = scenario.signals or Signals(), summary
        self.listeners, self.trace = list(listeners), SignalTrace(summary)
        self.frequencies = Frequencies()
        """Empty, unless it is replaced by one of the listeners."""
        self._pace, seeks_spurs = Pace(), scenario.steady_tones == "spur"
        self._finder = Finder(self._settings, summary.slot_length, seeks_spurs, first_call, self._pace.is_late)
        self._ended = Counter[str]()  # the bursts by their suspect, and the "calls"
        self._lasting = Counter[str]()
        summary.signals = self.facts

    def add(self, decisions: Decisions) -> None:
        if not decisions.parameters.names:
            return
        noise_power = self._summary.floors(decisions.parameters, decisions.slots)[0]
        layout, picture = Receivers.of(decisions, self._summary.slot_length), Spectrogram.of(decisions, noise_power)
        self.trace.add(picture, layout)
        is_live, was_late = self._summary.is_live, self._pace.was_late
        with self._pace.working(len(picture) * self._summary.slot_length) if is_live else nullcontext():
            for findings in self._finder.add(picture, layout, is_live):
                self._tell(findings)
        if self._pace.was_late and not was_late:
            log.warning("warning: %s", _SHEDDING)

    def close(self) -> None:
        with ExitStack() as each_despite_failures:
            for listener in self.listeners:
                each_despite_failures.enter_context(followed_by(listener.close))
            self._tell(self._finder.close())

    def _tell(self, findings: Findings) -> None:
        bursts, calls = findings
        self._ended = self._ended + _counted(bursts.ended, calls.ended)
        self._lasting = _counted(bursts.lasting, calls.lasting)
        self.trace.take(bursts)
        for listener in self.listeners:
            listener.take(calls if listener.by_call else bursts)

    def facts(self) -> dict[str, Any]:
        counts = self._ended + self._lasting
        kinds = {kind: counts[kind] for kind in CURES if counts[kind]}
        facts: dict[str, Any] = {
            "signals": counts[""],
            "calls": counts["calls"],
            "suspects": sum(kinds.values()),
            "suspect_kinds": kinds,
            "false_signals": self._settings.false_signals,
            "warnings": [_SHEDDING] * self._pace.was_late,
        }
        for listener in self.listeners:
            facts = with_facts(facts, listener.facts())
        return facts


def _counted(bursts: dict[int, Signal], calls: dict[int, Signal]) -> Counter[str]:
    counts = Counter(each.suspect for each in bursts.values())
    counts["calls"] = sum(not each.suspect for each in calls.values())
    return counts


class SignalList(Listener):
    """Holds all bursts, or all calls, in memory."""

    def __init__(self, by_call: bool = False) -> None:
        self.by_call = by_call
        self.signals: list[Signal] = []

    def take(self, news: News) -> None:
        self.signals += news.ended.values()

    def by_start(self) -> list[Signal]:
        return sorted(self.signals, key=lambda each: (each.start_time, each.frequency))


class SignalTable(Appender, Listener):
    """The signals that go on stand at the end of the file, and are written anew with all news."""

    def __init__(self, folder: Path, slot_length: float) -> None:
        super().__init__(folder / SIGNALS, HEADERS[SIGNALS])
        self._decimals = time_decimals(slot_length / 10)

    def _open(self) -> None:
        super()._open()
        self._settled = self._size

    def reopen(self) -> None:
        self._drop_lasting()
        super().reopen()

    def take(self, news: News) -> None:
        self._drop_lasting()
        self.write(self._lines(news.ended.values()))
        self._settled = self._size
        self.write(self._lines(news.lasting.values()))

    def _drop_lasting(self) -> None:
        if self._size > self._settled:
            self._size = self._file.truncate(self._settled)

    def _lines(self, signals: Iterable[Signal]) -> bytes:
        return "".join(map(self._line, signals)).encode()

    def _line(self, signal: Signal) -> str:
        numbers: Any = zip(signal[:6], (self._decimals, self._decimals, 0, 0, 1, 1), strict=True)
        cells = ["" if math.isnan(value) else f"{value:.{decimals}f}" for value, decimals in numbers]
        return ",".join([*cells, csv_text(signal.heard_by), signal.suspect, str(signal.call)]) + "\n"


def scan_summary(summary: dict[str, Any]) -> dict[str, Any]:
    """A run's summary without what it says of decisions slot by slot."""
    kept = {key: summary[key] for key in _SCAN_KEYS if key in summary}
    nodes = [{key: value for key, value in node.items() if key not in _DECIDING_KEYS} for node in summary["nodes"]]
    return kept | {"warnings": summary.get("warnings", []), "nodes": nodes}

"""Runs the signal detector on a run's decisions, and writes signals.csv."""

import math
from collections import Counter
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from cssense.fusion.decisions import Decisions
from cssense.io.folder import csv_text
from cssense.outputs.resume import HEADERS, SIGNALS
from cssense.outputs.signal_trace import SignalTrace
from cssense.outputs.sink import Sink, followed_by
from cssense.outputs.summary import Summary, with_facts
from cssense.outputs.tables import Appender, time_decimals
from cssense.scenario import Scenario, Signals
from cssense.signals.finder import Finder
from cssense.signals.signal import News, Signal
from cssense.signals.spectrogram import Receivers, Spectrogram

_RUN_KEYS = "cssense", "complete", "engine", "timing", "slots", "unknown_slots", "slot_length"
_SCAN_KEYS = *_RUN_KEYS, "signals", "suspects", "false_signals", "on_signal", "record"
_DECIDING_KEYS = "snr_db", "snr_estimated", "snr_deviation_db", "gain", "weight"


class Listener:
    """Takes a run's signals."""

    def take(self, news: News) -> None:
        raise NotImplementedError

    def close(self) -> None:
        """The run is over, and all signals have ended."""

    def facts(self) -> dict[str, Any]:
        """Entries for summary.json. Those under "warnings" are added to the others."""
        return {}


class SignalWatch(Sink):
    """Tells its `listeners` of the signals, and `summary` of their number. `trace` has what a picture needs."""

    def __init__(self, scenario: Scenario, summary: Summary, listeners: Iterable[Listener] = ()) -> None:
        self.listeners, self.trace = list(listeners), SignalTrace(summary)
        self._settings, self._summary = scenario.signals or Signals(), summary
        self._finder = Finder(self._settings, summary.slot_length, scenario.steady_tones == "spur")
        self._ended = Counter[bool]()
        self._lasting = Counter[bool]()
        summary.signals = self.facts

    def add(self, decisions: Decisions) -> None:
        if not decisions.parameters.names:
            return
        noise_power = self._summary.floors(decisions.parameters, decisions.slots)[0]
        layout, picture = Receivers.of(decisions, self._summary.slot_length), Spectrogram.of(decisions, noise_power)
        self.trace.add(picture, layout)
        if news := self._finder.add(picture, layout, self._summary.is_live):
            self._tell(news)

    def close(self) -> None:
        with ExitStack() as each_despite_failures:
            for listener in self.listeners:
                each_despite_failures.enter_context(followed_by(listener.close))
            self._tell(self._finder.close())

    def _tell(self, news: News) -> None:
        self._ended = self._ended + Counter(bool(each.suspect) for each in news.ended.values())
        self._lasting = Counter(bool(each.suspect) for each in news.lasting.values())
        self.trace.take(news)
        for listener in self.listeners:
            listener.take(news)

    def facts(self) -> dict[str, Any]:
        counts = self._ended + self._lasting
        facts: dict[str, Any] = {
            "signals": counts[False],
            "suspects": counts[True],
            "false_signals": self._settings.false_signals,
        }
        facts["warnings"] = []
        for listener in self.listeners:
            facts = with_facts(facts, listener.facts())
        return facts


class SignalList(Listener):
    """Holds all signals in memory."""

    def __init__(self) -> None:
        self.signals: list[Signal] = []

    def take(self, news: News) -> None:
        self.signals += news.ended.values()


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
        return ",".join([*cells, csv_text(signal.heard_by), signal.suspect]) + "\n"


def scan_summary(summary: dict[str, Any]) -> dict[str, Any]:
    """A run's summary without what it says of decisions slot by slot."""
    kept = {key: summary[key] for key in _SCAN_KEYS if key in summary}
    nodes = [{key: value for key, value in node.items() if key not in _DECIDING_KEYS} for node in summary["nodes"]]
    return kept | {"warnings": summary.get("warnings", []), "nodes": nodes}

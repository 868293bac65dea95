"""The sinks that fill a run's folder."""

from pathlib import Path
from typing import Any

from cssense.errors import CssenseError
from cssense.outputs.channels import ChannelTable
from cssense.outputs.frequencies import Frequencies, FrequencyFile
from cssense.outputs.history.database import HISTORY_FILES, next_call
from cssense.outputs.history.signals import stored_usage
from cssense.outputs.history.writer import History
from cssense.outputs.intervals import BusyTable
from cssense.outputs.plots.painter import Painter
from cssense.outputs.report_log import LogWriter
from cssense.outputs.report_trace import Trace
from cssense.outputs.resume import APPENDED, FREQUENCIES, HEATMAP, LOG, NUMBERED, REPORT, SIGNAL_MAP
from cssense.outputs.retention import Retention
from cssense.outputs.signals import SignalTable, SignalWatch, scan_summary
from cssense.outputs.sink import Sink, Tee, followed_by
from cssense.outputs.spectrum import SpectrumTable
from cssense.outputs.summary import SlotCount, Summary, SummaryFile
from cssense.outputs.tables import Appender, DecisionTable, PlanTable
from cssense.outputs.waterfall import WaterfallTrace
from cssense.scenario import Scenario

LIVE_RESULTS = [*APPENDED, *NUMBERED, FREQUENCIES, *HISTORY_FILES]
RESULTS = [name for name in (*APPENDED, *NUMBERED, FREQUENCIES) if name != LOG]
"""What a replay writes, and so may replace."""


def _watch(
    folder: Path, summary: Summary, scenario: Scenario, table: SignalTable, past: History | None, keep: float | None
) -> SignalWatch:
    """With a `past`, it carries on what the folder's history holds."""
    assert scenario.signals
    frequencies = Frequencies(scenario.signals.names, stored_usage(folder) if past else (), keep)
    listeners = [table, frequencies, FrequencyFile(folder, frequencies), *([past.signals] if past else [])]
    watch = SignalWatch(scenario, summary, listeners, next_call(folder) if past else 1)
    watch.frequencies = frequencies
    return watch


class Outputs(Tee):
    """Feeds `summary` too. The pictures are drawn apart from closing, so that their failure costs nothing else."""

    def __init__(
        self,
        folder: Path,
        summary: Summary,
        painter: Painter | None = None,
        log: bool = False,
        spectrum: int | None = None,
        *,
        history: bool = False,
        keep: float | None = None,
        scenario: Scenario | None = None,
    ) -> None:
        self.folder, self.summary, self._painter, self._trace = folder, summary, painter, Trace(summary)
        files: list[Appender] = [kind(folder, summary.slot_length) for kind in (DecisionTable, BusyTable)]
        files += [LogWriter(folder / LOG, summary.slot_length, summary.smoothing)] if log else []
        reopened, past = list(files), History(folder, summary, keep) if history else None
        self.signals: SignalWatch | None = None
        if scenario and scenario.signals:
            reopened.append(table := SignalTable(folder, summary.slot_length))
            self.signals = _watch(folder, summary, scenario, table, past, keep)
        sinks: list[Sink] = (
            [Retention(folder, summary.slot_length, keep, [each.reopen for each in reopened])] if keep else []
        )
        sinks += [*files, PlanTable(folder, summary.slot_length)]
        sinks += [each for each in (self.signals, past) if each]
        sinks += [SpectrumTable(folder, summary, spectrum)] if spectrum else []
        self._channels = WaterfallTrace(summary)
        sinks += [self._trace, self._channels] if painter else []
        self._tables = Tee([*sinks, summary, ChannelTable(folder, summary.channels)])
        self._summary_file = SummaryFile(folder, summary.as_dict)
        super().__init__([self._tables, self._summary_file])

    def close(self) -> None:
        with followed_by(self._summary_file.close):
            try:
                self._tables.close()
            except (CssenseError, OSError):
                self.summary.complete = False
                raise

    def draw(self) -> None:
        if self._painter and self.summary.tally.slots:
            pictures: dict[str, tuple[Any, ...]] = {
                "report": (self.folder / REPORT, self._trace, self.summary.as_dict())
            }
            if waterfall := self._channels.waterfall():
                pictures["heatmap"] = self.folder / HEATMAP, waterfall
            if self.signals and (shown := self.signals.trace.map()):
                pictures["signals"] = self.folder / SIGNAL_MAP, shown
            self._painter.draw(pictures)


class ScanOutputs(Tee):
    """Those of a live scan, none of which grows by the slot."""

    def __init__(
        self, folder: Path, summary: Summary, painter: Painter | None, scenario: Scenario, keep: float
    ) -> None:
        self.folder, self.summary, self._painter = folder, summary, painter
        past = History(folder, summary, keep, is_scan=True)
        self.signals = _watch(folder, summary, scenario, SignalTable(folder, summary.slot_length), past, keep)
        summary_file = SummaryFile(folder, lambda: scan_summary(summary.as_dict()))
        super().__init__([self.signals, past, SlotCount(summary), summary_file])

    def draw(self) -> None:
        if self._painter and (shown := self.signals.trace.map()):
            self._painter.draw({"signals": (self.folder / SIGNAL_MAP, shown)})

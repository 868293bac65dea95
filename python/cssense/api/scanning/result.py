"""What `scan` returns."""

import os
from contextlib import closing
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cssense.api.annotating import annotate_files, annotation_names
from cssense.api.outputs import RESULTS
from cssense.api.preparation import Preparation, protect_inputs
from cssense.arrays import Array, records
from cssense.errors import InputError
from cssense.io.folder import prepare_folder
from cssense.io.sources.iq_file import IqFile
from cssense.outputs.cutouts.recorder import Recorder, RecordOptions
from cssense.outputs.cutouts.sample_stores import FileSamples, SampleStore
from cssense.outputs.cutouts.stored import earlier_cutouts
from cssense.outputs.frequencies import COLUMNS, Frequencies, write_frequencies
from cssense.outputs.plots.painter import Painter
from cssense.outputs.resume import SIGNAL_MAP
from cssense.outputs.signal_trace import SignalMap
from cssense.outputs.signals import SignalList, SignalTable, scan_summary
from cssense.outputs.summary import SummaryFile, with_facts
from cssense.scenario import Scenario
from cssense.signals.signal import News, Signal

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Scan:
    """The signals that `scan` has found.

    Attributes:
        signals: the rows of signals.csv as a record array, in the order of their starts.
        frequencies: likewise those of frequencies.csv, from the lowest up.
        summary: what summary.json holds.
        warnings: what `cssense scan` would warn of. Read them.
    """

    def __init__(
        self,
        found: SignalList,
        picture: SignalMap | None,
        summary: dict[str, Any],
        preparation: Preparation | None,
        scenario: Scenario,
        calls: SignalList,
    ) -> None:
        self._found, self._calls = found.by_start(), calls.by_start()
        self._picture, self._scenario, self._preparation = picture, scenario, preparation
        self._frequencies = Frequencies(scenario.signals.names if scenario.signals else ())
        self._frequencies.take(News(dict(enumerate(self._found)), {}))
        self.summary = scan_summary(summary)
        self.warnings: list[str] = self.summary["warnings"]

    def __repr__(self) -> str:
        warned = "".join(f"\nwarning: {warning}" for warning in self.warnings)
        return f"<{self.summary['signals']} signals, {self.summary['suspects']} suspects>{warned}"

    @cached_property
    def signals(self) -> Array:
        rows = [each._replace(nodes=each.heard_by) for each in self._found]  # type: ignore[arg-type]
        kinds = {name: str if name in ("nodes", "suspect") else float for name in Signal._fields} | {"call": int}
        return records({name: np.array([getattr(row, name) for row in rows], kind) for name, kind in kinds.items()})

    @cached_property
    def frequencies(self) -> Array:
        rows, kinds = self._frequencies.rows(), {"name": str, "nodes": str, "calls": int, "bursts": int}
        return records({name: np.array([row[name] for row in rows], kinds.get(name, float)) for name in COLUMNS})

    def plot(self) -> "Figure":
        """The picture of signals.png. A notebook shows it; elsewhere, use `savefig`."""
        from cssense.outputs.plots.signals import draw_signals  # matplotlib is slow to import

        if self._picture is None:
            raise InputError("no slot was measured, so there is nothing to draw; read the warnings")
        return draw_signals(None, self._picture)

    def save(self, folder: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Writes what `cssense scan --out` would. Earlier results are replaced only with `overwrite`."""
        save_scan(self, Path(folder), overwrite, Painter())


def calls_of(scan: Scan) -> list[Signal]:
    return scan._calls


def save_scan(
    scan: Scan, folder: Path, overwrite: bool, painter: Painter | None, record: RecordOptions | None = None
) -> None:
    preparation, slot_length = scan._preparation, scan.summary["slot_length"]
    files = preparation.iq_files if preparation else []
    names = RESULTS + annotation_names(files) + earlier_cutouts(folder)
    protect_inputs(scan._scenario, folder, names)
    with prepare_folder(folder, names, overwrite):
        with closing(SignalTable(folder, slot_length)) as table:
            table.take(News(dict(enumerate(scan._found)), {}))
        write_frequencies(folder, scan._frequencies.rows())
        warnings = annotate_files(files, folder, scan._found, slot_length)
        scan.warnings += [warning for warning in warnings if warning not in scan.warnings]
        if record:
            recorder = Recorder(
                folder, {file.name: _store(file) for file in files}, slot_length, record, scan._frequencies.names
            )
            recorder.take(News(dict(enumerate(scan._calls)), {}))
            scan.summary = with_facts(scan.summary, recorder.facts())
        SummaryFile(folder, lambda: scan.summary)
        if painter and scan._picture:
            painter.draw({"signals": (folder / SIGNAL_MAP, scan._picture)})


def _store(file: IqFile) -> SampleStore:
    return FileSamples(file.input.recording, file.grid, file.slot_length, not file.input.may_be_local)

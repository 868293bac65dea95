"""Replays prepared recordings with either engine."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cssense.api.annotating import annotate_files, annotation_names
from cssense.api.direct_engine import DirectEngine
from cssense.api.installation import gnuradio_problem
from cssense.api.outputs import RESULTS, Outputs
from cssense.api.preparation import Preparation, protect_inputs
from cssense.errors import InputError
from cssense.fusion.control.planner import check_goal
from cssense.fusion.decisions import Decisions
from cssense.io.folder import prepare_folder
from cssense.io.sources.iq_file import IqFile
from cssense.io.truth import Truth
from cssense.outputs.plots.painter import Painter
from cssense.outputs.sink import Sink, followed_by
from cssense.outputs.spectrum import check_spectrum
from cssense.outputs.summary import Summary

if TYPE_CHECKING:
    from cssense.api.flowgraph_engine import FlowgraphEngine

Feed = Callable[[Callable[[Decisions], None]], None]
"""Hands all of a run's decisions to its argument."""
Progress = Callable[[int], None]


def _unwatched(slots: int) -> None:
    """For a run whose progress nobody shows."""


class Replay:
    """One pass over prepared recordings. `endpoint` is where the gnuradio engine listens."""

    def __init__(self, preparation: Preparation, engine: str | None = None, endpoint: str | None = None) -> None:
        self.preparation, scenario = preparation, preparation.scenario
        self._truth, self._truth_warnings = None, []
        if (states := preparation.truth()) is not None:
            self._truth = Truth(states)
            if mismatch := preparation.truth_mismatch(states):
                self._truth_warnings.append(mismatch)
        check_goal(scenario, [source.receiver for source in preparation.sources])
        self._engine = _engine(preparation, engine, endpoint)
        self._engine.center.diagnostics.from_nodes += preparation.warnings  # which the nodes will tell it again
        self._engine.center.diagnostics.logs_distrust = False  # the summary has them
        self.summary = self._new_summary()

    def _new_summary(self) -> Summary:
        center = self._engine.center
        summary = Summary(center.slot_length, lambda: center, self._facts, self._truth)
        summary.start = self.preparation.start
        summary.known_floors = self.preparation.floors()
        return summary

    def _facts(self) -> dict[str, Any]:
        nodes = self.preparation.facts()
        for name, modulator in self._engine.modulators.items():
            nodes[name]["clipped_reports"] = modulator.clipped
        diagnostics = self._engine.center.diagnostics
        warnings = self.preparation.all_warnings() + self._truth_warnings
        warnings += diagnostics.between_nodes + diagnostics.distrusted
        return {"engine": self._engine.name, "warnings": warnings, "nodes": nodes}

    def run(self, sink: Sink, stop: threading.Event, on_progress: Progress = _unwatched) -> None:
        """`sink` must feed `summary`, and is closed however the run ends."""
        self._pour(partial(self._engine.run, stop=stop), sink, self.summary, on_progress)

    def record(
        self,
        folder: Path,
        *,
        painter: Painter | None = None,
        annotate: bool = True,
        overwrite: bool = False,
        spectrum: float | None = None,
        stop: threading.Event | None = None,
        on_progress: Progress = _unwatched,
    ) -> dict[str, Any]:
        """Runs into `folder`, and returns the summary. The results are valid however the run ends."""
        annotated = self.preparation.iq_files if annotate else []
        with self._outputs(folder, self.summary, annotated, painter, overwrite, spectrum) as outputs:
            self._pour(partial(self._engine.run, stop=stop or threading.Event()), outputs, self.summary, on_progress)
            return _finish(outputs, annotated)

    def save(self, batches: list[Decisions], folder: Path, overwrite: bool, spectrum: float | None) -> None:
        """As `record`, with the decisions that `run` has given."""

        def feed(on_decisions: Callable[[Decisions], None]) -> None:
            for each in batches:
                on_decisions(each)

        files = self.preparation.iq_files
        with self._outputs(folder, self._new_summary(), files, Painter(), overwrite, spectrum) as outputs:
            self._pour(feed, outputs, outputs.summary)
            _finish(outputs, files)

    def _pour(self, feed: Feed, sink: Sink, summary: Summary, on_progress: Progress = _unwatched) -> None:
        def on_decisions(decisions: Decisions) -> None:
            sink.add(decisions)
            on_progress(summary.tally.slots)

        with followed_by(sink.close):
            feed(on_decisions)
            summary.complete = summary.tally.slots == self.preparation.slots

    @contextmanager
    def _outputs(
        self,
        folder: Path,
        summary: Summary,
        annotated: list[IqFile],
        painter: Painter | None,
        overwrite: bool,
        spectrum: float | None,
    ) -> Iterator[Outputs]:
        seconds = check_spectrum(spectrum, self.preparation.scenario.channels)
        names = RESULTS + annotation_names(annotated)
        protect_inputs(self.preparation.scenario, folder, names)
        with prepare_folder(folder, names, overwrite):
            yield Outputs(folder, summary, painter, spectrum=seconds, scenario=self.preparation.scenario)


def _finish(outputs: Outputs, annotated: list[IqFile]) -> dict[str, Any]:
    summary = outputs.summary.as_dict()
    with followed_by(outputs.draw):
        trace = outputs.signals.trace if outputs.signals else None
        summary["warnings"] += annotate_files(
            annotated, outputs.folder, trace.signals if trace else (), summary["slot_length"]
        )
        if annotated and trace and trace.total > len(trace.signals):
            summary["warnings"].append(
                f"the annotations have the last {len(trace.signals)} signals; signals.csv has all"
            )
    return summary


def _engine(preparation: Preparation, name: str | None, endpoint: str | None) -> "DirectEngine | FlowgraphEngine":
    name = name or ("gnuradio" if endpoint or preparation.scenario.link.kind == "analog" else "direct")
    if name == "direct" or not preparation.iq_files:  # powers need no flowgraph
        return DirectEngine(preparation)
    if problem := gnuradio_problem():
        raise InputError(
            f"{problem}, and the gnuradio engine and an analog link need it; run cssense doctor for the cure"
        )
    from cssense.api.flowgraph_engine import FlowgraphEngine  # only now is GNU Radio known to be there

    return FlowgraphEngine(preparation, endpoint)

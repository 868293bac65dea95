"""Replays prepared recordings with either engine."""

import copy
import os
import threading
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from cssense.center.base import Center
from cssense.center.replay import ReplayCenter
from cssense.control.planner import check_goal
from cssense.errors import InputError
from cssense.files.folder import ANNOTATIONS, SIGMF_ENDINGS, annotation_stems, earlier_annotations, prepare_folder
from cssense.files.truth import Truth, read_truth
from cssense.fusion.decisions import Decisions
from cssense.installation import gnuradio_problem
from cssense.plots.painter import Painter
from cssense.recordings.annotations import MOST_ANNOTATIONS, read_busy, write_annotations
from cssense.results.sink import Sink, followed_by
from cssense.results.spectrum import check_spectrum
from cssense.results.summary import Summary
from cssense.runs.direct_engine import run_direct
from cssense.runs.outputs import RESULTS, Outputs
from cssense.runs.preparation import Preparation


class Replay:
    """One pass over prepared recordings. `endpoint` is where the gnuradio engine listens."""

    def __init__(self, preparation: Preparation, engine: str, endpoint: str | None = None) -> None:
        self.preparation, self._engine, scenario = preparation, engine, preparation.scenario
        if not preparation.recorded:  # powers need no flowgraph
            self._engine = engine = "direct"
        if engine == "gnuradio" and (problem := gnuradio_problem()):
            raise InputError(f"{problem}; use --engine direct")
        if engine == "direct" and scenario.link.kind == "analog":
            raise InputError('an analog link runs through GNU Radio; use --engine gnuradio, or kind = "emulated"')
        self._truth = Truth(read_truth(scenario.path(scenario.truth))) if scenario.truth else None
        check_goal(scenario, [node.receiver for node in preparation.nodes])
        self._modulators: dict[str, Any] = {}
        self._run: Callable[[Callable[[Decisions], None], threading.Event], None]
        if engine == "direct":
            center = ReplayCenter(scenario)
            self._center: Center = center
            self._run = partial(run_direct, center, preparation.nodes)
        else:
            from cssense.runs.flowgraph_engine import FlowgraphEngine  # only now is GNU Radio known to be there

            graphs = FlowgraphEngine(preparation, endpoint)
            self._center, self._run, self._modulators = graphs.center, graphs.run, graphs.modulators
        self._center.doubts += preparation.warnings  # which the nodes will tell it again
        self.summary = self._new_summary()

    def _new_summary(self) -> Summary:
        summary = Summary(self._center.slot_length, lambda: self._center, self._facts, self._truth)
        summary.start = self.preparation.start
        summary.known_floors = self.preparation.floors()
        return summary

    def _facts(self) -> dict[str, Any]:
        nodes = self.preparation.facts()
        for name, modulator in self._modulators.items():
            nodes[name]["clipped_reports"] = modulator.clipped
        return {"engine": self._engine, "warnings": self.preparation.all_warnings(), "nodes": nodes}

    def again(self, batches: list[Decisions]) -> "Replay":
        """A replay that gives the decisions which this one gave, without making them again."""

        def repeat(on_decisions: Callable[[Decisions], None], stop: threading.Event) -> None:
            for each in batches:
                on_decisions(each)

        twin = copy.copy(self)
        vars(twin).update(_run=repeat, summary=self._new_summary())
        return twin

    def run(self, sink: Sink, stop: threading.Event, on_progress: Callable[[int], None] = lambda slots: None) -> None:
        """`sink` must feed `summary`, and is closed however the run ends."""

        def on_decisions(decisions: Decisions) -> None:
            sink.add(decisions)
            on_progress(self.summary.tally.slots)

        with followed_by(sink.close):
            self._run(on_decisions, stop)
            self.summary.complete = self.summary.tally.slots == self.preparation.slots

    def record(
        self,
        folder: Path,
        *,
        painter: Painter | None = None,
        annotate: bool = True,
        overwrite: bool = False,
        spectrum: float | None = None,
        stop: threading.Event | None = None,
        on_progress: Callable[[int], None] = lambda slots: None,
    ) -> dict[str, Any]:
        """Runs into `folder`, and returns the summary. The results are valid however the run ends."""
        seconds = check_spectrum(spectrum, self.preparation.scenario.channels)
        stems = annotation_stems([node.name for node in self.preparation.recorded]) * annotate
        names = RESULTS + [stem + ending for stem in stems for ending in SIGMF_ENDINGS]
        _protect_inputs(self.preparation, folder, names + earlier_annotations(folder))
        prepare_folder(folder, names, overwrite)
        outputs = Outputs(folder, self.summary, painter, spectrum=seconds)
        self.run(outputs, stop or threading.Event(), on_progress)
        summary = self.summary.as_dict()
        with followed_by(outputs.draw):
            summary["warnings"] += _annotate(self.preparation, folder, stems) if stems else []
        return summary


def _protect_inputs(preparation: Preparation, folder: Path, names: list[str]) -> None:
    """Refuses to replace an input, which happens when earlier annotations are replayed into their own folder."""
    scenario = preparation.scenario
    outputs = {(folder / name).parent.resolve() / Path(name).name for name in names}
    for path in (scenario.path(name) for node in scenario.nodes for name in (node.source, node.noise) if name):
        # A SigMF pair may be named without its ending, and any file through a link.
        spellings = [Path(f"{path}{ending}") for ending in ("", *SIGMF_ENDINGS)]
        places = {each.parent.resolve() / each.name for each in spellings if os.path.lexists(each)}
        if outputs & (places | {Path(os.path.realpath(each)) for each in places}):
            raise InputError(f"{path} is an input and would be overwritten; choose another --out")


def _annotate(preparation: Preparation, folder: Path, stems: list[str]) -> list[str]:
    (folder / ANNOTATIONS).mkdir(exist_ok=True)
    busy = read_busy(folder / "busy.csv")
    warnings = [f"the annotations stop after {len(busy)} intervals; busy.csv has all"] * (len(busy) == MOST_ANNOTATIONS)
    for node, stem in zip(preparation.recorded, stems, strict=True):
        band, in_utc = node.noise.meter.band, not node.input.may_be_local
        if warning := write_annotations(folder / stem, node.input.recording, node.grid, band, busy, in_utc):
            warnings.append(warning)
    return warnings

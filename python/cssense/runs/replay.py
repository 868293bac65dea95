"""Replays prepared recordings with either engine."""

import importlib.util
import threading
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from cssense.errors import InputError
from cssense.files.folder import file_names, prepare_folder
from cssense.files.truth import read_truth
from cssense.fusion.center import Center
from cssense.fusion.fuser import Decisions
from cssense.fusion.planning import Receiver
from cssense.fusion.replay import ReplayCenter
from cssense.fusion.steering import check_goal
from cssense.plots.painter import Painter
from cssense.recordings.annotations import MOST_ANNOTATIONS, read_busy, write_annotations
from cssense.runs.direct import run_direct
from cssense.runs.preparation import Preparation
from cssense.runs.recorder import RESULTS, Recorder

_FREE_PORT = "tcp://127.0.0.1:*"


def gnuradio_problem() -> str | None:
    """Why GNU Radio cannot be used in this Python, or None if it can."""
    try:
        # Without GNU Radio, our own gnuradio.cssense still makes `import gnuradio` succeed.
        if importlib.util.find_spec("gnuradio.gr") is None:
            raise ModuleNotFoundError
        importlib.import_module("gnuradio.gr")
    except ModuleNotFoundError:
        return "GNU Radio is not installed for this Python"
    except Exception as error:
        return f"GNU Radio does not load ({str(error).strip().splitlines()[0]})"
    return None


def run_replay(
    preparation: Preparation,
    folder: Path,
    engine: str,
    *,
    painter: Painter | None = None,
    annotate: bool = True,
    overwrite: bool = False,
    endpoint: str | None = None,
    stop: threading.Event | None = None,
    on_progress: Callable[[int], None] = lambda slots: None,
) -> dict[str, Any]:
    """Writes the results into `folder`, and returns the summary. They are valid however the run ends."""
    scenario, stop = preparation.scenario, stop or threading.Event()
    if engine == "gnuradio" and (problem := gnuradio_problem()):
        raise InputError(f"{problem}; use --engine direct")
    truth = read_truth(scenario.path(scenario.truth)) if scenario.truth else None
    check_goal(
        scenario,
        [
            Receiver(n.input.node, n.placement.grid.max_samples, n.frontend.normalizer.noise.spread)
            for n in preparation.nodes
        ],
    )

    center: Center
    modulators: dict[str, Any] = {}
    run: Callable[[Callable[[Decisions], None], threading.Event], None]
    if engine == "direct" and scenario.link.kind == "analog":
        raise InputError('an analog link runs through GNU Radio; use --engine gnuradio, or kind = "emulated"')
    if engine == "direct":
        center = replay_center = ReplayCenter(scenario)
        run = partial(run_direct, replay_center, preparation.nodes)
    else:
        graphs = _Flowgraphs(preparation, endpoint or _FREE_PORT)
        center, run, modulators = graphs.center, graphs.run, graphs.modulators
    stems = [f"annotations/{stem}" for stem in file_names([node.name for node in preparation.nodes])] * annotate
    names = RESULTS + [stem + ending for stem in stems for ending in (".sigmf-meta", ".sigmf-data")]
    _protect_inputs(preparation, folder, names)
    prepare_folder(folder, names, overwrite)

    def facts() -> dict[str, Any]:
        nodes = preparation.facts()
        for name, modulator in modulators.items():
            nodes[name]["clipped_reports"] = modulator.clipped
        return {"engine": engine, "warnings": preparation.warnings, "nodes": nodes}

    recorder = Recorder(folder, center.slot_length, lambda: center, facts, truth=truth, painter=painter)

    def on_decisions(decisions: Decisions) -> None:
        recorder.add(decisions)
        on_progress(recorder.tally.slots)

    try:
        run(on_decisions, stop)
    finally:
        summary = recorder.finish(complete=recorder.tally.slots == preparation.slots)
    if annotate:
        summary["warnings"] = summary["warnings"] + _annotate(preparation, folder, stems)
    return summary


def _protect_inputs(preparation: Preparation, folder: Path, names: list[str]) -> None:
    """Refuses to replace an input, which happens when earlier annotations are replayed into their own folder."""
    scenario = preparation.scenario
    outputs = {(folder / name).parent.resolve() / Path(name).name for name in names}
    for path in (scenario.path(node.source) for node in scenario.nodes if node.source):
        if path.parent.resolve() / path.name in outputs:
            raise InputError(f"{path} is an input and would be overwritten; choose another --out")


class _Flowgraphs:
    """The gnuradio engine. It binds its socket and builds its flowgraphs at once."""

    def __init__(self, preparation: Preparation, endpoint: str) -> None:
        from cssense.blocks import flowgraphs
        from cssense.blocks.fusion_center import fusion_center

        scenario, analog = preparation.scenario, preparation.scenario.link.kind == "analog"
        self._block = block = fusion_center(endpoint, scenario, timing="replay")
        self.center, self.modulators = block._hub.center, {}
        chains: list[tuple[Any, ...]] = [
            flowgraphs.replay_node(n.name, block.endpoint, n.input.recording, n.stop, n.frontend, n.gain, analog)
            for n in preparation.nodes
        ]
        if not analog:
            self._nodes = [flowgraphs.Flowgraph(chain) for chain in chains]
            return
        from cssense.blocks.air import simulated_air

        if len({(node.placement.first_slot, node.placement.end_slot) for node in preparation.nodes}) > 1:
            raise InputError("a simulated analog link needs recordings of the same slots; cut them to one length")
        modulators, air = simulated_air(scenario, block.endpoint, preparation.slots)
        self.modulators = dict(zip((node.name for node in scenario.nodes), modulators, strict=True))
        self._nodes = [flowgraphs.Flowgraph(*((*c, m) for c, m in zip(chains, modulators, strict=True)), *air)]

    def run(self, on_decisions: Callable[[Decisions], None], stop: threading.Event) -> None:
        from cssense.blocks import flowgraphs

        flowgraphs.run([flowgraphs.fusion(self._block, on_decisions), *self._nodes], stop)


def _annotate(preparation: Preparation, folder: Path, stems: list[str]) -> list[str]:
    (folder / "annotations").mkdir(exist_ok=True)
    busy = read_busy(folder / "busy.csv")
    warnings = [f"the annotations stop after {len(busy)} intervals; busy.csv has all"] * (len(busy) == MOST_ANNOTATIONS)
    for node, stem in zip(preparation.nodes, stems, strict=True):
        band = node.frontend.normalizer.noise.meter.band
        if warning := write_annotations(folder / stem, node.input.recording, node.placement.grid, band, busy):
            warnings.append(warning)
    return warnings

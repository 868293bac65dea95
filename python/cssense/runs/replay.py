"""Replays prepared recordings with either engine."""

import importlib.util
import threading
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from cssense.errors import InputError
from cssense.files.annotations import MOST_ANNOTATIONS, read_busy, write_annotations
from cssense.files.folder import file_names, prepare_folder
from cssense.files.truth import read_truth
from cssense.fusion.center import Center
from cssense.fusion.fuser import Decisions
from cssense.fusion.planning import Receiver
from cssense.fusion.replay import ReplayCenter
from cssense.fusion.steering import check_goal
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
    plot: bool = True,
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
    if engine == "direct":
        center = replay_center = ReplayCenter(scenario)
        run = partial(run_direct, replay_center, preparation.nodes)
    else:
        from cssense.blocks.fusion_center import fusion_center

        block = fusion_center(endpoint or _FREE_PORT, scenario, timing="replay")
        center, run = block._hub.center, partial(_run_flowgraphs, block, preparation)

    stems = [f"annotations/{stem}" for stem in file_names([node.name for node in preparation.nodes])] * annotate
    names = RESULTS + [stem + ending for stem in stems for ending in (".sigmf-meta", ".sigmf-data")]
    _protect_inputs(preparation, folder, names)
    prepare_folder(folder, names, overwrite)
    recorder = Recorder(
        folder,
        center.slot_length,
        lambda: center,
        lambda: {"engine": engine, "warnings": preparation.warnings, "nodes": preparation.facts()},
        truth=truth,
        plot=plot,
    )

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


def _run_flowgraphs(
    block: Any, preparation: Preparation, on_decisions: Callable[[Decisions], None], stop: threading.Event
) -> None:
    from cssense.blocks import flowgraphs

    nodes = [
        flowgraphs.replay_node(node.name, block.endpoint, node.input.recording, node.stop, node.frontend, node.gain)
        for node in preparation.nodes
    ]
    flowgraphs.run([flowgraphs.fusion(block, on_decisions), *nodes], stop)


def _annotate(preparation: Preparation, folder: Path, stems: list[str]) -> list[str]:
    (folder / "annotations").mkdir(exist_ok=True)
    busy = read_busy(folder / "busy.csv")
    warnings = [f"the annotations stop after {len(busy)} intervals; busy.csv has all"] * (len(busy) == MOST_ANNOTATIONS)
    for node, stem in zip(preparation.nodes, stems, strict=True):
        band = node.frontend.normalizer.noise.meter.band
        if warning := write_annotations(folder / stem, node.input.recording, node.placement.grid, band, busy):
            warnings.append(warning)
    return warnings

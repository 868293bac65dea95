"""Runs a fusion center that nodes in other processes join."""

import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from cssense.api.outputs import LIVE_RESULTS, Outputs, ScanOutputs
from cssense.channels import Channels
from cssense.errors import CssenseError, InputError
from cssense.fusion.control.network_model import Receiver
from cssense.fusion.control.planner import check_goal
from cssense.io.folder import check_folder, locked, prepare_folder
from cssense.io.truth import Truth, read_truth
from cssense.network.hub import Hub
from cssense.network.listener import Access
from cssense.outputs.cutouts.stored import earlier_cutouts, finish_drafts
from cssense.outputs.history.database import check_history
from cssense.outputs.plots.painter import Painter
from cssense.outputs.queued import Queued
from cssense.outputs.resume import FREQUENCIES, make_room, parts, resumable_from
from cssense.outputs.sink import Sink, Tee
from cssense.outputs.spectrum import check_spectrum
from cssense.outputs.summary import Summary
from cssense.scenario import Scenario


@contextmanager
def open_center(
    scenario: Scenario,
    access: Access,
    folder: Path,
    *,
    overwrite: bool,
    plot: bool,
    log: bool,
    spectrum: float | None = None,
    keep: float | None = None,
) -> Iterator[tuple[Hub, Outputs]]:
    """With all the results of `cssense fusion`."""
    seconds = check_spectrum(spectrum, scenario.channels or Channels())  # a survey brings its own channels
    with open_hub(scenario, access, folder, overwrite) as (hub, summary):
        painter = Painter() if plot else None
        yield hub, Outputs(folder, summary, painter, log, seconds, history=True, keep=keep, scenario=scenario)


@contextmanager
def open_hub(scenario: Scenario, access: Access, folder: Path, overwrite: bool) -> Iterator[tuple[Hub, Summary]]:
    """A folder that holds an earlier live run is carried on, unless `overwrite` is set."""
    slot_length = scenario.needs_slot()
    truth = read_truth(scenario.path(scenario.truth)) if scenario.truth else None
    goal = scenario.allocation
    if scenario.nodes and goal and (goal.vary != "gains" or all(node.samples is not None for node in scenario.nodes)):
        check_goal(scenario, [Receiver(node) for node in scenario.nodes])
    check_folder(folder, [], overwrite)
    if scenario.signals and scenario.signals.names_file == (folder / FREQUENCIES).resolve():
        raise InputError(
            f"{folder / FREQUENCIES} is an input and would be overwritten; move it, or choose another --out"
        )
    resumed = None if overwrite else resumable_from(folder, slot_length)
    results = LIVE_RESULTS + [path.name for _, path in parts(folder)] + earlier_cutouts(folder)
    check_folder(folder, results, overwrite or resumed is not None)
    if resumed is not None:
        check_history(folder)
    # Recordings may come paced or not, so the first node tells.
    recorded = bool(scenario.nodes) and all(node.source and not node.is_radio for node in scenario.nodes)
    hub = Hub(scenario, access, None if recorded and not resumed else "live", resumed or 0)
    with ExitStack() as stack:
        stack.callback(hub.close)
        if resumed is None:
            stack.enter_context(prepare_folder(folder, results, overwrite))
        else:
            stack.enter_context(locked(folder))
            make_room(folder)
            finish_drafts(folder)

        def facts() -> dict[str, Any]:
            """The sinks' thread calls it while the hub's goes on counting, so it reads copies."""
            counts = dict(hub.counts)
            return {
                "refused": counts.pop("refused", 0),
                "clock_ahead": hub.clock.ahead,
                "warnings": hub.center.diagnostics.all(),
                "ignored": counts,
            }

        known = None if truth is None else Truth(truth, lambda: hub.center.timing == "live")
        yield hub, Summary(slot_length, lambda: hub.center, facts, known)


def run_center(
    hub: Hub, outputs: Outputs | ScanOutputs, duration: float | None, stop: threading.Event, watcher: Sink | None = None
) -> dict[str, Any]:
    end = time.monotonic() + (duration or float("inf"))
    sinks = Tee([outputs, watcher] if watcher else [outputs])
    queued = Queued(sinks)
    try:
        for decisions in hub.serve(lambda: not stop.is_set() and time.monotonic() < end):
            (queued if hub.center.timing == "live" else sinks).add(decisions)
        queued.close()
    except (CssenseError, OSError) as error:
        hub.close(error)
        for step in queued.close, outputs.close, outputs.draw:
            with suppress(CssenseError, OSError):  # the first failure is the one to report
                step()
        raise
    hub.close()
    center = hub.center
    outputs.summary.complete = center.timing == "live" or (center.finished and not center.diagnostics.left_early)
    outputs.close()
    outputs.draw()
    return outputs.summary.as_dict()

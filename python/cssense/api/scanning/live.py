"""A scan with radios: their nodes, the center and the page in one process."""

import gc
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from cssense.api.center import open_hub, run_center
from cssense.api.local_nodes import PRIVATE, nodes_running
from cssense.api.node import run_node
from cssense.api.outputs import ScanOutputs
from cssense.api.radio import try_radio
from cssense.api.request import Job
from cssense.api.scanning.grid import for_scanning, has_grid, scan_samples, with_grid
from cssense.api.watch import reserve_web
from cssense.channels import Channels
from cssense.errors import InputError
from cssense.io.folder import check_folder
from cssense.io.radios.description import DEFAULT_RATE, OWN_PROGRAMS, Radio, fits_one_tuning
from cssense.io.radios.sweeper import bin_width, sweep_seconds
from cssense.outputs.cutouts.recorder import Background, Recorder, RecordOptions
from cssense.outputs.cutouts.sample_stores import RingBuffer
from cssense.outputs.plots.painter import Painter
from cssense.outputs.signals import scan_summary
from cssense.outputs.sink import Listener
from cssense.outputs.web.access import WebAccess
from cssense.scenario import Node, Scenario

_FALSE_ALARM = 1e-6  # of the cells that the page shows, of which there are some 300,000 a second
_BINS_IN_A_GIVEN_CHANNEL = 32  # of a slot's transform, which keep its neighbours out
_DEADLINE_SECONDS = 1.5  # a signal is listed later than that anyway, and rtl_tcp may send only twice a second


def for_radios(job: Job) -> Scenario:
    """With each radio's tuning, and the slots and channels."""
    scenario = for_scanning(job.scenario)
    if files := [node.source for node in scenario.nodes if not node.is_radio]:
        raise InputError(f"{files[0] or 'a node'} is no radio; scan radios and recordings apart")
    scenario = replace(
        scenario,
        sensing=replace(scenario.sensing, rule="equal", false_alarm=_FALSE_ALARM),
        deadline=max(scenario.deadline, _DEADLINE_SECONDS),
        truth=None,
    )
    table = scenario.channels or Channels()
    if _must_sweep(scenario.nodes, table):
        return _sweeping(scenario, table)
    nodes = tuple(_tuned(node, table) for node in scenario.nodes)
    tunings = [(radio.frequency, radio.rate) for radio in map(Radio.of, nodes)]
    slowest = min(rate for _, rate in tunings)
    slot, scenario = (job.samples or scan_samples(slowest)) / slowest, replace(scenario, nodes=nodes)
    if has_grid(scenario, slowest):
        return replace(scenario, slot=scenario.slot or max(slot, _BINS_IN_A_GIVEN_CHANNEL / (table.width or slowest)))
    return with_grid(scenario, slot, tunings)


def _must_sweep(nodes: Sequence[Node], table: Channels) -> bool:
    if any(_driver(node) == "hackrf" for node in nodes):
        return True
    if table.span is None:
        return False
    low, high = table.span
    if all(node.frequency for node in nodes):
        reaches = [(node.frequency or 0) + side * (node.rate or DEFAULT_RATE) / 2 for node in nodes for side in (-1, 1)]
        if low < min(reaches) or high > max(reaches):
            raise InputError("the span reaches beyond the tuned band; leave the frequency out, so that it is swept")
        return False
    return not all(fits_one_tuning(table.span, node) for node in nodes)


def _sweeping(scenario: Scenario, table: Channels) -> Scenario:
    for node in scenario.nodes:
        if _driver(node) not in OWN_PROGRAMS:
            raise InputError(f"{node.source} cannot sweep; use rtl:// or hackrf://, or a span within its sample rate")
    radios = [Radio.of(node, table) for node in scenario.nodes]
    if any(node.frequency and not radio.span for node, radio in zip(scenario.nodes, radios, strict=True)):
        raise InputError("a HackRF sweeps, and then all radios must; give a --span in place of the frequency")
    sweeping = [radio for radio in radios if radio.span]
    if table.width is None and len({(radio.driver, bool(radio.span)) for radio in radios}) > 1:  # their bins differ
        table = replace(table, width=max(map(bin_width, sweeping)))
    return replace(scenario, channels=table, slot=max(scenario.slot or 0, *map(sweep_seconds, sweeping)))


def _tuned(node: Node, table: Channels) -> Node:
    if not (frequency := node.frequency or (table.span and sum(table.span) / 2)):
        raise InputError(f"{node.source} needs to know where to listen; give --frequency, such as 433.92M, or --span")
    return replace(node, frequency=frequency, rate=node.rate or DEFAULT_RATE)


def _driver(node: Node) -> str:
    return (node.source or "").partition("://")[0].lower()


@dataclass(frozen=True)
class LiveScan:
    """`keep` is the seconds for which history and recordings stay."""

    scenario: Scenario
    folder: Path
    page: WebAccess
    overwrite: bool
    plot: bool
    record: RecordOptions | None
    keep: float

    def run(
        self,
        duration: float | None,
        stop: threading.Event,
        tell: Callable[[str], None],
        listeners: Callable[[], list[Listener]],
    ) -> tuple[dict[str, Any], list[dict[str, Any]]]:
        """Gives the summary and the frequencies. `tell` gets the page's address, and then the `listeners` are made."""
        scenario, folder = self.scenario, self.folder
        if self.record and any(Radio.of(node, scenario.channels).span for node in scenario.nodes):
            raise InputError("a sweep holds no samples to record; give a --frequency, or leave --record out")
        check_folder(folder, [], self.overwrite)
        needed = [try_radio(scenario, node, stop) for node in scenario.nodes]  # before any file is touched
        scenario = replace(scenario, slot=max(scenario.needs_slot(), *needed))
        rings = {node.name: RingBuffer(node.frequency) for node in scenario.nodes} if self.record else {}
        opened = open_hub(scenario, PRIVATE, folder, self.overwrite)
        with reserve_web(self.page, tell) as serve, opened as (hub, summary):
            outputs = ScanOutputs(folder, summary, Painter() if self.plot else None, scenario, self.keep)
            watcher = serve(hub, folder, outputs.signals, is_scan=True)
            outputs.signals.listeners += listeners()
            if self.record:
                record, names = replace(self.record, keep=self.keep), outputs.signals.frequencies.names
                recorder = Recorder(folder, dict(rings), summary.slot_length, record, names)
                outputs.signals.listeners.append(Background(recorder))
            gc.freeze()  # or each collection would walk through all that was imported
            nodes = [
                partial(
                    run_node, scenario, node, hub.endpoint, None, on_samples=rings[node.name].add if rings else None
                )
                for node in scenario.nodes
            ]
            with nodes_running(nodes, stop):
                result = scan_summary(run_center(hub, outputs, duration, stop, watcher))
                return result, outputs.signals.frequencies.rows()

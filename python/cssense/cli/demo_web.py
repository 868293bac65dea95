"""cssense demo --web"""

import logging
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import click

from cssense.cli import console
from cssense.cli.demos import busy_band, simulated
from cssense.files.folder import check_folder
from cssense.network.listener import Access
from cssense.runs.center import open_center, run_center
from cssense.runs.node import run_node
from cssense.runs.outputs import LIVE_RESULTS
from cssense.runs.watch import reserve_web
from cssense.web.access import WebAccess

_SLOT_S = 0.02
_SLOTS = 500  # the band repeats after 10 s


def demo_web(address: str, out: Path, duration: float | None, overwrite: bool) -> int:
    """The nodes are threads, so none is left behind however this process ends."""
    check_folder(out, LIVE_RESULTS, overwrite)
    with console.stop_on_signals() as stop, reserve_web(WebAccess.given(address)) as serve, ExitStack() as recordings:
        click.echo("Simulating three receivers on a busy band. Ctrl-C ends the demo.")
        scenario = recordings.enter_context(simulated(replace(busy_band(), slot=_SLOT_S), _SLOTS))
        scenario = replace(scenario, truth=None)
        over = threading.Event()
        opened = open_center(scenario, Access("tcp://127.0.0.1:*"), out, overwrite=overwrite, plot=False, log=False)
        # Nodes that start and stop with their center have nothing to tell of their connections.
        logging.getLogger("cssense.network").setLevel(logging.ERROR)
        with opened as (hub, outputs), ThreadPoolExecutor(len(scenario.nodes), "cssense node") as pool:
            nodes = [
                pool.submit(run_node, scenario, node, hub.endpoint, None, over, True, True) for node in scenario.nodes
            ]
            for node in nodes:
                node.add_done_callback(lambda _: stop.set())
            try:
                run_center(hub, outputs, duration, stop, serve(hub, out, outputs.signals))
            finally:
                over.set()
        for node in nodes:
            node.result()
    click.echo(f"Results are in {out}")
    return 0

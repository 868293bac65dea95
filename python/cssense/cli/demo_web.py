"""cssense demo --web"""

from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

import click

from cssense.api.center import open_center, run_center
from cssense.api.local_nodes import PRIVATE, nodes_running
from cssense.api.node import run_node
from cssense.api.outputs import LIVE_RESULTS
from cssense.api.watch import reserve_web
from cssense.cli import console
from cssense.cli.demos import busy_band, simulated
from cssense.io.folder import check_folder
from cssense.outputs.web.access import WebAccess

_SLOT_S = 0.02
_SLOTS = 500  # the band repeats after 10 s


def demo_web(address: str, out: Path, duration: float | None, overwrite: bool) -> int:
    check_folder(out, LIVE_RESULTS, overwrite)
    with console.stop_on_signals() as stop, reserve_web(WebAccess.given(address)) as serve, ExitStack() as recordings:
        click.echo("Simulating three receivers on a busy band. Ctrl-C ends the demo.")
        scenario = recordings.enter_context(simulated(replace(busy_band(), slot=_SLOT_S), _SLOTS))
        scenario = replace(scenario, truth=None)
        opened = open_center(scenario, PRIVATE, out, overwrite=overwrite, plot=False, log=False)
        with opened as (hub, outputs):
            nodes = [
                partial(run_node, scenario, node, hub.endpoint, None, realtime=True, loop=True)
                for node in scenario.nodes
            ]
            with nodes_running(nodes, stop):
                run_center(hub, outputs, duration, stop, serve(hub, out, outputs.signals))
    click.echo(f"Results are in {out}")
    return 0

"""cssense fusion, node and keygen"""

import gc
import logging
import resource
import sys
import threading
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from cssense.cli import options, times
from cssense.cli.relay import relayed_output
from cssense.errors import InputError, RunError
from cssense.fields import DEFAULT_ENDPOINT, checked, node_name

log = logging.getLogger(__name__)

_FILES = 4096


_keys = click.option("--keys", type=options.PATH, metavar="DIR", help="Folder of keys from cssense keygen.")


@click.command()
@options.scenario
@click.option("--bind", default=DEFAULT_ENDPOINT, show_default=True, metavar="ENDPOINT", help="Where nodes connect.")
@options.out
@options.duration
@_keys
@click.option("--insecure", is_flag=True, help="Listen beyond loopback without keys, or --web without a token.")
@click.option("--publish", metavar="ENDPOINT", help="Publish the decisions here, for other programs.")
@click.option("--web", metavar="HOST:PORT", help="Serve a page, /api/status and /metrics here, as on 127.0.0.1:8080.")
@click.option(
    "--web-token-file",
    type=options.PATH,
    metavar="FILE",
    help="Holds the token that viewers must give. Default: the variable CSSENSE_WEB_TOKEN.",
)
@click.option("--web-name", multiple=True, metavar="NAME", help="A further host name by which viewers may call.")
@click.option("--log", "log_reports", is_flag=True, help="Keep the reports in reports.cslog, which replay takes.")
@click.option(
    "--keep",
    type=times.DURATION,
    metavar="DURATION",
    help="Delete per-slot results, logs and intervals older than this, such as 12h or 7d. Default: delete nothing.",
)
@options.steady_tones
@options.smoothing
@options.list_signals
@options.signals
@options.on_signal
@options.spectrum
@options.no_plot
@options.overwrite
def fusion(
    scenario_file: Path,
    bind: str,
    out: Path,
    duration: float | None,
    keys: Path | None,
    insecure: bool,
    publish: str | None,
    web: str | None,
    web_token_file: Path | None,
    web_name: tuple[str, ...],
    log_reports: bool,
    keep: float | None,
    steady_tones: str | None,
    smoothing: str | None,
    on_signal: str | None,
    spectrum: int | None,
    no_plot: bool,
    overwrite: bool,
    **listing: Any,
) -> None:
    """Run the fusion center of a live network.

    Started again with the same --out, it carries on there.
    """
    from cssense.api.center import open_center, run_center
    from cssense.api.request import with_signals
    from cssense.api.watch import reserve_web
    from cssense.cli import console, summary, view
    from cssense.io.scenario_file import read_scenario
    from cssense.network.listener import Access
    from cssense.outputs.alerts import Alerts, alert_command
    from cssense.outputs.web.access import WebAccess

    if web is None and (web_token_file or web_name):
        raise InputError("--web-token-file and --web-name belong to the page; add --web HOST:PORT")
    page = None if web is None else WebAccess.given(web, web_token_file, web_name, insecure)
    if keys and page and page.is_open:
        insecure = False  # it was meant for the page, and the nodes still need their keys
    _allow_many_sockets()
    sys.setswitchinterval(2e-5)  # or each turn of the planner's thread would hold a decision up for 5 ms
    scenario, access = read_scenario(scenario_file), Access(bind, publish, keys, insecure)
    scenario = replace(scenario, smoothing=smoothing or scenario.smoothing)
    scenario = replace(scenario, steady_tones=steady_tones or scenario.steady_tones)
    alert = None if on_signal is None else alert_command(on_signal)
    scenario = with_signals(scenario, listing | {"signals": listing["signals"] or bool(alert)})
    opened = open_center(
        scenario, access, out, overwrite=overwrite, plot=not no_plot, log=log_reports, spectrum=spectrum, keep=keep
    )
    # The table at a terminal needs the terminal itself.
    with console.stop_on_signals() as stop, nullcontext() if sys.stdout.isatty() else relayed_output(stop):
        with reserve_web(page) as serve, opened as (hub, outputs):
            log.info("listening on %s%s", hub.endpoint, f", publishing on {hub.published}" if hub.published else "")
            if alert and outputs.signals:
                outputs.signals.listeners.append(Alerts(alert, outputs.signals.frequencies.names))
            watcher = serve(hub, out, outputs.signals)
            gc.freeze()  # or each collection would walk through all that was imported, and hold decisions up
            with view.show(hub, outputs):
                result = run_center(hub, outputs, duration, stop, watcher)
        summary.print_summary(result, out)
    if hub.center.diagnostics.left_early:
        raise RunError(f"the results are incomplete: {hub.center.diagnostics.left_early[0]}")


def _allow_many_sockets() -> None:
    """The usual limit of 1024 open files is too few for as many nodes."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < _FILES:
        resource.setrlimit(resource.RLIMIT_NOFILE, (_FILES if hard < 0 else min(_FILES, hard), hard))


@click.command()
@options.scenario
@click.option("--name", required=True, help="The node's name in the scenario.")
@click.option("--connect", default=DEFAULT_ENDPOINT, show_default=True, metavar="ENDPOINT", help="The fusion center.")
@_keys
@click.option("--realtime", is_flag=True, help="Pace a recording as a radio would.")
@click.option("--loop", is_flag=True, help="With --realtime, repeat the recording.")
@options.duration
@click.option("--source", help='A radio, a recording or "-" for standard input, in place of the scenario\'s.')
@options.sample_format()
@options.radio
@click.option("--noise", metavar="FILE", help="A calibration. Default: the scenario's, or measured at the start.")
@options.lasting_rise
@options.fixed_floor
def node(
    scenario_file: Path,
    name: str,
    connect: str,
    keys: Path | None,
    realtime: bool,
    loop: bool,
    duration: float | None,
    lasting_rise: str | None,
    fixed_floor: bool | None,
    **settings: Any,
) -> None:
    """Run one sensor, from a radio, a recording, or what another program pipes in."""
    from cssense.api.node import run_node
    from cssense.cli import console
    from cssense.io.scenario_file import read_scenario
    from cssense.io.sources.given_noise import from_option

    scenario = read_scenario(scenario_file)
    scenario = replace(scenario, lasting_rise=lasting_rise or scenario.lasting_rise, fixed_floor=bool(fixed_floor))
    settings["format"] = settings.pop("sample_format")
    given = {key: value for key, value in settings.items() if value is not None}
    if "source" in given and "://" not in given["source"] and given["source"] != "-":
        given["source"] = str(Path(given["source"]).absolute())
    if "noise" in given:
        given |= {"noise": from_option(given["noise"]), "noise_power": None}
    own = replace(scenario.node(name), **given)
    if own.source is None:
        listed = ", ".join(each.name for each in scenario.nodes if each.source) or "none"
        raise InputError(
            f'node "{name}" has no source in {scenario_file}; name one that has ({listed}), or give --source'
        )
    if scenario.link.kind == "analog":
        raise InputError("on an analog link a node must transmit; use the flowgraph analog_transmitter.grc")
    if loop and not realtime and not own.is_radio:
        raise InputError("--loop repeats a paced recording; add --realtime")
    with console.stop_on_signals() as stop, relayed_output(stop):
        if duration:
            timer = threading.Timer(min(duration, threading.TIMEOUT_MAX), stop.set)
            timer.daemon = True
            timer.start()
        run_node(scenario, own, connect, keys, stop, realtime, loop)


@click.command()
@click.argument("names", metavar="NODE...", nargs=-1)
@click.option("--out", type=options.PATH, default="keys", show_default=True, metavar="DIR", help="Folder for the keys.")
def keygen(names: tuple[str, ...], out: Path) -> None:
    """Make CURVE keys for the fusion center and the named nodes.

    The center's are made once. Run it again to add nodes.
    """
    from cssense.network.keys import make_keys

    for secret in make_keys(out, [checked("a node's name", name, node_name) for name in names]):
        click.echo(f"Made {secret} and its public .key")
    click.echo(
        "The fusion center needs center.key_secret and nodes/*.key. "
        "A node needs center.key and its own nodes/NAME.key_secret, in the same layout."
    )

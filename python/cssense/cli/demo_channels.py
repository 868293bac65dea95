"""cssense demo --channels"""

import tempfile
from dataclasses import replace
from pathlib import Path

import click
import numpy as np

from cssense.channels import Channels
from cssense.cli import INTERRUPTED, console
from cssense.files.folder import check_folder
from cssense.plots.painter import Painter
from cssense.recordings.simulate import simulate
from cssense.recordings.transmitters import schedules
from cssense.results.resume import HEATMAP
from cssense.runs.outputs import RESULTS
from cssense.runs.preparation import prepare
from cssense.runs.replay import Replay
from cssense.scenario import Node, Scenario, Simulation, Transmitter

_SLOTS, _SEED, _CENTRE, _WIDTH = 800, 1, 446.1e6, 12.5e3
_NODES = "roof", "shed", "mast"
_ON_AIR = (  # name, channels from the centre, duty, slots of a burst, and the SNR in dB at each node that hears it
    ("beacon", -13, 1.0, 1, (14, 9, 11)),
    ("voice", -9, 0.45, 90, (24, 15, 19)),
    ("pager", -4, 0.15, 8, (12, 17, 9)),
    ("hidden", 3, 0.3, 45, (None, 8, None)),
    ("repeater", 7, 0.7, 120, (20, 22, 27)),
    ("meter", 12, 0.08, 4, (9, 6, 13)),
)


def busy_band() -> Scenario:
    transmitters, named = [], []
    for name, place, duty, burst, snrs in _ON_AIR:
        heard = tuple((node, snr) for node, snr in zip(_NODES, snrs, strict=True) if snr is not None)
        transmitters.append(Transmitter(_CENTRE + place * _WIDTH, _WIDTH, heard, duty, burst))
        named.append((name, _CENTRE + place * _WIDTH, _WIDTH))
    return Scenario(
        tuple(Node(name, frequency=_CENTRE) for name in _NODES),
        simulation=Simulation(rate=500e3, format="cs16"),
        channels=Channels(_WIDTH, (_CENTRE - 16 * _WIDTH, _CENTRE + 16 * _WIDTH), named=tuple(named)),
        transmitters=tuple(transmitters),
    )


def demo_channels(out: Path, engine: str, overwrite: bool, painter: Painter) -> int:
    check_folder(out, RESULTS, overwrite)
    click.echo(f"Simulating three receivers at {_CENTRE / 1e6:g} MHz. They are told neither their noise nor any SNR.\n")
    with tempfile.TemporaryDirectory(prefix="cssense-") as scratch, console.stop_on_signals() as stop:
        scenario = simulate(busy_band(), _SLOTS, _SEED, Path(scratch), sigmf=False)
        blind = replace(scenario, nodes=tuple(replace(node, noise_power=None) for node in scenario.nodes), truth=None)
        fused = Replay(prepare(blind), engine)
        summary = fused.record(out, painter=painter, annotate=False, overwrite=overwrite, stop=stop)
        if stop.is_set():
            return INTERRUPTED
        alone = Replay(prepare(replace(blind, nodes=blind.nodes[:1])), "direct")
        alone.run(alone.summary, stop)
        if stop.is_set():
            return INTERRUPTED

    columns, single = fused.summary.channels.columns(), alone.summary.channels.columns()["occupancy"]
    places, rows = [columns["channel"].tolist().index(name) for name, *_ in _ON_AIR], []
    for (name, *_, snrs), place, on in zip(_ON_AIR, places, schedules(scenario, _SLOTS, _SEED), strict=True):
        hearers = "all" if all(snrs) else ", ".join(node for node, snr in zip(_NODES, snrs, strict=True) if snr)
        shares = on.mean(), single[place], columns["occupancy"][place]
        rows.append((name, f"{columns['frequency'][place] / 1e6:.4f}", hearers, *(f"{each:.1%}" for each in shares)))
    console.print_table(
        ("channel", "MHz", "heard by", "on the air", f"{_NODES[0]} alone finds", "all three find"), rows
    )
    empty = np.delete(columns["occupancy"], places)
    click.echo(
        f"The other {len(empty)} channels are empty. They read busy {np.nanmean(empty):.1%} of the time, "
        f"at a false-alarm target of {summary['false_alarm_target']:.0%}."
    )
    for warning in summary["warnings"]:
        click.echo(f"warning: {warning}", err=True)
    click.echo(f"The heat map is {out / HEATMAP}; the decisions are beside it.")
    return 0

"""The simulated networks of cssense demo, and the two demos that replay them."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import numpy as np

from cssense.api import paper
from cssense.api.outputs import RESULTS
from cssense.api.preparation import prepare
from cssense.api.replay import Replay
from cssense.channels import Channels
from cssense.cli import INTERRUPTED, console
from cssense.io.folder import check_folder
from cssense.io.simulation.simulate import simulate
from cssense.io.simulation.transmitters import schedules
from cssense.io.truth import read_truth
from cssense.outputs.plots.painter import Painter
from cssense.outputs.resume import DECISIONS, HEATMAP
from cssense.scenario import Goal, Node, Scenario, Simulation, Transmitter

_SEED = 1
_PAPER_SLOTS = 10_000
_PLANS = {"optimal plan": "optimal", "equal split": "equal"}
_BAND_SLOTS = 800
_CENTRE_HZ = 446.1e6
_WIDTH_HZ = 12.5e3
_NODES = "roof", "shed", "mast"
_ON_AIR = (  # name, channels from the centre, duty, slots of a burst, and the SNR in dB at each node that hears it
    ("beacon", -13, 1.0, 1, (14, 9, 11)),
    ("voice", -9, 0.45, 90, (24, 15, 19)),
    ("pager", -4, 0.15, 8, (12, 17, 9)),
    ("hidden", 3, 0.3, 45, (None, 8, None)),
    ("repeater", 7, 0.7, 120, (20, 22, 27)),
    ("meter", 12, 0.08, 4, (9, 6, 13)),
)


@contextmanager
def simulated(network: Scenario, slots: int) -> Iterator[Scenario]:
    """The network with recordings, which are deleted on leaving."""
    with tempfile.TemporaryDirectory(prefix="cssense-") as scratch:
        yield simulate(network, slots, _SEED, Path(scratch), sigmf=False)


def demo_paper(out: Path, engine: str, overwrite: bool, painter: Painter) -> int:
    from cssense.outputs.plots.demo import draw_demo, error_margin  # the other demos leave matplotlib to their painters

    check_folder(out, ["demo.png", *(f"{method}/{name}" for method in _PLANS.values() for name in RESULTS)], overwrite)
    way = "a GNU Radio flowgraph each and ZeroMQ" if engine == "gnuradio" else "direct calls"
    click.echo(f"Simulating {_PAPER_SLOTS:,} slots of IQ at six receivers, and fusing them through {way}.\n")
    summaries: dict[str, dict[str, Any]] = {}
    decisions = {}
    network = replace(paper.SCENARIO, simulation=Simulation(format="cs16"))
    with console.stop_on_signals() as stop, simulated(network, _PAPER_SLOTS) as scenario:
        truth = read_truth(scenario.path("truth.csv"))
        for label, method in _PLANS.items():
            painter.prepare()
            goal = replace(scenario.allocation or Goal(), method=method)
            run = Replay(prepare(replace(scenario, allocation=goal)), engine)
            summaries[label] = run.record(out / method, painter=painter, annotate=False, overwrite=overwrite, stop=stop)
            if stop.is_set():
                return INTERRUPTED
            decisions[label] = np.genfromtxt(out / method / DECISIONS, delimiter=",", names=True)
            painter = Painter()  # each is good for one run

    best, even = summaries.values()
    rows: list[tuple[Any, ...]] = []
    for node, optimal, equal in zip(scenario.nodes, best["nodes"], even["nodes"], strict=True):
        spent = optimal["samples"], f"{optimal['gain']:.2f}", equal["samples"], f"{equal['gain']:.2f}"
        rows.append((node.name, node.snr_db, node.channel_gain, *spent))
    console.print_table(("node", "SNR dB", "link |h|", "optimal samples", "gain", "equal samples", "gain"), rows)
    rows = []
    for label, summary in summaries.items():
        measured = f"{summary['measured_error']:.4f} ± {error_margin(summary):.4f}"
        rows.append((label, f"{summary['cost']:.0f}", measured, f"{summary['predicted_error']:.4f}"))
    console.print_table(("", "cost", "measured error", "predicted error"), rows)
    draw_demo(out / "demo.png", summaries, decisions, truth)
    factor = even["measured_error"] / best["measured_error"]
    click.echo(f"At the same cost, the equal split errs {factor:.1f} times as often.")
    click.echo("Without fading, the whole budget is best spent on one node. In fading, a plan spreads it.")
    click.echo(f"The picture is {out / 'demo.png'}; the decisions are beside it.")
    return 0


def busy_band() -> Scenario:
    transmitters, named = [], []
    for name, place, duty, burst, snrs in _ON_AIR:
        heard = tuple((node, snr) for node, snr in zip(_NODES, snrs, strict=True) if snr is not None)
        transmitters.append(Transmitter(_CENTRE_HZ + place * _WIDTH_HZ, _WIDTH_HZ, heard, duty, burst))
        named.append((name, _CENTRE_HZ + place * _WIDTH_HZ, _WIDTH_HZ))
    return Scenario(
        tuple(Node(name, frequency=_CENTRE_HZ) for name in _NODES),
        simulation=Simulation(rate=500e3, format="cs16"),
        channels=Channels(_WIDTH_HZ, (_CENTRE_HZ - 16 * _WIDTH_HZ, _CENTRE_HZ + 16 * _WIDTH_HZ), named=tuple(named)),
        transmitters=tuple(transmitters),
    )


def demo_channels(out: Path, engine: str, overwrite: bool, painter: Painter) -> int:
    check_folder(out, RESULTS, overwrite)
    click.echo(
        f"Simulating three receivers at {_CENTRE_HZ / 1e6:g} MHz. They are told neither their noise nor any SNR.\n"
    )
    with console.stop_on_signals() as stop, simulated(busy_band(), _BAND_SLOTS) as scenario:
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
    places = [columns["channel"].tolist().index(name) for name, *_ in _ON_AIR]
    rows = []
    for (name, *_, snrs), place, on in zip(_ON_AIR, places, schedules(scenario, _BAND_SLOTS, _SEED), strict=True):
        heard_by = "all" if all(snrs) else ", ".join(node for node, snr in zip(_NODES, snrs, strict=True) if snr)
        shares = on.mean(), single[place], columns["occupancy"][place]
        rows.append((name, f"{columns['frequency'][place] / 1e6:.4f}", heard_by, *(f"{each:.1%}" for each in shares)))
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

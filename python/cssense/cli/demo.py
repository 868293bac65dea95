"""cssense demo"""

import tempfile
from dataclasses import replace
from pathlib import Path

import click

from cssense.cli import options
from cssense.errors import InputError
from cssense.plots.painter import Painter

_SLOTS, _SEED = 10_000, 1
_PLANS = {"optimal plan": "optimal", "equal split": "equal"}


@click.command()
@click.option("--out", type=options.PATH, metavar="DIR", help="Folder for the results. Default: a new cssense-demo.")
@click.option("--channels", is_flag=True, help="Show three receivers on a busy band instead, and its heat map.")
@click.option(
    "--web",
    is_flag=False,
    flag_value="127.0.0.1:0",
    metavar="[HOST:PORT]",
    help="Run those three receivers live, and serve the center's page. Default: a free port on this host.",
)
@click.option("--duration", type=options.POSITIVE, metavar="SECONDS", help="With --web, stop after this long.")
@options.engine
@options.overwrite
def demo(
    out: Path | None, channels: bool, web: str | None, duration: float | None, engine: str | None, overwrite: bool
) -> int:
    """Run the paper's six nodes, from IQ samples to decisions."""
    from cssense.cli import INTERRUPTED, console
    from cssense.files.folder import check_folder, fresh_folder

    out = out or fresh_folder("cssense-demo")
    if web is not None:
        if engine:
            raise InputError("--engine chooses how to replay, and the demo with --web is live; leave one out")
        from cssense.cli.demo_web import demo_web

        return demo_web(web, out, duration, overwrite)
    if duration:
        raise InputError("--duration ends the live demo; add --web")
    engine = console.choose_engine(engine)
    if channels:
        (painter := Painter()).prepare()  # before the imports, which it can share the time with
        from cssense.cli.demo_channels import demo_channels

        return demo_channels(out, engine, overwrite, painter)

    import numpy as np

    from cssense.files.truth import read_truth
    from cssense.plots.demo import draw_demo, error_margin
    from cssense.recordings.simulate import simulate
    from cssense.runs.outputs import RESULTS
    from cssense.runs.preparation import prepare
    from cssense.runs.replay import Replay
    from cssense.scenario import Goal, Simulation
    from cssense.studies import paper

    check_folder(out, ["demo.png", *(f"{method}/{name}" for method in _PLANS.values() for name in RESULTS)], overwrite)
    way = "a GNU Radio flowgraph each and ZeroMQ" if engine == "gnuradio" else "the direct engine"
    click.echo(f"Simulating {_SLOTS:,} slots of IQ at six receivers, and fusing them through {way}.\n")

    summaries, decisions = {}, {}
    with tempfile.TemporaryDirectory(prefix="cssense-") as scratch, console.stop_on_signals() as stop:
        network = replace(paper.SCENARIO, simulation=Simulation(format="cs16"))
        scenario = simulate(network, _SLOTS, _SEED, Path(scratch), sigmf=False)
        truth = read_truth(Path(scratch, "truth.csv"))
        for label, method in _PLANS.items():
            painter = Painter()
            painter.prepare()
            preparation = prepare(replace(scenario, allocation=replace(scenario.allocation or Goal(), method=method)))
            summaries[label] = Replay(preparation, engine).record(
                out / method, painter=painter, annotate=False, overwrite=overwrite, stop=stop
            )
            if stop.is_set():
                return INTERRUPTED
            decisions[label] = np.genfromtxt(out / method / "decisions.csv", delimiter=",", names=True)

    best, even = summaries.values()
    console.print_table(
        ("node", "SNR dB", "|h|", "optimal samples", "gain", "equal samples", "gain"),
        (
            (
                node.name,
                node.snr_db,
                node.channel_gain,
                a["samples"],
                f"{a['gain']:.2f}",
                b["samples"],
                f"{b['gain']:.2f}",
            )
            for node, a, b in zip(scenario.nodes, best["nodes"], even["nodes"], strict=True)
        ),
    )
    rows = []
    for label, summary in summaries.items():
        error, margin = summary["measured_error"], error_margin(summary)
        rows.append(
            (label, f"{summary['cost']:.0f}", f"{error:.4f} ± {margin:.4f}", f"{summary['predicted_error']:.4f}")
        )
    console.print_table(("", "cost", "measured error", "predicted error"), rows)
    draw_demo(out / "demo.png", summaries, decisions, truth)
    click.echo(
        f"At the same cost, the equal split errs {even['measured_error'] / best['measured_error']:.1f} times as often."
    )
    click.echo(f"The picture is {out / 'demo.png'}; the decisions are beside it.")
    return 0

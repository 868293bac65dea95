"""cssense optimize, analyze and figures"""

import json
from pathlib import Path
from typing import Any

import click

from cssense.cli import options
from cssense.errors import InputError


@click.command()
@options.scenario
@options.as_json
def optimize(scenario_file: Path, as_json: bool) -> None:
    """Share out samples and gains as a scenario asks."""
    from cssense.api.analysis import Study
    from cssense.io.scenario_file import read_scenario

    scenario = read_scenario(scenario_file)
    if scenario.allocation is None:
        raise InputError(f"{scenario_file} has no [allocation]; add that table, with a budget or a target_error")
    outline = Study.of(scenario).outline(scenario.environment)
    if as_json:
        click.echo(json.dumps(outline, indent=2, ensure_ascii=False))
        return
    _print_outline(outline)
    if scenario.environment:
        click.echo(f"That is the mean over the fading of environment {scenario.environment}, for which it is planned.")
    quantity = scenario.allocation.minimize
    click.echo(
        f"The {quantity} is {outline['gap']:.3%} above {outline['bound']:.6g}, the least if samples could be split."
    )


@click.command()
@options.scenario
@click.option("--trials", type=options.COUNT, default=100_000, show_default=True, help="Slots to simulate.")
@options.seed
@click.option(
    "--environment",
    type=click.IntRange(0, 3),
    help="What fades in the simulation: 0 nothing, 1 the link, 2 the SNR, 3 both. Default: as in the scenario.",
)
@click.option("--out", type=options.PATH, metavar="DIR", help="Also write analysis.json, roc.csv and its plot here.")
@options.overwrite
@options.as_json
def analyze(
    scenario_file: Path,
    trials: int,
    seed: int,
    environment: int | None,
    out: Path | None,
    overwrite: bool,
    as_json: bool,
) -> None:
    """Predict a scenario's error, ROC and fading, and simulate it."""
    from cssense.api.analysis import Study
    from cssense.io.folder import check_folder, prepare_folder, write_whole
    from cssense.io.scenario_file import read_scenario
    from cssense.outputs.tables import write_table

    names = ["analysis.json", "roc.csv", "roc.png", "roc.pdf", "roc.svg"]
    if out:
        check_folder(out, names, overwrite)
    scenario = read_scenario(scenario_file)
    analysis = Study.of(scenario).analysis(trials, seed, scenario.environment if environment is None else environment)
    text = json.dumps(analysis, indent=2, ensure_ascii=False)
    if out:
        from cssense.outputs.plots.figures import draw_roc

        with prepare_folder(out, names, overwrite):
            write_whole(out / "analysis.json", text + "\n")
            write_table(out / "roc.csv", analysis["roc"])
            draw_roc(out / "roc.png", analysis)
    if as_json:
        click.echo(text)
    else:
        _print_analysis(analysis)
        if out:
            click.echo(f"Wrote {', '.join(names)} to {out}")


@click.command()
@options.out
@options.overwrite
def figures(out: Path, overwrite: bool) -> None:
    """Draw the paper's result plots, with their data as CSV."""
    from cssense.api.figures import FIGURES
    from cssense.io.folder import prepare_folder
    from cssense.outputs.plots.figures import draw_figure
    from cssense.outputs.tables import write_table

    with prepare_folder(
        out, [name + ending for name in FIGURES for ending in (".csv", ".png", ".pdf", ".svg")], overwrite
    ):
        for name, compute in FIGURES.items():
            rows = compute()
            columns = {key: [row[key] for row in rows] for key in rows[0]}
            write_table(out / f"{name}.csv", columns)
            draw_figure(out / f"{name}.png", name, columns)
            click.echo(out / f"{name}.png")


def _print_outline(outline: dict[str, Any]) -> None:
    from cssense.cli.console import print_table

    rows = ((n["name"], f"{n['samples']:.10g}", f"{n['gain']:.4g}", f"{n['power']:.4g}") for n in outline["nodes"])
    print_table(("node", "samples", "gain", "power"), rows)
    click.echo(
        f"Cost {outline['cost']:.6g}. Error {outline['error']:.4g} under the {outline['model']} model: "
        f"false alarms {outline['false_alarm']:.4g}, misses {outline['miss']:.4g}."
    )
    if outline["model"] != "exact":
        click.echo(f"On real samples this plan errs {outline['true_error']:.4g} of the time.")


def _print_analysis(analysis: dict[str, Any]) -> None:
    from cssense.cli.console import print_table

    def measured(estimate: dict[str, float]) -> tuple[str, str]:
        return f"{estimate['value']:.4g}", f"{estimate['low']:.4g} to {estimate['high']:.4g}"

    _print_outline(analysis)
    limits, run = analysis["limits"], analysis["simulation"]
    click.echo(
        f"The error tends to {limits['samples']:.4g} with endless samples, {limits['gain']:.4g} with endless gain.\n"
    )
    slots, predicted = f"{run['trials']:,} simulated slots", "predicted"
    if run["environment"]:
        slots += f", environment {run['environment']}"
        predicted += " unfaded"
    print_table(
        (slots, predicted, "measured", "95% interval"),
        (
            (key.replace("_", " "), f"{analysis[key]:.4g}", *measured(run[key]))
            for key in ("error", "false_alarm", "miss")
        ),
    )
    points = zip(*analysis["roc"].values(), strict=True)
    print_table(("false-alarm rate", "detection"), ((f"{p:g}", f"{d:.6g}") for p, d in points if f"{p:.0e}"[0] == "1"))
    labels = {1: "I: the link", 2: "II: the SNR", 3: "III: both"}
    print_table(
        ("Rayleigh fading (Gaussian model, equal priors)", "average error", "upper bound"),
        ((labels[row["environment"]], f"{row['error']:.4g}", f"{row['bound']:.4g}") for row in analysis["fading"]),
    )
    print_table(
        (f"backoff guard time, environment {analysis['collisions'][0]['environment']}", "collisions", "95% interval"),
        ((f"{row['guard']:g} of the best node's timer", *measured(row)) for row in analysis["collisions"]),
    )

"""cssense evaluate"""

import logging
from pathlib import Path
from typing import Any

import click

from cssense.cli import options

log = logging.getLogger(__name__)


@click.command()
@click.argument("inputs", metavar="SCENARIO | FILE...", nargs=-1, required=True)
@click.option("--idle", multiple=True, metavar="FILE", help="A recording with the transmitter off. Once per receiver.")
@options.truth
@click.option("--weaken", default="0", metavar="DB,DB,...", help="Also measure with the SNR lowered by so many dB.")
@click.option("--targets", metavar="P,P,...", help="The false-alarm rates to ask for. Default: from 0.001 to 0.5.")
@click.option(
    "--out", type=options.PATH, metavar="DIR", help="Folder for the results. Default: a new cssense-evaluate."
)
@options.recordings
@options.judging
@options.known
@options.seed
@options.no_plot
@options.overwrite
def evaluate(
    inputs: tuple[str, ...],
    idle: tuple[str, ...],
    weaken: str,
    targets: str | None,
    out: Path | None,
    seed: int,
    no_plot: bool,
    overwrite: bool,
    **settings: Any,
) -> None:
    """Measure ROC curves on your own recordings.

    Give what replay takes, and say when the signal was on: with --idle, the files are busy throughout, and with
    --truth they hold both. Half of the slots give floors and SNRs, and the other half is scored.
    Every rule and several false-alarm rates are measured; --rule and --false-alarm choose those that come first.
    """
    from cssense.api.arguments import opened
    from cssense.api.evaluation.evaluate import false_alarm_targets, measure, trials_of, weakenings
    from cssense.api.evaluation.result import RESULTS
    from cssense.api.request import read_job
    from cssense.cli import console
    from cssense.io.folder import check_folder

    out, weaken_db = options.or_fresh(out, "cssense-evaluate"), weakenings(weaken)
    asked = false_alarm_targets(targets)
    check_folder(out, RESULTS, overwrite)
    with console.progress(100, "evaluating", "%") as update:
        trials = trials_of(read_job(opened(inputs), settings), idle)
        evaluation = measure(trials, weaken_db, seed, asked, on_progress=lambda share: update(round(100 * share)))
    evaluation.save(out, overwrite, plot=not no_plot)
    _print(evaluation.summary)
    if evaluation.budget is not None:
        _print_budget(evaluation.budget)
    for warning in evaluation.warnings:
        log.warning("warning: %s", warning)
    click.echo(f"Results are in {out}")


def _print(summary: dict[str, Any]) -> None:
    from cssense.cli.console import print_table

    nodes = (
        (
            node["name"],
            node["snr_db"] and f"{node['snr_db']:.1f}",
            node["samples"],
            f"{node['independent_samples']:.0f}",
        )
        for node in summary["nodes"]
    )
    print_table(("node", "SNR dB", "samples", "independent"), nodes)
    scored = summary["scored_slots"]
    click.echo(
        f"At a false-alarm target of {100 * summary['false_alarm_target']:.3g}%, "
        f"on {scored['idle']} idle and {scored['busy']} busy slots, with 95% intervals:\n"
    )
    rows = (
        (
            f"{row['nodes']} alone" if row["rule"] == "single" else row["rule"],
            f"{row['weaken_db']:g}",
            "{false_alarm:.2%} ({false_alarm_low:.2%} to {false_alarm_high:.2%})".format(**row),
            "{detection:.1%} ({detection_low:.1%} to {detection_high:.1%})".format(**row),
            row["predicted_detection"] and f"{row['predicted_detection']:.1%}",
        )
        for row in summary["at_target"]
        if len(summary["nodes"]) > 1 or row["rule"] == "single"
    )
    print_table(("rule", "weakened dB", "false alarms", "detection", "predicted"), rows)


def _print_budget(budget: Any) -> None:
    from cssense.cli.console import print_table

    click.echo("Those are at the nodes' own samples and gains. With a plan for each budget:\n")
    rows = (
        (
            row.plan,
            f"{row.budget:.4g}",
            f"{row.error:.2%} ({row.error_low:.2%} to {row.error_high:.2%})",
            f"{row.predicted_error:.2%}",
        )
        for row in budget
    )
    print_table(("plan", "budget", "error", "predicted"), rows)

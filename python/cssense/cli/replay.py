"""cssense replay"""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from cssense.cli import options
from cssense.errors import InputError
from cssense.outputs.plots.painter import Painter

log = logging.getLogger(__name__)


@click.command()
@click.argument("inputs", metavar="SCENARIO | FILE... | LOG...", nargs=-1, required=True)
@click.option("--out", type=options.PATH, metavar="DIR", help="Folder for the results. Default: a new cssense-replay.")
@options.engine
@options.recordings
@options.judging
@options.known
@options.truth
@options.list_signals
@options.signals
@click.option("--bind", metavar="ENDPOINT", help="Run the GNU Radio blocks, with the center listening here.")
@options.spectrum
@options.no_plot
@options.overwrite
def replay(
    inputs: tuple[str, ...],
    out: Path | None,
    engine: str | None,
    bind: str | None,
    spectrum: int | None,
    no_plot: bool,
    overwrite: bool,
    **settings: Any,
) -> int:
    """Fuse recordings into decisions.

    Give a scenario file (.toml), or a recording for each node; "-" is standard input.
    A recording is IQ, a survey of rtl_power or its kin, or a CSV log of powers.
    Give --rate, --format, --frequency and --noise once for all files, or once for each.
    Report logs (.cslog) are fused again as one run, under --rule, --false-alarm or a scenario's [sensing] beside it.
    """
    painter = None if no_plot else Painter()
    if painter:
        painter.prepare()  # before the imports, which it can share the time with

    from cssense.api.outputs import RESULTS
    from cssense.api.replay import Replay
    from cssense.api.request import SENSING_OPTIONS, SIGNAL_OPTIONS, prepare_request
    from cssense.cli import INTERRUPTED, console, summary
    from cssense.io.folder import check_folder
    from cssense.outputs.report_log import is_log

    out = options.or_fresh(out, "cssense-replay")
    if any(is_log(Path(name)) for name in inputs):
        given = {key: value for key, value in settings.items() if value not in (None, ())}
        if bind or set(given) - {*SENSING_OPTIONS, *SIGNAL_OPTIONS, "smoothing"}:
            raise InputError(
                "a report log holds no samples; it takes only --rule and --false-alarm, --smoothing and --signals"
            )
        return _replay_log(inputs, out, given, painter, overwrite, spectrum)
    check_folder(out, RESULTS, overwrite)
    if bind and engine == "direct":
        raise InputError("the direct engine opens no socket; leave out --bind")

    with console.progress(100, "reading", "%") as update:
        preparation = prepare_request(inputs, settings, lambda share: update(round(100 * share)))
    summary.print_inputs(preparation.facts())
    for warning in preparation.warnings:
        log.warning("warning: %s", warning)
    with console.stop_on_signals() as stop, console.progress(preparation.slots) as update:
        run = Replay(preparation, engine, bind)
        result = run.record(out, painter=painter, overwrite=overwrite, spectrum=spectrum, stop=stop, on_progress=update)
    for warning in result["warnings"][len(preparation.warnings) :]:
        log.warning("warning: %s", warning)
    summary.print_summary(result, out)
    return 0 if result["complete"] else INTERRUPTED


def _replay_log(
    inputs: tuple[str, ...],
    out: Path,
    judged: dict[str, Any],
    painter: Painter | None,
    overwrite: bool,
    spectrum: int | None,
) -> int:
    from cssense.api.log_replay import LogReplay
    from cssense.api.request import SIGNAL_OPTIONS, with_signals
    from cssense.cli import INTERRUPTED, console, summary
    from cssense.fusion.control.network_model import sensing_of
    from cssense.io.scenario_file import read_scenario
    from cssense.outputs.report_log import is_log
    from cssense.scenario import Scenario
    from cssense.theory.model import Sensing

    paths, rest = [Path(name) for name in inputs if is_log(Path(name))], [n for n in inputs if not is_log(Path(n))]
    if len(rest) > 1 or (rest and not rest[0].lower().endswith(".toml")):
        raise InputError("report logs go with no other input than one scenario; leave out the rest")
    scenario = read_scenario(rest[0]) if rest else None
    smoothing = judged.pop("smoothing", scenario and scenario.smoothing)
    listing = with_signals(scenario or Scenario(), {key: judged.pop(key, None) for key in SIGNAL_OPTIONS})
    sensing = replace(sensing_of(scenario) if scenario else Sensing(), **judged)
    with console.stop_on_signals() as stop:
        run = LogReplay(paths, lambda logged: sensing if rest else replace(logged, **judged), smoothing)
        result = run.record(out, listing, painter=painter, overwrite=overwrite, stop=stop, spectrum=spectrum)
    for warning in result.get("warnings", ()):
        log.warning("warning: %s", warning)
    summary.print_summary(result, out)
    return 0 if result["complete"] else INTERRUPTED

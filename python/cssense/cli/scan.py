"""cssense scan"""

import logging
from pathlib import Path
from typing import Any

import click

from cssense.cli import options
from cssense.plots.painter import Painter

log = logging.getLogger(__name__)


@click.command()
@click.argument("inputs", metavar="FILE...", nargs=-1, required=True)
@click.option("--out", type=options.PATH, metavar="DIR", help="Folder for the results. Default: a new cssense-scan.")
@options.signals
@options.recordings
@options.no_plot
@options.overwrite
@options.unused_in_a_scan
def scan(
    inputs: tuple[str, ...], out: Path | None, engine: str | None, no_plot: bool, overwrite: bool, **settings: Any
) -> int:
    """List what transmitted, when and where in the band.

    Give a recording for each receiver, or anything else that replay takes.
    """
    painter = None if no_plot else Painter()
    if painter:
        painter.prepare()  # before the imports, which it can share the time with

    from cssense.cli import INTERRUPTED, console, signal_lines, summary
    from cssense.files.folder import check_folder, fresh_folder
    from cssense.results.report_log import is_log
    from cssense.runs.outputs import RESULTS
    from cssense.runs.scan import prepare_scan, scan_logs, scan_recordings
    from cssense.runs.scan_result import save_scan, signals_of

    out, told = out or fresh_folder("cssense-scan"), 0
    check_folder(out, RESULTS, overwrite)
    if any(is_log(Path(name)) for name in inputs):
        with console.stop_on_signals() as stop:
            result = scan_logs(list(inputs), settings, stop)
    else:
        with console.progress(100, "reading", "%") as update:
            preparation = prepare_scan(inputs, settings, lambda share: update(round(100 * share)))
        summary.print_inputs(preparation.facts())
        for warning in preparation.warnings:
            log.warning("warning: %s", warning)
        told = len(preparation.warnings)
        with console.stop_on_signals() as stop, console.progress(preparation.slots, "scanning") as update:
            result = scan_recordings(preparation, stop, update, engine or "direct")
    save_scan(result, out, overwrite, painter)
    for warning in result.warnings[told:]:
        log.warning("warning: %s", warning)
    signal_lines.print_signals(signals_of(result))
    summary.print_scan(result.summary, out)
    return 0 if result.summary["complete"] else INTERRUPTED

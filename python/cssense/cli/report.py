"""cssense report"""

import logging
import os
from datetime import datetime, timezone
from pathlib import Path
from typing import TYPE_CHECKING

import click

from cssense.cli import options, times
from cssense.errors import InputError

if TYPE_CHECKING:
    from cssense.outputs.frequencies import Frequencies
    from cssense.outputs.waterfall import Waterfall

log = logging.getLogger(__name__)


@click.command()
@click.argument("folder", metavar="DIR", type=options.PATH)
@click.option("--from", "start", type=times.MOMENT, metavar="T", help="Start of the period. Default: the beginning.")
@click.option("--to", "stop", type=times.MOMENT, metavar="T", help="End of the period. Default: now.")
@click.option(
    "--out",
    type=options.PATH,
    metavar="FILE",
    help="The picture. Default: a new history-*.png in DIR, or in the working folder if DIR is read-only.",
)
@click.option("--no-plot", is_flag=True, help="Only print the table.")
@click.option("--overwrite", is_flag=True, help="Replace the file that --out names.")
@options.names
@click.option(
    "--web",
    is_flag=False,
    flag_value="",
    metavar="[HOST:PORT]",
    help="Serve its page until Ctrl-C, in place of all that.",
)
def report(
    folder: Path,
    start: float | None,
    stop: float | None,
    out: Path | None,
    no_plot: bool,
    overwrite: bool,
    names: Path | None,
    web: str | None,
) -> None:
    """Look back at any period of a live center or a scan.

    DIR is its --out; it may still be running. A scan of files has no history, and gets no picture.

    T is a date or time in ISO 8601, such as 2026-03-01T14:30, which is in UTC unless it names an offset;
    a Unix time; or a duration ago, such as 2h.
    """
    from cssense.api.looking_back import frequencies_in, history_of
    from cssense.cli.signal_lines import print_frequencies

    if start is not None and stop is not None and start >= stop:
        raise InputError(f"--from is {_utc(start)}, and --to is not later; give the earlier time first")
    with history_of(folder) as history:
        if web is not None:
            if out or start is not None or stop is not None:
                raise InputError("the page chooses its own period and draws no file; leave out --from, --to and --out")
            _serve(folder, history, frequencies_in(folder, history, names), web)
        elif history == folder:
            _report_history(folder, start, stop, out, no_plot, overwrite, names)
        elif out or start is not None or stop is not None:
            raise InputError(
                f"{folder} holds a scan of files, which keeps no history; leave out --from, --to and --out"
            )
        elif rows := frequencies_in(folder, history, names).rows():
            print_frequencies(rows, len(rows))
        else:
            click.echo("No frequency was in use.")


def _serve(folder: Path, history: Path, frequencies: "Frequencies", address: str) -> None:
    from cssense.api.watch import serve_folder
    from cssense.cli.console import stop_on_signals
    from cssense.outputs.web.access import WebAccess

    access = WebAccess.for_folder(folder, address)
    with stop_on_signals() as stop, serve_folder(access, folder, history, frequencies) as link:
        click.echo(f"watch at {link}")
        while not stop.wait(0.2):
            pass


def _report_history(
    folder: Path,
    start: float | None,
    stop: float | None,
    out: Path | None,
    no_plot: bool,
    overwrite: bool,
    names: Path | None,
) -> None:
    from cssense.outputs.history.database import HISTORY, WRITE_AHEAD_LOG, has_log, lacks_log
    from cssense.outputs.history.reader import read_history
    from cssense.outputs.resume import holds_scan

    if out and not no_plot:
        _check_picture(out, overwrite)
    copy_cure = f"if it is a copy from a center that was running or was killed, copy {WRITE_AHEAD_LOG} with it"
    if lacks_log(folder):
        log.warning("warning: %s was not closed, and may lack its latest rows; %s", folder / HISTORY, copy_cure)
    if (waterfall := read_history(folder, start, stop)) is None:
        if (whole := read_history(folder, None, None, 1)) is None:
            cure = "try again when nodes have reported" if has_log(folder) else copy_cure
            raise InputError(f"{folder / HISTORY} holds no decisions yet; {cure}")
        raise InputError(f"nothing was decided in that period; choose one within {_period(whole)}")
    if not no_plot:  # first, so that piping the table into head does not cost the picture
        from cssense.outputs.plots.history import draw_history

        out = out or _fresh_picture(folder if os.access(folder, os.W_OK) else Path(), waterfall)
        draw_history(out, waterfall)
    if holds_scan(folder):
        _print_frequencies(folder, waterfall, names)
    else:
        _print_occupancy(waterfall)
    if not no_plot:
        click.echo(f"The picture is {out}")


def _check_picture(out: Path, overwrite: bool) -> None:
    from cssense.io.folder import check_names
    from cssense.outputs.history.database import HISTORY

    if out.suffix.lower() != ".png" or not out.parent.is_dir():
        raise InputError(f"cannot draw {out}; give --out a name that ends in .png, in a folder that exists")
    real = out.resolve()
    if real.stem.rstrip("-0123456789") in ("heatmap", "report") and (real.parent / HISTORY).exists():
        raise InputError(f"{out} is a name that the center uses for its own pictures; choose another --out")
    check_names(out.parent, [out.name], overwrite)


def _fresh_picture(folder: Path, waterfall: "Waterfall") -> Path:
    stem = "history-" + "-".join(f"{datetime.fromtimestamp(t, timezone.utc):%Y%m%dT%H%MZ}" for t in _ends(waterfall))
    path, number = folder / f"{stem}.png", 1
    while path.exists() or path.is_symlink():
        path = folder / f"{stem}-{(number := number + 1)}.png"
    return path


def _print_frequencies(folder: Path, waterfall: "Waterfall", names: Path | None) -> None:
    from cssense.api.looking_back import frequencies_in
    from cssense.cli.signal_lines import print_frequencies

    if not (rows := frequencies_in(folder, folder, names, *_ends(waterfall)).rows()):
        click.echo(f"{_period(waterfall)}: no frequency was in use.")
        return
    click.echo(f"{_period(waterfall)}, the frequencies in use:\n")
    print_frequencies(rows, len(rows))


def _print_occupancy(waterfall: "Waterfall") -> None:
    from cssense.cli.console import print_table

    plan, occupancy = waterfall.plan, waterfall.occupancy
    if not plan.bandwidth.any():
        click.echo(f"{_period(waterfall)}: the band was occupied in {occupancy[0]:.2%} of the decided slots.")
        return
    click.echo(f"{_period(waterfall)}, as shares of the decided slots:\n")
    names = map(dict(plan.names).get, range(len(plan)))
    cells = zip(names, plan.frequency / 1e6, plan.bandwidth / 1e3, occupancy, strict=True)
    rows = ((f"{centre:.10g}", f"{width:.6g}", f"{share:.2%}", name or "") for name, centre, width, share in cells)
    print_table(("MHz", "width kHz", "occupied", "name" if plan.names else ""), rows)


def _ends(waterfall: "Waterfall") -> tuple[float, float]:
    return (start := waterfall.start or 0), start + waterfall.edges[-1]


def _period(waterfall: "Waterfall") -> str:
    start, stop = map(_utc, _ends(waterfall))
    return f"{start.removesuffix(' UTC')} to {stop}"


def _utc(seconds: float) -> str:
    return f"{datetime.fromtimestamp(seconds, timezone.utc):%Y-%m-%d %H:%M} UTC"

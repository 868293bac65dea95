"""cssense scan"""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from cssense.cli import options, times
from cssense.errors import InputError
from cssense.outputs.plots.painter import Painter

if TYPE_CHECKING:
    from cssense.api.scanning.result import Scan
    from cssense.outputs.cutouts.recorder import RecordOptions
    from cssense.outputs.sink import Listener
    from cssense.scenario import Scenario

log = logging.getLogger(__name__)

_FOR_RADIOS = "duration", "keep", "web", "radio_gain_db", "ppm", "antenna", "clock_source", "time_source", "bias_tee"
_FOR_FILES = "format", "time_offset", "engine"
_RECORD_LIMIT = 1e9
_KEEP_SECONDS = 30 * 86400.0


@click.command()
@click.argument("inputs", metavar="FILE...|RADIO...", nargs=-1, required=True)
@click.option("--out", type=options.PATH, metavar="DIR", help="Folder for the results. Default: a new cssense-scan.")
@options.signals
@options.on_signal
@click.option("--record", is_flag=True, help="Save each call as SigMF, and a voice call as WAV too.")
@click.option("--record-limit", type=options.SIZE, metavar="BYTES", help="The most that they take. Default: 1G.")
@click.option(
    "--demodulate",
    type=click.Choice(["fm", "am", "usb", "lsb"], case_sensitive=False),
    help="How the sound of recorded calls is made. Default: FM or AM, as each call shows.",
)
@options.duration
@click.option(
    "--keep", type=times.DURATION, metavar="DURATION", help="How long history and recordings stay. Default: 30d."
)
@click.option("--web", metavar="HOST:PORT", help="Where the page of radios is served. Default: a local port.")
@options.radios
@options.recordings
@options.no_plot
@options.overwrite
@options.unused_in_a_scan
def scan(
    inputs: tuple[str, ...],
    out: Path | None,
    on_signal: str | None,
    record: bool,
    record_limit: float | None,
    demodulate: str | None,
    no_plot: bool,
    overwrite: bool,
    **settings: Any,
) -> int:
    """List what transmitted, when and where in the band.

    Give a recording for each receiver, or anything else that replay takes. Or give radios, such as rtl://0, with a
    --frequency or a --span: then it runs until Ctrl-C, and serves a page.
    """
    painter = None if no_plot else Painter()
    if painter and not any("://" in name for name in inputs):
        painter.prepare()  # before the imports, which it can share the time with

    from cssense.api.scanning.scan import names_radios
    from cssense.cli import INTERRUPTED, summary
    from cssense.outputs.alerts import alert_command
    from cssense.outputs.cutouts.recorder import RecordOptions

    if (record_limit or demodulate) and not record:
        raise InputError(f"--{'record-limit' if record_limit else 'demodulate'} is for the recording; add --record")
    recording = RecordOptions(record_limit or _RECORD_LIMIT, demodulate) if record else None
    alert, out = None if on_signal is None else alert_command(on_signal), options.or_fresh(out, "cssense-scan")
    if names_radios(inputs):
        _refuse(settings, _FOR_FILES, "recordings")
        _scan_radios(inputs, settings, out, overwrite, bool(painter), recording, alert)
        return 0
    _refuse(settings, _FOR_RADIOS, "radios, such as rtl://0")
    result = _scan_files(inputs, settings, out, overwrite, painter, recording, alert)
    summary.print_scan(result, out)
    return 0 if result["complete"] else INTERRUPTED


def _refuse(settings: dict[str, Any], keys: tuple[str, ...], whose: str) -> None:
    """Takes those keys out, and refuses any that is given."""
    for key in keys:
        if settings.pop(key) not in (None, ()):
            raise InputError(f"--{key.removesuffix('_db').replace('_', '-')} is for {whose}; leave it out")


def _scan_radios(
    inputs: tuple[str, ...],
    settings: dict[str, Any],
    out: Path,
    overwrite: bool,
    plot: bool,
    record: "RecordOptions | None",
    alert: list[str] | None,
) -> None:
    from cssense.api.scanning.live import LiveScan, for_radios
    from cssense.api.scanning.scan import read_scan_job
    from cssense.cli import console, signal_lines, summary
    from cssense.cli.relay import relayed_output
    from cssense.outputs.alerts import Alerts
    from cssense.outputs.web.access import WebAccess

    duration, page = settings.pop("duration"), WebAccess.for_folder(out, settings.pop("web"))
    keep = settings.pop("keep") or _KEEP_SECONDS
    job, warnings = read_scan_job(inputs, settings)
    _warn(warnings)
    live = LiveScan(for_radios(job), out, page, overwrite, plot, record, keep)
    with console.stop_on_signals() as stop, relayed_output(stop):

        def listeners() -> "list[Listener]":
            kept = "history and recordings in %s are" if record else "history in %s is"
            log.info(f"the {kept} kept for %s; --keep changes that", out, times.duration_text(keep))
            names = _names_in(job.scenario)
            return [signal_lines.SignalLines(names), *([Alerts(alert, names)] if alert else [])]

        result, frequencies = live.run(duration, stop, click.echo, listeners)
        if result["slots"] == result["unknown_slots"]:
            _warn(["nothing was measured; a radio takes some seconds to find its noise, so let it run for longer"])
        click.echo()
        signal_lines.print_frequencies(frequencies)
        summary.print_scan(result | {"complete": True}, out)


def _scan_files(
    inputs: tuple[str, ...],
    settings: dict[str, Any],
    out: Path,
    overwrite: bool,
    painter: Painter | None,
    record: "RecordOptions | None",
    alert: list[str] | None,
) -> dict[str, Any]:
    from cssense.api.outputs import RESULTS
    from cssense.api.request import with_signals
    from cssense.api.scanning.result import calls_of, save_scan
    from cssense.api.scanning.scan import prepare_scan, scan_logs, scan_recordings
    from cssense.cli import console, signal_lines, summary
    from cssense.io.folder import check_folder
    from cssense.outputs.alerts import Alerts
    from cssense.outputs.cutouts.stored import earlier_cutouts
    from cssense.outputs.report_log import is_log
    from cssense.scenario import Scenario

    check_folder(out, RESULTS + earlier_cutouts(out), overwrite)
    engine, preparation = settings.pop("engine") or "direct", None
    if not any(is_log(Path(name)) for name in inputs):
        with console.progress(100, "reading", "%") as update:
            preparation = prepare_scan(inputs, settings, lambda share: update(round(100 * share)))
        summary.print_inputs(preparation.facts())
    if record and not (preparation and preparation.iq_files):
        raise InputError("--record cuts signals out of IQ samples, and this holds only powers; leave it out")
    told = list(preparation.warnings) if preparation else []
    _warn(told)
    with console.stop_on_signals() as stop:
        names = _names_in(preparation.scenario if preparation else with_signals(Scenario(), settings))
        listeners = [Alerts(alert, names, stop)] if alert else []
        if preparation:
            with console.progress(preparation.slots, "scanning") as update:
                result: Scan = scan_recordings(preparation, stop, update, engine, listeners)
        else:
            result = scan_logs(list(inputs), settings, stop, listeners)
    told += [warning for listener in listeners for warning in listener.facts()["warnings"]]
    save_scan(result, out, overwrite, painter, record)
    _warn([warning for warning in result.warnings if warning not in told])
    signal_lines.print_calls(calls_of(result), list(result.frequencies))
    signal_lines.print_frequencies(list(result.frequencies))
    return result.summary


def _names_in(scenario: "Scenario") -> tuple[tuple[float, str], ...]:
    return scenario.signals.names if scenario.signals else ()


def _warn(warnings: list[str]) -> None:
    for warning in warnings:
        log.warning("warning: %s", warning)

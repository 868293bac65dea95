"""cssense calibrate"""

import logging
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from cssense.cli import options
from cssense.errors import InputError

log = logging.getLogger(__name__)


_HIGH_WALL_DB = -8.0


@click.command()
@click.argument("source")
@click.option("--out", type=options.PATH, metavar="FILE", required=True, help="The calibration to write (JSON).")
@click.option("--samples", type=options.COUNT, default=1000, show_default=True, metavar="K", help="Samples per slot.")
@click.option("--noise", metavar="START:STOP", help="The samples that hold only noise. Default: all.")
@click.option("--channel", type=click.IntRange(0), help="Of a recording with several.")
@click.option("--duration", type=options.POSITIVE, default=3.0, show_default=True, help="Seconds to take from a radio.")
@options.sample_format()
@options.radio
@options.band_offset
@options.bandwidth
@options.overwrite
def calibrate(source: str, out: Path, duration: float, overwrite: bool, sample_format: str, **settings: Any) -> None:
    """Measure a receiver's noise.

    SOURCE is a recording or a radio with nothing but noise in it, best taken with a load in place of the antenna.
    """
    from cssense.api.calibrate import calibrate_recording
    from cssense.api.radio import capture
    from cssense.arrays import to_db
    from cssense.cli import console
    from cssense.io.calibration_file import format_calibration
    from cssense.io.folder import write_whole
    from cssense.io.radios.description import Radio
    from cssense.io.sources.given_noise import snr_wall_db
    from cssense.scenario import Node

    if out.is_dir() or not out.parent.is_dir():
        raise InputError(f"cannot write {out}; give a file in a folder that exists")
    if out.exists() and (not overwrite or (Path(source).exists() and out.samefile(source))):
        raise InputError(f"{out} already exists; choose another --out" + ", or add --overwrite" * (not overwrite))
    node = Node("receiver", source, format=sample_format, **{k: v for k, v in settings.items() if v is not None})
    with tempfile.TemporaryDirectory(prefix="cssense-") as scratch:
        if node.is_radio:
            with console.stop_on_signals() as stop:
                gain_db = capture(node, duration, path := Path(scratch, "capture.cf32"), stop)
            if stop.is_set():
                raise click.Abort
            node = replace(node, source=str(path), format=None, rate=Radio.of(node).rate, radio_gain_db=gain_db)
        calibration, noise, warnings = calibrate_recording(node)
    for warning in warnings:
        log.warning("warning: %s", warning)
    write_whole(out, format_calibration(calibration))
    samples, offset = settings["samples"], abs(noise.meter.dc) ** 2 / noise.floor[0]
    click.echo(f"Noise power {to_db(noise.floor[0]):.2f} dBFS at {calibration.rate:.9g} S/s.")
    click.echo(f"DC offset {to_db(offset):+.1f} dB against the noise." if offset else "No DC offset.")
    if noise.meter.flom_scale:
        click.echo("The noise is impulsive, so the power is measured in a way that impulses hardly sway.")
    independent = samples * float(noise.dof.efficiency(samples, 0.01))
    click.echo(f"At 1% false alarms, {samples} samples are worth {independent:.1f} of white noise.")
    if (wall := snr_wall_db(noise, None)) is not None:
        click.echo(f"The SNR wall is at {wall:.1f} dB: no number of samples finds a weaker signal.")
        if wall > _HIGH_WALL_DB:
            log.warning("warning: that wall is high; the noise is short, or holds a weak signal or interference")
    click.echo(f"Wrote {out}")

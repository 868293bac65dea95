"""Options that several commands take."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import click

from cssense import fields


class Checked(click.ParamType):
    """A value that one of the checks in `fields` accepts, so "2.4M" works here as in a scenario."""

    def __init__(self, name: str, check: fields.Check) -> None:
        self.name, self._check = name, check

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self._check(value)
        except ValueError as expected:
            self.fail(f"{value!r} must be {expected}" + "; a decimal takes a point" * ("," in str(value)), param, ctx)


PATH = click.Path(path_type=Path, readable=False)
POSITIVE = Checked("number", fields.positive)
NUMBER = Checked("number", fields.number())
SIZE = Checked("size", fields.byte_count)
COUNT = Checked("count", fields.number(1, 10**8, whole=True))
PROBABILITY = Checked("probability", fields.probability)
_ENGINES = click.Choice(["gnuradio", "direct"], case_sensitive=False)

scenario = click.argument("scenario_file", metavar="SCENARIO", type=PATH)
out = click.option("--out", type=PATH, metavar="DIR", required=True, help="Folder for the results.")
overwrite = click.option("--overwrite", is_flag=True, help="Replace earlier results.")
no_plot = click.option("--no-plot", is_flag=True, help="Draw no pictures.")
spectrum = click.option(
    "--spectrum",
    type=COUNT,
    metavar="SECONDS",
    help="With channels: write spectrum.csv as rtl_power would, with a sweep every so many seconds.",
)
seed = click.option("--seed", type=click.IntRange(0, 2**53), default=0, metavar="S", help="Seed of the random numbers.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
engine = click.option(
    "--engine",
    type=_ENGINES,
    help="Direct calls, the default, or the GNU Radio blocks over ZeroMQ. Both decide alike.",
)
# These three are called first, since replay takes them once per file: rate(multiple=True).
rate = partial(
    click.option, "--rate", type=POSITIVE, metavar="R", help="Sample rate, such as 2.4M. Default: from the file."
)
_FORMAT_HELP = "Of raw files: cu8, cs8, cs16, cf32 and others."
sample_format = partial(click.option, "--format", "sample_format", metavar="F", help=_FORMAT_HELP)
frequency = partial(
    click.option, "--frequency", type=POSITIVE, metavar="HZ", help="Centre frequency. Default: from the file."
)
band_offset = click.option(
    "--band-offset", type=NUMBER, metavar="HZ", help="Centre of a channel to pick, from the tuned frequency."
)
bandwidth = click.option("--bandwidth", type=POSITIVE, metavar="HZ", help="Width of that channel.")
lasting_rise = click.option(
    "--lasting-rise",
    type=click.Choice(["signal", "noise"], case_sensitive=False),
    help="What a rise that stays and looks like noise is: a wide signal (default), or the receiver's new floor.",
)
fixed_floor = click.option(
    "--fixed-floor", is_flag=True, default=None, help="Hold the noise floor as it was given or found; follow no drift."
)
steady_tones = click.option(
    "--steady-tones",
    type=click.Choice(["spur", "signal"], case_sensitive=False),
    help="What a steady tone is that only one of several nodes hears: that node's spur (default), or a signal.",
)
smoothing = click.option(
    "--smoothing",
    type=click.Choice(["none", "causal", "full"], case_sensitive=False),
    help="Use other slots as evidence: those before (causal), or in a replay also those after (full). Default: none.",
)
list_signals = click.option("--signals", is_flag=True, default=None, help="List the signals too, as scan does.")
truth = click.option(
    "--truth", metavar="FILE", help="When the signal was on: a CSV file of slot,occupied or of start_time,end_time."
)
channel_width = click.option("--channel-width", type=POSITIVE, metavar="HZ", help="Sense a grid of channels this wide.")
span = click.option(
    "--span", multiple=True, metavar="LOW:HIGH", help="The frequencies to cover; give it for each band. Default: all."
)
channel_origin = click.option("--channel-origin", type=NUMBER, metavar="HZ", help="One channel's centre. Default: 0.")


names = click.option("--names", type=PATH, metavar="FILE", help="A CSV file of frequencies and names, such as CHIRP's.")
on_signal = click.option(
    "--on-signal", metavar="PROGRAM", help="Run it when a call starts and ends, with a line of JSON as its input."
)
duration = click.option("--duration", type=POSITIVE, metavar="SECONDS", help="Stop after this long.")


def or_fresh(out: Path | None, stem: str) -> Path:
    """The folder of --out, or else a new one."""
    from cssense.io.folder import fresh_folder

    return out or click.get_current_context().with_resource(fresh_folder(stem))


def radio(command: Callable[..., Any]) -> Callable[..., Any]:
    """A radio's settings, under the names that a scenario's node has for them."""
    return _with_options(command, (rate(), frequency(), *_radio_settings(multiple=False)))


def radios(command: Callable[..., Any]) -> Callable[..., Any]:
    """Those that recordings lack, once for all radios or once for each."""
    return _with_options(command, _radio_settings(multiple=True))


def _radio_settings(multiple: bool) -> Sequence[Callable[..., Any]]:
    option = partial(click.option, multiple=multiple)
    return (
        option(
            "--radio-gain",
            "radio_gain_db",
            type=NUMBER,
            metavar="DB",
            help="The radio's gain. Default: one that suits it.",
        ),
        option("--ppm", type=NUMBER, help="Error of the radio's oscillator."),
        option("--antenna", help="The radio's input, by its driver's name."),
        option("--clock-source", help="The radio's reference clock, by its driver's name."),
        option("--time-source", help="Of a radio with real time: gpsdo or external."),
        click.option("--bias-tee", is_flag=True, default=None, help="Power an amplifier through the antenna's cable."),
    )


def recordings(command: Callable[..., Any]) -> Callable[..., Any]:
    """What the files do not say, and how they are measured."""
    listed = (
        click.option(
            "--samples",
            type=COUNT,
            metavar="K",
            help="κ, the samples per slot. Default: 1000, or what suits the channels or a scan.",
        ),
        rate(multiple=True),
        click.option("--format", multiple=True, metavar="F", help=_FORMAT_HELP),
        frequency(multiple=True),
        click.option(
            "--noise",
            multiple=True,
            metavar="START:STOP|FILE",
            help="Samples that hold only noise, a recording of noise, or a calibration. "
            "Once, or once per file. Default: found in the data.",
        ),
        click.option(
            "--time-offset",
            type=NUMBER,
            multiple=True,
            metavar="S",
            help="Seconds added to a start time. Once per file.",
        ),
        band_offset,
        bandwidth,
        channel_width,
        span,
        channel_origin,
        click.option("--full-scale-dbm", type=NUMBER, multiple=True, metavar="DBM", help="Puts levels in dBm."),
        lasting_rise,
        fixed_floor,
        steady_tones,
    )
    return _with_options(command, listed)


def judging(command: Callable[..., Any]) -> Callable[..., Any]:
    """How each slot is decided."""
    listed = (
        click.option("--false-alarm", type=PROBABILITY, metavar="P", help="False-alarm rate to hold. For files: 0.01."),
        click.option("--rule", metavar="RULE", help="lrt, equal, or, and, or majority."),
        smoothing,
    )
    return _with_options(command, listed)


def known(command: Callable[..., Any]) -> Callable[..., Any]:
    """The paper's parameters, which a scenario would state. Those of a receiver are given once, or once for each."""
    each = partial(click.option, type=NUMBER, multiple=True)
    listed = (
        each("--noise-power", metavar="P", help="A known mean of |x|² in white noise, with full scale at 1."),
        each("--snr-db", metavar="DB", help="A known SNR, which is then not learned."),
        click.option("--prior", type=PROBABILITY, metavar="P", help="With --snr-db: decide for the least error."),
        click.option("--noise-variance", type=NUMBER, metavar="V", help="σv² of a noisy link to the fusion center."),
        each("--channel-gain", metavar="H", help="|h| of that link. Default: 1."),
        each(
            "--report-gain", "gain", metavar="G", help="g, by which a report is amplified without a budget. Default: 1."
        ),
        click.option("--budget", type=POSITIVE, metavar="B", help="For all nodes' samples and power in a slot."),
    )
    return _with_options(command, listed)


def signals(command: Callable[..., Any]) -> Callable[..., Any]:
    """Which signals are listed."""
    listed = (
        click.option(
            "--false-signals", type=POSITIVE, metavar="N", help="Rows an hour that noise alone may cause. Default: 1."
        ),
        click.option(
            "--join", type=NUMBER, metavar="S", help="Seconds of silence that do not end a signal. Default: 0.015."
        ),
        click.option("--min-snr", type=NUMBER, metavar="DB", help="Leave out weaker signals."),
        click.option("--min-duration", type=NUMBER, metavar="S", help="Leave out shorter signals."),
        click.option(
            "--hang", type=NUMBER, metavar="S", help="Seconds of silence that do not end a call. Default: 0.5."
        ),
        click.option("--ignore", multiple=True, metavar="FREQ|LOW:HIGH", help="List nothing there. Give it for each."),
        names,
    )
    return _with_options(command, listed)


def unused_in_a_scan(command: Callable[..., Any]) -> Callable[..., Any]:
    """Options of replay that a scan has no need of. It takes them, so that one command line serves both."""
    listed = [click.option(name, hidden=True) for name in ("--false-alarm", "--rule", "--smoothing")]
    listed.append(click.option("--engine", type=_ENGINES, hidden=True))
    return _with_options(command, listed)


def _with_options(command: Callable[..., Any], listed: Sequence[Callable[..., Any]]) -> Callable[..., Any]:
    for option in reversed(listed):
        command = option(command)
    return command

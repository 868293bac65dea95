"""Searches IQ for its floor: measures a window of rows from all over it, and hands that to the estimator."""

from dataclasses import replace

import numpy as np

from cssense.arrays import Array, to_db
from cssense.dsp.conditioning import QUIET_RATIO, conditioned, with_dc_track, without_false_impulses
from cssense.dsp.faults import CLIPPED
from cssense.dsp.meter import Meter
from cssense.dsp.stream import Stream
from cssense.errors import InputError
from cssense.noise.estimator import calibrated, estimate
from cssense.noise.layout import ChannelLayout
from cssense.noise.model import Noise, Window
from cssense.noise.policy import FloorPolicy
from cssense.noise.scatter import white_dof
from cssense.noise.tracking.gain import Gain
from cssense.theory.dof import EffectiveDof

_MOST_SAMPLES, _MOST_VALUES = 1 << 24, 1 << 18  # of the first window
_CLOSE_VALUES = 1 << 20  # of a second one, at a floor that moves
_MOVED_DB = 0.5
_FEWEST_ROWS, _FEWEST_NOISE_ROWS = 200, 48  # that even a short stream is cut into, where its rows can be so short
_SHORTEST_ROW, _SHORTEST_CHANNEL_ROW = 64, 5  # samples; and times the fewest that resolve a channel
_CLIPPED_SHARE = 0.05  # of the quiet rows: where more are clipped, that is no fault of single slots
_TELLING_SAMPLES = 4
_TOO_SHORT = (
    f"slots of under {_TELLING_SAMPLES} samples hardly tell a signal from noise, so the floor that was found may be "
    "wrong. Take more samples (--samples), or give the noise power"
)
_CLIPS = "even its quiet slots are clipped, which weakens and spreads every signal; lower the receiver's gain"
_IMPULSIVE = (
    "it holds short pulses, which are taken for impulsive noise and left out. If they are a signal, such as a "
    "radar's, give noise without them (--noise)"
)


def white_noise(power: float, meter: Meter) -> Noise:
    """White Gaussian noise of `power` over the whole band, as `meter` reads it. It is held as it is."""
    layout = ChannelLayout.of(meter)
    return Noise(power * layout.widths, layout, white_dof(layout), meter, is_held=True)


def measured_noise(stream: Stream, samples: int, meter: Meter) -> Noise:
    """Of a stream that holds only noise."""
    return calibrated(noise_window(stream, samples, meter))


def noise_window(stream: Stream, samples: int, meter: Meter) -> Window:
    meter = conditioned(meter, stream, only_noise=True)
    window = window_of(stream, _row_length(stream, samples, meter, _FEWEST_NOISE_ROWS), meter)
    if len(window.times) < 4:
        raise InputError(f"its noise holds fewer than 4 usable slots of {window.samples} samples; give more of it")
    return window


def with_shorter_slots(noise: Noise, stream: Stream, samples: int) -> Noise:
    """Measures the scatter of fewer `samples` too, whose tail no longer slots can show."""
    table = {row[0]: row for row in noise.dof.table}
    for length in (each for each in table if each < samples and each <= len(stream) / _FEWEST_ROWS):
        own = calibrated(window_of(stream, int(length), noise.meter, _MOST_VALUES // 16)).dof.table
        table[length] = next(row for row in own if row[0] == length)
    return replace(noise, dof=EffectiveDof(tuple(table.values())))


def find_noise(
    stream: Stream,
    samples: int,
    meter: Meter,
    policy: FloorPolicy,
    given: Noise | None = None,
    named: Array | None = None,
) -> Noise:
    """The floor all along `stream`. A `given` one holds at its start, or within the `named` spans of samples."""
    if given is None:
        meter = without_false_impulses(conditioned(meter, stream), stream, samples)
    elif not (given.is_held or (meter := given.meter).flom_scale):
        meter = with_dc_track(meter, stream)
    length = _row_length(stream, samples, meter, _FEWEST_ROWS)

    def estimated(window: Window) -> Noise:
        rows = None if named is None else np.searchsorted(named.ravel(), window.times * stream.rate) % 2 == 1
        return estimate(window, policy, given, rows)

    try:
        noise = estimated(window := window_of(stream, length, meter))
    except InputError:
        if given and given.is_held:  # it was only to be watched, and the slots' faults are told at the end
            return replace(given, gains=(Gain.constant(),))
        raise
    moves = noise.gains[0].rises or np.ptp(noise.gains[0].levels) > _MOVED_DB
    if moves and len(stream.windows(length, 2 * len(window.times))) > 1.1 * len(window.times):
        starts = stream.windows(length, len(stream))  # spread evenly, so that a step is placed well
        noise = estimated(
            window := _window(stream, starts[:: -(-len(starts) * meter.channels // _CLOSE_VALUES)], length, meter)
        )
    notes = [_CLIPS] if window.is_clipped else []
    notes += [_TOO_SHORT] if samples < _TELLING_SAMPLES and given is None else []
    notes += [_IMPULSIVE] if noise.meter.flom_scale and meter.channelizer else []
    return with_stated_gains(replace(noise, notes=(*noise.notes, *notes)), stream)


def window_of(stream: Stream, length: int, meter: Meter, most_values: int = _MOST_VALUES) -> Window:
    most = min(max(_MOST_SAMPLES // length, 128), most_values // meter.channels)
    return _window(stream, stream.windows(length, most), length, meter)


def usable_rows(power: Array, faults: Array, is_clipped: bool = False) -> Array:
    """A clipped signal presses the noise in the other channels down, but a whole band's power still shows it."""
    ignored = CLIPPED if is_clipped or power.shape[1] == 1 else 0
    return (faults & ~np.uint8(ignored) == 0) & (power[:, 0] > 0)


def _window(stream: Stream, starts: Array, length: int, meter: Meter) -> Window:
    power, faults = meter.powers(stream.fetch, starts, length)
    if not (sound := usable_rows(power, faults, is_clipped=True)).any():
        raise InputError("every slot is stuck or not finite; check the format and the receiver")
    total = power[sound].sum(1)
    is_clipped = bool(
        faults[sound][total <= QUIET_RATIO * np.quantile(total, 0.02)].astype(bool).mean() > _CLIPPED_SHARE
    )
    usable = usable_rows(power, faults, is_clipped)

    def centred(wanted: Array, count: int) -> Array:
        rows = np.subtract(stream.fetch(wanted, count), meter.dc_at(wanted), dtype=np.complex64)
        return rows / np.sqrt(stream.gain_at(wanted), dtype=np.float32)[:, None] if stream.gain_steps else rows

    return Window(
        power[usable] / stream.gain_at(starts[usable])[:, None],
        (starts[usable] + length / 2) / stream.rate,
        ChannelLayout.of(meter),
        length,
        length / stream.rate,
        replace(meter, rail=None) if is_clipped and not meter.is_fine else meter,  # a scan names what clipping makes
        replace(stream, fetch=centred),
        is_clipped,
    )


def _row_length(stream: Stream, samples: int, meter: Meter, rows: int) -> int:
    """A short stream is looked at in rows that are shorter than its slots, since only many tell idle from busy."""
    shortest = _SHORTEST_CHANNEL_ROW * meter.channelizer.fewest_samples if meter.channelizer else _SHORTEST_ROW
    wanted = len(stream) // (rows // 3 if meter.channelizer else rows)
    return min(samples, max(wanted, shortest), max(_MOST_SAMPLES // 256, shortest), int(np.diff(stream.extent).max()))


def with_stated_gains(noise: Noise, stream: Stream) -> Noise:
    if not stream.gain_steps:
        return noise
    (gain,), edges = noise.gains, [(place + side) / stream.rate for place, _ in stream.gain_steps for side in (-1, 0)]
    times = np.sort(np.r_[gain.times, edges])
    levels = gain.quietest_at(times) + to_db(stream.gain_at(np.round(times * stream.rate)))
    return replace(noise, gains=(replace(gain, times=times, levels=levels),))

"""Fits a meter to what a receiver does to its samples: a DC offset, rails, coarse steps and impulses."""

from dataclasses import replace

import numpy as np

from cssense.arrays import Array
from cssense.dsp.faults import SHORTEST_RUN
from cssense.dsp.meter import Meter
from cssense.dsp.stream import Stream
from cssense.errors import InputError

FEWEST_SAMPLES = 256
QUIET_RATIO = 1.5
"""Times the power of the quietest fifth of the rows, up to which a row may be noise."""

_ROW, _EXCERPT = 256, 1 << 18  # samples
_ROWS_PER_KNOT = 8  # of the DC offset's track
_MIN_DC_WANDER = 0.003  # of the noise's power; less does no harm
_MAX_DC_WANDER = 2.0  # of the noise's power; more is a slow carrier
_MAX_DC_JUMP = 0.7  # of the offset's swing; a larger change from knot to knot is a keyed carrier at the centre
_STRUCK_RATIO = 1.5  # times the energy that a row's lower-order moment stands for, which only an impulse gives
_IMPULSE_SAMPLES = 4  # that hold all of that excess; more are a pulse that someone sent
_MAX_FLOM_SCALE = 100.0  # beyond it most samples are zero, and the last bit that toggles has passed for impulses
_STRUCK_SHARE = 0.003  # of the rows: so many impulses would be over 1% false alarms at 1000 samples
_PEAK_CHANCE = 3e-4  # with which a slot of Gaussian noise passes for one with an impulse
_IMPULSIVE_KURTOSIS = 2.3  # Gaussian noise has 2
_FEWEST_ROWS = 24  # that show impulses


def conditioned(meter: Meter, stream: Stream, only_noise: bool = False) -> Meter:
    """`meter`, fitted to `stream`. Unless that is `only_noise`, its quiet rows are sought first."""
    starts, rows = stream.excerpt(_ROW, _EXCERPT)
    if rows.size < _FEWEST_ROWS * _ROW and len(stream.extent) > _FEWEST_ROWS:
        starts, rows = _joined_rows(stream)
    run = _longest_natural_run(rows)
    is_lively = (rows != rows[:, :1]).any(1)
    starts, rows = starts[is_lively], rows[is_lively]
    if rows.size < FEWEST_SAMPLES:
        raise InputError(_why_unusable(stream, len(is_lively)))
    plain = replace(meter, channelizer=None, flom_scale=0.0, dc=dc_offset(rows), run=run)
    plain = with_dc_track(replace(plain, rail=meter.rail or _rail(rows)), stream)
    if meter.is_fine and (step := converter_step(plain, stream)):
        plain = replace(plain, dither=step / 2)
    elif plain.dc_track is None and plain.band is None:  # a filter smears impulses
        moments = _moments(plain, rows)
        is_quiet = only_noise | (moments <= QUIET_RATIO * np.quantile(moments, 0.2))
        scale = _flom_scale(plain, rows[is_quiet], only_noise)
        plain = replace(plain, flom_scale=scale if scale < _MAX_FLOM_SCALE else 0.0)
    return replace(plain, channelizer=meter.channelizer)


def _joined_rows(stream: Stream) -> tuple[Array, Array]:
    """As an excerpt, of stretches that are nearly all shorter than a row, such as single idle slots."""
    starts, pieces = stream.excerpt(min(int(np.median(np.diff(stream.extent))), _ROW), _EXCERPT)
    count = pieces.size // _ROW
    return starts[np.arange(count) * _ROW // pieces.shape[1]], pieces.ravel()[: count * _ROW].reshape(count, _ROW)


def without_false_impulses(meter: Meter, stream: Stream, samples: int) -> Meter:
    """A signal that comes and goes with short slots looks impulsive across them, but not within them.

    Fisher's g-test tells, by the share of a slot's energy that its strongest sample has.
    """
    if not (meter.flom_scale and 1 < samples < _ROW):
        return meter
    powers = np.abs(stream.excerpt(samples, _EXCERPT)[1] - meter.dc) ** 2
    limit = 1 - (_PEAK_CHANCE / samples) ** (1 / (samples - 1))
    has_impulses = np.mean(powers.max(1) > limit * powers.sum(1)) > _STRUCK_SHARE
    return meter if has_impulses else replace(meter, flom_scale=0.0)


def dc_offset(rows: Array) -> complex:
    """Of the quiet rows. It is 0 where chance explains it, which is both more accurate and faster."""
    powers = rows.var(1)
    noise = np.quantile(powers, 0.2)
    means = rows[powers <= QUIET_RATIO * noise].mean(1, dtype=np.complex128)
    middle = complex(np.median(means.real), np.median(means.imag))
    distances = np.abs(means - middle)
    if np.median(distances) > 0.2 * abs(middle) + 4 * np.sqrt(noise / rows.shape[1]):
        return 0j  # an offset holds still; a carrier at the centre turns
    means = means[distances <= 4 * np.median(distances)]
    error = max(means.var(), noise / rows.shape[1]) / len(means)
    return complex(means.mean()) if abs(means.mean()) ** 2 > 9 * error else 0j


def with_dc_track(meter: Meter, stream: Stream) -> Meter:
    """With the offset's track, if it moves smoothly."""
    starts, rows = stream.excerpt(_ROW, _EXCERPT)
    count = len(rows) // _ROWS_PER_KNOT * _ROWS_PER_KNOT
    if count < 16 * _ROWS_PER_KNOT:
        return meter
    means = rows[:count].mean(1).reshape(-1, _ROWS_PER_KNOT)
    knots = np.median(means.real, 1) + 1j * np.median(means.imag, 1)
    swings, changes = np.abs(knots - knots.mean()), np.abs(np.diff(knots))
    wander, noise = np.mean(swings**2), np.quantile(rows.var(1), 0.2)
    is_smooth = np.mean(changes**2) < wander / 2 and changes.max() < _MAX_DC_JUMP * swings.max()
    if not (is_smooth and _MIN_DC_WANDER * noise < wander < _MAX_DC_WANDER * noise):
        return meter
    positions = starts[:count].reshape(-1, _ROWS_PER_KNOT).mean(1) + rows.shape[1] / 2
    return replace(meter, dc=complex(knots.mean()), dc_track=(positions, knots))


def converter_step(meter: Meter, stream: Stream) -> float:
    """The converter's step if the noise is smaller than that, so that most samples are equal. Otherwise 0."""
    if meter.run == SHORTEST_RUN:
        return 0.0
    rows = stream.excerpt(_ROW, _EXCERPT // 4)[1]
    steps = np.diff(np.unique(rows.real))
    step = float(steps.min()) if len(steps) else 0.0
    return step if step and np.quantile(rows.var(1), 0.2) < step**2 / 3 else 0.0


def _why_unusable(stream: Stream, finite_rows: int) -> str:
    if len(stream) < FEWEST_SAMPLES:
        return f"it takes {FEWEST_SAMPLES} samples to find the noise; give more of it, or give noise_power"
    if not finite_rows:
        return "its samples are not finite numbers (NaN or infinite); check that the format is right"
    return "its samples are constant, as from a dead receiver; check the radio, or add noise to a simulation"


def _longest_natural_run(rows: Array) -> int:
    """More equal samples in a row than this receiver's noise gives, however coarsely it is quantized."""
    repeats = (rows[:, 1:] == rows[:, :-1]).sum(1) / max(rows.shape[1] - 1, 1)
    lively = repeats[repeats < 1]
    share = float(np.quantile(lively, 0.9)) if len(lively) >= 10 else 0.0
    return SHORTEST_RUN if share < 0.2 else max(SHORTEST_RUN + 1, int(40 / -np.log(share)))


def _rail(rows: Array) -> float | None:
    """The level at which floating-point samples pile up, if they do."""
    magnitudes = np.abs(rows.view(np.float32)[:: max(len(rows) // 256, 1)])
    if np.count_nonzero(magnitudes == magnitudes.max()) < 20:
        return None
    levels, counts = np.unique(magnitudes, return_counts=True)
    return float(levels[-1]) * 0.995 if len(levels) > 32 and counts[-1] >= 4 * np.median(counts[-9:-1]) else None


def _energies(meter: Meter, rows: Array) -> Array:
    return meter.segments(rows)[0][:, 0]


def _moments(meter: Meter, rows: Array) -> Array:
    return _energies(replace(meter, flom_scale=1.0), rows)


def _flom_scale(meter: Meter, rows: Array, only_noise: bool) -> float:
    """The scale of a fractional lower-order moment, if impulses would be false alarms or hide signals. Else 0."""
    energies, moments = _energies(meter, rows), _moments(meter, rows)
    if len(rows) < _FEWEST_ROWS or not moments.min() > 0:
        return 0.0
    struck = _struck_rows(rows - np.complex64(meter.dc), energies, moments)
    if struck.sum() > max(_STRUCK_SHARE * len(rows), 2):
        return float(energies[~struck].mean() / moments[~struck].mean())
    quietest = np.abs(rows[energies <= np.quantile(energies, 0.25)] - meter.dc) ** 2
    if not only_noise and np.median(np.mean(quietest**2, 1) / np.mean(quietest, 1) ** 2) < _IMPULSIVE_KURTOSIS:
        return 0.0  # the noise is plain, whatever pulses come and go in it
    # Otherwise the two measures compete at finding a weak test signal.
    rows = rows[:: -(-len(rows) // 256)]
    chirp = (0.5 * rows.std() * np.exp(2j * np.arange(rows.shape[1]) ** 2)).astype(np.complex64)
    by_energy, by_moment = (_deflection(each(meter, rows), each(meter, rows + chirp)) for each in (_energies, _moments))
    return float(energies.mean() / moments.mean()) if by_moment > 1.5 * by_energy else 0.0


def _struck_rows(rows: Array, energies: Array, moments: Array) -> Array:
    """Those whose excess over their moment lies in a few samples."""
    ratios = energies / moments
    is_quiet = np.log(moments / np.median(moments)) < 3 / rows.shape[1] ** 0.5
    struck = is_quiet & (ratios > _STRUCK_RATIO * np.median(ratios))
    powers = np.abs(rows[struck]) ** 2
    inner = np.sort(powers[:, 4 * _IMPULSE_SAMPLES : -4 * _IMPULSE_SAMPLES], 1)  # an edge may have cut a pulse short
    struck[struck] = inner[:, -_IMPULSE_SAMPLES:].sum(1) > (1 - 1 / _STRUCK_RATIO) * powers.sum(1)
    return struck


def _deflection(idle: Array, busy: Array) -> float:
    """Quantiles keep a few stray bursts from deciding."""
    return float((busy - idle).mean() / (np.ptp(np.quantile(idle, [0.1, 0.9])) + 1e-300))

"""Each channel's floor: its own censored mean over time, or its neighbours' where a signal never stops."""

from dataclasses import replace

import numpy as np

from cssense.arrays import DB_PER_NEPER, Array, from_db, nanmean, nanmedian, running_quantile, to_db
from cssense.noise.censoring import censored_means, means_beside_gain, rough_dof
from cssense.noise.faint import LEAST_EXCESS, faint_cells
from cssense.noise.model import FEWEST_CHANNELS, FEWEST_ROWS, Noise, Window
from cssense.noise.passband import MARGIN_DB, Across, floor_across
from cssense.noise.scatter import fit_scatter, of_steadiest_channels, white_dof, without_signals
from cssense.noise.signature import Signature
from cssense.noise.tracking.gain import DRIFT_DB_PER_SECOND
from cssense.theory.dof import EffectiveDof

_LOW = 0.1  # the quantile over time that stands for the lowest of some values
_BORROWED_DB = 0.5  # above the neighbours' floor, which is how far a quiet channel may lie from it
_MISFIT = 0.035  # the relative σ of quiet channels from that floor
_WANDER_DB = MARGIN_DB / 2  # by which a survey's bins move, beyond what its averaging explains
_EMPTY_CHANNELS = 0.35  # the share of IQ's channels that is taken to hold no weak signal
_EMPTY_BINS = 0.7  # the same for a survey, whose bins differ more among themselves
_SAME_LEVEL = 6.0  # σ above a channel's lowest row, up to which another is quiet too
_LOUD_RATIO = 20.0  # times a row's median, which no faint signal reaches by chance
_SUDDEN = 8.0  # standard errors by which a channel must rise alone
_NEIGHBOURS = 9  # of a scan's channels, whose median is the floor
_CHANCE = 5.0  # standard errors by which one must exceed that median to keep its own
_AMPLE_ROWS = 512  # from which each of a file's channels knows its own floor well enough
_EASING = 0.1  # the share of a small change by which a scan's floor moves at a review
_STOPBAND_DB = 30.0  # by which filtered noise stands above the rest of the band, and a signal seldom
_PASSBAND_DB = 3.0  # by which the noise within a passband may exceed its mean over the band
_AROUND = 5  # channels to whose median a floor may always rise


def rough_noise(window: Window, last: Noise | None) -> Noise:
    """The censored means, as floors. Their scale is that of `last`, so that its gains still hold."""
    layout, quiet = window.layout, np.ones(len(window.layout))
    white = layout.white(window.samples) if layout.white else np.inf
    dof = white if layout.white and len(layout) == 1 else min(rough_dof(window.power, layout.shares), white)
    for tuning in layout.tunings if len(layout) > 1 else ():
        power, shares = window.power[:, tuning], layout.shares[tuning]
        if not np.isfinite(power).any():
            quiet[tuning] = np.nan
        elif len(power) < FEWEST_ROWS:
            quiet[tuning] = nanmedian(power, 0)
        else:
            quiet[tuning] = means_beside_gain(power, dof, shares)
        if last:
            quiet[tuning] /= _least_change(quiet[tuning] / last.reference[tuning])
    table = EffectiveDof.flat(dof / window.samples)
    return Noise(
        quiet,
        layout,
        table,
        window.meter,
        is_given=False,
        signature=last.signature if last else None,
        since=float(window.times[0]),
    )


def without_faint_signals(window: Window, noise: Noise) -> Window:
    """With NaN for their powers. `noise` need only be rough."""
    layout, faint = window.layout, np.zeros(window.power.shape, bool)
    least = float(from_db(MARGIN_DB)) - 1 if layout.is_survey else LEAST_EXCESS
    for tuning in layout.tunings:
        if tuning.stop - tuning.start >= FEWEST_CHANNELS:
            relative = window.power[:, tuning] / noise.reference[tuning]
            known = np.isfinite(relative)
            faint[:, tuning] = faint_cells(np.where(known, relative, 0), known, noise.dof_of(window.samples), least)
            rows = faint[:, tuning].any(1)  # in which a loud signal stays, since it explains a fall of the gain
            faint[rows, tuning] &= relative[rows] < _LOUD_RATIO * nanmedian(relative[rows], 1)[:, None]
    return replace(window, power=np.where(faint, np.nan, window.power)) if faint.any() else window


def _least_change(ratios: Array) -> float:
    """What the channels' ratios have in common. The others are those of signals that have begun or ended."""
    known = ratios[np.isfinite(ratios)]
    return float(np.clip(1, *np.quantile(known, [_LOW, 1 - _LOW]))) if len(known) else 1.0


def with_floors(window: Window, noise: Noise, clean: Array, last: Noise | None) -> tuple[Noise, Across | None]:
    """The floors and their scatter, from the rows of clean[row, tuning] at a gain of 0 dB."""
    layout = window.layout
    if noise.gains[0].is_white:
        return replace(noise, dof=white_dof(layout)), None
    every_row = noise.without_gain(window.power, window.times, window.samples)
    power = np.where(np.repeat(clean, layout.tuning_sizes, 1), every_row, np.nan)[clean.any(1)]
    if len(layout) == 1:
        table, uncertainty = fit_scatter(power, window.samples, layout, 1)
        return replace(noise, dof=table, uncertainty=uncertainty), None
    if len(power) < FEWEST_ROWS:
        return _from_neighbours(window, noise, every_row, len(power))
    return _from_history(window, noise, power, every_row, last)


def _from_history(
    window: Window, noise: Noise, power: Array, every_row: Array, last: Noise | None
) -> tuple[Noise, Across]:
    layout, dof = window.layout, noise.dof_of(window.samples)
    quiet = censored_means(power, dof * layout.shares)
    if np.isfinite(every_row).sum() > np.isfinite(power).sum():  # a channel may be idle only while most others are busy
        anytime = censored_means(every_row, dof * layout.shares)
        quiet = np.where(anytime * (1 + dof**-0.5) > quiet, quiet, anytime)
    across, borrowed = _across(window, noise, quiet, len(power))
    floor = np.where(across.steady, borrowed * from_db(_BORROWED_DB), quiet)
    if last and last.since < window.times[0]:  # it knows of rows that have left the window
        floor = _without_sudden_rises(window, noise, floor, last, (dof * len(power)) ** -0.5)
    values = np.where(floor < quiet, np.nan, power / floor)
    values = without_signals(values, dof, layout.shares, _WANDER_DB if layout.is_survey else 0.0)
    values = of_steadiest_channels(values, layout.shares, _EMPTY_BINS if layout.is_survey else _EMPTY_CHANNELS)
    table, uncertainty = fit_scatter(values, window.samples, layout, int(np.count_nonzero(np.isfinite(values).any(0))))
    return replace(noise, floor=floor, quiet=quiet, dof=table, uncertainty=uncertainty), across


def _from_neighbours(window: Window, noise: Noise, power: Array, rows: int) -> tuple[Noise, Across]:
    """With so few clean `rows`, every channel takes its floor from those beside it."""
    layout, dof = window.layout, noise.dof_of(window.samples)
    lowest = np.fmin.reduce(power)
    means = nanmean(np.where(power <= lowest * np.exp(_SAME_LEVEL * (dof * layout.shares) ** -0.5), power, np.nan), 0)
    across, borrowed = _across(window, noise, means, max(rows, 1))
    values = np.where(across.steady, np.nan, power / borrowed)
    values = without_signals(values, dof, layout.shares, _WANDER_DB)
    bias = nanmean(values.ravel(), 0)
    floor = borrowed * bias * np.where(across.steady, from_db(_BORROWED_DB), 1)
    table, uncertainty = fit_scatter(values / bias, window.samples, layout, 1, _MISFIT)
    quiet = np.where(across.steady, means, floor)
    return replace(noise, floor=floor, quiet=quiet, dof=table, uncertainty=uncertainty), across


def _across(window: Window, noise: Noise, quiet: Array, rows: int) -> tuple[Across, Array]:
    """What the `quiet` levels show across frequency, and the floor that this gives each channel."""
    gains = [from_db(np.quantile(gain.at(window.times), _LOW)) for gain in noise.gains]
    scale = window.layout.widths / np.repeat(gains, window.layout.tuning_sizes)
    sigma = DB_PER_NEPER / (noise.dof_of(window.samples) * rows) ** 0.5
    across = floor_across(to_db(quiet / scale), sigma, window.layout)
    heights = (to_db(quiet / scale) - across.floor)[across.centred]
    is_high = window.iq and len(heights) > window.layout.narrow and np.median(heights) > _STOPBAND_DB
    if is_high and window.iq and (signature := Signature.of(window.iq)) and signature.gaussian_share == 1:
        across = floor_across(to_db(quiet / scale), sigma, window.layout, _STOPBAND_DB)._replace(is_filtered=True)
    calibrated_db = to_db(window.meter.calibrated_power)
    if np.nanmedian(across.floor) > calibrated_db + _PASSBAND_DB:  # a signal that fills the band has passed for it
        is_filled = across.floor > calibrated_db + MARGIN_DB
        floor = np.where(is_filled, calibrated_db, across.floor)
        across = across._replace(floor=floor, steady=across.steady | is_filled, centred=across.centred & False)
    return across, from_db(across.floor) * scale


def _without_sudden_rises(window: Window, noise: Noise, floor: Array, last: Noise, error: float) -> Array:
    """A channel that rises alone and stays has a signal, however long ago it began. Its floor only drifts after it."""
    now, widths = float(window.times[-1]), window.layout.widths
    before = last.floor_at(now) / (noise.floor_at(now) / noise.floor)
    around = running_quantile(np.nan_to_num(before / widths), _AROUND, 0.5) * widths
    shared = max(float(nanmedian(floor / before, 0)), 1.0)
    elapsed = max(now - max(gain.last_idle for gain in last.gains), 0.0)
    ceiling = np.fmax(before, around) * shared * from_db(DRIFT_DB_PER_SECOND * elapsed)
    return np.where(floor > ceiling * (1 + _SUDDEN * (error + last.uncertainty / 2)), ceiling, floor)


def steadied(noise: Noise, last: Noise | None, window: Window) -> Noise:
    """For a scan's narrow channels, with as little of chance in their floors as can be.

    A scan sums hundreds of slots. It can take out an error of the floor that stays, but not one that jumps. So a floor
    is its neighbours' unless it clearly differs, and it moves only a little from `last` unless a signal had hidden it.
    """
    around = running_quantile(np.nan_to_num(noise.floor), _NEIGHBOURS, 0.5)
    rows = np.maximum(np.isfinite(window.power).sum(0), 1)
    is_like = noise.floor < around * (1 + _CHANCE / (noise.dof_of(window.samples) * rows) ** 0.5)
    floor = np.where(is_like & (bool(last) | (rows < _AMPLE_ROWS)), around, noise.floor)
    if last:
        ratio = floor / last.floor / nanmedian(floor / last.floor, 0)
        floor = np.where(np.abs(to_db(ratio)) < MARGIN_DB, floor / ratio ** (1 - _EASING), floor)
    return replace(noise, floor=floor, quiet=np.where(noise.steady, noise.reference, floor))

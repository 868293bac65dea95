"""The common mode of a tuning's quiet channels: one series of levels, in which the receiver's gain is followed."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from cssense.arrays import DB_PER_NEPER, Array, nanmean, ratio, robust_deviation, to_db
from cssense.noise.censoring import agreement, common_gain, without_tilt
from cssense.noise.model import FEWEST_CHANNELS, FEWEST_ROWS, Noise, Window
from cssense.noise.policy import FloorPolicy
from cssense.noise.scatter import MAX_SCATTER_DB, MAX_SCATTER_RATIO
from cssense.noise.signature import Signature, gap_ratio, power_in_gaps
from cssense.noise.tracking.baseline import Series
from cssense.noise.tracking.gain import DRIFT_DB_PER_SECOND, Context, Gain, WhiteFloor
from cssense.noise.tracking.restarts import MAX_HIDDEN_DRIFT_DB
from cssense.noise.tracking.tracker import found_gain, given_gain

SHORTEST_CELL = 256
"""Samples, which average over frequent impulses. Shorter rows are labelled in groups, which are the cells."""

_FEWEST_CELLS = 100  # that such groups must leave
_OVERLOAD_RATIO = 2.0  # times a tuning's power at its quietest, from which signals may have its AGC turn it down
_SHAPE_ROWS = 256  # that are enough to show a risen band's shape
_BENT_DB = 1.1  # by which most channels may differ in their rise, if it is a change of gain
_TRAIN_CELLS = 8  # for which a train of impulses lasts
_MAX_TRAIN_DB = 1.5  # by which it may lift even a lower-order moment
_FREQUENT_IMPULSES = 1.9  # the scale of that moment, which is 1.62 for Gaussian noise
_WEAK_SIGNAL_SHARE = 0.1  # of a channel's σ: weak signals move the common gain by so much
_EDGE_RATIO = 6.0  # times their median change, beyond which a pair holds the edge of a signal
_MAX_LOG_RATIO = 1.5  # times their σ, which the noise of a power log may have
_SMOOTHED_RATIO = 1.4  # of its changes over several rows to those over one, from which a log has been smoothed
_QUIETEST_SHARE = 1 / 30  # of a table's rows, which are surely idle
_COMMON_MODE_RATIO, _COMMON_MODE_DB = 1.5, 0.15  # what all channels share has a longer tail than noise, and this σ
_FEWEST_PAIRS = 16  # of such rows, which tell a σ


def with_gains(
    window: Window, noise: Noise, policy: FloorPolicy, last: Noise | None, named: Array | None = None
) -> tuple[Noise, Array]:
    """Follows each tuning's gain. Also gives clean[row, tuning], where its quiet channels hold only noise."""
    gains, clean = [], []
    for index, tuning in enumerate(window.layout.tunings):
        earlier = last.gains[index] if last and last.gains else None
        gain, rows = _follow(window, noise, tuning, policy, earlier, named)
        gains.append(gain)
        clean.append(rows)
    return replace(noise, gains=tuple(gains)), np.column_stack(clean)


def _follow(
    window: Window, noise: Noise, tuning: slice, policy: FloorPolicy, last: Gain | None, named: Array | None
) -> tuple[Gain, Array]:
    common, overloaded = _common(window, noise, tuning)
    rows = np.flatnonzero((common > 0) & ~overloaded)
    if len(rows) < (2 if window.iq else FEWEST_ROWS):
        if noise.is_given or not len(rows):
            return last or replace(Gain.constant(), sigma=np.inf), common > 0
        gain = Gain.constant(float(to_db(np.median(common[rows]))))
        return replace(gain, sigma=np.inf, last_idle=float(window.times[-1])), common > 0
    if last and np.isin(last.idle_times, window.times[overloaded]).sum() > len(last.idle_times) / 2:
        last = None  # what it took for the floor was the receiver turned down

    cells = _cells(window, rows)
    series, context = _series(
        window, noise, to_db(common[cells].mean(1)), window.times[cells].mean(1), cells.shape[1], policy
    )
    if noise.is_given and last is None:
        gain, idle = given_gain(series, context, np.zeros(len(cells), bool) if named is None else named[cells].all(1))
    else:
        gain, idle = found_gain(series, context, last)

    clean = overloaded & (to_db(common) < gain.at(window.times) + 3 * gain.sigma)
    clean[cells[_inner(idle)]] = True
    return gain, clean


def _cells(window: Window, rows: Array) -> Array:
    """rows[cell, member]. Short rows of rough noise are judged in groups, which average over its impulses."""
    group = max(min(math.ceil(SHORTEST_CELL / window.samples), len(rows) // _FEWEST_CELLS), 1)
    if (
        window.iq is None
        or len(window.layout) > 1
        or group == 1
        or (window.meter.is_whole_band and window.has_white_floor)
    ):
        return rows[:, None]
    return rows[: len(rows) // group * group].reshape(-1, group)


def _common(window: Window, noise: Noise, tuning: slice) -> tuple[Array, Array]:
    """Each row's gain, and the rows whose strong signals seem to have had it turned down."""
    dof, reference = noise.dof_of(window.samples), noise.reference[tuning]
    relative = without_tilt(window.power[:, tuning] / reference, dof)
    common, none = common_gain(relative, dof), np.zeros(len(relative), bool)
    if window.meter.is_whole_band and (step := window.converter_step):
        toggles = window.power[:, 0] < step**2  # only the last bit, which is no transmission
        common = np.where(toggles, nanmean(common[toggles], 0), common)
    if len(reference) < FEWEST_CHANNELS:
        return common, none
    loudness = ratio(np.nansum(relative * reference, 1), common * np.nansum(reference), np.nan)
    is_loud = loudness > _OVERLOAD_RATIO * max(np.sort(loudness)[np.isfinite(loudness).sum() // 20], 1)
    others = common[~is_loud & (common > 0) & (agreement(relative, common, dof) > 0.5)]
    if len(others) < max(FEWEST_ROWS, len(common) / 20):
        return common, none
    return common, is_loud & (common < np.quantile(others, 0.1))


def _inner(idle: Array) -> Array:
    """Without the cells that border on a transmission, if enough remain."""
    inner = idle & np.r_[True, idle[:-1]] & np.r_[idle[1:], True]
    return inner if inner.sum() >= max(idle.sum() / 2, 8) else idle


def _series(
    window: Window, noise: Noise, levels: Array, times: Array, group: int, policy: FloorPolicy
) -> tuple[Series, Context]:
    """Says how these levels are expected to scatter, wander and drift in noise."""
    layout, channels = window.layout, len(window.layout) / len(window.layout.tunings)
    one_channel = DB_PER_NEPER * noise.sigma(window.samples * group)
    sigma = one_channel / channels**0.5
    wander = _WEAK_SIGNAL_SHARE * one_channel if channels > 1 else DB_PER_NEPER * noise.uncertainty
    if layout.white:
        white = DB_PER_NEPER / (layout.white(window.samples) * group * channels) ** 0.5
        if window.meter.flom_scale > _FREQUENT_IMPULSES and channels == 1 and not noise.is_given:
            sigma = max(sigma, min(float(robust_deviation(levels[::_TRAIN_CELLS])), _MAX_TRAIN_DB))
            wander = sigma / 2
        widest = max(MAX_SCATTER_RATIO * white, MAX_SCATTER_DB, sigma)
    else:
        if channels > 1:
            sigma = max(_quietest_sigma(levels), sigma)
        elif not noise.is_given:
            sigma = _quietest_sigma(levels)
            if (slow := _quietest_sigma(levels, _TRAIN_CELLS)) > _SMOOTHED_RATIO * sigma:
                sigma, wander = slow, slow / 2
        white, widest = 0.0, (MAX_SCATTER_RATIO if channels > 1 else _MAX_LOG_RATIO) * sigma

    drift_rate = DRIFT_DB_PER_SECOND
    if window.ended:  # a recording's stated rate may be anything, so its own length sets the pace too
        drift_rate = max(drift_rate, MAX_HIDDEN_DRIFT_DB / max(float(np.ptp(times)), 1e-9))
    sigma = max(sigma, 2 * wander)
    if channels > 1:
        sigma = max(_COMMON_MODE_RATIO * sigma, _COMMON_MODE_DB)
    series = Series(
        levels,
        times,
        sigma,
        widest,
        drift_rate,
        partial(_same_shape, window, noise, group),
        noise.is_given and channels == 1,
    )
    stated = np.array([place / window.iq.rate for place, _ in window.iq.gain_steps] if window.iq else [])
    is_smoothed = not layout.white and wander > sigma / 3
    may_hide_bursts = channels == 1 and not (window.meter.flom_scale or is_smoothed)  # whose trains would pass for them

    def white_floor(idle_times: Array) -> WhiteFloor | None:
        if not (white and window.has_white_floor):
            return None
        signature = Signature.of(window.samples_at(idle_times, group))
        return WhiteFloor(white, signature.colour if signature else 1.0)

    given_sigma = one_channel if noise.is_given else None
    return series, Context(policy, window.ended, stated, white_floor if may_hide_bursts else None, given_sigma)


def _quietest_sigma(levels: Array, lag: int = 1) -> float:
    """The sum of two levels says little about their difference, so the quietest pairs show the noise's own."""
    early, late = levels[:-lag], levels[lag:]
    pairs = np.argsort(early + late)[: max(int(_QUIETEST_SHARE * len(levels)), _FEWEST_PAIRS)]
    changes = np.abs(late - early)[pairs]
    changes = changes[changes <= _EDGE_RATIO * np.median(changes)]
    return max(float(np.sqrt(np.mean(changes**2) / 2)), 1e-3)


def _same_shape(window: Window, noise: Noise, group: int, low: Array, high: Array) -> bool:
    """Whether the cells at the `high` times may be the noise of those at the `low` ones, at another gain."""
    if 1 < len(window.layout) < FEWEST_CHANNELS:  # too few to show a shape, and their own signals hide the samples'
        return True
    if len(window.layout) > 1 and len(window.layout.tunings) == 1 and len(high):
        relative = window.power[np.isin(window.times, high)][:_SHAPE_ROWS] / noise.reference
        beside_gain = relative / common_gain(relative, noise.dof_of(window.samples))[:, None]
        quiet = to_db(np.quantile(np.nan_to_num(beside_gain, nan=1.0), 0.05, axis=0))  # narrow signals come and go
        bend = np.ptp(np.quantile(quiet, [0.1, 0.4]))
        return bool(bend < _BENT_DB + 4 * DB_PER_NEPER * noise.sigma(window.samples) / len(relative) ** 0.5)
    if window.iq is None:
        return True
    samples = window.samples_at(high, group)
    if (risen := Signature.of(samples)) is None:
        return True
    rows = samples.excerpt(4096, 1 << 16)[1]
    if (gaps := power_in_gaps(rows)) and np.mean(np.abs(rows) ** 2) > gap_ratio(window.meter) * gaps:
        return False
    floor = Signature.of(window.samples_at(low, group)) or noise.signature
    return risen.is_like(floor) if floor else risen.gaussian_share == 1

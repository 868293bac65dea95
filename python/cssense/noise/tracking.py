"""Follows the gain through a series of levels, as a piecewise linear fit to its idle cells."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cssense.arrays import Array, from_db, to_db
from cssense.noise.fading import beneath_fading
from cssense.noise.gain import Context, Former, Gain
from cssense.noise.idle import Labels, Series, label_blindly, label_from_cell, label_from_level
from cssense.noise.rises import SHORTEST_RISE, former_floor, settle_rises
from cssense.noise.segments import DRIFT_DB, FEWEST_CELLS
from cssense.noise.weak import Beneath, beneath_weak_bursts

_SHORTEST_LINE = 8  # cells, so that no outlier sets the floor
_MAX_FORECAST_DB = 0.5  # by which the last line is carried on, so that a ramp that ends does little harm
_FORECAST_CELLS = 16  # which that line has at least
_FORECAST_KEENNESS = 0.7  # of the usual proof, at which it bends if the floor has moved before
_STRAY = 5.0  # deviations above the floor: a lone busy cell that was merged into an idle stretch
_FADE_DB = 1.0  # a floor that moves further must keep its shape
_ROUNDS = 6  # of labelling the cells and measuring their deviation in turn, at most
_SETTLED_RATIO = 1.05  # by which the deviation may still grow in the last round


def found_gain(series: Series, context: Context, last: Gain | None) -> tuple[Gain, Array]:
    """The gain, and the cells that hold only noise. With no `last` estimate, the lowest lasting level is idle."""
    series, labels = _with_own_deviation(series, context, lambda each: _continued(each, last))
    gain, clean = _fitted(series, labels, context, last)
    if last and last.excess_db and last.excess_until > series.times[0]:
        gain = _with_excess(gain, series, last.excess_db)
    return gain, clean


def given_gain(series: Series, context: Context, named: Array) -> tuple[Gain, Array]:
    """As `found_gain`, where the floor is known to be 0 dB in the `named` cells, or else at the start."""
    given = replace(Gain.constant(), former=Former(0.0, np.inf), last_idle=float(series.times[0]))
    if named.any():
        labels = label_from_cell(series, int(np.flatnonzero(named)[named.sum() // 2]))
        return _fitted(series, replace(labels, idle=labels.idle | named), context, given)
    labels = label_from_level(series, 0.0, given.last_idle)
    if not labels.idle.any():
        labels = label_blindly(series)
    gain, clean = _fitted(series, labels, context, given)
    if gain.levels[0] > 0 and context.policy.lasting_rise == "signal":
        gain = _with_excess(gain, series, float(gain.levels[0]))
    return gain, clean


def _continued(series: Series, last: Gain | None) -> Labels:
    if last is None:
        return label_blindly(series)
    if (known := np.isin(series.times, last.idle_times)).any():
        return label_from_cell(series, int(known.argmax()))
    return label_from_level(series, float(last.quietest_at(series.times[0])), last.last_idle)


def _with_own_deviation(series: Series, context: Context, label: Callable[[Series], Labels]) -> tuple[Series, Labels]:
    """Real noise scatters more than white noise, so the deviation is measured on the idle cells until it holds."""
    for _ in range(_ROUNDS):
        labels = label(series)
        if labels.at_floor.sum() < 2 * FEWEST_CELLS:
            break
        idle = series[labels.at_floor]
        residuals = idle.levels - np.interp(idle.times, *idle.lines(SHORTEST_RISE))
        pairs = residuals[: len(residuals) // 2 * 2].reshape(-1, 2).mean(1)  # which show wander too
        measured = min(max(float(residuals.std()), float(np.diff(pairs).std())), context.widest)
        if measured < _SETTLED_RATIO * series.deviation:
            break
        series = replace(series, deviation=measured)
    return series, labels


def _fitted(series: Series, labels: Labels, context: Context, last: Gain | None) -> tuple[Gain, Array]:
    """From the first labels: takes weak signals out of the floor, settles the rises, and draws lines through it."""
    labels = _without_fades(series, labels)
    deviation, clean, falls, efficiency, fading_db = series.deviation, labels.at_floor, labels.falls, None, 0.0
    if context.may_hide_bursts and (beneath := _beneath_weak_signals(series, labels, context)):
        series, labels, clean, efficiency, fading_db = beneath
        falls = falls if context.is_given else ()  # which were the ends of those signals

    in_use_since = last.idle_times[0] if last and len(last.idle_times) else -np.inf
    falls = tuple((time, size_db) for time, size_db in falls if time >= in_use_since) if last else ()
    former = former_floor(series, labels, falls, last)
    settled, rises = settle_rises(series, labels, context, last, former)
    clean = clean | (settled.at_floor & ~labels.idle)
    if settled.at_floor.sum() < FEWEST_CELLS:  # a transmission hides the floor throughout
        return replace(last or Gain.constant(float(series.levels.min())), rises=rises), clean

    times, levels = _track(series, settled, context.ended)
    clean &= series.levels < np.interp(series.times, times, levels) + _STRAY * deviation
    in_use_since = max([in_use_since, *(rise.start for rise in rises if rise.adopted)])
    has_returned = former and levels[-1] > former.level - DRIFT_DB and np.isfinite(former.until)
    gain = Gain(
        times,
        levels,
        deviation,
        idle_times=series.times[settled.at_floor & (series.times >= in_use_since)],
        last_idle=float(series.times[settled.idle][-1]),
        former=None if has_returned else former,
        rises=rises,
        falls=falls,
        efficiency=efficiency,
        fading_db=fading_db,
    )
    return gain, clean


def _beneath_weak_signals(series: Series, labels: Labels, context: Context) -> Beneath | None:
    """Either reading leaves a part of the other kind in the floor, so the one with the clearly lower floor is right."""
    bursts, fading = beneath_weak_bursts(series, labels, context.white), beneath_fading(series, labels, context)
    if not (bursts and fading):
        return bursts or fading
    both = bursts.labels.at_floor & fading.labels.at_floor
    lower_by = np.mean(bursts.series.levels[both] - fading.series.levels[both])
    return fading if lower_by > 2 * bursts.series.deviation / fading.clean.sum() ** 0.5 else bursts


def _without_fades(series: Series, labels: Labels) -> Labels:
    """A signal may come in smoothly too, but it changes the noise's shape."""
    if labels.at_floor.sum() < SHORTEST_RISE:
        return labels
    floor = np.interp(series.times, *series[labels.at_floor].lines(_SHORTEST_LINE))
    low, high = np.quantile(floor[labels.at_floor], [0.02, 0.98])
    lowest, highest = labels.at_floor & (floor < low + _FADE_DB / 2), labels.at_floor & (floor > (low + 3 * high) / 4)
    if high - low < _FADE_DB or series.same_shape(series.times[lowest], series.times[highest]):
        return labels
    return replace(labels, idle=labels.idle & (floor < low + DRIFT_DB))


def _track(series: Series, labels: Labels, ended: bool) -> tuple[Array, Array]:
    """Lines through the idle cells, and on into the near future."""
    steady = series[labels.at_floor]
    times, levels = series[labels.idle].lines()
    # The mean of a power lies above that of its logarithm.
    bias = to_db(from_db(steady.levels - np.interp(steady.times, times, levels)).mean())
    keen = steady
    if np.ptp(levels) > DRIFT_DB:  # a floor that has moved will again
        keen = replace(steady, deviation=_FORECAST_KEENNESS * steady.deviation, wander=steady.wander / 2)
    (start, stop), (before, after) = (each[-2:] for each in keen.lines(_FORECAST_CELLS))
    forecast = after if ended else after + np.clip((after - before) / 2, -_MAX_FORECAST_DB, _MAX_FORECAST_DB)
    soon = times[-1] + np.diff(series.times).min(initial=1.0)
    return np.r_[times, soon, soon + (stop - start) / 2], np.r_[levels, after, forecast] + bias


def _with_excess(gain: Gain, series: Series, excess_db: float) -> Gain:
    """The excess drifts with the gain, and is over where the level steps down by most of it."""
    steady = series[np.isin(series.times, gain.idle_times)]
    times, levels = steady.lines(_SHORTEST_LINE) if len(steady.times) else np.zeros((2, 2))
    ends = times[2::2][levels[1:-1:2] - levels[2::2] > excess_db / 2]
    return replace(gain, excess_db=excess_db, excess_until=float(ends.min(initial=np.inf)))

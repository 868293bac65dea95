"""Follows a receiver's gain through a series of levels: from a given floor, the last estimate, or nothing."""

from dataclasses import replace

import numpy as np

from cssense.arrays import Array
from cssense.noise.tracking.baseline import DRIFT_DB, FEWEST_CELLS, Baseline, Series
from cssense.noise.tracking.gain import Context, Former, Gain
from cssense.noise.tracking.gain_steps import former_floor, settle_steps, spliced
from cssense.noise.tracking.restarts import lower_level, lowest_baseline, spread_from
from cssense.noise.tracking.weak_signals import WeakFit, fit_weak_signals
from cssense.noise.tracking.whittaker import Curve

_FORECAST_SHARE = 1 / 2  # of the series: its last slope is carried on for so long
_FADE_DEPTH = 1.5  # σ below that floor, which cells reach on average just for being chosen as the low ones
_MAX_FORECAST_DB = 1.0  # and so far, so that a ramp that ends does little harm


def found_gain(series: Series, context: Context, last: Gain | None) -> tuple[Gain, Array]:
    """The gain, and the cells that hold only noise. With no `last` estimate, the lowest lasting level is idle."""
    if last is None:
        return _gain(series, lowest_baseline(series), context, None)
    first = min(int(np.searchsorted(series.times, last.since)), max(len(series) - FEWEST_CELLS, 0))
    seen = Curve(last.times, last.levels).between(series.times[first], max(last.last_idle, series.times[first]))
    gain, clean = _gain(series[first:], spread_from(series[first:], seen, last.last_idle), context, last)
    if first and gain.times is not last.times:
        earlier = Curve(last.times, last.levels).between(series.times[0], series.times[first - 1])
        gain = replace(gain, times=np.r_[earlier.times, gain.times], levels=np.r_[earlier.levels, gain.levels])
    if last.excess_db and last.excess_until > series.times[0]:
        gain = _with_excess(gain, last.excess_db)
    return gain, np.pad(clean, (first, 0))


def given_gain(series: Series, context: Context, named: Array) -> tuple[Gain, Array]:
    """As `found_gain`, where the floor is known to be 0 dB in the `named` cells, or else at the start."""
    given = replace(Gain.constant(), former=Former(0.0, np.inf), last_idle=float(series.times[0]))
    baseline = spread_from(series, Curve.constant(0.0), given.last_idle, named if named.any() else None)
    if baseline.busy.mean() > 1 - FEWEST_CELLS / len(series):
        baseline = lowest_baseline(series)
    gain, clean = _gain(series, baseline, context, given)
    if not named.any() and gain.levels[0] > 0 and context.policy.lasting_rise == "signal":
        gain = _with_excess(gain, float(gain.levels[0]))
    return gain, clean


def _gain(series: Series, baseline: Baseline, context: Context, last: Gain | None) -> tuple[Gain, Array]:
    """From the first fit: follows a fall, takes weak signals out of the floor, and settles the gain steps."""
    fall, former, start, weak = None, last.former if last else None, 0, None
    if last and (lower := lower_level(series, baseline)).any():
        first, before = int(lower.argmax()), baseline
        after = lowest_baseline(series[first:])
        baseline = spliced(series, before, after, first, len(series))
        weak = _weak_signals(series, baseline, context, 0)
        if not (weak and _are_fades(series[lower], weak)):
            weak, start, time = None, first, float(series.times[first + after.idle.argmax()])
            fall = time, float(before.floor.at(time) - after.floor.at(time))
            former = former_floor(series, before, series.times[first:][after.idle], former)

    weak = weak or _weak_signals(series, baseline, context, start)
    residuals = baseline.residuals(series)[baseline.idle]
    sigma = float(residuals.std()) if len(residuals) > FEWEST_CELLS else baseline.sigma
    clean = baseline.idle
    if weak:
        sigma, clean = weak.sigma, np.r_[clean[:start], weak.clean]
        tail = Baseline(weak.floor, sigma, baseline.idle[start:] | weak.clean, baseline.dips[start:] & ~weak.clean)
        baseline = replace(spliced(series, baseline, tail, start, len(series)), sigma=sigma)

    former = former if former and series.times[baseline.idle].max(initial=0) < former.until else None
    settled, rises = settle_steps(series, baseline, context, last, former)
    clean = clean | (settled.idle & ~baseline.idle)
    if settled.idle.sum() < min(FEWEST_CELLS, len(series)):  # a transmission hides the floor throughout
        return replace(last or Gain(*settled.floor, settled.sigma), rises=rises), clean

    steps = [*(time for rise in rises if rise.adopted for time in rise.steps), *(fall[:1] if fall else ())]
    since, idle_times = max([last.since if last else -np.inf, *steps]), series.times[settled.idle]
    floor = settled.floor.between(idle_times[0], idle_times[-1])
    floor = floor if context.ended else _with_forecast(floor, since)
    has_returned = former and floor.levels[-1] > former.level - DRIFT_DB and np.isfinite(former.until)
    gain = Gain(
        *floor,
        sigma,
        idle_times=idle_times,
        since=since,
        last_idle=float(series.times[~settled.busy][-1]),
        former=None if has_returned else former,
        rises=rises,
        fall=fall or (last.fall if last else None),
        is_white=bool(weak and weak.is_white),
        ambiguity=weak.ambiguity if weak else None,
    )
    return gain, clean


def _are_fades(lower: Series, weak: WeakFit) -> bool:
    """Whether the `lower` cells lie on the floor beneath a weak signal, which the first fit has climbed."""
    return bool(np.mean(lower.levels - weak.floor.at(lower.times)) > -_FADE_DEPTH * weak.sigma)


def _weak_signals(series: Series, baseline: Baseline, context: Context, start: int) -> WeakFit | None:
    """From the cell `start` on."""
    if context.white_floor is None:
        return None
    tail = replace(baseline, idle=baseline.idle[start:], dips=baseline.dips[start:])
    white = context.white_floor(series.times[start:][tail.idle])
    return fit_weak_signals(series[start:], tail, white, context.given_sigma)


def _with_forecast(floor: Curve, since: float) -> Curve:
    end = floor.times[-1]
    ahead = _FORECAST_SHARE * max(end - max(floor.times[0], since), 0)
    change = 2 * (floor.levels[-1] - floor.at(end - ahead / 2))
    share = _MAX_FORECAST_DB / max(abs(change), _MAX_FORECAST_DB)
    return Curve(np.r_[floor.times, end + share * ahead], np.r_[floor.levels, floor.levels[-1] + share * change])


def _with_excess(gain: Gain, excess_db: float) -> Gain:
    """The excess drifts with the gain. It is over once the level falls, or is nearly back at the given floor."""
    ends = [*gain.times[gain.levels < excess_db / 4], *(gain.fall[:1] if gain.fall else ())]
    return replace(gain, excess_db=excess_db, excess_until=float(min(ends, default=np.inf)))

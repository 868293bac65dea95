"""Which level is the floor. EM finds the optimum next to its start, and these are the starts that it is given.

It starts from the last floor, or else from the commonest level. It starts again where the floor ramps, or has drifted
behind a transmission; beneath a step or peaks that it has climbed; and from a lower level that is no mere dip.
"""

import numpy as np
from scipy import ndimage, special

from cssense.arrays import DB_PER_NEPER, Array, from_db, spans
from cssense.noise.tracking.baseline import DRIFT_DB, FEWEST_CELLS, Baseline, Series, fit_baseline, knots_for
from cssense.noise.tracking.whittaker import Curve, prediction_error, through

MAX_HIDDEN_DRIFT_DB = 3.0
"""By which a floor may move behind one transmission."""
FEWEST_BURSTS = 3
"""Fewer may well be the receiver's."""

_LASTING_SHARE = 0.2  # of the cells: a low level that is held for so long is no dip
_RECURRENT_SHARE, _RECURRENT_VISITS = 0.04, 3  # nor is one that is held this long in all, if it comes back so often
_EDGE_SHARE = 0.01  # nor one that the series begins or ends with, since it is not seen to return
_MAX_DIP_DB = 2.5  # a receiver seldom dips further, so a deeper level is the gap in a transmission
_HIDING_RATIO = 3.0  # times a drift, by which a transmission must stand above the floor to have hidden it
_SMOOTH_SIGNAL_DB = 1.0  # a floor that moves further must keep its shape
_STIFF_CELLS, _STIFF_KNOTS = 192, 16  # for each knot of a floor that follows no excursions, and the most knots
_LEAST_SKEWNESS = 0.5  # Rayleigh fading has 2, but a few of its fades show less
_RIPPLE_SHARE = 0.25  # of the highest peak; lower ones are the ringing of a stiff floor around it
_SLOWEST_FADE_SECONDS = 100.0  # from peak to peak; what is slower is the receiver's temperature
_STEP_REACH, _STEP_PROOF = 256, 16.0  # cells on either side, and the χ² by which a step must beat a drift
_WIDER_RATIO = 1.25  # of its σ, beyond which a floor has taken in the fades of a signal
_RUNNING = ndimage.uniform_filter1d, ndimage.minimum_filter1d, ndimage.maximum_filter1d
_RAMP_CELLS, _LONG_SHARE = (8, 24), 0.1  # that show a ramp, and the share of all cells from which a run is long
_RESTARTS = 4  # of either kind, at most


def lowest_baseline(series: Series) -> Baseline:
    """With nothing known beforehand."""
    ranked = np.sort(series.levels)
    within = np.searchsorted(ranked, ranked + 3 * series.sigma) - np.arange(len(ranked))
    baseline = _from_level(series, ranked[within.argmax() + within.max() // 2])
    for _ in range(_RESTARTS):
        if not (lower := lower_level(series, baseline)).any():
            break
        baseline = _from_level(series, np.quantile(series.levels[lower], _LASTING_SHARE))
    return baseline


def _from_level(series: Series, level: float) -> Baseline:
    return spread_from(series, Curve.constant(level))


def spread_from(series: Series, floor: Curve, last_idle: float = np.inf, seeds: Array | None = None) -> Baseline:
    """`last_idle` is when `floor` was last seen, if that was before the series."""
    baseline = fit_baseline(series, floor, seeds)
    for _ in range(_RESTARTS):
        if (drifted := _drifted(series, baseline, last_idle) | _ramps(series, baseline)).sum() < FEWEST_CELLS:
            break
        wider = fit_baseline(series, baseline.floor, drifted)
        if (wider.idle & drifted).sum() < drifted.sum() / 2 or wider.sigma > _WIDER_RATIO * baseline.sigma:
            break
        baseline = wider
    baseline = _without_excursions(series, baseline)
    return _without_smooth_signals(series, _without_steps(series, baseline, np.isfinite(last_idle)))


def _drifted(series: Series, baseline: Baseline, last_idle: float) -> Array:
    """The busy cells that lie no further up than the floor may have drifted, behind a far stronger transmission."""
    residuals, drifted = baseline.residuals(series), np.zeros(len(series), bool)
    own, lowest, highest = (each(residuals, FEWEST_CELLS + 1) for each in _RUNNING)
    cells, idle_times = np.arange(len(series)), series.times[baseline.idle]
    drift_rate = series.drift_rate
    if len(idle_times) > FEWEST_CELLS:  # a floor that has moved fast may do so again
        drift_rate += 2 * np.ptp(baseline.floor.at(idle_times)) / np.ptp(idle_times)
    for way, before in (slice(None), min(last_idle, series.times[0])), (slice(None, None, -1), series.times[-1]):
        seen = np.maximum.accumulate(np.where(baseline.idle[way], cells, -1))
        sums = np.r_[0, np.cumsum(residuals[way])]
        between = (sums[1:] - sums[seen + 1]) / np.maximum(cells - seen, 1)
        elapsed = np.abs(series.times[way] - np.where(seen < 0, before, series.times[way][seen]))
        reach = np.minimum(DRIFT_DB + drift_rate * elapsed, MAX_HIDDEN_DRIFT_DB) + baseline.sigma
        is_anchored = (seen >= 0) | (np.isfinite(last_idle) and way.step is None)
        drifted[way] |= is_anchored & (own[way] < reach) & (between > _HIDING_RATIO * np.abs(own[way]))
    return drifted & baseline.busy & (highest - lowest < 4 * max(baseline.sigma, DRIFT_DB / 2))


def _ramps(series: Series, baseline: Baseline) -> Array:
    """The outer cells of each long run off the floor, where a line through them is more of a ramp than a step."""
    ramps, residuals, runs = np.zeros(len(series), bool), baseline.residuals(series), spans(~baseline.idle)
    for first, stop in runs[np.diff(runs)[:, 0] >= _LONG_SHARE * len(series)]:
        run = np.arange(first, stop)
        ends = [cells for cells, is_seen in ((run, first > 0), (run[::-1], stop < len(series))) if is_seen]
        for cells in (end[:count] for end in ends for count in _RAMP_CELLS if count <= len(run)):
            places = np.arange(len(cells)) / len(cells)
            (ramp, step), (misfit,), *_ = np.polyfit(places, residuals[cells], 1, full=True)
            ramps[cells] |= abs(ramp) > abs(step) and misfit < 2 * len(cells) * baseline.sigma**2
    return ramps


def _without_steps(series: Series, baseline: Baseline, only_upward: bool) -> Baseline:
    """The floor may have climbed a step of a few σ. The levels are then easier to predict once that is taken out."""
    idle = series[baseline.idle]
    floor = baseline.floor.at(idle.times)
    if len(idle) < 4 * FEWEST_CELLS or np.ptp(floor) < baseline.sigma / 2:
        return baseline
    steepest = int((np.diff(floor) if only_upward else np.abs(np.diff(floor))).argmax())
    first = max(steepest - _STEP_REACH, 0)
    around = idle.levels[first : steepest + _STEP_REACH]
    before = np.arange(1, len(around))
    cut = int(np.argmax(np.cumsum(around - around.mean())[:-1] ** 2 / before / before[::-1])) + 1  # by CUSUM
    step_db = float(around[cut:].mean() - around[:cut].mean())
    if min(cut, len(around) - cut) < 3 * FEWEST_CELLS or (only_upward and step_db < 0):
        return baseline
    levelled = idle.levels - abs(step_db) * ((np.arange(len(idle)) >= first + cut) == (step_db > 0))
    as_drift, _ = prediction_error(idle.times, idle.levels, knots_for(idle))
    as_step, variance = prediction_error(idle.times, levelled, knots_for(idle))
    if as_drift - as_step < _STEP_PROOF * max(variance, baseline.sigma**2):
        return baseline
    stiff, knots = _stiff(series, idle.times, levelled, baseline.sigma)
    return fit_baseline(series, stiff, most_knots=knots, step_db=abs(step_db))


def _stiff(series: Series, times: Array, levels: Array, sigma: float) -> tuple[Curve, int]:
    """A floor through these levels that follows no burst, and its number of knots."""
    knots = min(len(series) // _STIFF_CELLS + 2, _STIFF_KNOTS)
    return through(times, levels, np.ones(len(times)), knots, sigma), knots


def _without_excursions(series: Series, baseline: Baseline) -> Baseline:
    """A gain strays both ways alike. Peaks above a steady level are a signal that fades, and troughs are an AGC's."""
    times = series.times[baseline.idle]
    if len(baseline.floor.times) == 1 or len(series) < _STIFF_CELLS or len(times) < _STIFF_CELLS / 4:
        return baseline
    floor = baseline.floor.at(times)
    stiff, knots = _stiff(series, times, floor, baseline.sigma)
    excursions = floor - stiff.at(times)
    if excursions.std() < baseline.sigma / 2:
        return baseline
    skewness = np.mean((excursions - excursions.mean()) ** 3) / excursions.std() ** 3  # scipy.stats is slow to import
    if abs(skewness) < _LEAST_SKEWNESS:
        return baseline
    low, high = np.quantile(excursions, [0.2, 0.8])
    high = max(high, _RIPPLE_SHARE * excursions.max())
    peaks = excursions[(excursions < low) | (excursions > high)] > high
    if skewness > 0 and not are_fades(peaks, np.ptp(times)):
        return baseline
    if skewness > 0:
        return fit_baseline(series, Curve(stiff.times, stiff.levels + low), most_knots=knots)
    top = fit_baseline(series, Curve.constant(float(np.quantile(floor, 0.9))), most_knots=knots)
    return top if _are_recoveries(-top.residuals(series) / top.sigma, spans(top.dips)).any() else baseline


def are_fades(peaks: Array, seconds: float) -> bool:
    """Whether the runs of `peaks` are too many and too frequent to be the receiver's."""
    return len(spans(peaks)) >= max(FEWEST_BURSTS, seconds / _SLOWEST_FADE_SECONDS)


def _without_smooth_signals(series: Series, baseline: Baseline) -> Baseline:
    """A signal may come in smoothly too, but it changes the noise's spectrum or envelope."""
    if np.ptp(baseline.floor.levels) < _SMOOTH_SIGNAL_DB or baseline.idle.sum() < 4 * FEWEST_CELLS:
        return baseline
    floor = baseline.floor.at(series.times)
    low, high = np.quantile(floor[baseline.idle], [0.02, 0.98])
    lowest = baseline.idle & (floor < low + _SMOOTH_SIGNAL_DB / 2)
    highest = baseline.idle & (floor > (low + 3 * high) / 4)
    if high - low < _SMOOTH_SIGNAL_DB or series.same_shape(series.times[lowest], series.times[highest]):
        return baseline
    return fit_baseline(series, Curve.constant(low), most_knots=2)


def lower_level(series: Series, baseline: Baseline) -> Array:
    """The cells below the floor, if they show that it is none. Otherwise none: they are dips of the gain."""
    depths, runs = -baseline.residuals(series), spans(baseline.dips)
    is_recovery = _are_recoveries(depths / baseline.sigma, runs)
    recovering, runs = np.diff(runs[is_recovery]).sum(), runs[~is_recovery]
    lengths, count = np.diff(runs)[:, 0], len(series)
    lower = np.searchsorted(runs.ravel(), np.arange(count), "right") % 2 == 1
    if lower.sum() < max(FEWEST_CELLS, recovering):
        return lower & False
    if lower.mean() >= (_RECURRENT_SHARE if len(runs) >= _RECURRENT_VISITS else _LASTING_SHARE):
        return lower
    at_edge = ((runs[:, 0] == 0) | (runs[:, 1] == count)) & (lengths >= max(_EDGE_SHARE * count, FEWEST_CELLS))
    if at_edge.any():
        return np.searchsorted(runs[at_edge].ravel(), np.arange(count), "right") % 2 == 1
    deepest_db, shape = _MAX_DIP_DB + 2 * baseline.sigma, (DB_PER_NEPER / series.sigma) ** 2
    by_chance = count * special.gammainc(shape, shape * from_db(-deepest_db))  # short slots have a long lower tail
    if (deep := lower & (depths > deepest_db)).sum() >= FEWEST_CELLS + 2 * np.floor(by_chance + by_chance**0.5):
        return deep
    return lower & (not series.same_shape(series.times[lower], series.times[baseline.idle]))


def _are_recoveries(depths: Array, runs: Array) -> Array:
    """Whether each run of cells climbs steadily, as after an AGC has turned the gain down. `depths` are in σ."""
    early, middle, late = depths[(runs[:, 0] + np.outer([1 / 8, 3 / 8, 5 / 8], np.diff(runs))).astype(int)]
    return (np.minimum(early - middle, middle - late) > 1.5) & (early - late > 6) & (runs[:, 0] > 0)

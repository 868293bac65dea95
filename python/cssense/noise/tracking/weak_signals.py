"""Model selection for weak signals, which would lift the floor and widen its scatter.

A mixture can explain any rough noise, so it has rivals: noise with a larger σ, and a gain that wanders or drifts.
It must beat them, since real receivers give all of these. Where the noise scatters by a known σ, a tie will do.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from cssense.arrays import DB_PER_NEPER, Array, robust_deviation, spans
from cssense.noise.tracking.baseline import REACH, SCORES, Baseline, Series, in_power, knots_for, score_variance
from cssense.noise.tracking.gain import Ambiguity, WhiteFloor
from cssense.noise.tracking.mixture import PROOF, Mixture, first_guess, fit_mixture
from cssense.noise.tracking.restarts import FEWEST_BURSTS, are_fades
from cssense.noise.tracking.whittaker import Curve, prediction_error, smoothed, through
from cssense.theory.markov import Moments

_FEWEST_CELLS = 128  # that a chain can be fitted to
_CELLS_PER_KNOT, _MOST_KNOTS = 64, 16
_KEYED_KURTOSIS = 3.6  # of the changes from cell to cell, which is 3 for a gain that wanders
_TELLING_CELLS = 1000  # with fewer, what looks ambiguous is mostly chance
_STRAY_SHARE = 0.01  # of the cells, which may lie 3σ below a given floor; noise puts a seventh as many there
_FADE_REACH = 4  # cells on either side, which foretell the one between them
_RARE_SHARE = 0.25  # of the cells: a rarer signal leaves the floor bare, whatever its fades hide
_FADING_KNOTS = 8  # beneath a signal that fades
_NEAR = 6.0  # σ, beyond which a level is plain
_DEEP_SHARE = 0.03  # of the cells: a gain that dips deeper so often is too unsteady to show weak signals
_WANDER_ORDER = 12  # of the autoregressive process that stands for a wandering gain
_PARAMETERS = 2  # that the chain has beyond a Gaussian law. Akaike's criterion charges a neper for each.
_MAX_BUSY_SHARE, _MOST_DIPS = 0.75, 32  # rarer gaps are the receiver's dips, unless there are more than so many
_LEAST_BUSY_SHARE = 0.03  # rarer single cells are the noise's own tail
_CLEAN_ODDS, _CLEAN_SHARE = 0.1, 0.2  # of a signal, up to which a cell is clean; and the share that are at least


class WeakFit(NamedTuple):
    """The floor beneath weak signals, the noise's σ, and the cells that are likely free of them."""

    floor: Curve
    sigma: float
    clean: Array
    is_white: bool
    ambiguity: Ambiguity | None


def fit_weak_signals(series: Series, plain: Baseline, white: WhiteFloor | None, given: float | None) -> WeakFit | None:
    """None unless there are any. The noise's σ may be known: if its samples are `white`, or from a `given` floor."""
    known, heights = given or (white.sigma if white else None), plain.residuals(series)
    near = plain.idle | (plain.dips & (heights > -_NEAR * plain.sigma))
    # Bursts that are seen to reach down to the noise go on within it, and need no other proof.
    low = plain.busy & (heights < _NEAR * plain.sigma)
    is_seen = bool(known) and low.mean() > _LEAST_BUSY_SHARE / 2 and are_fades(low, np.ptp(series.times))
    if white and is_seen and near.sum() < _FEWEST_CELLS:  # the first fit takes gaps of a single cell for busy
        near |= low
    if near.sum() < _FEWEST_CELLS:
        is_hidden = given and is_seen and plain.busy.mean() > _MAX_BUSY_SHARE  # so few fades show no drift
        return WeakFit(Curve.constant(0.0), plain.sigma, near, False, None) if is_hidden else None
    if (plain.dips & ~near).mean() > _DEEP_SHARE:
        return None

    knots = int(np.clip(near.sum() // _CELLS_PER_KNOT, 2, _MOST_KNOTS))
    stiff = through(series.times, series.levels, near * 1.0, knots, series.sigma)
    residuals = series.levels - stiff.at(series.times)
    sigma = known or min(series.sigma, max(float(robust_deviation(residuals[near])), 1e-6))
    scores = residuals[near] / sigma
    if not (is_seen or Moments.of(scores[:, None]).has_memory[0] or _is_rough(scores, sigma)):
        return None

    near |= is_seen & plain.busy & (residuals < REACH * sigma)
    fit = fit_mixture(series, near, plain.busy & ~near, stiff, knots, first_guess(residuals[near], sigma), bool(known))
    over_rivals = fit.likelihood - max(_as_wander(residuals[near]), _as_drift(series[near], residuals[near]))
    if not (is_seen or _beats_its_rivals(fit, near, scores, over_rivals, white, bool(given))):
        return None
    if given and not fit.has_memory and fit.floor.levels.mean() < min(stiff.levels.mean(), 0) - sigma:
        return None  # a short calibration has understated σ, which it knows less well than the floor

    floor, sigma = fit.floor, fit.signal.sigma
    if is_seen and not fit.is_apart and fit.signal.share > _RARE_SHARE:
        floor = _through_fades(series, near, floor)
    lift_db = float(np.mean((series.levels - floor.at(series.times))[near]))
    if given and np.mean(series.levels < -3 * sigma) < _STRAY_SHARE:  # nothing lies below the given floor
        is_lifted_by_fades = is_seen and floor.levels.mean() < max(sigma, lift_db / 3)  # which hold some signal too
        is_lowered_by_guess = not fit.has_memory and floor.levels.mean() < 0
        floor = Curve.constant(0.0) if is_lifted_by_fades or is_lowered_by_guess else floor

    clean, ambiguity = _clean(fit, near, bool(white)), None
    if is_seen and fit.signal.fades and fit.has_memory and lift_db > sigma and not _is_keyed(series.levels):
        ambiguity = Ambiguity("fading", lift_db)
    elif not (is_seen or given or fit.has_memory or over_rivals > PROOF):
        ambiguity = Ambiguity("uneven", lift_db)
    return WeakFit(floor, sigma, clean, bool(white), ambiguity if len(series) > _TELLING_CELLS else None)


def _beats_its_rivals(
    fit: Mixture, near: Array, scores: Array, margin: float, white: WhiteFloor | None, is_given: bool
) -> bool:
    """By a `margin` of log-likelihood. Where σ is known, the noise cannot be rougher, and so a tie will do."""
    wins, ties, is_known = margin > PROOF, margin > -PROOF, is_given or white is not None
    share, bursts = fit.busy[near].mean(), len(spans(fit.busy > 0.5))
    if fit.has_memory:  # rather than a few steps of the gain, its dips, or its wander
        is_mostly_on = share >= _MAX_BUSY_SHARE
        if white and wins:
            return bursts >= FEWEST_BURSTS or not is_mostly_on or fit.signal.fades
        are_many = bursts >= (_MOST_DIPS if is_mostly_on else FEWEST_BURSTS)
        return are_many and (ties if is_known else wins and not fit.signal.fades)
    if white and not is_given and not _is_rough(scores / white.colour**0.5, white.sigma):  # as narrow noise would
        return wins and not fit.signal.fades
    if white and not Moments.of(scores[:, None]).has_memory[0]:
        return ties
    return wins and share > _LEAST_BUSY_SHARE and (is_known or fit.is_apart)


def _clean(fit: Mixture, near: Array, is_white: bool) -> Array:
    """Where they must tell the noise's σ, a cell is judged by the others alone, and not for happening to be low."""
    if fit.is_apart:
        return near & (fit.busy < 0.5)
    chances = fit.busy if is_white and not fit.has_memory else fit.odds
    return near & (chances <= max(_CLEAN_ODDS, np.quantile(chances[near], _CLEAN_SHARE)))


def _is_keyed(levels: Array) -> bool:
    """Whether they jump as no gain does."""
    changes = np.diff(levels) ** 2
    return bool(np.mean(changes**2) > _KEYED_KURTOSIS * changes.mean() ** 2)


def _is_rough(scores: Array, sigma: float) -> bool:
    """Whether they scatter more than noise of that σ, and also do so from one to the next."""
    most = score_variance(sigma) * (1 + 3 * (2 / len(scores)) ** 0.5)
    return bool(min(scores.var(), Moments.of(scores[:, None]).white[0]) > most)


def _through_fades(series: Series, near: Array, floor: Curve) -> Curve:
    """The chain takes a long fade for idle. The cells whose neighbours lie lowest hold less of the signal."""
    kernel, lowest = np.r_[np.ones(_FADE_REACH), 0, np.ones(_FADE_REACH)], floor
    for _ in range(3):
        residuals = series.levels - lowest.at(series.times)
        around = np.convolve(np.where(near, residuals, SCORES[-1] * series.sigma), kernel, "same")
        weights = near * (around <= np.quantile(around[near], _CLEAN_SHARE)) * 1.0
        lowest = smoothed(lowest, series.times, in_power(residuals * weights), weights, _FADING_KNOTS, series.sigma)
    return min(floor, lowest, key=lambda curve: curve.at(series.times).mean())


def _as_wander(residuals: Array) -> float:
    """The log-likelihood of noise with any σ, and a memory: an autoregressive process, by the Yule-Walker equations."""
    centred = residuals - residuals.mean()
    covariance = np.array([np.sum(centred[lag:] * centred[: len(centred) - lag]) for lag in range(_WANDER_ORDER + 1)])
    explained = linalg.solve_toeplitz(covariance[:-1], covariance[1:]) @ covariance[1:] / covariance[0]
    by_memory = -len(centred) / 2 * np.log1p(-explained) - _WANDER_ORDER + _PARAMETERS
    logs = centred / DB_PER_NEPER - np.log(np.mean(np.exp(centred / DB_PER_NEPER)))
    shape = 0.5 / -logs.mean() + 1 / 6
    as_gamma = shape * (np.log(shape) + logs.mean() - 1) - special.gammaln(shape) - np.log(DB_PER_NEPER)
    as_normal = -np.log(2 * np.pi * np.e * centred.var()) / 2
    return float(max(by_memory, 0) + len(centred) * max(as_gamma, as_normal))


def _as_drift(series: Series, residuals: Array) -> float:
    """The log-likelihood of noise on a floor that is not stiff."""
    squares, _ = prediction_error(series.times, residuals, knots_for(series))
    return float(-len(series) / 2 * np.log(2 * np.pi * np.e * squares / len(series)))

"""Keeps bursts out of the floor that are too weak to show as steps one by one, by a two-state hidden Markov model."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cssense.arrays import Array, robust_deviation
from cssense.noise.idle import Labels, Series
from cssense.noise.segments import fit_lines
from cssense.theory.markov import Chain, Moments, advantages, fit

CLEAN_SHARE = 0.2
"""Of the cells near the floor, which are taken to hold no signal at least."""

_FEWEST_CELLS = 128  # that a chain can be fitted to
_FEWEST_BURSTS = 3  # fewer steps may well be the receiver's
_STIFFNESSES = 12.0, 2.0  # times a cell's deviation, at which the floor is fitted: through the bursts, then beneath
_STRONG_CELL = 6.5  # deviations from the floor, beyond which a cell needs no help
_STRONG_BURST = 4.0  # the same for the mean of a burst
_MAX_BUSY_SHARE = 0.75  # of the cells; rarer lulls are the receiver's dips
_MOST_DIPS = 32  # unless there are more of them than this
_LEAST_BUSY_SHARE = 0.03  # rarer single cells are the noise's own tail
_APART = 5.0  # deviations between two levels that no wander explains
_PROOF = 6.0  # the log-likelihood ratio by which one explanation beats another
_TEXTBOOK_RATIO = 1.05  # times the deviation of white noise, up to which a receiver is not expected to wander
_VISIBLE = 4.0  # a burst's squared deviations times its cells, from which single bursts show
_SPLIT_PROOF = 4.0  # standard errors of a moment
_MAX_WIDENING = 1.25  # of the floor's deviation: taking bursts out should leave it narrower
_IDLE_ODDS = 0.1  # of a burst, up to which a cell is clean
_ROUNDS = 20  # of the Baum-Welch fit
_LAGS = 4  # of the autocovariance that it starts from


class Beneath(NamedTuple):
    """The series with the bursts taken off, its labels, and the cells that are likely free of them.

    `efficiency` is the noise's degrees of freedom against white noise's, or None if those cells show it well enough.
    `fading_db` is the mean level of a signal that fades, if it is one.
    """

    series: Series
    labels: Labels
    clean: Array
    efficiency: float | None
    fading_db: float = 0.0


def beneath_weak_bursts(series: Series, labels: Labels, white: float) -> Beneath | None:
    """None unless the cells near the floor step between two levels, again and again.

    Very weak bursts look just like a gain that wanders. They win that tie only in noise that scatters from cell to
    cell no more than `white` noise does.
    """
    if labels.at_floor.sum() < _FEWEST_CELLS:
        return None
    deviation = max(robust_deviation(series.levels[labels.at_floor]), 1e-6)
    corrected, cells, reach = series.levels, labels.at_floor, np.ones((1, 1), np.float32)
    for stiffness in _STIFFNESSES:
        floor = _stiff_floor(corrected, series.times, cells, stiffness * deviation)
        scores = ((series.levels - floor) / deviation).astype(np.float32)[:, None]
        scores[_is_plain(scores[:, 0], labels)] = np.nan
        if not (fitted := _fitted_chain(scores, reach, white / deviation)):
            return None
        chain = fitted
        ratios, cells = np.exp(chain.log_ratios(scores, reach)), np.isfinite(scores[:, 0])
        odds_by_others = (chain.predicted(ratios)[:-1] * chain.from_later(ratios))[:, 0]
        busy = 1 - 1 / (1 + odds_by_others * ratios[:, 0])
        corrected = series.levels - busy * chain.shift[0] * deviation
    deviation *= float(chain.variance[0]) ** 0.5
    is_white = deviation < _TEXTBOOK_RATIO * white
    if deviation > _MAX_WIDENING * series.deviation or not _are_bursts(scores, reach, chain, busy, is_white):
        return None
    # A cell is judged by the others alone, so that the clean ones are not those that happen to be low.
    cleanest = float(np.quantile(odds_by_others[cells], CLEAN_SHARE))
    clean = cells & (odds_by_others <= max(_IDLE_ODDS, cleanest))
    dips = labels.dips & ~cells & (series.levels < floor)
    efficiency = 1.0 if is_white else (white / deviation) ** 2 if cleanest > _IDLE_ODDS else None
    if chain.shift[0] > _APART * chain.variance[0] ** 0.5:  # so each cell speaks for itself
        clean, efficiency = cells & (busy < 0.5), None
    beneath = replace(series, levels=corrected, deviation=deviation)
    return Beneath(beneath, Labels(cells | dips, dips), clean, efficiency)


def _are_bursts(scores: Array, reach: Array, chain: Chain, busy: Array, is_white: bool) -> bool:
    """Rather than a few steps of the gain, its dips, its wander, or the long tail of real noise."""
    cells = np.isfinite(scores[:, 0])
    steps = np.diff((busy > 0.5) * 1)[cells[1:] & cells[:-1]]  # drift behind a strong signal is no step
    bursts, share = min(np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)), busy[cells].mean()
    if bursts < (_FEWEST_BURSTS if share < _MAX_BUSY_SHARE else _MOST_DIPS):
        return False
    is_split = bool(_split_share(scores[cells, 0]))
    if is_split and chain.shift[0] > _APART * chain.variance[0] ** 0.5:
        return True
    over_chance, over_wander = (float(each[0]) for each in advantages(scores, reach, chain))
    if over_chance < _PROOF:  # they have no memory
        return is_split or (is_white and over_wander > _PROOF and share > _LEAST_BUSY_SHARE)
    return over_wander > (-_PROOF if is_white else _PROOF)


def _fitted_chain(scores: Array, reach: Array, white: float) -> Chain | None:
    """None where the scores show no memory, no two levels, and nothing on top of `white` noise's deviation."""
    moments, known = Moments.of(scores), scores[np.isfinite(scores)]
    split = _split_share(known) or _share_on_top(known, white)
    if not (moments.has_memory[0] or split):
        return None
    chain = _first_guess(scores[:, 0], moments.guess(reach), split, white)
    is_visible = chain.shift**2 / (chain.enter + chain.leave) > _VISIBLE
    return fit(scores, reach, chain, _ROUNDS) if is_visible or split else chain  # else the fit would only stray


def _split_share(scores: Array) -> float:
    """Roughly the share of the variance that lies between two levels, or 0 if the histogram does not prove any.

    Pearson's bound, kurtosis ≥ skewness² + 1, is met by two levels alone. Noise stays 2 or more above it.
    """
    if len(scores) < _FEWEST_CELLS or not scores.std():
        return 0.0
    standard = (scores - scores.mean()) / scores.std()
    squares = standard * standard
    nearness = float(np.mean(squares * standard) ** 2 + 3 - np.mean(squares * squares))
    return (nearness / 2) ** 0.5 if nearness > _SPLIT_PROOF * (24 / len(scores)) ** 0.5 else 0.0


def _share_on_top(scores: Array, white: float) -> float:
    """Of the variance, where the lower scores scatter as white noise does and the others clearly more; or 0."""
    if len(scores) < _FEWEST_CELLS:
        return 0.0
    low, middle = np.quantile(scores, [0.025, 0.5])  # two deviations apart
    share = 1 - white**2 / max(float(scores.var()), 1e-12)
    return (
        share if middle - low < 2 * _MAX_WIDENING * white and share > _SPLIT_PROOF * (2 / len(scores)) ** 0.5 else 0.0
    )


def _is_plain(scores: Array, labels: Labels) -> Array:
    """The cells that lie far from the floor, or in a burst that does."""
    starts = np.flatnonzero(np.diff(labels.idle, prepend=not labels.idle[0]))
    lengths = np.diff(starts, append=len(scores))
    means = np.repeat(np.add.reduceat(scores, starts) / lengths, lengths)
    return (np.abs(scores) > _STRONG_CELL) | (~labels.idle & (means > _STRONG_BURST) & (scores > _STRONG_BURST - 2))


def _first_guess(scores: Array, rough: Chain, split: float, white: float) -> Chain:
    """The autocovariance gives the bursts' size and length. Their share is uncertain, and is drawn towards half."""
    centred = np.nan_to_num(scores - np.nanmean(scores))
    covariance = np.array([centred[lag:] @ centred[:-lag] for lag in range(1, _LAGS + 2)]) / np.isfinite(scores).sum()
    memory = np.clip(covariance[1:].sum() / max(covariance[:-1].sum(), 1e-9), 0.3, 0.99)
    slow = np.clip(covariance[:-1].sum() / (memory ** np.arange(1, _LAGS + 1)).sum(), 0.01, None)
    if split * np.nanvar(scores) > slow:  # the bursts are too short for it
        slow, memory = split * np.nanvar(scores), np.clip(covariance[0] / split / np.nanvar(scores), 0.02, 0.99)
    slow = np.clip(np.nanvar(scores) - white**2, slow / 2, slow)  # no noise is steadier than white noise
    share = np.minimum(0.75 * rough.enter / (rough.enter + rough.leave) + 0.125, 0.5)
    shift, variance = np.sqrt(slow / share / (1 - share)), np.full(1, max(np.nanvar(scores) - slow, 0.1))
    return Chain(share * (1 - memory), (1 - share) * (1 - memory), np.nanmean(scores) - share * shift, variance, shift)


def _stiff_floor(levels: Array, times: Array, cells: Array, deviation: float) -> Array:
    centred = times - times[cells].mean()  # so stiff a fit would find no gentle slope by itself
    trend = centred * np.sum((centred * levels)[cells]) / np.sum(centred[cells] ** 2)
    return trend + np.interp(times, *fit_lines((levels - trend)[cells], times[cells], deviation, _FEWEST_CELLS // 2))

"""The EM of `baseline`, for a signal too weak to stand clear of the noise: Baum-Welch, under a stiff floor.

A busy cell's SNR is either steady, or exponential as in a Rayleigh channel. Every cell then informs the floor, once
the signal that it is expected to hold is taken off.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from cssense.arrays import DB_PER_NEPER, Array
from cssense.noise.tracking.baseline import (
    REACH,
    SCORE_STEP,
    SCORES,
    Series,
    blurred,
    in_power,
    noise_density,
    places_of,
    score_variance,
)
from cssense.noise.tracking.whittaker import Curve, smoothed
from cssense.theory.markov import baum_welch

PROOF = 6.0
"""Nepers by which one explanation beats another."""
SHARE_PRIOR = 2.0
"""The weight of a prior against high busy shares, whose errors lower the floor the most."""

_SNRS = np.geomspace(0.25, 200, 96)  # σ of the power, among which a first guess is sought
_SHARES = special.expit(np.linspace(-3.5, 3.5, 57))  # of the cells that are busy, likewise
_MOST_ROUNDS = 40
_SETTLED = 0.1  # nepers of likelihood that a round must gain
_CERTAIN = 1e6  # the likelihood ratio of a cell that stands clear
_APART = 3.5  # σ between two levels that no rough noise explains


@dataclass(frozen=True)
class WeakSignal:
    """A weak signal, in noise of that σ in dB.

    Attributes:
        snr: by how many σ it lifts the mean power. If it `fades`, it is exponential.
        chain: the chances that it begins and that it ends in a cell.
        strong: the share of the busy cells that stand clear of the noise.
        others: of the rest, the share that holds some other signal.
    """

    snr: float
    fades: bool
    chain: tuple[float, float]
    sigma: float
    others: float = 0.001
    strong: float = 0.0

    @property
    def share(self) -> float:
        return self.chain[0] / sum(self.chain)

    @property
    def histograms(self) -> Array:
        """Of its SNR and of the others', at `SCORES`. Together they sum to 1."""
        own = _histograms(np.array([self.snr]), self.fades, self.sigma)[0]
        return np.array([(1 - self.others) * own, self.others * (SCORES > 0) / np.sum(SCORES > 0)])


@dataclass(frozen=True, eq=False)
class Mixture:
    """By cell: the `odds` of a signal by the other cells, and its probability. The likelihoods are logarithms."""

    floor: Curve
    signal: WeakSignal
    odds: Array
    busy: Array
    likelihood: float
    without_memory: float

    @property
    def has_memory(self) -> bool:
        return self.likelihood - self.without_memory > PROOF

    @property
    def is_apart(self) -> bool:
        """Whether the signal makes a level of its own, which no rough noise explains."""
        return not self.signal.fades and self.signal.snr > _APART


def fit_mixture(
    series: Series, near: Array, strong: Array, floor: Curve, knots: int, start: WeakSignal, is_known: bool
) -> Mixture:
    """The `near` cells count with their levels, the `strong` ones as busy, and the others not at all.

    `start` is of the near cells alone. Its σ is learned too, unless it `is_known`.
    """
    share, change = strong.mean() + near.mean() * start.share, sum(start.chain)
    signal = replace(start, chain=(share * change, (1 - share) * change), strong=strong.mean() / share)
    mean_db = np.mean((series.levels - floor.at(series.times))[near]) + start.sigma**2 / DB_PER_NEPER / 2
    signal_db = start.share * start.sigma * start.histograms.sum(0) @ SCORES
    fit = _expectation(series, near, strong, Curve(floor.times, floor.levels + mean_db - signal_db), signal)
    for _ in range(_MOST_ROUNDS):
        floor, signal = _maximisation(series, near, strong, fit, knots)
        signal = replace(signal, sigma=start.sigma) if is_known else signal
        before, fit = fit, _expectation(series, near, strong, floor, signal)
        if abs(fit.likelihood - before.likelihood) < _SETTLED:
            break
    return fit


def _expectation(series: Series, near: Array, strong: Array, floor: Curve, signal: WeakSignal) -> Mixture:
    scores, noise = (series.levels - floor.at(series.times)) / signal.sigma, noise_density(signal.sigma)
    off_floor, at_floor = blurred(signal.histograms.sum(0), noise), blurred(SCORES == 0, noise)
    ratios = np.exp(np.interp(scores, SCORES, np.log(off_floor / at_floor))) * (1 - signal.strong)
    ratios = np.where(near, ratios, np.where(strong, _CERTAIN, 1.0))
    by_earlier, by_others, chain = baum_welch(ratios, *signal.chain)
    as_noise = _log_density(at_floor / signal.sigma / SCORE_STEP, scores[near]).sum()
    likelihood, without_memory = (
        as_noise + np.log((1 + odds * ratios) / (1 + odds * (1 - signal.strong)))[near].sum()
        for odds in (by_earlier, signal.share / (1 - signal.share))
    )
    busy = 1 - 1 / (1 + by_others * ratios)
    return Mixture(floor, replace(signal, chain=chain), by_others, busy, likelihood, without_memory)


def _maximisation(series: Series, near: Array, strong: Array, fit: Mixture, knots: int) -> tuple[Curve, WeakSignal]:
    signal, sigma, residuals = fit.signal, fit.signal.sigma, series.levels - fit.floor.at(series.times)
    places, noise, (own, others) = places_of(residuals / sigma), noise_density(sigma), signal.histograms
    off_floor = blurred(own + others, noise)

    # The floor is drawn through what is left once each cell's expected signal is taken off.
    means, squares = (blurred((own + others) * (SCORES * sigma) ** power, noise) / off_floor for power in (1, 2))
    expected = fit.busy * means[places]
    variances = fit.busy * squares[places] - expected**2
    left = in_power(residuals - expected) + variances / 2 / DB_PER_NEPER
    floor = smoothed(fit.floor, series.times, left, near * 1.0, knots, sigma)

    counts = np.bincount(places, fit.busy * near, len(SCORES)) / off_floor
    own_cells, other_cells = (blurred(each, noise) @ counts + 0.1 for each in (own, others))
    lifts = in_power(SCORES * sigma) / sigma
    snr = (blurred(own * lifts, noise) if signal.fades else blurred(own, noise) * lifts) @ counts / own_cells
    if signal.fades:  # that is the mean of a law that is truncated where the cells stand clear
        snr = np.interp(snr, _histograms(_SNRS, True, sigma) @ lifts, _SNRS)
    return floor, replace(
        signal,
        snr=max(snr, _SNRS[0]),
        sigma=float(np.sqrt(np.mean(((residuals - expected) ** 2 + variances)[near]))),
        others=float(other_cells / (own_cells + other_cells)),
        strong=strong.sum() / (strong.sum() + own_cells + other_cells),
    )


def first_guess(residuals: Array, sigma: float) -> WeakSignal:
    """A constant envelope scatters a little less than noise does, which counts where few cells are idle."""
    guess = _best_guess(residuals, sigma)
    snr = guess.snr * sigma / DB_PER_NEPER
    if guess.fades or guess.snr > _APART:
        return guess
    return _best_guess(residuals, sigma * (1 - guess.share * (snr / (1 + snr)) ** 2) ** 0.5)


def _best_guess(residuals: Array, sigma: float) -> WeakSignal:
    """Of the signals that explain the variance of the `residuals`, the one that best explains their histogram."""
    scores = (residuals - residuals.mean()) / sigma
    shared = float(np.mean(scores[1:] * scores[:-1]))
    variance, noise = max(float(scores.var()) - score_variance(sigma), shared, 0.02), noise_density(sigma)
    change, counts = 1 - np.clip(shared / variance, 0.0, 0.95), np.bincount(places_of(scores), minlength=len(SCORES))
    guesses = []
    for fades in False, True:
        histograms = _histograms(_SNRS, fades, sigma)
        added = np.outer(_SHARES, histograms @ SCORES**2) - np.outer(_SHARES, histograms @ SCORES) ** 2
        snrs = np.array([np.interp(variance, each, _SNRS) for each in np.maximum.accumulate(added, 1)])
        mixtures = np.outer(1 - _SHARES, SCORES == 0) + _SHARES[:, None] * _histograms(snrs, fades, sigma)
        for share, snr, mixture in zip(_SHARES, snrs, mixtures, strict=True):
            density = blurred(mixture, noise)
            likelihood = counts @ _log_density(density + 1e-7, SCORES + density @ SCORES) - fades
            likelihood += SHARE_PRIOR * np.log(1 - share)
            guesses.append((likelihood, WeakSignal(snr, fades, (share * change, (1 - share) * change), sigma)))
    return max(guesses, key=lambda guess: guess[0])[1]


def _log_density(density: Array, scores: Array) -> Array:
    """Between `SCORES` it is a parabola, since a line's small errors would add up to many nepers."""
    logs, places = np.log(density), places_of(scores).clip(1, len(SCORES) - 2)
    steps = ((scores - SCORES[places]) / SCORE_STEP).clip(-1, 1)
    below, here, above = logs[places - 1], logs[places], logs[places + 1]
    return here + steps * (above - below) / 2 + steps**2 * (above + below - 2 * here) / 2


def _histograms(snrs: Array, fades: bool, sigma: float) -> Array:
    """[snr, score], of signals which lift the mean power by so many σ."""
    lifts = in_power(SCORES * sigma) / sigma
    if fades:
        edges = np.maximum(in_power((SCORES + SCORE_STEP / 2) * sigma) / sigma, 0)
        histograms = -np.diff(np.exp(-edges / snrs[:, None]), prepend=1) * (SCORES <= REACH)
    else:
        histograms = np.maximum(1 - np.abs(SCORES - np.interp(snrs, lifts, SCORES)[:, None]) / SCORE_STEP, 0)
    return histograms / histograms.sum(1, keepdims=True)

"""The same EM for signals that are too weak to stand clear of the noise, which would lift and widen the floor.

The floor is now stiff, and the chain is learned (Baum-Welch). A busy cell's SNR is either steady, or fades as in a
Rayleigh channel. Such a fit can explain any rough noise, so it counts only where it beats the rival explanations.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from cssense.arrays import DB_PER_NEPER, Array, robust_deviation, spans
from cssense.noise.anchoring import FEWEST_BURSTS, are_fades
from cssense.noise.baseline import SCORE_STEP, SCORES, Baseline, Series, blurred, in_power, noise_density, places_of
from cssense.noise.whittaker import Curve, smoothed
from cssense.theory.markov import Moments, baum_welch, predicted_odds

_FEWEST_CELLS = 128  # that a chain can be fitted to
_CELLS_PER_KNOT, _MOST_KNOTS = 64, 16
_KEYED_SHARE = 0.001  # of the cells: no wandering gain makes plain jumps so often
_TELLING_CELLS = 1000  # that show whether there are any
_STRAY_SHARE = 0.01  # of the cells, which may lie 3σ below a given floor; noise puts a seventh as many there
_FADE_REACH = 4  # cells on either side, which foretell the one between them
_FADING_KNOTS = 8  # beneath a signal that fades
_SNRS, _SHARES = (
    np.geomspace(0.25, 15, 64),
    special.expit(np.linspace(-3.5, 3.5, 29)),
)  # that a first guess is picked from
_NEAR = 6.0  # σ, beyond which a level or a jump is plain
_DEEP_SHARE = 0.03  # of the cells: a gain that dips deeper so often is too unsteady to show weak signals
_MOST_ROUNDS = 40
_SETTLED = 0.1  # nepers of likelihood that a round must gain
_PROOF = 6.0  # nepers by which one explanation beats another
_WANDER_ORDER = 12  # of the autoregressive process that stands for a wandering gain
_PARAMETERS = 2  # that the chain has beyond a Gaussian law. Akaike's criterion charges a neper for each.
_MAX_BUSY_SHARE, _MOST_DIPS = 0.75, 32  # rarer gaps are the receiver's dips, unless there are more than so many
_LEAST_BUSY_SHARE = 0.03  # rarer single cells are the noise's own tail
_APART = 3.5  # σ between two levels that no rough noise explains
_CLEAN_ODDS, _CLEAN_SHARE = 0.1, 0.2  # of a signal, up to which a cell is clean; and the share that are at least


class Beneath(NamedTuple):
    """The floor beneath weak signals, and the cells that are likely free of them.

    `fading_db` is the mean level of a signal that only its peaks tell from a wandering gain, if it is one.
    """

    floor: Curve
    deviation: float
    clean: Array
    fading_db: float


@dataclass(frozen=True)
class _Signal:
    """A weak signal, in noise of that σ in dB.

    Attributes:
        snr: by how many σ it lifts the mean power. If it `fades`, it is exponential.
        chain: the chances that it begins and that it ends in a cell.
        others: the share of the busy cells that hold some stronger signal instead.
    """

    snr: float
    fades: bool
    chain: tuple[float, float]
    deviation: float
    others: float = 0.001

    @property
    def share(self) -> float:
        return self.chain[0] / sum(self.chain)

    @property
    def histograms(self) -> Array:
        """Of its SNR and of the others', at `SCORES`. Together they sum to 1."""
        own = _histograms(np.array([self.snr]), self.fades, self.deviation)[0]
        return np.array([(1 - self.others) * own, self.others * (SCORES > 0) / np.sum(SCORES > 0)])


@dataclass(frozen=True, eq=False)
class _Fit:
    """By cell: the `odds` of a signal by the other cells, and its probability. The likelihoods are logarithms."""

    floor: Curve
    signal: _Signal
    odds: Array
    busy: Array
    likelihood: float
    without_memory: float

    @property
    def is_apart(self) -> bool:
        """Whether the signal makes a level of its own, which no rough noise explains."""
        return not self.signal.fades and self.signal.snr > _APART


def beneath_weak_signals(series: Series, plain: Baseline, known: float | None, is_given: bool) -> Beneath | None:
    """None unless there are any. `known` is the σ of the noise, where the samples or a calibration tell it."""
    heights = plain.residuals(series)
    near = plain.idle | (plain.dips & (heights > -_NEAR * plain.deviation))
    low = plain.busy & (heights < _NEAR * plain.deviation)  # bursts that reach down to the noise go on within it
    is_seen = bool(known) and low.mean() > _LEAST_BUSY_SHARE / 2 and are_fades(low, np.ptp(series.times))
    if near.sum() < _FEWEST_CELLS and is_seen and is_given and plain.busy.mean() > _MAX_BUSY_SHARE:
        return Beneath(Curve.constant(0.0), plain.deviation, near, 0.0)  # so few of its fades show no drift
    if near.sum() < _FEWEST_CELLS or (plain.dips & ~near).mean() > _DEEP_SHARE:
        return None
    knots = int(np.clip(near.sum() // _CELLS_PER_KNOT, 2, _MOST_KNOTS))
    stiff = _stiff_floor(series, near, knots)
    residuals = series.levels - stiff.at(series.times)
    deviation = known or min(series.deviation, max(float(robust_deviation(residuals[near])), 1e-6))
    if is_seen:
        near |= plain.busy & (residuals < (SCORES[-1] - 3) * deviation)
    elif not _is_rough(residuals[near] / deviation):
        return None
    fit = _fit(series, near, plain.busy & ~near, stiff, knots, _first_guess(residuals[near], deviation), bool(known))
    if not (is_seen or _are_bursts(fit, near, _as_wander(residuals[near]), bool(known))):
        return None

    # A cell is judged by the others alone, so that the clean ones are not those that happen to be low.
    clean = fit.busy < 0.5 if fit.is_apart else fit.odds <= max(_CLEAN_ODDS, np.quantile(fit.odds[near], _CLEAN_SHARE))
    floor, deviation, lift_db = fit.floor, fit.signal.deviation, 0.0
    if is_seen and not fit.is_apart:
        floor = _through_fades(series, near, floor)
        lift_db = float(np.mean((series.levels - floor.at(series.times))[near]))
    lies_beneath = is_given and np.mean(series.levels < -3 * deviation) < _STRAY_SHARE
    if is_seen and lies_beneath and floor.levels.mean() < max(deviation, lift_db / 3):
        floor = Curve.constant(0.0)  # since even its fades hold some of a signal
    jumps = np.count_nonzero(np.abs(np.diff(series.levels)) > _NEAR * deviation)
    is_smooth = jumps < _KEYED_SHARE * len(series) + 1 and fit.signal.fades and len(series) > _TELLING_CELLS
    return Beneath(floor, deviation, near & clean, lift_db * is_smooth)


def _is_rough(scores: Array) -> bool:
    """Whether they scatter more than the noise does, or have a memory."""
    return scores.var() > 1 + 3 * (2 / len(scores)) ** 0.5 or bool(Moments.of(scores[:, None]).has_memory[0])


def _stiff_floor(series: Series, near: Array, knots: int) -> Curve:
    """Through the middle of the `near` cells."""
    floor = Curve.constant(0.0)
    for _ in range(2):
        floor = smoothed(
            floor, series.times, series.levels - floor.at(series.times), near * 1.0, knots, series.deviation
        )
    return floor


def _fit(series: Series, near: Array, strong: Array, floor: Curve, knots: int, start: _Signal, is_known: bool) -> _Fit:
    """The `near` cells count with their levels, the `strong` ones as busy, and the others not at all."""
    share = strong.mean() + near.mean() * start.share
    signal = replace(start, chain=(share * sum(start.chain), (1 - share) * sum(start.chain)))
    strong_share, before = strong.mean() / share, -np.inf
    lift_db = np.mean((series.levels - floor.at(series.times))[near]) + start.deviation**2 / DB_PER_NEPER / 2
    floor = Curve(
        floor.times, floor.levels + lift_db - start.share * start.histograms.sum(0) @ SCORES * start.deviation
    )
    for _ in range(_MOST_ROUNDS):
        deviation, residuals = signal.deviation, series.levels - floor.at(series.times)
        places, noise, kinds = places_of(residuals / deviation), noise_density(deviation), signal.histograms
        by_kind = np.array([blurred(kind, noise) for kind in kinds])
        off_floor, at_floor = by_kind.sum(0), blurred(SCORES == 0, noise)
        ratios = np.exp(np.interp(residuals / deviation, SCORES, np.log(off_floor / at_floor))) * (1 - strong_share)
        ratios = np.where(near, ratios, np.where(strong, 1e6, 1.0))
        as_noise = _log_density(at_floor / deviation / SCORE_STEP, residuals[near] / deviation).sum()
        likelihood, without_memory = (
            as_noise + np.log((1 + prior * ratios) / (1 + prior * (1 - strong_share)))[near].sum()
            for prior in (predicted_odds(ratios, *signal.chain), signal.share / (1 - signal.share))
        )
        odds, chain = baum_welch(ratios, *signal.chain)
        busy = 1 - 1 / (1 + odds * ratios)
        if abs(likelihood - before) < _SETTLED:
            break
        before = likelihood

        # Each cell's signal is replaced by its mean, given the cell's level.
        means, squares = (
            blurred(kinds.sum(0) * SCORES**power, noise) / off_floor * deviation**power for power in (1, 2)
        )
        expected = busy * means[places]
        variances = busy * squares[places] - expected**2
        left = in_power(residuals - expected) + variances / 2 / DB_PER_NEPER
        floor = smoothed(floor, series.times, left, near * 1.0, knots, deviation)
        if not is_known:
            deviation = float(np.sqrt(np.mean(((residuals - expected) ** 2 + variances)[near])))
        counts = np.bincount(places, busy * near, len(SCORES)) / off_floor
        own, others = by_kind @ counts + 0.1
        lifts = in_power(SCORES * deviation) / deviation
        snr = (blurred(kinds[0] * lifts, noise) if signal.fades else by_kind[0] * lifts) @ counts / own
        strong_share = strong.sum() / (strong.sum() + own + others)
        signal = replace(
            signal, snr=max(snr, _SNRS[0]), others=others / (own + others), chain=chain, deviation=deviation
        )
    return _Fit(floor, signal, odds, busy, likelihood, without_memory)


def _first_guess(residuals: Array, deviation: float) -> _Signal:
    """Of the signals that explain the variance of the `residuals`, the one that best explains their histogram."""
    scores = (residuals - residuals.mean()) / deviation
    shared = float(np.mean(scores[1:] * scores[:-1]))
    variance, noise = max(float(scores.var()) - 1, shared, 0.02), noise_density(deviation)
    change, counts = 1 - np.clip(shared / variance, 0.0, 0.95), np.bincount(places_of(scores), minlength=len(SCORES))
    guesses = []
    for fades in False, True:
        histograms = _histograms(_SNRS, fades, deviation)
        added = np.outer(_SHARES, histograms @ SCORES**2) - np.outer(_SHARES, histograms @ SCORES) ** 2
        snrs = np.array([np.interp(variance, each, _SNRS) for each in np.maximum.accumulate(added, 1)])
        mixtures = np.outer(1 - _SHARES, SCORES == 0) + _SHARES[:, None] * _histograms(snrs, fades, deviation)
        for share, snr, mixture in zip(_SHARES, snrs, mixtures, strict=True):
            density = blurred(mixture, noise)
            likelihood = counts @ _log_density(density + 1e-7, SCORES + density @ SCORES) - fades
            guesses.append((likelihood, _Signal(snr, fades, (share * change, (1 - share) * change), deviation)))
    return max(guesses, key=lambda guess: guess[0])[1]


def _log_density(density: Array, scores: Array) -> Array:
    """Between `SCORES` it is a parabola, since a line's small errors would add up to many nepers."""
    logs, places = np.log(density), places_of(scores).clip(1, len(SCORES) - 2)
    steps = ((scores - SCORES[places]) / SCORE_STEP).clip(-1, 1)
    below, here, above = logs[places - 1], logs[places], logs[places + 1]
    return here + steps * (above - below) / 2 + steps**2 * (above + below - 2 * here) / 2


def _histograms(snrs: Array, fades: bool, deviation: float) -> Array:
    """[snr, score], of signals which lift the mean power by so many σ."""
    lifts = in_power(SCORES * deviation) / deviation
    if fades:
        histograms = np.exp(-np.abs(lifts) / snrs[:, None]) * np.gradient(lifts) * (SCORES > 0)
    else:
        histograms = np.maximum(1 - np.abs(SCORES - np.interp(snrs, lifts, SCORES)[:, None]) / SCORE_STEP, 0)
    return histograms / histograms.sum(1, keepdims=True)


def _through_fades(series: Series, near: Array, floor: Curve) -> Curve:
    """The chain takes a long fade for idle. The cells whose neighbours lie lowest hold less of the signal."""
    kernel, lowest = np.r_[np.ones(_FADE_REACH), 0, np.ones(_FADE_REACH)], floor
    for _ in range(3):
        residuals = series.levels - lowest.at(series.times)
        around = np.convolve(np.where(near, residuals, SCORES[-1] * series.deviation), kernel, "same")
        weights = near * (around <= np.quantile(around[near], _CLEAN_SHARE)) * 1.0
        lowest = smoothed(lowest, series.times, in_power(residuals * weights), weights, _FADING_KNOTS, series.deviation)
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


def _are_bursts(fit: _Fit, near: Array, as_wander: float, is_known: bool) -> bool:
    """Rather than a few steps of the gain, its dips, its wander, or the long tail of real noise.

    Very weak bursts look just like a gain that wanders. They win that tie only where the noise's σ is known.
    """
    share, bursts = fit.busy[near].mean(), len(spans(fit.busy > 0.5))
    has_memory, over_wander = fit.likelihood - fit.without_memory > _PROOF, fit.likelihood - as_wander
    if not has_memory:
        return over_wander > _PROOF and share > _LEAST_BUSY_SHARE and (is_known or fit.is_apart)
    if bursts < (FEWEST_BURSTS if share < _MAX_BUSY_SHARE else _MOST_DIPS):
        return False
    return over_wander > (-_PROOF if is_known else _PROOF)

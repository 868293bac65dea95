"""A latent class model of several receivers: one Markov chain switches the signal at all, and EM finds its gaps.

Scores are normal scores of white noise, as score[node, slot]. Given the state, the nodes are independent. A busy score
adds a steady part and an exponential one, which covers the channels from no fading to Rayleigh's.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from cssense.arrays import Array
from cssense.noise.tracking.mixture import PROOF, SHARE_PRIOR
from cssense.noise.tracking.whittaker import prediction_error
from cssense.theory.markov import baum_welch

_SURE = 3.0  # standard errors, by which the nodes must covary
_SHARES = special.expit(np.linspace(-3, 3.5, 14))  # of the slots that are busy, among which a first guess is sought
_MOST_ROUNDS, _SETTLED = 40, 0.05  # and the nepers of likelihood that a round must gain
_MOST_MEMORY, _LONG_MEMORIES = 0.95, (0.995, 0.9995)  # that neighbouring slots can show; and longer ones to try
_DRIFT_KNOTS = 32
_LEAST_FADING = 0.05  # σ, which stand for none
_CERTAIN = 30.0  # nepers, beyond which a slot's likelihood ratio changes nothing


@dataclass(frozen=True, eq=False)
class CommonSignal:
    """Arrays are [node, 1]: the idle mean, what the signal adds to it, and the busy variance.

    It is on for a `share` of the slots, and its state correlates with the slot before by `memory`.
    """

    floor: Array
    lift: Array
    variance: Array
    share: float
    memory: float

    @property
    def fading(self) -> Array:
        """The part of the lift that is exponential."""
        return np.sqrt(np.maximum(np.minimum(self.variance - 1, self.lift**2), _LEAST_FADING**2))


class Fit(NamedTuple):
    """With each slot's probability of being `idle`. Unless it `is_proven`, a gain in common explains it as well."""

    signal: CommonSignal
    idle: Array
    is_proven: bool


def fit_common_signal(scores: Array) -> Fit | None:
    """None unless the nodes show one. It adds to their variance as to their covariance; noise in common does not."""
    nodes, slots = scores.shape
    centred = scores - scores.mean(1, keepdims=True)
    others = (centred.sum(0) - centred) / (nodes - 1)
    covariance = np.mean(centred * others, 1, keepdims=True)
    error = centred.var() / np.sqrt(slots * nodes * (nodes - 1) / 2)
    if not _SURE * error < covariance.mean() < 2 * (centred.var() - 1):
        return None
    loadings = np.maximum(covariance, 0) / np.sqrt(covariance.mean())
    # Between nodes, since the fades at one of them have a memory of their own.
    memory = float(np.clip(np.mean(centred[:, 1:] * others[:, :-1]) / covariance.mean(), 0, _MOST_MEMORY))
    guesses = (_by_moments(scores, loadings, share, memory) for share in _SHARES)
    signal = _likeliest(scores, guesses)
    signal = _likeliest(scores, (replace(signal, memory=each) for each in (memory, *_LONG_MEMORIES)))

    likelihood, idle = _expectation(scores, signal)
    for _ in range(_MOST_ROUNDS):
        signal, before = _maximisation(scores, idle, signal.memory), likelihood
        likelihood, idle = _expectation(scores, signal)
        if abs(likelihood - before) < _SETTLED:
            break
    as_gain = _as_common_gain(centred, loadings)
    by_drift = _gain_by_drift((centred * loadings).sum(0))
    if _expectation(scores, replace(signal, memory=0.0))[0] < as_gain - PROOF:
        return None
    if by_drift > PROOF and likelihood < as_gain + by_drift:  # smooth change is the receivers'
        return None
    return Fit(signal, idle, likelihood > as_gain + PROOF)


def _likeliest(scores: Array, signals: Iterable[CommonSignal]) -> CommonSignal:
    return max(signals, key=lambda signal: _expectation(scores, signal)[0])


def _by_moments(scores: Array, loadings: Array, share: float, memory: float) -> CommonSignal:
    """The signal with that busy share which explains how the nodes vary and covary."""
    lift = loadings / np.sqrt(share * (1 - share))
    variance = 1 + (scores.var(1, keepdims=True) - 1 - loadings**2) / share
    return CommonSignal(scores.mean(1, keepdims=True) - share * lift, lift, variance, share, memory)


def _maximisation(scores: Array, idle: Array, memory: float) -> CommonSignal:
    floor, level = (np.average(scores, 1, weights)[:, None] for weights in (idle, 1 - idle))
    variance = np.average((scores - level) ** 2, 1, 1 - idle)[:, None]
    return CommonSignal(floor, level - floor, variance, float(np.sum(1 - idle) / (len(idle) + SHARE_PRIOR)), memory)


def _expectation(scores: Array, signal: CommonSignal) -> tuple[float, Array]:
    """The log-likelihood, and each slot's probability of being idle."""
    above, fading = scores - signal.floor, signal.fading
    faded = above - (signal.lift - fading)  # which has an exponentially modified normal law in a busy slot
    as_busy = special.log_ndtr(faded - 1 / fading) + (0.5 / fading - faded) / fading - np.log(fading)
    as_idle = -(above**2 + np.log(2 * np.pi)) / 2
    log_ratios = (as_busy - as_idle).sum(0)
    ratios = np.exp(log_ratios.clip(-_CERTAIN, _CERTAIN))
    change = 1 - signal.memory
    by_earlier, by_others, _ = baum_welch(ratios, signal.share * change, (1 - signal.share) * change)
    likelihood = as_idle.sum() + np.sum(np.logaddexp(0, np.log(by_earlier) + log_ratios) - np.log1p(by_earlier))
    prior = SHARE_PRIOR * np.log1p(-signal.share)
    return float(likelihood + prior), np.clip(1 / (1 + by_others * ratios), 1e-9, 1 - 1e-9)


def _as_common_gain(centred: Array, loadings: Array) -> float:
    """The log-likelihood of the rival: factor analysis, with one normal factor. It uses Woodbury's inverse."""
    own = np.maximum(centred.var(1, keepdims=True) - loadings**2, 1)
    precision = 1 + np.sum(loadings**2 / own)
    squares = np.sum(centred**2 / own) - np.sum((centred * loadings / own).sum(0) ** 2) / precision
    return float(-(squares + centred.shape[1] * (np.log(2 * np.pi * own).sum() + np.log(precision))) / 2)


def _gain_by_drift(factor: Array) -> float:
    """What that rival gains where its factor[slot] is a smooth curve plus noise."""
    squares, _ = prediction_error(np.arange(len(factor)), factor, _DRIFT_KNOTS)
    return float(len(factor) / 2 * np.log(factor @ factor / squares))

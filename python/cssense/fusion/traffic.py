"""What is learned of each channel's traffic, and the thresholds that hold the false-alarm rate under it.

Scores are standard normal in noise, and arrays are [slot, channel].
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from cssense.arrays import Array
from cssense.theory.markov import MOST_EVIDENCE, Chain, Moments, columns, fit, is_convincing

_SURE = 2.0  # σ above the single slot's threshold, from which a slot is busy whatever the others say
_STRONG_SCORE = 6.5  # a higher score has no part in learning, or weak bursts would be lost beside strong ones
_ANOTHER = 3.5  # σ above the chain's signal: such a slot is of another, whose end is the end
_FLOOR_ERROR = 0.3  # σ by which idle scores may lie above the floor, and busy ones must
_ENDLESS_SCORE = 2.0  # a mean score that is a signal, though it never stops
_LASTING_SHARE = 0.5  # strong bursts last if more than this share of the strong slots follows another,
_LASTING_SLOTS = 8  # and more than so many
_RARE_ENTER = 1e-3  # the chain of weak bursts that have not been seen yet
_RARE_LEAVE = 0.05
_RARE_SHIFT = 2.5
_FEW_MISSES = 0.005  # no further false alarms are spent on fewer
_BAND_SHARE = 0.25  # of the band's false-alarm rate, which the smoothed channels may add to it
_WORK = 1 << 19  # cells × rounds of learning
_FEWEST_ROUNDS = 4
_MOST_ROUNDS = 30
_ENOUGH_SLOTS = 2048  # to which learning is cut down where very many channels need it
_LOG_ODDS = np.arange(-10, 25, 0.125)


@dataclass(frozen=True, eq=False)
class Traffic:
    """The `smoothed` channels have a `chain`. The others show no memory, or only that of wandering noise.

    Attributes:
        log_odds: [2, smoothed channel], from which a slot is busy: for the channel, and for the band as a whole.
        sure: [2], the scores from which it is so in any case.
    """

    smoothed: Array
    chain: Chain
    log_odds: Array
    sure: Array

    @classmethod
    def unknown(cls, channels: int) -> "Traffic":
        return cls(np.zeros(channels, bool), Chain(*np.zeros((5, 0))), np.zeros((2, 0)), np.zeros(2))

    def judge(self, scores: Array, reach: Array, odds: Array, both_ways: bool) -> tuple[Array, Array]:
        """The two threshold scores and the probability of each slot, and the predicted odds to go on from."""
        chain, shift = self.chain, self.chain.shift * reach
        ratios, predicted, others = _odds(chain, scores, reach, self.sure[0], odds, both_ways)
        evidence, found = np.log(others), np.empty((3, *scores.shape))
        for level, needed, sure in zip(found, self.log_odds, self.sure, strict=False):
            np.clip(chain.mean + shift / 2 + (needed - evidence) * chain.variance / shift, -sure, sure, out=level)
        found[2] = np.where(scores > self.sure[0], 1, 1 - 1 / (1 + others * ratios))
        return found, predicted


def _odds(
    chain: Chain, scores: Array, reach: Array, sure: float, first: Array, both_ways: bool
) -> tuple[Array, Array, Array]:
    """Each slot's likelihood ratio, its odds given the slots before it, and given all the others that count."""
    log_ratios = chain.log_ratios(scores, reach)
    another = scores > np.maximum(chain.mean + chain.shift * reach + _ANOTHER * np.sqrt(chain.variance), sure)
    ratios = np.exp(np.where(another, -MOST_EVIDENCE, log_ratios))
    predicted = chain.predicted(ratios, np.where(np.isnan(first), chain.prior_odds, first))
    return ratios, predicted, predicted[:-1] * chain.from_later(ratios) if both_ways else predicted[:-1]


def learn_traffic(scores: Array, reach: Array, false_alarm: float | None, both_ways: bool) -> Traffic:
    """With no `false_alarm` to hold, the thresholds give the least error."""
    channels = scores.shape[1]
    reach = np.where(np.isnan(scores), reach.max(0), reach)
    reach = reach[:1] if (reach == reach[0]).all() else reach
    usual = reach.mean(0)
    strong = scores > _STRONG_SCORE
    weak = np.where(strong, np.nan, np.maximum(scores, -_STRONG_SCORE))
    moments = Moments.of(weak)
    endless = moments.mean > _ENDLESS_SCORE
    tried = moments.has_memory | endless

    # Where only strong bursts last, a lone slot just above the threshold is far more likely noise.
    smoothed = _bursts_last(strong) & ~tried & (moments.mean < _FLOOR_ERROR)
    enter, leave = np.full(channels, _RARE_ENTER), np.full(channels, _RARE_LEAVE)
    shift = np.full(channels, _RARE_SHIFT) / usual
    chain = Chain(enter, leave, np.minimum(moments.mean, _FLOOR_ERROR), np.maximum(moments.white, 1), shift)
    latest = slice(-max(_WORK // max(int(tried.sum()), 1), _ENOUGH_SLOTS), None)
    if tried.any():
        own, own_reach = columns(weak[latest], tried), columns(reach[latest], tried)
        guess = Moments(moments.mean[tried], moments.white[tried], moments.blocks[:, tried]).guess(own_reach)
        guess.shift[:] = np.where(endless[tried], moments.mean[tried] / usual[tried], guess.shift)
        rounds = int(np.clip(_WORK // own.size, _FEWEST_ROUNDS, _MOST_ROUNDS))
        chain[tried] = fitted = fit(own, own_reach, guess, rounds, _FLOOR_ERROR)
        signal = is_convincing(own, own_reach, fitted) & _is_beyond_the_noise(fitted, usual[tried])
        smoothed[tried] = signal | (endless[tried] & (fitted.leave < 0.05))

    target = false_alarm or 0.01
    rates = np.array([target, _BAND_SHARE * target / max(smoothed.sum(), 1)])
    sure = _SURE - special.ndtri([target, target / channels])
    log_odds = np.zeros((2, channels))
    if false_alarm and (learned := smoothed & tried).any():
        own, own_chain = columns(scores[latest], learned), chain[learned].astype(scores.dtype)
        ratios, _, others = _odds(own_chain, own, columns(reach[latest], learned), sure[0], np.array(np.nan), both_ways)
        log_odds[:, learned] = _thresholds(others * ratios, own <= sure[0], own > sure[0], rates)
    log_odds[:, smoothed & ~tried] = np.maximum(np.log(_RARE_ENTER / rates), 0)[:, None]
    return Traffic(smoothed, chain[smoothed], log_odds[:, smoothed], sure)


def _bursts_last(strong: Array) -> Array:
    """For each channel, whether its strong slots come in runs."""
    count = strong.sum(0)
    following = (strong[1:] & strong[:-1]).sum(0)
    beginning = (strong[1:] & ~strong[:-1]).sum(0)
    # Chance alone makes strong slots follow each other where most are strong.
    beyond_chance = beginning < 0.5 * count * (1 - strong.mean(0))
    return beyond_chance & (following > np.maximum(_LASTING_SHARE * count, _LASTING_SLOTS))


def _is_beyond_the_noise(chain: Chain, reach: Array) -> Array:
    """Trains of impulses have two levels too. But a node that has them counts them into its floor and its spread."""
    share, shift = chain.enter / (chain.enter + chain.leave), chain.shift * reach
    uncounted = (chain.mean > -share * shift / 2) | (chain.variance > 1 - share * (1 - share) * shift**2 / 2)
    return uncounted & (chain.mean + shift > _FLOOR_ERROR)


def _thresholds(odds: Array, open_: Array, sure: Array, rates: Array) -> Array:
    """The log odds that hold each of `rates`. A slot is idle as often as its odds say, so no truth is needed."""
    channels, step = odds.shape[1], _LOG_ODDS[1] - _LOG_ODDS[0]
    bins = np.clip((np.log(odds) - _LOG_ODDS[0]) / step, 0, len(_LOG_ODDS) - 1).astype(np.intp)
    bins = (bins + len(_LOG_ODDS) * np.arange(channels))[open_]
    idle, count = (
        np.bincount(bins, weights, channels * len(_LOG_ODDS)).reshape(channels, -1)
        for weights in (1 / (1 + odds[open_]), None)
    )
    false_alarms, misses = np.cumsum(idle[:, ::-1], 1)[:, ::-1], np.cumsum(count - idle, 1)
    few = misses <= _FEW_MISSES * (misses[:, -1] + sure.sum(0))[:, None]
    # Where the channel is hardly ever idle, the rate is held as if it were a hundredth of the time.
    allowed = rates[:, None, None] * np.maximum(false_alarms[:, :1], 0.01 * len(odds))
    holding = _LOG_ODDS[0] + step * (false_alarms > allowed).sum(2)
    return np.maximum(holding, np.minimum(_LOG_ODDS[0] + step * few.sum(1), 0))

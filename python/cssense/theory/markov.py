"""A two-state hidden Markov model (HMM) of idle and busy, with Gaussian scores: forward-backward and Baum-Welch.

Arrays are [slot, channel], and each channel has a chain of its own. A score is NaN where there is none.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cssense.arrays import Array, ratio

MOST_EVIDENCE = 15.0
"""Nepers from one slot. With `_RAREST`, this keeps all products within float32."""

_RAREST = 1e-4  # the least chance of a change of state
_BLOCK = 8  # slots whose mean shows whether scores have memory
_CHANCE = 4.0  # standard deviations of that test
_SETTLED = 0.05  # nepers of likelihood that a round must gain
_CONVINCING = 6.0  # nepers by which two levels must explain the scores better than either rival
_SHORTEST_MEMORY = 0.4  # the correlation of neighbouring states; below it, smoothing gains nothing


@dataclass(frozen=True, eq=False)
class Chain:
    """Each field is [channel]. Idle scores have `mean` and `variance`, and busy ones lie `shift` × reach higher.

    `enter` and `leave` are the chances in each slot that a transmission begins, and that it ends.
    """

    enter: Array
    leave: Array
    mean: Array
    variance: Array
    shift: Array

    @property
    def prior_odds(self) -> Array:
        return self.enter / self.leave

    def __getitem__(self, channels: Array) -> "Chain":
        return Chain(*(each[channels] for each in vars(self).values()))

    def __setitem__(self, channels: Array, other: "Chain") -> None:
        for own, new in zip(vars(self).values(), vars(other).values(), strict=True):
            own[channels] = new

    def astype(self, dtype: np.dtype) -> "Chain":
        return Chain(*(each.astype(dtype) for each in vars(self).values()))

    def log_ratios(self, scores: Array, reach: Array) -> Array:
        shift = self.shift * reach
        log_ratios = (scores - self.mean - shift / 2) * (shift / self.variance)
        return np.nan_to_num(np.clip(log_ratios, -MOST_EVIDENCE, MOST_EVIDENCE, out=log_ratios), copy=False)

    def predicted(self, ratios: Array, first: Array | None = None) -> Array:
        """The odds of each slot, and of one more, given the likelihood `ratios` of those before it."""
        enter, leave, stay = (each / (1 - self.enter) for each in (self.enter, self.leave, 1 - self.leave))
        start = self.prior_odds if first is None else first
        return _scan(stay * ratios, np.broadcast_to(enter, ratios.shape), leave * ratios, start)

    def from_later(self, ratios: Array) -> Array:
        """What the slots after each one multiply its odds by. A chain of two states is the same backwards."""
        return self.predicted(ratios[::-1])[-2::-1] / self.prior_odds


def baum_welch(ratios: Array, enter: float, leave: float) -> tuple[Array, Array, tuple[float, float]]:
    """One round for a single chain, from the likelihood ratios[slot] of any law.

    Gives the odds of each slot by those before it, its odds by all but itself, and the next `enter` and `leave`.
    """
    both_ways = np.array([ratios, ratios[::-1]]).T
    stay, begin, end = np.array([1 - leave, enter, leave]) / (1 - enter)
    odds = _scan(stay * both_ways, np.full_like(both_ways, begin), end * both_ways, np.array(enter / leave))
    forward, backward = odds[:-1, 0], odds[-2::-1, 1] * (leave / enter)
    idle, ahead = 1 / (1 + forward * ratios * backward), enter * (ratios * backward)[1:]
    begins, idle_slots = np.sum(idle[:-1] * ahead / (ahead + 1 - enter)) + 0.5, idle.sum()
    chances = begins / (idle_slots + 1), (begins + idle[-1] - idle[0]) / (len(idle) - idle_slots + 1)
    enter, leave = np.clip(chances, _RAREST, 0.98)
    return forward, forward * backward, (enter, leave)


def _scan(a: Array, b: Array, c: Array, start: Array) -> Array:
    """Iterates x → (a·x + b) / (c·x + 1) by a parallel prefix scan: two such steps make one of the same form."""
    odds = np.empty_like(a, shape=(len(a) + 1, a.shape[1]))
    if len(a) > 1:
        (a1, b1, c1), (a2, b2, c2) = ([each[first : len(a) - 1 + first : 2] for each in (a, b, c)] for first in (0, 1))
        scale = 1 / (c2 * b1 + 1)
        odds[::2] = _scan((a2 * a1 + b2 * c1) * scale, (a2 * b1 + b2) * scale, (c2 * a1 + c1) * scale, start)
    else:
        odds[0] = start
    odds[1::2] = (a[::2] * odds[:-1:2] + b[::2]) / (c[::2] * odds[:-1:2] + 1)
    return odds


class Moments(NamedTuple):
    """Of each channel's scores: their mean, the variance from slot to slot, and the means of blocks less that mean."""

    mean: Array
    white: Array
    blocks: Array

    @classmethod
    def of(cls, scores: Array) -> "Moments":
        known, steps = np.isfinite(scores), np.diff(scores, axis=0)
        mean = ratio(scores.sum(0, where=known), known.sum(0))
        white = ratio(np.nansum(steps * steps, 0), 2 * np.isfinite(steps).sum(0), 1.0)
        whole = np.where(known, scores - mean.astype(scores.dtype), 0)[: len(scores) // _BLOCK * _BLOCK]
        counts, sums = (
            sum(each[first::_BLOCK][: len(whole) // _BLOCK] for first in range(_BLOCK)) for each in (known, whole)
        )
        return cls(
            mean, np.maximum(white, 1e-3), np.where(counts >= _BLOCK / 2, sums / np.sqrt(np.maximum(counts, 1)), np.nan)
        )

    @property
    def slow(self) -> Array:
        """The variance of what neighbouring slots share."""
        count = np.isfinite(self.blocks).sum(0)
        return (ratio(np.nansum(self.blocks**2, 0), count) - self.white) / _BLOCK

    @property
    def has_memory(self) -> Array:
        count = np.maximum(np.isfinite(self.blocks).sum(0), 1)
        return self.slow * _BLOCK / self.white > _CHANCE * np.sqrt(2 / count)

    def guess(self, reach: Array) -> Chain:
        """The chain with these moments."""
        slow, count = np.maximum(self.slow, 0.02 * self.white), np.maximum(np.isfinite(self.blocks).sum(0), 1)
        skew = np.nansum(self.blocks**2 * self.blocks, 0) / count / (slow * _BLOCK) ** 1.5
        share = np.clip((1 - skew / np.sqrt(4 + skew**2)) / 2, 0.01, 0.8)
        lasting = np.nansum(self.blocks[1:] * self.blocks[:-1], 0) / count / (slow * _BLOCK)
        change, shift = 1 - np.clip(lasting, 0.05, 0.9) ** (1 / _BLOCK), np.sqrt(slow / share / (1 - share))
        return Chain(share * change, (1 - share) * change, self.mean - share * shift, self.white, shift / reach.mean(0))


def fit(scores: Array, reach: Array, chain: Chain, rounds: int, highest_mean: float = np.inf) -> Chain:
    """Improves `chain` by expectation-maximization. Idle scores have a mean of at most `highest_mean`."""
    chain, going = chain.astype(scores.dtype), np.arange(scores.shape[1])
    chain.mean[:] = np.minimum(chain.mean, highest_mean)
    for _ in range(rounds):
        old = chain[going]
        chain[going] = new = _improved(scores, reach, old, highest_mean)
        # The gain in likelihood, from how far each parameter has moved in units of its standard error.
        busy, changes = (len(scores) * new.enter / (new.enter + new.leave) * each for each in (1, new.leave))
        moved = (new.mean - old.mean) ** 2 * len(scores) + ((new.shift - old.shift) * reach.mean(0)) ** 2 * busy
        moved = moved / new.variance + changes * (
            np.log(new.enter / old.enter) ** 2 + np.log(new.leave / old.leave) ** 2
        )
        if not (unsettled := moved / 2 > _SETTLED).any():
            break
        if not unsettled.all():
            going, scores, reach = going[unsettled], columns(scores, unsettled), columns(reach, unsettled)
    return chain


def columns(values: Array, chosen: Array) -> Array:
    """Laid out so that numpy's inner loops run along the longer axis."""
    picked = values[:, chosen]
    return np.asfortranarray(picked) if len(picked) > picked.shape[1] else np.ascontiguousarray(picked)


def _improved(scores: Array, reach: Array, chain: Chain, highest_mean: float) -> Chain:
    ratios, known = np.exp(chain.log_ratios(scores, reach)), np.isfinite(scores)
    before, after = chain.predicted(ratios)[:-1] * ratios, chain.from_later(ratios)
    idle, ahead = 1 / (1 + before * after), (ratios * after)[1:]
    begins = (idle[:-1] * (chain.enter * ahead / (chain.enter * ahead + 1 - chain.enter))).sum(0)
    idle_slots, ends = idle.sum(0), begins + idle[-1] - idle[0]
    enter, leave = (begins + 0.5) / (idle_slots + 1), (ends + 0.5) / (len(idle) - idle_slots + 1)

    scores, busy = np.where(known, scores, 0), (1 - idle) * known * reach
    count, total, squares = np.maximum(known.sum(0), 1), scores.sum(0), (scores * scores).sum(0)
    weight, weight_squares, moment = busy.sum(0), (busy * reach).sum(0) + 1e-9, (busy * scores).sum(0)
    mean = (total - weight * moment / weight_squares) / np.maximum(count - weight**2 / weight_squares, 1e-3 * count)
    mean = np.minimum(mean, highest_mean)
    shift = np.maximum((moment - mean * weight) / weight_squares, 0.1 / reach.mean(0))
    residual = squares - 2 * mean * total + count * mean**2 - 2 * shift * (moment - mean * weight)
    variance = np.maximum((residual + shift**2 * weight_squares) / count, 0.1)
    return Chain(np.clip(enter, _RAREST, 0.9), np.clip(leave, _RAREST, 0.9), mean, variance, shift).astype(scores.dtype)


def is_convincing(scores: Array, reach: Array, chain: Chain) -> Array:
    """Whether the scores really step between two levels that last."""
    lasts = 1 - chain.enter - chain.leave > _SHORTEST_MEMORY
    return (np.minimum(*advantages(scores, reach, chain)) > _CONVINCING) & lasts


def advantages(scores: Array, reach: Array, chain: Chain) -> tuple[Array, Array]:
    """The log-likelihood ratios of the chain against two rivals.

    One rival has the same levels and no memory. The other is noise that wanders: a Gaussian process with the
    chain's own spectrum, whose likelihood is Whittle's.
    """
    ratios, known = np.exp(chain.log_ratios(scores, reach)), np.isfinite(scores)
    odds, count, prior = chain.predicted(ratios)[:-1], np.maximum(known.sum(0), 1), chain.prior_odds
    own, forgetful = (np.log((each * ratios + 1) / (each + 1)).sum(0, float) for each in (odds, prior))
    idle = -0.5 * (np.nansum((scores - chain.mean) ** 2, 0, float) / chain.variance + count * np.log(chain.variance))

    memory, centred = 1 - chain.enter - chain.leave, np.where(known, scores - np.nansum(scores, 0) / count, 0)
    slow = (chain.shift * reach.mean(0)) ** 2 * prior / (1 + prior) ** 2
    # The gaps are closed up, which makes the process look no less smooth than it is to the chain.
    closed = np.take_along_axis(centred, np.argsort(~known, 0, "stable"), 0) if not known.all() else centred
    periodogram = np.abs(np.fft.rfft(closed, axis=0)) ** 2 / count
    cosine = np.cos(np.pi * np.arange(len(periodogram)) / (len(scores) / 2))[:, None]
    spectrum = chain.variance + slow * (1 - memory**2) / (1 + memory**2 - 2 * memory * cosine)
    wandering = -0.5 * count * (np.log(spectrum).mean(0) + np.log((periodogram / spectrum).mean(0) + 1e-30) + 1)
    return own - forgetful, own - (wandering - idle)

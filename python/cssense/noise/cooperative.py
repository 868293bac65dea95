"""Cooperative noise estimation: each floor is the mean of the slots that all receivers together call idle.

A signal of about σ passes for the floor at each receiver alone, if it is mostly on or seldom changes. Only a known σ
tells such a signal from noise that they share, so this is for floors that turn out white and steady.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cssense.arrays import DB_PER_NEPER, Array, to_db
from cssense.dsp.stream import Stream
from cssense.noise.diagnostics.diagnostic import Diagnostic
from cssense.noise.latent_class import Fit, fit_common_signal
from cssense.noise.model import Noise
from cssense.noise.scatter import white_dof
from cssense.noise.signature import shows_white_floor
from cssense.noise.tracking.gain import Gain
from cssense.theory.markov import Moments

_FEWEST_SLOTS, _FEWEST_IDLE_SLOTS = 128, 24
_DIP, _PLAIN = -6.0, 12.0  # σ, below which a slot lies in a dip of the gain, and above which all are alike
_ROUGHER = 0.05  # by which the variance of idle slots may exceed that of white noise, beyond chance
_SURE = 4.0  # standard errors, by which a given floor must be contradicted


@dataclass(frozen=True, eq=False)
class Slots:
    """Those of one receiver, of so many `samples` from each of `starts`, with the `noise` that it has found alone."""

    stream: Stream
    starts: Array
    samples: int
    noise: Noise

    @property
    def times(self) -> Array:
        return (self.starts + self.samples / 2) / self.stream.rate

    @cached_property
    def level(self) -> float:
        """The steady gain, as a power ratio, against which the scores are taken."""
        return 1.0 if self.noise.is_given else float(self.noise.gain_at(self.times).min())

    def scores(self) -> Array:
        """As white noise, by Wilson and Hilferty's cube root. They are NaN where a slot is faulty."""
        power, faults = self.noise.meter.powers(self.stream.fetch, self.starts, self.samples)
        energy = np.where(faults, np.nan, power[:, 0] / self.noise.floor[0] / self.level)
        return 3 * self.samples**0.5 * (np.cbrt(energy) - 1 + 1 / 9 / self.samples)


def may_hide_a_signal(noise: Noise, stream: Stream, samples: int) -> bool:
    """Whether it is a white floor of the whole band's energy, which may move but has made no step."""
    meter = noise.meter
    if not meter.is_whole_band or meter.flom_scale or noise.is_held or stream.gain_steps:
        return False
    return not noise.gains[0].rises and shows_white_floor(stream, samples)


def beneath_a_common_signal(receivers: list[Slots]) -> list[Noise]:
    """Each one's noise, from the same slots at all."""
    noises, scores = [each.noise for each in receivers], np.array([each.scores() for each in receivers])
    scores = np.minimum(scores[:, (scores > _DIP).all(0)], _PLAIN)
    if scores.shape[1] < _FEWEST_SLOTS or not (fit := fit_common_signal(scores)) or fit.idle.sum() < _FEWEST_IDLE_SLOTS:
        return noises
    for node in np.flatnonzero(_are_steady(scores, fit)):
        noises[node] = _steady_noise(receivers[node], fit, node)
    return noises


def _are_steady(scores: Array, fit: Fit) -> Array:
    """By node, whether its idle slots scatter as white noise does. If all wander together, none is."""
    above = scores - fit.signal.floor
    is_white = np.average(above**2, 1, fit.idle) < 1 + _ROUGHER + 3 * np.sqrt(2 / fit.idle.sum())
    idle = above[:, fit.idle > 0.5]
    *wander, wander_together = Moments.of(np.vstack([idle, idle.sum(0)]).T).has_memory
    return is_white & ~np.array(wander) & ~wander_together


def _steady_noise(own: Slots, fit: Fit, node: int) -> Noise:
    """What looked like rough noise or a moving gain was the signal. A given floor holds, unless it is contradicted."""
    noise, sigma, shift = own.noise, own.samples**-0.5, float(fit.signal.floor[node, 0])
    diagnostics = tuple(each for each in noise.diagnostics if each.kind not in ("uneven", "excess"))
    if noise.is_given:
        if abs(shift) > _SURE * np.hypot(fit.idle.sum() ** -0.5, noise.uncertainty / sigma):
            return noise
        return replace(noise, gains=(Gain.constant(),), diagnostics=diagnostics)
    if not fit.is_proven:
        lift_db = fit.signal.share * fit.signal.lift[node, 0] * sigma * DB_PER_NEPER
        diagnostics += (Diagnostic.of("uneven", *own.times[[0, -1]].tolist(), db=lift_db),)
    gain = Gain.constant(float(to_db(own.level * (1 + shift * sigma / 3) ** 3)))
    return replace(noise, gains=(gain,), dof=white_dof(noise.layout), uncertainty=0.0, diagnostics=diagnostics)

"""Cooperative noise estimation: each floor is drawn through the slots that all receivers together call idle.

A signal of about σ that is mostly on passes for the floor at each receiver alone. Only a known σ tells such a signal
from noise that they share, so this is for white floors.
"""

from dataclasses import dataclass, replace

import numpy as np

from cssense.arrays import DB_PER_NEPER, Array
from cssense.dsp.stream import Stream
from cssense.noise.diagnostics.diagnostic import Diagnostic
from cssense.noise.latent_class import fit_common_signal
from cssense.noise.model import Noise
from cssense.noise.scatter import white_dof
from cssense.noise.signature import shows_white_floor
from cssense.noise.tracking.whittaker import Curve, through

_FEWEST_SLOTS = 128
_DIP, _PLAIN = -6.0, 12.0  # σ, below which a slot lies in a dip of the gain, and above which all are alike
_ROUGHER = 0.05  # by which the variance of idle slots may exceed that of white noise, beyond chance
_KNOTS = 8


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

    def scores(self) -> Array:
        """As white noise, by Wilson and Hilferty's cube root. They are NaN where a slot is faulty."""
        power, faults = self.noise.meter.powers(self.stream.fetch, self.starts, self.samples)
        energy = np.where(faults, np.nan, power[:, 0] / self.noise.power_at(self.times))
        return 3 * self.samples**0.5 * (np.cbrt(energy) - 1 + 1 / 9 / self.samples)


def may_hide_a_signal(noise: Noise, stream: Stream, samples: int) -> bool:
    """Whether it is a white floor that was found in the energy of the whole band, and may move but has made no step."""
    meter = noise.meter
    if meter.band or meter.channelizer or meter.flom_scale or noise.is_given or noise.is_held:
        return False
    return not noise.gains[0].rises and shows_white_floor(stream, samples)


def beneath_a_common_signal(receivers: list[Slots]) -> list[Noise]:
    """Each one's noise, from the same slots at all."""
    noises, scores = [each.noise for each in receivers], np.array([each.scores() for each in receivers])
    usable = (scores > _DIP).all(0)
    scores = np.minimum(scores[:, usable], _PLAIN)
    if usable.sum() < _FEWEST_SLOTS or (fit := fit_common_signal(scores)) is None:
        return noises
    signal, idle, is_proven = fit
    is_smooth = np.average((scores - signal.floor) ** 2, 1, idle) < 1 + _ROUGHER + 3 * np.sqrt(2 / idle.sum())
    for node in np.flatnonzero(is_smooth):
        own = receivers[node]
        shift = through(own.times[usable], scores[node], idle, _KNOTS, 1.0)
        decibels = 3 * DB_PER_NEPER * np.log1p(shift.levels / 3 / own.samples**0.5)
        lift_db = signal.share * signal.lift[node, 0] * DB_PER_NEPER / own.samples**0.5
        doubt = None if is_proven else Diagnostic.of("uneven", *own.times[[0, -1]].tolist(), db=lift_db)
        noises[node] = _shifted(own.noise, Curve(shift.times, decibels)).with_diagnostic(doubt)
    return noises


def _shifted(noise: Noise, shift: Curve) -> Noise:
    """What looked like rough noise, or like an unsteady gain, has turned out to be the signal."""
    (gain,) = noise.gains
    times = np.union1d(gain.times, shift.times)
    gain = replace(gain, times=times, levels=gain.quietest_at(times) + shift.at(times))
    diagnostics = tuple(each for each in noise.diagnostics if each.kind != "uneven")
    return replace(noise, gains=(gain,), dof=white_dof(noise.layout), uncertainty=0.0, diagnostics=diagnostics)

"""The receiver model: power[slot, channel] = gain[slot] × (floor[channel] + signals[slot, channel])."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from cssense.arrays import DB_PER_NEPER, Array, from_db
from cssense.dsp.conditioning import converter_step
from cssense.dsp.meter import Meter
from cssense.dsp.stream import Stream
from cssense.noise.censoring import common_gain, without_tilt
from cssense.noise.diagnostics.diagnostic import Diagnostic, clock_text
from cssense.noise.layout import ChannelLayout
from cssense.noise.passband import MARGIN_DB
from cssense.noise.signature import Signature, shows_white_floor
from cssense.noise.tracking.gain import Gain
from cssense.theory.dof import EffectiveDof

FEWEST_ROWS = 20
"""With fewer, a channel's own level says less than its neighbours' do, and no gain is followed."""
FEWEST_CHANNELS = 8
"""Of a tuning, whose quiet ones then tell the gain of each slot."""
_CALM_RATIO = 1.4  # times the σ of the mean of all channels, up to which a gain has no ripple of its own


@dataclass(frozen=True, eq=False)
class Window:
    """What a floor is estimated from: power[row, channel], NaN where unknown, and the middle of each row in seconds.

    Attributes:
        samples, seconds: of one row. A table's rows count as one sample.
        meter: what measured it, and `iq` its samples less their DC offset, at the same times.
        is_clipped: whether even its quiet rows are.
        ended: whether it is all that there will be.
        epoch: in a live run, the Unix time from which `times` count.
    """

    power: Array
    times: Array
    layout: ChannelLayout
    samples: int
    seconds: float
    meter: Meter = field(default_factory=Meter)
    iq: Stream | None = None
    is_clipped: bool = False
    ended: bool = True
    epoch: float = 0.0

    @cached_property
    def converter_step(self) -> float:
        """If the noise of its samples is smaller than that; else 0."""
        return converter_step(self.meter, self.iq) if self.iq else 0.0

    @cached_property
    def has_white_floor(self) -> bool:
        return self.iq is not None and shows_white_floor(self.iq, self.samples)

    def diagnostic(self, kind: str, **facts: object) -> Diagnostic:
        """One that holds for all of it."""
        return Diagnostic.of(kind, float(self.times[0]), float(self.times[-1]), **facts)

    def clock(self, time: float) -> str:
        return clock_text(self.epoch + time)

    def samples_at(self, times: Array, group: int = 1) -> Stream:
        """Those of the cells of `group` rows around these times. Neighbours are joined."""
        assert self.iq is not None
        if not len(times):
            return replace(self.iq, extent=np.zeros((0, 2), int))
        pitch = float(np.diff(self.times).min()) if len(self.times) > 1 else self.seconds
        half = ((group - 1) * pitch + self.seconds) / 2
        apart = np.flatnonzero(np.diff(times) > (group + 0.5) * pitch)
        edges = np.column_stack([times[np.r_[0, apart + 1]] - half, times[np.r_[apart, -1]] + half])
        return self.iq.within(np.round(edges * self.iq.rate).astype(np.int64))


@dataclass(frozen=True, eq=False)
class Noise:
    """What a receiver gives with no signal.

    Attributes:
        floor: [channel], the mean power at a gain of 0 dB, as `meter` reads it. It is NaN where it is unknown.
        dof: the narrowest channel's effective degrees of freedom.
        uncertainty: the relative σ of the energy that no number of samples averages out.
        gains: one for each tuning. If `is_held`, they are only watched.
        quiet: [channel], the mean power of its quietest slots, which lies above the floor if a signal never stops.
        tones: [channel], True where that signal is unmodulated. None where that cannot be told.
        signature: of the idle samples, as last seen.
        since: the time of the first row that it was estimated from.
        diagnostics, notes: what the user should know about it.
    """

    floor: Array
    layout: ChannelLayout
    dof: EffectiveDof
    meter: Meter = field(default_factory=Meter)
    uncertainty: float = 0.0
    is_given: bool = True
    is_held: bool = False
    gains: tuple[Gain, ...] = ()
    quiet: Array | None = None
    tones: Array | None = None
    signature: Signature | None = None
    since: float = 0.0
    diagnostics: tuple[Diagnostic, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def status(self) -> str:
        return "doubtful" if self.diagnostics else "given" if self.is_given else "found"

    def with_diagnostic(self, diagnostic: Diagnostic | None) -> "Noise":
        return replace(self, diagnostics=(*self.diagnostics, diagnostic)) if diagnostic else self

    def with_note(self, note: str | None) -> "Noise":
        return replace(self, notes=(*self.notes, note)) if note and note not in self.notes else self

    @property
    def reference(self) -> Array:
        """[channel], the power against which the gain is measured."""
        return self.floor if self.quiet is None else self.quiet

    @cached_property
    def steady(self) -> Array:
        """[channel], True where a signal never stops."""
        return self.reference > self.floor * from_db(MARGIN_DB / 3)

    @cached_property
    def _level(self) -> float:
        """The whole band's power at a gain of 0 dB, from its median channel. With one, it is that channel's."""
        density = self.floor / self.layout.widths if len(self.floor) > 1 else self.floor
        return float(np.median(density[np.isfinite(density)])) if np.isfinite(density).any() else 1.0

    def gain_at(self, times: Array) -> Array:
        """gain[time, tuning] as a power ratio."""
        if self.is_held or not self.gains:
            return np.ones((len(times), len(self.layout.tunings)))
        return from_db(np.stack([gain.at(times) for gain in self.gains], 1))

    def power_at(self, times: Array) -> Array:
        return self._level * self.gain_at(times).mean(1)

    def floor_at(self, time: float) -> Array:
        """[channel]"""
        return self.floor * np.repeat(self.gain_at(np.array([time]))[0], self.layout.tuning_sizes)

    def dof_of(self, samples: int) -> float:
        return float(samples * self.dof.efficiency(samples))

    def sigma(self, samples: int) -> float:
        """Of the energy of so many samples, relative to its mean."""
        return self.dof_of(samples) ** -0.5

    def without_gain(self, power: Array, times: Array, samples: int, clipped: Array | bool = False) -> Array:
        """power[row, channel] at a gain of 0 dB. Clipping suppresses the noise, so such a row tells no gain."""
        if self.is_held or not self.gains or not len(times):
            return power
        parts, dof = [], self.dof_of(samples)
        for tuning, gain in zip(self.layout.tunings, self.gains, strict=True):
            part, reference = power[:, tuning] / gain.ratios_at(times), self.reference[tuning]
            if len(reference) >= FEWEST_CHANNELS:
                part = _without_own_gain(part / reference, dof, gain, clipped) * reference
            parts.append(part)
        return parts[0] if len(parts) == 1 else np.hstack(parts)


def _without_own_gain(relative: Array, dof: float, gain: Gain, clipped: Array | bool) -> Array:
    """A fall of all quiet channels is the receiver's, however sudden. A rise is only within its usual ripple."""
    relative = without_tilt(relative, dof)
    chance = 3 / (dof * relative.shape[1]) ** 0.5
    ripple = min(4 * gain.sigma, MARGIN_DB) / DB_PER_NEPER
    if gain.sigma < _CALM_RATIO * DB_PER_NEPER / (dof * relative.shape[1]) ** 0.5:
        ripple = 0.0
    is_still = np.abs(np.minimum(relative, 1 + 3 / dof**0.5).mean(1) - 1) <= chance  # which spares most the sorting
    moved = ~(is_still | clipped)
    if moved.any():
        own = common_gain(relative[moved], dof)
        is_receivers = (np.abs(own - 1) > chance) & (own < 1 + ripple) & (own > 0)
        relative[moved] /= np.where(is_receivers, own, 1)[:, None]
    return relative

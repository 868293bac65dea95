"""From any source's powers to energies in units of the noise, and what a node tells of that noise."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cssense.arrays import Array
from cssense.dsp.channelizer import Channelizer
from cssense.dsp.faults import CLIPPED, FAULTS
from cssense.dsp.integrator import Energies
from cssense.messages import CHANNEL, MODULATED, TONE, Hello
from cssense.node.bin_sums import BinSums
from cssense.noise.diagnostics.diagnostic import Diagnostic
from cssense.noise.model import Noise
from cssense.theory.dof import EffectiveDof

_PROOF = 4.0  # standard deviations above the floor
_LOUD_SHARE = 0.2  # of the loudest channel's power; hard clipping's third harmonic has a ninth
_LOUDEST = 1e20  # times the noise; any gain still leaves that within float32
_MOVED_RATIO = 1.12  # by which a channel's floor may leave the others' before the center is told (0.5 dB)


class Measured(NamedTuple):
    """Energy values[slot, channel] from `slot` on, in units of the noise; NaN where void or resting.

    A clipped channel that proves nothing has its energy negated. It decides nothing, but shows what was there.
    """

    slot: int
    samples: int
    values: Array


def usable(values: Array) -> Array:
    """Reports or energies, with NaN for all that decide nothing."""
    return np.where(values < 0, np.float32(np.nan), values)


class Normaliser:
    """`channels` has the `plan` of all that are measured, and the places of those that are `wanted` in reports."""

    def __init__(self, noise: Noise, channels: Channelizer | BinSums | None = None) -> None:
        self.noise = noise
        self._plan = channels.plan if channels else None
        self._centre = channels.centre if isinstance(channels, Channelizer) else None
        self._wanted = channels.wanted if channels else np.zeros(1, int)
        self.faults = Counter[str]()
        self.warn: Callable[[str], None] = lambda sentence: None
        self.now: float | None = None
        """In a stream, the time of its latest slot."""
        self._noted: set[str] = set()
        self._diagnosed: tuple[Diagnostic, ...] = ()
        self._floors: dict[str, Any] = {}
        self._told: tuple[Array, Array] | None = None

    def adopt(self, noise: Noise) -> None:
        """Takes a new estimate, and warns of what is new in it."""
        self.noise = noise
        self.warn_of_news()
        if self._told is not None:
            self._note_floors(*self._told)

    def warn_of_news(self) -> None:
        """A diagnostic is told whenever it arises. A note is told once, whatever its figures are later."""
        for note in self.noise.notes:
            if (wording := re.sub(r"[\d.:]+", "", note)) not in self._noted:
                self._noted.add(wording)
                self.warn(note)
        for diagnostic in self.noise.diagnostics:
            if diagnostic not in self._diagnosed:
                self.warn(diagnostic.sentence)
        self._diagnosed = self.noise.diagnostics

    def normalised(self, energies: Energies, times: Array) -> Measured:
        """Divides by the floor, voids the slots that cannot be trusted, and counts them."""
        noise, samples = self.noise, energies.samples
        values = energies.values
        if samples:
            values = noise.without_gain(values, times, samples, energies.faults == CLIPPED) / noise.floor
        if (faults := energies.faults[:, None]).any():
            for bit, name in FAULTS.items():
                self.faults[name] += int(np.count_nonzero(faults & bit))
            # Clipping hides energy. What is left can prove a band busy, but never idle.
            # Its distortion falls into other channels, so there it proves only those with the most power.
            is_loud = energies.values >= _LOUD_SHARE * energies.values.max(1, keepdims=True)
            proven = (faults == CLIPPED) & is_loud & (values > 1 + _PROOF * noise.sigma(samples))
            unproven = np.where((faults == CLIPPED) & (self._plan is not None), -np.minimum(values, _LOUDEST), np.nan)
            values = np.where((faults != 0) & ~proven, unproven, values)
        if len(self._wanted) < values.shape[1]:
            values = values[:, self._wanted]
        return Measured(energies.slot, self.effective_samples(samples), np.minimum(values, _LOUDEST).astype(np.float32))

    def effective_samples(self, samples: int) -> int:
        """A table's row states no samples, so it reports its effective degrees of freedom as those."""
        if self.noise.layout.white or not samples:
            return samples
        return int(np.ceil(min(max(self.noise.dof.table[0][1:]), 1e8)))

    @property
    def spread(self) -> EffectiveDof:
        if self.noise.layout.white:
            return self.noise.dof
        return EffectiveDof(
            ((1.0, *(min(each / self.effective_samples(1), 1.0) for each in self.noise.dof.table[0][1:])),)
        )

    @property
    def power(self) -> float:
        """The whole band's floor: now in a stream, and over the idle time of a file."""
        noise = self.noise
        times = noise.gains[0].idle_times if noise.gains and self.now is None else np.zeros(0)
        return float(noise.power_at(times if len(times) else np.array([self.now or 0.0])).mean())

    def described(self, hello: Hello) -> Hello:
        hello = replace(hello, spread=self.spread, noise_status=self.noise.status, noise_power=self.power)
        if self._plan is None:
            return hello
        records, (floor, steady) = np.zeros(len(self._plan), CHANNEL), self._channel_state()
        records["frequency"], records["bandwidth"] = self._plan.frequency, self._plan.bandwidth
        records["share"] = self.noise.layout.shares
        records = records[self._wanted]
        records["floor"] = floor * self.power
        if self.now is None:  # a bin that a live sweep lacks may be in the next
            records["share"][np.isnan(self.noise.floor[self._wanted])] = 0
        self._told = floor, steady
        return replace(hello, channels=records, steady=steady if steady.any() else None, frequency=self._centre)

    def status(self) -> dict[str, Any]:
        """By the keys of a ping. Any thread may call it."""
        noise = self.noise
        diagnostic = noise.diagnostics[-1].sentence if noise.diagnostics else None
        status = {"noise_status": noise.status, "noise_power": self.power, "doubt": diagnostic, "spread": self.spread}
        return status | self._floors

    def _channel_state(self) -> tuple[Array, Array]:
        """Each reported channel's floor against the whole band's, and the kind of signal that never stops there."""
        noise, now = self.noise, self.now or 0.0
        floor = noise.floor_at(now) / noise.power_at(np.array([now]))
        floor = np.minimum(np.where(floor > 0, floor, np.median(floor[floor > 0])), 1e15)
        tones = noise.tones
        if noise.layout.is_survey:
            tones = noise.layout.lines_in_every_hop(noise.steady, noise.reference / noise.floor - 1)
        steady = np.where(noise.steady, MODULATED if tones is None else np.where(tones, TONE, MODULATED), 0)
        return floor[self._wanted], steady[self._wanted].astype(np.uint8)

    def _note_floors(self, told_floor: Array, told_steady: Array) -> None:
        floor, steady = self._channel_state()
        if (steady != told_steady).any() or np.maximum(floor / told_floor, told_floor / floor).max() > _MOVED_RATIO:
            self._told, self._floors = (floor, steady), {"floors": floor.astype(np.float32), "steady": steady}

"""What becomes of the reports on their way to the fusion center."""

import functools
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from cssense.arrays import Array, ratio
from cssense.fusion.alignment import Sent
from cssense.scenario import Link, Node
from cssense.theory.model import link_snr

_NOISE, _FADING = 0, 1  # which of the four words of each of the generator's counts is used
_AHEAD = 128  # draws


class Withheld(NamedTuple):
    """energy[slot, channel, node] at spurs and in clipped slots, and 0 elsewhere. The rest is [slot, node]."""

    energy: Array
    samples: Array
    clipped: Array


@dataclass(frozen=True, eq=False)
class Aligned:
    """Reports as the center sees them, from `slot` on.

    Attributes:
        energy: [slot, channel, node], y / (g|h|), and 0 where there is no usable report.
        quality: samples, gain and link SNR, each [slot, node] and all 0 where there is none. Each has one row
            only if that holds for all slots, which is the rule and saves most of the work.
        holes: [slot, channel, node], True where a report lacks just that channel; None if none does.
        withheld: what was measured, but decides nothing; None if nothing was.
    """

    slot: int
    energy: Array
    quality: Array
    holes: Array | None = None
    withheld: Withheld | None = None

    @classmethod
    def of(cls, slot: int, energy: Array, samples: Array, gain: Array, link: Array) -> "Aligned":
        """Keeps the reports that are finite and have samples and a link."""
        quality = np.array(np.broadcast_arrays(samples, gain, link))
        expected, finite = (quality > 0).all(0), np.isfinite(energy)
        holes = None
        if not finite.all():
            usable = finite & (energy != 0) if energy.shape[1] > 1 else finite  # 0 is a channel that it cannot judge
            some = usable.any(1)
            energy = np.where(finite, energy, 0.0)
            if (expected & ~some).any():
                expected = expected & some
            if (lacking := ~finite & expected[:, None]).any():
                holes = lacking
        energy = energy if expected.all() else energy * expected[:, None]
        return cls(slot, energy, np.where(expected, quality, 0.0), holes)

    def __len__(self) -> int:
        return len(self.energy)

    @property
    def samples(self) -> Array:
        return np.broadcast_to(self.quality[0], self.energy.shape[::2])

    @property
    def gain(self) -> Array:
        return np.broadcast_to(self.quality[1], self.energy.shape[::2])

    @property
    def link_snr(self) -> Array:
        return np.broadcast_to(self.quality[2], self.energy.shape[::2])

    def total(self, values: Array) -> Array:
        """The sum over slots of something that was worked out from `quality`."""
        return values.sum(0) * (len(self) // len(values))


def receive(sent: Sent, nodes: Sequence[Node], channel_gain: Array, link: Link) -> Aligned:
    """Applies a digital or emulated link.

    An emulated link's y is g·|h|·x + v. Its random numbers depend on the seed, the node's name and
    the slot alone, so batching and the order of arrival change nothing.
    """
    count, width, _ = sent.values.shape
    sending = np.flatnonzero(sent.samples.any(0)).tolist() if link.noise else []
    names, channel_gain = tuple(nodes[column].name for column in sending), channel_gain[None]
    if sending and link.fading == "rayleigh":
        blocks = np.arange(sent.slot, sent.slot + count) // link.coherence_slots
        draws = _uniform(link.seed, names, int(blocks[0]), int(blocks[-1] - blocks[0]) + 1, _FADING)
        channel_gain = np.repeat(channel_gain, count, 0)
        channel_gain[:, sending] *= np.sqrt(-np.log(draws))[blocks - blocks[0]]
    amplitude = sent.gain * channel_gain
    with np.errstate(all="ignore"):
        energy = sent.values / sent.gain[:, None]
    if has_clipped := (clipped := sent.values < 0).any():
        energy[clipped] = np.nan
    if sending:
        noise = special.ndtri(_uniform(link.seed, names, sent.slot * width, count * width, _NOISE))
        energy[..., sending] += noise.reshape(count, width, -1) * ratio(link.noise**0.5, amplitude[:, None, sending])
    reports = Aligned.of(sent.slot, energy, sent.samples, sent.gain, link_snr(amplitude, link.noise))
    return replace(reports, withheld=_withheld(sent, clipped)) if has_clipped or sent.spurs is not None else reports


def _withheld(sent: Sent, clipped: Array) -> Withheld:
    values = np.where(clipped, sent.values, 0 if sent.spurs is None else sent.spurs)
    energy = np.nan_to_num(ratio(np.abs(values), sent.gain[:, None]), posinf=0)
    return Withheld(energy, np.broadcast_to(sent.samples, energy.shape[::2]), clipped.any(1))


def _uniform(seed: int, names: tuple[str, ...], first: int, count: int, word: int) -> Array:
    """[draw, node] from the draw `first` on. A live center asks for a few at a time, so those are drawn ahead."""
    start = first - first % _AHEAD
    if first + count > start + 2 * _AHEAD:
        return _drawn(seed, names, first, count, word)
    return _drawn_ahead(seed, names, start, 2 * _AHEAD, word)[first - start : first - start + count]


def _drawn(seed: int, names: tuple[str, ...], first: int, count: int, word: int) -> Array:
    keys = (seed << 64 | int.from_bytes(hashlib.sha256(name.encode()).digest()[:8], "little") for name in names)
    words = [np.random.Philox(key=key, counter=first).random_raw(4 * count)[word::4] for key in keys]
    return ((np.transpose(words) >> np.uint64(12)) + 0.5) / 2.0**52


_drawn_ahead = functools.lru_cache(maxsize=4)(_drawn)

"""The energy detector: the mean power of slots of samples, and what is wrong with them."""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from cssense.arrays import Array
from cssense.dsp.band import Band
from cssense.dsp.channelizer import Channelizer
from cssense.dsp.encoding import FORMATS, Encoding
from cssense.dsp.energy import blanked, energy, flom_energy
from cssense.dsp.faults import SHORTEST_RUN, find_faults
from cssense.dsp.rows import SEGMENT, Fetch

_BATCH = 1 << 19  # samples at a time: few enough for the processor's cache, and many against the cost of a call
_FEWEST_ROWS = 512  # with fewer, numpy's matmul keeps the interpreter's lock and threads take turns
_SHARE = 1 << 20  # the fewest samples that are worth waking a thread for
_FOURIER = 4  # times as much work for each sample, with channels
_THREADS = min(os.cpu_count() or 1, 4)  # more would mostly wait for each other
_POOL = ThreadPoolExecutor(_THREADS, "cssense meter")


@dataclass(frozen=True, eq=False)
class Meter:
    """How a node measures.

    Attributes:
        dc: the offset that is subtracted first.
        dc_track: sample positions and the offset at each, in its place, where it wanders.
        band: the part of the spectrum that counts; all of it if None.
        channelizer: the channels to measure, in place of a band.
        run: this many equal samples in a row are a dropout, not noise.
        rail: the magnitude at which I or Q clips, if known.
        flom_scale: if not 0, this times a fractional lower-order moment stands in for the energy. With channels,
            impulses are blanked instead.
        encoding: of rows that come packed, as they were stored.
        dither: the deviation of noise that is added to I and Q before the channels, to hide the converter's step.
        calibrated_power: the noise in the whole band, far above which no channel's floor is set.
    """

    dc: complex = 0j
    band: Band | None = None
    run: int = SHORTEST_RUN
    rail: float | None = None
    flom_scale: float = 0.0
    encoding: Encoding = FORMATS["cf32"]
    dc_track: tuple[Array, Array] | None = None
    channelizer: Channelizer | None = None
    dither: float = 0.0
    calibrated_power: float = np.inf

    @property
    def channels(self) -> int:
        return len(self.channelizer.plan) if self.channelizer else 1

    @property
    def is_whole_band(self) -> bool:
        return not (self.band or self.channelizer)

    @property
    def is_fine(self) -> bool:
        """Whether its channels are a scan's own."""
        return self.channelizer is not None and self.channelizer.is_fine

    @property
    def reported(self) -> int:
        """Of the `channels` that it measures."""
        return len(self.channelizer.asked) if self.channelizer else 1

    def dc_at(self, starts: Array | None) -> Array | complex:
        """The offset of the rows that begin there, as a column."""
        if self.dc_track is None or starts is None:
            return self.dc
        return np.interp(starts, *self.dc_track).astype(np.complex64)[:, None]

    def powers(self, fetch: Fetch, starts: Array, samples: int) -> tuple[Array, Array]:
        """power[slot, channel] and faults[slot] of `samples` samples from each of `starts`."""
        parts = min(_THREADS, len(starts), len(starts) * samples * (_FOURIER if self.channelizer else 1) // _SHARE)
        if parts < 2:
            return self._powers(fetch, starts, samples)
        own, *others = np.array_split(starts, parts)
        helpers = [_POOL.submit(self._powers, fetch, some, samples) for some in others]
        totals, faults = zip(self._powers(fetch, own, samples), *(each.result() for each in helpers), strict=True)
        return np.concatenate(totals), np.concatenate(faults)

    def _powers(self, fetch: Fetch, starts: Array, samples: int) -> tuple[Array, Array]:
        totals, faults = np.zeros((len(starts), self.channels)), np.zeros(len(starts), np.uint8)
        segment, last = self.cuts(samples)
        first, even = 0, samples if last + segment == samples else last
        if even > segment and 0 < len(starts) * samples <= _BATCH and (np.diff(starts) >= even).all():
            # A live stream comes in few slots at a time, so most of their segments share one call.
            at, first = (starts[:, None] + np.arange(0, even, segment)).ravel(), even
            sums, found = self.segments(fetch(at, segment), at)
            totals += np.cumsum(sums.reshape(len(starts), -1, self.channels), 1)[:, -1]
            faults |= np.bitwise_or.reduce(found.reshape(len(starts), -1), 1)
        step = max(_BATCH // min(samples, segment), 1 if self.channelizer else _FEWEST_ROWS)
        for row in range(0, len(starts), step):
            rows = slice(row, row + step)
            for done in range(first, last + 1, segment):
                at = starts[rows] + done
                sums, found = self.segments(fetch(at, segment if done < last else samples - last), at)
                totals[rows] += sums
                faults[rows] |= found
        return totals / samples, faults

    def cuts(self, samples: int) -> tuple[int, int]:
        """The length of a slot's segments, and where the last begins. A short one would let neighbours leak in."""
        if self.channelizer:
            return (segment := self.channelizer.segment(samples)), (samples // segment - 1) * segment
        return SEGMENT, max(samples // SEGMENT - 1 if self.band else (samples - 1) // SEGMENT, 0) * SEGMENT

    def segments(self, rows: Array, starts: Array | None = None) -> tuple[Array, Array]:
        """energy[row, channel] and faults[row], where each row is one segment."""
        with np.errstate(all="ignore"):
            if self.channelizer:
                rows = _dithered(self.encoding.unpacked(rows), starts, self.dither) if self.dither else rows
                clean = blanked(self.encoding.unpacked(rows), self.dc_at(starts)) if self.flom_scale else rows
                sums = self.channelizer.sums(clean, 0j if self.flom_scale else self.dc_at(starts), self.encoding)
                return sums, find_faults(rows, sums[:, 0], self.run, self.rail, self.encoding)
            if not (self.band or self.flom_scale or self.dc_track):
                sums = energy(rows, self.dc, self.encoding)
                return sums[:, None], find_faults(rows, sums, self.run, self.rail, self.encoding, abs(self.dc))
            rows = self.encoding.unpacked(rows)
            centred = np.subtract(rows, self.dc_at(starts), dtype=np.complex64)
            if self.band:
                sums = self.band.sums(centred)
            else:
                sums = flom_energy(centred) * self.flom_scale if self.flom_scale else energy(centred, 0j, self.encoding)
            return sums[:, None], find_faults(rows, sums, self.run, self.rail, self.encoding)


def _dithered(rows: Array, starts: Array | None, deviation: float) -> Array:
    """A row gets the same noise whenever it is read."""
    seeds = range(len(rows)) if starts is None else np.abs(starts).tolist()
    noise = np.array([np.random.default_rng(seed).standard_normal(2 * rows.shape[1], np.float32) for seed in seeds])
    return rows + np.float32(deviation) * noise.reshape(len(rows), 2 * rows.shape[1]).view(np.complex64)

"""The energy of rows of samples, and what is wrong with them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cssense.arrays import Array, dot_rows, reinterpret
from cssense.sensor.band import Band

Fetch = Callable[[Array, int], Array]
"""Takes the start of each row and their common length, and returns the rows as complex64."""

PIECE = 4096
"""Longer slots are summed in float32 pieces of this size, which are added in float64.

The pieces are counted from the slot's start, so the result is the same however a stream is cut.
"""

NONFINITE, STUCK, CLIPPED = 1, 2, 4
FAULTS = {NONFINITE: "nonfinite", STUCK: "stuck", CLIPPED: "clipped"}

SHORTEST_RUN = 48
_ONES = np.ones(PIECE, np.float32)
_BATCH = 1 << 18  # samples at a time: few calls, and still within the processor's cache


def rows_of(samples: Array, starts: Array, length: int) -> Array:
    """Rows of `samples` from rising `starts`, without a copy where they are evenly spaced."""
    shape = (len(samples) - length + 1, length, *samples.shape[1:])
    every_row = np.lib.stride_tricks.as_strided(samples, shape, (samples.strides[0], *samples.strides))
    first, last = int(starts[0]), int(starts[-1])
    step = int(starts[1]) - first if len(starts) > 1 else 1
    if step > 0 and not (starts[1:] - starts[:-1] != step).any():
        return every_row[first : last + 1 : step]
    return every_row[starts]


@dataclass(frozen=True)
class Meter:
    """Measures Σ|sample - dc|².

    Attributes:
        band: the part of the spectrum that counts; all of it if None.
        run: this many equal samples in a row are a dropout, not noise.
        rail: the magnitude at which I or Q clips, if known.
        by_root: if not 0, a row's power is this factor times the eighth power of the mean eighth
            root of its samples' powers. Impulses hardly sway that, and a steady signal does.
    """

    dc: complex = 0j
    band: Band | None = None
    run: int = SHORTEST_RUN
    rail: float | None = None
    by_root: float = 0.0

    def energies(self, fetch: Fetch, starts: Array, samples: int) -> tuple[Array, Array]:
        """The mean power of `samples` samples from each of `starts`, and the faults in them."""
        totals, faults = np.zeros(len(starts)), np.zeros(len(starts), np.uint8)
        step = _BATCH // min(samples, PIECE)
        for row in range(0, len(starts), step):
            rows = slice(row, row + step)
            for done in range(0, samples, PIECE):
                sums, found = self.pieces(fetch(starts[rows] + done, min(PIECE, samples - done)))
                totals[rows] += sums
                faults[rows] |= found
        return totals / samples, faults

    def pieces(self, rows: Array) -> tuple[Array, Array]:
        """The sum and the faults of each row, none longer than PIECE."""
        parts = reinterpret(rows, np.float32)
        with np.errstate(all="ignore"):
            sums = self._sums(parts) if self.band is None else self.band.sums(rows - np.complex64(self.dc))
            return sums, self._faults(rows, np.isfinite(sums))

    @cached_property
    def _offsets(self) -> Array:
        return np.full(PIECE, self.dc, np.complex64).view(np.float32)

    def _sums(self, parts: Array) -> Array:
        """Σ|x|² - 2·Σx·dc + Σ|dc|², which spares a copy of the samples."""
        if self.by_root:
            powers = np.square(parts - self._offsets[: parts.shape[1]])
            roots = np.sqrt(np.sqrt(np.sqrt(powers[:, ::2] + powers[:, 1::2])))
            length = roots.shape[1]
            return (dot_rows(roots, _ONES[None, :length]) / length) ** 8 * (self.by_root * length)
        squares = dot_rows(parts, parts)
        if not self.dc:
            return squares
        offsets = self._offsets[None, : parts.shape[1]]
        sums = squares - 2.0 * dot_rows(parts, offsets) + dot_rows(offsets, offsets)
        if (cancelled := sums < squares / 8).any():  # too few digits are left
            centred = parts[cancelled] - offsets
            sums[cancelled] = dot_rows(centred, centred)
        return sums

    def _faults(self, rows: Array, finite: Array) -> Array:
        """Looks at a few samples of each row, and closely only at the rows that are suspect."""
        faults, length = np.uint8(NONFINITE) * ~finite, rows.shape[1]
        # A short row is stuck if all of it is, unless this receiver's noise repeats by nature.
        run = min(self.run, max(length, 6)) if self.run == SHORTEST_RUN else self.run
        words, stride = rows.view(np.uint64), min(run // 3, 64)
        if 1 < length < run == 6:
            faults[~rows.any(1)] |= STUCK
        probes = words[:, ::stride].ravel()
        per_row = len(probes) // len(rows)
        if self.rail is not None and (at_rail := np.abs(probes.view(np.float32)) >= self.rail).any():
            suspects = np.flatnonzero(at_rail.reshape(len(rows), -1).any(1))
            share = (np.abs(rows[suspects].view(np.float32)) >= self.rail).mean(1)
            faults[suspects[share >= 0.02]] |= CLIPPED
        repeats = probes[1:] == probes[:-1]
        if length >= run and repeats.any():
            row, probe = np.divmod(np.flatnonzero(repeats[1:] & repeats[:-1]), per_row)
            column = np.minimum(probe * stride, length - 2)
            suspects = np.unique(row[(words[row, column] == words[row, column + 1]) & finite[row]])
            changes = np.zeros((len(suspects), length), np.int16)
            np.cumsum(rows[suspects, 1:] != rows[suspects, :-1], axis=1, out=changes[:, 1:])
            faults[suspects[(changes[:, run - 1 :] == changes[:, : 1 - run]).any(1)]] |= STUCK
        return faults

"""The energy of rows of samples, and what is wrong with them."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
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
_CLIPPED_SHARE = 0.02
_ONES = np.ones(PIECE, np.float32)
_BATCH = 1 << 20  # samples at a time, since each call costs more than a thousand of them
_CACHED = 1 << 17  # floats that the fastest cache holds for a second pass
_SHARE = 1 << 20  # the fewest samples that are worth waking a thread for
_THREADS = min(os.cpu_count() or 1, 4)  # more would mostly wait for each other
_POOL = ThreadPoolExecutor(_THREADS, "cssense meter")


def rows_of(samples: Array, starts: Array, length: int) -> Array:
    """Rows of `samples` from rising `starts`, without a copy where they are evenly spaced."""
    shape, strides = (len(samples) - length + 1, length), samples.strides * 2
    every_row: Array = np.ndarray(shape, samples.dtype, np.ascontiguousarray(samples), 0, strides)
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
        parts = min(_THREADS, len(starts), len(starts) * samples // _SHARE)
        if parts < 2:
            return self._energies(fetch, starts, samples)
        own, *others = np.array_split(starts, parts)
        helpers = [_POOL.submit(self._energies, fetch, some, samples) for some in others]
        totals, faults = zip(self._energies(fetch, own, samples), *(each.result() for each in helpers), strict=True)
        return np.concatenate(totals), np.concatenate(faults)

    def _energies(self, fetch: Fetch, starts: Array, samples: int) -> tuple[Array, Array]:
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
            return sums, self._faults(rows, sums)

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
        if not self.dc:
            return dot_rows(parts, parts)
        offsets, step = self._offsets[None, : parts.shape[1]], _CACHED // parts.shape[1]
        left, right, (squares, products) = (
            parts[:, None, :],
            parts[:, :, None],
            np.empty((2, len(parts), 1, 1), np.float32),
        )
        for some in (slice(row, row + step) for row in range(0, len(parts), step)):
            np.matmul(left[some], right[some], out=squares[some])
            np.matmul(left[some], offsets.T, out=products[some])
        squares = squares.ravel()
        sums = squares - 2.0 * products.ravel().astype(float) + dot_rows(offsets, offsets)
        if (cancelled := sums < squares / 8).any():  # too few digits are left
            centred = parts[cancelled] - offsets
            sums[cancelled] = dot_rows(centred, centred)
        return sums

    def _faults(self, rows: Array, sums: Array) -> Array:
        """Looks at a few samples of each row, and closely only at the rows that are suspect."""
        finite, length = np.isfinite(sums), rows.shape[1]
        faults = np.uint8(NONFINITE) * ~finite
        # A short row is stuck if all of it is, unless this receiver's noise repeats by nature.
        run = min(self.run, max(length, 6)) if self.run == SHORTEST_RUN else self.run
        words, stride = rows.view(np.uint64), min(run // 3, 64)
        if 1 < length < run == 6:
            faults[~rows.any(1)] |= STUCK
        probes = words[:, ::stride].ravel()
        per_row = len(probes) // len(rows)
        if self.rail is not None:
            # A row of little energy cannot hold enough samples at the rail.
            least = (
                0 if self.band or self.by_root else 2 * _CLIPPED_SHARE * length * max(self.rail - abs(self.dc), 0) ** 2
            )
            if len(loud := np.flatnonzero(~(sums < least))):
                at_rail = np.abs(probes.reshape(len(rows), -1)[loud].view(np.float32)) >= self.rail
                suspects = loud[at_rail.any(1)]
                share = (np.abs(rows[suspects].view(np.float32)) >= self.rail).mean(1)
                faults[suspects[share >= _CLIPPED_SHARE]] |= CLIPPED
        repeats = probes[1:] == probes[:-1]
        if length >= run and len(twice := (repeats[1:] & repeats[:-1]).nonzero()[0]):
            row, probe = np.divmod(twice, per_row)
            column = np.minimum(probe * stride, length - 2)
            suspects = np.unique(row[(words[row, column] == words[row, column + 1]) & finite[row]])
            changes = np.zeros((len(suspects), length), np.int16)
            np.cumsum(rows[suspects, 1:] != rows[suspects, :-1], axis=1, out=changes[:, 1:])
            faults[suspects[(changes[:, run - 1 :] == changes[:, : 1 - run]).any(1)]] |= STUCK
        return faults

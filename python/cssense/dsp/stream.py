"""Samples that can be read at will, and excerpts of bounded size from all over them."""

from dataclasses import dataclass, replace

import numpy as np

from cssense.arrays import Array, from_db
from cssense.dsp.rows import Fetch, rows_of

_HUGE = 1e15  # a sample whose square may overflow float32
_GROUPS = 128  # of neighbouring windows, which a disk reads quickly


@dataclass(frozen=True, eq=False)
class Stream:
    """A recording, or what a live node has kept.

    Attributes:
        extent: the stretches that exist, as rising rows of (start, stop).
        gain_steps: each sample at which the receiver's gain is stated to change, and the dB since the start.
    """

    fetch: Fetch
    extent: Array
    rate: float
    gain_steps: tuple[tuple[int, float], ...] = ()

    @classmethod
    def of_segments(cls, segments: list[tuple[int, Array]], rate: float) -> "Stream":
        """Of arrays, each with the position at which it begins."""
        starts, lengths = np.array([(start, len(segment)) for start, segment in segments]).T
        samples = np.concatenate([segment for _, segment in segments])
        shifts = np.cumsum(lengths) - lengths - starts

        def fetch(wanted: Array, length: int) -> Array:
            return rows_of(samples, wanted + shifts[np.searchsorted(starts, wanted, "right") - 1], length)

        return cls(fetch, np.column_stack([starts, starts + lengths]), rate)

    def __len__(self) -> int:
        return int(np.diff(self.extent).sum())

    def within(self, spans: Array) -> "Stream":
        """Only what lies in those rising rows of (start, stop)."""
        edges = np.unique(np.r_[self.extent.ravel(), spans.ravel()])
        inside = [np.searchsorted(each.ravel(), edges[:-1], "right") % 2 == 1 for each in (self.extent, spans)]
        return replace(self, extent=np.column_stack([edges[:-1], edges[1:]])[inside[0] & inside[1]])

    def gain_at(self, positions: Array) -> Array:
        """The stated gain, as a power ratio."""
        places, decibels = np.array([(-1, 0.0), *self.gain_steps]).T
        return from_db(decibels)[np.searchsorted(places, positions, side="right") - 1]

    def windows(self, length: int, most: int) -> Array:
        """The starts of at most `most` windows that do not overlap. Where there are more, groups from all over."""
        counts = np.diff(self.extent)[:, 0] // length
        ends, total = np.cumsum(counts), int(counts.sum())
        picks = np.arange(min(total, most))
        if total > most:
            group = max(most // _GROUPS, 4)
            picks += picks // group * (total - most) // max((most - 1) // group, 1)
        span = np.searchsorted(ends, picks, side="right")
        return self.extent[span, 0] + (picks - (ends - counts)[span]) * length

    def excerpt(self, length: int, most_samples: int) -> tuple[Array, Array]:
        """The starts of finite rows from all over it, and rows[row, sample]. They are shorter if none is so long."""
        length = int(min(length, np.diff(self.extent).max(initial=1)))
        starts = self.windows(length, max(most_samples // length, 1))
        if not len(starts):
            return starts, np.zeros((0, length), np.complex64)
        rows = np.ascontiguousarray(self.fetch(starts, length))
        with np.errstate(invalid="ignore"):
            finite = (np.abs(rows.view(np.float32)) < _HUGE).all(1)
        return starts[finite], rows[finite]

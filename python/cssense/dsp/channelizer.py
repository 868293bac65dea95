"""The energy of many channels at once, from one modified periodogram per segment of a slot."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from cssense.arrays import Array, reinterpret
from cssense.channels import MAX_CHANNELS, ChannelPlan, Channels
from cssense.dsp.band import quadratic_efficiency, tukey
from cssense.dsp.encoding import Encoding
from cssense.dsp.energy import repeated
from cssense.dsp.fourier import transform
from cssense.dsp.rows import SEGMENT
from cssense.errors import InputError

_BINS = 32  # across a channel, at which the gentlest taper keeps a neighbour two channels away 90 dB down
_TUKEY_BINS, _HANN_BINS, _FEWEST_BINS = 24, 10, 2  # the fewest that each taper needs for that; the last is Harris's
_FINE_TAPER = 0.25  # keeps 87% of the samples' worth, where Harris's keeps 36%
_NARROW_FLOATS = 32  # in a channel
_ONE_THREAD_FLOATS = 8192  # for more, OpenBLAS starts threads, which spin beside ours
_CLEAN_BINS = 8  # twice the half-width of the widest main lobe
_PADDED_BINS = 16  # a short segment is padded to so many, since a channel takes whole bins
_DEFAULT_BINS = 48  # at least, which find a signal as strong as its channel's noise 99 times in 100
_BLACKMAN_HARRIS = 0.35875, -0.48829, 0.14128, -0.01168
_CONTEXT = 16, 512  # the fewest and the most channels that the band is cut into beside those that are asked for
_NARROWEST = 1 / 65536  # of the rate, which takes transforms of two million samples


@dataclass(frozen=True, eq=False)
class Channelizer:
    """Measures `plan` for a receiver that is tuned to `centre` and samples at `rate`.

    The user has `asked` for those at the places `wanted`, and the others only show the floor.
    """

    plan: ChannelPlan
    asked: ChannelPlan
    wanted: Array
    centre: float
    rate: float
    is_fine: bool = False

    @classmethod
    def of(cls, table: Channels | None, frequency: float | None, rate: float) -> "Channelizer | None":
        if table is None:
            return None
        centre = frequency or 0.0
        asked = table.within(*(band := (centre - rate / 2, centre + rate / 2)), MAX_CHANNELS)
        width = np.clip(asked.bandwidth.min(), rate / _CONTEXT[1], rate / _CONTEXT[0])
        plan, wanted = table.context(asked, *band, float(width))
        channelizer = cls(plan, asked, wanted, centre, rate, table.is_fine)
        if channelizer.width < _NARROWEST:
            raise InputError(f"a channel must be at least {_NARROWEST * rate:g} Hz wide at this rate; widen it")
        return channelizer

    def innermost(self, count: int) -> "Channelizer":
        """With only so many of those that were asked for. The others still show the floor."""
        kept = np.sort(np.argsort(np.abs(self.asked.frequency - self.centre), kind="stable")[:count])
        asked = ChannelPlan(self.asked.frequency[kept], self.asked.bandwidth[kept])
        return replace(self, asked=asked, wanted=self.wanted[kept])

    @functools.cached_property
    def widths(self) -> Array:
        """As fractions of the rate."""
        return self.plan.bandwidth / self.rate

    @functools.cached_property
    def width(self) -> float:
        """The narrowest channel's."""
        return float(self.widths.min())

    @property
    def fewest_samples(self) -> int:
        return math.ceil(_FEWEST_BINS / self.width)

    @property
    def default_samples(self) -> int:
        return max(2 ** math.ceil(math.log2(_DEFAULT_BINS / self.width)), 1024)

    def leakage_warning(self, samples: int) -> str | None:
        """Says so if the main lobe of a signal in one channel reaches well into the next."""
        if self.is_fine or not 0 < samples * self.width < _CLEAN_BINS:
            return None
        return (
            f"with {samples} samples a strong signal also shows in the channels beside its own; "
            f"take {math.ceil(_CLEAN_BINS / self.width)} or more"
        )

    def segment(self, samples: int) -> int:
        """The length of the equal segments that a slot is cut into. The last takes the rest too."""
        return samples // max(samples // max(2 ** math.ceil(math.log2(_BINS / self.width)), SEGMENT), 1)

    def sums(self, rows: Array, dc: Array | complex, encoding: Encoding) -> Array:
        """energy[row, channel] of rows that are complex64, or packed as `encoding` stores them."""
        length, sums = rows.shape[1], np.empty((len(rows), len(self.plan)))
        if length < self.fewest_samples:
            return sums * np.nan
        taper, size, edges, chosen, scales = _bank(self, length)
        fourier, rows = transform(size), reinterpret(rows, encoding.dtype if rows.dtype != np.complex64 else np.float32)
        # Arithmetic on I and Q as plain floats is several times faster, and packed codes need no decoding.
        unit, zero = (1.0, 0.0) if rows.dtype == np.float32 else (encoding.full_scale, encoding.zero_code)
        offsets = np.asarray(np.complex64(dc) * unit + zero * (1 + 1j), np.complex64).reshape(-1, 1)
        steady, step = repeated(complex(offsets[0, 0]), length) if len(offsets) == 1 else None, len(fourier.rows)
        fourier.rows[:, length:] = 0
        for start in range(0, len(rows), step):
            some, parts = rows[start : start + step], fourier.rows.view(np.float32)[: len(rows) - start, : 2 * length]
            if some.dtype != np.float32:
                parts[...], some = some, parts
            if steady is None or steady[:2].any():
                offset = (
                    np.repeat(offsets[start : start + step], length, 1).view(np.float32) if steady is None else steady
                )
                some = np.subtract(some, offset, out=parts)
            np.multiply(some, taper, out=parts)
            spectra = fourier(len(parts)).view(np.float32)
            sums[start : start + step] = _sums_between(np.multiply(spectra, spectra, out=spectra), edges)[:, chosen]
        return sums * (scales / unit**2)

    def efficiency(self, samples: int) -> float:
        """The narrowest channel's independent samples per sample of white noise."""
        return _efficiency(self, self.segment(max(samples, self.fewest_samples)))


def _sums_between(values: Array, edges: Array) -> Array:
    """Of each row, from one edge to the next. For a scan's even and narrow channels, BLAS is several times faster."""
    width = edges[1] - edges[0]
    if width > _NARROW_FLOATS or (np.diff(edges) != width).any():
        return np.add.reduceat(values, edges, 1)
    channels, step = values[:, edges[0] : edges[-1]].reshape(len(values), -1, width), _ONE_THREAD_FLOATS // width
    ones = np.ones(width, np.float32)
    return np.hstack([channels[:, low : low + step] @ ones for low in range(0, channels.shape[1], step)])


@functools.lru_cache(maxsize=256)
def _efficiency(channelizer: Channelizer, length: int) -> float:
    taper, size, *_ = _bank(channelizer, length)
    bins = np.clip(channelizer.width * size - np.arange(size), 0, 1)
    return quadratic_efficiency(np.pad(np.abs(taper[::2]), (0, size - length)), bins) * size / length


@functools.lru_cache(maxsize=16)
def _bank(channelizer: Channelizer, length: int) -> tuple[Array, int, Array, Array, Array]:
    """The taper for I and Q, the transform's size, edges in its floats, the edge of each channel, and its scale."""
    from scipy import fft

    bins, phase = length * channelizer.width, 2 * np.pi * (np.arange(length) + 0.5) / length
    if channelizer.is_fine:
        taper = tukey(length, _FINE_TAPER)
    elif bins >= _HANN_BINS:
        taper = tukey(length, 0.5 if bins >= _TUKEY_BINS else 1.0)
    else:
        taper = (np.cos(np.outer(phase, range(len(_BLACKMAN_HARRIS)))) * _BLACKMAN_HARRIS).sum(1)
    taper = taper / np.sqrt(np.mean(taper**2)) * (-1.0) ** np.arange(length)  # which puts the lowest frequency first
    padded = length if channelizer.is_fine else max(length, _PADDED_BINS / channelizer.width)
    size = 2 * fft.next_fast_len(math.ceil(padded / 2), real=True)
    centres = (channelizer.plan.frequency - channelizer.centre) / channelizer.rate + 0.5
    edges = np.clip(np.ceil((centres[:, None] + np.outer(channelizer.widths, [-0.5, 0.5])) * size), 0, size - 1)
    listed = np.ones(edges.shape, bool)
    listed[:-1, 1] = edges[:-1, 1] != edges[1:, 0]  # neighbours share an edge
    chosen, scales = np.cumsum(listed)[::2] - 1, channelizer.widths / np.diff(edges)[:, 0]
    return np.repeat(taper, 2).astype(np.float32), size, 2 * edges.astype(int)[listed], chosen, scales

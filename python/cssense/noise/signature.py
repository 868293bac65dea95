"""What IQ shows and powers do not: the spectrum's shape, the kurtosis, spectral lines, and gaps shorter than a slot."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cssense.arrays import DB_PER_NEPER, Array, dot_rows, running_quantile, spans, to_db
from cssense.dsp.meter import Meter
from cssense.dsp.stream import Stream

_TESTED_SAMPLES = 1 << 16  # which tell the kurtosis within 0.02
_BINS = 256
_QUIET_SHARE, _FEWEST_SAMPLES = 0.1, 1 << 14  # that show whether a floor is white
_SHORTEST_ROW = 20  # samples; the quietest of shorter ones look white through any filter
_SHAPE_BINS = 32  # across the band, in which two spectra are compared
_SHAPE_MARGIN_DB = 1.1  # by which a change of gain may bend the spectrum
_KURTOSIS_MARGIN = 0.06  # that of PSK at -6 dB is 0.04 below the noise's
_PULSED_RATIO = 1.3  # times the noise's kurtosis
_STEADY_ENVELOPE = 0.18  # below the noise's kurtosis: a constant envelope from -1.5 dB on
_FLAT_RATIO = 0.8  # of its lowest bins to its usual ones. The filter of a dongle gives about 0.55.
_CENTRE = 1 / 16  # of the band
_FEWEST_CODES = 32  # of I; with fewer, quantization alone makes the envelope steady
_BURST_RATIO = 2.0  # times the power of the quiet rows, which no AM reaches
_LINE_BINS = 5  # the taper's main lobe
_LINE_SHARE = 0.8  # of its power, which an unmodulated tone has within that lobe
_GAP_WINDOWS = 24, 96  # samples: a gap of 50 holds a whole short one, and the long ones show shallower gaps
_FEWEST_GAPS = 4  # fewer may be fades or dropouts


@dataclass(frozen=True, eq=False)
class Signature:
    """What samples look like.

    Attributes:
        spectrum: the mean periodogram from the lowest frequency up, with a mean of 1.
        kurtosis: the median row's E|x|⁴ / (E|x|²)², which is 2 for noise and 1 for a carrier.
        power: the median row's.
    """

    spectrum: Array
    kurtosis: float
    samples: int
    is_coarse: bool
    power: float

    @classmethod
    def of(cls, stream: Stream, bins: int = _BINS, without_bursts: bool = False) -> "Signature | None":
        """None where there are too few samples for one."""
        rows = stream.excerpt(bins, max(_TESTED_SAMPLES, 8 * bins))[1]
        if without_bursts and (variances := rows.var(1)).any():
            quiet = np.quantile(variances[variances > 0], 0.1, method="higher")
            rows = rows[(variances > 0) & (variances <= _BURST_RATIO * quiet)]
        if rows.shape[1] < bins or len(rows) < 2:
            return None
        power = np.square(rows.real, dtype=float) + np.square(rows.imag, dtype=float)
        means = np.maximum(power.mean(1), 1e-300)
        kurtosis = float(np.median(dot_rows(power, power) / bins / np.maximum(means**2, 1e-300)))
        taper = np.sin(np.pi * (np.arange(bins) + 0.5) / bins) ** 4  # lines 60 dB up stay narrow
        spectrum = np.fft.fftshift((np.abs(np.fft.fft(rows * taper)) ** 2 / means[:, None]).mean(0))
        is_coarse = len(np.unique(rows.real[:: max(len(rows) // 16, 1)])) < _FEWEST_CODES
        spectrum = np.maximum(spectrum / max(spectrum.mean(), 1e-300), 1e-12)
        return cls(spectrum, kurtosis, rows.size, is_coarse, float(np.median(means)))

    @property
    def density(self) -> float:
        """The power that the band would have if all of it were like its median bin."""
        return self.power * float(np.median(self.spectrum))

    @property
    def sigma_db(self) -> float:
        """Of one bin."""
        return DB_PER_NEPER * (len(self.spectrum) / self.samples) ** 0.5

    @property
    def places(self) -> Array:
        """Of the bins, from -1 at the lower edge to 1 at the upper."""
        return 2 * np.fft.fftshift(np.fft.fftfreq(len(self.spectrum), 1.0))

    def is_like(self, floor: "Signature") -> bool:
        """Whether this could be the noise of `floor` at another gain, which drowns spurs but never adds any."""
        chance = (1 / self.samples + 1 / floor.samples) ** 0.5
        own, other = (each.spectrum.reshape(_SHAPE_BINS, -1).mean(1) for each in (self, floor))
        is_bent = to_db(own / other).max() > _SHAPE_MARGIN_DB + 5 * DB_PER_NEPER * chance * (3 * _SHAPE_BINS) ** 0.5
        is_steadier = self.kurtosis < min(floor.kurtosis, 2) - _KURTOSIS_MARGIN - 8 * chance
        return not (is_bent or is_steadier or self.kurtosis > _PULSED_RATIO * max(floor.kurtosis, 2))

    @cached_property
    def without_lines(self) -> Array:
        return running_quantile(self.spectrum, 3 * _LINE_BINS, 0.5, "wrap")

    @property
    def colour(self) -> float:
        """The variance of the energy over the textbook's, if all of it is noise.

        A tone adds none, but on the centre it may be flicker noise, which does.
        """
        spectrum = np.where(np.abs(self.places) < _CENTRE, self.spectrum, self.without_lines)
        return float(np.mean(spectrum**2) / spectrum.mean() ** 2)

    @property
    def gaussian_share(self) -> float:
        """Of the power: 1, unless the envelope is clearly steadier than noise's. This is the M2M4 estimator."""
        # A row of coloured noise has few independent samples, and so seldom a large one.
        expected = 2 - 6 * float(np.mean(self.spectrum**2)) / len(self.spectrum)
        if self.is_coarse or self.kurtosis > expected - _STEADY_ENVELOPE - 8 / self.samples**0.5:
            return 1.0
        return max(1 - (2 - self.kurtosis) ** 0.5, 1e-6)


def shows_white_floor(stream: Stream, samples: int) -> bool:
    """Whether its quietest slots of so many `samples` are flat and free of impulses. A filter lowers the edges."""
    length = min(samples, _BINS)
    rows = stream.excerpt(length * math.ceil(_SHORTEST_ROW / length), 4 * _TESTED_SAMPLES)[1]
    if rows.shape[1] % length or not len(rows := rows[rows.var(1) > 0]):
        return False
    wanted = max(int(_QUIET_SHARE * len(rows)), _FEWEST_SAMPLES // rows.shape[1])
    quietest = rows[np.sort(np.argsort(np.mean(np.abs(rows - rows.mean()) ** 2, 1))[:wanted])]
    slots = (quietest - quietest.mean()).reshape(-1, length)
    # Each slot is scaled alone, or a signal that comes and goes with them would pass for impulses.
    slots /= np.sqrt(np.maximum(np.mean(np.abs(slots) ** 2, 1, keepdims=True), 1e-30))
    if (signature := Signature.of(Stream.of_segments([(0, slots.ravel())], stream.rate))) is None:
        return False
    is_flat = signature.without_lines.min() > _FLAT_RATIO * np.quantile(signature.without_lines, 0.3)
    return bool(is_flat and signature.kurtosis * (1 + 1 / length) < 2 + _KURTOSIS_MARGIN)


def line_in(excess: Array, share: float = _LINE_SHARE) -> int | None:
    """The bin of the unmodulated tone that makes up `excess`, the power above the floor by bin, if one does."""
    lobes = np.convolve(excess, np.ones(_LINE_BINS))[_LINE_BINS // 2 :][: len(excess)]
    return int(excess.argmax()) if lobes.max() >= share * excess.sum() else None


def gap_ratio(meter: Meter) -> float:
    """Times the power in the gaps, from which the rest is packets."""
    if meter.flom_scale:
        return 8.0  # impulses alone lift real noise by up to 5 dB
    if meter.band:
        return 4.0  # the gaps are the whole band's, whose passband may hold less than the channel
    return 2.0 if meter.channelizer else 1.6


def power_in_gaps(rows: Array) -> float | None:
    """The mean power in the short gaps between packets in rows[row, sample], if the histogram of power shows any."""
    for length in _GAP_WINDOWS:
        windows = rows[:, : rows.shape[1] // length * length].reshape(-1, length)
        power = np.square(windows.view(np.float32), dtype=float).sum(1) / length
        is_lively = (windows[:, 1:] != windows[:, :-1]).mean(1) > 0.5  # a dropout is no gap
        if is_lively.sum() < 8 * _FEWEST_GAPS:
            continue
        is_gap = is_lively & (to_db(power) < _above_lowest_mode(to_db(power[is_lively]), length))
        if len(spans(is_gap)) >= _FEWEST_GAPS and is_gap.sum() * length >= 128:
            return float(power[is_gap].mean())
    return None


def _above_lowest_mode(levels: Array, length: int) -> float:
    """Where the histogram has fallen to half above its lowest peak. Fades of narrow noise make a tail, not a peak."""
    width, ranked = 1.5 * DB_PER_NEPER / length**0.5, np.sort(levels)
    places = np.arange(ranked[0], ranked[-1] + width, width / 2)
    counts = np.searchsorted(ranked, places + width) - np.searchsorted(ranked, places - width)
    peaks = np.maximum.accumulate(counts)
    fallen = (peaks >= 2 * _FEWEST_GAPS) & (counts < peaks / 2) & (peaks - counts > 3 * np.sqrt(peaks + counts))
    return float(places[fallen.argmax()] + width) if fallen.any() else -np.inf

"""Raw IQ files, and a test of their sample format by minimum description length.

Rows of bytes from all over the file are read in each format and coded as Gaussian noise. The right
format takes the fewest bits, since a wrong one mistakes noisy low bytes for high ones, or the reverse.
"""

from dataclasses import dataclass

import numpy as np

from cssense.arrays import Array
from cssense.dsp.encoding import FORMATS, Encoding
from cssense.errors import InputError
from cssense.io.recordings.recording import Recording, from_pieces

LISTED = ", ".join(FORMATS)

_ROWS = 32
_FEWEST_ROWS = 4
_QUORUM_SHARE = 0.25  # that must agree; a header or one odd burst takes fewer
_MAJORITY_SHARE = 0.5  # that must agree where others speak against, or for a refusal
_ROW_BYTES = 2048  # 128 samples of the widest format
_WIDEST_SAMPLE_BYTES = 16  # bytes of a sample; every format's samples start at its multiples
_BLOCK_SAMPLES = 16  # samples that share a mean and a variance: few, so that pulses and impulses cost little
_RAIL_BITS = 1  # for a clipped value, which says only on which side it clipped
_GAUSSIAN_BITS = 0.5 * np.log2(2 * np.pi * np.e)
# Savings in bits per byte. Chance gives under 0.1, and the narrowest common case, cf32 read as bytes, 1.3.
_CLEAR_SAVING = 0.3
_OVERWHELMING_SAVING = 1.0
_TIE_BITS = 0.01  # bits per byte; formats that differ only in their zero agree more closely than this
_MODEL_LOSS_BITS = 0.6  # bits per byte that a carrier or a clipped signal loses by being coded as Gaussian
_MOST_FLOAT_BITS = 7.2  # per byte; noise takes 6.6 as cf32 and 6.9 as cf64, since its exponents are alike
# Noise has a kurtosis of 3 and a carrier 1.5. Two levels, as of strong PSK read with the wrong sign, have 1.
_CARRIER_KURTOSIS = 1.4
_NOISE_KURTOSIS = 2.2
_SMALLEST_SAMPLE = 1e-12  # as a float; integers read as floats have exponents of any size
_LARGEST_SAMPLE = 1e10
_ORDINARY_SHARE = 0.99
_FEWEST_OF_A_SIGN = 0.1  # the share of each sign; an offset can make integers look like floats of one
_MOST_IMPROPRIETY = 0.7  # |E z²| / E|z|²: 0 if I and Q are alike and independent, 1 if they are low and high bytes


@dataclass(frozen=True)
class _Fit:
    """For each row: the bits per byte, and whether it reads as a receiver's output, and as its noise."""

    bits: Array
    plausible: Array
    noise: Array


def open_raw(data: Array, format: str | None, origin: str) -> Recording:
    """Warns if another format fits clearly better. One that only the name gives is refused if that is overwhelming."""
    rival, certain = better_format(data, format)
    cure = f"give --format {rival} (in a scenario, format)"
    if format is None:
        cure = f"it looks like {rival}, so {cure}" if rival else f"give --format (in a scenario, format): {LISTED}"
        raise InputError(f"its sample format is unknown; {cure}")
    if certain and origin != "given":
        raise InputError(f"its samples fit {rival}, not {format}; {cure}")
    recording = from_pieces(data, FORMATS[format], [(0, 0, len(data))], origin)
    if rival:
        recording.warnings.append(f"its samples fit {rival} better than {format}; if that is what they are, {cure}")
    return recording


def better_format(data: Array, format: str | None) -> tuple[str | None, bool]:
    """What fits `data` better than `format`, if anything, and whether that is beyond doubt."""
    rows = _excerpt(data)
    if len(rows) < _FEWEST_ROWS:
        return None, False
    # Floats that were converted from bytes are cheap to code as bytes, so their size must speak for them.
    floats = next((name for name in ("cf32", "cf64") if _are_ordinary(rows.view(FORMATS[name].dtype))), None)
    names = ["cf32", "cf64"] if floats else [name for name, encoding in FORMATS.items() if encoding.bits is None]
    fits = {name: _fit(rows, FORMATS[name]) for name in names}
    if format is None:
        own = _Fit(np.full(len(rows), 8.0), *np.zeros((2, len(rows)), bool))
    else:
        own = fits.get(format) or _fit(rows, FORMATS[format])
    name, rival = min(fits.items(), key=lambda each: each[1].bits.mean() if each[1].plausible.any() else np.inf)
    saving = own.bits - rival.bits
    against = (
        np.any(own.plausible & (saving < -_CLEAR_SAVING)) or np.mean(own.noise & (saving < _TIE_BITS)) > _QUORUM_SHARE
    )
    if np.mean(rival.plausible & (saving > _CLEAR_SAVING)) > (_MAJORITY_SHARE if against else _QUORUM_SHARE):
        overwhelming = np.mean(rival.noise & (saving > _OVERWHELMING_SAVING)) > _MAJORITY_SHARE
        # Noise beside a large offset reads as well signed as unsigned.
        others = [
            other
            for other, fit in fits.items()
            if other not in (format, name) and np.mean(fit.noise & (fit.bits - rival.bits < _TIE_BITS)) > _QUORUM_SHARE
        ]
        return " or ".join([name, *others]), bool(overwhelming and not against)
    if floats and (format is None or FORMATS[format].size == 2):
        return floats, False
    if format and (encoding := FORMATS[format]).bits:
        beyond = np.abs(encoding.decode(rows).view(np.float32)).max() > 1
        return (Encoding(encoding.dtype).name if beyond else None), False
    return None, False


def _are_ordinary(floats: Array) -> bool:
    """Whether they are of both signs, and nearly all of the sizes that samples have."""
    values = floats[floats != 0]
    if not values.size:
        return False
    ordinary = (np.abs(values) > _SMALLEST_SAMPLE) & (np.abs(values) < _LARGEST_SAMPLE)
    return bool(ordinary.mean() > _ORDINARY_SHARE and _FEWEST_OF_A_SIGN < np.mean(values < 0) < 1 - _FEWEST_OF_A_SIGN)


def _excerpt(data: Array) -> Array:
    """bytes[row, byte], without the rows that repeat one sample, which any format would explain."""
    count = min(_ROWS, len(data) // _ROW_BYTES)
    starts = (
        np.linspace(0, (len(data) - _ROW_BYTES) // _WIDEST_SAMPLE_BYTES, count).astype(np.int64) * _WIDEST_SAMPLE_BYTES
    )
    rows = data[starts[:, None] + np.arange(_ROW_BYTES)]
    return rows[(rows[:, _WIDEST_SAMPLE_BYTES:] != rows[:, :-_WIDEST_SAMPLE_BYTES]).any(1)]


def _fit(rows: Array, encoding: Encoding) -> _Fit:
    stored = rows.view(encoding.dtype)
    width = 4 * encoding.size  # bits of I or of Q
    idle = _idle_bits(rows, encoding)
    with np.errstate(all="ignore"):
        finite = np.isfinite(stored)
        values = np.where(finite, stored, 0).astype(float)
        blocks = values.view(complex).reshape(len(rows), -1, _BLOCK_SAMPLES)
        centred = (blocks - blocks.mean(2, keepdims=True)).reshape(len(rows), -1)
        squares = centred.view(float) ** 2
        kurtosis = (squares**2).mean(1) / squares.mean(1) ** 2
        proper = np.abs((centred**2).sum(1)) < _MOST_IMPROPRIETY * squares.sum(1)

        # A value takes log2(deviation / step) bits and a constant, and never more than it has.
        variance = squares.reshape(len(rows), -1, 2 * _BLOCK_SAMPLES).sum(2) / (2 * _BLOCK_SAMPLES - 2)
        spread = np.repeat(0.5 * np.log2(variance) + _GAUSSIAN_BITS - idle, 2 * _BLOCK_SAMPLES, 1)
        if stored.dtype.kind == "f":
            step = np.frexp(values)[1] - np.finfo(stored.dtype).nmant - 1
            bits = np.where(finite, np.fmin(np.maximum(spread - step, 0), width), width)
            bits[stored == 0] = _RAIL_BITS  # zero has no step, and is as common as a rail in converted integers
        else:
            limits, bits = np.iinfo(stored.dtype), np.clip(spread, 0, width)
            clipped = (stored < limits.min + 2**idle) | (stored > limits.max - 2**idle)
            i, q = clipped[:, ::2].sum(1), clipped[:, 1::2].sum(1)
            clipped &= (np.maximum(i, q) <= 2 * np.minimum(i, q))[:, None]  # a receiver clips I and Q alike
            np.minimum(bits, _RAIL_BITS, out=bits, where=clipped)
    per_byte = bits.mean(1) * 8 / width
    plausible = proper & finite.all(1) & (kurtosis > _CARRIER_KURTOSIS)
    if stored.dtype.kind == "f":
        plausible &= per_byte < _MOST_FLOAT_BITS
    else:  # if counting bytes beats the model, the low bytes hold a signal and are not low
        plausible &= per_byte < _byte_entropy(rows, width // 8) + _MODEL_LOSS_BITS
    return _Fit(per_byte, plausible, plausible & (kurtosis > _NOISE_KURTOSIS))


def _byte_entropy(rows: Array, size: int) -> float:
    """Bits per byte, if each byte of a value of `size` is coded by how often it occurs in that place."""
    counts = np.array([np.bincount(place, minlength=256) for place in rows.reshape(-1, size).T])
    shares = counts[counts > 0] * size / rows.size
    return float(-np.sum(shares * np.log2(shares)) / size)


def _idle_bits(rows: Array, encoding: Encoding) -> int:
    """How many of the lowest bits never change, as when a narrow converter's values are stored wide."""
    words = rows.view(f"<u{encoding.size // 2}").ravel()
    changing = int(np.bitwise_or.reduce(words ^ words[0]))
    return (changing & -changing).bit_length() - 1

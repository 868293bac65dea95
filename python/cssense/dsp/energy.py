"""Energy detection's sums over rows[row, sample]: Σ|x - dc|², and a fractional lower-order moment (FLOM)."""

import functools

import numpy as np

from cssense.arrays import Array, dot_rows, reinterpret
from cssense.dsp.encoding import Encoding
from cssense.dsp.rows import SEGMENT

_IMPULSE = 12  # times a row's mean power, which Gaussian noise exceeds once in 160,000 samples
_CANCELLATION = 8  # a difference this much smaller than its terms has lost too many of float32's digits


def energy(rows: Array, dc: complex, encoding: Encoding) -> Array:
    """Of complex64 rows, or of rows that are packed as `encoding` stores them, which spares decoding them."""
    if rows.dtype == np.complex64:
        return _squares_around(reinterpret(rows, np.float32), dc)
    codes, scale, centre = reinterpret(rows, encoding.dtype), encoding.full_scale, encoding.zero_code
    if codes.dtype.kind == "u":  # as signed integers they are small, and their squares keep all digits
        codes, centre = (codes ^ codes.dtype.type(scale)).view(f"i{codes.itemsize}"), centre - scale
    return _squares_around(codes.astype(np.float32), complex(np.complex64(dc)) * scale + centre * (1 + 1j)) / scale**2


def flom_energy(rows: Array) -> Array:
    """Length × (mean |x|^¼)⁸. Impulses hardly sway it, and a steady signal does."""
    length = rows.shape[1]
    powers = np.square(reinterpret(rows, np.float32))
    roots = np.sqrt(np.sqrt(np.sqrt(powers[:, ::2] + powers[:, 1::2])))
    return (dot_rows(roots, repeated(1 + 1j)[None, :length]) / length) ** 8 * length


def blanked(rows: Array, dc: Array | complex) -> Array:
    """Less their offset, and with zeros for the samples that stand out of their row as no steady signal's do."""
    centred = np.subtract(rows, dc, dtype=np.complex64)
    powers = centred.real**2 + centred.imag**2
    centred[powers > _IMPULSE * powers.mean(1, keepdims=True)] = 0
    return centred


@functools.lru_cache(maxsize=16)
def repeated(value: complex, count: int = SEGMENT) -> Array:
    """I and Q, so many times."""
    return np.full(count, value, np.complex64).view(np.float32)


def _squares_around(parts: Array, dc: complex) -> Array:
    """Σ(x - dc)² as Σx² - 2·Σx·dc + Σdc², which spares a copy of the samples."""
    squares = dot_rows(parts, parts)
    if not dc:
        return squares
    offsets = repeated(dc)[None, : parts.shape[1]]
    sums = squares - 2 * dot_rows(parts, offsets) + dot_rows(offsets, offsets)
    if (cancelled := sums < squares / _CANCELLATION).any():
        centred = parts[cancelled] - offsets
        sums[cancelled] = dot_rows(centred, centred)
    return sums

"""Raw IQ files. They state no format, so their bytes are read in each, to see which gives a receiver's noise."""

import numpy as np

from cssense.arrays import Array
from cssense.dsp.encoding import FORMATS, Encoding
from cssense.errors import InputError
from cssense.io.recordings.recording import Recording, from_segments

LISTED = ", ".join(FORMATS)

_BY_PREFERENCE = ["cf32"], ["cf64"], ["cu8", "cs8"], ["cu16", "cs16"], ["cs32"]
_LEAST_SHARE = 0.2  # of the rows, which must fit; the others may hold pulses
_ROWS, _FEWEST_ROWS, _ROW_BYTES = 32, 4, 2048
_WIDEST_SAMPLE_BYTES = 16  # every format's samples start at its multiples
_MOST_DEVIATION = 0.3  # of the full scale. Low bytes that are read as high ones have 0.58, and a wrong sign has more
_KURTOSIS = 1.4, 5.0  # a carrier has 1.5 and noise 3. With a wrong sign, strong PSK has 1, and a clipped signal much
_MOST_IMPROPRIETY = 0.7  # |E z²| / E|z|²: 0 if I and Q are alike and independent, 1 if they are low and high bytes
_FLOAT_SIZES = 1e-12, 1e10  # integers that are read as floats have exponents of any size


def open_raw(data: Array, format: str | None, origin: str) -> Recording:
    """If another format fits and its own does not, it is refused, or where the user has given that, warned of."""
    fitting = _fitting_formats(data)
    rival = " or ".join(fitting)
    cure = f"give its raw format (--format {rival})"
    if format is None:
        cure = f"it looks like {rival}, so {cure}" if rival else f"give its raw format (--format): {LISTED}"
        raise InputError(f"its sample format is unknown; {cure}")
    encoding = FORMATS[format]
    recording = from_segments(data, encoding, [(0, 0, len(data))], origin)
    if fitting and all(FORMATS[name].dtype != encoding.dtype for name in fitting):
        if origin != "given":
            raise InputError(f"its samples fit {rival}, not {format}; {cure}")
        recording.warnings.append(f"its samples fit {rival} better than {format}; if that is what they are, {cure}")
    elif encoding.bits and np.abs(encoding.decode(_excerpt(data)).view(np.float32)).max(initial=0) > 1:
        recording.warnings.append(f"its samples exceed {encoding.bits} bits; give its raw format (--format cs16)")
    return recording


def _fitting_formats(data: Array) -> list[str]:
    """The narrowest, since bytes also pass for the high bytes of wider samples. Floats come before all."""
    rows = _excerpt(data)
    if len(rows) < _FEWEST_ROWS:
        return []
    with np.errstate(all="ignore"):
        shares = {name: _is_noise(rows, FORMATS[name]).mean() for names in _BY_PREFERENCE for name in names}
    least = max(_LEAST_SHARE, max(shares.values()) / 3)
    return next(filter(None, ([name for name in names if shares[name] > least] for names in _BY_PREFERENCE)), [])


def _is_noise(rows: Array, encoding: Encoding) -> Array:
    """For each of bytes[row, byte], whether it reads as a receiver's noise or as a carrier."""
    samples = encoding.decode(rows).astype(complex)
    centred = samples - samples.mean(1, keepdims=True)
    squares = centred.view(float) ** 2
    kurtosis = _kurtosis(centred.view(float))
    is_proper = np.abs((centred**2).sum(1)) < _MOST_IMPROPRIETY * squares.sum(1)
    if encoding.rail is None:
        sizes = np.abs(samples.view(float))
        has_size = ((sizes == 0) | ((sizes > _FLOAT_SIZES[0]) & (sizes < _FLOAT_SIZES[1]))).all(1)
    else:
        has_size = squares.mean(1) < _MOST_DEVIATION**2
        for byte in range(encoding.size // 2 - 1):  # low bytes that keep to two levels are another format's samples
            low = rows.view(np.int8)[:, byte :: encoding.size // 2]
            has_size &= ~(_kurtosis(low.astype(float)) < _KURTOSIS[0])
    return has_size & is_proper & (kurtosis > _KURTOSIS[0]) & (kurtosis < _KURTOSIS[1])


def _kurtosis(rows: Array) -> Array:
    squares = (rows - rows.mean(1, keepdims=True)) ** 2
    return (squares**2).mean(1) / squares.mean(1) ** 2


def _excerpt(data: Array) -> Array:
    """bytes[row, byte] from all over it, without the rows that repeat one sample."""
    places = np.linspace(0, (len(data) - _ROW_BYTES) // _WIDEST_SAMPLE_BYTES, min(_ROWS, len(data) // _ROW_BYTES))
    rows = data[places.astype(np.int64)[:, None] * _WIDEST_SAMPLE_BYTES + np.arange(_ROW_BYTES)]
    return rows[(rows[:, _WIDEST_SAMPLE_BYTES:] != rows[:, :-_WIDEST_SAMPLE_BYTES]).any(1)]

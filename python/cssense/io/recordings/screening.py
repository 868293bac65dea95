"""What an excerpt of the samples shows and no header says: real-valued signals, and a narrow converter's rails."""

from dataclasses import replace

import numpy as np

from cssense.arrays import Array
from cssense.errors import InputError
from cssense.io.recordings.recording import Recording

_ROWS = 256
_ROW_SAMPLES = 256
_CONVERTER_BITS = 8, 10, 12, 14
_FEWEST_AT_RAIL = 8  # on each side; unclipped noise has about one value at its extreme
# The power across the samples' main axis in the IQ plane, over that along it. A receiver's noise gives 1.
_MONO_AXIS_RATIO = 1e-4
_STEREO_AXIS_RATIO = 0.1


def screened(recording: Recording, *, may_be_audio: bool) -> Recording:
    """`recording` with its true rails and any warning. Audio is refused."""
    if len(recording) < _ROW_SAMPLES:
        return recording
    starts = np.linspace(0, len(recording) - _ROW_SAMPLES, min(_ROWS, len(recording) // _ROW_SAMPLES))
    rows = recording.rows(starts.astype(np.int64), _ROW_SAMPLES)
    rows = rows[np.isfinite(rows).all(1)]
    rows = rows[(rows != rows[:, :1]).any(1)]
    if not len(rows):
        return recording
    ratio, encoding, warnings = _axis_ratio(rows), recording.encoding, list(recording.warnings)
    if may_be_audio and ratio < _MONO_AXIS_RATIO:
        raise InputError("its two channels hold one real-valued signal, not I and Q; record baseband IQ, not audio")
    if may_be_audio and ratio < _STEREO_AXIS_RATIO:
        warnings.append("its two channels look more like stereo audio than I and Q; check that it is baseband IQ")
    if encoding.dtype[1:] == "i2" and (bits := _converter_bits(rows.view(np.float32) * encoding.full_scale)):
        encoding = replace(encoding, clips_at=2 ** (bits - 1) / encoding.full_scale)
    return replace(recording, encoding=encoding, warnings=warnings)


def _axis_ratio(rows: Array) -> float:
    """Each row counts alike, so that a loud burst of BPSK does not outweigh the noise around it."""
    centred = rows.astype(complex)
    centred -= centred.mean(1, keepdims=True)
    impropriety = abs(np.mean((centred**2).sum(1) / (centred.view(float) ** 2).sum(1)))
    return float((1 - impropriety) / (1 + impropriety))


def _converter_bits(codes: Array) -> int | None:
    """The width of a converter at both of whose end codes the values pile up, with none beyond."""
    low, high = int(codes.min()), int(codes.max())
    bits = high.bit_length() + 1
    if bits not in _CONVERTER_BITS or (low, high) != (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1):
        return None
    piled = all(
        np.sum(codes == rail) >= max(_FEWEST_AT_RAIL, 2 * np.sum(codes == inner))
        for rail, inner in ((low, low + 1), (high, high - 1))
    )
    return bits if piled else None

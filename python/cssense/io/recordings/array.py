"""A numpy array as a recording."""

from dataclasses import dataclass

import numpy as np

from cssense.arrays import Array
from cssense.dsp.encoding import FORMATS
from cssense.dsp.rows import rows_of
from cssense.errors import InputError
from cssense.io.recordings.recording import Recording


@dataclass(eq=False)
class ArrayRecording(Recording):
    """Its `data` is the complex array itself, with any strides. Only the rows that are asked for are converted."""

    def _rows(self, segment: int, starts: Array, length: int, out: Array | None = None) -> Array:
        if self.data.flags.c_contiguous:
            rows = rows_of(self.data, starts, length)
        else:
            rows = np.lib.stride_tricks.sliding_window_view(self.data, length)[starts]
        with np.errstate(over="ignore"):
            if out is not None:
                out[...] = rows
            return rows.astype(np.complex64, copy=False) if out is None else out


def open_array(samples: Array, label: str) -> Recording:
    if samples.dtype.kind != "c":
        raise InputError(
            f"{label} holds {samples.dtype} values, not complex ones; of interleaved I and Q, "
            "give x.astype('float32').view('complex64')"
        )
    if samples.ndim != 1 or not len(samples):
        raise InputError(f"{label} has the shape {samples.shape}; give one row of samples for each receiver")
    if np.ma.is_masked(samples):
        raise InputError(f"{label} has masked samples; give x.filled(numpy.nan), whose slots then have no report")
    encoding = FORMATS["cf32" if samples.itemsize == 8 else "cf64"]
    return ArrayRecording(np.asarray(samples), encoding, np.array([[0, 0, len(samples)]]), origins={"format": "array"})

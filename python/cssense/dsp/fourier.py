"""Fourier transforms of rows in buffers that are used again: by FFTW where pyFFTW is installed, and else by scipy."""

import functools
import importlib.util
from _thread import get_ident

import numpy as np

from cssense.arrays import Array

_CACHE = 1 << 16  # samples that are transformed at a time, which with their spectra fit a processor's cache


class Transform:
    """Fill some of `rows` [row, sample], and call it with their number. Only one thread may use it."""

    def __init__(self, size: int) -> None:
        shape = max(_CACHE // size, 1), size
        self.rows, self._plan = np.zeros(shape, np.complex64), None
        if importlib.util.find_spec("pyfftw"):
            import pyfftw

            self.rows, self._spectra = (pyfftw.zeros_aligned(shape, np.complex64) for _ in range(2))
            # Timed plans are a third faster, but round differently from run to run, so a replay would not repeat.
            self._plan = pyfftw.FFTW(self.rows, self._spectra, flags=("FFTW_ESTIMATE",))

    def __call__(self, count: int) -> Array:
        """The spectra, which are good until the next call. `rows` is left as it is."""
        if self._plan is None:
            from scipy import fft  # slow to import, and most runs have no channels

            return fft.fft(self.rows[:count])
        self._plan.execute()
        return self._spectra[:count]


def transform(size: int) -> Transform:
    """The calling thread's own."""
    return _transform(size, get_ident())


@functools.lru_cache(maxsize=32)
def _transform(size: int, thread: int) -> Transform:
    return Transform(size)

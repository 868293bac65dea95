"""A digital down-converter by overlap-save: shifts a part of the band to 0 Hz, filters it and decimates."""

from collections.abc import Callable

import numpy as np
from scipy import fft

from cssense.arrays import Array
from cssense.dsp.band import tukey

FLAT_SHARE = 0.8
"""Of the output's band, which passes unchanged."""
_BLOCK, _OVERLAP = 4096, 256  # output samples. The filter has died down within the overlap on either side


class Downconverter:
    """`read` gives so many input samples from a place on. `offset`, in cycles a sample, moves to the nearest bin.

    Output sample n stands at input sample n × `decimation`.
    """

    def __init__(self, read: Callable[[int, int], Array], offset: float, decimation: int) -> None:
        self._read, self.decimation, self._size = read, decimation, _BLOCK * decimation
        self._bin = round(offset * self._size)
        self.offset = self._bin / self._size
        self._kept = fft.ifftshift(np.arange(-_BLOCK // 2, _BLOCK // 2) + self._bin) % self._size
        response = fft.ifftshift(tukey(_BLOCK, 1 - FLAT_SHARE)) if decimation > 1 else np.ones(_BLOCK)
        self._response = (response / response.max() / decimation).astype(np.float32)

    @property
    def reach(self) -> int:
        """The input samples on either side that an output sample depends on."""
        return _OVERLAP * self.decimation

    def block(self, start: int, stop: int) -> Array:
        """Output samples from `start` on: up to `stop`, or as many as one block gives."""
        count, first = min(stop - start, _BLOCK - 2 * _OVERLAP), (start - _OVERLAP) * self.decimation
        samples = self._read(first, (count + 2 * _OVERLAP) * self.decimation)
        spectrum = fft.fft(samples, self._size)[self._kept] * self._response
        turn = np.exp(-2j * np.pi * (self._bin * first % self._size) / self._size)  # which joins the blocks in phase
        return (fft.ifft(spectrum)[_OVERLAP : _OVERLAP + count] * turn).astype(np.complex64)

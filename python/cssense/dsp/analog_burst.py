"""The burst that carries a report, and where each node's lies in a slot.

samples   4      16      16      4   │   4      16      4   │   4      16      16      4
        guard   pilot   pilot  guard │ guard   g·x    guard │ guard   pilot   pilot  guard

It lies in the middle of its node's slice, and is still found if it comes up to 128 samples early or late.
"""

from dataclasses import dataclass

import numpy as np

from cssense.arrays import Array
from cssense.errors import InputError

BLOCK, LENGTH = 16, 104
TONES = np.r_[-5:0, 1:6]
"""The bins of a block that are used. Leaving out the centre makes a receiver's DC offset harmless."""
BLOCKS = np.array([4, 20, 44, 68, 84])
"""Where the blocks begin: two of pilot, the report, two of pilot. Guards around them take up echoes."""
IS_PILOT = np.array([True, True, False, True, True])
PILOT_LEVEL = 0.9
_REPORT = slice(40, 64)
_TAIL = 32  # silence at a slot's end, so that the samples a filter holds back are never needed


def _waveform(sweep: int) -> Array:
    """One period of a chirp-like sum of the tones, which peaks at 1 even between its samples."""
    spectrum = np.exp(1j * np.pi * sweep * TONES**2 / 11)
    fine = np.exp(2j * np.pi * np.outer(np.arange(0, BLOCK, 1 / 16), TONES) / BLOCK) @ spectrum
    return (fine[::16] / np.abs(fine).max()).astype(np.complex64)


PILOT, CARRIER = _waveform(1), _waveform(-1)


def bursts(levels: Array) -> Array:
    """A row of samples for each of `levels`, which are reports as fractions of full scale."""
    phase = np.arange(LENGTH) - BLOCKS[0]
    rows = np.tile(PILOT_LEVEL * PILOT[phase % BLOCK], (len(levels), 1)).astype(np.complex64)
    rows[:, _REPORT] = levels[:, None] * CARRIER[(np.arange(LENGTH) - BLOCKS[2])[_REPORT] % BLOCK]
    return rows


def pilot_penalty(gain: Array, full_scale: float) -> Array:
    """The factor by which the error of the pilot's |h| raises the link's noise, for an energy near 1."""
    return 1 + (gain / (full_scale * PILOT_LEVEL)) ** 2 / IS_PILOT.sum()


@dataclass(frozen=True)
class Frame:
    """A slot of `length` samples, cut into `slices` equal parts with a burst in the middle of each."""

    length: float
    slices: int

    def __post_init__(self) -> None:
        if self.width < LENGTH + 16:
            raise InputError(
                f"{self.slices} bursts need {self.slices * (LENGTH + 16) + _TAIL} samples of the link per slot, "
                f"and there are {self.length:.0f}; raise the link's rate or lengthen the slot"
            )

    @property
    def width(self) -> int:
        return int(self.length - _TAIL) // self.slices

    @property
    def margin(self) -> int:
        """By how many samples a burst may be early or late."""
        return min((self.width - LENGTH) // 2, 128)

    def start(self, slice: int | Array) -> int | Array:
        return slice * self.width + (self.width - LENGTH) // 2

"""Takes out what is still wrong with the nodes' floors, as the free cells of a window show it.

A node knows its floor well enough for one cell, but a large box sums thousands, and sees an error of a percent.
"""

import numpy as np

from cssense.arrays import Array, nanmedian, ratio
from cssense.noise.faint import faint_cells
from cssense.noise.model import FEWEST_CHANNELS
from cssense.signals.spectrogram import FLOOR_ERROR, Spectrogram

_GROUPS = 16  # of channels, whose median level is a slot's gain
_FEWEST_IN_GROUP = 2
_MEDIAN_EFFICIENCY = 0.67  # of the median of so many, against their mean
_BEND, _MOST_BENDS = 300, 8  # slots or channels for each further degree of a trend, and the most such degrees
_SCALES = 256, 64, 16, 4, 1  # slots or channels


class Leveller:
    """Changes `picture` in place."""

    def __init__(self, picture: Spectrogram) -> None:
        self._picture, self._gains = picture, np.zeros(picture.excess.shape[:2])
        self._is_faint: Array | None = None

    def spare_faint_signals(self) -> None:
        """A long one would otherwise pass for an error of the floor."""
        picture = self._picture
        if picture.channels < FEWEST_CHANNELS:
            return
        is_faint = np.zeros(picture.free.shape, bool)
        for node in range(len(picture.excess)):
            known = (picture.free[node] > 0) & ~picture.clipped[node, :, None]
            if count := np.count_nonzero(known):
                dof = float(picture.free[node].sum()) / count
                is_faint[node] = faint_cells((picture.excess[node] + 1) * known, known, dof)
        self._is_faint = is_faint if is_faint.any() else None

    def _weights(self) -> Array:
        return self._picture.free if self._is_faint is None else self._picture.free * ~self._is_faint

    def level_channels(self) -> None:
        excess, free = self._picture.excess, self._weights()
        dof = free.sum(1, float)
        errors = _real_part(ratio(np.einsum("nsc,nsc->nc", free, excess), dof), dof)
        excess -= errors.astype(np.float32)[:, None]

    def level_slots(self) -> None:
        """A slot that is further off than a floor can be holds a wide signal."""
        excess, free = self._picture.excess, self._weights()
        if self._picture.channels < _GROUPS * _FEWEST_IN_GROUP:
            return
        starts = np.linspace(0, self._picture.channels, _GROUPS, endpoint=False).astype(int)
        total, dof = np.add.reduceat(free * excess, starts, 2), np.add.reduceat(free, starts, 2)
        # A gamma law's median lies a third below its mean, and a large box would see that.
        levels = np.nan_to_num(nanmedian(ratio(total + 1 / 3, dof, np.nan), 2))
        levels = np.clip(levels, -2 * FLOOR_ERROR, 2 * FLOOR_ERROR)
        gains = np.clip(self._gains + _real_part(levels, dof.sum(2) * _MEDIAN_EFFICIENCY), -FLOOR_ERROR, FLOOR_ERROR)
        excess -= (gains - self._gains).astype(np.float32)[..., None]
        self._gains = gains


def _real_part(levels: Array, dof: Array) -> Array:
    """What is more than chance in levels[node, place]: their trend, and then Wiener's estimate at each scale.

    To take out all of them would take out a part of every weak signal too.
    """
    real = np.array([_trend(*each) for each in zip(levels, dof, strict=True)])
    for scale in _SCALES:
        total, weight = _running_sum(dof * (levels - real), scale), _running_sum(dof, scale)
        variance = ratio(ratio(total**2, weight).sum(1), (weight > 0).sum(1))
        real += ratio(total, weight) * (1 - 1 / np.maximum(variance, 1))[:, None]
    return real


def _trend(levels: Array, dof: Array) -> Array:
    """A polynomial by weighted least squares. Unlike a running mean, it holds at both ends too."""
    known = np.count_nonzero(dof)
    basis = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(levels)), 1 + min(known // _BEND, _MOST_BENDS))
    weighted = basis.T * dof
    return basis @ np.linalg.lstsq(weighted @ basis, weighted @ levels, rcond=1e-6)[0]


def _running_sum(values: Array, length: int) -> Array:
    sums = np.cumsum(np.pad(values, ((0, 0), (length // 2 + 1, (length - 1) // 2))), 1, float)
    return sums[:, length:] - sums[:, :-length]

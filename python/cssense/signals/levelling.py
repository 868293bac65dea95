"""Takes out what is still wrong with the nodes' floors, as the residual of a window shows it.

A node knows its floor well enough for one cell, but a large box sums thousands, and sees an error of a percent.
Without this, noise gives two to three times the false signals that were allowed.
"""

import numpy as np

from cssense.arrays import Array, nanmedian, ratio
from cssense.signals.residual import Residual
from cssense.signals.spectrogram import FLOOR_ERROR

_GROUPS = 16  # of channels, whose median level is a slot's gain
_FEWEST_IN_GROUP = 2
_MEDIAN_EFFICIENCY = 0.67  # of the median of so many, against their mean
_BEND, _MOST_BENDS = 300, 8  # slots or channels for each further degree of a trend, and the most such degrees
_SCALES = 256, 64, 16, 4, 1  # slots or channels


def level_floor(residual: Residual) -> None:
    """By channel, and then by slot. A slot that is further off than a floor can be holds a wide signal."""
    total, weight, channels = residual.total, residual.weight, residual.window.channels
    dof = weight.sum(1)
    total -= weight * _real_part(ratio(total.sum(1), dof), dof).astype(np.float32)[:, None]
    if channels >= _GROUPS * _FEWEST_IN_GROUP:
        starts = np.linspace(0, channels, _GROUPS, endpoint=False).astype(int)
        sums, dof = np.add.reduceat(total, starts, 2), np.add.reduceat(weight, starts, 2)
        # A gamma law's median lies a third below its mean, and a large box would see that.
        levels = np.nan_to_num(nanmedian(np.where(dof > 1, ratio(sums + 1 / 3, dof), np.nan), 2))
        gains = _real_part(np.clip(levels, -2 * FLOOR_ERROR, 2 * FLOOR_ERROR), dof.sum(2) * _MEDIAN_EFFICIENCY)
        total -= weight * np.clip(gains, -FLOOR_ERROR, FLOOR_ERROR).astype(np.float32)[..., None]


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

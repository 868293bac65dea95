"""Finds signals that are too faint for one cell, in block averages over many slots and a few channels.

Left among the noise, such a signal would lift its channels' floors and the gain, and widen the thresholds of all.
"""

import math

import numpy as np
from scipy import special

from cssense.arrays import Array, ratio, row_sums
from cssense.noise.censoring import common_gain, means_beside_gain, moments

LEAST_EXCESS = 0.05
"""Of the noise. Real floors of IQ bend by less as the gain drifts."""

_BLOCK_DOF = 2500  # with which a block's mean is known to 2%
_FEWEST_ROWS = 8  # of a block; shorter ones add little to single cells
_FEWEST_BLOCKS = 12  # along time, which show each group's censored mean
_FEWEST_GROUPS = 16  # of channels, which show the gain
_GROUP_SHAPE = 3  # a block's rows for each of its channels, as signals are longer than wide
_PROOF = 3.5  # standard errors
_UNEVEN_CHANCE = 1e-5  # with which a group of idle channels passes for one whose level changes
_MOST_FAINT = 0.6  # of the blocks; with more, the others are a dip of the gain
_PLAIN = 10.0  # σ of one cell, from which a signal needs no blocks


def faint_cells(relative: Array, known: Array, dof: float, least_excess: float = LEAST_EXCESS) -> Array:
    """[row, channel], True in the blocks that lie a little above their own censored mean and the gain.

    relative[row, channel] is the power over a rough floor where it is `known`, and 0 elsewhere.
    """
    rows, channels = relative.shape
    width = int(np.clip(math.sqrt(_BLOCK_DOF / dof / _GROUP_SHAPE), 1, max(channels // _FEWEST_GROUPS, 1)))
    length = min(max(math.ceil(_BLOCK_DOF / dof / width), _FEWEST_ROWS), rows // _FEWEST_BLOCKS)
    if length < _FEWEST_ROWS or _PLAIN / math.sqrt(dof) < least_excess:
        return np.zeros(relative.shape, bool)
    firsts, lows = np.arange(rows // length) * length, np.arange(channels // width) * width
    totals, counts = (np.add.reduceat(row_sums(each, firsts, np.float32), lows, 1) for each in (relative, known))
    blocks, block_dof = ratio(totals, counts * (counts >= length * width / 2), np.nan), dof * length * width
    blocks /= means_beside_gain(blocks, block_dof, np.ones(len(lows)))
    excess = ratio(blocks, common_gain(blocks, block_dof)[:, None], np.nan) - 1
    is_faint = (excess > max(_PROOF / math.sqrt(block_dof), least_excess)) & (excess < _PLAIN / math.sqrt(dof))
    is_faint &= _is_uneven(excess + 1, block_dof)
    if not 0 < is_faint.mean() < _MOST_FAINT:
        return np.zeros(relative.shape, bool)
    return np.repeat(np.repeat(is_faint, np.diff(lows, append=channels), 1), np.diff(firsts, append=rows), 0)


def _is_uneven(blocks: Array, dof: float) -> Array:
    """For each group of blocks[time, group], whether a chi-squared test shows that its level changes.

    Without this, one block that is low by chance would pass for the censored mean, and all others for a signal.
    """
    _, variances, counts = moments(blocks)
    return special.chdtrc(np.maximum(counts - 1, 1), dof * counts * variances) < _UNEVEN_CHANCE

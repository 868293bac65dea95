"""Correlation of two nodes' idle powers, which the false-alarm rate takes to be independent.

A weak signal in common correlates them too. But a signal only adds to each node's own noise, so the difference of the
two still varies as much as two noises do. Only noise in common cancels in that difference.
"""

import math

import numpy as np

from cssense.arrays import Array

_IDLE_SIGMAS = 2.5  # of the noise, within which the mean of two idle cells lies
_HARMLESS_CORRELATION = 0.2  # which takes two nodes from 1% of false alarms to 1.7%
_SURE_SIGMAS = 5.0  # of the estimate, which chance exceeds once in three million
_CHANGE_VARIANCE_RATIO = 1.5  # by Bartlett's formula, since successive changes share a slot
_FEWEST_CELLS = 32
_MOST_CELLS = 1 << 14  # of each node, which give a correlation to 0.01


def shared_noise(score: Array) -> Array:
    """correlation[node, node] where it surely does harm, and else 0. score[node, channel, slot] is NaN if unknown."""
    nodes, channels, slots = score.shape
    stride = math.ceil(channels * slots / _MOST_CELLS)
    before, after = (each.reshape(nodes, -1) for each in (score[..., :-1:stride], score[..., 1::stride]))
    # A choice by the sum of two slots leaves the variance of their difference as it is.
    is_idle = (np.abs(before + after) < 2 * _IDLE_SIGMAS) & (np.minimum(before, after) > -2 * _IDLE_SIGMAS)
    # The change from slot to slot has none of a floor's drift, of fading, or of a long burst.
    change = np.where(is_idle, after - before, 0) / np.float32(math.sqrt(2))
    idle = is_idle.astype(np.float32)

    cells = np.maximum(idle @ idle.T, 1)
    covariance = change @ change.T / cells
    variance = change**2 @ idle.T / cells
    correlation = covariance / np.sqrt(np.maximum(variance * variance.T, 1e-12))
    cancelled = 1 - (variance + variance.T - 2 * covariance) / 2
    shared = np.minimum.reduce([correlation, covariance, cancelled])

    fisher_deviation = np.sqrt(_CHANGE_VARIANCE_RATIO / cells)
    least = np.tanh(math.atanh(_HARMLESS_CORRELATION) + _SURE_SIGMAS * fisher_deviation)
    is_harmful = (shared > least) & (cells >= _FEWEST_CELLS) & ~np.eye(nodes, dtype=bool)
    return np.where(is_harmful, correlation, 0.0)

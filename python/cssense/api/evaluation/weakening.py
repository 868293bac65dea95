"""Lowers the SNR of a recording by adding white Gaussian noise, to its idle slots and its busy ones alike.

Noise of power a, added to κ samples whose mean power is E, leaves a mean power of a·χ²/2κ, where χ² is noncentral
with 2κ degrees of freedom and a noncentrality of 2κE/a. That holds whatever the samples are, so one draw for each
slot stands for adding noise to every sample.
"""

import numpy as np

from cssense.arrays import Array, from_db
from cssense.noise.scatter import gamma_shapes
from cssense.theory.dof import EffectiveDof


def weakened(energy: Array, dof: Array, decibels: float, random: np.random.Generator) -> Array:
    """energy[slot, channel] in units of the new, higher floor. dof[channel] is that of the added noise."""
    added = from_db(decibels) - 1
    known = np.isfinite(energy)
    drawn = random.noncentral_chisquare(2 * dof, 2 * dof * np.where(known, energy, 0) / added)
    return np.where(known, added * drawn / (2 * dof) / (1 + added), np.nan).astype(np.float32)


def fitted_dof(idle: Array, shares: Array, samples: int, white_dof: float) -> EffectiveDof:
    """How idle[slot, channel] scatters at `samples`, by the fit that a calibration makes."""
    deviations = (idle - 1) * np.sqrt(shares)
    shapes = gamma_shapes(1 + deviations[np.isfinite(deviations)], white_dof)
    return EffectiveDof(((float(samples), *(shapes / samples).tolist()),))

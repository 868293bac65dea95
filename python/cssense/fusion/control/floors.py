"""A Kalman filter that follows the floor of nodes which do not follow their own, through the network's idle slots.

The estimator in `noise` needs rows of one length, which such a node does not send: under a plan its reports may
have two samples and link noise, and only the other nodes can tell which of them are idle.
A step up of more than 0.35 dB counts as a transmission however long it lasts. A restart loses what was followed.
"""

import numpy as np

from cssense.arrays import Array, ratio
from cssense.fusion.control.snr_filter import FLOOR_DEVIATION
from cssense.theory.laws import report_variance
from cssense.theory.model import Evidence

_WANDER = 0.003**2  # variance per second: 0.013 dB in a second, 0.1 dB in a minute
_DEEPEST_DIP = 0.56  # times the power (-2.5 dB)


class Floors:
    """Each array has an entry per node."""

    def __init__(self) -> None:
        self.level, self._variance = np.zeros((2, 0))
        self._former = np.zeros(0)
        """The level before a shallow fall, which may be a dip; or NaN."""

    def add_node(self) -> None:
        self.level, self._variance = np.append(self.level, 1.0), np.append(self._variance, 0.0)
        self._former = np.append(self._former, np.nan)

    def reset(self, node: int) -> None:
        self.level[node], self._variance[node], self._former[node] = 1.0, 0.0, np.nan

    def follow(
        self, energy: Array, evidence: Evidence, idle: Array, seconds: float, wanted: Array, unsure: Array
    ) -> None:
        """`energy` is in units of the present floors, and `idle` is each slot's probability of that.

        Only the `wanted` floors move. The `unsure` ones may have been measured during a transmission.
        """
        precision = ratio(1, report_variance(evidence)) * wanted
        reach = np.minimum(6 * np.sqrt(ratio(1, precision)), 1e3)
        weights = precision * idle[:, None]
        step = ratio((weights * np.minimum(energy - 1, reach)).sum(0), weights.sum(0))
        noise = ratio(1, weights.sum(0), np.inf)
        variance = np.minimum(self._variance + _WANDER * seconds, FLOOR_DEVIATION**2)
        surprise = step / np.sqrt(variance + noise)
        # No signal lowers the energy, so a clear fall is believed at once.
        variance = np.where(fallen := (surprise < -5) & unsure, step**2, variance)
        share = variance / (variance + noise) * ((np.abs(surprise) < 4) | fallen)
        lowest = np.quantile(np.where(precision > 0, energy, 0), 0.3, axis=0) * self.level
        near_former = np.abs(lowest / self._former - 1) < 3 * FLOOR_DEVIATION
        returned = near_former & (lowest > (self.level + self._former) / 2)
        level = np.where(returned, self._former, self.level * np.maximum(1 + share * step, 0.1))
        dipped = fallen & (level > _DEEPEST_DIP * self.level) & np.isnan(self._former)
        forgotten = returned | (level < _DEEPEST_DIP * self._former)
        self._former = np.where(dipped, self.level, np.where(forgotten, np.nan, self._former))
        self.level, self._variance = level, variance * (1 - share)

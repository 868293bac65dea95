"""A live survey's way from sweeps to energies in units of the noise."""

from typing import Any

import numpy as np

from cssense.arrays import Array, nanmean
from cssense.dsp.integrator import Energies
from cssense.node.bin_sums import BinSums
from cssense.node.floor_tracker import Follower
from cssense.node.normaliser import Measured, Normaliser
from cssense.noise.doubt import FloorPolicy
from cssense.noise.estimator import estimate
from cssense.noise.model import Look


class SweepFrontend:
    """The `first` sweep's power[bin] is judged across frequency alone."""

    def __init__(self, sums: BinSums, slot_length: float, policy: FloorPolicy, first: Array) -> None:
        self._sums, self._slot_length = sums, slot_length
        noise = estimate(Look(sums(first[None]), np.zeros(1), sums.layout, 1, slot_length, ended=False), policy)
        self.normaliser, self.follower = (
            Normaliser(noise, sums),
            Follower(noise, policy, 1 / slot_length),
        )
        self.normaliser.now = 0.0
        self._first_slot: int | None = None

    def status(self) -> dict[str, Any]:
        return self.normaliser.status() | {"risen": self.follower.risen}

    def measure(self, slot: int, sweeps: list[Array]) -> Measured:
        """From the power[bin] of the sweeps that ended in `slot`. With none, the node has rested."""
        if self._first_slot is None:
            self._first_slot, self.follower.epoch = slot, slot * self._slot_length
        power = nanmean(self._sums(np.array(sweeps)), 0)[None] if sweeps else np.full((1, len(self._sums.plan)), np.nan)
        times, samples = np.array([(slot - self._first_slot + 0.5) * self._slot_length]), int(np.isfinite(power).any())
        if samples:
            self.follower.add(power, times, 1)
            self.normaliser.now = float(times[0])
            if self.follower.noise is not self.normaliser.noise:
                self.normaliser.adopt(self.follower.noise)
        return self.normaliser.normalised(Energies(slot, samples, power, np.zeros(1, np.uint8)), times)

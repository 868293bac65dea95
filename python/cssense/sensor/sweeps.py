"""A live survey's way from sweeps to energies in units of the noise."""

from collections import deque
from dataclasses import replace

import numpy as np

from cssense.arrays import Array
from cssense.noise.banded import Powers, banded_noise, sweep_gain, with_whole_samples
from cssense.noise.doubt import FloorPolicy
from cssense.noise.model import Noise
from cssense.sensor.bins import BinSums
from cssense.sensor.frontend import Measured

_KEPT_VALUES, _KEPT_ROWS = 1 << 20, (32, 1024)  # that the floors are found in: in all, within so many slots
_RENEWAL = 8  # the floors are found again whenever this part of the kept slots is new


class SweepFrontend:
    """Finds the floors as a replay would, in the latest slots. The first sweep is judged across frequency alone."""

    noise: Noise

    def __init__(self, sums: BinSums, slot_length: float, policy: FloorPolicy) -> None:
        self.sums, self._slot_length, self._policy = sums, slot_length, policy
        self._kept: deque[tuple[int, Array]] = deque(maxlen=int(np.clip(_KEPT_VALUES // len(sums.plan), *_KEPT_ROWS)))
        self.samples = self._new = 0

    def measure(self, slot: int, sweeps: list[Array]) -> Measured:
        """From the power[bin] of the sweeps that ended in `slot`. With none, the node has rested."""
        powers = self.sums(np.array(sweeps)) if sweeps else np.zeros((0, len(self.sums.plan)))
        if not (known := np.isfinite(powers).sum(0)).any():
            return Measured(slot, 0, np.full((1, len(self.sums.wanted)), np.nan, np.float32))
        power = np.nansum(powers, 0) / np.where(known, known, np.nan)
        if len(self._kept) == 1 and self._kept[0][0] == 0:  # the first sweep is measured before the clock is known
            self._kept[0] = slot - 1, self._kept[0][1]
        self._kept.append((slot, power))
        self._new += 1
        if self._new * _RENEWAL >= len(self._kept):
            self._find_noise()
        relative = power[None] / self.noise.power / self.noise.shape
        relative /= sweep_gain(relative, self.noise.deviation(self.samples))[:, None]
        return Measured(slot, self.samples, np.minimum(relative[:, self.sums.wanted], 1e20).astype(np.float32))

    def _find_noise(self) -> None:
        slots, power = map(np.array, zip(*self._kept, strict=True))
        times, epoch = (slots - slots[0] + 0.5) * self._slot_length, slots[0] * self._slot_length
        powers = Powers(power, times, self.sums.layout, 1, 1 / self._slot_length, epoch)
        noise, self.samples = with_whole_samples(banded_noise(powers, self._policy))
        level = noise.power if noise.track is None else float(noise.track[1, -1])
        # A doubt is told once, and not again with each new size and time.
        doubts = self.noise.doubts if len(slots) > 1 and self.noise.doubts and noise.doubts else noise.doubts
        self.noise, self._new = replace(noise, power=level, track=None, doubts=doubts), 0

"""A sensor's way from the rows of a survey or a power log to energies in units of the noise. Each row is a slot."""

from dataclasses import replace

import numpy as np

from cssense.arrays import Array
from cssense.dsp.integrator import Energies
from cssense.dsp.rows import Fetch
from cssense.dsp.slots import Schedule, SlotGrid
from cssense.messages import Hello
from cssense.node.bin_sums import BinSums
from cssense.node.floor_tracker import Follower
from cssense.node.frontend import Frontend
from cssense.node.normaliser import Measured, Normaliser
from cssense.noise.estimator import estimate
from cssense.noise.model import Noise, Window
from cssense.noise.policy import FloorPolicy


class PowerFrontend(Frontend):
    """`sums` gives a survey's channels. A file has the `slots` that it holds, and a live survey a `policy`."""

    def __init__(
        self,
        slot_length: float,
        noise: Noise,
        sums: BinSums | None,
        slots: range | None = None,
        policy: FloorPolicy | None = None,
    ) -> None:
        super().__init__(slot_length, SlotGrid(1), noise, Schedule(1))
        self._slots, self.normaliser = slots, Normaliser(noise, sums)
        if policy:
            self.follower, self.normaliser.now = Follower(noise, policy, 1 / slot_length), 0.0

    @classmethod
    def live(cls, sums: BinSums, slot_length: float, policy: FloorPolicy, first: Array) -> "PowerFrontend":
        """The `first` sweep's power[bin] is judged across frequency alone."""
        window = Window(sums(first[None]), np.zeros(1), sums.layout, 1, slot_length, ended=False)
        return cls(slot_length, estimate(window, policy), sums, policy=policy)

    def hello(self) -> Hello:
        samples = self.normaliser.effective_samples(1)
        hello = Hello("sensor", self.slot_length, 10**8, samples, follows=True)
        if self._slots:
            hello = replace(hello, max_samples=samples, first_slot=self._slots.start, end_slot=self._slots.stop)
        return self.normaliser.described(hello)

    def pull(self, fetch: Fetch, until: int) -> Measured:
        """`fetch` gives power[row, channel]. Live, a node has rested in a slot that no sweep has ended in."""
        slot, grid, self.integrator.slot = self.slot, self.integrator.grid, until
        rows = grid.starts(slot, until - slot)
        power, times = fetch(rows, 1), (rows + 0.5) * self.slot_length
        samples = int(not self.follower or np.isfinite(power).any())
        if self.follower and samples:
            self.follower.epoch, self.normaliser.now = grid.slot * self.slot_length, float(times[-1])
            self.follower.add(power, times, 1)
            self._adopt(self.follower.noise)
        return self.normaliser.normalised(Energies(slot, samples, power, np.zeros(len(rows), np.uint8)), times)

"""A sensor's way from samples to energies in units of the noise."""

from typing import NamedTuple

from cssense.arrays import Array
from cssense.errors import InputError
from cssense.fields import checked, number, sample_count
from cssense.messages import Hello
from cssense.sensor.integrator import Energies, Integrator
from cssense.sensor.meter import Fetch
from cssense.sensor.noise import Noise, Normalizer
from cssense.sensor.slots import Schedule, SlotGrid


class Measured(NamedTuple):
    """Energies of consecutive slots from `slot` on, NaN where a slot is void or the node rests."""

    slot: int
    samples: int
    values: Array


def samples_within(samples: int | None, grid: SlotGrid) -> int:
    """`samples` once checked against the slot; the whole slot for None."""
    checked("the number of samples in a slot (slot × rate)", grid.length, number(1, 1e12))
    if samples is None:
        return grid.max_samples
    samples = checked("samples", samples, sample_count)
    if samples > grid.max_samples:
        raise InputError(
            f"{samples} samples do not fit into a slot of {grid.max_samples}; take fewer, or lengthen the slot"
        )
    return samples


class Frontend:
    """Measures the slots of `grid` from sample `position` on, and before `end_slot` if given."""

    def __init__(
        self,
        slot_length: float,
        grid: SlotGrid,
        noise: Noise,
        samples: Schedule,
        position: int = 0,
        end_slot: int | None = None,
    ) -> None:
        self.slot_length, self.end_slot = slot_length, end_slot
        self.integrator = Integrator(noise.meter, grid, samples, position)
        self.normalizer = Normalizer(noise)
        self.first_slot = self.integrator.slot

    @property
    def slot(self) -> int:
        """The next slot to be measured."""
        return self.integrator.slot

    def hello(self, name: str, gain: float) -> Hello:
        return Hello(
            name,
            self.slot_length,
            self.integrator.max_samples,
            self.integrator.samples.at(self.slot)[0],
            gain,
            first_slot=self.first_slot,
            end_slot=self.end_slot,
            spread=self.normalizer.noise.spread,
        )

    def push(self, chunk: Array, until: int) -> tuple[int, list[Measured]]:
        used, found = self.integrator.push(chunk, until)
        return used, [self._normalized(energies) for energies in found]

    def pull(self, fetch: Fetch, until: int) -> Measured:
        return self._normalized(self.integrator.pull(fetch, until))

    def _normalized(self, energies: Energies) -> Measured:
        return Measured(energies.slot, energies.samples, self.normalizer(energies, self.integrator.grid))

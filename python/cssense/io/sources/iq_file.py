"""A recording of IQ as a source."""

from dataclasses import replace
from typing import Any

from cssense.arrays import Array
from cssense.dsp.slots import Schedule, SlotGrid
from cssense.errors import InputError
from cssense.io.calibration_file import Calibration
from cssense.io.sources.file_source import FileSource
from cssense.io.sources.given_noise import for_plans, noise_of, read_by
from cssense.io.sources.iq_input import Input
from cssense.node.floor_search import noise_window, with_stated_gains
from cssense.node.frontend import Frontend, check_resolution, samples_within
from cssense.noise.estimator import calibrated_along
from cssense.noise.model import Noise
from cssense.scenario import Scenario

_FAULTS = {
    "nonfinite": "held samples that are missing or not finite, and were left out",
    "stuck": "held runs of zeros or other constant samples, and were left out",
    "clipped": "were clipped, and count only where they still show a signal; lower the receiver's gain",
}


class IqFile(FileSource):
    """`begin` is the seconds from the start of slot 0 to its first sample."""

    def __init__(self, scenario: Scenario, input: Input, begin: float) -> None:
        node, length = input.node, len(input.recording)
        grid = SlotGrid.of(scenario.needs_slot(), input.rate, -begin * input.rate)
        try:
            samples = samples_within(node.samples, grid)
        except InputError as error:
            raise InputError(f'node "{node.name}": {error}') from None
        whole_slots = range(grid.first_from(0), grid.first_from(length + 1) - 1)
        if not whole_slots:
            raise InputError(
                f"{node.source} holds {length} samples, less than one slot of {grid.max_samples}; "
                "use a shorter slot or fewer --samples"
            )
        super().__init__(node, scenario.needs_slot(), grid, input.rate, whole_slots, samples)
        self.input, self.fetch = input, input.recording.rows_to_measure

    @property
    def stop(self) -> int:
        """The sample after the last whole slot."""
        return self.grid.start(self.end_slot)

    @property
    def measured_samples(self) -> int:
        """Of each slot, when its floor is sought."""
        return self.own_samples or self.grid.max_samples

    def find_noise(self, scenario: Scenario) -> Noise:
        noise = noise_of(scenario, self.input, self._resolving_samples())
        return replace(noise, notes=(*self._notes(), *noise.notes))

    def calibrate_on(self, slots: Array, scenario: Scenario) -> Noise:
        quiet, samples = self.input.stream.within(self.grid.starts_of(slots)), self._resolving_samples()
        try:
            noise = calibrated_along(noise_window(quiet, samples, self.input.meter), scenario.floor_policy)
        except InputError as error:
            raise InputError(f"{self.node.source}: {error}") from None
        return replace(with_stated_gains(for_plans(noise, scenario, quiet, samples), quiet), notes=self._notes())

    def borrow_noise(self, twin: "IqFile") -> Noise:
        own, other = self.input, twin.input
        if own.rate != other.rate:
            raise InputError(
                f'"{self.name}" is sampled at {own.rate:.9g} S/s, but its idle recording at {other.rate:.9g}; '
                "record both with the same settings"
            )
        settings = Calibration(
            other.rate, 1.0, frequency=other.recording.frequency, radio_gain_db=other.recording.gain_db
        )
        mismatches = settings.mismatches(own.rate, own.recording.frequency, own.recording.gain_db)
        noise = read_by(twin.noise, own.meter)
        return replace(noise, is_held=True, notes=(*self._notes(), *mismatches))

    def _resolving_samples(self) -> int:
        samples = self.measured_samples
        try:
            check_resolution(self.input.meter.channelizer, samples)
        except InputError as error:
            raise InputError(f'node "{self.name}": {error}') from None
        return samples

    def _notes(self) -> tuple[str, ...]:
        picker = self.input.meter.band or self.input.meter.channelizer
        leakage = picker and picker.leakage_warning(self._resolving_samples())
        return *self.input.recording.warnings, *([leakage] if leakage else [])

    def _frontend(self, noise: Noise) -> Frontend:
        return Frontend(self.slot_length, self.grid, noise, Schedule(self.own_samples), self.end_slot)

    def faults(self) -> list[str]:
        return [f"{count} slots {_FAULTS[fault]}" for fault, count in self.normaliser.faults.items() if count]

    def description(self) -> dict[str, Any]:
        meter = self.noise.meter
        return self.input.facts() | {
            "dc_offset": [meter.dc.real, meter.dc.imag],
            "impulsive": bool(meter.flom_scale),
            "faults": {name: count for name, count in self.normaliser.faults.items() if count},
        }

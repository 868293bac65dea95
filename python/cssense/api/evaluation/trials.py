"""Recordings whose truth is known, split into slots to learn from and slots to score.

Idle and busy slots are each cut into blocks, which go to the two halves in turn. So both halves span the whole
recording, and a receiver that warms up favours neither.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from cssense.api.evaluation.drift import Drift, drift_of_powers, drift_of_samples
from cssense.api.preparation import Preparation
from cssense.arrays import Array, spans
from cssense.errors import InputError
from cssense.io.sources.file_source import FileSource
from cssense.io.sources.given_noise import is_range
from cssense.io.sources.iq_file import IqFile
from cssense.io.sources.iq_input import refuse_copies
from cssense.messages import Order, Reports
from cssense.node.normaliser import usable
from cssense.noise.model import Noise
from cssense.scenario import Scenario

IDLE, BUSY = 0, 1
FEWEST_SLOTS = 20
"""Of each kind."""
_BLOCKS = 20


@dataclass(frozen=True, eq=False)
class Trials:
    """The slots of `runs`, one run after the other. The first run holds all the idle ones.

    Attributes:
        states: [slot], IDLE, BUSY, or -1 for a slot that is left out.
        is_training: [slot], True where it gives floors and SNRs, and is not scored.
        believes_snrs: whether a node's `snr_db` stands in place of a measured one. A scenario's does not.
        drifts: by node, the gain of a separate busy recording against that of the idle one.
    """

    runs: Sequence[Preparation]
    states: Array
    is_training: Array
    believes_snrs: bool
    drifts: dict[int, float] = field(default_factory=dict)

    @classmethod
    def of(cls, runs: Sequence[Preparation], states: Array, believes_snrs: bool) -> "Trials":
        refuse_copies([file.input for run in runs for file in run.iq_files])
        is_training = np.zeros(len(states), bool)
        for state, word in (IDLE, "idle"), (BUSY, "busy"):
            slots = np.flatnonzero(states == state)
            if len(slots) < FEWEST_SLOTS:
                raise InputError(
                    f"{len(slots)} slots are wholly {word}, which is too few: it takes {FEWEST_SLOTS}, and better "
                    "thousands. Record for longer, or take fewer --samples"
                )
            for block in np.array_split(slots, _BLOCKS)[::2]:
                is_training[block] = True
        return cls(runs, states, is_training, believes_snrs)

    @property
    def scenario(self) -> Scenario:
        return self.runs[-1].scenario

    @property
    def sources(self) -> Sequence[FileSource]:
        return self.runs[-1].sources

    def training(self, state: int) -> Array:
        return (self.states == state) & self.is_training

    def scored(self, state: int) -> Array:
        return (self.states == state) & ~self.is_training

    def learn_floors(self) -> list[str]:
        """Has every source adopt its floor, and gives the warnings about the files.

        A separate busy recording has no idle slots to show its floor, so there the idle one's is held for both.
        """
        first, *others = self.runs
        scenario = replace(first.scenario, fixed_floor=True) if others else first.scenario
        training = spans(self.training(IDLE))
        for node, source in enumerate(first.sources):
            source.adopt(_floor_of(source, training, scenario))
            for run in others:
                run.sources[node].adopt(run.sources[node].borrow_noise(source))
        notes = (f"{source.name}: {note}" for run in self.runs for source in run.sources for note in source.noise.notes)
        return [*dict.fromkeys(notes), *(self._learn_drifts() if others else ())]

    def _learn_drifts(self) -> Iterator[str]:
        idle_run, busy_run = self.runs
        for node, (idle, busy) in enumerate(zip(idle_run.sources, busy_run.sources, strict=True)):
            if idle.node.noise_power or self.scenario.fixed_floor:
                drift = Drift()
            elif isinstance(idle, IqFile) and isinstance(busy, IqFile):
                drift = drift_of_samples(idle.input.stream, busy.input.stream)
            else:
                drift = drift_of_powers(read_all(idle, idle_run.slots), read_all(busy, busy_run.slots))
            self.drifts[node] = drift.gain
            if drift.warning:
                yield f"{busy.name}: {drift.warning}"

    def energy(self, node: int, samples: int | None = None) -> Array:
        """energy[slot, channel] of one node in units of its noise, from its own number of samples or from `samples`."""
        first, *busy = (read_all(run.sources[node], run.slots, samples) for run in self.runs)
        return np.concatenate([first, *(each / self.drifts[node] for each in busy)])


def _floor_of(source: FileSource, training: Array, scenario: Scenario) -> Noise:
    """A floor from elsewhere is tested as it is. A range of this recording might be scored, and so is not used."""
    node = source.node
    if node.noise_power or (node.noise and not is_range(node.noise)):
        return source.find_noise(replace(scenario, fixed_floor=True))
    noise = source.calibrate_on(training, scenario)
    if node.noise:
        note = f"its noise range {node.noise} is not used, since the floor comes from half of the idle slots"
        return replace(noise, notes=(*noise.notes, note))
    return noise


def read_all(source: FileSource, slots: int, samples: int | None = None) -> Array:
    """energy[slot, channel] for a run of so many `slots`; NaN where the source has none."""
    hello, sensor = source.hello(), source.sensor
    energy = np.full((slots, 1 if hello.channels is None else len(hello.channels)), np.nan, np.float32)
    sensor.obey(Order(0, hello.samples if samples is None else samples, gain=1.0))
    sensor.seek(source.first_slot, source.grid)
    while batch := source.read():
        for reports in batch:
            assert isinstance(reports, Reports)
            energy[reports.slot : reports.end] = usable(reports.table)
    return energy

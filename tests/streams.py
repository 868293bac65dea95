"""Feeds samples and sweeps to a sensor as they come in a live run, with no GNU Radio and no clock."""

import io
from dataclasses import dataclass, field

import numpy as np

from cssense.channels import Channels
from cssense.dsp.slots import NEVER, Schedule
from cssense.io.surveys import sweeps
from cssense.node.bin_sums import BinSums
from cssense.node.frontend import Frontend
from cssense.node.startup import Startup, begin
from cssense.node.sweeps import SweepFrontend
from cssense.noise.doubt import FloorPolicy


@dataclass
class Heard:
    """energies[slot, channel] in units of the noise, and what the sensor made of that noise."""

    energies: np.ndarray
    frontend: Frontend | SweepFrontend
    warnings: list = field(default_factory=list)

    @property
    def status(self):
        return self.frontend.status()["noise_status"]


def hear_iq(samples, rate, slot_samples, meter, given=None, chunk=7777, **policy):
    stage = begin(slot_samples / rate, rate, Schedule(slot_samples), meter, FloorPolicy(**policy), given)
    measured, warnings = [], []
    stage.warn = warnings.append
    for start in range(0, len(samples), chunk):
        part = samples[start : start + chunk].astype(np.complex64)
        if isinstance(stage, Startup):
            if not (frontend := stage.push(part)):
                continue
            stage, part = frontend, np.concatenate([*stage.held, part])
        if stage.intervals:
            stage.intervals.is_live = True
        measured += stage.push(part, NEVER)[1]
    return Heard(np.concatenate([each.values for each in measured]), stage, warnings)


def hear_survey(text, period=1.0, **policy):
    """Takes one sweep in each slot."""
    frontend, rows, warnings = None, [], []
    for slot, (bins, power) in enumerate(sweeps(io.BufferedReader(io.BytesIO(text.encode())), "pipe", warnings.append)):
        if frontend is None:
            sums = BinSums(Channels(), bins.frequency, bins.bandwidth, bins.place, bins.averages)
            frontend = SweepFrontend(sums, period, FloorPolicy(**policy), power)
            frontend.normaliser.warn = warnings.append
        rows.append(frontend.measure(slot, [power]).values[0])
    return Heard(np.array(rows), frontend, warnings)

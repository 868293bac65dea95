"""Feeds samples and sweeps to a sensor as they come in a live run, with no GNU Radio and no clock."""

import io
from dataclasses import dataclass, field

import numpy as np

from cssense.channels import Channels
from cssense.dsp.slots import NEVER, Schedule
from cssense.io.surveys import sweeps
from cssense.node.bin_sums import BinSums
from cssense.node.frontend import Frontend
from cssense.node.power_frontend import PowerFrontend
from cssense.node.startup import Startup
from cssense.noise.policy import FloorPolicy


@dataclass
class Heard:
    """energies[slot, channel] in units of the noise, and what the sensor made of that noise."""

    energies: np.ndarray
    frontend: Frontend
    warnings: list = field(default_factory=list)

    @property
    def status(self):
        return self.frontend.status()["noise_status"]


def hear_iq(samples, rate, slot_samples, meter, given=None, chunk=7777, **policy):
    stage = Startup(slot_samples / rate, rate, Schedule(slot_samples), meter, FloorPolicy(**policy))
    stage = stage.with_noise(given) if given else stage
    measured, warnings = [], []
    stage.warn = warnings.append
    for start in range(0, len(samples), chunk):
        part = samples[start : start + chunk].astype(np.complex64)
        if isinstance(stage, Startup):
            if not (frontend := stage.push(part)):
                continue
            stage, part = frontend, np.concatenate([*stage.held, part])
        if stage.floor_feed:
            stage.floor_feed.is_live = True
        measured += stage.push(part, NEVER)[1]
    return Heard(np.concatenate([each.values for each in measured]), stage, warnings)


def hear_survey(text, period=1.0, **policy):
    """Takes one sweep in each slot."""
    frontend, rows, warnings = None, [], []
    for bins, power in sweeps(io.BufferedReader(io.BytesIO(text.encode())), "pipe", warnings.append):
        if frontend is None:
            sums = BinSums(Channels(), bins.frequency, bins.bandwidth, bins.place, bins.averages)
            frontend = PowerFrontend.live(sums, period, FloorPolicy(**policy), power)
            frontend.normaliser.warn = warnings.append
        rows.append(frontend.pull(lambda *_: sums(power[None]), frontend.slot + 1).values[0])  # noqa: B023
    return Heard(np.array(rows), frontend, warnings)

"""The paper's closed loop on IQ, in one thread: three sensors that find their floors, and a center with a budget."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from cssense.dsp.meter import Meter
from cssense.fusion.replay_center import ReplayCenter
from cssense.io.sources.reporter import Reporter
from cssense.io.sources.source import Source
from cssense.messages import Order
from cssense.node.startup import begin
from cssense.noise.doubt import FloorPolicy
from cssense.scenario import Goal, Link, Node, Scenario

RATE, SLOT_SAMPLES, NOISE_POWER = 500e3, 500, 1e-3
SNR_DB, CHANNEL_GAIN = (-2.86, 0.91, -4.97), (1.56, 1.52, 1.98)
LEARNING_SLOTS = 1000


class StreamingSensor(Source):
    """Sees its samples only as they come, as the Sensor block does."""

    def __init__(self, node, iq):
        super().__init__(node, SLOT_SAMPLES)
        self.iq, self.warnings = iq, []
        startup = begin(SLOT_SAMPLES / RATE, RATE, self.samples, Meter(), FloorPolicy(), None)
        startup.warn = self.warnings.append
        self.frontend = startup.push(iq)

    def hello(self):
        return self.frontend.hello(self.node.name, 1.0)

    def read(self, until, clock):
        rest = self.iq[self.frontend.integrator.position :]
        return self.frontend.push(rest, until)[1] if len(rest) else None

    def status(self):
        return self.frontend.status()


def rayleigh(random, doppler, count):
    """Clarke's model with 16 paths, at unit mean power."""
    times = np.arange(0, count + 100, 100)
    shifts = doppler / RATE * np.cos(random.uniform(0, 2 * np.pi, 16))
    gain = np.exp(2j * np.pi * (np.outer(times, shifts) + random.uniform(size=16))).sum(1) / 4
    return np.interp(np.arange(count), times, gain)


@dataclass
class Outcome:
    """The rates count from `LEARNING_SLOTS` on, and the floors are each node's last."""

    idle_slots: int
    false_alarm: float
    miss: float
    warnings: list
    floors: list


def closed_loop(seed, doppler=0, budget=500, slots=6000, snr_db=SNR_DB):
    random, count = np.random.default_rng(seed), slots * SLOT_SAMPLES
    busy = np.repeat(np.arange(slots) % 2 == 1, random.geometric(1 / 20, slots))[:slots]
    primary = signal.resample_poly(1j ** random.integers(4, size=count // 4), 4, 1)
    primary = primary / primary.std() * np.repeat(busy, SLOT_SAMPLES)
    nodes = tuple(Node(f"n{index}", channel_gain=gain) for index, gain in enumerate(CHANNEL_GAIN))
    sensors = []
    for node, snr in zip(nodes, snr_db, strict=True):
        heard = primary * 10 ** (snr / 20) * (rayleigh(random, doppler, count) if doppler else 1)
        noise = random.standard_normal(2 * count, dtype="f4").view("c8") / 2**0.5
        sensors.append(StreamingSensor(node, (NOISE_POWER**0.5 * (heard + noise)).astype("c8")))

    scenario = Scenario(nodes, link=Link("emulated"), slot=SLOT_SAMPLES / RATE, allocation=Goal(budget=budget))
    center, reporters, said = ReplayCenter(scenario), {each.node.name: Reporter(each) for each in sensors}, []
    for reporter in reporters.values():
        center.join(reporter.hello(), 0.0)
    while not center.finished:
        for name, order in center.take_messages():
            if name in reporters and isinstance(order, Order):
                reporters[name].obey(order)
        for name in list(reporters):
            if (batch := reporters[name].next_reports()) is None:
                center.leave(name)
                del reporters[name]
            for reports in batch or ():
                center.receive(name, reports, 0.0)
        while decisions := center.step():
            said.append(decisions.band.occupied == 1)

    said, truth = np.concatenate(said)[LEARNING_SLOTS:], busy[LEARNING_SLOTS:]
    warnings = [f"{each.node.name}: {text}" for each in sensors for text in each.warnings] + center.symptoms
    floors = [each.frontend.normaliser.power for each in sensors]
    return Outcome(np.sum(~truth), said[~truth].mean(), 1 - said[truth].mean(), warnings, floors)

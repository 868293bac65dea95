"""The paper's closed loop on IQ, in one thread: three sensors that find their floors, and a center with a budget."""

import threading
import time
from dataclasses import dataclass, replace

import numpy as np
from scipy import signal

from cssense.api.direct_engine import fuse_directly
from cssense.fusion.replay_center import ReplayCenter
from cssense.io.sources.live_iq import stream_sensor
from cssense.io.sources.source import Source
from cssense.scenario import Goal, Link, Node, Scenario

RATE, SLOT_SAMPLES, NOISE_POWER = 500e3, 500, 1e-3
SNR_DB, CHANNEL_GAIN = (-2.86, 0.91, -4.97), (1.56, 1.52, 1.98)
LEARNING_SLOTS = 1000


class StreamingSensor(Source):
    """Sees its samples only as they come, as the Sensor block does."""

    def __init__(self, node, iq):
        self.iq, self.warnings = iq, []
        self.sensor = stream_sensor(Scenario(slot=SLOT_SAMPLES / RATE), replace(node, rate=RATE), is_live=False)
        self.sensor.warn = self.warnings.append
        self.sensor.push(iq, most=0)  # which finds the floor

    def read(self, clock):
        rest = self.iq[self.sensor.position :]
        return self.sensor.push(rest) if len(rest) else None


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
    promised_miss: float
    cpu_seconds: float
    fading: list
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

    scenario = Scenario(
        nodes, link=Link("emulated"), slot=SLOT_SAMPLES / RATE, allocation=budget and Goal(budget=budget)
    )
    began = time.process_time()
    center = ReplayCenter(scenario)
    decisions = list(fuse_directly(center, sensors, threading.Event()))
    said = np.concatenate([each.band.occupied == 1 for each in decisions])[LEARNING_SLOTS:]
    promised, truth = np.concatenate([each.miss for each in decisions])[LEARNING_SLOTS:].mean(), busy[LEARNING_SLOTS:]
    learned = promised, time.process_time() - began, center.update.fading.tolist()
    warnings = [f"{each.sensor.name}: {text}" for each in sensors for text in each.warnings]
    warnings += center.diagnostics.distrusted
    floors = [each.sensor.frontend.normaliser.power for each in sensors]
    return Outcome(np.sum(~truth), said[~truth].mean(), 1 - said[truth].mean(), *learned, warnings, floors)


def comes_true(measured, promised):
    """Within a factor of 1.5, or one point."""
    return abs(measured - promised) <= 0.01 or promised / 1.5 <= measured <= promised * 1.5

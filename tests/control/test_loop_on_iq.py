"""The closed loop with sensors that find their own floors, whatever samples the plans leave them."""

import numpy as np
import pytest

from cssense.scenario import Node
from helpers import long, noise, within_binomial
from loops import NOISE_POWER, SLOT_SAMPLES, StreamingSensor, closed_loop, comes_true

QUICK = [(0, 20), (1, 20), (2, 0), (4, 0), (5, 20)]
LONG = [long(seed, doppler) for seed in range(100, 110) for doppler in (0, 20)]


@pytest.mark.parametrize(("seed", "doppler"), QUICK + LONG)
def test_the_rates_come_true_at_every_seed(seed, doppler):
    outcome = closed_loop(seed, doppler, slots=2500 if (seed, doppler) in QUICK else 6000)
    assert within_binomial(outcome.false_alarm, 0.01, outcome.idle_slots)
    assert outcome.floors == pytest.approx([NOISE_POWER] * 3, rel=0.03)
    assert outcome.miss < 0.15 and comes_true(outcome.miss, outcome.promised_miss)
    assert (min(outcome.fading) >= 0.5) if doppler else not any(outcome.fading)
    assert not outcome.warnings


def floors_under(plan, chunk):
    """By slot, the floor of a receiver that warms up by 0.5 dB beside weak bursts, and the true one."""
    slots = 4000
    true = NOISE_POWER * 10 ** (np.linspace(0, 0.05, slots))
    bursts = 0.6 * np.exp(0.3j * np.arange(slots * SLOT_SAMPLES)) * np.repeat(np.arange(slots) // 20 % 2, SLOT_SAMPLES)
    iq = ((noise(slots * SLOT_SAMPLES, seed=1) + bursts) * np.repeat(true, SLOT_SAMPLES) ** 0.5).astype(np.complex64)
    sensor = StreamingSensor(Node("a"), iq).sensor
    for index, slot in enumerate(range(0, slots, 100)):
        sensor.samples.set(plan[index % len(plan)], slot)
    for start in range(0, len(iq), chunk):
        sensor.push(iq[start : start + chunk])
    return sensor.frontend.normaliser.power, true[-1]


@pytest.mark.parametrize("plan", [[2], [0], [300, 3, 0, 21, 160]], ids=str)
def test_the_floor_is_followed_under_any_plan_however_the_stream_is_cut(plan):
    found, true = floors_under(plan, 7777)
    assert found == pytest.approx(true, rel=0.015)
    assert floors_under(plan, 100_003)[0] == found

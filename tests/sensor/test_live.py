"""Slots on a live stream, with the arrival times made up, so that nothing depends on this host's speed."""

import numpy as np
import pytest

from cssense.dsp.timebase import Timebase
from cssense.io.sources.live_iq import stream_sensor
from cssense.node.timing import Tag
from cssense.scenario import Node, Scenario
from helpers import long

RATE, SLOT, START = 20_000, 0.01, 1_700_000_000.123


def stream(seconds, ppm=0.0, lost=None, stall=None, stamps=None, unusable=None, samples=200, packet=100):
    """Each sample's power tells when it was taken. Returns the slots, how late each really began, and the timing."""
    sensor = stream_sensor(Scenario(slot=SLOT), Node("a", samples=samples, rate=RATE, noise_power=1), is_live=True)
    random, found, position, taken, now = np.random.default_rng(1), [], 0, 0, 0.0
    while taken < seconds * RATE:
        tags = []
        if lost and taken == lost[0] * RATE:
            taken += round(lost[1] * RATE)
        times = (taken + np.arange(packet)) / RATE / (1 + ppm * 1e-6)
        if stamps is not None and (not position or (lost and taken == round(sum(lost) * RATE))):
            tags = [Tag(position, "rx_time", (stamps, times[0]))]
        now = max(now, times[-1] + 1e-4 + random.exponential(0.002))
        now = stall[1] if stall and stall[0] < now < stall[1] else now
        chunk = np.sqrt(times + 1) * np.exp(1j * np.arange(packet))
        if taken == (unusable or -1) * RATE:
            sensor.tunings.settled_at = position + packet
        found += sensor.push(chunk.astype(np.complex64), START + now, tags)
        position, taken = position + packet, taken + packet
    slots = np.concatenate([np.arange(each.slot, each.slot + len(each.values)) for each in found])
    began = np.concatenate([each.values for each in found]).astype(float) - 1 - samples / RATE / 2
    assert (np.diff(slots) > 0).all()
    return slots, began - (slots * SLOT - START), sensor.timing


@pytest.mark.parametrize("ppm", [-100, long(0), long(100), 500])
@pytest.mark.parametrize("samples", [long(20), 200])
def test_a_drifting_sample_clock_is_followed_and_no_slot_is_lost(ppm, samples):
    slots, error, live = stream(60, ppm, samples=samples)
    assert len(slots) > 5900 and (np.diff(slots) == 1).all()
    assert np.abs(error).max() < 0.002 and np.abs(error[3000:]).max() < 0.0005
    assert live.status()["alignment"] < 0.001


@pytest.mark.parametrize("lost", [0.015, 0.335, 3.0])
def test_samples_lost_without_a_tag_shift_no_later_slot(lost):
    slots, error, live = stream(12, lost=(4, lost))
    assert np.abs(error).max() < 0.001
    assert lost / SLOT <= live.dropped == np.diff(slots).max() - 1 <= (lost + 0.8) / SLOT


def test_a_backlog_loses_and_shifts_nothing():
    slots, error, _ = stream(10, stall=(4, 4.9))
    assert (np.diff(slots) == 1).all() and np.abs(error).max() < 0.001


def test_a_radios_real_time_places_slots_to_the_sample_and_an_overflow_voids_only_its_own():
    slots, error, live = stream(8, lost=(4, 0.035), stamps=START)
    assert live.timebase.by_radio and np.abs(error).max() < 1.5 / RATE
    assert live.dropped in (4, 5) and len(slots) > 790


def test_a_radios_counter_is_not_taken_for_the_time_but_measures_the_overflow():
    _, error, live = stream(8, lost=(4, 0.035), stamps=17.0)
    assert not live.timebase.by_radio and np.abs(error).max() < 0.001
    assert 4 <= live.dropped < 10


def test_unusable_samples_void_the_slots_that_they_touch():
    slots, error, live = stream(6, unusable=4)
    assert live.dropped == 0 and np.nanmax(np.abs(error)) < 0.001
    assert slots[np.isnan(error)].tolist() == [int((START + 4) / SLOT)]


def test_large_buffers_at_a_low_rate():
    slots, error, _ = stream(20, packet=10_000)
    assert len(slots) > 1700 and np.abs(error).max() < 0.008


def test_samples_that_come_at_another_rate_are_pointed_out(caplog):
    stream(5)
    assert not caplog.text
    stream(10, ppm=200_000)
    assert caplog.text.count("keeps losing its place") == 1


def test_a_counter_that_claims_more_than_has_passed_is_not_believed():
    timebase = Timebase(1000, 0.003)
    timebase.stamp(0, 0.0, START)
    for sample in range(10, 2001, 10):
        timebase.observe(sample, START + sample / 1000)
    timebase.stamp(2000, 4.3, START + 2.15)  # 0.15 s were lost, and the counter runs twice as fast
    assert timebase.time_of(2000) <= START + 2.15

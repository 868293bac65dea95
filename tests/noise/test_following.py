"""The floor of a stream that comes as it does live, with no GNU Radio and no clock."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal, stats

from cssense.dsp.meter import Meter
from cssense.node.floor_search import white_noise
from helpers import benchmark, noise, psk
from streams import hear_iq

K, SLOT = 1000, 0.01
THRESHOLD = stats.gamma.isf(0.01, K) / K


def follow(samples, given=None, chunk=7777, **policy):
    """Which slots exceed the threshold for 1% false alarms, and what was heard."""
    calibration = given and replace(white_noise(given, Meter()), is_held=False)
    heard = hear_iq(samples, K / SLOT, K, Meter(), calibration, chunk, **policy)
    return heard.energies[:, 0] > THRESHOLD, heard


def stream(seconds, gain_db=lambda time: 0, added=lambda time: 0, offset=lambda time: 0):
    time = np.arange(round(seconds / SLOT) * K) / K * SLOT
    return (noise(len(time), 1) + added(time)) * 10 ** (gain_db(time) / 20) + offset(time)


def between(time, start, stop):
    return (time >= start) & (time < stop)


def near_the_target(busy):
    return 0.002 < busy.mean() < 0.025


SIGNALS = {
    "carrier": lambda time: np.exp(2j * np.pi * 9e3 * time),
    "psk": lambda time: psk(len(time), 5),
    "noise": lambda time: noise(len(time), 5),
}


@pytest.mark.parametrize("given", [None, 1.0])
@pytest.mark.parametrize(("depth", "seconds"), [(0.5, 2), (1, 2), (1, 4), (2, 1), (2, 8), (6, 2)])
def test_false_alarms_are_back_at_the_target_after_a_dip(depth, seconds, given):
    busy, heard = follow(stream(30, lambda time: -depth * between(time, 6, 6 + seconds)), given=given)
    assert near_the_target(busy[(6 + seconds + 5) * 100 :]) and heard.status != "doubtful"


@pytest.mark.parametrize("fall", [0.3, 1, 10])
def test_a_fall_in_gain_is_followed(fall):
    bursts = lambda time: 0.5 * SIGNALS["psk"](time) * (time % 2 > 1.8)  # noqa: E731
    busy, heard = follow(stream(30, lambda time: -fall * (time > 6), bursts))
    later, on = busy[1100:], np.arange(1100, 3000) % 200 >= 180
    assert near_the_target(later[~on]) and later[on].mean() > 0.99 and heard.status == "found"


@pytest.mark.parametrize("kind", SIGNALS)
@pytest.mark.parametrize("snr_db", [0, 10, 30])
def test_a_node_that_starts_during_a_transmission_corrects_itself_at_the_first_gap(kind, snr_db):
    def added(time):
        return 10 ** (snr_db / 20) * SIGNALS[kind](time) * ((time < 4) | (time % 1 > 0.5))

    busy, heard = follow(stream(24, added=added))
    later, on = busy[450:], np.arange(450, 2400) % 100 >= 50
    assert later[on].mean() > 0.99 and later[~on].mean() < 0.03
    assert heard.status == "found" and heard.frontend.normaliser.power == pytest.approx(1, abs=0.02)


def test_the_scatter_of_coloured_noise_is_measured_once_it_is_bare():
    samples = signal.lfilter([0.8], [1, -0.6], noise(2_000_000, 1)) + 9 * psk(2_000_000, 2) * (np.arange(2e6) < 4e5)
    # The squared correlations of this noise add up to (1 + 0.36) / (1 - 0.36).
    assert follow(samples)[1].frontend.noise.dof.efficiency(K) == pytest.approx(0.47, rel=0.25)


@pytest.mark.parametrize("rise", [0.5, 6])
def test_a_rise_that_stays_is_a_signal_and_doubted_or_else_the_floor(rise):
    busy, heard = follow(stream(25, lambda time: rise * (time > 5)))
    assert busy[500:].mean() > 0.85 and heard.status == "doubtful"
    (warning,) = heard.warnings
    assert f"from 5 s on its level stays {rise:.1f} dB above" in warning or "from 4.9" in warning
    busy, heard = follow(stream(25, lambda time: rise * (time > 5)), lasting_rise="noise", rise_hold=4)
    assert busy[500:880].mean() > 0.85 and near_the_target(busy[950:]) and heard.status == "found"


@pytest.mark.parametrize("kind", ["carrier", "psk"])
def test_a_rise_that_changes_the_spectrum_or_the_envelope_is_a_signal_beyond_doubt(kind):
    busy, heard = follow(stream(20, added=lambda time: SIGNALS[kind](time) * (time > 4)), lasting_rise="noise")
    assert busy[400:].all() and heard.status == "found"


def test_a_doubt_ends_with_the_transmission():
    busy, heard = follow(stream(30, added=lambda time: SIGNALS["noise"](time) * between(time, 4, 20)))
    assert busy[400:2000].all() and near_the_target(busy[2000:]) and heard.status == "found"


def test_a_calibration_that_is_too_high_is_corrected_and_doubted_unless_the_floor_is_held():
    busy, heard = follow(stream(20), given=2.0)
    assert (
        near_the_target(busy[300:])
        and heard.status == "doubtful"
        and re.search(r"(2.9|3.0|3.1) dB below", heard.warnings[0])
    )
    assert follow(stream(5), given=2.0, follow_floor=False)[1].frontend.normaliser.power == 2


def test_an_agc_and_a_wandering_offset_cause_no_false_alarms():
    def gain(time):
        return np.where(time % 2 > 1.8, -12, -12 * np.exp(-(time % 2) / 0.2) * (time > 2))

    def added(time):
        return 20 * SIGNALS["carrier"](time) * (time % 2 > 1.8)

    busy = follow(stream(30, gain, added, lambda time: 1 + 0.3 * np.sin(time / 4)))[0][400:]
    on = np.arange(400, 3000) % 200 >= 180
    assert busy[on].all() and busy[~on].mean() < 0.03


def test_the_result_does_not_depend_on_how_the_stream_is_cut():
    runs = [
        follow(stream(15, lambda time: time / 10, offset=lambda time: time / 50), chunk=cut) for cut in (613, 300_000)
    ]
    assert (
        np.array_equal(runs[0][0], runs[1][0])
        and runs[0][1].frontend.normaliser.power == runs[1][1].frontend.normaliser.power
    )


@pytest.mark.parametrize(("warm_up", "burst", "length"), [(-4, 20, 3), (4, 300, 8)])
@pytest.mark.long
def test_the_first_hours_of_a_day_of_warm_up_drift_and_traffic_each_hold_the_target(warm_up, burst, length):
    """These hold the warm-up and the steepest drift. A whole day is slow, so benchmarks/noise.py checks that."""
    false_alarms, detections = benchmark("noise").day_of_drift(warm_up, burst, length)
    assert len(false_alarms) == length and min(false_alarms) > 0.004 and max(false_alarms) < 0.02 and detections > 0.999

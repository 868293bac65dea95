"""Floors that only several recordings together can show. The noise's true power is 1."""

import numpy as np
import pytest
from scipy import stats

import cssense
from helpers import bursts, long, noise, psk

SAMPLES = 200


def receivers(snr, seed, gain=1.0, sent=None):
    """From snr[node, slot]. `gain` is a power ratio by slot, the same at all."""
    count = snr.shape[1] * SAMPLES
    sent = psk(count, 9) if sent is None else sent
    scale = np.repeat(np.broadcast_to(gain, snr.shape[1]) ** 0.5, SAMPLES)
    heard = [noise(count, 100 * seed + node) + sent * np.repeat(own**0.5, SAMPLES) for node, own in enumerate(snr)]
    return [(each * scale).astype(np.complex64) for each in heard]


def sensed(arrays):
    result = cssense.sense(arrays, rate=1e6, samples=SAMPLES)
    return result, np.array([node["noise_power"] for node in result.summary["nodes"]])


@pytest.mark.parametrize(
    ("nodes", "slots", "snr_db", "prior"), [(3, 8000, -9, 0.9), (6, 3000, -11, 0.85), (24, 1500, -13, 0.7)]
)
@pytest.mark.parametrize("seed", [1, *map(long, range(2, 6))])
def test_a_weak_signal_that_is_mostly_on_is_found_as_theory_says(nodes, slots, snr_db, prior, seed):
    on, snr, freedom = np.random.default_rng(seed).random(slots) < prior, 10 ** (snr_db / 10), 2 * nodes * SAMPLES
    result, floors = sensed(receivers(np.full((nodes, 1), snr) * on, seed))
    detection = stats.ncx2.sf(stats.chi2.isf(0.01, freedom), freedom, freedom * snr)
    assert result.occupied[on].mean() == pytest.approx(detection, abs=0.07)
    assert result.occupied[~on].mean() < 0.025 and not result.warnings
    assert floors.mean() == pytest.approx(1, abs=0.01)


def test_a_deaf_node_and_a_strong_one_keep_their_floors_beside_weak_ones():
    on = np.random.default_rng(1).random(4000) < 0.8
    result, floors = sensed(receivers(np.array([[0], [0.5], [0.05], [0.05]]) * on, 1))
    assert floors == pytest.approx(1, abs=0.01) and not result.warnings


def test_a_fading_signal_whose_guard_bands_look_like_a_filter():
    random, slots = np.random.default_rng(2), 2000
    carriers = psk(slots * SAMPLES, 3).reshape(-1, 64) * (np.abs(np.arange(64) - 32) > 5)
    sent = np.fft.ifft(carriers).ravel()
    snr = 0.4 * random.exponential(size=(4, slots)) * bursts(slots, 0.7, 10, 2)
    assert sensed(receivers(snr, 2, sent=sent / sent.std()))[1] == pytest.approx(1, abs=0.015)


def test_noise_in_common_lowers_no_floor():
    common = noise(4000 * SAMPLES, 7)
    result, floors = sensed([0.8**0.5 * common + 0.2**0.5 * each for each in receivers(np.zeros((3, 4000)), 3)])
    assert floors == pytest.approx(1, abs=0.005)
    assert "move together" in result.warnings[0]


@pytest.mark.parametrize("sigma_db", [0.1, 0.3])
def test_an_unsteady_gain_in_common_is_no_signal_beyond_doubt(sigma_db):
    gain = 10 ** (np.random.default_rng(4).normal(0, sigma_db, 4000) / 10)
    result, floors = sensed(receivers(np.zeros((3, 4000)), 4, gain))
    assert floors.min() > 0.96 and result.warnings


def test_a_short_overlap_does_not_overrule_long_recordings():
    on = np.random.default_rng(5).random(8000) < 0.5
    *arrays, short = receivers(np.full((3, 1), 0.2) * on, 5)
    assert sensed([*arrays, short[: 150 * SAMPLES]])[1][:2] == pytest.approx(1, abs=0.005)


@pytest.mark.parametrize("is_calibrated", [False, True])
@pytest.mark.parametrize("shadowing_db", [0, 6])
def test_a_weak_signal_that_comes_on_once_is_no_drift(shadowing_db, is_calibrated):
    on, nodes = np.arange(2000) >= 1000, 12
    snr = 10 ** ((-14 + np.random.default_rng(6).normal(0, shadowing_db, (nodes, len(on)))) / 10) * on
    given = {"noise": receivers(np.zeros((nodes, 2000)), 7)} if is_calibrated else {}
    arrays = receivers(snr, 6)
    result = cssense.sense(arrays, rate=1e6, samples=SAMPLES, **given)
    known = sum(np.sum(np.abs(each.reshape(-1, SAMPLES)) ** 2, 1) for each in arrays)
    known = known > stats.gamma.isf(0.01, nodes * SAMPLES)
    assert result.occupied[on].mean() == pytest.approx(known[on].mean(), abs=0.05)
    assert result.occupied[~on].mean() < 0.02 and not result.warnings


@pytest.mark.parametrize(("size_db", "cycles"), [(0.1, 1), (0.1, 3), (0.3, 8)])
def test_a_drift_in_common_is_followed(size_db, cycles):
    gain = 10 ** (size_db * np.sin(2 * np.pi * cycles * np.arange(4000) / 4000) / 10)
    assert sensed(receivers(np.zeros((3, 4000)), 8, gain))[0].occupancy < 0.017


def test_and_so_is_one_after_the_other_recording_has_ended():
    on, gain = bursts(5000, 0.5, 20, 9), 10 ** (np.maximum(np.arange(5000) - 3000, 0) / 2000 / 10)
    longer, shorter = receivers(np.full((2, 1), 0.3) * on, 9, gain)
    result = sensed([longer, shorter[: 3000 * SAMPLES]])[0]
    assert result.occupied[3000:][~on[3000:]].mean() < 0.025

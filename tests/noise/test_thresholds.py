"""Thresholds on noise that is not the textbook's, from IQ files to decisions."""

import json

import numpy as np
import pytest
from scipy import signal

from cssense.api.preparation import place_files, with_floors
from cssense.api.replay import Replay
from cssense.scenario import Node, Scenario
from helpers import (
    RECORDINGS,
    benchmark,
    cssense,
    needs_recordings,
    noise,
    psk,
    refusal,
    summary,
    table,
    within_binomial,
)


def decide(folder, samples, slot=100, **settings):
    samples.astype(np.complex64).tofile(folder / "x.cf32")
    preparation = with_floors(
        place_files(Scenario((Node("x", "x.cf32", rate=1e6, **settings),), folder=folder), slot, {})
    )
    result = Replay(preparation, "direct").record(folder, annotate=False, overwrite=True)
    return table(folder / "decisions.csv")["occupied"], result


def coloured(count, seed):
    return signal.lfilter([0.6], [1, -0.8], noise(count, seed)) + 5 - 3j


def impulsive(count, seed):
    strikes = np.repeat(np.random.default_rng(seed).random(count // 10) < 0.02, 10)
    return noise(count, seed) * (1 + 7 * strikes) / 1.5


@pytest.mark.parametrize("make", [noise, coloured, impulsive])
@pytest.mark.parametrize("calibrated", [True, False])
def test_the_false_alarm_rate_comes_true_and_a_signal_is_found(make, calibrated, tmp_path):
    samples = make(2_000_000, 1)
    samples[1_900_000:] += 1.3 * psk(100_000, 2)
    occupied, _ = decide(tmp_path, samples, noise="0:900000" if calibrated else None)
    assert 0.005 < occupied[9000:19_000].mean() < 0.014
    assert occupied[19_000:].mean() > 0.95


@pytest.mark.parametrize("snr_db", [-3, 20])
def test_the_floor_is_found_in_a_band_that_is_mostly_busy(snr_db, tmp_path):
    busy = np.arange(4000) % 100 < 75
    occupied, result = decide(
        tmp_path, noise(4_000_000, 1) + 10 ** (snr_db / 20) * noise(4_000_000, 2) * np.repeat(busy, 1000), 1000
    )
    assert result["nodes"][0]["noise_power"] == pytest.approx(1, rel=0.01)
    assert occupied[busy].all() and occupied[~busy].mean() < 0.025


def test_drift_is_followed_and_a_long_transmission_is_not(tmp_path):
    busy = np.abs(np.arange(6000) - 3500) < 1000
    floor = 10 ** (np.linspace(0, 1.0, 6_000_000) / 20)
    occupied, result = decide(
        tmp_path, noise(6_000_000, 1) * floor + 0.7 * psk(6_000_000, 2) * np.repeat(busy, 1000), 1000
    )
    assert occupied[busy].all() and occupied[~busy].mean() < 0.02
    assert result["nodes"][0]["floor_drift_db"] == pytest.approx(1, abs=0.15)


def test_a_band_without_a_pause_and_an_snr_below_the_wall_are_pointed_out(tmp_path):
    occupied, result = decide(tmp_path, noise(100_000, 1) + 3 * psk(100_000, 2))
    assert "no idle stretch" in result["warnings"][0] and occupied.all()
    wandering = noise(2_000_000, 1) * np.repeat(1 + 0.05 * np.random.default_rng(2).standard_normal(100), 20_000)
    assert "SNR wall" in decide(tmp_path, wandering, 5000, noise="0:", snr_db=-15)[1]["warnings"][0]


def test_faulty_samples_stay_out_of_the_floor_and_the_decisions(tmp_path):
    samples = noise(300_000, 1, 0.01)
    samples[10_000:40_000], samples[50_050] = 0, np.nan
    samples[60_000:61_000] = np.sign(samples[60_000:61_000].real) + 0j
    occupied, result = decide(tmp_path, samples)
    assert np.array_equal(np.flatnonzero(np.isnan(occupied)), np.r_[100:400, 500])
    assert result["nodes"][0]["noise_power"] == pytest.approx(0.01, rel=0.01)
    assert result["nodes"][0]["faults"] == {"stuck": 300, "nonfinite": 1, "clipped": 10}


def test_a_channel_hears_its_own_band_alone_and_counts_independent_samples(tmp_path):
    time, busy = np.arange(4_000_000), np.arange(4000) % 100 < 10
    inside, neighbour = 0.35 * np.exp(0.4j * np.pi * time), 30 * np.exp(-0.41j * np.pi * time)
    samples = noise(4_000_000, 1) + 20 + inside * np.repeat(busy, 1000) + neighbour * (time % 7000 < 3000)
    occupied, result = decide(tmp_path, samples, 1000, band_offset=200e3, bandwidth=100e3, noise_power=1.0)
    assert occupied[busy].all() and within_binomial(occupied[~busy].mean(), 0.01, 3600)
    assert 60 < result["nodes"][0]["independent_samples"] < 100


def test_a_calibration_file_is_measured_used_and_checked(tmp_path):
    coloured(500_000, 1).astype(np.complex64).tofile(quiet := tmp_path / "quiet_433.92M_1000k.cf32")
    coloured(500_000, 2).astype(np.complex64).tofile(later := tmp_path / "later_868M_1000k.cf32")
    calibrate = "calibrate", quiet, "--samples", 100, "--radio-gain", 20, "--out", tmp_path / "dongle.json"
    cssense(*calibrate)
    assert "already exists" in refusal(*calibrate)
    saved = json.loads((tmp_path / "dongle.json").read_text())
    assert (saved["version"], saved["rate"], saved["frequency"], saved["radio_gain_db"]) == (1, 1e6, 433.92e6, 20)
    assert (saved["noise_power"], saved["dc_i"], saved["dc_q"]) == pytest.approx((1, 5, -3), rel=0.02)
    for number, given in enumerate([tmp_path / "dongle.json", quiet]):
        run = cssense("replay", later, "--samples", 100, "--noise", given, "--out", tmp_path / str(number), "--no-plot")
        assert "calibration's frequency is 433920000 Hz" in run.stderr
        assert within_binomial(summary(tmp_path / str(number))["occupancy"], 0.01, 5000)
        # The squared correlations of this noise add up to (1 + 0.64) / (1 - 0.64).
        assert summary(tmp_path / str(number))["nodes"][0]["independent_samples"] == pytest.approx(22, rel=0.2)


def test_calibrating_on_a_signal_warns(tmp_path):
    (noise(200_000, 1) + 3 * psk(200_000, 2) * (np.arange(200_000) > 150_000)).astype(np.complex64).tofile(
        tmp_path / "x.cf32"
    )
    assert (
        "hold a signal"
        in cssense("calibrate", tmp_path / "x.cf32", "--rate", "1M", "--out", tmp_path / "x.json").stderr
    )


@needs_recordings
def test_real_receivers():
    measure = benchmark("noise")
    captures = measure.captures(RECORDINGS)
    _, alarms, found, blind_alarms, missed, _ = np.array([measure.rates(*each) for each in captures.values()]).T
    assert np.median(alarms) <= 0.015 and alarms.mean() <= 0.02 and found.mean() >= 0.95
    assert blind_alarms.mean() <= 0.02 and not missed.any()
    fused, best_alone = measure.cooperation(captures)
    assert fused > best_alone

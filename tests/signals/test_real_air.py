"""What real receivers and crowded bands do to the list."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import air
import cssense
import scenes
from cssense.outputs import pace
from cssense.outputs.summary import Summary
from helpers import cssense as command
from helpers import needs_recordings, noise
from scenes import CENTRE, RATE, Receiver, Transmission


def scanned(transmissions, seconds, folder, receiver=None, **options):
    def scene(random):
        return transmissions, [receiver or Receiver()], seconds

    return cssense.scan(scenes.make(scene, folder)[0], **options)


@needs_recordings
@pytest.mark.parametrize(("cases", "least"), [(air.on_air, 0.9), (air.remotes, 0.83)])
def test_public_recordings(cases, least):
    assert np.mean([air.score(*case) for case in cases()]) >= least


@pytest.mark.parametrize("options", [{}, {"channel_width": 12.5e3}], ids=["fine", "on their raster"])
def test_calls_in_adjacent_channels_are_a_row_each(options, tmp_path):
    levels = 17, 30, 21, 26, 15, 31
    calls = [Transmission("fm", 100e3 + 12.5e3 * k, 8e3, 0.3 + 0.13 * k, 2.7 - 0.17 * k, levels[k]) for k in range(6)]
    rows = scanned(calls, 3, tmp_path, **options).signals
    assert scenes.score(rows, calls)[:2] == (6, 0)


@pytest.mark.parametrize("snr_db", [15, 25])
def test_a_burst_7_khz_from_a_strong_call_is_listed(snr_db, tmp_path):
    truth = [Transmission("fm", 100e3, 6e3, 0.3, 2.7, 35), Transmission("carrier", 110e3, 4e3, 1.2, 1.3, snr_db)]
    assert scenes.score(scanned(truth, 3, tmp_path).signals, truth)[:2] == (2, 0)


def test_a_block_that_fills_most_of_the_band_is_a_row(tmp_path):
    block = [Transmission("ofdm", 10e3, 0.8 * RATE, 0, 1.5, 12)]
    assert scenes.score(scanned(block, 1.5, tmp_path).signals, block)[:2] == (1, 0)


def test_a_calibration_shows_one_that_fills_all_of_it_and_adds_nothing_to_noise(tmp_path):
    (quiet,), _ = scenes.make(lambda random: ([], [Receiver(drift_db=0)], 1.5), tmp_path)
    command("calibrate", quiet, "--out", calibration := tmp_path / "quiet.json")
    assert len(cssense.scan(quiet, noise=calibration).signals) == 0
    filled = noise(RATE, 1, 10 * (3 / 128) ** 2)
    assert len(cssense.scan(filled, rate=RATE, frequency=CENTRE).signals) == 0
    (row,) = cssense.scan(filled, rate=RATE, frequency=CENTRE, noise=calibration).signals
    assert row.bandwidth > 0.95 * RATE and row.snr_db == pytest.approx(9.5, abs=1) and not row.suspect


def crowd(seconds, count, length=0.008):
    """Packets from 10 to 38 dB on a raster, of which many share their times by chance."""
    random = np.random.default_rng(5)
    places = list(itertools.product(np.arange(-11.5, 12) * 36e3, np.arange(0.1, seconds - 0.1, 0.06)))
    chosen = (places[each] for each in random.choice(len(places), count, replace=False))
    packets = (Transmission("gfsk", offset, 15e3, time + random.uniform(0, 0.02), 0, 0) for offset, time in chosen)
    return [replace(each, end=each.start + length, snr_db=random.uniform(10, 38)) for each in packets]


def test_a_packet_is_no_click_of_a_stronger_one_that_ends_with_it(tmp_path):
    rows = scanned(packets := crowd(3, 300, 0.016), 3, tmp_path).signals
    found, left, _ = scenes.score(rows, packets)
    assert found >= 0.97 * len(packets) and left <= 6


def test_live_and_from_a_file_the_same_samples_give_the_same_list(tmp_path, monkeypatch):
    from_file = scanned(packets := crowd(3, 100), 3, tmp_path).signals
    monkeypatch.setattr(Summary, "is_live", True)
    assert scanned(packets, 3, tmp_path).signals.tolist() == from_file.tolist()


def test_a_live_scan_that_is_late_keeps_the_strongest_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(pace, "_PATIENCE_SECONDS", -1)
    packets = crowd(3, 600)
    assert not scanned(packets, 3, tmp_path).warnings  # a file can wait
    monkeypatch.setattr(Summary, "is_live", True)
    result = scanned(packets, 3, tmp_path)
    assert ["the weakest are left out" in each for each in result.warnings] == [True]
    assert 150 <= len(result.signals) <= 300 and np.quantile(result.signals.snr_db, 0.1) > 20


def test_noise_below_the_converters_step_leaves_the_rows_as_they_are(tmp_path):
    truth = [Transmission("gfsk", 120e3, 20e3, 0.2 + 0.3 * k, 0.3 + 0.3 * k, 55) for k in range(4)]
    rows = scanned(truth, 1.5, tmp_path, Receiver(noise=0.15, drift_db=0)).signals
    assert scenes.score(rows, truth)[:2] == (4, 0)


def test_a_wide_and_weak_click_is_an_impulse():
    iq = noise(RATE, 1)
    iq[RATE // 2 :][:3000] *= 1.5
    assert set(cssense.scan(iq, rate=RATE).signals.suspect) == {"impulse"}


@pytest.mark.parametrize("deviation", [1250, 2500])
@pytest.mark.parametrize("seed", range(8))
def test_a_steady_station_whose_sidebands_are_lines_is_no_spur(seed, deviation):
    random, time = np.random.default_rng(seed), np.arange(RATE // 2) / RATE
    tones = np.sin(2 * np.pi * np.outer(random.uniform(300, 1100, 2), time)).sum(0)
    station = 0.5 * np.exp(2j * np.pi * np.cumsum(random.uniform(99e3, 101e3) + deviation * tones) / RATE)
    assert list(cssense.scan(station + noise(len(time), seed), rate=RATE).signals.suspect) == [""]

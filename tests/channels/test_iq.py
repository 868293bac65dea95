import numpy as np
import pytest

import cssense
from bands import RATE, SLOT, WIDTH, column, narrow
from cssense.channels import Channels
from helpers import RECORDINGS, needs_recordings, noise

SLOTS = 600
ON = np.arange(SLOTS) % 40 < 12


def sense(sources, **more):
    return cssense.sense(sources, **{"rate": RATE, "channel_width": WIDTH, "samples": SLOT} | more)


def empty(result, *used):
    return result.occupied[:, np.abs(result.channels.frequency[:, None] - used).min(1) > 1]


def test_bursts_and_endless_signals_are_found_beside_a_strong_neighbour_roll_off_and_a_dc_spike():
    x = noise(SLOTS * SLOT, 1) + narrow(SLOTS, 50e3, 3, 2, ON) + narrow(SLOTS, -100e3, 50, 3) + narrow(SLOTS, 1e5, 3, 4)
    roll_off = 1 / np.sqrt(1 + (np.fft.fftfreq(len(x), 1 / RATE) / 175e3) ** 24)
    result = sense(np.fft.ifft(np.fft.fft(x) * roll_off) + 0.5)
    assert result.occupied.shape == (SLOTS, 31) and not result.warnings
    assert column(result, 50e3)[ON].mean() > 0.98 and column(result, 50e3)[~ON].mean() < 0.03
    assert column(result, -100e3).all() and column(result, 100e3).mean() > 0.97
    others = empty(result, 50e3, -100e3, 100e3)
    assert 0.005 < others.mean() < 0.02 and others.mean(0).max() < 0.04


@pytest.mark.parametrize("samples", [256, 700, SLOT, 4110, 9000])
def test_a_neighbour_50_db_up_does_not_show_three_channels_away(samples):
    on = np.arange(SLOTS) % 100 < 30
    ramp = np.convolve(np.repeat(on, SLOT), np.hanning(2001) / 1000, "same")
    result = sense(noise(SLOTS * SLOT, 5) + narrow(SLOTS, 50e3, 50, 6) * ramp, samples=samples)
    assert abs(column(result, 50e3).mean() - 0.32) < 0.05
    assert max(column(result, frequency).mean() for frequency in (12.5e3, 87.5e3)) < 0.04


@pytest.mark.parametrize("target", [0.1, 0.001])
def test_empty_channels_and_the_band_as_a_whole_hold_the_target(target):
    result = sense([noise(3000 * SLOT, seed) for seed in (7, 8)], false_alarm=target)
    assert target / 2 < result.occupied.mean() < 2 * target
    assert result.occupancy < 2 * target + 0.002


def test_a_signal_that_one_node_alone_hears_is_found():
    sources = [noise(SLOTS * SLOT, seed) for seed in range(5)]
    sources[3] += narrow(SLOTS, -50e3, 0, 9, ON)
    found = column(sense(sources), -50e3)
    assert found[ON].mean() > 0.88 and found[~ON].mean() < 0.03


def test_receivers_side_by_side_make_one_band():
    low = noise(SLOTS * SLOT, 1) + narrow(SLOTS, -100e3, 6, 2, ON)
    high = noise(SLOTS * SLOT // 2, 3) + narrow(SLOTS, 50e3, 6, 4, ~ON, RATE / 2)
    result = sense([low, high], rate=[RATE, RATE / 2], frequency=[446e6, 446.25e6], samples=SLOT // 2)
    assert np.array_equal(result.channels.frequency, 446e6 + WIDTH * np.arange(-15, 28))
    assert (column(result, 445.9e6) == ON).mean() > 0.98 and (column(result, 446.3e6) == ~ON).mean() > 0.98
    assert 0.005 < empty(result, 445.9e6, 446.3e6).mean() < 0.02


def test_a_gain_that_drifts_moves_every_floor():
    gain = np.repeat(10 ** (4 / 20 * np.exp(-3 * np.arange(SLOTS) / SLOTS)), SLOT)
    result = sense((noise(SLOTS * SLOT, 1) + narrow(SLOTS, 50e3, 3, 2, ON)) * gain)
    assert (column(result, 50e3) == ON).mean() > 0.97 and empty(result, 50e3).mean() < 0.02


def test_a_burst_over_all_channels_is_a_signal():
    result = sense(noise(SLOTS * SLOT, 1) + noise(SLOTS * SLOT, 2, 2.0) * np.repeat(ON, SLOT))
    assert result.occupied[ON].mean() > 0.98 and result.occupied[~ON].mean() < 0.02


@pytest.mark.parametrize("width", [8333, "8.33k", 8333.33])
def test_the_air_bands_channels_are_a_third_of_25_khz(width):
    result = sense(noise(50 * SLOT, 1), frequency=121.5e6, channel_width=width, span="121.474M:121.526M")
    assert result.channels.frequency == pytest.approx(121.5e6 + 25e3 / 3 * np.arange(-3, 4), abs=0.01)


def test_a_number_as_a_name_is_not_another_channels_label():
    labels = Channels(WIDTH, named=[("3", 0, WIDTH), ("#3", WIDTH, WIDTH)]).within(-1e4, 7e4, 100).labels
    assert labels == ["3", "#3", "2", "##3", "4", "5"]


def test_a_plan_is_made_for_the_named_channel(tmp_path):
    nodes = ""
    for name, snr_db in ("far", -12), ("near", 3):
        (noise(SLOTS * SLOT, snr_db + 20) + narrow(SLOTS, 50e3, snr_db, 2, ON)).tofile(tmp_path / f"{name}_400k.cf32")
        nodes += f'[[node]]\nname = "{name}"\nsource = "{name}_400k.cf32"\n'
    (tmp_path / "s.toml").write_text(
        f'[sensing]\nslot = {SLOT / RATE}\n[allocation]\nbudget = 2000\nchannel = "calling"\n'
        '[channels]\nwidth = "12.5k"\n'
        f'named = [{{ name = "calling", frequency = "50k", bandwidth = "12.5k" }}]\n{nodes}'
    )
    result = cssense.sense(tmp_path / "s.toml")
    far, near = result.summary["nodes"]
    assert near["samples"] > 1400 and near["samples"] + far["samples"] <= 2000 and abs(near["snr_db"] - 3) < 1.5
    assert (column(result, 50e3) == ON)[200:].mean() > 0.97 and "calling" in result.channels.channel


@pytest.mark.parametrize(
    "options, words",
    [
        ({"channel_width": 50}, "more than the limit of 4096"),
        ({"samples": 32}, "cannot resolve"),
        ({"channel_width": 1e6}, "no channel lies within"),
        ({"bandwidth": 1e4}, "keep one"),
        ({"span": "5:1"}, "two rising frequencies"),
        ({"channel_width": None, "span": "1k:50k"}, "need a width"),
    ],
)
def test_what_does_not_combine_is_refused(options, words):
    with pytest.raises(cssense.InputError, match=words):
        sense(noise(100_000, 1), **options)


@needs_recordings
def test_a_short_real_capture_with_impulsive_noise_is_idle_beside_its_bursts():
    path = RECORDINGS / "rtl-wmbus" / "rtlsdr_868.625M_2M4_issue48.cu8"
    result = cssense.sense(path, channel_width="25k", samples=8192)
    below = result.occupied[:, result.channels.frequency < 868.5e6]
    # The burst is so strong that it lifts the whole band, and the slots that it fills are rightly busy far from it.
    codes = np.fromfile(path, np.uint8)[: len(below) * 2 * 8192].astype(np.float32) - 127.5
    spectra = np.abs(np.fft.fft(codes.view(np.complex64).reshape(len(below), 8, 1024) * np.blackman(1024))) ** 2
    level = 10 * np.log10(spectra[..., np.fft.fftfreq(1024, 1 / 2.4e6) < -125e3].mean((1, 2)))
    lifted = level > np.median(level) + 1.5
    assert np.flatnonzero(lifted).tolist() == np.flatnonzero(column(result, 868.95e6)).tolist() == [9, 10]
    assert below[~lifted].mean() < 0.03 and below[lifted].mean() > 0.5


@needs_recordings
def test_real_wifi_without_a_pause_fills_every_channel():
    result = cssense.sense(RECORDINGS / "busy" / "dot11n_6.5mbps.dat", format="cs16", rate=20e6, channel_width="1M")
    assert result.occupied.mean() > 0.95


@pytest.mark.parametrize(
    "options", [{"span": "45k:55k"}, {"span": "30k:70k"}, {"channel_width": 100e3, "channel_origin": 50e3}]
)
def test_an_endless_signal_is_found_however_few_channels_are_asked_for(options):
    x = noise(SLOTS * SLOT, 1) + sum(narrow(SLOTS, 50e3 + step, 20, 2) for step in (-WIDTH, 0, WIDTH))
    result = sense(x, **options)
    assert len(result.channels) <= 4 and column(result, 50e3).all() and not result.warnings


@pytest.mark.parametrize("busy", [range(5, 16), [*range(-14, -3), *range(-1, 13)]])
def test_a_block_of_endless_signals_may_fill_an_edge_or_most_of_the_band(busy):
    result = sense(noise(100 * SLOT, 1) + sum(narrow(100, WIDTH * each, 15, 20 + each) for each in busy))
    truth = np.isin(np.round(result.channels.frequency / WIDTH), busy)
    assert np.nanmean(result.occupied[:, truth]) > 0.99 and np.nanmean(result.occupied[:, ~truth]) < 0.03


def test_clipped_bursts_leave_the_floors_alone(tmp_path):
    x = 4 * noise(SLOTS * SLOT, 1) + 250 * np.repeat(ON, SLOT) * np.exp(0.25j * np.pi * np.arange(SLOTS * SLOT) + 0.3j)
    np.clip(np.round(x.view(float) + 127.5), 0, 255).astype(np.uint8).tofile(tmp_path / "a.cu8")
    result = sense(tmp_path / "a.cu8")
    assert column(result, 50e3)[ON].all() and result.occupied[~ON].mean() < 0.02


def test_impulses_cause_no_false_alarms():
    x = noise(SLOTS * SLOT, 1) + narrow(SLOTS, 50e3, 3, 2, ON)
    x[np.random.default_rng(1).integers(0, len(x), SLOTS // 2)] += 40
    result = sense(x)
    assert column(result, 50e3)[ON].mean() > 0.98 and empty(result, 50e3).mean() < 0.02


def test_a_wide_signal_whose_level_never_settles_is_doubtful():
    level = np.repeat(10 ** np.random.default_rng(1).uniform(0.5, 1, SLOTS), SLOT)
    assert sense(noise(SLOTS * SLOT, 1) * np.roll(level, 700)).summary["nodes"][0]["noise_status"] == "doubtful"


def test_deaf_nodes_do_not_drown_a_faint_signal():
    on = np.arange(2000) % 60 < 20
    hears = noise(2000 * SLOT, 1) + narrow(2000, 50e3, -5, 2, on)
    alone, fused = (column(sense([hears, *(noise(2000 * SLOT, 3 + n) for n in range(deaf))]), 50e3) for deaf in (0, 4))
    assert fused[on].mean() > 0.7 * alone[on].mean() > 0.15

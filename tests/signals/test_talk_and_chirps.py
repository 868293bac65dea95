"""Signals whose spectrum changes as they last, or that lie on top of each other: each is one row, live too."""

from functools import cache

import numpy as np
import pytest

import cssense
import scenes
from cssense.outputs.summary import Summary
from helpers import RECORDINGS, long, needs_recordings, noise
from scenes import RATE

TIME = np.arange(3 * RATE) / RATE


@pytest.fixture(params=["file", long("live")])
def either_way(request, monkeypatch):
    monkeypatch.setattr(Summary, "is_live", request.param == "live")


def speech(seed):
    """From 300 to 3000 Hz, in syllables with pauses between them."""
    random, frequency = np.random.default_rng(seed), np.abs(np.fft.fftfreq(len(TIME), 1 / RATE))
    sound = np.fft.ifft(np.fft.fft(noise(len(TIME), seed)) * ((frequency > 300) & (frequency < 3000))).real
    syllables = np.interp(TIME, np.linspace(0, 3, 22), random.random(22) * (random.random(22) > 0.35))
    return np.tanh(sound / sound.std() * syllables)


def sent(frequency, snr_db, bandwidth, start=0, end=3):
    """`frequency` may change from sample to sample."""
    phase = 2 * np.pi * np.cumsum(np.broadcast_to(frequency, TIME.shape)) / RATE
    return (10 ** (snr_db / 10) * bandwidth / RATE) ** 0.5 * np.exp(1j * phase) * ((start <= TIME) & (end > TIME))


def rows_of(iq):
    """Start, end and tens of kHz of each row that is no suspect."""
    rows = cssense.scan(iq + noise(len(iq), 99), rate=RATE).signals
    return sorted((round(row[0], 1), round(row[1], 1), round(row[2] / 1e4)) for row in rows[rows.suspect == ""])


@pytest.mark.parametrize("snr_db", [18, 33])
def test_an_am_station_that_talks(snr_db, either_way):
    assert rows_of(sent(-80e3, snr_db, 6e3) * (1 + 0.85 * speech(snr_db))) == [(0, 3, -8)]


def test_fm_stations_that_talk_side_by_side(either_way):
    pilot = 0.09 * np.sin(2 * np.pi * 19e3 * TIME)
    stations = {-300e3: 16, 100e3: 28, 300e3: 20}
    iq = sum(sent(centre + 75e3 * (0.9 * speech(snr) + pilot), snr, 180e3) for centre, snr in stations.items())
    assert rows_of(iq) == [(0, 3, -30), (0, 3, 10), (0, 3, 30)]


@pytest.mark.parametrize(("factor", "bandwidth"), [(12, 125e3), (11, 62.5e3)])
def test_a_slow_chirp(factor, bandwidth, either_way):
    symbols = TIME * bandwidth / 2**factor
    sweep = (symbols + np.random.default_rng(factor).random(100)[symbols.astype(int)]) % 1 - 0.5
    assert rows_of(sent(200e3 + bandwidth * sweep, 12, bandwidth, 0.8, 2.1)) == [(0.8, 2.1, 20)]


@pytest.mark.parametrize(("wide_db", "call_db"), [(-5, 20), (0, 12)])
def test_a_call_within_a_faint_and_wide_signal(wide_db, call_db):
    wide = scenes.waveform(np.random.default_rng(1), "ofdm", 400e3, len(TIME)) * sent(100e3, wide_db, 400e3, 0.5, 2.5)
    assert rows_of(wide + sent(200e3 + 2500 * speech(1), call_db, 12e3, 1, 2)) == [(0.5, 2.5, 10), (1, 2, 20)]


def test_frequent_bursts_within_a_wide_signal_keep_their_rows():
    wide = scenes.waveform(np.random.default_rng(1), "ofdm", 200e3, len(TIME)) * sent(200e3, 6, 200e3)
    bursts = sum(sent(250e3, 30, 8e3, start, start + 0.7) for start in (0.2, 1.2, 2.2))
    assert rows_of(wide + bursts) == [(0, 3, 20), (0.2, 0.9, 25), (1.2, 1.9, 25), (2.2, 2.9, 25)]


def test_tones_that_drift_a_little_stay_spurs():
    assert rows_of(sum(sent(centre + 70 * TIME, 25, 4e3) for centre in (-201e3, -80.2e3, 61e3, 130.6e3))) == []


def test_the_far_side_lobes_of_hard_keying_are_no_signals():
    chips = np.random.default_rng(1).integers(2, size=50_000)[(TIME * 16_000).astype(int)]
    assert rows_of(sent(-300e3, 35, 50e3, 1, 1.2) * chips) == [(1, 1.2, -30)]


@needs_recordings
def test_real_ofdm_is_not_parted_at_its_null():
    (row,) = cssense.scan(RECORDINGS / "busy" / "dot11n_6.5mbps.dat", rate=20e6, format="cs16").signals
    assert abs(row.frequency) < 2e6 and 14e6 < row.bandwidth < 20e6


def keyed(centre, snr_db, bandwidth, start, end):
    return scenes.waveform(np.random.default_rng(round(start * 10)), "gfsk", bandwidth, len(TIME)) * sent(
        centre, snr_db, bandwidth, start, end
    )


def test_a_call_in_the_channel_beside_a_far_stronger_one_keeps_its_row(either_way):
    assert rows_of(keyed(40e3, 38, 9e3, 0.3, 2.7) + keyed(54e3, 18, 9e3, 1, 1.7)) == [(0.3, 2.7, 4), (1, 1.7, 5)]


def test_so_do_packets_on_a_stronger_spur(either_way):
    packets = sum(keyed(302e3, 12, 18e3, start, start + 0.1) for start in (0.5, 1.3, 2.1))
    assert rows_of(sent(300e3, 33, 4e3) + packets) == [(0.5, 0.6, 30), (1.3, 1.4, 30), (2.1, 2.2, 30)]


def test_and_the_input_of_a_repeater_that_is_far_stronger(either_way):
    assert rows_of(keyed(-70e3, 12, 9e3, 0.5, 2) + keyed(30e3, 45, 9e3, 0.505, 2.005)) == [(0.5, 2, -7), (0.5, 2, 3)]


def rayleigh(doppler, seed):
    """Clarke's model, with a mean power of 1."""
    angles, phases = np.random.default_rng(seed).uniform(0, 2 * np.pi, (2, 24, 1))
    paths = np.exp(1j * (2 * np.pi * doppler * np.cos(angles) * TIME[::256] + phases))
    return np.interp(TIME, TIME[::256], paths.sum(0) / 24**0.5)


@cache
def fading_calls():
    """Fourteen of them, in noise."""
    call = scenes.waveform(np.random.default_rng(1), "gfsk", 10e3, len(TIME))
    calls = (
        sent(-430e3 + 60e3 * k, 22, 10e3, 0.3 + 0.011 * k, 2.7 - 0.013 * k) * rayleigh(2 + k % 4, k)
        for k in range(15)
        if k != 7
    )
    return (call * sum(calls)).astype("c8") + noise(len(TIME), 99)


def test_calls_that_fade_keep_their_numbers_and_stay_apart(either_way):
    """Two of them may well rise and fall in turn for a while, as the tones of FSK do."""
    rows = cssense.scan(fading_calls(), rate=RATE).signals
    assert len(set(rows.call)) == 14 and rows.bandwidth.max() < 15e3


def test_calls_that_are_keyed_while_they_are_low_are_not_joined(either_way):
    level = np.where(abs(TIME - 1.5) < 0.2, 0.42**0.5, 1)
    iq = level * (keyed(100e3, 25, 10e3, 0.5, 1.45) + keyed(100e3, 25, 10e3, 1.55, 2.5))
    assert len(rows_of(iq)) == 2

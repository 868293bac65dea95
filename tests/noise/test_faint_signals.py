"""Signals too weak for one slot must not enter the floor. The truth is a detector that knows the noise."""

from functools import partial

import numpy as np
import pytest
from scipy import signal, stats

import cssense
from bands import RATE, SLOT, WIDTH, narrow
from cssense.channels import Channels
from cssense.dsp.channelizer import Channelizer
from cssense.dsp.meter import Meter
from cssense.dsp.stream import Stream
from cssense.node.floor_search import measured_noise
from helpers import bursts, long, noise, psk, rayleigh
from streams import hear_iq

SLOTS, IDLE = 2000, 400


def fading(snr_db, coherence, drift_db=0):
    """The samples, and the known detector's decisions."""
    power = 10 ** (snr_db / 10) * rayleigh(SLOTS, coherence, 3) * (np.arange(SLOTS) >= IDLE)
    samples = noise(SLOTS * 1000, 1) + psk(SLOTS * 1000, 2) * np.repeat(power**0.5, 1000).astype("f4")
    known = np.mean(np.abs(samples.reshape(SLOTS, -1)) ** 2, 1) > stats.gamma.isf(0.01, 1000) / 1000
    return samples * 10 ** np.linspace(0, drift_db / 20, len(samples), dtype="f4"), known


def write_log(path, levels, digits=3):
    names = ",".join(f"r{column}" for column in range(levels.shape[1]))
    np.savetxt(path, np.c_[range(len(levels)), levels], f"%.{digits}f", ",", header=f"time,{names}", comments="")
    return path


@pytest.mark.parametrize(("snr_db", "coherence"), [(-12, 10), (-12, 80), (-9, 30), (-6, 5)])
def test_a_given_floor_stays_beneath_a_weak_signal_that_fades(snr_db, coherence):
    samples, known = fading(snr_db, coherence)
    busy = cssense.sense(samples, rate=1e6, noise=f"0:{IDLE * 1000}").occupied == 1
    assert busy[IDLE:].mean() == pytest.approx(known[IDLE:].mean(), abs=0.06) and busy[:IDLE].mean() < 0.03


@pytest.mark.parametrize(("snr_db", "coherence"), [(-12, 10), (-9, 30)])
def test_so_does_a_live_nodes(snr_db, coherence):
    samples, known = fading(snr_db, coherence)
    given = measured_noise(Stream.of_segments([(0, samples[: IDLE * 1000])], 1e5), 1000, Meter())
    busy = hear_iq(samples, 1e5, 1000, Meter(), given, 50_000).energies[:, 0] > stats.gamma.isf(0.01, 1000) / 1000
    assert busy[SLOTS // 2 :].mean() == pytest.approx(known[SLOTS // 2 : len(busy)].mean(), abs=0.06)


@pytest.mark.parametrize("given", [None, "0:150000"])
@pytest.mark.parametrize("drift_db", [0, 2, -2])
def test_the_floor_drifts_on_beneath_such_a_signal(drift_db, given):
    samples, known = fading(-10, 40, drift_db)
    busy = cssense.sense(samples, rate=1e6, noise=given).occupied == 1
    assert busy[known].mean() > 0.7 and busy[~known].mean() < 0.05


def test_a_logs_given_floor_stays_beneath_it_too(tmp_path):
    random, snr = np.random.default_rng(1), rayleigh(SLOTS, 8, 3) * (np.arange(SLOTS) >= IDLE)
    power = stats.ncx2.rvs(80, 80 * snr + 1e-9, random_state=random) / 80
    result = cssense.sense(write_log(tmp_path / "a.csv", 10 * np.log10(power[:, None]) - 90), noise=f"0:{IDLE}")
    assert np.mean(result.occupied == 1) == pytest.approx(np.mean(power > stats.gamma.isf(0.01, 40) / 40), abs=0.04)


def block(slots, low, high, snr_db, on):
    """Noise-like, and at that SNR within its band."""
    frequency = np.fft.fftfreq(slots * SLOT, 1 / RATE)
    shaped = np.fft.ifft(np.fft.fft(noise(slots * SLOT, 7)) * ((frequency > low) & (frequency < high)))
    return (shaped * np.repeat(on, SLOT) * 10 ** (snr_db / 20)).astype(np.complex64)


@pytest.mark.parametrize("is_live", [False, True])
@pytest.mark.parametrize(
    ("low", "high", "snr_db"), [long(-140e3, 140e3, -1), (-40e3, 160e3, -4), long(60e3, 110e3, -5)]
)
def test_a_wide_and_weak_signal_neither_lifts_its_channels_floors_nor_their_thresholds(low, high, snr_db, is_live):
    on, dof = np.arange(1500) // 250 % 3 > 0, 0.75 * SLOT * WIDTH / RATE  # the taper costs a quarter
    samples, limit = noise(1500 * SLOT, 1) + block(1500, low, high, snr_db, on), stats.gamma.isf(0.01, dof) / dof
    if is_live:
        channelizer = Channelizer.of(Channels(WIDTH), None, RATE)
        busy = hear_iq(samples, RATE, SLOT, Meter(channelizer=channelizer)).energies > limit
        centres = channelizer.plan.frequency[channelizer.wanted]
    else:
        result = cssense.sense(samples, rate=RATE, samples=SLOT, channel_width=WIDTH)
        busy, centres = result.occupied == 1, result.channels.frequency
    inside, on = (centres > low + WIDTH) & (centres < high - WIDTH), on[: len(busy)]
    known = stats.gamma.sf(limit * dof / (1 + 10 ** (snr_db / 10)), dof)
    assert busy[on][:, inside].mean() == pytest.approx(known, abs=0.1) and busy[~on].mean() < 0.025


@pytest.mark.parametrize(("low", "high", "snr_db"), [(-60e3, 140e3, -7), (40e3, 90e3, -5)])
def test_a_scan_lists_such_a_signal_at_its_true_strength(low, high, snr_db):
    on = (np.arange(600) >= 80) & (np.arange(600) < 480)
    rows = cssense.scan(noise(600 * SLOT, 1) + block(600, low, high, snr_db, on), rate=RATE).signals
    (row,) = rows[rows.suspect == ""]
    assert (row.start_time, row.end_time) == pytest.approx((80 * SLOT / RATE, 480 * SLOT / RATE), abs=0.05)
    assert row.bandwidth == pytest.approx(high - low, rel=0.1) and row.snr_db == pytest.approx(snr_db, abs=1)


def test_a_log_that_was_smoothed_keeps_its_false_alarm_rate(tmp_path):
    on, random = bursts(3000, 0.25, 30, 1), np.random.default_rng(1)
    levels = signal.lfilter([0.3], [1, -0.7], random.normal(0, 1, (3000, 3)), axis=0) - 100 + 10 * on[:, None]
    result = cssense.sense(write_log(tmp_path / "a.csv", levels))
    assert result.occupied[on].all() and result.occupied[~on].mean() < 0.02 and not result.warnings


@pytest.mark.parametrize("nodes", [1, 3])
def test_so_does_one_that_scatters_by_less_than_its_rounding(nodes, tmp_path, capfd):
    result = cssense.sense(write_log(tmp_path / "a.csv", np.random.default_rng(1).normal(-100, 0.3, (3000, nodes)), 0))
    assert result.occupied.mean() < 0.02 and not result.warnings and not capfd.readouterr().err


def test_a_column_that_freezes_is_named_in_the_result(tmp_path):
    levels = np.random.default_rng(1).normal(-100, 0.5, (3000, 3))
    levels[1000:, 1] = -100.2
    (warning,) = cssense.sense(write_log(tmp_path / "a.csv", levels)).warnings
    assert '"r1" is stuck' in warning


@pytest.mark.parametrize("is_live", [False, True])
@pytest.mark.parametrize(("imbalance", "neighbour_db"), [(0.03, -99), (0, -99), (0, 5)])
def test_a_mirror_image_in_the_channels_is_pointed_out_and_a_signal_in_its_place_is_not(
    imbalance, neighbour_db, is_live
):
    samples = noise(600 * SLOT, 1) + narrow(600, 75e3, 35, 2, bursts(600, 0.3, 40, 1))
    samples += narrow(600, -75e3, neighbour_db, 3, bursts(600, 0.7, 40, 2))
    samples += imbalance * samples.conj()
    if is_live:
        warnings = hear_iq(samples, RATE, SLOT, Meter(channelizer=Channelizer.of(Channels(WIDTH), None, RATE))).warnings
    else:
        warnings = cssense.sense(samples, rate=RATE, samples=SLOT, channel_width=WIDTH).warnings
    assert ["+75.0 kHz from its centre has a mirror image" in each for each in warnings] == [True] * (imbalance > 0)


@pytest.mark.parametrize(("given", "is_doubted"), [("0:0.4s", False), ("0.6:1s", True)])
@pytest.mark.parametrize("run", [cssense.scan, partial(cssense.sense, channel_width=WIDTH)])
def test_a_stretch_that_is_named_as_noise_but_holds_a_call_is_pointed_out(run, given, is_doubted):
    samples = noise(600 * SLOT, 1) + narrow(600, 75e3, 15, 2, np.arange(600) // 100 % 2 == 1)
    warnings = run(samples, rate=RATE, noise=given).warnings
    assert ["So that held a signal there" in each for each in warnings] == [True] * is_doubted


def test_a_receiver_that_warms_up_each_day_is_no_signal_that_fades(tmp_path):
    humps = 0.8 * np.maximum(np.sin(2 * np.pi * np.arange(4000) / 500), 0) ** 2
    levels = np.random.default_rng(1).normal(-100, 0.15, 4000) + humps
    result = cssense.sense(write_log(tmp_path / "a.csv", levels[:, None]))
    assert result.occupied.mean() < 0.03 and not result.warnings


def test_the_reading_as_a_signal_that_fades_is_told():
    assert "A wandering gain would look the same" in cssense.sense(fading(-10, 40)[0], rate=1e6).warnings[0]


@pytest.mark.parametrize("drop_db", [11, long(12), 13, long(14), 15])
def test_the_start_of_a_call_that_turns_the_band_down_is_no_faint_signal(drop_db):
    on = np.arange(1000) // 199 % 2 == 1
    samples = (noise(1000 * SLOT, 1) + narrow(1000, 75e3, 40, 2, on)) * np.repeat(10 ** (-drop_db * on / 20), SLOT)
    channels = cssense.sense(samples, rate=RATE, samples=SLOT, channel_width=WIDTH).channels
    assert channels.occupancy[np.abs(channels.frequency - 75e3) > 2 * WIDTH].max() < 0.05

"""What receivers do to a band, and what the air does: each must be told from the other, or be pointed out."""

import csv
import subprocess

import numpy as np
import pytest
from scipy import stats

import cssense
from bands import RATE, SLOT, WIDTH, column, narrow, survey_lines
from cssense.noise.censoring import censored_means, rough_dof
from helpers import RECORDINGS, bursts, long, needs_recordings, noise, psk
from helpers import cssense as command

GRID = {"rate": RATE, "samples": SLOT, "channel_width": WIDTH}


def decibels(db):
    return 10 ** (np.asarray(db) / 10)


def sweeps(count, hops, seed, bins=64, averages=2500):
    """power[sweep, hop, bin] of level noise."""
    return np.random.default_rng(seed).gamma(averages, 1 / averages, (count, hops, bins))


def sense_survey(folder, power, period=1, **options):
    lines = survey_lines(power.reshape(len(power), -1), period=period, bins=power.shape[2], averages=2500)
    (folder / "survey.csv").write_text("".join(lines))
    return cssense.sense(folder / "survey.csv", **options)


def assert_occupancy(result, truth):
    """`truth` has a share of time for each channel."""
    occupancy, idle = result.channels.occupancy, truth == 0
    assert occupancy[~idle] == pytest.approx(truth[~idle], abs=0.05)
    assert occupancy[idle].mean() < 0.025 and occupancy[idle].max() < 0.15


@pytest.mark.parametrize(("drop_db", "share"), [(2, 0.4), (6, 0.7), (15, 0.2)])
def test_an_agc_that_turns_the_band_down_leaves_the_other_channels_idle(drop_db, share):
    on = bursts(1500, share, 100, 1)
    samples = (noise(1500 * SLOT, 1) + narrow(1500, 75e3, 30, 2, on)) * np.repeat(decibels(-drop_db * on) ** 0.5, SLOT)
    result = cssense.sense(samples, **GRID)
    assert_occupancy(result, on.mean() * (result.channels.frequency == 75e3))


@pytest.mark.parametrize(("drop_db", "share"), [long(0, 0.4), long(2, 0.4), (6, 0.7), long(15, 0.3)])
def test_a_picked_channel_under_such_an_agc_is_pointed_out(drop_db, share):
    on, own = bursts(1500, share, 100, 1), bursts(1500, 0.2, 30, 2)
    samples = noise(1500 * SLOT, 1) + narrow(1500, 75e3, 38, 2, on) + narrow(1500, -50e3, 10, 3, own)
    samples *= np.repeat(decibels(-drop_db * on) ** 0.5, SLOT)
    result = cssense.sense(samples, rate=RATE, samples=SLOT, band_offset=-50e3, bandwidth=WIDTH)
    assert ["as under an automatic gain" in each for each in result.warnings] == [True] * (drop_db > 0)


@pytest.mark.parametrize("drop_db", [2, 10])
def test_so_does_one_that_turns_one_hop_down(drop_db, tmp_path):
    power, on, truth = sweeps(120, 5, 1), bursts(120, 0.4, 3, 1), np.zeros((5, 64))
    power[on, 3, 40] *= 1000
    power[on, 3] *= decibels(-drop_db)
    truth[3, 40] = on.mean()
    assert_occupancy(sense_survey(tmp_path, power), truth.ravel())


@pytest.mark.parametrize("hops", [1, 2, 3, 12])
@pytest.mark.parametrize("spread_db", [0, 5])
def test_each_hops_passband_and_gain_are_the_receivers(hops, spread_db, tmp_path):
    power, truth = sweeps(50, hops, hops), np.zeros((hops, 64))
    power[:, -1, 20] *= 8
    truth[-1, 20] = 1
    power *= decibels(-8 * np.linspace(-1, 1, 64) ** 4 + spread_db * np.cos(2.2 * np.arange(hops))[:, None])
    assert_occupancy(sense_survey(tmp_path, power), truth.ravel())


@pytest.mark.parametrize(("count", "share"), [(2, 0.8), (3, 0.75), (3, 0.2)])
def test_a_few_sweeps_of_a_crowded_band_are_right_or_pointed_out(count, share, tmp_path):
    random = np.random.default_rng(1)
    on = random.random((count, 5, 64)) < share
    result = sense_survey(tmp_path, sweeps(count, 5, 2) * (1 + on * decibels(random.uniform(5, 25, (5, 64)))))
    is_right = np.mean((result.occupied == 1) == on.reshape(count, -1)) > 0.97
    assert is_right != any("as when most bins are busy" in each for each in result.warnings)


def test_noise_that_rises_at_night_and_most_at_one_end_is_followed(tmp_path):
    power, truth, night = sweeps(240, 4, 1), np.zeros((4, 64)), np.cos(np.pi * np.arange(240) / 240) ** 2
    power[60:150, 1, 9] *= 20
    truth[1, 9] = 90 / 240
    power *= decibels(8 * night[:, None, None] * np.linspace(1, 0, 256).reshape(4, 64))
    result = sense_survey(tmp_path, power, period=360)
    assert_occupancy(result, truth.ravel())
    assert not result.warnings


@pytest.mark.parametrize(("edge", "snr_db"), [(-20e3, 5), (100e3, 8), (-80e3, 20)])
def test_a_wide_signal_that_reaches_in_from_one_edge_is_no_passband(edge, snr_db):
    frequency = np.fft.fftfreq(600 * SLOT, 1 / RATE)
    shape = (1 + decibels(snr_db) * (frequency > edge)) / (1 + (frequency / (0.46 * RATE)) ** 10)
    result = cssense.sense(np.fft.ifft(np.fft.fft(noise(600 * SLOT, 1)) * shape**0.5), **GRID)
    centres, occupancy = result.channels.frequency, result.channels.occupancy
    assert occupancy[centres > edge + WIDTH].min() > 0.95 and occupancy[centres < edge - WIDTH].max() < 0.04


@pytest.mark.parametrize(("snr_db", "signal_is_on"), [(15, True), (4, True), (15, False)])
def test_a_modulated_signal_on_the_centre_is_busy_and_a_dc_offset_is_not(snr_db, signal_is_on):
    result = cssense.sense(noise(600 * SLOT, 1) + narrow(600, 0, snr_db, 2, signal_is_on) + 0.5, **GRID)
    assert np.mean(column(result, 0) == 1) == pytest.approx(int(signal_is_on), abs=0.03)


@pytest.mark.parametrize(
    ("deviation", "snr_db", "offset"), [(1000, 30, 0), (1000, 8, 40), (2500, 25, 0), (2500, 15, 40)]
)
def test_an_fm_station_that_is_tuned_onto_is_neither_a_dc_spike_nor_flicker_noise(deviation, snr_db, offset):
    """Its carrier is a line on the centre, and its spectrum falls away from there."""
    time = np.arange(600 * SLOT) / RATE
    frequency = offset + deviation * (np.sin(2 * np.pi * 431 * time) + np.sin(2 * np.pi * 1013 * time)) / 2
    station = (decibels(snr_db) * WIDTH / RATE) ** 0.5 * np.exp(2j * np.pi * np.cumsum(frequency) / RATE)
    samples = noise(len(time), 1) + station + 0.3
    assert np.mean(column(cssense.sense(samples, **GRID), 0) == 1) > 0.99
    (row,) = cssense.scan(samples, rate=RATE).signals
    assert abs(row.frequency) < 1e3 and row.end_time - row.start_time > 0.99 * time[-1]


@pytest.mark.parametrize(("share", "drift_db"), [(0.3, 3), (0.6, 2), (0.85, 0)])
@pytest.mark.long
def test_a_band_whose_every_channel_is_in_use_under_a_drifting_gain(share, drift_db):
    centres = WIDTH * np.arange(-15, 16)
    on = np.column_stack([bursts(600, share, 30, seed) for seed in range(31)])
    samples = noise(600 * SLOT, 99) + sum(narrow(600, centres[k], 8 + k % 7, k, on[:, k]) for k in range(31))
    result = cssense.sense(samples * decibels(np.linspace(0, drift_db, len(samples))) ** 0.5, **GRID)
    busy = np.column_stack([column(result, centre) == 1 for centre in centres])
    assert busy[on].mean() > 0.99 and busy[~on].mean() < 0.03 and not result.warnings


@pytest.mark.parametrize("snr_db", [-3, 0, 3])
@pytest.mark.parametrize("given", [None, "0:10000"])
def test_a_step_in_a_short_recording_is_a_signal_wherever_it_falls_within_a_slot(snr_db, given):
    for start in range(29_000, 29_300, 50):
        samples = noise(43_500, start) + psk(43_500, 2) * (np.arange(43_500) >= start) * decibels(snr_db) ** 0.5
        assert np.mean(cssense.sense(samples, rate=1e6, samples=100, noise=given).occupied[295:] == 1) > 0.85, start


@pytest.mark.parametrize("period", [200, 450])
def test_a_gain_that_swings_smoothly_is_followed(period):
    gain = decibels(0.5 * np.sin(2 * np.pi * np.arange(2_000_000) / 1000 / period))
    assert np.mean(cssense.sense(noise(len(gain), 1) * gain**0.5, rate=1e6).occupied == 1) < 0.02


@pytest.mark.parametrize("floor_db", [np.linspace(15, 0, 20 * 64), 5 * (np.arange(20 * 64) >= 9 * 64)])
def test_a_surveys_slope_and_its_tuners_band_switch_are_no_signals(floor_db, tmp_path):
    result = sense_survey(tmp_path, sweeps(40, 20, 1) * decibels(floor_db).reshape(20, 64))
    assert result.channels.occupancy.mean() < 0.02


@pytest.mark.parametrize("corner", [0.003, 0.01, 0.02])
def test_the_flicker_noise_of_a_zero_if_receiver_is_no_signal(corner):
    shape = 1 + corner / (np.abs(np.fft.fftfreq(600 * SLOT)) + corner / 20)
    result = cssense.sense(np.fft.ifft(np.fft.fft(noise(600 * SLOT, 1)) * shape**0.5), **GRID)
    assert result.channels.occupancy.max() < 0.1


def test_a_power_log_in_whole_decibels(tmp_path):
    on = bursts(1000, 0.3, 10, 1)
    levels = np.random.default_rng(1).normal([-95.4, -91.2], 0.3, (1000, 2)) + 10 * on[:, None]
    np.savetxt(tmp_path / "a.csv", np.c_[range(1000), levels], "%.0f", ",", header="time,roof,shed", comments="")
    busy = cssense.sense(tmp_path / "a.csv").occupied == 1
    assert busy[on].all() and busy[~on].mean() < 0.02


def test_each_dongles_own_spurs_are_left_out_and_named():
    on, time = bursts(600, 0.4, 50, 1), np.arange(600 * SLOT) / RATE
    user, spurs = narrow(600, 75e3, 15, 9, on), [(-100.4e3, 25.6e3), (-87.2e3, 137.9e3), (-37.1e3, 113e3)]
    tones = [sum(0.4 * np.exp(2j * np.pi * spur * time) for spur in own) for own in spurs]
    result = cssense.sense([noise(len(time), seed) + user + each for seed, each in enumerate(tones)], **GRID)
    assert_occupancy(result, on.mean() * (result.channels.frequency == 75e3))
    assert ["its own spur" in each for each in result.warnings] == [True] * 3


@pytest.mark.parametrize("options", [{}, {"channel_width": 50e3}])
@pytest.mark.long
def test_white_noise_gives_each_target_rate_and_no_warning(options):
    samples = noise(20_000_000 if options else 8_000_000, 1)
    for target in 1e-2, 1e-3:
        result = cssense.sense(samples, rate=1e6, samples=1024 if options else 32, false_alarm=target, **options)
        assert np.mean(result.occupied == 1) == pytest.approx(target, rel=0.2) and not result.warnings


def energy_detector(nodes, samples, snr_db):
    """Its detection rate at 1% false alarms, where it knows the noise."""
    freedom = 2 * nodes * samples
    return stats.ncx2.sf(stats.chi2.isf(0.01, freedom), freedom, freedom * decibels(snr_db))


@pytest.mark.parametrize(("nodes", "snr_db"), [(3, -13), (1, -10), (2, -16)])
@pytest.mark.parametrize("fixed_floor", [False, True])
def test_a_given_floor_is_believed_under_a_weak_signal_from_the_first_slot(nodes, snr_db, fixed_floor, tmp_path):
    count, idle = 2000 * 1000, [tmp_path / f"off{node}.cf32" for node in range(nodes)]
    for node, path in enumerate(idle):
        noise(count, 10 + node).tofile(path)
    heard = [noise(count, node) + psk(count, 9) * decibels(snr_db) ** 0.5 for node in range(nodes)]
    result = cssense.sense(heard, rate=1e6, samples=1000, noise=idle, fixed_floor=fixed_floor)
    assert np.mean(result.occupied == 1) == pytest.approx(energy_detector(nodes, 1000, snr_db), abs=0.06)
    assert fixed_floor or all("changed gain would look the same" in each for each in result.warnings)
    assert len(result.warnings) == (0 if fixed_floor else nodes)


@pytest.mark.parametrize(("length", "snr_db"), [(2, -10), (5, -15), (20, -16), (60, -14)])
@pytest.mark.long
def test_bursts_too_weak_for_one_slot_do_not_move_a_found_floor(length, snr_db):
    on = bursts(6000, 0.5, length, 1)
    added = psk(6000 * 1000, 9) * np.repeat(on, 1000) * np.float32(decibels(snr_db) ** 0.5)
    busy = cssense.sense([noise(len(added), node) + added for node in range(4)], rate=1e6, samples=1000).occupied == 1
    assert busy[~on].mean() < 0.017 and busy[on].mean() == pytest.approx(energy_detector(4, 1000, snr_db), abs=0.07)


@pytest.mark.parametrize(("share", "snr_db"), [(0.5, -6), (0.1, -10), (0.9, -6), (0.5, -15)])
def test_slots_that_are_busy_by_the_toss_of_a_coin_are_found_and_the_weakest_doubted(share, snr_db):
    on = np.random.default_rng(1).random(6000) < share
    samples = noise(6000 * 1000, 1) + psk(6000 * 1000, 9) * np.repeat(on, 1000) * np.float32(decibels(snr_db) ** 0.5)
    result = cssense.sense(samples, rate=1e6, samples=1000)
    assert np.mean(result.occupied[on] == 1) == pytest.approx(energy_detector(1, 1000, snr_db), abs=0.07)
    assert np.mean(result.occupied[~on] == 1) < 0.02
    assert ["short bursts too weak to be told apart" in each for each in result.warnings] == [True] * (snr_db < -13)


@pytest.mark.parametrize("given", [None, "0:100000"])
def test_a_fixed_floor_follows_no_drift_and_says_when_it_no_longer_fits(given, tmp_path):
    (noise(2_000_000, 1) * np.linspace(1, 1.2, 2_000_000, dtype="f4")).tofile(path := tmp_path / "a.cf32")
    followed, held = (cssense.sense(path, rate=1e6, noise=given, fixed_floor=fixed) for fixed in (False, True))
    assert followed.statistic[-100:].mean() == pytest.approx(1, abs=0.02) and not followed.warnings
    assert held.statistic[-100:].mean() == pytest.approx(1.19**2, abs=0.04) and "+1.6 dB" in held.warnings[0]
    options = "--rate", "1M", "--fixed-floor", "--no-plot", "--out", tmp_path / "out"
    assert "is held all the same" in command("replay", path, *options).stderr


@pytest.mark.parametrize("span", [long("430M:432M"), long("430M:434M"), "430M:450M"])
@pytest.mark.parametrize("settings", ["-c 20% -w blackman-harris", ""])
def test_the_real_rtl_power_on_an_empty_band_shows_no_station(span, settings, virtual_dongle, tmp_path):
    # The dongle's noise is new in each run. With three sweeps, chance alone makes a station once in 1000 runs.
    program = "rtl_power", "-f", f"{span}:25k", *settings.split(), "-g", "30", "-i", "1", "-e", "7", tmp_path / "a.csv"
    subprocess.run(program, env=virtual_dongle | {"MOCK_TX": "1e9,0,1,0,0,0"}, capture_output=True, timeout=60)
    busy = cssense.sense(tmp_path / "a.csv").occupied[1:] == 1  # the first sweep ends with the clock's second, so early
    assert busy.shape[1] > 70 and not busy.all(0).any() and busy.mean() < 0.02


def test_a_spectrum_that_the_center_wrote_keeps_its_passband_idle(tmp_path):
    frequency = np.fft.fftfreq(1000 * SLOT)
    shaped = np.fft.ifft(np.fft.fft(noise(1000 * SLOT, 1)) * decibels(-7 * (2 * frequency) ** 2) ** 0.5)
    (shaped + narrow(1000, 50e3, 15, 2)).astype(np.complex64).tofile(tmp_path / "a.cf32")
    options = "--rate", RATE, "--frequency", "446M", "--channel-width", 5e3, "--spectrum", "1", "--no-plot"
    command("replay", tmp_path / "a.cf32", *options, "--out", tmp_path / "out")
    channels = cssense.sense(tmp_path / "out" / "spectrum.csv").channels
    distance = np.abs(channels.frequency - 446.05e6)
    assert channels.occupancy[distance < 4e3].min() == 1 and channels.occupancy[distance > 8e3].mean() < 0.03


@needs_recordings
@pytest.mark.parametrize("options", [{}, {"channel_width": 12.5e3}])
def test_a_real_control_channel_on_the_centre_is_busy_throughout(options):
    result = cssense.sense(RECORDINGS / "busy" / "dmr_capacity_plus_48k.sigmf-meta", **options)
    occupied = result.occupied[:, result.occupied.shape[1] // 2] if options else result.occupied
    assert np.mean(occupied == 1) > 0.99


@needs_recordings
@pytest.mark.parametrize("hops", [1, 2, 3])
def test_a_few_idle_hops_of_a_real_survey_are_idle(hops, tmp_path):
    lines = (RECORDINGS / "surveys" / "rtl_24-1024M_87k.csv").read_text().splitlines(keepends=True)
    starts = sorted({float(line.split(",")[2]) for line in lines})
    by_hop = [[line for line in lines if float(line.split(",")[2]) == start] for start in starts[100:220]]
    levels = [np.median([[float(cell) for cell in line.split(",")[6:]] for line in hop], 0) for hop in by_hop]
    is_idle = [each.max() - np.median(each) < 2 for each in levels]
    firsts = [first for first in range(0, 116, 3) if all(is_idle[first : first + hops])]
    occupancies = []
    for first in firsts:
        (tmp_path / "a.csv").write_text("".join(map("".join, zip(*by_hop[first : first + hops], strict=True))))
        occupancies.append(np.nanmean(cssense.sense(tmp_path / "a.csv").channels.occupancy))
    assert len(firsts) >= 3 and np.mean(occupancies) < 0.03 and max(occupancies) < 0.1


def remotes():
    with (RECORDINGS / "remotes" / "index.tsv").open() as index:
        return list(csv.DictReader(index, delimiter="\t"))


@needs_recordings
def test_the_idle_starts_of_real_remotes_are_idle_or_doubtful():
    wrong = []
    for row in remotes():
        result = cssense.sense(RECORDINGS / "remotes" / row["file"], samples=250)
        idle = result.occupied[result.time < float(row["idle_until"]) - 1e-3]
        if np.mean(idle == 1) > 0.05 and result.summary["nodes"][0]["noise_status"] != "doubtful":
            wrong.append(row["file"])
    assert len(wrong) <= 2


@needs_recordings
def test_a_real_remotes_own_channel_is_busy_however_it_clips():
    for row in remotes():
        path = RECORDINGS / "remotes" / row["file"]
        result = cssense.sense(path, channel_width=12.5e3)
        length = round(result.time[1] * 250e3)
        samples = (np.fromfile(path, np.uint8).astype("f4") - 127.5).view("c8")[: len(result.time) * length]
        spectra = np.abs(np.fft.fft(samples.reshape(-1, length))) ** 2
        spans = [[float(each) for each in span.split(":")] for span in row["bursts"].split(",")]
        within = np.any([(result.time >= start) & (result.time + result.time[1] <= stop) for start, stop in spans], 0)
        # Some change their frequency from burst to burst, and all pause between their pulses.
        keyed = np.flatnonzero(within & (spectra.max(1) > spectra[within].max() / 10))
        peaks = 433.92e6 + np.fft.fftfreq(length, 1 / 250e3)[spectra[keyed].argmax(1)]
        own = np.abs(result.channels.frequency - peaks[:, None]).argmin(1)
        assert np.mean(result.occupied[keyed, own] == 1) > 0.95, row["file"]


@pytest.mark.parametrize(("hump_db", "is_doubted"), [(0, False), (3.5, True)])
def test_a_lopsided_passband_is_pointed_out(hump_db, is_doubted):
    frequency = np.fft.fftfreq(600 * SLOT)
    shape = decibels(hump_db * np.exp(-(((frequency - 0.2) / 0.16) ** 2))) / (1 + (frequency / 0.46) ** 10)
    result = cssense.sense(np.fft.ifft(np.fft.fft(noise(600 * SLOT, 1)) * shape**0.5), **GRID)
    assert ["a lopsided passband" in each for each in result.warnings] == [True] * is_doubted


@needs_recordings
def test_channels_of_noise_below_the_converters_step_are_pointed_out():
    result = cssense.sense(RECORDINGS / "urh" / "pwm.complex16s", rate=1e6, channel_width=50e3)
    assert any("smaller than the converter's step" in each for each in result.warnings)


@pytest.mark.parametrize("spread_db", [0.6, 1.1, 1.5])
def test_hops_whose_gains_differ_a_little_are_idle_and_a_signal_that_fills_two_is_not(spread_db, tmp_path):
    for seed in range(4):
        truth, gains_db = np.zeros((14, 64)), np.random.default_rng(seed).normal(0, spread_db, (14, 1))
        truth[6:8] = 1
        power = sweeps(60, 14, seed) * decibels(gains_db + 30 * truth)
        assert_occupancy(sense_survey(tmp_path, power), truth.ravel())


@pytest.mark.parametrize("averages", [1, 8, 500])
def test_an_idle_channels_floor_is_nearly_as_exact_as_its_mean(averages):
    power = np.random.default_rng(1).gamma(averages, 1 / averages, (300, 2000))
    dof = rough_dof(power, np.ones(2000))
    errors = censored_means(power, np.full(2000, dof)) - 1
    assert dof == pytest.approx(averages, rel=0.05) and np.mean(errors**2) < 1.3 / averages / 300


@pytest.mark.parametrize(("snr_db", "gaps", "length"), [(6, 2, 20), (10, 5, 6)])
def test_a_few_brief_gaps_show_the_floor_beneath_a_noise_like_signal(snr_db, gaps, length):
    on = np.ones(3000, bool)
    on[np.linspace(700, 2300, gaps, dtype=int)[:, None] + np.arange(length)] = False
    samples = noise(3_000_000, 1) + noise(3_000_000, 2) * np.repeat(on, 1000) * decibels(snr_db) ** 0.5
    assert np.mean(cssense.sense(samples, rate=1e6).occupied[on] == 1) > 0.99


def test_weak_bursts_in_a_quarter_of_the_bins_widen_no_threshold(tmp_path):
    """They stand four deviations high, so a detector that knows the noise finds 94%."""
    random, power = np.random.default_rng(1), sweeps(300, 4, 1)
    is_used = random.random((4, 64)) < 0.25
    on = (random.random(power.shape) < 0.3) & is_used
    busy = sense_survey(tmp_path, power * (1 + 0.08 * on)).occupied.reshape(power.shape) == 1
    assert busy[on].mean() > 0.87 and busy[:, ~is_used].mean() < 0.015


def test_a_band_that_is_mostly_lifted_as_a_whole_is_pointed_out():
    lifted = bursts(1000, 0.7, 40, 1)
    result = cssense.sense(noise(1000 * SLOT, 1) * np.repeat(decibels(4 * lifted) ** 0.5, SLOT), **GRID)
    assert any("may be dips of its gain" in each for each in result.warnings)


@needs_recordings
def test_so_is_a_real_receiver_whose_agc_never_settles():
    result = cssense.scan(RECORDINGS / "kiwisdr" / "20200813T065220Z_77500_HB9ODP_iq.wav")
    assert any("its level keeps changing" in each for each in result.warnings)


@pytest.mark.parametrize(("hop", "gain_db"), [(0, -3), (4, -2.7), (9, -12), (4, 4)])
def test_one_low_hop_is_its_gain_and_one_high_hop_is_pointed_out(hop, gain_db, tmp_path):
    power, truth = sweeps(60, 10, 1), np.zeros((10, 64))
    power[:, hop] *= decibels(gain_db)
    power[:, 6, 20] *= 10
    truth[hop], truth[6, 20] = gain_db > 0, 1
    result = sense_survey(tmp_path, power)
    assert_occupancy(result, truth.ravel())
    assert any("just where hops do" in each for each in result.warnings) == (gain_db > 0)


@pytest.mark.parametrize(("snr_db", "is_missed"), [(3, True), (8, True), (25, False)])
def test_a_steady_signal_that_single_transforms_often_miss_is_pointed_out(snr_db, is_missed, tmp_path):
    power = sweeps(300, 2, 1, averages=1)
    power[:, 1, 20:28] *= 1 + decibels(snr_db)
    (tmp_path / "a.csv").write_text("".join(survey_lines(power.reshape(300, -1), period=1, bins=64, averages=1)))
    result = cssense.sense(tmp_path / "a.csv")
    assert (result.channels.occupancy[84:92].mean() < 0.9) == is_missed
    assert any("occupancy is understated" in each for each in result.warnings) == is_missed


@pytest.mark.parametrize(("prior", "fades"), [(0.1, False), (0.5, False), (0.7, False), (0.9, False), (0.5, True)])
def test_the_textbooks_monte_carlo_run_gives_the_textbooks_rates(prior, fades):
    random, samples = np.random.default_rng(2), 200
    on = random.random(8000) < prior
    snr = decibels(-9) * on * (random.exponential(size=(3, 8000)) if fades else np.ones((3, 1)))
    heard = [noise(1_600_000, k) + psk(1_600_000, 9) * np.repeat(snr[k] ** 0.5, samples).astype("f4") for k in range(3)]
    result = cssense.sense(heard, rate=1e6, samples=samples)
    known = stats.ncx2.sf(stats.chi2.isf(0.01, 6 * samples), 6 * samples, 2 * samples * snr.sum(0)[on]).mean()
    assert result.occupied[on].mean() == pytest.approx(known, abs=0.07)
    assert result.occupied[~on].mean() < 0.017 and not result.warnings


@pytest.mark.parametrize("given", [None, "0:200000"])
@pytest.mark.parametrize("snr_db", [-13, -10])
def test_a_weak_signal_that_comes_on_and_stays_is_no_drift(snr_db, given):
    samples = noise(3_000_000, 1) + psk(3_000_000, 2) * (np.arange(3_000_000) >= 1_200_000) * decibels(snr_db) ** 0.5
    result = cssense.sense(samples, rate=1e6, noise=given)
    assert result.occupied[1200:].mean() == pytest.approx(energy_detector(1, 1000, snr_db), abs=0.07)


@pytest.mark.parametrize(("nodes", "snr_db", "coherence"), [(1, -7, 5), (1, -3, 20), (3, -11, 1)])
def test_the_corrected_occupancy_holds_the_truth_in_fading(nodes, snr_db, coherence):
    on, random = bursts(5000, 0.45, 20, 1), np.random.default_rng(3)
    snr = decibels(snr_db) * on * np.repeat(random.exponential(size=(nodes, 5000 // coherence)), coherence, 1)
    heard = [noise(2_500_000, k) + psk(2_500_000, 9) * np.repeat(snr[k] ** 0.5, 500).astype("f4") for k in range(nodes)]
    summary = cssense.sense(heard, rate=1e6, samples=500).summary
    assert summary["occupancy"] < on.mean() - 0.05
    assert summary["corrected_low"] < on.mean() < summary["corrected_high"]
    assert summary["corrected_occupancy"] == pytest.approx(on.mean(), abs=0.08)

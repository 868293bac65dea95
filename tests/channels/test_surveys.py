import gzip

import numpy as np
import pytest

import cssense
from bands import survey_lines, survey_power
from helpers import RECORDINGS, needs_recordings

SURVEYS, POWDER = RECORDINGS / "surveys", RECORDINGS / "powder" / "2022-04-25.csv"


def write(path, power, **more):
    path.write_text("".join(survey_lines(power, **more)))
    return path


@pytest.mark.parametrize("sweeps", [1, 5, 200])
@pytest.mark.parametrize("averages", [20, 200, 20000])
def test_narrow_and_wide_signals_that_never_stop_are_found(sweeps, averages, tmp_path):
    power, busy = survey_power(sweeps, sweeps, averages), np.zeros(192, bool)
    busy[[10, 31, 32, 50, 51, 52]] = busy[100:150] = True
    result = cssense.sense(write(tmp_path / "a.csv", power * np.where(busy, 10, 1), averages=averages))
    assert np.allclose(result.channels.frequency, 88e6 + 50e3 * np.arange(192)) and not result.warnings
    assert result.occupied[:, busy].mean() > 0.99 and result.occupied[:, ~busy].mean() < (0.02 if sweeps > 5 else 0.04)


def test_two_surveys_are_aligned_by_time_and_fused_where_they_overlap(tmp_path):
    first, second, on = survey_power(200, 1), survey_power(150, 2), np.arange(200) % 20 < 5
    first[on, 20] *= 2
    second[on[50:], 40] *= 2
    write(tmp_path / "b.csv", second, first_second=50, low=88_000_000 + 96 * 50_000)
    (tmp_path / "b.csv.gz").write_bytes(gzip.compress((tmp_path / "b.csv").read_bytes()))
    result = cssense.sense([write(tmp_path / "a.csv", first), tmp_path / "b.csv.gz"])
    assert result.occupied.shape == (200, 288) and np.isnan(result.occupied[:50, 192:]).all()
    assert (result.occupied[:, 20] == on).mean() > 0.97 and (result.occupied[50:, 136] == on[50:]).mean() > 0.97


def test_a_faster_survey_loses_none_of_its_sweeps(tmp_path):
    fast = survey_power(400, 2)
    fast[98, 7] *= 20  # rtl_power stamps a sweep at its end, so this is in the one stamped 100
    slow = write(tmp_path / "slow.csv", survey_power(100, 1), period=4, low=200_000_000)
    result = cssense.sense([write(tmp_path / "fast.csv", fast), slow])
    assert result.occupied[25, 7] == 1 and np.nanmean(result.occupied) < 0.02


def test_a_width_sums_bins(tmp_path):
    power = survey_power(100, 3)
    power[:, 39:42] *= 3
    result = cssense.sense(write(tmp_path / "a.csv", power), channel_width="200k")
    assert result.channels.frequency[result.channels.occupancy > 0.1].tolist() == [90e6]


@needs_recordings
@pytest.mark.parametrize("name", ["rtl_fm_15min_167k.csv", "rtl_fm_80k.csv", "rtl_80-1000M_1M.csv"])
def test_in_real_surveys_the_stations_are_busy_and_the_quietest_bins_are_not(name):
    rows = np.genfromtxt(SURVEYS / name, delimiter=",")
    level = np.median(rows[:, 6:-1].reshape(-1, len(set(rows[:, 2])) * (rows.shape[1] - 7)), 0)
    result, floor = cssense.sense(SURVEYS / name), np.quantile(level, 0.2)
    assert result.summary["nodes"][0]["noise_status"] == "found"
    assert result.occupied[:, level > floor + 8].mean() > 0.95 and result.occupied[:, level <= floor].mean() < 0.08


@needs_recordings
def test_a_50_ohm_load_is_idle_and_a_survey_without_noise_is_doubtful():
    assert cssense.sense(SURVEYS / "fftw_50ohm_noise.dat").occupied.mean() < 0.02
    assert cssense.sense(SURVEYS / "rtl_one_fm_station.csv").summary["nodes"][0]["noise_status"] == "doubtful"


@needs_recordings
@pytest.mark.parametrize("noise", ["0:24", None])
def test_nine_real_receivers_find_the_transmitter(noise):
    result = cssense.sense(POWDER, noise=noise)
    assert len(result.summary["nodes"]) == 9 and result.occupied[:24].sum() <= 1 and result.occupied[24:].mean() > 0.99


@needs_recordings
def test_a_given_floor_does_not_climb_onto_a_real_transmitter_that_fades(tmp_path):
    """The truth is a plain threshold, three deviations above each receiver's idle rows."""
    log = np.loadtxt(POWDER, delimiter=",", skiprows=1)
    for column in range(1, 8):
        np.savetxt(tmp_path / "log.csv", np.c_[0 : len(log), log[:, column]], "%.3f", ",", header="time,a", comments="")
        is_clear = log[:, column] > log[:24, column].mean() + 3 * log[:24, column].std()
        assert cssense.sense(tmp_path / "log.csv", noise="0:24").occupied[is_clear].mean() > 0.97


def test_a_given_floor_of_a_log_is_followed_as_it_drifts(tmp_path):
    levels = 10 * np.log10(np.random.default_rng(1).gamma(30, 1, 3000)) - 100 + np.linspace(0, 3, 3000)
    np.savetxt(tmp_path / "log.csv", np.c_[0:3000, levels], "%.3f", ",", header="time,a", comments="")
    result = cssense.sense(tmp_path / "log.csv", noise="0:200")
    assert result.occupied.mean() < 0.025 and not result.warnings


def test_24_rows_of_noise_hold_the_false_alarm_target_within_a_factor_of_two(tmp_path):
    rates = []
    for seed in range(30):
        levels = 10 * np.log10(np.random.default_rng(seed).gamma(30, 1, (224, 3))) - 100
        np.savetxt(
            tmp_path / "log.csv", np.c_[np.arange(224) / 100, levels], "%.3f", ",", header="time,a,b,c", comments=""
        )
        rates.append(cssense.sense(tmp_path / "log.csv", noise="0:24").occupied[24:].mean())
    assert 0.005 < np.mean(rates) < 0.02


def test_a_span_on_a_station_still_finds_it_and_a_signal_may_fill_most_of_a_survey(tmp_path):
    power = survey_power(50, 1)
    power[:, 20:165] *= 100
    assert cssense.sense(path := write(tmp_path / "a.csv", power), span="90M:90.3M").occupied.all()
    assert np.array_equal(np.flatnonzero(cssense.sense(path).channels.occupancy > 0.2), np.arange(20, 165))

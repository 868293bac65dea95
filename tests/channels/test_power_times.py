"""Surveys and power logs keep their own times, and only receivers count as receivers."""

from datetime import datetime, timedelta

import numpy as np
import pytest

import cssense
from bands import survey_lines, survey_power

NOON = datetime(2024, 5, 1, 12)


def levels(on, seed):
    """A receiver's dB, 10 dB up where it is `on`."""
    return 10 * np.log10(np.random.default_rng(seed).gamma(100, 0.01, len(on)) * np.where(on, 10, 1)) - 90


def write_log(path, times, **columns):
    rows = zip(times, *columns.values(), strict=True)
    path.write_text(",".join(["time", *columns]) + "\n" + "".join(",".join(map(str, row)) + "\n" for row in rows))
    return path


def bursts(path, **options):
    busy = cssense.sense(path, false_alarm=1e-7, **options).busy
    return np.c_[busy.start_time, busy.end_time].ravel().tolist()


def test_a_pause_in_a_log_is_unknown_and_moves_nothing(tmp_path):
    times = np.r_[0:300, 3900:4200]
    on = (times >= 4000) & (times < 4030)
    path = write_log(tmp_path / "a.csv", times, roof=levels(on, 1), yard=levels(on, 2))
    assert bursts(path) == bursts(path, noise="3900s:4000s") == bursts(path, noise="0:100,4100s:4200s") == [4000, 4030]
    assert np.flatnonzero(np.isfinite(cssense.sense(path).occupied)).tolist() == times.tolist()


def test_single_missing_rows_leave_their_slots_unknown(tmp_path):
    times = np.delete(np.arange(200), [17, 90, 91, 150])
    result = cssense.sense(write_log(tmp_path / "a.csv", times, roof=levels(times < 0, 1)))
    assert result.time[np.isfinite(result.occupied)].tolist() == times.tolist()


ROWS = np.arange(600)
TIMES = {
    "six hours apart": (ROWS * 21600, 0),
    "with jitter": (ROWS * 0.1 + np.random.default_rng(1).uniform(-0.03, 0.03, 600) * (ROWS > 0), 0.1),
    "in whole seconds, faster": (ROWS * 0.3, 1),
    "in whole seconds, slower": (ROWS * 1.4, 1.4),
    "slowing down a little": (np.cumsum(np.where(ROWS < 350, 1, 1.3)) - 1, 1.3),
    "faster for a while": (np.cumsum(np.where((ROWS > 100) & (ROWS < 300), 0.25, 1)) - 1, 1),
}


@pytest.mark.parametrize("name", TIMES)
def test_a_burst_is_found_at_the_time_of_its_rows(name, tmp_path):
    times, tolerance = TIMES[name]
    stamps = times.astype(int) if "whole" in name else times
    found = bursts(write_log(tmp_path / "a.csv", stamps, roof=levels((ROWS >= 400) & (ROWS < 450), 1)))
    assert [found[0], found[-1]] == pytest.approx(times[[400, 450]], abs=tolerance)


def test_a_time_that_is_years_off_is_refused(tmp_path):
    path = write_log(tmp_path / "a.csv", [*range(50), 9e7], roof=levels(np.zeros(51), 1))
    with pytest.raises(cssense.InputError, match="split the file at its pauses"):
        cssense.sense(path)


def test_hackrf_sweeps_that_share_the_stamp_of_a_transfer_are_spread_over_it(tmp_path):
    period, sweeps = 0.0025, np.arange(800)
    power = np.random.default_rng(1).exponential(1e-6, (800, 20))
    power[400:600, 7] = 1
    with (tmp_path / "a.csv").open("w") as file:
        for sweep, row in zip(sweeps.tolist(), 10 * np.log10(power), strict=True):
            stamp = NOON + timedelta(seconds=sweep // 8 * 8 * period)
            for mhz in 0, 10, 5, 15:
                edges = f"{(2400 + mhz) * 10**6}, {(2405 + mhz) * 10**6}"
                values = ", ".join(f"{value:.2f}" for value in row[mhz : mhz + 5])
                file.write(f"{stamp:%Y-%m-%d, %H:%M:%S.%f}, {edges}, 1000000.00, 20, {values}\n")
    assert bursts(tmp_path / "a.csv") == pytest.approx([1.0, 1.5], abs=period)


def test_a_survey_whose_seconds_were_dropped_keeps_its_length(tmp_path):
    power = survey_power(60, 1)
    power[20:23, 40] *= 10
    lines = "".join(survey_lines(power, first_second=40, period=10)).splitlines(keepends=True)
    (tmp_path / "a.csv").write_text("".join(line[:17] + line[20:] for line in lines))
    assert bursts(tmp_path / "a.csv") == [200, 230]
    assert "share stamps that are 60 s apart" in cssense.sense(tmp_path / "a.csv").warnings[0]


JITTER = np.random.default_rng(5).normal(size=600)
OTHERS = {
    "lon": -111.84 + 1e-5 * JITTER,
    "temp_c": 21 + 0.1 * JITTER,
    "Temperature (°C)": -5 + 0.1 * JITTER,
    "x": -111.84 + 1e-5 * ROWS,
    "case": 40 + ROWS / 100 + 0.1 * JITTER,
    "n": 1000 + ROWS,
    "mode": 0 * ROWS,
}


@pytest.mark.parametrize("name", OTHERS)
def test_a_column_that_is_no_power_is_left_out(name, tmp_path):
    on = ROWS % 100 >= 79
    path = write_log(tmp_path / "a.csv", ROWS, roof=levels(on, 1), **{name: OTHERS[name]}, yard=levels(on, 2))
    result = cssense.sense(path, false_alarm=1e-7)
    assert [node["name"] for node in result.summary["nodes"]] == ["roof", "yard"]
    assert np.array_equal(result.occupied, on)
    assert [f"column {name!r} is left out" in warning for warning in result.warnings] == [True]


def test_a_receiver_in_other_units_counts_once_its_name_says_db(tmp_path):
    path = write_log(tmp_path / "a.csv", ROWS, roof=levels(ROWS < 0, 1), yard_db=levels(ROWS < 0, 2) + 120)
    assert [node["name"] for node in cssense.sense(path).summary["nodes"]] == ["roof", "yard_db"]

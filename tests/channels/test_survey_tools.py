"""What the survey tools write when they are stuck, or run with options that change their output."""

import io
import re
import subprocess
import tracemalloc

import numpy as np
import pytest

import cssense
from bands import survey_lines, survey_power
from cssense.channels import Channels
from cssense.dsp.slots import SlotGrid
from cssense.io.recordings.reader import open_recording
from cssense.io.surveys import read_powers, sweeps
from cssense.node.bin_sums import BinSums
from cssense.node.power_frontend import PowerFrontend
from cssense.node.sensor import Sensor
from cssense.noise.policy import FloorPolicy
from cssense.scenario import Node
from helpers import refusal


def live(text):
    """power[sweep, bin] and the warnings, as a node on a pipe gets them."""
    warnings = []
    stream = io.BufferedReader(io.BytesIO(text.encode()), 1000)
    return np.array([power for _, power in sweeps(stream, "pipe", warnings.append)]), warnings


def whole(text):
    return read_powers(io.BytesIO(text.encode()), "file")[0]


def run(environment, *command):
    return subprocess.run(
        command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, timeout=60
    ).stdout


@pytest.mark.parametrize("peak_hold", [False, True])
def test_sweeps_that_repeat_are_unknown_until_fresh_ones_come(peak_hold):
    power = survey_power(50, 1)
    power[30:40] = survey_power(1, 2, averages=16)
    if peak_hold:  # the same peaks, over a count of samples that varies
        power[30:40] *= np.random.default_rng(3).uniform(0.8, 1.2, (10, 1))
    text = "".join(survey_lines(power))
    table, (heard, warnings) = whole(text), live(text)
    assert np.flatnonzero(np.isnan(table.power).any(1)).tolist() == list(range(29, 40))
    assert np.flatnonzero(np.isnan(heard).any(1)).tolist() == list(range(31, 40)) and np.isnan(heard[31:40]).all()
    assert ["unplugged" in each for each in table.warnings + warnings] == [True, True]


@pytest.mark.parametrize(("averages", "hops", "bins"), [(10**6, 6, 32), (10**5, 1, 2)])
def test_long_averages_that_often_round_alike_are_no_repeats(averages, hops, bins):
    power = survey_power(500, 1, averages, hops, bins)
    table = whole("".join(survey_lines(power, bins=bins, averages=averages)))
    assert np.isfinite(table.power).all() and not table.warnings


def test_the_real_rtl_power_with_its_dongle_unplugged(virtual_dongle):
    text = run(
        virtual_dongle | {"MOCK_UNPLUG": "0.5"}, "rtl_power", "-f", "445M:447M:10k", "-i", "1", "-e", "4"
    ).decode()
    table, (heard, warnings) = whole(text), live(text)
    assert np.isnan(table.power[-2:]).all() and np.isnan(heard[-1]).all()
    assert "unplugged" in table.warnings[0] and "unplugged" in warnings[0]


@pytest.mark.parametrize("sag", [1, 0])
def test_peak_hold_is_named_whether_or_not_the_floor_is_level(sag, tmp_path):
    # The largest of 2000 exponential powers, by its inverse distribution function.
    peaks = -np.log(1 - np.random.default_rng(1).random((40, 192)) ** (1 / 2000))
    (tmp_path / "a.csv").write_text("".join(survey_lines(peaks * survey_power(1, 1, 10**9) ** sag, averages=2000)))
    warnings = cssense.sense(tmp_path / "a.csv").warnings
    assert warnings and all("peak hold" in each and "Calibrate" not in each for each in warnings)


@pytest.mark.parametrize(("second", "stop"), [("2420:2460", 2460), ("2410:2450", 2450), ("2410:2430", 2440)])
def test_the_real_hackrf_sweep_with_ranges_that_overlap(second, stop, virtual_hackrf):
    text = run(virtual_hackrf, "hackrf_sweep", "-f", "2400:2440", "-f", second, "-N", "30").decode()
    table, (heard, _) = whole(text), live(text)
    assert table.bins.frequency.tolist() == [(mhz + 0.5) * 1e6 for mhz in range(2400, stop)]
    assert len(table.power) == 30 and np.isfinite(table.power).all() and np.allclose(heard, table.power, 1e-5, 0)
    assert ["ranges overlap" in each for each in table.warnings] == [True]


def test_the_real_hackrf_sweeps_binary_output_is_not_taken_for_iq(virtual_hackrf, tmp_path):
    content = run(virtual_hackrf, "hackrf_sweep", "-f", "2400:2480", "-B", "-N", "20")
    for name in "a.bin", "a.csv", "a.cf32":
        (tmp_path / name).write_bytes(content)
        with pytest.raises(cssense.InputError, match="drop -B"):
            cssense.sense(tmp_path / name)
    assert "drop -B" in open_recording(tmp_path / "a.bin", format="cf32")[0].warnings[0]
    (tmp_path / "s.toml").write_text("[sensing]\nslot = 1")
    piped = {"input": content.decode("latin-1"), "encoding": "latin-1"}
    assert "drop -B" in refusal("node", tmp_path / "s.toml", "--name", "a", "--source", "-", **piped)


@pytest.mark.parametrize(("width", "channels"), [(None, 200), (10, 200), (50, 40)])
def test_hops_that_lie_far_apart_take_no_memory_between_them(width, channels, tmp_path):
    hops = (
        survey_lines(survey_power(30, seed, hops=1, bins=100), low=low, step=10, bins=100)
        for seed, low in enumerate((10**8, 11 * 10**8))
    )
    (tmp_path / "a.csv").write_text("".join(map("".join, zip(*hops, strict=True))))
    tracemalloc.start()
    result = cssense.sense(tmp_path / "a.csv", channel_width=width, channel_origin=20)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(result.channels) == channels and result.occupied.mean() < 0.05 and peak < 50e6


def test_a_live_surveys_warning_tells_the_time_of_day():
    frequency, noon = 88e6 + 50e3 * np.arange(192), 1706702400
    sums = BinSums(Channels(), frequency, np.full(192, 50e3), np.arange(192) % 32, 200)
    power = survey_power(160, 1)
    power[100:] *= 4
    frontend = PowerFrontend.live(sums, 1.0, FloorPolicy(), power[0])
    sensor = Sensor.of(Node("a"), frontend)
    sensor.seek(noon, SlotGrid(1, slot=noon))
    for _ in power:
        sensor.push(lambda rows, length: sums(power[rows]), most=1)
    assert re.search(r"from (\S+ \S+) on", frontend.normaliser.noise.diagnostics[0].sentence)[1] == "12:01:40 UTC"

"""What a run with channels leaves behind: the heat map, spectrum.csv and annotations; and simulated bands."""

import csv
import json
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest
import sigmf
from matplotlib.image import imread

from cssense import InputError, sense
from cssense.channels import ChannelPlan, Channels
from cssense.io.scenario_file import format_scenario, read_scenario
from cssense.io.simulation.simulate import simulate
from cssense.outputs.plots.heatmap import draw_heatmap
from cssense.outputs.waterfall import ROWS, Waterfall, WaterfallTrace
from cssense.scenario import Node, Transmitter
from helpers import ROOT, VECTORS, cssense, noise, refusal, table

EXAMPLE = ROOT / "examples" / "channels.toml"
RATE, WIDTH, TONE = 128e3, 8e3, 24e3


def burst(seconds=4):
    """Noise of -30 dBFS, with a tone of -20 dBFS from 1 to 2 s."""
    time = np.arange(int(seconds * RATE)) / RATE
    return noise(len(time), 1, 1e-3) + (0.1 * np.exp(2j * np.pi * TONE * time) * (time // 1 == 1)).astype("c8")


@pytest.fixture(scope="module")
def result():
    return sense(burst(), rate=RATE, frequency=100e6, samples=1024, channel_width=WIDTH, full_scale_dbm=-7)


def waterfall_of(result, batches=None):
    trace = WaterfallTrace(result._replay.summary)
    for each in batches or result._batches:
        trace.add(each)
    return trace.waterfall()


def sweeps(path):
    """{stamp: {frequency: dB}}, from cells that must parse as they do in heatmap.py."""
    found = {}
    for date, time, low, high, step, _, *values in csv.reader(path.read_text().splitlines(), skipinitialspace=True):
        assert values[-1] == values[-2] and round((int(high) - int(low)) / float(step)) == len(values) - 1
        first = int(low) + float(step) / 2 * (len(values) == 2)
        sweep = found.setdefault(datetime.strptime(f"{date} {time}", "%Y-%m-%d %H:%M:%S"), {})
        sweep |= {first + index * float(step): float(value) for index, value in enumerate(values[:-1])}
    return found


def test_the_waterfall_has_the_burst_at_its_time_frequency_and_level(result):
    waterfall = waterfall_of(result)
    tone = waterfall.plan.find(100e6 + TONE)
    on = (waterfall.edges[:-1] >= 1) & (waterfall.edges[1:] <= 2)
    assert (waterfall.unit, waterfall.start, waterfall.edges[-1]) == ("dBm", None, pytest.approx(4))
    assert waterfall.level[on, tone] == pytest.approx(-20 - 7, abs=0.3)
    assert np.median(waterfall.level[:, 2]) == pytest.approx(-30 + 10 * np.log10(WIDTH / RATE) - 7, abs=0.3)
    assert (waterfall.busy[on, tone] == 1).all() and waterfall.occupancy[tone] == pytest.approx(0.25, abs=0.03)


def test_a_long_gap_and_a_grown_plan_are_unknown_and_take_no_memory(result):
    narrow = sense(burst(), rate=RATE, frequency=100e6, samples=1024, channel_width=WIDTH, span="100.01M:100.05M")
    later = [replace(each, reports=replace(each.reports, slot=each.slot + 10**9)) for each in result._batches]
    waterfall = waterfall_of(result, narrow._batches + later)
    assert ROWS / 2 <= len(waterfall.busy) <= ROWS and np.isnan(waterfall.busy[1:-1]).all()
    assert (np.isfinite(waterfall.busy[0]) == (abs(waterfall.plan.frequency - 100.03e6) < 20e3)).all()
    assert waterfall.busy[[0, -1], waterfall.plan.find(100e6 + TONE)] == pytest.approx(0.25, abs=0.03)
    assert np.isnan(waterfall.level[0]).all()  # it was in dBFS, and the rest is in dBm


def test_the_picture_tells_busy_idle_unknown_and_gaps_apart(tmp_path):
    plan = ChannelPlan(np.array([1, 2, 3, 5, 400]) * 1e6, np.full(5, 1e6), ((0, r"$\oops$"),))
    busy = np.array([[1, 0, np.nan, 0, 1]])
    figure = draw_heatmap(tmp_path / "map.png", Waterfall(np.arange(2), plan, busy * 20 - 90, busy, busy[0], "dBm"))
    image, panel = imread(tmp_path / "map.png")[::-1, :, :3], figure.axes[1]

    def patch(megahertz):
        x, y = panel.transData.transform((megahertz, np.mean(panel.get_ylim()))).astype(int)
        return image[y - 10 : y + 10, x - 10 : x + 10].mean(2)

    assert patch(1).max() < 0.4 < patch(3).min() == patch(3).max() < 0.9 < patch(2).min()
    assert patch(4).std() > 0.05 and panel.get_xlim() == pytest.approx((0.5, 5.5))
    assert any("dBm" in each.get_ylabel() for each in figure.axes)


def test_one_carrier_among_the_most_channels_is_not_lost():
    level = np.full((2, 50_000), -90.0)
    level[:, 31_234] = -40
    plan = ChannelPlan(1e8 + 1e3 * np.arange(50_000), np.full(50_000, 1e3))
    figure = draw_heatmap(
        None, Waterfall(np.arange(3), plan, level, 1.0 * (level > -50), 1.0 * (level[0] > -50), "dBFS")
    )
    shown = figure.axes[0].images[0].get_array()[0]
    assert shown.count() == len(shown) and shown.max() == -40
    assert shown.argmax() / len(shown) == pytest.approx(31_234 / 50_000, abs=1e-3)


def test_saving_gives_pictures_a_spectrum_and_valid_annotations(result, tmp_path):
    result.save(tmp_path, spectrum=1)
    assert imread(tmp_path / "heatmap.png").std() > 0.1 and (tmp_path / "report.png").exists()
    assert any("dBm" in each.get_ylabel() for each in result.plot().axes)
    levels = [sweep[100e6 + TONE] for sweep in sweeps(tmp_path / "spectrum.csv").values()]
    assert levels == pytest.approx([-49, -27, -49, -49], abs=0.3)
    again = sense(tmp_path / "spectrum.csv")
    assert again.channels.frequency.tolist() == result.channels.frequency.tolist()
    assert not [each for each in again.warnings if "noise" not in each]

    (meta,) = (tmp_path / "annotations").glob("*.sigmf-meta")
    recording = sigmf.sigmffile.fromfile(str(meta))
    recording.validate()
    longest = max(recording.get_annotations(), key=lambda each: each["core:sample_count"])
    assert [longest[f"core:freq_{edge}_edge"] for edge in ("lower", "upper")] == [100.020e6, 100.028e6]
    assert (longest["core:sample_start"], longest["core:sample_count"]) == pytest.approx((RATE, RATE), abs=2048)


@pytest.mark.parametrize("step, ignored", [(12500, 0), (12500, 7), (781.25, 7), (781.25, 1), (166666.67, 0)])
def test_a_survey_comes_back_with_its_frequencies_stamps_and_levels(tmp_path, step, ignored):
    levels = (-40 + 10 * np.log10(np.random.default_rng(2).gamma(400, 1 / 400, (40, 64)))).round(2)
    frequency, kept = 90e6 + step * np.arange(64), np.arange(64) != (ignored or -1)
    (tmp_path / "in.csv").write_text(
        "".join(
            f"2024-05-06, 07:08:{second + 10}, 90000000, {round(90e6 + 64 * step)}, {step}, 0, "
            + ", ".join(map(str, [*row, row[-1]]))
            + "\n"
            for second, row in enumerate(levels)
        )
    )
    ignore = [[frequency[ignored] - 1, frequency[ignored] + 1]] * bool(ignored)
    (tmp_path / "s.toml").write_text(
        "[tracking]\nfollow_floor = false\n"  # or each sweep's gain is levelled
        f'[channels]\nignore = {json.dumps(ignore)}\n[[node]]\nname = "a"\nsource = "in.csv"'
    )
    found = sense(tmp_path / "s.toml")
    found.save(tmp_path / "out", spectrum=2)
    written = sweeps(tmp_path / "out" / "spectrum.csv")
    # As rtl_power does, it stamps the end: that of the later of each two sweeps.
    assert list(written) == [datetime(2024, 5, 6, 7, 8, second) for second in range(11, 50, 2)]
    means = 10 * np.log10((10 ** (levels / 10)).reshape(20, 2, 64).mean(1))
    assert np.array([list(each.values()) for each in written.values()]) == pytest.approx(means[:, kept], abs=0.011)
    again = sense(tmp_path / "out" / "spectrum.csv")
    assert again.channels.frequency == pytest.approx(frequency[kept], abs=1) and not again.warnings


def test_a_spectrum_needs_channels_and_whole_seconds(result, tmp_path):
    assert "needs channels" in refusal("replay", VECTORS / "scenario.toml", "--spectrum", 1, "--out", tmp_path / "o")
    with pytest.raises(InputError, match="needs channels"):
        sense(noise(50_000, 1), rate=RATE).save(tmp_path / "o", spectrum=1)
    with pytest.raises(InputError, match="whole number"):
        result.save(tmp_path / "o", spectrum=0.5)
    assert not (tmp_path / "o").exists()


@pytest.mark.parametrize("primary", ["constant", "gaussian"])
def test_transmitters_have_their_place_snr_and_truth(tmp_path, primary):
    scenario = read_scenario(EXAMPLE)
    written = simulate(replace(scenario, sensing=replace(scenario.sensing, primary=primary)), 400, 3, tmp_path)
    assert read_scenario(tmp_path / "scenario.toml") == written and written.channels == scenario.channels
    for node, snrs in zip(written.nodes, ((15, 10, -np.inf), (9, 10, 6)), strict=True):
        slots = np.fromfile(tmp_path / f"{node.name}.sigmf-data", "c8").reshape(400, -1)
        power = abs(np.fft.fft(slots, norm="ortho")) ** 2 / node.noise_power
        bins = 446.1e6 + np.fft.fftfreq(slots.shape[1], 1 / 250e3)
        for frequency, snr_db in zip((446_050_000, 446_125_000, 446_175_000), snrs, strict=True):
            on, level = (
                table(tmp_path / f"truth-{frequency}.csv")["occupied"] == 1,
                power[:, abs(bins - frequency) < 6250],
            )
            assert level[on].mean() == pytest.approx(1 + 10 ** (snr_db / 10), rel=0.08)
            assert on.all() or level[~on].mean() == pytest.approx(1, rel=0.05)


def test_a_written_scenario_keeps_its_channels_and_transmitters(tmp_path):
    channels = Channels(12.5e3, "446M:446.2M", 6250, [["446.09M", "446.11M"]], [['a "b" ü', "446.00625M", "25k"]])
    transmitters = (Transmitter(446e6, 1e3, {"the roof.1": 3}),)
    scenario = replace(read_scenario(EXAMPLE), channels=channels, transmitters=transmitters, folder=tmp_path)
    (tmp_path / "s.toml").write_text(format_scenario(scenario), encoding="utf-8")
    assert read_scenario(tmp_path / "s.toml") == scenario
    with pytest.raises(InputError, match="the roof"):
        simulate(scenario, 10, 0, tmp_path / "out")
    with pytest.raises(InputError, match="no node's band"):
        simulate(replace(scenario, nodes=(Node("a", frequency=433e6),), channels=None), 10, 0, tmp_path / "out")


def test_the_demo_finds_what_one_receiver_alone_hears(tmp_path):
    done = cssense("demo", "--channels", "--engine", "direct", "--out", tmp_path)
    row = next(line for line in done.stdout.splitlines() if line.startswith("hidden"))
    truth, alone, fused = (float(cell.rstrip("%")) for cell in row.split()[-3:])
    assert truth > 10 and alone < 3 and fused == pytest.approx(truth, abs=2)
    assert "heatmap.png" in done.stdout and (tmp_path / "heatmap.png").exists() and "warning" not in done.stderr

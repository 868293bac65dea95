import csv
import itertools
import os
import re
import signal
import socket
import subprocess

import numpy as np
import pytest
from scipy import stats

from helpers import (
    COMMAND,
    PAPER,
    RECORDINGS,
    VECTORS,
    both_engines,
    cssense,
    needs_gnuradio,
    needs_recordings,
    noise,
    paper_rule,
    refusal,
    summary,
    table,
    wait_until,
    within_binomial,
)


def simulated(folder, text, slots, seed=1):
    (folder / "network.toml").write_text(text + '\n[simulation]\nformat = "cs16"\n')
    cssense("simulate", folder / "network.toml", "--slots", slots, "--seed", seed, "--out", folder)
    return folder / "scenario.toml"


@both_engines
def test_the_vectors_give_their_expected_decisions(engine, tmp_path):
    cssense("replay", VECTORS / "scenario.toml", "--out", tmp_path, "--engine", engine)
    decisions, expected = table(tmp_path / "decisions.csv"), table(VECTORS / "expected.csv")["occupied"]
    assert list(decisions) == ["slot", "time", "statistic", "threshold", "occupied", "nodes"]
    assert np.array_equal(expected, paper_rule(VECTORS))
    assert np.array_equal(decisions["occupied"], expected)
    np.testing.assert_allclose(decisions["time"], np.arange(200) * 1e-4)
    assert summary(tmp_path)["measured_error"] == np.mean(expected != table(VECTORS / "truth.csv")["occupied"])
    assert (tmp_path / "report.png").read_bytes().startswith(b"\x89PNG")


@both_engines
@pytest.mark.long
def test_the_papers_rule_errs_on_real_samples_as_computed_independently(engine, tmp_path):
    text = PAPER.read_text().replace("slot = 0.0005", 'slot = 0.0003\nmodel = "gaussian"')
    cssense("replay", simulated(tmp_path, text, 30_000), "--out", tmp_path / "out", "--engine", engine, "--no-plot")
    result = summary(tmp_path / "out")
    assert [node["samples"] for node in result["nodes"]] == [0, 0, 0, 285, 0, 0]
    assert result["nodes"][3]["gain"] == pytest.approx(12.8052, rel=1e-3)
    assert result["predicted_error"] == pytest.approx(0.0241, abs=1e-4)
    assert within_binomial(result["measured_error"], 0.0341988, 30_000, deviations=2.6)


@needs_gnuradio
@pytest.mark.long
def test_both_engines_agree_run_after_run_with_fading_and_uneven_recordings(tmp_path):
    text = (
        PAPER.read_text().replace("slot = 0.0005", "slot = 0.0000205").replace("[link]", '[link]\nfading = "rayleigh"')
    )
    scenario = simulated(tmp_path, text, 70_000)
    with (tmp_path / "n4.sigmf-data").open("r+b") as best:
        best.truncate(4 * 410_000)
    scenario.write_text(scenario.read_text().replace('name = "n1"', 'name = "n1"\ntime_offset = 0.041'))
    for run, engine in enumerate(["direct", "gnuradio", "gnuradio"]):
        cssense("replay", scenario, "--out", tmp_path / str(run), "--engine", engine, "--no-plot")
    assert len({(tmp_path / str(run) / "decisions.csv").read_bytes() for run in range(3)}) == 1
    decisions = table(tmp_path / "0" / "decisions.csv")
    assert np.array_equal(decisions["slot"], np.arange(72_000))
    assert decisions["nodes"].min() >= 1
    assert summary(tmp_path / "1")["nodes"][3]["reports"] == 20_000


@pytest.mark.parametrize("primary", ["constant", "gaussian"])
@pytest.mark.long
def test_the_exact_prediction_comes_true_from_iq(primary, tmp_path):
    nodes = "".join(f'[[node]]\nname = "n{i}"\nsnr_db = {snr}\ngain = 4\n' for i, snr in enumerate([0, -2, -3]))
    text = f'[sensing]\nslot = 1e-5\nprior = 0.3\nprimary = "{primary}"\n[link]\nkind = "emulated"\n{nodes}'
    cssense("replay", simulated(tmp_path, text, 100_000), "--out", tmp_path / "out", "--engine", "direct", "--no-plot")
    result, truth = summary(tmp_path / "out"), table(tmp_path / "truth.csv")["occupied"]
    assert truth.mean() == pytest.approx(0.3, abs=0.025)
    assert within_binomial(result["measured_miss"], result["predicted_miss"], truth.sum())
    assert within_binomial(result["measured_false_alarm"], result["predicted_false_alarm"], (1 - truth).sum())


def test_simulate_is_seeded(tmp_path):
    for name, seed in ("a", 1), ("b", 1), ("c", 2):
        cssense("simulate", PAPER, "--slots", 20, "--seed", seed, "--out", tmp_path / name)
    a, b, c = ((tmp_path / name / "n1.sigmf-data").read_bytes() for name in "abc")
    assert a == b != c
    pytest.importorskip("sigmf").sigmffile.fromfile(str(tmp_path / "a" / "n1")).validate()


@needs_recordings
@both_engines
def test_both_bursts_of_a_real_capture_are_marked(engine, tmp_path):
    capture = RECORDINGS / "rtl-wmbus" / "rtlsdr_868.950M_1M6_samples2.cu8"
    cssense("replay", capture, "--samples", 1000, "--out", tmp_path, "--engine", engine, "--no-plot")
    occupied = table(tmp_path / "decisions.csv")["occupied"]
    assert len(occupied) == 1048
    assert occupied[383:393].all() and occupied[730:752].all()
    assert np.r_[occupied[:380], occupied[405:725], occupied[760:]].mean() < 0.02


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("absent.cf32", None, "No such file"),
        ("absent.sigmf-meta", None, "No such file"),
        ("empty.cf32", b"", "it is empty"),
        ("nan.cf32", np.full(9000, np.nan, np.complex64).tobytes(), "not finite"),
        ("zeros.cf32", bytes(80_000), "constant"),
        ("short.cf32", noise(500, 1).tobytes(), "less than one slot"),
        ("what.bin", noise(5000, 1).tobytes(), "(--format cf32)"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unusable_input_gets_one_message_and_leaves_nothing(name, content, message, tmp_path):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    error = refusal("replay", tmp_path / name, "--rate", "1M", "--out", tmp_path / "out")
    assert message in error and name in error
    assert not (tmp_path / "out").exists()


@needs_gnuradio
def test_a_port_in_use_ends_the_run(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        endpoint = f"tcp://127.0.0.1:{taken.getsockname()[1]}"
        error = refusal("replay", VECTORS / "scenario.toml", "--out", tmp_path, "--bind", endpoint, status=1)
    assert "already in use" in error


def test_results_are_replaced_only_when_asked(tmp_path):
    (tmp_path / "decisions.csv").write_text("mine")
    replay = "replay", VECTORS / "scenario.toml", "--out", tmp_path, "--engine", "direct", "--no-plot"
    assert "--overwrite" in refusal(*replay)
    assert (tmp_path / "decisions.csv").read_text() == "mine"
    cssense(*replay, "--overwrite")
    cssense(*replay, "--overwrite")
    assert len(table(tmp_path / "decisions.csv")["slot"]) == 200


@both_engines
def test_an_interrupt_leaves_valid_output(engine, tmp_path):
    with (tmp_path / "long.cf32").open("wb") as file:
        file.truncate(8 * 10**10)  # sparse
    scenario = tmp_path / "long.toml"
    scenario.write_text(
        '[sensing]\nslot = 0.01\n[[node]]\nname = "a"\nsource = "long.cf32"\nrate = 1e6\nnoise_power = 1'
    )
    out = tmp_path / "out"
    with subprocess.Popen(
        [*COMMAND, "replay", scenario, "--out", out, "--engine", engine], stderr=subprocess.PIPE
    ) as run:
        wait_until(lambda: (out / "decisions.csv").exists() and (out / "decisions.csv").stat().st_size > 100)
        run.send_signal(signal.SIGINT)
        assert b"Traceback" not in run.communicate(timeout=60)[1]
    assert run.returncode == 130
    assert not summary(out)["complete"]
    assert np.array_equal(table(out / "decisions.csv")["slot"], np.arange(summary(out)["slots"]))


@needs_gnuradio
def test_a_closed_loop_gives_the_same_decisions_on_both_engines_and_logs_its_plans(tmp_path):
    text = PAPER.read_text().replace('name = "n4"', 'name = "n4"\nsnr_steps = [[1000, -15]]\noutages = [[2000, 2200]]')
    text = text.replace('name = "n1"', 'name = "=n,1"') + "[simulation]\nwithhold_snr = true\ndrift_db = 0.05\n"
    (tmp_path / "network.toml").write_text(text)
    cssense("simulate", tmp_path / "network.toml", "--slots", 2500, "--out", tmp_path)
    for run, engine in enumerate(["direct", "gnuradio", "gnuradio"]):
        cssense(
            "replay",
            tmp_path / "scenario.toml",
            "--out",
            tmp_path / str(run),
            "--engine",
            engine,
            *["--no-plot"] * (run > 0),
        )
    for name in "decisions.csv", "plans.csv":
        assert len({(tmp_path / str(run) / name).read_bytes() for run in range(3)}) == 1
    with (tmp_path / "0" / "plans.csv").open() as file:
        plans = [list(rows) for _, rows in itertools.groupby(csv.DictReader(file), lambda row: row["slot"])]
    leaders = [max(rows, key=lambda row: int(row["samples"]))["node"] for rows in plans]
    assert len({row["samples"] for row in plans[0]}) == 1
    assert (leaders[1], leaders[-1]) == ("n4", "'=n,1")


def test_simulated_channels_fade_drift_and_fail_as_asked(tmp_path):
    node = '[sensing]\nslot = 1e-3\nprior = 0.999\n[link]\nkind = "emulated"\n'
    node += '[[node]]\nname = "a"\nsnr_db = {}\n{}\n[simulation]\n'

    def power(snr_db, own, settings):
        (tmp_path / "a.toml").write_text(node.format(snr_db, own) + settings)
        cssense("simulate", tmp_path / "a.toml", "--slots", 4000, "--out", tmp_path, "--overwrite")
        written = (tmp_path / "scenario.toml").read_text()
        samples = np.fromfile(tmp_path / "a.sigmf-data", np.complex64).reshape(4000, -1)
        return np.mean(np.abs(samples) ** 2, 1) / float(re.search("noise_power = (.*)", written)[1]), written

    faded, written = power(40, "", "environment = 3\ncoherence_slots = 4")
    assert stats.kstest(faded[::4], stats.expon(scale=1e4).cdf).pvalue > 0.001
    assert np.median(faded[::4] / faded[3::4]) == pytest.approx(1, abs=0.001) and 'fading = "rayleigh"' in written
    shadowed = 10 * np.log10(power(40, "", "shadowing_db = 6\nshadowing_slots = 10")[0])
    shadowed = shadowed[shadowed > 10]
    assert shadowed.std() == pytest.approx(6, rel=0.15)
    assert np.corrcoef(shadowed[10:], shadowed[:-10])[0, 1] == pytest.approx(1 / np.e, abs=0.12)
    drifted = power(-60, "outages = [[2000, 2100]]", "drift_db = 1")[0]
    assert np.array_equal(np.flatnonzero(drifted == 0), np.arange(2000, 2100))
    assert abs(10 * np.log10(drifted[-100:].mean() / drifted[:100].mean())) == pytest.approx(0.975, abs=0.06)


@both_engines
def test_bytes_from_a_dongle_give_the_energies_that_numpy_finds(engine, tmp_path):
    codes = np.random.default_rng(8).normal(127.5, 9, (9000, 1000, 2)).round().astype(np.uint8)
    codes.tofile(tmp_path / "a.cu8")
    node = 'name = "a"\nsource = "a.cu8"\nrate = 1e6\nsamples = 700\nnoise_power = 0.01'
    (tmp_path / "s.toml").write_text(f"[sensing]\nslot = 0.001\n[[node]]\n{node}")
    cssense("replay", tmp_path / "s.toml", "--engine", engine, "--out", tmp_path / "out", "--no-plot")
    expected = (((codes[:, :700] - 127.5) / 128) ** 2).sum(2).mean(1) / 0.01
    np.testing.assert_allclose(table(tmp_path / "out" / "decisions.csv")["statistic"], expected, atol=3e-6)


def test_a_replay_leaves_a_report_log_in_its_folder_alone(tmp_path):
    (tmp_path / "reports.cslog").write_text("a live run's")
    cssense("replay", VECTORS / "scenario.toml", "--engine", "direct", "--out", tmp_path, "--overwrite", "--no-plot")
    assert (tmp_path / "reports.cslog").read_text() == "a live run's"


def test_a_picture_that_cannot_be_drawn_gets_one_message_and_spares_the_results(tmp_path):
    (tmp_path / "matplotlib.py").write_text("raise ImportError('matplotlib is broken')")
    broken = os.environ | {"PYTHONPATH": str(tmp_path)}
    message = refusal("replay", VECTORS / "scenario.toml", "--out", tmp_path / "out", status=1, env=broken)
    assert "matplotlib is broken" in message and "--no-plot" in message
    assert summary(tmp_path / "out")["complete"]
    assert len(list((tmp_path / "out" / "annotations").glob("*.sigmf-meta"))) == 3


def test_overwriting_removes_earlier_annotations_but_no_input_and_nothing_of_the_users(tmp_path):
    out = tmp_path / "out"
    rest = "--rate", "1M", "--engine", "direct", "--no-plot", "--overwrite", "--out", out
    for seed, name in enumerate("ab"):
        noise(20_000, seed).tofile(tmp_path / f"{name}.cf32")
    cssense("replay", tmp_path / "a.cf32", *rest)
    (out / "annotations" / "mine.sigmf-meta").write_bytes((out / "annotations" / "a.sigmf-meta").read_bytes())
    assert "is an input" in refusal("replay", tmp_path / "b.cf32", "--noise", out / "annotations/a.sigmf-meta", *rest)
    cssense("replay", tmp_path / "b.cf32", *rest)
    assert sorted(os.listdir(out / "annotations")) == ["b.sigmf-data", "b.sigmf-meta", "mine.sigmf-meta"]
    assert (tmp_path / "a.cf32").read_bytes() == noise(20_000, 0).tobytes()


def test_names_may_hold_joiners_and_any_kind_of_space(tmp_path):
    name = "گیرنده\u200cها 9.30\u202fAM"
    noise(20_000, 1).tofile(tmp_path / f"{name}.cf32")
    cssense("replay", tmp_path / f"{name}.cf32", "--rate", "1M", "--engine", "direct", "--out", tmp_path / "out")
    assert summary(tmp_path / "out")["nodes"][0]["name"] == name


def test_slips_of_a_newcomer_get_their_cure(tmp_path):
    noise(20_000, 1).tofile(path := tmp_path / "a.cf32")
    rest = "--engine", "direct", "--no-plot", "--out", tmp_path / "out"
    assert "is a folder; name the recordings" in refusal("replay", tmp_path, *rest)
    assert "a decimal takes a point" in refusal("replay", path, "--rate", "2,4M", *rest)
    assert "for millions, write 2.4M" in cssense("replay", path, "--rate", "2.4", *rest).stderr


def test_each_file_may_have_its_own_rate_and_one_that_contradicts_its_name_is_noted(tmp_path):
    files = tmp_path / "a_250k.cf32", tmp_path / "b.cf32"
    for seed, path in enumerate(files):
        noise(20_000, seed).tofile(path)
    done = cssense(
        "replay", *files, "--rate", "1M", "--rate", "2M", "--engine", "direct", "--no-plot", "--out", tmp_path
    )
    assert [node["rate"] for node in summary(tmp_path)["nodes"]] == [1e6, 2e6]
    assert "its name gives a rate of 250000" in done.stderr


def test_the_manuals_first_example_finds_the_truth(tmp_path):
    cssense("simulate", PAPER.with_name("pair.toml"), "--out", tmp_path)
    cssense("replay", *tmp_path.glob("*.sigmf-meta"), "--engine", "direct", "--no-plot", "--out", tmp_path)
    assert np.mean(table(tmp_path / "decisions.csv")["occupied"] != table(tmp_path / "truth.csv")["occupied"]) < 0.02
    calibrate = "calibrate", tmp_path / "roof.sigmf-meta", "--out", tmp_path / "a.json", "--overwrite"
    assert "seems to hold a signal" in cssense(*calibrate).stderr
    assert cssense(*calibrate, "--noise", "1.5:2.6s").stderr == ""
    weak = cssense("calibrate", VECTORS / "north.sigmf-meta", "--samples", 100, "--out", tmp_path / "b.json")
    assert "that wall is high" in weak.stderr


@pytest.mark.parametrize(
    "arguments",
    ["scan a.cu8 --hang 1 --hang=3", "replay a.cu8 --rule or --rule and", "simulate a.toml --out a --out b"],
)
def test_an_option_of_one_value_is_refused_if_it_is_given_twice(arguments, tmp_path):
    assert f"{arguments.split()[2]} is given 2 times" in refusal(*arguments.split(), cwd=tmp_path)


def test_a_scenario_with_channels_has_the_slot_of_the_command_line(tmp_path):
    noise(500_000, 1).tofile(tmp_path / "a_434M_1000k.cf32")
    (tmp_path / "s.toml").write_text('[channels]\nwidth = "25k"\n[[node]]\nname = "a"\nsource = "a_434M_1000k.cf32"')
    for out, given in ("scenario", ["s.toml"]), ("bare", ["a_434M_1000k.cf32", "--channel-width", "25k"]):
        cssense("replay", *given, "--out", out, "--no-plot", "--engine", "direct", cwd=tmp_path)
    assert (tmp_path / "scenario" / "decisions.csv").read_text() == (tmp_path / "bare" / "decisions.csv").read_text()

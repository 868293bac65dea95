"""Files of each released format version. They stand for what users have, so they are never written again."""

import shutil
from types import SimpleNamespace

import numpy as np

from cssense.io.calibration_file import read_calibration
from cssense.io.scenario_file import read_scenario
from cssense.network.keys import make_keys, secure_client
from helpers import ROOT, VECTORS, cssense, summary, table

STORED = ROOT / "tests" / "stored"


def test_scenario_1():
    scenario = read_scenario(STORED / "scenario-1.toml")
    assert (scenario.slot, scenario.allocation.min_nodes, scenario.tracking.interval) == (0.01, 2, 200)
    assert (scenario.nodes[0].snr_steps, scenario.nodes[1].radio_gain_db) == (((50, -3),), 28)


def test_calibration_1():
    calibration = read_calibration(STORED / "calibration-1.json")
    assert (calibration.rate, calibration.noise_power, calibration.spread.efficiency(100, 0.01)) == (1e6, 0.02, 0.5)


def test_report_log_1(tmp_path):
    cssense("replay", STORED / "reports-1.cslog", "--out", tmp_path, "--no-plot")
    assert np.array_equal(table(tmp_path / "decisions.csv")["occupied"], table(VECTORS / "expected.csv")["occupied"])


def test_scenario_1_with_channels():
    scenario = read_scenario(STORED / "scenario-1-channels.toml")
    assert (scenario.smoothing, scenario.channels.named) == ("causal", (("calling", 446.00625e6, 12.5e3),))
    assert (scenario.nodes[0].full_scale_dbm, scenario.transmitters[0].duty) == (-20, 1)


def test_report_log_2(tmp_path):
    """It and the history are of a live run of that scenario, in which only "calling" holds a signal."""
    cssense("replay", STORED / "reports-2.cslog", "--out", tmp_path, "--no-plot")
    found = summary(tmp_path)
    calling, other = found["busiest"][:2]
    assert (found["channels"], found["smoothing"], calling["channel"]) == (7, "causal", "calling")
    assert calling["occupancy"] > 0.99 and other["occupancy"] < 0.05


def test_history_1(tmp_path):
    shutil.copy(STORED / "history-1.sqlite", tmp_path / "history.sqlite")
    lines = [line.split() for line in cssense("report", tmp_path).stdout.splitlines() if line.startswith("446.")]
    shares = [float(line[2].rstrip("%")) for line in lines]
    assert lines[0][::3] == ["446.00625", "calling"] and len(shares) == 7 and shares[0] > 99 and max(shares[1:]) < 5


def test_scenario_1_with_signals():
    signals = read_scenario(STORED / "scenario-1-signals.toml").signals
    assert (signals.false_signals, signals.join, signals.min_snr, signals.min_duration) == (0.5, 0.1, 3, 0.05)


def test_history_2(tmp_path):
    """It is of a live run of that scenario, with a call on 446.2 MHz for half a second in two."""
    shutil.copy(STORED / "history-2.sqlite", tmp_path / "history.sqlite")
    lines = [line.split() for line in cssense("report", tmp_path).stdout.splitlines() if line.startswith("446.")]
    shares = {line[0]: float(line[2].rstrip("%")) for line in lines}
    assert 20 < shares.pop("446.2") < 32 and len(shares) == 8 and max(shares.values()) < 5


def test_history_3(tmp_path):
    """It is of a live run with four calls of half a second on 446.2 MHz, of which the first was cut."""
    shutil.copy(STORED / "history-3.sqlite", tmp_path / "history.sqlite")
    (tmp_path / "summary.json").write_text('{"signals": 4}')  # as a scan's, so that report lists frequencies
    assert cssense("report", tmp_path, "--no-plot").stdout.split()[-6:] == [
        "446.2000",
        "12.4",
        "4",
        "4",
        "1.86",
        "19.2",
    ]


def test_keys_are_zeromq_certificates_both_ways(tmp_path):
    import zmq.auth

    make_keys(tmp_path / "ours", ["a"])
    public, secret = zmq.auth.load_certificate(tmp_path / "ours" / "nodes" / "a.key_secret")
    assert zmq.curve_public(secret) == public
    (tmp_path / "nodes").mkdir()
    theirs = zmq.auth.create_certificates(tmp_path / "nodes", "a")[1]
    shutil.copy(tmp_path / "ours" / "center.key", tmp_path)
    (tmp_path / "nodes" / "a.key_secret").chmod(0o600)
    secure_client(options := SimpleNamespace(), tmp_path, "a")
    assert options.curve_secretkey == zmq.auth.load_certificate(theirs)[1]

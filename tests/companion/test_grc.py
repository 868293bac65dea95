"""Every block and flowgraph through the real grcc."""

import functools
import inspect
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy import stats

from helpers import ROOT, VECTORS, free_endpoint, table

pytest.importorskip("gnuradio.gr")
from gnuradio import cssense

BLOCKS = {path.name[8:-10]: yaml.safe_load(path.read_text()) for path in (ROOT / "grc").iterdir()}
ENVIRONMENT = os.environ | {"GRC_BLOCKS_PATH": str(ROOT / "grc")}
HOME = tempfile.TemporaryDirectory()  # grcc keeps the blocks that it has parsed there, which saves seconds a call


def grcc(folder, *files):
    command = [sys.executable, shutil.which("grcc"), "-o", folder, *files]
    done = subprocess.run(command, env=ENVIRONMENT | {"HOME": HOME.name}, capture_output=True, text=True)
    return done.returncode, done.stdout + done.stderr


def compiled(folder, *files):
    status, output = grcc(folder, *files)
    assert status == 0 and "Error" not in output, output
    return folder


@functools.cache
def apps():
    """All that come with the project, compiled once."""
    return compiled(Path(HOME.name, "apps"), *sorted(ROOT.glob("apps/*.grc")))


@pytest.fixture(scope="module")
def display():
    if not shutil.which("Xvfb"):
        pytest.skip("Xvfb is not installed")
    with subprocess.Popen(["Xvfb", "-displayfd", "1", "-nolisten", "tcp"], stdout=subprocess.PIPE, text=True) as server:
        yield {"DISPLAY": f":{server.stdout.readline().strip()}", "QT_QPA_PLATFORM": "xcb"}
        server.terminate()


def python(folder, *arguments, **more):
    environment = ENVIRONMENT | {"PYTHONPATH": str(folder), "HOME": str(folder)} | more
    done = subprocess.run(
        [sys.executable, *map(str, arguments)], env=environment, capture_output=True, text=True, timeout=150
    )
    assert done.returncode == 0 and "Traceback" not in done.stderr and "doubtful" not in done.stderr, done.stderr
    return done.stdout


def drive(folder, display, name, steps, endpoint=None):
    shutil.copytree(apps(), folder, dirs_exist_ok=True)
    script = ROOT / "tests" / "companion" / "drive.py"
    return json.loads(
        python(folder, script, name, endpoint or free_endpoint(), json.dumps(steps), **display).splitlines()[-1]
    )


def error_of(decisions, on, period):
    return np.mean([each["occupied"] != (each["slot"] % period < on) for each in decisions])


def test_each_block_has_a_file_with_all_its_arguments():
    assert set(BLOCKS) == set(cssense.__all__)
    for name, block in BLOCKS.items():
        parameters = {each["id"] for each in block["parameters"]} - {"gui_hint"}
        parameters -= {"channel_width", "span", "channel_origin"}  # which go into `channels`
        assert parameters == set(inspect.signature(getattr(cssense, name).__init__).parameters) - {"self"}
        assert block["category"].startswith("[Cooperative Sensing]") and block["documentation"] and block["asserts"]


TIED = {"frequency": "knob * 1e8", "false_alarm": "knob / 100", "rule": "'or' if knob > 1 else 'lrt'"}


def every_block(**changes):
    """A flowgraph of all blocks at their defaults, with one variable behind all that has a callback."""
    made = [("samp_rate", "variable", {"value": "1e6"}), ("knob", "variable", {"value": "1"})]
    wires = [["fusion_center", port, "display", port] for port in ("decision", "status")]
    wires.append(["fusion_center", "decision", "gate", "decision"])
    for name, block in BLOCKS.items():
        live = re.findall(r"\$\{(\w+)\}", " ".join(block["templates"].get("callbacks", [])))
        made.append((name, block["id"], {key: TIED.get(key, "knob") for key in live} | changes.get(name, {})))
        for side, other in ("inputs", "source"), ("outputs", "sink"):
            for port, stream in enumerate(
                each for each in block.get(side, []) if "dtype" in each and "hide" not in each
            ):
                made.append((f"{name}_{other}{port}", f"blocks_null_{other}", {"type": stream["dtype"]}))
                ends = [made[-1][0], "0"], [name, str(port)]
                wires.append([*ends[side == "outputs"], *ends[side == "inputs"]])
    states = {"coordinate": [0, 0], "rotation": 0, "state": "enabled"}
    return {
        "options": {"parameters": {"id": "every", "generate_options": "qt_gui"}, "states": states},
        "blocks": [{"name": name, "id": kind, "parameters": given, "states": states} for name, kind, given in made],
        "connections": wires,
        "metadata": {"file_format": 1},
    }


def test_every_block_compiles_at_its_defaults_and_every_callback_arrives(tmp_path, display):
    changes = {
        "fusion_center": {"endpoint": free_endpoint()},
        "recording_source": {"path": str(VECTORS / "east.sigmf-meta")},
    }
    (tmp_path / "every.grc").write_text(yaml.safe_dump(every_block(**changes)))
    compiled(tmp_path, tmp_path / "every.grc")
    script = """
from PyQt5 import Qt
from gnuradio import blocks, cssense
cssense.radio_sink = lambda **_: blocks.null_sink(8)
application = Qt.QApplication([])
import every
top = every.every()
top.set_knob(7)
print([each.at(0)[0] for each in (top.energy_statistic.sensor.samples, top.sensor._energy.sensor.samples)])
print([each.at(0)[0] for each in (top.amplify_forward._gain, top.sensor._energy.sensor.gain)])
print([top.fusion_center.hub.center.goal.budget, top.gate._max_age])
assert top.gate._channel == 7
sensing = top.fusion_center.hub.center.scenario.sensing
assert (sensing.false_alarm, sensing.rule, top.radio_source._radio.frequency) == (0.07, "or", 7e8)
for block in top.energy_statistic, top.sensor._energy:
    assert list(block.asked) == [7e8] and block.sensor.tunings.settling == 7e6
"""
    assert [json.loads(line) for line in python(tmp_path, "-c", script, **display).splitlines()[-3:]] == [[7, 7]] * 3
    assert sum(len(block["templates"].get("callbacks", [])) for block in BLOCKS.values()) == 14


def test_each_block_says_what_a_slider_can_change():
    for block in BLOCKS.values():
        live = re.findall(r"\$\{(\w+)\}", " ".join(block["templates"].get("callbacks", [])))
        labels = [each["label"].split(" (")[0] for each in block["parameters"] if each["id"] in live]
        said = re.search(r"a slider can change (.*)\. All other", block["documentation"])
        assert (re.split(", | and ", said[1]) if said else []) == labels
        assert "parameters are fixed at the start" in block["documentation"]


def test_channel_parameters_and_vector_ports_arrive(tmp_path, display):
    grid = {"channel_width": "1e5", "channel_origin": "5e4", "channels": "{'named': [('calling', 99.95e6, 1e5)]}"}
    tuned = grid | {"span": "(99.8e6, 100.2e6)", "frequency": "1e8", "full_scale_dbm": "0", "vlen": "4"}
    tuned["samples"] = "0"
    graph = every_block(
        energy_statistic=tuned,
        sensor=tuned | {"output": "True"},
        amplify_forward={"vlen": "4"},
        reporter={"vlen": "4"},
        fusion_center=grid | {"endpoint": free_endpoint(), "budget_channel": "'calling'"},
        recording_source={"path": str(VECTORS / "east.sigmf-meta")},
    )
    for block in graph["blocks"]:
        if re.match("energy_statistic_sink|amplify_forward_s|reporter_s", block["name"]):
            block["parameters"]["vlen"] = "4"
    graph["connections"].remove(["reporter_source0", "0", "reporter", "0"])
    graph["connections"].append(["sensor", "0", "reporter", "0"])
    graph["blocks"] = [block for block in graph["blocks"] if block["name"] != "reporter_source0"]
    (tmp_path / "every.grc").write_text(yaml.safe_dump(graph))
    compiled(tmp_path, tmp_path / "every.grc")
    script = """
from PyQt5 import Qt
from gnuradio import blocks, cssense
cssense.radio_sink = lambda **_: blocks.null_sink(8)
application = Qt.QApplication([])
import every
top = every.every()
for sensor in top.energy_statistic.sensor, top.sensor._energy.sensor:
    plan = sensor.tunings.stage.meter.channelizer.asked
    assert plan.frequency.tolist() == [99.85e6, 99.95e6, 100.05e6, 100.15e6] and sensor._full_scale_dbm == 0
    assert plan.labels[1] == top.fusion_center.hub.center.goal.channel == "calling"
assert top.fusion_center.hub.center.scenario.channels.origin == 5e4
"""
    python(tmp_path, "-c", script, **display)


def test_an_assert_stops_a_faulty_parameter(tmp_path):
    (tmp_path / "bad.grc").write_text(yaml.safe_dump(every_block(sensor={"samples": "5000"})))
    status, output = grcc(tmp_path, tmp_path / "bad.grc")
    assert status and "samples <= slot" in output


def test_the_flowgraphs_for_radios_compile(tmp_path):
    names = "rtl_sdr_node", "usrp_node", "analog_transmitter", "analog_receiver"
    shutil.copytree(apps(), tmp_path, dirs_exist_ok=True)
    for name in names:
        assert "cssense.radio_source(" in python(
            tmp_path, "-c", f"import inspect, {name}; print(inspect.getsource({name}))"
        )
    assert "link_frequency=0," in (tmp_path / "analog_transmitter.py").read_text()


def test_a_stored_flowgraph_compiles_with_its_settings(tmp_path):
    compiled(tmp_path, ROOT / "tests" / "stored" / "flowgraph-1.grc")
    script = (tmp_path / "simulated_network.py").read_text()
    assert script.count("cssense.sensor(") == 3 and "self.set_budget" in script and "cssense.display(" in script


def test_a_stored_flowgraph_with_channels_compiles(tmp_path):
    compiled(tmp_path, ROOT / "tests" / "stored" / "flowgraph-1-channels.grc")
    assert "freest" in (tmp_path / "channel_scanner.py").read_text()


def test_a_stored_flowgraph_that_sweeps_compiles(tmp_path):
    compiled(tmp_path, ROOT / "tests" / "stored" / "flowgraph-1-sweep.grc")
    assert "settling=" in (tmp_path / "sweep.py").read_text()


def test_the_replay_prints_the_expected_decisions(tmp_path):
    output = python(tmp_path, apps() / "replay_vectors.py", "--folder", VECTORS, "--endpoint", free_endpoint())
    decided = [word == "t" for word in re.findall(r"occupied \. #(.)", output)]
    assert decided == table(VECTORS / "expected.csv")["occupied"].astype(bool).tolist()


def test_a_center_runs_with_only_its_last_stream_connected_or_with_nothing(tmp_path):
    states = {"coordinate": [0, 0], "rotation": 0, "state": "enabled"}
    made = [("sink", "blocks_vector_sink_x", {"type": "float"})]
    wires = [["wired", "2", "sink", "0"], ["source", "0", "head", "0"]]
    made += [
        ("source", "analog_noise_source_x", {"amp": "2", "seed": "1"}),
        ("head", "blocks_head", {"num_items": "5000"}),
    ]
    for name in "wired", "bare":
        made.append((name, "cssense_fusion_center", {"endpoint": (endpoint := free_endpoint())}))
        made.append((f"{name}_sensor", "cssense_sensor", {"endpoint": endpoint, "noise_power": "1"}))
        wires.append(["head", "0", f"{name}_sensor", "0"])
    graph = {
        "options": {"parameters": {"id": "sparse", "generate_options": "no_gui"}, "states": states},
        "blocks": [{"name": name, "id": kind, "parameters": given, "states": states} for name, kind, given in made],
        "connections": wires,
        "metadata": {"file_format": 1},
    }
    graph["blocks"].append({"name": "samp_rate", "id": "variable", "parameters": {"value": "1e6"}, "states": states})
    (tmp_path / "sparse.grc").write_text(yaml.safe_dump(graph))
    compiled(tmp_path, tmp_path / "sparse.grc")
    script = "import sparse; top = sparse.sparse(); top.run(); print([*top.sink.data(), top.bare.hub.center.next_slot])"
    assert json.loads(python(tmp_path, "-c", script).splitlines()[-1]) == [1, 1, 1, 1, 1, 5]


def test_the_simulated_network_follows_its_sliders(tmp_path, display):
    start, _, moved = drive(
        tmp_path, display, "simulated_network", [[{}, 800, 0], [{"budget": 200, "snr_db": 2}, 600, 0], [{}, 300, 0]]
    )["steps"]
    assert error_of(start["decisions"][300:], 40, 100) < 0.12 and error_of(moved["decisions"], 40, 100) < 0.05
    assert [row[0] for row in start["table"]] == ["near", "middle", "far"]
    for step, snr_db, budget in (start, -4, 500), (moved, 2, 200):
        (near, near_deviation), _, (_, far_deviation) = (map(float, row[2].split("±")) for row in step["table"])
        assert near == pytest.approx(snr_db, abs=1.2) and near_deviation < far_deviation
        assert 0.3 * budget < sum(int(row[3]) for row in step["table"]) < 0.8 * budget
    false_alarms, detection = re.findall(r"<b>([\d.]+)%</b> measured, ([\d.]+)% promised", start["rates"])
    assert float(false_alarms[0]) < 3 and false_alarms[1] == "1.0"
    hits = [each["occupied"] for each in start["decisions"] if each["slot"] % 100 < 40]
    assert float(detection[0]) == pytest.approx(100 * np.mean(hits), abs=8)


def test_an_embedded_python_block_is_the_users_own_fusion_rule(tmp_path, display):
    (step,) = drive(tmp_path, display, "own_rule", [[{}, 1200, 0]])["steps"]
    decisions = step["decisions"][300:]
    samples, energies = (np.array([each[key] for each in decisions]) for key in ("samples", "energies"))
    assert decisions[0]["names"] == ["near", "middle", "far"] and (samples.sum(1) <= 500).all()
    least_chance = stats.chi2.sf(2 * samples * energies, 2 * samples).min(1)
    assert [each["occupied"] for each in decisions] == (least_chance < 1 - 0.99 ** (1 / 3)).tolist()
    assert error_of(decisions, 40, 100) < 0.02


def test_the_sweep_finds_each_carrier_at_its_frequency(tmp_path, display):
    _, step = drive(tmp_path, display, "sweep", [[{}, 250, 1], [{}, 250, 1]])["steps"]
    seen = {}
    for each in step["decisions"]:
        for frequency, busy in zip(each["channels"]["frequency"], each["busy"], strict=True):
            seen.setdefault(frequency, []).extend([busy] * (busy >= 0))
    assert len(seen) == 160
    assert [frequency for frequency, states in seen.items() if np.mean(states) > 0.3] == [430.525e6, 434.775e6]


def test_the_simulated_analog_link(tmp_path, display):
    (step,) = drive(tmp_path, display, "analog_simulated", [[{}, 800, 0]])["steps"]
    assert error_of(step["decisions"], 40, 100) < 0.06


def test_companion_opens_an_example_by_its_name(tmp_path, display, start):
    pytest.importorskip("gi")
    own = {"HOME": str(tmp_path), "PYTHONUNBUFFERED": "1", "NO_AT_BRIDGE": "1"}
    companion = start("grc", "channel_scanner", env=os.environ | display | own)
    companion.says(">>> Done")
    assert "channel_scanner.grc" in companion.output and "Error" not in companion.output


def test_the_channel_scanner_follows_its_carrier(tmp_path, display):
    start, _, moved = drive(
        tmp_path, display, "channel_scanner", [[{}, 200, 0], [{"carrier_channel": 9}, 50, 0], [{}, 25, 0]]
    )["steps"]
    truth = np.zeros(16)
    truth[[2, 6, 12]] = 0.4, 0.2, 1
    assert np.mean([each["busy"] for each in start["decisions"][:200]], 0) == pytest.approx(truth, abs=0.03)
    assert np.mean([each["busy"] for each in moved["decisions"]], 0)[[9, 12]] == pytest.approx([1, 0], abs=0.1)
    assert int(re.search(r"of 16 channels busy.*freest is channel (\d+)", moved["headline"])[1]) not in (2, 9)


def test_listen_before_talk(tmp_path, display):
    result = drive(tmp_path, display, "listen_before_talk", [[{}, 1000, 0]])
    assert error_of(result["steps"][0]["decisions"], 200, 500) == 0
    assert result["sent"] == [0, 0.5]


def test_the_fusion_center_shows_a_live_node(tmp_path, display, start):
    endpoint = free_endpoint()
    node = f'[[node]]\nname = "<b>roof"\nsource = "{VECTORS}/north.sigmf-meta"\nrate = 1e4\nnoise_power = 0.0143'
    (tmp_path / "node.toml").write_text(f"[sensing]\nslot = 0.01\n{node}")
    start("node", "node.toml", "--name", "<b>roof", "--connect", endpoint, "--realtime", "--loop")
    (step,) = drive(tmp_path, display, "fusion_center_display", [[{}, 200, 1]], endpoint)["steps"]
    truth, known = table(VECTORS / "truth.csv")["occupied"], [each for each in step["decisions"] if each["nodes"]]
    assert np.mean([each["occupied"] != truth[each["slot"] % 200] for each in known]) < 0.15
    assert step["table"][0][:2] == ["<b>roof", "sensing"] and "occupied" in step["headline"]

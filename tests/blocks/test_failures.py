"""What the blocks do with odd connections and odd streams, and what they say about it."""

import ast
import itertools
import logging
import re

import numpy as np
import pytest
from scipy import stats

from helpers import ROOT, noise, run_to_end, wait_until

gr = pytest.importorskip("gnuradio.gr")

from cssense import InputError
from gnuradio import blocks, cssense

ANY_PORT = "tcp://127.0.0.1:*"
BARE_OPTION = re.compile(r"(?<![\w-])--[a-z](?![^()]*\))")
"""Outside brackets, where it would be the only name of a setting that a block's user knows by its label."""


def printed(caplog):
    return [record.getMessage() for record in caplog.records if record.levelno >= logging.WARNING]


def network(streams, ports=(2,), listed=None, channels=None, **options):
    """One flowgraph with a sensor on each of the named streams, and a sink on each of the center's `ports`."""
    top = gr.top_block()
    top.center = cssense.fusion_center(ANY_PORT, nodes=listed or list(streams), channels=channels, false_alarm=1e-6)
    top.sinks = {port: blocks.vector_sink_f() for port in ports}
    top.sensors = [cssense.sensor(name, top.center.endpoint, channels=channels, **options) for name in streams]
    top.sources = [blocks.vector_source_c(samples) for samples in streams.values()]
    for port, sink in top.sinks.items():
        top.connect((top.center, port), sink)
    for source, sensor in zip(top.sources, top.sensors, strict=True):
        top.connect(source, sensor)
    return top


@pytest.mark.parametrize("ports", [each for count in (1, 2) for each in itertools.combinations(range(3), count)])
def test_any_of_the_centers_streams_may_be_connected(ports):
    busy = np.arange(20) % 4 == 1
    iq = noise(20_000, 1) * np.repeat(1 + busy, 1000)
    top = network({"a": iq}, ports, noise_power=1.0)
    run_to_end(top)
    expected = np.mean(np.abs(iq.reshape(20, -1)) ** 2, 1), np.full(20, stats.gamma.isf(1e-6, 1000) / 1000), busy
    for port, sink in top.sinks.items():
        np.testing.assert_allclose(sink.data(), expected[port], 1e-4)
    assert top.center.error is None and top.center.hub.center.next_slot == 20


@pytest.mark.parametrize(
    ("samples", "options", "reason"),
    [
        (noise(50_000, 1), {}, "ended after 50000 samples, and finding the noise takes 256000"),
        (noise(50_000, 1), {"channels": {"width": 1e5}}, "ended after 50000 samples"),
        (np.zeros(0), {"noise_power": 1.0}, "ended without a sample"),
        (np.zeros(300_000), {}, "add noise to a simulation"),
    ],
)
def test_a_replay_whose_sensor_finds_no_floor_fails_at_both_ends_and_says_so_once(samples, options, reason, caplog):
    top = network({"a": samples}, **options)
    run_to_end(top)
    assert reason in str(top.sensors[0].error) and f'node "a" failed: {top.sensors[0].error}' == str(top.center.error)
    assert len(printed(caplog)) == 1 and reason in printed(caplog)[0]


def test_a_sensor_that_comes_just_after_the_replay_has_failed_ends_too():
    first, late = network({"a": noise(1000, 1)}, listed=["a", "b"]), gr.top_block()
    chain = blocks.vector_source_c(noise(1000, 2)), cssense.sensor("b", first.center.endpoint, noise_power=1.0)
    late.connect(*chain)
    first.start()
    wait_until(lambda: first.center.error)
    run_to_end(late)
    first.wait()
    assert 'node "a" failed' in str(chain[1].error)


def test_a_center_names_the_nodes_that_it_waits_for(monkeypatch, caplog):
    monkeypatch.setattr("cssense.network.membership._JOINING_TIME", 0.2)
    top = network({"a": noise(10_000, 1)}, listed=["a", "b", "c"], noise_power=1.0)
    top.start()
    try:
        wait_until(lambda: 'is waiting for "b", "c";' in caplog.text)
    finally:
        top.stop()
        top.wait()
    assert caplog.text.count('is waiting for "b", "c";') == 1


@pytest.mark.parametrize(("value", "reason"), [(0, "samples are constant"), (np.nan, "samples are NaN")])
def test_a_sensor_says_once_why_its_slots_are_unknown(value, reason, caplog):
    void = np.zeros(100, bool)
    void[20:50] = void[70:] = True
    top = network({"a": np.where(np.repeat(void, 1000), value, noise(100_000, 1))}, noise_power=1.0)
    run_to_end(top)
    assert np.array_equal(np.isnan(top.sinks[2].data()), void)
    (warning,) = printed(caplog)
    assert warning.startswith("warning: a: its slots are unknown") and reason in warning


def test_a_dropout_of_a_few_slots_is_unknown_whatever_the_signs_of_its_zeros_and_is_no_warning(caplog):
    top = network({"a": noise(100_000, 1) * np.repeat(np.arange(100) % 20 > 5, 1000)}, noise_power=1.0)
    run_to_end(top)
    assert np.isnan(top.sinks[2].data()).sum() == 30 and printed(caplog) == []


def test_a_center_in_another_process_tells_why_a_node_is_unknown(start, tmp_path):
    (tmp_path / "s.toml").write_text("[sensing]\nslot = 0.01")
    center = start("fusion", "s.toml", "--bind", ANY_PORT, "--out", "out", "--no-plot")
    center.says("listening on")
    endpoint, top = re.search(r"listening on (\S+)", center.output)[1], gr.top_block()
    sensor = cssense.sensor("a", endpoint, 1e5, 0.01, noise_power=1.0, timing="live")
    chain = blocks.null_source(8), blocks.throttle(8, 1e5), sensor
    chain[1].set_max_noutput_items(500)
    top.connect(*chain)
    top.start()
    try:
        center.says("a: its slots are unknown while its samples are constant")
    finally:
        top.stop()
        top.wait()


def test_a_refusal_within_one_flowgraph_is_printed_once_and_names_the_setting(caplog):
    top, center = gr.top_block(), cssense.fusion_center(ANY_PORT, timing="live")
    chain = blocks.vector_source_c(noise(10_000, 1)), cssense.sensor("node", center.endpoint, noise_power=1.0)
    top.connect(center, blocks.null_sink(4))
    top.connect(*chain)
    top.start()
    try:
        wait_until(lambda: chain[1].error)
    finally:
        top.stop()
        top.wait()
    (warning,) = printed(caplog)
    assert "one timing" in warning and not BARE_OPTION.search(warning)


@pytest.mark.parametrize(
    ("make", "advice"),
    [
        (lambda: cssense.sensor(channels={"span": (0, 1e5)}), "give a channel width"),
        (lambda: cssense.energy_statistic(channels={"width": 10}), "larger channel width .* or a span"),
        (lambda: cssense.recording_source(ROOT / "LICENSE"), "raw format"),
    ],
)
def test_a_constructor_advises_its_own_parameters(make, advice):
    with pytest.raises(InputError, match=advice):
        make()


def test_advice_that_a_block_can_give_names_the_setting_and_an_option_only_beside_it():
    package = ROOT / "python" / "cssense"
    parts = "noise", "node", "fusion", "network", "io/recordings"
    paths = [package / "channels.py", *(path for part in parts for path in (package / part).rglob("*.py"))]
    nodes = (node for path in paths for node in ast.walk(ast.parse(path.read_text())))
    texts = [str(node.value) for node in nodes if isinstance(node, ast.Constant) and "--" in str(node.value)]
    texts = [each + ")" * (each.count("(") > each.count(")")) for each in texts]  # a value may follow
    assert len(texts) > 15
    assert [each for each in texts if BARE_OPTION.search(each) and "choose another --out" not in each] == []  # keygen's

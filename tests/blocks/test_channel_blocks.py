"""Channels through real flowgraphs. The made band has 16 channels of 10 kHz around 100 MHz."""

import csv
import json

import numpy as np
import pytest

from helpers import ROOT, noise, run_to_end, wait_until
from helpers import cssense as command

gr = pytest.importorskip("gnuradio.gr")
import pmt

from cssense import InputError
from gnuradio import analog, blocks, cssense

ANY_PORT = "tcp://127.0.0.1:*"
RATE, SLOT, LENGTH, TUNED = 200e3, 0.01, 2000, 100e6
OFFSETS = (np.arange(16) - 7.5) * 10e3
GRID = {"width": 10e3, "origin": 5e3, "span": (TUNED - 80e3, TUNED + 80e3)}


def band(on, seed):
    """Noise of power 1e-4, and a tone of the same power wherever on[slot, channel] is set."""
    iq, times = noise(len(on) * LENGTH, seed, 1e-4), np.arange(len(on) * LENGTH) / RATE
    for channel in np.flatnonzero(on.any(0)):
        iq += 0.01 * np.repeat(on[:, channel], LENGTH) * np.exp(2j * np.pi * OFFSETS[channel] * times)
    return iq


def traffic(slots):
    on = np.zeros((slots, 16))
    on[:, 3], on[:, 12] = 1, np.arange(slots) % 40 >= 30
    return on


class Network:
    def __init__(self, channels=GRID, nodes=("a",), **arguments):
        self.top, self.kept = gr.top_block(), []
        self.center = cssense.fusion_center(ANY_PORT, slot=SLOT, nodes=nodes, channels=channels, **arguments)
        self.stores = {port: blocks.message_debug() for port in ("decision", "freest")}
        for port, store in self.stores.items():
            self.top.msg_connect(self.center, port, store, "store")

    def connect(self, *chain):
        self.kept.append(chain)
        self.top.connect(*chain)

    def sensor(self, name="a", **arguments):
        arguments = {"channels": GRID, "frequency": TUNED} | arguments
        return cssense.sensor(name, self.center.endpoint, RATE, SLOT, **arguments)

    def heard(self, port):
        store = self.stores[port]
        return [pmt.to_python(store.get_message(index)) for index in range(store.num_messages())]

    def column(self, key):
        return np.array([message[key] for message in self.heard("decision")])


@pytest.mark.parametrize("parts", [False, True])
def test_a_replay_tells_the_busy_channels_and_their_levels(parts):
    network, on = Network(false_alarm=0.001), traffic(280)
    if parts:
        settings = {"channels": GRID, "frequency": TUNED, "full_scale_dbm": -10, "vlen": 16}
        energy, amplifier = cssense.energy_statistic(RATE, SLOT, **settings), cssense.amplify_forward(3, vlen=16)
        chain = energy, amplifier, cssense.reporter("a", network.center.endpoint, vlen=16)
    else:
        chain = network.sensor(noise_power=1e-4, output=True), blocks.vector_sink_f(16)
    network.connect(blocks.vector_source_c(band(on, 1)), *chain)
    run_to_end(network.top)

    busy, level_db, channels = network.column("busy"), network.column("level_db"), network.column("channels")[0]
    assert busy.shape == on.shape and (busy[on == 1] == 1).all() and (busy[on == 0] != 0).mean() < 0.005
    assert network.column("occupied").all()
    assert np.array_equal(channels["frequency"], TUNED + OFFSETS) and channels["unit"] == ("dBm" if parts else "dBFS")
    for tone in 0, 1:  # a channel holds a twentieth of the noise
        assert level_db[on == tone].mean() == pytest.approx(10 * np.log10(1e-4 * (tone + 0.05)) - 10 * parts, abs=0.3)
    if not parts:
        assert np.reshape(chain[1].data(), (-1, 16)).mean(0)[[0, 3]] == pytest.approx([1, 21], rel=0.05)


def test_live_nodes_side_by_side_widen_the_band():
    network, on = Network({"width": 10e3, "origin": 5e3}, ("a", "b"), false_alarm=0.001), traffic(40)
    on[:, 12] = 0
    for seed, (name, tuned) in enumerate([("a", TUNED), ("b", TUNED - 160e3)]):
        grid, pace = GRID | {"span": (tuned - 80e3, tuned + 80e3)}, blocks.throttle(8, RATE)
        pace.set_max_noutput_items(400)
        sensor = network.sensor(name, timing="live", channels=grid, frequency=tuned, noise_power=seed * 1e-4 or None)
        network.connect(blocks.vector_source_c(band(on, seed), True), pace, sensor)

    def complete():
        store = network.stores["decision"]
        latest = (pmt.to_python(store.get_message(index)) for index in range(store.num_messages())[-60:])
        rows = [each["busy"] for each in latest if "busy" in each and (each["busy"] >= 0).sum() == 32]
        return len(rows) >= 40 and rows

    network.top.start()
    try:
        share = np.mean(wait_until(complete), 0)
    finally:
        network.top.stop()
        network.top.wait()
    assert np.flatnonzero(share > 0.2).tolist() == [3, 19] and share[[3, 19]].min() > 0.95
    assert network.heard("freest")


def test_the_freest_channel_holds_until_it_is_taken_and_retunes_a_stock_source():
    named = GRID | {"named": [("refuge", TUNED + OFFSETS[9], 10e3)]}
    network, on = Network(named), np.ones((400, 16))
    on[:, 5], on[:, 9] = np.arange(400) >= 200, np.arange(400) % 10 == 0
    network.connect(blocks.vector_source_c(band(on, 2)), network.sensor(noise_power=1e-4))
    run_to_end(network.top)
    first, second = network.heard("freest")
    assert (first["freq"], first["name"]) == (TUNED + OFFSETS[5], "5") and first["occupancy"] <= 0.1
    assert (second["freq"], second["name"]) == (TUNED + OFFSETS[9], "refuge")
    assert second["occupancy"] == pytest.approx(0.11, abs=0.03)

    pace, sink = blocks.throttle(8, 1e6), blocks.null_sink(8)
    top, source = gr.top_block(), analog.sig_source_c(1e9, analog.GR_COS_WAVE, 0, 1)
    top.connect(source, pace, sink)
    source.to_basic_block()._post(pmt.intern("cmd"), network.stores["freest"].get_message(1))
    top.start()
    try:
        wait_until(lambda: source.frequency() == TUNED + OFFSETS[9])
    finally:
        top.stop()
        top.wait()


def test_the_freest_does_not_flap_among_equals_and_is_never_unknown():
    """Node b, the only one to hear the upper band, where all is idle, ends halfway."""
    network, upper = Network(nodes=("a", "b"), false_alarm=0.1), GRID | {"span": (TUNED + 120e3, TUNED + 280e3)}
    network.connect(blocks.vector_source_c(band(np.ones((600, 16)), 3)), network.sensor(noise_power=1e-4))
    sensor = network.sensor("b", noise_power=1e-4, channels=upper, frequency=TUNED + 200e3)
    network.connect(blocks.vector_source_c(noise(300 * LENGTH, 4, 1e-4)), sensor)
    run_to_end(network.top)
    assert (network.column("busy")[300:, 16:] == -1).all()
    assert [(each["freq"] > TUNED + 100e3, round(each["occupancy"])) for each in network.heard("freest")] == [
        (True, 0),
        (False, 1),
    ]


def test_the_gate_watches_one_channel(caplog):
    network, on = Network(GRID | {"named": [("calling", TUNED + OFFSETS[12], 10e3)]}, false_alarm=1e-6), traffic(40)
    network.connect(blocks.vector_source_c(band(on, 5)), network.sensor(noise_power=1e-4))
    run_to_end(network.top)
    idle, busy = (network.stores["decision"].get_message(slot) for slot in (0, 35))
    top, probe, gate = gr.top_block(), blocks.probe_signal_c(), cssense.gate(1000, channel="calling")
    source, pace = blocks.vector_source_c([1j], True), blocks.throttle(8, 1e6)
    top.connect(source, pace, gate, probe)

    def passes(*messages, port="decision"):
        for message in messages:
            gate.to_basic_block()._post(pmt.intern(port), message)
        later = probe.nitems_read(0) + 50_000  # more than the buffers hold
        wait_until(lambda: probe.nitems_read(0) > later)
        return probe.level() == 1j

    top.start()
    try:
        assert passes(idle) and not passes(busy)
        gate.set_channel(TUNED + OFFSETS[4] - 4e3)
        assert passes(busy)
        assert not passes(pmt.to_pmt({"freq": float(TUNED + OFFSETS[3])}), port="freest") and not passes(idle)
        for absent in "caling", TUNED + 81e3, "4":
            gate.set_channel(absent)
            assert not passes(idle, idle)
        gate.set_channel(TUNED)
        assert not passes(pmt.to_pmt({"occupied": None}), pmt.to_pmt({"occupied": False}))
    finally:
        top.stop()
        top.wait()
    warnings = [each for each in caplog.messages if "stays shut" in each]
    assert len(warnings) == 4 and '"caling"' in warnings[0] and "whole band" in warnings[3]


def test_a_budget_is_planned_for_its_channel():
    network = Network(snr_db=[0], budget=1000, budget_channel=TUNED + OFFSETS[12])
    sensor, sink = network.sensor(noise_power=1e-4, output=True), blocks.vector_sink_f(16)
    network.connect(blocks.vector_source_c(band(traffic(80), 6)), sensor, sink)
    run_to_end(network.top)
    spent = [pmt.to_long(tag.value) for tag in sink.tags() if str(tag.key) == "samples"]
    assert 500 < spent[-1] <= 1000 and (network.column("busy")[:, 3] == 1).all()


def test_a_slider_cannot_take_too_few_samples_for_the_channels(caplog):
    top, source, sink = gr.top_block(), blocks.vector_source_c(band(traffic(5), 9)), blocks.vector_sink_f(16)
    energy = cssense.energy_statistic(RATE, SLOT, noise_power=1e-4, channels=GRID, frequency=TUNED)
    energy.set_samples(10)
    top.connect(source, energy, sink)
    run_to_end(top)
    assert "cannot resolve" in caplog.text and np.isfinite(sink.data()).sum() == 5 * 16


def test_a_replay_is_direct_and_the_blocks_agree_with_it_on_channels_under_a_budget(tmp_path):
    loop = '[link]\nkind = "emulated"\n[allocation]\nbudget = 3000\nchannel = "calling"\n'
    (tmp_path / "s.toml").write_text(loop + (ROOT / "examples" / "channels.toml").read_text())
    command("simulate", tmp_path / "s.toml", "--slots", 600, "--out", tmp_path)
    for engine, options in ("direct", ()), ("gnuradio", ("--engine", "gnuradio")):
        command("replay", tmp_path / "scenario.toml", *options, "--no-plot", "--out", tmp_path / engine)
        assert json.loads((tmp_path / engine / "summary.json").read_text())["engine"] == engine
    for name in "decisions.csv", "channels.csv", "busy.csv", "plans.csv":
        assert (tmp_path / "direct" / name).read_text() == (tmp_path / "gnuradio" / name).read_text()
    plans = list(csv.DictReader((tmp_path / "direct" / "plans.csv").read_text().splitlines()))
    assert len({row["samples"] for row in plans}) > 1


def test_both_engines_write_the_same_channels(tmp_path):
    on = traffic(160)
    for seed, name in enumerate("ab"):
        band(on, 7 + seed).tofile(tmp_path / f"{name}.cf32")
    options = "--rate", RATE, "--frequency", TUNED, "--samples", LENGTH, "--channel-width", "10k", "--no-plot"
    for engine in "direct", "gnuradio":
        files = tmp_path / "a.cf32", tmp_path / "b.cf32"
        command("replay", *files, *options, "--channel-origin", "5k", "--engine", engine, "--out", tmp_path / engine)
        assert json.loads((tmp_path / engine / "summary.json").read_text())["engine"] == engine
    for name in "channels.csv", "busy.csv":
        assert (tmp_path / "direct" / name).read_text() == (tmp_path / "gnuradio" / name).read_text()
    rows = csv.DictReader((tmp_path / "gnuradio" / "channels.csv").read_text().splitlines())
    shares = {float(row["frequency"]): float(row["occupancy"] or "nan") for row in rows}
    assert [shares[TUNED + offset] for offset in OFFSETS] == pytest.approx(on.mean(0), abs=0.05)


def test_the_waterfall_loses_no_narrow_or_short_signal():
    pytest.importorskip("PyQt5")
    pytest.importorskip("pyqtgraph")
    from cssense.blocks.parts.waterfall import picture
    from cssense.channels import ChannelPlan

    codes = np.ones((200, 4000), np.uint8)
    codes[101, 1002] = 9
    pixels, low, high = picture(ChannelPlan(np.arange(4000) + 0.5, np.ones(4000)), codes, 50, 400)
    assert np.argwhere(pixels != 1).tolist() == [[25, 100]] and (low, high) == (0, 4000)
    pixels = picture(ChannelPlan(np.array([1, 4.5]), np.array([2, 1])), np.array([[3, 4]]), 2, 5)[0]
    assert pixels.tolist() == [[3, 3, 0, 0, 4]] * 2


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: cssense.energy_statistic(RATE, SLOT, channels=GRID, frequency=TUNED, vlen=1), "length to 16"),
        (lambda: cssense.sensor(channels=GRID), "no channel lies within"),
        (lambda: cssense.sensor(channels={"widht": 1e4}), "channels must be a dict"),
        (lambda: cssense.fusion_center(ANY_PORT, channels=GRID, budget=100), "in budget_channel"),
        (lambda: cssense.fusion_center(ANY_PORT, budget_channel=TUNED), "has none"),
        (lambda: cssense.gate(channel=[1]), "name, or a frequency"),
    ],
)
def test_bad_channels_are_refused_on_construction(make, message):
    with pytest.raises(InputError, match=message):
        make()

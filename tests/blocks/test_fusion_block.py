import gc
import struct
import threading
import time

import msgpack
import numpy as np
import pytest
import zmq

from helpers import VECTORS, noise, run_to_end, table, wait_until

gr = pytest.importorskip("gnuradio.gr")
import pmt

from cssense import RunError
from gnuradio import blocks, cssense

ANY_PORT = "tcp://127.0.0.1:*"


class Fusion:
    """A flowgraph with a fusion center, and a sink on its message port or its streams."""

    def __init__(self, streams=False, **arguments):
        self.top, self.block = gr.top_block(), cssense.fusion_center(ANY_PORT, **arguments)
        self.store, self.sinks = blocks.message_debug(), [blocks.vector_sink_f() for _ in range(3 * streams)]
        self.top.msg_connect(self.block, "decision", self.store, "store")
        for port, sink in enumerate(self.sinks):
            self.top.connect((self.block, port), sink)

    def messages(self):
        return [pmt.to_python(self.store.get_message(index)) for index in range(self.store.num_messages())]


@pytest.mark.parametrize("streams", [False, True])
def test_file_sources_replay_the_vectors_to_their_expected_decisions(streams):
    fusion, graphs = Fusion(streams, scenario=VECTORS / "scenario.toml"), []
    for name, samples, gain, noise_power in (
        ("north", 100, 1, 0.0143),
        ("east", 60, 2.5, 0.0167),
        ("west", 100, 1, 0.0182),
    ):
        chain = (
            blocks.file_source(1, str(VECTORS / f"{name}.sigmf-data")),
            blocks.interleaved_char_to_complex(False, 128),
            cssense.sensor(name, fusion.block.endpoint, 1e6, 1e-4, samples, gain, noise_power),
        )
        graphs.append((gr.top_block(), chain))
        graphs[-1][0].connect(*chain)
    run_to_end(fusion.top, *(top for top, _ in graphs))

    expected, messages = table(VECTORS / "expected.csv")["occupied"], fusion.messages()
    assert [message["slot"] for message in messages] == list(range(200))
    assert [message["occupied"] for message in messages] == expected.astype(bool).tolist()
    assert {message["nodes"] for message in messages} == {3}
    if streams:
        statistic, threshold, occupied = (np.array(sink.data()) for sink in fusion.sinks)
        assert np.array_equal(occupied, expected)
        assert np.array_equal(statistic > threshold, expected)


def test_the_allocation_reaches_three_separate_blocks_and_changes_what_they_do():
    fusion = Fusion(nodes=["a"], snr_db=[-5.09], channel_gain=[1.52], link="emulated", model="gaussian", budget=500)
    top, sink = gr.top_block(), blocks.vector_sink_f()
    source, energy = blocks.vector_source_c(noise(100_000, 1), True), cssense.energy_statistic(noise_power=1.0)
    amplifier, reporter = cssense.amplify_forward(), cssense.reporter("a", fusion.block.endpoint)
    top.connect(source, energy, amplifier, reporter)
    top.connect(amplifier, sink)
    for block in energy, amplifier:
        top.msg_connect(reporter, "allocation", block, "allocation")

    def latest():
        return {str(tag.key): pmt.to_python(tag.value) for tag in sink.tags() if str(tag.key) in ("samples", "gain")}

    fusion.top.start()
    top.start()
    try:
        wait_until(lambda: latest() == {"samples": 285, "gain": pytest.approx(12.8052, rel=1e-3)})
    finally:
        for each in top, fusion.top:
            each.stop()
            each.wait()
    assert fusion.block.error is None


def test_a_node_written_from_the_wire_document_alone():
    fusion = Fusion(nodes=["own"], snr_db=[0], model="gaussian")

    def node():
        with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
            socket.connect(fusion.block.endpoint)

            def exchange(kind, until, **fields):
                socket.send(msgpack.packb({"cssense": 1, "type": kind, **fields}))
                while until and socket.poll(30_000) and msgpack.unpackb(socket.recv())["type"] != until:
                    pass

            exchange("hello", "order", name="own", slot_length=0.001, max_samples=100, samples=100)
            socket.send(b"not a message")
            exchange("reports", None, slot=0, samples=100, gain=2, values=struct.pack("<3f", 2.9, np.nan, 3.1))
            exchange("bye", "bye")

    threading.Thread(target=node, daemon=True).start()
    run_to_end(fusion.top)
    assert [message["occupied"] for message in fusion.messages()] == [False, None, True]


@pytest.mark.parametrize("broken", ["energy", "fusion"])
def test_an_exception_inside_a_block_ends_every_flowgraph_with_a_message(broken, monkeypatch):
    def fail(*arguments):
        raise ZeroDivisionError("broken")

    target = {"energy": "cssense.dsp.meter.Meter.segments", "fusion": "cssense.fusion.combiner.Combiner.decide"}[broken]
    monkeypatch.setattr(target, fail)
    fusion, top = Fusion(nodes=["a"]), gr.top_block()
    source = blocks.vector_source_c(noise(10_000, 1), True)
    node = cssense.sensor("a", fusion.block.endpoint, noise_power=1.0)
    top.connect(source, node)
    run_to_end(fusion.top, top)
    assert "broken" in str(fusion.block.error)
    assert "broken" in str(node.error)


@pytest.mark.parametrize(
    ("name", "slot", "reason"), [("a", 0.002, "slot is 0.002 s"), ("A", 0.001, "only the nodes that")]
)
def test_a_refused_node_ends_the_flowgraph_that_it_shares_with_the_center(name, slot, reason):
    top, center, sink = gr.top_block(), cssense.fusion_center(ANY_PORT, nodes=["a"]), blocks.null_sink(4)
    source = blocks.vector_source_c(noise(10_000, 1), True)
    node = cssense.sensor(name, center.endpoint, slot=slot, noise_power=1.0)
    top.connect(source, node)
    top.connect(center, sink)
    run_to_end(top)
    assert reason in str(node.error) and reason in str(center.error)


def test_a_port_in_use_is_named():
    first = cssense.fusion_center(ANY_PORT)
    with pytest.raises(RunError, match=f"{first.endpoint} is already in use"):
        cssense.fusion_center(first.endpoint)


def test_a_center_that_never_ran_gives_its_port_back_when_collected():
    endpoint = cssense.fusion_center(ANY_PORT).endpoint
    gc.collect()
    assert cssense.fusion_center(endpoint).endpoint == endpoint


def endless(timing):
    top, sink = gr.top_block(), blocks.vector_sink_f()
    center = cssense.fusion_center("tcp://127.0.0.1:*", slot=0.02, timing=timing)
    sensor = cssense.sensor("node", center.endpoint, 50_000, 0.02, noise_power=1, timing=timing)
    chain = blocks.vector_source_c(noise(50_000, 1), True), blocks.throttle(8, 50_000), sensor
    chain[1].set_max_noutput_items(250)
    top.connect(*chain)
    top.connect(center, sink)
    top.kept = chain

    def decides():
        before = np.isfinite(sink.data()).sum()
        wait_until(lambda: np.isfinite(sink.data()).sum() > before + 10)

    return top, center, sensor, decides


@pytest.mark.parametrize("pause", ["lock unlock", "stop wait start"])
def test_live_blocks_go_on_after_a_pause(pause):
    top, center, sensor, decides = endless("live")
    top.msg_connect(center, "decision", store := blocks.message_debug(), "store")
    top.start()
    try:
        decides()
        for step in pause.split():
            getattr(top, step)()
        decides()
        before = store.num_messages()
        wait_until(lambda: store.num_messages() > before)
    finally:
        top.stop()
        top.wait()
    assert center.error is sensor.error is None
    slots = [pmt.to_python(store.get_message(index))["slot"] for index in range(store.num_messages())]
    assert (np.diff(slots) > 0).all()


def test_live_streams_tell_their_slots_and_count_what_a_slow_sink_misses(monkeypatch):
    monkeypatch.setattr("cssense.blocks.parts.fusing._MOST_BATCHES", 3)
    top, center = gr.top_block(), cssense.fusion_center(ANY_PORT, slot=1e-5, timing="live")
    free, sink = threading.Event(), blocks.vector_sink_f()

    class Slow(gr.sync_block):
        def work(self, input_items, output_items):
            free.wait()
            output_items[0][:] = input_items[0]
            return len(output_items[0])

    slow, began = Slow("slow", [np.float32], [np.float32]), time.time()
    top.connect(center, slow, sink)
    top.start()
    try:
        wait_until(lambda: center.dropped)
        free.set()
        wait_until(lambda: len(sink.tags()) > 1)
    finally:
        free.set()
        top.stop()
        top.wait()
    skipped = [pmt.to_python(tag.value) - tag.offset for tag in sink.tags() if str(tag.key) == "slot"]
    assert sink.tags()[0].offset == 0 and skipped[0] * 1e-5 <= began
    assert 0 < skipped[1] - skipped[0] <= skipped[-1] - skipped[0] <= center.dropped


def live_network(gains, **options):
    """Live sensors, each on noise whose amplitude is set by its block in `gains`, and the center's decisions."""
    top, center = gr.top_block(), cssense.fusion_center(ANY_PORT, slot=0.02, nodes=[], timing="live")
    sinks, sensors, top.kept = [blocks.vector_sink_f() for _ in range(3)], [], []
    for port, sink in enumerate(sinks):
        top.connect((center, port), sink)
    for seed, gain in enumerate(gains):
        sensors.append(cssense.sensor(str(seed), center.endpoint, 100_000, 0.02, timing="live", **options))
        top.kept.append((blocks.vector_source_c(noise(1_000_003, seed), True), blocks.throttle(8, 100_000), gain))
        top.kept[-1][1].set_max_noutput_items(500)
        top.connect(*top.kept[-1], sensors[-1])

    def occupancy(slots=100):
        known = lambda: (data := np.array(sinks[2].data()))[np.isfinite(data)]  # noqa: E731
        before = len(known())
        wait_until(lambda: len(known()) > before + slots)
        return known()[before:].mean()

    return top, center, sensors, occupancy


@pytest.mark.long
def test_a_sensor_keeps_its_floor_through_a_restart_of_the_center():
    top, _, sensors, occupancy = live_network([gain := blocks.multiply_const_cc(1)])
    top.start()
    try:
        occupancy(20)
        for step in range(1, 13):  # 0.6 dB, which would put every slot over the threshold
            gain.set_k(10 ** (0.05 * step / 20))
            occupancy(15)
        top.lock()
        top.unlock()
        assert occupancy() < 0.15 and sensors[0].noise_status == "found"
    finally:
        top.stop()
        top.wait()


@pytest.mark.long
def test_a_rise_is_doubted_at_one_node_and_is_a_signal_when_two_see_it_at_once(caplog):
    gains = [blocks.multiply_const_cc(1) for _ in range(3)]
    top, center, sensors, occupancy = live_network(gains, rise_hold=2)
    top.start()
    try:
        wait_until(lambda: all(each.noise_status for each in sensors))
        occupancy(50)
        for gain in gains[:2]:
            gain.set_k(2)
        occupancy(75)
        gains[2].set_k(2)
        wait_until(lambda: "2: its noise is doubtful" in caplog.text)
        assert [each.noise_status for each in sensors] == ["found", "found", "doubtful"] and occupancy(20) == 1
    finally:
        top.stop()
        top.wait()
    assert center.error is None
    (doubt,) = [line for line in caplog.text.splitlines() if "doubtful" in line]
    assert "say that a lasting rise is the new floor" in doubt


def test_a_replay_says_that_it_cannot_start_again():
    top, center, sensor, decides = endless("replay")
    top.start()
    decides()
    top.stop()
    top.wait()
    top.start()
    wait_until(lambda: center.error and sensor.error)
    top.stop()  # the throttle would go on until the sensor's buffer is full
    top.wait()
    assert "cannot go on after stop" in str(center.error) and "cannot go on after stop" in str(sensor.error)


def test_a_sensor_that_found_its_own_noise_follows_it():
    slots, top, sinks = 6000, gr.top_block(), [blocks.vector_sink_f() for _ in range(3)]
    rise = 10 ** (np.linspace(0, 0.6, slots * 1000, dtype=np.float32) / 20)
    center = cssense.fusion_center("tcp://127.0.0.1:*", slot=0.1)
    chain = blocks.vector_source_c(noise(slots * 1000, 7) * rise), cssense.sensor("node", center.endpoint, 1e4, 0.1)
    top.connect(*chain)
    for port, sink in enumerate(sinks):
        top.connect((center, port), sink)
    run_to_end(top)
    # Left alone, a floor 0.55 dB too low would put 97% of these slots over the threshold.
    assert np.mean(sinks[2].data()[-1000:]) < 0.05


def test_the_status_lists_more_than_ten_nodes():
    names, store = tuple("abcdefghijkl"), blocks.message_debug()
    fusion = Fusion(nodes=names)
    fusion.top.msg_connect(fusion.block, "status", store, "store")
    fusion.top.start()
    try:
        wait_until(lambda: store.num_messages() or fusion.block.error)
    finally:
        fusion.top.stop()
        fusion.top.wait()
    assert pmt.to_python(store.get_message(0))["name"] == names

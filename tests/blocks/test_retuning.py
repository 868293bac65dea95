"""A sensor follows its source as stock blocks do: retunes, sweeps and lost samples."""

import threading
import time

import numpy as np
import pytest

from helpers import long, noise, run_to_end, wait_until

gr = pytest.importorskip("gnuradio.gr")
import pmt

from gnuradio import blocks, cssense

RATE, SLOT, LENGTH = 1e6, 0.002, 2000
LOW, HIGH = 433.92e6, 868.3e6
GRID = {"width": 50e3}


def tag(offset, key, value):
    return gr.python_to_tag({"offset": offset, "key": pmt.intern(key), "value": value, "srcid": pmt.PMT_F})


def tuned(slot, frequency):
    return tag(round(slot * LENGTH), "rx_freq", pmt.from_double(frequency))


def timed(offset, seconds):
    return tag(
        offset, "rx_time", pmt.make_tuple(pmt.from_uint64(1_700_000_000 + int(seconds)), pmt.from_double(seconds % 1))
    )


def air(slots, seed, floor_db=0.0, tone=None):
    iq = noise(slots * LENGTH, seed, 1e-4 * 10 ** (floor_db / 10))
    return iq if tone is None else iq + (0.01 * np.exp(2j * np.pi * tone / RATE * np.arange(len(iq)))).astype("c8")


class Network:
    def __init__(self, channels=None, nodes=("a",), **arguments):
        self.top, self.store, self.kept, self.channels = gr.top_block(), blocks.message_debug(), [], channels
        self.center = cssense.fusion_center("tcp://127.0.0.1:*", slot=SLOT, nodes=nodes, channels=channels, **arguments)
        self.top.msg_connect(self.center, "decision", self.store, "store")

    def add(self, *source, name="a", **arguments):
        sensor = cssense.sensor(name, self.center.endpoint, RATE, SLOT, channels=self.channels, **arguments)
        self.kept.append((*source, sensor))
        self.top.connect(*source, sensor)
        return sensor

    def play(self, pieces, tags, **arguments):
        return self.add(blocks.vector_source_c(np.concatenate(pieces), False, 1, tags), **arguments)

    def decisions(self, first=0):
        return [pmt.to_python(self.store.get_message(n)) for n in range(first, self.store.num_messages())]

    def occupied(self):
        return np.array([np.nan if each["occupied"] is None else each["occupied"] for each in self.decisions()], float)


def occupancy(decisions):
    """By each channel's frequency, of the slots in which it was judged."""
    seen = {}
    for each in (each for each in decisions if "busy" in each):
        for frequency, busy in zip(
            each["channels"]["frequency"][each["busy"] >= 0], each["busy"][each["busy"] >= 0], strict=True
        ):
            seen.setdefault(frequency, []).append(busy)
    return {frequency: np.mean(states) for frequency, states in seen.items()}


def busy_channels(decisions):
    return sorted(frequency for frequency, share in occupancy(decisions).items() if share > 0.2)


class Radio(gr.sync_block):
    """Gives what is queued for it, and tags nothing."""

    def __init__(self):
        gr.sync_block.__init__(self, "radio", None, [np.complex64])
        self.samples, self.lock = np.zeros(0, np.complex64), threading.Lock()

    def give(self, samples):
        with self.lock:
            self.samples = np.r_[self.samples, samples]

    def work(self, input_items, output_items):
        with self.lock:
            given, self.samples = np.split(self.samples, [len(output_items[0])])
        output_items[0][: len(given)] = given
        return len(given)


@pytest.mark.parametrize("parts", [False, True])
@pytest.mark.parametrize("noise_power", [None, 1e-4])
def test_after_a_tag_the_new_signal_is_reported_at_its_own_frequency(parts, noise_power, caplog):
    network = Network(GRID)
    pieces, tags = [air(400, 1, tone=-120e3), air(400, 2, tone=50e3)], [tuned(0, LOW), tuned(400, HIGH)]
    settings = {"frequency": LOW, "noise_power": noise_power, "settling": 0.02}
    if parts:
        energy = cssense.energy_statistic(RATE, SLOT, channels=GRID, **settings)
        reporter = cssense.reporter("a", network.center.endpoint, vlen=energy.vlen)
        network.top.connect(source := blocks.vector_source_c(np.concatenate(pieces), False, 1, tags), energy, reporter)
        network.kept.append(source)
    else:
        network.play(pieces, tags, **settings)
    run_to_end(network.top)
    decisions = network.decisions()
    assert [each["slot"] for each in decisions if each["occupied"] is None] == list(range(400, 410))
    assert busy_channels(decisions[:400]) == [433.8e6] and busy_channels(decisions[410:]) == [868.35e6]
    assert min(occupancy(decisions[410:])) > 867e6 and len(decisions) == 800
    assert "warning" not in caplog.text


@pytest.mark.parametrize("stay", [100, long(600)])
@pytest.mark.parametrize("channels", [None, GRID])
def test_each_tuning_of_a_sweep_has_its_own_floor(stay, channels, caplog):
    """The first 5 slots of each stay are still of the last tuning."""
    network, steps = Network(channels), 4800 // stay
    pieces = [air(5, 99), *(air(stay, step, floor_db=1.5 * (step % 2)) for step in range(steps))]
    network.play(
        pieces, [tuned(step * stay, LOW + 1e6 * (step % 2)) for step in range(steps)], frequency=LOW, settling=0.02
    )
    run_to_end(network.top)
    occupied = network.occupied()[:4800].reshape(-1, 2, stay)
    assert np.isfinite(occupied[3:, :, 10:]).all() and np.isnan(occupied[1:, :, :10]).all()
    assert np.nanmean(occupied, (0, 2)) == pytest.approx([0.01, 0.01], abs=0.008)
    assert "warning" not in caplog.text


@pytest.mark.long
def test_two_nodes_sweep_apart_and_a_replay_of_it_repeats_exactly():
    def run():
        network = Network(GRID, ("a", "b"), smoothing="causal")
        for name, stay, seed in ("a", 300, 0), ("b", 400, 10):
            tunings = [LOW + 2e6 * (step % 3) for step in range(2400 // stay)]
            pieces = [air(stay, seed + n, tone=-20e3 if at == LOW + 2e6 else None) for n, at in enumerate(tunings)]
            network.play(
                pieces, [tuned(n * stay, at) for n, at in enumerate(tunings)], name=name, frequency=LOW, settling=0
            )
        run_to_end(network.top)
        return network.decisions()

    first, second = run(), run()
    assert busy_channels(first) == [435.9e6] and len(occupancy(first)) == 57 and len(first) == 2400
    assert all(np.array_equal(a["busy"], b["busy"]) for a, b in zip(first, second, strict=True))


def test_a_span_is_covered_by_tunings_that_hold_few_of_its_channels_or_none(caplog):
    network = Network({"width": 50e3, "span": (434.3e6, 435.5e6)})
    tunings = LOW, 435e6, 440e6
    pieces = [air(300, 1), air(300, 2, tone=400e3), air(300, 3)]
    network.play(pieces, [tuned(300 * n, at) for n, at in enumerate(tunings)], frequency=LOW, settling=0)
    run_to_end(network.top)
    assert len(occupancy(network.decisions())) == 2 + 19 and busy_channels(network.decisions()) == [435.4e6]
    assert np.isnan(network.occupied()[600:]).all() and "no channel lies within its band, 439.5 to 440.5" in caplog.text


@pytest.mark.parametrize(
    "how",
    [
        "call",
        pmt.cons(pmt.intern("freq"), pmt.from_double(HIGH)),
        pmt.to_pmt({"gain": 3.0, "freq": HIGH}),
        pmt.from_long(int(HIGH)),
    ],
    ids=["call", "pair", "dict", "number"],
)
def test_a_retune_without_a_tag_is_told_by_a_call_or_a_message(how):
    network, radio, strobe = Network(GRID), Radio(), blocks.message_strobe(pmt.to_pmt({"gain": 1.0}), 20)
    sensor = network.add(radio, frequency=LOW, noise_power=1e-4, settling=0.02)
    network.top.msg_connect(strobe, "strobe", sensor, "freq")
    radio.give(air(100, 1, tone=-120e3))
    network.top.start()
    try:
        wait_until(lambda: network.store.num_messages() == 100)
        sensor.set_frequency(HIGH) if isinstance(how, str) else strobe.set_msg(how)
        wait_until(lambda: sensor._statistic.asked)
        radio.give(np.r_[air(8, 2, tone=-120e3), air(1, 3, tone=50e3)])  # what the radio still held
        wait_until(lambda: network.store.num_messages() >= 108)
        radio.give(air(191, 4, tone=50e3))
        wait_until(lambda: network.store.num_messages() == 300)
    finally:
        network.top.stop()
        network.top.wait()
    decisions = network.decisions(100)
    assert busy_channels(decisions) == [868.35e6] and occupancy(decisions)[868.2e6] < 0.03
    assert sum(each["occupied"] is None for each in decisions) < 20


def test_the_floor_is_found_again_when_asked():
    network, radio = Network(), Radio()
    sensor = network.add(radio, noise_power=1e-4, settling=0)
    radio.give(air(100, 1, floor_db=6))
    network.top.start()
    try:
        wait_until(lambda: network.store.num_messages() == 100)
        sensor.find_floor()
        radio.give(air(1500, 2, floor_db=6))
        wait_until(lambda: network.store.num_messages() == 1600)
    finally:
        network.top.stop()
        network.top.wait()
    occupied = network.occupied()
    assert occupied[:100].all() and np.nanmean(occupied[100:]) < 0.025 and sensor.noise_status == "found"


def test_a_live_sweep():
    network, stay = Network(GRID), 150
    tunings = [LOW + 2e6 * (step % 2) for step in range(4)]
    pieces = [air(stay, n, 1.5 * (n % 2), tone=(80e3, -20e3)[n % 2]) for n in range(4)]
    source = blocks.vector_source_c(
        np.concatenate(pieces), True, 1, [tuned(n * stay, at) for n, at in enumerate(tunings)]
    )
    throttle = blocks.throttle(8, RATE)
    throttle.set_max_noutput_items(4096)  # a source with tags gives its whole vector at once
    network.add(source, throttle, frequency=LOW, settling=0.02, timing="live")
    network.top.start()
    try:
        wait_until(lambda: network.center.hub.center.members["a"].present)
        first = network.store.num_messages()
        wait_until(lambda: network.store.num_messages() > first + 2000)
    finally:
        network.top.stop()
        network.top.wait()
    found = occupancy(network.decisions())
    assert [found.pop(434e6), found.pop(435.9e6)] == [1, 1]
    assert len(found) == 36 and np.mean(list(found.values())) < 0.02
    assert not network.center.hub.center.members["a"].counts["malformed"]


@pytest.mark.parametrize("noise_power", [None, 1e-4])
def test_lost_samples_move_the_slots_and_are_unknown(tmp_path, noise_power):
    """Through a real file of GNU Radio's, beside a node that has lost nothing."""
    on = np.arange(3000) // 50 % 2
    whole = [air(3000, seed) * (1 + np.repeat(on, LENGTH)).astype("f4") for seed in (1, 2)]
    gaps = [(600 * LENGTH + 700, 635 * LENGTH + 300), (1500 * LENGTH, 2620 * LENGTH)]
    kept = np.concatenate([whole[0][: gaps[0][0]], whole[0][gaps[0][1] : gaps[1][0]], whole[0][gaps[1][1] :]])
    tags = [timed(0, 0.25), timed(gaps[0][0], 0.25 + gaps[0][1] / RATE)]
    tags.append(timed(gaps[1][0] - (gaps[0][1] - gaps[0][0]), 0.25 + gaps[1][1] / RATE))
    writer, path = gr.top_block(), str(tmp_path / "lossy.dat")
    sink = blocks.file_meta_sink(8, path, RATE, 1, blocks.GR_FILE_FLOAT, True, 250_000)
    writer.connect(source := blocks.vector_source_c(kept, False, 1, tags), sink)
    writer.run()
    sink.close()
    del source

    network = Network(nodes=("a", "b"))
    network.add(blocks.file_meta_source(path), noise_power=noise_power)
    network.play([whole[1]], [], name="b", noise_power=noise_power)
    run_to_end(network.top)
    occupied, nodes = network.occupied(), np.array([each["nodes"] for each in network.decisions()])
    assert np.flatnonzero(nodes == 1).tolist() == [*range(600, 636), *range(1500, 2620)]
    assert occupied[on == 1].all() and occupied[on == 0].mean() < 0.02


def test_what_cannot_be_followed_is_pointed_out(caplog):
    network = Network()
    tags = [
        tuned(0, HIGH),
        timed(0, 5.0),
        timed(100 * LENGTH, 1.0),
        *(tuned(200 + n, LOW + 1e6 * (n % 2)) for n in range(20)),
    ]
    network.play([air(400, 1)], tags, frequency=LOW, noise_power=1e-4)
    run_to_end(network.top)
    for words in "tags the frequency as 868300000 Hz", "rx_time tags jump by -4.2 s", "retuned before it has settled":
        assert caplog.text.count(words) == 1


def test_a_repeated_frequency_costs_no_slot_and_without_a_frequency_channels_count_from_the_centre():
    network = Network(GRID)
    network.play([air(300, 1, tone=50e3)], [tuned(slot, HIGH) for slot in (0, 100.5, 280.5)])
    run_to_end(network.top)
    assert np.isfinite(network.occupied()).sum() == 300 and busy_channels(network.decisions()) == [50e3]


@pytest.mark.parametrize("timing", ["replay", "live"])
def test_the_false_alarm_rate_and_the_rule_change_while_running(timing, caplog):
    network = Network(nodes=("a", "b"))
    for seed, name in enumerate("ab"):
        source = blocks.vector_source_c(air(1000, seed), True)
        network.add(source, blocks.throttle(8, RATE), name=name, noise_power=1e-4, timing=timing)

    def judged(is_new):
        """The next 500 decisions of both nodes, from the first that `is_new`."""
        first = network.store.num_messages()
        return wait_until(
            lambda: (
                time.sleep(0.3)
                or (
                    len(found := [d for d in network.decisions(first) if d["nodes"] == 2 and is_new(d)]) > 500 and found
                )
            )
        )

    network.top.start()
    try:
        before = judged(lambda each: True)
        network.center.set_false_alarm(0.3)
        after = judged(lambda each: each["false_alarm"] > 0.2)
        network.center.set_false_alarm(7)
        network.center.set_rule("and")
        voted = judged(lambda each: each["threshold"] == 1.5)
    finally:
        network.top.stop()
        network.top.wait()
    rates = [np.mean([each["occupied"] for each in part]) for part in (before, after, voted)]
    assert rates[0] < 0.03 and rates[1:] == pytest.approx([0.3, 0.3], abs=0.08)
    assert "false_alarm" in caplog.text


@pytest.mark.parametrize(("slot", "rate"), [(0, 2.4e6), (100, 0.5e6), (0, RATE + 0.03)])
def test_another_sample_rate_than_its_own_stops_a_sensor(slot, rate, caplog):
    network = Network()
    network.play([air(300, 1)], [tag(slot * LENGTH, "rx_rate", pmt.from_double(rate))], noise_power=1e-4)
    run_to_end(network.top)
    if rate == pytest.approx(RATE):
        assert len(network.decisions()) == 300 and "sample rate" not in caplog.text
    else:
        assert len(network.decisions()) <= slot
        assert f"tags the sample rate as {rate:.9g} S/s from sample {slot * LENGTH} on" in caplog.text


def test_time_tags_that_count_bytes_misplace_no_slot(caplog):
    """As SoapyRTLSDR's do. 50 slots are lost before slot 450."""

    def counted(slot, lost=0):
        time = pmt.make_tuple(pmt.from_uint64(int(seconds := 2 * slot * SLOT)), pmt.from_double(seconds % 1))
        return tag((slot - lost) * LENGTH, "rx_time", time)

    network, parts = Network(), [air(400, 1), air(50, 2), air(50, 3, tone=50e3)]
    network.play(parts, [counted(0), counted(200), counted(450, lost=50)], noise_power=1e-4)
    run_to_end(network.top)
    occupied = network.occupied()
    assert len(occupied) == 550 and np.flatnonzero(np.isnan(occupied)).tolist() == list(range(400, 450))
    assert occupied[500:].all() and caplog.text.count("twice as fast") == 1

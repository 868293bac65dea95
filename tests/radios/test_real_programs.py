"""Nodes behind the real rtl_tcp, rtl_sdr, Soapy and osmosdr, on a virtual dongle whose transmitter keeps the clock."""

import importlib.util
import json
import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

from cssense import RunError
from cssense.api import radio
from cssense.scenario import Node
from helpers import cssense, free_endpoint, needs_gnuradio, refusal, summary, table, wait_until

SLOT, PERIOD, ON = 0.02, 25, 10  # seconds, then slots
TRANSMITTER = {"MOCK_TX": f"433.95e6,25,{PERIOD * SLOT},{ON * SLOT},0,2500", "MOCK_LOG": "1"}
SLOW_TUNER = {"MOCK_CTL_MS": "150", "MOCK_GAIN_MS": "150"}
TUNING = "--frequency", "433.92M", "--rate", "1.024M"
# The virtual dongle's noise at a gain of 29.7 dB: 2.86 steps rms through its passband, and the converter's own.
PASSBAND = np.mean((1 - 2 * 0.0833 * (1 - np.cos(np.linspace(0, np.pi, 1000)))) ** 4)
NOISE_DBFS = 10 * np.log10(2 * (2.86**2 * PASSBAND + 0.45**2 + 1 / 12) / 128**2)

needs_soapy = pytest.mark.skipif(
    not any(Path("/usr/lib").glob("*/SoapySDR/modules*/librtlsdrSupport.so")),
    reason="soapysdr-module-rtlsdr is not installed",
)
needs_osmosdr = pytest.mark.skipif(not importlib.util.find_spec("osmosdr"), reason="gr-osmosdr is not installed")
DRIVERS = [
    pytest.param("soapy://driver=rtlsdr,serial=00000001", marks=[needs_gnuradio, needs_soapy]),
    pytest.param("osmosdr://rtl=0", marks=[needs_gnuradio, needs_osmosdr]),
]


class Bench:
    """A center, and ways to start a dongle's node and its server."""

    def __init__(self, folder, start, dongle):
        self.folder, self.start, self.dongle = folder, start, dongle | TRANSMITTER
        self.endpoint, self.port = free_endpoint(), free_endpoint().split(":")[-1]
        self.url = f"rtl_tcp://127.0.0.1:{self.port}"

    def server(self, **settings):
        return self.start("-a", "127.0.0.1", "-p", self.port, program=["rtl_tcp"], env=self.dongle | settings)

    def node(self, source, *options, rate="1.024M", **popen):
        node = f'name = "a"\nsource = "{source}"\nfrequency = "433.92M"\nrate = "{rate}"\nppm = -3'
        (self.folder / "s.toml").write_text(f"[sensing]\nslot = {SLOT}\ndeadline = 3\n[[node]]\n{node}\n")
        self.center = self.start("fusion", "s.toml", "--bind", self.endpoint, "--out", "out", "--no-plot")
        self.center.says("listening")
        popen.setdefault("env", self.dongle)
        return self.start("node", "s.toml", "--name", "a", "--connect", self.endpoint, *options, **popen)

    def reported(self):
        lines = (self.folder / "out" / "decisions.csv").read_text().split("\n")[1:-1]
        return sum(line.endswith(",1") for line in lines)

    def hears(self, slots=100):
        before = self.reported()
        wait_until(lambda: self.reported() > before + slots)

    def check(self, node):
        """Ends the run. The decisions follow the transmitter, over the dongle's true floor."""
        node.ends(0, signal.SIGTERM)
        assert "cannot place its slots" not in self.center.ends(0, signal.SIGTERM)
        decisions = table(self.folder / "out" / "decisions.csv")
        phase, known = decisions["slot"] % PERIOD, decisions["nodes"] > 0
        assert np.mean(decisions["occupied"][known & (phase > 1) & (phase < ON - 1)]) > 0.9
        assert np.mean(decisions["occupied"][known & (phase > ON + 2) & (phase < PERIOD - 2)]) < 0.2
        floor = summary(self.folder / "out")["nodes"][0]["noise_power"]
        assert 10 * np.log10(floor) == pytest.approx(NOISE_DBFS, abs=0.3)


@pytest.fixture
def bench(tmp_path, start, virtual_dongle):
    return Bench(tmp_path, start, virtual_dongle)


def last_settings(output):
    """What the virtual dongle was told last, of each thing."""
    lines = [line.removeprefix("mock: ").split(" ->")[0] for line in output.splitlines() if line.startswith("mock: ")]
    return dict(line.rsplit(" ", 1) for line in lines)


@pytest.mark.long
def test_a_node_may_start_before_rtl_tcp_and_outlasts_it_however_slow_the_tuner(bench):
    node = bench.node(bench.url)
    node.says("Trying again")
    with pytest.raises(subprocess.TimeoutExpired):  # longer than the silence after which it gives a connection up
        node.popen.wait(3)
    server = bench.server(**SLOW_TUNER)
    bench.hears()
    wanted = {"frequency": "433920000", "rate": "1024000", "manual gain": "1", "gain": "297", "ppm": "-3"}
    assert last_settings(server.output).items() >= (wanted | {"digital AGC": "0"}).items()
    server.popen.send_signal(signal.SIGSTOP)
    node.says("stopped sending")
    server.popen.kill()
    server.popen.wait()
    bench.server(**SLOW_TUNER)
    node.says("is streaming", 2)
    bench.hears()
    bench.check(node)


@pytest.mark.parametrize("delays", [{"MOCK_CTL_MS": "65"}, SLOW_TUNER])
def test_two_calibrations_in_a_row_hold_only_settled_noise(bench, delays):
    bench.server(MOCK_TX="", **delays)
    for name in "first", "second":
        path = bench.folder / f"{name}.json"
        done = cssense("calibrate", bench.url, *TUNING, "--duration", 0.5, "--out", path)
        assert float(done.stdout.split()[2]) == pytest.approx(NOISE_DBFS, abs=0.15)
        assert float(done.stdout.split("are worth ")[1].split()[0]) > 500  # the passband alone leaves about 800
        assert json.loads(path.read_text())["radio_gain_db"] == 29.7  # an R820T's step


def test_a_calibration_without_a_server_ends_with_the_cure(monkeypatch, tmp_path):
    monkeypatch.setattr(radio, "_CAPTURE_PATIENCE", 0.2)
    port = free_endpoint().split(":")[-1]
    node = Node("a", f"rtl_tcp://127.0.0.1:{port}", frequency=1e8, rate=1e6)
    with pytest.raises(RunError, match=f"refused; start rtl_tcp there with -p {port}"):
        radio.capture(node, 1, tmp_path / "x.cf32", threading.Event())


def test_rtl_sdr_feeds_a_node_through_a_pipe(bench):
    command = ["rtl_sdr", "-f", "433.92M", "-s", "1.024M", "-g", "29.7", "-"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, env=bench.dongle) as dongle:
        try:
            node = bench.node("-", "--format", "cu8", stdin=dongle.stdout)
            bench.hears()
            bench.check(node)
        finally:
            dongle.kill()


@pytest.mark.parametrize(
    "program", ["rtl_sdr -d 5 -", "rtl_power -d 5 -f 430M:432M:25k -"], ids=lambda program: program.split()[0]
)
def test_a_program_that_finds_no_dongle_is_blamed(program, virtual_dongle, tmp_path):
    (tmp_path / "s.toml").write_text('[sensing]\nslot = 0.01\n[[node]]\nname = "a"\nsource = "-"')
    options = ["--format", "cu8", *TUNING] if "rtl_sdr" in program else []
    with subprocess.Popen(program.split(), stdout=subprocess.PIPE, env=virtual_dongle) as dongle:
        arguments = "node", tmp_path / "s.toml", "--name", "a", "--connect", free_endpoint(), *options
        assert "the program that feeds it ended" in refusal(*arguments, stdin=dongle.stdout)


@pytest.mark.parametrize("source", DRIVERS)
def test_a_driver_tunes_the_dongle_and_stops_both_agcs(bench, source):
    node = bench.node(source)
    bench.hears()
    settings = last_settings(node.output)
    wanted = {"frequency": "433920000", "rate": "1024000", "manual gain": "1", "ppm": "-3", "digital AGC": "0"}
    assert settings.items() >= wanted.items() and "read_async, 15 buffers of 16384" in node.output
    bench.check(node)


@needs_gnuradio
@needs_osmosdr
def test_bursts_through_osmosdr_lie_in_their_own_slots(bench):
    """At this rate, the buffers that osmosdr can hold back are two and a half slots."""
    node = bench.node("osmosdr://rtl=0", rate="250k")
    bench.hears()
    node.ends(0, signal.SIGTERM)
    bench.center.ends(0, signal.SIGTERM)
    decisions = table(bench.folder / "out" / "decisions.csv")
    first_whole, first_after = (decisions["occupied"][decisions["slot"] % PERIOD == each] for each in (1, ON + 1))
    assert np.nanmean(first_whole) > 0.6 and np.nanmean(first_after) < 0.4


@pytest.mark.parametrize("source", DRIVERS)
def test_a_dongle_that_is_pulled_ends_its_node_with_the_cure(bench, source):
    node = bench.node(source, env=bench.dongle | {"MOCK_UNPLUG": "1"})
    assert "check its cable" in node.ends(1)


SWEEP = """
import json, sys, time, numpy, pmt
from gnuradio import blocks, cssense, gr
top, store, grid = gr.top_block(), blocks.message_debug(), {"width": 100e3}
center = cssense.fusion_center("tcp://127.0.0.1:*", slot=0.01, nodes=["a"], channels=grid, false_alarm=1e-4)
radio = cssense.radio_source(sys.argv[1], 434e6, 1.024e6)
sensor = cssense.sensor("a", center.endpoint, radio.sample_rate, 0.01, timing="live", channels=grid, frequency=434e6)
top.connect(radio, sensor)
top.msg_connect(center, "decision", store, "store")
top.start()
seen = {}
for frequency in 434e6, 868e6, 434e6, 5e9, 868e6:
    radio.set_frequency(frequency)
    sensor.set_frequency(frequency)
    at, count, read = 434e6 if frequency == 5e9 else frequency, 0, store.num_messages()
    while count < 60:
        time.sleep(0.05)
        for read in range(read + 1, store.num_messages() + 1):
            decision = pmt.to_python(store.get_message(read - 1))
            if decision["nodes"]:
                known = decision["busy"] >= 0
                count += bool(abs(decision["channels"]["frequency"][known][0] - at) < 1e6)
                for each, busy in zip(decision["channels"]["frequency"][known], decision["busy"][known]):
                    seen.setdefault(each, []).append(busy)
top.stop()
top.wait()
print(json.dumps([(each, numpy.mean(states)) for each, states in sorted(seen.items())]))
"""


@needs_gnuradio
@pytest.mark.parametrize("source", ["rtl_tcp", *DRIVERS])
def test_a_variable_retunes_a_dongle_and_its_sensor_and_no_signal_shows_at_the_other_tuning(bench, source):
    bench.dongle |= {"MOCK_TX": "434.2e6,25,1,1,0,2500;867.7e6,25,1,1,0,2500"}
    if source == "rtl_tcp":
        source, _ = bench.url, bench.server()
    output = bench.start("-c", SWEEP, source, program=[sys.executable], env=bench.dongle).ends()
    occupancy = dict(json.loads(next(line for line in output.splitlines() if line.startswith("[["))))
    assert [occupancy.pop(434.2e6), occupancy.pop(867.7e6)] == [1, 1]
    assert len(occupancy) == 16 and max(occupancy.values()) < 0.02
    assert "It stays at 434000000 Hz" in output

"""Real processes on loopback, fed through pipes as other programs feed them."""

import csv
import signal
import subprocess
import threading
import time

import msgpack
import numpy as np
import pytest
import zmq

from bands import RATE, SLOT, narrow, survey_lines, survey_power
from helpers import cssense, free_endpoint, noise, summary, wait_until


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def feed(process, pieces, period):
    def write():
        began = time.monotonic()
        try:
            for number in range(10**6):
                time.sleep(max(began + number * period - time.monotonic(), 0))
                process.popen.stdin.write(pieces[number % len(pieces)])
        except (OSError, ValueError):
            return

    threading.Thread(target=write, daemon=True).start()


@pytest.fixture
def network(tmp_path, start):
    endpoint = free_endpoint()

    def center(scenario, *more):
        (tmp_path / "s.toml").write_text(scenario)
        process = start("fusion", "s.toml", "--bind", endpoint, "--out", "out", "--no-plot", *more)
        process.says("listening")
        return process

    def node(name, *more, scenario="s.toml", source="-"):
        arguments = "--name", name, "--connect", endpoint, "--source", source, *more
        return start("node", scenario, *arguments, stdin=subprocess.PIPE, bufsize=0)

    return center, node


def decided(folder, count):
    wait_until(lambda: (done := summary(folder))["slots"] - done["unknown_slots"] > count)


def test_iq_from_a_pipe_is_sensed_in_channels_with_keys_a_log_and_a_subscriber(network, tmp_path):
    cssense("keygen", "a", "--out", tmp_path / "keys")
    center = network[0](
        '[sensing]\nslot = 0.02\ndeadline = 1.5\n[channels]\nwidth = "12.5k"', "--log", "--keys", "keys"
    )
    x = 8 * (noise(2000 * SLOT, 1) + narrow(2000, 50e3, 6, 2))
    node = network[1]("a", "--format", "cu8", "--rate", RATE, "--frequency", "446M", "--keys", "keys")
    data = np.round(x.view(np.float32) + 127.5).astype(np.uint8).tobytes()
    feed(node, [data[start : start + 4001] for start in range(0, 4001 * 2000, 4001)], 4001 / 2 / RATE)
    decided(tmp_path / "out", 150)
    node.ends(0, signal.SIGTERM)
    center.ends(0, signal.SIGINT)
    occupancy = {float(row["frequency"]): float(row["occupancy"]) for row in rows(tmp_path / "out" / "channels.csv")}
    assert occupancy.pop(446.05e6) == 1 and np.mean(list(occupancy.values())) < 0.025 and len(occupancy) == 30
    cssense("replay", tmp_path / "out" / "reports.cslog", "--out", tmp_path / "again", "--no-plot")
    assert rows(tmp_path / "again" / "busy.csv") == rows(tmp_path / "out" / "busy.csv")


def test_a_survey_from_a_pipe_is_sensed_as_it_comes_and_a_whole_band_node_is_refused(network, tmp_path):
    published, power = free_endpoint(), survey_power(600, 1)
    power[:, 40] *= 5
    center, node = network[0]("[sensing]\nslot = 0.1\ndeadline = 1.5", "--publish", published), network[1]("a")
    feed(node, [line.encode() for line in survey_lines(power)], 0.05)
    decided(tmp_path / "out", 20)
    with zmq.Context() as context, context.socket(zmq.SUB) as subscriber:
        subscriber.subscribe(b"")
        subscriber.connect(published)
        message = wait_until(lambda: (each := msgpack.unpackb(subscriber.recv()))["occupied"][0] and each)
    assert np.frombuffer(message["frequency"])[40] == 90e6 and message["channel_occupied"][40] == 1
    noise(100_000, 1).tofile(tmp_path / "b_100k.cf32")
    assert "senses the whole band" in network[1]("b", "--realtime", source="b_100k.cf32").ends(2)
    node.ends(0, signal.SIGTERM)
    center.ends(0, signal.SIGINT)
    occupancy = np.array([float(row["occupancy"]) for row in rows(tmp_path / "out" / "channels.csv")])
    assert occupancy[40] == 1 and np.delete(occupancy, 40).mean() < 0.03


def test_a_recording_that_is_poured_in_is_replayed_whole(network, tmp_path):
    center = network[0]('[sensing]\nslot = 0.01\n[[node]]\nname = "a"\nsource = "-"\nrate = 1e5\nformat = "cf32"')
    node = network[1]("a")
    node.popen.communicate(noise(500_000, 1).tobytes())
    node.ends()
    center.ends()
    assert (summary(tmp_path / "out")["slots"], summary(tmp_path / "out")["timing"]) == (500, "replay")


def test_live_iq_without_a_format_is_refused(network, tmp_path):
    (tmp_path / "s.toml").write_text("[sensing]\nslot = 0.01")
    feed(node := network[1]("a"), [noise(1000, 1).tobytes()], 0.01)
    assert "--format cu8 --rate 2.4M" in node.ends(2)

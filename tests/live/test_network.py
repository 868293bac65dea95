"""Real processes on loopback. The tests wait for things to happen, and never assert how soon."""

import json
import resource
import shutil
import signal
import struct
import time

import msgpack
import numpy as np
import pytest
import zmq

from helpers import VECTORS, cssense, free_endpoint, refusal, summary, table, wait_until

NODES = "".join(f'[[node]]\nname = "{name}"\nsnr_db = {snr}\n' for name, snr in (("a", 0), ("b", -3)))


class Network:
    """Ways to start a center and nodes on the scenario.toml in `folder`."""

    def __init__(self, folder, start):
        self.folder, self.start, self.endpoint, self.out = folder, start, free_endpoint(), folder / "out"

    def simulated(self, more=""):
        settings = "[sensing]\nslot = 0.01\ndeadline = 1.5\n[simulation]\nrate = 3e4"
        (self.folder / "plan.toml").write_text(f"{settings}\n{more}\n{NODES}")
        cssense("simulate", self.folder / "plan.toml", "--slots", 300, "--out", self.folder)
        return self

    def center(self, *more, **options):
        center = self.start(
            "fusion", "scenario.toml", "--bind", self.endpoint, "--out", "out", "--no-plot", *more, **options
        )
        center.says("listening")
        return center

    def node(self, name, *more):
        return self.start(
            "node", "scenario.toml", "--name", name, "--connect", self.endpoint, "--realtime", "--loop", *more
        )

    def fuses(self, nodes):
        """Waits for 20 new slots in a row with this many reports."""
        path = self.out / "decisions.csv"
        seen = path.stat().st_size

        def latest():
            lines = path.read_bytes()[seen:].split(b"\n")[1:-1][-20:]
            return len(lines) == 20 and all(line.endswith(b",%d" % nodes) for line in lines)

        wait_until(latest)

    def nodes(self):
        return {node["name"]: node for node in summary(self.out)["nodes"]}


@pytest.fixture
def network(tmp_path, start):
    return Network(tmp_path, start).simulated()


@pytest.fixture
def peer():
    with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
        socket.linger = 0
        yield socket


def send(socket, kind, version=1, **fields):
    socket.send(msgpack.packb({"cssense": version, "type": kind, **fields}))


def answer(socket):
    assert socket.poll(30_000)
    return msgpack.unpackb(socket.recv())


def test_nodes_start_first_decisions_are_published_and_the_log_fuses_again(network, tmp_path):
    nodes, published = [network.node(name) for name in "ab"], free_endpoint()
    nodes[0].says("waiting for a fusion center")
    center = network.center("--log", "--publish", published)
    network.fuses(2)
    with zmq.Context() as context, context.socket(zmq.SUB) as subscriber:
        subscriber.subscribe(b"")
        subscriber.connect(published)
        message = answer(subscriber)
    center.says("a sensing: SNR 0.0 dB, 300 samples")
    center.ends(0, signal.SIGINT)
    for node in nodes:
        node.ends(0, signal.SIGTERM)

    live, truth = table(network.out / "decisions.csv"), table(tmp_path / "truth.csv")["occupied"]
    known = live["nodes"] > 0
    assert (np.diff(live["slot"]) == 1).all() and np.isnan(live["occupied"][~known]).all()
    assert np.array_equal(live["occupied"][known], truth[live["slot"][known].astype(int) % 300])
    assert message["occupied"][0] == live["occupied"][live["slot"] == message["slot"]][0]
    cssense("replay", network.out / "reports.cslog", "--out", tmp_path / "same", "--no-plot")
    again = table(tmp_path / "same" / "decisions.csv")
    for column in live:
        np.testing.assert_allclose(again[column], live[column], atol=2e-6)
    cssense("replay", network.out / "reports.cslog", "--rule", "and", "--out", tmp_path / "other")
    votes = table(tmp_path / "other" / "decisions.csv")
    assert set(votes["threshold"][live["nodes"] == 2]) == {1.5}


def test_the_allocation_follows_nodes_that_stall_die_restart_and_leave(tmp_path, start):
    network = Network(tmp_path, start).simulated("[allocation]\nbudget = 200")
    center, best, other = network.center(), network.node("a"), network.node("b")

    def leads(name):
        wait_until(lambda: [each for each, node in network.nodes().items() if node["state"] == "sensing"] == [name])
        assert network.nodes()[name]["samples"] == 200

    wait_until(lambda: network.nodes()["b"]["state"] == "resting")
    leads("a")
    best.popen.send_signal(signal.SIGSTOP)
    leads("b")
    best.popen.send_signal(signal.SIGCONT)
    leads("a")
    best.popen.kill()
    best = network.node("a")
    center.says('node "a" has joined', center.output.count('node "a" has joined') + 1)
    leads("a")
    best.ends(0, signal.SIGINT)
    leads("b")
    other.ends(0, signal.SIGINT)
    network.fuses(0)
    center.ends(0, signal.SIGTERM)
    assert (network.out / "decisions.csv").read_text().endswith(",,,,0\n")


def test_a_killed_center_loses_nothing_and_its_nodes_find_the_next(network):
    center, node = network.center("--log"), network.node("a")
    network.fuses(1)
    assert "another run is writing" in refusal(
        "fusion", "scenario.toml", "--out", "out", "--bind", free_endpoint(), cwd=network.folder
    )
    center.ends(-signal.SIGKILL, signal.SIGKILL)
    before = (network.out / "decisions.csv").read_bytes()
    for name, torn in ("decisions.csv", b"12345,1"), ("reports.cslog", b"\x93\xcf"):
        with (network.out / name).open("ab") as file:
            file.write(torn)
    center = network.center("--log")
    network.fuses(1)
    center.ends(0, signal.SIGTERM)
    node.says("has joined the fusion center")
    assert (network.out / "decisions.csv").read_bytes().startswith(before)
    assert (np.diff(table(network.out / "decisions.csv")["slot"]) > 0).all()
    assert not json.loads((network.out / "summary-1.json").read_text())["complete"]
    cssense("replay", network.out / "reports-1.cslog", "--out", network.folder / "again", "--no-plot")
    assert before.count(b"\n") - 1 - summary(network.folder / "again")["slots"] in range(200)


def test_a_duplicate_name_and_another_version_are_refused_on_both_sides(network, peer):
    center, _ = network.center(), network.node("a")
    network.fuses(1)
    assert 'another node named "a"' in network.node("a").ends(2)
    center.says('refused node "a"')
    peer.connect(network.endpoint)
    send(peer, "hello", version=2)
    assert "protocol version 2" in answer(peer)["reason"]
    center.says("protocol version 2")
    network.fuses(1)


def test_bad_reports_are_counted_and_ignored(network, peer):
    center = network.center()
    peer.connect(network.endpoint)
    send(peer, "hello", name="own", slot_length=0.01, max_samples=100, samples=100, timing="live")
    assert answer(peer)["type"] == "welcome"
    now = int(time.time() * 100)
    for slot in now - 10_000, now - 10_000, now + 10**7:
        send(peer, "reports", slot=slot, samples=100, gain=1, values=struct.pack("<2f", 9, 9))
    send(peer, "reports", slot=-1, samples=100, gain=1, values=b"1234")
    peer.send_multipart([b"two", b"frames"])
    send(peer, "bye")
    while answer(peer)["type"] != "bye":
        pass
    center.ends(0, signal.SIGINT)
    own = network.nodes()["own"]
    assert (own["late"], own["repeated"], own["early"], own["reports"]) == (2, 2, 2, 0)
    assert summary(network.out)["ignored"] == {"malformed": 2}


def test_a_full_disk_is_reported_and_leaves_whole_lines(network):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000))

    center, _ = network.center(preexec_fn=limit), network.node("a")
    assert "cannot write out/decisions.csv" in center.ends(1)
    assert len(table(network.out / "decisions.csv")["slot"]) > 20


def test_keys_admit_each_node_under_its_own_name_only(network, tmp_path):
    cssense("keygen", "a", "b", cwd=tmp_path)
    cssense("keygen", "a", "--out", "foreign", cwd=tmp_path)
    assert "already exists" in refusal("keygen", "a", cwd=tmp_path)
    assert {path.stat().st_mode & 0o777 for path in tmp_path.glob("keys/**/*.key_secret")} == {0o600}
    for folder, secret in ("unknown", "foreign/nodes/a"), ("borrowed", "keys/nodes/b"):
        shutil.copytree(tmp_path / "keys", tmp_path / folder)
        shutil.copy(tmp_path / f"{secret}.key_secret", tmp_path / folder / "nodes" / "a.key_secret")
    center = network.center("--keys", "keys")
    attempts = {
        "does not know the key": network.node("a", "--keys", "unknown"),
        'does not belong to the name "a"': network.node("a", "--keys", "borrowed"),
    }
    network.node("a", "--keys", "foreign").says("another center.key")
    network.node("a").says("it may need keys")
    for message, node in attempts.items():
        assert message in node.ends(2)
    assert "has joined" not in center.output
    center.says("refused a connection")
    network.node("a", "--keys", "keys")
    network.fuses(1)
    (tmp_path / "keys" / "nodes" / "b.key_secret").chmod(0o644)
    assert "chmod 600" in network.node("b", "--keys", "keys").ends(2)


@pytest.mark.parametrize("option", ["--bind", "--publish"])
def test_listening_beyond_loopback_needs_keys(option, tmp_path):
    assert "--insecure" in refusal(
        "fusion", VECTORS / "scenario.toml", option, "tcp://*:5757", "--out", tmp_path / "out"
    )
    assert not (tmp_path / "out").exists()


def test_recordings_that_are_not_paced_replay_across_processes(start, tmp_path):
    endpoint, scenario = free_endpoint(), VECTORS / "scenario.toml"
    nodes = [start("node", scenario, "--name", name, "--connect", endpoint) for name in ("north", "east", "west")]
    for process in start("fusion", scenario, "--bind", endpoint, "--out", "out"), *nodes:
        process.ends()
    assert np.array_equal(
        table(tmp_path / "out" / "decisions.csv")["occupied"], table(VECTORS / "expected.csv")["occupied"]
    )


def test_a_node_that_leaves_a_replay_midway_leaves_it_incomplete(start, tmp_path, peer):
    (tmp_path / "s.toml").write_text('[sensing]\nslot = 0.01\n[[node]]\nname = "a"\nsource = "elsewhere.cu8"')
    center = start("fusion", "s.toml", "--bind", endpoint := free_endpoint(), "--out", "out", "--no-plot")
    peer.connect(endpoint)
    send(peer, "hello", name="a", slot_length=0.01, max_samples=100, samples=100, end_slot=1000)
    while not answer(peer).get("until"):
        pass
    send(peer, "reports", slot=0, samples=100, gain=1, values=np.ones(100, "<f4").tobytes())
    send(peer, "bye")
    assert 'node "a" left at slot 100 of 1000' in center.ends(1)
    assert (summary(tmp_path / "out")["complete"], summary(tmp_path / "out")["slots"]) == (False, 100)


def test_the_log_of_a_center_that_started_without_nodes_fuses_again(network, tmp_path):
    (tmp_path / "open.toml").write_text("[sensing]\nslot = 0.01")
    center = network.start("fusion", "open.toml", "--bind", network.endpoint, "--out", "out", "--no-plot", "--log")
    center.says("listening")
    network.fuses(0)
    network.node("a")
    network.fuses(1)
    center.ends(0, signal.SIGTERM)
    cssense("replay", network.out / "reports.cslog", "--out", tmp_path / "again")
    live, again = (table(folder / "decisions.csv") for folder in (network.out, tmp_path / "again"))
    for column in "slot", "occupied":
        np.testing.assert_array_equal(again[column], live[column])


def test_a_node_that_forgot_realtime_is_told_and_may_come_again(network):
    center = network.center("--log")
    slip = network.start("node", "scenario.toml", "--name", "a", "--connect", network.endpoint)
    center.says("for a replay, which waits for b")
    assert "add --realtime" in slip.ends(signal=signal.SIGTERM)
    network.node("a").says("has joined")
    network.fuses(1)
    center.ends(signal=signal.SIGTERM)
    assert network.nodes()["b"]["reports"] == 0
    log = network.out / "reports.cslog"
    assert "choose another --out" in refusal("replay", log, "--out", network.out, "--overwrite")


def test_distributed_selection_elects_the_best_node_and_counts_collisions(tmp_path, start):
    tracking = '[allocation]\nbudget = 200\n[tracking]\ninterval = 30\nmode = "distributed"\nguard = 0.3'
    network = Network(tmp_path, start).simulated(tracking)
    center, _ = network.center(), network.node("b")
    wait_until(lambda: summary(network.out).get("selection_rounds", 0) > 1)
    assert summary(network.out)["collisions"] == 0
    network.node("a")
    wait_until(lambda: summary(network.out)["collisions"] and network.nodes()["a"]["samples"] > 170)
    center.ends(0, signal.SIGINT)
    assert ",leader,a," in (network.out / "plans.csv").read_text()

"""The two ends of a connection, each against a bare socket."""

import socket
import struct
import threading
import time
import types

import msgpack
import numpy as np
import pytest
import zmq

from cssense import RunError
from cssense.messages import Hello
from cssense.network import client as client_module
from cssense.network import clock
from cssense.network.client import Client
from cssense.network.hub import Hub
from cssense.network.listener import Access
from cssense.scenario import Node, Scenario
from helpers import wait_until


def packed(kind, **fields):
    return msgpack.packb({"cssense": 1, "type": kind, **fields})


@pytest.fixture
def context():
    made = zmq.Context()
    made.rcvtimeo = 60_000
    yield made
    made.destroy(linger=0)


def test_a_node_leaves_when_the_center_closes_without_a_goodbye(context, monkeypatch):
    monkeypatch.setattr(client_module, "time", types.SimpleNamespace(monotonic=lambda: 0.0))  # nothing times out
    center, errors = context.socket(zmq.ROUTER), []
    port = center.bind_to_random_port("tcp://127.0.0.1")
    client = Client("a", f"tcp://127.0.0.1:{port}", errors.append, errors.append)
    client.start(Hello("a", 0.01, 100, 100))
    center.send_multipart([center.recv_multipart()[0], packed("welcome")])

    def hear(kind):
        while msgpack.unpackb(center.recv_multipart()[1])["type"] != kind:
            pass

    hear("ping")
    (closing := threading.Thread(target=client.close, daemon=True)).start()
    hear("bye")
    center.close(linger=0)
    wait_until(lambda: not closing.is_alive())
    assert errors == []


class Peer:
    """A bare socket against a hub, which is polled only while an answer is awaited."""

    def __init__(self, context, hub):
        self.hub, self.socket, self.decided = hub, context.socket(zmq.DEALER), []
        self.socket.connect(hub.endpoint)

    def poll(self):
        self.decided += self.hub.poll(0)

    def ask(self, kind, *wanted, **fields):
        self.socket.send(packed(kind, **fields))
        while True:
            wait_until(lambda: self.poll() or self.socket.poll(0))
            if (answer := msgpack.unpackb(self.socket.recv()))["type"] in wanted:
                return answer

    def join(self, **changes):
        hello = {"name": "a", "slot_length": 0.01, "max_samples": 100, "samples": 100, "timing": "live"} | changes
        return self.ask("hello", "welcome", "refusal", **hello)


@pytest.fixture
def hub():
    made = []

    def make(*arguments):
        made.append(Hub(Scenario((Node("a"),), slot=0.01, deadline=3), Access("tcp://127.0.0.1:*"), *arguments))
        return made[-1]

    yield make
    for each in made:
        each.close()


def test_a_center_asks_for_longer_pauses_while_messages_pile_up_but_never_so_long_that_reports_are_late(context, hub):
    node = Peer(context, hub("live"))
    stranger = Peer(context, node.hub)

    def pause(flood):
        for _ in range(flood):
            stranger.socket.send(packed("something new"))
        node.join()
        return node.ask("ping", "pong", sent=0.0)["pause"]

    calm = pause(0)
    assert calm < 0.01  # one node may report every slot
    wait_until(lambda: 4 * calm < pause(600) < 3)
    highest = pause(0)
    wait_until(lambda: pause(0) < highest)


@pytest.mark.parametrize("fault", [{"slot_length": 0.5}, {"role": "receiver"}, {"samples": -1}])
def test_a_refused_live_node_leaves_the_center_open_to_a_replay(fault, context, hub):
    node = Peer(context, hub())
    assert node.join(**fault)["type"] == "refusal"
    assert node.join(timing="replay")["type"] == "welcome"


@pytest.mark.parametrize(
    ("fault", "reason"),
    [({"samples": 101}, "max_samples"), ({"values": b"abc"}, "values is"), ({"slot": 10**9}, "orders end before")],
)
def test_a_report_that_a_replay_cannot_use_ends_it_with_the_reason(fault, reason, context, hub):
    node = Peer(context, hub())
    node.join(timing="replay")
    with pytest.raises(RunError, match=f'node "a".*{reason}') as caught:
        node.ask("reports", **{"slot": 0, "samples": 100, "gain": 1, "values": bytes(4)} | fault)
    node.hub.close(caught.value)
    while (answer := msgpack.unpackb(node.socket.recv()))["type"] != "bye":
        pass
    assert reason in answer["error"]


@pytest.mark.parametrize("restarted", [False, True])
def test_decisions_go_on_after_the_clock_was_set_back(restarted, context, hub, monkeypatch, caplog):
    node = Peer(context, hub("live"))

    def decides():
        def report():
            node.join()
            slot = int(node.ask("ping", "pong", sent=0.0)["time"] / 0.01) - 1
            node.socket.send(packed("reports", slot=slot, samples=100, gain=1, values=struct.pack("<f", 9)))
            return any((each.occupied == 1).any() for each in node.decided[before:])

        before = len(node.decided)
        wait_until(report)
        return np.concatenate([each.slots for each in node.decided])

    slots = decides()
    monkeypatch.setattr(clock, "time", types.SimpleNamespace(time=lambda: time.time() - 600, monotonic=time.monotonic))
    if restarted:
        node = Peer(context, hub("live", int(slots[-1]) + 1))
    assert (np.diff(np.r_[slots, decides()] if restarted else decides()) > 0).all()
    assert caplog.text.count("clock was set back") == 1


def test_a_live_node_outlasts_a_port_that_accepts_and_closes(context, caplog):
    errors = []
    with socket.create_server(("127.0.0.1", 0)) as tunnel:
        client = Client("a", endpoint := f"tcp://127.0.0.1:{tunnel.getsockname()[1]}", errors.append, errors.append)
        client.start(Hello("a", 0.01, 100, 100, timing="live"))
        tunnel.settimeout(30)
        for _ in range(12):
            tunnel.accept()[0].close()
    center = context.socket(zmq.ROUTER)
    center.bind(endpoint)
    assert msgpack.unpackb(center.recv_multipart()[1])["type"] == "hello"
    client.close()
    assert errors == [] and caplog.text.count("may need keys") == 1


def test_a_center_warns_of_misplaced_slots_only_when_that_lasts(context, hub, caplog):
    node = Peer(context, hub("live"))
    node.join()
    for alignment in [0.004] * 8 + [0.001] + [0.004] * 39:  # four pings are a second
        node.ask("ping", "pong", sent=0.0, alignment=alignment)
    assert "cannot place its slots" not in caplog.text
    node.ask("ping", "pong", sent=0.0, alignment=0.004)
    assert caplog.text.count("cannot place its slots") == 1

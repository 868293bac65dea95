"""The two ends of a connection, each against a bare socket."""

import threading
import types

import msgpack
import pytest
import zmq

from cssense.messages import Hello
from cssense.network import client as client_module
from cssense.network.client import Client
from cssense.network.hub import Hub
from cssense.network.listener import Access
from cssense.scenario import Scenario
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


def test_a_center_whose_messages_pile_up_asks_for_longer_pauses(context):
    hub = Hub(Scenario(slot=0.01), Access("tcp://127.0.0.1:*"), "live")
    node, stranger = context.socket(zmq.DEALER), context.socket(zmq.DEALER)
    for each in node, stranger:
        each.connect(hub.endpoint)

    def answer(frame):
        node.send(frame)
        wait_until(lambda: list(hub.poll(0)) is None or node.poll(0))
        return msgpack.unpackb(node.recv())

    def pause():
        answer(packed("hello", name="a", slot_length=0.01, max_samples=1, samples=1, timing="live"))
        return answer(packed("ping", sent=0.0)).get("pause", 0)

    def strained():
        for _ in range(600):
            stranger.send(packed("something new"))
        return pause() > 1.5 / 2000

    try:
        assert pause() == pytest.approx(1 / 2000)
        wait_until(strained)
    finally:
        hub.close()

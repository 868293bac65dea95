"""What ten viewers of the page, one of them stalled, cost a real fusion center on loopback.

The argument is the length of each phase in seconds. The phases take turns, so that a busy spell hits both alike.
"""

import itertools
import multiprocessing
import socket
import sys
import tempfile
import time
import urllib.request
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgpack
import numpy as np
import zmq
from common import allocated_mb, cpu_seconds, free_endpoint, started

_CASES = (20, 192, 0.01), (1, 50_000, 0.25)  # nodes, channels and slot
_PAGE = {"api/waterfall": 2, "api/status": 2, "api/past?from=0": 20, "metrics": 20}  # half seconds apart
_CHANNEL = np.dtype([("frequency", "<f8"), ("bandwidth", "<f4"), ("share", "<f4"), ("floor", "<f4")])


def packed(kind: str, **fields: Any) -> bytes:
    return msgpack.packb({"cssense": 1, "type": kind, **fields})


def watch(port: int) -> None:
    """Nine ask as the page does. The tenth asks without end and reads nothing."""
    stalled, direct = socket.socket(), urllib.request.build_opener(urllib.request.ProxyHandler({}))
    stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
    stalled.connect(("127.0.0.1", port))
    stalled.setblocking(False)
    began = time.monotonic()
    for turn, viewer in ((turn, viewer) for turn in itertools.count() for viewer in range(9)):
        time.sleep(max(began + (turn + viewer / 9) / 2 - time.monotonic(), 0))
        with suppress(OSError):
            stalled.send(b"GET /api/waterfall HTTP/1.1\r\nHost: localhost\r\n\r\n")
        for route in (route for route, apart in _PAGE.items() if turn % apart == 0):
            direct.open(
                urllib.request.Request(f"http://127.0.0.1:{port}/{route}", None, {"Accept-Encoding": "gzip"})
            ).read()


def phase(sockets: list[zmq.Socket], subscriber: zmq.Socket, values: Any, slot: float, seconds: float) -> list[float]:
    """For each slot that is decided within the phase, the seconds from sending its last report to the decision."""
    first, sent, latency = int(time.time() / slot), {}, []
    for number in range(first, first + round(seconds / slot)):
        for node, own in enumerate(sockets):
            row = values[(number + node) % len(values)]
            own.send(packed("spectra", slot=number, samples=100, gain=1, values=row.tobytes(), channels=len(row)))
            while own.poll(0):
                own.recv()
        sent[number] = time.time()
        while subscriber.poll(max((number + 2) * slot - time.time(), 0) * 1000):
            decided, now = msgpack.unpackb(subscriber.recv()), time.time()
            latency += [now - sent[n] for n, k in enumerate(decided["nodes"], decided["slot"]) if n in sent and k]
    return latency


def measure(nodes: int, channels: int, slot: float, seconds: float) -> None:
    plan = np.ones(channels, _CHANNEL)
    plan["frequency"], plan["bandwidth"] = 400e6 + 12.5e3 * np.arange(channels), 12.5e3
    values = (np.random.default_rng(1).gamma(100, 0.01, (101, channels)) + (np.arange(channels) % 50 == 0)).astype(
        "<f4"
    )
    bind, publish, port = free_endpoint(), free_endpoint(), int(free_endpoint().rpartition(":")[2])
    with tempfile.TemporaryDirectory() as scratch, zmq.Context() as context:
        (scenario := Path(scratch, "scenario.toml")).write_text(f"[sensing]\nslot = {slot}\ndeadline = 0.5")
        options = "--bind", bind, "--publish", publish, "--web", f"127.0.0.1:{port}", "--out", scratch, "--no-plot"
        with started("fusion", scenario, *options) as center:
            sockets, subscriber = [context.socket(zmq.DEALER) for _ in range(nodes)], context.socket(zmq.SUB)
            subscriber.subscribe(b"")
            subscriber.connect(publish)
            hello = {"slot_length": slot, "max_samples": 100, "samples": 100, "timing": "live"}
            for node, own in enumerate(sockets):
                own.connect(bind)
                own.send(packed("hello", name=str(node), channels=plan.tobytes(), **hello))
                own.recv()
            phase(sockets, subscriber, values, slot, seconds)  # fills the waterfall
            for watched in False, True, False, True:
                viewers = multiprocessing.Process(target=watch, args=[port], daemon=True)
                if watched:
                    viewers.start()
                spent, latency = cpu_seconds(center.pid), phase(sockets, subscriber, values, slot, seconds)
                share, (median, worst) = (cpu_seconds(center.pid) - spent) / seconds, np.percentile(latency, [50, 99])
                print(
                    f"{nodes} nodes, {channels} channels, {10 * watched:2} viewers: {len(latency)} slots, "
                    f"latency {1000 * median:.1f} ms, 99th percentile {1000 * worst:.1f} ms, "
                    f"{share:.0%} of a core, {allocated_mb(center.pid):.0f} MB",
                    flush=True,
                )
                if watched:
                    assert viewers.is_alive(), "a viewer got no answer"
                    viewers.terminate()
            context.destroy(linger=0)


if __name__ == "__main__":
    for case in _CASES:
        measure(*case, float(sys.argv[1]) if sys.argv[1:] else 20)

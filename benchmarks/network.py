"""A real fusion center under load on loopback: throughput, latency, and large networks.

The argument is the length of each live run in seconds. Pings, learning, the history and the plot's trace are all on.
"""

import contextlib
import json
import resource
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import msgpack
import numpy as np
import zmq
from common import allocated_mb, cpu_seconds, free_endpoint, started

SLOT = 0.01
_DRAIN, _NOBLOCK = 8, int(zmq.NOBLOCK)
send = zmq.backend.Socket.send  # the load must cost less than the center that it measures
_PATIENCE = 30_000  # milliseconds
_BEAT, _JOINING = 25, 300  # slots between a node's pings, and before the count begins


def packed(kind: str, **fields: Any) -> bytes:
    return msgpack.packb({"cssense": 1, "type": kind, **fields})


@contextmanager
def network(
    nodes: int, timing: str, settings: str, channels: int = 0
) -> Iterator[tuple[Any, list[zmq.Socket], zmq.Socket, Path]]:
    """A center's process, the sockets of nodes that have joined it, a subscriber, and its folder."""
    with tempfile.TemporaryDirectory() as scratch, zmq.Context() as context:
        bind, publish, scenario = free_endpoint(), free_endpoint(), Path(scratch, "scenario.toml")
        listed = "".join(f'[[node]]\nname = "{node}"\nsource = "unused"\n' for node in range(nodes))
        scenario.write_text(f"[sensing]\nslot = {SLOT}\n{settings}\n{listed * (timing == 'replay')}")
        options = ["--bind", bind, "--out", scratch, *(["--publish", publish] if timing == "live" else ["--no-plot"])]
        context.set(zmq.MAX_SOCKETS, 2 * nodes + 16)
        with started("fusion", scenario, *options) as center:
            sockets, subscriber = [context.socket(zmq.DEALER) for _ in range(nodes)], context.socket(zmq.SUB)
            try:
                subscriber.subscribe(b"")
                subscriber.connect(publish)
                due = 0.0
                for node, socket in enumerate(sockets):
                    socket.connect(bind)
                    socket.send(hello(node, timing, channels))
                    socket.rcvtimeo = _PATIENCE
                    socket.recv()
                    if timing == "live" and time.monotonic() > due:  # or the first would be given up meanwhile
                        for joined in sockets[:node]:
                            joined.send(packed("ping", sent=0))
                        due = time.monotonic() + 0.5
                yield center, sockets, subscriber, Path(scratch)
            finally:
                context.destroy(linger=0)


def hello(node: int, timing: str, channels: int) -> bytes:
    """Each node has a spread of its own, as real ones do."""
    grid = np.array([(446e6 + 12.5e3 * number, 12.5e3, 1, 1e-6) for number in range(channels)], "<f8,<f4,<f4,<f4")
    own = {"spread": [[samples, *[1 - node / 1e5] * 4] for samples in (4, 100, 10**8)], "follows": True}
    own |= {"channels": grid.tobytes(), "noise_power": 1e-3} if channels else {}
    return packed("hello", name=str(node), slot_length=SLOT, max_samples=999, samples=100, timing=timing, **own)


def energies(slots: int, nodes: int, channels: int = 1) -> np.ndarray:
    """[node, slot, channel]. Every eighth channel is busy half the time."""
    busy = np.outer(np.arange(slots) % 40 < 20, np.arange(channels) % 8 == 0)
    noise = np.random.default_rng(1).gamma(100, 0.01, (nodes, slots, channels))
    return (noise + np.geomspace(0.4, 0.05, nodes)[:, None, None] * busy).astype("<f4")


def throughput(nodes: int = 100, slots: int = 400_000, batch: int = 2000) -> float:
    values = [column.tobytes() for column in energies(batch, nodes)]
    with network(nodes, "replay", "") as (center, sockets, _, folder):
        began, allowed = time.perf_counter(), 0
        for slot in range(0, slots, batch):
            while allowed < slot + batch:
                allowed = max(msgpack.unpackb(socket.recv()).get("until", 0) for socket in sockets)
            for socket, own in zip(sockets, values, strict=True):
                socket.send(packed("reports", slot=slot, samples=100, gain=1, values=own))
        for socket in sockets:
            socket.send(packed("bye"))
        center.wait()
        seconds = time.perf_counter() - began
        assert (
            sum(node["reports"] for node in json.loads((folder / "summary.json").read_text())["nodes"]) == nodes * slots
        )
        return nodes * slots / seconds


def live(nodes: int, seconds: float, settings: str = "", channels: int = 0) -> str:
    """The nodes batch as the center asks. The latency runs from sending the last report to receiving the decision."""
    values, count = energies(1000, nodes, channels or 1), round(seconds / SLOT)
    kind = {"kind": "spectra", "channels": channels} if channels else {"kind": "reports"}
    sent, latency, heard, memory = {}, [], {}, []
    with network(nodes, "live", settings, channels) as (center, sockets, subscriber, _):
        ping = packed("ping", sent=0, noise_status="found", noise_power=1e-3, alignment=1e-3, timed_by="clock")
        sockets[-1].send(ping)
        while (answer := msgpack.unpackb(sockets[-1].recv()))["type"] != "pong":
            pass
        batch, first = max(round(answer["pause"] / SLOT), 1), int(time.time() / SLOT) + _JOINING
        for slot in range(first - _JOINING, first + count + 100):
            rows = np.arange(slot - batch + 1, slot + 1) % 1000
            for node in range(slot % batch, nodes, batch):
                own = values[node, rows].tobytes()
                send(sockets[node], packed(**kind, slot=slot - batch + 1, samples=100, gain=1, values=own))
            sent[slot] = time.time()
            for number, socket in enumerate(sockets[slot % _BEAT :: _BEAT]):
                if (slot // _BEAT + number) % _DRAIN == 0:  # the pongs, which ZeroMQ holds meanwhile
                    with contextlib.suppress(zmq.Again):
                        while True:
                            socket.recv(_NOBLOCK)
                send(socket, ping)
            while subscriber.poll(max((slot + 2) * SLOT - time.time(), 0) * 1000):
                decided, now = msgpack.unpackb(subscriber.recv()), time.time()
                for each, reports in enumerate(decided["nodes"], decided["slot"]):
                    if first <= each < first + count:
                        heard[each] = reports
                        latency.append(now - sent.get(each + batch - 1, now))
            if slot == first:
                spent = cpu_seconds(center.pid)
            if slot % 100 == 0:
                memory.append(allocated_mb(center.pid))
        share = (cpu_seconds(center.pid) - spent) / (seconds + 1)
    lost, (median, worst) = count - sum(n == nodes for n in heard.values()), np.percentile(latency, [50, 99]) * 1000
    behind = max(at - (slot + 1) * SLOT for slot, at in sent.items() if slot >= first) * 1000
    return (
        f"{share:.0%} of a core; {lost} of {count} slots lacked a report; latency {median:.1f} ms at the median and "
        f"{worst:.1f} ms at 99%; {memory[len(memory) // 3]:.0f} MB after a third, {memory[-1]:.0f} at the end; "
        f"the load fell at most {behind:.0f} ms behind"
    )


def main(seconds: float = 60) -> None:
    resource.setrlimit(resource.RLIMIT_NOFILE, (most := resource.getrlimit(resource.RLIMIT_NOFILE)[1], most))
    print(f"100 nodes in batches of 2000 slots: {throughput() / 1e6:.1f} M reports/s")
    print("6 nodes with a plan:", live(6, seconds, "[allocation]\nbudget = 600"))
    print("20 nodes of 192 channels:", live(20, seconds, channels=192))
    print("200 nodes with a plan:", live(200, seconds, '[link]\nkind = "emulated"\n[allocation]\nbudget = 2000'))
    for nodes in 200, 1000:
        print(f"{nodes} nodes:", live(nodes, seconds))


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))

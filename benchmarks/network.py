"""A real fusion center under load on loopback: throughput, latency, and a long run with 200 nodes.

The argument is the long run's length in seconds.
"""

import json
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


def packed(kind: str, **fields: Any) -> bytes:
    return msgpack.packb({"cssense": 1, "type": kind, **fields})


@contextmanager
def network(nodes: int, timing: str, settings: str) -> Iterator[tuple[Any, list[zmq.Socket], zmq.Socket, Path]]:
    """A center's process, the sockets of nodes that have joined it, a subscriber, and its folder."""
    with tempfile.TemporaryDirectory() as scratch, zmq.Context() as context:
        bind, publish, scenario = free_endpoint(), free_endpoint(), Path(scratch, "scenario.toml")
        source = 'source = "unused"\n' * (timing == "replay")
        listed = "".join(f'[[node]]\nname = "{node}"\n{source}' for node in range(nodes))
        scenario.write_text(f"[sensing]\nslot = {SLOT}\n{settings}\n{listed}")
        options = ["--bind", bind, "--out", scratch, "--no-plot", *["--publish", publish] * (timing == "live")]
        with started("fusion", scenario, *options) as center:
            sockets, subscriber = [context.socket(zmq.DEALER) for _ in range(nodes)], context.socket(zmq.SUB)
            try:
                subscriber.subscribe(b"")
                subscriber.connect(publish)
                for node, socket in enumerate(sockets):
                    socket.connect(bind)
                    socket.send(
                        packed("hello", name=str(node), slot_length=SLOT, max_samples=999, samples=100, timing=timing)
                    )
                for socket in sockets:
                    socket.recv()
                yield center, sockets, subscriber, Path(scratch)
            finally:
                context.destroy(linger=0)


def energies(slots: int, nodes: int) -> np.ndarray:
    signal = np.outer(np.arange(slots) % 40 < 20, np.geomspace(0.4, 0.05, nodes))
    return (np.random.default_rng(1).gamma(100, 0.01, (slots, nodes)) + signal).astype("<f4")


def throughput(nodes: int = 100, slots: int = 400_000, batch: int = 2000) -> float:
    values = [column.tobytes() for column in energies(batch, nodes).T]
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


def live(nodes: int, seconds: float, settings: str) -> dict[str, Any]:
    """The nodes batch as the center asks. The latency runs from sending the last report to receiving the decision."""
    values, count = energies(1000, nodes), round(seconds / SLOT)
    sent, latency, heard, memory = {}, [], {}, []
    with network(nodes, "live", settings) as (center, sockets, subscriber, _):
        sockets[0].send(packed("ping", sent=0))
        while (answer := msgpack.unpackb(sockets[0].recv()))["type"] != "pong":
            pass
        batch, first, spent = (
            max(round(answer["pause"] / SLOT), 1),
            int(time.time() / SLOT) + 1,
            cpu_seconds(center.pid),
        )
        for slot in range(first, first + count + 100):
            rows = np.arange(slot - batch + 1, slot + 1) % 1000
            for node in range(slot % batch, nodes, batch):
                own = values[rows, node].tobytes()
                sockets[node].send(packed("reports", slot=slot - batch + 1, samples=100, gain=1, values=own))
            sent[slot] = time.time()
            while subscriber.poll(max((slot + 2) * SLOT - time.time(), 0) * 1000):
                decided, now = msgpack.unpackb(subscriber.recv()), time.time()
                for each, reports in enumerate(decided["nodes"], decided["slot"]):
                    if first + 50 <= each < first + count + 50:  # the first half second is the nodes' joining
                        heard[each] = reports
                        latency.append(now - sent.get(each, now))
            if slot % 100 == 0:
                memory.append(allocated_mb(center.pid))
                for socket in sockets:
                    while socket.poll(0):
                        socket.recv()
        share = (cpu_seconds(center.pid) - spent) / (seconds + 1)
    lost = count - sum(reports == nodes for reports in heard.values())
    memories = memory[len(memory) // 5], memory[-1]
    return {
        "lost": lost,
        "slots": count,
        "latency": np.percentile(latency, [50, 99]) * 1000,
        "memory": memories,
        "cpu": share,
    }


def main(seconds: float = 300) -> None:
    print(f"100 nodes in batches of 2000 slots: {throughput() / 1e6:.1f} M reports/s")
    run = live(6, min(seconds, 30), "[allocation]\nbudget = 600")
    print("6 nodes, learning and planning: latency {:.2f} ms at the median, {:.2f} ms at 99%".format(*run["latency"]))
    run = live(200, seconds, "")
    print(
        f"200 nodes at 100 slots/s: {run['lost']} of {run['slots']} slots lacked a report; the center took "
        f"{run['cpu']:.0%} of a core, "
        f"and {run['memory'][0]:.0f} MB after a fifth of the run, {run['memory'][1]:.0f} MB at its end"
    )


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))

"""A real center with a page, and nodes that speak the wire and report a known pattern."""

import http.client
import json
import re
import threading
import time
from contextlib import closing, contextmanager

import msgpack
import numpy as np
import zmq

from helpers import free_endpoint

SLOT, WIDTH = 0.05, 12.5e3
TOKEN = "a-token-of-some-length"
MARKUP = '<img src=x onerror="document.title=1">\\'


def fusion(start, folder, *more, port=0, **options):
    (folder / "s.toml").write_text(f"[sensing]\nslot = {SLOT}\ndeadline = 1.5\nfalse_alarm = 0.01")
    endpoint = free_endpoint()
    arguments = "s.toml", "--bind", endpoint, "--out", "out", "--no-plot", "--web", f"127.0.0.1:{port}", *more
    return Center(start("fusion", *arguments, **options), endpoint)


class Center:
    def __init__(self, process, endpoint=None):
        self.process, self.endpoint = process, endpoint
        self.process.says("watch at")
        self.port = int(re.search(r"watch at http://127.0.0.1:(\d+)/", self.process.output)[1])

    def ask(self, path, method="GET", **headers):
        with closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)) as connection:
            connection.request(method, path, headers=headers)
            answer = connection.getresponse()
            return answer.status, answer.read().decode(), answer.headers

    def json(self, path):
        def refuse(constant):
            raise AssertionError(f"{constant} is not JSON")

        status, body, _ = self.ask(path)
        assert status == 200, body
        return json.loads(body, parse_constant=refuse)

    @contextmanager
    def node(self, name, pattern, lowest=None, width=WIDTH):
        """Reports pattern[slot % its length, channel]: of channels from `lowest` Hz up, or else of the whole band."""
        pattern, over = np.array(pattern, "<f4"), threading.Event()
        hello, kind, more = {"slot_length": SLOT, "max_samples": 500, "timing": "live"}, "reports", {}
        if lowest:
            plan = np.array([(lowest + width * k, width, 1, 1) for k in range(pattern.shape[1])], "<f8, <f4, <f4, <f4")
            hello, kind, more = hello | {"channels": plan.tobytes()}, "spectra", {"channels": len(plan)}

        def run():
            with zmq.Context() as context, context.socket(zmq.DEALER) as socket:

                def send(kind, **fields):
                    socket.send(msgpack.packb({"cssense": 1, "type": kind, **fields}))

                socket.linger = 1000
                socket.connect(self.endpoint)
                send("hello", name=name, samples=400, **hello)
                slot = int(time.time() / SLOT)
                while not over.wait(max((slot + 1) * SLOT - time.time(), 0)):
                    send("ping", sent=time.time(), noise_power=0.001)
                    send(
                        kind,
                        slot=slot,
                        samples=400,
                        gain=2,
                        values=(2 * pattern[slot % len(pattern)]).tobytes(),
                        **more,
                    )
                    slot += 1
                send("bye")

        (thread := threading.Thread(target=run, daemon=True)).start()
        try:
            yield
        finally:
            over.set()
            thread.join()


def band(channels=8):
    """Channel 2 is always 10 dB over the noise, and channel 5 is 20 dB over it in two slots of five."""
    pattern = np.ones((5, channels))
    pattern[:, 2], pattern[:2, 5] = 10, 100
    return pattern

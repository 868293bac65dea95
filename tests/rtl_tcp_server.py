"""A stand-in for a dongle behind rtl_tcp. By the host's clock, a signal is on for the first 0.2 s of every 0.5 s.

Usage: rtl_tcp_server.py PORT [PPM]. It prints each command that it gets. SIGUSR1 loses 130 ms of samples.
"""

import signal
import socket
import struct
import sys
import time

import numpy as np


def serve(client, ppm, losses):
    client.sendall(b"RTL0" + struct.pack(">II", 5, 29))
    settings, commands, random = {}, client.makefile("rb"), np.random.default_rng(client.getsockname()[1])
    while not {1, 2, 4} <= set(settings):
        code, settings[code] = struct.unpack(">BI", commands.read(5))
        print("command", code, settings[code], flush=True)
    rate, began, sent = settings[2] * (1 + ppm * 1e-6), time.time(), 0
    while True:
        sent += round(0.13 * rate) * bool(losses and losses.pop())
        times = began + (sent + np.arange(2048)) / rate
        parts = 127.5 + 6 * random.standard_normal((2048, 2))
        parts += 12 * (times % 0.5 < 0.2)[:, None] * random.choice([-1, 1], (2048, 2))
        time.sleep(max(times[-1] - time.time(), 0))
        client.sendall(np.round(parts).astype(np.uint8).tobytes())
        sent += 2048


def main():
    losses = []
    signal.signal(signal.SIGUSR1, lambda *_: losses.append(True))
    with socket.create_server(("127.0.0.1", int(sys.argv[1]))) as server:
        print("listening", flush=True)
        while True:
            try:
                with server.accept()[0] as client:
                    client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    serve(client, float(sys.argv[2]) if len(sys.argv) > 2 else 0, losses)
            except (OSError, struct.error):
                continue


if __name__ == "__main__":
    main()

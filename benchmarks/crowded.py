"""`scan` in a band with 300 bursts a second: from a file, and live for ten minutes."""

import json
import socket
import struct
import tempfile
import threading
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
from common import allocated_mb, cpu_seconds, fastest, started
from scipy import signal

import cssense
from cssense.outputs.resume import tail

RATE, LIVE_SECONDS = 2_400_000, 600


def write_bursts(path: Path, seconds: int, per_second: int) -> None:
    """Packets of 8 ms at 20 dB on 48 channels, at 2.4 MS/s."""
    random, length = np.random.default_rng(1), 19_200
    bits = np.convolve(np.repeat(random.choice([-1, 1], length // 256), 256), np.hanning(256) / 128, "same")
    packets = np.exp(2j * np.pi * np.cumsum(4200 * bits + (np.arange(48)[:, None] - 23.5) * 40e3, 1) / RATE)
    packets *= 3.4 * signal.windows.tukey(length, 0.06)
    with path.open("wb") as file:
        for _ in range(seconds):
            iq = 3 * random.standard_normal(2 * RATE, np.float32).view(np.complex64)
            for turn, channel in zip(*np.divmod(random.choice(19 * 48, per_second, replace=False), 48), strict=True):
                iq[int((0.05 * turn + random.uniform(0.02, 0.04)) * RATE) :][:length] += packets[channel]
            (iq.view(np.float32) + 128).clip(0, 255).astype(np.uint8).tofile(file)


def play(server: socket.socket, path: Path) -> None:
    """As rtl_tcp would with an R820T: the file, over and over, in real time."""
    pieces = np.fromfile(path, np.uint8).reshape(-1, RATE // 10)
    while True:
        with suppress(OSError), server.accept()[0] as client:
            client.sendall(b"RTL0" + struct.pack(">II", 5, 29))
            began = time.monotonic()
            for number in range(10**9):
                time.sleep(max(began + number / 20 - time.monotonic(), 0))
                client.sendall(pieces[number % len(pieces)].data)


def live(path: Path, out: Path) -> None:
    server = socket.create_server(("127.0.0.1", 0))
    threading.Thread(target=play, args=(server, path), daemon=True).start()
    radio, lags, memory = f"rtl_tcp://127.0.0.1:{server.getsockname()[1]}", [], []
    with started("scan", radio, "--frequency", "434M", "--out", out, "--no-plot") as scan:
        for _ in range(LIVE_SECONDS // 20):
            time.sleep(20)
            lags.append(time.time() - float(tail(out / "signals.csv")[0].split(b",")[1]))
            memory.append(allocated_mb(scan.pid))
        load = cpu_seconds(scan.pid) / LIVE_SECONDS
    facts = json.loads((out / "summary.json").read_text())
    seconds = (facts["slots"] - facts["unknown_slots"]) * facts["slot_length"]
    print(f"live: {facts['signals'] / seconds:.0f} rows a second for {seconds:.0f} s, on {load:.0%} of a core")
    print(f"the latest row is up to {max(lags):.1f} s old; {memory[5]:.0f} MB after 2 min, {memory[-1]:.0f} at last")
    print(*facts["warnings"], sep="\n")


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        paths = {rate: Path(scratch, f"{rate}.cu8") for rate in (30, 300)}
        for rate, path in paths.items():
            write_bursts(path, 10, rate)
        few, many = fastest(*(partial(cssense.scan, path, rate=RATE) for path in paths.values()))
        rows = len(cssense.scan(paths[300], rate=RATE).signals)
        print(
            f"3000 bursts in 10 s: {rows} rows, in {many / few:.1f}× the time of 300, and {many / 10:.2f} of real time"
        )
        live(paths[300], Path(scratch, "out"))


if __name__ == "__main__":
    main()

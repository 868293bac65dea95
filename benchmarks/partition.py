"""Two nodes and a center in network namespaces, through a partition and with a faulty clock.

The second node's host clock is 200 ms ahead and 100 ppm fast, and its dongle's sample clock as fast.
The namespaces have no link to any other network. It needs root and iproute2.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from common import started, virtual_dongle

from cssense.outputs.report_log import LogReader

SLOT, ENDPOINT = 0.01, "tcp://192.0.2.1:5757"
FAULTY_CLOCK = """
import time
wall, steady, began = time.time, time.monotonic, time.monotonic()
time.time = lambda: wall() + 0.2 + 1e-4 * (steady() - began)
time.monotonic = lambda: steady() + 1e-4 * (steady() - began)
from cssense.cli import main
main()
"""


def ip(command: str) -> None:
    subprocess.run(["ip", *command.split()], check=True)


def run(folder: Path, seconds: float, dongle: dict[str, str]) -> float:
    """Returns the time at which the partition healed."""
    center, *hosts = names = [f"cssense{os.getpid()}{letter}" for letter in "cab"]
    radio = 'source = "rtl_tcp://127.0.0.1:1234"\nfrequency = 1e8\nrate = 250e3\n'
    sensing = f"[sensing]\nslot = {SLOT}\ndeadline = 1\n"  # at this rate, rtl_tcp sends half a second at a time
    (folder / "s.toml").write_text(sensing + "".join(f'[[node]]\nname = "{n}"\n{radio}' for n in "ab"))
    subprocess.run([sys.executable, "-m", "cssense", "keygen", "a", "b"], cwd=folder, check=True, capture_output=True)
    with ExitStack() as stack:

        def inside(host: str, program: list[str], *arguments: object) -> None:
            stack.enter_context(
                started(*arguments, program=["ip", "netns", "exec", host, sys.executable, *program], cwd=folder)
            )

        for name in names:
            ip(f"netns add {name}")
            stack.callback(ip, f"netns delete {name}")
            ip(f"-n {name} link set lo up")
        ip(f"-n {center} link add hub up type bridge")
        ip(f"-n {center} address add 192.0.2.1/24 dev hub")
        inside(
            center, ["-m", "cssense"], "fusion", "s.toml", "--bind", ENDPOINT, "--keys", "keys", "--out", "out", "--log"
        )
        for number, (host, node) in enumerate(zip(hosts, "ab", strict=True)):
            ip(f"-n {center} link add to-{node} up master hub type veth peer name wire netns {host}")
            ip(f"-n {host} address add 192.0.2.{number + 2}/24 dev wire")
            ip(f"-n {host} link set wire up")
            air = {"MOCK_TX": "100.03e6,22,0.5,0.2,0,2500", "MOCK_PPM": str(100 * number)}
            stack.enter_context(started(program=["ip", "netns", "exec", host, "rtl_tcp"], env=dongle | air))
            program = ["-c", FAULTY_CLOCK] if number else ["-m", "cssense"]
            inside(host, program, "node", "s.toml", "--name", node, "--connect", ENDPOINT, "--keys", "keys")
        time.sleep(seconds / 2)
        ip(f"-n {center} link set to-b nomaster")  # its packets now vanish, and nobody is told
        time.sleep(8)
        ip(f"-n {center} link set to-b master hub")
        healed = time.time()
        time.sleep(seconds / 2)
    return healed


def main(seconds: float = 60) -> None:
    if os.geteuid() or not shutil.which("ip"):
        print("skipped: it needs root and iproute2")
        return
    with tempfile.TemporaryDirectory() as scratch:
        if not (dongle := virtual_dongle(Path(scratch))):
            return
        healed = run(Path(scratch), seconds, dongle)
        batches = [reports for _, reports in LogReader(Path(scratch, "out", "reports.cslog"))]
    slots = np.concatenate([np.arange(each.slot, each.slot + len(each)) for each in batches])
    energy, heard = (
        np.concatenate(parts)
        for parts in zip(*((each.energy[:, 0], each.samples > 0) for each in batches), strict=True)
    )
    print(f"The cut-off node was back after {slots[heard[:, 1] & (slots * SLOT > healed)][0] * SLOT - healed:.2f} s.")
    for column, name in enumerate(("true clock", "faulty clock")):
        # The signal begins with slot 0 of every 50, so the energy around that slot tells when the node saw it begin.
        level = np.where(heard[:, column], energy[:, column], np.nan)
        off, on = np.nanmedian(level[slots % 50 == 35]), np.nanmedian(level[slots % 50 == 10])
        edges = np.flatnonzero(slots[5:-5] % 50 == 0) + 5
        late = (5 - ((level[edges[:, None] + np.arange(-5, 5)] - off) / (on - off)).sum(1)) * SLOT * 1000
        running = heard[slots * SLOT < healed + seconds / 2 - 1, column]  # the programs take long to end
        late, missing = late[np.isfinite(late)], np.count_nonzero(~running[running.argmax() :])
        print(f"{name}: slots {np.median(late):+.2f} ms off, at worst {np.abs(late).max():.2f} ms; {missing} missing")


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))

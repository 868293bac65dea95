"""The share of a core that live runs take at 2.4 MS/s, on the virtual dongle: nodes in slots of 10 ms, and a scan."""

import sys
import tempfile
import time
import urllib.request
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from common import cpu_seconds, free_endpoint, started, virtual_dongle

RATE, SETTLING_SECONDS, SECONDS = 2_400_000, 8, 10
CHANNELS = '[channels]\nwidth = "12.5k"'
SOAPY = "driver=rtlsdr,serial=00000001"
CASES = {
    "rtl_tcp, whole band": ("rtl_tcp", "", ""),
    "  a tenth of each slot": ("rtl_tcp", "", "samples = 2400"),
    "  resting": ("rtl_tcp", "", "samples = 0"),
    "rtl_tcp, 191 channels": ("rtl_tcp", CHANNELS, ""),
    "  a tenth of each slot there": ("rtl_tcp", CHANNELS, "samples = 2400"),
    "Soapy, whole band": ("soapy", "", ""),
    "Soapy, 191 channels": ("soapy", CHANNELS, ""),
}
DRIVER_ALONE = f"""
from gnuradio import blocks, gr, soapy
top, source = gr.top_block(), soapy.source("{SOAPY}", "fc32", 1, "", "", [""], [""])
source.set_sample_rate(0, {RATE})
source.set_frequency(0, 446e6)
top.connect(source, sink := blocks.null_sink(8))
top.run()
"""


def node_share(driver: str, table: str, settings: str, dongle: dict[str, str]) -> str:
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as processes:
        port, endpoint, scenario = free_endpoint().split(":")[-1], free_endpoint(), Path(scratch, "live.toml")
        source = f"rtl_tcp://127.0.0.1:{port}" if driver == "rtl_tcp" else f"soapy://{SOAPY}"
        node = f'name = "a"\nsource = "{source}"\nfrequency = "446M"\nrate = {RATE}\n{settings}'
        scenario.write_text(f"[sensing]\nslot = 0.01\n{table}\n[[node]]\n{node}")
        if driver == "rtl_tcp":
            processes.enter_context(started("-a", "127.0.0.1", "-p", port, program=["rtl_tcp"], env=dongle))
        processes.enter_context(started("fusion", scenario, "--bind", endpoint, "--out", scratch, "--no-plot"))
        pid = processes.enter_context(started("node", scenario, "--name", "a", "--connect", endpoint, env=dongle)).pid
        share = settled_share(pid)
        lines = Path(scratch, "decisions.csv").read_text().splitlines()[-100 * SECONDS :]
    return f"{share:5.1%} of a core, {np.mean([line.endswith(',1') for line in lines]):6.1%} of slots reported"


def settled_share(pid: int) -> float:
    time.sleep(SETTLING_SECONDS)
    spent = cpu_seconds(pid)
    time.sleep(SECONDS)
    return (cpu_seconds(pid) - spent) / SECONDS


def scan_share(dongle: dict[str, str]) -> str:
    """With the dongle's four transmitters, and a viewer that asks as often as the page does."""
    address = free_endpoint().removeprefix("tcp://")
    browser = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with tempfile.TemporaryDirectory() as scratch:
        options = "--frequency", "446.1M", "--web", address, "--out", scratch, "--no-plot"
        with started("scan", "rtl://0", *options, env=dongle) as scan:
            time.sleep(SETTLING_SECONDS)
            began, spent = time.monotonic(), cpu_seconds(scan.pid)
            while time.monotonic() < began + 3 * SECONDS:
                for route in "status", "signals", "waterfall":
                    browser.open(f"http://{address}/api/{route}").read()
                time.sleep(0.5)
            share = (cpu_seconds(scan.pid) - spent) / (time.monotonic() - began)
        rows = len(Path(scratch, "signals.csv").read_text().splitlines()) - 1
    return f"{share:5.1%} of a core, {rows} signals"


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        if dongle := virtual_dongle(Path(scratch)):
            quiet = dongle | {"MOCK_TX": ""}
            for name, case in CASES.items():
                print(f"{name:35}", node_share(*case, quiet), flush=True)
            with started("-c", DRIVER_ALONE, program=[sys.executable], env=quiet) as alone:
                print(f"{'Soapy and the dongle alone':35} {settled_share(alone.pid):5.1%} of a core", flush=True)
            print(f"{'scan, with its center and page':35}", scan_share(dongle))


if __name__ == "__main__":
    main()

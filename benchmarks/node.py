"""The share of a core that a live node takes behind the real rtl_tcp at 2.4 MS/s, in slots of 10 ms."""

import tempfile
import time
from pathlib import Path

import numpy as np
from common import cpu_seconds, free_endpoint, started, virtual_dongle

RATE, SECONDS = 2_400_000, 8
CASES = {
    "whole band": ("", ""),
    "a tenth of each slot": ("", "samples = 2400"),
    "resting": ("", "samples = 0"),
    "191 channels": ('[channels]\nwidth = "12.5k"', ""),
    "191 channels, a tenth of each slot": ('[channels]\nwidth = "12.5k"', "samples = 2400"),
}


def share(table: str, settings: str, dongle: dict[str, str]) -> str:
    with tempfile.TemporaryDirectory() as scratch:
        port = free_endpoint().split(":")[-1]
        radio = f'source = "rtl_tcp://127.0.0.1:{port}"\nfrequency = "446M"\nrate = {RATE}'
        scenario, endpoint = Path(scratch, "live.toml"), free_endpoint()
        scenario.write_text(f'[sensing]\nslot = 0.01\n{table}\n[[node]]\nname = "a"\n{radio}\n{settings}')
        with (
            started("-a", "127.0.0.1", "-p", port, program=["rtl_tcp"], env=dongle | {"MOCK_TX": ""}),
            started("fusion", scenario, "--bind", endpoint, "--out", scratch, "--no-plot"),
            started("node", scenario, "--name", "a", "--connect", endpoint) as node,
        ):
            time.sleep(8)
            spent, rows = cpu_seconds(node.pid), len(Path(scratch, "decisions.csv").read_text().splitlines())
            time.sleep(SECONDS)
            spent, lines = cpu_seconds(node.pid) - spent, Path(scratch, "decisions.csv").read_text().splitlines()[rows:]
    return (
        f"{spent / SECONDS:5.1%} of a core, {np.mean([line.endswith(',1') for line in lines]):6.1%} of slots reported"
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        if dongle := virtual_dongle(Path(scratch)):
            for name, case in CASES.items():
                print(f"{name:35}", share(*case, dongle), flush=True)


if __name__ == "__main__":
    main()

"""`scan` beside rtl_433's pulse detector on the same captures, its false signals on noise, and its memory."""

import csv
import json
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from common import COMMAND, RECORDINGS, ROOT, allocated_mb, started, virtual_dongle, write_capture

import cssense

sys.path.append(str(ROOT / "tests"))
import air
import scenes

SEEDS = range(3001, 3006)  # none of which was looked at while the detector was made
RTL_433_SETTINGS = "", "-Y autolevel", "-Y autolevel -Y minlevel=-30 -Y magest", "-Y minlevel=-24"
RTL_433_JOIN = 0.03  # seconds, across which its packages count as one signal
Case = tuple[list[Path], list[scenes.Transmission]]


def rtl_433_rows(path: Path, settings: str) -> list[dict[str, Any]]:
    """The packages that its analyzer prints. It takes one receiver, and tells no width."""
    command = ["rtl_433", "-c", "0", "-R", "0", "-A", *settings.split(), "-r", str(path)]
    printed = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True).stdout
    centre, rows = float(re.findall(r"_([\d.]+)M_", path.name)[0]) * 1e6, []
    package = r"Detected (\w+) package\s+@([\d.]+)s.*?width: ([\d.]+) ms.*?\(([-+.\d]+) kHz, ([-+.\d]+) kHz\)"
    for kind, start, milliseconds, one, other in re.findall(package, printed, re.DOTALL):
        offset = (float(one) + float(other)) / 2 if kind == "FSK" else float(one)
        row = {"start_time": float(start), "end_time": float(start) + float(milliseconds) / 1e3}
        if rows and row["start_time"] < rows[-1]["end_time"] + RTL_433_JOIN:
            rows[-1]["end_time"] = row["end_time"]
        else:
            rows.append(row | {"frequency": centre + 1e3 * offset, "bandwidth": 1, "suspect": ""})
    return rows


def compare(name: str, cases: Iterator[Case]) -> None:
    ours, theirs, widths, total = np.zeros(2, int), np.zeros((len(RTL_433_SETTINGS), 2), int), [], 0
    for paths, truth in cases:
        found, left, ratios = scenes.score(cssense.scan(paths).signals, truth)
        ours, widths, total = ours + np.array([found, left]), widths + ratios, total + len(truth)
        if shutil.which("rtl_433"):
            theirs += [scenes.score(rtl_433_rows(paths[0], each), truth)[:2] for each in RTL_433_SETTINGS]
    near = np.mean(np.abs(np.log(widths)) <= np.log(1.5)) if widths else np.nan
    best = max(theirs.tolist(), key=lambda each: (each[0], -each[1])) if shutil.which("rtl_433") else "--"
    print(f"{name:11}{total:8}{ours[0]:7}{ours[1]:6}{near:8.0%}{best[0]:15}{best[1]:6}", flush=True)


def torchsig() -> Iterator[Case]:
    with (RECORDINGS / "torchsig" / "truth.tsv").open() as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    for name in sorted({row["file"] for row in rows}):
        keys = "frequency", "bandwidth", "start_time", "end_time"
        boxes = [[float(row[key]) for key in keys] for row in rows if row["file"] == name]
        truth = [scenes.Transmission("", frequency - scenes.CENTRE, *rest, 0) for frequency, *rest in boxes]
        yield [RECORDINGS / "torchsig" / name], truth


def false_signals(nodes: int, seconds: int, per_hour: float) -> str:
    random = np.random.default_rng([SEEDS[0], nodes])
    noise = [random.standard_normal(2 * 250_000 * seconds, np.float32).view(np.complex64) for _ in range(nodes)]
    count = len(cssense.scan(noise, rate=250e3, false_signals=per_hour).signals)
    return f"{nodes} receivers, {seconds} s: {count} rows, where {per_hour * seconds / 3600:.0f} were allowed"


def live_false_signals(folder: Path, seconds: int, per_hour: float) -> str:
    """With the real rtl_sdr on an empty band, so that the floors are found and followed live too."""
    if not (dongle := virtual_dongle(folder)):
        return ""
    options = "--frequency", "446.1M", "--duration", seconds, "--false-signals", per_hour, "--out", folder / "live"
    with started("scan", "rtl://0", *options, "--no-plot", env=dongle | {"MOCK_TX": ""}) as scan:
        scan.wait()
    facts = json.loads((folder / "live" / "summary.json").read_text())
    counts = f"{facts['signals']} rows and {facts['suspects']} suspects"
    return f"a virtual dongle, {seconds} s: {counts}, where {per_hour * seconds / 3600:.0f} were allowed"


def memory_mb(folder: Path, samples: int) -> float:
    write_capture(path := folder / "capture.cu8", samples)
    command = [*COMMAND, "scan", str(path), "--rate", "2.4M", "--out", str(folder / "out"), "--overwrite", "--no-plot"]
    most = 0.0
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            most = max(most, allocated_mb(process.pid))
            time.sleep(0.01)
    return most


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        print("scene       signals  found  left  widths  rtl_433 found  left")
        for scene in scenes.SCENES:
            compare(scene.__name__, (scenes.make(scene, scratch, seed) for seed in SEEDS))
        if RECORDINGS.is_dir():
            compare("torchsig", torchsig())
            for name, cases in ("recordings from the air", air.on_air()), ("remote controls", air.remotes()):
                print(f"{name}: {np.mean([air.score(*case) for case in cases]):.2f}")
        print(false_signals(1, 600, 600))
        print(false_signals(3, 300, 1200))
        print(live_false_signals(Path(scratch), 150, 2400))
        for seconds in 30, 300:
            print(f"{seconds} s at 2.4 MS/s take {memory_mb(Path(scratch), 2_400_000 * seconds):.0f} MB")


if __name__ == "__main__":
    main()

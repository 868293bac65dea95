"""Whole commands, from start to exit: replays of 2 GB beside the stock chain, --help and optimize."""

import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from common import COMMAND, ROOT, allocated_mb, fastest, write_capture

BYTES = 2 * 10**9


def run(*command: object) -> None:
    subprocess.run(list(map(str, command)), check=True, capture_output=True, cwd=Path(__file__).parent)


def stock(path: Path) -> None:
    run(sys.executable, "-c", "import common, sys; common.run_stock(common.Path(sys.argv[1]), 1000)", path)


def arguments(path: Path, engine: str) -> list[object]:
    return [
        *COMMAND,
        "replay",
        path,
        "--rate",
        "2.4M",
        "--engine",
        engine,
        "--out",
        path.with_name("out"),
        "--overwrite",
    ]


def growth(path: Path, engine: str) -> tuple[float, float]:
    """The seconds that a replay takes, and the most memory that it allocates."""
    began, most = time.perf_counter(), 0.0
    with subprocess.Popen(
        list(map(str, arguments(path, engine))), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as process:
        while process.poll() is None:
            most = max(most, allocated_mb(process.pid))
            time.sleep(0.01)
    return time.perf_counter() - began, most


def partly(path: Path, samples: int) -> None:
    """A direct replay of the first `samples` samples of each slot of 100,000."""
    node = f'name = "a"\nsource = "{path.name}"\nrate = 1e6\nsamples = {samples}'
    (scenario := path.with_name("partly.toml")).write_text(f"[sensing]\nslot = 0.1\n[[node]]\n{node}")
    run(*COMMAND, "replay", scenario, "--engine", "direct", "--out", path.with_name("out"), "--overwrite", "--no-plot")


def main() -> None:
    quick = fastest(
        partial(run, *COMMAND, "--help"), partial(run, *COMMAND, "optimize", ROOT / "examples" / "paper.toml")
    )
    print("cssense --help: {:.2f} s; cssense optimize: {:.2f} s".format(*quick))
    with tempfile.TemporaryDirectory() as scratch:
        for ending, size in ("cf32", 8), ("cu8", 2):
            path, short = Path(scratch, f"long.{ending}"), Path(scratch, f"short.{ending}")
            write_capture(path, BYTES // size)
            write_capture(short, BYTES // size // 10)
            jobs = [
                partial(run, *arguments(path, e), *plot) for e in ("direct", "gnuradio") for plot in ([], ["--no-plot"])
            ]
            baseline, *ours = fastest(partial(stock, path), *jobs)
            print(f"{ending}: the stock chain takes {baseline:.2f} s")
            for engine, drawn, bare in ("direct", *ours[:2]), ("gnuradio", *ours[2:]):
                (tenth, _), (whole, memory) = growth(short, engine), growth(path, engine)
                print(
                    f"  {engine:8} {drawn:5.2f} s = {baseline / drawn:4.1f}×;"
                    f" with --no-plot {bare:5.2f} s = {baseline / bare:4.1f}×;"
                    f" {whole / tenth:.1f} times as long as a tenth of the file, in {memory:.0f} MB"
                )
            times = fastest(partial(partly, path, 100_000), partial(partly, path, 1000), rounds=3)
            print("  direct, using all of each slot: {:.2f} s; a hundredth of it: {:.2f} s".format(*times))
            path.unlink()


if __name__ == "__main__":
    main()

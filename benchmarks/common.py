"""What the benchmarks share."""

import os
import re
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

ROOT, COMMAND = Path(__file__).resolve().parents[1], (sys.executable, "-m", "cssense")
RECORDINGS = Path(os.environ.get("CSSENSE_RECORDINGS", ROOT.parent / "shared" / "recordings"))


def fastest(*jobs: Callable[[], object], rounds: int = 5) -> list[float]:
    """The least seconds that each job takes. They take turns, so that a busy spell hits all alike."""
    best = [float("inf")] * len(jobs)
    for _ in range(rounds):
        for index, job in enumerate(jobs):
            start = time.perf_counter()
            job()
            best[index] = min(best[index], time.perf_counter() - start)
    return best


def write_capture(path: Path, samples: int, seed: int = 1) -> None:
    """Noise with a DC offset and a burst every million samples, as cf32 or cu8 by the path's extension."""
    random = np.random.default_rng(seed)
    with path.open("wb") as file:
        for start in range(0, samples, 10**7):
            chunk = random.standard_normal(2 * min(10**7, samples - start), np.float32).view(np.complex64)
            chunk[np.arange(len(chunk)) % 10**6 < 10**5] += np.complex64(1.5j)
            parts = ((chunk + np.complex64(0.5)) * np.float32(0.04)).view(np.float32)
            file.write((parts * 128 + 128).astype(np.uint8).data if path.suffix == ".cu8" else parts.data)


def run_stock(path: Path, samples: int, buffer: int | None = None) -> None:
    """The baseline: file_source → complex_to_mag_squared → integrate_ff."""
    from gnuradio import blocks, gr

    top = gr.top_block()
    squares = blocks.complex_to_mag_squared()
    if path.suffix == ".cu8":
        bytes_to_floats = blocks.file_source(1, str(path)), blocks.uchar_to_float(), blocks.add_const_ff(-127.5)
        front = [*bytes_to_floats, blocks.stream_to_vector(4, 2), squares]
    else:
        front = [blocks.file_source(8, str(path)), squares]
    if buffer:
        for block in front:
            block.set_log_level("warn")
            block.set_min_output_buffer(buffer)
    chain = [*front, blocks.integrate_ff(samples), blocks.null_sink(4)]
    top.connect(*chain)
    top.run()


def free_endpoint() -> str:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


@contextmanager
def started(
    *arguments: object, program: Sequence[str] = COMMAND, cwd: Path | None = None, env: dict[str, str] | None = None
) -> Iterator[subprocess.Popen[bytes]]:
    """A quiet process that is asked to end on leaving."""
    with subprocess.Popen(
        [*program, *map(str, arguments)], cwd=cwd, env=env, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as process:
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(10)
            except subprocess.TimeoutExpired:  # rtl_tcp takes the signal for its client's leaving
                process.kill()


def virtual_dongle(folder: Path) -> dict[str, str] | None:
    """The environment in which rtl_tcp and the drivers find the tests' virtual dongle, if that can be built."""
    sys.path.append(str(ROOT / "tests"))
    import virtual_radios

    try:
        return virtual_radios.build("rtlsdr", folder)
    except virtual_radios.Unavailable as reason:
        print(f"skipped: {reason}")
        return None


def allocated_mb(pid: int) -> float:
    """Resident memory, its children's included, without mapped files, which the system takes back when it needs to."""
    try:
        status, children = (Path(f"/proc/{pid}/{name}").read_text() for name in ("status", f"task/{pid}/children"))
    except OSError:  # it has ended
        return 0.0
    match = re.search(r"RssAnon:\s*(\d+)", status)
    return (int(match[1]) / 1024 if match else 0.0) + sum(map(allocated_mb, map(int, children.split())))


def cpu_seconds(pid: int) -> float:
    return sum(map(int, Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13])) / os.sysconf(
        "SC_CLK_TCK"
    )

"""What many tests need. Nothing here uses cssense, so it can supply independent answers."""

import csv
import functools
import importlib.util
import json
import os
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).resolve().parents[1]
VECTORS = ROOT / "tests" / "vectors"
PAPER = ROOT / "examples" / "paper.toml"
RECORDINGS = Path(os.environ.get("CSSENSE_RECORDINGS", ROOT.parent / "shared" / "recordings"))
COMMAND = [sys.executable, "-m", "cssense"]

try:
    from gnuradio import gr
except ImportError:
    gr = None

needs_gnuradio = pytest.mark.skipif(gr is None, reason="GNU Radio is not installed")
needs_recordings = pytest.mark.skipif(
    not RECORDINGS.is_dir(), reason="the public recordings are absent; name their folder in CSSENSE_RECORDINGS"
)
both_engines = pytest.mark.parametrize("engine", ["direct", pytest.param("gnuradio", marks=needs_gnuradio)])


def long(*values):
    """One case of a parametrized test, which is left to the benchmark long_checks."""
    return pytest.param(*values, marks=pytest.mark.long)


def cssense(*arguments, status=0, **options):
    """Runs the command, and checks its exit status and that it shows no traceback."""
    done = subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=150, **options)
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == status, done.stderr
    return done


def refusal(*arguments, status=2, **options):
    """The one error message of a command that must fail."""
    lines = cssense(*arguments, status=status, **options).stderr.splitlines()
    errors = [line for line in lines if "error" in line.lower().split(": ")[:2]]
    assert len(errors) == 1, lines
    return errors[0]


def table(path):
    """A CSV file as a dict of float columns, with NaN for empty cells."""
    with open(path, newline="") as file:
        rows = list(csv.reader(file))
    assert all(len(row) == len(rows[0]) for row in rows)
    return {name: np.array([float(row[i] or "nan") for row in rows[1:]]) for i, name in enumerate(rows[0])}


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


@functools.lru_cache(maxsize=12)
def _normal(count, seed):
    return np.random.default_rng(seed).standard_normal(count, np.float32)


def noise(count, seed, power=1.0):
    """Tests share what is drawn for the usual seeds and sizes."""
    is_shared = isinstance(seed, int) and 2**19 < count <= 2**23
    parts = (_normal if is_shared else _normal.__wrapped__)(2 * count, seed)
    return parts.view(np.complex64) * np.float32(np.sqrt(power / 2))


def psk(count, seed):
    return (1j ** np.random.default_rng(seed).integers(0, 4, count) * np.exp(0.25j * np.pi)).astype(np.complex64)


def bursts(slots, share, length, seed):
    """Busy or not by slot: a Markov chain that is busy for that share of the time, `length` slots on average."""
    random = np.random.default_rng([seed, 1])
    lengths = random.geometric(np.tile([share / (1 - share) / length, 1 / length], slots))
    return np.repeat(np.arange(2 * slots) % 2 == 1, lengths)[round(5 * length) :][:slots]


def rayleigh(slots, coherence, seed):
    """Its power in each slot, with a mean of 1."""
    channel = np.fft.ifft(np.fft.fft(noise(slots, seed)) * (np.abs(np.fft.fftfreq(slots)) < 0.5 / coherence))
    return np.abs(channel) ** 2 / np.mean(np.abs(channel) ** 2)


def within_binomial(measured, expected, trials, deviations=3.3):
    return abs(measured - expected) <= deviations * np.sqrt(expected * (1 - expected) / trials)


def paper_rule(folder):
    """The decisions on the test vectors by the paper's test over a noiseless link."""
    statistic = threshold = 0
    for name, snr_db, samples, noise_power in (
        ("north", -4, 100, 0.0143),
        ("east", -7, 60, 0.0167),
        ("west", -10, 100, 0.0182),
    ):
        parts = np.fromfile(folder / f"{name}.sigmf-data", np.int8).reshape(-1, 100, 2)[:, :samples] / 128
        snr = 10 ** (snr_db / 10)
        statistic += snr * samples * (parts**2).sum(2).mean(1) / noise_power
        threshold += snr * samples * (1 + snr / 2)
    return statistic > threshold


def free_endpoint():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


def wait_until(condition, seconds=60):
    """Waits for something to happen. The limit only keeps a broken test from hanging."""
    limit = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < limit, "it never happened"
        time.sleep(0.02)
    return result


def run_to_end(*flowgraphs):
    """Runs flowgraphs side by side, and fails rather than hangs if one does not end."""
    waiters = [
        threading.Thread(target=gr.top_block_wait_unlocked, args=[each._impl], daemon=True) for each in flowgraphs
    ]
    for flowgraph, waiter in zip(flowgraphs, waiters, strict=True):
        flowgraph.start()
        waiter.start()
    try:
        wait_until(lambda: not any(waiter.is_alive() for waiter in waiters))
    finally:
        for flowgraph in flowgraphs:
            flowgraph.stop()


def benchmark(name):
    """A module of benchmarks/, for its seeded figures. Nothing is timed in a test."""
    spec = importlib.util.spec_from_file_location(name, ROOT / "benchmarks" / f"{name}.py")
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module


class Process:
    """A program in the background, whose output goes to a file."""

    def __init__(self, log, command, **options):
        self.log = log
        with log.open("w") as file:
            self.popen = subprocess.Popen(list(map(str, command)), stdout=file, stderr=file, **options)

    @property
    def output(self):
        return self.log.read_text()

    def says(self, words, times=1):
        def said():
            ended = self.popen.poll() is not None
            assert not ended or self.output.count(words) >= times, self.output
            return self.output.count(words) >= times

        wait_until(said)

    def ends(self, status=0, signal=None):
        if signal:
            self.popen.send_signal(signal)
        assert self.popen.wait(60) == status, self.output
        assert "Traceback" not in self.output, self.output
        return self.output

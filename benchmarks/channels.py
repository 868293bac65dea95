"""191 channels of 12.5 kHz, and a scan, against the stock FFT chain, which only makes spectra. And how it scales."""

import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
from common import fastest, write_capture

from cssense import scan
from cssense.api.replay import Replay
from cssense.api.request import prepare_request
from cssense.channels import Channels
from cssense.dsp.channelizer import Channelizer
from cssense.dsp.meter import Meter
from cssense.dsp.rows import rows_of
from gnuradio import blocks, cssense, fft, gr

SAMPLES, RATE, WIDTH, SLOT = 16384 * 12_000, 2.4e6, 12.5e3, 16384


def run_stock(path: Path, size: int = 1024) -> None:
    top = gr.top_block()
    chain = (
        *(blocks.file_source(8, str(path)), blocks.stream_to_vector(8, size)),
        *(fft.fft_vcc(size, True, fft.window.hann(size), True), blocks.complex_to_mag_squared(size)),
        *(blocks.integrate_ff(SLOT // size, size), blocks.null_sink(4 * size)),
    )
    top.connect(*chain)
    top.run()


def run_direct(path: Path) -> None:
    """From finding the floors to the written results."""
    replay = Replay(prepare_request([str(path)], {"rate": RATE, "channel_width": WIDTH}), "direct")
    if replay.record(Path(tempfile.mkdtemp(dir=path.parent)), annotate=False)["slots"] != SAMPLES // SLOT:
        raise SystemExit("the replay was not whole")


def run_spectra(path: Path) -> None:
    """Only the channels' powers, from memory and on all cores: what nothing that reports them can beat."""
    meter, samples = Meter(channelizer=Channelizer.of(Channels(width=WIDTH), None, RATE)), np.memmap(path, "c8", "r")
    meter.powers(partial(rows_of, np.asarray(samples)), np.arange(0, SAMPLES, SLOT), SLOT)


def run_sensor(path: Path) -> None:
    """Its start-up and the center's work are timed too."""
    top, grid = gr.top_block(), {"width": WIDTH}
    fusion, decisions = cssense.fusion_center("tcp://127.0.0.1:*", slot=SLOT / RATE), blocks.null_sink(4)
    chain = blocks.file_source(8, str(path)), cssense.sensor("node", fusion.endpoint, RATE, SLOT / RATE, channels=grid)
    top.connect(*chain)
    top.connect(fusion, decisions)
    top.run()
    if fusion.error or chain[1].error or decisions.nitems_read(0) != SAMPLES // SLOT:
        raise SystemExit(f"the run was not whole: {fusion.error or chain[1].error}")


def growth(folder: Path) -> None:
    """Whole direct replays, with their start-up."""
    paths = [folder / f"{number}.cu8" for number in range(20)]
    for seed, path in enumerate(paths):
        write_capture(path, 10**7, seed)
    write_capture(long := folder / "long.cu8", 10**8)
    usual = None
    for name, sources, width in (
        ("10 M samples, 191 channels, 2 nodes", paths[:2], WIDTH),
        ("ten times the length, at one node", [paths[0], long], WIDTH),
        ("ten times the channels", paths[:2], WIDTH / 10),
        ("ten times the nodes", paths, WIDTH),
    ):
        tracemalloc.start()
        began, options = time.perf_counter(), {"rate": RATE, "channel_width": width}
        Replay(prepare_request(list(map(str, sources)), options), "direct").record(
            Path(tempfile.mkdtemp(dir=folder)), annotate=False
        )
        seconds, memory = time.perf_counter() - began, tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        usual = usual or (seconds, memory)
        print(f"{name}: {seconds / usual[0]:.1f} times the time, {memory / usual[1]:.1f} times the memory")


def main() -> None:
    gr.logging().set_default_level(gr.log_levels.warn)
    with tempfile.TemporaryDirectory() as scratch:
        write_capture(path := Path(scratch, "capture.cf32"), SAMPLES)
        jobs = {
            "the spectra alone": partial(run_spectra, path),
            "direct replay": partial(run_direct, path),
            "the sensor block": partial(run_sensor, path),
            "scan": partial(scan, path, rate=RATE),
        }
        stock, *ours = fastest(partial(run_stock, path), *jobs.values())
        print(f"the stock FFT chain: {SAMPLES / stock / 1e6:.0f} MS/s")
        print("; ".join(f"{name}: {stock / seconds:.2f}×" for name, seconds in zip(jobs, ours, strict=True)))
        growth(path.parent)


if __name__ == "__main__":
    main()

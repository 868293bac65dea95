"""The sensor block, removing DC and reporting to a fusion center, against the stock chain."""

import tempfile
from functools import partial
from pathlib import Path

from common import fastest, run_stock, write_capture

from gnuradio import blocks, cssense, gr

SAMPLES = 2 * 10**8


def run_sensor(path: Path, samples: int) -> None:
    top, slot = gr.top_block(), samples / 1e6
    fusion, decisions = cssense.fusion_center("tcp://127.0.0.1:*", slot=slot), blocks.vector_sink_f()
    source, sensor = blocks.file_source(8, str(path)), cssense.sensor("node", fusion.endpoint, 1e6, slot)
    top.connect(source, sensor)
    top.connect(fusion, decisions)
    top.run()
    if fusion.error or sensor.error or decisions.nitems_read(0) != SAMPLES // samples:
        raise SystemExit(f"the run was not whole: {fusion.error or sensor.error}")


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "capture.cf32")
        write_capture(path, SAMPLES)
        print("     κ   sensor MS/s   stock MS/s   ratio   stock, large buffers   ratio")
        for samples in 100, 1000, 10_000:
            jobs = (partial(job, path, samples) for job in (run_sensor, run_stock, partial(run_stock, buffer=1 << 17)))
            ours, stock, large = (SAMPLES / seconds / 1e6 for seconds in fastest(*jobs, rounds=3))
            print(f"{samples:6} {ours:13.0f} {stock:12.0f} {ours / stock:7.1f} {large:22.0f} {ours / large:7.1f}")


if __name__ == "__main__":
    main()

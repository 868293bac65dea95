"""A scan that carries on a month of history with a million bursts: how fast each view answers, and what is lost."""

import json
import sqlite3
import tempfile
import time
import urllib.request
from contextlib import closing
from pathlib import Path

import numpy as np
from common import started, virtual_dongle

BURSTS, SECONDS, PORT = 1_000_000, 30 * 86_400 - 3600, 18_431
_COPY = """WITH RECURSIVE past(time) AS (SELECT ?1 UNION ALL SELECT time + ?2 FROM past WHERE time + 2 * ?2 < ?3)
INSERT OR IGNORE INTO {}
SELECT time, frequency, bandwidth, 10000, (abs(random()) % 20 = 0) * abs(random()) % 9000, -60, 'dBFS'
FROM past, channels"""


def fill(history: Path, now: float) -> None:
    """Calls of two bursts on 150 frequencies, of which the highest was in use only on the first day."""
    random = np.random.default_rng(1)
    starts = np.repeat(np.sort(random.uniform(now - SECONDS, now - 60, BURSTS // 2)), 2) + np.arange(BURSTS) % 2 * 0.4
    channels = np.repeat(random.integers(149 + (starts[::2] < now - SECONDS + 86_400)), 2)
    centres, widths = 445.1e6 + 12.5e3 * channels + random.normal(0, 300, BURSTS), random.normal(9e3, 700, BURSTS)
    rows = np.c_[starts, starts + 0.3, centres.round(), widths.round(), np.arange(BURSTS) // 2 + 100].tolist()
    with closing(sqlite3.connect(history)) as database, database:
        database.executemany("INSERT INTO signals VALUES (?, ?, ?, ?, 20, -40, 'rtl://0', '', 0, ?)", rows)
        for table, length, seconds in ("hourly_occupancy", 3600, SECONDS), ("occupancy", 60, 86_400):
            database.execute(_COPY.format(table), ((now - seconds) // 3600 * 3600 + 3600, length, now))


def views(now: float) -> dict[str, str]:
    month, day, then = now - SECONDS, now - 86_400, now - SECONDS + 86_400
    return {
        "the frequencies": "frequencies?",
        "the latest calls": "calls?",
        "the calls of a frequency": "calls?frequency=445.6e6&bandwidth=9e3",
        "those of one that was last used a month ago": "calls?frequency=446.9625e6&bandwidth=9e3",
        "the boxes of a minute a month ago": f"calls?from={then}&to={then + 60}&most=500",
        "the boxes of the month": f"calls?from={month}&most=500",
        "the waterfall of now": "waterfall?",
        "that of a day": f"past?from={day}",
        "that of the month": f"past?from={month}",
    }


def seconds_for(route: str) -> float:
    began = time.perf_counter()
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
        f"http://127.0.0.1:{PORT}/api/{route}"
    ) as answer:
        assert len(answer.read()) > 1000, route
    return time.perf_counter() - began


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        if not (dongle := virtual_dongle(Path(scratch))):
            return
        out = Path(scratch, "out")
        scan = "scan", "rtl://0", "--frequency", "446.1M", "--out", out, "--no-plot", "--web", f"127.0.0.1:{PORT}"
        with started(*scan, "--duration", 5, env=dongle) as first:
            first.wait()
        fill(out / "history.sqlite", time.time())
        began, slowest = time.monotonic(), dict.fromkeys(views(0), 0.0)
        with started(*scan, env=dongle):
            while not (out / "summary-1.json").exists() or not (out / "summary.json").exists():
                time.sleep(0.1)
            print(f"it starts within {time.monotonic() - began:.0f} s")
            time.sleep(6)
            before = json.loads((out / "summary.json").read_text())
            for _ in range(8):
                for name, route in views(time.time()).items():
                    slowest[name] = max(slowest[name], seconds_for(route))
                time.sleep(1)
            time.sleep(3)
            after = json.loads((out / "summary.json").read_text())
        for name, seconds in slowest.items():
            print(f"{name}: {seconds:.2f} s at most")
        slots, lost = (after[key] - before[key] for key in ("slots", "unknown_slots"))
        print(f"the scan lost {lost} of {slots} slots meanwhile")


if __name__ == "__main__":
    main()

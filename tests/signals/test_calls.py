"""The bursts of one frequency are one call, with one line, one alert and one recording."""

import csv
import json
import shutil
import signal
import sqlite3
from contextlib import closing

import numpy as np
import pytest

import cssense
import scenes
from helpers import ROOT, noise, summary, wait_until
from helpers import cssense as command
from scenes import RATE
from signals.test_outputs import keyed_band, rows_in
from web.centers import fusion

TIME = np.arange(4 * RATE) / RATE


@pytest.fixture(scope="module")
def capture(tmp_path_factory):
    """Two calls in DMR's slots on one frequency, a second apart, and a wide burst across the first."""
    random = np.random.default_rng(1)
    on = (TIME % 0.06 < 0.028) & ((abs(TIME - 0.9) < 0.6) | (abs(TIME - 3.12) < 0.6))
    iq = 1.5 * on * scenes.waveform(random, "gfsk", 8e3, len(TIME)) * np.exp(2j * np.pi * 150e3 * TIME)
    iq += (abs(TIME - 2) < 0.1) * scenes.waveform(random, "ofdm", 100e3, len(TIME)) * np.exp(2j * np.pi * 150e3 * TIME)
    (iq + noise(len(TIME), 1)).astype("c8").tofile(path := tmp_path_factory.mktemp("calls") / "dmr_434M_1024k.cf32")
    return path


def test_hang_says_which_bursts_are_one_call(capture):
    def bursts_by_call(**options):
        return np.bincount(cssense.scan(capture, **options).signals.call)[1:].tolist()

    assert bursts_by_call() == [20, 1, 20]
    assert bursts_by_call(hang=1.5) == [40, 1]
    assert bursts_by_call(hang=0) == [1] * 41


def test_lines_alerts_and_recordings_go_by_call(capture, tmp_path):
    alert = f"sh -c 'cat >> {tmp_path}/events'"
    printed = command("scan", capture, "--record", "--on-signal", alert, "--no-plot", "--out", out := tmp_path / "out")
    assert (
        printed.stdout.partition("airtime")[0].count(" 434.1") == 3 and "41 signals (3 calls) in 4 s" in printed.stdout
    )
    events = [json.loads(line) for line in (tmp_path / "events").read_text().splitlines()]
    ends = {each["call"]: (each["start_time"], each["end_time"]) for each in events if each["event"] == "end"}
    assert len(events) == 6 and list(ends) == [1, 2, 3]
    assert np.array(list(ends.values())) == pytest.approx(
        np.array([[0.3, 1.468], [1.9, 2.1], [2.52, 3.688]]), abs=0.004
    )
    marks = [json.loads(path.read_text()) for path in sorted(out.glob("signals/*.sigmf-meta"))]
    seconds = [each["annotations"][0]["core:sample_count"] / each["global"]["core:sample_rate"] for each in marks]
    assert seconds == pytest.approx([1.168, 0.2, 1.168], abs=0.006)
    assert (summary(out)["signals"], summary(out)["calls"], len(rows_in(out))) == (41, 3, 41)


def test_the_summary_counts_each_kind_of_suspect_and_gives_its_cure(tmp_path):
    time = TIME[:RATE]
    call = 30 * (abs(time - 0.5) < 0.2) * scenes.waveform(np.random.default_rng(1), "fm", 12e3, RATE)
    call = call * np.exp(2j * np.pi * 200e3 * time)
    iq = call + 0.02 * call.conj() + 0.5 * np.exp(2j * np.pi * 77e3 * time) + noise(RATE, 1)
    iq.astype("c8").tofile(path := tmp_path / "a_434M_1024k.cf32")
    printed = command("scan", path, "--no-plot", "--out", tmp_path / "out").stdout
    assert summary(tmp_path / "out")["suspect_kinds"] == {"spur": 1, "mirror": 1}
    assert "1 spur: a second receiver" in printed and "1 mirror: a second receiver that is tuned elsewhere" in printed


def test_a_center_carries_on_a_table_without_calls_and_never_repeats_a_number(start, tmp_path):
    out, old = tmp_path / "out", "1700000000.0,1700000001.0,446200000,9000,20.0,-30.0,roof,"
    fusion(start, tmp_path).process.ends(0, signal.SIGINT)
    (out / "signals.csv").write_text(f"start_time,end_time,frequency,bandwidth,snr_db,level_db,nodes,suspect\n{old}\n")
    shutil.copy(ROOT / "tests" / "stored" / "history-2.sqlite", out / "history.sqlite")
    for count in 3, 5:
        center = fusion(start, tmp_path, "--signals")
        with center.node("a", keyed_band(), 446e6):
            wait_until(lambda: len(center.json("/api/signals")["signals"]) >= 2)  # noqa: B023
            center.process.ends(0, signal.SIGINT)
        assert len(rows_in(out)) >= count

    with (out / "signals.csv").open() as file:
        _, first, *rows = csv.reader(file)
    calls = [int(row[8]) for row in rows]
    assert first == [*old.split(","), ""] and len(set(calls)) == len(calls)
    with closing(sqlite3.connect(out / "history.sqlite")) as database:
        assert sorted(call for (call,) in database.execute("SELECT call FROM signals WHERE call")) == sorted(calls)

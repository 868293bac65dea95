"""The ways in to the list of signals, and the places that it goes to."""

import csv
import json
import shutil
import signal
import sqlite3
from contextlib import closing

import numpy as np
import pytest
import sigmf

import cssense
import scenes
from helpers import ROOT, both_engines, needs_gnuradio, refusal, run_to_end, summary, wait_until
from helpers import cssense as command
from scenes import CENTRE, RATE, Receiver, Transmission
from web.centers import SLOT, fusion

TRUTH = [Transmission("gfsk", 100e3, 25e3, 0.4, 0.7, 20), Transmission("ofdm", -250e3, 100e3, 1.0, 1.5, 10)]
COLUMNS = ["start_time", "end_time", "frequency", "bandwidth", "snr_db", "level_db", "nodes", "suspect", "call"]


@pytest.fixture(scope="module")
def capture(tmp_path_factory):
    def two(random):
        return TRUTH, [Receiver()], 2

    return scenes.make(two, tmp_path_factory.mktemp("capture"))[0][0]


def rows_in(folder):
    with (folder / "signals.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def test_scan_needs_no_option_and_writes_no_row_per_slot(capture, tmp_path):
    printed = command("scan", capture, cwd=tmp_path)
    out = tmp_path / "cssense-scan"
    assert "2 signals in 2 s" in printed.stdout and printed.stderr == ""
    assert {path.name for path in out.iterdir()} == {
        "signals.csv",
        "frequencies.csv",
        "signals.png",
        "summary.json",
        "annotations",
    }
    assert list(rows_in(out)[0]) == COLUMNS and scenes.score(rows_in(out), TRUTH)[:2] == (2, 0)
    assert (summary(out)["signals"], summary(out)["suspects"], summary(out)["complete"]) == (2, 0, True)

    (meta,) = out.glob("annotations/*.sigmf-meta")
    sigmf.sigmffile.fromfile(str(meta)).validate()
    for mark, each in zip(json.loads(meta.read_text())["annotations"], TRUTH, strict=True):
        first, count = mark["core:sample_start"], mark["core:sample_count"]
        assert (first / RATE, (first + count) / RATE) == pytest.approx((each.start, each.end), abs=0.002)
        assert mark["core:freq_lower_edge"] < CENTRE + each.offset < mark["core:freq_upper_edge"]

    assert "--overwrite" in refusal("scan", capture, "--out", out)
    assert "false_signals" in refusal("scan", capture, "--false-signals", "1e9", cwd=tmp_path)
    assert not (tmp_path / "cssense-scan-2").exists()


def test_scan_takes_standard_input_and_a_name_stays_text(capture, tmp_path):
    options = "--format", "cu8", "--rate", RATE, "--frequency", CENTRE, "--no-plot"
    with capture.open("rb") as file:
        command("scan", "-", *options, "--out", tmp_path / "piped", stdin=file)
    assert scenes.score(rows_in(tmp_path / "piped"), TRUTH)[:2] == (2, 0)
    shutil.copy(capture, odd := tmp_path / '=1+1,"a".cu8')
    command("scan", odd, *options, "--out", tmp_path / "odd")
    assert rows_in(tmp_path / "odd")[0]["nodes"] == '\'=1+1,"a"'


@both_engines
def test_a_replay_lists_the_signals_on_its_own_channels(capture, engine, tmp_path):
    command("replay", capture, "--channel-width", "12.5k", "--signals", "--engine", engine, "--out", tmp_path)
    assert scenes.score(rows_in(tmp_path), TRUTH)[:2] == (2, 0)
    assert (tmp_path / "signals.png").exists() and (tmp_path / "decisions.csv").exists()


def test_a_report_log_can_be_scanned():
    """Only the channel "calling" holds a signal in it, and all the time."""
    result = cssense.scan(ROOT / "tests" / "stored" / "reports-2.cslog")
    (row,) = result.signals
    assert row.frequency == pytest.approx(446.00625e6, abs=2e3) and "how its receivers were tuned" in result.warnings[0]


@needs_gnuradio
def test_the_fusion_block_tells_when_each_signal_starts_and_ends(capture):
    import pmt

    from gnuradio import blocks, gr
    from gnuradio import cssense as sensing

    top, store, grid = gr.top_block(), blocks.message_debug(), {"width": 12.5e3}
    center = sensing.fusion_center("tcp://127.0.0.1:*", slot=0.008, channels=grid, signals={"min_snr": 15})
    chain = (
        sensing.recording_source(str(capture)),
        sensing.sensor("node", center.endpoint, RATE, 0.008, channels=grid, frequency=CENTRE),
    )
    top.connect(*chain)
    top.msg_connect(center, "signal", store, "store")
    run_to_end(top)
    start, end = (pmt.to_python(store.get_message(index)) for index in range(store.num_messages()))
    assert (start["event"], end["event"], start["id"]) == ("start", "end", end["id"])
    assert scenes.score([end], TRUTH[:1])[:2] == (1, 0)


def keyed_band():
    """Channel 2 is always 10 dB over the noise, and channel 6 is 20 dB over it for half a second in two."""
    pattern = np.ones((round(2 / SLOT), 8))
    pattern[:, 2], pattern[: round(0.5 / SLOT), 6] = 11, 101
    return pattern


def in_history(folder):
    with closing(sqlite3.connect(folder / "history.sqlite")) as database:
        return database.execute("SELECT frequency, end_time - start_time, snr_db, ongoing FROM signals").fetchall()


def test_a_center_lists_an_endless_signal_while_it_lasts_and_carries_an_old_history_on(start, tmp_path):
    out = tmp_path / "out"
    fusion(start, tmp_path).process.ends(0, signal.SIGINT)
    shutil.copy(ROOT / "tests" / "stored" / "history-1.sqlite", out / "history.sqlite")
    with closing(sqlite3.connect(out / "history.sqlite")) as database:
        earlier = database.execute("SELECT * FROM occupancy").fetchall()

    center = fusion(start, tmp_path, "--signals")
    with center.node("a", keyed_band(), 446e6):
        wait_until(lambda: sum(not row["ongoing"] for row in center.json("/api/signals")["signals"]) >= 2)
        endless = [row for row in center.json("/api/signals")["signals"] if row["frequency"] == 446.025e6]
        assert [(row["ongoing"], row["snr_db"], row["nodes"]) for row in endless] == [(True, 10, "a")]
        wait_until(lambda: "446025000" in [row["frequency"] for row in rows_in(out)])
        wait_until(lambda: (446.025e6, 1) in [row[::3] for row in in_history(out)])
        center.process.ends(0, signal.SIGINT)

    rows = in_history(out)
    assert len(rows) == len(rows_in(out)) and not any(row[3] for row in rows)
    assert [row[0] for row in rows].count(446.025e6) == 1
    assert (446.075e6, pytest.approx(0.5, abs=0.01), 20, 0) in rows
    with closing(sqlite3.connect(out / "history.sqlite")) as database:
        assert database.execute("SELECT * FROM occupancy").fetchall()[: len(earlier)] == earlier


def test_with_keep_each_signal_is_in_one_part(start, tmp_path):
    center = fusion(start, tmp_path, "--signals", "--keep", "12s")
    with center.node("a", keyed_band(), 446e6):
        wait_until(lambda: len(list(tmp_path.glob("out/signals-*.csv"))) >= 2)
        center.process.ends(0, signal.SIGINT)
    rows = [row for path in tmp_path.glob("out/signals*.csv") for row in csv.DictReader(path.read_text().splitlines())]
    assert [row["frequency"] for row in rows].count("446025000") == 1
    assert len({(row["start_time"], row["frequency"]) for row in rows}) == len(rows) >= 3


def test_a_center_keeps_the_signals_of_a_stored_history(start, tmp_path):
    fusion(start, tmp_path).process.ends(0, signal.SIGINT)
    shutil.copy(ROOT / "tests" / "stored" / "history-2.sqlite", tmp_path / "out" / "history.sqlite")
    fusion(start, tmp_path, "--signals").process.ends(0, signal.SIGINT)
    assert (
        in_history(tmp_path / "out").count((446.2e6, pytest.approx(0.5, abs=0.01), pytest.approx(20, abs=0.5), 0)) >= 4
    )

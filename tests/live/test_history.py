"""history.sqlite as its users meet it: queried, copied, archived, and held open."""

import os
import re
import shutil
import sqlite3
import subprocess
import time
from contextlib import closing

import numpy as np
import pytest

from cssense.errors import RunError
from cssense.fusion.link import Aligned
from cssense.outputs.intervals import Intervals
from helpers import COMMAND, ROOT, cssense, refusal
from live.test_keeping import LOUD, MONDAY, center, combiner, decide, query

IDLE, BUSY, UNKNOWN = 0, 1, -1


def decide_states(fuser, slot, states):
    """From states[slot, channel]."""
    energy, ones = np.choose(np.array(states) + 1, [np.nan, 1.0, LOUD]), np.ones((1, 1))
    return fuser.decide(Aligned.of(slot, energy.reshape(len(energy), -1, 1), 100 * ones, ones, np.inf * ones))


def intervals_one_by_one(states, longest_gap):
    """The start and end of each of one channel's."""
    found, goes_on = [], False
    for slot, state in enumerate(states):
        if state == BUSY and goes_on and slot - found[-1][1] <= longest_gap:
            found[-1][1] = slot + 1
        elif state == BUSY:
            found.append([slot, slot + 1])
        goes_on = goes_on if state == UNKNOWN else state == BUSY
    return found


@pytest.mark.parametrize("longest_gap", [0, 2, 5])
@pytest.mark.parametrize("batch", [1, 7, 400])
def test_intervals_outlast_short_gaps_however_the_slots_are_batched(longest_gap, batch):
    states = np.random.default_rng(1).choice([UNKNOWN, IDLE, BUSY], (400, 3), p=[0.6, 0.1, 0.3])
    fuser, finder = combiner("a", [100, 101, 102]), Intervals(longest_gap)
    found = [finder.add(decide_states(fuser, slot, states[slot : slot + batch])) for slot in range(0, 400, batch)]
    found = np.concatenate([*found, finder.close()])
    for channel in range(3):
        own = found[found["channel"] == channel]
        assert np.c_[own["start"], own["end"]].tolist() == intervals_one_by_one(states[:, channel], longest_gap)
    np.testing.assert_allclose(found["snr_db"], 10 * np.log10(LOUD - 1))


def test_the_documented_query_lists_a_carrier_with_dropouts_once_on_an_old_sqlite(tmp_path):
    slot_length, first = 0.1, int(time.time() - 600) * 10
    states = np.r_[np.tile([BUSY] * 27 + [UNKNOWN] * 3, 7), [UNKNOWN] * 30, [BUSY] * 20, IDLE]
    sinks, fuser = center(tmp_path, slot_length), combiner("a", [446.25])
    for slot, state in enumerate(states):
        sinks.add(decide_states(fuser, first + slot, [state]))
        if slot == 208:  # within a dropout
            assert query(tmp_path, "SELECT count(*), sum(ongoing) FROM busy") == [(1, 1)]
    sinks.close()
    documented = re.search(r'history\.sqlite "(SELECT.*?)"', (ROOT / "docs" / "files.md").read_text(), re.S)[1]

    def as_on_ubuntu_22_04(action, _, function, *more):
        is_new = action == sqlite3.SQLITE_FUNCTION and function not in ("date", "datetime", "julianday", "strftime")
        return sqlite3.SQLITE_DENY if is_new else sqlite3.SQLITE_OK

    with closing(sqlite3.connect(tmp_path / "history.sqlite")) as database:
        database.set_authorizer(as_on_ubuntu_22_04)
        assert [length for _, length in database.execute(documented)] == pytest.approx([20.7, 2.0])
        assert database.execute(documented.replace("3600", "60")).fetchall() == []
    assert query(tmp_path, "SELECT sum(ongoing) FROM busy") == [(0,)]


def test_a_restart_ends_all_that_a_crash_left_ongoing(tmp_path):
    sinks = center(tmp_path / "killed", 1.0)
    sinks.add(decide_states(combiner("a", [100, 101]), MONDAY, [[BUSY, BUSY], [BUSY, UNKNOWN], [BUSY, UNKNOWN]]))
    shutil.copytree(tmp_path / "killed", folder := tmp_path / "again")
    sinks.close()
    assert query(folder, "SELECT end_time - ?, ongoing FROM busy", MONDAY) == [(1, 1), (3, 1)]
    sinks = center(folder, 1.0)
    sinks.add(decide_states(combiner("a", [100, 101]), MONDAY + 100, [[IDLE, IDLE]]))
    sinks.close()
    assert query(folder, "SELECT end_time - ?, ongoing FROM busy", MONDAY) == [(1, 0), (3, 0)]


def test_a_copy_without_its_log_lacks_at_most_a_minute_and_report_says_why(tmp_path):
    sinks, fuser = center(tmp_path / "live", 1.0), combiner()
    for second in range(0, 150, 10):
        sinks.add(decide(fuser, MONDAY + second, [second < 120] * 10))
    for name, files in {"alone": ["history.sqlite"], "both": ["history.sqlite", "history.sqlite-wal"]}.items():
        (tmp_path / name).mkdir()
        for file in files:
            shutil.copy(tmp_path / "live" / file, tmp_path / name)
    (tmp_path / "backup").mkdir()
    query(tmp_path / "live", "VACUUM INTO ?", str(tmp_path / "backup" / "history.sqlite"))
    sinks.close()
    for _ in range(2):  # the first reader leaves an empty log behind
        assert "copy history.sqlite-wal with it" in cssense("report", tmp_path / "alone", "--no-plot").stderr
    assert query(tmp_path / "alone", "SELECT sum(decided_slots) FROM occupancy")[0][0] >= 90
    for whole in "both", "backup", "live":
        done = cssense("report", tmp_path / whole, "--no-plot")
        assert "80.00%" in done.stdout and done.stderr == ""


def test_report_hints_at_the_log_where_a_copy_is_empty(tmp_path):
    query(tmp_path, "PRAGMA journal_mode = WAL")
    assert "copy history.sqlite-wal with it" in refusal("report", tmp_path)


def test_a_closed_history_in_a_read_only_folder_is_read_and_drawn_in_the_working_folder(tmp_path):
    unprivileged = ["setpriv", "--bounding-set=-dac_override"] * (os.geteuid() == 0)
    if unprivileged and (not shutil.which("setpriv") or subprocess.run([*unprivileged, "true"]).returncode):
        pytest.skip("root may write to any folder")
    sinks = center(folder := tmp_path / "archive", 1.0)
    sinks.add(decide(combiner(), MONDAY, [1, 0, 0, 0]))
    sinks.close()
    folder.chmod(0o555)
    done = subprocess.run([*unprivileged, *COMMAND, "report", folder], capture_output=True, text=True, cwd=tmp_path)
    folder.chmod(0o755)
    assert done.returncode == 0 and "25.00%" in done.stdout, done.stderr
    assert len(list(tmp_path.glob("history-*.png"))) == 1


def test_a_read_that_stays_open_is_warned_of_once_and_a_connection_that_rests_is_not(tmp_path, caplog):
    sinks, fuser, minutes = center(tmp_path, 1.0), combiner(), iter(range(MONDAY, MONDAY + 3600, 60))

    def run(count):
        for _ in range(count):
            sinks.add(decide(fuser, next(minutes), [1, 0] * 30))
        return (tmp_path / "history.sqlite-wal").stat().st_size

    run(1)
    with closing(sqlite3.connect(tmp_path / "history.sqlite", isolation_level=None)) as client:
        client.execute("SELECT * FROM busy").fetchall()
        usual_size = run(10)
        assert caplog.text == ""
        client.execute("BEGIN")
        client.execute("SELECT * FROM busy").fetchall()
        assert run(15) > 3 * usual_size
    sinks.close()
    assert caplog.text.count("history.sqlite-wal grows until") == 1


@pytest.mark.parametrize(
    ("statement", "cure"),
    [
        ("PRAGMA max_page_count = 1", "free some space"),
        ("PRAGMA query_only = 1", "make it and its folder writable"),
        ("DROP TABLE occupancy", "no such table: occupancy; undo what another program has changed"),
    ],
)
def test_a_write_that_fails_names_its_own_cure(statement, cure, tmp_path, monkeypatch):
    connections, connect = [], sqlite3.connect
    monkeypatch.setattr(sqlite3, "connect", lambda *a, **k: connections.append(connect(*a, **k)) or connections[-1])
    sinks = center(tmp_path, 0.01)
    sinks.add(decide(combiner(), 100 * MONDAY, [1, 0] * 100))
    connections[0].execute(statement)
    sinks.add(decide(combiner(), 100 * MONDAY + 200, [1, 0] * 2000))
    with pytest.raises(RunError, match=cure):
        sinks.close()

"""A center's history, --keep, report, and several logs in one replay. The energies are far from any threshold."""

import csv
import signal
import sqlite3
import threading
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest

from cssense.api.log_replay import LogReplay
from cssense.api.outputs import Outputs
from cssense.channels import ChannelPlan
from cssense.errors import InputError
from cssense.fusion.combiner import Combiner
from cssense.fusion.coverage import Coverage
from cssense.fusion.decisions import DetectorParameters
from cssense.fusion.link import Aligned
from cssense.outputs.history.reader import read_history
from cssense.outputs.history.writer import History
from cssense.outputs.resume import make_room, resumable_from
from cssense.outputs.summary import Summary
from cssense.scenario import Scenario
from cssense.theory.dof import WHITE
from cssense.theory.model import Sensing
from helpers import cssense, free_endpoint, refusal, summary, table, wait_until

MONDAY, HOUR, DAY = 1_772_409_600, 3600, 86400  # 2026-03-02 00:00 UTC
LOUD, FLOOR = 10.0, 1e-6


class LiveSummary(Summary):
    is_live = True

    def as_dict(self):
        return super().as_dict() | {"timing": "live"}


def center(folder, slot_length, **options):
    """The sinks of a live center that starts, or starts again."""
    folder.mkdir(exist_ok=True)
    make_room(folder)
    return Outputs(folder, LiveSummary(slot_length), history=True, log=True, **options)


def combiner(names="a", megahertz=None, rule="lrt"):
    shape, coverage = (len(megahertz or [0]), len(names)), None
    if megahertz:
        plan = ChannelPlan(np.array(megahertz) * 1e6, np.full(len(megahertz), 1e6))
        coverage = Coverage(plan, (), np.ones(shape), np.full(shape, FLOOR), np.full(len(names), np.nan), "dBFS")
    ones, sensing = np.ones(len(names)), Sensing(false_alarm=0.01, rule=rule)
    return Combiner(
        DetectorParameters(sensing, tuple(names), (WHITE,) * len(names), np.ones(shape), ones, ones > 0, coverage)
    )


def decide(combiner, slot, busy, loud=LOUD):
    """busy[slot, channel]; `loud` may have a value for each node."""
    ones = np.ones((1, len(combiner.parameters.names)))
    energy = np.where(np.reshape(busy, (len(busy), -1, 1)), loud * ones, 1.0)
    return combiner.decide(Aligned.of(slot, energy, 100 * ones, ones, np.inf * ones))


def query(folder, text, *values):
    with closing(sqlite3.connect(folder / "history.sqlite")) as database, database:
        return database.execute(text, values).fetchall()


def test_a_minute_adds_up_over_gaps_a_growing_plan_and_a_restart_on_another_thread(tmp_path):
    sinks = center(tmp_path, 1.0)
    sinks.add(decide(combiner("a", [101]), MONDAY, [0, 1, 1, 1]))
    sinks.add(decide(combiner("ab", [100, 101]), MONDAY + 4, [[0, 1], [1, 0]]))
    sinks.add(decide(combiner("ab", [100, 101]), MONDAY + 20, [[1, 0]]))
    sinks.close()
    sinks = center(tmp_path, 1.0)
    thread = threading.Thread(target=sinks.add, args=[decide(combiner("a", [101, 102]), MONDAY + 58, [[1, 0]] * 3)])
    thread.start()
    thread.join()
    sinks.close()

    found = query(tmp_path, "SELECT frequency / 1e6, start_time - ?1, end_time - ?1, ongoing FROM busy", MONDAY)
    assert sorted(found) == [(100, 5, 6, 0), (100, 20, 21, 0), (101, 1, 5, 0), (101, 58, 61, 0)]
    columns = "SELECT time - ?, frequency / 1e6, decided_slots, busy_slots FROM "
    minutes = [(0, 100, 3, 2), (0, 101, 9, 6), (0, 102, 2, 0), (60, 101, 1, 1), (60, 102, 1, 0)]
    assert query(tmp_path, columns + "occupancy", MONDAY) == minutes
    assert query(tmp_path, columns + "hourly_occupancy", MONDAY) == [(0, 100, 3, 2), (0, 101, 10, 7), (0, 102, 3, 0)]
    waterfall = read_history(tmp_path, None, None)
    np.testing.assert_allclose(waterfall.busy, [[2 / 3, 6 / 9, 0], [np.nan, 1, 0]], 1e-6)
    assert waterfall.level[0, 1] == pytest.approx(10 * np.log10(FLOOR * (6 * LOUD + 3) / 9))
    assert read_history(tmp_path, MONDAY + 120, None) is None


def test_an_interval_that_is_open_for_an_hour_is_on_disk_once_and_outlasts_a_lock(tmp_path, caplog):
    sinks, whole_band = center(tmp_path, 1.0), combiner()
    for second in range(0, HOUR, 100):
        sinks.add(decide(whole_band, MONDAY + second, [1] * 100))
    assert query(tmp_path, "SELECT * FROM busy") == [(MONDAY, MONDAY + HOUR, 0, 0, None, 1)]
    with closing(sqlite3.connect(tmp_path / "history.sqlite")) as other:
        other.execute("BEGIN IMMEDIATE")
        sinks.add(decide(whole_band, MONDAY + HOUR, [1] + [0] * 99))
    assert "close the program that is writing" in caplog.text
    sinks.close()
    assert query(tmp_path, "SELECT * FROM busy") == [(MONDAY, MONDAY + HOUR + 1, 0, 0, None, 0)]
    assert query(tmp_path, "SELECT sum(decided_slots), sum(busy_slots) FROM occupancy") == [(HOUR + 100, HOUR + 1)]


@pytest.fixture(scope="module")
def week(tmp_path_factory):
    """Slots of 30 s, a first day without --keep, then --keep 1d with a restart on the fourth."""
    folder, fuser = tmp_path_factory.mktemp("week"), combiner("ab", [100, 101, 102])
    busy, sizes = np.random.default_rng(1).random((7, 24, 120, 3)) < [0.1, 0.5, 0.9], []
    foreign = ["decisions-20200101T000000Z.csv", "spectrum-1.csv.bak", "reports-old.cslog", "notes.txt"]
    for name in foreign:
        (folder / name).write_text("mine")
    for days, keep in ([0], None), ([1, 2], DAY), ([3, 4, 5, 6], DAY):
        sinks = center(folder, 30.0, keep=keep, spectrum=600)
        for day in days:
            for hour in range(24):
                sinks.add(decide(fuser, (MONDAY + day * DAY + hour * HOUR) // 30, busy[day, hour]))
                files = [path for path in folder.iterdir() if path.suffix in (".csv", ".cslog")]
                sizes.append(sum(path.stat().st_size for path in files))
        sinks.close()
    return SimpleNamespace(folder=folder, busy=busy.reshape(-1, 3), sizes=sizes, foreign=foreign)


def test_a_week_stays_within_keep_and_loses_nothing_newer(week, tmp_path):
    folder, end = week.folder, MONDAY + 7 * DAY
    assert max(week.sizes[48:]) < 1.3 * week.sizes[23]
    assert all((folder / name).read_text() == "mine" for name in week.foreign)
    assert not list(folder.glob("reports-?.cslog")) + list(folder.glob("spectrum-?.csv"))
    files = [*sorted(folder.glob("decisions-2026*")), folder / "decisions.csv"]
    times = np.concatenate([table(path)["time"] for path in files])
    assert end - 1.25 * DAY <= times[0] <= end - DAY
    np.testing.assert_array_equal(times, np.arange(times[0], end, 30))
    assert all(path.read_text().split("\n")[0].endswith(",snr_db") for path in folder.glob("busy*.csv"))

    ends = MONDAY + 30 * (np.nonzero(np.diff(week.busy.astype(int), axis=0, append=0) < 0)[0] + 1)
    assert [row[0] for row in query(folder, "SELECT end_time FROM busy")] == ends[ends > end - DAY].tolist()
    assert query(folder, "SELECT count(*), sum(busy_slots) FROM occupancy") == [(7 * 1440 * 3, week.busy.sum())]

    logs = sorted(folder.glob("reports-2026*"), reverse=True)
    fuse(logs[:1], tmp_path / "alone")
    assert summary(tmp_path / "alone")["slots"] == DAY / 4 / 30
    fuse([folder / "reports.cslog", *logs], tmp_path / "all")
    again = table(tmp_path / "all" / "decisions.csv")
    np.testing.assert_array_equal(again["time"], times)
    np.testing.assert_array_equal(again["occupied"], week.busy[-len(times) :].any(1))


@pytest.mark.parametrize("rows", [400, 20])  # of which the second reads whole hours, and minutes at both ends
def test_any_period_is_counted_exactly(week, rows):
    waterfall = read_history(week.folder, MONDAY + 67 * 60, MONDAY + 5003 * 60, rows)
    assert waterfall.start == MONDAY + 67 * 60 and waterfall.edges[-1] == (5003 - 67) * 60
    assert rows / 2 < len(waterfall.busy) <= rows
    np.testing.assert_allclose(waterfall.occupancy, week.busy[2 * 67 : 2 * 5003].mean(0))
    pieces = np.split(week.busy, (2 * 67 + waterfall.edges / 30).astype(int))[1:-1]
    np.testing.assert_allclose(waterfall.busy, [piece.mean(0) for piece in pieces], 1e-6)


def test_report_prints_and_draws_a_period_and_overwrites_nothing(week):
    folder, period = week.folder, ("--from", "2026-03-03T02:00+02:00", "--to", MONDAY + 2 * DAY)
    taken = folder / "history-20260303T0000Z-20260304T0000Z.png"
    taken.write_text("mine")
    printed = cssense("report", folder, *period).stdout
    assert "2026-03-03 00:00 to 2026-03-04 00:00 UTC" in printed
    assert all(f"{share:.2%}" in printed for share in week.busy[2880:5760].mean(0))
    assert taken.with_stem(f"{taken.stem}-2").read_bytes().startswith(b"\x89PNG") and taken.read_text() == "mine"
    assert "already exists" in refusal("report", folder, "--out", taken)
    assert "its own pictures" in refusal("report", folder, "--out", folder / "heatmap.png", "--overwrite")
    assert "within 2026-03-02 00:00 to 2026-03-09 00:00" in refusal("report", folder, "--to", "2026-01-01")
    assert "such as 2h" in refusal("report", folder, "--from", "2026")


def test_a_restart_finds_the_last_slot_in_a_part_and_refuses_a_newer_history(tmp_path):
    sinks = center(tmp_path, 1.0)
    sinks.add(decide(combiner(), MONDAY, [1, 0]))
    sinks.close()
    (tmp_path / "decisions.csv").rename(tmp_path / "decisions-20260302T000002Z.csv")
    assert resumable_from(tmp_path, 1.0) == MONDAY + 2
    query(tmp_path, "PRAGMA user_version = 4")
    (tmp_path / "scenario.toml").write_text("[sensing]\nslot = 1\n")
    assert "has version 4" in refusal(
        "fusion", tmp_path / "scenario.toml", "--bind", free_endpoint(), "--out", tmp_path
    )
    assert (tmp_path / "summary.json").exists()


def fuse(logs, folder):
    return LogReplay(logs, lambda logged: logged).record(
        folder, Scenario(), painter=None, overwrite=False, stop=threading.Event()
    )


def logged(folder, fuser, slot, busy, loud=LOUD, slot_length=1.0):
    sinks = center(folder, slot_length)
    sinks.add(decide(fuser, slot, busy, loud))
    sinks.close()
    return folder / "reports.cslog"


def test_logs_with_other_nodes_and_channels_fuse_in_the_order_of_their_slots(tmp_path):
    first = logged(tmp_path / "1", combiner("ab", [100, 101]), MONDAY, [[1, 1]] * 4, [10, 20])
    second = logged(tmp_path / "2", combiner("ca", [101, 102]), MONDAY + 10, [[1, 1]] * 6, [30, 10])
    cssense("replay", second, first, "--out", tmp_path / "out")
    nodes = [(node["name"], node["reports"], node["mean_energy"]) for node in summary(tmp_path / "out")["nodes"]]
    assert nodes == [("a", 10, 10), ("b", 4, 20), ("c", 6, 30)]
    with (tmp_path / "out" / "channels.csv").open() as file:
        slots = {float(row["frequency"]): int(row["slots"]) for row in csv.DictReader(file)}
    assert slots == {100e6: 4, 101e6: 10, 102e6: 6}


@pytest.mark.parametrize(
    ("words", "fuser", "slot", "slot_length"),
    [
        ("overlap", combiner(), MONDAY + 3, 1.0),
        ("have slots of", combiner(), 2 * MONDAY + 20, 0.5),
        ("one has channels", combiner("a", [100]), MONDAY + 4, 1.0),
        ("judged differently", combiner(rule="or"), MONDAY + 4, 1.0),
    ],
)
def test_logs_that_are_not_of_one_run_are_refused(words, fuser, slot, slot_length, tmp_path):
    first = logged(tmp_path / "1", combiner(), MONDAY, [1] * 4)
    with pytest.raises(InputError, match=words):
        fuse([first, logged(tmp_path / "2", fuser, slot, [1], LOUD, slot_length)], tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_center_that_is_killed_keeps_its_history_and_carries_on(tmp_path, start):
    plan = '[sensing]\nslot = 0.01\ndeadline = 1.5\n[simulation]\nrate = 3e4\n[[node]]\nname = "a"\nsnr_db = 0\n'
    (tmp_path / "plan.toml").write_text(plan)
    cssense("simulate", tmp_path / "plan.toml", "--slots", 300, "--out", tmp_path)
    out, endpoint = tmp_path / "out", free_endpoint()
    command = "fusion", "scenario.toml", "--bind", endpoint, "--out", out, "--no-plot", "--log"

    def busy_after(time):
        return read_history(out, None, None) and query(out, "SELECT * FROM busy WHERE start_time > ?", time)

    process = start(*command)
    start("node", "scenario.toml", "--name", "a", "--connect", endpoint, "--realtime", "--loop")
    wait_until(lambda: busy_after(0))
    process.ends(-signal.SIGKILL, signal.SIGKILL)
    assert query(out, "PRAGMA integrity_check") == [("ok",)]
    before, written = query(out, "SELECT start_time, end_time FROM busy WHERE NOT ongoing"), table(out / "busy.csv")
    decisions, intervals = table(out / "decisions.csv"), []
    last, idle_times = decisions["time"][-1], decisions["time"][decisions["occupied"] == 0]
    for begin, end in zip(written["start_time"], written["end_time"], strict=True):
        previous_end = intervals[-1][1] if intervals else -np.inf
        if begin - previous_end < 2.005 and not ((idle_times >= previous_end) & (idle_times < begin)).any():
            begin = intervals.pop()[0]  # a busy host has left a few slots unknown
        intervals.append((begin, end))
    assert before == intervals[: len(before)] and all(end > last - 3 for _, end in intervals[len(before) :])

    process = start(*command, "--keep", "1h")
    wait_until(lambda: busy_after(last))
    assert "the band was occupied" in cssense("report", out, "--from", "10m").stdout
    process.ends(0, signal.SIGTERM)
    assert query(out, "SELECT start_time, end_time FROM busy")[: len(before)] == before
    fuse(list(out.glob("*.cslog")), tmp_path / "again")
    times = table(tmp_path / "again" / "decisions.csv")["time"]
    assert times[0] < last < times[-1] and (np.diff(times) > 0).all()


def test_a_scans_history_keeps_a_day_of_minutes_and_its_hours_for_as_long_as_it_is_told(tmp_path):
    history, fuser = History(tmp_path, LiveSummary(60.0), 3 * DAY, is_scan=True), combiner("a", [100, 101])
    for hour in range(5 * 24):
        history.add(decide(fuser, (MONDAY + hour * HOUR) // 60, [[1, 0]] * 15 + [[0, 0]] * 45))
    history.close()
    end = MONDAY + 5 * DAY
    assert query(tmp_path, "SELECT min(time), count(*) FROM occupancy") == [(end - DAY, 2 * 24 * 60)]
    assert query(tmp_path, "SELECT min(time), count(*) FROM hourly_occupancy") == [(end - 3 * DAY, 2 * 3 * 24)]
    for start, stop in (
        (end - 3 * DAY, end),
        (end - 2 * DAY, end - 2 * DAY + HOUR),
        (end - DAY - HOUR, end - DAY + HOUR),
    ):
        past = read_history(tmp_path, None if stop == end else start, stop)
        assert (past.start, past.edges[-1], past.occupancy.tolist()) == (start, stop - start, [0.25, 0])

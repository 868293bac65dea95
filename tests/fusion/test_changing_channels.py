"""Live nodes that restart with other channels, or with none. The time is made up."""

import csv
import sqlite3
import sys
from contextlib import closing

import numpy as np
import pytest

from cssense.api.center import open_center
from cssense.api.outputs import Outputs
from cssense.errors import InputError
from cssense.fusion.freest import FreestChannel
from cssense.fusion.live_center import LiveCenter
from cssense.fusion.smoothing import at_once
from cssense.messages import CHANNEL, Hello, reports
from cssense.network.listener import Access
from cssense.outputs.intervals import BusyTable
from cssense.outputs.summary import Summary
from cssense.outputs.web.recent import Recent
from cssense.scenario import Scenario

FIRST, WIDTH, LOUD = 1_772_409_600, 1e3, 10.0


def hello(name, lowest=None, count=4):
    records = None
    if lowest:
        records = np.ones(count, CHANNEL)
        records["frequency"], records["bandwidth"] = lowest + WIDTH * np.arange(count), WIDTH
    return Hello(name, 1.0, 1000, 100, timing="live", channels=records)


def live_center():
    return LiveCenter(Scenario((), slot=1.0, deadline=0.5), FIRST, at_once)


def decided(center, name, slots=1):
    """The node reports that its first channel is busy, and the others idle."""
    channels, slot = center.members[name].hello.channels, center.next_slot
    values = np.ones((slots, 1 if channels is None else len(channels)), np.float32)
    values[:, 0] = LOUD
    center.push(name, reports(slot, 100, 1.0, values, channels is not None), slot + slots)
    return center.step(slot + slots + 0.6)


@pytest.mark.parametrize(("before", "after", "words"), [(None, 1e8, "senses channels"), (1e8, None, "whole band")])
def test_a_lone_node_that_restarts_as_the_other_kind_is_refused_and_may_come_back(before, after, words):
    center = live_center()
    center.join(hello("a", before))
    decided(center, "a")
    center.leave("a")
    with pytest.raises(InputError, match=words):
        center.join(hello("a", after))
    center.join(hello("a", before))
    assert decided(center, "a").occupied.tolist() == [[1, 0, 0, 0] if before else [1]]


def test_a_survey_may_move_to_any_number_of_ranges_and_its_intervals_are_kept(tmp_path, caplog):
    center, ranges = live_center(), [1e8, 2e8, 3e8, 1e8]
    sinks, sizes = Outputs(tmp_path, Summary(1.0, lambda: center), history=True), []
    for lowest in ranges:
        center.join(hello("a", lowest, 20_000))
        sinks.add(decisions := decided(center, "a", 2))
        plan = decisions.parameters.coverage.plan
        sizes.append(len(plan))
        assert plan.frequency[decisions.occupied[-1] == 1].tolist() == [lowest]
        assert np.count_nonzero(decisions.occupied[-1] == 0) == 19_999
        center.leave("a")
    sinks.close()
    assert sizes == [20_000, 40_000, 20_000, 40_000] and caplog.text.count("40000 channels that no node covers") == 1
    expected = [(FIRST + 2 * turn, FIRST + 2 * turn + 2, lowest) for turn, lowest in enumerate(ranges)]
    with (tmp_path / "busy.csv").open() as file:
        rows = [(int(row["start_slot"]), int(row["end_slot"]), float(row["frequency"])) for row in csv.DictReader(file)]
    with closing(sqlite3.connect(tmp_path / "history.sqlite")) as database:
        assert rows == database.execute("SELECT start_time, end_time, frequency FROM busy").fetchall() == expected


def test_the_channels_of_a_node_that_left_make_room_but_not_those_of_one_that_runs(monkeypatch):
    monkeypatch.setattr("cssense.fusion.coverage.MAX_BINS", 10)
    center, recent, freest, choices = live_center(), Recent(1.0), FreestChannel(1.0), []

    def run(name, slots):
        recent.add(decisions := decided(center, name, slots))
        choices.extend(choice.frequency // 1e8 for choice in freest.add(decisions))

    for name, lowest in ("a", 1e8), ("b", 2e8):
        center.join(hello(name, lowest))
    run("a", 20)
    with pytest.raises(InputError, match="12 channels"):
        center.join(hello("c", 3e8))
    center.leave("a")
    center.join(hello("c", 3e8))
    run("c", 20)
    center.leave("c")
    center.join(hello("a", 1e8))
    for _ in range(6):  # until the page's 240 rows hold only this visit
        run("a", 40)
    assert choices == [1, 3, 1]
    assert recent.snapshot.counts.tolist() == [[240] * 4 + [0] * 4, [240] + [0] * 7]


def test_a_run_on_the_whole_band_that_follows_one_with_channels_fills_every_column(tmp_path):
    for lowest in 1e8, None:
        center = live_center()
        center.join(hello("a", lowest))
        with closing(BusyTable(tmp_path, 1.0)) as table:
            table.add(decided(center, "a"))
    with (tmp_path / "busy.csv").open() as file:
        assert [row["frequency"] for row in csv.DictReader(file)] == ["100000000", ""]


def test_the_summary_may_be_read_while_the_hub_changes_between_any_two_lines(tmp_path):
    scenario, changes = Scenario((), slot=1.0), iter(range(10**6))
    opened = open_center(scenario, Access("tcp://127.0.0.1:*"), tmp_path, overwrite=False, plot=False, log=False)
    with opened as (hub, outputs):

        def as_the_hubs_thread(frame, event, argument):
            if not frame.f_code.co_filename.endswith(("api/center.py", "fusion/status.py", "outputs/summary.py")):
                return None
            number = next(changes)
            hub.counts[f"reason {number}"] += 1
            hub.center.diagnostics.from_nodes.append(f"doubt {number}")
            if number % 10 == 0:
                hub.center.join(hello(f"node {number}"))
            return as_the_hubs_thread

        hub.center.join(hello("a"))
        before = sys.gettrace()
        sys.settrace(as_the_hubs_thread)
        try:
            summary = outputs.summary.as_dict()
        finally:
            sys.settrace(before)
        outputs.close()
    assert summary["ignored"]["reason 0"] == 1 and summary["nodes"][0]["name"] == "a"

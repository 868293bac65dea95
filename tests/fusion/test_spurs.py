"""Steady tones and floors that nodes tell of, in hellos and pings. The time is made up."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from cssense.fusion.combiner import Combiner
from cssense.fusion.live_center import LiveCenter
from cssense.fusion.replay_center import ReplayCenter
from cssense.fusion.smoothing import at_once
from cssense.messages import CHANNEL, MODULATED, TONE, Hello, Ping, reports
from cssense.network.client import Client
from cssense.network.hub import Hub
from cssense.network.listener import Access
from cssense.outputs.report_log import LogReader, LogWriter
from cssense.outputs.summary import Summary
from cssense.scenario import Node, Scenario
from helpers import wait_until

COUNT, LOWEST, WIDTH, LOUD = 8, 446e6, 12.5e3, 10.0


def kinds(by_channel):
    return np.array([by_channel.get(channel, 0) for channel in range(COUNT)], "u1")


def hello(name, steady=None, first=0):
    channels = np.ones(COUNT, CHANNEL)
    channels["frequency"], channels["bandwidth"] = LOWEST + WIDTH * (first + np.arange(COUNT)), WIDTH
    steady = kinds(steady) if steady else None
    return Hello(name, 1.0, 100, 100, timing="live", noise_power=8.0, channels=channels, steady=steady)


def live_center(*hellos, **keys):
    center = LiveCenter(Scenario((), slot=1.0, **keys), 0, at_once)
    for each in hellos:
        center.join(each)
    return center


def spectrum(hello, slot):
    """Loud wherever the node has a steady signal."""
    values = np.ones(COUNT) if hello.steady is None else np.where(hello.steady, LOUD, 1)
    return reports(slot, 100, 1.0, values[None].astype("f4"), True)


def decided(center, slots=4):
    """The last of some slots, by when a change is in force."""
    for slot in range(center.next_slot, center.next_slot + slots):
        for member in center.members.values():
            if member.present:
                center.push(member.name, spectrum(member.hello, slot), slot + 1)
        decisions = center.step(slot + 1.1)
    return decisions


def busy(center):
    return np.flatnonzero(decided(center).occupied[-1] == 1).tolist()


def test_tones_that_no_other_node_hears_are_left_out_and_named():
    center = live_center(hello("a", {1: TONE, 6: TONE}), hello("b", {3: TONE}), hello("c"))
    decisions = decided(center)
    assert not decisions.occupied.any() and decisions.nodes[-1].tolist() == [3, 2, 3, 2, 3, 3, 2, 3]
    first, second = center.diagnostics.between_nodes
    assert first.startswith('"a"') and "446.0125, 446.075 MHz" in first and "--steady-tones signal" in first
    assert second.startswith('"b"') and "446.0375 MHz" in second


@pytest.mark.parametrize(
    ("hellos", "expected"),
    [
        ([hello("a", {3: TONE})], [3]),
        ([hello("a", {3: MODULATED}), hello("b")], [3]),
        ([hello("a", {3: TONE}), hello("b", {3: TONE}), hello("c")], [3]),
        ([hello("a", {3: TONE}), hello("b", first=4)], [3]),
    ],
    ids=["alone", "modulated", "at two nodes", "not covered"],
)
def test_what_counts_as_a_signal(hellos, expected):
    center = live_center(*hellos)
    assert busy(center) == expected and center.diagnostics.between_nodes == []


def test_the_option_counts_them_all():
    center = live_center(hello("a", {3: TONE}), hello("b"), steady_tones="signal")
    assert busy(center) == [3] and center.diagnostics.between_nodes == []


def test_spurs_follow_joins_departures_and_pings():
    center = live_center(hello("a", {3: TONE}))
    plan = center.coverage.plan
    center.join(hello("b"))
    assert busy(center) == []
    center.push("b", Ping(0, steady=kinds({3: TONE})))
    assert busy(center) == [3]
    center.push("b", Ping(0, steady=kinds({})))
    center.push("a", Ping(0, steady=kinds({3: TONE, 5: TONE})))
    assert busy(center) == []
    center.leave("b")
    assert busy(center) == [3, 5] and center.coverage.plan is plan
    (warning,) = center.diagnostics.between_nodes
    assert "446.0375, 446.0625 MHz" in warning


def test_in_a_replay_a_node_bears_witness_in_the_slots_that_it_has():
    hellos = [replace(hello("a", {3: TONE}), end_slot=6), replace(hello("b"), first_slot=2, end_slot=4)]
    center, found = ReplayCenter(Scenario((Node("a"), Node("b")), slot=1.0)), []
    for each in hellos:
        center.join(replace(each, timing="replay"))
    center.step()
    for each in hellos:
        for slot in range(each.first_slot, each.end_slot):
            center.push(each.name, spectrum(each, slot), 0)
        center.leave(each.name)
    while decisions := center.step():
        found += decisions.occupied[:, 3].tolist()
    assert found == [1, 1, 0, 0, 1, 1] and len(center.diagnostics.between_nodes) == 1


def test_levels_take_the_latest_floors_and_then_drift_with_the_noise_power():
    center, floors = live_center(hello("a")), np.arange(1, COUNT + 1, dtype="f4")
    summary = Summary(1.0, lambda: center)
    center.push("a", Ping(0, noise_power=2.0, floors=floors))
    assert summary.levels(decided(center))[-1] == pytest.approx(2 * floors)
    coverage = center.coverage
    center.push("a", Ping(0, noise_power=2.0, floors=floors))
    center.push("a", Ping(0, noise_power=3.0))
    assert summary.levels(decided(center))[-1] == pytest.approx(3 * floors) and center.coverage is coverage


def test_a_flood_of_changes_renews_the_coverage_once_a_second():
    center, coverages = live_center(hello("a")), set()
    for count in range(100):
        center.push("a", Ping(0, noise_power=1.0 + count, floors=np.ones(COUNT, "f4")))
        center.step(count / 40)
        coverages.add(center.coverage)
    assert len(coverages) == 3


def test_wrong_lengths_are_ignored_and_counted():
    short = np.full(COUNT - 1, TONE, "u1")
    center = live_center(replace(hello("a"), steady=short), hello("b"))
    center.push("a", Ping(0, noise_power=1.0, floors=short.astype("f4"), steady=short))
    center.push("a", Ping(0, noise_power=1e300, floors=np.ones(COUNT, "f4")))
    coverage = decided(center).parameters.coverage
    assert center.members["a"].counts["malformed"] == 4 and coverage.share.all() and (coverage.floor == 1).all()


def test_a_log_gives_the_same_decisions_on_one_plan_across_changes(tmp_path):
    center, live = live_center(hello("a", {3: TONE}), hello("b")), []
    with closing(LogWriter(tmp_path / "run.cslog", 1.0)) as log:
        for slot in range(12):
            if slot == 4:
                center.push("b", Ping(0, noise_power=2.0, floors=np.ones(COUNT, "f4"), steady=kinds({3: TONE})))
            live.append(decided(center, 1))
            log.add(live[-1])
    again = [Combiner(parameters).decide(each) for parameters, each in LogReader(tmp_path / "run.cslog")]
    assert [each.occupied.tolist() for each in again] == [each.occupied.tolist() for each in live]
    assert (live[0].occupied[0, 3], live[-1].occupied[0, 3]) == (0, 1)
    assert len({each.parameters.coverage.plan for each in again}) == 1


@pytest.mark.parametrize("timing", ["live", "replay"])
def test_a_client_sends_changes_once_and_again_to_a_new_center_but_never_in_a_replay(timing, monkeypatch):
    status, pings, errors = {"floors": np.ones(COUNT, "f4"), "steady": kinds({1: TONE})}, [], []
    monkeypatch.setattr(Hub, "_note_status", lambda hub, peer, ping: pings.append(ping))
    hub = Hub(Scenario((Node("a"),), slot=1.0), Access("tcp://127.0.0.1:*"), timing)
    client = Client("a", hub.endpoint, lambda order: None, errors.append)
    client.status = lambda: dict(status)

    def sent():
        """How many of the next pings have floors, and how many steady signals."""
        pings.clear()
        wait_until(lambda: list(hub.poll(0.01)) is None or len(pings) >= 3)
        return sum(ping.floors is not None for ping in pings), sum(ping.steady is not None for ping in pings)

    client.start(replace(hello("a"), timing=timing))
    try:
        assert sent() == ((1, 1) if timing == "live" else (0, 0))
        if timing == "live":
            status["floors"] = status["floors"] * 2
            assert sent() == (1, 0)
            hub.close()
            hub = hub.reopened()
            assert sent() == (1, 1)
    finally:
        hub.close()
        client.close()

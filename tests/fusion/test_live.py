"""The live center's state machine, with the time made up."""

from concurrent.futures import Future

import numpy as np
import pytest
from scipy import stats

from cssense.fusion.control.election import Election
from cssense.fusion.live_center import LiveCenter
from cssense.fusion.smoothing import at_once
from cssense.messages import Bursts, Hello, Order, Reports
from cssense.scenario import Goal, Link, Node, Scenario, Tracking
from cssense.theory.model import Sensing

NODES = Node("a", snr_db=-5), Node("b", snr_db=-9)


def center_with(submit=at_once, **scenario):
    center = LiveCenter(Scenario(NODES, Sensing(false_alarm=0.01), slot=1.0, deadline=2, **scenario), 100.0, submit)
    for name in "ab":
        center.join(Hello(name, 1.0, 1000, 100, timing="live"))
    return center


def report(center, name, slot, now=None, count=1):
    center.push(name, Reports(slot, 100, 1.0, np.ones(count)), now or slot + 1.0)


def test_a_slot_waits_for_all_until_its_deadline_and_then_holds_the_target_with_those_that_came():
    center = center_with()
    for name in "ab":
        report(center, name, 100)
    assert center.step(101.0).band.nodes.tolist() == [2]
    report(center, "a", 101)
    assert center.step(103.9) is None
    alone = center.step(104.0)
    assert alone.band.nodes.tolist() == [1]
    assert alone.band.threshold[0] == pytest.approx(stats.gamma.isf(0.01, 100) / 100, rel=1e-5)
    assert center.step(105.0).band.occupied.tolist() == [-1]


@pytest.mark.parametrize("length", [59.0, 61.0, 3600.0])
def test_a_long_slot_that_lacks_a_report_is_decided_from_the_others(length, caplog):
    center = LiveCenter(Scenario(NODES, slot=length), 100 * length, at_once)
    for name in "ab":
        center.join(Hello(name, length, 1000, 100, timing="live"))
        report(center, name, 100, 101 * length)
    assert center.step(101 * length).band.nodes.tolist() == [2]
    report(center, "a", 101, 102 * length)
    assert center.step(102 * length + 0.6).band.nodes.tolist() == [1]
    assert not caplog.text


def test_what_was_reported_before_the_host_slept_is_still_decided(caplog):
    center = center_with()
    report(center, "a", 100)
    assert center.step(5000.0).band.nodes.tolist() == [1]
    assert center.step(5000.0) is None and "4897 slots were skipped" in caplog.text


def test_late_repeated_and_far_future_reports_are_counted_and_change_nothing():
    center = center_with()
    center.step(104.0)
    report(center, "a", 100, 104.0, count=3)
    report(center, "a", 102, 104.0)
    report(center, "a", 10**9, 104.0)
    center.push("a", Reports(103, 5000, 1.0, np.ones(4)), 104.0)
    assert dict(center.members["a"].counts) == {"late": 2, "repeated": 1, "early": 1, "malformed": 4}
    assert center.step(106.0).band.nodes.tolist() == [1, 0]


def test_the_allocation_moves_to_the_living_at_a_slot_named_to_all():
    center = center_with(allocation=Goal(budget=300))

    def run(names, slots):
        for slot in slots:
            for name in names:
                report(center, name, slot)
            for _ in range(3):
                center.step(slot + 1.0)
        orders = {name: order for name, order in center.take_messages() if isinstance(order, Order)}
        assert len({order.slot for order in orders.values()}) == 1
        return {name: order.samples for name, order in orders.items()}

    assert run("ab", range(100, 103)) == {"a": 300, "b": 0}
    assert run("b", range(103, 110)) == {"b": 300}
    assert run("ab", range(110, 113)) == {"a": 300, "b": 0}


def test_a_review_that_never_ends_delays_no_decision_even_for_a_new_node():
    center = center_with(lambda review: Future(), allocation=Goal(budget=300))
    center.step(100.5)
    center.join(Hello("c", 1.0, 1000, 100, timing="live"))
    for name in "abc":
        report(center, name, 100)
    assert center.step(101.0).band.nodes.tolist() == [3]


def test_an_analog_slot_waits_for_the_receiver_and_takes_only_what_came_over_the_air():
    center = center_with(link=Link("analog", full_scale=1e6))
    center.join(Hello("link", 1.0, 1, 0, timing="live", role="receiver"))
    center.push("link", Bursts(100, 2, *np.ones((3, 2))), 100.9)
    for name in "ab":
        report(center, name, 100, 101.5, count=2)
    assert len(center.step(102.0)) == 1 and center.step(102.0) is None
    center.push("link", Bursts(101, 2, np.array([6, np.nan]), np.full(2, 2.0), np.full(2, 0.5)), 102.1)
    decisions = center.step(102.1)
    assert (decisions.band.statistic[0], decisions.band.nodes[0]) == (3, 1)
    assert decisions.reports.link_snr[0].tolist() == [pytest.approx(8), 0]


def test_the_first_claim_wins_unless_another_collides_with_it():
    election, merits = Election(Tracking(backoff=0.02, guard=0.002)), {"a": 4.0, "b": 3.0, "c": 1.0}
    waits = {name: beacon.constant / beacon.merit for name, beacon in election.open(merits, 0)}
    assert waits == pytest.approx({"a": 0.02, "b": 0.08 / 3, "c": 0.08})
    election.claim("b", 1, 0.027)
    election.claim("a", 1, 0.030)
    assert len(election.close(0.031)) == 3 and (election.leader, election.collisions) == ("b", 0)
    election.open(merits, 1)
    election.claim("c", 1, 1.01)
    election.claim("b", 2, 1.020)
    election.claim("a", 2, 1.021)
    election.close(1.03)
    assert (election.leader, election.collisions) == ("a", 1)

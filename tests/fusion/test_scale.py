"""A live center with many nodes, for a long time, with the time made up."""

import gc
import threading
import tracemalloc

import numpy as np
import pytest

from cssense.api.outputs import Outputs
from cssense.errors import InputError, RunError
from cssense.fusion.live_center import LiveCenter
from cssense.fusion.smoothing import at_once
from cssense.messages import Hello, Reports
from cssense.outputs.plots.painter import Painter
from cssense.outputs.queued import Queued
from cssense.outputs.sink import Kept, Sink
from cssense.outputs.summary import Summary
from cssense.scenario import Node, Scenario
from helpers import bursts, table

START = 1_700_000_040


class Network:
    def __init__(self, slot=1.0, **scenario):
        self.center, self.slot = LiveCenter(Scenario(slot=slot, deadline=slot, **scenario), START, at_once), slot
        self.random = np.random.default_rng(1)

    def join(self, name):
        self.center.join(Hello(name, self.slot, 100, 100, timing="live", follows=True))

    def run(self, snrs, on):
        """Each node in `snrs` reports the next slots, which are busy where `on` says."""
        first, found = self.center.next_slot, []
        now = (first + len(on)) * self.slot
        for name, snr in snrs.items():
            self.center.push(name, Reports(first, 100, 1.0, self.random.gamma(100, 0.01, len(on)) + snr * on), now)
            self.center.members[name].active = True
        while decisions := self.center.step(now):
            found.append(decisions)
        return found


def test_names_that_have_left_are_freed_and_their_successors_start_afresh():
    network = Network(nodes=(Node("listed"),))
    summary = Summary(1.0, lambda: network.center)
    network.join("stays")
    for number in range(1100):
        network.join(name := f"guest{number}")
        if number % 50 == 0 or number == 1099:
            for decisions in network.run({"stays": 1, name: 1}, np.ones(3)):
                summary.add(decisions)
        network.center.leave(name)
    nodes = {node["name"]: node for node in summary.as_dict()["nodes"]}
    assert len(nodes) < 40 and "guest0" not in nodes and "listed" in nodes
    assert (nodes["stays"]["reports"], nodes["guest1099"]["reports"]) == (69, 3)


def test_the_limit_counts_the_nodes_that_are_there():
    network = Network()
    for number in range(1024):
        network.join(str(number))
    with pytest.raises(InputError, match="limit of 1024 nodes"):
        network.join("late")
    network.center.leave("7")
    network.join("late")
    assert network.center.members["late"].column == 7


def test_the_snrs_of_200_nodes_are_learned_in_turns_and_a_jammed_one_is_found():
    network, snrs = Network(slot=0.25), {str(number): snr for number, snr in enumerate(np.geomspace(0.1, 1, 200))}
    for name in snrs:
        network.join(name)
    for on in bursts(2400, 0.5, 10, 1).reshape(-1, 100):
        found = network.run(snrs | {"3": 0.5 / np.maximum(on, 1e-9)}, np.maximum(on, 1e-9))
    assert np.array_equal(np.concatenate([each.occupied[:, 0] for each in found])[on], on[on])
    errors = 10 * np.log10(network.center.update.snr / list(snrs.values()))
    assert np.abs(np.delete(errors, 3)).max() < 2.5 and np.abs(errors).mean() < 0.6
    assert {node: each for node, each in enumerate(network.center.update.symptoms) if each} == {3: "jammed"}


@pytest.mark.long
def test_a_week_with_nodes_coming_and_going_takes_flat_memory_and_bounded_disk(tmp_path):
    network, sizes = Network(slot=60.0), []
    summary = Summary(60.0, lambda: network.center)
    outputs = Outputs(tmp_path, summary, Painter(), log=True, history=True, keep=86_400.0)
    tracemalloc.start()
    for hour in range(7 * 24):
        names = [f"node{number}" for number in range(8 * hour, 8 * hour + 8)]
        for name in names:
            network.join(name)
        for decisions in network.run(dict.fromkeys(names, 1), bursts(60, 0.3, 5, hour)):
            outputs.add(decisions)
        for name in names:
            network.center.leave(name)
        if hour % 24 == 23:
            gc.collect()
            files = [path for path in tmp_path.iterdir() if path.suffix in (".csv", ".cslog")]
            sizes.append((tracemalloc.get_traced_memory()[0], sum(path.stat().st_size for path in files)))
    tracemalloc.stop()
    outputs.close()
    memory, disk = np.array(sizes).T
    assert memory[-1] < memory[1] + 300_000 and disk.max() < 1.35 * disk[0] and len(network.center.members) <= 17
    assert table(tmp_path / "decisions.csv")["slot"][-1] == START // 60 + 7 * 1440 - 1


def test_a_stalled_sink_holds_no_decision_up_and_then_gets_them_all():
    class Stalled(Kept):
        def add(self, decisions):
            freed.wait(60)
            super().add(decisions)

    network, freed, made = Network(smoothing="causal"), threading.Event(), []
    queued = Queued(kept := Stalled())
    network.join("a")
    for on in bursts(1200, 0.3, 30, 1).reshape(-1, 3):
        made += (found := network.run({"a": 0.25}, on))
        for decisions in found:
            queued.add(decisions)
    freed.set()
    queued.close()
    assert made[-1].alone and len(kept.batches) < len(made) / 4
    for of in lambda d: d.slots, lambda d: d.occupied, lambda d: d.band.threshold, lambda d: d.score(d.statistic):
        assert np.allclose(*(np.concatenate(list(map(of, batches))) for batches in (made, kept.batches)))


def test_a_sinks_failure_reaches_the_center():
    class Full(Sink):
        def add(self, decisions):
            raise RunError("the disk is full")

    network, queued = Network(), Queued(Full())
    network.join("a")
    queued.add(network.run({"a": 1}, np.ones(2))[0])
    with pytest.raises(RunError, match="disk is full"):
        queued.close()

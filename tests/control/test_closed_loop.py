"""The fusion center's state machine on reports drawn from their laws, with no sockets and no IQ."""

from dataclasses import replace

import numpy as np
import pytest

import cssense
from cssense.fusion.control.snr_filter import SnrFilter
from cssense.fusion.replay_center import ReplayCenter
from cssense.fusion.status import status_of
from cssense.messages import Hello, Reports
from cssense.scenario import Goal, Link, Node, Scenario, Tracking
from cssense.theory.model import Evidence, Sensing
from helpers import benchmark, noise, within_binomial


def bursts(slots, seed=0):
    random = np.random.default_rng(seed)
    return np.repeat(np.arange(slots) % 2, random.geometric(0.05, slots))[:slots].astype(bool)


class Run:
    """Nodes that hear `snr`, a row per slot. `tamper` may change a node's energies before they are sent."""

    def __init__(self, snr, tamper=lambda node, slots, energy: energy, samples=100, hello=(), **scenario):
        random, (slots, count) = np.random.default_rng(1), snr.shape
        scenario.setdefault("nodes", tuple(Node(str(node)) for node in range(count)))
        self.center = center = ReplayCenter(Scenario(slot=0.01, **scenario))
        for node in range(count):
            center.join(Hello(str(node), 0.01, 10**5, samples, end_slot=slots, **dict(hello)))
        self.samples, gain = np.full(snr.shape, samples), np.ones(snr.shape)
        decided, self.states, self.plans, slot = [], {}, [], 0
        while True:
            while decisions := center.step():
                decided.append(decisions.band.occupied)
                self.plans += decisions.plans
                self.states[decisions.slot] = status_of(center.update.parameters, center)["nodes"]
            if slot == slots:
                break
            for name, order in center.take_messages():
                until = min(order.until, slots)
                if order.samples is not None:
                    self.samples[order.slot :, int(name)], gain[order.slot :, int(name)] = order.samples, order.gain
            for node, (count, factor) in enumerate(zip(self.samples[slot], gain[slot], strict=True)):
                freedom = 2 * max(count, 1)
                energy = random.noncentral_chisquare(freedom, freedom * snr[slot:until, node] + 1e-12) / freedom
                energy = tamper(node, np.arange(slot, until), energy)
                center.push(str(node), Reports(slot, int(count), factor, factor * energy), 0)
            slot = until
        self.decided = np.concatenate(decided)

    def known(self, key, slot=np.inf):
        return [node[key] for node in self.states[max(start for start in self.states if start <= slot)]]


def heard(snr_db, occupied):
    return 10 ** (np.array(snr_db) / 10) * occupied[:, None]


def test_snrs_and_the_prior_are_learned_and_good_nodes_weigh_more():
    occupied = bursts(6000) & bursts(6000, 1)
    snr = heard([-4, -8, -40, -40], occupied)
    run = Run(snr, tracking=Tracking())
    estimates, doubts = run.known("snr_db"), run.known("snr_deviation_db")
    assert abs(estimates[0] + 4) < 3 * doubts[0] < 2 and abs(estimates[1] + 8) < 3 * doubts[1] < 3
    assert max(estimates[2:]) < -16
    assert run.center.update.occupancy == pytest.approx(occupied.mean(), abs=0.06)
    assert within_binomial(run.decided[~occupied].mean(), 0.01, np.sum(~occupied))
    alike = Run(snr, sensing=Sensing(rule="equal"))
    assert run.decided[occupied].mean() > alike.decided[occupied].mean() + 0.2


@pytest.mark.parametrize("drift", [0, 0.02])
def test_a_long_idle_stretch_erases_nothing(drift):
    occupied = bursts(22_000) & (np.arange(22_000) < 2000)
    run = Run(
        heard([-5, -9, -12], occupied),
        lambda _, slots, x: x * (1 + drift * slots / 22_000),
        allocation=Goal(budget=300),
    )
    assert run.known("snr_db")[0] == pytest.approx(-5, abs=1)
    assert run.samples[-1].argmax() == 0


def test_a_nodes_own_false_alarms_do_not_raise_its_weight():
    run = Run(np.zeros((10_000, 2)), sensing=Sensing(false_alarm=0.2), tracking=Tracking())
    assert within_binomial(run.decided.mean(), 0.2, 10_000)
    assert run.known("snr_db") == [None, None]


@pytest.mark.parametrize("seed", range(4))
def test_nor_do_its_impulses_at_any_time(seed):
    def impulses(node, slots, energy):
        return energy + (node == 2) * 3 * (slots % 50 == 0)

    run = Run(heard([-5, -5, -40], bursts(5000, seed)), impulses, tracking=Tracking())
    assert max(run.known("snr_db", slot)[2] for slot in run.states if slot >= 500) < -12


def test_the_budget_goes_from_all_nodes_to_the_best_without_flapping():
    run = Run(heard([-10, -5, -12], bursts(5000)), allocation=Goal(budget=300))
    assert run.samples[0].tolist() == [100, 100, 100]
    assert run.samples[-1, 1] >= 265 and run.samples[-1].min() > 0
    assert (run.samples.sum(1) <= 300).all()
    assert len(run.plans) <= 4


@pytest.mark.parametrize("vary", ["both", "gains", "samples"])
def test_probes_come_out_of_the_same_budget(vary):
    nodes = tuple(Node(str(node), gain=6) for node in range(3))
    goal = Goal(budget=600, vary=vary)
    snr = heard([-14, -3, -14], np.arange(1500) // 25 % 2)  # busy as often as the prior says
    run = Run(snr, allocation=goal, link=Link("emulated"), nodes=nodes)
    for plan in run.plans:
        samples, gain, _ = np.array(list(plan.nodes.values())).T
        assert samples.all() and gain.all()
    # What the nodes really spend once the SNRs are learned: their samples, and the mean square of what they send.
    energy = np.random.default_rng(2).noncentral_chisquare(2 * samples, 2 * samples * snr + 1e-12) / (2 * samples)
    assert samples.sum() + np.mean((gain * energy) ** 2, 0).sum() == pytest.approx(600, rel=0.03)


def test_a_least_cost_plan_follows_the_learned_snr():
    occupied = bursts(8000)
    run = Run(heard([-12, -5], occupied), allocation=Goal(target_error=0.05), tracking=Tracking(least_error=True))
    assert 0.03 < np.mean(run.decided[500:] != occupied[500:]) < 0.07
    assert 110 < run.samples[-1].sum() < 220  # one node at -5 dB needs 141


def test_min_nodes_keeps_some_diversity():
    nodes = tuple(Node(str(node), snr_db=snr_db) for node, snr_db in enumerate([-10, -5, -12, -20]))
    run = Run(np.zeros((10, 4)), nodes=nodes, allocation=Goal(budget=300, min_nodes=3))
    assert run.samples[0].tolist() == [50, 200, 50, 0]


def test_a_shadowed_leader_is_replaced():
    snr = heard([-8, -4, -12], bursts(5000))
    snr[2000:, 1] /= 100
    run = Run(snr, allocation=Goal(budget=300))
    assert run.samples[1999].argmax() == 1
    assert (run.samples[3000:].argmax(1) == 0).all()


@pytest.mark.parametrize(
    ("state", "fault"),
    [
        ("stuck", lambda energy, slots: 0 * energy + 1.4),
        ("jammed", lambda energy, slots: energy * 30),
        ("at odds", lambda energy, slots: energy * (1 + bursts(9000, 9)[slots])),
    ],
)
def test_a_faulty_node_is_named_left_out_and_taken_back(state, fault, caplog):
    def tamper(node, slots, energy):
        noise = np.random.default_rng(slots[0]).gamma(100, 0.01, len(slots))
        return np.where((slots >= 1000) & (slots < 6500), fault(noise, slots), energy) if node == 0 else energy

    occupied = bursts(9000)
    run = Run(heard([-5, -4, -5], occupied), tamper, tracking=Tracking())
    assert run.known("state", 900) == run.known("state") == ["sensing"] * 3
    assert run.known("state", 4500) == run.known("state", 6400) == [state, "sensing", "sensing"]
    assert f'node "0" is {state}' in caplog.text
    assert run.decided[4500:6500][~occupied[4500:6500]].mean() < 0.03


@pytest.mark.parametrize("level", [0.1, 1e-4])
def test_a_node_whose_level_falls_is_not_stuck(level):
    run = Run(heard([-5, -5], bursts(1500)), lambda node, slots, x: x * np.where(slots > 500, level**node, 1))
    assert run.known("state") == ["sensing"] * 2


def test_a_node_that_alone_hears_the_primary_stays_trusted():
    occupied = bursts(10_000)
    run = Run(heard([0, -40, -40], occupied), tracking=Tracking())
    assert run.known("state") == ["sensing"] * 3
    assert run.decided[occupied].mean() > 0.99


def test_floors_follow_drift_but_not_a_long_transmission():
    slots = np.arange(30_000)
    occupied = slots >= 20_000

    def drift(node, slots, energy):
        return energy * 10 ** (0.03 * np.minimum(slots / 20_000, 1))

    run = Run(heard([-8], occupied), drift, samples=2000, tracking=Tracking())
    assert run.decided[~occupied].mean() < 0.02
    assert run.decided[-1000:].mean() > 0.99
    unfollowed = Run(heard([-8], occupied), drift, samples=2000, tracking=replace(Tracking(), follow_floor=False))
    assert unfollowed.decided[~occupied].mean() > 0.2


def test_the_floor_of_a_node_that_leaves_it_to_the_center_comes_back_after_a_dip():
    def dip(node, slots, energy):
        return energy * np.where(abs(slots - 1100) < 100, 0.79, 1)

    run = Run(np.zeros((3000, 1)), dip, samples=2000, hello={"drifts": True}, tracking=Tracking())
    assert run.decided[1700:].mean() < 0.03


def test_a_floor_measured_during_a_transmission_is_corrected():
    occupied = bursts(2000)
    run = Run(heard([3], occupied), lambda node, slots, energy: energy / 3, hello={"drifts": True}, tracking=Tracking())
    assert np.mean(run.decided[1000:] != occupied[1000:]) < 0.03


@pytest.mark.parametrize("case", ["steady", "fading", "drop"])
@pytest.mark.long
def test_the_loop_beats_the_other_policies_at_the_same_cost(case):
    runs = [benchmark("closed_loop").compare(case, seed, slots=10_000) for seed in (7, 8)]
    results = {policy: np.mean([run[policy] for run in runs], 0) for policy in runs[0]}
    error = {policy: figures[0] for policy, figures in results.items()}
    assert results["ours"][1] < 510
    assert error["ours"] < error["equal split"]
    assert error["ours"] < (1.5 * error["genie"] if case == "steady" else error["fixed plan"])


@pytest.mark.parametrize("is_given", [False, True])
@pytest.mark.parametrize("coherence", [1, 30])
def test_in_rayleigh_fading_the_budget_is_spread_and_beats_an_equal_split(coherence, is_given):
    occupied, random, snr_db = bursts(6000), np.random.default_rng(5), [-4, -1, -7]
    snr = heard(snr_db, occupied) * np.repeat(random.exponential(size=(6000 // coherence, 3)), coherence, 0)
    nodes = tuple(Node(str(node), snr_db=each if is_given else None) for node, each in enumerate(snr_db))
    ours, equal = (
        Run(snr, nodes=nodes, sensing=Sensing(false_alarm=0.01), allocation=Goal(budget=300, method=method))
        for method in ("optimal", "equal")
    )
    misses = [1 - run.decided[1000:][occupied[1000:]].mean() for run in (ours, equal)]
    assert misses[0] < misses[1] + 0.01 and ours.samples[-1, :2].min() > 60


def test_a_given_snr_that_is_seen_to_have_faded_brings_the_other_nodes_in():
    nodes = tuple(Node(str(node), snr_db=snr_db) for node, snr_db in enumerate([-5, -6]))
    run = Run(heard([-10, -6], bursts(2000)), nodes=nodes, allocation=Goal(budget=600))
    assert run.samples[0].tolist() == [600, 0] and run.samples[-1].min() > 100


@pytest.mark.parametrize("overlap", [0, 1, 7])
def test_a_node_that_led_through_a_pause_has_not_faded(overlap):
    """The first node leads the idle half of an epoch, and the second the busy half."""
    random, snr, slots = np.random.default_rng(overlap), np.array([0.5, 1.0]), np.arange(100)
    dof = 200.0 * np.array([slots < 50 + overlap, slots >= 50]).T
    energy = random.noncentral_chisquare(400, 400 * np.outer(slots >= 50, snr) + 1e-12) / 400 * (dof > 0)
    snr_filter = SnrFilter(Sensing())
    for snr_db in -3, 0:
        snr_filter.add_node(snr_db)
    snr_filter.has_learned = True
    snr_filter.learn(energy, Evidence.broadcast(snr, dof, np.array(np.inf), None))
    assert snr_filter.quantile_db(0.5) == pytest.approx([-3, 0], abs=1)


def test_a_budget_that_does_not_go_round_goes_to_one_node():
    run = Run(heard([10, 10, 10], bursts(300)), allocation=Goal(budget=2), link=Link("emulated"))
    assert sorted(run.samples[0]) == [0, 0, 1] and (run.decided >= 0).all()


def test_one_that_buys_no_report_is_refused():
    with pytest.raises(cssense.InputError, match="a budget of 1 does not buy one sample and its report"):
        cssense.sense(noise(100_000, 1), rate=1e6, samples=100, noise_variance=1, budget=1)

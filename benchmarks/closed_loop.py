"""Four policies at one budget, on channels that stay, fade, or drop. Reports are drawn from their exact laws."""

from dataclasses import replace

import numpy as np

from cssense import Allocation, Network, optimize, transmit_power
from cssense.api import paper
from cssense.arrays import Array
from cssense.fusion.replay_center import ReplayCenter
from cssense.io.simulation.conditions import Conditions, occupancy
from cssense.messages import Hello, Order, Reports
from cssense.scenario import Goal, Scenario, Simulation, Tracking
from cssense.theory.detector import design
from cssense.theory.model import Evidence
from cssense.theory.monte_carlo import draw_reports

SLOTS, BUDGET, COHERENCE, SEEDS = 20_000, 500, 2000, range(5)


def closed_loop(scenario: Scenario, snr: Array, occupied: Array, random: np.random.Generator) -> tuple[Array, ...]:
    """Runs the real fusion center. Returns its decisions, and the samples and gains of each slot."""
    center, names = ReplayCenter(scenario), [node.name for node in scenario.nodes]
    for name in names:
        center.join(Hello(name, scenario.needs_slot(), 10**6, 100, end_slot=len(snr)))
    decided, (samples, gain), slot, allowed = [], np.zeros((2, *snr.shape)), 0, 0
    while True:
        while decisions := center.step():
            decided.append(decisions.band.occupied)
        if slot == len(snr):
            return np.concatenate(decided), samples, gain
        for name, order in center.take_messages():
            assert isinstance(order, Order)
            allowed = min(order.until or 0, len(snr))
            if order.samples is not None:
                samples[order.slot :, names.index(name)], gain[order.slot :, names.index(name)] = (
                    order.samples,
                    order.gain,
                )
        rows = slice(slot, allowed)
        energy = draw_reports(
            Evidence(snr[rows], samples[rows], np.array(np.inf)), occupied[rows], scenario.sensing, random
        )
        for node, name in enumerate(names):
            center.push(
                name, Reports(slot, int(samples[slot, node]), gain[slot, node], energy[:, node] * gain[slot, node]), 0
            )
        slot = allowed
        for name in names * (slot == len(snr)):
            center.leave(name)


def open_loop(known: Array, method: str, snr: Array, occupied: Array, random: np.random.Generator) -> tuple[Array, ...]:
    """Plans and decides with the SNRs in `known`, again whenever they change."""
    decided, (samples, gain), sensing = np.zeros(len(snr)), np.zeros((2, *snr.shape)), paper.SCENARIO.sensing
    edges = np.r_[0, np.flatnonzero(np.diff(known, axis=0).any(1)) + 1, len(snr)]
    for rows in map(slice, edges, edges[1:]):
        network = Network(known[rows.start], paper.CHANNEL_GAIN, 1.0)
        allocation = optimize(network, budget=BUDGET, method=method).allocation
        evidence = Evidence.of(network, allocation.samples, allocation.gain)
        detector, energy = (
            design(evidence, sensing),
            draw_reports(replace(evidence, snr=snr[rows]), occupied[rows], sensing, random),
        )
        decided[rows], samples[rows], gain[rows] = (
            detector.statistic(energy) > detector.threshold,
            allocation.samples,
            allocation.gain,
        )
    return decided, samples, gain


def mean_cost(snr: Array, samples: Array, gain: Array) -> float:
    rows = range(25, len(snr), 50)
    power = [transmit_power(Network(snr[row], 1, 1), Allocation(samples[row], gain[row])).sum() for row in rows]
    return float(samples.sum(1).mean() + np.mean(power))


def compare(case: str, seed: int, slots: int = SLOTS) -> dict[str, tuple[float, float, float]]:
    """Each policy's error, its mean cost, and the slots after the middle until the fourth node loses its lead."""
    random, nodes = np.random.default_rng(seed), list(paper.SCENARIO.nodes)
    nodes[3] = replace(nodes[3], snr_steps=((slots // 2, -15),) * (case == "drop"))
    settings = Simulation(environment=2 * (case == "fading"), coherence_slots=COHERENCE)
    snr = np.column_stack([Conditions.of(node, settings, slots, random).signal for node in nodes])
    occupied, start = occupancy(slots, 0.5, 20, random), np.broadcast_to(snr[0], snr.shape)
    withheld = tuple(replace(node, snr_db=None) for node in nodes)
    ours = replace(paper.SCENARIO, nodes=withheld, allocation=Goal(budget=BUDGET), tracking=Tracking(least_error=True))
    runs = {
        "equal split": open_loop(snr, "equal", snr, occupied, random),
        "fixed plan": open_loop(start, "optimal", snr, occupied, random),
        "ours": closed_loop(ours, snr, occupied, random),
        "genie": open_loop(snr, "optimal", snr, occupied, random),
    }
    results = {}
    for policy, (decided, samples, gain) in runs.items():
        moved = np.flatnonzero(samples[slots // 2 :].argmax(1) != 3)
        results[policy] = (
            np.mean(decided != occupied),
            mean_cost(snr, samples, gain),
            moved[0] if len(moved) else np.inf,
        )
    return results


def error_at(budget: float, smoothing: str, seed: int, slots: int = SLOTS) -> float:
    """Of our policy on steady channels, with transmissions of 20 slots."""
    random, nodes = np.random.default_rng(seed), paper.SCENARIO.nodes
    snr = np.column_stack([Conditions.of(node, Simulation(), slots, random).signal for node in nodes])
    occupied, withheld = occupancy(slots, 0.5, 20, random), tuple(replace(node, snr_db=None) for node in nodes)
    ours = replace(paper.SCENARIO, nodes=withheld, allocation=Goal(budget=budget), tracking=Tracking(least_error=True))
    return float(np.mean(closed_loop(replace(ours, smoothing=smoothing), snr, occupied, random)[0] != occupied))


def savings() -> None:
    """The budget at which smoothing errs as seldom as no smoothing does at the usual one, by interpolation."""
    budgets, plain = (
        BUDGET * np.array([1, 0.6, 0.35, 0.2]),
        np.mean([error_at(BUDGET, "none", seed) for seed in range(3)]),
    )
    print(f"without smoothing, a budget of {BUDGET} errs {plain:.4f}")
    for mode in "causal", "full":
        errors = [np.mean([error_at(budget, mode, seed) for seed in range(3)]) for budget in budgets]
        same = np.exp(np.interp(np.log(plain), np.log(errors), np.log(budgets), np.nan, np.nan))
        print(
            f"{mode}:",
            *(f"{e:.4f} at {b:.0f}," for b, e in zip(budgets, errors, strict=True)),
            f"as much at {same:.0f}",
        )


def main() -> None:
    print("channels  policy         error   × genie's    cost   slots to recover")
    for case in "steady", "fading", "drop":
        runs = [compare(case, seed) for seed in SEEDS]
        means = {policy: np.mean([run[policy] for run in runs], 0) for policy in runs[0]}
        for policy, (error, cost, recovery) in means.items():
            shown = f"{recovery:.0f}" if case == "drop" and policy == "ours" else ""
            print(f"{case:9} {policy:12} {error:7.4f} {error / means['genie'][0]:11.2f} {cost:7.0f} {shown:>18}")
    savings()


if __name__ == "__main__":
    main()

import itertools

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import optimize as solver
from scipy import stats

import cssense
import reference
from cssense import Allocation, InputError, Network, Sensing, optimize

PAPER = Network(10 ** (np.array(reference.SNR_DB) / 10), reference.CHANNEL_GAIN, 1.0)
GAUSSIAN = Sensing(model="gaussian")
SEEDS = st.integers(0, 10**6)
KINDS = list(itertools.product(["budget", "target_error"], ["both", "gains", "samples"], [False, True]))
twelve_problems = pytest.mark.parametrize(("goal", "vary", "limited"), KINDS)


def request(row):
    return {key: value for key, value in row.items() if key not in ("vary", "error", "cost")}


def deflection(network, samples, power):
    link = power / (1 + network.snr) * network.channel_gain**2
    return (network.snr**2 * samples * link / (samples + link + 1e-300)).sum(-1)


def random_problem(seed, goal, vary, limited):
    """A network and a request that can be met."""
    random = np.random.default_rng(seed)
    nodes = random.integers(1, 7)
    network = Network(10 ** random.uniform(-1.3, -0.4, nodes), random.uniform(0.3, 2, nodes), 1.0)
    samples, power, price = random.integers(50, 400, nodes), random.uniform(50, 400, nodes), random.uniform(0.5, 2)
    asked = {"sample_cost": price}
    if vary != "both":
        asked |= {"samples": samples} if vary == "gains" else {"gain": np.sqrt(0.7 * power / (1 + network.snr))}
    if limited:
        asked |= {"max_samples": samples, "max_power": power}
    share = random.uniform(0.2, 0.7)
    if goal == "target_error":
        return network, asked | {goal: stats.norm.sf(np.sqrt(0.6 * share * deflection(network, samples, power)) / 2)}
    spent = price * samples.sum() * (1 if vary == "gains" else share) + power.sum() * (
        1 if vary == "samples" else share
    )
    return network, asked | {goal: spent}


def assert_feasible(plan, network, sensing, asked, whole=True):
    allocation, slack = plan.allocation, 1 + 1e-7
    assert plan.cost == pytest.approx(cssense.cost(network, allocation, sensing, asked.get("sample_cost", 1)))
    assert plan.error == pytest.approx(cssense.predict(network, allocation, sensing).error, rel=1e-5)
    assert plan.cost <= asked.get("budget", np.inf) * slack
    assert plan.error <= asked.get("target_error", 1) * slack
    assert (allocation.samples <= asked.get("max_samples", np.inf) * slack).all()
    assert (cssense.transmit_power(network, allocation, sensing) <= asked.get("max_power", np.inf) * slack).all()
    assert not whole or not (allocation.samples % 1).any()
    for fixed in {"samples", "gain"} & set(asked):
        np.testing.assert_allclose(getattr(allocation, fixed), asked[fixed])


def general_solver(network, asked):
    """The relaxed Gaussian optimum by SLSQP, from the paper's formulas: the deflection or the cost."""
    nodes = len(network)
    prices = np.repeat([asked["sample_cost"], 1], nodes)
    low = np.full(2 * nodes, 1e-6)
    high = np.concatenate([np.broadcast_to(asked.get(key, 1e5), nodes) for key in ("max_samples", "max_power")]) * 1.0
    if "samples" in asked:
        low[:nodes] = high[:nodes] = asked["samples"]
    if "gain" in asked:
        low[nodes:] = high[nodes:] = asked["gain"] ** 2 * (1 + network.snr)
    free = low < high

    def full(x):
        values = low.copy()
        values[free] = 300 * x
        return values

    def gained(x):
        return deflection(network, *np.split(full(x), 2))

    def spent(x):
        return full(x) @ prices / 300

    if "budget" in asked:
        goal, held, unit = lambda x: -gained(x), lambda x: asked["budget"] / 300 - spent(x), -1
    else:
        goal, held, unit = spent, lambda x: gained(x) - 4 * stats.norm.isf(asked["target_error"]) ** 2, 300
    answers = [
        solver.minimize(
            goal,
            np.minimum(high[free] / 300, start),
            method="SLSQP",
            bounds=list(zip(low[free] / 300, high[free] / 300, strict=True)),
            constraints={"type": "ineq", "fun": held},
            options={"ftol": 1e-13, "maxiter": 500},
        )
        for start in (0.1, 1.0)
    ]
    return unit * min(answer.fun for answer in answers if held(answer.x) > -1e-6)


@pytest.mark.parametrize("row", reference.LEAST_ERROR + reference.LEAST_COST)
def test_relaxed_optima_match_the_reference(row):
    plan = optimize(PAPER, GAUSSIAN, method="relaxed", **request(row))
    assert (plan.error if "error" in row else plan.cost) == pytest.approx(row.get("error") or row["cost"], rel=1e-4)


@pytest.mark.parametrize("row", reference.LEAST_ERROR + reference.LEAST_COST)
def test_the_papers_exact_methods_match_the_reference(row):
    if row["vary"] == "gains" or (row["vary"] == "both" and "max_power" not in row):
        plan = optimize(PAPER, GAUSSIAN, method="water_filling" if "samples" in row else "closed_form", **request(row))
        assert (plan.error if "error" in row else plan.cost) == pytest.approx(row.get("error") or row["cost"], rel=1e-4)
    else:
        with pytest.raises(InputError, match='use "optimal"'):
            optimize(PAPER, GAUSSIAN, method="closed_form", **request(row))


@twelve_problems
@pytest.mark.filterwarnings("ignore:Values in x were outside bounds")
@settings(max_examples=8)
@given(seed=SEEDS)
def test_the_relaxed_optimum_equals_a_general_solvers(goal, vary, limited, seed):
    network, asked = random_problem(seed, goal, vary, limited)
    plan = optimize(network, GAUSSIAN, method="relaxed", **asked)
    assert_feasible(plan, network, GAUSSIAN, asked, whole=False)
    value = cssense.deflection(network, plan.allocation) if goal == "budget" else plan.cost
    assert value == pytest.approx(general_solver(network, asked), rel=2e-5)


@twelve_problems
@settings(max_examples=5)
@given(seed=SEEDS, sensing=st.sampled_from([GAUSSIAN, Sensing(), Sensing(primary="gaussian")]))
def test_every_plan_is_feasible_and_the_default_is_the_best(goal, vary, limited, seed, sensing):
    network, asked = random_problem(seed, goal, vary, limited)
    best = optimize(network, sensing, **asked)
    assert_feasible(best, network, sensing, asked)
    assert 0 <= best.gap < 0.02
    others = ["rounded", "equal", *["proportional", "water_filling"] * (vary == "gains")]
    for method in others + ["greedy"] * (vary == "both" and goal == "budget"):
        plan = optimize(network, sensing, method=method, **asked)
        assert_feasible(plan, network, sensing, asked)
        if goal == "budget":
            assert best.error <= plan.error * 1.0001
        else:  # the exact model aims 0.05% below the target, which can take one more sample
            assert best.cost <= plan.cost * 1.002 + asked["sample_cost"] * (sensing.model == "exact")


@pytest.mark.parametrize("goal", ["budget", "target_error"])
@settings(max_examples=60)
@given(seed=SEEDS)
def test_whole_samples_equal_exhaustive_search(goal, seed):
    random = np.random.default_rng(seed)
    network, limits = Network(random.uniform(0.5, 2, 2), random.uniform(0.5, 2, 2), 1.0), random.uniform(3, 15, 2)
    budget, target = random.uniform(4, 25), stats.norm.sf(np.sqrt(0.5 * deflection(network, 6, limits)) / 2)
    samples = np.array(list(itertools.product(range(7), repeat=2)))[:, None]
    asked = {"max_samples": 6, "max_power": limits, goal: budget if goal == "budget" else target}

    def most_deflection(budgets):
        left = budgets - samples.sum(-1)
        first = np.linspace(0, 1, 801) * np.clip(left, 0, limits[0])
        power = np.stack([first, np.clip(left - first, 0, limits[1])], -1)
        return np.where(left >= 0, deflection(network, samples, power), 0).max()

    plan = optimize(network, GAUSSIAN, **asked)
    assert_feasible(plan, network, GAUSSIAN, asked)
    searched = most_deflection(budget if goal == "budget" else plan.cost)
    assert searched * (1 - 1e-9) <= cssense.deflection(network, plan.allocation) <= searched * 1.002


@settings(max_examples=6)
@example(seed=65)
@given(seed=SEEDS)
def test_whole_samples_equal_exhaustive_search_under_the_exact_model(seed):
    random = np.random.default_rng(seed)
    network, gain = Network(random.uniform(0.5, 2, 2), random.uniform(0.5, 2, 2), 1.0), random.uniform(1, 2, 2)
    budget = cssense.cost(network, Allocation(4, gain))
    options = [Allocation(samples, gain) for samples in itertools.product(range(10), repeat=2)]
    least = min(
        cssense.predict(network, each).error for each in options if cssense.cost(network, each) <= budget + 1e-9
    )
    assert optimize(network, budget=budget, gain=gain, max_samples=9).error == pytest.approx(least, rel=1e-6)


@pytest.mark.parametrize("row", reference.LEAST_COST)
@pytest.mark.parametrize("sensing", [Sensing(), Sensing(0.3, primary="gaussian")])
def test_a_least_cost_plan_really_meets_its_target(row, sensing):
    asked = request(row) | {"target_error": 0.015}
    plan = optimize(PAPER, sensing, **asked)
    assert_feasible(plan, PAPER, sensing, asked)
    assert 0.9 * 0.015 <= plan.error <= 0.015 and plan.cost < 1.5 * row["cost"]
    assert plan.error in cssense.monte_carlo(PAPER, plan.allocation, sensing, trials=300_000, confidence=0.999).error


def test_water_filling_with_every_node_at_its_limit_and_with_none():
    for power, expected in (1000, [20] * 6), (5, [0, 0, 0, 5, 0, 0]):
        plan = optimize(PAPER, GAUSSIAN, budget=600 + power, samples=100, max_power=20, method="water_filling")
        np.testing.assert_allclose(cssense.transmit_power(PAPER, plan.allocation, GAUSSIAN), expected, atol=1e-9)


def test_proportional_gains_are_the_corrected_ones():
    gain = optimize(PAPER, GAUSSIAN, budget=900, samples=100, method="proportional").allocation.gain
    shares = gain**2 / (PAPER.snr * PAPER.channel_gain / (1 + PAPER.snr)) ** 2
    np.testing.assert_allclose(shares, shares[0])


def test_greedy_is_near_the_optimum_only_with_balanced_limits():
    assert optimize(PAPER, GAUSSIAN, budget=500, max_samples=100, max_power=100, method="greedy").gap < 0.03
    unbalanced = optimize(PAPER, GAUSSIAN, budget=1000, max_samples=600, max_power=40, method="greedy")
    assert unbalanced.bound == pytest.approx(0.085284, rel=1e-4) and unbalanced.gap > 0.05


@pytest.mark.parametrize("sensing", [GAUSSIAN, Sensing(), Sensing(rule="majority"), Sensing(false_alarm=0.01)])
def test_odd_networks(sensing):
    def samples(*network):
        return optimize(Network(*network), sensing, budget=200).allocation.samples.tolist()

    assert samples([0, 0.3, 0.5], [1, 1, 0]) == [0, 200, 0]
    assert sum(samples([0.3, 0.3])) == 200
    assert 80 < samples(0.3, 1, 1)[0] < 120
    assert optimize(Network([0, 0], 1, 1), sensing, budget=200).error == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        (
            {"target_error": 0.01, "max_samples": 50, "max_power": 50},
            f"least error within these limits is {stats.norm.sf(np.sqrt(deflection(PAPER, 50, 50)) / 2):.3}",
        ),
        ({"budget": 500, "samples": 100}, "fixed samples alone cost 600"),
        ({"budget": 900, "samples": 100, "max_samples": 50}, "exceeds its limit"),
        ({"budget": 500, "method": "water_filling"}, 'applies to vary = "gains"'),
        ({"target_error": 0.1, "method": "greedy"}, "cannot minimize the cost"),
        ({"budget": 500, "target_error": 0.1}, "either a budget"),
        ({"budget": float("nan")}, "budget is nan"),
        ({"budget": 500, "max_power": [1, 2]}, "2 values for 6 nodes"),
    ],
)
def test_an_impossible_request_says_why(asked, message):
    with pytest.raises(InputError, match=message):
        optimize(PAPER, GAUSSIAN, **asked)

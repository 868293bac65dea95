import itertools

import numpy as np
import pytest
from scipy import integrate, stats

import cssense
import reference
from cssense import Allocation, Network, Sensing
from helpers import within_binomial

PAPER = Network(10 ** (np.array(reference.SNR_DB) / 10), reference.CHANNEL_GAIN, 1.0)
GAUSSIAN = Sensing(model="gaussian")


@pytest.mark.parametrize("row", reference.TRUE_ERROR)
def test_true_errors_match_the_reference(row):
    budget, samples, gain, predicted, published, best = row
    plan = cssense.optimize(PAPER, GAUSSIAN, budget=budget, method="rounded")
    assert plan.allocation.samples.tolist() == [0, 0, 0, samples, 0, 0]
    assert plan.allocation.gain[3] == pytest.approx(gain, rel=1e-4)
    assert plan.error == pytest.approx(predicted, rel=1e-4)
    assert cssense.predict(PAPER, plan.allocation, GAUSSIAN, truth="exact").error == pytest.approx(published, rel=1e-4)
    assert cssense.predict(PAPER, plan.allocation).error == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize(("environment", "gain", "error", "bound"), reference.AVERAGE_ERROR)
def test_average_errors_match_the_reference(environment, gain, error, bound):
    average = cssense.average_error(Network([10**-0.8] * 15, 1, 1), Allocation(100, gain), environment)
    assert (average.error, average.bound) == pytest.approx((error, bound), rel=1e-4)


@pytest.mark.parametrize("environment", [0, 1, 2, 3])
def test_average_error_of_differing_nodes_is_the_mean_over_drawn_channels(environment):
    samples, gain, random = np.array([50, 200, 0, 30, 400, 90]), np.array([3, 9, 1, 5, 20, 2]), np.random.default_rng(1)
    snr = PAPER.snr * (random.exponential(size=(400_000, 6)) if environment >= 2 else 1)
    link = (gain * PAPER.channel_gain) ** 2 * (random.exponential(size=(400_000, 6)) if environment % 2 else 1)
    deflection = (snr**2 * samples * link / (samples + link)).sum(-1)
    average = cssense.average_error(PAPER, Allocation(samples, gain), environment)
    assert average.error == pytest.approx(stats.norm.sf(np.sqrt(deflection) / 2).mean(), rel=3e-3)
    assert average.bound == pytest.approx(np.exp(-deflection / 8).mean() / 2, rel=3e-3)


@pytest.mark.parametrize(("snr_db", "samples", "nodes"), list(itertools.product([-30, 20], [1, 10**7], [1, 1000])))
def test_everything_stays_finite_and_ordered_at_the_extremes(snr_db, samples, nodes):
    network, allocation = Network([10 ** (snr_db / 10)] * nodes, 1, 1), Allocation(samples, 30)
    for environment in 1, 2, 3:
        average = cssense.average_error(network, allocation, environment)
        assert 0 <= average.error <= average.bound <= 0.5
    for sensing in Sensing(), Sensing(primary="gaussian"), GAUSSIAN:
        error = cssense.predict(network, allocation, sensing).error
        assert 0 <= max(cssense.error_limits(network, allocation, sensing)) <= error + 1e-3 < 0.502


def test_deep_fades_dominate_a_strong_link_as_the_closed_form_says():
    # With endless samples the deflection is exponential, and the mean of Q is that of BPSK in Rayleigh fading.
    mean = (100 * 1000) ** 2 / 8
    average = cssense.average_error(Network(100, 1, 1), Allocation(1e15, 1000), 1)
    assert average.error == pytest.approx((1 - np.sqrt(mean / (1 + mean))) / 2, rel=1e-4)


def test_limits_and_cost_follow_the_papers_formulas():
    allocation, snr = Allocation(100, 4), PAPER.snr
    link = 16 * PAPER.channel_gain**2
    expected = [stats.norm.sf(np.sqrt(part.sum()) / 2) for part in (snr**2 * link, snr**2 * 100)]
    assert cssense.error_limits(PAPER, allocation, GAUSSIAN) == pytest.approx(expected, rel=1e-6)
    assert cssense.cost(PAPER, allocation, GAUSSIAN, 2) == pytest.approx(1200 + 16 * (1 + snr).sum())


def test_true_power_at_a_high_snr():
    assert cssense.transmit_power(Network(10, 1, 1), Allocation(10**6, 1)) == pytest.approx([61], rel=1e-5)


@pytest.mark.parametrize("samples", [1, 10, 1000])
def test_one_nodes_roc_is_that_of_the_chi_squared_laws(samples):
    snr, targets = 3 / np.sqrt(samples), np.array([1e-6, 1e-3, 0.1])
    thresholds, tolerance = stats.chi2.isf(targets, 2 * samples), 0.04 / samples
    network, allocation = Network(snr), Allocation(samples)
    constant = stats.ncx2.sf(thresholds, 2 * samples, 2 * samples * snr)
    assert cssense.roc(network, allocation, targets) == pytest.approx(constant, rel=tolerance)
    gaussian = stats.chi2.sf(thresholds / (1 + snr), 2 * samples)
    assert cssense.roc(network, allocation, targets, Sensing(primary="gaussian")) == pytest.approx(
        gaussian, rel=tolerance
    )


@pytest.mark.parametrize(
    ("nodes", "samples", "snr_db"), list(itertools.product([1, 4, 15], [10, 300, 10_000], [-20, -10, 0, 10]))
)
def test_the_exact_prediction_lies_inside_the_monte_carlo_interval(nodes, samples, snr_db):
    random = np.random.default_rng([nodes, samples, snr_db + 20])
    for primary, noise_variance, prior in ("constant", 1, 0.5), ("gaussian", 0, 0.2), ("gaussian", 1, 0.7):
        snr = 10 ** ((snr_db + random.uniform(-3, 0, nodes)) / 10)
        # At a high SNR a weak link keeps the error large enough to be measured.
        gain = min(np.sqrt(samples), 4 / np.linalg.norm(snr))
        case = Network(snr, random.uniform(0.5, 1.5, nodes), noise_variance), Allocation(samples, gain)
        sensing = Sensing(prior, primary=primary)
        predicted = cssense.predict(*case, sensing)
        simulated = cssense.monte_carlo(*case, sensing, trials=40_000, seed=1, confidence=0.9999)
        assert predicted.error in simulated.error
        assert predicted.false_alarm in simulated.false_alarm
        assert predicted.miss in simulated.miss


@pytest.mark.parametrize("rule", ["lrt", "equal", "or", "and", "majority"])
@pytest.mark.parametrize("false_alarm", [None, 0.01])
def test_every_rule_keeps_its_promise_and_none_beats_the_lrt(rule, false_alarm):
    allocation, sensing = Allocation(80, 6), Sensing(rule=rule, false_alarm=false_alarm)
    predicted = cssense.predict(PAPER, allocation, sensing)
    simulated = cssense.monte_carlo(PAPER, allocation, sensing, trials=200_000, confidence=0.999)
    assert (false_alarm or predicted.false_alarm) in simulated.false_alarm
    assert predicted.miss in simulated.miss
    assert predicted.error >= cssense.predict(PAPER, allocation, Sensing(false_alarm=false_alarm)).error


def test_a_vote_is_the_binomial_of_its_nodes():
    local = 1 - 0.99 ** (1 / 3)
    detection = stats.ncx2.sf(stats.chi2.isf(local, 200), 200, 40)
    rates = cssense.predict(Network([0.2] * 3), Allocation(100), Sensing(rule="or", false_alarm=0.01))
    assert rates.miss == pytest.approx((1 - detection) ** 3, rel=1e-4)


@pytest.mark.parametrize(("snr", "samples"), [((1.0, 0.3), (10, 100)), ((2.0, 0.1), (4, 400)), ((0.5, 0.5), (10, 30))])
def test_the_weighted_sum_errs_within_two_percent_of_the_full_likelihood_ratio(snr, samples):
    energy = np.linspace(1e-4, 8, 2000)
    idle, occupied = (
        np.outer(*(density(energy, k, s * on) for s, k in zip(snr, samples, strict=True))) for on in (0, 1)
    )
    best = np.minimum(idle, occupied).sum() * (energy[1] - energy[0]) ** 2 / 2
    assert 0.998 < cssense.predict(Network(snr), Allocation(samples)).error / best < 1.02


def density(energy, samples, snr):
    law = stats.ncx2(2 * samples, 2 * samples * snr) if snr else stats.chi2(2 * samples)
    return 2 * samples * law.pdf(2 * samples * energy)


def test_monte_carlo_is_seeded_and_meets_the_reference():
    run = [
        cssense.monte_carlo(PAPER, Allocation([0, 0, 0, 285, 0, 0], 12.8052), GAUSSIAN, trials=400_000, seed=seed)
        for seed in (1, 1, 2)
    ]
    assert run[0] == run[1] != run[2]
    assert within_binomial(run[0].error.value, 0.0341988, 400_000)
    interval = stats.binomtest(round(run[0].error.value * 400_000), 400_000).proportion_ci()
    assert (run[0].error.low, run[0].error.high) == pytest.approx(interval)


def test_monte_carlo_in_fading_meets_the_reference_where_the_gaussian_model_is_good():
    # A hundred times the samples and link SNR at a tenth of the SNR leave the deflection as it is.
    network = Network([10**-1.8] * 15, 1, 1)
    simulated = cssense.monte_carlo(network, Allocation(10_000, 30), GAUSSIAN, environment=3, confidence=0.999)
    assert 0.146491 in simulated.error


def test_collisions_of_two_fading_nodes():
    # On a digital link ρ = γ², so each timer is 1/x² for an exponential x.
    def later_by_at_most_the_guard(x):
        return 2 * np.exp(-x) * (np.exp(-((x**-2 + 0.1) ** -0.5)) - np.exp(-x))

    expected = integrate.quad(later_by_at_most_the_guard, 1e-9, 50)[0]
    assert within_binomial(cssense.backoff_collisions(Network([0.1, 0.1]), 0.1, environment=2).value, expected, 100_000)
    assert cssense.backoff_collisions(Network([0.1, 0.1]), 0, environment=0, trials=10).value == 1
    assert cssense.backoff_collisions(Network(0.1), 1, trials=10).value == 0


@pytest.mark.parametrize("primary", ["constant", "gaussian"])
@pytest.mark.parametrize(("samples", "fading"), [(200, 1.0), (200, 0.25), (20, 1.0), (1000, 2.0)])
def test_misses_in_fading_that_the_center_does_not_know_are_the_mean_over_the_fades(samples, fading, primary):
    network, sensing = Network(0.5, fading=fading), Sensing(primary=primary, false_alarm=0.01)
    snr = 0.5 * stats.gamma.ppf((np.arange(20_000) + 0.5) / 20_000, 1 / fading, scale=fading)
    threshold = stats.chi2.isf(0.01, 2 * samples)
    if primary == "constant":
        miss = stats.ncx2.cdf(threshold, 2 * samples, 2 * samples * snr + 1e-12).mean()
    else:
        miss = stats.chi2.cdf(threshold / (1 + snr), 2 * samples).mean()
    assert cssense.predict(network, Allocation(samples), sensing).miss == pytest.approx(miss, rel=0.06)


@pytest.mark.parametrize(("fading", "link_fades"), [(1, False), (0, True), ([1, 0, 1, 0.5, 0, 2], True)])
@pytest.mark.parametrize("sensing", [Sensing(), Sensing(false_alarm=0.01), Sensing(rule="or", false_alarm=0.01)])
def test_a_plan_for_fading_beats_the_equal_split_and_the_plan_for_none(fading, link_fades, sensing):
    network = Network(3 * PAPER.snr, PAPER.channel_gain, 1.0, fading=fading, link_fades=link_fades)
    plan = cssense.optimize(network, sensing, budget=500)
    rivals = (cssense.optimize(Network(3 * PAPER.snr, PAPER.channel_gain, 1.0), sensing, budget=500).allocation,)
    rivals += (cssense.optimize(network, sensing, budget=500, method="equal").allocation,)
    assert plan.cost <= 500 + 1e-6 and all(
        plan.error < cssense.predict(network, each, sensing).error for each in rivals
    )
    simulated = cssense.monte_carlo(network, plan.allocation, sensing, trials=20_000)
    assert simulated.error.value == pytest.approx(plan.error, rel=0.15)

"""The researcher's bench: known parameters, the user's own rules and detectors, and fading environments."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from scipy import stats

import cssense
import reference
from cssense import Allocation, InputError, Network, Sensing
from helpers import ROOT, noise, psk, summary, within_binomial
from helpers import cssense as command

SAMPLES, SLOTS, SNR_DB = 200, 6000, -9
SETTINGS = {"rate": 1e6, "samples": SAMPLES}
BUSY = np.random.default_rng(1).random(SLOTS) < 0.5
PAPER = Network(10 ** (np.array(reference.SNR_DB) / 10), reference.CHANNEL_GAIN, 1.0)


@pytest.fixture(scope="module")
def arrays():
    sent = psk(SLOTS * SAMPLES, 9) * np.repeat(BUSY, SAMPLES) * np.float32(10 ** (SNR_DB / 20))
    return [np.float32(0.01) * (noise(SLOTS * SAMPLES, node) + sent) for node in range(3)]


def detection(target, nodes=3, snr_db=SNR_DB):
    freedom = 2 * nodes * SAMPLES
    return stats.ncx2.sf(stats.chi2.isf(target, freedom), freedom, freedom * 10 ** (snr_db / 10))


def powers(arrays):
    return np.column_stack([(np.abs(each.reshape(SLOTS, -1)) ** 2).mean(1) for each in arrays])


def test_known_parameters_give_the_textbooks_detector_slot_for_slot(arrays):
    result = cssense.sense(arrays, noise_power=1e-4, snr_db=SNR_DB, truth=BUSY, **SETTINGS)
    assert result.energies == pytest.approx(powers(arrays) / 1e-4, rel=1e-4)
    known = powers(arrays).mean(1) / 1e-4 > stats.gamma.isf(0.01, 3 * SAMPLES) / (3 * SAMPLES)
    assert np.sum(result.occupied != known) <= 1 and not result.warnings
    assert (result.samples == SAMPLES).all() and (result.gain == 1).all() and result.gain.shape == (SLOTS, 3)
    assert result.summary["predicted_miss"] == pytest.approx(1 - detection(0.01), rel=1e-3)
    assert within_binomial(1 - result.summary["measured_miss"], detection(0.01), BUSY.sum())
    assert "misses" in repr(result) and not any(node["snr_estimated"] for node in result.summary["nodes"])


def test_a_prior_asks_for_the_least_error(arrays):
    result = cssense.sense(arrays, noise_power=1e-4, snr_db=SNR_DB, prior=0.5, truth=BUSY, **SETTINGS)
    least = min((target + 1 - detection(target)) / 2 for target in np.geomspace(0.01, 0.3, 200))
    assert within_binomial(result.summary["measured_error"], least, SLOTS)


def test_a_budget_over_a_noisy_link_is_kept_and_its_promise_comes_true(arrays):
    link = {"channel_gain": np.array([1, 2, 1.5]), "noise_variance": 1, "budget": 300}
    result = cssense.sense(arrays, noise_power=1e-4, snr_db=SNR_DB, truth=BUSY, **link, **SETTINGS)
    assert result.samples[-1].argmax() == 1 and (np.isnan(result.energies) == (result.samples == 0)).all()
    mean_square = np.nan_to_num(result.gain**2 * result.energies**2 - (result.samples > 0) / link["channel_gain"] ** 2)
    assert (result.samples + mean_square).sum(1).mean() == pytest.approx(300, rel=0.01)
    assert within_binomial(result.summary["measured_miss"], result.summary["predicted_miss"], BUSY.sum())


def test_arrays_of_noise_give_the_floor_under_a_signal_that_never_stops():
    on = [noise(400_000, node) + 0.3 * noise(400_000, 9) for node in range(2)]
    off = np.array([noise(400_000, node + 5) for node in range(2)])
    for given in off, list(off), off[0]:
        assert cssense.sense(on, noise=given, fixed_floor=True, **SETTINGS).energies.mean() == pytest.approx(1.09, 0.01)


def test_the_commands_take_the_same(arrays, tmp_path):
    files = [tmp_path / f"{node}.cf32" for node in range(3)]
    for each, path in zip(arrays, files, strict=True):
        each.tofile(path)
    np.savetxt(tmp_path / "truth.csv", np.c_[:SLOTS, BUSY], "%d", ",", header="slot,occupied", comments="")
    options = *files, "--rate", "1M", "--samples", SAMPLES, "--noise-power", 1e-4, "--snr-db", SNR_DB, "--no-plot"
    options += "--truth", tmp_path / "truth.csv", "--noise-variance", 1, "--channel-gain", 2, "--budget", 300
    command("replay", *options, "--out", tmp_path / "a")
    replayed = summary(tmp_path / "a")
    assert replayed["cost"] == pytest.approx(300)
    assert within_binomial(replayed["measured_miss"], replayed["predicted_miss"], BUSY.sum())
    command("evaluate", *options, "--targets", "0.05,0.2", "--out", tmp_path / "b")
    assert summary(tmp_path / "b")["false_alarm_target"] == 0.05 and (tmp_path / "b" / "budget.csv").exists()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"channel_gain": 2}, "give the noise variance too"),
        ({"prior": 0.3}, "needs the SNRs"),
        ({"noise_power": 1, "noise": "0:1000"}, "keep one"),
        ({"snr_db": [1, 2]}, "2 times for 3 nodes"),
        ({"budget": -1}, "budget is -1"),
        ({"truth": [0, 2]}, "1, 0 or NaN"),
        ({"noise": np.ones(9000)}, "not complex"),
    ],
)
def test_known_parameters_that_cannot_be_used_are_refused(arrays, keywords, message):
    with pytest.raises(InputError, match=message):
        cssense.sense(arrays, **keywords, **SETTINGS)


def test_own_rules_and_detectors_reach_the_closed_form_and_join_the_table_and_the_plot(arrays, tmp_path):
    rules = {"=mean $x": lambda energies: energies.mean(1), "_first": lambda energies: energies[:, 0]}
    detectors = {"power": lambda iq: (np.abs(iq) ** 2).mean((1, 2))}
    result = cssense.evaluate(
        arrays, truth=BUSY, targets=[0.02, 0.1], weaken=2, rules=rules, detectors=detectors, **SETTINGS
    )
    own = result.roc[np.isin(result.roc.rule, [*rules, *detectors])]
    assert len(own) == 3 * 2 * 2 and set(result.roc.target) == {0.02, 0.1}
    for row in own:
        known = detection(row.target, 1 if row.rule == "_first" else 3, SNR_DB - row.weaken_db)
        assert abs(row.detection - known) < row.detection_high - row.detection_low < 0.17
        assert abs(row.false_alarm - row.target) < row.false_alarm_high - row.false_alarm_low
    result.save(tmp_path)
    assert "'=mean $x" in (tmp_path / "roc.csv").read_text() and (tmp_path / "roc.svg").stat().st_size
    labels = [text.get_text().strip() for text in result.plot().axes[1].get_legend().get_texts()]
    assert {"_first", "power", "lrt"} <= set(labels)
    result.plot("detection", rules=["power", "or"]).savefig(tmp_path / "own.pdf")
    assert b"/Type3" not in (tmp_path / "own.pdf").read_bytes()


def test_an_own_threshold_comes_from_slots_that_are_not_scored(arrays):
    """The idle slots are cut into 20 blocks, and the first, third and so on are for training."""
    is_scored = np.zeros(SLOTS, bool)
    is_scored[np.concatenate(np.array_split(np.flatnonzero(~BUSY), 20)[1::2])] = True
    roc = cssense.evaluate(arrays, truth=BUSY, rules={"leak": lambda _: is_scored}, targets=0.1, **SETTINGS).roc
    assert roc[roc.rule == "leak"].false_alarm.tolist() == [1.0]


@pytest.mark.parametrize("keyword", ["rules", "detectors"])
@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda values: 1 / 0, "raised ZeroDivisionError"),
        (lambda values: np.abs(values).sum(0), "one real number for each slot"),
        (lambda values: None, "one real number for each slot"),
        (lambda values: 1j * np.ones(len(values)), "complex"),
        (lambda values: np.r_[np.nan, np.ones(len(values) - 1)], "returned NaN for 1 of"),
    ],
)
def test_a_faulty_function_gets_one_error_that_names_it(arrays, keyword, function, message):
    with pytest.raises(InputError, match=f'"mine".*{message}'):
        cssense.evaluate(
            [each[:200_000] for each in arrays], truth=BUSY[:1000], **{keyword: {"mine": function}}, **SETTINGS
        )


def test_a_detector_gets_batches_and_no_copy_of_the_whole():
    arrays, sizes = [np.tile(noise(1_000_003, node), 16) for node in range(2)], []

    def spoiling(iq):
        sizes.append(iq.size)
        iq[:] = 0
        return np.arange(len(iq))

    before, truth = arrays[0][:1000].copy(), np.arange(16_000) % 2
    tracemalloc.start()
    cssense.evaluate(arrays, truth=truth, rate=1e6, detectors={"mine": spoiling}, targets=0.1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert sum(sizes) == 32_000_000 and peak < arrays[0].nbytes and (arrays[0][:1000] == before).all()


@pytest.mark.parametrize(("environment", "gain", "error", "bound"), reference.AVERAGE_ERROR)
def test_predictions_in_an_environment_match_the_reference(environment, gain, error, bound):
    network, gaussian = Network([10**-0.8] * 15, 1, 1), Sensing(model="gaussian")
    predicted = cssense.predict(network, Allocation(100, gain), gaussian, environment=environment)
    assert predicted.error == pytest.approx(error, rel=0.05)


@pytest.mark.parametrize("environment", [1, 2, 3])
def test_plans_for_an_array_of_budgets_in_an_environment_come_true(environment):
    plans = cssense.optimize(PAPER, budget=np.array([200, 1000]), environment=environment)
    equal = cssense.optimize(PAPER, budget=[200, 1000], environment=environment, method="equal")
    assert [plan.cost for plan in plans] == pytest.approx([200, 1000]) and plans[1].error < equal[1].error
    simulated = cssense.monte_carlo(
        PAPER, plans[1].allocation, environment=environment, trials=30_000, confidence=0.999
    )
    assert plans[1].error in simulated.error


def test_among_like_nodes_a_plan_for_fading_is_no_worse_than_the_equal_split():
    network = Network([0.3] * 5, 1, 1)
    plan, equal = (cssense.optimize(network, budget=1000, environment=3, method=each) for each in ("optimal", "equal"))
    assert plan.error <= equal.error


def test_an_roc_runs_from_zero_to_one_in_any_environment():
    grid, network = np.linspace(0, 1, 5), Network(10 ** (SNR_DB / 10))
    assert cssense.roc(network, Allocation(SAMPLES), grid) == pytest.approx(detection(grid, 1), abs=1e-3)
    fades_db = SNR_DB + 10 * np.log10(stats.expon.ppf((np.arange(4000) + 0.5) / 4000))
    faded = [detection(target, 1, fades_db).mean() for target in grid]
    assert cssense.roc(network, Allocation(SAMPLES), grid, environment=2) == pytest.approx(faded, abs=1e-3)
    with pytest.raises(InputError, match="from 0 to 1"):
        cssense.roc(network, Allocation(SAMPLES), [1.5])


def test_the_example_study_ends_in_figures(tmp_path):
    done = subprocess.run(
        [sys.executable, ROOT / "examples" / "study.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    found = {
        line.split(":")[0]: int(line.split(": ")[1].split("%")[0])
        for line in done.stdout.splitlines()
        if "found at" in line
    }
    assert found["±0 dB, lrt"] == pytest.approx(100 * detection(0.01, 4, -10), abs=5)
    assert found["±0 dB, lrt"] > found["±0 dB, eigenvalue"] and found["±1 dB, eigenvalue"] > found["±1 dB, lrt"]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["budget.pdf", "roc_0dB.pdf", "roc_1dB.pdf"]

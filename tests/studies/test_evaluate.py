"""Measured curves against scipy's closed forms, and what would make them mislead."""

import csv
import re
from functools import partial

import numpy as np
import pytest
from scipy import stats

import cssense
from cssense.api.evaluation.scoring import measured_rate
from cssense.api.evaluation.weakening import weakened
from helpers import PAPER, RECORDINGS, bursts, needs_recordings, noise, psk, refusal, summary
from helpers import cssense as command

SAMPLES, SLOTS = 100, 8000
SETTINGS = {"rate": 1e6, "samples": SAMPLES}


def heard(snr_db, seed, on=True, slots=SLOTS):
    amplitude = np.repeat(np.broadcast_to(on, slots), SAMPLES) * 10 ** (snr_db / 20)
    return noise(slots * SAMPLES, seed) + amplitude.astype(np.float32) * psk(slots * SAMPLES, seed + 500)


def idle(seed, slots=SLOTS):
    return noise(slots * SAMPLES, seed + 1000)


def detection(target, snr_db, samples=SAMPLES):
    return stats.ncx2.sf(stats.chi2.isf(target, 2 * samples), 2 * samples, 2 * samples * 10 ** (snr_db / 10))


def holds(rows, column, truth):
    return (rows[f"{column}_low"] <= truth) & (truth <= rows[f"{column}_high"])


def closed_form(rule, target, snr_db):
    """For three like nodes."""
    if rule in ("lrt", "equal"):
        return detection(target, snr_db, 3 * SAMPLES)
    votes = {"single": None, "or": 1, "majority": 2, "and": 3}[rule]
    if votes is None:
        return detection(target, snr_db)
    return stats.binom.sf(votes - 1, 3, detection(stats.beta.ppf(target, votes, 4 - votes), snr_db))


@pytest.mark.parametrize("told_by", ["idle", "truth"])
@pytest.mark.long
def test_on_white_noise_the_intervals_hold_the_closed_forms(told_by):
    inside = []
    for seed in 0, 10, 20:
        on = True if told_by == "idle" else bursts(2 * SLOTS, 0.5, 40, seed)
        sources = [heard(-7, seed + node, on, SLOTS if on is True else len(on)) for node in range(3)]
        told = {"idle": [idle(seed + node) for node in range(3)]} if on is True else {"truth": on}
        result = cssense.evaluate(sources, weaken=[3], **told, **SETTINGS)
        roc = result.roc
        assert result.warnings == []
        assert set(roc.rule) == {"lrt", "equal", "or", "and", "majority", "single"}
        assert set(roc.nodes) == {"array0;array1;array2", "array0", "array1", "array2"}
        assert {0.001, 0.01, 0.1} <= set(roc.target) and set(roc.weaken_db) == {0, 3}
        expected = np.array([closed_form(row.rule, row.target, -7 - row.weaken_db) for row in roc])
        inside.append([holds(roc, "false_alarm", roc.target), holds(roc, "detection", expected)])
        assert np.abs(roc.predicted_detection - expected).max() < 0.05
        assert np.abs(roc.white_noise_detection - expected).max() < 0.04
        assert (roc.detection_high - roc.detection_low).max() < 0.09
    assert (np.mean(inside, (0, 2)) > 0.9).all()


def test_weakening_is_what_adding_noise_to_the_samples_gives():
    samples = heard(3, 1, bursts(SLOTS, 0.5, 3, 1)).reshape(-1, SAMPLES)
    noisier = samples + noise(samples.size, 2, power=3).reshape(samples.shape)
    energy = (np.abs(samples) ** 2).mean(1, keepdims=True)
    drawn = weakened(energy, np.array([SAMPLES]), 10 * np.log10(4), np.random.default_rng(0))[:, 0]
    assert stats.ks_2samp(drawn - energy[:, 0] / 4, ((np.abs(noisier) ** 2).mean(1) - energy[:, 0]) / 4).pvalue > 0.01


def test_a_rate_s_interval_widens_where_neighbouring_slots_agree():
    runs = [bursts(4000, 0.3, 50, seed) for seed in range(200)]
    assert (
        np.mean([0.3 in measured_rate(each, 0.0) for each in runs]) > 0.88
    )  # a binomial one holds it a fifth of the time


def test_scored_slots_do_not_move_the_threshold():
    """The second of every two blocks is scored. Where only those are louder, all of them are false alarms."""
    louder = np.repeat(np.arange(20) % 2, SLOTS * SAMPLES // 20).astype(np.float32)
    roc = cssense.evaluate(heard(10, 1), idle=idle(1) * (1 + louder), **SETTINGS).roc
    assert roc.false_alarm.min() > 0.99


def test_it_predicts_what_it_measures_in_fading():
    fading = np.random.default_rng(3).exponential(size=SLOTS) ** 0.5
    for snr_db in -3, -12:
        roc = cssense.evaluate(heard(snr_db, 1, fading), idle=idle(1), **SETTINGS).roc
        row = roc[(roc.rule == "single") & (roc.target == 0.002)][0]
        fades = stats.expon.ppf((np.arange(2000) + 0.5) / 2000)
        assert row.detection == pytest.approx(detection(0.002, snr_db + 10 * np.log10(fades)).mean(), abs=0.025)
        assert row.detection_low < row.predicted_detection < row.detection_high


def test_a_drifting_floor_is_followed_from_the_idle_slots_unless_it_is_fixed():
    on = bursts(SLOTS, 0.3, 20, 2)
    samples = heard(-5, 2, on) * np.repeat(10 ** (np.linspace(0, 2, SLOTS) / 20), SAMPLES).astype(np.float32)
    followed, fixed = (cssense.evaluate(samples, truth=on, fixed_floor=each, **SETTINGS).roc for each in (False, True))
    followed, fixed = followed[followed.target == 0.01][0], fixed[fixed.target == 0.01][0]
    assert holds(followed, "false_alarm", 0.01) and holds(followed, "detection", detection(0.01, -5))
    assert fixed.detection_high < detection(0.01, -5)


def test_with_channels_it_scores_whether_any_is_busy():
    count = 2000 * 1024
    tone = (10 ** (-17 / 20) * np.exp(2j * np.pi * 0.25 * np.arange(count))).astype(np.complex64)
    given = {"rate": 1e6, "samples": 1024, "channel_width": 62.5e3, "weaken": 2}
    roc = cssense.evaluate(
        [noise(count, 1) + tone, noise(count, 2) + tone], idle=[noise(count, 3), noise(count, 4)], **given
    ).roc
    assert holds(roc, "false_alarm", roc.target).mean() > 0.8
    assert np.abs(roc.detection - roc.predicted_detection).max() < 0.08
    row = roc[(roc.rule == "single") & (roc.target == 0.01)][0]
    # The tone has one of 15 channels, whose taper leaves it 52 independent samples.
    in_channel = detection(1 - 0.99 ** (1 / 15), -17 + 10 * np.log10(16), 52)
    assert holds(row, "detection", 1 - (1 - in_channel) * 0.99 ** (14 / 15))


def test_smoothing_is_measured_too():
    on = bursts(SLOTS, 0.3, 50, 4)
    roc = cssense.evaluate(heard(-7, 4, on), truth=on, smoothing="full", **SETTINGS).roc
    row = roc[roc.target == 0.01][0]
    assert set(roc.rule) == {"lrt", "equal", "single"} and np.isnan(row.predicted_detection)
    assert row.detection > 2 * detection(0.01, -7) and row.false_alarm < 0.03


@pytest.mark.parametrize(("snr_db", "share"), [(20, 0.0005), (0, 0.05), (-5, 0.4)])
def test_an_idle_recording_that_holds_signals_is_pointed_out(snr_db, share):
    on = np.arange(SLOTS) % 2000 >= 2000 * (1 - share)
    (warning,) = cssense.evaluate(heard(0, 1), idle=heard(snr_db, 2, on), **SETTINGS).warnings
    assert "array0: its idle recording holds signals" in warning


def test_other_mistakes_are_pointed_out():
    def warned(*arguments, **keywords):
        return " ".join(cssense.evaluate(*arguments, **keywords, **SETTINGS).warnings)

    assert "swapped" in warned(idle(1), idle=heard(-8, 1))
    assert "no node hears more" in warned(idle(1), idle=idle(2))
    assert "8000 of 8000 stand out" in warned(heard(20, 1), idle=heard(10, 2))
    on = bursts(SLOTS, 0.3, 50, 4)
    assert "the truth calls idle hold signals" in warned(heard(0, 4, on), truth=np.roll(on, 20))
    few = warned(heard(0, 1), idle=idle(1, 1000))
    assert "500 idle slots are scored, which is too few to measure a false-alarm target of 0.005" in few
    assert "0.001 takes 6000 idle slots or more, which is 0.6 s" in few


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({}, "give either --idle"),
        ({"idle": idle(1, 200), "truth": np.ones(200)}, "not both"),
        ({"idle": [idle(1, 200), idle(2, 200)]}, "2 idle recordings for 1 sources"),
        ({"idle": idle(1, 10)}, "10 slots are wholly idle, which is too few"),
        ({"truth": np.arange(100) % 2}, "a length of 100 slots, but the recordings have 200"),
        ({"truth": np.zeros(200)}, "0 slots are wholly busy"),
        ({"truth": np.arange(200)}, "1, 0 or NaN"),
        ({"idle": idle(1, 200), "weaken": [-3]}, "dB from 0 to 60"),
        ({"idle": idle(1, 200), "fals_alarm": 0.1}, "no keyword fals_alarm"),
    ],
)
def test_what_cannot_be_evaluated_is_refused(keywords, words):
    with pytest.raises(cssense.InputError, match=words):
        cssense.evaluate(heard(0, 1, slots=200), **keywords, **SETTINGS)


def rows_of(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def test_the_command_writes_tables_and_plots_and_overwrites_nothing(tmp_path):
    for seed, name in enumerate(["=a", "$b$"]):
        heard(-5, seed).tofile(tmp_path / f"{name}.cf32")
        idle(seed).tofile(tmp_path / f"off{seed}.cf32")
    sources = "evaluate", "=a.cf32", "$b$.cf32", "--rate", "1M", "--samples", SAMPLES, "--out", "out"
    given = *sources, "--idle", "off0.cf32", "--idle", "off1.cf32"
    command(*given, "--weaken", "0,5,10", "--false-alarm", 0.03, cwd=tmp_path)
    out = tmp_path / "out"
    assert sorted(path.name for path in out.iterdir()) == [
        *("detection.pdf", "detection.png", "detection.svg", "roc.csv", "roc.pdf", "roc.png", "roc.svg", "summary.json")
    ]
    rows = rows_of(out / "roc.csv")
    assert {row["nodes"] for row in rows} == {"'=a;$b$", "'=a", "$b$"}
    (row,) = (each for each in rows if (each["rule"], each["weaken_db"], each["target"]) == ("equal", "5", "0.03"))
    assert float(row["detection"]) == pytest.approx(detection(0.03, -10, 2 * SAMPLES), abs=0.04)
    assert [node["snr_db"] for node in summary(out)["nodes"]] == pytest.approx([-5, -5], abs=0.15)
    assert "already exists" in refusal(*given, cwd=tmp_path)
    assert "given twice" in refusal(*sources, "--idle", "off0.cf32", "--idle", "=a.cf32", "--overwrite", cwd=tmp_path)
    command(*given, "--overwrite", "--no-plot", cwd=tmp_path)
    assert sorted(path.name for path in out.iterdir()) == ["roc.csv", "summary.json"]


def test_the_optimizer_s_plan_beats_an_equal_split_on_recordings(tmp_path):
    command("simulate", PAPER, "--slots", 6000, "--out", tmp_path)
    result = cssense.evaluate(tmp_path / "scenario.toml")
    plan, equal = (result.budget[result.budget.plan == name] for name in ("optimizer", "equal"))
    assert (plan.cost <= plan.budget * 1.0001).all() and (plan.error_high < equal.error_low).all()
    assert holds(plan[plan.budget == 500], "error", 0.0342).all()  # the exact optimum of the paper's network
    result.save(tmp_path / "out")
    assert len(rows_of(tmp_path / "out" / "budget.csv")) == 14 and (tmp_path / "out" / "budget.png").exists()


def test_replay_takes_a_truth_and_tells_of_a_wrong_length(tmp_path):
    on = np.arange(SLOTS) // 1000 % 2 == 1
    heard(-5, 1, on).tofile(tmp_path / "a.cf32")
    (tmp_path / "times.csv").write_text("start_time,end_time\n0.1,0.2\n0.3,0.4\n0.5,0.6\n0.7,0.8\n")
    (tmp_path / "short.csv").write_text("slot,occupied\n0,0\n799,1\n")
    given = "replay", "a.cf32", "--rate", "1M", "--samples", SAMPLES, "--no-plot", "--overwrite", "--out", "out"
    assert "warning" not in command(*given, "--truth", "times.csv", cwd=tmp_path).stderr
    found = summary(tmp_path / "out")
    assert found["slots_with_truth"] == SLOTS
    assert 1 - found["measured_miss"] == pytest.approx(detection(0.01, -5), abs=0.04)
    assert (
        "a length of 800 slots, but the recordings have 8000"
        in command(*given, "--truth", "short.csv", cwd=tmp_path).stderr
    )


def test_power_logs_are_evaluated(tmp_path):
    random = np.random.default_rng(1)
    for name, snr in ("off", 0), ("on", 0.5):
        levels = 10 * np.log10(random.gamma(30, (1 + snr) / 30, (8000, 2))) - 90
        np.savetxt(
            tmp_path / f"{name}.csv", np.c_[np.arange(8000), levels], "%.3f", ",", header="time,roof,shed", comments=""
        )
    roc = cssense.evaluate(tmp_path / "on.csv", idle=tmp_path / "off.csv").roc
    rows = roc[(roc.rule == "equal") & (roc.target >= 0.01)]
    assert np.abs(rows.detection - stats.gamma.sf(stats.gamma.isf(rows.target, 60) / 1.5, 60)).max() < 0.03


@needs_recordings
def test_real_noise_costs_detection_against_white_noise(tmp_path):
    """Its idle stretches are model-labelled. A signal is added to one of them."""
    parts = np.fromfile(RECORDINGS / "rtl-wmbus" / "rtlsdr_868.950M_1M6_samples2.cu8", np.uint8)
    samples = ((parts - np.float32(127.5)) / 128).view(np.complex64)
    off, on = samples[:380_000], samples[405_000:725_000]
    on = on + np.float32(np.sqrt(off.var() / 4)) * psk(len(on), 1)
    roc = cssense.evaluate(on, idle=off, rate=1.6e6, samples=200).roc
    row = roc[roc.target == 0.01][0]
    assert row.false_alarm_low < 0.01 and row.detection_high < row.white_noise_detection - 0.2


def at_one_percent(result):
    (row,) = result.roc[(result.roc.rule == "lrt") & (result.roc.target == 0.01)]
    return row


def test_a_flat_excess_is_said_to_be_perhaps_a_drift():
    result = cssense.evaluate(idle(1) * 10 ** (0.5 / 20), idle=idle(2), **SETTINGS)
    (warning,) = result.warnings
    assert "drift of its gain would look the same" in warning
    assert float(re.search(r"is ([\d.]+) dB stronger", warning)[1]) == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize("drift_db", [-0.5, 0, 0.5, 2])
@pytest.mark.parametrize("width", [0.01, 0.5])
def test_the_part_of_the_band_that_the_signal_leaves_free_gives_the_gain(drift_db, width):
    spectrum = np.fft.fft(noise(SLOTS * SAMPLES, 7)) * (np.abs(np.fft.fftfreq(SLOTS * SAMPLES) - 0.05) < width / 2)
    on = idle(1) + np.fft.ifft(spectrum) * (0.2 / width) ** 0.5
    result, steady = (cssense.evaluate(on * 10 ** (db / 20), idle=idle(2), **SETTINGS) for db in (drift_db, 0))
    assert result.summary["nodes"][0]["snr_db"] == pytest.approx(10 * np.log10(0.2), abs=0.25)
    assert at_one_percent(result).detection == pytest.approx(at_one_percent(steady).detection, abs=0.02)
    sizes = [float(re.search(r"lies (\S+) dB", each)[1]) for each in result.warnings]
    assert sizes == pytest.approx([drift_db] * bool(drift_db), abs=0.04)


@pytest.mark.parametrize("symbol", [2, 4, 8])
def test_the_sidelobes_of_rectangular_pulses_are_no_drift(symbol):
    off, on = noise(2_000_000, 1), noise(2_000_000, 2) + 0.2**0.5 * psk(2_000_000 // symbol, 3).repeat(symbol)
    result = cssense.evaluate(on, idle=off, rate=1e6, samples=100)
    detection = stats.ncx2.sf(stats.chi2.isf(0.01, 200), 200, 40)
    assert at_one_percent(result).detection == pytest.approx(detection, abs=0.03)


@pytest.mark.parametrize("held", [{"noise_power": 1}, {"fixed_floor": True}])
def test_no_drift_is_divided_out_of_a_floor_that_is_held(held):
    on = 1.05 * (noise(1_000_000, 2) + 0.3 * np.exp(0.7j * np.arange(1_000_000)))
    result = cssense.evaluate(on, idle=noise(1_000_000, 1), rate=1e6, samples=100, **held)
    assert result.summary["nodes"][0]["snr_db"] == pytest.approx(10 * np.log10(1.05**2 * 1.09 - 1), abs=0.2)


@pytest.mark.parametrize("samples", [5, 16])
def test_idle_slots_that_are_short_and_lie_apart_give_a_floor(samples):
    on = np.random.default_rng(1).random(20_000) < 0.5
    iq = noise(len(on) * samples, 1) + psk(len(on) * samples, 2) * on.repeat(samples)
    row = at_one_percent(cssense.evaluate(iq, truth=on, rate=1e6, samples=samples))
    detection = stats.ncx2.sf(stats.chi2.isf(0.01, 2 * samples), 2 * samples, 2 * samples)
    assert row.detection == pytest.approx(detection, abs=0.04) and row.false_alarm < 0.016


def test_copies_of_one_recording_are_refused_and_noise_in_common_is_named(tmp_path):
    for name in "abc":
        heard(-7, 1).tofile(tmp_path / f"{name}_on.cf32")
        idle(1).tofile(tmp_path / f"{name}_off.cf32")
    on, off = (sorted(tmp_path.glob(f"*_{state}.cf32")) for state in ("on", "off"))
    for call in partial(cssense.evaluate, idle=off), cssense.sense:
        with pytest.raises(cssense.InputError, match=r"b_o\w+.cf32 holds the same samples as"):
            call(on, **SETTINGS)
    with pytest.raises(cssense.InputError, match="holds the same samples as"):
        cssense.evaluate(off[0], idle=off[1], **SETTINGS)

    shared = [(2 * idle(9) + idle(node)) / 5**0.5 for node in range(2)]
    result = cssense.evaluate([heard(-7, node) for node in range(3)], idle=[*shared, idle(2)], **SETTINGS)
    (warning,) = result.warnings
    assert '"array0" and "array1" move together' in warning
    assert float(re.search(r"correlation of (0.\d+)", warning)[1]) == pytest.approx(0.8**2, abs=0.04)


@pytest.mark.parametrize("environment", [1, 2, 3])
@pytest.mark.long
def test_in_each_environment_the_plan_beats_the_equal_split_as_predicted(environment, tmp_path):
    (tmp_path / "a.toml").write_text(
        f"{PAPER.read_text()}[simulation]\nenvironment = {environment}\ncoherence_slots = 2"
    )
    command("simulate", tmp_path / "a.toml", "--slots", 3000, "--out", tmp_path)
    budget = cssense.evaluate(tmp_path / "scenario.toml").budget
    assert (budget.error[budget.plan == "optimizer"] < budget.error[budget.plan == "equal"]).all()
    assert budget.predicted_error == pytest.approx(budget.error, rel=0.2, abs=0.01)

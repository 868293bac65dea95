import numpy as np
import pytest
from scipy import signal

import cssense
from bands import RATE, SLOT, WIDTH, column, narrow
from cssense.fusion.replay_center import ReplayCenter
from cssense.messages import Hello, Reports
from cssense.outputs.summary import Summary
from cssense.scenario import Node, Scenario
from helpers import (
    RECORDINGS,
    benchmark,
    bursts,
    needs_gnuradio,
    needs_recordings,
    noise,
    psk,
    refusal,
    run_to_end,
    summary,
    table,
)
from helpers import cssense as command

SLOTS, K = 20_000, 1000
ON = bursts(SLOTS, 0.3, 50, 1)
modes = pytest.mark.parametrize("mode", ["causal", "full"])


def energies(snr, seed=0, samples=K):
    """Of a constant envelope in white noise, by its exact law."""
    return np.random.default_rng(seed).noncentral_chisquare(2 * samples, 2 * samples * snr + 1e-9) / 2 / samples


def fused(mode, *nodes, samples=K, batch=1000):
    """The decisions and the summary of a real center. `samples` may change from batch to batch."""
    names, count = [f"n{n}" for n in range(len(nodes))], len(nodes[0])
    center = ReplayCenter(Scenario(tuple(map(Node, names)), slot=1e-3, smoothing=mode))
    for name in names:
        center.join(Hello(name, 1e-3, K, K))
    found, totals, samples = [], Summary(1e-3, lambda: center), np.broadcast_to(samples, count)
    for slot in range(0, count + batch, batch):
        while decisions := center.step():
            found.append(decisions.occupied[:, 0])
            totals.add(decisions)
        for name, values in zip(names, nodes, strict=True):
            if slot < count:
                center.push(name, Reports(slot, int(samples[slot]), 1.0, values[slot : slot + batch]), 0)
            if slot + batch >= count:
                center.leave(name)
    assert center.finished
    return np.concatenate(found), totals.as_dict()


def count_of(busy):
    return np.count_nonzero(np.diff(busy * 1, prepend=0) == 1)


@pytest.fixture(scope="module")
def weak():
    return noise(SLOTS * K, 3) + psk(SLOTS * K, 4) * np.repeat(np.float32(10**-0.6) * ON, K)


@pytest.mark.parametrize(("mode", "found"), [("none", 0.3), ("causal", 0.85), ("full", 0.95)])
def test_bursts_at_minus_12_db_are_found_without_a_calibration(weak, mode, found):
    result = cssense.sense(weak, rate=1e6, smoothing=mode)
    assert result.occupied[ON].mean() > found and result.occupied[~ON].mean() < 0.02 and not result.warnings
    assert np.array_equal(result.occupied, result.statistic > result.threshold)
    assert abs(result.summary["corrected_occupancy"] - ON.mean()) < 0.05
    assert ("--smoothing full" in repr(result)) == (mode == "none")
    if mode == "full":
        assert len(result.busy) < 1.4 * count_of(ON)
        assert result.summary["mean_busy_time"] == pytest.approx(ON.sum() / count_of(ON) / 1000, 0.25)


@modes
def test_noise_alone_and_traffic_without_memory_are_decided_slot_by_slot(mode):
    for snr in 0, 0.08 * (np.random.default_rng(2).random(SLOTS) < 0.3):
        values = energies(snr + np.zeros(SLOTS))
        (smoothed, _), (plain, totals) = fused(mode, values), fused("none", values)
        assert (smoothed == plain).mean() > 0.999 and not totals["suggestions"]


@modes
@pytest.mark.parametrize("memory", [0.9, 0.99])
def test_noise_that_wanders_is_not_taken_for_bursts(mode, memory):
    wander = signal.lfilter([(1 - memory**2) ** 0.5], [1, -memory], np.random.default_rng(5).standard_normal(SLOTS))
    white = (energies(np.zeros(SLOTS)) - 1) * K**0.5
    assert fused(mode, 1 + (0.6 * wander + 0.8 * white) / K**0.5)[0].mean() < 0.02


@modes
@pytest.mark.parametrize("beside", [0, 0.06])
def test_a_strong_burst_of_one_slot_is_found_and_a_strong_one_leaves_no_tail(mode, beside):
    single, long = np.arange(SLOTS) % 200 == 50, np.arange(SLOTS) % 200 >= 180
    busy = fused(mode, energies(beside * ON + 0.4 * single + 2.0 * long))[0]
    after = (np.convolve(single | long, np.ones(4))[:SLOTS] > 0) & ~(single | long | (ON & bool(beside)))
    assert busy[single | long].all() and busy[after].mean() < 0.02


@modes
def test_missing_reports_and_new_plans_keep_the_target(mode):
    samples = np.repeat([1000, 300] * 10, 1000)
    nodes = [energies(0.05 * ON, seed, samples) for seed in (1, 2)]
    for seed, values in enumerate(nodes):
        values[bursts(SLOTS, 0.2, 5, seed + 7)] = np.nan
    busy, plain = (fused(each, *nodes, samples=samples)[0] for each in (mode, "none"))
    known = np.isfinite(nodes).any(0)
    assert np.array_equal(busy >= 0, known) and busy[known & ~ON].mean() < 0.02
    assert busy[known & ON].mean() > 0.75 > 0.35 > plain[known & ON].mean()


@modes
def test_a_long_run_is_the_same_however_it_is_batched(mode):
    on = bursts(90_000, 0.3, 50, 3)
    busy, again = (fused(mode, energies(0.063 * on), batch=batch)[0] for batch in (4096, 777))
    assert np.array_equal(busy, again) and busy[-9000:][on[-9000:]].mean() > 0.85 and busy[~on].mean() < 0.015


def test_causal_smoothing_uses_only_the_past():
    values = energies(0.063 * ON)
    assert np.array_equal(fused("causal", values[:7000])[0], fused("causal", values)[0][:7000])


@needs_gnuradio
@modes
@pytest.mark.long
def test_channels_are_smoothed_each_by_itself_and_alike_in_both_engines(mode, tmp_path):
    on = bursts(3000, 0.3, 40, 5)
    (noise(3000 * SLOT, 1) + narrow(3000, 50e3, -5, 2, on)).tofile(path := tmp_path / "a_400k.cf32")
    result = cssense.sense(path, channel_width=WIDTH, samples=SLOT, smoothing=mode)
    found = column(result, 50e3)
    assert (
        found[1000:][on[1000:]].mean() > 0.8
        and found[~on].mean() < 0.025
        and result.summary["slot_length"] == SLOT / RATE
    )
    assert 0.005 < result.occupied[:, result.channels.frequency != 50e3].mean() < 0.02
    result.save(tmp_path / "direct")
    command(
        "replay",
        path,
        *("--engine", "gnuradio"),
        "--channel-width",
        WIDTH,
        "--samples",
        SLOT,
        "--smoothing",
        mode,
        "--out",
        tmp_path / "gr",
        "--no-plot",
    )
    assert summary(tmp_path / "gr")["engine"] == "gnuradio"
    for name in "busy.csv", "decisions.csv":
        assert np.array_equal(
            *(table(tmp_path / run / name)["end_slot" if "busy" in name else "occupied"] for run in ("gr", "direct"))
        )


@needs_recordings
@modes
def test_the_public_captures_noise_holds_the_target(mode):
    rates = []
    for samples, quiet, _ in benchmark("noise").captures(RECORDINGS).values():
        busy = cssense.sense(samples, rate=1e6, samples=100, smoothing=mode).occupied == 1
        rates.append(np.concatenate([busy[-(-each.start // 100) : each.stop // 100] for each in quiet]).mean())
    assert np.mean(rates) < 0.02 and max(rates) < 0.04


@pytest.mark.parametrize(
    ("mode", "snr", "length"), [("none", 1, 50), ("none", 0.08, 20), ("full", 0.063, 50), ("none", 1, 1.43)]
)
@pytest.mark.long
def test_95_per_cent_intervals_cover_the_true_occupancy(mode, snr, length):
    runs = [fused(mode, energies(snr * bursts(6000, 0.3, length, seed), seed), batch=6000)[1] for seed in range(60)]
    assert np.mean([run["corrected_low"] <= 0.3 <= run["corrected_high"] for run in runs]) > 0.88
    scatter = np.std([run["corrected_occupancy"] for run in runs])
    assert np.mean([run["corrected_high"] - run["corrected_low"] for run in runs]) < 6 * scatter


def test_what_cannot_be_smoothed_is_refused(tmp_path):
    with pytest.raises(cssense.InputError, match='use "lrt"'):
        cssense.sense(noise(9000, 1), rate=1e6, rule="or", smoothing="causal")
    (tmp_path / "s.toml").write_text("[sensing]\nslot = 0.01")
    assert '"causal"' in refusal("fusion", tmp_path / "s.toml", "--smoothing", "full", "--out", tmp_path / "out")


@needs_gnuradio
def test_the_blocks_smooth_and_tell_what_each_slot_gives_alone(weak):
    import pmt

    from gnuradio import blocks, gr
    from gnuradio import cssense as ours

    top, store, slots = gr.top_block(), blocks.message_debug(), 6000
    center = ours.fusion_center("tcp://127.0.0.1:*", smoothing="causal")
    chain = blocks.vector_source_c(weak[: slots * K]), ours.sensor("node", center.endpoint, noise_power=1)
    top.connect(*chain)
    top.msg_connect(center, "decision", store, "store")
    run_to_end(top)
    late = [pmt.to_python(store.get_message(slot)) for slot in range(2000, slots)]
    smoothed, alone = (np.array([each[key] for each in late]) for key in ("occupied", "occupied_alone"))
    on = ON[2000:slots]
    assert smoothed[on].mean() > 0.85 and smoothed[~on].mean() < 0.02 and 0.3 < alone[on].mean() < 0.42

"""Situations that users of radios report, as 8-bit recordings with a known truth, with no options given."""

import json
import re

import numpy as np
import pytest
from scipy import signal

import cssense
from helpers import RECORDINGS, both_engines, needs_recordings, noise, psk, summary, within_binomial
from helpers import cssense as command

K, SLOTS = 1000, 2000
TIME = np.arange(K * SLOTS)
PROGRESS, CARRIER = TIME / len(TIME), np.exp(0.2j * np.pi * TIME)
BURSTS = (np.arange(SLOTS) + 47) % 200 >= 180


def gain(decibels):
    return 10 ** (decibels / 20)


def hiss(random, rms):
    return rms * noise(len(TIME), random.integers(1 << 30))


def sent(amplitude, busy=BURSTS):
    return amplitude * np.repeat(busy, K) * CARRIER


def dense_packets(random, scale):
    lengths = np.column_stack([random.choice([900, 1500, 4000, 9000], 2000), np.full(2000, round(100 * scale))])
    level = np.repeat(np.resize([70, 0, 20, 0], 4000), lengths.ravel())[: len(TIME)]
    return hiss(random, 0.8) + hiss(random, 0.5) * level, np.ones(SLOTS, bool)


def dense_pulses(random, scale):
    level, length = np.zeros(len(TIME)), round(240 * scale)
    for start in random.integers(0, SLOTS, 3000) * K + random.integers(0, K - length, 3000):
        level[start : start + length] = 3 * gain(random.uniform(10, 25)) * (random.random(length) < 0.5)
    return hiss(random, 3) + level * CARRIER, level.reshape(-1, K).any(1)


def short_gaps(random, scale):
    busy = random.random(SLOTS) > 0.2 / scale
    return hiss(random, 4) + sent(13, busy), busy


def agc_recovery(random, scale):
    since = np.arange(SLOTS) - np.maximum.accumulate(np.where(BURSTS, np.arange(SLOTS), -9999))
    return (hiss(random, 8) + sent(160)) * np.repeat(gain(-12 * np.exp(-since / 20 / scale)), K), BURSTS


def dc_wander(random, scale):
    return hiss(random, 4) + sent(4) + 6 + 3j + 2 * scale * np.sin(6 * np.pi * PROGRESS), BURSTS


def impulses(random, scale):
    samples = hiss(random, 4) + sent(4)
    samples[random.integers(0, len(TIME), round(400 * scale))] += 120
    return samples, BURSTS


def warm_up(random, scale):
    return (hiss(random, 4) + sent(4)) * gain(4 * scale * np.exp(-3 * PROGRESS)), BURSTS


def cool_down(random, scale):
    return warm_up(random, -scale)


def clipped_pulses(random, scale):
    busy = abs(np.arange(SLOTS) / SLOTS - 0.5) < 0.4
    return hiss(random, 32) + sent(200, busy) * (125 * scale > TIME % K), busy


def clipped_noise(random, scale):
    return hiss(random, 75 * scale) + sent(75 * scale), BURSTS


def endless_carrier(random, scale):
    return hiss(random, 4) + 20 * scale * CARRIER, np.ones(SLOTS, bool)


def endless_broadcast(random, scale):
    taps = signal.firwin(255, 0.1 * scale) * np.exp(0.5j * np.pi * np.arange(255))
    return hiss(random, 4) + signal.oaconvolve(hiss(random, 30), taps, "same"), np.ones(SLOTS, bool)


def fading_in(random, scale):
    level = 8 * scale * np.clip((0.25 - abs(PROGRESS - 0.5)) * 8, 0, 1)
    return hiss(random, 4) + level * CARRIER, np.where(level[::K] > 2, 1, np.where(level[::K] > 0, -1, 0))


def one_dip(random, scale):
    return (hiss(random, 8) + sent(8)) * gain(-scale * (abs(PROGRESS - 0.5) < 0.02)), BURSTS


def loaded_downlink(random, scale):
    level = np.repeat(gain(random.uniform(10, 20, len(TIME) // 600)), round(1370 * scale))[: len(TIME)]
    return hiss(random, 3) + hiss(random, 3) * level, np.ones(SLOTS, bool)


def quiet_start(random, scale):
    return (hiss(random, 8) + sent(8)) * gain(-6 * (0.05 * scale > PROGRESS)), BURSTS


def gain_step(random, scale):
    return (hiss(random, 4) + sent(8)) * gain(6 * scale * (PROGRESS >= 0.5)), BURSTS


def gain_fall(random, scale):
    return gain_step(random, -scale / 2)


def recorded(folder, samples, name="x_1000k.cu8"):
    np.clip(np.round(samples.astype(complex).view(float) + 127.5), 0, 255).astype("u1").tofile(folder / name)
    return folder / name


def judged(folder, case, scale=1.0, **options):
    samples, truth = case(np.random.default_rng(round(4 * scale)), scale)
    result = cssense.sense(recorded(folder, samples), **options)
    return is_true(result, truth), status(result), result


def is_true(result, truth):
    busy, truth = result.occupied == 1, truth.astype(int)
    return busy[truth == 1].mean() >= 0.95 and busy[truth == 0].sum() <= 0.03 * np.sum(truth == 0)


def status(result):
    return result.summary["nodes"][0]["noise_status"]


CLEAR = dense_packets, dense_pulses, short_gaps, agc_recovery, dc_wander, impulses, warm_up, cool_down, clipped_pulses
scales = pytest.mark.parametrize("scale", [0.5, 2])


@scales
@pytest.mark.parametrize("case", [*CLEAR, clipped_noise, endless_broadcast, fading_in, one_dip])
def test_what_the_samples_show_is_found(case, scale, tmp_path):
    assert judged(tmp_path, case, scale)[:2] == (True, "found")


@scales
def test_a_lone_receivers_steady_tone_is_busy_and_named_since_it_may_be_a_spur(scale, tmp_path):
    is_right, found, result = judged(tmp_path, endless_carrier, scale)
    assert is_right and found == "doubtful" and "steady tones at" in result.warnings[0]


@scales
@pytest.mark.parametrize("case", [loaded_downlink, quiet_start, gain_step, gain_fall])
def test_what_allows_two_readings_is_doubted_and_an_option_settles_it(case, scale, tmp_path):
    _, found, result = judged(tmp_path, case, scale)
    assert found == "doubtful" and len(result.summary["nodes"][0]["doubtful"]) == 1
    if case is not loaded_downlink:
        assert judged(tmp_path, case, scale, lasting_rise="noise")[:2] == (True, "found")


@pytest.mark.parametrize("seed", range(6))
def test_levels_that_never_settle_are_not_taken_for_weak_bursts(seed):
    samples = loaded_downlink(np.random.default_rng(seed), 1)[0] * np.where(abs(PROGRESS - 0.21) < 0.01, 2.2, 1)
    assert status(cssense.sense(samples, rate=1e6)) == "doubtful"


@both_engines
def test_the_warning_gives_the_time_the_size_both_readings_and_the_cure(engine, tmp_path):
    path = recorded(tmp_path, gain_step(np.random.default_rng(1), 1)[0])
    (warning,) = command("replay", path, "--engine", engine, "--out", tmp_path / "out").stderr.splitlines()
    assert re.search(r"from 1 s on .* (5.9|6.0) dB .* gain, or a signal wider .*--lasting-rise noise", warning)
    assert summary(tmp_path / "out")["nodes"][0]["doubtful"] == [pytest.approx([1, 2], abs=0.002)]


@pytest.mark.parametrize("stated", [6, 5])
def test_a_gain_step_that_the_metadata_states_needs_no_option_even_if_it_is_inexact(stated, tmp_path):
    recorded(tmp_path, gain_step(np.random.default_rng(1), 1)[0], "x.sigmf-data")
    captures = [{"core:sample_start": n * len(TIME) // 2, "capture_details:gain": 20 + n * stated} for n in (0, 1)]
    overall = {"core:datatype": "cu8", "core:sample_rate": 1e6, "core:version": "1.0.0"}
    (tmp_path / "x.sigmf-meta").write_text(json.dumps({"global": overall, "captures": captures}))
    result = cssense.sense(tmp_path / "x.sigmf-meta")
    assert is_true(result, BURSTS) and status(result) == "found"


def test_a_carrier_that_never_stops_is_found_in_its_channel_and_not_in_the_next(tmp_path):
    assert judged(tmp_path, endless_carrier, 0.2, band_offset="100k", bandwidth="50k")[:2] == (True, "found")
    assert judged(tmp_path, endless_carrier, 2, band_offset="200k", bandwidth="50k")[2].occupancy < 0.02


def test_a_step_is_placed_to_the_slot_in_a_recording_that_is_only_sampled_at_first():
    samples = np.tile(noise(4_000_037, 1), 10)[:40_000_000]
    samples[23_456_000:] *= 2
    result = cssense.sense(samples, rate=1e6, lasting_rise="noise")
    assert within_binomial(result.occupancy, 0.01, 10_000) and result.occupied[23_400:23_500].mean() < 0.06


@scales
def test_a_named_stretch_is_a_starting_point(scale, tmp_path):
    assert judged(tmp_path, cool_down, 0.375 * scale, noise="0:0.1s")[:2] == (True, "given")
    _, found, result = judged(tmp_path, one_dip, 0.0, noise="0.133:0.153s")  # which is a burst
    assert found == "doubtful" and "below the noise that was given" in result.warnings[0]
    assert result.occupied[200:][BURSTS[200:]].all() and result.occupied[~BURSTS].mean() < 0.03


@pytest.mark.parametrize("keys", ["noise_power = 0.00098", 'noise = "0:0.1s"\n[tracking]\nfollow_floor = false'])
def test_a_floor_that_is_held_stays_and_a_contradiction_is_reported(keys, tmp_path):
    (tmp_path / "s.toml").write_text(f'[sensing]\nslot = 0.001\n[[node]]\nname = "a"\nsource = "x_1000k.cu8"\n{keys}')
    recorded(tmp_path, hiss(np.random.default_rng(1), 4))
    assert status(cssense.sense(tmp_path / "s.toml")) == "given"
    recorded(tmp_path, hiss(np.random.default_rng(1), 4) * gain(np.maximum(2 * PROGRESS - 0.2, 0)))
    result = cssense.sense(tmp_path / "s.toml")
    assert result.occupied[1000:].mean() > 0.95 and status(result) == "doubtful"
    assert re.search(r"\+1.[678] dB", result.warnings[0])


def test_a_calibration_still_finds_a_weak_signal_that_stays():
    samples = noise(4_000_000, 1) + 0.2 * psk(4_000_000, 2) * (np.arange(4_000_000) > 2_000_000)
    result = cssense.sense(samples.astype(np.complex64), rate=1e6, samples=10_000, noise="0:1s")
    assert result.occupied[201:].mean() > 0.85


@pytest.mark.parametrize(("reached", "option", "statuses"), [(1, None, "dff"), (2, None, "fff"), (2, "noise", "fff")])
def test_a_wide_signal_that_stays_is_found_by_one_node_of_three_and_is_certain_with_two(reached, option, statuses):
    wide = noise(len(TIME), 9) * (PROGRESS > 0.4)
    result = cssense.sense(
        [noise(len(TIME), n) + wide * (n < reached) for n in range(3)], rate=1e6, lasting_rise=option
    )
    assert is_true(result, np.arange(SLOTS) >= 800)
    assert "".join(node["noise_status"][0] for node in result.summary["nodes"]) == statuses


@pytest.mark.parametrize("target", [0.01, 0.001, 0.0001])
@pytest.mark.long
def test_white_noise_holds_small_targets(target):
    result = cssense.sense(noise(32_000_000, 3), rate=1e6, samples=64, false_alarm=target)
    assert status(result) == "found" and 0.6 * target < result.occupancy < 1.4 * target


@needs_recordings
@pytest.mark.parametrize("samples", [100, 1000])
@pytest.mark.parametrize(("name", "format"), [("dot11n_6.5mbps.dat", "cs16"), ("modes1.bin", "cu8")])
def test_real_bands_with_no_idle_slot_are_busy(name, format, samples):
    assert cssense.sense(RECORDINGS / "busy" / name, format=format, rate=2e6, samples=samples).occupancy > 0.95


@needs_recordings
def test_doubt_is_rare_on_ordinary_public_captures():
    files = [*RECORDINGS.glob("urh/*"), *RECORDINGS.glob("rtl-wmbus/*")]
    results = [(path, cssense.sense(path, rate=1e6, samples=samples)) for path in files for samples in (100, 1000)]
    assert len(files) == 9
    assert {path.name.split(".")[0] for path, result in results if status(result) != "found"} <= {
        "esaver",
        "ook_overshoot",
    }


@pytest.mark.parametrize("step_at", [140, 150])
@pytest.mark.parametrize("way", [1, -1])
def test_a_gain_that_steps_during_a_burst_is_doubted_too(step_at, way):
    samples = (hiss(np.random.default_rng(1), 8) + sent(8)) * gain(-6 * (step_at * K > TIME))
    assert status(cssense.sense(samples[::way], rate=1e6)) == "doubtful"

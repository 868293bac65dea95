"""Weak signals over the whole band, as a laboratory makes them. The truth is a detector that is told the noise."""

import numpy as np
import pytest
from scipy import signal, stats

import cssense
from cssense.dsp.meter import Meter
from cssense.dsp.stream import Stream
from cssense.noise.signature import shows_white_floor
from helpers import RECORDINGS, benchmark, bursts, long, needs_recordings, noise, psk, rayleigh, within_binomial
from streams import hear_iq

WAVEFORMS = {
    "psk": lambda count: psk(count, 9),
    "gaussian": lambda count: noise(count, 99),
    "tone": lambda count: np.exp(0.7j * np.arange(count)),
    "fm": lambda count: np.exp(2j * np.pi * np.cumsum(0.04 * np.sin(np.arange(count) / 37))),
    "shaped": lambda count: signal.resample_poly(psk(count // 4, 9), 4, 1),
    "ofdm": lambda count: np.fft.ifft(psk(count, 9).reshape(-1, 50) * (np.abs(np.arange(50) - 25) > 4)).ravel(),
}


def heard(snr, samples, seed, waveform="psk"):
    """With that SNR in each slot."""
    sent = WAVEFORMS[waveform](len(snr) * samples)
    return (noise(len(sent), seed) + sent / sent.std() * np.repeat(snr**0.5, samples)).astype(np.complex64)


def known_detector(iq, samples):
    return np.mean(np.abs(iq.reshape(-1, samples)) ** 2, 1) > stats.gamma.isf(0.01, samples) / samples


def assert_as_known(busy, known, on, tolerance=0.06):
    assert busy[~on].mean() < known[~on].mean() + 0.01
    assert busy[on].mean() == pytest.approx(known[on].mean(), abs=tolerance)


def with_gain(iq, gain_db):
    return iq * np.repeat(10 ** (gain_db / 20), len(iq) // len(gain_db)).astype("f4")


@pytest.mark.parametrize(("waveform", "prior"), [("tone", 0.5), ("tone", 0.8), ("shaped", 0.8), ("psk", 0.1)])
@pytest.mark.parametrize("seed", [1, *map(long, range(2, 8))])
def test_coin_flips_of_any_waveform_leave_the_floor_where_it_is(waveform, prior, seed):
    on = np.random.default_rng(seed).random(8000) < prior
    iq = heard(10**-0.9 * on, 200, seed, waveform)
    result = cssense.sense(iq, rate=1e6, samples=200)
    assert_as_known(result.occupied == 1, known_detector(iq, 200), on)
    assert not result.warnings


@pytest.mark.parametrize("waveform", ["gaussian", "psk"])
@pytest.mark.parametrize(("samples", "snr_db"), [(10, 6), (10, 20), (20, 3), (20, 10), (50, 0), (100, 6), (200, 0)])
def test_so_do_strong_ones_in_short_slots(waveform, samples, snr_db):
    for prior in 0.3, 0.7:
        on = np.random.default_rng(samples).random(6000) < prior
        iq = heard(10 ** (snr_db / 10) * on, samples, 1, waveform)
        result = cssense.sense(iq, rate=1e6, samples=samples)
        assert_as_known(result.occupied == 1, known_detector(iq, samples), on)
        assert not result.warnings and not result.summary["nodes"][0]["impulsive"]


@pytest.mark.parametrize(("samples", "snr_db", "prior"), [(100, 6, 0.9), (300, 3, 0.7)])
def test_and_those_that_fade_from_far_above_the_noise_into_it(samples, snr_db, prior):
    random = np.random.default_rng(1)
    on = random.random(8000) < prior
    iq = heard(10 ** (snr_db / 10) * on * random.exponential(size=8000), samples, 1)
    floor = cssense.sense(iq, rate=1e6, samples=samples).summary["nodes"][0]["noise_power"]
    assert floor == pytest.approx(1, abs=0.2 / samples**0.5)


@pytest.mark.parametrize("prior", [0.5, 0.9])
def test_no_guess_lowers_a_given_floor_that_nothing_lies_below(prior):
    on = np.random.default_rng(1).random(4000) < prior
    for seed in range(3):
        result = cssense.sense(heard(1.0 * on, 10, seed), rate=1e6, samples=10, noise=noise(400_000, 7))
        assert result.summary["nodes"][0]["noise_power"] == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("samples", [50, 200])
def test_the_guard_bands_of_a_signal_that_is_mostly_on_are_no_filter(samples):
    on = np.random.default_rng(samples).random(4000) < 0.8
    iq = heard(1.0 * on, samples, 1, "ofdm")
    assert_as_known(cssense.sense(iq, rate=1e6, samples=samples).occupied == 1, known_detector(iq, samples), on)


@pytest.mark.parametrize(("waveform", "samples", "snr_db", "prior"), [("psk", 100, -3, 0.9), ("gaussian", 10, 10, 0.3)])
def test_a_live_node_keeps_its_floor_under_coin_flips(waveform, samples, snr_db, prior):
    """The first has gaps of single slots, and the second a long lower tail."""
    slots = 400_000 // samples
    for seed in range(8):
        iq = heard(10 ** (snr_db / 10) * (np.random.default_rng(seed).random(slots) < prior), samples, seed, waveform)
        energies = hear_iq(iq, 5e5, samples, Meter()).energies[:, 0]
        floors = np.mean(np.abs(iq.reshape(-1, samples)) ** 2, 1) / energies
        assert np.abs(floors - 1).mean() < 0.25 / samples**0.5, seed


@pytest.mark.parametrize("samples", [1, 2, 3])
def test_the_shortest_slots_find_a_bare_floor_and_say_that_they_may_not(samples):
    result = cssense.sense(noise(40_000 * samples, 1), rate=1e6, samples=samples)
    (warning,) = result.warnings
    assert within_binomial(result.occupancy, 0.01, 40_000) and "slots of under 4 samples" in warning


@pytest.mark.parametrize("samples", [4, 10, 20])
def test_white_noise_in_short_slots_holds_no_weak_signal(samples):
    result = cssense.sense(noise(40_000 * samples, 1), rate=1e6, samples=samples)
    assert within_binomial(result.occupancy, 0.01, 40_000) and not result.warnings


@pytest.mark.parametrize(("waveform", "length", "snr_db"), [("fm", 0, -3), ("tone", 0, -2), ("psk", 200, -3)])
def test_so_does_a_signal_that_is_mostly_on_and_fades_anew_in_each_short_slot(waveform, length, snr_db):
    for seed in range(3):
        random = np.random.default_rng(seed)
        on = bursts(6000, 0.85, length, seed) if length else random.random(6000) < 0.7
        iq = heard(10 ** (snr_db / 10) * on * random.exponential(size=6000), 50, seed, waveform)
        assert_as_known(cssense.sense(iq, rate=1e6, samples=50).occupied == 1, known_detector(iq, 50), on)


def test_a_rare_signal_that_fades_mostly_leaves_a_swinging_floor_to_be_followed():
    """In about one run of ten, the crests of so fast a swing pass for more of the signal."""
    right = 0
    for seed in range(10):
        on = bursts(1500, 0.15, 30, seed)
        iq = heard(0.3 * on * rayleigh(1500, 20, 100 + seed), 200, seed)
        swung = with_gain(iq, 0.5 * np.sin(np.arange(1500) / 240 + seed))
        right += cssense.sense(swung, rate=1e6, samples=200).occupied[~on].mean() < 0.02
    assert right >= 8


@pytest.mark.parametrize("given", [None, "0:100000"])
def test_those_that_look_like_rough_noise_count_too_and_are_doubted_without_a_calibration(given):
    on = (np.random.default_rng(1).random(8000) < 0.5) & (np.arange(8000) >= 500)
    iq = heard(10**-1.15 * on, 200, 1)
    result = cssense.sense(iq, rate=1e6, samples=200, noise=given)
    assert_as_known(result.occupied == 1, known_detector(iq, 200), on, 0.03)
    assert ["short bursts too weak to be told apart" in each for each in result.warnings] == [True] * (not given)


def test_a_signal_that_all_nodes_hear_just_under_the_threshold_is_no_noise_in_common():
    for seed in range(3):
        on = np.random.default_rng(seed).random(8000) < 0.9
        receivers = [heard(10**-0.7 * on, 200, 3 * seed + node) for node in range(3)]
        assert not cssense.sense(receivers, rate=1e6, samples=200).warnings


@pytest.mark.parametrize("width", [20, 50])
def test_flicker_noise_on_a_flat_floor_is_no_weak_signal(width):
    flicker = signal.resample_poly(noise(1_200_000 // width, 2), width, 1)
    result = cssense.sense(noise(1_200_000, 1) + 0.3 * flicker, rate=1e6, samples=200)
    assert result.occupancy < 0.017 and not result.warnings


@needs_recordings
def test_no_dongles_noise_passes_for_white():
    captures = benchmark("noise").remotes(RECORDINGS)
    streams = [Stream.of_segments([(0, samples - samples.mean())], 1.0) for samples, _, _ in captures.values()]
    for samples in 4, 10, 20, 100, 1000:
        assert not any(shows_white_floor(each, samples) for each in streams)


@pytest.mark.parametrize(("snr_db", "share", "drift_db"), [(-13, 0.5, 1), (-10, 0.8, -1)])
@pytest.mark.parametrize("seeds", [range(3), long(range(3, 16))])
def test_the_edge_of_a_weak_burst_does_not_stop_a_drifting_floor(snr_db, share, drift_db, seeds):
    for seed in seeds:
        iq = heard(10 ** (snr_db / 10) * (on := bursts(4000, share, 30, seed)), 1000, seed)
        busy = cssense.sense(with_gain(iq, np.linspace(0, drift_db, 4000)), rate=1e6).occupied == 1
        assert_as_known(busy, known_detector(iq, 1000), on)


@pytest.mark.parametrize("given", [None, "0:150000"])
@pytest.mark.parametrize("seeds", [range(3), long(range(3, 16))])
def test_nor_do_the_fades_of_a_weak_signal(given, seeds):
    for seed in seeds:
        iq = heard(0.1 * rayleigh(2000, 40, 100 + seed) * (np.arange(2000) >= 400), 1000, seed)
        busy = cssense.sense(with_gain(iq, np.linspace(0, -2, 2000)), rate=1e6, noise=given).occupied == 1
        known = known_detector(iq, 1000)
        assert busy[known].mean() > 0.7 and busy[~known].mean() < 0.05


@pytest.mark.parametrize("seeds", [range(4), long(range(4, 24))])
def test_a_warm_up_that_a_stiff_floor_cannot_follow_is_no_signal_that_fades(seeds):
    for seed in seeds:
        result = cssense.sense(with_gain(noise(2_000_000, seed), 4 * np.exp(-np.arange(2000) / 200)), rate=1e6)
        assert result.occupancy < 0.02 and not result.warnings, seed


@pytest.mark.parametrize(("snr_db", "coherence"), [(-9, 25), (-5, 200)])
@pytest.mark.long
def test_a_live_node_mends_a_wrong_start_under_fading_bursts_within_a_thousand_slots(snr_db, coherence):
    for seed in range(40):
        iq = heard(10 ** (snr_db / 10) * rayleigh(2500, coherence, 100 + seed) * bursts(2500, 0.5, 20, seed), 500, seed)
        energies = hear_iq(iq, 1e5, 500, Meter(), chunk=50_000).energies[:, 0]
        floors = np.mean(np.abs(iq.reshape(-1, 500)) ** 2, 1) / energies
        assert np.abs(floors[1000:] - 1).mean() < 0.015, seed


def test_a_short_calibration_that_understates_the_scatter_does_not_lower_the_floor(tmp_path):
    shapes, busy = np.array([20, 27, 22, 45, 154, 25, 24, 29, 168]), []
    for seed in range(25, 35):
        levels = 10 * np.log10(np.random.default_rng(seed).gamma(shapes, size=(224, 9)))
        header = ",".join(["time", *(f"r{node}" for node in range(9))])
        np.savetxt(tmp_path / "a.csv", np.c_[range(224), levels], "%.3f", ",", header=header, comments="")
        busy.append(cssense.sense(tmp_path / "a.csv", noise="0:24").occupancy)
    assert max(busy) < 0.1 and np.mean(busy) < 0.025

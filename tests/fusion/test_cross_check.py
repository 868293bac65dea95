"""The checks between receivers. Most reports are drawn from the gamma law, so that no node's estimate takes part."""

import re
from concurrent.futures import Future

import numpy as np
import pytest

import cssense
from cssense.fusion.diagnostics import cross_check
from cssense.fusion.live_center import LiveCenter
from cssense.fusion.replay_center import ReplayCenter
from cssense.fusion.smoothing import at_once
from cssense.messages import CHANNEL, Hello, reports
from cssense.scenario import Node, Scenario
from helpers import RECORDINGS, gr, noise, psk, summary
from helpers import cssense as command

SLOT, CENTRE, WIDTH, CHANNELS = 0.001, 446e6, 12.5e3, 41


def bursts(random, slots=3000, length=20, gap=None):
    lengths = random.geometric(1 / np.tile([gap or length, length], slots))
    return np.repeat(np.arange(2 * slots) % 2, np.minimum(lengths, slots))[:slots].astype(float)


def band(random, users=(8, 27, 33), slots=1500):
    """busy[slot, channel]"""
    busy = np.zeros((slots, CHANNELS))
    for channel in users:
        busy[:, channel] = bursts(random, slots, 40, 120)
    return busy


def heard(random, busy, snr_db=0.0, samples=1000):
    """energy[slot, channel]"""
    busy = busy.reshape(len(busy), -1)
    return random.gamma(samples, (1 + busy * 10 ** (snr_db / 10)) / samples).astype("f4")


def hello(name, energy, samples, timing):
    channels = None
    if (count := energy.shape[1]) > 1:
        channels = np.ones(count, CHANNEL)
        channels["frequency"], channels["bandwidth"] = CENTRE + WIDTH * (np.arange(count) - count // 2), WIDTH
    return Hello(name, SLOT, samples, samples, timing=timing, channels=channels)


def replayed(energies, samples=1000, batch=1 << 16):
    """The findings of a center whose nodes are named a, b, c and so on."""
    nodes = dict(zip("abcdefghijklmnopqrstuvwxyz", energies, strict=False))
    center = ReplayCenter(Scenario(tuple(map(Node, nodes)), slot=SLOT))
    for name, energy in nodes.items():
        center.join(hello(name, energy, samples, "replay"))
    slot = 0
    while slot < len(energies[0]):
        while center.step():
            pass
        stop = min(slot + batch, center._allowed)
        for name, energy in nodes.items():
            center.push(name, reports(slot, samples, 1.0, energy[slot:stop], energy.shape[1] > 1), 0)
        slot = stop
    for name in nodes:
        center.leave(name)
    while center.step():
        pass
    return center.diagnostics.between_nodes


def number_after(words, text):
    return float(re.search(re.escape(words) + r" (-?[\d.]+)", text)[1])


@pytest.mark.parametrize(("lag", "snr_db"), [(2, 0), (-7, -10), (300, -10), (-1200, 10), (90, -13)])
def test_a_late_node_is_named_with_the_offset_that_cures_it(lag, snr_db):
    random = np.random.default_rng(1)
    busy = bursts(random, 9000)
    starts = 2000 - lag, 2000, 2000
    (warning,) = replayed([heard(random, busy[start : start + 5000], snr_db) for start in starts])
    assert 'at "b" and "c" are also at "a"' in warning
    assert number_after('"a" a time offset of', warning) == pytest.approx(-lag * SLOT, abs=1.5 * SLOT)


@pytest.mark.parametrize("lag", [120, 260, 290, 400])
def test_so_is_one_that_has_heard_only_two_or_three_bursts(lag):
    busy = np.zeros(1250 + lag)
    busy[250:350] = busy[575:650] = busy[975:1050] = 1
    for seed in range(5):
        random = np.random.default_rng(seed)
        (warning,) = replayed([heard(random, busy[:1250]), heard(random, busy[lag:])])
        assert number_after('"b" a time offset of', warning) == pytest.approx(lag * SLOT, abs=1.5 * SLOT)


@pytest.mark.parametrize(("shift", "snr_db"), [(1, 10), (-1, -8), (5, 0)])
def test_a_shift_in_frequency_is_given_in_hertz_and_ppm(shift, snr_db):
    random = np.random.default_rng(2)
    busy = band(random)
    (warning,) = replayed([heard(random, each, snr_db) for each in (busy, np.roll(busy, shift, 1))])
    assert number_after("about", warning) == abs(shift) * WIDTH and ("higher" in warning) == (shift > 0)
    assert number_after("add", warning) == pytest.approx(-shift * WIDTH / CENTRE * 1e6, rel=0.01)


@pytest.mark.parametrize("users", [(8,), (8, 27, 33)])
def test_a_mirrored_band_is_told_from_a_shifted_one(users):
    random = np.random.default_rng(3)
    busy = band(random, users)
    (warning,) = replayed([heard(random, each) for each in (busy, busy[:, ::-1], busy)])
    assert 'also at "b", but mirrored' in warning and "I and Q" in warning


def test_a_node_that_is_both_late_and_off_frequency_draws_both_warnings():
    random = np.random.default_rng(4)
    busy = band(random)
    late, off = replayed([heard(random, each) for each in (busy, np.roll(busy, (100, 2), (0, 1)))])
    assert number_after("time offset of", late) == -0.1 and number_after("about", off) == 2 * WIDTH


@pytest.mark.parametrize("correlation", [1.0, 0.5])
def test_noise_in_common_is_named_with_its_correlation(correlation):
    random = np.random.default_rng(5)
    common, *own = random.standard_normal((4, 3000, 1)) / 1000**0.5
    tied = [correlation**0.5 * common + (1 - correlation) ** 0.5 * each for each in own[:2]]
    signal = 1 + 0.3 * bursts(random)[:, None]
    (warning,) = replayed([(signal + each).astype("f4") for each in (tied[0], own[2], tied[1])])
    assert '"a" and "c" move together' in warning and "seed" in warning
    assert number_after("correlation of", warning.replace(". ", " ")) == pytest.approx(correlation, abs=0.07)


def periodic(phase, period=50, length=10):
    return ((np.arange(3000) + phase) % period < length).astype(float)


def packets(random, count=4):
    return np.convolve(np.bincount(random.integers(0, 3000, count), minlength=3000), np.ones(30))[:3000].clip(0, 1)


def slotted(random):
    return np.repeat(random.random(150) < 0.3, 20).astype(float)


def symmetric(random):
    busy = band(random, (8, 15))
    return busy + busy[:, ::-1]


def wide(random):
    """Each node has its own two-ray fading across one signal."""
    busy, channel = bursts(random, 1500, 40, 120)[:, None], np.arange(CHANNELS)
    phases = random.uniform(0, 2 * np.pi, 3)
    return [busy * (abs(channel - 25) < 8) * abs(1 + 0.9 * np.exp(1j * (0.3 * channel + p))) ** 2 for p in phases]


CLEAN = {
    "noise": lambda random: [np.zeros(3000)] * 3,
    "the same bursts": lambda random: [bursts(random)] * 4,
    "bursts of one slot": lambda random: [bursts(random, length=1.5)] * 3,
    "unequal levels": lambda random: np.outer([1, 0.1, 30], bursts(random)),
    "a signal that never stops": lambda random: [np.ones(3000)] * 3,
    "slow fading in common": lambda random: [1 + np.sin(np.arange(3000) / 40)] * 3,
    "fast fading in common": lambda random: [random.exponential(1, 3000)] * 3,
    "hidden nodes": lambda random: [bursts(random) for _ in range(4)],
    "hidden nodes with few bursts": lambda random: [bursts(random, 3000, 200, 600) for _ in range(4)],
    "hidden packets of one length": lambda random: [packets(random) for _ in range(4)],
    "hidden nodes on one frame clock": lambda random: [slotted(random) for _ in range(4)],
    "periodic traffic": lambda random: [periodic(0)] * 3,
    "hidden periodic traffic": lambda random: [periodic(phase) for phase in random.integers(0, 50, 3)],
    "the same channels": lambda random: [band(random)] * 3,
    "hidden channels": lambda random: [band(random, random.integers(0, CHANNELS, 3)) for _ in range(3)],
    "a symmetric band": lambda random: [symmetric(random)] * 3,
    "hidden users at mirrored places": lambda random: [band(random, (8,)), band(random, (32,))],
    "a wide signal that fades by frequency": wide,
}


@pytest.mark.parametrize("snr_db", [-16, -11, 5])
@pytest.mark.parametrize("case", CLEAN)
def test_clean_input_draws_no_warning(case, snr_db):
    random = np.random.default_rng(6)
    assert replayed([heard(random, busy, snr_db) for busy in CLEAN[case](random)]) == []


def test_batching_changes_nothing_and_the_looks_grow_rarer(monkeypatch):
    monkeypatch.setattr("cssense.fusion.diagnostics.score_window._MOST_SLOTS", 300)
    looks, examine = [], cross_check.examine
    monkeypatch.setattr(cross_check, "examine", lambda *given: looks.append(given[0].first) or examine(*given))
    random = np.random.default_rng(7)
    busy = bursts(random, 9000, 10)
    energies = [heard(random, each) for each in (busy, np.roll(busy, 20))]
    (warning,) = replayed(energies, batch=77)
    assert replayed(energies) == [warning] and looks == [0, 9 * 300, 26 * 300] * 2


def run_live(center, nodes, start, stop):
    for slot in range(start, stop, 10):
        now = (slot + 10) * SLOT
        for name, energy in nodes.items():
            if name not in center.members:
                center.join(hello(name, energy, 1000, "live"))
            center.push(name, reports(slot, 1000, 1.0, energy[slot : slot + 10], False), now)
        while center.step(now):
            pass


def test_a_live_center_checks_a_node_that_joins_late_and_warns_once():
    random = np.random.default_rng(8)
    busy, center = bursts(random, 8000), LiveCenter(Scenario((), slot=SLOT), 0, at_once)
    nodes = {"a": heard(random, busy), "b": heard(random, busy)}
    run_live(center, nodes, 0, 2000)
    assert center.diagnostics.between_nodes == []
    run_live(center, nodes | {"c": heard(random, np.roll(busy, 30))}, 2000, 8000)
    (warning,) = center.diagnostics.between_nodes
    assert '"c", but 0.03 s later' in warning and "clocks" in warning


def test_a_live_center_decides_on_while_a_look_is_under_way():
    energy = heard(np.random.default_rng(9), np.zeros(2000))
    center = LiveCenter(Scenario((), slot=SLOT), 0, lambda job: Future())
    run_live(center, {"a": energy, "b": energy}, 0, 2000)
    assert center.next_slot == 2000 and center.diagnostics.between_nodes == []


def started_apart():
    signal = psk(1_100_000, 1) * np.repeat(bursts(np.random.default_rng(10), 1100, 30, 60), 1000)
    return [(noise(10**6, seed) + signal[start:][: 10**6]).astype("c8") for seed, start in ((2, 0), (3, 70_000))]


def test_the_offset_that_sense_advises_ends_the_warning():
    (warning,) = cssense.sense(started_apart(), rate=1e6).warnings
    assert number_after('"array1" a time offset of', warning) == 0.07
    assert cssense.sense(started_apart(), rate=1e6, time_offset=[0, 0.07]).warnings == []
    (warning,) = cssense.sense(started_apart(), rate=1e6, time_offset=[0, 0.02]).warnings
    assert number_after("time offset of", warning) == 0.07


@pytest.mark.parametrize("engine", ["direct", "gnuradio"][: 2 if gr else 1])
def test_the_command_warns_once_with_either_engine(tmp_path, engine):
    paths = tmp_path / "a.cf32", tmp_path / "b.cf32"
    for path, samples in zip(paths, started_apart(), strict=True):
        (samples * np.float32(0.1)).tofile(path)
    done = command("replay", *paths, "--rate", "1M", "--engine", engine, "--no-plot", "--out", tmp_path / "out")
    (warning,) = summary(tmp_path / "out")["warnings"]
    assert '"b" a time offset of 0.07 ' in warning and done.stderr.count("the bursts at") == 1


@pytest.mark.skipif(not RECORDINGS.is_dir(), reason="the real recordings are not here")
def test_real_receivers_draw_no_warning_between_them():
    kiwis = cssense.sense(sorted((RECORDINGS / "kiwisdr").iterdir()), samples=120)
    powder = cssense.sense(RECORDINGS / "powder" / "2022-04-25.csv")
    assert not re.search("the bursts at|move together", " ".join(kiwis.warnings + powder.warnings))

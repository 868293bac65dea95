"""Bands with known transmissions, made and recorded, against the list of signals."""

import csv

import numpy as np
import pytest

import cssense
import scenes
from cssense.channels import ChannelPlan
from cssense.fusion.coverage import Tuners
from cssense.outputs.summary import Summary
from cssense.scenario import Signals
from cssense.signals.finder import Finder
from cssense.signals.spectrogram import Receivers, Spectrogram
from helpers import RECORDINGS, long, needs_recordings, noise
from scenes import CENTRE, RATE, Receiver, Transmission


def scanned(transmissions, receivers, seconds, folder, **options):
    def scene(random):
        return transmissions, receivers, seconds

    return cssense.scan(scenes.make(scene, folder)[0], **options).signals


def meets_the_bar(rows, truth):
    found, left, widths = scenes.score(rows, truth)
    assert found >= 0.9 * len(truth) and left <= max(0.05 * len(truth), 1)
    assert np.count_nonzero(np.abs(np.log(widths)) <= np.log(1.5)) >= 0.8 * found


@pytest.mark.parametrize("is_live", [False, long(True)])
@pytest.mark.parametrize(
    "scene",
    [long(each) if each in (scenes.shared_out, scenes.spurs) else each for each in scenes.SCENES],
    ids=lambda scene: scene.__name__,
)
def test_every_scene(scene, is_live, tmp_path, monkeypatch):
    monkeypatch.setattr(Summary, "is_live", is_live)
    paths, truth = scenes.make(scene, tmp_path, seed=2)
    rows = cssense.scan(paths).signals
    meets_the_bar(rows, truth)
    suspects = {"mirrors": ("mirror", 8), "spurs": ("spur", 18), "overload": ("overload", 8)}
    kind, least = suspects.get(scene.__name__, ("", 0))
    assert np.count_nonzero(rows.suspect == kind) >= least


@pytest.mark.long
def test_four_receivers_find_what_none_finds_alone(tmp_path):
    paths, truth = scenes.make(scenes.shared_out, tmp_path, seed=3)
    alone = [scenes.score(cssense.scan(path).signals, truth)[0] for path in paths]
    together = cssense.scan(paths).signals
    assert max(alone) <= 8 and scenes.score(together, truth)[0] >= 18
    assert np.median([row.count(";") + 1 for row in together.nodes]) == 4


@pytest.mark.parametrize(("nodes", "seconds", "expected"), [long(1, 120, 80), (3, 40, 80), long(1, 300, 25)])
def test_noise_gives_the_false_signals_that_were_asked_for(nodes, seconds, expected):
    """The rate is an upper limit. The last is rare enough to show a floor that is half a percent off."""
    arrays = [noise(250_000 * seconds, seed) for seed in range(nodes)]
    rows = cssense.scan(arrays, rate=250e3, false_signals=expected * 3600 / seconds).signals
    assert 0.6 * expected <= len(rows) <= expected


def test_a_row_has_the_snr_and_the_level_that_were_sent():
    time = np.arange(2 * RATE) / RATE
    burst = scenes.waveform(np.random.default_rng(1), "ofdm", 100e3, len(time)) * ((time > 0.7) & (time < 1.2))
    burst = burst * np.exp(2j * np.pi * 200e3 * time)
    near, far = noise(len(time), 1, 1e-4) + 0.01 * burst, noise(len(time), 2, 1e-4) + 0.003 * burst
    (row,) = cssense.scan([far, near], rate=RATE, frequency=CENTRE).signals
    assert (row.start_time, row.end_time) == pytest.approx((0.7, 1.2), abs=0.002)
    assert (row.frequency, row.bandwidth) == pytest.approx((CENTRE + 200e3, 99e3), abs=3e3)
    assert (row.snr_db, row.level_db) == pytest.approx((10 * np.log10(RATE / 100e3), -40), abs=0.3)
    assert (row.nodes, row.suspect) == ("array1;array0", "")


def test_the_options_join_and_leave_out(tmp_path):
    bursts = [Transmission("gfsk", 100e3, 20e3, start, start + 0.1, 25) for start in (0.3, 0.5)]
    bursts += [Transmission("gfsk", -200e3, 20e3, 1, 1.4, 8)]

    def starts(**options):
        return scanned(bursts, [Receiver()], 2, tmp_path, **options).start_time.round(2).tolist()

    assert starts() == [0.3, 0.5, 1]
    assert starts(join=0.15) == [0.3, 1]
    assert starts(min_snr=15) == [0.3, 0.5]
    assert starts(min_duration=0.2) == [1]


@pytest.mark.long
def test_steady_neighbours_are_rows_of_their_own_however_long_they_last(tmp_path):
    """The recording is longer than the detector's window."""
    stations = [Transmission("fm", offset, 15e3, 0, 12, snr) for offset, snr in ((100e3, 35), (125e3, 18), (-25e4, 6))]
    rows = scanned(stations, [Receiver()], 12, tmp_path)
    assert scenes.score(rows, stations)[:2] == (3, 0)


def test_a_tone_is_a_spur_unless_it_starts_or_a_second_receiver_hears_it(tmp_path):
    tones = [Transmission("carrier", 100e3, 4e3, 0, 3, (15, -60)), Transmission("carrier", 200e3, 4e3, 1, 3, (15, -60))]
    tones += [Transmission("carrier", 300e3, 4e3, 0, 3, 15), Transmission("carrier", -99e3, 4e3, 0, 3, (-2, -60))]

    def suspects(**options):
        rows = np.sort(scanned(tones, [Receiver(), Receiver(9e3)], 3, tmp_path, **options), order="frequency")
        return rows.suspect.tolist()

    assert suspects() == ["spur", "spur", "", ""]
    assert suspects(steady_tones="signal") == [""] * 4


def test_a_second_receiver_settles_what_looks_like_a_mirror(tmp_path):
    pair = [Transmission("fm", 200e3, 15e3, 0.5, 1, 42), Transmission("fm", -200e3, 15e3, 0.5, 1, 14)]
    for receivers, suspect in ([Receiver()], "mirror"), ([Receiver(), Receiver(50e3)], ""):
        rows = scanned(pair, receivers, 1.5, tmp_path)
        assert rows.suspect[np.abs(rows.frequency - CENTRE + 200e3) < 5e3].tolist() == [suspect]


TIME = np.arange(3 * RATE) / RATE


def carrier(offset, snr_db):
    """With that SNR in 4 kHz, in noise of power 1. `offset` may change from sample to sample."""
    phase = 2 * np.pi * np.cumsum(np.broadcast_to(offset, TIME.shape)) / RATE
    return (10 ** (snr_db / 10) * 4e3 / RATE) ** 0.5 * np.exp(1j * phase)


def rows_of(iq, **options):
    """Start, end and kHz of each row, rounded, and its suspect."""
    rows = cssense.scan(iq + noise(len(iq), 1), rate=RATE, **options).signals
    return sorted((round(row[0], 1), round(row[1], 1), round(row[2] / 1e4) * 10, row.suspect) for row in rows)


def test_the_tones_of_fsk_are_one_row_and_two_calls_at_the_same_times_are_two():
    on, bits = (TIME > 1) & (TIME < 1.5), np.repeat(np.random.default_rng(1).choice([-1, 1], len(TIME) // 512), 512)
    assert rows_of(on * carrier(100e3 + 60e3 * bits, 25)) == [(1, 1.5, 100, "")]
    assert rows_of(on * (carrier(40e3, 25) + carrier(160e3, 25))) == [(1, 1.5, 40, ""), (1, 1.5, 160, "")]


def test_a_carrier_that_is_modulated_keyed_or_drifts_is_no_spur():
    voice = scenes.waveform(np.random.default_rng(1), "ofdm", 10e3, len(TIME)).real
    assert rows_of(carrier(-200e3, 30) * (1 + 0.4 * voice)) == [(0, 3, -200, "")]
    assert rows_of(carrier(100e3, 20) * (TIME % 1.5 < 1.46)) == [(0, 1.5, 100, ""), (1.5, 3, 100, "")]
    assert rows_of(carrier(105e3 + 10e3 * TIME, 20)) == [(0, 3, 120, "")]


def test_bursts_on_top_of_a_wide_signal_have_their_own_rows():
    wide = scenes.waveform(np.random.default_rng(1), "ofdm", 200e3, len(TIME)) * carrier(200e3, 23)
    bursts = carrier(250e3, 35) * (TIME % 2 > 0.5) * (TIME % 2 < 0.7)
    assert rows_of(wide + bursts) == [(0, 3, 200, ""), (0.5, 0.7, 250, ""), (2.5, 2.7, 250, "")]


def test_a_span_chooses_rows_and_changes_none():
    iq = (TIME > 1) * (TIME < 2) * (carrier(100e3, 20) + carrier(300e3, 20))
    every, some = (cssense.scan(iq + noise(len(iq), 1), rate=RATE, span=span).signals for span in (None, (75e3, 140e3)))
    assert len(every) == 2 and some.tolist() == every[every.frequency < 140e3].tolist()


def test_live_bursts_that_fill_half_of_the_time_keep_their_edges(tmp_path, monkeypatch):
    monkeypatch.setattr(Summary, "is_live", True)
    bursts = [Transmission("fm", 100e3, 7e3, second + 0.25, second + 0.75, 13) for second in range(8)]
    rows = scanned(bursts, [Receiver()], 8, tmp_path)
    assert np.column_stack([rows.start_time, rows.end_time]) == pytest.approx(np.c_[0:8, 0:8] + [0.25, 0.75], abs=0.01)


@pytest.mark.parametrize("start", [long(1.0), 1.1, long(1.2), long(1.3)])
def test_a_live_call_that_outlasts_the_window_stays_one_row(start, monkeypatch):
    """It is as narrow as a tone, and starts at several places within the detector's step."""
    monkeypatch.setattr(Summary, "is_live", True)
    time = np.arange(8 * RATE) / RATE
    phase = 2 * np.pi * 100e3 * time + 2.5 * np.sin(2 * np.pi * 1e3 * time)
    assert rows_of(0.45 * np.exp(1j * phase) * (time > start) * (time < 7)) == [(start, 7, 100, "")]


def test_a_live_tone_that_is_on_at_the_start_and_then_stops_is_one_row(monkeypatch):
    monkeypatch.setattr(Summary, "is_live", True)
    assert rows_of(carrier(100e3, 20) * (TIME < 0.6)) == [(0, 0.6, 100, "")]


@pytest.mark.parametrize("is_live", [False, True])
def test_a_dropout_splits_no_signal_and_an_outage_joins_none(is_live, monkeypatch):
    monkeypatch.setattr(Summary, "is_live", is_live)
    iq = noise(len(TIME), 2) + carrier(100e3, 20) * (TIME > 0.7) * (TIME < 2.3)

    def times(lost_from, lost_until):
        rows = cssense.scan(np.where((lost_from < TIME) & (lost_until > TIME), np.nan, iq), rate=RATE).signals
        return [(round(row.start_time, 1), round(row.end_time, 1)) for row in rows]

    assert times(1.4, 1.6) == [(0.7, 2.3)]
    assert times(1, 2) == [(0.7, 1), (2, 2.3)]


def test_a_line_in_every_hop_is_a_spur_and_a_call_or_a_station_on_top_of_it_is_none(tmp_path):
    levels = 10 * np.log10(np.random.default_rng(1).gamma(400, 1 / 400, (40, 8, 100))) - 40
    levels[:, :, 30] += 10
    levels[:, 2, 30] += 25
    levels[20:25, 5, 30] += 15
    with (tmp_path / "survey.csv").open("w") as file:
        for sweep, hop in np.ndindex(40, 8):
            edges, values = (
                f"{(400 + hop) * 10**6}, {(401 + hop) * 10**6}",
                ", ".join(map(str, levels[sweep, hop].round(2))),
            )
            print(f"2026-03-01, 12:{sweep:02}:00, {edges}, 10000.00, 400, {values}", file=file)
    rows = cssense.scan(tmp_path / "survey.csv").signals
    real = rows[rows.suspect == ""]
    assert len(rows) == 9 and (real.frequency / 1e6).round(1).tolist() == [402.3, 405.3]
    assert (real.end_time - real.start_time).tolist() == [2400, 300]


@needs_recordings
def test_torchsig():
    with (RECORDINGS / "torchsig" / "truth.tsv").open() as file:
        boxes = list(csv.DictReader(file, delimiter="\t"))
    counts = np.zeros(2)
    for name in {box["file"] for box in boxes}:
        keys = "frequency", "bandwidth", "start_time", "end_time"
        own = [[float(box[key]) for key in keys] for box in boxes if box["file"] == name]
        truth = [Transmission("", frequency - CENTRE, *rest, 0) for frequency, *rest in own]
        counts += scenes.score(cssense.scan(RECORDINGS / "torchsig" / name).signals, truth)[:2]
    assert counts[0] >= 0.95 * len(boxes) and counts[1] <= 2


@needs_recordings
def test_each_remote_control_is_found_at_its_frequency_in_a_few_rows():
    with (RECORDINGS / "remotes" / "index.tsv").open() as file:
        captures = list(csv.DictReader(file, delimiter="\t"))
    rows_per_burst = []
    for capture in captures:
        rows = cssense.scan(RECORDINGS / "remotes" / capture["file"]).signals
        rows = rows[rows.suspect == ""]
        bursts = [tuple(map(float, each.split(":"))) for each in capture["bursts"].split(",")]
        for start, end in bursts:
            shared = np.minimum(rows.end_time, end) - np.maximum(rows.start_time, start)
            assert shared[shared > 0].sum() > 0.9 * (end - start)
        # Some drift, or change their frequency from burst to burst.
        distances = np.abs(rows.frequency - float(capture["frequency"]))
        assert (distances < np.maximum(rows.bandwidth / 4, 10e3)).any(), capture["file"]
        rows_per_burst.append(len(rows) / len(bursts))
    assert np.median(rows_per_burst) <= 2 and max(rows_per_burst) <= 8


@needs_recordings
def test_a_survey_lists_its_stations_apart_and_a_terminated_input_nothing():
    rows = cssense.scan(RECORDINGS / "surveys" / "rtl_fm_15min_167k.csv").signals
    for station in 93.4e6, 100.67e6, 101.65e6, 103.7e6:
        (row,) = rows[np.abs(rows.frequency - station) < 0.1e6]
        assert row.bandwidth < 1e6 and row.end_time - row.start_time == pytest.approx(900, abs=10)
    assert len(cssense.scan(RECORDINGS / "surveys" / "fftw_50ohm_noise.dat").signals) == 0


@pytest.mark.parametrize("is_live", [False, True])
def test_a_brief_dip_in_a_few_channels_makes_no_signal_of_their_other_slots(is_live, monkeypatch):
    """Chance gives such a dip about once in ten seconds."""
    monkeypatch.setattr(Summary, "is_live", is_live)
    spectra = noise(len(TIME), 2).reshape(-1, 4096).copy()
    for number, low in enumerate(range(100, 4000, 400)):
        spectra[300 + 36 * number :][:36, low : low + 160] *= 0.92**0.5
    assert len(cssense.scan(np.fft.ifft(spectra).ravel(), rate=RATE, false_signals=0.001).signals) == 0


def test_the_skirt_of_a_call_is_no_tone_where_little_else_was_measured():
    """A node joins late in the window, and its first slots are two deviations high in the skirt's channel."""
    excess, dof = np.zeros((2, 1, 656, 32), np.float32)
    dof[:, 479:], excess[:, 479:492, 10] = 7, 0.2
    excess[:, 510:586, 10], excess[:, 510:586, 11:15] = 2.5, 120
    plan = ChannelPlan(2e3 * np.arange(32), np.full(32, 2e3))
    layout = Receivers(("a",), plan, np.ones((1, 32)), Tuners(np.zeros(1), np.full(1, RATE), np.zeros((1, 32))), 0.004)
    finder, slots = Finder(Signals(), 0.004), Spectrogram(0, excess, dof, np.zeros((1, 656), bool), np.ones((1, 656)))
    findings = [*finder.add(slots, layout, True), finder.close()]
    assert [row.suspect for each in findings for row in each.bursts.ended.values()] == [""]


def test_each_level_is_the_one_at_its_own_time_while_the_gain_drifts():
    time = np.arange(2_000_000) / 1e6
    bursts = 0.1 * np.exp(2j * np.pi * 200e3 * time) * (time % 0.5 > 0.4)
    rows = cssense.scan((noise(len(time), 1, 1e-4) + bursts) * 10 ** (-2 * time / 20), rate=1e6).signals
    assert rows.level_db == pytest.approx(-20 - 2 * np.array([0.45, 0.95, 1.45, 1.95]), abs=0.5)

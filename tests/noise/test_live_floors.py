"""Live floors: that they agree with a replay's on the same samples, and that no wrong start lasts."""

import numpy as np
import pytest
from scipy import signal, stats

import cssense
from bands import RATE, SLOT, WIDTH, narrow, survey_lines, survey_power
from cssense.channels import Channels
from cssense.dsp.band import Band
from cssense.dsp.channelizer import Channelizer
from cssense.dsp.meter import Meter
from cssense.io.sources.live_survey import LiveSurvey
from cssense.io.surveys import Bins
from cssense.messages import Reports
from cssense.node.floor_search import white_noise
from cssense.scenario import Node, Scenario
from helpers import bursts, long, noise, psk
from streams import hear_iq, hear_survey

PER_SECOND = round(RATE / SLOT)
CHANNEL_SAMPLES = SLOT * WIDTH / RATE


def with_channels():
    return Meter(channelizer=Channelizer.of(Channels(WIDTH), None, RATE))


def place(meter, frequency):
    plan = meter.channelizer.plan.frequency[meter.channelizer.wanted]
    return int(np.abs(plan - frequency).argmin())


def busy(heard, independent):
    """At the textbook threshold for 1% false alarms."""
    return heard.energies > stats.gamma.isf(0.01, independent) / independent


@pytest.mark.parametrize("kind", ["whole band", long("picked channel"), long("channels"), "survey"])
def test_live_and_replay_agree_on_the_same_samples(kind, tmp_path):
    slots = 1200 if kind == "survey" else 4000
    on, drift = bursts(slots, 0.3, 30, 1), 10 ** (np.linspace(0, 1.5, slots) / 10)
    if kind == "survey":
        power = survey_power(slots, 1)
        power[on, 40] *= 10
        power[:, 100:104] *= 10
        (tmp_path / "a.csv").write_text(text := "".join(survey_lines(power * drift[:, None])))
        replayed, heard = cssense.sense(tmp_path / "a.csv"), hear_survey(text)
    else:
        samples = noise(slots * SLOT, 1) + narrow(slots, 50e3, 15, 2, on) + 0.2
        samples = (samples * np.repeat(drift**0.5, SLOT)).astype(np.complex64)
        options, meter = {
            "whole band": ({}, Meter()),
            "picked channel": ({"band_offset": 50e3, "bandwidth": 25e3}, Meter(band=Band.of(50e3, 25e3, RATE))),
            "channels": ({"channel_width": WIDTH}, with_channels()),
        }[kind]
        replayed, heard = (
            cssense.sense(samples, rate=RATE, samples=SLOT, **options),
            hear_iq(samples, RATE, SLOT, meter),
        )
    found = slice(slots // 4, slots - 1)
    live, replay = heard.energies[found], replayed.statistic.reshape(slots, -1)[found]
    threshold = replayed.threshold.reshape(slots, -1)[found]
    assert not replayed.warnings and not heard.warnings
    assert np.mean((live > threshold) != (replay > threshold)) < 0.005
    assert np.abs(np.median(10 * np.log10(live / replay), 0)).max() < 0.15


def test_a_hump_at_the_start_is_gone_within_five_seconds_of_its_end():
    count, end = 16 * PER_SECOND * SLOT, 4 * PER_SECOND
    bell = np.sqrt(7 * np.exp(-(((np.fft.fftfreq(count, 1 / RATE) - 60e3) / 70e3) ** 2)))
    hump = np.fft.ifft(np.fft.fft(noise(count, 2)) * bell) * (np.arange(count) < end * SLOT)
    heard = hear_iq(noise(count, 1) + hump, RATE, SLOT, with_channels())
    occupancy = busy(heard, CHANNEL_SAMPLES * 0.9)[end + 5 * PER_SECOND :].mean(0)
    assert occupancy.max() < 0.06 and 0.003 < occupancy.mean() < 0.03 and heard.status == "found"


def test_a_centre_channel_that_is_busy_at_the_start_is_judged_from_its_first_gap():
    slots, meter = 12 * PER_SECOND, with_channels()
    on = np.arange(slots) // (2 * PER_SECOND) % 2 == 0
    heard = hear_iq(noise(slots * SLOT, 1) + narrow(slots, 0, 20, 2, on) + 0.1, RATE, SLOT, meter)
    centre, later = busy(heard, CHANNEL_SAMPLES * 0.9)[:, place(meter, 0)], np.arange(slots) > 2.5 * PER_SECOND
    assert centre[on & later].mean() > 0.99 and centre[~on & later].mean() < 0.03


@pytest.mark.parametrize("snr_db", [5, 10, 20])
@pytest.mark.parametrize("offset", [0, 100e3])
def test_endless_qpsk_on_a_third_of_the_band_is_busy(snr_db, offset):
    qpsk = signal.resample_poly(psk(200 * SLOT, 2), 3, 1)
    qpsk *= 10 ** (snr_db / 20) / qpsk.std() * np.exp(2j * np.pi * offset / RATE * np.arange(len(qpsk)))
    heard = hear_iq(noise(len(qpsk), 1) + qpsk, RATE, SLOT, Meter())
    assert busy(heard, SLOT).all() and 10 * np.log10(heard.energies.mean() - 1) == pytest.approx(snr_db, abs=1.5)


@pytest.mark.parametrize("make_meter", [Meter, with_channels])
@pytest.mark.parametrize("factor", [10, 0.1, 1])
def test_a_noise_power_that_is_far_off_is_pointed_out(factor, make_meter):
    meter = make_meter()
    heard = hear_iq(noise(15 * PER_SECOND * SLOT, 1), RATE, SLOT, meter, white_noise(factor, meter))
    assert heard.energies.mean() == pytest.approx(1 / factor, rel=0.02)
    assert heard.status == ("given" if factor == 1 else "doubtful")
    assert [f"{-10 * np.log10(factor):+.1f} dB" in each for each in heard.warnings] == [True] * (factor != 1)


@pytest.mark.parametrize("lasting_rise", ["signal", "noise"])
def test_a_live_survey_settles_a_lasting_rise_as_the_other_sources_do(lasting_rise):
    power = survey_power(1500, 1, hops=2)
    power[200:] *= 10
    heard = hear_survey("".join(survey_lines(power)), lasting_rise=lasting_rise)
    is_signal = lasting_rise == "signal"
    assert heard.energies[-200:].mean() == pytest.approx(10 if is_signal else 1, rel=0.05)
    assert heard.status == ("doubtful" if is_signal else "found")
    (warning,) = heard.warnings
    assert ("stays 10.0 dB above" if is_signal else "its floor is 10.0 dB higher") in warning


@pytest.mark.parametrize("rise_db", [3, 10])
@pytest.mark.long
def test_a_channel_that_comes_on_and_stays_is_not_taken_into_the_floor(rise_db):
    slots, meter = 60 * PER_SECOND, with_channels()
    added = narrow(slots, 50e3, 10 * np.log10(10 ** (rise_db / 10) - 1), 2, np.arange(slots) > 5 * PER_SECOND)
    heard = hear_iq(noise(slots * SLOT, 1) + added, RATE, SLOT, meter)
    assert 10 * np.log10(heard.energies[-1000:, place(meter, 50e3)].mean()) == pytest.approx(rise_db, abs=0.6)


@pytest.mark.parametrize("bins", [slice(40, 90), slice(32, 96)])
def test_a_wide_signal_at_the_start_of_a_live_survey_leaves_no_trace(bins):
    power = survey_power(120, 1, 2500)
    power[:20, bins] *= 10
    occupancy = busy(hear_survey("".join(survey_lines(power, averages=2500))), 2500)[60:].mean(0)
    assert occupancy.mean() < 0.02 and occupancy.max() < 0.15


def test_long_bursts_that_were_seen_to_be_signals_raise_no_doubt_as_they_leave_the_window():
    on = np.repeat(np.arange(6000) % 300 >= 150, 1000)
    heard = hear_iq(noise(len(on), 1) + psk(len(on), 2) * on, 1e4, 1000, Meter())
    assert not heard.warnings and np.mean(busy(heard, 1000)[:, 0] == on[::1000]) > 0.99


def test_a_start_during_a_carrier_on_the_very_centre_is_not_kept_as_the_dc_offset():
    on = np.arange(4000) % 1000 < 300
    heard = hear_iq(noise(4000 * 1000, 1) + 0.3 + 2j * np.repeat(on, 1000), 1e5, 1000, Meter())
    assert np.mean(busy(heard, 1000)[600:, 0] == on[600:]) > 0.98 and heard.status == "found"


@pytest.mark.parametrize("make_meter", [Meter, with_channels])
@pytest.mark.parametrize("drift_db", [long(0), 2, long(-2)])
def test_a_found_floor_that_is_held_stays_and_is_watched(drift_db, make_meter):
    slots = 30 * PER_SECOND
    gain = 10 ** (np.clip(np.linspace(-0.2, 1.2, slots), 0, 1) * drift_db / 20)
    heard = hear_iq(noise(slots * SLOT, 1) * np.repeat(gain, SLOT), RATE, SLOT, make_meter(), follow_floor=False)
    assert 10 * np.log10(heard.energies[-300:].mean()) == pytest.approx(drift_db, abs=0.1)
    assert ["is held all the same" in each for each in heard.warnings] == [True] * (drift_db != 0)


def test_a_live_survey_tells_once_that_its_hops_have_gains_of_their_own():
    power = survey_power(80, 1, 2500, hops=6) * np.repeat(10 ** (0.5 * np.cos(2.2 * np.arange(6))), 32)
    heard = hear_survey("".join(survey_lines(power, averages=2500)))
    assert ["taken for automatic gain" in each for each in heard.warnings] == [True]


def test_a_bin_that_rises_a_little_and_stays_keeps_its_floor_after_the_window_has_passed():
    power = np.random.default_rng(1).gamma(2500, 1 / 2500, (1200, 64))
    power[100:, 20] *= 1.3
    heard = hear_survey("".join(survey_lines(power, period=0.02, bins=64, averages=2500)), 0.02)
    assert heard.energies[-50:, 20].mean() == pytest.approx(1.3, abs=0.07)


@pytest.mark.parametrize(("began", "stall"), [(10.99, 0), (10.0, 0.95)], ids=["first slot", "stall"])
def test_a_live_slot_with_few_of_its_usual_sweeps_is_unknown(began, stall):
    """As from hackrf_sweep, whose bins are not averaged: one sweep alone lies up to seven times above the mean."""
    random, places = np.random.default_rng(1), np.arange(200) % 50 * 1e5 - 2.45e6
    bins = Bins(2.4e9 + 1e5 * np.arange(200), np.full(200, 1e5), places, 1)
    times = [time for time in np.arange(began, 18, 0.02) if not 15 - stall < time < 15]
    source = LiveSurvey(Scenario(slot=1.0), Node("a"), ((bins, random.exponential(size=200)) for _ in times))
    reports = [each for time in times for each in source.read(lambda: time) if isinstance(each, Reports)]  # noqa: B023
    highest = {each.slot: each.values.max() for each in reports}
    assert [slot for slot, value in highest.items() if np.isnan(value)] == [14 if stall else 10]
    assert len(highest) == 7 and np.nanmax(list(highest.values())) < 2.5

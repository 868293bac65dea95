from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cssense.dsp.band import Band
from cssense.dsp.encoding import Encoding
from cssense.dsp.faults import CLIPPED, NONFINITE, STUCK, stuck_rows
from cssense.dsp.integrator import Integrator
from cssense.dsp.meter import Meter
from cssense.dsp.rows import rows_of
from cssense.dsp.slots import Schedule, SlotGrid
from helpers import noise

SAMPLES = noise(120_000, 1) + np.complex64(3 - 2j)


def streamed(integrator, samples, cuts):
    found, position = [], 0
    while position < len(samples):
        used, energies = integrator.push(samples[position : position + cuts[position % len(cuts)]].copy())
        found, position = found + energies, position + used
    return np.concatenate([each.values[:, 0] for each in found])


@given(
    samples=st.sampled_from([1, 7, 100, 4096, 4097, 20_000]),
    spare=st.sampled_from([0, 0.37, 5, 3000]),
    cuts=st.lists(st.integers(200, 30_000), min_size=1, max_size=5),
    meter=st.sampled_from([Meter(), Meter(dc=3 - 2j)]),
)
def test_energy_is_right_and_the_same_to_the_bit_however_the_stream_is_cut(samples, spare, cuts, meter):
    grid = SlotGrid(samples + spare)
    values = streamed(Integrator(meter, grid, Schedule(samples)), SAMPLES, cuts)
    starts = np.floor(np.arange(len(values) + 1) * (samples + spare) + 0.5).astype(int)
    power = np.r_[0, np.cumsum(np.abs(SAMPLES.astype(complex) - meter.dc) ** 2)]
    assert starts[-1] + samples > len(SAMPLES)
    np.testing.assert_allclose(values, (power[starts[:-1] + samples] - power[starts[:-1]]) / samples, 1e-5, 1e-8)
    pulled = Integrator(meter, grid, Schedule(samples)).pull(partial(rows_of, SAMPLES), len(values))
    assert np.array_equal(values, pulled.values[:, 0])


def test_a_hundred_million_samples_lose_no_precision():
    chunk = np.full(1_000_000, 0.1 + 0.3j, np.complex64)
    integrator = Integrator(Meter(), SlotGrid(10**8), Schedule(10**8))
    found = [energies for _ in range(100) for energies in integrator.push(chunk)[1]]
    assert [each.values[0, 0] for each in found] == [pytest.approx(0.1, rel=3e-5)]


def test_a_change_of_samples_waits_for_the_next_slot():
    ramp, schedule = np.sqrt(np.arange(40)).astype(np.complex64), Schedule(10)
    integrator = Integrator(Meter(), SlotGrid(10), schedule)
    found = integrator.push(ramp[:15])[1]
    schedule.set(2)
    schedule.set(0, slot=3)
    found += integrator.push(ramp[15:])[1]
    assert [(each.slot, each.samples) for each in found] == [(0, 10), (1, 10), (2, 2), (3, 0)]
    np.testing.assert_allclose([each.values[0, 0] for each in found], [4.5, 14.5, 20.5, np.nan], 1e-6)


def test_faults_are_flagged_in_their_own_slots_only():
    rows = noise(7000, 2, 0.01).reshape(7, 1000)
    rows[1, 500], rows[2, 3] = np.nan, np.inf
    rows[3, 123:171], rows[4, 100:130] = 0, 0
    rows[5] = np.clip(rows[5].view(np.float32) * 20, -1, 1).view(np.complex64)
    assert Meter(rail=0.99).segments(rows)[1].tolist() == [0, NONFINITE, NONFINITE, STUCK, 0, CLIPPED, 0]


@pytest.mark.parametrize("length", [100, 1000])
def test_a_channel_has_the_power_and_spread_of_its_share_of_the_band(length):
    band = Band(centre=0.2, width=0.1)
    values = Meter(band=band).segments(noise(6000 * length, 3).reshape(-1, length))[0] / length
    assert values.mean() == pytest.approx(0.1, rel=0.015)
    assert values.mean() ** 2 / values.var() == pytest.approx(length * band.efficiency(length), rel=0.08)


@pytest.mark.parametrize(("frequency", "power"), [(0.2137, 1.0), (0.0, 0.0), (-0.2137, 0.0), (0.2837, 0.0)])
def test_a_channel_keeps_what_is_inside_and_rejects_the_rest(frequency, power):
    tone = np.exp(2j * np.pi * frequency * np.arange(1000)).astype(np.complex64)[None]
    assert Meter(band=Band(0.2, 0.1)).segments(tone)[0][0, 0] / 1000 == pytest.approx(power, abs=1e-5)


@pytest.mark.parametrize("samples", [768, 1000, 4095, 4096, 4097, 4110, 6000, 8191, 8192, 8200, 12_289, 100_003])
def test_a_strong_neighbour_stays_out_of_a_channel_at_every_length(samples):
    band, time = Band(0.0, 12.5e3 / 2.4e6), np.arange(3 * samples)
    assert band.leakage_warning(samples) is None and "take 768 or more" in band.leakage_warning(767)
    for offset, power in (106.25e3, 0.0), (0.0, 1.0):
        tone = np.exp(2j * np.pi * offset / 2.4e6 * time).astype(np.complex64)
        integrators = [Integrator(Meter(band=band), SlotGrid(samples), Schedule(samples)) for _ in range(2)]
        values = integrators[0].pull(partial(rows_of, tone), 3).values[:, 0]
        assert values == pytest.approx(power, rel=0.03, abs=1e-7)
        assert np.array_equal(values, streamed(integrators[1], tone, [700, 5000]))


@pytest.mark.parametrize(
    ("encoding", "zero"),
    [
        (Encoding("<u1"), 127.5),
        (Encoding("<u1", 128), 128),
        (Encoding("<i1"), 0),
        (Encoding("<u2"), 32767.5),
        (Encoding(">i2"), 0),
        (Encoding(">u2"), 32767.5),
    ],
)
@pytest.mark.parametrize("dc", [0, 0.3 - 0.1j])
def test_packed_samples_measure_as_their_values_do(encoding, zero, dc):
    scale = 2 ** (8 * np.dtype(encoding.dtype).itemsize - 1)
    wanted = (noise(6000, 5).reshape(6, -1) * np.array([[0.02], [0.1], [0.1], [2], [0.1], [0.1]]) + dc).view(float)
    codes = (np.clip(np.round(wanted * scale), 1 - scale, scale - 1) + np.ceil(zero)).astype(encoding.dtype)
    codes[4, 500:600] = codes[4, 500]
    values = ((codes.astype(float) - zero) / scale).view(complex)
    sums, faults = Meter(dc, rail=0.99, encoding=encoding).segments(codes.view(encoding.word))
    np.testing.assert_allclose(sums[:, 0], (np.abs(values - dc) ** 2).sum(1), 2e-5)
    assert faults.tolist() == [0, 0, 0, CLIPPED, STUCK, 0]


@pytest.mark.parametrize(("run", "length"), [(48, 48), (48, 140), (48, 20), (49, 150), (200, 700)])
def test_a_run_is_found_wherever_it_lies_and_a_shorter_one_nowhere(run, length):
    needed = min(run, length)
    for size in needed, needed - 1:
        places = length - size + 1
        words = np.tile(np.arange(1, length + 1, dtype=np.uint16), (places, 1))
        for place in range(places):
            words[place, place : place + size] = 0
        assert stuck_rows(words, run).tolist() == list(range(places)) * (size == needed)

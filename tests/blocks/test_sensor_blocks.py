import numpy as np
import pytest

from helpers import noise, run_to_end

gr = pytest.importorskip("gnuradio.gr")
import pmt

from cssense import InputError
from gnuradio import blocks, cssense


def through(samples, *chain, most=None):
    top, source, sink = gr.top_block(), blocks.vector_source_c(samples), blocks.vector_sink_f()
    if most:
        source.set_max_noutput_items(most)
    top.connect(source, *chain, sink)
    run_to_end(top)
    return np.array(sink.data()), sink.tags()


@pytest.mark.parametrize(("samples", "length"), [(1, 1), (100, 100), (30, 1000), (300_000, 300_000)])
def test_energy_matches_numpy_whatever_the_buffers_with_no_slot_lost(samples, length):
    iq = noise(900_000 if length > 1 else 20_000, 1)
    expected = (np.abs(iq.reshape(-1, length)[:, :samples].astype(complex)) ** 2).mean(1) / 2
    runs = [
        through(iq, cssense.energy_statistic(1e6, length / 1e6, samples, 2.0), most=most)[0] for most in (None, 777)
    ]
    np.testing.assert_allclose(runs[0], expected, 1e-5)
    assert np.array_equal(*runs)


def test_a_slot_of_a_hundred_million_samples():
    top, sink = gr.top_block(), blocks.vector_sink_f()
    chain = (
        blocks.vector_source_c(noise(100_000, 2), True),
        blocks.head(8, 10**8),
        cssense.energy_statistic(1e8, 1, None, 1),
    )
    top.connect(*chain, sink)
    run_to_end(top)
    assert sink.data() == [pytest.approx(np.mean(np.abs(noise(100_000, 2).astype(complex)) ** 2), rel=1e-5)]


def test_allocation_messages_take_effect_at_their_slot():
    iq, energy, amplifier = noise(1000, 3), cssense.energy_statistic(1e3, 0.1, 100, 1.0), cssense.amplify_forward(2.0)
    for block in energy, amplifier:
        for message in pmt.intern("nonsense"), pmt.to_pmt({"slot": 4, "samples": 10, "gain": 5.0}):
            block.to_basic_block()._post(pmt.intern("allocation"), message)
    values, tags = through(iq, energy, amplifier)
    power = np.abs(iq.reshape(10, 100)) ** 2
    np.testing.assert_allclose(values, np.r_[2 * power[:4].mean(1), 5 * power[4:, :10].mean(1)], 1e-5)
    described = {(tag.offset, str(tag.key), pmt.to_python(tag.value)) for tag in tags if str(tag.key) != "hello"}
    assert {(0, "samples", 100), (4, "samples", 10), (0, "gain", 2.0), (4, "gain", 5.0)} <= described


def test_without_a_noise_power_the_block_finds_it_and_still_measures_every_slot():
    iq = noise(400_000, 4, power=0.003) + np.complex64(0.2)
    iq[20_000:50_000] += 0.1 * np.exp(0.3j * np.arange(30_000))
    values = through(iq, cssense.energy_statistic(1e6, 1e-4), most=5000)[0]
    assert len(values) == 4000
    assert values[500:].mean() == pytest.approx(1, abs=0.02)
    assert values[200:500].mean() == pytest.approx(1 + 0.01 / 0.003, rel=0.03)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: cssense.energy_statistic(1e6, 1e-3, 2000), "do not fit into a slot of 1000"),
        (lambda: cssense.energy_statistic(1e3, 1e-6), "samples in a slot"),
        (lambda: cssense.amplify_forward(-1), "gain is -1"),
        (lambda: cssense.reporter("a", "localhost"), "not an endpoint"),
        (lambda: cssense.sensor(""), "name is"),
        (lambda: cssense.recording_source("absent.cu8"), "cannot read absent.cu8"),
        (lambda: cssense.fusion_center(nodes=["a", "b"], snr_db=[1]), "each of the 2 nodes"),
    ],
)
def test_bad_arguments_are_refused_on_construction(make, message):
    with pytest.raises(InputError, match=message):
        make()

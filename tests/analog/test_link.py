import time

import numpy as np
import pytest
from scipy import signal

from cssense import InputError
from cssense.dsp.analog_burst import LENGTH, Frame, bursts
from cssense.dsp.analog_demodulator import Demodulator
from helpers import (
    ROOT,
    benchmark,
    cssense,
    free_endpoint,
    needs_gnuradio,
    noise,
    refusal,
    run_to_end,
    summary,
    table,
)


def received(levels, channel, power, offset, delay):
    """Bursts through a channel that is worked out here, in the frequency domain."""
    demodulator = Demodulator(Frame(232, 1), 64)
    rows = np.zeros((len(levels), demodulator.window), complex)
    rows[:, demodulator.frame.margin :][:, :LENGTH] = bursts(levels)
    rows = np.fft.ifft(np.fft.fft(rows) * np.exp(-2j * np.pi * np.fft.fftfreq(rows.shape[1]) * delay))
    phases = np.random.default_rng(1).random((len(levels), 1)) + offset * np.arange(rows.shape[1])
    rows = rows * channel * np.exp(2j * np.pi * phases) + noise(rows.size, 2, power).reshape(rows.shape) + 0.01
    return [each[:, 0] for each in demodulator.measure(rows[:, None].astype(np.complex64))]


@pytest.mark.parametrize("offset", [0, -3660e-6, 3660e-6])
@pytest.mark.parametrize("delay", [-40.5, 0, 0.3, 17.75])
def test_the_report_channel_and_noise_are_measured_without_bias(offset, delay):
    y, channel_gain, variance = received(np.full(4000, 0.2), 0.5, 1e-3, offset, delay)
    assert channel_gain.mean() == pytest.approx(0.5, rel=0.005)
    assert np.mean(y / channel_gain) == pytest.approx(0.2 * 64, rel=0.005)
    assert variance.mean() == pytest.approx(y.var(), rel=0.08)


def test_noise_alone_is_no_burst_and_a_deep_fade_still_is_one():
    assert np.isnan(received(np.zeros(20_000), 0, 1e-3, 0, 0)[0]).all()
    assert np.isfinite(received(np.zeros(2000), 0.08, 1e-3, 0.002, 3.5)[0]).all()


def test_full_scale_just_reaches_the_converters_range():
    assert np.abs(signal.resample(bursts(np.ones(1))[0, 44:60], 256)).max() == pytest.approx(1, abs=1e-3)
    with pytest.raises(InputError, match="raise the link's rate"):
        Frame(500, 4)


@needs_gnuradio
@pytest.mark.long
def test_the_error_follows_the_prediction_and_the_optimizer_beats_equal_gains(tmp_path):
    link = benchmark("analog_link")
    recorded = link.simulate(link.EXAMPLE, 8000, 1, tmp_path)
    for gain in 5, 12:
        assert link.predicted(gain, +1) < link.measured(recorded, gain) < link.predicted(gain, -1)
    assert link.measured(recorded, method="optimal") < link.measured(recorded, method="equal") - 0.01


@needs_gnuradio
def test_clipping_is_counted_and_the_optimizer_prevents_it_and_a_lost_burst_is_no_report(tmp_path):
    text = (ROOT / "examples" / "analog.toml").read_text().replace("channel_gain = 0.5", "channel_gain = 1e-4")
    free = text.replace("budget = 750", "budget = 50000")
    forced = text.replace('[allocation]\nvary = "gains"\nbudget = 750', "").replace("samples = 200", "gain = 60")
    for name, scenario in ("free", free), ("forced", forced):
        (tmp_path / "plan.toml").write_text(scenario)
        cssense("simulate", tmp_path / "plan.toml", "--slots", 300, "--out", tmp_path / name)
        cssense("replay", tmp_path / name / "scenario.toml", "--out", tmp_path / name, "--no-plot")
        near, _, far = summary(tmp_path / name)["nodes"]
        assert (near["clipped_reports"] > 100, near["clipped_reports"] == 0) == (name == "forced", name == "free")
        assert far["reports"] == 0 and table(tmp_path / name / "decisions.csv")["nodes"].max() == 2
    assert "--engine gnuradio" in refusal(
        "replay", tmp_path / "free" / "scenario.toml", "--engine", "direct", "--out", tmp_path / "x"
    )


@needs_gnuradio
def test_timed_bursts_are_heard_in_their_own_slots_and_slices():
    """The tags that a USRP sink would obey place the bursts into a stream as a USRP source would give it."""
    import pmt

    from gnuradio import blocks, cssense, gr

    def tag(key, value):
        return gr.python_to_tag((0, pmt.intern(key), value, pmt.PMT_F))

    first, top, sink = int(time.time() * 100) + 20, gr.top_block(), blocks.vector_sink_c()
    tags = [tag("slot", pmt.from_uint64(first)), tag("gain", pmt.from_double(10))]
    chain = blocks.vector_source_f([10, np.nan, 25], tags=tags), cssense.modulator(1e5, 0.01, 1, 2), sink
    top.connect(*chain)
    run_to_end(top)
    marks = [(each.offset, str(each.key)) for each in sink.tags()]
    assert sorted(marks) == [
        (104 * burst + at, key) for burst in (0, 1) for at, key in ((0, "tx_sob"), (0, "tx_time"), (103, "tx_eob"))
    ]
    air, second = noise(250_000, 1, 1e-6), first // 100
    for each in (each for each in sink.tags() if str(each.key) == "tx_time"):
        whole, fraction = pmt.to_python(each.value)
        at = round((whole - second + fraction) * 1e5)
        air[at : at + LENGTH] += 0.3j * np.array(sink.data()[each.offset : each.offset + LENGTH])

    receiver = cssense.demodulator(free_endpoint(), 1e5, 0.01, 2, timing="live")
    stamp = tag("rx_time", pmt.make_tuple(pmt.from_uint64(second), pmt.from_double(0)))
    heard = []
    receiver._client.send = heard.append
    top, source = gr.top_block(), blocks.vector_source_c(air, tags=[stamp])
    top.connect(source, receiver)
    run_to_end(top)

    y = {
        each.slot + index // 2: (index % 2, round(float(value) / 0.3))
        for each in heard
        for index, value in enumerate(each.y)
        if np.isfinite(value)
    }
    assert y == {first: (1, 10), first + 2: (1, 25)}
    with pytest.raises(InputError, match="nothing is transmitted"):
        cssense.radio_sink("uhd://serial=1", 0, 1e6)

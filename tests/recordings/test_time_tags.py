"""The times and tunings in files that GNU Radio's own File Meta Sink wrote."""

import numpy as np
import pytest

from cssense import InputError
from cssense.io.recordings.reader import open_recording
from helpers import needs_gnuradio, noise

pytestmark = needs_gnuradio
RATE = 2000
SAMPLES = noise(20_000, 1)


@pytest.fixture(params=[False, True], ids=["inline", "detached"])
def record(request, tmp_path):
    import pmt

    from gnuradio import blocks, gr

    def value(key, number):
        if key == "rx_time":
            return pmt.make_tuple(pmt.from_uint64(int(number)), pmt.from_double(number % 1))
        return pmt.from_double(number)

    def record(tagged, segment=1_000_000, relative_rate=1, **given):
        tags = [
            gr.python_to_tag((sample, pmt.intern(key), value(key, number), pmt.PMT_F))
            for sample, each in tagged.items()
            for key, number in (each if isinstance(each, dict) else {"rx_time": each}).items()
        ]
        path, top = tmp_path / "meta.dat", gr.top_block()
        layout = blocks.GR_FILE_FLOAT, True, segment, pmt.make_dict(), request.param
        sink = blocks.file_meta_sink(8, str(path), RATE, relative_rate, *layout)
        source = blocks.vector_source_c(SAMPLES, tags=tags)
        top.connect(source, sink)
        top.run()
        sink.close()
        return open_recording(path, **given)[0]

    return record


def radio(time, frequency=433e6):
    return {"rx_time": time, "rx_rate": RATE, "rx_freq": frequency}


@pytest.mark.parametrize("segment", [1_000_000, 3000])
@pytest.mark.parametrize(
    ("tags", "lost", "warning"),
    [
        pytest.param({4000: 2.2}, {4000: 400}, None, id="one overflow"),
        pytest.param({0: radio(0), 16_000: radio(16.1)}, {16_000: 100}, "twice as fast", id="double speed"),
        pytest.param({0: 0.5, 400: 1.9, 16_000: 17.6}, {400: 1000, 16_000: 100}, "twice as fast", id="double, twice"),
        pytest.param({0: 50, 16_000: 66.1}, {16_000: 16_200}, None, id="a long pause"),
        pytest.param({40: 3600.25, 10_040: 3605.5}, {10_040: 500}, "first time tag", id="late"),
        pytest.param({40: radio(0.03), 10_040: radio(5.28)}, {10_040: 500}, None, id="late and small"),
        pytest.param({0: 7, 1000: {"burst": 1}, 8000: 11.1}, {8000: 200}, None, id="another tag"),
        pytest.param({0: 70, 4000: 1, 8000: 3.1}, {8000: 200}, "clock was set", id="stepping back"),
    ],
)
def test_gaps_are_the_samples_that_were_lost(record, tags, lost, warning, segment):
    recording = record(tags, segment)
    expected = np.insert(SAMPLES, np.repeat(list(lost), list(lost.values())), np.nan)
    assert recording.rate == RATE and recording.start_ns is None
    np.testing.assert_array_equal(recording.read(0, np.empty(len(recording), np.complex64)), expected)
    others = [each for each in recording.warnings if "missing in gaps" not in each]
    assert [warning in each for each in others] == [True] * bool(warning)


def test_a_clock_that_is_set_to_unix_time_gives_the_start(record):
    recording = record({0: 5, 4000: 1_700_000_002.5})
    assert (len(recording), recording.start_ns) == (20_000, 1_700_000_000_500_000_000)


@pytest.mark.parametrize(("tags", "lost"), [({1000: {"burst": 1}}, 0), ({10_000: 21}, 500), ({40: radio(9)}, 0)])
def test_a_relative_rate_is_found_beside_tags(record, tags, lost):
    recording = record(tags, 3000, 0.25)
    assert (recording.rate, len(recording)) == (500, 20_000 + lost)


def test_one_interval_only_suggests_a_relative_rate(record):
    recording = record({}, 15_000, 0.25)
    assert (recording.rate, len(recording)) == (RATE, 20_000)
    assert "(--rate 500)" in recording.warnings[0]


def test_a_change_of_rate_is_refused(record):
    with pytest.raises(InputError, match="rate changes midway"):
        record({0: radio(0), 4000: {"rx_rate": 4000}})


@pytest.mark.parametrize(
    ("given", "frequency", "extent"), [(None, 433e6, [[0, 8000]]), (868e6, 868e6, [[8000, 20_000]])]
)
@pytest.mark.parametrize("retune", [radio(9, 868e6), {"rx_freq": 868e6}])
def test_only_one_tuning_counts(record, retune, given, frequency, extent):
    recording = record({40: radio(5.02), 8000: retune}, 3000, frequency=given)
    assert (recording.frequency, recording.extent.tolist(), len(recording)) == (frequency, extent, 20_000)
    assert ["433, 868 MHz" in each for each in recording.warnings] == [True]

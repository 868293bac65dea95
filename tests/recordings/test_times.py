"""Times in SigMF, WAV headers and names, and how they align recordings."""

import json
import struct

import pytest

from cssense import InputError
from cssense.api.preparation import period_of
from cssense.api.timeline import align
from cssense.io.recordings.names import read_name
from cssense.io.recordings.reader import open_recording
from cssense.io.sources.iq_file import IqFile
from cssense.io.sources.iq_input import open_inputs
from cssense.scenario import Node, Scenario
from helpers import noise

NOON = 1_717_243_200 * 10**9  # 2024-06-01 12:00 UTC
GQRX = "gqrx_20240601_120000_433920000_1000_fc.raw"
SDRANGEL = "rec_2024-06-01T12_00_00_250.wav"


def sigmf(folder, seconds, stem="x"):
    """Captures of 10,300 samples at 1 MS/s, which start at `seconds` past noon."""
    captures = [
        {"core:sample_start": 10_300 * index, "core:datetime": each and f"2024-06-01T12:00:{each}Z"}
        for index, each in enumerate(seconds)
    ]
    overall = {"core:datatype": "cf32_le", "core:sample_rate": 1e6, "core:version": "1.0.0"}
    (folder / f"{stem}.sigmf-meta").write_text(json.dumps({"global": overall, "captures": captures}))
    noise(10_300 * len(seconds), 1).tofile(folder / f"{stem}.sigmf-data")
    return folder / f"{stem}.sigmf-meta"


def wav(path, clock=None, frequency=433_920_000, rate=1000):
    """10,000 samples. With a `clock` of hour, minute, second and millisecond, it has an auxi chunk."""
    chunks = {b"fmt ": struct.pack("<HHIIHH", 3, 2, rate, 8 * rate, 8, 32)}
    if clock:
        chunks[b"auxi"] = struct.pack("<8H16xI128x", 2024, 6, 6, 1, *clock, frequency % 2**32)
    chunks[b"data"] = noise(10_000, 2).tobytes()
    body = b"WAVE" + b"".join(kind + struct.pack("<I", len(each)) + each for kind, each in chunks.items())
    path.write_bytes(b"RIFF" + struct.pack("<I", len(body)) + body)
    return path


def placed(*paths, offset=0.0):
    """Each recording's first slot of a second, and the warnings. `offset` is that of the last."""
    nodes = [
        Node(name=f"n{index}", source=str(path), time_offset=offset * (path == paths[-1]))
        for index, path in enumerate(paths)
    ]
    scenario = Scenario(nodes=tuple(nodes), slot=1.0)
    inputs = open_inputs(scenario, {})
    begins, _, warnings = align([period_of(each) for each in inputs])
    return [IqFile(scenario, *each).first_slot for each in zip(inputs, begins, strict=True)], warnings


@pytest.fixture
def gqrx(tmp_path):
    noise(10_000, 3).tofile(tmp_path / GQRX)
    return tmp_path / GQRX


@pytest.mark.parametrize(
    ("seconds", "extent"),
    [
        (["00.000", "00.011", "00.021"], [[0, 30_900]]),  # from 0.0008 s on, cut to milliseconds
        (["00", "01", "01"], [[0, 30_900]]),
        (["00.000", "00.015", "00.026"], [[0, 10_300], [15_000, 35_600]]),
        (["00", "00.010400", "00.0207"], [[0, 10_300], [10_400, 31_000]]),
    ],
)
def test_a_sigmf_gap_must_exceed_the_last_digit(seconds, extent, tmp_path):
    assert open_recording(sigmf(tmp_path, seconds))[0].extent.tolist() == extent


def test_a_later_capture_can_give_the_start(tmp_path):
    (recording,) = open_recording(sigmf(tmp_path, [None, "00.0103", "00.0300"]))
    assert (recording.start_ns, recording.extent.tolist()) == (NOON, [[0, 20_600], [30_000, 40_300]])


def test_sigmf_times_that_step_back_warn(tmp_path):
    assert "step back" in open_recording(sigmf(tmp_path, ["05", "01"]))[0].warnings[0]


@pytest.mark.parametrize("ending", ["", ".sigmf-data", ".sigmf-meta"])
def test_a_pair_is_found_without_the_function_that_differs_between_sigmf_releases(ending, tmp_path, monkeypatch):
    monkeypatch.delattr("sigmf.sigmffile.get_sigmf_filenames")
    sigmf(tmp_path, ["00"], "at_433.92M")
    assert len(open_recording(tmp_path / f"at_433.92M{ending}")[0]) == 10_300


@pytest.mark.parametrize(
    ("name", "milliseconds", "utc"),
    [
        (GQRX, 0, True),
        (SDRANGEL, 250, True),
        ("20240601T120000Z_77500_x_iq.wav", 0, True),
        ("SDRSharp_20240601_120000Z_433920000Hz_IQ.wav", 0, True),
        ("HackRF_20240601_120000Z_433920kHz_IQ.wav", 0, False),
        ("baseband_433920000Hz_12-00-00_01-06-2024.wav", 0, False),
        ("x_2024-06-01T12_00_00_250k.cu8", 0, False),
    ],
)
def test_which_names_are_in_utc(name, milliseconds, utc):
    facts = read_name(name)
    assert (facts.start_ns, facts.utc) == (NOON + milliseconds * 10**6, utc)


@pytest.mark.parametrize(
    ("clock", "milliseconds", "warnings"),
    [((14, 0, 0, 262), 262, 0), ((17, 45, 0, 262), 262, 0), ((4, 0, 0, 262), 262, 0), ((14, 7, 0, 0), 250, 1)],
)
def test_a_name_in_utc_gives_a_wav_header_its_zone(clock, milliseconds, warnings, tmp_path):
    (recording,) = open_recording(wav(tmp_path / SDRANGEL, clock))
    assert (recording.start_ns, len(recording.warnings)) == (NOON + milliseconds * 10**6, warnings)


@pytest.mark.parametrize(
    ("name", "clock", "words", "offset"),
    [
        ("baseband_433920000Hz_14-00-03_01-06-2024.wav", None, "2 h ahead of", -7200),
        ("HackRF_20240601_173003Z_433920kHz_IQ.wav", None, "5.5 h ahead of", -19_800),
        ("renamed.wav", (5, 0, 3, 0), "7 h behind", 25_200),
    ],
)
def test_a_local_time_is_named_with_the_offset_that_cures_it(name, clock, words, offset, gqrx, tmp_path):
    local = wav(tmp_path / name, clock)
    with pytest.raises(InputError, match=f'"n1" states local time, {words} "n0", give it a --time-offset of {offset} '):
        placed(gqrx, local)
    assert placed(gqrx, local, offset=offset)[0] == [0, 3]


@pytest.mark.parametrize("name", ["SDRSharp_20240601_140000Z_IQ.wav", "baseband_1Hz_14-10-00_01-06-2024.wav"])
def test_no_zone_is_blamed_for_utc_or_for_an_odd_offset(name, gqrx, tmp_path):
    with pytest.raises(InputError, match="If their clocks differ"):
        placed(gqrx, wav(tmp_path / name))


def test_long_recordings_that_overlap_a_zone_apart_warn(tmp_path):
    paths = wav(tmp_path / SDRANGEL, rate=1), wav(tmp_path / "baseband_1Hz_14-00-03_01-06-2024.wav", rate=1)
    assert "--time-offset of -7200 " in placed(*paths)[1][-1]
    assert not any("local time" in each for each in placed(*paths, offset=-7200)[1])


@pytest.mark.parametrize(
    ("name", "tuned", "warnings"),
    [("x_5800000000Hz.wav", 5_800_000_000, 0), ("x_433MHz.wav", 433_920_000, 0), ("5G_test.wav", 3_500_000_000, 1)],
)
def test_the_name_wins_where_the_headers_frequency_wrapped(name, tuned, warnings, tmp_path):
    (recording,) = open_recording(wav(tmp_path / name, (12, 0, 0, 0), tuned))
    assert (recording.frequency, len(recording.warnings)) == (tuned, warnings)

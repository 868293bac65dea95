import json
import struct
import tarfile
import wave

import numpy as np
import pytest

from cssense import InputError
from cssense.io.recordings.names import read_name
from cssense.io.recordings.reader import open_recording
from helpers import (
    RECORDINGS,
    both_engines,
    cssense,
    needs_gnuradio,
    needs_recordings,
    noise,
    psk,
    refusal,
    summary,
    table,
)

BUSY = np.arange(300) % 50 >= 40
SIGNAL = (noise(30_000, 1) + 2 * psk(30_000, 2) * np.repeat(BUSY, 100)) * np.float32(0.1)
PARTS = SIGNAL.view(np.float32).astype(float)


def encoded(dtype, zero=None):
    if "f" in dtype:
        return PARTS.astype(dtype).tobytes()
    scale = 2.0 ** (8 * int(dtype[2]) - 1)
    if dtype == "<i3":
        return np.round(PARTS * scale).astype("<i4").view(np.uint8).reshape(-1, 4)[:, :3].tobytes()
    return np.round(PARTS * scale + ("u" in dtype) * (zero or scale - 0.5)).astype(dtype).tobytes()


def chunk(kind, body, size=None):
    return kind + struct.pack("<I", len(body) if size is None else size) + body + bytes(len(body) % 2)


def wav(dtype, before=b"", after=b"", size=None, magic=b"RIFF", channels=2):
    width = int(dtype[2])
    layout = struct.pack("<HHIIHH", 3 if "f" in dtype else 1, channels, 250_000, 0, 2 * width, 8 * width)
    return chunk(
        magic, b"WAVE" + before + chunk(b"fmt ", layout) + chunk(b"data", encoded(dtype, 128), size) + after, size
    )


def sigmf(folder, datatype, data, captures=({"core:sample_start": 0},), name="x", **more):
    overall = {"core:datatype": datatype, "core:sample_rate": 250_000, "core:version": "1.0.0", **more}
    (folder / f"{name}.sigmf-meta").write_text(json.dumps({"global": overall, "captures": captures, "annotations": []}))
    (folder / f"{name}.sigmf-data").write_bytes(data)
    return folder / f"{name}.sigmf-meta"


def samples_of(path, channel=0):
    recording = open_recording(path)[channel]
    return recording.read(0, np.empty(len(recording), np.complex64))


FILES = {
    **{
        f"x_250k.{ending}": encoded(dtype)
        for dtype, endings in {
            "<u1": "cu8 complex16u",
            "<i1": "cs8 complex16s",
            "<i2": "cs16 complex32s",
            "<f4": "cf32 complex CFILE",
            "<f8": "cf64",
        }.items()
        for ending in endings.split()
    },
    **{f"{dtype[1:]}.wav": wav(dtype) for dtype in ("<u1", "<i2", "<i3", "<i4", "<f4", "<f8")},
    "chunks.wav": wav("<i2", chunk(b"LIST", b"odd"), chunk(b"id3 ", b"12345")),
    "unfinished.wav": wav("<i2", size=0),
    "large.wav": wav("<i2", chunk(b"ds64", struct.pack("<QQQI", 0, 120_000, 0, 0)), size=2**32 - 1, magic=b"RF64"),
    "gqrx_20260221_151916_2260790300_250000_fc.raw": encoded("<f4"),
}


@pytest.mark.parametrize("name", FILES)
def test_one_signal_reads_the_same_from_every_format(name, tmp_path):
    (tmp_path / name).write_bytes(FILES[name])
    assert open_recording(tmp_path / name)[0].rate == 250_000
    np.testing.assert_allclose(samples_of(tmp_path / name), SIGNAL, atol=0.006 if len(FILES[name]) < 70_000 else 3e-5)


@pytest.mark.parametrize("kind", ["f32", "f64", "i32", "i16", "u32", "u16", "i8", "u8"])
@pytest.mark.parametrize("order", ["_le", "_be"])
def test_every_sigmf_datatype(kind, order, tmp_path):
    dtype = f"{'<' if order == '_le' else '>'}{kind[0]}{int(kind[1:]) // 8}"
    meta = sigmf(tmp_path, f"c{kind}" + order * (kind[1:] != "8"), encoded(dtype))
    for path in meta, meta.with_suffix(".sigmf-data"), meta.with_suffix(""):
        np.testing.assert_allclose(samples_of(path), SIGNAL, atol=0.006 if kind[1:] == "8" else 3e-5)


def test_an_archive_written_by_the_sigmf_package_and_a_compressed_one(tmp_path):
    meta = sigmf(tmp_path, "cf32_le", SIGNAL.tobytes())
    pytest.importorskip("sigmf").sigmffile.fromfile(str(meta)).archive(str(tmp_path / "whole.sigmf"))
    with tarfile.open(tmp_path / "packed.sigmf.gz", "w:gz") as archive:
        for path in meta, meta.with_suffix(".sigmf-data"):
            archive.add(path, f"x/{path.name}")
    for name in "whole.sigmf", "packed.sigmf.gz":
        assert np.array_equal(samples_of(tmp_path / name), SIGNAL)


@both_engines
def test_every_kind_of_file_gives_the_same_decisions(engine, tmp_path):
    decided = []
    for name in "x_250k.cf32", "x_250k.cu8", "i3.wav", "-":
        if name != "-":
            (tmp_path / name).write_bytes(FILES[name])
        piped = ["--format", "cf32", "--rate", "250k"] * (name == "-")
        with (tmp_path / "x_250k.cf32").open("rb") as stdin:
            arguments = "--samples", 100, "--false-alarm", 1e-6, "--engine", engine, "--no-plot", "--out", f"out{name}"
            cssense("replay", name, *piped, *arguments, cwd=tmp_path, stdin=stdin)
        decided.append(table(tmp_path / f"out{name}" / "decisions.csv")["occupied"])
    assert (np.array(decided) == BUSY).all()


def test_channels_become_nodes_and_gaps_unknown_slots(tmp_path):
    both = np.column_stack([SIGNAL, noise(30_000, 3, 0.01)])
    times = [(0, "2024-01-01T00:00:00Z"), (10_000, "2024-01-01T00:00:00.06Z")]
    captures = [{"core:sample_start": start, "core:datetime": time} for start, time in times]
    meta = sigmf(tmp_path, "cf32_le", both.tobytes(), captures, **{"core:num_channels": 2})
    cssense("replay", meta, "--samples", 100, "--false-alarm", 1e-6, "--out", tmp_path / "out", "--no-plot")
    np.testing.assert_array_equal(
        table(tmp_path / "out" / "decisions.csv")["occupied"], np.insert(1.0 * BUSY, 100, [np.nan] * 50)
    )
    assert [node["name"] for node in summary(tmp_path / "out")["nodes"]] == ["x:0", "x:1"]


@needs_gnuradio
@pytest.mark.parametrize("detached", [False, True])
def test_what_gnu_radios_file_meta_sink_writes(detached, tmp_path):
    import pmt

    from gnuradio import blocks, gr

    path, top = tmp_path / "meta.dat", gr.top_block()
    sink = blocks.file_meta_sink(8, str(path), 250e3, 1, blocks.GR_FILE_FLOAT, True, 7000, pmt.make_dict(), detached)
    source = blocks.vector_source_c(SIGNAL)
    top.connect(source, sink)
    top.run()
    sink.close()
    assert open_recording(path)[0].rate == 250_000
    assert np.array_equal(samples_of(path), SIGNAL)


@needs_gnuradio
@pytest.mark.parametrize(("relative_rate", "tagged"), [(0.25, False), (1, True)])
def test_file_meta_with_a_relative_rate_or_a_late_time_tag_has_no_gaps(relative_rate, tagged, tmp_path):
    import pmt

    from gnuradio import blocks, gr

    path, top = tmp_path / "meta.dat", gr.top_block()
    when = pmt.make_tuple(pmt.from_uint64(1_700_000_000), pmt.from_double(0.5))
    tags = [gr.python_to_tag((10_000, pmt.intern("rx_time"), when, pmt.PMT_F))] * tagged
    sink = blocks.file_meta_sink(8, str(path), 1e6, relative_rate, blocks.GR_FILE_FLOAT, True, 7000, pmt.make_dict())
    source = blocks.vector_source_c(SIGNAL, tags=tags)
    top.connect(source, sink)
    top.run()
    sink.close()
    recording = open_recording(path)[0]
    assert recording.rate == 1e6 * relative_rate and np.array_equal(samples_of(path), SIGNAL)
    assert recording.start_ns == (1_700_000_000_490_000_000 if tagged else None)


def test_different_rates_and_starts_are_aligned(tmp_path):
    def captures(second, frequency):
        return [{"core:sample_start": 0, "core:datetime": f"2024-01-01T00:00:{second}Z", "core:frequency": frequency}]

    fast = noise(40_000, 4) + 2 * psk(40_000, 5) * np.repeat(BUSY[100:], 200)
    first = sigmf(tmp_path, "cf32_le", SIGNAL[:25_000].tobytes(), captures("00", 1e8))
    second = sigmf(tmp_path, "cf32_le", fast.tobytes(), captures("00.05", 2e8), "y", **{"core:sample_rate": 5e5})
    arguments = "replay", first, second, "--samples", 100, "--false-alarm", 1e-6, "--no-plot", "--out", tmp_path / "out"
    assert "different frequencies" in cssense(*arguments, "--time-offset", 0, "--time-offset", -0.01).stderr
    decisions = table(tmp_path / "out" / "decisions.csv")
    assert np.array_equal(decisions["occupied"], BUSY)
    assert np.array_equal(decisions["nodes"], np.repeat([1, 2, 1], [100, 150, 50]))
    assert "do not overlap" in refusal(*arguments, "--overwrite", "--time-offset", 0, "--time-offset", 9)


@pytest.mark.parametrize(
    ("name", "format", "rate", "frequency"),
    [
        ("g001_433.92M_250k.cu8", "cu8", 250e3, 433.92e6),
        ("G001_868.3mhz_1024KSPS.CU8", "cu8", 1024e3, 868.3e6),
        ("rtlsdr_868.950M_1M6_samples2.cu8", "cu8", 1.6e6, 868.95e6),
        ("HackRF-20200101_120000-433_92MHz-2MSps.complex16s", "cs8", 2e6, 433.92e6),
        ("baseband_433920000Hz_12-00-00_01-02-2020.wav", None, None, 433.92e6),
        ("HackRF_20200101_120000Z_433920kHz_IQ.wav", None, None, 433.92e6),
        ("a_250k_500k.cs16", "cs16", None, None),
        ("nfm_2m.cu8", "cu8", None, None),
        ("nfm_2m_250k.cu8", "cu8", 250e3, None),
        ("2m_145.5M_250k.cu8", "cu8", 250e3, 145.5e6),
        ("capture_2.4M.cu8", "cu8", None, None),
        ("ssb_160m.cs16", "cs16", None, None),
        ("tone_1kHz_48k.cf32", "cf32", 48e3, None),
        ("lte_20MHz.cf32", "cf32", None, None),
        ("doorbell_433.92M.cu8", "cu8", None, 433.92e6),
        ("g002_7.1M_250k.cu8", "cu8", 250e3, 7.1e6),
        ("HDSDR_20200101_120000Z_7100kHz_RF.wav", None, None, 7.1e6),
    ],
)
def test_names(name, format, rate, frequency):
    facts = read_name(name)
    assert (facts.format, facts.rate, facts.frequency) == (format, rate, frequency)


def test_what_cannot_be_read_is_named_and_a_cut_sample_warns(tmp_path):
    with wave.open(str(tmp_path / "mono.wav"), "wb") as audio:
        audio.setparams((1, 2, 8000, 0, "NONE", ""))
        audio.writeframes(bytes(4000))
    for path in tmp_path / "mono.wav", sigmf(tmp_path, "ri16_le", bytes(4000)):
        with pytest.raises(InputError, match="real-valued"):
            open_recording(path)
    (tmp_path / "cut.cf32").write_bytes(SIGNAL.tobytes()[:-3])
    assert "give --rate" in refusal("replay", tmp_path / "cut.cf32", "--out", tmp_path / "out")
    assert (
        "cut off"
        in cssense("replay", tmp_path / "cut.cf32", "--rate", "1M", "--out", tmp_path / "out", "--no-plot").stderr
    )


def test_annotations_are_valid_sigmf_and_the_input_is_untouched(tmp_path):
    (path := tmp_path / "x_250k.cu8").write_bytes(FILES["x_250k.cu8"])
    for _ in range(2):
        cssense("replay", path, "--samples", 100, "--false-alarm", 1e-6, "--out", tmp_path, "--no-plot", "--overwrite")
    annotated = pytest.importorskip("sigmf").sigmffile.fromfile(str(tmp_path / "annotations" / "x_250k"))
    annotated.validate()
    spans = [(each["core:sample_start"], each["core:sample_count"]) for each in annotated.get_annotations()]
    assert spans == [(start, 1000) for start in range(4000, 30_000, 5000)]
    assert table(tmp_path / "busy.csv")["start_slot"].tolist() == list(range(40, 300, 50))
    assert path.read_bytes() == FILES["x_250k.cu8"]


@needs_recordings
def test_the_kiwisdr_files_replay_whole_and_aligned(tmp_path):
    files = sorted((RECORDINGS / "kiwisdr").iterdir())
    assert [len(open_recording(path)[0]) for path in files] == [
        (path.stat().st_size - 36) // 2074 * 512 for path in files
    ]
    # DCF77 lowers its carrier at the start of each second.
    for path in files:
        recording = open_recording(path)[0]
        power = np.abs(samples_of(path)) ** 2
        phase = (recording.start_ns % 10**9 / 1e9 + np.arange(len(power)) / recording.rate) % 1
        profile = np.bincount((phase * 100).astype(int), power) / np.bincount((phase * 100).astype(int))
        assert np.diff(profile, prepend=profile[-1]).argmin() in (0, 1, 2)
    cssense("replay", *files, "--samples", 120, "--out", tmp_path, "--no-plot")
    assert np.mean(table(tmp_path / "decisions.csv")["nodes"] == 3) > 0.97


@needs_recordings
@pytest.mark.parametrize("stem", ["camras*", "example2", "gqrx*", "minimal"])
def test_real_sigmf_metadata(stem, tmp_path):
    text = next((RECORDINGS / "sigmf").glob(f"{stem}.sigmf-meta")).read_text()
    overall = json.loads(text)["global"]
    (tmp_path / "x.sigmf-meta").write_text(text)
    data = overall.get("core:dataset", "x.sigmf-data")
    (tmp_path / data).write_bytes(encoded("<i2" if "ci16" in overall["core:datatype"] else "<f4"))
    recording = open_recording(tmp_path / "x.sigmf-meta")[0]
    assert recording.rate == overall.get("core:sample_rate")
    np.testing.assert_allclose(recording.read(0, np.empty(100, np.complex64)), SIGNAL[:100], atol=3e-5)

"""Raw files and their formats, SDRangel's and PortaPack's files, audio, and narrow converters."""

import struct
import wave
import zlib

import numpy as np
import pytest

from cssense import InputError
from cssense.dsp.faults import CLIPPED
from cssense.io.recordings.reader import open_recording
from helpers import RECORDINGS, VECTORS, needs_recordings, noise

DTYPES = {"cu8": "u1", "cs8": "i1", "cu16": "<u2", "cs16": "<i2", "cs32": "<i4", "cf32": "<f4", "cf64": "<f8"}
TIME = np.arange(40_000)
NOISE = noise(len(TIME), 1).astype(complex)
CARRIER = np.exp(0.61j * TIME)
SIGNAL = 0.03 * NOISE + 0.1 * CARRIER * (TIME % 10_000 >= 9000)


def stored(samples, format, scale=None):
    parts, dtype = samples.view(float), np.dtype(DTYPES[format])
    if dtype.kind != "f":
        limits = np.iinfo(dtype)
        parts = parts * (scale or 2.0 ** (limits.bits - 1)) + (dtype.kind == "u") * limits.max / 2
        parts = np.clip(np.round(parts), limits.min, limits.max)
    return parts.astype(dtype).tobytes()


@pytest.fixture
def opened(tmp_path):
    def opened(name, content, **options):
        (tmp_path / name).write_bytes(content)
        return open_recording(tmp_path / name, **options)[0]

    return opened


def samples_of(recording):
    return recording.read(0, np.empty(len(recording), np.complex64))


def complaint(path, format):
    try:
        return " ".join(open_recording(path, format=format)[0].warnings)
    except InputError as error:
        return str(error)


@pytest.mark.parametrize("true", DTYPES)
def test_every_wrong_format_is_told_the_right_one(true, tmp_path):
    (path := tmp_path / "x.iq").write_bytes(stored(SIGNAL, true))
    assert complaint(path, true) == ""
    for wrong in {*DTYPES, None} - {true}:
        assert f"(--format {true})" in complaint(path, wrong)


@pytest.mark.parametrize(("true", "wrong"), [("cf32", "cu8"), ("cs16", "cs8"), ("cu8", "cs8"), ("cs8", "cu8")])
def test_the_common_confusions_are_refused(true, wrong, opened):
    with pytest.raises(InputError, match=f"fit {true}, not {wrong}"):
        opened(f"x.{wrong}", stored(SIGNAL, true))


def test_a_format_that_is_given_draws_a_warning_at_most(opened):
    assert "fit cf32 better than cu8" in opened("x.iq", stored(SIGNAL, "cf32"), format="cu8").warnings[0]


@pytest.mark.parametrize("scale", [1 / 128, 1 / 127.5, 1])
@pytest.mark.parametrize("deviation", [0.5, 2, 10])
def test_floats_that_were_a_dongles_bytes_are_floats(scale, deviation, opened):
    codes = np.floor(deviation * NOISE.view(float)) + 0.5
    content = stored(scale * (codes.view(complex) + deviation * CARRIER * (len(TIME) * 2 / 3 < TIME)), "cf32")
    assert opened("x.cf32", content).warnings == []
    assert opened("x.cf32", np.float32("nan").tobytes() + content[4:]).warnings == []
    with pytest.raises(InputError, match="looks like cf32,"):
        opened("x.iq", content)


def test_formats_that_fit_alike_are_both_named(opened):
    with pytest.raises(InputError, match=r"fit (cu8 or cs8|cs8 or cu8), not cf32"):
        opened("x.cf32", stored(0.01 * NOISE - 0.2 - 0.1j, "cs8"))


ODD = {
    "barely above one step": 0.003 * NOISE,
    "overdriven": 3 * NOISE,
    "saturated": 300 * NOISE,
    "a clipped carrier": 1.5 * CARRIER + 0.01 * NOISE,
    "a clean carrier": 0.99 * CARRIER,
    "QPSK": 0.8 * (np.sign(NOISE.real) + 1j * np.sign(NOISE.imag)) + 0.02 * NOISE[::-1],
    "BPSK": 0.6 * np.sign(NOISE.real) + 0.02 * NOISE[::-1],
    "pulses": 0.9 * CARRIER * (TIME % 200 < 20) + 0.005 * NOISE,
    "an offset": 0.5 + 0.5j + 0.01 * NOISE,
    "dropouts": SIGNAL * (TIME % 3000 < 500),
    "widened from 8 bits": np.round(SIGNAL * 128) / 128,
}


@pytest.mark.parametrize("name", ODD)
def test_odd_signals_in_the_right_format_pass_without_a_word(name, opened):
    for format in DTYPES:
        assert opened(f"x.{format}", stored(ODD[name], format)).warnings == [], format


def test_the_vectors_pass_as_raw_files(opened):
    for name in "north", "east", "west":
        assert opened("x.cs8", (VECTORS / f"{name}.sigmf-data").read_bytes()).warnings == []


@needs_recordings
def test_public_recordings_pass_and_are_not_taken_for_another_width():
    rows = [line.split("\t") for line in (RECORDINGS / "index.tsv").read_text().splitlines()]
    raw = {RECORDINGS / row[0]: row[3] for row in rows if row[3] in DTYPES}
    raw |= dict.fromkeys(RECORDINGS.glob("remotes/*.cu8"), "cu8")
    assert len(raw) > 30
    for path, format in raw.items():
        assert complaint(path, format) == ""
        if format in ("cs16", "cf32"):
            assert all(f"(--format {format})" in complaint(path, wrong) for wrong in ("cu8", "cs8"))


def sdriq(bits, start, samples=SIGNAL):
    header = struct.pack("<IQQII", 2_000_000, 5_800_000_000, start, bits, 0)
    body = stored(samples, "cs16" if bits == 16 else "cs32", 2 ** (bits - 1))
    return header + struct.pack("<I", zlib.crc32(header)) + body


@pytest.mark.parametrize("bits", [16, 24])
@pytest.mark.parametrize(("start", "start_ms"), [(1_700_000_000_123,) * 2, (1_550_000_000, 1_550_000_000_000)])
def test_sdrangels_header_gives_everything(bits, start, start_ms, opened):
    recording = opened("renamed.iq", sdriq(bits, start))
    assert (recording.rate, recording.frequency, recording.start_ns) == (2e6, 5.8e9, start_ms * 10**6)
    assert bool(recording.warnings) == (start != start_ms)
    np.testing.assert_allclose(samples_of(recording), SIGNAL, atol=2.0 ** (1 - bits))


def test_a_damaged_sdrangel_header_is_named_and_can_be_bypassed(opened):
    damaged = b"\1" + sdriq(16, 0)[1:]
    for content, words in (damaged, "damaged"), (damaged[:20], "damaged"), (sdriq(20, 0), "20 bits"):
        with pytest.raises(InputError, match=words):
            opened("x.sdriq", content)
    assert len(opened("x.sdriq", damaged, format="cs16")) == len(SIGNAL) + 8
    assert opened("x.sdriq", sdriq(16, 2**64 - 1)).start_ns is None


def stereo(path, left, right):
    with wave.open(str(path), "wb") as file:
        file.setparams((2, 2, 48_000, 0, "NONE", ""))
        file.writeframes(stored(left + 1j * right, "cs16"))
    return path


@pytest.mark.parametrize("balance", [1, -1, 0.5, 0])
def test_one_signal_on_two_channels_is_refused_as_audio(balance, tmp_path):
    with pytest.raises(InputError, match="not audio"):
        open_recording(stereo(tmp_path / "x.wav", SIGNAL.real, balance * SIGNAL.real))


def test_similar_channels_warn_and_an_unbalanced_receiver_does_not(tmp_path):
    i, q = SIGNAL.real, SIGNAL.imag
    assert "stereo audio" in complaint(stereo(tmp_path / "a.wav", i, i + 0.2 * q), None)
    assert complaint(stereo(tmp_path / "b.wav", i, 0.7 * q + 0.2 * i), None) == ""


def measured(recording):
    """The power of each 1000 samples, and whether they are clipped."""
    powers, faults = recording.meter(None).powers(recording.rows_to_measure, TIME[::1000], 1000)
    return powers, faults & CLIPPED > 0


@pytest.mark.parametrize(("ending", "bits", "scale"), [("sc16q11", 12, 2048), ("cs16", 12, 32768), ("cs16", 14, 32768)])
def test_a_narrow_converter_at_its_rails_is_clipped(ending, bits, scale, opened):
    loud, rail = TIME % 10_000 >= 8000, 2 ** (bits - 1)
    codes = np.clip(np.round((np.where(loud, 1.5, 0.05) * rail * NOISE).view(float)), -rail, rail - 1)
    powers, clipped = measured(opened(f"x.{ending}", codes.astype("<i2").tobytes()))
    assert np.array_equal(clipped, loud[::1000])
    np.testing.assert_allclose(powers[:, 0], 2 * (codes.reshape(40, -1) ** 2).mean(1) / scale**2, rtol=1e-5)


def test_16_bits_that_merely_reach_the_rails_of_12_are_not_clipped(opened):
    for samples in 2047 * CARRIER, 3000 * NOISE:
        assert not measured(opened("x.cs16", stored(samples, "cs16", 1)))[1].any()
    assert "(--format cs16)" in opened("x.sc16q11", stored(3000 * NOISE, "cs16", 1)).warnings[0]


@pytest.mark.parametrize(("name", "format"), [("BBD_0001.C16", "cs16"), ("BBD_0001.C8", "cs8")])
@pytest.mark.parametrize(
    "text",
    [
        b"center_frequency=433920000\r\nsample_rate=500000\r\nlatitude=1.5\r\n",
        "Sample_Rate = 500k\n\ncenter_frequency = 433.92M # MHz".encode("utf-16"),
    ],
)
def test_a_portapack_capture_has_its_settings_beside_it(name, format, text, opened, tmp_path):
    (tmp_path / "BBD_0001.TXT").write_bytes(text)
    recording = opened(name, stored(SIGNAL, format))
    assert (recording.rate, recording.frequency, recording.warnings) == (5e5, 433.92e6, [])
    np.testing.assert_allclose(samples_of(recording), SIGNAL, atol=0.006)
    assert opened(name, stored(SIGNAL, format), rate=1e6).rate == 1e6


@pytest.mark.parametrize("rate", ["fast", "500.000", "500,000", "500000\nsample_rate=250000"])
def test_a_portapack_rate_that_is_unclear_is_named_unless_one_is_given(rate, opened, tmp_path):
    (tmp_path / "x.txt").write_text(f"sample_rate={rate}\n")
    with pytest.raises(InputError, match=r"x.txt, line \d: sample_rate is"):
        opened("x.c16", stored(SIGNAL, "cs16"))
    assert "not used" in opened("x.c16", stored(SIGNAL, "cs16"), rate=5e5).warnings[0]

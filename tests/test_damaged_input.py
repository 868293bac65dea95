"""Damaged input gives a result or our own error, in bounded memory. The tests' time limit stands for "quickly"."""

import tracemalloc
from contextlib import contextmanager, suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cssense import CssenseError
from cssense.fusion.combiner import Combiner
from cssense.io.calibration_file import read_calibration
from cssense.io.recordings.names import read_name
from cssense.io.recordings.reader import open_recording
from cssense.io.scenario_file import read_scenario
from cssense.messages import Bursts, Hello, Reports
from cssense.network import wire
from cssense.outputs.report_log import LogReader
from helpers import ROOT

STORED = ROOT / "tests" / "stored"
NASTY = [
    b"\xff\xff\xff\xff",
    b"\xff\xff\xff\x7f",
    bytes(4),
    b"1e999",
    b"-1",
    b"nan",
    b"9" * 30,
    b"[" * 3000,
    b'""',
    b"{}",
    b"null",
]
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.sampled_from([0, 1, 4, 10**6]), st.binary(max_size=4) | st.sampled_from(NASTY)),
    min_size=1,
    max_size=3,
)


def damaged(whole, edits, within=None):
    data = bytearray(whole)
    for place, length, patch in edits:
        at = int(place * min(len(data), within or len(data)))
        data[at : at + length] = patch
    return bytes(data)


@contextmanager
def survives():
    tracemalloc.start()
    try:
        with suppress(CssenseError):
            yield
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


def riff():
    def chunk(kind, body):
        return kind + len(body).to_bytes(4, "little") + body

    layout = bytes.fromhex("01000200e02e000080bb000004001000")
    blocks = (
        chunk(b"kiwi", np.array((0, 0, 5, 10**6 * n), "u1,u1,<u4,<u4").tobytes()) + chunk(b"data", bytes(48))
        for n in range(8)
    )
    return chunk(b"RIFF", b"WAVE" + chunk(b"fmt ", layout) + chunk(b"auxi", bytes(range(40))) + b"".join(blocks))


def play(path):
    for recording in open_recording(path):
        recording.read(max(len(recording) - 50, 0), np.empty(50, np.complex64))


def fuse(path):
    for parameters, reports in LogReader(path):
        Combiner(parameters).decide(reports)


@pytest.mark.parametrize(
    ("name", "read", "within"),
    [
        ("scenario-1.toml", read_scenario, None),
        ("calibration-1.json", read_calibration, None),
        ("reports-1.cslog", fuse, 700),
        ("20200813T065220Z_77500_x_iq.wav", play, None),
        ("x.sigmf-meta", play, None),
    ],
    ids=["scenario", "calibration", "log", "wav", "sigmf"],
)
def test_files(name, read, within, tmp_path):
    others = {".wav": riff(), ".sigmf-meta": (ROOT / "tests" / "vectors" / "east.sigmf-meta").read_bytes()}
    path = tmp_path / name
    whole = others.get(path.suffix) or (STORED / name).read_bytes()[:1500]
    path.write_bytes(whole)
    path.with_suffix(".sigmf-data").write_bytes(bytes(800))
    read(path)

    @settings(max_examples=300)
    @given(EDITS)
    def check(edits):
        path.write_bytes(damaged(whole, edits, within))
        with survives():
            read(path)

    check()


@pytest.mark.parametrize("part", ["a", '"a"', " 'a' ", r'"\""'])
def test_a_key_of_endless_parts_is_refused_before_it_is_parsed(part, tmp_path):
    (tmp_path / "s.toml").write_text("version = 1\n" + ".".join([part] * 100_000) + " = 1")
    with pytest.raises(CssenseError, match="line 2: this key has too many dotted parts"):
        read_scenario(tmp_path / "s.toml")


@settings(max_examples=600)
@given(
    st.sampled_from([Hello("a", 0.01, 100, 100), Reports(5, 10, 1, np.ones(3)), Bursts(5, 2, *np.ones((3, 4)))]), EDITS
)
def test_the_wire(message, edits):
    decoded = None
    with survives():
        decoded = wire.decode(damaged(wire.encode(message), edits))
    if decoded:  # what was accepted can be sent on, and arrives the same
        np.testing.assert_equal(vars(wire.decode(wire.encode(decoded))), vars(decoded))


@settings(max_examples=500)
@given(
    st.lists(
        st.sampled_from([*"0123456789_-.kMGT", "Hz", "sps", "gqrx_", "20201399_", "_fc", ".cu8", "9" * 400, "٣", "\0"])
    )
)
def test_file_names(parts):
    facts = read_name("".join(parts))
    assert facts.rate is None or 0 < facts.rate < np.inf

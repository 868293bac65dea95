import pickle
import struct

import msgpack
import numpy as np
import pytest

from cssense.errors import InputError
from cssense.messages import Order, Reports
from cssense.network import wire

REPORTS = {
    "cssense": 1,
    "type": "reports",
    "slot": 7,
    "samples": 100,
    "gain": 2.0,
    "values": struct.pack("<2f", 2, 2.5),
}


def test_messages_are_the_documented_maps():
    assert msgpack.unpackb(wire.encode(Reports(7, 100, 2.0, np.array([2, 2.5])))) == REPORTS
    assert wire.decode(msgpack.packb({"cssense": 1, "type": "order", "slot": 3, "gain": 4})) == Order(3, None, 4.0)


def test_added_fields_and_types_are_passed_over():
    assert wire.decode(msgpack.packb(REPORTS | {"later": {"a": [1]}})).values.tolist() == [2, 2.5]
    assert wire.decode(msgpack.packb({"cssense": 1, "type": "later"})) is None


@pytest.mark.parametrize(
    "change",
    [
        {"slot": -1},
        {"slot": 1.5},
        {"slot": None},
        {"samples": True},
        {"samples": 10**9},
        {"gain": float("nan")},
        {"gain": -1},
        {"values": b"abc"},
        {"values": b""},
        {"values": [1.0]},
        {"type": 5},
        {"cssense": "1"},
    ],
    ids=str,
)
def test_a_faulty_field_is_refused(change):
    with pytest.raises(InputError):
        wire.decode(msgpack.packb(REPORTS | change))


@pytest.mark.parametrize(
    "frame", [b"", b"\xc1", b"\x91" * 5000, b"\xdd\xff\xff\xff\xff", pickle.dumps(REPORTS)], ids=len
)
def test_what_is_no_message_is_refused(frame):
    with pytest.raises(InputError):
        wire.decode(frame)


def test_another_version_is_named():
    with pytest.raises(wire.VersionError, match="version 2"):
        wire.decode(msgpack.packb(REPORTS | {"cssense": 2}))

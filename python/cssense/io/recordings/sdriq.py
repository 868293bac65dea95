"""SDRangel's .sdriq files: a header with a checksum, then samples of 16 bits, or of 24 in 32."""

import struct
import zlib

from cssense.arrays import Array
from cssense.dsp.encoding import Encoding
from cssense.errors import InputError
from cssense.io.recordings.recording import Recording, from_segments

_HEADER = struct.Struct("<IQQI4xI")  # rate, frequency, start, bits, and the CRC-32 of all before it
_ENCODINGS = {16: Encoding("<i2"), 24: Encoding("<i4", bits=24)}
# Older releases count the start in seconds and newer ones in milliseconds. From 1973 to 2200 they never overlap.
_LAST_SECOND = 7_258_118_400
_FIRST_MILLISECOND = 10**11


def is_sdriq(data: Array) -> bool:
    header = bytes(data[: _HEADER.size])
    return len(header) == _HEADER.size and _HEADER.unpack(header)[-1] == zlib.crc32(header[:-4])


def open_sdriq(data: Array) -> Recording:
    if not is_sdriq(data):
        raise InputError(
            "its SDRangel header is damaged, or too old to have a checksum; "
            "mend it with SDRangel's rescuesdriq, or give its raw format and rate (--format, --rate)"
        )
    rate, frequency, start, bits, _ = _HEADER.unpack(bytes(data[: _HEADER.size]))
    if bits not in _ENCODINGS:
        raise InputError(f"its SDRangel header gives {bits} bits, not 16 or 24; mend it with SDRangel's rescuesdriq")
    recording = from_segments(data, _ENCODINGS[bits], [(0, _HEADER.size, len(data))], "header")
    recording.learn("header", rate=float(rate) or None, frequency=float(frequency) or None)
    if _FIRST_MILLISECOND <= start < 1000 * _LAST_SECOND:
        recording.learn("header", start_ns=start * 10**6)
    elif 0 < start < _LAST_SECOND:
        recording.learn("header", start_ns=start * 10**9)
        recording.warnings.append("its start time is in whole seconds; to align it with others, give a time offset")
    return recording

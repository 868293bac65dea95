"""IQ in WAV files. The usual readers stop at the first data chunk and trust the header's sizes."""

import math
import struct
from dataclasses import dataclass, field

import numpy as np

from cssense.arrays import Array
from cssense.dsp.encoding import Encoding
from cssense.errors import InputError
from cssense.io.recordings.names import NameFacts, unix_ns
from cssense.io.recordings.recording import Recording, from_segments

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_ENCODINGS = {
    (_PCM, 1): Encoding("<u1", zero=128),
    (_PCM, 2): Encoding("<i2"),
    (_PCM, 3): Encoding("<i3"),
    (_PCM, 4): Encoding("<i4"),
    (_FLOAT, 4): Encoding("<f4"),
    (_FLOAT, 8): Encoding("<f8"),
}
_WEEK = 7 * 86400
_GPS_EPOCH = 315964800 - 18  # in Unix time, with the leap seconds in force since 2017
_ZONE_STEP = 900 * 10**9  # nanoseconds; every time zone is a whole number of quarter hours from UTC
_NAMING_DELAY = 5 * 10**9  # nanoseconds that may pass between naming a file and writing its header
_NAME_ROUNDING = 1e6  # Hz by which a name may round the frequency


def is_wav(data: Array) -> bool:
    return bytes(data[:4]) in (b"RIFF", b"RF64", b"BW64") and bytes(data[8:12]) == b"WAVE"


def open_wav(data: Array, named: NameFacts) -> Recording:
    """The name supplies the GPS week, which KiwiSDR's time stamps lack, and what an auxi chunk cannot hold."""
    chunks = _read_chunks(data)
    encoding, channels, rate = _format(chunks.heads.get(b"fmt ", b""))
    timing = _kiwi_timing(chunks.segments, chunks.stamps, encoding.size * channels, rate)
    recording = from_segments(data, encoding, chunks.segments, "header", channels)
    recording.learn("header", rate=float(rate) or None)
    start_ns, frequency = _auxiliary(chunks.heads.get(b"auxi", b""))
    _learn_start(recording, start_ns, named)
    _learn_frequency(recording, frequency, named)
    if timing:
        _learn_gps(recording, *timing, named)
    if chunks.unfinished:
        recording.warnings.append("its header was not finished, so all that follows it is taken as samples")
    return recording


@dataclass
class _Chunks:
    segments: list[tuple[int, int, int]] = field(default_factory=list)  # the data chunks, for `from_segments`
    stamps: list[tuple[int, float]] = field(default_factory=list)  # a segment's number, and its GPS seconds of the week
    heads: dict[bytes, bytes] = field(default_factory=dict)  # the first bytes of each other kind of chunk
    unfinished: bool = False


def _read_chunks(data: Array) -> _Chunks:
    chunks = _Chunks()
    offset = 12
    while offset + 8 <= len(data):
        kind, size = struct.unpack_from("<4sI", data, offset)  # type: ignore[arg-type]
        offset += 8
        if not _is_name(kind):
            break
        if kind == b"data":
            if size == 0xFFFFFFFF and len(chunks.heads.get(b"ds64", b"")) >= 16:
                size = struct.unpack_from("<Q", chunks.heads[b"ds64"], 8)[0]
            # A recorder that was cut off leaves a size of zero, too much, or what it last wrote.
            if size > len(data) - offset or not _chunk_follows(data, offset + size + size % 2):
                chunks.unfinished = True
                size = len(data) - offset
            chunks.segments.append((0, offset, size))
        elif kind == b"kiwi" and size >= 10 and offset + 10 <= len(data):
            age, _, seconds, nanoseconds = struct.unpack_from("<BBII", data, offset)  # type: ignore[arg-type]
            if age < 255 and (seconds or nanoseconds):
                chunks.stamps.append((len(chunks.segments), seconds + nanoseconds * 1e-9))
        else:
            chunks.heads.setdefault(kind, bytes(data[offset : offset + min(size, 64)]))
        offset += size + size % 2
    return chunks


def _is_name(kind: bytes) -> bool:
    return kind.isascii() and kind.decode().rstrip().replace("_", "a").isalnum()


def _chunk_follows(data: Array, offset: int) -> bool:
    if offset + 8 > len(data):
        return True
    kind, size = struct.unpack_from("<4sI", data, offset)  # type: ignore[arg-type]
    return kind in (b"kiwi", b"data") or (_is_name(kind) and offset + 8 + size <= len(data) + 1)


def _format(chunk: bytes) -> tuple[Encoding, int, int]:
    if len(chunk) < 16:
        raise InputError(
            "its WAV header has no format chunk; record it again, or cut the header off and give the format"
        )
    tag, channels, rate, _, _, bits = struct.unpack_from("<HHIIHH", chunk)
    if tag == _EXTENSIBLE and len(chunk) >= 26:
        tag = struct.unpack_from("<H", chunk, 24)[0]
    if channels % 2 or not 0 < channels <= 64:
        raise InputError(f"it has {channels} real-valued channel(s), not I and Q; record baseband IQ instead of audio")
    if (tag, (bits + 7) // 8) not in _ENCODINGS:
        raise InputError(f"its WAV encoding ({tag:#x}, {bits} bits) is not plain PCM or float; convert it")
    return _ENCODINGS[tag, (bits + 7) // 8], channels // 2, rate


def _auxiliary(chunk: bytes) -> tuple[int | None, float | None]:
    """The start time and frequency in an auxi chunk, unless it is of the kind that holds XML."""
    if len(chunk) < 36 or chunk.lstrip(b"\xff\xfe").startswith(b"<"):
        return None, None
    year, month, _, day, hour, minute, second, milliseconds = struct.unpack_from("<8H", chunk)
    start_ns = unix_ns(year, month, day, hour, minute, second, milliseconds) if 1990 < year < 2200 else None
    return start_ns, float(struct.unpack_from("<I", chunk, 32)[0]) or None


def _learn_start(recording: Recording, start_ns: int | None, named: NameFacts) -> None:
    """An auxi time has milliseconds but no zone, and SDRangel's is local. A name in UTC supplies the zone."""
    if start_ns is None:
        return
    if named.start_ns is None or not named.utc:
        recording.learn("header", start_ns=start_ns)
        recording.local_start = True
        return
    start_ns -= round((start_ns - named.start_ns) / _ZONE_STEP) * _ZONE_STEP
    if abs(start_ns - named.start_ns) <= _NAMING_DELAY:
        recording.learn("header", start_ns=start_ns)
    else:
        recording.learn("name", start_ns=named.start_ns)
        recording.warnings.append(
            "its header and its name give different start times; the name's is used, as it is UTC"
        )


def _learn_frequency(recording: Recording, frequency: float | None, named: NameFacts) -> None:
    """An auxi frequency has 32 bits, so it wraps at 4.29 GHz."""
    recording.learn("header", frequency=frequency)
    if frequency is None or named.frequency is None or named.frequency < 2**32:
        return
    if abs(math.remainder(named.frequency - frequency, 2**32)) <= _NAME_ROUNDING:
        recording.learn("name", frequency=named.frequency)
    else:
        recording.warnings.append(
            f"its header's {frequency / 1e6:.9g} MHz is used, but cannot exceed 4295 MHz; "
            f"if its name's {named.frequency / 1e6:.9g} MHz is right, give that frequency (--frequency)"
        )


def _learn_gps(recording: Recording, rate: float, second_of_week: float, named: NameFacts) -> None:
    recording.learn("GPS", rate=rate)
    if named.start_ns is None:
        recording.warnings.append("its GPS times lack a date; keep KiwiSDR's file name, which has one")
        return
    weeks = round((named.start_ns / 1e9 - _GPS_EPOCH - second_of_week) / _WEEK)
    recording.learn("GPS", start_ns=(_GPS_EPOCH + weeks * _WEEK) * 10**9 + round(second_of_week * 1e9))
    recording.local_start = False


def _kiwi_timing(
    segments: list[tuple[int, int, int]], stamps: list[tuple[int, float]], frame: int, nominal_rate: int
) -> tuple[float, float] | None:
    """The true rate and the first sample's second of the week. Lost blocks become gaps in `segments`."""
    stamps = [stamp for stamp in stamps if 2 <= stamp[0] < len(segments)]  # the first two may be stale
    if len(stamps) < 3 or not nominal_rate:
        return None
    numbers, times = np.array([stamp[0] for stamp in stamps]), np.array([stamp[1] for stamp in stamps])
    counts = np.array([size // frame for _, _, size in segments])
    positions = (np.cumsum(counts) - counts)[numbers]
    elapsed, recorded = np.diff(times) % _WEEK, np.diff(positions)
    regular = np.abs(elapsed * nominal_rate - recorded) < 0.01 * recorded
    if regular.mean() < 0.5:
        return None
    rate = float(recorded[regular].sum() / elapsed[regular].sum())
    for step in np.flatnonzero(~regular & (elapsed < 600) & (elapsed * rate > 1.5 * recorded)):
        number = numbers[step + 1]
        segments[number] = (round(elapsed[step] * rate - recorded[step]), *segments[number][1:])
    first = int(regular.argmax())
    before = positions[first] + sum(gap for gap, _, _ in segments[: numbers[first] + 1])
    return rate, float(times[first] - before / rate)

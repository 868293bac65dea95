"""Recordings of GNU Radio's File Meta Sink, with inline or detached headers.

The headers are serialized PMT dicts. They are parsed here, because the direct engine has no GNU
Radio and because PMT's own parser trusts the lengths that it reads.

A header's time is one of three things: a radio's rx_time tag; the sink's own count, which starts at
zero and moves on after each full segment; or a copy of the last one, where some other tag began the
segment. Only the tags can show a gap.
"""

import itertools
import struct
from typing import Any, NamedTuple

from cssense.arrays import Array
from cssense.dsp.encoding import Encoding
from cssense.dsp.timebase import HALVED, counts_bytes
from cssense.errors import InputError
from cssense.fields import checked, number
from cssense.io.recordings.recording import NO_SAMPLES, Recording, from_segments
from cssense.scenario import sample_rate

_DTYPES = {0: "<i1", 1: "<i2", 2: "<i4", 5: "<f4", 6: "<f8"}
_NUMBERS = {0x03: ">i", 0x04: ">d", 0x0B: ">Q", 0x0D: ">q"}
_SYMBOL, _NULL, _PAIR, _DICT, _TUPLE = 0x02, 0x06, 0x07, 0x09, 0x0C
_size = number(0, 2**62, whole=True)

_UNIX_TIMES = 10**18  # nanoseconds; smaller times count from power-on
_ROUNDING = 2  # nanoseconds by which two of the sink's intervals may differ
# Overflows lose little of a stream. Tags that run further ahead than this are not taken for a double-speed count.
_MOST_SPEED = 2.5


class _Segment(NamedTuple):
    time: int
    offset: int
    size: int
    samples: int
    rate: float
    frequency: float | None


class _Tag(NamedTuple):
    segment: int
    sample: int  # among those recorded
    time: int


def is_file_meta(data: Array) -> bool:
    head = bytes(data[:200])
    return head[:3] in (b"\x09\x07\x02", b"\x07\x07\x02") and b"rx_rate" in head and b"strt" in head


def open_file_meta(data: Array, detached: Array | None, frequency: float | None) -> Recording:
    """`frequency` picks one of several tunings."""
    try:
        encoding, segments = _segments(data, detached)
        rate, warnings = _rate(segments)
        gaps, start_ns, gap_warnings = _gaps(segments, rate)
        pieces = [(gaps.get(index, 0), each.offset, each.size) for index, each in enumerate(segments)]
        recording = from_segments(data, encoding, pieces, "header")
    except InputError:
        raise
    except (KeyError, IndexError, TypeError, ValueError, OverflowError, struct.error):
        raise InputError("its file-meta header is damaged; check that the copy is complete") from None
    recording.warnings += warnings + gap_warnings
    recording.learn("header", rate=float(rate), start_ns=start_ns)
    recording.keep_one_tuning("header", [(each.offset, each.frequency) for each in segments], frequency)
    return recording


def _segments(data: Array, detached: Array | None) -> tuple[Encoding, list[_Segment]]:
    headers = data if detached is None else detached
    segments: list[_Segment] = []
    cursor = offset = 0  # in the headers, and in the data
    encoding = None
    while is_file_meta(headers[cursor:]):
        header = _header(bytes(headers[cursor : cursor + 4096]))
        cursor += checked("strt", header["strt"], number(100, 1 << 20, whole=True))
        size = checked("bytes", header["bytes"], _size)
        rate = checked("rx_rate", header["rx_rate"], sample_rate)
        time = checked("rx_time", header["rx_time"][0], _size) * 10**9 + round(header["rx_time"][1] * 1e9)
        encoding = encoding or _encoding(header)
        if detached is None:  # the samples follow their header
            offset = cursor
            cursor += size
        if not size and not is_file_meta(headers[cursor:]):  # the sink was cut off before it wrote the size
            size = len(data) - offset
        if size:
            segments.append(_Segment(time, offset, size, size // encoding.size, rate, _frequency(header)))
            offset += size
    if encoding is None or not segments:
        raise InputError(NO_SAMPLES)
    return encoding, segments


def _frequency(header: dict[str, Any]) -> float | None:
    frequency = header.get("rx_freq")
    return float(frequency) if isinstance(frequency, int | float) and 0 <= frequency < 1e13 else None


def _before_tags(segments: list[_Segment]) -> int:
    """How many segments surely came before the radio's first tags, which bring the frequency with the time."""
    tuned = next((index for index, each in enumerate(segments) if each.frequency is not None), 0)
    return 0 if segments[0].time else tuned


def _rate(segments: list[_Segment]) -> tuple[float, list[str]]:
    """The sink's relative rate goes into its own count and into a tagged rate, but not into the one it was given."""
    rate, *others = {each.rate for each in segments[_before_tags(segments) :]}
    if others:
        raise InputError("its sample rate changes midway; split it there")
    steps = [(a.samples, b.time - a.time) for a, b in itertools.pairwise(segments) if b.time != a.time]
    if segments[0].time or not steps or not steps[0][0] or steps[0][1] <= _ROUNDING:
        return rate, []
    samples, duration = steps[0]
    agreeing = list(
        itertools.takewhile(lambda step: step[0] == samples and abs(step[1] - duration) <= _ROUNDING, steps)
    )
    counted = float(f"{samples * len(agreeing) * 1e9 / sum(step[1] for step in agreeing):.6g}")
    if abs(counted / rate - 1) <= 0.01:
        return rate, []
    if len(agreeing) > 1:
        counted = checked("the rate that its times give", counted, sample_rate)
        return counted, [f"its header's rate is {rate:.9g}, but its times give {counted:.9g}"]
    decimation = rate / counted
    if len(segments) == 2 and 1 < round(decimation) <= samples and abs(decimation - round(decimation)) < 1e-4:
        return rate, [f"if its sink had a relative rate of 1/{round(decimation)}, give the rate (--rate {counted:.9g})"]
    return rate, []


def _tags(segments: list[_Segment], rate: float) -> list[_Tag]:
    """The first header's time, and each one that the sink neither copied nor counted."""
    tags, sample = [_Tag(0, 0, segments[0].time)], 0
    for index, (a, b) in enumerate(itertools.pairwise(segments), 1):
        sample += a.samples
        if b.time != a.time and abs((b.time - a.time) * 1e-9 * rate - a.samples) > 1:
            tags.append(_Tag(index, sample, b.time))
    return tags


def _counts_bytes(tags: list[_Tag], rate: float) -> bool:
    first, *later = tags
    spans = [((tag.time - first.time) * 1e-9 * rate, tag.sample - first.sample) for tag in later]
    return counts_bytes(first.time * 1e-9, spans)


def _gaps(segments: list[_Segment], rate: float) -> tuple[dict[int, int], int | None, list[str]]:
    """The samples lost before each segment, the first sample's Unix time if a tag gives one, and warnings."""
    tags, warnings = _tags(segments, rate), []
    if len(tags) > 1 and not tags[0].time:  # the radio's zero, or only the sink's
        late = tags[1]
        if late.segment <= _before_tags(segments) or late.time > _UNIX_TIMES:
            del tags[0]
        elif late.time * 1e-9 * rate > _MOST_SPEED * late.sample and not _counts_bytes(tags, rate):
            del tags[0]
            warnings.append(
                f"its time jumps to {late.time / 1e9:.9g} s at sample {late.sample}; "
                "that is taken for the radio's first time tag, not for a gap"
            )
    if _counts_bytes(tags, rate):
        tags = [tag._replace(time=tag.time // 2) for tag in tags]
        warnings.append(f"its time tags {HALVED}")
    gaps, missing = {}, 0
    start = tags[0].time - round(tags[0].sample * 1e9 / rate)
    starts = [start]
    for last, tag in itertools.pairwise(tags):
        if tag.time < last.time or last.time < _UNIX_TIMES < tag.time:
            start = tag.time - round((tag.sample + missing) * 1e9 / rate)
            starts.append(start)
        elif (gap := round((tag.time - start) * 1e-9 * rate) - tag.sample - missing) > 1:
            gaps[tag.segment] = gap
            missing += gap
    if len(starts) > 1:
        warnings.append("the radio's clock was set during the recording; samples lost just then leave no gap")
    return gaps, next((start for start in starts if _UNIX_TIMES < start < 10 * _UNIX_TIMES), None), warnings


def _encoding(header: dict[str, Any]) -> Encoding:
    if not header["cplx"]:
        raise InputError("its samples are real-valued, not IQ; record the complex stream instead")
    return Encoding(_DTYPES[header["type"]])


def _header(raw: bytes) -> dict[str, Any]:
    """The fixed dict, and as much of the extra one as holds plain values."""
    fields: dict[str, Any] = {}
    at = _entries(raw, 0, fields)
    try:
        extras: dict[str, Any] = {}
        _entries(raw[: fields["strt"]], at, extras)
    except (ValueError, IndexError, struct.error):
        pass
    return extras | fields


def _entries(raw: bytes, at: int, into: dict[str, Any]) -> int:
    while raw[at] in (_DICT, _PAIR) and raw[at + 1] == _PAIR:
        key, at = _value(raw, at + 2)
        into[str(key)], at = _value(raw, at)
    if raw[at] != _NULL:
        raise ValueError
    return at + 1


def _value(raw: bytes, at: int, nested: bool = False) -> tuple[Any, int]:
    tag, at = raw[at], at + 1
    if tag in (0, 1):
        return tag == 0, at
    if tag in _NUMBERS:
        return struct.unpack_from(_NUMBERS[tag], raw, at)[0], at + struct.calcsize(_NUMBERS[tag])
    if tag == _SYMBOL:
        end = at + 2 + struct.unpack_from(">H", raw, at)[0]
        return raw[at + 2 : end].decode(errors="replace"), end
    if tag != _TUPLE or nested:
        raise ValueError
    items, count, at = [], struct.unpack_from(">I", raw, at)[0], at + 4
    for _ in range(count):
        item, at = _value(raw, at, nested=True)
        items.append(item)
    return tuple(items), at

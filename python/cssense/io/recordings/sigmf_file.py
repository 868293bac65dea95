"""SigMF recordings. The sigmf package interprets the metadata; the samples are mapped like any others."""

import itertools
import json
import lzma
import re
import tarfile
import zipfile
import zlib
from datetime import datetime
from pathlib import Path
from typing import Any

from cssense.arrays import Array
from cssense.dsp.encoding import Encoding
from cssense.errors import InputError
from cssense.fields import Check, checked, number
from cssense.io.folder import SIGMF_ENDINGS
from cssense.io.recordings.recording import Recording, from_segments, map_file, spool
from cssense.io.text import decode_text, read_text, read_up_to
from cssense.scenario import MAX_NODES, sample_rate

META, DATA = SIGMF_ENDINGS
ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
DATATYPES = {"<u1": "cu8", "<i1": "ci8", "<i2": "ci16_le", "<f4": "cf32_le"}
"""Those that are written, by the numpy type of I and Q. inspectrum can show them all."""

_LARGEST_METADATA_BYTES = 1 << 28
_index = number(0, 2**62, whole=True)
_FINEST_TIME = 2e-6  # seconds; further digits are often those of a float or of a clock in microseconds
_TIME = re.compile(r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d)(?:\.(\d+))?(Z|[+-]\d\d:\d\d)?")


def is_sigmf(path: Path) -> bool:
    named = path.name.lower().endswith((META, DATA, *ARCHIVES))
    return named or (not path.exists() and Path(f"{path}{META}").exists())


def open_sigmf(path: Path, rate: float | None, frequency: float | None) -> Recording:
    """`rate` overrides the metadata's, for working out the gaps. `frequency` picks one of several tunings."""
    file = None
    if path.name.lower().endswith(ARCHIVES):
        text, data = _unpack(path)
        overall, captures, encoding = _parse(text)
    else:
        # The package's get_sigmf_filenames differs between its releases, in types and in what it takes for a suffix.
        meta = {META: path, DATA: path.with_suffix(META)}.get(path.suffix.lower(), Path(f"{path}{META}"))
        overall, captures, encoding = _parse(read_text(meta, _LARGEST_METADATA_BYTES))
        file = _data_file(path, meta, overall.get("core:dataset"))
        data = map_file(file)

    channels = _field(overall, "core:num_channels", number(1, MAX_NODES, whole=True)) or 1
    given_rate = _field(overall, "core:sample_rate", sample_rate)
    size = len(data) - (_field(overall, "core:trailing_bytes", _index) or 0)
    first = _field(overall, "core:offset", _index) or 0
    if len({_field(capture, "sdrangel:sample_rate", number()) for capture in captures} - {None}) > 1:
        raise InputError("its sample rate changes midway; split it there")
    segments, start_ns = _segments(captures, first, encoding.size * channels, size, rate or given_rate)
    recording = from_segments(data, encoding, segments, "metadata", channels)
    recording.file = file
    recording.learn("metadata", rate=given_rate, start_ns=start_ns)
    times = [time for time in map(_time, captures) if time is not None]
    if times != sorted(times):
        recording.warnings.append("the times of its captures step back, so they may not show every gap")
    placed = [(offset, capture) for (_, offset, _), capture in zip(segments, captures, strict=True)]
    tunings = [(offset, _field(capture, "core:frequency", number())) for offset, capture in placed]
    recording.keep_one_tuning("metadata", tunings, frequency)
    if gains := recording.per_segment([(0, _gain(overall)), *((offset, _gain(each)) for offset, each in placed)]):
        recording.learn("metadata", gain_db=gains[0])
        changes = zip(recording.segments[1:, 0].tolist(), itertools.pairwise(gains), strict=True)
        recording.gain_steps = [(position, gain) for position, (before, gain) in changes if gain != before]
    return recording


def _parse(text: str) -> tuple[dict[str, Any], list[dict[str, Any]], Encoding]:
    """The global table, the captures, and the samples' encoding."""
    try:
        from sigmf import SigMFFile, error, sigmffile
    except ImportError:
        raise InputError("reading SigMF needs the Python package sigmf; run: pip install sigmf") from None
    try:
        metadata = json.loads(text)
        described = SigMFFile(metadata={"global": metadata["global"], "captures": [], "annotations": []})
        overall = {**described.get_global_info(), **metadata["global"]}
        captures = [dict(capture) for capture in metadata.get("captures") or [{}]]
        datatype = overall["core:datatype"]
        if not re.fullmatch(r"[cr](f32|f64|[iu](8|16|32))(_[lb]e)?", datatype):
            raise InputError(f"its core:datatype {datatype!r} is not a SigMF datatype; write one such as cf32_le")
        layout = sigmffile.dtype_info(datatype)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError, error.SigMFError) as fault:
        reason = f"it lacks {fault}" if isinstance(fault, KeyError) else str(fault)
        raise InputError(f"its metadata is not valid SigMF ({reason}); mend the JSON") from None
    if not layout["is_complex"]:
        raise InputError(f"its samples are real-valued ({datatype}), not IQ; convert them to a complex datatype")
    return overall, captures, Encoding(layout["component_dtype"].str.replace("|", "<"))


def _data_file(path: Path, meta: Path, dataset: Any) -> Path:
    """The one that core:dataset names, or else the metadata's partner."""
    file = path if path.suffix.lower() == DATA else meta.with_suffix(DATA)
    if isinstance(dataset, str) and dataset.isprintable():
        file = meta.parent / Path(dataset).name
    if not file.is_file():
        raise InputError(f"its samples, {file.name}, are missing; put that file beside the metadata")
    return file


def _gain(table: dict[str, Any]) -> float | None:
    """In dB. The core has no key for it, so each extension has its own."""
    gains = (value for key, value in table.items() if key.endswith(("rx_gain", ":gain")))
    return next((float(gain) for gain in gains if type(gain) in (int, float) and abs(gain) < 1e6), None)


def _field(table: dict[str, Any], key: str, check: Check) -> Any:
    return None if table.get(key) is None else checked(key, table[key], check)


def _time(capture: dict[str, Any]) -> int | None:
    """core:datetime in Unix nanoseconds. Real files leave out the Z that the sigmf package insists on."""
    if (text := capture.get("core:datetime")) is None:
        return None
    try:
        if match := _TIME.fullmatch(text):
            seconds = datetime.fromisoformat(match[1] + (match[3] or "Z").replace("Z", "+00:00")).timestamp()
            return int(seconds) * 10**9 + int((match[2] or "0")[:9].ljust(9, "0"))
    except (ValueError, TypeError):
        pass
    raise InputError(f"its core:datetime {text!r} is not a time; write it like 2024-05-17T09:30:00.25Z")


def _time_resolution(captures: list[dict[str, Any]]) -> float:
    """In seconds. The longest fraction counts, since some writers drop trailing zeros."""
    matches = (_TIME.fullmatch(capture.get("core:datetime") or "") for capture in captures)
    digits = max((len(match[2] or "") for match in matches if match), default=0)
    return max(10.0**-digits, _FINEST_TIME)


def _segments(
    captures: list[dict[str, Any]], first: int, frame: int, size: int, rate: float | None
) -> tuple[list[tuple[int, int, int]], int | None]:
    """A gap shows in the captures' global indices or, failing those, in their times.

    Also returns the Unix time of the first sample, which is counted back from the first capture that has a time.
    """
    starts = [_field(capture, "core:sample_start", _index) or 0 for capture in captures]
    if starts != sorted(starts):
        raise InputError("its captures are out of order; sort them by core:sample_start")
    starts = [start - first for start in starts] if starts[0] >= first else starts
    times, origin_index = [_time(capture) for capture in captures], _field(captures[0], "core:global_index", _index)
    origin_time, resolution = times[0], _time_resolution(captures)
    segments, headers, missing = [], 0, 0
    for capture, time, start, stop in zip(captures, times, starts, [*starts[1:], None], strict=True):
        index, position = _field(capture, "core:global_index", _index), start - starts[0] + missing
        gap = 0
        if index is not None:
            gap = max(index - (starts[0] if origin_index is None else origin_index) - position, 0)
        elif time is not None and origin_time is not None and rate:
            gap = round((time - origin_time) * 1e-9 * rate) - position
            if gap <= max(rate * resolution, 1):
                gap = 0
        if origin_time is None and time is not None and rate:
            origin_time = time - round((position + gap) * 1e9 / rate)
        headers += _field(capture, "core:header_bytes", _index) or 0
        offset = headers + start * frame
        segments.append((gap, offset, size - offset if stop is None else (stop - start) * frame))
        missing += gap
    return segments, origin_time


def _unpack(path: Path) -> tuple[str, Array]:
    """The metadata and samples of an archive. Nothing is extracted by name."""
    whole = map_file(path)
    try:
        if path.name.lower().endswith(".zip"):
            with zipfile.ZipFile(path) as zipped:
                meta, data = _pair(zipped.namelist())
                return decode_text(read_up_to(zipped.open(meta), _LARGEST_METADATA_BYTES), meta), spool(
                    zipped.open(data)
                )
        with tarfile.open(path) as archive:
            meta, data = _pair([member.name for member in archive if member.isfile()])
            member, streams = archive.getmember(data), [archive.extractfile(name) for name in (meta, data)]
            assert streams[0] and streams[1]
            text = decode_text(read_up_to(streams[0], _LARGEST_METADATA_BYTES), meta)
            if bytes(whole[257:262]) == b"ustar" and not member.issparse():  # not compressed
                return text, whole[member.offset_data : member.offset_data + member.size]
            return text, spool(streams[1])
    except (tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError) as error:
        raise InputError(f"it is not a whole SigMF archive ({str(error).splitlines()[0]}); copy it again") from None


def _pair(names: list[str]) -> tuple[str, str]:
    pairs = [(name, name[: -len(META)] + DATA) for name in names if name.endswith(META)]
    pairs = [pair for pair in pairs if pair[1] in names and not Path(pair[0]).name.startswith("._")]
    if len(pairs) != 1:
        raise InputError(f"the archive holds {len(pairs)} recordings, not one; unpack it and name the files")
    return pairs[0]

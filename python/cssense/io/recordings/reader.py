"""Opens a recording of any format."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from cssense.arrays import Array
from cssense.dsp.encoding import SPELLINGS
from cssense.errors import InputError
from cssense.io.recordings.file_meta import is_file_meta, open_file_meta
from cssense.io.recordings.names import NameFacts, read_name
from cssense.io.recordings.portapack import read_sidecar, sidecar_of
from cssense.io.recordings.raw import LISTED, open_raw
from cssense.io.recordings.recording import Recording, map_file, spool
from cssense.io.recordings.screening import screened
from cssense.io.recordings.sdriq import is_sdriq, open_sdriq
from cssense.io.recordings.sigmf_file import META, is_sigmf, open_sigmf
from cssense.io.recordings.wav import is_wav, open_wav
from cssense.io.surveys.hackrf import BINARY_OUTPUT, is_binary_output

STDIN = "-"
_HEAD_BYTES = 64
_REAL = (".f32", ".f64", ".s16", ".s8", ".float", ".rf32", ".rs16")


def is_recording(path: Path) -> bool:
    """Whether there is anything at `path` for `open_recording` to try."""
    return path.is_file() or Path(f"{path}{META}").is_file()


def has_header(head: bytes) -> bool:
    """Whether a stream that begins so describes itself, as no live one does."""
    data = np.frombuffer(head, np.uint8)
    return is_wav(data) or is_sdriq(data) or is_file_meta(data)


def open_recording(
    source: str | Path, *, format: str | None = None, rate: float | None = None, frequency: float | None = None
) -> list[Recording]:
    """Each channel of the file at `source`, or of standard input for "-".

    The arguments count first, then the file's metadata, then its name. `format` is that of raw
    files; a file with a header or metadata keeps its own.
    """
    path = Path(source)
    if format is not None and format.lower() not in SPELLINGS:
        raise InputError(f'"{format}" is not a sample format; use one of {LISTED}')
    if path.is_dir():
        raise InputError(f"{path} is a folder; name the recordings in it, or its scenario")
    named = read_name(path.name)
    try:
        recording = _open(path, str(source) == STDIN, format and SPELLINGS[format.lower()], rate, frequency, named)
        recording = screened(recording, may_be_audio=is_wav(recording.data))
    except InputError as error:
        label = "standard input" if str(source) == STDIN else str(path)
        raise InputError(
            str(error) if str(path) in str(error) and path.name != STDIN else f"{label}: {error}"
        ) from None
    facts = {fact: getattr(named, fact) for fact in ("rate", "frequency", "start_ns")}
    recording.learn("name", **{fact: value for fact, value in facts.items() if getattr(recording, fact) is None})
    take_given(recording, rate, frequency)
    return [replace(recording, channel=channel) for channel in range(recording.channels)]


def take_given(recording: Recording, rate: float | None, frequency: float | None) -> None:
    if rate and recording.rate and abs(rate / recording.rate - 1) > 0.01:
        origin = recording.origins["rate"]
        recording.warnings.append(f"its {origin} gives a rate of {recording.rate:.9g}, but {rate:.9g} is used as given")
    for name, value, least in ("rate", rate, 100), ("frequency", frequency, 10_000):
        if value and value < least:
            recording.warnings.append(f"its {name} is only {value:g} Hz; for millions, write {value:g}M")
    recording.learn("given", rate=rate, frequency=frequency)


def _open(
    path: Path, piped: bool, format: str | None, rate: float | None, frequency: float | None, named: NameFacts
) -> Recording:
    if not piped and is_sigmf(path):
        return open_sigmf(path, rate, frequency)
    data = _bytes(path, piped)
    if not len(data) and (piped or path.is_fifo()):
        raise InputError("the program that feeds it ended without writing a sample; its own messages say why")
    if not len(data):
        raise InputError("it is empty; record it again, or check that the copy is complete")
    detached = Path(f"{path}.hdr")
    if is_wav(data):
        recording = open_wav(data, named)
    elif is_sdriq(data) or (format is None and path.suffix.lower() == ".sdriq"):
        recording = open_sdriq(data)
    elif is_file_meta(data):
        recording = open_file_meta(data, None, frequency)
    elif detached.is_file() and is_file_meta(headers := map_file(detached)):
        recording = open_file_meta(data, headers, frequency)
    else:
        is_sweep = is_binary_output(data[:_HEAD_BYTES].tobytes())
        if format is None:
            _check_is_iq(path, is_sweep)
        recording = open_raw(data, format or named.format, "given" if format else "name")
        if is_sweep:
            recording.warnings = [BINARY_OUTPUT]
        _take_sidecar(recording, path, rate)
    recording.file = path if path.is_file() and not piped else None
    return recording


def _check_is_iq(path: Path, is_sweep: bool) -> None:
    """Refuses what a file without a header or a given format more likely is."""
    suffix = path.suffix.lower()
    if is_sweep:
        raise InputError(BINARY_OUTPUT)
    if suffix == ".csv":
        raise InputError(
            "it is neither a survey nor a power log; a survey's rows begin like 2024-05-01, 12:00:00, "
            "and a log's header with time"
        )
    if suffix in (".json", ".png"):
        raise InputError("it is not a recording; give a calibration as the noise (--noise)")
    if suffix in _REAL:
        raise InputError(f"{path.suffix} files are real-valued, not IQ; if this one is IQ, give its format")


def _take_sidecar(recording: Recording, path: Path, rate: float | None) -> None:
    if sidecar := sidecar_of(path):
        try:
            recording.learn("metadata", **read_sidecar(sidecar))
        except InputError as error:
            if rate is None:
                raise
            recording.warnings.append(f"its metadata is not used: {error}")


def _bytes(path: Path, piped: bool) -> Array:
    if piped:
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("nothing is piped into it; pipe samples in, or name a file")
        return spool(sys.stdin.buffer)
    if path.is_fifo():
        with path.open("rb") as stream:
            return spool(stream)
    return map_file(path)

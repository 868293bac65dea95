"""A recording as one evenly sampled stream, however its file is laid out."""

import errno
import mmap
import shutil
import tempfile
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import IO, Any

import numpy as np

from cssense.arrays import Array
from cssense.dsp.band import Band
from cssense.dsp.encoding import Encoding
from cssense.dsp.meter import Meter
from cssense.dsp.rows import rows_of
from cssense.errors import InputError, RunError
from cssense.io.text import cannot_read

NO_SAMPLES = "it holds no samples; record it again, or check that the copy is complete"

_CHUNK = 1 << 20  # samples that are decoded at a time
_SAME_TUNING = 1e-6  # relative; a radio states the frequency that its synthesizer reached, not the one asked for


@dataclass(eq=False)
class Recording:
    """One channel of a memory-mapped file. Samples that were not recorded read as NaN.

    Attributes:
        data: the file's bytes.
        segments: a row for each run of samples: its place in the stream, its byte offset, its length.
        start_ns: Unix time of the first sample.
        local_start: the header gave that time without a zone, so it may be hours off.
        gain_steps: each place in the stream where the stated gain changes, and the gain in dB from there on.
            Before the first, it is `gain_db`.
        trailing_gap: the samples after the last segment that read as NaN.
        origins: where the format, rate, frequency and start were found.
        file: the file behind `data`, unless that is a temporary one.
    """

    data: Array
    encoding: Encoding
    segments: Array
    channels: int = 1
    channel: int = 0
    rate: float | None = None
    frequency: float | None = None
    start_ns: int | None = None
    gain_db: float | None = None
    origins: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    file: Path | None = None
    local_start: bool = False
    gain_steps: list[tuple[int, float]] = field(default_factory=list)
    trailing_gap: int = 0

    def __len__(self) -> int:
        return int(self.segments[-1, 0] + self.segments[-1, 2]) + self.trailing_gap

    @property
    def extent(self) -> Array:
        """The stretches without gaps, as rows of (start, stop)."""
        starts, stops = self.segments[:, 0], self.segments[:, 0] + self.segments[:, 2]
        gap = starts[1:] != stops[:-1]
        return np.column_stack([starts[np.r_[True, gap]], stops[np.r_[gap, True]]])

    @cached_property
    def packed(self) -> Array | None:
        """All samples as they are stored, one integer each, if a meter can read them so."""
        (position, offset, count), *others = self.segments[:2].tolist()
        if self.encoding.word is None or self.channels > 1 or position or others or self.trailing_gap:
            return None
        return self.data[offset : offset + count * self.encoding.size].view(self.encoding.word)

    def meter(self, band: Band | None) -> Meter:
        """One that knows how this recording is stored."""
        return Meter(band=band, rail=self.encoding.rail, encoding=self.encoding)

    def rows_to_measure(self, starts: Array, length: int) -> Array:
        """As `rows`, but packed where that can be."""
        return self.rows(starts, length) if self.packed is None else rows_of(self.packed, starts, length)

    def learn(self, origin: str, **facts: Any) -> None:
        """Takes those of `facts` that are not None, in place of what was known."""
        for name, value in facts.items():
            if value is not None:
                setattr(self, name, value)
                self.origins[name] = origin

    def per_segment(self, stated: list[tuple[int, float | None]]) -> list[float]:
        """A setting for each segment, from the byte offset of each segment and what is stated there.

        A setting holds until the next, and the first holds from the start. Empty if none is stated.
        """
        current = next((value for _, value in stated if value is not None), None)
        if current is None:
            return []
        settings = {}
        for offset, value in stated:
            settings[offset] = current = current if value is None else value
        return [settings[offset] for offset in self.segments[:, 1].tolist()]

    def keep_one_tuning(self, origin: str, stated: list[tuple[int, float | None]], wanted: float | None) -> None:
        """Learns the frequency. Of several, `wanted` or else the first is kept, and the others become gaps."""
        tunings = np.array(self.per_segment(stated))
        if not tunings.size:
            return
        kept = np.isclose(tunings, tunings[0], _SAME_TUNING)
        if not kept.all():
            distinct = list(dict.fromkeys(tunings.tolist()))
            listed = ", ".join(f"{each / 1e6:.9g}" for each in distinct[:8]) + (", ..." if len(distinct) > 8 else "")
            if wanted is not None:
                kept = np.isclose(tunings, wanted, _SAME_TUNING)
                if not kept.any():
                    raise InputError(
                        f"it was tuned to {listed} MHz, but never to {wanted / 1e6:.9g} MHz; "
                        "give one of those as its frequency (--frequency)"
                    )
            self.warnings.append(
                f"it was tuned to {listed} MHz; only the samples at {tunings[kept][0] / 1e6:.9g} MHz count, and the "
                "other slots have no report. Choose by giving its frequency (--frequency)"
            )
            length, self.segments = len(self), self.segments[kept]
            self.trailing_gap += length - len(self)
        self.learn(origin, frequency=float(tunings[kept][0]))

    def read(self, start: int, out: Array) -> Array:
        """Fills `out` with the samples from `start` on."""
        stop, filled = start + len(out), 0
        first = max(int(np.searchsorted(self.segments[:, 0], start, side="right")) - 1, 0)
        for index in range(first, int(np.searchsorted(self.segments[:, 0], stop))):
            position, _, length = self.segments[index].tolist()
            begin, end = max(start, position), min(stop, position + length)
            if begin < end:
                out[filled : begin - start] = np.nan
                for at in range(begin, end, _CHUNK):
                    chunk = out[None, at - start : min(at + _CHUNK, end) - start]
                    self._rows(index, np.array([at - position]), chunk.shape[1], chunk)
                filled = end - start
        out[filled:] = np.nan
        return out

    def rows(self, starts: Array, length: int) -> Array:
        """Rows of `length` samples from rising `starts`. Nothing between the rows is touched."""
        index = int(np.searchsorted(self.segments[:, 0], starts[0], side="right")) - 1
        position, _, count = self.segments[index].tolist()
        reach = int(starts[-1] - starts[0]) + length
        if index >= 0 and starts[0] + reach <= position + count:
            return self._rows(index, starts - position, length)
        if reach <= 4 * length * len(starts):
            return rows_of(self.read(int(starts[0]), np.empty(reach, np.complex64)), starts - starts[0], length)
        return np.concatenate([self.rows(half, length) for half in np.array_split(starts, 2)])

    def _rows(self, segment: int, starts: Array, length: int, out: Array | None = None) -> Array:
        _, offset, count = self.segments[segment].tolist()
        size = self.encoding.size
        frame = size * self.channels
        raw = rows_of(self.data[offset : offset + count * frame], starts * frame, length * frame)
        if self.channels > 1:
            raw = raw.reshape(len(starts), length, self.channels, size)[:, :, self.channel]
            raw = np.ascontiguousarray(raw).reshape(len(starts), -1)
        return self.encoding.decode(raw, out)


def map_file(path: Path) -> Array:
    try:
        with path.open("rb") as file:
            return _map(file)
    except OSError as error:
        raise cannot_read(path, error) from None


def spool(stream: IO[bytes]) -> Array:
    """Maps a stream through a temporary file, since finding the noise takes a look at all of it."""
    with tempfile.TemporaryFile() as file:
        try:
            shutil.copyfileobj(stream, file, 1 << 20)
            file.flush()
        except OSError as error:
            if error.errno is None:  # the stream's own complaint, as from gzip
                raise
            raise RunError(f"cannot make a temporary copy: {error.strerror}; set TMPDIR to a roomier place") from None
        return _map(file)


def _map(file: IO[bytes]) -> Array:
    if not (size := file.seek(0, 2)):
        return np.zeros(0, np.uint8)
    try:
        return np.frombuffer(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ), np.uint8)
    except OSError as error:
        if error.errno != errno.ENOMEM:
            raise
        raise InputError(
            f"its {size / 1e9:.3g} GB do not fit into this process's limit on virtual memory; "
            "raise the limit (ulimit -v), or split the file"
        ) from None


def from_segments(
    data: Array, encoding: Encoding, stored: list[tuple[int, int, int]], origin: str, channels: int = 1
) -> Recording:
    """A recording of the `stored` segments: the samples missing before each, its byte offset, and its bytes.

    `origin` is where the encoding was found.
    """
    frame = encoding.size * channels
    position = 0
    segments, warnings = [], []
    for gap, offset, size in stored:
        count, spare = divmod(max(min(size, len(data) - offset), 0), frame)
        position += gap
        if spare:
            warnings = [f"its last sample is cut off; {spare} of {frame} bytes were ignored"]
        if count:
            segments.append((position, offset, count))
            position += count
    if not segments:
        raise InputError(NO_SAMPLES)
    recorded = sum(count for _, _, count in segments)
    if position - recorded > max(10**10, 10 * recorded):
        raise InputError("the gaps between its captures are too long to replay; split it into a file per capture")
    if position > recorded:
        warnings.append(f"{position - recorded} samples are missing in gaps; their slots have no report")
    return Recording(
        data, encoding, np.array(segments, np.int64), channels, origins={"format": origin}, warnings=warnings
    )

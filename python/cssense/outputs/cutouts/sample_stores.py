"""The samples that signals are cut out of: a file's, or a radio's of the last seconds."""

import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from typing import NamedTuple

import numpy as np

from cssense.arrays import Array
from cssense.dsp.encoding import Encoding
from cssense.dsp.slots import SlotGrid
from cssense.io.recordings.recording import Recording

_KEPT_SECONDS, _MOST_BYTES = 12.0, 1 << 29  # of a radio's samples


class SampleStore(ABC):
    """One receiver's samples. `frequency` is its tuning, or None if that is not known."""

    rate: float
    frequency: float | None

    @abstractmethod
    def held(self) -> range:
        """The samples that can be read now."""

    @abstractmethod
    def read(self, start: int, count: int) -> Array:
        """With zeros for those that are not held."""

    @abstractmethod
    def sample_at(self, seconds: float) -> int:
        """For a time as signals have it."""

    @abstractmethod
    def unix_time(self, sample: int) -> float | None: ...


class FileSamples(SampleStore):
    def __init__(self, recording: Recording, grid: SlotGrid, slot_length: float, in_utc: bool) -> None:
        assert recording.rate
        self.rate, self.frequency = recording.rate, recording.frequency
        self._recording, self._grid, self._slot_length, self._in_utc = recording, grid, slot_length, in_utc

    def held(self) -> range:
        return range(len(self._recording))

    def read(self, start: int, count: int) -> Array:
        samples, first = np.zeros(count, np.complex64), max(start, 0)
        self._recording.read(first, samples[first - start : max(len(self._recording) - start, 0)])
        return np.nan_to_num(samples, copy=False, posinf=0, neginf=0)

    def sample_at(self, seconds: float) -> int:
        return int(self._grid.starts_of(np.array(seconds / self._slot_length)))

    def unix_time(self, sample: int) -> float | None:
        start_ns = self._recording.start_ns
        return start_ns / 1e9 + sample / self.rate if start_ns is not None and self._in_utc else None


class _Chunk(NamedTuple):
    start: int
    stop: int
    arrived: float
    data: Array


class RingBuffer(SampleStore):
    """A node's thread adds to it, and any other may read."""

    def __init__(self, frequency: float | None) -> None:
        self.rate, self.frequency = 1.0, frequency
        self._chunks, self._lock = deque[_Chunk](), threading.Lock()

    def add(self, data: Array, encoding: Encoding, rate: float, arrived: float) -> None:
        """Takes bytes whose last arrived at that monotonic time."""
        self.rate, self._encoding = rate, encoding
        start, most = self.held().stop, min(_KEPT_SECONDS * rate, _MOST_BYTES / encoding.size)
        chunk = _Chunk(start, start + len(data) // encoding.size, time.time() - time.monotonic() + arrived, data.copy())
        with self._lock:
            self._chunks.append(chunk)
            while chunk.stop - self._chunks[0].stop > most:
                self._chunks.popleft()

    def held(self) -> range:
        with self._lock:
            return range(self._chunks[0].start, self._chunks[-1].stop) if self._chunks else range(0)

    def read(self, start: int, count: int) -> Array:
        samples = np.zeros(count, np.complex64)
        for chunk in self._snapshot():
            if (first := max(chunk.start, start)) < (stop := min(chunk.stop, start + count)):
                size = self._encoding.size
                data = chunk.data[(first - chunk.start) * size : (stop - chunk.start) * size]
                samples[first - start : stop - start] = self._encoding.decode(data)
        return samples

    def sample_at(self, seconds: float) -> int:
        starts, stops, origins = self._timing()
        at = min(int(np.searchsorted(origins + stops / self.rate, seconds)), len(stops) - 1)
        sample = round((seconds - origins[at]) * self.rate)
        return max(sample, int(starts[at])) if at else sample  # a time within a gap

    def unix_time(self, sample: int) -> float:
        _, stops, origins = self._timing()
        return float(origins[min(int(np.searchsorted(stops, sample, "right")), len(stops) - 1)] + sample / self.rate)

    def _timing(self) -> tuple[Array, Array, Array]:
        """Each chunk's start and stop, and the time of sample 0 by it.

        Samples may arrive late but never early, so any later chunk that gives an earlier time is nearer the truth.
        """
        starts, stops, arrivals = np.array([chunk[:3] for chunk in self._snapshot()]).T
        return starts, stops, np.minimum.accumulate((arrivals - stops / self.rate)[::-1])[::-1]

    def _snapshot(self) -> list[_Chunk]:
        with self._lock:
            return list(self._chunks)

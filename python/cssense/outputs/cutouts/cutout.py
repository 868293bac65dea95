"""One signal's recording: shifted to its centre and decimated, with a margin in time and width."""

import json
import math
import wave
from collections.abc import Sequence
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

import numpy as np

from cssense import __version__
from cssense.dsp.downconverter import Downconverter
from cssense.io.folder import draft_of, drafted
from cssense.outputs.cutouts.sample_stores import SampleStore
from cssense.outputs.cutouts.stored import SAMPLE_BYTES, stem_of
from cssense.signals.signal import Signal

_MARGIN_SECONDS, _MARGIN_SLOTS = 0.05, 2  # which add up. Decoders learn the noise before a signal, and wait for its end
_SHORTEST_SOUND_SECONDS = 0.1
_RATE_PER_WIDTH = 4.0  # which keeps the side lobes that shape a keyed signal's pulses
_LOWEST_RATE = 48e3  # at which the edges of on-off keying stay sharp, though they hold little of its power


class Cutout:
    """Its samples go into a hidden draft until `finish`. While it goes on, so does a description of what is there."""

    def __init__(self, folder: Path, store: SampleStore, signal: Signal, slot_length: float) -> None:
        self._store, self._margin = store, _MARGIN_SECONDS + _MARGIN_SLOTS * slot_length
        tuned = store.frequency or 0.0
        centre, width = (tuned, store.rate) if math.isnan(signal.frequency) else (signal.frequency, signal.bandwidth)
        self._converter = Downconverter(store.read, (centre - tuned) / store.rate, _decimation(store.rate, width))
        self._frequency = tuned + self._converter.offset * store.rate
        self._rate = store.rate / self._converter.decimation
        self._start = self._next = max(self._place(signal.start_time - self._margin), self._place_held().start)
        self._began = store.unix_time(self._start * self._converter.decimation)
        self._first = self._place(signal.start_time)
        self._meta, self._data = self._free_pair(folder, signal)
        self.is_whole = store.held().start == 0 or self._first >= self._start

    @property
    def size(self) -> int:
        """In bytes."""
        return (self._next - self._start) * SAMPLE_BYTES

    def bytes_due(self, signal: Signal) -> int:
        return max(self._stop_for(signal) - self._next, 0) * SAMPLE_BYTES

    def extend(self, signal: Signal, most_bytes: int) -> None:
        """Up to the signal's end so far, with its margin."""
        stop = min(self._stop_for(signal), self._next + most_bytes // SAMPLE_BYTES)
        with draft_of(self._data).open("ab" if self.size else "wb") as file:
            while self._next < stop:
                block = self._converter.block(self._next, stop)
                # Only after the reading is it sure that the radio had not yet pushed these samples out.
                self.is_whole &= self._next >= self._place_held().start
                file.write(block.data)
                self._next += len(block)

    def audio_bytes(self, signal: Signal, more: int = 0) -> int:
        """With `more` bytes of samples. It is 0 unless the call fits a voice channel and is long enough to hear."""
        from cssense.dsp.demodulation import AUDIO_RATE, WIDEST_VOICE_HZ  # scipy.signal is slow to import

        if not (signal.bandwidth <= WIDEST_VOICE_HZ and signal.end_time - signal.start_time >= _SHORTEST_SOUND_SECONDS):
            return 0
        return math.ceil((self.size + more) / SAMPLE_BYTES / self._rate * AUDIO_RATE) * 2

    def write_audio(self, signal: Signal, mode: str | None, dials: Sequence[float]) -> None:
        """Before `finish`. `dials` are frequencies on which a sideband's carrier may lie."""
        from cssense.dsp.demodulation import AUDIO_RATE, audio_of

        iq = np.memmap(draft_of(self._data), np.complex64, "r")
        sound = audio_of(
            iq, self._rate, self._frequency, signal.bandwidth, mode, [*dials, self._store.frequency or 0.0]
        )
        with drafted(self.paths[-1]) as draft, wave.open(str(draft), "wb") as file:
            file.setparams((1, 2, AUDIO_RATE, len(sound), "NONE", ""))
            file.writeframes(sound.tobytes())

    @property
    def paths(self) -> tuple[Path, Path, Path]:
        """Of its description, its samples, and its sound if it has any."""
        return self._meta, self._data, self._data.with_suffix(".wav")

    def describe(self, signal: Signal, is_whole: bool = False) -> None:
        draft_of(self._meta).write_text(json.dumps(self._metadata(signal, is_whole), indent=1) + "\n")

    def finish(self, signal: Signal) -> None:
        self.describe(signal, self.is_whole)
        for path in self._data, self._meta:
            draft_of(path).rename(path)

    def discard(self) -> None:
        for path in self._data, self._meta:
            draft_of(path).unlink(missing_ok=True)

    def _place(self, seconds: float) -> int:
        return self._store.sample_at(seconds) // self._converter.decimation

    def _place_held(self) -> range:
        held, decimation = self._store.held(), self._converter.decimation
        return range(-(-held.start // decimation), -(-held.stop // decimation))

    def _stop_for(self, signal: Signal) -> int:
        return min(self._place(signal.end_time + self._margin), self._place_held().stop)

    def _free_pair(self, folder: Path, signal: Signal) -> tuple[Path, Path]:
        is_live = self._began is not None and abs(self._began - signal.start_time) < 3600
        name, number = stem_of(signal.start_time, is_live, self._frequency, self._rate), 1
        data = folder / f"{name}.sigmf-data"
        while data.exists() or draft_of(data).exists():
            number += 1
            data = folder / f"{name}_{number}.sigmf-data"
        return data.with_suffix(".sigmf-meta"), data

    def _metadata(self, signal: Signal, is_whole: bool) -> dict[str, Any]:
        overall = {"core:datatype": "cf32_le", "core:sample_rate": self._rate, "core:version": "1.0.0"}
        overall["core:recorder"] = f"cssense {__version__}"
        if not is_whole:
            overall["core:description"] = "A part of this signal could not be recorded."
        capture: dict[str, Any] = {"core:sample_start": 0, "core:frequency": self._frequency}
        if self._began is not None:
            capture["core:datetime"] = f"{_utc(self._began):%Y-%m-%dT%H:%M:%S.%f}Z"
        first = min(max(self._first, self._start), self._next)
        count = max(min(self._place(signal.end_time), self._next) - first, 0)
        mark = {"core:sample_start": first - self._start, "core:sample_count": count, "core:label": "signal"}
        mark["core:comment"] = json.dumps(signal.as_dict())
        if not math.isnan(signal.frequency):
            mark["core:freq_lower_edge"] = signal.frequency - signal.bandwidth / 2
            mark["core:freq_upper_edge"] = signal.frequency + signal.bandwidth / 2
        return {"global": overall, "captures": [capture], "annotations": [mark]}


def _decimation(rate: float, width: float) -> int:
    """The highest that leaves room enough, among those that divide most rates and transform fast."""
    most = rate / max(_RATE_PER_WIDTH * width, _LOWEST_RATE)
    return max(each for power in range(12) for each in (2**power, 5 * 2**power) if each <= max(most, 1))


def _utc(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, timezone.utc)

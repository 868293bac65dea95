"""Saves a run's signals until a limit or a full disk stops that. The run goes on either way."""

import logging
import math
import shutil
import threading
import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cssense.outputs.cutouts.cutout import Cutout
from cssense.outputs.cutouts.sample_stores import SampleStore
from cssense.outputs.cutouts.stored import FOLDER, earlier_cutouts, stored_as
from cssense.outputs.sink import Listener
from cssense.signals.signal import News, Signal

log = logging.getLogger(__name__)

_SPARE_BYTES, _SPARE_SHARE = 200e6, 0.5  # of a disk stay free for the other results; the less of the two
_META_BYTES = 1000
_WAIT_SECONDS = 4.0  # for a signal to end, so that its band is well known. A radio's ring holds three times as much
_PAUSE_SECONDS = 0.25
_MOST_WAITING = 10_000  # signals
_LONG_SHARE = 0.25  # of the room that is left, which a signal may take if it lasts longer than that wait
_BEHIND = "the recording has fallen behind, so signals are lost or lack a part; give a --min-snr or a narrower --span"
_CUT = (
    f"a long signal's recording was cut at {_LONG_SHARE:.0%} of the room that was left, so that later ones fit; "
    "give a larger --record-limit"
)


@dataclass(frozen=True)
class RecordOptions:
    """The bytes that all recordings may take, the mode of their sound if it is known, and the seconds they stay."""

    limit: float
    mode: str | None = None
    keep: float = math.inf


class Recorder(Listener):
    """Cuts each call out of the store of the node that hears it best. Its limit counts earlier ones too."""

    by_call = True

    def __init__(
        self,
        folder: Path,
        stores: dict[str, SampleStore],
        slot_length: float,
        options: RecordOptions,
        names: Sequence[tuple[float, str]] = (),
    ) -> None:
        self._folder, self._stores, self._slot_length = folder / FOLDER, stores, slot_length
        self._options, self._limit, self._dials = options, options.limit, [frequency for frequency, _ in names]
        earlier = [folder / name for name in earlier_cutouts(folder)]
        self._used = sum(path.stat().st_size for path in earlier)
        dated = ((each.start, path) for path in earlier if (each := stored_as(path.name)) and not each.is_relative)
        self._kept = deque(sorted(dated))
        self._open: dict[int, tuple[Cutout, Signal]] = {}
        self._settled: set[int] = set()  # signals that go on, and are counted already
        self._counts = {"recorded": 0, "incomplete": 0, "not_recorded": 0}
        self._has_stopped = False
        self._warnings: list[str] = []

    def facts(self) -> dict[str, Any]:
        return {"record": dict(self._counts), "warnings": self._warnings.copy()}

    def take(self, news: News) -> None:
        self._delete_old()
        for number, signal in (news.ended | news.lasting).items():
            has_ended = number in news.ended
            is_due = has_ended or _is_long(signal)
            if number in self._open or (is_due and not signal.suspect and number not in self._settled):
                self._save(number, signal, has_ended)
        for number in [number for number in self._open if number not in news.lasting]:  # it is no longer listed
            self._save(number, self._open[number][1], has_ended=True)
        self._settled &= news.lasting.keys()

    def count_lost(self, count: int) -> None:
        self._counts["not_recorded"] += count
        if count and not self._has_stopped:
            self._warn(_BEHIND)

    def _delete_old(self) -> None:
        """That may make room again."""
        while self._kept and self._kept[0][0] < time.time() - self._options.keep:
            path = self._kept.popleft()[1]
            with suppress(OSError):
                size = path.stat().st_size
                path.unlink()
                self._used, self._has_stopped = self._used - size, False

    def _save(self, number: int, signal: Signal, has_ended: bool) -> None:
        store = next((self._stores[name] for name in signal.nodes if name in self._stores), None)
        if self._has_stopped or store is None:
            self._drop(number)
            return
        try:
            self._folder.mkdir(exist_ok=True)
            cutout = (
                self._open[number][0]
                if number in self._open
                else Cutout(self._folder, store, signal, self._slot_length)
            )
            self._open[number] = cutout, signal
            self._extend(number, has_ended)
        except OSError as error:
            self._drop(number)
            self._stop(f"cannot write to {self._folder}: {error.strerror}; free some space, or choose another --out")

    def _extend(self, number: int, has_ended: bool) -> None:
        """A short signal is recorded whole or not at all. Of a long one, what there is stays."""
        cutout, signal = self._open[number]
        size, due = cutout.size, cutout.bytes_due(signal)
        allowed = due
        if _is_long(signal):
            allowed = min(due, max(int(_LONG_SHARE * (self._limit - self._used + size)) - size, 0))
        if reason := self._lack_of_room(allowed + cutout.audio_bytes(signal, allowed) + _META_BYTES):
            self._stop(reason)
            return
        if cutout.is_whole or _is_long(signal):
            cutout.extend(signal, allowed)
            self._used += cutout.size - size
        if not (cutout.size and cutout.is_whole):
            self._warn(_BEHIND)
        if not (cutout.size and (cutout.is_whole or _is_long(signal))):
            self._drop(number)
        elif allowed < due:
            cutout.is_whole = False
            self._warn(_CUT)
            self._finish(number)
        elif has_ended:
            self._finish(number)
        else:
            cutout.describe(signal)

    def _finish(self, number: int) -> None:
        cutout, signal = self._open[number]
        if (size := cutout.audio_bytes(signal)) and not self._lack_of_room(size + _META_BYTES):
            with suppress(OSError):  # then the samples' own description fails too, and says why
                cutout.write_audio(signal, self._options.mode, self._dials)
                self._used += size
        cutout.finish(signal)
        if math.isfinite(self._options.keep):
            self._kept += ((signal.end_time, path) for path in cutout.paths)
        del self._open[number]
        self._settled.add(number)
        self._used += _META_BYTES
        self._counts["recorded" if cutout.is_whole else "incomplete"] += 1

    def _drop(self, number: int) -> None:
        if opened := self._open.pop(number, None):
            self._used -= opened[0].size
            with suppress(OSError):
                opened[0].discard()
        self._settled.add(number)
        self._counts["not_recorded"] += 1

    def _lack_of_room(self, size: int) -> str | None:
        if self._used + size > self._limit:
            return f"{self._folder} would pass {self._limit / 1e6:g} MB; give a larger --record-limit"
        disk = shutil.disk_usage(self._folder)
        if disk.free - size < min(_SPARE_BYTES, _SPARE_SHARE * disk.total):
            return f"the disk of {self._folder} is nearly full; free some space, or choose another --out"
        return None

    def _stop(self, reason: str) -> None:
        """What there is of the signals that go on is kept."""
        self._has_stopped = True
        self._warn(f"the recording has stopped, and the scan goes on: {reason}")
        for number, (cutout, _) in list(self._open.items()):
            cutout.is_whole = False
            try:
                (self._finish if cutout.size else self._drop)(number)
            except OSError:
                self._drop(number)

    def _warn(self, warning: str) -> None:
        if warning not in self._warnings:
            self._warnings.append(warning)
            log.warning("warning: %s", warning)


def _is_long(signal: Signal) -> bool:
    return signal.end_time - signal.start_time > _WAIT_SECONDS


class Background(Listener):
    """Lets a recorder work on a thread of its own, so that a slow disk delays nothing."""

    by_call = True

    def __init__(self, recorder: Recorder) -> None:
        self._recorder, self._news, self._lock = recorder, News({}, {}), threading.Lock()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._work, name="cssense recorder", daemon=True)
        self._thread.start()

    def take(self, news: News) -> None:
        with self._lock:
            if len(self._news.ended) < _MOST_WAITING:
                self._news = News(self._news.ended | news.ended, news.lasting)
            else:
                self._recorder.count_lost(len(news.ended))

    def facts(self) -> dict[str, Any]:
        return self._recorder.facts()

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _work(self) -> None:
        is_last = False
        while not is_last:
            is_last = self._closing.is_set()
            with self._lock:
                news, self._news = self._news, News({}, self._news.lasting)
            self._closing.wait(_PAUSE_SECONDS)  # in which the margin after the signals arrives too
            self._recorder.take(news)

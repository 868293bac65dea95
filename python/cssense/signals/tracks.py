"""Follows each burst from window to window, and joins those of one band that only a short pause parts."""

import itertools
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import reduce
from operator import add

from cssense.signals.detection import Detection
from cssense.signals.measurement import Measurement
from cssense.signals.signal import SPUR
from cssense.signals.spectrogram import Box

_SAME_POWER = 30.0  # the ratio within which two detections may be one burst


@dataclass(eq=False)
class Track:
    """A burst so far: its `past`, which is settled, and the detections that the next window will replace.

    `core` and `blur` are those of its latest detection.
    """

    number: int
    core: Box
    blur: int = 0
    power: float = 1.0
    end: float = 0.0
    past: Measurement | None = None
    lasting: list[Detection] = field(default_factory=list)
    slots_by_suspect: Counter[str] = field(default_factory=Counter)
    has_edge: bool = False

    @property
    def measurement(self) -> Measurement:
        return reduce(add, [*([self.past] if self.past else []), *(each.measurement for each in self.lasting)])

    @property
    def suspect(self) -> str:
        """What most of it is. A tone that starts or stops is no spur."""
        suspect = self.slots_by_suspect.most_common(1)[0][0]
        return "" if suspect == SPUR and self.has_edge else suspect

    def settle(self, measurement: Measurement) -> None:
        self.past = self.past + measurement if self.past else measurement


class Tracks:
    """The bursts that may still go on. One may `pause` for so many slots. Boxes count from the window's start."""

    def __init__(self, pause: float) -> None:
        self.open: list[Track] = []
        self._pause, self._numbers = pause, itertools.count(1)

    def follow(self, signals: Sequence[Detection], is_over: Callable[[Detection], bool]) -> None:
        """Takes those of the next window."""
        again = self._found_again(signals)
        near = [track for track in self.open if track.past or track in again.values()]
        self.open = near.copy()
        for detection in sorted(signals, key=lambda each: (each.core.first, each.core.low)):
            near = [
                track
                for track in near
                if track.core.stop + self._pause + 2 * track.blur + detection.blur + 2 >= detection.core.first
            ]
            track = again.get(detection) or next((each for each in near if self._carries_on(detection, each)), None)
            if not track:
                self.open.append(track := Track(next(self._numbers), detection.core))
            if track not in near:
                near.append(track)
            if detection.core.stop >= track.core.stop:
                track.core, track.blur, track.power = detection.core, detection.blur, detection.power
                track.end = detection.measurement.end
            track.slots_by_suspect[detection.suspect] += detection.core.length
            track.has_edge |= not (detection.is_steady or detection.suspect)
            if is_over(detection):
                track.settle(detection.measurement)
            else:
                track.lasting.append(detection)

    def take_ended(self, slot: float) -> list[Track]:
        """Those that nothing from that slot of the window on can continue."""
        ended = [track for track in self.open if not track.lasting and track.core.stop + self._pause + 2 < slot]
        self.open = [track for track in self.open if track.lasting or track.core.stop + self._pause + 2 >= slot]
        return ended

    def scroll(self, slots: int, first: int) -> list[Detection]:
        """To a window that starts so many slots later, at `first`. Gives the detections that go on in it."""
        for track in self.open:
            track.core = track.core._replace(first=track.core.first - slots, stop=track.core.stop - slots)
            for each in track.lasting:
                if each.measurement.start < first:
                    track.settle(each.measurement.until(first))
        return [each.earlier(slots) for track in self.open for each in track.lasting]

    def _found_again(self, signals: Sequence[Detection]) -> dict[Detection, Track]:
        """For each track that went on, the detection that is most like its latest."""
        lasting = [track for track in self.open if track.lasting]
        pairs = [
            (_likeness(track.core, each.core), track, each)
            for track in lasting
            for each in signals
            if track.core.overlaps(each.core)
        ]
        again: dict[Detection, Track] = {}
        for _, track, each in sorted(pairs, key=lambda pair: -pair[0]):
            if each not in again and track not in again.values():
                again[each] = track
        for track in lasting:
            track.lasting = []
            if track.past:
                track.core = track.core._replace(stop=0) if track not in again.values() else track.core
        for each, track in again.items():
            track.core = each.core
        return again

    def _carries_on(self, detection: Detection, track: Track) -> bool:
        if not detection.core.has_band_of(track.core) or detection.suspect != track.suspect:
            return False
        is_alike = 1 / _SAME_POWER < detection.power / track.power < _SAME_POWER
        return is_alike and detection.measurement.start - track.end <= self._pause + detection.blur + track.blur


def _likeness(one: Box, other: Box) -> float:
    hull = one.hull(other)
    return one.shared_slots(other) * one.shared_channels(other) / (hull.length * hull.width)

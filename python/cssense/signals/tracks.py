"""Joins pieces into signals: those that follow each other in one band, and those that come and go side by side."""

import itertools
import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from cssense.arrays import Array
from cssense.signals.piece import Piece
from cssense.signals.spectrogram import LONGEST_KEYING_SLOT
from cssense.signals.suspects import SPUR

_SAME_WIDTH = 4.0  # the ratio of widths within which two pieces may be one signal
_SAME_POWER = 30.0  # likewise for their powers
_STEADY_POWER = 1.25  # the ratio within which a steady signal's pieces have the same power
_DROPOUT_SECONDS, _DROPOUT_SLOTS = 0.5, 5  # unknown for longer than both, a signal may have ended and begun again
_TRANSIENT_SLOTS = 2  # a piece so short may be a transmitter's start, whatever its power
_FADE_RATIO = 3.0  # times the slopes on both sides of a fade, for which it may hide a signal
_TOGETHER_SLOTS = 1.0  # within which the parts of one signal, such as the two tones of FSK, start and end


@dataclass(eq=False)
class Track:
    """A signal so far: the `whole` of its pieces, and the `latest` of them, which end together."""

    number: int
    whole: Piece
    latest: list[Piece] = field(default_factory=list)
    slots_by_suspect: Counter[str] = field(default_factory=Counter)
    is_steady: bool = True
    """Whether it was a spur at its start, and has had no sidebands."""
    ends_steady: bool = True

    @property
    def suspect(self) -> str:
        """What most of it is. A tone that starts or stops is no spur."""
        suspect = self.slots_by_suspect.most_common(1)[0][0]
        return "" if suspect == SPUR and not (self.is_steady and self.ends_steady) else suspect

    def add(self, piece: Piece, suspect: str) -> None:
        if self.slots_by_suspect:
            self.whole += piece
        else:
            self.is_steady = suspect == SPUR
        if piece.end >= self.whole.end:
            self.ends_steady = suspect == SPUR
        end = self.whole.end - _TOGETHER_SLOTS
        self.latest = [each for each in (*self.latest, piece) if each.end >= end]
        self.slots_by_suspect[suspect] += piece.box.length


class Tracks:
    """The signals that may still go on. One may `pause` for so many slots.

    If the slots do not show keying, a signal may fade by any amount from one to the next.
    """

    def __init__(self, pause: float, slot_length: float) -> None:
        self.open: list[Track] = []
        self._pause, self._longest_dropout = pause, max(_DROPOUT_SECONDS / slot_length, _DROPOUT_SLOTS)
        self._same_power = _SAME_POWER if slot_length <= LONGEST_KEYING_SLOT else math.inf
        self._unknown: Array = np.zeros(0)
        self._numbers = itertools.count(1)

    def note_unknown(self, slots: Array) -> None:
        """Those of the window in which nothing was measured. A dropout is no pause, but an outage is."""
        self._unknown = slots

    def add(self, piece: Piece, suspect: str, has_edge: bool) -> Track:
        """Give the pieces in the order of their starts. One `has_edge` if it was seen to start or to stop."""
        track = next(
            (each for each in self.open if self._continues(each, piece) and not _is_on_top(each, piece, suspect)), None
        )
        if track is None and has_edge:
            track = next((each for each in self.open if suspect == each.suspect and _is_beside(each, piece)), None)
        if track is None:
            self.open.append(track := Track(next(self._numbers), piece))
        track.add(piece, suspect)
        return track

    def is_carried_on_by(self, piece: Piece) -> bool:
        """Whether it starts where a signal ends, and is alike."""
        latest = (
            each for track in self.open for each in track.latest if abs(piece.start - each.end) <= _TOGETHER_SLOTS
        )
        return any(self._follows(each, piece) and each.power_ratio(piece) < self._same_power for each in latest)

    def with_past(self, piece: Piece) -> Piece:
        """Together with the signal that it carries on, if any."""
        return next((track.whole + piece for track in self.open if self._continues(track, piece)), piece)

    def take_ended(self, slot: float, waiting: list[Piece]) -> list[Track]:
        """Those that nothing from `slot` on can continue, nor any of the pieces that are `waiting`."""
        ended = [
            track
            for track in self.open
            if self._silence(track.whole.end, slot) > self._longest_silence(track.latest[-1])
            and not any(self._continues(track, piece) for piece in waiting)
        ]
        self.open = [track for track in self.open if track not in ended]
        return ended

    def _longest_silence(self, piece: Piece) -> float:
        """After which it is over, whatever the edges of the next piece are like."""
        return self._pause + 4 * piece.blur + 2 + 3 * _FADE_RATIO * piece.fade_out

    def _continues(self, track: Track, piece: Piece) -> bool:
        return any(self._follows(latest, piece) for latest in track.latest)

    def _follows(self, earlier: Piece, piece: Piece) -> bool:
        shared = min(earlier.core.high, piece.core.high) - max(earlier.core.low, piece.core.low)
        narrow, wide = sorted((earlier.core.width, piece.core.width))
        power_ratio, shorter = earlier.power_ratio(piece), min(earlier.core.length, piece.core.length)
        takes_over = abs(piece.start - earlier.end) <= 1 + shorter / 10
        has_moved = takes_over and shared > 0 and power_ratio < _STEADY_POWER
        if not has_moved and (shared < narrow / 2 or wide > _SAME_WIDTH * narrow):
            return False
        # A key switches within a slot. A signal that fades slowly may come back later, and at any level.
        silence = self._silence(earlier.end, piece.start)
        is_in_fade = earlier.fade_out + piece.fade_in > 0 and silence >= -_TOGETHER_SLOTS
        is_alike = power_ratio < self._same_power or shorter <= _TRANSIENT_SLOTS or is_in_fade
        fade = _FADE_RATIO * (earlier.fade_out + piece.fade_in)
        return is_alike and silence <= self._pause + earlier.blur + piece.blur + fade

    def _silence(self, start: float, end: float) -> float:
        first, stop = np.searchsorted(self._unknown, [start, end])
        return end - start - min(max(int(stop - first), 0), self._longest_dropout)


def _is_beside(track: Track, piece: Piece) -> bool:
    return any(
        max(abs(latest.start - piece.start), abs(latest.end - piece.end)) <= _TOGETHER_SLOTS
        and latest.box.grown(0, 2).overlaps(piece.box)
        for latest in track.latest
    )


def _is_on_top(track: Track, piece: Piece, suspect: str) -> bool:
    """Whether one is a spur and the other is not, at the same time. With the same power, it is one that has stopped."""
    is_at_once = piece.start < track.whole.end - _TOGETHER_SLOTS
    return track.ends_steady != (suspect == SPUR) and is_at_once and track.latest[-1].power_ratio(piece) > _STEADY_POWER

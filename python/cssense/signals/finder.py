"""The signal detector: reports go in, and signals come out. It holds a window of slots, however long the run is."""

import math

import numpy as np

from cssense.scenario import Signals
from cssense.signals.boxes import Sizes
from cssense.signals.parts import are_sidebands, with_skirts_joined, without_inner_parts
from cssense.signals.piece import Piece
from cssense.signals.search import Find, Search
from cssense.signals.signal import News, Signal
from cssense.signals.spectrogram import Receivers, Spectrogram
from cssense.signals.suspects import SPUR, suspect
from cssense.signals.tracks import Track, Tracks
from cssense.signals.witness import Witness

_JOIN_SECONDS, _JOIN_SLOTS = 0.015, 4  # the default is the shorter: more than keying pauses, and less than a hop
_KEPT_SLOTS = 16, 512  # the fewest and the most that are looked at again with the next ones
_KEPT_CELLS = 1 << 21
_FILE_STEP = 4  # times the slots that are kept
_LIVE_STEP_SECONDS = 0.4
_SETTLED_SLOTS = 4  # after which a strong signal's band is known


class Finder:
    """A live one looks every fraction of a second, and one for files takes larger steps."""

    def __init__(self, settings: Signals, slot_length: float, seeks_spurs: bool = True) -> None:
        self._settings, self._slot_length, self._seeks_spurs = settings, slot_length, seeks_spurs
        join = min(_JOIN_SECONDS, _JOIN_SLOTS * slot_length) if settings.join is None else settings.join
        self._pause = join / slot_length
        self._tracks = Tracks(self._pause, slot_length)
        self._layout: Receivers | None = None
        self._kept: list[Spectrogram] = []
        self._new: list[Spectrogram] = []
        self._recent: list[Find] = []
        self._waiting: list[Piece] = []
        self._ended: dict[int, Signal] = {}
        self._has_news = False

    def add(self, picture: Spectrogram, layout: Receivers, is_live: bool) -> News | None:
        """There is news whenever it has looked."""
        if self._layout and not self._goes_on(layout, picture.slot):
            self._end_all()
        self._layout = layout
        step = _FILE_STEP * self._kept_slots
        if is_live:
            step = min(step, math.ceil(_LIVE_STEP_SECONDS / self._slot_length))
        while len(picture):
            room = max(self._new[0].slot + step - picture.slot, 1) if self._new else step
            self._new.append(picture.part(0, room))
            if len(picture) >= room:
                self._look(is_last=False)
            picture = picture.part(room, len(picture))
        return self._take_news() if self._has_news else None

    def close(self) -> News:
        self._end_all()
        return self._take_news()

    @property
    def _kept_slots(self) -> int:
        assert self._layout is not None
        return 1 << round(math.log2(np.clip(_KEPT_CELLS / self._layout.floor.size, *_KEPT_SLOTS)))

    def _goes_on(self, layout: Receivers, slot: int) -> bool:
        assert self._layout is not None
        held = self._kept + self._new
        is_near = not held or 0 <= slot - held[-1].end <= self._kept_slots
        return is_near and layout.plan is self._layout.plan and layout.names == self._layout.names

    def _end_all(self) -> None:
        if self._kept or self._new:
            self._look(is_last=True)
        self._note_ended(self._tracks.take_ended(math.inf, []))
        self._kept, self._recent = [], []

    def _look(self, is_last: bool) -> None:
        layout, picture = self._layout, Spectrogram.joined(self._kept + self._new)
        assert layout is not None
        errors = self._settings.false_signals * self._slot_length / 3600
        sizes = Sizes(picture.channels, self._kept_slots // 2, errors, layout.is_survey)
        since = self._new[0].slot if self._new else picture.end
        unclear = min([since, *(piece.box.first for piece in self._waiting)])
        search = Search(picture, layout, sizes, int(self._pause), since, unclear)
        found, lines = search.run(), search.lines
        witness, taken, self._waiting = Witness(picture, layout), [], []
        self._tracks.note_unknown(picture.slot + np.flatnonzero(~witness.measured.any(0)))
        for line in lines:
            is_spur = self._seeks_spurs and len(line.hearers) == 1
            track = self._tracks.add(line, SPUR if is_spur else "", has_edge=False)
            track.is_steady &= not any(are_sidebands(witness, each.piece, line) for each in found)

        pieces = [*lines, *(each.piece for each in (*self._recent, *found))]
        for find in without_inner_parts(witness, found, lines, self._tracks):
            if not is_last and self._may_grow(find.piece, picture.end):
                self._waiting.append(find.piece)
            else:
                find.claim_in(picture)
                taken.append(find)
        listed = with_skirts_joined(witness, taken, self._recent)
        for find in sorted(listed, key=lambda each: (each.piece.box.first, each.piece.box.low)):
            self._tracks.add(find.piece, suspect(witness, find.piece, pieces), witness.sees_edge(find.piece))

        self._note_ended(self._tracks.take_ended(picture.end, self._waiting))
        # The window starts on a whole step of the boxes, so that the same ones are tried again, and no others.
        kept = self._kept_slots + picture.end % (self._kept_slots // 8)
        self._kept, self._new = [picture.last(kept)], []
        self._recent = [each for each in (*self._recent, *listed) if each.piece.end > self._kept[0].slot]
        self._has_news = True

    def _may_grow(self, piece: Piece, end: int) -> bool:
        """Whether it is better found again with the next slots: it reaches their edge, and is still unclear."""
        is_at_edge = end - piece.box.stop <= 2 * piece.blur
        is_unclear = piece.box.length < _SETTLED_SLOTS + 16 * piece.blur
        return is_at_edge and is_unclear and piece.box.first >= end - self._kept_slots

    def _note_ended(self, tracks: list[Track]) -> None:
        self._ended |= self._listed(sorted(tracks, key=lambda track: track.whole.start))

    def _listed(self, tracks: list[Track]) -> dict[int, Signal]:
        settings, listed = self._settings, {}
        for track in tracks:
            assert self._layout is not None
            signal = track.whole.signal(self._layout, track.suspect)
            is_strong = settings.min_snr is None or signal.snr_db >= settings.min_snr
            is_inside = settings.span is None or settings.span[0] <= signal.frequency <= settings.span[1]
            if is_strong and is_inside and signal.end_time - signal.start_time >= settings.min_duration * (1 - 1e-9):
                listed[track.number] = signal
        return listed

    def _take_news(self) -> News:
        ended, self._ended, self._has_news = self._ended, {}, False
        return News(ended, self._listed(self._tracks.open))

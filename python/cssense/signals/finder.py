"""The signal detector: reports go in, and bursts and calls come out. It holds a window of slots, however long the run.

The window moves on in equal steps, live and in a file alike. A signal that reaches its end is found again in the next.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from cssense.scenario import Signals
from cssense.signals.association import Association
from cssense.signals.boxes import Sizes
from cssense.signals.calls import Calls
from cssense.signals.detection import Detection
from cssense.signals.edges import Silences
from cssense.signals.search import Search
from cssense.signals.signal import News, Signal, reach
from cssense.signals.spectrogram import Box, Receivers, Spectrogram
from cssense.signals.tracks import Track, Tracks

_JOIN_SECONDS, _JOIN_SLOTS = 0.015, 4  # the default is the shorter: more than keying pauses, and less than a hop
_DROPOUT_SECONDS, _DROPOUT_SLOTS = 0.5, 5  # unknown for longer than both, a signal may have ended and begun again
_KEPT_SLOTS = 16, 512  # the fewest and the most that are searched again with the next ones
_KEPT_CELLS = 1 << 21
_STEP_SECONDS = 1.0
_ALWAYS_FOUND = 64  # signals in a step, however late it is
_SETTLED_SLOTS = 8  # after which a signal's band, and what goes with it, are known


class Findings(NamedTuple):
    bursts: News
    calls: News


class Finder:
    """A search is cut short once `is_late` says so. It has then found the strongest signals."""

    def __init__(
        self,
        settings: Signals,
        slot_length: float,
        seeks_spurs: bool = True,
        first_call: int = 1,
        is_late: Callable[[], bool] = lambda: False,
    ) -> None:
        self._is_late = is_late
        self._settings, self._slot_length, self._seeks_spurs = settings, slot_length, seeks_spurs
        join = min(_JOIN_SECONDS, _JOIN_SLOTS * slot_length) if settings.join is None else settings.join
        self._silences = Silences(
            min(join / slot_length, _JOIN_SLOTS), max(_DROPOUT_SECONDS / slot_length, _DROPOUT_SLOTS)
        )
        self._tracks, self._calls = Tracks(join / slot_length), Calls(settings.hang, first_call)
        self._layout: Receivers | None = None
        self._kept: list[Spectrogram] = []
        self._new: list[Spectrogram] = []
        self._ended: list[Detection] = []
        self._lasting: list[Detection] = []
        self._parts: list[Box] = []
        self._waited = 0  # slots that were not yet searched for faint signals

    def add(self, slots: Spectrogram, layout: Receivers, is_live: bool) -> Iterator[Findings]:
        """There are findings after each step."""
        if self._layout and not self._goes_on(layout, slots.slot):
            yield self.close()
        self._layout = layout
        step = min(2 ** round(math.log2(max(_STEP_SECONDS / self._slot_length, 1))), 2 * self._kept_slots)
        if not (is_live or layout.shows_keying):  # nobody waits for the end of each sweep in a file
            step = 2 * self._kept_slots
        while len(slots):
            room = max(self._new[0].slot + step - slots.slot, 1) if self._new else step
            self._new.append(slots.part(0, room))
            if len(slots) >= room:
                yield self._search(is_last=False)
            slots = slots.part(room, len(slots))

    def close(self) -> Findings:
        findings = self._search(is_last=True) if self._kept or self._new else Findings(News({}, {}), News({}, {}))
        self._kept, self._ended, self._lasting, self._parts = [], [], [], []
        return findings

    @property
    def _kept_slots(self) -> int:
        assert self._layout is not None
        return 1 << round(math.log2(np.clip(_KEPT_CELLS / self._layout.floor.size, *_KEPT_SLOTS)))

    def _goes_on(self, layout: Receivers, slot: int) -> bool:
        assert self._layout is not None
        held = self._kept + self._new
        is_near = not held or 0 <= slot - held[-1].end <= self._kept_slots
        return is_near and layout.plan is self._layout.plan and layout.names == self._layout.names

    def _search(self, is_last: bool) -> Findings:
        layout, window = self._layout, Spectrogram.joined(self._kept + self._new)
        assert layout is not None
        errors = self._settings.false_signals * self._slot_length / 3600
        sizes = Sizes(window.channels, self._kept_slots // 2, errors, layout.is_survey)
        since = self._new[0].slot - window.slot if self._new else len(window)
        # Faint signals take the most work and are the least urgent, so they may wait for one step.
        waits = not (is_last or self._waited) and len(window) - since <= self._kept_slots // 2
        faint_since = len(window) if waits else since - self._waited
        self._waited = (len(window) - since) * waits
        search = Search(window, layout, sizes, self._silences, since, faint_since).run(
            self._ended, self._lasting, self._parts
        )
        found = [*itertools.islice(search, _ALWAYS_FOUND), *itertools.takewhile(lambda _: not self._is_late(), search)]
        keyed = [track.core for track in self._tracks.open if track.lasting and track.has_edge]
        wholes = Association(window, layout, self._seeks_spurs, keyed).explain(found, self._ended)
        signals = [each for each in found if each not in wholes]

        settled = _SETTLED_SLOTS if layout.shows_keying else 1
        known = np.flatnonzero(window.measured.any(0))
        end = max(int(known[-1]) + 1 if len(known) else 0, len(window) - self._silences.dropout)

        def is_over(each: Detection) -> bool:
            return is_last or each.core.stop + settled + min(8 * each.blur, self._kept_slots // 4) <= end

        self._tracks.follow(signals, is_over)
        now = math.inf if is_last else end - settled
        ended = self._tracks.take_ended(now)
        lasting = [track for track in self._tracks.open if track.measurement.start < window.slot + now]
        findings = self._calls.number(
            News(self._listed(ended), self._listed(lasting)), (window.slot + now) * self._slot_length
        )

        # The window starts on a whole step of the boxes, so that the same ones are tried again, and no others.
        self._kept, self._new = [window.last(self._kept_slots + window.end % (self._kept_slots // 8))], []
        moved = self._kept[0].slot - window.slot
        self._lasting = [each for each in self._tracks.scroll(moved, self._kept[0].slot) if each.core.length]
        over = [each for each in found if is_over(wholes.get(each, each))]
        self._ended = [each.earlier(moved) for each in (*self._ended, *over) if each.core.stop > moved]
        parts = *self._parts, *(part.box for part, whole in wholes.items() if not is_over(whole))
        self._parts = [box.later(-moved) for box in parts if moved < box.stop < end - settled]
        return Findings(*findings)

    def _listed(self, tracks: list[Track]) -> dict[int, Signal]:
        assert self._layout is not None
        settings, listed = self._settings, {}
        for track in tracks:
            signal = track.measurement.signal(self._layout, track.suspect)
            is_strong = settings.min_snr is None or signal.snr_db >= settings.min_snr
            is_inside = settings.span is None or settings.span[0] <= signal.frequency <= settings.span[1]
            is_inside &= not any(_is_within(signal, *each) for each in settings.ignore)
            if is_strong and is_inside and signal.end_time - signal.start_time >= settings.min_duration * (1 - 1e-9):
                listed[track.number] = signal
        return listed


def _is_within(signal: Signal, low: float, high: float) -> bool:
    slack = reach(signal.bandwidth) if low == high else 0
    return low - slack <= signal.frequency <= high + slack

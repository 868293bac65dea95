"""Finds the pieces of signals in one window: the strong ones first, and then weaker ones in what is left."""

from dataclasses import dataclass, replace

import numpy as np

from cssense.arrays import Array
from cssense.signals.boxes import LARGEST_AREA, SEED, Sizes, find_seeds
from cssense.signals.edges import fit_box, with_skirts
from cssense.signals.envelope import whole_envelope
from cssense.signals.levelling import Leveller
from cssense.signals.lines import is_faint_line, take_faint_line, take_lines
from cssense.signals.piece import Piece
from cssense.signals.spectrogram import Box, Receivers, Spectrogram

_SURVEY_WANDER = 0.25  # of the floor (1 dB), by which quiet bins stray from their neighbours for minutes
_SMALL_AREA = 64  # cells, which show a signal of about 1 dB over the floor. The floor is right to that.


@dataclass(frozen=True, eq=False)
class Find:
    """A piece, and the cells that it has claimed, whose slots count as its own do."""

    piece: Piece
    nodes: Array
    claimed: Box

    def claim_in(self, picture: Spectrogram) -> None:
        box = self.claimed.later(-picture.slot)
        picture.free[self.nodes, box.rows, box.columns] = 0


class Search:
    """Works on its own copy of `picture`. A signal may `pause` for so many slots.

    The slots from `since` on are new, and earlier searches have settled those before `unclear`.

    Attributes:
        lines: after `run`, the steady tones from slot `since` on.
    """

    def __init__(
        self, picture: Spectrogram, layout: Receivers, sizes: Sizes, pause: int, since: int, unclear: int
    ) -> None:
        self.picture, self._layout, self._pause = picture.copy(), layout, pause
        self._since, self._unclear = since, unclear
        self.lines: list[Piece] = []
        nodes = len(layout.names)
        self._views = [slice(None), *(slice(node, node + 1) for node in range(nodes if nodes > 1 else 0))]
        shares = [0.5, *[0.5 / nodes] * nodes] if nodes > 1 else [1.0]  # of the errors: all together, and each alone
        self._sizes = [replace(sizes, errors=sizes.errors * share) for share in shares]
        self._dof = picture.dof.max(1)
        self._found: list[Find] = []

    def run(self) -> list[Find]:
        self.lines = take_lines(self.picture, self._layout, self._sizes[-1].threshold(1, 1), self._since)
        leveller = Leveller(self.picture)
        self._look(1, 1, "level")
        leveller.spare_faint_signals()
        leveller.level_slots()
        self._look(2, _SMALL_AREA, "level")
        for _ in range(2):  # what is found the first time no longer raises the floor
            found = len(self._found)
            leveller.level_channels()
            leveller.level_slots()
            self._look(_SMALL_AREA + 1, LARGEST_AREA, "score")
            if len(self._found) == found:
                break
        return self._found

    def _look(self, least: int, most: int, rank: str) -> None:
        """With boxes of those areas. The one with the highest `rank` goes first, and takes all that it overlaps."""
        totals, seeds = self.picture.free * self.picture.excess, [np.zeros(0, SEED)]
        since = self._unclear - self.picture.slot
        for number, view in enumerate(self._views):
            total = totals[view].sum(0) if len(totals[view]) > 1 else totals[view][0]
            seeds.append(find_seeds(total, self._dof[view].sum(0), self._sizes[number], least, most, since))
            seeds[-1]["view"] = number
        left: Array = np.concatenate(seeds)
        while len(left):
            first, stop, low, high, view, *_ = left[best := left[rank].argmax()].tolist()
            find = self._take(Box(first, stop, low, high), self._views[view])
            box, views = find.claimed.later(-self.picture.slot), np.r_[0, find.nodes + 1]
            is_taken = (left["first"] < box.stop) & (left["stop"] > box.first)
            is_taken &= (left["low"] < box.high) & (left["high"] > box.low) & np.isin(left["view"], views)
            is_taken[best] = True
            left = left[~is_taken]

    def _take(self, seed: Box, view: slice) -> Find:
        picture = self.picture
        stretch = self._layout.stretch_of((seed.low + seed.high) // 2)
        core = fit_box(picture, view, seed, stretch, self._pause)
        if self._layout.shows_keying:
            core = whole_envelope(picture, view, core, stretch)
        piece = Piece.of(picture, self._layout, view, core, with_skirts(picture, view, core, stretch))
        nodes = np.union1d(piece.hearers, np.arange(len(picture.free))[view])
        if is_faint_line(picture, self._layout, piece):
            if line := take_faint_line(picture, self._layout, piece, self._since):
                self.lines.append(line)
            return Find(piece, nodes, piece.core._replace(first=picture.slot, stop=picture.end))
        partly_filled = int(self._layout.shows_keying)  # slots at either end
        find = Find(piece, nodes, piece.box.later(-picture.slot).grown(partly_filled, 0).later(picture.slot))
        find.claim_in(picture)
        if piece.levels.max() > (_SURVEY_WANDER if self._layout.is_survey else 0):
            self._found.append(find)
        return find

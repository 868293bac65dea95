"""Finds the signals in one window: the steady ones, then the strongest cells, then ever larger and fainter boxes.

Each is subtracted from the residual, and the search goes on in what is left.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from cssense.arrays import Array
from cssense.signals.boxes import LARGEST_AREA, SEED, Sizes, find_seeds, normal_score
from cssense.signals.carriers import WEAKEST, steady_signals
from cssense.signals.detection import Detection
from cssense.signals.edges import Silences, contour, fit_box
from cssense.signals.levelling import level_floor
from cssense.signals.residual import Residual
from cssense.signals.spectrogram import Box, Receivers, Spectrogram

_STRONG = 5.0  # times the noise in one cell, from which a signal has a contour
_SMALL_AREA = 64  # cells, which show a signal of about 1 dB over the floor. The floor is right to that.
_STILL_THERE = 4.0  # standard deviations, for a signal that the last window found


class Search:
    """The slots from `since` on are new. Those from `faint_since` on are still to be searched for faint signals."""

    def __init__(
        self, window: Spectrogram, layout: Receivers, sizes: Sizes, silences: Silences, since: int, faint_since: int
    ) -> None:
        self._window, self._layout, self._silences = window, layout, silences
        self._since, self._faint_since = since, faint_since
        self._residual, nodes = Residual(window, 2 * layout.roughness), len(layout.names)
        self._views = [slice(None), *(slice(node, node + 1) for node in range(nodes if nodes > 1 else 0))]
        shares = [0.5, *[0.5 / nodes] * nodes] if nodes > 1 else [1.0]  # of the errors: all together, and each alone
        self._sizes = [replace(sizes, errors=sizes.errors * share) for share in shares]
        self._threshold = self._sizes[-1].threshold(1, 1) * math.sqrt(sizes.least_variance(1))
        self._dof = window.dof.max(1)

    def run(
        self, ended: Sequence[Detection], lasting: Sequence[Detection], parts: Sequence[Box]
    ) -> Iterator[Detection]:
        """Earlier windows have found those signals and their `parts`. What was `lasting` is found again, as a whole."""
        self._ended, self._lasting = ended, lasting
        for each in ended:
            each.subtract_from(self._residual)
        for detection in self._detections(lasting, parts):
            detection.subtract_from(self._residual)
            if detection.peak > (WEAKEST if self._layout.is_survey else 0):
                yield detection

    def _detections(self, lasting: Sequence[Detection], parts: Sequence[Box]) -> Iterator[Detection]:
        yield from steady_signals(self._residual, self._layout, self._threshold, self._silences, self._earliest)
        yield from self._strong_cells(lasting)
        for each in sorted(lasting, key=lambda each: -each.peak):
            nodes = slice(each.node, each.node + 1) if len(each.measurement.nodes) == 1 else slice(None)
            total = self._residual.sums(nodes, each.core, (0, 1, 2))[0]
            if total > _STILL_THERE * math.sqrt(self._dof[nodes, each.core.columns].sum() * each.core.length):
                yield self._fitted(nodes, each.core, each.core)
        for box in parts:
            self._residual.mask(box)
        yield from self._boxes(1, _SMALL_AREA, "level", self._since)
        # What is found the first time no longer raises the floor.
        for _ in range(2 if self._faint_since <= self._since else 0):
            level_floor(self._residual)
            faint = self._boxes(_SMALL_AREA + 1, LARGEST_AREA, "score", self._faint_since)
            if not (first := next(faint, None)):
                break
            yield first
            yield from faint

    def _strong_cells(self, lasting: Sequence[Detection]) -> Iterator[Detection]:
        window = self._window
        is_strong = np.zeros(window.excess.shape, bool)
        for box in (
            Box(self._since, len(window), 0, window.channels),
            *(each.core._replace(first=max(each.core.stop - 8, each.core.first)) for each in lasting),
        ):
            is_strong[:, box.rows, box.columns] = window.excess[:, box.rows, box.columns] > _STRONG
        cells = np.array(np.unravel_index(np.flatnonzero(is_strong), is_strong.shape))
        cells = cells[:, np.argsort(-self._residual.contrast(*cells), kind="stable")]
        for first in range(0, cells.shape[1], 512):
            some = cells[:, first : first + 512]
            contrast, dof = self._residual.contrast(*some), window.dof[tuple(some)]
            some = some[:, (contrast > _STRONG) & (normal_score(contrast * dof, dof) > self._threshold)]
            for node, slot, channel in some.T.tolist():
                if self._residual.contrast(node, slot, channel) > _STRONG:
                    seed, box = Box(slot, slot + 1, channel, channel + 1), contour(self._residual, node, slot, channel)
                    yield self._fitted(slice(node, node + 1), seed, box)

    def _boxes(self, least: int, most: int, rank: str, since: int) -> Iterator[Detection]:
        """Of those areas. The one with the highest `rank` goes first, and takes all that it overlaps."""
        seeds = [np.zeros(0, SEED)]
        for number, view in enumerate(self._views):
            total = self._residual.total[view]
            total = total.sum(0) if len(total) > 1 else total[0]
            seeds.append(find_seeds(total, self._dof[view].sum(0), self._sizes[number], least, most, since))
            seeds[-1]["view"] = number
        left: Array = np.concatenate(seeds)
        while len(left):
            first, stop, low, high, view, *_ = left[best := left[rank].argmax()].tolist()
            seed = Box(first, stop, low, high)
            yield (detection := self._fitted(self._views[view], seed, seed))
            box = detection.box
            is_taken = (left["first"] < box.stop) & (left["stop"] > box.first)
            is_taken &= (left["low"] < box.high) & (left["high"] > box.low)
            is_taken[best] = True
            left = left[~is_taken]

    def _fitted(self, nodes: slice, seed: Box, box: Box) -> Detection:
        core = fit_box(self._residual, nodes, seed, box, self._layout, self._silences)
        return Detection.of(self._residual, self._layout, nodes, core._replace(first=self._earliest(core)))

    def _earliest(self, core: Box) -> int:
        """Its first slot. It does not reach back across an ended signal of its band, unless it did so before."""
        if core.first >= self._since:
            return core.first
        before = min((each.core.first for each in self._lasting if each.core.has_band_of(core)), default=core.stop)
        stops = (each.core.stop for each in self._ended if each.core.has_band_of(core) and each.core.first < before)
        return max([core.first, *(stop for stop in stops if stop < core.stop)])

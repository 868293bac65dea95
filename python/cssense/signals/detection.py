"""A signal as one window shows it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from cssense.arrays import Array
from cssense.messages import TONE
from cssense.signals.edges import skirt_width
from cssense.signals.measurement import Measurement
from cssense.signals.residual import TINY, Residual
from cssense.signals.spectrogram import FLOOR_ERROR, Box, Receivers

CLICK_SLOTS = 2
"""Within which two edges are the same."""
AROUND = 8
"""Slots on either side of a detection, with which it is compared."""

_LOCATED = 4.0  # standard deviations that a stretch of a signal must have to be told from a pause
_MODEL_ERROR = 2.0  # times a signal's level, which counts as noise beneath it
_LINE_CHANNELS = 3
_CHUNKS = 8  # of a long signal's slots, whose median spectrum lacks the bursts on top of it


@dataclass(eq=False)
class Detection:
    """Its boxes count slots from the start of the window.

    Attributes:
        core, box: without its skirts, and with them and the slots that it fills in part.
        spectrum: [node, channel of the box], its mean excess.
        model, doubt: [node, slot, channel] of the box, what is subtracted for it and how far that may be off.
        node: the one that hears it best.
        powers, peaks: [node], the sum of its spectrum, and the highest level in it.
        centre: the channel of its centre of power, as a fraction.
        blur: the slots within which its start and end are known.
        is_steady: whether it was seen neither to start nor to stop.
    """

    core: Box
    box: Box
    spectrum: Array
    model: Array
    doubt: Array
    measurement: Measurement
    node: int
    powers: list[float]
    peaks: list[float]
    centre: float
    blur: int
    is_steady: bool
    suspect: str = ""

    @classmethod
    def of(
        cls, residual: Residual, layout: Receivers, nodes: slice, core: Box, quietest: Array | None = None
    ) -> "Detection":
        """As `nodes` hear it. For one that never stops, quietest[node, channel] is what is always there."""
        window = residual.window
        steady = None if quietest is None else quietest[nodes.start, core.columns]
        is_tone = steady is not None and (layout.told(nodes.start, core, steady) == TONE or steady.max() < 5)
        band = Box(core.first, core.stop, *layout.stretch_of(core.low))
        total, weight = residual.sums(slice(None), band, 1)
        if quietest is not None:
            mean, total = total, weight * quietest[:, band.columns]
        inner = slice(core.low - band.low, core.high - band.low)
        sums = total[:, inner].sum(1), weight[:, inner].sum(1)
        if quietest is not None and not is_tone:
            total = mean
        box = _with_skirts(residual, nodes, core, band, total[nodes].sum(0), weight[nodes].sum(0) + TINY)
        outer = slice(box.low - band.low, box.high - band.low)
        spectrum = np.maximum(
            total[:, outer] / (weight[:, outer] + TINY), 0 if sums[0].max() > 10 * sums[1].max() else -1
        )
        strength = float(np.sum(np.maximum(sums[0][nodes], 0) ** 2 / (sums[1][nodes] + TINY))) / core.length
        blur = min(int(_LOCATED**2 / (strength + TINY)), core.length)

        start, end, course = float(core.first), float(core.stop), np.ones(core.length)
        if quietest is None and not blur:
            reach = int(layout.shows_keying)
            box = box._replace(first=max(core.first - reach, 0), stop=min(core.stop + reach, len(window)))
            course = _course(residual, nodes, core, box)
            start, end = _edges(course, core, box) if reach else (start, end)

        # What is on one side only, and only at times, is another signal on top of it.
        usual = quietest[:, box.columns] if quietest is not None else _median_spectrum(residual, box, course, spectrum)
        weights = np.maximum(usual[nodes].sum(0), 0) + TINY
        centre = float(weights @ np.arange(box.width) / weights.sum())
        across = np.rint(2 * centre - np.arange(box.width)).astype(int).clip(0, box.width - 1)
        if usual is not spectrum:
            spectrum = np.minimum(spectrum, np.maximum(usual, 2 * spectrum[:, across]) if not is_tone else usual)
        model = (np.maximum(spectrum, 0)[:, None] * course[:, None]).astype(np.float32)
        doubt = _MODEL_ERROR * np.maximum(model, spectrum[:, None], dtype=np.float32)
        if not (is_tone or blur) and box.width > core.width:
            mirrored = ndimage.maximum_filter(window.excess[:, box.rows, box.columns][..., across], (1, 3, 3))
            mirrored[..., core.low - box.low : core.high - box.low] = 0
            doubt = np.maximum(doubt, np.minimum(mirrored - 1, spectrum.max()), dtype=np.float32)

        energy = spectrum * course.sum()
        dbfs_energy = (energy * window.floor(layout, box)).sum(1)
        measurement = Measurement(
            window.slot + start, window.slot + end, end - start, box.low, energy, dbfs_energy, *sums
        )
        node, powers, peaks = (
            measurement.nodes[0],
            np.maximum(spectrum.sum(1), TINY).tolist(),
            np.maximum(spectrum.max(1), TINY).tolist(),
        )
        shown = window.measured[node] & (~window.clipped[node] | (blur == 0) | window.clipped[node].all())
        without = np.count_nonzero(shown[: core.first]) + np.count_nonzero(shown[core.stop :])
        is_steady = quietest is not None or without <= min(16 * blur + CLICK_SLOTS, core.length // 2)
        return cls(
            core, box, spectrum, model, doubt, measurement, node, powers, peaks, box.low + centre, blur, is_steady
        )

    @property
    def power(self) -> float:
        return self.powers[self.node]

    @property
    def peak(self) -> float:
        return self.peaks[self.node]

    @property
    def is_line(self) -> bool:
        return self.core.width <= _LINE_CHANNELS or self.peak > self.power / _LINE_CHANNELS

    @property
    def around(self) -> Box:
        """Its core, and about as many slots on either side."""
        return self.core.grown(max(self.core.length, AROUND), 0)

    def top(self, node: int) -> int:
        """The channel of its highest level."""
        return self.box.low + int(self.spectrum[node].argmax())

    def subtract_from(self, residual: Residual) -> None:
        residual.subtract(self.box, self.model, self.doubt)

    def earlier(self, slots: int) -> "Detection":
        """In a window that starts so much later."""
        box = self.box.later(-slots)
        rows = slice(None), slice(self.box.length - box.length, None)
        return replace(self, core=self.core.later(-slots), box=box, model=self.model[rows], doubt=self.doubt[rows])


def _with_skirts(residual: Residual, nodes: slice, core: Box, band: Box, total: Array, weight: Array) -> Box:
    """By its sums across the `band`. A wide signal that is there before it and after it is no skirt."""
    levels, noise, slots = total / weight, weight**-0.5, len(residual.window)

    def box_for(levels: Array) -> Box:
        sides = slice(core.low - band.low, None, -1), slice(core.high - 1 - band.low, None)
        below, above = (skirt_width(levels[side], noise[side]) for side in sides)
        return Box(core.first, core.stop, core.low - below, core.high + above)

    if core.length == slots and 2 * core.width < band.width:  # the receiver's gain may differ from its floor's
        levels = levels - max(float(np.quantile(levels, 0.4)), 0)
        noise = np.maximum(noise, FLOOR_ERROR)
    box = box_for(levels)
    around = [
        (max(core.first - 1 - 2 * AROUND, 0), core.first - 1),
        (core.stop + 1, min(core.stop + 1 + 2 * AROUND, slots)),
    ]
    if box.width > 3 * core.width + 4 and (
        sides := [Box(*rows, band.low, band.high) for rows in around if rows[0] < rows[1]]
    ):
        sums = (residual.sums(nodes, side, (0, 1)) for side in sides)
        beneath = np.min([ndimage.median_filter(total / (weight + TINY), 9) for total, weight in sums], 0)
        return box_for(levels - 1.5 * np.maximum(beneath, 0))
    return box


def _course(residual: Residual, nodes: slice, core: Box, box: Box) -> Array:
    """[slot of the box], its level against its mean in the core. It is 1 where nothing was measured."""
    total, weight = residual.sums(nodes, core.during(box), (0, 2))
    inside = slice(core.first - box.first, core.stop - box.first)
    mean = max(total[inside].sum() / (weight[inside].sum() + TINY), TINY)
    course = np.maximum(total / (weight + TINY) / mean, 0)
    outside = np.minimum(course, 1)
    outside[inside] = np.where(weight[inside] > 0.1 * weight[inside].max(), course[inside], 1)
    return outside


def _edges(course: Array, core: Box, box: Box) -> tuple[float, float]:
    """Its start and end. A signal that fills only part of a slot has only that part of the next one's level there."""
    if core.length < 3:
        return core.first, core.stop
    levels = [0.0] * (core.first == box.first) + course.tolist() + [0.0] * (core.stop == box.stop)
    first, last = (
        (min(outer, edge) + edge) / max(*others, edge, TINY) for outer, edge, *others in (levels[:4], levels[:-5:-1])
    )
    return core.first + 1 - first, core.stop - 1 + last


def _median_spectrum(residual: Residual, box: Box, course: Array, mean: Array) -> Array:
    if box.length < 4 * _CHUNKS or mean.max() < 1:
        return mean
    starts = np.arange(_CHUNKS) * box.length // _CHUNKS
    total, weight = (each[:, box.rows, box.columns] for each in (residual.total, residual.weight))
    chunks = np.add.reduceat(total, starts, 1, float) / (np.add.reduceat(weight * course[:, None], starts, 1) + TINY)
    usual = np.where(mean > 1, np.median(chunks, 1), mean)
    is_sweep = usual.sum() < mean.sum() / 2 and course.std() < 0.25
    return mean if is_sweep else usual

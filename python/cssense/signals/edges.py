"""From a box that holds too much energy to the edges of the signal that it lies in.

Each edge is found by Page's test: walk outwards, add up what each step has above a threshold, and stop where that sum
has fallen clearly below its peak. The edge is at the peak. Neighbours are parted at a saddle, as SExtractor does.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from cssense.arrays import Array
from cssense.signals.residual import TINY, Residual
from cssense.signals.spectrogram import FLOOR_ERROR, SAME_WIDTH, Box, Receivers

SADDLE = 4.0
"""Times the level between them, by which a neighbour must rise to be a signal of its own."""

_ROUNDS = 5  # of fitting frequency and time in turn, at most
_LUCK = 2.0  # standard deviations by which the box that was picked may overstate its signal
_WELL_KNOWN = 30.0  # standard deviations, above which that does not matter
_CLEAR_FALL = 6.0  # in the logarithm of the likelihood
_CONTOUR = 0.03  # of a signal's level, at which its core ends
_SILENCE = 0.1  # of its level, below which a slot is no part of it
_VALLEY = 0.1  # of its peak, below which a saddle lies
_HIDDEN = 0.03  # of the usual weight, below which a step shows nothing
_FEWEST_HIDDEN = 4  # steps beneath another signal that one may always cross
_CORNERS = np.ones((3, 3), bool)


@dataclass(frozen=True)
class Silences:
    """The slots for which a signal may `pause`, and those of a `dropout` in which nothing is measured."""

    pause: float
    dropout: float


def contour(residual: Residual, node: int, slot: int, channel: int) -> Box:
    """The box around the cells that hang together with a strong one. It follows a chirp or a talker's FM."""
    noise = 1 / math.sqrt(residual.window.dof[node, slot, channel])
    least = max(_CONTOUR * float(residual.contrast(node, slot, channel)), 5 * noise, 1)
    around = Box(slot, slot + 1, channel, channel + 1).grown(8, 24)
    while True:
        labels = ndimage.label(residual.contrast(node, around.rows, around.columns) > least, _CORNERS)[0]
        is_own = labels == labels[slot - around.first, channel - around.low]
        rows, columns = is_own.any(1).nonzero()[0].tolist(), is_own.any(0).nonzero()[0].tolist()
        box = Box(
            around.first + rows[0], around.first + rows[-1] + 1, around.low + columns[0], around.low + columns[-1] + 1
        )
        if around.hull(box.grown(1, 1)) == around:
            break
        around = around.hull(box.grown(4 * box.length, box.width))
    total, weight = (each[node, box.rows, box.columns] for each in (residual.total, residual.weight))
    expected = (total / (weight + TINY) * is_own[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]).mean()
    is_buried = SADDLE * total.sum() / weight.sum() < expected  # in another signal, so that the box shows nothing
    return Box(slot, slot + 1, channel, channel + 1) if is_buried else box


def fit_box(residual: Residual, nodes: slice, seed: Box, box: Box, layout: Receivers, silences: Silences) -> Box:
    """The core of the signal in `seed` as `nodes` hear it, from a first guess at its box."""
    stretch = layout.stretch_of((seed.low + seed.high) // 2)
    box = box._replace(low=max(box.low, stretch[0]), high=min(box.high, stretch[1]))
    seed = seed._replace(low=max(seed.low, stretch[0]), high=min(seed.high, stretch[1]))

    def fitted(box: Box, level: float) -> Box:
        total, weight = residual.sums(nodes, Box(box.first, box.stop, *stretch), (0, 1))
        low, high = band_around(total, weight, slice(seed.low - stretch[0], seed.high - stretch[0]), level, box.width)
        band = Box(0, len(residual.window), low + stretch[0], high + stretch[0])
        total, weight = residual.sums(nodes, band, (0, 2))
        level *= min(box.width / band.width, 1)
        first, stop = time_around(total, weight, seed.rows, level, silences)
        return band._replace(first=first, stop=stop)

    level, deviation = _level(residual, nodes, box)
    least = min(_CONTOUR * level, 2 * FLOOR_ERROR)  # below which a box has lost the signal, and wanders in the noise
    for _ in range(_ROUNDS):
        grown = fitted(box, max(level - _LUCK * deviation, level / 4))
        new_level, new_deviation = _level(residual, nodes, grown)
        is_diluted = level < _WELL_KNOWN * deviation and new_level / new_deviation < level / deviation
        if is_diluted or new_level < least:
            break
        is_settled = grown.rows == box.rows and abs(grown.width - box.width) <= box.width / 2
        box, level, deviation = grown, new_level, new_deviation
        if is_settled:
            break
    for _ in range(2 if level < _WELL_KNOWN * deviation else 0):  # so far the edges were drawn too wide, on purpose
        closer = fitted(box, _level(residual, nodes, box)[0])
        box = closer if _level(residual, nodes, closer)[0] > least else box
    return box


def time_around(total: Array, weight: Array, known: slice, level: float, silences: Silences) -> tuple[int, int]:
    """The first slot and the stop of a signal of that level, which is `known` to be in some."""
    return _span(total, weight, known, max(_likeliest_edge(level), _SILENCE * level), silences)


def band_around(total: Array, weight: Array, known: slice, level: float, width: int) -> tuple[int, int]:
    """Likewise its channels, of which it has about `width`."""
    noise = 1 / math.sqrt(weight[known].max() + TINY)
    threshold = max(min(max(2 * noise, FLOOR_ERROR), _likeliest_edge(level)), _CONTOUR * level)
    low, high = _span(total, weight, known, threshold, Silences(1, width))
    levels = total[low:high] / (weight[low:high] + TINY)
    if high - low > SAME_WIDTH * (width + 1) and (plateau := SADDLE * float(np.median(levels))) < level / 2:
        low, high = _span(total, weight, known, max(plateau, threshold), Silences(1, width))  # it lies on a wider one
        levels = total[low:high] / (weight[low:high] + TINY)
    middle = min(max(known.start + int(total[known].argmax()), low), high - 1) - low
    above = _to_saddle(levels[middle:].tolist(), noise, 0)
    below = _to_saddle(levels[middle::-1].tolist(), noise, levels[middle : middle + above].max())
    above = _to_saddle(levels[middle:].tolist(), noise, levels[middle + 1 - below : middle + 1].max())
    return low + middle + 1 - below, low + middle + above


def skirt_width(levels: Array, noise: Array) -> int:
    """How many channels after the first are its skirt, in which the spectrum goes on falling towards the floor."""
    lowest = np.minimum.accumulate(levels)
    falls = (lowest > noise) & (levels <= 2 * lowest + 3 * noise)
    falls[0] = True
    return (int(falls.argmin()) or len(falls)) - 1


def _level(residual: Residual, nodes: slice, box: Box) -> tuple[float, float]:
    """The mean excess, and its standard deviation in noise."""
    total, weight = map(float, residual.sums(nodes, box, (0, 1, 2)))
    return max(total / (weight + TINY), 1e-6), 1 / math.sqrt(weight + TINY)


def _likeliest_edge(level: float) -> float:
    """The excess that is as likely with a signal of that level as without. For a weak one it is half of it."""
    return (1 + level) * math.log1p(level) / level - 1


def _span(total: Array, weight: Array, known: slice, threshold: float, silences: Silences) -> tuple[int, int]:
    """Where a profile stays above `threshold`, around the best quarter of the part that is `known` to."""
    gains, usual, middle = 2 * threshold * (total - threshold * weight), float(weight[known].max()), known.start
    if quarter := (known.stop - known.start + 2) // 4:
        middle += int(np.convolve(gains[known], np.ones(quarter), "valid").argmax()) + quarter // 2
    patience = _CLEAR_FALL + (int(silences.pause) + 0.5) * 2 * threshold**2 * usual
    is_hidden = weight <= _HIDDEN * usual
    gains[is_hidden] = np.nan
    most_hidden = silences.dropout if (weight[is_hidden] == 0).all() else max(known.stop - known.start, _FEWEST_HIDDEN)
    before = _walk(gains[:middle][::-1].tolist(), patience, most_hidden)
    return middle - before, middle + 1 + _walk(gains[middle + 1 :].tolist(), patience, most_hidden)


def _walk(gains: list[float], patience: float, most_hidden: float) -> int:
    """The steps to the edge. Each gains that logarithm of the likelihood, or is hidden and has NaN."""
    steps, fall, hidden = 0, 0.0, 0
    for step, gain in enumerate(gains, 1):
        if math.isnan(gain):
            hidden += 1
            fall += _CLEAR_FALL / 2 * (hidden == 1)  # or chance alone would lead across
        elif (fall := fall - gain) < 0:
            steps, fall, hidden = step, 0.0, 0
        if fall > patience or hidden > most_hidden:
            break
    return steps


def _to_saddle(levels: list[float], noise: float, peak: float) -> int:
    """The steps up to the first deep valley that has a hill behind it, or all."""
    lowest, valley = math.inf, 0
    for step, level in enumerate(levels):
        if level > SADDLE * (max(lowest, 0) + noise):
            return valley + 1
        peak = max(peak, level)
        if level < lowest and level + 3 * noise < _VALLEY * peak:
            lowest, valley = level, step
    return len(levels)

"""From a box that holds too much energy to the edges of the signal that it lies in.

Each edge is found by Page's test: walk outwards, add up what each step has above a threshold, and stop where that sum
has fallen clearly below its peak. The edge is near the peak.
"""

import math

import numpy as np

from cssense.arrays import Array, ratio
from cssense.signals.spectrogram import FLOOR_ERROR, Box, Spectrogram

_ROUNDS = 5  # of fitting time and frequency in turn, at most
_LUCK = 2.0  # standard deviations by which the box that was picked may overstate its signal
_WELL_KNOWN = 30.0  # standard deviations, above which that does not matter
_CLEAR_FALL = 6.0  # in the logarithm of the likelihood
_SILENCE = 0.1  # of a strong signal's level, below which a slot is no part of it
_BAND_EDGE = 10**-2.5  # of its level, below which a channel holds less than the last percent of its power
_VALLEY, _NEXT_HILL = 0.1, 4.0  # a dip to this share of the peak parts two signals, if the level rises so much again
_FEWEST_HIDDEN = 4  # steps that a signal may always cross where another has claimed the cells
_AROUND = 16  # slots on either side of a signal, which show what lies beneath it
_WIDE_CHANNELS, _FAR_ABOVE = 15, 8.0  # that show a faint signal there; and times its level, which is not its own
_SKIRT_RISE = 2.0  # by which a skirt may rise again on its way down


def fit_box(picture: Spectrogram, nodes: slice, seed: Box, stretch: tuple[int, int], pause: int) -> Box:
    """The signal around `seed` as `nodes` hear it, within a `stretch` of channels. It may `pause` so many slots."""
    box = seed._replace(low=max(seed.low, stretch[0]), high=min(seed.high, stretch[1]))
    level, deviation = _level(picture, nodes, box)
    for _ in range(_ROUNDS):
        grown = _fitted(picture, nodes, box, max(level - _LUCK * deviation, level / 4), stretch, pause)
        new_level, new_deviation = _level(picture, nodes, grown)
        is_diluted = level < _WELL_KNOWN * deviation and new_level / new_deviation < level / deviation
        if grown == box or is_diluted:
            break
        box, level, deviation = grown, new_level, new_deviation
    if level < _WELL_KNOWN * deviation:  # so far the edges were drawn too wide, on purpose
        for _ in range(2):
            box = _fitted(picture, nodes, box, _level(picture, nodes, box)[0], stretch, pause)
    return box


def with_skirts(picture: Spectrogram, nodes: slice, box: Box, stretch: tuple[int, int]) -> Box:
    """Takes in the channels on both sides, as far as the signal's spectrum goes on falling towards the floor."""
    total, dof = _spectrum(picture, nodes, box, stretch)
    levels, noise = ratio(total, dof), ratio(1, np.sqrt(dof), np.inf)
    low, high = box.low - stretch[0], box.high - stretch[0]
    below = skirt_width(levels[low::-1], noise[low::-1])
    above = skirt_width(levels[high - 1 :], noise[high - 1 :])
    return box._replace(low=box.low - below, high=box.high + above)


def skirt_width(levels: Array, noise: Array) -> int:
    """How many channels after the first are its skirt."""
    lowest = np.minimum.accumulate(levels)
    falls = (lowest > noise) & (levels <= _SKIRT_RISE * lowest + 3 * noise)
    return _count_leading(falls[1:])


def _spectrum(picture: Spectrogram, nodes: slice, own: Box, stretch: tuple[int, int]) -> tuple[Array, Array]:
    """dof × excess and dof by channel. Another signal that is there before the box and after it counts as noise."""
    box = Box(own.first, own.stop, *stretch)
    total, dof = picture.sums(nodes, box, (0, 1))
    before = box._replace(first=max(box.first - 1 - _AROUND, 0), stop=max(box.first - 1, 0))
    after = box._replace(first=box.stop + 1, stop=box.stop + 1 + _AROUND)
    sides = [each for each in (before, after) if each.length > 0 and each.first < len(picture)]
    beneath = np.min([ratio(*picture.sums(nodes, each, (0, 1))) for each in sides], 0) if sides else 0 * total
    groups = np.resize(beneath, (-(-len(beneath) // _WIDE_CHANNELS), _WIDE_CHANNELS))  # which show a faint one
    wide = np.repeat(np.sort(groups)[:, _WIDE_CHANNELS // 2], _WIDE_CHANNELS)[: len(beneath)]
    is_faint = _FAR_ABOVE * wide < _level(picture, nodes, own)[0]
    noise = 1 + np.where(beneath > 1, beneath, np.maximum(wide, 0) * is_faint)
    return (total + dof) / noise - dof, dof


def _level(picture: Spectrogram, nodes: slice, box: Box) -> tuple[float, float]:
    """The mean excess, and its standard deviation in noise."""
    total, dof = picture.sums(nodes, box, (0, 1, 2))
    return max(float(total / dof), 1e-6) if dof else 1e-6, 1 / math.sqrt(dof or 1)


def _fitted(picture: Spectrogram, nodes: slice, box: Box, level: float, stretch: tuple[int, int], pause: int) -> Box:
    total, dof = picture.sums(nodes, box._replace(first=0, stop=len(picture)), (0, 2))
    threshold = max(_likeliest_edge(level), _SILENCE * level)
    first, stop = _span(total, dof, box.rows, threshold, pause)

    total, dof = _spectrum(picture, nodes, box._replace(first=first, stop=stop), stretch)
    noise = 1 / math.sqrt(dof.max() or 1)
    threshold = min(max(2 * noise, FLOOR_ERROR, _BAND_EDGE * level), _likeliest_edge(level))
    low, high = _span(total, dof, slice(box.low - stretch[0], box.high - stretch[0]), threshold, 1)
    low, high = _between_valleys(ratio(total, dof, np.nan), low, high, noise)
    return Box(first, stop, low + stretch[0], high + stretch[0])


def _likeliest_edge(level: float) -> float:
    """The excess that is as likely with a signal of that level as without. For a weak one it is half of it."""
    return (1 + level) * math.log1p(level) / level - 1


def _span(total: Array, dof: Array, known: slice, threshold: float, pause: int) -> tuple[int, int]:
    """Where a profile stays above `threshold`, around the best quarter of the part that is `known` to."""
    gains = 2 * threshold * (total - threshold * dof)
    quarter = -(-len(gains[known]) // 4)
    middle = known.start + int(np.convolve(gains[known], np.ones(quarter), "valid").argmax()) + quarter // 2
    patience = _CLEAR_FALL + (pause + 0.5) * 2 * threshold**2 * dof[known].max()
    most_hidden = max(known.stop - known.start, _FEWEST_HIDDEN)
    before = _walk(gains[:middle][::-1], dof[:middle][::-1] == 0, patience, most_hidden)
    after = _walk(gains[middle:], dof[middle:] == 0, patience, most_hidden)
    return middle - before, middle + (after if before or after else 1)


def _walk(gains: Array, hidden: Array, patience: float, most_hidden: int) -> int:
    """The number of steps to the edge: their mean, weighted by the likelihood, whose logarithm each step `gains`."""
    sums, steps = np.concatenate([[0.0], np.cumsum(gains)]), np.arange(1, len(gains) + 1)
    hidden_on_end = steps - np.maximum.accumulate(steps * ~hidden)
    goes_on = ((np.maximum.accumulate(sums) - sums)[1:] <= patience) & (hidden_on_end <= most_hidden)
    sums = sums[: _count_leading(goes_on) + 1]
    likelihood = np.exp(sums - sums.max())
    likelihood[1:][hidden[: len(sums) - 1]] = 0
    return round(np.average(np.arange(len(sums)), weights=likelihood))


def _between_valleys(levels: Array, low: int, high: int, noise: float) -> tuple[int, int]:
    middle = low + int(np.nan_to_num(levels[low:high]).argmax())
    below = _to_valley(levels[low : middle + 1][::-1], noise)
    return middle + 1 - below, middle + _to_valley(levels[middle:high], noise)


def _to_valley(levels: Array, noise: float) -> int:
    """The number of steps up to the first deep valley, or all."""
    is_deep = levels + 3 * noise < _VALLEY * np.fmax.accumulate(levels)
    lowest = np.fmin.accumulate(np.where(is_deep, levels, np.inf))
    climbed = _count_leading(~(levels > _NEXT_HILL * (np.maximum(lowest, 0) + noise)))
    return int(lowest[:climbed].argmin()) + 1 if climbed < len(levels) else len(levels)


def _count_leading(mask: Array) -> int:
    return len(mask) if mask.all() else int(mask.argmin())

"""A scan statistic: tests boxes of every size for more energy than noise gives, at a stated number of errors an hour.

A box overlaps its neighbours by half, and a large one by more. Each size has an equal share of the errors.
"""

import functools
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from cssense.arrays import HALF_NORMAL_MEDIAN, Array

LARGEST_AREA = 2**13
"""Cells. A larger box would look for half a percent more energy, and no floor is known so well."""
SEED = np.dtype(
    [(name, "i8") for name in ("first", "stop", "low", "high", "view")] + [("level", "f8"), ("score", "f8")]
)
"""A box that holds too much, the view in which it does, and its mean excess."""

_HIGHEST_CHANCE = 1e-3  # for one box, however few an hour has
_FINE_FROM = 8  # cells in a side, above which more sizes and places are tried, since they cost little there
_CORRELATED_BINS = 2.8  # that move together under a Blackman-Harris window
_LEAKED = 0.033  # of a channel's variance, which a scan's taper makes it share with its neighbours
_NEXT_SIZE = math.sqrt(2 / 3)  # the correlation of a box with one that is half as long again
_UNEVEN_SWEEPS = 1.5  # times the usual variance, in a sweep that rtl_power has had less time for
_LEAST_DOF = 1e-9  # of a box in which nothing is measured
_FEWEST_ROWS = 48  # of boxes that are summed, old or not, so that their scatter can be measured
_SAMPLED_BOXES = 8192  # of each size, whose scatter is measured
_SCATTER_ERROR = 1.17  # the relative standard error of such a median, times the root of the count
_SIGNIFICANT = 3.0  # standard errors


def normal_score(total: Array, dof: Array) -> Array:
    """The normal value that is as rare as a gamma variable's exceeding its mean, `dof`, by `total`.

    It is Barndorff-Nielsen's r* to the first order, which holds far into the tail.
    """
    level = np.maximum(total / dof, -0.999)
    return np.sign(level) * np.sqrt(2 * dof * np.abs(level - np.log1p(level))) + 1 / (3 * np.sqrt(dof))


@dataclass(frozen=True)
class Sizes:
    """The boxes for so many `channels`, with `errors` in each slot. None is over `longest` slots long."""

    channels: int
    longest: int
    errors: float
    is_survey: bool = False

    def listed(self, least: int = 1, most: int = LARGEST_AREA) -> list[tuple[int, int]]:
        """Each length and width whose area lies in that range."""
        sizes = itertools.product(_sides(self.longest), _sides(self.channels))
        return [(length, width) for length, width in sizes if least <= length * width <= most]

    def least_variance(self, width: int) -> float:
        """Of the scores of boxes so wide. A survey does not tell its window, so the worst is assumed."""
        return _UNEVEN_SWEEPS * min(width, _CORRELATED_BINS) if self.is_survey else 1 + _LEAKED * (1 - 1 / width)

    def threshold(self, length: int, width: int) -> float:
        """The normal score that such a box must pass."""
        return _threshold(self, length, width)


@functools.lru_cache(maxsize=4096)
def _threshold(sizes: Sizes, length: int, width: int) -> float:
    boxes_per_slot = ((sizes.channels - width) // _step(width) + 1) / _step(length)
    chance = sizes.errors / (len(sizes.listed()) * boxes_per_slot)
    score = -special.ndtri(min(chance, _HIGHEST_CHANCE))
    # Boxes that overlap pass together, and make one row. This is the chance that no step of an edge gives a higher one.
    alone = math.prod(math.erf(score * math.sqrt(_step(side) / side / 8)) ** 2 for side in (length, width))
    alone *= special.ndtr(score * math.sqrt((1 - _NEXT_SIZE) / (1 + _NEXT_SIZE))) ** 4  # nor any of the four next sizes
    return float(-special.ndtri(min(chance / alone, _HIGHEST_CHANCE)))


def find_seeds(total: Array, dof: Array, sizes: Sizes, least: int, most: int, since: int) -> Array:
    """The boxes of those areas that hold too much, but for old ones that end before slot `since`.

    total[slot, channel] is dof × excess. dof[channel] is the most that any cell has there, so a box with claimed or
    unknown cells is judged with caution.
    """
    found, scatter = [np.zeros(0, SEED)], dict[tuple[int, int], float]()
    listed = sizes.listed(least, most)
    slot_dofs = dict(_running_sums(dof.astype(float)[None], 1, sorted({width for _, width in listed})))
    for (length, width), skipped, totals in _box_sums(total, listed, since):
        dofs = np.maximum(length * slot_dofs[width][0], _LEAST_DOF)
        smaller = (variance for size, variance in scatter.items() if size[0] <= length and size[1] <= width)
        # It never falls as boxes grow, though there are fewer to tell it.
        variance = max([sizes.least_variance(width), *smaller])
        is_measured = (area := length * width).bit_count() == 1 and area.bit_length() % 2 == 1  # a power of 4
        if is_measured and (measured := _scatter(totals, dofs, length, width)) > variance:
            scatter[length, width] = variance = measured
        threshold = sizes.threshold(length, width) * math.sqrt(variance)
        # A gamma law's upper tail is longer than the normal law's, so this cheap test misses nothing.
        limits = threshold * np.sqrt(dofs)
        if len(columns := np.flatnonzero(totals.max(0) > limits)):
            rows, places = np.nonzero(totals[:, columns] > limits[columns])
            columns = columns[places]
            seeds = _seeds(rows + skipped, columns, (length, width), totals[rows, columns].astype(float), dofs[columns])
            found.append(seeds[seeds["score"] > threshold])
    return np.concatenate(found)


def _seeds(rows: Array, columns: Array, size: tuple[int, int], total: Array, dof: Array) -> Array:
    seeds: Array = np.zeros(len(rows), SEED)
    seeds["first"], seeds["low"] = rows * _step(size[0]), columns * _step(size[1])
    seeds["stop"], seeds["high"] = seeds["first"] + size[0], seeds["low"] + size[1]
    seeds["level"], seeds["score"] = total / dof, normal_score(total, dof)
    return seeds


def _scatter(total: Array, dof: Array, length: int, width: int) -> float:
    """The variance of the boxes' scores if it is clearly above 1, as it is when real noise wavers; else 1.

    Only the boxes below the floor tell it, since no signal puts them there.
    """
    across = slice(None, None, width // _step(width))
    total, dof = total[:: length // _step(length), across], dof[across]
    total = total[:: total.size // _SAMPLED_BOXES + 1]
    lows = (total / np.sqrt(dof, dtype=np.float32))[total < -1 / 3]  # which is the median of a gamma law
    if not (count := len(lows)):
        return 1.0
    middle, usual_dof = float(np.partition(lows, count // 2)[count // 2]), dof.mean()
    variance = float(normal_score(middle * np.sqrt(usual_dof), usual_dof) / HALF_NORMAL_MEDIAN) ** 2
    return variance if math.sqrt(variance) > 1 + _SIGNIFICANT * _SCATTER_ERROR / math.sqrt(count) else 1.0


def _sides(most: int) -> list[int]:
    """1, 2, 4, 8, 12, 16, 24, 32, 48 and so on."""
    powers = [2**power for power in range(most.bit_length())]
    return sorted(powers + [side * 3 // 2 for side in powers if side >= _FINE_FROM and side * 3 // 2 <= most])


def _step(side: int) -> int:
    """Between neighbouring boxes: half a side, or for long sides a third or a quarter."""
    if side <= _FINE_FROM:
        return max(side // 2, 1)
    return side // 3 if side % 3 == 0 else side // 4


def _box_sums(cells: Array, sizes: list[tuple[int, int]], since: int) -> Iterator[tuple[tuple[int, int], int, Array]]:
    """Each size, the rows of its boxes that are skipped as old, and the sums of the others."""
    for length, strips in _running_sums(cells, 0, sorted({length for length, _ in sizes})):
        skipped = max(min((since - length) // _step(length), len(strips) - _FEWEST_ROWS), 0)
        for width, boxes in _running_sums(strips[skipped:], 1, [width for each, width in sizes if each == length]):
            yield (length, width), skipped, boxes


def _running_sums(values: Array, axis: int, sides: list[int]) -> Iterator[tuple[int, Array]]:
    """The sums over each of the rising `sides` along an axis, a step apart."""

    def part(array: Array, start: int, stop: int | None, step: int = 1) -> Array:
        return array[(*[slice(None)] * axis, slice(start, stop, step))]

    tile = 1  # that each of `values` sums
    for side in sides:
        while tile < _step(side):
            values, tile = part(values, 0, -1, 2) + part(values, 1, None, 2), 2 * tile
        if (count := values.shape[axis] - side // tile + 1) < 1:
            return
        yield side, functools.reduce(np.add, (part(values, first, first + count) for first in range(side // tile)))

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

from cssense.arrays import Array

LARGEST_AREA = 2**13
"""Cells. A larger box would look for half a percent more energy, and no floor is known so well."""
SEED = np.dtype(
    [(name, "i8") for name in ("first", "stop", "low", "high", "view")] + [("level", "f8"), ("score", "f8")]
)
"""A box that holds too much, the view in which it does, and its mean excess."""

_HIGHEST_CHANCE = 1e-3  # for one box, however few an hour has
_FINE_FROM = 8  # cells in a side, above which more sizes and places are tried, since they cost little there
_SAMPLED_BOXES = 16384  # of each size, whose scatter is measured
_HALF_NORMAL_MEDIAN = 0.6745
_SCATTER_ERROR = 1.17  # the relative standard error of that median, times the root of the count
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

    def listed(self, least: int = 1, most: int = LARGEST_AREA) -> list[tuple[int, int]]:
        """Each length and width whose area lies in that range."""
        sizes = itertools.product(_sides(self.longest), _sides(self.channels))
        return [(length, width) for length, width in sizes if least <= length * width <= most]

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
    return float(-special.ndtri(min(chance / alone, _HIGHEST_CHANCE)))


def find_seeds(cells: Array, sizes: Sizes, least: int, most: int) -> Array:
    """The boxes of those areas that hold too much. `cells` has dof × excess and dof, each [slot, channel]."""
    found, scatter = [np.zeros(0, SEED)], dict[tuple[int, int], float]()
    for (length, width), (total, dof) in _box_sums(cells, sizes.listed(least, most)):
        smaller = (variance for size, variance in scatter.items() if size[0] <= length and size[1] <= width)
        variance = max(smaller, default=1.0)  # it never falls as boxes grow, though there are fewer to tell it
        if (length * width).bit_count() == 1 and (measured := _scatter(total, dof, length, width)) > variance:
            scatter[length, width] = variance = measured
        threshold = sizes.threshold(length, width) * math.sqrt(variance)
        # A gamma law's upper tail is longer than the normal law's, so this cheap test misses nothing.
        if len(places := np.flatnonzero(total * np.abs(total) > np.float32(threshold**2) * dof)):
            totals, dofs = total.ravel()[places].astype(float), dof.ravel()[places].astype(float)
            seeds: Array = np.zeros(len(places), SEED)
            rows, columns = np.divmod(places, total.shape[1])
            seeds["first"], seeds["low"] = rows * _step(length), columns * _step(width)
            seeds["stop"], seeds["high"] = seeds["first"] + length, seeds["low"] + width
            seeds["level"], seeds["score"] = totals / dofs, normal_score(totals, dofs)
            found.append(seeds[seeds["score"] > threshold])
    return np.concatenate(found)


def _scatter(total: Array, dof: Array, length: int, width: int) -> float:
    """The variance of the boxes' scores if it is clearly above 1, as it is when real noise wavers; else 1.

    Only the boxes below the floor tell it, since no signal puts them there.
    """
    apart = slice(None, None, length // _step(length)), slice(None, None, width // _step(width))
    total, dof = total[apart], dof[apart]
    rows = slice(None, None, total.size // _SAMPLED_BOXES + 1)
    is_low = total[rows] < -1 / 3  # which is the median of a gamma law
    if not (count := np.count_nonzero(is_low)):
        return 1.0
    scores = normal_score(total[rows][is_low], dof[rows][is_low])
    variance = (float(np.partition(scores, count // 2)[count // 2]) / _HALF_NORMAL_MEDIAN) ** 2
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


def _box_sums(cells: Array, sizes: list[tuple[int, int]]) -> Iterator[tuple[tuple[int, int], Array]]:
    for length, strips in _running_sums(cells, 1, sorted({length for length, _ in sizes})):
        for width, boxes in _running_sums(strips, 2, [width for each, width in sizes if each == length]):
            yield (length, width), boxes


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

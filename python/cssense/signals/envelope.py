"""Follows a constant envelope across frequency: wide FM through its pauses, and a slow chirp.

Such a signal leaves the box in which it was found, but the power in a wider band stays as it was.
"""

from dataclasses import replace

import numpy as np

from cssense.arrays import Array, ratio, spans
from cssense.signals.spectrogram import Box, Spectrogram

_LEAST_POWER = 50.0  # times a channel's noise, with which one slot tells its power well
_SAME_POWER = 1.4  # the ratio within which that stays
_LAST_GAIN = 1.03  # of its power, by which a wider band no longer adds to it
_NEXT_SLOTS = 2  # beside the box, which show that it has moved and not ended
_NEAR_CHANNELS = 8  # within which it must then be, at least
_REACHES = np.unique(np.geomspace(2, 256, 22).astype(int))  # channels by which the band is widened
_SWEEP_SLOTS = 8  # that a chirp spends in one place, at most
_STAYING_SHARE = 0.25  # of its mean density, which FM usually has where it dwells
_FAINT_EDGE = 0.01  # of the band's usual level, from which a channel is part of it


def whole_envelope(picture: Spectrogram, nodes: slice, box: Box, stretch: tuple[int, int]) -> Box:
    """The box around all of such a signal within a `stretch` of channels, or `box` if that has all of it."""
    power = float(ratio(*picture.sums(nodes, box, (0, 1))).sum())
    if power < _LEAST_POWER or not _has_moved(picture, nodes, box, power):
        return box
    unclaimed = replace(picture, free=picture.dof)  # its own parts may have been found before
    best, has_all = box, False
    most = _steady_span(_course(unclaimed, nodes, box._replace(first=0, stop=len(picture))), box)[2]
    for reach in _REACHES.tolist():
        band = Box(0, len(picture), max(box.low - reach, stretch[0]), min(box.high + reach, stretch[1]))
        course = _course(unclaimed, nodes, band)
        within = float(np.median(course[box.rows]))
        if has_all and within > _SAME_POWER * power:  # so it takes in a neighbour
            break
        if not has_all:
            has_all, power = within < _LAST_GAIN * power, within
        first, stop, steady = _steady_span(course, box)
        if has_all and steady > most + _NEXT_SLOTS:
            best, most = band._replace(first=first, stop=stop), steady
    if best == box:
        return box
    fresh = best.first + np.flatnonzero(_course(picture, nodes, best) > power / 2)
    first, stop = int(fresh.min(initial=box.first)), int(fresh.max(initial=box.stop - 1)) + 1
    return _connected(unclaimed, nodes, best._replace(first=first, stop=stop), box, power)


def _course(picture: Spectrogram, nodes: slice, box: Box) -> Array:
    """[slot], the summed excess of the free cells."""
    return ratio(*picture.sums(nodes, box, 0)).sum(1)


def _has_moved(picture: Spectrogram, nodes: slice, box: Box, power: float) -> bool:
    """Whether its power is found nearby just before or after the box, or in the slots in which the box lacks it."""
    around = box.grown(_NEXT_SLOTS, max(2 * box.width, _NEAR_CHANNELS))
    course, inside = _course(picture, nodes, around), box.later(-around.first).rows
    own = _course(picture, nodes, box)
    is_low = own < np.median(own) / _SAME_POWER
    sides = course[: inside.start], course[inside.stop :]
    if is_low.sum() > _NEXT_SLOTS and np.median(course[inside][is_low]) > np.median(course[inside]) / _SAME_POWER:
        return True
    return any(len(side) and side.min() > power / 2 for side in sides)


def _steady_span(course: Array, box: Box) -> tuple[int, int, int]:
    """The first and the end of the slots around the box that have its power, but for single ones; and their number."""
    usual = np.median(course[box.rows])
    is_same = np.pad((course > usual / _SAME_POWER) & (course < usual * _SAME_POWER), 1)
    runs = spans(is_same[1:-1] | (is_same[:-2] & is_same[2:]))
    runs = runs[(runs[:, 0] < box.stop) & (runs[:, 1] > box.first)]
    return int(runs[:, 0].min(initial=box.first)), int(runs[:, 1].max(initial=box.stop)), int(np.diff(runs).sum())


def _connected(picture: Spectrogram, nodes: slice, whole: Box, box: Box, power: float) -> Box:
    """The channels of `whole` that hang together with `box`. A hopper is no such whole.

    It leaves a part of its power beyond a gap, or it dwells long and then leaves `box` empty.
    """
    total, dof = picture.sums(nodes, whole, (0, 1))
    levels = ratio(total, dof)
    runs = whole.low + spans(levels > np.maximum(ratio(3, np.sqrt(dof)), _FAINT_EDGE * np.quantile(levels, 0.75)))
    runs = runs[(runs[:, 0] < box.high) & (runs[:, 1] > box.low)]
    low, high = int(runs[:, 0].min(initial=box.low)), int(runs[:, 1].max(initial=box.high))
    has_power = levels[low - whole.low : high - whole.low].sum() > power / _SAME_POWER
    staying = np.median(_course(picture, nodes, whole._replace(low=box.low, high=box.high)))
    stays = box.length <= _SWEEP_SLOTS or staying > _STAYING_SHARE * power * box.width / (high - low)
    return whole._replace(low=low, high=high) if has_power and stays else box

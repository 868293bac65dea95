"""The floor across frequency: a passband that is smooth, symmetric and the same in every hop, and a rank-order opening.

What stands out of that all the time is a signal that never stops. Levels are in dB, one for each channel.
"""

from typing import NamedTuple

import numpy as np

from cssense.arrays import Array, nanmedian, running_quantile, spans
from cssense.noise.layout import ChannelLayout

MARGIN_DB = 1.5
"""Quiet channels of real receivers lie up to a third of that off their neighbours, for hours."""

_STEP_DB = 2.5  # a wide block that rises by so much at its edge, or above its mirror image, is a signal
_HILL_DB = 6.0  # by which the floor of a sweep may stand above its lowest around, with the antenna and the sky
_OWN_GAIN_DB = 0.25  # at most borders between hops, from which each has a gain of its own
_OWN_GAIN_RATIO = 10.0  # times that usual jump: a hop that stands higher still is filled by a signal
_GAIN_HOPS = 33  # whose median is the usual gain; twice the widest signal
_FEWEST_OTHER_HOPS = 3  # that outvote a low one; fewer may hold a signal
_MAX_TILT_DB = 3.0  # across one tuning
_NOTCHES = 0.1  # the share of channels that may sag below the floor without pulling it down
_NEIGHBOURS = 9  # quiet channels whose median is the floor
_MAX_SIGMA_DB = 1.0  # rougher levels are first averaged over their neighbours
_MEDIAN_VARIANCE = 1.6  # of a median against a mean: π / 2
_FEWEST_PLACES = 8  # channels in a hop that show its passband
_KNEE_REACH = 0.125  # of half the band, over which the slopes on either side of a corner are taken
_KNEE_LIMIT = 0.88  # of half the band; a corner further out is the filter's
_KNEE_RATIO = 5.0  # of the inner slope to the outer, which a filter's smooth roll-off lacks
_DC_NOTCH = 0.05  # of half the band, which a DC blocker may take out
_SPIKE_BINS = 3  # on either side of a hop's centre, which its DC offset fills under the widest window


class Across(NamedTuple):
    """The floor, the channels that stand out of it, and those among them that may as well be a narrow passband."""

    floor: Array
    steady: Array
    centred: Array
    hop_spread_db: float = 0.0
    is_filtered: bool = False


def floor_across(levels: Array, sigma: float, layout: ChannelLayout, stopband_db: float = np.inf) -> Across:
    """`levels` are densities with that standard deviation, and NaN where unknown.

    What lies `stopband_db` or more below the centre is a filter's stopband, and no floor beside a signal.
    """
    known = np.flatnonzero(np.isfinite(levels))
    smooth = np.interp(np.arange(len(levels)), known, levels[known])
    if (count := int(_MEDIAN_VARIANCE * (sigma / _MAX_SIGMA_DB) ** 2) | 1) > 1:
        smooth, sigma = running_quantile(smooth, count, 0.5), _MAX_SIGMA_DB
    margin = MARGIN_DB + 3 * sigma
    passband, centred = _passband(smooth, margin, layout, stopband_db)
    offsets = _hop_gains(smooth - passband, sigma, layout)
    flat = smooth - passband - offsets
    steady = _signals(flat, sigma, layout)
    steady &= flat > _through(flat, ~steady) + margin
    floor = np.maximum(_through(flat, ~steady) + passband + offsets, smooth.min())  # nothing shows it any lower
    steady &= smooth > floor + MARGIN_DB / 2
    is_known = np.isfinite(levels)
    return Across(np.where(is_known, floor, np.nan), steady & is_known, centred & steady, float(np.ptp(offsets)))


def _passband(levels: Array, margin: float, layout: ChannelLayout, stopband_db: float) -> tuple[Array, Array]:
    """What the hops have in common, as far as a filter can explain it. Also the channels of a block on the centre."""
    places = layout.place[max(layout.hops, key=lambda hop: hop.stop - hop.start)]
    if len(places) < _FEWEST_PLACES:
        return np.zeros(len(levels)), np.zeros(len(levels), bool)
    usual, spacing = _usual_hop(levels, places, layout), float(np.median(np.diff(places)))
    shape = _filter_shape(usual, places, spacing, min(layout.narrow, len(places) // 4) | 1, margin)
    knee = _knee(places, shape, spacing, margin, stopband_db)
    shape[np.abs(places) < knee] = np.interp([-knee, knee], places, shape).mean()
    if layout.is_survey:
        spike = np.abs(places) <= (_SPIKE_BINS + 0.5) * layout.bin_width
        shape[spike] = np.maximum(shape, usual)[spike] if _is_spike(usual - shape, spike) else shape[spike]
    return np.interp(layout.place, places, shape), np.abs(layout.place) < knee


def _usual_hop(levels: Array, places: Array, layout: ChannelLayout) -> Array:
    """The median of the hops at those places, each less its own level. Of two, the lower lacks the other's signals."""
    table = np.array([np.interp(places, layout.place[hop], levels[hop], np.nan, np.nan) for hop in layout.hops])
    table -= nanmedian(table, 1)[:, None]
    return nanmedian(table, 0) if len(table) > 2 else np.fmin.reduce(table)


def _filter_shape(usual: Array, places: Array, spacing: float, window: int, margin: float) -> Array:
    """The part of it that is symmetric, is smooth within `window` channels, and only falls from the centre outwards."""
    # The mirror image may lie a channel off, which matters on the filter's skirts.
    mirrored = np.max([np.interp(side * spacing - places, places, usual, np.inf, np.inf) for side in (-1, 0, 1)], 0)
    shape = running_quantile(np.minimum(usual, mirrored), window, 0.5, "edge")
    lower = np.minimum(usual, np.interp(-places, places, usual, np.inf, np.inf))
    lower[np.abs(places) < _DC_NOTCH] = np.inf
    outward = np.argsort(np.abs(places), kind="stable")
    for side in outward[places[outward] < 0], outward[places[outward] >= 0]:
        pairs = np.maximum(lower[side], np.r_[np.inf, lower[side][:-1]])  # two quiet channels prove it lower there
        shape[side] = np.minimum.accumulate(np.minimum(shape[side], pairs + margin))
    return shape


def _knee(places: Array, shape: Array, spacing: float, margin: float, stopband_db: float) -> float:
    """Where a block on the centre meets a level floor, or 0. A filter and coloured noise have no such corner."""
    reach = max(_KNEE_REACH, 1.5 * spacing)
    distances = np.abs(places[np.abs(places) <= _KNEE_LIMIT])
    inner, here, outer = (
        np.minimum(*(np.interp(side * np.maximum(distances + shift, 0), places, shape) for side in (-1, 1)))
        for shift in (-reach, 0, reach)
    )
    is_knee = inner - here > np.maximum(margin + _STEP_DB - MARGIN_DB, _KNEE_RATIO * (here - outer))
    is_knee &= outer > shape.max() - stopband_db
    return float(distances[is_knee].max(initial=0))


def _is_spike(excess: Array, centre: Array) -> bool:
    """Whether what stands out at the centre ends there."""
    beside = np.convolve(centre, np.ones(3), "same").astype(bool) & ~centre
    return bool((excess[beside] < MARGIN_DB).all())


def _hop_gains(levels: Array, sigma: float, layout: ChannelLayout) -> Array:
    """Where the level jumps at most borders between hops, each has its own gain.

    So has one that lies below all others, and one jump for good, where the tuner switches its band. Any other
    jump is a signal's.
    """
    hops = [hop for hop in layout.hops if hop.stop - hop.start >= _FEWEST_PLACES]
    if len(hops) < 2:
        return np.zeros(len(levels))
    ends = np.array([[np.sort(part)[len(part) // 4] for part in np.array_split(levels[hop], 4)] for hop in hops])
    jumps, inside = ends[1:, 0] - ends[:-1, -1], np.abs(np.diff(ends, axis=1))
    chance, usual_jump = 5 * np.median(inside) + sigma, np.median(np.abs(jumps))
    if usual_jump > _OWN_GAIN_DB + chance:
        gains = np.array([np.quantile(levels[hop], 0.25) for hop in layout.hops])
        around = running_quantile(gains, _GAIN_HOPS, 0.5)
        gains = np.where(gains - around > max(_HILL_DB, _OWN_GAIN_RATIO * usual_jump), around, gains)
        return np.repeat(gains, [hop.stop - hop.start for hop in layout.hops])

    offsets, lowest = np.zeros(len(levels)), int(ends.max(1).argmin())
    others = np.delete(ends, lowest, 0)
    if len(others) >= _FEWEST_OTHER_HOPS and others.min() - ends[lowest].max() > MARGIN_DB + chance:
        offsets[hops[lowest]] = np.median(ends[lowest]) - others.min()
        return offsets
    if len(switch := np.flatnonzero(np.abs(jumps) > _STEP_DB + chance)) == 1:
        border, jump = hops[switch[0] + 1].start, jumps[switch[0]]
        is_kept = abs(ends[-1, -1] - ends[0, 0] - jump) < abs(jump) / 2  # as a signal's would not be
        if is_kept and 0 < switch[0] < len(jumps) - 1:
            offsets[border:] = jump
    return offsets


def _signals(levels: Array, sigma: float, layout: ChannelLayout) -> Array:
    """What is narrow and above the margin, and what is wide and either high or steep at an edge."""
    margin, valleys = MARGIN_DB + 3 * sigma, _opened(levels, layout.narrow)
    signals = levels > valleys + margin + sigma
    height = _heights(valleys, layout)
    highest = _HILL_DB if layout.is_survey else _STEP_DB + sigma
    reach = max(layout.narrow // 6, 1)
    padded = np.pad(valleys, reach, "edge")
    slope = padded[2 * reach :] - padded[: -2 * reach]
    for first, stop in spans(height > MARGIN_DB + sigma).tolist():
        if not layout.is_survey and height[first:stop].max() > highest:
            signals[first:stop] = True
            continue
        start = max(first - reach, 0)
        rises = start + np.flatnonzero(slope[start : stop + reach] > _STEP_DB + 2 * sigma)
        falls = start + np.flatnonzero(slope[start : stop + reach] < -_STEP_DB - 2 * sigma)
        if len(rises) + len(falls):
            begin = rises[0] if len(rises) else first if first == 0 else stop
            end = falls[-1] + 1 if len(falls) else stop if stop == len(levels) else first
            signals[max(begin, first) : min(end, stop)] = True
    return signals | (height > highest)


def _heights(valleys: Array, layout: ChannelLayout) -> Array:
    """Above the lowest levels: those within the widest signal's reach, or else those of all once their tilt is off."""
    if layout.is_survey and layout.widest < len(valleys) / 2:
        return valleys - _opened(valleys, layout.widest)
    coarse = valleys[:: layout.narrow]
    tilt = np.median(np.diff(coarse)) / layout.narrow * len(valleys) if len(coarse) > 1 else 0.0
    most_tilt = _MAX_TILT_DB * len(layout.hops)
    level = valleys - np.clip(tilt, -most_tilt, most_tilt) * np.linspace(0, 1, len(valleys))
    return level - np.quantile(level, _NOTCHES / 2)


def _opened(levels: Array, window: int) -> Array:
    """Erosion, then dilation: it takes off what is narrower than `window`."""
    return running_quantile(running_quantile(levels, window, _NOTCHES), window, 1 - _NOTCHES)


def _through(levels: Array, quiet: Array) -> Array:
    """The running median of the `quiet` channels, carried across the others."""
    places = np.flatnonzero(quiet) if quiet.any() else np.argmin(levels).reshape(1)
    return np.interp(np.arange(len(levels)), places, running_quantile(levels[places], _NEIGHBOURS, 0.5))

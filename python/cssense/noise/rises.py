"""The one policy for a level that rises, stays, and looks like noise.

It is the receiver's if its metadata say so, if it only returns from a dip, or if the user has said so. Otherwise it is
a signal, and one that lasts to an end of the series is listed, since it may be the receiver's all the same.
"""

import numpy as np

from cssense.arrays import robust_deviation, spans
from cssense.noise.gain import Context, Former, Gain, Rise
from cssense.noise.idle import Labels, Series, label_blindly
from cssense.noise.segments import DRIFT_DB, FEWEST_CELLS

SHORTEST_RISE = 16
"""Cells, however long each is."""
RETURN_SECONDS = 1.5
"""At the former floor, which show that a fall was only a dip."""

_EDGE_SHARE = 0.2  # of a recording: a rise that holds this much of it, up to its edge, lasts as far as it can tell
_END_SHARE = 0.1  # of a rise, within which a burst may straddle its step
_LONGEST_DIP_SECONDS = 60.0  # after which a lower level is the floor for good
_FADING_RATIO = 2.0  # times the floor's deviation, beyond which a rise is no noise at another gain
_LEVEL_CELLS = 128  # beside a step, which tell the level there


def former_floor(
    series: Series, labels: Labels, falls: tuple[tuple[float, float], ...], last: Gain | None
) -> Former | None:
    """A floor that has been in use is remembered for a while after a fall which may be the receiver's."""
    if last and last.former and series.times[-1] < last.former.until:
        return last.former
    for time, _ in falls:
        before = series[labels.at_floor & (series.times < time)]
        after = series[labels.at_floor & (series.times >= time)]
        if len(before.times) and series.same_shape(after.times, before.times):
            # The fall may be the end of a signal, so that level is kept only for as long as it had been the floor.
            seconds = min(time + 2 * RETURN_SECONDS, _LONGEST_DIP_SECONDS)
            return Former(float(np.median(before.levels[-_LEVEL_CELLS:])), time + seconds)
    return None


def settle_rises(
    series: Series, labels: Labels, context: Context, last: Gain | None, former: Former | None
) -> tuple[Labels, tuple[Rise, ...]]:
    """Takes into the floor those lasting rises that are the receiver's, and lists those that may be."""
    labels, rises = Labels(labels.idle.copy(), labels.dips.copy()), []
    pending, edge_cells = _busy_spans(labels, 0), _edge_cells(labels) if context.ended else np.inf
    while pending:
        first, stop = pending.pop()
        if not (judged := _judged(series, labels, first, stop, context, last, former, edge_cells)):
            continue
        rise, own = judged
        rises.append(rise)
        if rise.adopted:  # and what is sent on top of the new floor is judged in turn
            labels.idle[first:stop], labels.dips[first:stop] = own.idle, own.dips
            pending += _busy_spans(own, first)
    return labels, tuple(sorted(rises, key=lambda rise: rise.start))


def _busy_spans(labels: Labels, offset: int) -> list[list[int]]:
    return [span for span in (offset + spans(~labels.idle)).tolist() if span[1] - span[0] >= FEWEST_CELLS]


def _edge_cells(labels: Labels) -> float:
    """From which a rise at a recording's edge lasts. It must also be far longer than the bursts within."""
    busy, count = spans(~labels.idle), len(labels.idle)
    inner = busy[(busy[:, 0] > 0) & (busy[:, 1] < count)]
    return max(_EDGE_SHARE * count, 2 * np.diff(inner).max(initial=0))


def _own_labels(rise: Series) -> Labels:
    """If the gain steps during a burst, the lowest level is that burst's at one end, and no floor of the rise."""
    labels, end = label_blindly(rise), int(_END_SHARE * len(rise.times))
    if end < FEWEST_CELLS or labels.idle[end:-end].any():
        return labels
    first = int(np.flatnonzero(labels.idle[:end]).max(initial=-1)) + 1
    after = int(np.flatnonzero(labels.idle[::-1][:end]).max(initial=-1)) + 1
    inner = label_blindly(rise[first : len(rise.times) - after])
    return Labels(np.pad(inner.idle, (first, after)), np.pad(inner.dips, (first, after)))


def _judged(
    series: Series,
    labels: Labels,
    first: int,
    stop: int,
    context: Context,
    last: Gain | None,
    former: Former | None,
    edge_cells: float,
) -> tuple[Rise, Labels] | None:
    """The busy cells from `first` to `stop` as a rise, with their own labels. None if they are simply a signal."""
    start, end, count = float(series.times[first]), float(series.times[stop - 1]), stop - first
    if first == 0 and last:
        start = min(start, last.last_idle)
    is_open = stop == len(series.times)
    at_edge = is_open or (first == 0 and not last)  # the start of a sliding window is no edge of the stream
    lasts = count >= SHORTEST_RISE and (end - start >= context.policy.rise_hold or (at_edge and count >= edge_cells))
    is_doubtful = lasts and at_edge
    adopted = _is_stated(series, context, first, stop) or (lasts and context.policy.lasting_rise == "noise")
    if former and not (first > 0 and end - start >= RETURN_SECONDS and start < former.until):
        former = None  # so it is no return from a dip
    if not (adopted or former or is_doubtful):
        return None
    if not adopted and robust_deviation(series.levels[first:stop]) > _FADING_RATIO * series.deviation:
        return None

    own = _own_labels(series[first:stop])
    risen, floor = series[first:stop][own.at_floor if own.at_floor.any() else own.idle], series[labels.at_floor]
    beside_step = risen.levels[:_LEVEL_CELLS] if first or is_open else risen.levels[-_LEVEL_CELLS:]
    level = float(np.median(beside_step))
    size = _height(level, start, floor, last)
    if former:
        adopted |= abs(level - former.level) < min(DRIFT_DB + series.deviation / 2, size / 2)
    if not (adopted or (is_doubtful and size > 0)) or not series.same_shape(floor.times, risen.times):
        return None
    steps = ((start,) if first or last else ()) + (() if is_open else (end,))
    return Rise(start, end, size, adopted, steps), own


def _is_stated(series: Series, context: Context, first: int, stop: int) -> bool:
    """Whether the metadata tell of a change of gain within those cells, or just beside them."""
    cells = np.searchsorted(series.times, context.stated)
    return bool(((cells >= first - 1) & (cells <= stop + 1)).any())


def _height(level: float, time: float, floor: Series, last: Gain | None) -> float:
    """In dB above the floor at that time, as its own cells show it or else the last estimate."""
    if len(floor.times):
        return level - float(np.interp(time, *floor.lines()))
    return level - float(last.quietest_at(time)) if last else 0.0

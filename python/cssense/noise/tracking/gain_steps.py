"""The one policy for a step up that stays and looks like noise: a gain step, or a signal wider than the receiver.

It is the receiver's if its metadata say so, if it only returns from a dip, or if the user has said so. Otherwise it is
a signal, and one that lasts to an end of the series is listed, since it may be the receiver's all the same.
"""

from dataclasses import replace

import numpy as np

from cssense.arrays import Array, robust_deviation, spans
from cssense.noise.tracking.baseline import DRIFT_DB, FEWEST_CELLS, Baseline, Series
from cssense.noise.tracking.gain import Context, Former, Gain, GainStep
from cssense.noise.tracking.restarts import lowest_baseline
from cssense.noise.tracking.whittaker import Curve

RETURN_SECONDS = 1.5
"""At the former floor, which show that a fall was only a dip."""

_SHORTEST_RISE = 16  # cells, however long each is
_EDGE_SHARE = 0.2  # of a recording: a rise that holds this much of it, up to its edge, lasts as far as it can tell
_END_SHARE = 0.1  # of a rise, within which a burst may straddle its step
_LONGEST_DIP_SECONDS = 60.0  # after which a lower level is the floor for good
_FADING_RATIO = 2.0  # times the floor's σ, beyond which a rise is no noise at another gain


def spliced(series: Series, whole: Baseline, part: Baseline, first: int, stop: int) -> Baseline:
    """With `part` for the cells from `first` up to `stop`, and a step at both of their ends."""
    times = series.times
    curves = [whole.floor.between(times[0], times[first - 1])] if first else []
    curves += [part.floor.between(times[first], times[stop - 1])]
    curves += [whole.floor.between(times[stop], times[-1])] if stop < len(times) else []
    idle, dips = whole.idle.copy(), whole.dips.copy()
    idle[first:stop], dips[first:stop] = part.idle, part.dips
    return Baseline(Curve.joined(curves), max(whole.sigma, part.sigma), idle, dips)


def former_floor(series: Series, before: Baseline, idle_after: Array, earlier: Former | None) -> Former | None:
    """A floor that has been in use is remembered for a while after a fall which may be the receiver's."""
    if (earlier and series.times[-1] < earlier.until) or not len(idle_after):
        return earlier
    time = float(idle_after[0])
    idle_before = series.times[before.idle & (series.times < time)]
    if not (len(idle_before) and series.same_shape(idle_after, idle_before)):
        return None
    # The fall may be the end of a signal, so that level is kept only for as long as it had been the floor.
    return Former(float(before.floor.at(time)), time + min(time + 2 * RETURN_SECONDS, _LONGEST_DIP_SECONDS))


def settle_steps(
    series: Series, baseline: Baseline, context: Context, last: Gain | None, former: Former | None
) -> tuple[Baseline, tuple[GainStep, ...]]:
    """Takes into the floor those lasting rises that are the receiver's, and lists those that may be."""
    rises, pending = [], _busy_spans(baseline, 0)
    edge_cells = _edge_cells(baseline) if context.ended else np.inf
    while pending:
        first, stop = pending.pop()
        start, end, count = float(series.times[first]), float(series.times[stop - 1]), stop - first
        start = min(start, last.last_idle) if last and first == 0 else start
        is_open = stop == len(series)
        at_edge = is_open or (first == 0 and not last)  # the start of a sliding window is no edge of the stream
        stays = end - start >= context.policy.rise_hold or (at_edge and count >= edge_cells)
        stays &= count >= _SHORTEST_RISE
        adopted = _is_stated(series, context, first, stop) or (stays and context.policy.lasting_rise == "noise")
        may_return = former is not None and first > 0 and end - start >= RETURN_SECONDS and start < former.until
        if not (adopted or may_return or (stays and at_edge)):
            continue
        if not adopted and robust_deviation(series.levels[first:stop]) > _FADING_RATIO * baseline.sigma:
            continue

        own = _own_baseline(series[first:stop])
        step = start if first or is_open else end
        level = float(own.floor.at(step))
        size_db = level - float(baseline.floor.at(step))
        if former and may_return:
            adopted |= abs(level - former.level) < min(DRIFT_DB + baseline.sigma / 2, size_db / 2)
        if not (adopted or (stays and at_edge and size_db > 0)):
            continue
        if not series.same_shape(series.times[baseline.idle], series.times[first:stop][own.idle]):
            continue
        steps = ((start,) if first or last else ()) + (() if is_open else (end,))
        rises.append(GainStep(start, end, size_db, adopted, steps))
        if adopted:  # and what is sent on top of the new floor is judged in turn
            baseline = spliced(series, baseline, own, first, stop)
            pending += [span for span in _busy_spans(own, first) if span != [first, stop]]
    return baseline, tuple(sorted(rises, key=lambda rise: rise.start))


def _busy_spans(baseline: Baseline, offset: int) -> list[list[int]]:
    return [span for span in (offset + spans(baseline.busy)).tolist() if span[1] - span[0] >= FEWEST_CELLS]


def _edge_cells(baseline: Baseline) -> float:
    """From which a rise at a recording's edge lasts. It must also be far longer than the bursts within."""
    busy, count = spans(baseline.busy), len(baseline.idle)
    inner = busy[(busy[:, 0] > 0) & (busy[:, 1] < count)]
    return max(_EDGE_SHARE * count, 2 * np.diff(inner).max(initial=0))


def _own_baseline(rise: Series) -> Baseline:
    """If the gain steps during a burst, the lowest level is that burst's at one end, and no floor of the rise."""
    own, end = lowest_baseline(rise), int(_END_SHARE * len(rise))
    if end < FEWEST_CELLS or own.idle[end:-end].any():
        return own
    first = int(np.flatnonzero(own.idle[:end]).max(initial=-1)) + 1
    after = int(np.flatnonzero(own.idle[::-1][:end]).max(initial=-1)) + 1
    inner = lowest_baseline(rise[first : len(rise) - after])
    return replace(inner, idle=np.pad(inner.idle, (first, after)), dips=np.pad(inner.dips, (first, after)))


def _is_stated(series: Series, context: Context, first: int, stop: int) -> bool:
    """Whether the metadata tell of a change of gain within those cells, or just beside them."""
    cells = np.searchsorted(series.times, context.stated)
    return bool(((cells >= first - 1) & (cells <= stop + 1)).any())

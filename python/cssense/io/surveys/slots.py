"""Lays the rows of surveys and power logs on one grid of slots, each at the time that its file gives it.

Rows take successive slots for as long as that keeps them near their stamps. So jitter moves nothing, a pause leaves
slots without a row, and rows that come faster than usual share a slot.
"""

from dataclasses import dataclass

import numpy as np

from cssense.arrays import Array
from cssense.errors import InputError
from cssense.io.surveys.table import PowerTable, Warn
from cssense.scenario import LONGEST_SLOT_SECONDS

_STAMPED_AT_THE_END = "rtl_power", "soapy_power"
_JITTER_SLOTS = 0.75  # how far a row may lie from its stamp; less than 1, so that one missing row shows
_REGULAR_SHARE = 0.9  # of the steps between rows: if so many are about alike, the others are lapses
_PAUSE_STEPS = 2.5  # usual steps between stamps, beyond which a step is a pause
_COARSE_SECONDS = 1.0  # stamps that rows share for this long get a warning
_MOST_EMPTY_SLOTS = 10**7  # beyond which a run would do little but write unknown slots


@dataclass(frozen=True, eq=False)
class Timeline:
    """When a table's rows were measured, in seconds.

    Attributes:
        begins: the start of each row.
        period: the usual time from row to row, or 0 if the stamps do not tell.
        resolution: how far a stamp may be off because it is coarse or irregular.
    """

    begins: Array
    period: float
    resolution: float


def timeline_of(table: PowerTable, offset: float, warn: Warn) -> Timeline:
    """`offset` is added to the table's times."""
    times, period, resolution = _row_times(table.times, warn)
    lead = period if table.tool in _STAMPED_AT_THE_END else 0.0
    return Timeline(times + offset - lead, period, resolution)


def _row_times(stamps: Array, warn: Warn) -> tuple[Array, float, float]:
    """A time for each row, their period, and the stamps' resolution."""
    distinct, rows_per_stamp = np.unique(stamps, return_counts=True)
    if len(distinct) == 1:
        if len(stamps) > 1:
            warn("all rows bear one time, so the times in the results only count them; keep the seconds in its stamps")
        return stamps, 0.0, 0.0
    stamp_steps = np.diff(distinct)
    usual_step = float(np.median(stamp_steps))
    row_steps = np.diff(stamps)
    regular = np.abs(row_steps - usual_step) <= usual_step / 2
    if regular.mean() >= _REGULAR_SHARE:
        period, resolution = float(row_steps[regular].mean()), 0.0
    else:
        period, resolution = _mean_period(stamp_steps, rows_per_stamp, usual_step), usual_step
    if resolution >= _COARSE_SECONDS and np.median(rows_per_stamp) > 1:
        warn(
            f"its rows share stamps that are {usual_step:g} s apart, and are spread evenly between them; "
            "for exact times, keep every digit of the stamps"
        )
    return _spread(distinct, rows_per_stamp, period, usual_step), float(f"{period:.6g}"), resolution


def _mean_period(stamp_steps: Array, rows_per_stamp: Array, usual_step: float) -> float:
    """The first and the last stamp, and those beside a pause, may have only some of their rows, and do not count."""
    goes_on = stamp_steps <= _PAUSE_STEPS * usual_step
    whole = goes_on & np.r_[False, goes_on[:-1]]
    if not whole.any():
        return usual_step / int(rows_per_stamp.max())
    return float(stamp_steps[whole].sum() / rows_per_stamp[:-1][whole].sum())


def _spread(distinct: Array, rows_per_stamp: Array, period: float, usual_step: float) -> Array:
    """Rows that share a stamp follow it a period apart. Where a recording begins, they lead up to the next stamp."""
    room = np.diff(distinct, append=np.inf)
    spacing = np.minimum(period, room / rows_per_stamp)
    pause_follows = room > _PAUSE_STEPS * usual_step
    opens = np.r_[True, pause_follows[:-1]] & ~pause_follows & (usual_step > _PAUSE_STEPS * period)
    first_times = distinct + np.where(opens, room - rows_per_stamp * spacing, 0)
    first_rows = np.cumsum(rows_per_stamp) - rows_per_stamp
    place = np.arange(rows_per_stamp.sum()) - np.repeat(first_rows, rows_per_stamp)
    return np.repeat(first_times, rows_per_stamp) + place * np.repeat(spacing, rows_per_stamp)


def common_slots(timelines: list[Timeline], fallback_length: float) -> tuple[list[Array], float, float]:
    """Each timeline's slot for each of its rows, the slots' length, and the start of slot 0.

    The slowest sets the grid. `fallback_length` is for stamps that tell no period.
    """
    slowest = max(timelines, key=lambda each: each.period)
    length = min(slowest.period or fallback_length, LONGEST_SLOT_SECONDS)
    own_slots = _own_slots(slowest, length)
    slots = []
    for timeline in timelines:
        if np.array_equal(timeline.begins, slowest.begins):
            slots.append(own_slots)
        else:
            middles = timeline.begins + (timeline.period or length) / 2
            slots.append(_nearest_slots(middles, slowest.begins + length / 2, own_slots, length))
    first = min(each[0] for each in slots)
    empty = max(each[-1] for each in slots) - first - sum(map(len, slots))
    if empty > _MOST_EMPTY_SLOTS:
        raise InputError(
            f"the rows come every {length:g} s, and their pauses would take {empty:.3g} slots; "
            "mend any wrong time, or split the file at its pauses and replay the parts one by one"
        )
    return [(each - first).astype(np.int64) for each in slots], length, float(slowest.begins[0] + first * length)


def _own_slots(timeline: Timeline, length: float) -> Array:
    """The next slot for each row, unless that is too far from its time."""
    slots = np.arange(len(timeline.begins), dtype=float)
    due = (timeline.begins - timeline.begins[0]) / length
    slack = max(_JITTER_SLOTS, timeline.resolution / length)
    if not timeline.period or np.abs(due - slots).max() <= slack:
        return slots
    slot = -1
    for row, wanted in enumerate(due.tolist()):
        if abs(slot + 1 - wanted) <= slack:
            slot += 1
        else:
            slot = max(slot, round(wanted))
        slots[row] = slot
    return slots


def _nearest_slots(times: Array, known_times: Array, known_slots: Array, length: float) -> Array:
    before = np.minimum(times - known_times[0], 0)
    after = np.maximum(times - known_times[-1], 0)
    return np.round(np.interp(times, known_times, known_slots) + (before + after) / length)

"""Any period of history.sqlite, reduced to as many rows as a picture has pixels."""

import itertools
import logging
import math
import sqlite3
from pathlib import Path

import numpy as np

from cssense.arrays import Array, from_db, ratio, to_db
from cssense.channels import ChannelPlan
from cssense.outputs.history.database import HOUR, MINUTE, OCCUPANCY_TABLES, reading
from cssense.outputs.waterfall import ROWS, Waterfall, most_rows

log = logging.getLogger(__name__)

_MOST_RECORDS = 300_000  # of minutes, which take under a second to read; beyond that, whole hours are read
_CHUNK = 100_000  # records that are held at once
_FOREVER_S = 1 << 62
_NO_LEVEL = -999.0
_RECORD = np.dtype([(name, "f8") for name in ("time", "frequency", "bandwidth", "decided", "busy", "level")])


def read_history(folder: Path, start: float | None, stop: float | None, rows: int = ROWS) -> Waterfall | None:
    """The minutes that overlap the period between two Unix times, less empty ones at either end. None if all are.

    The whole band is one channel with frequency 0 and bandwidth 0. Any thread may call it, also while a center writes.
    """
    low = -_FOREVER_S if start is None else math.floor(start / MINUTE) * MINUTE
    with reading(folder) as database:
        if database is None:
            return None
        database.execute("BEGIN")  # all queries see one state
        return _read(database, low, _FOREVER_S if stop is None else stop, rows)


def _read(database: sqlite3.Connection, start: float, stop: float, rows: int) -> Waterfall | None:
    (oldest_minute,) = database.execute("SELECT ifnull(min(time), ?) FROM occupancy", (_FOREVER_S,)).fetchone()
    only_hours = _extent(database, HOUR, start // HOUR * HOUR, min(stop, oldest_minute // HOUR * HOUR))
    if not (extents := [each for each in (only_hours, _extent(database, MINUTE, start, stop)) if each]):
        return None
    begin, (_, end, unit, bandwidth) = extents[0][0], extents[-1]
    plan = _plan(database, whole_band=not bandwidth)
    rows = most_rows(plan, rows)
    (slot_length,) = database.execute("SELECT value FROM settings WHERE name = 'slot_length'").fetchone()

    hours = -(-begin // HOUR) * HOUR, end // HOUR * HOUR
    many = (end - begin) // MINUTE * len(plan) > _MOST_RECORDS or end - begin >= rows * HOUR
    grain = HOUR if only_hours or (many and hours[1] - hours[0] > HOUR) else MINUTE
    periods = [(MINUTE, begin, hours[0]), (HOUR, *hours), (MINUTE, hours[1], end)]
    origin = begin // grain * grain
    step = math.ceil(max((end - origin) / rows, slot_length) / grain) * grain
    edges = np.clip(origin + np.arange(math.ceil((end - origin) / step) + 1) * step, begin, end) - float(begin)

    sums = np.zeros((4, len(edges) - 1, len(plan)))
    mixed = False
    records: Array
    for length, low, high in periods if grain == HOUR else [(MINUTE, begin, end)]:
        found = database.execute(
            "SELECT time, frequency, bandwidth, decided_slots, busy_slots, "
            "ifnull(CASE WHEN level_unit = ? THEN level_db END, ?) "
            f"FROM {OCCUPANCY_TABLES[length]} WHERE time >= ? AND time < ?",
            (unit, _NO_LEVEL, low, high),
        )
        # Row by row, other threads get their turns.
        while len(records := np.fromiter(itertools.islice(found, _CHUNK), _RECORD)):
            places = plan.places(records["frequency"], records["bandwidth"])
            mixed |= bool((places < 0).any())
            records, places = records[places >= 0], places[places >= 0]
            _add(sums, (records["time"] - origin).astype(int) // step * len(plan) + places, records)
    if mixed:
        log.warning("warning: the period has runs with and without channels; only the kind of its last run is shown")
    return _waterfall(sums, edges, plan, unit, begin)


def _extent(database: sqlite3.Connection, length: int, start: float, stop: float) -> tuple[int, int, str, float] | None:
    """The begin and end of the rows of that `length` within the period, and the last one's unit and bandwidth."""
    rows = f"SELECT time, level_unit, bandwidth FROM {OCCUPANCY_TABLES[length]} WHERE time >= ? AND time < ?"
    first = database.execute(f"{rows} ORDER BY time LIMIT 1", (start, stop)).fetchone()
    last = database.execute(f"{rows} ORDER BY time DESC LIMIT 1", (start, stop)).fetchone()
    return (first[0], last[0] + length, last[1], last[2]) if first else None


def stored_plan(database: sqlite3.Connection) -> ChannelPlan | None:
    """The channels of all runs, or the whole band if the last run sensed that."""
    last = database.execute("SELECT bandwidth FROM occupancy ORDER BY time DESC LIMIT 1").fetchone()
    return _plan(database, whole_band=not last[0]) if last else None


def _plan(database: sqlite3.Connection, whole_band: bool) -> ChannelPlan:
    query = "SELECT frequency, bandwidth, name FROM channels WHERE (bandwidth = 0) = ? ORDER BY 1, 2"
    frequency, bandwidth, names = zip(*database.execute(query, (whole_band,)), strict=True)
    return ChannelPlan(np.array(frequency), np.array(bandwidth), tuple(each for each in enumerate(names) if each[1]))


def _add(sums: Array, cells: Array, records: Array) -> None:
    measured = records["decided"] * (records["level"] != _NO_LEVEL)
    added = records["decided"], records["busy"], measured, measured * from_db(records["level"])
    for total, values in zip(sums, added, strict=True):
        total += np.bincount(cells, values, total.size).reshape(total.shape)


def _waterfall(sums: Array, edges: Array, plan: ChannelPlan, unit: str, start: float) -> Waterfall | None:
    """sums[:, row, channel] are the slots decided, busy and measured, and their power. Unheard channels go."""
    if not len(kept := np.flatnonzero(sums[0].any(0))):
        return None
    decided, busy, measured, power = sums[..., kept]
    named = dict(plan.names)
    names = tuple((place, named[index]) for place, index in enumerate(kept.tolist()) if index in named)
    plan = ChannelPlan(plan.frequency[kept], plan.bandwidth[kept], names)
    level, share = to_db(ratio(power, measured, np.nan)), ratio(busy, decided, np.nan)
    occupancy = busy.sum(0) / decided.sum(0)
    return Waterfall(edges, plan, level.astype(np.float32), share.astype(np.float32), occupancy, unit, float(start))

"""Any period of history.sqlite, reduced to as many rows as a picture has pixels."""

import itertools
import logging
import math
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np

from cssense.arrays import Array, from_db, ratio, to_db
from cssense.channels import ChannelPlan
from cssense.results.history_file import HISTORY, HOUR, MINUTE, OCCUPANCY_TABLES, open_to_read, unreadable
from cssense.results.waterfall import Waterfall

log = logging.getLogger(__name__)

_MOST_RECORDS = 300_000  # of minutes, which take under a second to read; beyond that, whole hours are read
_MOST_CELLS = 4_000_000  # of a waterfall, which bounds the memory
_CHUNK = 100_000  # records that are held at once
_NO_LEVEL = -999.0
_RECORD = np.dtype([(name, "f8") for name in ("time", "frequency", "bandwidth", "decided", "busy", "level")])


def read_history(folder: Path, start: float | None, stop: float | None, rows: int = 400) -> Waterfall | None:
    """The minutes that overlap the period between two Unix times, less empty ones at either end. None if all are.

    The whole band is one channel with frequency 0 and bandwidth 0. Any thread may call it, also while a center writes.
    """
    if (database := open_to_read(folder)) is None:
        return None
    low = -(1 << 62) if start is None else math.floor(start / MINUTE) * MINUTE
    try:
        with closing(database):
            database.execute("BEGIN")  # all queries see one state
            return _read(database, low, 1 << 62 if stop is None else stop, max(rows, 1))
    except sqlite3.Error as error:
        raise unreadable(folder / HISTORY, error) from None


def _read(database: sqlite3.Connection, start: float, stop: float, rows: int) -> Waterfall | None:
    edge = "SELECT time, level_unit, bandwidth FROM occupancy WHERE time >= ? AND time < ? ORDER BY time {} LIMIT 1"
    first, last = (database.execute(edge.format(order), (start, stop)).fetchone() for order in ("ASC", "DESC"))
    if first is None:
        return None
    begin, end, unit = first[0], last[0] + MINUTE, last[1]
    plan = _plan(database, whole_band=not last[2])
    rows = min(rows, max(_MOST_CELLS // len(plan), 1))
    (slot_length,) = database.execute("SELECT value FROM settings WHERE name = 'slot_length'").fetchone()

    hours = -(-begin // HOUR) * HOUR, end // HOUR * HOUR
    many = (end - begin) // MINUTE * len(plan) > _MOST_RECORDS or end - begin >= rows * HOUR
    grain = HOUR if many and hours[1] - hours[0] > HOUR else MINUTE
    pieces = [(MINUTE, begin, hours[0]), (HOUR, *hours), (MINUTE, hours[1], end)]
    origin = begin // grain * grain
    step = math.ceil(max((end - origin) / rows, slot_length) / grain) * grain
    edges = np.clip(origin + np.arange(math.ceil((end - origin) / step) + 1) * step, begin, end) - float(begin)

    sums, others = np.zeros((4, len(edges) - 1, len(plan))), False
    for length, low, high in pieces if grain == HOUR else [(MINUTE, begin, end)]:
        found = database.execute(
            "SELECT time, frequency, bandwidth, decided_slots, busy_slots, "
            "ifnull(CASE WHEN level_unit = ? THEN level_db END, ?) "
            f"FROM {OCCUPANCY_TABLES[length]} WHERE time >= ? AND time < ?",
            (unit, _NO_LEVEL, low, high),
        )
        # Row by row, other threads get their turns.
        while len(records := np.fromiter(itertools.islice(found, _CHUNK), _RECORD)):
            places = plan.places(records["frequency"], records["bandwidth"])
            records, places, others = records[places >= 0], places[places >= 0], others or bool((places < 0).any())
            _add(sums, (records["time"] - origin).astype(int) // step * len(plan) + places, records)
    if others:
        log.warning("warning: the period has runs with and without channels; only the kind of its last run is shown")
    return _waterfall(sums, edges, plan, unit, begin)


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
    (decided, busy, measured, power), named = sums[..., kept], dict(plan.names)
    names = tuple((place, named[index]) for place, index in enumerate(kept.tolist()) if index in named)
    plan = ChannelPlan(plan.frequency[kept], plan.bandwidth[kept], names)
    level, share = to_db(ratio(power, measured, np.nan)), ratio(busy, decided, np.nan)
    occupancy = busy.sum(0) / decided.sum(0)
    return Waterfall(edges, plan, level.astype(np.float32), share.astype(np.float32), occupancy, unit, float(start))

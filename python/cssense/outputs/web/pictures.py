"""Waterfalls for the page, each with no more cells than a screen can show."""

import base64
import math
import sqlite3
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cssense.arrays import Array
from cssense.channels import ChannelPlan
from cssense.outputs.history.database import HOUR, MINUTE, OCCUPANCY_TABLES, reading
from cssense.outputs.history.reader import stored_plan
from cssense.outputs.web.recent import LEVELS_DB, Recent, carried, share_code

_MOST_ROWS, _MOST_COLUMNS = 300, 512
_MOST_MINUTES = 1_500_000  # records of a minute and a channel, beyond which hours are read
_MOST_RECORDS = 200_000  # that are all taken. Of more, those are left out that would look idle anyway
_BAND_GAP = 0.2  # of all the range, from which a gap parts two bands


class View(NamedTuple):
    """A period and a range of frequencies. A `start` below 0 counts back from the latest time."""

    start: float
    stop: float
    low: float
    high: float


def live_picture(recent: Recent, view: View) -> dict[str, Any] | None:
    if not (kept := recent.snapshot.kept):
        return None
    plan, end = kept[-1].plan, kept[-1].number + 1
    start = view.start / recent.row_seconds + end * (view.start < 0)
    first, stop = math.floor(max(start, kept[0].number)), math.ceil(min(view.stop / recent.row_seconds, end))
    columns = _columns(plan, view)
    facts = {"latest": end * recent.row_seconds, "row_seconds": recent.row_seconds, "bands": bands_of(plan)}
    if first >= stop or not len(columns):
        return facts
    pooled = -(-(stop - first) // _MOST_ROWS)
    first -= first % pooled  # so that the rows stay as they are while it moves on
    codes = np.zeros((2, -(-(stop - first) // pooled) * pooled, columns[-1] - columns[0]), np.uint8)
    for own, group in groupby((row for row in kept if first <= row.number < stop), lambda row: row.plan):
        rows = list(group)
        stacked = carried(np.stack([row.codes for row in rows], 1), own, plan)
        codes[:, [row.number - first for row in rows]] = stacked[..., columns[0] : columns[-1]]
    codes = np.maximum.reduceat(codes.reshape(2, -1, pooled, codes.shape[2]).max(2), columns[:-1] - columns[0], 2)
    edges = (first + pooled * np.arange(codes.shape[1] + 1)) * recent.row_seconds
    return (
        facts
        | _picture(plan, columns, edges, codes[0])
        | {"level": _text(codes[1]), "level_db": LEVELS_DB.round(2).tolist()}
    )


def past_picture(folder: Path, view: View, least_share: float) -> dict[str, Any] | None:
    """From the history. A cell has the highest occupancy of its minutes or hours; `least_share` looks like idle."""
    with reading(folder) as database:
        if not database or not (plan := stored_plan(database)):
            return None
        database.execute("BEGIN")
        (first,), (oldest_minute,), (last,) = (
            database.execute(query).fetchone()
            for query in (
                "SELECT min(time) FROM hourly_occupancy",
                "SELECT min(time) FROM occupancy",
                "SELECT max(time) FROM occupancy",
            )
        )
        if last is None:
            return None
        first = oldest_minute if oldest_minute < first + HOUR else first
        start, stop = max(view.start, first), min(view.stop, last + MINUTE)
        facts = {"earliest": first, "latest": last + MINUTE, "bands": bands_of(plan)}
        if start >= stop or not len(columns := _columns(plan, view)):
            return facts
        has_minutes = start >= oldest_minute and (stop - start) / MINUTE * len(plan) <= _MOST_MINUTES
        grain = MINUTE if has_minutes else HOUR
        step = math.ceil((stop - start) / grain / _MOST_ROWS) * grain
        edges = np.arange(start // step, math.ceil(stop / step) + 1).astype(int) * step
        is_large = (stop - start) / grain * (columns[-1] - columns[0]) > _MOST_RECORDS
        shares = _highest_shares(database, OCCUPANCY_TABLES[grain], edges, plan, columns, least_share * is_large)
    return facts | _picture(plan, columns, edges, share_code(shares))


def _highest_shares(
    database: sqlite3.Connection, table: str, edges: Array, plan: ChannelPlan, columns: Array, least: float
) -> Array:
    """[row, column], and NaN where nothing was decided."""
    lows, highs = plan.frequency[columns[:-1]], plan.frequency[columns[1:] - 1]
    shares = np.full((len(edges) - 1, len(lows)), np.nan)
    outermost = (
        f"SELECT frequency FROM {table} WHERE time = (SELECT min(time) FROM {table} WHERE time >= ?1 AND time < ?2)"
    )
    for row, period in enumerate(zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True)) if least else ():
        low, high = (
            database.execute(f"{outermost} ORDER BY 1 {way} LIMIT 1", period).fetchone() for way in ("", "DESC")
        )
        shares[row, (highs >= low[0]) & (lows <= high[0]) if low else []] = 0
    found = database.execute(
        f"SELECT time, frequency, 1.0 * busy_slots / decided_slots FROM {table} "
        "WHERE time >= ? AND time < ? AND busy_slots >= ? * decided_slots AND frequency BETWEEN ? AND ?",
        (int(edges[0]), int(edges[-1]), least, lows[0], highs[-1]),
    )
    times, frequencies, values = np.fromiter(found, np.dtype((float, 3))).T
    np.fmax.at(shares, (np.searchsorted(edges, times, "right") - 1, np.searchsorted(highs, frequencies)), values)
    return shares


def bands_of(plan: ChannelPlan) -> list[list[float]]:
    """The lowest and highest frequency of each run of channels. The whole band has none."""
    if not plan.bandwidth.any():
        return []
    lows, highs = plan.frequency - plan.bandwidth / 2, plan.frequency + plan.bandwidth / 2
    gaps = lows[1:] - highs[:-1]
    firsts = np.r_[0, np.flatnonzero((gaps > _BAND_GAP * np.ptp(lows)) & (gaps > 100 * plan.bandwidth[1:])) + 1]
    return np.c_[lows[firsts], np.maximum.reduceat(highs, firsts)].tolist()


def _columns(plan: ChannelPlan, view: View) -> Array:
    """The first channel of each, and the stop of the last. None if no channel is in view."""
    half = plan.bandwidth / 2
    seen = np.flatnonzero((plan.frequency + half >= view.low) & (plan.frequency - half <= view.high) | (half == 0))
    return (
        np.r_[seen[0] : seen[-1] + 1 : -(-(seen[-1] + 1 - seen[0]) // _MOST_COLUMNS), seen[-1] + 1]
        if len(seen)
        else seen
    )


def _picture(plan: ChannelPlan, columns: Array, edges: Array, busy: Array) -> dict[str, Any]:
    """`busy` has a byte by [row, column]."""
    return {
        "edges": edges.round(3).tolist(),
        "low": (plan.frequency - plan.bandwidth / 2)[columns[:-1]].tolist(),
        "high": (plan.frequency + plan.bandwidth / 2)[columns[1:] - 1].tolist(),
        "busy": _text(busy),
    }


def _text(codes: Array) -> str:
    return base64.b64encode(codes.tobytes()).decode()

"""Waterfalls for the page, each with no more columns than a screen can show."""

import base64
import time
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from cssense.arrays import Array
from cssense.channels import ChannelPlan
from cssense.outputs.history.reader import read_history
from cssense.outputs.web.recent import LEVELS_DB, Recent, carried, share_code

PERIODS = {"hour": 3600, "day": 86_400, "month": 30 * 86_400}
_MOST_COLUMNS = 512
_PART = 128  # channels that the page can pick out, so that each has a column wide enough to point at


def live_picture(recent: Recent, live: bool, part: int | None) -> dict[str, Any] | None:
    if not (now := recent.snapshot).rows:
        return None
    first = now.rows[-1].number + 1 - now.length
    codes = np.zeros((2, now.length, len(now.plan)), np.uint8)
    for plan, group in groupby(now.rows, lambda row: row.plan):
        rows = list(group)
        stacked = np.stack([row.codes for row in rows], 1)
        codes[:, [row.number - first for row in rows]] = carried(stacked, plan, now.plan)
    edges = (first + np.arange(now.length + 1)) * recent.row_seconds
    picture = _picture(now.plan, edges, now.occupancy, _span(now.plan, part), *codes)
    return picture and picture | {
        "clock": live,
        "parts": _parts(now.plan).tolist(),
        "level_db": LEVELS_DB.round(2).tolist(),
    }


def history_picture(folder: Path, period: str, plan: ChannelPlan, part: int | None) -> dict[str, Any] | None:
    """`part` is of the present `plan`, which need not be that of the past."""
    now = time.time()
    if (past := read_history(folder, now - PERIODS[period], now)) is None:
        return None
    edges = (past.start or 0) + past.edges
    picture = _picture(past.plan, edges, past.occupancy, _span(plan, part), share_code(past.busy))
    return picture and picture | {"clock": True}


def _parts(plan: ChannelPlan) -> Array:
    """[part, lowest or highest frequency]"""
    firsts = np.arange(0, len(plan), _PART)
    return plan.frequency[np.c_[firsts, np.minimum(firsts + _PART, len(plan)) - 1]]


def _span(plan: ChannelPlan, part: int | None) -> Array:
    parts = _parts(plan)
    return np.array([-np.inf, np.inf]) if part is None or part >= len(parts) else parts[part]


def _picture(
    plan: ChannelPlan, edges: Array, occupancy: Array, span: Array, busy: Array, level: Array | None = None
) -> dict[str, Any] | None:
    """`busy` and `level` are bytes by [row, channel].

    A column of several channels has their highest level, and the decisions of the busiest.
    Those of all together would be little else than false alarms.
    """
    low, high = int(np.searchsorted(plan.frequency, span[0])), int(np.searchsorted(plan.frequency, span[1], "right"))
    if low == high:
        return None
    merged = -(-(high - low) // _MOST_COLUMNS)
    starts = np.arange(low, high, merged)
    shares = np.pad(np.nan_to_num(occupancy[low:high], nan=-1), (0, (low - high) % merged), constant_values=-1)
    busiest = starts + shares.reshape(-1, merged).argmax(1)
    return {
        "edges": edges.round(3).tolist(),
        "merged": merged,
        "low": plan.frequency[starts].tolist(),
        "high": plan.frequency[np.minimum(starts + merged, high) - 1].tolist(),
        "names": {(index - low) // merged: name for index, name in plan.names if low <= index < high},
        "occupancy": [None if each != each else round(each, 5) for each in occupancy[busiest].tolist()],
        "busy": _text(busy[:, busiest]),
        "level": None if level is None else _text(np.maximum.reduceat(level[:, :high], starts, axis=1)),
    }


def _text(codes: Array) -> str:
    return base64.b64encode(codes.tobytes()).decode()

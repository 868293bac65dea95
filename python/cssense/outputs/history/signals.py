"""Reads the signals of a history of any version: as the use of each frequency, or as the calls of a period."""

import csv
import math
import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

from cssense.errors import InputError
from cssense.outputs.frequencies import Usage
from cssense.outputs.history.database import open_to_write, reading, version_of
from cssense.signals.signal import Signal
from cssense.signals.spectrogram import SAME_WIDTH

# The calls are summed here in cells of an eighth of their width or so, which spares Python a million rows.
_USAGE = """SELECT sum(frequency * airtime) / sum(airtime), sum(bandwidth * airtime) / sum(airtime), count(*),
    sum(bursts), sum(airtime), min(first_time), max(last_time), max(snr_db), nodes
FROM (
    SELECT avg(frequency) AS frequency, avg(bandwidth) AS bandwidth, count(*) AS bursts, max(snr_db) AS snr_db, nodes,
        sum(min(end_time, :stop) - max(start_time, :start)) + 1e-9 AS airtime,
        min(start_time) AS first_time, max(end_time) AS last_time
    FROM signals NOT INDEXED
    WHERE end_time > :start AND start_time < :stop AND suspect = '' AND frequency IS NOT NULL
    GROUP BY ifnull({call}, -rowid)
)
GROUP BY {cell}, round(frequency / {cell}), round(bandwidth / {cell} / 4), nodes ORDER BY 5 DESC"""
_CELL = "CASE {} ELSE 2e6 END".format(" ".join(f"WHEN bandwidth < {2**n} THEN {2.0 ** (n - 4)}" for n in range(9, 25)))
_CALLS = """SELECT call, min(start_time), max(end_time), sum(frequency * airtime) / sum(airtime),
    sum(bandwidth * airtime) / sum(airtime), count(*), max(snr_db), nodes, suspect, max(ongoing)
FROM (
    SELECT ifnull({call}, -rowid) AS call, start_time, end_time, frequency, bandwidth, snr_db, nodes, suspect, ongoing,
        end_time - start_time + 1e-9 AS airtime
    FROM signals
    WHERE end_time > :start AND end_time < :before AND start_time < :stop AND (:suspects OR suspect = '')
        AND (:frequency IS NULL OR abs(frequency - :frequency) <= min(bandwidth, :bandwidth) / 2
            AND bandwidth BETWEEN :bandwidth / :alike AND :bandwidth * :alike)
    ORDER BY end_time DESC LIMIT :bursts
)
GROUP BY call ORDER BY 10 DESC, 3 DESC LIMIT :most"""
_CALL_KEYS = (
    "call",
    "start_time",
    "end_time",
    "frequency",
    "bandwidth",
    "bursts",
    "snr_db",
    "nodes",
    "suspect",
    "ongoing",
)
_MOST_BURSTS = 20_000  # that one list of calls is made of


class Wanted(NamedTuple):
    """The calls that overlap a period, and end `before` a time. With a `frequency`, only those that share it."""

    start: float = -math.inf
    stop: float = math.inf
    before: float = math.inf
    frequency: float | None = None
    bandwidth: float = 0.0
    suspects: bool = True

    def has(self, row: dict[str, Any]) -> bool:
        is_there = self.frequency is None or abs((row["frequency"] or 0) - self.frequency) <= self.bandwidth / 2
        is_then = self.start < row["end_time"] < self.before and row["start_time"] < self.stop
        return is_there and is_then and (self.suspects or not row["suspect"])


def stored_usage(folder: Path, start: float = -math.inf, stop: float = math.inf) -> list[Usage]:
    """Between two times, in small groups of calls, and the most airtime first."""
    rows = _query(folder, _USAGE, {"start": start, "stop": stop})
    return [Usage(*row[:-1], nodes=tuple(row[-1].split(";"))) for row in rows]  # type: ignore[misc]


def stored_calls(folder: Path, wanted: Wanted, most: int) -> list[dict[str, Any]]:
    """Those that go on, and then the latest. A burst that was stored without a call is one, with a negative number."""
    rows = _query(folder, _CALLS, wanted._asdict() | {"most": most, "bursts": _MOST_BURSTS, "alike": SAME_WIDTH})
    return [dict(zip(_CALL_KEYS, row, strict=True)) | {"ongoing": bool(row[-1])} for row in rows]


def _query(folder: Path, query: str, values: dict[str, Any]) -> list[Any]:
    with reading(folder) as database:
        if not database or (version := version_of(database)) < 2:
            return []
        return database.execute(query.format(call="call" if version > 2 else "NULL", cell=_CELL), values).fetchall()


def store_table(table: Path, folder: Path) -> None:
    """Makes a history in `folder` of a signals.csv, which is all that a scan of files leaves."""
    insert = f"INSERT INTO signals ({', '.join(Signal._fields)}, ongoing) VALUES ({'?, ' * len(Signal._fields)}0)"
    try:
        with closing(open_to_write(folder)) as database, database, table.open(newline="", encoding="utf-8") as file:
            rows = ([_value(name, row.get(name)) for name in Signal._fields] for row in csv.DictReader(file))
            database.executemany(insert, rows)
    except (ValueError, csv.Error, sqlite3.IntegrityError):
        raise InputError(f"{table} is not as a scan wrote it; scan the recordings again") from None


def _value(column: str, cell: str | None) -> str | float | None:
    return cell if column in ("nodes", "suspect") else float(cell) if cell else None

"""Fills history.sqlite: the busy intervals, the signals, and each channel's occupancy by the minute and by the hour."""

import itertools
import logging
import math
import sqlite3
from pathlib import Path
from typing import Any

import numpy as np

from cssense.arrays import Array, ratio, to_db
from cssense.channels import ChannelPlan
from cssense.errors import RunError
from cssense.fusion.decisions import UNKNOWN, Decisions
from cssense.outputs.history.checkpoints import Checkpointer
from cssense.outputs.history.database import (
    HISTORY,
    HOUR,
    MINUTE,
    OCCUPANCY_TABLES,
    mark_open,
    open_to_write,
    write_cure,
)
from cssense.outputs.intervals import Intervals
from cssense.outputs.sink import Listener, Sink
from cssense.outputs.summary import Summary
from cssense.outputs.time_bins import sums_by_period
from cssense.outputs.waterfall import WHOLE_BAND
from cssense.signals.signal import News, Signal

log = logging.getLogger(__name__)

# These are in seconds of the slots' own time.
_COMMIT_S = 1.0  # between commits: what a crash may cost
_REFRESH_S = 10.0  # between updates of the open minute
_PATIENCE_S = 600.0  # for which rows wait in memory while they cannot be written, as when another program has the lock
_SCAN_MINUTES_S = 86400.0  # for which a scan keeps each minute; before that it keeps the hours
_LONGEST_GAP_S = 2.0  # of unknown slots that a busy interval outlasts, such as those after a radio's overflow
_LONGEST_GAP_SLOTS = 5  # in its place, where the slots are so long that this is more
_BACKLOG = 10_000  # intervals that a commit deletes beyond as many as it adds, so that none takes long
_SPARE_PAGES = 256  # that may lie free in the file, and that one commit gives back to the disk

_ADD_OCCUPANCY = """INSERT INTO {} VALUES (?1 / {length} * {length}, ?2, ?3, ?4, ?5, ?6, ?7)
ON CONFLICT (time, frequency, bandwidth) DO UPDATE SET
    decided_slots = decided_slots + ?4, busy_slots = busy_slots + ?5, level_unit = ?7,
    level_db = mean_db(CASE WHEN level_unit = ?7 THEN level_db END, decided_slots, ?6, ?4)"""
_PRUNE = """DELETE FROM busy WHERE end_time <= min(?1, ifnull(
    (SELECT end_time FROM busy WHERE end_time <= ?1 ORDER BY end_time LIMIT 1 OFFSET ?2), ?1))"""


class SignalRows(Listener):
    """The signals that await a commit."""

    def __init__(self) -> None:
        self.ended: list[Signal] = []
        self._lasting: list[Signal] = []

    def take(self, news: News) -> None:
        self.ended += news.ended.values()
        self._lasting = list(news.lasting.values())

    def write(self, database: sqlite3.Connection) -> None:
        rows = [(*each.as_dict().values(), 0) for each in self.ended]
        rows += [(*each.as_dict().values(), 1) for each in self._lasting]
        database.execute("DELETE FROM signals WHERE ongoing = 1")
        database.executemany(f"INSERT INTO signals ({', '.join(Signal._fields)}, ongoing) VALUES ({'?, ' * 9}?)", rows)


class History(Sink):
    """For slots that count from 1970. A slot belongs to the minute in which it begins.

    Intervals and signals that ended more than `keep` seconds ago are deleted. A scan has no intervals, but hundreds of
    channels, so there the occupancy goes too. The file is opened by the first commit.
    """

    def __init__(self, folder: Path, summary: Summary, keep: float | None = None, is_scan: bool = False) -> None:
        self._folder, self._summary, self._keep, self._is_scan = folder, summary, keep, is_scan
        self.signals = SignalRows()
        self._database: sqlite3.Connection | None = None
        self._checkpointer = Checkpointer(folder / HISTORY)
        self._gap_slots = max(round(_LONGEST_GAP_S / summary.slot_length), _LONGEST_GAP_SLOTS)
        self._intervals = Intervals(self._gap_slots)
        self._plan, self._unit = WHOLE_BAND, "dBFS"
        self._minute = 0
        self._sums = np.zeros((4, 1))  # of that minute: slots decided, busy and measured, and their power
        self._now = self._tried = self._committed = self._refreshed = 0.0
        self._earliest_ongoing: float | None = None  # of the ends that were written for intervals that go on
        self._listed: ChannelPlan | None = None
        # Rows that await a commit.
        self._channels: list[tuple[Any, ...]] = []
        self._busy: list[tuple[Any, ...]] = []
        self._occupancy: list[tuple[Any, ...]] = []

    def add(self, decisions: Decisions) -> None:
        if not self._summary.is_live:
            self.signals.ended = []
            return
        coverage, slot_length = decisions.parameters.coverage, self._summary.slot_length
        if not self._is_scan:
            self._busy += self._rows(self._intervals.follow_plan(decisions), ongoing=False)
        if coverage and (coverage.plan is not self._plan or coverage.unit != self._unit):
            self._end_minute()
            self._plan, self._unit = coverage.plan, coverage.unit
            self._sums = np.zeros((4, len(coverage.plan)))
        if not self._is_scan:
            self._busy += self._rows(self._intervals.add(decisions), ongoing=False)
        self._now = (decisions.slot + len(decisions)) * slot_length

        if (known := decisions.occupied != UNKNOWN).any():
            power = np.fmax(self._levels(decisions), 0) * known
            # A slot that begins on a minute's edge must not fall before it by rounding.
            minutes = ((decisions.slots * slot_length + max(1e-3 * slot_length, 1e-6)) // MINUTE).astype(int) * MINUTE
            for minute, sums in sums_by_period(minutes, known, decisions.occupied == 1, power > 0, power):
                if minute != self._minute:
                    self._end_minute()
                self._minute = minute
                self._sums += sums
        if self._now >= min(self._refreshed + _REFRESH_S, self._minute + MINUTE):
            self._end_minute()
        if self._now >= self._tried + _COMMIT_S:
            self._commit()

    def close(self) -> None:
        try:
            if self._now:
                self._busy += self._rows(self._intervals.close(), ongoing=False)
                self._end_minute()
                self._commit(last=True)
        finally:
            if self._database:
                self._database.close()
            self._database, self._now = None, 0.0

    def _levels(self, decisions: Decisions) -> Array:
        """level[slot, channel]. On the whole band it is NaN until a node has told its noise power."""
        if (parameters := decisions.parameters).coverage:
            return self._summary.levels(decisions)
        noise = self._summary.floors(parameters, decisions.slots[:1])[0] / parameters.floor
        return np.fmax.reduce(decisions.reports.energy * noise, axis=2)

    def _rows(self, found: Array, ongoing: bool) -> list[tuple[Any, ...]]:
        if not len(found):
            return []
        times = (np.round(found[edge] * self._summary.slot_length, 6) for edge in ("start", "end"))
        places = self._plan.frequency[found["channel"]], self._plan.bandwidth[found["channel"]]
        columns = *times, *places, found["snr_db"].round(1)  # SQLite stores NaN as NULL
        return list(zip(*(each.tolist() for each in columns), itertools.repeat(int(ongoing))))

    def _end_minute(self) -> None:
        """Turns the sums into rows. More of the same minute may follow, and is then added to them."""
        plan, heard = self._plan, np.flatnonzero(self._sums[0])
        if not len(heard):
            return
        if plan is not self._listed:
            names = map(dict(plan.names).get, range(len(plan)))
            self._channels += zip(plan.frequency.tolist(), plan.bandwidth.tolist(), names, strict=True)
            self._listed = plan
        decided, busy, measured, power = self._sums[:, heard]
        columns = plan.frequency[heard], plan.bandwidth[heard], decided, busy, to_db(ratio(power, measured, np.nan))
        self._occupancy += ((self._minute, *row, self._unit) for row in np.column_stack(columns).tolist())
        self._sums[:] = 0
        self._refreshed = self._now

    def _commit(self, last: bool = False) -> None:
        warned = self._tried > self._committed
        self._tried = self._now
        self._committed = self._committed or self._now - _COMMIT_S
        try:
            self._write(self._database or self._open(), last)
        except sqlite3.Error as error:
            path, cure = self._folder / HISTORY, write_cure(error)
            if last or self._now > self._committed + _PATIENCE_S:
                raise RunError(f"cannot write {path}: {error}; {cure} and start again") from None
            if not warned:
                log.warning("warning: cannot write %s: %s; %s, or the center will stop", path, error, cure)
        else:
            self._channels, self._busy, self._occupancy = [], [], []
            self.signals.ended = []
            self._committed = self._now
            if self._database:
                self._checkpointer.advance(self._database, self._now)

    def _open(self) -> sqlite3.Connection:
        database = open_to_write(self._folder)
        database.create_function("mean_db", 4, _mean_db)
        with database:
            database.execute("REPLACE INTO settings VALUES ('slot_length', ?)", (self._summary.slot_length,))
            mark_open(database, True)
            database.execute("UPDATE signals SET ongoing = 0 WHERE ongoing = 1")
            # What a crash left ongoing ends where it was last seen, which is within a gap of the latest end.
            database.execute(
                "UPDATE busy SET ongoing = 0 WHERE end_time >= (SELECT max(end_time) FROM busy) - ? AND ongoing",
                ((self._gap_slots + 1) * self._summary.slot_length,),
            )
        self._database = database
        return database

    def _write(self, database: sqlite3.Connection, last: bool) -> None:
        ongoing = self._rows(self._intervals.still_open(), ongoing=True)
        with database:
            database.execute("DELETE FROM busy WHERE end_time >= ? AND ongoing", (self._earliest_ongoing,))
            database.executemany("REPLACE INTO busy VALUES (?, ?, ?, ?, ?, ?)", self._busy + ongoing)
            database.executemany("REPLACE INTO channels VALUES (?, ?, ?)", self._channels)
            for length, table in OCCUPANCY_TABLES.items():
                database.executemany(_ADD_OCCUPANCY.format(table, length=length), self._occupancy)
            self.signals.write(database)
            if self._keep is not None:
                database.execute("DELETE FROM signals WHERE end_time <= ?", (self._now - self._keep,))
                database.execute(_PRUNE, (self._now - self._keep, len(self._busy) + _BACKLOG))
                if self._is_scan:
                    _prune_occupancy(database, self._now, self._keep)
                if database.execute("PRAGMA freelist_count").fetchone()[0] > 2 * _SPARE_PAGES:
                    for _ in range(_SPARE_PAGES):  # Python steps this pragma once, which frees one page
                        database.execute("PRAGMA incremental_vacuum(1)").fetchall()
            if last:
                mark_open(database, False)
        self._earliest_ongoing = min((end_time for _, end_time, *_ in ongoing), default=None)


def _prune_occupancy(database: sqlite3.Connection, now: float, keep: float) -> None:
    """In whole hours, so that an hour has all its minutes or none; and one at a time, so that no commit takes long."""
    for length, seconds in (MINUTE, min(keep, _SCAN_MINUTES_S)), (HOUR, keep):
        table = OCCUPANCY_TABLES[length]
        oldest_end = f"(SELECT min(time) FROM {table}) / {HOUR} * {HOUR} + {HOUR}"
        database.execute(f"DELETE FROM {table} WHERE time < min(?, {oldest_end})", ((now - seconds) // HOUR * HOUR,))


def _mean_db(old: float | None, old_slots: int, new: float | None, new_slots: float) -> float | None:
    if old is None or new is None:
        return new if old is None else old
    return 10 * math.log10((old_slots * 10 ** (old / 10) + new_slots * 10 ** (new / 10)) / (old_slots + new_slots))

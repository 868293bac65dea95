"""Checkpoints: moves the rows in SQLite's write-ahead log into the history, and warns if a reader prevents it."""

import logging
import math
import sqlite3
from pathlib import Path

log = logging.getLogger(__name__)

_PERIOD = 60.0  # seconds between checkpoints: what a copy without the log may lack
_LONGEST_READ = 300.0  # seconds for which a reader may hold the checkpoints up, before a warning


class Checkpointer:
    """Its times are the slots' own."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._due = -math.inf
        self._moved_pages = 0
        self._progress_at = math.inf
        self._warned = False

    def advance(self, database: sqlite3.Connection, now: float) -> None:
        """Waits for no reader."""
        if now < self._due:
            return
        self._due = now + _PERIOD
        try:
            _, logged_pages, moved_pages = database.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchone()
        except sqlite3.Error:
            return  # the rows are safe in the log, and a disk that fails will fail a commit too
        if moved_pages == logged_pages or moved_pages != self._moved_pages or now < self._progress_at:
            self._moved_pages, self._progress_at, self._warned = moved_pages, now, False
        elif now - self._progress_at >= _LONGEST_READ and not self._warned:
            self._warned = True
            log.warning(
                "warning: a program has been in the middle of reading %s for %d minutes, and %s-wal grows until "
                "it is done; end that program's query or transaction, or close it",
                self._path,
                (now - self._progress_at) // 60,
                self._path.name,
            )

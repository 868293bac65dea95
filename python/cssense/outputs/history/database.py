"""The format of history.sqlite: Unix times, and frequencies in Hz. The whole band is a channel at 0 Hz, 0 Hz wide.

After a kill it lacks at most the last second of intervals, and ten seconds of occupancy. In a read-only folder, other
clients must open it as 'file:history.sqlite?immutable=1'.
"""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext
from pathlib import Path

from cssense.errors import InputError

HISTORY = "history.sqlite"
WRITE_AHEAD_LOG = f"{HISTORY}-wal"
HISTORY_FILES = HISTORY, WRITE_AHEAD_LOG, f"{HISTORY}-shm"
VERSION = 3
MINUTE, HOUR = 60, 3600
OCCUPANCY_TABLES = {MINUTE: "occupancy", HOUR: "hourly_occupancy"}
_APPLICATION = int.from_bytes(b"cssh", "big")
_JOURNAL_MODE_OFFSET = 18  # bytes into the header of a SQLite file
_WAL_MODE = b"\x02"
_WRITE_CURES = {  # by SQLite's words, since Python 3.10 does not give its codes
    "locked": "close the program that is writing to it",
    "is full": "free some space",
    "readonly": "make it and its folder writable",
    "unable to open": "check that its folder exists and is writable",
    "I/O error": "check the disk, its free space and any limit on the size of files",
    "malformed": "move the damaged file away",
    "not a database": "move the damaged file away",
}

_OCCUPANCY = """CREATE TABLE {} (
    time INTEGER NOT NULL, -- Unix time at which the period begins
    frequency REAL NOT NULL, -- Hz; 0 for the whole band
    bandwidth REAL NOT NULL,
    decided_slots INTEGER NOT NULL,
    busy_slots INTEGER NOT NULL,
    level_db REAL, -- mean power at the loudest node
    level_unit TEXT NOT NULL, -- dBFS or dBm
    PRIMARY KEY (time, frequency, bandwidth)
) WITHOUT ROWID;"""
_SIGNALS = """CREATE TABLE signals (
    start_time REAL NOT NULL, -- Unix time
    end_time REAL NOT NULL,
    frequency REAL, -- Hz; NULL for the whole band
    bandwidth REAL,
    snr_db REAL NOT NULL, -- at the node that hears it best
    level_db REAL,
    nodes TEXT NOT NULL, -- best first, joined by ;
    suspect TEXT NOT NULL, -- empty, spur, mirror, overload or impulse
    ongoing INTEGER NOT NULL -- 1 if it still went on at end_time
);
CREATE INDEX signals_by_end ON signals (end_time);
CREATE INDEX ongoing_signals ON signals (ongoing) WHERE ongoing = 1;"""
_CALLS = "ALTER TABLE signals ADD COLUMN call INTEGER;"
_MIGRATIONS = _SIGNALS, _CALLS  # from version 1, and from version 2
# Intervals come and are deleted in the order of their ends, so that key needs no index beside it.
_SCHEMA = f"""PRAGMA auto_vacuum = INCREMENTAL;
BEGIN;
CREATE TABLE busy (
    start_time REAL NOT NULL, -- Unix time
    end_time REAL NOT NULL,
    frequency REAL NOT NULL, -- Hz; 0 for the whole band
    bandwidth REAL NOT NULL,
    snr_db REAL, -- at the loudest node
    ongoing INTEGER NOT NULL, -- 1 if the channel was still busy at end_time
    PRIMARY KEY (end_time, frequency, bandwidth)
) WITHOUT ROWID;
{"".join(map(_OCCUPANCY.format, OCCUPANCY_TABLES.values()))}
CREATE TABLE channels (
    frequency REAL NOT NULL,
    bandwidth REAL NOT NULL,
    name TEXT,
    PRIMARY KEY (frequency, bandwidth)
) WITHOUT ROWID;
{_SIGNALS}
{_CALLS}
CREATE TABLE settings (name TEXT PRIMARY KEY, value) WITHOUT ROWID;
PRAGMA application_id = {_APPLICATION};
PRAGMA user_version = {VERSION};
COMMIT;"""


@contextmanager
def reading(folder: Path) -> Iterator[sqlite3.Connection | None]:
    """The history, or None if there is none yet. Any failure to read it becomes an InputError with its cure."""
    try:
        database = _open_to_read(folder)
        with closing(database) if database else nullcontext():
            yield database
    except sqlite3.Error as error:
        raise _unreadable(folder / HISTORY, error) from None


def _open_to_read(folder: Path) -> sqlite3.Connection | None:
    if not (path := folder / HISTORY).exists():
        return None
    try:
        return _connect(path, "mode=ro")
    except sqlite3.OperationalError:
        if has_log(folder) or os.access(folder, os.W_OK):
            raise
    # Even a reader makes files beside it, unless it is told that nobody writes. With no log, nobody does.
    return _connect(path, "immutable=1")


def _connect(path: Path, option: str) -> sqlite3.Connection | None:
    database = sqlite3.connect(f"{path.absolute().as_uri()}?{option}", uri=True, isolation_level=None)
    usable = False
    try:
        usable = _has_tables(database, path)
    finally:
        if not usable:
            database.close()
    return database if usable else None


def has_log(folder: Path) -> bool:
    """Whether SQLite's write-ahead log is there, with the latest rows. A center leaves it only if it is killed."""
    try:
        return (folder / WRITE_AHEAD_LOG).stat().st_size > 0
    except OSError:
        return False


def mark_open(database: sqlite3.Connection, is_open: bool) -> None:
    """Notes whether a center has the history open, so that a copy which lacks its log can be told from a whole one."""
    database.execute("REPLACE INTO settings VALUES ('open', ?)", (int(is_open),))


def lacks_log(folder: Path) -> bool:
    """Whether the history was left open, and the log with its latest rows is not beside it.

    Not for the process that writes it, which would lose its locks.
    """
    if has_log(folder):
        return False
    with reading(folder) as database:
        if not database or database.execute("SELECT value FROM settings WHERE name = 'open'").fetchone() != (1,):
            return False
    with (folder / HISTORY).open("rb") as file:  # a copy by VACUUM INTO is whole, and uses no log
        file.seek(_JOURNAL_MODE_OFFSET)
        return file.read(1) == _WAL_MODE


def check_history(folder: Path) -> None:
    """Refuses a history that cannot be carried on."""
    with reading(folder):
        pass


def next_call(folder: Path) -> int:
    """The first number that no call in the history has."""
    with reading(folder) as database:
        if not database or version_of(database) < 3:
            return 1
        return int(database.execute("SELECT ifnull(max(call), 0) + 1 FROM signals").fetchone()[0])


def version_of(database: sqlite3.Connection) -> int:
    return int(database.execute("PRAGMA user_version").fetchone()[0])


def open_to_write(folder: Path) -> sqlite3.Connection:
    """For any one thread at a time."""
    database = sqlite3.connect(folder / HISTORY, timeout=0.2, check_same_thread=False)
    if not _has_tables(database, folder / HISTORY):
        database.executescript(_SCHEMA)
    elif (version := version_of(database)) < VERSION:
        database.executescript(f"BEGIN; {''.join(_MIGRATIONS[version - 1 :])} PRAGMA user_version = {VERSION}; COMMIT;")
    # NORMAL waits for the disk only at checkpoints. A power cut may then cost the last commits, but never the file.
    database.executescript(
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA journal_size_limit = 8000000"
    )
    return database


def write_cure(error: sqlite3.Error) -> str:
    cures = (cure for words, cure in _WRITE_CURES.items() if words in str(error))
    return next(cures, "undo what another program has changed in it, or move it away")


def _unreadable(path: Path, error: Exception) -> InputError:
    if "locked" in str(error):
        cure = _WRITE_CURES["locked"]
    elif not os.access(path, os.R_OK):
        cure = "get the permission to read it"
    elif "readonly" in str(error) or "unable to open" in str(error):
        cure = f"copy it and {WRITE_AHEAD_LOG} to a folder that you may write to"
    else:
        cure = "if it is damaged, move it away"
    return InputError(f"cannot read {path}: {error}; {cure}")


def _has_tables(database: sqlite3.Connection, path: Path) -> bool:
    application, version, tables = database.execute(
        "SELECT *, (SELECT count(*) FROM sqlite_master) FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if tables and application != _APPLICATION:
        raise InputError(f"{path} is not the history of a fusion center; move it away, or choose another folder")
    if version > VERSION:
        raise InputError(f"{path} has version {version}, and this release reads up to {VERSION}; upgrade cssense")
    return bool(tables)

"""Dates and times of day to Unix times. Where the year comes last, the whole file shows whether the day comes first."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import timezone

import numpy as np
from dateutil import parser

from cssense.arrays import Array
from cssense.errors import InputError

_PLAIN = re.compile(r"0000-00-00[T ]00:00:00(?:\.0{1,9})?(Z?)")  # which numpy reads a hundred times faster
_ZEROS = str.maketrans("123456789", "0" * 9)
_DATE = re.compile(r"(\d{4})[-/.]\d\d?[-/.]\d\d?(?!\d)|(\d\d?)[-/. ](\d\d?|[a-z]{3})[-/. ]\d{4}(?!\d)", re.I)
_OTHER_ZONE = re.compile(r"(?:UTC|GMT)[-+]|\b(?!AM|PM|UTC|GMT)[A-Z]{2,5}$")  # which dateutil would misread


class Calendar:
    """Reads the stamps of one file. A date such as 3/4/2020 is read day first, until `settled` has seen them all."""

    def __init__(self, label: str) -> None:
        self._label = label
        self._orders: dict[str, tuple[int, str]] = {}  # the first line and stamp that shows each order of day and month
        self._shifts: dict[float, float] = {}  # by which the times that read in two ways move if the month comes first

    def read(self, stamps: list[str], numbers: Sequence[int]) -> tuple[Array, Array]:
        """Unix times, and whether each stamp names its zone. Those that do not are read as UTC."""
        shapes = set("\n".join(stamps).translate(_ZEROS).split("\n"))
        if len(shapes) == 1 and (plain := _PLAIN.fullmatch(shapes.pop())):
            with suppress(ValueError):  # the loop below finds the line
                moments = np.array([stamp[:-1] for stamp in stamps] if plain[1] else stamps, "datetime64[us]")
                self._orders.setdefault("year", (numbers[0], stamps[0]))
                return moments.astype(np.int64) / 1e6, np.full(len(stamps), bool(plain[1]))
        known: dict[str, tuple[float, bool]] = {}
        for number, stamp in zip(numbers, stamps, strict=True):
            try:
                known[stamp] = known.get(stamp) or self._read_one(stamp.strip(), number)
            except (ValueError, OverflowError):
                raise self._refusal(number, stamp) from None
        seconds, zoned = zip(*(known[stamp] for stamp in stamps), strict=True)
        return np.array(seconds), np.array(zoned)

    def settled(self, times: Array) -> Array:
        """`times` as `read` gave them, in the one order of day and month that fits every date."""
        if "month" in self._orders and self._orders.keys() & {"year", "day"}:
            raise self._refusal(*self._orders["month"])
        if "month" in self._orders:
            return times + [self._shifts.get(time, 0.0) for time in times.tolist()]
        if "either" in self._orders and "day" not in self._orders:
            raise self._refusal(*self._orders["either"])
        return times

    def _read_one(self, stamp: str, number: int) -> tuple[float, bool]:
        if not (date := _DATE.match(stamp)) or _OTHER_ZONE.search(stamp):
            raise ValueError(stamp)
        moment = parser.parse(stamp, dayfirst=not date[1], yearfirst=bool(date[1]))
        seconds = moment.replace(tzinfo=moment.tzinfo or timezone.utc).timestamp()
        if date[1] or date[3].isalpha():
            self._orders.setdefault("year", (number, stamp))
        elif moment.day > 12:
            self._orders.setdefault("day" if moment.day == int(date[2]) else "month", (number, stamp))
        elif moment.day != moment.month:
            self._orders.setdefault("either", (number, stamp))
            self._shifts[seconds] = (moment.replace(day=moment.month, month=moment.day) - moment).total_seconds()
        return seconds, moment.tzinfo is not None

    def _refusal(self, number: int, stamp: str) -> InputError:
        return InputError(
            f"{self._label}, line {number}: {stamp[:40]!r} is not a date and time with the year first; "
            "write it in ISO 8601, as in 2024-01-31 17:05:00"
        )

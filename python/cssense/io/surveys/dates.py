"""Dates and times of day to Unix times. Where the year comes last, the whole file shows whether the day comes first."""

import re
from collections.abc import Sequence

import numpy as np

from cssense.arrays import Array
from cssense.errors import InputError

_TIME_OF_DAY = (
    r"(?:(?:T| +)(?P<hour>\d\d?)(?P<rest>:\d\d(?::\d\d(?:\.\d+)?)?)(?:\s?(?P<half>[AP]M))?)?"
    r" *(?P<zone>Z|UTC|GMT|(?P<sign>[-+])(?P<zone_hours>[01]\d):?(?P<zone_minutes>[0-5]\d)?)?"
)
_YEAR_FIRST = re.compile(r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)" + _TIME_OF_DAY, re.I)
_YEAR_LAST = re.compile(r"(?P<day>\d\d?)[-/. ](?P<month>\d\d?|[a-z]{3})[-/. ](?P<year>\d{4})" + _TIME_OF_DAY, re.I)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_PLAIN = re.compile(r"0000-00-00[T ]00:00:00(?:\.0{1,9})?(Z?)")
_ZEROS = str.maketrans("123456789", "0" * 9)
_LONGEST_REST = len(":00:00.000000")

_ISO, _DAY_FIRST, _MONTH_FIRST, _EITHER = "ISO 8601", "day first", "month first", "either"


class Calendar:
    """Reads the stamps of one file. A date such as 3/4/2020 is read day first, until `settled` has seen them all."""

    def __init__(self, label: str) -> None:
        self._label = label
        self._examples: dict[str, tuple[int, str]] = {}  # the first line and stamp of each order

    def read(self, stamps: list[str], numbers: Sequence[int]) -> tuple[Array, Array]:
        """Unix times, and whether each stamp names its zone. Those that do not are read as UTC."""
        shapes = set("\n".join(stamps).translate(_ZEROS).split("\n"))
        if len(shapes) == 1 and (plain := _PLAIN.fullmatch(shapes.pop())):
            try:
                moments = np.array([stamp[:-1] for stamp in stamps] if plain[1] else stamps, "datetime64[us]")
                self._examples.setdefault(_ISO, (numbers[0], stamps[0]))
                return moments.astype(np.int64) / 1e6, np.full(len(stamps), bool(plain[1]))
            except ValueError:
                pass  # The loop below finds the line.
        known: dict[str, tuple[float, bool]] = {}
        for number, stamp in zip(numbers, stamps, strict=True):
            if stamp not in known:
                try:
                    known[stamp] = self._read_one(stamp.strip(), number)
                except ValueError:
                    raise self._refusal(number, stamp) from None
        seconds, zoned = zip(*(known[stamp] for stamp in stamps), strict=True)
        return np.array(seconds), np.array(zoned)

    def settled(self, times: Array) -> Array:
        """`times` as `read` gave them, in the one order of day and month that fits every date."""
        shown = [self._examples[order] for order in (_ISO, _DAY_FIRST, _MONTH_FIRST) if order in self._examples]
        if len(shown) > 1 and _MONTH_FIRST in self._examples:
            raise self._refusal(*self._examples[_MONTH_FIRST])
        if _MONTH_FIRST in self._examples:
            return _month_first(times)
        if _EITHER in self._examples and _DAY_FIRST not in self._examples:
            raise self._refusal(*self._examples[_EITHER])
        return times

    def _read_one(self, stamp: str, number: int) -> tuple[float, bool]:
        if not (match := _YEAR_FIRST.fullmatch(stamp) or _YEAR_LAST.fullmatch(stamp)):
            raise ValueError(stamp)
        parts = match.groupdict("")
        day, month, order = _day_and_month(parts["day"], parts["month"], match.re is _YEAR_FIRST)
        offset = _zone_offset(parts)
        if offset and order in (_EITHER, _MONTH_FIRST):  # `settled` could no longer tell its day
            raise ValueError(stamp)
        hour = _hour(int(parts["hour"] or 0), parts["half"].upper())
        moment = np.datetime64(f"{parts['year']}-{month:02}-{day:02}T{hour:02}{parts['rest'][:_LONGEST_REST]}", "us")
        if order:
            self._examples.setdefault(order, (number, stamp))
        return int(moment.view(np.int64)) / 1e6 - offset, bool(parts["zone"])

    def _refusal(self, number: int, stamp: str) -> InputError:
        return InputError(
            f"{self._label}, line {number}: {stamp[:40]!r} is not a date and time with the year first; "
            "write it in ISO 8601, as in 2024-01-31 17:05:00"
        )


def _day_and_month(day_text: str, month_text: str, year_first: bool) -> tuple[int, int, str | None]:
    """Also the order that this date shows, or None if it reads the same in both."""
    if month_text.isalpha():
        return int(day_text), _MONTHS.index(month_text.lower()) + 1, _ISO
    day, month = int(day_text), int(month_text)
    if year_first:
        return day, month, _ISO
    if day > len(_MONTHS):
        return day, month, _DAY_FIRST
    if month > len(_MONTHS):
        return month, day, _MONTH_FIRST
    return day, month, None if day == month else _EITHER


def _hour(hour: int, half: str) -> int:
    """`half` is AM, PM or empty."""
    if not half:
        return hour
    if not 1 <= hour <= 12:
        raise ValueError(hour)
    return hour % 12 + (12 if half == "PM" else 0)


def _zone_offset(parts: dict[str, str]) -> int:
    """Seconds ahead of UTC."""
    seconds = int(parts["zone_hours"] or 0) * 3600 + int(parts["zone_minutes"] or 0) * 60
    return -seconds if parts["sign"] == "-" else seconds


def _month_first(times: Array) -> Array:
    """Swaps day and month in the dates that were read day first, which are those whose day could be a month."""
    dates = (times // 86400).astype(np.int64).astype("datetime64[D]")
    months, years = dates.astype("datetime64[M]"), dates.astype("datetime64[Y]")
    day_index, month_index = (dates - months).astype(int), (months - years).astype(int)
    swapped = (years.astype("datetime64[M]") + day_index).astype("datetime64[D]") + month_index
    return np.where(day_index < len(_MONTHS), times + (swapped - dates).astype(int) * 86400, times)

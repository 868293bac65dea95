"""Lays files on one time line, whether they hold IQ or powers: by their start times if all have one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from cssense.errors import InputError

_HOURS = *range(-12, 0), *range(1, 15), -9.5, -3.5, -2.5, 3.5, 4.5, 5.5, 5.75, 6.5, 8.75, 9.5, 10.5, 12.75, 13.75
_ZONES = [3600 * hours for hours in _HOURS]  # seconds by which a local time may be ahead of UTC
_SAME_ZONE = 1800  # seconds; half the smallest offset, so starts that are closer than this suggest none


@dataclass(frozen=True)
class Period:
    """When one file was recorded.

    Attributes:
        start_ns: its Unix time, if the file tells it. `is_rough` where only its name does.
        offset: the seconds that the user adds to that.
        lead: the seconds from that time to its first sample or row.
        may_be_local: whether that time came without a zone.
    """

    name: str
    start_ns: int | None
    offset: float
    duration: float
    may_be_local: bool
    is_rough: bool = False
    lead: float = 0.0


class Timeline(NamedTuple):
    """Each file `begins` so many seconds after the first, whose Unix time is `start` if that is known."""

    begins: list[float]
    start: float | None
    warnings: list[str]


def align(periods: Sequence[Period]) -> Timeline:
    known = [each.start_ns for each in periods if each.start_ns is not None]
    is_timed, warnings = len(known) == len(periods), []
    begins = [each.offset + each.lead for each in periods]
    if is_timed:
        begins = [(start - min(known)) / 1e9 + begin for start, begin in zip(known, begins, strict=True)]
    elif known:
        warnings.append("not every recording has a start time, so their beginnings are taken as simultaneous")
    if is_timed and len(set(known)) > 1 and any(each.is_rough for each in periods):
        warnings.append("start times from file names are good to a second at best; correct them with a time offset")
    placed = list(zip(begins, periods, strict=True))
    _check_overlap(placed, is_timed)
    if is_timed:
        warnings += _zone_warnings(placed)
    start = min(known) / 1e9 + min(begins) if is_timed else None
    return Timeline([begin - min(begins) for begin in begins], start, warnings)


def _check_overlap(placed: list[tuple[float, Period]], is_timed: bool) -> None:
    (last_begin, last), *later = sorted(placed, key=lambda pair: pair[0])
    for begin, each in later:
        if (pause := begin - last_begin - last.duration) >= 0:
            lead = begin - last_begin
            cure = (_zone_cure(each, last, lead) or _zone_cure(last, each, -lead)) if is_timed else None
            cure = cure or "If their clocks differ, give --time-offset (in a scenario, time_offset)"
            raise InputError(
                f'the recordings do not overlap: "{each.name}" starts {pause:.6g} s after "{last.name}" ends. '
                f"{cure}; if not, replay them one by one"
            )
        if begin + each.duration > last_begin + last.duration:
            last_begin, last = begin, each


def _zone_warnings(placed: list[tuple[float, Period]]) -> list[str]:
    """Long recordings overlap even when one of them is hours off."""
    origin, reference = min(placed, key=lambda pair: pair[1].may_be_local)
    cures = (
        _zone_cure(each, reference, begin - origin)
        for begin, each in placed
        if abs(begin - origin) > _SAME_ZONE and not (each.offset or reference.offset)
    )
    return [f"the recordings start far apart. {cure}" for cure in cures if cure]


def _zone_cure(each: Period, other: Period, lead: float) -> str | None:
    """Names the time zone that would bring `each`, which starts `lead` seconds after `other`, onto it."""
    # Against another local time, only the difference of two zones shows.
    zones = [*_ZONES, *(-zone for zone in _ZONES)] if other.may_be_local else _ZONES
    zone = min(zones, key=lambda zone: abs(lead - zone))
    if not each.may_be_local or not -each.duration < lead - zone < other.duration:
        return None
    return (
        f'If "{each.name}" states local time, {abs(zone) / 3600:g} h {"ahead of" if zone > 0 else "behind"} '
        f'"{other.name}", give it a --time-offset of {each.offset - zone:.9g} '
        "(once per file, with 0 for those in UTC; in a scenario, time_offset)"
    )

"""Which columns of a power log are receivers.

A logger's position or temperature hardly scatters, so as a receiver it would outweigh the real ones. A column that may
be either is left out, and a warning says how to have it counted.
"""

import re
from dataclasses import dataclass

import numpy as np

from cssense.arrays import Array, to_db
from cssense.errors import InputError
from cssense.fields import checked, node_name
from cssense.io.surveys.detect import TIME_HEADER
from cssense.io.surveys.levels import Tally
from cssense.io.surveys.table import Warn
from cssense.scenario import MAX_NODES

_OTHER_TIME_UNITS = re.compile(r"[mµun]s(ecs?)?|(milli|micro|nano)\w*|m|min(ute)?s?|h|hrs?|hours?|d|days?", re.I)
_OTHER_QUANTITY = re.compile(
    r"""(.*[ _.])?
        (lat|latitude|lon|lng|longitude|alt|altitude|elevation|azimuth|heading|bearing|speed|distance|hdop|sats
        |satellites|temp|temperature|humidity|pressure|battery|voltage|freq|frequency|bandwidth|gain|samples
        |index|row|slot|seq|count|date|time|timestamp|epoch|elapsed|notes?|comments?|remarks?)
        ([ _](c|f|k|deg[cf]?|m|km|ft|kmh|mph|m?v|pct|hpa|[kmg]?hz|db|[mun]?s|utc|local) | \ ?[(\[].*[)\]])?""",
    re.I | re.VERBOSE,
)
_STATES_DECIBELS = re.compile(r".*[ _(\[]db(m|fs|w)?[)\]]?", re.I)
_FEWEST_ROWS = 20  # from which a column's values tell what it is
_MOST_ROWS = 4096  # that are looked at for the scatter
_LEAST_SCATTER_DB = 0.02  # the noise in a mean of 50,000 samples
_LEAST_SCATTER_RATIO = 0.1  # to the column that scatters most
_CURVATURE_PER_DEVIATION = 1.95  # the mean |x[n-1] - 2x[n] + x[n+1]| of white Gaussian noise: √6 · √(2/π)
_MOST_COLUMNS = MAX_NODES + 2  # with a date and a time


@dataclass(frozen=True)
class Header:
    """A log's column names. `time` has the time's column, after the date's if there is one."""

    names: list[str]
    time: list[int]
    candidates: list[int]
    """The columns whose names may be those of receivers."""

    @property
    def width(self) -> int:
        """Up to the last column that has a name."""
        return max(index for index, name in enumerate(self.names) if name) + 1


def read_header(names: list[str], where: str, warn: Warn) -> Header:
    named = [index for index, name in enumerate(names) if name]
    if len(named) > _MOST_COLUMNS:
        raise InputError(
            f"{where}: {len(named)} columns are more than the limit of {MAX_NODES} receivers; use fewer. "
            "If they are frequencies, give the survey as its tool wrote it"
        )
    time = _time_columns(names, named, where)
    candidates = []
    for index in named:
        if index in time:
            continue
        if _OTHER_QUANTITY.fullmatch(names[index]):
            warn(f"column {names[index][:40]!r} is left out, since that names no power; if it is a receiver, rename it")
        else:
            candidates.append(index)
    if not candidates:
        raise InputError(f"{where}: the header names no receiver; add a column of powers in dB for each")
    seen = set()
    for index in candidates:
        name = checked(f"{where}: the name of column {index + 1}", names[index], node_name)
        if name in seen:
            raise InputError(f"{where}: two columns are named {name!r}; give each receiver its own name")
        seen.add(name)
    if "" in names[time[-1] : named[-1]]:
        warn("columns with no name in the header are left out")
    return Header(names, time, candidates)


def _time_columns(names: list[str], named: list[int], where: str) -> list[int]:
    """Of several times, only one that comes first is the log's."""
    dates = [index for index in named if names[index].lower() == "date"][:1]
    others = [index for index in named if index not in dates]
    times = [(index, match) for index in others if (match := TIME_HEADER.fullmatch(names[index]))]
    if not times or (len(times) > 1 and times[0][0] != others[0]):
        raise InputError(f"{where}: the first column is {names[named[0]][:40]!r}; put time first, then the receivers")
    time, match = times[0]
    if _OTHER_TIME_UNITS.fullmatch(match[1] or match[2] or ""):
        raise InputError(f"{where}: {names[time]!r} is not in seconds; give the time in seconds or in ISO 8601")
    return [*dates, time]


def receivers_among(names: list[str], power: Array, filled: Array, tally: Tally, warn: Warn) -> list[int]:
    """Those of the `filled` columns of power[row, column] whose values are a receiver's."""
    if len(power) < _FEWEST_ROWS:
        return list(np.flatnonzero(filled).tolist())
    scatter = np.where(filled, _scatter_db(power), np.nan)
    too_steady = scatter < min(_LEAST_SCATTER_DB, _LEAST_SCATTER_RATIO * np.nan_to_num(scatter).max())
    below_zero = filled & (2 * tally.negative > tally.finite) & ~too_steady
    other_unit = tally.never_negative & ~tally.linear & below_zero.any()
    kept = []
    for index in np.flatnonzero(filled).tolist():
        name = names[index]
        if _STATES_DECIBELS.fullmatch(name) or not (too_steady[index] or other_unit[index]):
            kept.append(index)
            continue
        reason = "it shows no noise" if too_steady[index] else "it is never negative"
        warn(
            f"column {name!r} is left out, since {reason}, unlike the others; "
            f"if it is a receiver's power in dB, name it {name + '_db'!r}"
        )
    return kept


def _scatter_db(power: Array) -> Array:
    """Each column's deviation from row to row, to which a drift or a count adds nothing. NaN if it has too few."""
    scatter = np.full(power.shape[1], np.nan)
    for index, column in enumerate(power.T):
        levels = to_db(column[np.isfinite(column)][:_MOST_ROWS].astype(float))
        if len(levels) >= _FEWEST_ROWS:
            scatter[index] = np.abs(np.diff(levels, 2)).mean() / _CURVATURE_PER_DEVIATION
    return scatter

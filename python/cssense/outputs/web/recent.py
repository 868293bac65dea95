"""The latest decisions, as the rows of a waterfall: a minute with its counts, and longer for the picture."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np

from cssense.arrays import Array, ratio, to_db
from cssense.channels import ChannelPlan
from cssense.fusion.decisions import UNKNOWN, Decisions
from cssense.outputs.sink import Sink
from cssense.outputs.waterfall import WHOLE_BAND, most_rows

LEVELS_DB = 2 * np.sinh(np.linspace(-1.2, 4.1, 256))
"""What a byte stands for: -3 to 60 dB over the noise, in steps of 0.04 dB near it, where weak signals lie."""
_ROW_SECONDS = 0.25
_ROWS = 240
_KEPT_ROWS, _KEPT_CELLS = 3600, 4_000_000


def share_code(share: Array) -> Array:
    """A byte each: 0 for unknown, and 1 to 255 for shares from 0 to 1."""
    return np.nan_to_num(np.round(254 * share) + 1).astype(np.uint8)


class Row(NamedTuple):
    """Its number counts rows from slot 0.

    Attributes:
        counts: [decided or busy, channel], in slots.
        band: [decided or busy], likewise for the band as a whole.
        peaks: [node], the highest SNR that each of `names` had in a busy channel as the row ended; else 0.
    """

    number: int
    plan: ChannelPlan
    counts: Array
    band: Array
    names: tuple[str, ...]
    peaks: Array


class Line(NamedTuple):
    """A row as it goes to the page: codes[busy or level, channel]."""

    number: int
    plan: ChannelPlan
    codes: Array


@dataclass(frozen=True, eq=False)
class Snapshot:
    """Never changed once it is made, so that any thread may read it without a lock.

    Attributes:
        rows: oldest first, out of the last `length`. Some may be missing, or of an earlier plan.
        counts: [decided or busy, channel], summed over the rows.
    """

    plan: ChannelPlan
    rows: tuple[Row, ...]
    length: int
    counts: Array
    kept: tuple[Line, ...] = ()

    @property
    def occupancy(self) -> Array:
        return ratio(self.counts[1], self.counts[0], np.nan)

    def peak_snrs(self) -> dict[str, float]:
        """By name, since nodes come and go."""
        found: dict[str, float] = {}
        for names, rows in groupby(self.rows, lambda row: row.names):
            for name, peak in zip(names, np.max([row.peaks for row in rows], 0).tolist(), strict=True):
                found[name] = max(found.get(name, 0), peak)
        return found


class Recent(Sink):
    """Viewers add nothing to its work. The level is that of the trusted node that hears most over its own noise."""

    def __init__(self, slot_length: float) -> None:
        self._width = min(max(round(_ROW_SECONDS / slot_length), 1), np.iinfo(np.uint16).max)
        self.row_seconds = self._width * slot_length
        self.snapshot = Snapshot(WHOLE_BAND, (), _ROWS, np.zeros((2, 1), int))
        self.latest: tuple[float, int] | None = None
        """The monotonic time at which the last decision came, and what it said of the band."""
        self._plan = WHOLE_BAND
        # Of the open row:
        self._number = 0
        self._sums = np.zeros((3, 1))  # [decided, busy or power, channel]
        self._band = np.zeros(2, int)  # decided and busy

    def add(self, decisions: Decisions) -> None:
        coverage, band, width = decisions.parameters.coverage, decisions.band.occupied, self._width
        plan = coverage.plan if coverage else WHOLE_BAND
        self._sums = carried(self._sums, self._plan, plan)
        self._plan = plan
        end, energy = decisions.slot + len(decisions), decisions.reports.energy
        if ((scale := decisions.parameters.trusted / decisions.parameters.floor) != 1).any():
            energy = energy * scale
        for number in range(max(decisions.slot // width, end // width - _ROWS), -(-end // width)):
            if number != self._number and self._sums.any():  # slots were skipped
                self._finish((), np.zeros((len(plan), 0)))
            part = slice(max(number * width - decisions.slot, 0), (number + 1) * width - decisions.slot)
            self._number = number
            occupied = decisions.occupied[part]
            known = occupied != UNKNOWN
            power = energy[part].max(2, initial=0)
            self._sums += known.sum(0), (occupied == 1).sum(0), power.sum(0, where=known)
            self._band += np.count_nonzero(band[part] != UNKNOWN), np.count_nonzero(band[part] == 1)
            if (number + 1) * width <= end:
                self._finish(decisions.parameters.names, energy[part][-1])
        self.latest = time.monotonic(), int(band[-1])

    def _finish(self, names: tuple[str, ...], energy: Array) -> None:
        """energy[channel, node] is that of the row's last slot."""
        plan, old = self._plan, self.snapshot
        decided, busy, power = self._sums
        level = np.searchsorted((LEVELS_DB[1:] + LEVELS_DB[:-1]) / 2, to_db(ratio(power, decided)))
        codes = np.array([share_code(ratio(busy, decided, np.nan)), level], np.uint8)
        peaks = energy[2 * busy > decided].max(0, initial=1) - 1
        row = Row(self._number, plan, self._sums[:2].astype(np.uint16), self._band.copy(), names, peaks)
        length = most_rows(plan, _ROWS)
        expired = [each for each in old.rows if each.number <= row.number - length]
        rows = (*old.rows[len(expired) :], row)
        if plan is old.plan and all(each.plan is plan for each in expired):
            counts: Array = old.counts + row.counts - _counted(expired, plan)
        else:  # a channel may have been dropped from the plan and have come back
            counts = _counted(rows, plan)
        kept = *old.kept, Line(self._number, plan, codes)
        self.snapshot = Snapshot(plan, rows, length, counts, kept[-min(_KEPT_ROWS, _KEPT_CELLS // len(plan)) :])
        self._sums[:], self._band[:] = 0, 0


def _counted(rows: Sequence[Row], plan: ChannelPlan) -> Array:
    """counts[decided or busy, channel] of these rows together, in the columns of `plan`."""
    counts = np.zeros((2, len(plan)), int)
    for own_plan, group in groupby(rows, lambda row: row.plan):
        counts += carried(np.sum([row.counts for row in group], 0, int), own_plan, plan)
    return counts


def carried(values: Array, old: ChannelPlan, new: ChannelPlan) -> Array:
    return values if old is new else new.carried(values, old)

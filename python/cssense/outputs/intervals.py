"""Run-length coding: from decisions to the busy intervals of each channel, and busy.csv."""

from pathlib import Path

import numpy as np

from cssense.arrays import Array, to_db
from cssense.channels import ChannelPlan
from cssense.errors import RunError
from cssense.fusion.decisions import Decisions
from cssense.io.folder import csv_text
from cssense.outputs.digits import csv_lines
from cssense.outputs.resume import BUSY, HEADERS
from cssense.outputs.tables import Appender, time_decimals

_CHANNEL_HEADER = HEADERS[BUSY].replace(b"\n", b",channel,frequency,bandwidth,snr_db\n")
INTERVAL = np.dtype([("start", "i8"), ("end", "i8"), ("channel", "i8"), ("snr_db", "f8")])
"""`end` is the first slot after it, `channel` an index into the plan, and the SNR that of the loudest node."""
_RUN = np.dtype([(name, "i8") for name in ("start", "end", "channel", "idle_before", "slots")] + [("energy", "f8")])
"""Of its busy `slots`, `energy` sums the loudest node's. `idle_before` counts the channel's idle slots in the batch."""


class Intervals:
    """Gives each interval once, when it is known to have ended.

    An idle slot ends an interval, and so do more than `longest_gap` slots on end that are unknown or skipped.
    With no such gaps, intervals come in the order of their ends however the slots are batched.
    """

    def __init__(self, longest_gap: int = 0) -> None:
        self.plan: ChannelPlan | None = None
        self._longest_gap = longest_gap
        self._open: Array = np.zeros(0, _RUN)  # at most one for each channel

    def add(self, decisions: Decisions) -> Array:
        self.follow_plan(decisions)
        idle_so_far = np.cumsum(decisions.occupied == 0, 0, np.int32)
        runs = self._bridged(np.concatenate([self._open, _busy_runs(decisions, idle_so_far)]))
        no_idle_since = runs["idle_before"] == idle_so_far[-1, runs["channel"]]
        recent = decisions.slot + len(decisions) - runs["end"] <= self._longest_gap
        goes_on = no_idle_since & recent
        self._open = runs[goes_on]
        self._open["idle_before"] = 0
        ended = _intervals(runs)[~goes_on]
        return ended[np.argsort(ended["end"], kind="stable")] if self.plan else ended

    def follow_plan(self, decisions: Decisions) -> Array:
        """Takes the plan of these decisions. Ends the intervals of channels that it lacks, numbered as they were."""
        coverage, old = decisions.parameters.coverage, self.plan
        if coverage is None or coverage.plan is old:
            return np.zeros(0, INTERVAL)
        self.plan = coverage.plan
        if old is None:
            return self.close()
        places = self.plan.places(old.frequency, old.bandwidth)[self._open["channel"]]
        ended = _intervals(self._open[places < 0])
        self._open["channel"] = places
        self._open = self._open[places >= 0]
        return ended

    def close(self) -> Array:
        """Ends those that are open."""
        still, self._open = self.still_open(), self._open[:0]
        return still

    def still_open(self) -> Array:
        return _intervals(self._open)

    def _bridged(self, runs: Array) -> Array:
        """Joins the runs of a channel that only a short gap without an idle slot keeps apart."""
        if not len(runs):
            return runs
        runs = runs.take(np.argsort(runs["channel"], kind="stable"))
        before, after = runs[:-1], runs[1:]
        continues = after["channel"] == before["channel"]
        continues &= after["idle_before"] == before["idle_before"]
        continues &= after["start"] - before["end"] <= self._longest_gap
        firsts = np.flatnonzero(np.r_[True, ~continues])
        joined = runs.take(firsts)
        joined["end"] = runs["end"][np.r_[~continues, True]]
        for total in "slots", "energy":
            joined[total] = np.add.reduceat(runs[total], firsts)
        return joined


def _busy_runs(decisions: Decisions, idle_so_far: Array) -> Array:
    """The unbroken stretches of busy slots, by channel and then by time."""
    row_length = len(decisions) + 1  # a last column that is not busy keeps a run from spilling into the next channel
    busy = np.zeros((decisions.occupied.shape[1], row_length), bool)
    busy[:, :-1] = decisions.occupied.T == 1
    edges = np.flatnonzero(np.diff(busy.ravel(), prepend=False))
    channel, first = np.divmod(edges[0::2], row_length)
    runs: Array = np.zeros(len(first), _RUN)
    runs["channel"] = channel
    runs["slots"] = edges[1::2] - edges[0::2]
    runs["start"] = decisions.slot + first
    runs["end"] = runs["start"] + runs["slots"]
    runs["idle_before"] = idle_so_far[first, channel]
    if decisions.parameters.coverage and len(runs):
        channels, slots = np.nonzero(busy)
        loudest = decisions.reports.energy[slots, channels].max(1)
        runs["energy"] = np.bincount(np.repeat(np.arange(len(runs)), runs["slots"]), loudest)
    return runs


def _intervals(runs: Array) -> Array:
    found = np.empty(len(runs), INTERVAL)
    for name in "start", "end", "channel":
        found[name] = runs[name]
    snr = runs["energy"] / runs["slots"] - 1
    found["snr_db"] = np.where(snr > 0, to_db(snr), np.nan)
    return found


class BusyTable(Appender):
    def __init__(self, folder: Path, slot_length: float) -> None:
        super().__init__(folder / BUSY, HEADERS[BUSY])
        self._slot_length = slot_length
        self._intervals = Intervals()
        self._plan: ChannelPlan | None = None

    def _open(self) -> None:
        super()._open()
        with self.path.open("rb") as file:
            self._header_on_disk = file.readline()

    def add(self, decisions: Decisions) -> None:
        self._write(self._intervals.follow_plan(decisions))
        if (plan := self._intervals.plan) is not self._plan and plan is not None:
            self._add_channel_columns()
            cells = zip(plan.labels, plan.frequency.tolist(), plan.bandwidth.tolist(), strict=True)
            self._cells = [f",{csv_text(name)},{centre:.14g},{width:.14g},".encode() for name, centre, width in cells]
            self._plan = plan
        self._write(self._intervals.add(decisions))

    def _add_channel_columns(self) -> None:
        """That there are channels is known only once nodes have joined."""
        if self._header_on_disk != _CHANNEL_HEADER:
            if self._size > len(HEADERS[BUSY]):
                raise RunError(
                    f"{self.path} holds a run on the whole band, and this one has channels; choose another --out"
                )
            self._size = self._file.truncate(0)
            self.write(_CHANNEL_HEADER)
        self._header = self._header_on_disk = _CHANNEL_HEADER

    def _write(self, found: Array) -> None:
        if not len(found):
            return
        slots, decimals = (found["start"], found["end"]), time_decimals(self._slot_length)
        lines = csv_lines([*((each, 0) for each in slots), *((each * self._slot_length, decimals) for each in slots)])
        if self._plan is not None:
            snrs = csv_lines([(found["snr_db"], 1)]).splitlines(keepends=True)
            middles = map(self._cells.__getitem__, found["channel"].tolist())
            lines = b"".join(map(b"".join, zip(lines.splitlines(), middles, snrs, strict=True)))
        else:  # a run on the whole band may carry on after one with channels
            blank_cells = b"," * (self._header_on_disk.count(b",") - HEADERS[BUSY].count(b","))
            lines = lines.replace(b"\n", blank_cells + b"\n")
        self.write(lines)

    def close(self) -> None:
        try:
            self._write(self._intervals.close())
        finally:
            super().close()

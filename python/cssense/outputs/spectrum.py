"""spectrum.csv: each channel's mean level, as rtl_power would write it."""

import itertools
import logging
import math
from contextlib import closing
from datetime import datetime, timezone
from pathlib import Path

import numpy as np

from cssense.arrays import Array, ratio, to_db
from cssense.channels import ChannelPlan, Channels
from cssense.errors import InputError
from cssense.fields import checked, number
from cssense.fusion.decisions import Decisions
from cssense.io.folder import write_whole
from cssense.outputs.resume import SPECTRUM
from cssense.outputs.sink import Sink
from cssense.outputs.summary import Summary
from cssense.outputs.tables import Appender
from cssense.outputs.time_bins import sums_by_period

log = logging.getLogger(__name__)

_MOST_BINS = 32  # in a row, so that little is written twice where rows overlap
_NARROWEST_HZ = 4.0  # below which edges in whole Hz no longer tell the number of bins


def check_spectrum(seconds: float | None, channels: Channels | None) -> int | None:
    """The seconds of a sweep in spectrum.csv, if that is wanted and these channels can give it."""
    if seconds is None:
        return None
    if channels is None:
        raise InputError("a spectrum needs channels; give --channel-width or [channels], or leave out --spectrum")
    if channels.width and channels.width < _NARROWEST_HZ:
        raise InputError(f"a spectrum has edges in whole Hz; make the channels at least {_NARROWEST_HZ:g} Hz wide")
    return int(checked("spectrum, in seconds,", seconds, number(1, 10**8, whole=True)))


class SpectrumTable(Sink):
    """Writes a sweep for every `seconds` in which something is known. Its stamp is their end, in UTC."""

    def __init__(self, folder: Path, summary: Summary, seconds: int) -> None:
        self._path, self._summary, self._seconds = folder / SPECTRUM, summary, seconds
        self._plan: ChannelPlan | None = None
        self._first = self._sweep = 0
        self._sums = np.zeros((2, 0))  # of each channel in this sweep: its power, and the slots that have one
        self._judged = np.zeros(0, bool)
        self._unit = ""
        self._layout: tuple[Array, list[str]] | None = None
        self._warned = False

    def add(self, decisions: Decisions) -> None:
        if (coverage := decisions.parameters.coverage) is None:
            if not self._warned and decisions.nodes.any():
                self._warned = True
                log.warning("warning: the nodes sense the whole band, so there is no %s; give them channels", SPECTRUM)
            return
        plan = coverage.plan
        if self._plan is None:
            self._first = decisions.slot
        elif coverage.unit != self._unit:
            self._sums[:] = 0
            log.warning("warning: from here on the levels in %s are in %s", SPECTRUM, coverage.unit)
        if plan is not self._plan:
            self._sums, self._judged = (plan.carried(each, self._plan) for each in (self._sums, self._judged))
        if plan is not self._plan or (coverage.share.any(1) > self._judged).any():
            self._judged |= coverage.share.any(1)
            self._layout = None
        self._plan, self._unit = plan, coverage.unit

        level = self._summary.levels(decisions)
        # A slot that begins on a sweep's edge must not fall before it by rounding.
        sweeps = (decisions.slots - self._first + 1e-3) * self._summary.slot_length // self._seconds
        for sweep, sums in sums_by_period(sweeps, np.fmax(level, 0), level > 0):
            if sweep != self._sweep:
                self.close()
            self._sweep = sweep
            self._sums += sums

    def close(self) -> None:
        if self._plan is None or not self._sums[1].any():
            return
        channels, headings = self._layout = self._layout or _layout(self._plan, self._judged)
        levels = to_db(ratio(self._sums[0], self._sums[1], np.nan))[channels]
        self._sums[:] = 0
        began = math.floor((self._summary.start or 0) + self._first * self._summary.slot_length)
        ended = began + self._sweep * self._seconds + max(self._seconds, round(self._summary.slot_length))
        stamp = datetime.fromtimestamp(ended, timezone.utc)
        line = f"{stamp:%Y-%m-%d, %H:%M:%S}, %s" + ", %.2f" * channels.shape[1] + "\n"
        sweep = "".join(line % (each, *row) for each, row in zip(headings, levels.tolist(), strict=True))
        if self._path.exists():
            with closing(Appender(self._path, b"")) as file:
                file.write(sweep.encode())
        else:
            write_whole(self._path, sweep)


def _layout(plan: ChannelPlan, judged: Array) -> tuple[Array, list[str]]:
    """channel[row, value], and each row's low, high, step and samples, which is 0 for not stated.

    As with rtl_power, all rows are equally long and repeat their last value. They have an even number of bins,
    the first centred on `low`, or else one bin between the edges.
    """
    step, kept = _one_grid(plan, judged)
    frequency = plan.frequency[kept]
    edges = np.flatnonzero(np.r_[True, np.abs(np.diff(frequency) - step) > 0.5, True])
    lengths = np.diff(edges)
    longest = min(_MOST_BINS, int(lengths.min())) // 2 * 2
    # A run's last row may overlap the one before, but heatmap.py matches their bins only at whole frequencies.
    whole = not step % 1 and not (frequency % 1).any()
    count = next((each for each in range(longest, 0, -2) if whole or not (lengths % each).any()), 1)
    firsts = np.concatenate([np.minimum(np.arange(a, b, count), b - count) for a, b in itertools.pairwise(edges)])
    lows = frequency[firsts] - (step / 2 if count == 1 else 0)
    headings = [f"{round(low)}, {round(low + count * step)}, {step:.2f}, 0" for low in lows.tolist()]
    return kept[firsts[:, None] + np.r_[:count, count - 1]], headings


def _one_grid(plan: ChannelPlan, judged: Array) -> tuple[float, Array]:
    """The format has one step: the usual width, and the channels of that width, less named ones between others."""
    widths, counts = np.unique(plan.bandwidth[judged], return_counts=True)
    step = float(widths[counts.argmax()])
    kept, named = judged & np.isclose(plan.bandwidth, step, 1e-4), [index for index, _ in plan.names]
    grid = np.delete(np.where(kept, plan.frequency, np.inf), named)
    for index in named:
        kept[index] &= not (np.abs(grid - plan.frequency[index]) < 0.99 * step).any()
    if left := int(judged.sum() - kept.sum()):
        log.warning("warning: %s holds one grid, of %g Hz, and so lacks %d of the channels", SPECTRUM, step, left)
    return step, np.flatnonzero(kept)

"""Hops to sweeps."""

import itertools
from collections import Counter
from collections.abc import Iterator

import numpy as np

from cssense.arrays import Array
from cssense.errors import InputError
from cssense.io.surveys.hackrf import each_hop_once
from cssense.io.surveys.hop_table import learn_hops
from cssense.io.surveys.hops import Hops
from cssense.io.surveys.levels import Tally
from cssense.io.surveys.screening import PeakHoldCheck
from cssense.io.surveys.table import Warn

_MOST_VALUES = 1 << 25  # Held while the hops are learned: four sweeps of 6 GHz in bins of 1 kHz fit.
_BATCH_VALUES = 1 << 20
_STEP_TOLERANCE = 0.02  # rtl_power_fftw rounds frequencies to about a hundredth of a bin.


class Survey:
    """Learns the hops from the first `sweeps_to_learn` sweeps, and then gives each sweep once its last hop has come."""

    def __init__(self, source: Iterator[Hops | None], sweeps_to_learn: int, label: str, warn: Warn) -> None:
        self._label, self._warn = label, warn
        self._source = each_hop_once(self._whole_hops(source), warn)
        self._learned, self._ahead = self._first_sweeps(sweeps_to_learn)
        self.layout = learn_hops(self._learned, label, warn)
        self._per_hz = self.layout.tool in ("rtl_power_fftw", "soapy_power")
        self._tally = Tally(1, self._per_hz)
        averages = self.layout.bins.averages
        self._peak_hold = PeakHoldCheck(averages, warn) if averages and self.layout.tool == "rtl_power" else None
        self.incomplete = 0
        """How many sweeps have lacked hops."""
        self.missing = 0
        """How many values they have lacked."""

    def is_linear(self) -> bool:
        """Whether the values so far are linear. Warns if no header says so."""
        if self._learned.linear:
            return True
        if self._per_hz and self._tally.linear_differences[0]:
            raise InputError(
                f"{self._label} holds linear powers less a baseline, which tell no level; "
                "survey without -l, or without -B"
            )
        linear = bool(self._tally.linear[0])
        if linear:
            self._warn("no value is negative, so they are read as linear powers and not as dB")
        elif self._per_hz and self._tally.never_negative[0]:
            self._warn("no value is negative; they are read as dB over a baseline, as rtl_power_fftw -B writes them")
        return linear

    def __iter__(self) -> Iterator[tuple[Array, Array]]:
        """Batches of time[sweep] and value[sweep, bin], in the file's units, NaN where a hop is missing."""
        layout = self.layout
        width, last = len(layout.bins.frequency), len(layout.low) - 1
        self._check_one_range()
        held: Hops | None = None
        for batch in itertools.chain([self._learned], self._ahead, self._source):
            if batch is None:
                continue
            hops = batch if held is None else Hops.joined([held, batch])
            hop = self._identify(hops)
            edges = self._sweep_edges(hops, hop)
            held = None
            if layout.turn[hop[-1]] != last:
                held, edges = hops[edges[-2] :], edges[:-1]
            most = max(1, _BATCH_VALUES // width)
            for index in range(0, len(edges) - 1, most):
                yield self._assemble(hops, hop, edges[index : index + most + 1])
        if held is not None:
            yield self._assemble(held, self._identify(held), np.array([0, len(held.low)]))

    def _sweep_edges(self, hops: Hops, hop: Array) -> Array:
        """The rows at which sweeps begin, and the number of rows."""
        begins = np.diff(self.layout.turn[hop]) <= 0
        if self.layout.one_stamp:
            begins |= np.diff(hops.time) != 0
        return np.flatnonzero(np.r_[True, begins, True])

    def _assemble(self, hops: Hops, hop: Array, edges: Array) -> tuple[Array, Array]:
        sizes = np.diff(edges)
        rows = slice(edges[0], edges[-1])
        column = self.layout.column[hop[rows]]
        # Values that are left out land in a spare last column.
        values = np.full((len(sizes), len(self.layout.bins.frequency) + 1), np.nan)
        values[np.repeat(np.arange(len(sizes)), sizes)[:, None], column] = hops[rows].at_width(column.shape[1]).values
        values = values[:, :-1]
        self._tally.add(values)
        if self._peak_hold and not self._tally.linear[0]:
            self._peak_hold.add(values)
        self.incomplete += int((sizes < len(self.layout.low)).sum())
        self.missing += values.size - int((column >= 0).sum())
        return hops.time[edges[:-1]], values

    def _identify(self, hops: Hops) -> Array:
        """Each row's hop in the layout."""
        low = self.layout.low
        hop = np.searchsorted((low[:-1] + low[1:]) / 2, hops.low)
        known = abs(hops.low - low[hop]) <= self.layout.step / 2
        known &= hops.count == self.layout.count[hop]
        known &= abs(hops.step - self.layout.step) <= _STEP_TOLERANCE * self.layout.step
        if not known.all():
            raise self._changed(hops.line[known.argmin()])
        return hop

    def _check_one_range(self) -> None:
        """A change of range among the first sweeps shows as a sweep after which no earlier hop recurs."""
        hops = Hops.joined([self._learned, *(ahead[:1] for ahead in self._ahead)])
        hop = self._identify(hops)
        for edge in self._sweep_edges(hops, hop)[1:-1]:
            if not np.isin(hop[edge:], hop[:edge]).any():
                raise self._changed(hops.line[edge])

    def _changed(self, line: int) -> InputError:
        return InputError(
            f"{self._label}, line {line}: the range or the bin width changes here; "
            "split the survey at this line, and give one part at a time"
        )

    def _whole_hops(self, source: Iterator[Hops | None]) -> Iterator[Hops | None]:
        """Leaves out hops that were cut short, as when the tool is stopped. Two in a row are a new range."""
        first, warned, after_cut = None, False, False
        for hops in source:
            if hops is None:
                yield None
                continue
            first = first or hops[:1]
            whole = first.count
            if hops.tool is None:  # a row states its own edges
                whole = whole + np.round(((hops.high - hops.low) - (first.high - first.low)) / first.step)
            alike = (hops.step == 0) | (abs(hops.step - first.step) <= _STEP_TOLERANCE * first.step)
            is_cut = (hops.count < whole) & alike
            is_changed = np.where(is_cut, np.r_[after_cut, is_cut[:-1]], hops.count != whole)
            if is_changed.any() or hops.linear != first.linear:
                raise self._changed(hops.line[is_changed.argmax()])
            if is_cut.any() and not warned:
                line = hops.line[is_cut.argmax()]
                self._warn(f"the hop at line {line} is cut short; it and any others like it are left out")
            warned, after_cut = warned or is_cut.any(), is_cut[-1]
            if not is_cut.all():
                yield hops[~is_cut] if is_cut.any() else hops

    def _first_sweeps(self, sweeps: int) -> tuple[Hops, list[Hops]]:
        """The hops of the first `sweeps` sweeps, and any that were read beyond them."""
        batches: list[Hops] = []
        visits: Counter[float] = Counter()
        ended = size = 0
        for hops in self._source:
            if hops is None:
                ended += 1
                if batches and ended >= sweeps:
                    break
                continue
            for index, low in enumerate(hops.low.tolist()):
                visits[low] += 1
                if visits[low] > sweeps:
                    return Hops.joined([*batches, hops[:index]]), [hops[index:]]
            batches.append(hops)
            if (size := size + hops.values.size) > _MOST_VALUES:
                raise InputError(
                    f"{self._label} has too many bins in a sweep; survey with wider bins, or a narrower range"
                )
        if not batches:
            raise InputError(f"{self._label} holds no whole hop; record at least one whole sweep")
        return Hops.joined(batches), []

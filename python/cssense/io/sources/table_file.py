"""Surveys and power logs as sources. Each sweep or row is a slot."""

from dataclasses import replace
from datetime import datetime, timezone
from typing import Any

import numpy as np

from cssense.arrays import Array, from_db, nanmean, to_db
from cssense.channels import Channels
from cssense.dsp.slots import SlotGrid
from cssense.errors import InputError
from cssense.io.sources.file_source import FileSource
from cssense.io.sources.given_noise import is_range, noise_ranges
from cssense.io.sources.table_input import read_tables
from cssense.io.surveys import PowerTable, is_power_file
from cssense.messages import MAX_BATCH
from cssense.node.bin_sums import BinSums
from cssense.node.frontend import Frontend
from cssense.node.power_frontend import PowerFrontend
from cssense.noise.estimator import calibrated, calibrated_along, estimate
from cssense.noise.layout import ChannelLayout
from cssense.noise.model import Noise, Window
from cssense.scenario import Node, Scenario

_MOST_VALUES, _FEWEST_ROWS = 1 << 22, 64  # that are looked at for the noise
_FEWEST_NOISE_ROWS = 4
_COARSEST_STEP_DB = 1.0  # to which a log's powers may be rounded


class TableFile(FileSource):
    """`slots` has the slot of each row, and never falls. Rows that share one are averaged."""

    def __init__(self, scenario: Scenario, node: Node, table: PowerTable, slots: Array) -> None:
        self._table, slot_length, first = table, scenario.needs_slot(), np.diff(slots, prepend=-1) > 0
        self._slots, self._edges = slots[first], np.flatnonzero(np.r_[first, True])
        super().__init__(node, slot_length, SlotGrid(1), 1 / slot_length, range(slots[0], slots[-1] + 1), 1)
        self._sums, self.fetch = _sums(scenario, node, table), self._fetch
        self._most_slots = min(max(_MOST_VALUES // 4 // table.power.shape[1], 1), MAX_BATCH)

    def _fetch(self, slots: Array, length: int) -> Array:
        """power[slot, channel] of consecutive slots, with NaN in those that have no row."""
        rows = slice(*np.searchsorted(self._slots, [slots[0], slots[-1] + 1]))
        power = np.full((len(slots), len(self.noise.floor)), np.nan)
        power[self._slots[rows] - slots[0]] = self._rows(rows)
        return power

    def _frontend(self, noise: Noise) -> Frontend:
        frontend = PowerFrontend(self.slot_length, noise, self._sums, range(self.first_slot, self.end_slot))
        self.own_samples = frontend.normaliser.effective_samples(1)
        return frontend

    def _rows(self, rows: Array | slice) -> Array:
        """power[row, channel], where `rows` counts the slots that have any."""
        if len(self._slots) == len(self._table.power):
            power = self._table.power[rows]
        else:
            power = np.empty((len(self._slots[rows]), self._table.power.shape[1]))
            for mean, first, stop in zip(power, self._edges[:-1][rows], self._edges[1:][rows], strict=True):
                mean[:] = nanmean(self._table.power[first:stop], 0)
        return self._sums(power) if self._sums else np.asarray(power, float)

    def _sample(self, first: int, stop: int) -> Array:
        most = max(_MOST_VALUES // self._table.power.shape[1], _FEWEST_ROWS)
        return np.arange(first, stop, (stop - first) // most + 1)

    def _window(self, power: Array, slots: Array) -> Window:
        layout = self._sums.layout if self._sums else ChannelLayout(np.ones(1), np.zeros(1))
        known, power = np.isfinite(power).any(1), power if self._sums else _dithered(power)
        return Window(power[known], (slots[known] + 0.5) * self.slot_length, layout, 1, self.slot_length)

    def find_noise(self, scenario: Scenario) -> Noise:
        rows, policy, text = self._sample(0, len(self._slots)), scenario.floor_policy, self.node.noise
        if not len((window := self._window(self._rows(rows), self._slots[rows])).times):
            raise InputError(f'node "{self.name}" has no values; leave it out')
        given = named = None
        if text is not None:
            if is_range(text):
                rows = np.unique(np.concatenate([self._sample(*span) for span in self._spans(text)]))
                quiet = self._window(self._rows(rows), self._slots[rows])
                named = np.isin(window.times, quiet.times)
            else:
                quiet = self._other_survey(scenario, text)
            given = calibrated(self._enough(quiet))
        noise = estimate(window, policy, given, named)
        return replace(noise, notes=(*self._table.warnings, *noise.notes))

    def calibrate_on(self, slots: Array, scenario: Scenario) -> Noise:
        rows = np.flatnonzero(np.searchsorted(slots.ravel(), self._slots, "right") % 2 == 1)
        rows = rows[self._sample(0, len(rows))]
        quiet = self._window(self._rows(rows), self._slots[rows])
        return replace(calibrated_along(self._enough(quiet), scenario.floor_policy), notes=tuple(self._table.warnings))

    def borrow_noise(self, twin: "TableFile") -> Noise:
        if not _same_channels(self._sums, twin._sums):
            raise InputError(
                f'the idle recording of "{self.name}" has other frequencies; record both with the same settings'
            )
        return replace(twin.noise, is_held=True, notes=tuple(self._table.warnings))

    def _enough(self, quiet: Window) -> Window:
        if len(quiet.times) < _FEWEST_NOISE_ROWS:
            raise InputError(f'"{self.name}" has fewer than {_FEWEST_NOISE_ROWS} rows of noise; give more of them')
        return quiet

    def _other_survey(self, scenario: Scenario, source: str) -> Window:
        if not (self._sums and is_power_file(path := scenario.path(source))):
            raise InputError(
                f'the noise of "{self.name}" must be a range of rows, START:STOP, or for a survey another one'
            )
        quiet = read_tables(scenario, source, lambda share: None)[0]
        sums = _sums(scenario, self.node, quiet)
        if not (sums and _same_channels(self._sums, sums)):
            raise InputError(f"{path} is a survey of other frequencies; record the noise with the same settings")
        power = sums(quiet.power[: max(_MOST_VALUES // quiet.power.shape[1], _FEWEST_ROWS)])
        return self._window(power, np.arange(len(power)))

    def _spans(self, text: str) -> list[list[int]]:
        """Ranges of the file's rows or of its seconds, as ranges of the slots that have rows."""
        spans = []
        if in_rows := ",".join(part for part in text.split(",") if "s" not in part):
            rows = noise_ranges(in_rows, len(self._table.power), self.rate, "rows")
            spans += (np.searchsorted(self._edges, rows, "right") - 1).tolist()
        if in_seconds := ",".join(part for part in text.split(",") if "s" in part):
            slots = noise_ranges(in_seconds, self.end_slot - self.first_slot, self.rate, "slots")
            spans += np.searchsorted(self._slots, self.first_slot + slots).tolist()
        return spans

    def description(self) -> dict[str, Any]:
        table, bins = self._table, self._table.bins
        start = None if table.start is None else datetime.fromtimestamp(table.start, timezone.utc).isoformat()
        return {
            "source": self.node.source,
            "format": table.tool,
            "start": start,
            "start_may_be_local": table.local,
            "duration": (self.end_slot - self.first_slot) * self.slot_length,
            "rows": len(table.power),
            "span": None if bins is None else bins.frequency[[0, -1]].tolist(),
            "noise_db": float(to_db(self.normaliser.power * (np.median(self.noise.layout.widths) if bins else 1))),
        }


def _sums(scenario: Scenario, node: Node, table: PowerTable) -> BinSums | None:
    if (bins := table.bins) is None:
        return None
    try:
        return BinSums(scenario.channels or Channels(), bins.frequency, bins.bandwidth, bins.place, bins.averages)
    except InputError as error:
        raise InputError(f"{node.source}: {error}") from None


def _same_channels(one: BinSums | None, other: BinSums | None) -> bool:
    if one is None or other is None:
        return one is other
    plan = other.plan
    return len(one.plan) == len(plan) and bool((one.plan.places(plan.frequency, plan.bandwidth) >= 0).all())


def _dithered(power: Array) -> Array:
    """A log that is rounded coarsely ties with any threshold, and drifts in steps. Triangular dither hides both."""
    levels = np.unique(to_db(power[np.isfinite(power)]).round(3))
    step = np.diff(levels).min(initial=_COARSEST_STEP_DB)
    return power * from_db(step * np.random.default_rng(0).triangular(-1, 0, 1, power.shape))

"""Surveys and power logs as sources. Each sweep or row is a slot."""

from dataclasses import replace
from datetime import datetime, timezone
from typing import Any

import numpy as np

from cssense.arrays import Array, to_db
from cssense.channels import Channels
from cssense.dsp.slots import SlotGrid
from cssense.errors import InputError
from cssense.messages import Hello
from cssense.nodes.file_source import FileSource
from cssense.nodes.given_noise import is_range, noise_ranges
from cssense.nodes.table_input import read_tables
from cssense.noise.banded import Powers, banded_noise, sweep_gain, with_whole_samples
from cssense.noise.blind import CONTRADICTION
from cssense.noise.doubt import Doubt
from cssense.noise.model import Noise
from cssense.noise.per_channel import Layout
from cssense.recordings.powers import PowerTable, is_power_file
from cssense.scenario import Node, Scenario
from cssense.sensor.bins import BinSums
from cssense.sensor.frontend import Measured, channel_records

_MOST_VALUES, _FEWEST_ROWS = 1 << 22, 64  # that are looked at for the noise
_FEWEST_NOISE_ROWS = 4


class TableFile(FileSource):
    """`slots` has the slot of each row, and never falls. Rows that share one are averaged."""

    def __init__(self, scenario: Scenario, node: Node, table: PowerTable, slots: Array) -> None:
        self._table, slot_length, first = table, scenario.needs_slot(), np.diff(slots, prepend=-1) > 0
        self._slots, self._edges = slots[first], np.flatnonzero(np.r_[first, True])
        super().__init__(node, slot_length, SlotGrid(1), 1 / slot_length, range(slots[0], slots[-1] + 1), 1)
        self._sums, self.notes = _sums(scenario, node, table), list(table.warnings)

    def _rows(self, rows: Array | slice) -> Array:
        """power[row, channel], where `rows` counts the slots that have any."""
        if len(self._slots) == len(self._table.power):
            power = self._table.power[rows]
        else:
            power = np.empty((len(self._slots[rows]), self._table.power.shape[1]))
            for mean, first, stop in zip(power, self._edges[:-1][rows], self._edges[1:][rows], strict=True):
                known = np.isfinite(group := self._table.power[first:stop]).sum(0)
                mean[:] = np.nansum(group, 0) / np.where(known, known, np.nan)
        return self._sums(power) if self._sums else np.asarray(power, float)

    def _sample(self, first: int, stop: int) -> Array:
        most = max(_MOST_VALUES // self._table.power.shape[1], _FEWEST_ROWS)
        return np.arange(first, stop, (stop - first) // most + 1)

    def find_noise(self, scenario: Scenario) -> Noise:
        rows, layout = self._sample(0, len(self._slots)), self._sums.layout if self._sums else Layout(np.ones(1))
        if not np.isfinite(power := self._rows(rows)).any():
            raise InputError(f'node "{self.name}" has no values; leave it out')
        powers = Powers(power, (self._slots[rows] + 0.5) * self.slot_length, layout, 1, self.rate)
        given, policy = self._given(scenario), scenario.floor_policy
        if given is not None and not self._sums:  # one power a row cannot tell drift from a weak signal
            policy = replace(policy, follow_floor=False)
        noise, self.own_samples = with_whole_samples(banded_noise(powers, policy, given))
        self.notes, self._follows = self._table.warnings + list(noise.notes), policy.follow_floor
        if self._sums:
            relative = power / noise.power_at(self._slots[rows, None] + 0.5) / np.asarray(noise.shape)
            self._ripple = self._slots[rows] + 0.5, sweep_gain(relative, noise.deviation(self.own_samples))
            return noise
        low = float(np.log(np.nanquantile(power, 0.1) / noise.power))
        if given is not None and low < -CONTRADICTION - 3 * noise.deviation(self.own_samples):
            noise = replace(noise, doubts=(Doubt.held(0.0, self.end_slot / self.rate, low, "in a tenth of its rows"),))
        return replace(noise, shape=None, shares=None)

    def _given(self, scenario: Scenario) -> Array | None:
        if (text := self.node.noise) is None:
            return None
        if is_range(text):
            given = self._rows(np.unique(np.concatenate([self._sample(*span) for span in self._spans(text)])))
        elif self._sums and is_power_file(path := scenario.path(text)):
            quiet = read_tables(scenario, text, lambda share: None)[0]
            sums = _sums(scenario, self.node, quiet)
            if (
                not sums
                or len(sums.plan) != len(self._sums.plan)
                or (sums.plan.places(self._sums.plan.frequency, self._sums.plan.bandwidth) < 0).any()
            ):
                raise InputError(f"{path} is a survey of other frequencies; record the noise with the same settings")
            given = sums(quiet.power[: max(_MOST_VALUES // quiet.power.shape[1], _FEWEST_ROWS)])
        else:
            raise InputError(
                f'the noise of "{self.name}" must be a range of rows, START:STOP, or for a survey another one'
            )
        if np.isfinite(given).any(1).sum() < _FEWEST_NOISE_ROWS:
            raise InputError(f'"{self.name}" has fewer than {_FEWEST_NOISE_ROWS} rows of noise; give more of them')
        return given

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

    def floor(self) -> Array:
        if not (self._sums and self._follows):
            return super().floor()
        slots, gain = self._ripple
        return np.array([slots, self.noise.power_at(slots) * gain])

    def hello(self) -> Hello:
        return Hello(
            self.name,
            self.slot_length,
            self.own_samples,
            self.own_samples,
            self.gain,
            first_slot=self.first_slot,
            end_slot=self.end_slot,
            spread=self.noise.dof,
            follows=True,
            noise_status=self.noise.status,
            noise_power=self.noise.power,
            full_scale_dbm=self.node.full_scale_dbm,
            channels=channel_records(self._sums.plan, self._sums.wanted, self.noise) if self._sums else None,
        )

    def measure(self, slot: int, until: int) -> Measured:
        until = min(until, slot + max(_MOST_VALUES // 4 // self._table.power.shape[1], 1))
        rows, shape = slice(*np.searchsorted(self._slots, [slot, until])), self.noise.shape
        floor = self.noise.power_at(self._slots[rows, None] + 0.5) * (1 if shape is None else shape)
        values = np.full((until - slot, 1 if shape is None else len(shape)), np.nan, np.float32)
        relative = self._rows(rows) / floor
        if self._follows:
            relative /= sweep_gain(relative, self.noise.deviation(self.own_samples))[:, None]
        values[self._slots[rows] - slot] = np.minimum(relative, 1e20)
        return Measured(slot, self.own_samples, values[:, self._sums.wanted] if self._sums else values)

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
            "noise_db": float(
                to_db(self.noise.power * (1 if self.noise.shape is None else np.nanmedian(self.noise.shape)))
            ),
        }


def _sums(scenario: Scenario, node: Node, table: PowerTable) -> BinSums | None:
    if (bins := table.bins) is None:
        return None
    try:
        return BinSums(scenario.channels or Channels(), bins.frequency, bins.bandwidth, bins.place, bins.averages)
    except InputError as error:
        raise InputError(f"{node.source}: {error}") from None

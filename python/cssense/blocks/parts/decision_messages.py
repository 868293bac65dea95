"""The fusion center's "decision" messages: how they are written, and how their channels are read."""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import numpy as np
import pmt

from cssense.arrays import Array
from cssense.blocks.parts.support import columns_message, field_of
from cssense.channels import ChannelPlan
from cssense.fusion.coverage import Coverage
from cssense.fusion.decisions import UNKNOWN, Decisions

_key = cache(pmt.intern)


class DecisionWriter:
    """`levels` gives power[slot, channel]. All messages share one "channels" entry, until the plan changes."""

    def __init__(self, slot_length: float, levels: Callable[[Decisions], Array]) -> None:
        self._slot_length, self._levels = slot_length, levels
        self._coverage: Coverage | None = None
        self._channels = pmt.PMT_NIL

    def messages(self, decisions: Decisions) -> Iterator[Any]:
        if coverage := decisions.parameters.coverage:
            channels, count = self._described(coverage), len(coverage.plan)
            level_db = 10 * np.log10(self._levels(decisions))
        names, reports = pmt.to_pmt(tuple(decisions.parameters.names)), decisions.reports
        energies = None if coverage else decisions.energies()[:, 0]
        rows = zip(*(column.tolist() for column in (decisions.slots, *decisions.band)), strict=True)
        for row, (slot, statistic, threshold, occupied, nodes) in enumerate(rows):
            if row < len(reports.quality[0]):  # or else they are the same in all slots
                samples = pmt.init_s32vector(reports.samples.shape[1], reports.samples[row].astype(int).tolist())
                gain = pmt.init_f64vector(reports.gain.shape[1], reports.gain[row].tolist())
            entries = {
                "slot": pmt.from_uint64(slot),
                "time": pmt.from_double(slot * self._slot_length),
                "statistic": pmt.from_double(statistic),
                "threshold": pmt.from_double(threshold),
                "occupied": pmt.PMT_NIL if occupied == UNKNOWN else pmt.from_bool(bool(occupied)),
                "nodes": pmt.from_long(nodes),
                "names": names,
                "samples": samples,
                "gain": gain,
            }
            if energies is not None:
                entries["energies"] = pmt.init_f64vector(energies.shape[1], energies[row].tolist())
            if coverage:
                entries["channels"] = channels
                entries["busy"] = pmt.init_s16vector(count, decisions.occupied[row].tolist())
                entries["level_db"] = pmt.init_f32vector(count, level_db[row].tolist())
            elif not decisions.alone:  # the model is of single slots
                entries["false_alarm"] = pmt.from_double(float(decisions.false_alarm[row, 0]))
                entries["miss"] = pmt.from_double(float(decisions.miss[row, 0]))
            if alone := decisions.alone:
                entries["occupied_alone"] = pmt.from_bool(bool(alone.band.occupied[row] == 1))
                if coverage:
                    entries["busy_alone"] = pmt.init_s16vector(count, alone.occupied[row].tolist())
            message = pmt.make_dict()
            for name, value in entries.items():
                message = pmt.dict_add(message, _key(name), value)
            yield message

    def _described(self, coverage: Coverage) -> Any:
        last = self._coverage
        if not last or coverage.plan is not last.plan or coverage.unit != last.unit:
            plan = coverage.plan
            entries = {"frequency": plan.frequency, "bandwidth": plan.bandwidth, "name": plan.labels}
            self._coverage, self._channels = coverage, columns_message(entries | {"unit": coverage.unit})
        return self._channels


class PlanReader:
    """Follows the channels of the messages. `plan` is None for the whole band, and a new object after a change."""

    def __init__(self) -> None:
        self.plan: ChannelPlan | None = None
        self.unit, self._channels = "", pmt.PMT_NIL

    def read(self, message: Any) -> ChannelPlan | None:
        if not pmt.eq(channels := field_of(message, "channels"), self._channels):
            self._channels, self.plan = channels, None
            if not pmt.is_null(channels):
                entries = pmt.to_python(channels)
                names = tuple((index, name) for index, name in enumerate(entries["name"]) if name != str(index))
                self.plan, self.unit = ChannelPlan(entries["frequency"], entries["bandwidth"], names), entries["unit"]
        return self.plan

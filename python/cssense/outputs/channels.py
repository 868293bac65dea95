"""channels.csv: the totals of each channel."""

import time
from pathlib import Path
from typing import Any

import numpy as np

from cssense.arrays import Array, ratio, to_db
from cssense.channels import ChannelPlan
from cssense.fusion.control.channel_snr import Excess
from cssense.fusion.decisions import UNKNOWN, Decisions
from cssense.io.folder import csv_text
from cssense.outputs.occupancy import Occupancy
from cssense.outputs.resume import CHANNELS
from cssense.outputs.sink import Sink
from cssense.outputs.tables import write_table

RANKED = 5  # channels that are named as the busiest, and as the freest
_REFRESH_S = 10.0
_FORMATS = {"snr_db": ".1f", "frequency": ".14g", "bandwidth": ".14g", "slots": ".14g"}


class ChannelTally(Sink):
    def __init__(self, slot_length: float) -> None:
        self.plan: ChannelPlan | None = None
        self.occupancy = Occupancy()
        self._slot_length = slot_length
        self._statistic = np.zeros(0)  # summed over each channel's decided slots
        self._excess = Excess()
        self._nodes = 0

    def add(self, decisions: Decisions) -> None:
        if (coverage := decisions.parameters.coverage) is None:
            return
        if coverage.plan is not self.plan:
            self.occupancy.carry(coverage.plan, self.plan)
            self._statistic = coverage.plan.carried(self._statistic, self.plan)
            self.plan = coverage.plan
        self._statistic += decisions.statistic.sum(0, where=decisions.occupied != UNKNOWN)
        self._excess.add(decisions.alone or decisions)
        self.occupancy.add(decisions.occupied, decisions)
        self._nodes = len(decisions.parameters.names)

    def columns(self) -> dict[str, Array]:
        """Those of channels.csv."""
        return self._totals() | self.occupancy.columns(self._slot_length)

    def _totals(self) -> dict[str, Array]:
        """The SNR is that of the node which hears the channel best, while it is busy."""
        assert self.plan is not None
        slots = self.occupancy.total("decided")
        count, total = self._excess.fit(self.plan, self._nodes)[:2]
        best = np.where(count > 1 + 1e-3 * slots, ratio(total, count), 0).max(0)
        return {
            "channel": np.array(self.plan.labels),
            "frequency": self.plan.frequency,
            "bandwidth": self.plan.bandwidth,
            "occupancy": ratio(self.occupancy.total("busy"), slots, np.nan),
            "slots": slots.astype(int),
            "snr_db": np.where(best > 0, to_db(best), np.nan),
        }

    def summary(self) -> dict[str, Any]:
        if self.plan is None:
            return {}
        columns = self._totals()
        judged = np.flatnonzero(columns["slots"])
        order = judged[np.lexsort((ratio(self._statistic, columns["slots"])[judged], columns["occupancy"][judged]))]

        def rows(places: Array) -> list[dict[str, Any]]:
            cells = ({name: values[place].item() for name, values in columns.items()} for place in places[:RANKED])
            return [{name: None if cell != cell else cell for name, cell in row.items()} for row in cells]

        counts = {"channels": len(self.plan), "unknown_channels": len(self.plan) - len(judged)}
        return counts | {"busiest": rows(order[::-1]), "freest": rows(order)}


class ChannelTable(Sink):
    """Writes what `tally` holds, now and then and at the end. A run on the whole band has no such file."""

    def __init__(self, folder: Path, tally: ChannelTally) -> None:
        self._path, self._tally = folder / CHANNELS, tally
        self._due = 0.0

    def add(self, decisions: Decisions) -> None:
        if time.monotonic() > self._due:
            self.close()

    def close(self) -> None:
        if self._tally.plan is not None:
            write_table(self._path, {name: each.tolist() for name, each in self._tally.columns().items()}, _cell)
            self._due = time.monotonic() + _REFRESH_S


def _cell(name: str, value: Any) -> str:
    if isinstance(value, str):
        return csv_text(value)
    return "" if value != value else format(round(value, 9), _FORMATS.get(name, ".6g"))

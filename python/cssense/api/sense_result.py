"""What `sense` returns."""

import os
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cssense.api.replay import Replay
from cssense.arrays import Array, records
from cssense.fusion.decisions import UNKNOWN, Decisions
from cssense.outputs.intervals import Intervals
from cssense.outputs.occupancy import ESTIMATES
from cssense.outputs.report_trace import Trace
from cssense.outputs.waterfall import WaterfallTrace

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result:
    """The decisions of `sense`, which makes it.

    Attributes:
        occupied: by slot, or by slot and channel: 1, 0, or NaN where no report was usable.
        statistic, threshold: likewise. A slot is occupied where the first exceeds the second.
        energies: [slot, node], as they reach the center, over the floor: noise gives 1. NaN where there is no report.
            With channels it is [slot, channel, node].
        samples, gain: [slot, node], κ and g of those reports; 0 where there is none.
        time: the start of each slot, in seconds.
        occupancy: the share of the decided slots that are occupied, in any channel.
        channels: the rows of channels.csv as a record array; the whole band is one row.
        busy: the rows of busy.csv as a record array.
        summary: what summary.json holds.
        warnings: what `cssense replay` would warn of. Read them.
    """

    def __init__(self, replay: Replay, batches: list[Decisions]) -> None:
        self._replay, self._batches = replay, batches
        self._plan = replay.summary.channels.plan
        self.statistic, self.threshold, decided = (
            np.concatenate([getattr(each, name) for each in batches])[:, slice(None) if self._plan else 0]
            for name in ("statistic", "threshold", "occupied")
        )
        self.occupied: Array = np.where(decided == UNKNOWN, np.nan, decided)
        self.summary: dict[str, Any] = replay.summary.as_dict()
        self.time: Array = np.arange(len(decided)) * self.summary["slot_length"]
        self.occupancy: float = np.nan if self.summary["occupancy"] is None else self.summary["occupancy"]
        self.warnings: list[str] = self.summary["warnings"]

    def __repr__(self) -> str:
        warned = "".join(f"\nwarning: {warning}" for warning in self.warnings)
        warned += "".join(f"\nhint: {each}" for each in self.summary["suggestions"])
        rates = {"false alarms": self.summary.get("measured_false_alarm"), "misses": self.summary.get("measured_miss")}
        measured = "".join(f", {rate:.2%} {name}" for name, rate in rates.items() if rate is not None)
        return f"<{len(self.time)} slots, {self.occupancy:.1%} occupied{measured}>{warned}"

    @cached_property
    def energies(self) -> Array:
        energies = np.concatenate([each.energies() for each in self._batches])
        return energies if self._plan else energies[:, 0]

    @cached_property
    def samples(self) -> Array:
        return np.concatenate([each.reports.samples for each in self._batches]).astype(int)

    @cached_property
    def gain(self) -> Array:
        return np.concatenate([each.reports.gain for each in self._batches])

    @cached_property
    def busy(self) -> Array:
        finder, slot_length = Intervals(), self.summary["slot_length"]
        found = np.concatenate([*map(finder.add, self._batches), finder.close()])
        columns = {f"{edge}_slot": found[edge] for edge in ("start", "end")}
        columns |= {f"{edge}_time": found[edge] * slot_length for edge in ("start", "end")}
        if self._plan:
            columns |= {name: self.channels[name][found["channel"]] for name in ("channel", "frequency", "bandwidth")}
            columns["snr_db"] = found["snr_db"]
        return records(columns)

    @cached_property
    def channels(self) -> Array:
        if self._plan:
            return records(self._replay.summary.channels.columns())
        node, facts = self._replay.preparation.sources[0].node, self.summary["nodes"]
        row = {
            "channel": "0",
            "frequency": (facts[0].get("frequency") or 0) + node.band_offset,
            "bandwidth": node.bandwidth or facts[0].get("rate", np.nan),
            "occupancy": self.occupancy,
            "slots": np.isfinite(self.occupied).sum(),
            "snr_db": max((each["snr_db"] for each in facts if each["snr_db"] is not None), default=np.nan),
        }
        row |= {name: np.nan if self.summary[name] is None else self.summary[name] for name in ESTIMATES}
        return records({name: np.array([value]) for name, value in row.items()})

    def plot(self) -> "Figure":
        """The picture of report.png, or with channels of heatmap.png. A notebook shows it; elsewhere, use `savefig`."""
        from cssense.outputs.plots.heatmap import draw_heatmap  # matplotlib is slow to import
        from cssense.outputs.plots.report import draw_report

        trace, channels = Trace(self._replay.summary), WaterfallTrace(self._replay.summary)
        for each in self._batches:
            (channels if self._plan else trace).add(each)
        if waterfall := channels.waterfall():
            return draw_heatmap(None, waterfall)
        return draw_report(None, trace, self.summary)

    def save(self, folder: str | os.PathLike[str], overwrite: bool = False, *, spectrum: int | None = None) -> None:
        """Writes what `cssense replay --out` would. Earlier results are replaced only with `overwrite`.

        With channels, `spectrum` adds spectrum.csv, with the mean levels of every so many seconds.
        """
        self._replay.save(self._batches, Path(folder), overwrite, spectrum)

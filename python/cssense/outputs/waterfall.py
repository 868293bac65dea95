"""The channels of a run of any length, reduced to as many rows as a picture has pixels."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from cssense.arrays import Array, ratio, to_db
from cssense.channels import ChannelPlan
from cssense.outputs.sink import Sink
from cssense.outputs.time_bins import TimeBins

if TYPE_CHECKING:  # the painter's process should not wait for scipy
    from cssense.fusion.decisions import Decisions
    from cssense.outputs.summary import Summary

ROWS = 400
WHOLE_BAND = ChannelPlan(np.zeros(1), np.zeros(1))
"""As the one channel of a waterfall."""
_MOST_CELLS = 4_000_000  # which bounds the memory; the most channels still get 80 rows
_EARLIEST_LIVE_TIME_S = 1e9  # live slots count from 1970, and no recording is this long


def most_rows(plan: ChannelPlan, wanted: int = ROWS) -> int:
    """How many rows a waterfall of these channels may have."""
    return max(min(wanted, _MOST_CELLS // len(plan)), 1)


def is_unix_time(seconds: float) -> bool:
    return seconds > _EARLIEST_LIVE_TIME_S


@dataclass(frozen=True, eq=False)
class Waterfall:
    """All that a heat map shows. NaN is unknown.

    Attributes:
        edges: [row + 1], in seconds from `start`.
        level: [row, channel], the mean power in `unit`, which is dBm or dBFS.
        busy: [row, channel], the share of the decided slots that are occupied.
        occupancy: [channel], that share over the whole run.
        start: the Unix time, if it is known.
        local: whether `start` was read off a clock whose time zone is not known.
        doubtful: whether any node's noise is.
    """

    edges: Array
    plan: ChannelPlan
    level: Array
    busy: Array
    occupancy: Array
    unit: str
    start: float | None = None
    local: bool = False
    doubtful: bool = False


class WaterfallTrace(Sink):
    def __init__(self, summary: "Summary") -> None:
        self._summary = summary
        self._bins = TimeBins()
        self._plan: ChannelPlan | None = None
        self._unit = ""

    def add(self, decisions: "Decisions") -> None:
        if (coverage := decisions.parameters.coverage) is None:
            return
        bins, known = self._bins, decisions.occupied >= 0
        bins.advance(decisions.slot, len(decisions), most_rows(coverage.plan))
        if coverage.plan is not self._plan:
            bins.carry(coverage.plan, self._plan)
        bins.add("power", np.fmax(self._summary.levels(decisions), 0) * known)
        bins.add("decided", known, np.uint32)
        bins.add("busy", decisions.occupied == 1, np.uint32)
        if self._unit != coverage.unit:  # a node without a full scale has joined, and the two units must not mix
            bins.sums("power")[bins.first + bins.edges[:-1] < decisions.slot] = np.nan
        self._plan, self._unit = coverage.plan, coverage.unit

    def waterfall(self) -> Waterfall | None:
        """None for a run on the whole band."""
        if self._plan is None:
            return None
        summary, bins = self._summary, self._bins
        began = (summary.start or 0) + bins.first * summary.slot_length
        nodes = summary.as_dict()["nodes"]
        power = bins.mean("power", "decided")
        return Waterfall(
            edges=bins.edges * summary.slot_length,
            plan=self._plan,
            level=np.where(power > 0, to_db(power), np.nan).astype(np.float32),
            busy=bins.mean("busy", "decided").astype(np.float32),
            occupancy=ratio(bins.sums("busy").sum(0), bins.sums("decided").sum(0), np.nan),
            unit=self._unit,
            start=began if summary.start is not None or is_unix_time(began) else None,
            local=any(node.get("start_may_be_local") for node in nodes),
            doubtful=any(node.get("noise_status") == "doubtful" for node in nodes),
        )

"""A run's spectrogram, reduced to as many rows as a plot has pixels, and its latest signals."""

from collections import deque
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from cssense.arrays import Array, to_db
from cssense.channels import ChannelPlan
from cssense.outputs.time_bins import TimeBins
from cssense.outputs.waterfall import WHOLE_BAND, is_unix_time, most_rows
from cssense.signals.signal import News, Signal

if TYPE_CHECKING:  # the painter's process should not wait for scipy
    from cssense.outputs.summary import Summary
    from cssense.signals.spectrogram import Receivers, Spectrogram

MOST_SIGNALS = 20_000
_ROWS = 1000


@dataclass(frozen=True, eq=False)
class SignalMap:
    """All that signals.png shows.

    Attributes:
        edges: [row + 1], in seconds as the signals have them.
        level: [row, channel], in dB over the noise at the loudest node; NaN is unknown.
        total: the number of signals, of which `signals` are the latest.
        start: the Unix time of the first edge, if it is known.
        local: whether `start` was read off a clock whose time zone is not known.
    """

    edges: Array
    plan: ChannelPlan
    level: Array
    signals: list[Signal]
    total: int
    start: float | None
    local: bool


class SignalTrace:
    def __init__(self, summary: "Summary") -> None:
        self.signals, self.total = deque[Signal](maxlen=MOST_SIGNALS), 0
        self._summary, self._bins = summary, TimeBins()
        self._plan: ChannelPlan | None = None

    def add(self, spectrogram: "Spectrogram", layout: "Receivers") -> None:
        plan, known = layout.plan or WHOLE_BAND, spectrogram.dof > 0
        self._bins.advance(spectrogram.slot, len(spectrogram), most_rows(plan, _ROWS))
        if plan is not self._plan:
            self._bins.carry(plan, self._plan)
        self._bins.add("energy", (spectrogram.excess + known).max(0))
        self._bins.add("known", known.any(0), np.uint32)
        self._plan = plan

    def take(self, news: News) -> None:
        self.signals += news.ended.values()
        self.total += len(news.ended)

    def map(self) -> SignalMap | None:
        if self._plan is None:
            return None
        summary, bins = self._summary, self._bins
        edges = (bins.first + bins.edges) * summary.slot_length
        began = (summary.start or 0) + edges[0]
        start = began if summary.start is not None or is_unix_time(began) else None
        level = to_db(bins.mean("energy", "known")).astype(np.float32)
        local = any(node.get("start_may_be_local") for node in summary.as_dict()["nodes"])
        return SignalMap(edges, self._plan, level, list(self.signals), self.total, start, local)

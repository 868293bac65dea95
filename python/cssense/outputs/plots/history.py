"""The picture of a period of a center's history, with dates on its time axis."""

from datetime import datetime, timezone
from pathlib import Path

import numpy as np
from matplotlib.ticker import PercentFormatter

from cssense.arrays import spans
from cssense.outputs.plots.colours import ORANGE
from cssense.outputs.plots.heatmap import UNKNOWN_COLOUR, draw_heatmap
from cssense.outputs.plots.style import date_ticks, occupancy_top, picture
from cssense.outputs.waterfall import Waterfall

_LEAST_RANGE_DB = 3.0  # of the level's axis, so that noise alone looks flat


def draw_history(path: Path, waterfall: Waterfall) -> None:
    """The heat map. The whole band has no frequency axis, and gets its level and occupancy against time."""
    if waterfall.plan.bandwidth.any():
        draw_heatmap(path, waterfall, dated=True)
        return
    edges, start = waterfall.edges, waterfall.start or 0
    levels, busy = waterfall.level[:, 0], waterfall.busy[:, 0]
    with picture(path, 10, 5.5) as figure:
        level, occupancy = panels = figure.subplots(2, sharex=True)
        level.stairs(levels, edges, baseline=None, color="black")
        if np.isfinite(levels).any():
            low, high = np.nanmin(levels), np.nanmax(levels)
            margin = max(0.05 * (high - low), (_LEAST_RANGE_DB - high + low) / 2)
            level.set_ylim(low - margin, high + margin)
        level.set(title="Level", ylabel=f"mean power ({waterfall.unit})")
        occupancy.stairs(np.nan_to_num(busy), edges, fill=True, color=ORANGE)
        occupancy.set(title="Occupancy", ylabel="share of the decided slots", xlabel="time (UTC)")
        occupancy.set(xlim=edges[[0, -1]], ylim=(0, occupancy_top(busy)))
        occupancy.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        occupancy.set_xticks(*date_ticks(start, edges[-1]))
        for panel in panels:
            panel.grid(axis="y", alpha=0.25)
            gaps = [panel.axvspan(*each, color=UNKNOWN_COLOUR, linewidth=0) for each in edges[spans(np.isnan(busy))]]
        if gaps:
            level.legend(gaps[:1], ["unknown"], loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
        began = f"{datetime.fromtimestamp(start, timezone.utc):%Y-%m-%d %H:%M} UTC"
        headline = f"The whole band from {began}: {waterfall.occupancy[0]:.1%} occupied"
        figure.suptitle(headline, x=0.01, ha="left", size=12, fontweight="bold")

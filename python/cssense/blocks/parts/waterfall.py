"""The display's picture of channels: a waterfall of levels and decisions, above each channel's occupancy."""

import html
from collections import deque

import numpy as np
from PyQt5 import QtCore  # before pyqtgraph, which would otherwise pick another Qt than GNU Radio's

# isort: split
import pyqtgraph

from cssense.arrays import Array, ratio
from cssense.channels import ChannelPlan
from cssense.outputs.plots.colours import BLUE, GREEN, GREY, ORANGE

_SHADES = 100
_LEAST_RANGE_DB = 15.0  # so that noise alone stays pale
_UNKNOWN, _IDLE, _BUSY = 1, 2, 2 + _SHADES  # places in the palette; 0 is where no channel lies
_PALETTE = np.vstack(
    [
        [(255, 255, 255), (170, 170, 170)],
        np.linspace((236, 243, 250), (31, 102, 168), _SHADES),
        np.linspace((250, 170, 60), (130, 35, 5), _SHADES),
    ]
).astype(np.uint8)


def picture(plan: ChannelPlan, codes: Array, height: int, width: int) -> tuple[Array, float, float]:
    """From codes[slot, channel] to pixel[row, column], and the frequencies of its edges.

    A pixel that holds several cells shows the highest, so that no narrow or short signal is lost in the scaling.
    """
    edges = plan.frequency + np.outer([-0.5, 0.5], plan.bandwidth)
    low, high = edges.min(), edges.max()
    first, stop = np.round((edges - low) / (high - low) * width).astype(int)
    first = np.minimum(first, width - 1)
    counts = np.maximum(stop - first, 1)
    channel = np.repeat(np.arange(len(plan)), counts)
    column = first[channel] + np.arange(len(channel)) - (counts.cumsum() - counts)[channel]
    order = column.argsort()
    columns, starts = np.unique(column[order], return_index=True)
    rows = np.maximum.reduceat(codes, np.arange(height) * len(codes) // height)
    pixels = np.zeros((height, width), np.uint8)
    pixels[:, columns] = np.maximum.reduceat(rows[:, channel[order]], starts, axis=1)
    return pixels, low, high


class Canvas(pyqtgraph.GraphicsLayoutWidget):
    """Two panels over one horizontal axis: fixed under the mouse, with black labels and the same margin."""

    def __init__(self, least_height: int, lower_height: int) -> None:
        super().__init__()
        self.setBackground("w")
        self.setMinimumSize(640, least_height)
        self.panels = upper, lower = self.addPlot(row=0, col=0), self.addPlot(row=1, col=0)
        upper.hideAxis("bottom")
        lower.setMaximumHeight(lower_height)
        for panel in self.panels:
            panel.setMouseEnabled(False, False)
            panel.hideButtons()
            panel.getAxis("left").setWidth(70)
            for side in "left", "bottom":
                panel.getAxis(side).setTextPen("k")


class Waterfall(Canvas):
    def __init__(self) -> None:
        super().__init__(least_height=380, lower_height=125)
        self._fall, self._shares = self.panels
        self.image = pyqtgraph.ImageItem(axisOrder="row-major")
        self._bars = pyqtgraph.BarGraphItem(x=[0], height=[0], width=1, brush=ORANGE, pen=ORANGE)
        self._fall.addItem(self.image)
        self._fall.invertY()
        self._fall.setLabel("left", "seconds ago", color="k")
        self._shares.addItem(self._bars)
        self._shares.setYRange(0, 100, padding=0.15)
        self._shares.getAxis("left").setTicks([[(share, str(share)) for share in (0, 50, 100)]])
        self._shares.setLabel("left", "busy (%)", color="k")
        self._marks = [panel.addLine(x=0, pen=pyqtgraph.mkPen(GREEN, width=2)) for panel in self.panels]
        for panel in self.panels:
            for side in "left", "bottom":
                panel.getAxis(side).enableAutoSIPrefix(False)

    def draw(self, plan: ChannelPlan, unit: str, rows: deque[tuple[float, Array, Array]], freest: float | None) -> str:
        """`rows` has each slot's time, busy[channel] and level_db[channel]. Returns the headline, as HTML."""
        times, busy, level_db = map(np.array, zip(*reversed(rows), strict=True))
        known, heard = busy >= 0, level_db[np.isfinite(level_db)]
        palest = 5 * np.floor(np.median(heard[:: len(heard) // 9973 + 1]) / 5) if len(heard) else 0.0
        darkest = max(5 * np.ceil(heard.max(initial=palest) / 5), palest + _LEAST_RANGE_DB)
        shade = np.clip(np.nan_to_num(level_db - palest) / (darkest - palest), 0, 1) * (_SHADES - 1)
        codes = np.where(known, shade + np.where(busy == 1, _BUSY, _IDLE), _UNKNOWN).astype(np.uint8)
        view = self._fall.getViewBox()
        pixels, low, high = picture(plan, codes, max(int(view.height()), 1), max(int(view.width()), 1))

        scale, hertz = (1e6, "MHz") if max(-low, high) >= 1e6 else (1e3, "kHz")
        self.image.setImage(_PALETTE[pixels], levels=(0, 255))
        self.image.setRect(QtCore.QRectF(low / scale, 0, (high - low) / scale, times[0] - times[-1]))
        self._fall.setYRange(0, times[0] - times[-1], padding=0)
        self._fall.setTitle(
            f'<b style="color: {ORANGE}">busy</b>, <b style="color: {BLUE}">idle</b> or '
            f'<b style="color: {GREY}">unknown</b>; from pale at {palest:.0f} to dark at {darkest:.0f} {unit}',
            color="k",
        )
        occupancy = 100 * ratio((busy == 1).sum(0), known.sum(0))
        used = np.flatnonzero(occupancy) if occupancy.any() else [0]
        self._bars.setOpts(
            x=plan.frequency[used] / scale, width=0.85 * plan.bandwidth[used] / scale, height=occupancy[used]
        )
        self._shares.setLabel("bottom", f"frequency ({hertz})", color="k")
        place = None if freest is None else plan.find(freest)
        named = place is not None and known[:, place].any()
        for panel, mark in zip(self.panels, self._marks, strict=True):
            panel.setXRange(low / scale, high / scale, padding=0)
            mark.setVisible(bool(named))
            mark.setValue((freest or 0) / scale)

        if not known[0].any():
            return f'<b style="color: {GREY}; font-size: large">unknown</b> &nbsp; no node is reporting'
        headline = f'<b style="font-size: large">{(busy[0] == 1).sum()} of {len(plan)} channels busy</b>'
        if unknown := (~known[0]).sum():
            headline += f", {unknown} unknown"
        if named and place is not None:
            name = f"{html.escape(plan.labels[place])}, at {plan.frequency[place] / scale:.9g} {hertz}"
            headline += f' &nbsp; <span style="color: {GREEN}">the freest is channel {name}</span>'
        return headline

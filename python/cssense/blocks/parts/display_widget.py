"""What the display block draws. It reads the block's data on a timer, in Qt's own thread."""

import time
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
from PyQt5 import QtCore, QtWidgets  # before pyqtgraph, which would otherwise pick another Qt than GNU Radio's

# isort: split
import pyqtgraph

from cssense.blocks.parts.waterfall import Canvas, Waterfall
from cssense.outputs.plots.colours import BLUE, GREEN, GREY, ORANGE, RED

_REFRESH_MS = 100
_DRAWING_SHARE = 0.15  # of the time at most, since the blocks need the same interpreter
_COLUMNS = {"name": "node", "state": "state", "snr_db": "SNR (dB)", "samples": "samples κ", "gain": "gain g"}
_FORMATS = {"snr_db": ".1f", "gain": ".3g"}
_STATES = {0: ("idle", GREEN), 1: ("occupied", ORANGE), -1: ("unknown", GREY)}
_STRIP, _TRUTH_STRIP = (
    np.array([(255, 255, 255), pyqtgraph.mkColor(busy).getRgb()[:3], (200, 200, 200)], np.uint8)
    for busy in (ORANGE, GREEN)
)


class Dashboard(QtWidgets.QWidget):
    def __init__(
        self,
        decisions: deque[tuple[Any, ...]],
        scored: deque[tuple[int, bool, float]],
        nodes: Callable[[], dict[str, tuple[Any, ...]]],
        channels: Callable[[], tuple[tuple[Any, ...], float | None]],
    ) -> None:
        super().__init__()
        self._decisions, self._nodes, self._channels = decisions, nodes, channels
        self._scored = scored
        self.rates = QtWidgets.QLabel()
        self.rates.hide()
        self.headline = QtWidgets.QLabel("waiting for decisions")
        self.waterfall = Waterfall()
        self.waterfall.hide()
        self._canvas = canvas = Canvas(least_height=300, lower_height=85)
        self._plot, strip = canvas.panels
        self._statistic = self._plot.plot(pen=BLUE, connect="finite")
        self._threshold = self._plot.plot(pen=RED, connect="finite")
        self._strip = pyqtgraph.ImageItem(axisOrder="row-major")
        strip.addItem(self._strip)
        self._plot.setLabel("left", "energy / noise")
        self._plot.setTitle(
            f'<span style="color: {BLUE}">fused statistic</span> and <span style="color: {RED}">threshold</span>',
            color="k",
        )
        strip.setLabel("bottom", "seconds before the latest slot (grey: unknown)")

        self.table = QtWidgets.QTableWidget(0, len(_COLUMNS))
        self.table.setHorizontalHeaderLabels(list(_COLUMNS.values()))
        self.table.horizontalHeader().setSectionResizeMode(QtWidgets.QHeaderView.Stretch)
        self.table.verticalHeader().hide()
        self.table.setEditTriggers(QtWidgets.QAbstractItemView.NoEditTriggers)
        self.table.setMinimumHeight(125)
        self.setSizePolicy(QtWidgets.QSizePolicy.Expanding, QtWidgets.QSizePolicy.Expanding)
        layout = QtWidgets.QVBoxLayout(self)
        for part, stretch in (self.headline, 0), (self.rates, 0), (canvas, 3), (self.waterfall, 5), (self.table, 1):
            layout.addWidget(part, stretch)
        self._timer = QtCore.QTimer(self)
        self._timer.timeout.connect(self.refresh)
        self._timer.start(_REFRESH_MS)

    def showEvent(self, event: Any) -> None:
        """GRC puts its widgets into a scroll area, which does not ask for the room that they need."""
        if isinstance(grid := self.parentWidget().layout() if self.parentWidget() else None, QtWidgets.QLayout):
            for inner in grid.findChildren(QtWidgets.QGridLayout):
                if (index := inner.indexOf(self)) >= 0:
                    inner.setRowStretch(inner.getItemPosition(index)[0], 8)
        window, parent = self.window(), self.parentWidget()
        needed = parent.minimumSizeHint().height() + 30 if parent else 0
        window.resize(window.size().expandedTo(QtCore.QSize(860, max(640, needed))))

    def refresh(self) -> None:
        waterfall, freest = self._channels()
        self._canvas.setVisible(not waterfall)
        self.waterfall.setVisible(bool(waterfall))
        if waterfall:
            plan, unit, rows = waterfall
            if len(rows) > 1:
                began = time.thread_time()
                self.headline.setText(self.waterfall.draw(plan, unit, rows.copy(), freest))
                self._timer.setInterval(max(_REFRESH_MS, round(1000 * (time.thread_time() - began) / _DRAWING_SHARE)))
        elif len(decisions := self._decisions.copy()) > 1:
            self._draw(*np.array(decisions, float).T)
        if scored := self._scored.copy():
            self.rates.setText(_rates_text(*np.array(scored, float).T))
            self.rates.show()
        nodes = self._nodes()
        self.table.setRowCount(len(nodes.get("name", ())))
        for column, key in enumerate(_COLUMNS):
            for row, value in enumerate(nodes.get(key, ())):
                text = "-" if value is None else format(value, _FORMATS.get(key, ""))
                if key == "snr_db" and (deviations := nodes.get("snr_deviation_db")) and deviations[row] is not None:
                    text += f" ± {deviations[row]:.1f}"
                cell = QtWidgets.QTableWidgetItem(text)
                cell.setTextAlignment(QtCore.Qt.AlignCenter)
                self.table.setItem(row, column, cell)

    def _draw(
        self, times: np.ndarray, statistic: np.ndarray, threshold: np.ndarray, occupied: np.ndarray, truth: np.ndarray
    ) -> None:
        times, known = times - times[-1], occupied >= 0
        word, colour = _STATES[int(occupied[-1])]
        share = f"{occupied[known].mean():.0%} of these slots are occupied" if known.any() else "no node is reporting"
        self.headline.setText(f'<b style="color: {colour}; font-size: large">{word}</b> &nbsp; {share}')
        # One strong burst would flatten the noise and the threshold.
        self._plot.setLogMode(y=bool(known.any() and statistic[known].max() > 20 and statistic[known].min() > 0))
        for curve, values in (self._statistic, statistic), (self._threshold, threshold):
            curve.setData(*((times, values) if known.any() else ([], [])), connect="finite")
        rows = {"occupied": _STRIP[occupied.astype(int)]}
        if (truth >= 0).any():
            rows["truth"] = _TRUTH_STRIP[truth.astype(int)]
        self._strip.setImage(np.array(list(rows.values())), levels=(0, 255))
        self._strip.setRect(QtCore.QRectF(times[0], 0, -times[0], len(rows)))
        self._canvas.panels[1].getAxis("left").setTicks([[(row + 0.5, name) for row, name in enumerate(rows)]])
        for panel in self._canvas.panels:
            panel.setXRange(times[0], 0, padding=0.005)


def _rates_text(truth: np.ndarray, occupied: np.ndarray, promised: np.ndarray) -> str:
    parts = []
    for name, slots in ("false alarms", truth == 0), ("detection", truth == 1):
        if slots.any():
            promise = promised[slots].mean()
            beside = f", {promise:.1%} promised" if np.isfinite(promise) else ""
            parts.append(f"{name} <b>{occupied[slots].mean():.1%}</b> measured{beside}")
    return f"Over the last {len(truth)} slots: " + "; &nbsp; ".join(parts)

"""signals.png: the spectrogram, with a box around each signal."""

from datetime import datetime, timezone
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from cssense.arrays import Array
from cssense.outputs.plots.colours import BLUE, GREEN, RED
from cssense.outputs.plots.columns import Columns, bands
from cssense.outputs.plots.style import picture, time_unit
from cssense.outputs.signal_trace import SignalMap
from cssense.outputs.waterfall import WHOLE_BAND

_SIZE_INCH, _DPI, _COLUMNS = (11.0, 7.5), 140, 1200
_LEAST_RANGE_DB = 10.0  # of the colour scale, so that noise alone looks flat
_MARGIN = 0.003  # of each axis, around a box, so that its line does not hide a thin signal
_CROWD = 80  # signals, beyond which their boxes get thin lines
_UNKNOWN_COLOUR = "#f3e9c6"
_STYLES: dict[str, dict[str, Any]] = {
    "": {"edgecolor": RED, "linewidth": 1.1},
    "spur": {"edgecolor": BLUE, "linewidth": 0.8, "linestyle": ":"},
    "mirror": {"edgecolor": GREEN, "linewidth": 1.0, "linestyle": "--"},
    "overload": {"edgecolor": "#8e44ad", "linewidth": 1.0, "linestyle": "-."},
    "impulse": {"edgecolor": "#b9770e", "linewidth": 0.8, "linestyle": (0, (1, 3))},
}


def draw_signals(path: Path | None, shown: SignalMap) -> Figure:
    seconds, unit = time_unit(shown.edges[-1] - shown.edges[0])
    times = (shown.edges - shown.edges[0]) / seconds
    with picture(path, *_SIZE_INCH, dpi=_DPI) as figure:
        if shown.plan is WHOLE_BAND or not shown.plan.bandwidth.any():
            _time_line(figure.add_subplot(xlabel=f"time ({unit})"), shown, times, seconds)
        else:
            _spectrogram(figure, shown, times, seconds)
            figure.axes[0].set_ylabel(f"time ({unit})")
        kinds = [signal.suspect for signal in shown.signals]
        keys = [
            Patch(fill=False, label=f"{'suspect: ' + kind if kind else 'signal'} ({kinds.count(kind)})", **style)
            for kind, style in _STYLES.items()
            if kind in kinds or not kind
        ]
        if np.isnan(shown.level).any() and shown.plan.bandwidth.any():
            keys.append(Patch(color=_UNKNOWN_COLOUR, label="not measured"))
        figure.axes[-1 if len(figure.axes) == 1 else -2].legend(
            handles=keys, ncol=len(keys), loc="lower right", bbox_to_anchor=(1, 1)
        ).set_in_layout(False)
        figure.axes[0].set_title(_title(shown), pad=10)
    return figure


def _title(shown: SignalMap) -> str:
    title = (
        "Signals" if shown.total == len(shown.signals) else f"The last {len(shown.signals)} of {shown.total} signals"
    )
    if shown.start is not None:
        title += f" from {datetime.fromtimestamp(shown.start, timezone.utc):%Y-%m-%d %H:%M:%S}"
        title += "" if shown.local else " UTC"
    return title


def _spectrogram(figure: Figure, shown: SignalMap, times: Array, seconds: float) -> None:
    limits = bands(shown.plan)
    hertz, unit = (1e6, "MHz") if np.abs(limits).max() >= 2e6 else (1e3, "kHz")
    shares = np.maximum(np.diff(limits)[:, 0] / np.diff(limits).sum(), 0.15)
    panels = figure.subplots(1, len(limits), sharey=True, squeeze=False, gridspec_kw={"width_ratios": shares})[0]
    colours = matplotlib.colormaps["Greys"].with_extremes(bad=_UNKNOWN_COLOUR)
    known = shown.level[np.isfinite(shown.level)]
    top = max(float(np.quantile(known, 0.999)) if len(known) else 0, _LEAST_RANGE_DB)
    for panel, (low, high), share in zip(panels, limits, shares / shares.sum(), strict=True):
        columns = Columns.of(shown.plan, low, high, int(share * _COLUMNS))
        level = np.ma.masked_invalid(columns.peak(shown.level))
        image = panel.pcolorfast(columns.edges / hertz, times, level, cmap=colours, vmin=-1, vmax=top)
        for kind, style in _STYLES.items():
            rows = np.array([signal[:4] for signal in shown.signals if signal.suspect == kind]).reshape(-1, 4)
            start, end = (rows[:, :2].T - shown.edges[0]) / seconds + [[-_MARGIN * times[-1]], [_MARGIN * times[-1]]]
            reach = rows[:, 3] / 2 + _MARGIN * (high - low) / share
            left, right = (rows[:, 2] - reach) / hertz, (rows[:, 2] + reach) / hertz
            corners = np.transpose([[left, start], [right, start], [right, end], [left, end]], (2, 0, 1))
            boxes = PolyCollection(list(corners), facecolor="none", **style)
            if len(shown.signals) > _CROWD:
                boxes.set_linewidth(0.4)
            panel.add_collection(boxes, autolim=False)
        panel.set(xlim=(low / hertz, high / hertz), ylim=(times[-1], 0))
        panel.ticklabel_format(useOffset=False)
        panel.locator_params("x", nbins=max(round(10 * share), 2))
        panel.spines[:].set_visible(True)
    figure.colorbar(image, ax=list(panels), label="level over the noise (dB)", aspect=40, pad=0.015)
    figure.supxlabel(f"frequency{' from the centre' if limits[0, 0] < 0 else ''} ({unit})", fontsize=10)


def _time_line(panel: Any, shown: SignalMap, times: Array, seconds: float) -> None:
    """For the whole band, which has no frequencies to tell apart."""
    panel.stairs(shown.level[:, 0], times, baseline=None, color="#333333", linewidth=0.8)
    spans = [
        ((each.start_time - shown.edges[0]) / seconds, (each.end_time - each.start_time) / seconds)
        for each in shown.signals
    ]
    panel.broken_barh(spans, (0.01, 0.98), transform=panel.get_xaxis_transform(), facecolor=f"{RED}18", **_STYLES[""])
    panel.set(xlim=(0, times[-1]), ylabel="level over the noise (dB)")

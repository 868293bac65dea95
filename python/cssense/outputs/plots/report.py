"""report.png: each node's energy, the fused statistic against its threshold, and the occupied spans."""

from datetime import datetime, timezone
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from cssense.arrays import Array, spans, to_db
from cssense.outputs.plots.colours import BLUE, GREEN, GREY, ORANGE, RED
from cssense.outputs.plots.style import label_width, picture, plain, time_unit
from cssense.outputs.report_trace import Trace
from cssense.outputs.time_bins import TimeBins
from cssense.outputs.waterfall import is_unix_time
from cssense.theory.model import VOTING_RULES

_MOST_PANELS = 6
_DOUBTFUL: dict[str, Any] = {"facecolor": "none", "edgecolor": (0.75, 0.22, 0.17, 0.45), "hatch": "///", "linewidth": 0}
_WIDTH_INCH = 12.5
_TOP_INCH, _BOTTOM_INCH = 0.65, 0.55
_GAP_INCH = 0.33

_Span = tuple[int, float, float]
"""A node, and the start and stop of a time in which its floor is doubtful."""


def draw_report(path: Path | None, trace: Trace, summary: dict[str, Any]) -> Figure:
    bins = trace.bins
    seconds, unit = time_unit(bins.edges[-1] * summary["slot_length"])
    edges = bins.edges * summary["slot_length"] / seconds
    heights = _heights(trace)
    height = sum(heights) + _TOP_INCH + _GAP_INCH * (len(heights) - 1) + _BOTTOM_INCH
    with picture(path, _WIDTH_INCH, height, arranged=False) as figure:
        panels = _stack(figure, heights, trace.names)
        figure.text(0.01, 1 - 0.1 / height, _headline(summary), va="top", size=12, fontweight="bold")
        doubtful = _doubtful_spans(edges, seconds, trace, summary)
        if len(trace.names) <= _MOST_PANELS:
            _node_panels(panels, edges, trace, doubtful, summary)
        else:
            _energy_map(panels[0], edges, trace, doubtful, summary)
        if trace.has_plans:
            _spending(panels[-4], edges, trace, "samples", "Samples per slot")
            panels[-4].legend(loc="lower right", bbox_to_anchor=(1, 0.93), ncol=8, columnspacing=1, handletextpad=0)
            _spending(panels[-3], edges, trace, "gain", "Gain")
        _statistic(panels[-2], edges, bins, summary)
        _occupancy(panels[-1], edges, trace)
        for panel in panels:
            panel.set_xlim(edges[[0, -1]])
        began = bins.first * summary["slot_length"]
        since = (
            f" since {datetime.fromtimestamp(began, timezone.utc):%Y-%m-%d %H:%M:%S} UTC" if is_unix_time(began) else ""
        )
        panels[-1].set_xlabel(f"time{since} ({unit})")
    return figure


def _heights(trace: Trace) -> list[float]:
    """In inches, of the panels for the nodes, the plans, the statistic and the occupancy."""
    nodes = len(trace.names)
    if nodes <= _MOST_PANELS:
        heights = [max(0.95, 2.0 / nodes) if heard else 0.25 for heard in trace.bins.sums("heard").sum(0)]
    else:
        heights = [min(1.5 + 0.1 * nodes, 6.5)]
    if trace.has_plans:
        heights += [1.3, 1.3]
    return [*heights, 2.4, 0.7 if trace.has_truth else 0.4]


def _stack(figure: Figure, heights: list[float], names: tuple[str, ...]) -> list[Any]:
    """Panels of these heights in inches, with room on the left for `names`. Only the last has a time scale."""
    widest = max((label_width(plain(name)) for name in names), default=0.0)
    left, right = (widest + 1.2, 0.2) if len(names) <= _MOST_PANELS else (max(0.8 * widest + 0.2, 0.85), 0.95)
    width, height = figure.get_size_inches()
    panels, top = [], height - _TOP_INCH
    for each in heights:
        panels.append(figure.add_axes((left / width, (top - each) / height, 1 - (left + right) / width, each / height)))
        top -= each + _GAP_INCH
    for panel in panels[:-1]:
        panel.xaxis.set_visible(False)
    return panels


def _headline(summary: dict[str, Any]) -> str:
    slots, seconds = summary["slots"], summary["slot_length"]
    length = f"{seconds:.4g} s" if seconds >= 1 else f"{seconds * 1e3:.4g} ms"
    parts = [f"{slots:,} slot{'' if slots == 1 else 's'} of {length}"]
    if summary["occupancy"] is not None:
        parts.append(f"{summary['occupancy']:.1%} occupied{' in some channel' if 'channels' in summary else ''}")
    if summary["rule"] != "lrt":
        parts.append(f'rule "{summary["rule"]}"')
    if summary["false_alarm_target"]:
        parts.append(f"false-alarm target {100 * summary['false_alarm_target']:.3g}%")
    if summary.get("measured_error") is not None and summary["predicted_error"] is not None:
        parts.append(f"error {summary['measured_error']:.2%} (predicted {summary['predicted_error']:.2%})")
    return ",  ".join(parts)


def _binning_note(bins: TimeBins) -> str:
    return f" (mean and peak of every {bins.width} slots)" if bins.width > 1 else ""


def _steps(panel: Any, edges: Array, values: Array, **style: Any) -> None:
    panel.plot(edges, np.append(values, values[-1]), drawstyle="steps-post", **style)


def _series(panel: Any, edges: Array, mean: Array, peak: Array, colour: str) -> None:
    if np.isnan(mean).all():
        panel.text(0.5, 0.3, "no reports: resting or absent", transform=panel.transAxes, ha="center", color=GREY)
        panel.set_yticks([])
        return
    lower, upper = np.append(mean, mean[-1]), np.append(peak, peak[-1])
    panel.fill_between(edges, lower, upper, step="post", color=colour, alpha=0.35, linewidth=0)
    _steps(panel, edges, mean, color=colour, linewidth=0.7)
    panel.yaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 2.5, 5, 10], min_n_ticks=3))


def _log_scale_if_wide(panel: Any, mean: Array, peak: Array) -> None:
    if not np.isnan(mean).all() and np.nanmax(peak) > 20 * max(np.nanquantile(np.append(mean, mean[-1]), 0.05), 0.4):
        panel.set_yscale("log")
        panel.set_ylim(bottom=max(0.7 * np.nanmin(mean), 0.05))
        panel.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        panel.yaxis.set_minor_formatter(NullFormatter())
        panel.axhline(1, color=GREY, linewidth=0.6, linestyle=":", zorder=0)


def _doubtful_spans(edges: Array, seconds: float, trace: Trace, summary: dict[str, Any]) -> list[_Span]:
    """Where the nodes' floors are doubtful, on an axis that counts in units of `seconds`."""
    doubtful = []
    for column, node in enumerate(summary["nodes"][: len(trace.names)]):
        told = edges[spans(trace.bins.peaks("doubtful")[:, column] > 0)]
        found = np.array(node.get("doubtful", [])) / seconds
        doubtful += [(column, start, stop) for start, stop in (*told, *found)]
    return doubtful


def _floor_legend(panel: Any, keys: list[Any], doubtful: list[_Span]) -> None:
    if doubtful:
        keys = [*keys, Patch(label="floor in doubt", **_DOUBTFUL)]
    if keys:
        panel.legend(handles=keys, loc="lower right", bbox_to_anchor=(1, 0.95), ncol=2, borderaxespad=0)


def _node_panels(panels: list[Any], edges: Array, trace: Trace, doubtful: list[_Span], summary: dict[str, Any]) -> None:
    where = ", in a mean channel" if "channels" in summary else ""
    panels[0].set_title(f"Each node's power over its floor{where}{_binning_note(trace.bins)}")
    for node, name in enumerate(trace.names):
        _node(panels[node], edges, trace, node)
        panels[node].set_ylabel(plain(name), rotation=0, ha="right", va="center")
    for node, start, stop in doubtful:
        panels[node].axvspan(start, stop, **_DOUBTFUL)
    _floor_legend(panels[0], [Line2D([], [], color=GREEN, label="floor")], doubtful)


def _node(panel: Any, edges: Array, trace: Trace, node: int) -> None:
    """In dBFS if the node tells its floor, and else in dB over that."""
    floor = trace.bins.peaks("floor")[:, node]
    told = np.flatnonzero(np.isfinite(floor))
    floor = np.interp(np.arange(len(floor)), told, floor[told]) if len(told) else np.ones(len(floor))
    energies = trace.bins.mean("energy", "heard"), trace.bins.peaks("energy")
    # A noisy link can give any value, also below zero.
    mean, peak = (to_db(np.maximum(each[:, node], 0.1) * floor) for each in energies)
    _series(panel, edges, mean, peak, GREY)
    if np.isfinite(mean).any():
        unit = trace.unit if len(told) else "dB"
        _steps(panel, edges, to_db(floor), color=GREEN, linewidth=1.2)
        panel.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g} {unit}"))


def _energy_map(panel: Any, edges: Array, trace: Trace, doubtful: list[_Span], summary: dict[str, Any]) -> None:
    # A peak over many slots shows the noise's extremes, so it is used only where it stands well out.
    mean, peak = trace.bins.mean("energy", "heard"), trace.bins.peaks("energy")
    levels = to_db(np.where(peak > 10, peak, mean)).T
    # Probes of a few samples scatter widely, and must not set the scale.
    spent = trace.bins.sums("samples").sum(0)
    leading = levels[spent >= 0.1 * spent.max()]
    top = max(float(np.nanquantile(leading, 0.999)), 0.1) if np.isfinite(leading).any() else 1.0
    nodes = len(trace.names)
    mesh = panel.pcolormesh(edges, np.arange(nodes + 1) - 0.5, levels, vmin=0, vmax=top, cmap="viridis")
    shown = range(0, nodes, -(-nodes // 50))
    panel.set_yticks(shown, [plain(trace.names[node]) for node in shown], fontsize=8 if nodes < 30 else 7)
    panel.invert_yaxis()
    panel.set_title("Each node's energy at the fusion center (white: no report)")
    panel.figure.colorbar(mesh, cax=panel.inset_axes((1.01, 0, 0.015, 1)), label="dB above its noise")
    if len(summary["nodes"]) > nodes:
        panel.set_title(f"the first {nodes} of {len(summary['nodes'])} nodes", loc="right")
    for node, start, stop in doubtful:
        panel.axvspan(start, stop, 1 - (node + 1) / nodes, 1 - node / nodes, **_DOUBTFUL)
    _floor_legend(panel, [], doubtful)


def _spending(panel: Any, edges: Array, trace: Trace, series: str, title: str) -> None:
    values = trace.bins.mean(series, "slots")
    named = np.argsort(-trace.bins.sums("samples").sum(0), kind="stable")[:8]
    for node, name in enumerate(trace.names):
        style = {"label": " " + plain(name, 14)} if node in named else {"color": GREY, "alpha": 0.4}
        _steps(panel, edges, values[:, node], linewidth=1, **style)
    panel.set_title(title + (" (grey: other nodes)" if len(named) < len(trace.names) else ""))
    panel.set_ylim(0, 1.08 * np.nan_to_num(values).max(initial=0) or 1)


def _statistic(panel: Any, edges: Array, bins: TimeBins, summary: dict[str, Any]) -> None:
    mean, peak = bins.mean("statistic", "known"), bins.peaks("statistic")
    _series(panel, edges, mean, peak, BLUE)
    if summary["rule"] in VOTING_RULES:
        panel.set_ylabel("votes")
        panel.yaxis.set_major_locator(MaxNLocator(integer=True))
    else:
        panel.set_ylabel("weighted energy")
        _log_scale_if_wide(panel, mean, peak)
    panel.plot([], [], color=BLUE, label="statistic")
    _steps(panel, edges, bins.mean("threshold", "known"), color=RED, label="threshold")
    if "channels" in summary:
        panel.set_ylabel("busiest channel ÷ its threshold")
        panel.set_ylim(bottom=min(panel.get_ylim()[0], 0.8))  # the threshold stays in sight under an endless signal
    panel.set_title("Fused statistic" + _binning_note(bins))
    panel.legend(loc="lower right", bbox_to_anchor=(1, 0.97), ncol=2)


def _occupancy(panel: Any, edges: Array, trace: Trace) -> None:
    rows = {"decided": (trace.bins.mean("busy", "known"), ORANGE)}
    if trace.has_truth:
        rows["truth"] = trace.bins.mean("truth", "slots"), GREEN
    for row, (share, colour) in enumerate(rows.values()):
        shades = LinearSegmentedColormap.from_list("", ["white", colour]).with_extremes(bad="#cccccc")
        # The root keeps one short burst visible in a long bin.
        shown = np.sqrt(share) if trace.bins.width > 16 else share
        panel.pcolormesh(edges, [row - 0.42, row + 0.42], shown[None], vmin=0, vmax=1, cmap=shades)
    panel.set_yticks(range(len(rows)), list(rows))
    panel.invert_yaxis()
    shaded = "; paler: part of the time" if trace.bins.width > 1 else ""
    panel.set_title(f"Occupied (grey: unknown{shaded})")

"""heatmap.png: each channel's level and decisions over time, and its occupancy."""

from datetime import datetime, timezone
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from cssense.arrays import Array, spans
from cssense.outputs.plots.colours import GREY, ORANGE, RED
from cssense.outputs.plots.columns import Columns, bands
from cssense.outputs.plots.style import date_ticks, occupancy_top, picture, plain, time_unit
from cssense.outputs.waterfall import Waterfall

_DPI = 160  # at which each of a waterfall's rows has a pixel
_WIDTH_INCH = 10.0
_LEFT_INCH, _RIGHT_INCH = 0.85, 1.1
_TOP_INCH, _BOTTOM_INCH = 0.75, 0.55
_MAP_INCH = 2.55  # the height of the levels, and of the decisions
_BARS_INCH = 1.1  # that of the occupancy
_GAP_INCH = 0.38  # between those
_BREAK_INCH = 0.22  # between parts of the frequency axis
_CHARACTER_INCH = 0.075
_LINE_INCH = 0.13
_LEAST_RANGE_DB = 10.0  # of the colour scale, so that noise alone looks flat
UNKNOWN_COLOUR = "#b4b9c0"
_BUSY_COLOUR = "#7f3b08"
# Steep at first, which keeps one short burst visible in a long row.
_BUSY_SHADES = [(0.0, "white"), (0.12, "#fbd9a8"), (0.5, ORANGE), (1.0, _BUSY_COLOUR)]
_GAP_STYLE: dict[str, Any] = {"facecolor": "white", "edgecolor": GREY, "hatch": "////", "linewidth": 0}


class _Part(NamedTuple):
    """An unbroken part of the frequency axis: its place in inches, its pixels, and their level[row, column]."""

    left: float
    width: float
    columns: Columns
    level: Array


def draw_heatmap(path: Path | None, waterfall: Waterfall, dated: bool = False) -> Figure:
    """`dated` puts dates and times of day on the time axis."""
    parts = _parts(waterfall)
    lowest, highest = parts[0].columns.edges[0], parts[-1].columns.edges[-1]
    hertz, frequency_unit = (1e6, "MHz") if max(-lowest, highest) >= 2e6 else (1e3, "kHz")
    seconds, time_name = (1, "UTC") if dated else time_unit(waterfall.edges[-1])
    scales = _colour_scales(np.hstack([part.level for part in parts]))
    name_room, name_rotation = _room_for_names(waterfall, parts)
    busy_bottom = _BOTTOM_INCH + (_BARS_INCH + _GAP_INCH) + name_room
    level_bottom = busy_bottom + _MAP_INCH + _GAP_INCH
    rows = (level_bottom, _MAP_INCH), (busy_bottom, _MAP_INCH), (_BOTTOM_INCH, _BARS_INCH)
    with picture(path, _WIDTH_INCH, level_bottom + _MAP_INCH + _TOP_INCH, arranged=False, dpi=_DPI) as figure:
        grid = [[_panel(figure, part.left, bottom, part.width, height) for bottom, height in rows] for part in parts]
        for panels, part in zip(grid, parts, strict=True):
            edges = part.columns.edges / hertz
            maps = part.level, part.columns.mean(waterfall.busy)
            for panel, values, scale in zip(panels[:2], maps, scales, strict=True):
                shown = np.ma.masked_invalid(values)
                panel.pcolorfast(edges, waterfall.edges / seconds, shown, cmap=scale.cmap, norm=scale.norm)
                if dated:
                    panel.set_yticks(*date_ticks(waterfall.start or 0, waterfall.edges[-1]))
                elif len(waterfall.level) == 1:  # a single sweep has no length
                    panel.set_yticks([])
                panel.set_ylim(waterfall.edges[-1] / seconds, 0)
                panel.spines[:].set_visible(True)
            _occupancy(panels[2], edges, part.columns, waterfall.occupancy)
            _names(panels[2], waterfall, part, hertz, name_rotation)
            for panel in panels:
                _frequency_axis(panel, edges, part)
                panel.tick_params(labelbottom=panel is panels[2], labelleft=panels is grid[0])

        time_label = "one slot" if len(waterfall.level) == 1 and not dated else f"time ({time_name})"
        _titles(grid[0], parts, time_label)
        if name_room:  # the names stand in its place
            grid[0][2].set_title("")
        bars = [_panel(figure, _WIDTH_INCH - _RIGHT_INCH + 0.12, bottom, 0.14, _MAP_INCH) for bottom, _ in rows[:2]]
        figure.colorbar(scales[0], cax=bars[0], label=f"power in a channel ({waterfall.unit})")
        figure.colorbar(scales[1], cax=bars[1], label="share of the cell that is busy", format=PercentFormatter(1))
        _legend(grid[-1][1], parts)
        _captions(figure, waterfall, f"frequency{' from the centre' if lowest < 0 else ''} ({frequency_unit})")
    return figure


def _panel(figure: Figure, left: float, bottom: float, width: float, height: float) -> Any:
    """In inches."""
    across, up = figure.get_size_inches()
    return figure.add_axes((left / across, bottom / up, width / across, height / up))


def _parts(waterfall: Waterfall) -> list[_Part]:
    limits = bands(waterfall.plan)
    shares = np.maximum(np.diff(limits)[:, 0] / np.diff(limits).sum(), 0.15)
    widths = shares / shares.sum() * (_WIDTH_INCH - _LEFT_INCH - _RIGHT_INCH - _BREAK_INCH * (len(limits) - 1))
    lefts = _LEFT_INCH + np.cumsum(widths + _BREAK_INCH) - widths - _BREAK_INCH
    parts = []
    for (low, high), left, width in zip(limits, lefts, widths, strict=True):
        columns = Columns.of(waterfall.plan, low, high, int(width * _DPI) - 1)
        parts.append(_Part(left, width, columns, columns.peak(waterfall.level)))
    return parts


def _room_for_names(waterfall: Waterfall, parts: list[_Part]) -> tuple[float, int]:
    """The inches that the channels' names need above the occupancy, and their rotation: upright if they would touch."""
    plan = waterfall.plan
    if not plan.names:
        return 0.0, 0
    longest_inch = max(len(plain(name)) for _, name in plan.names) * _CHARACTER_INCH
    closest_hz = np.diff(np.sort(plan.frequency[[index for index, _ in plan.names]])).min(initial=np.inf)
    inches_per_hz = min(part.width / np.ptp(part.columns.edges) for part in parts)
    return (longest_inch, 90) if closest_hz * inches_per_hz < longest_inch else (0.01, 0)


def _colour_scales(level: Array) -> tuple[ScalarMappable, ScalarMappable]:
    """For the levels, and for the decisions."""
    known = level[np.isfinite(level)]
    low, high = np.quantile(known, [0.02, 0.9999]) if len(known) else (0.0, 0.0)
    levels = matplotlib.colormaps["viridis"].with_extremes(bad=UNKNOWN_COLOUR)
    shares = LinearSegmentedColormap.from_list("", _BUSY_SHADES).with_extremes(bad=UNKNOWN_COLOUR)
    level_range = Normalize(low, max(high, low + _LEAST_RANGE_DB))
    return ScalarMappable(level_range, levels), ScalarMappable(Normalize(0, 1), shares)


def _titles(panels: list[Any], parts: list[_Part], time_label: str) -> None:
    titles = ["Level", "Decisions", "Occupancy"]
    if any(len(part.columns.thin) for part in parts):
        titles[0] += " (the highest of the channels in each pixel)"
        titles[2] += " (mean and peak of the channels in each pixel)"
    for panel, title, label in zip(panels, titles, (time_label, time_label, "occupancy"), strict=True):
        panel.set(title=title, ylabel=label)


def _captions(figure: Figure, waterfall: Waterfall, frequency_label: str) -> None:
    height = figure.get_figheight()
    left, right = _LEFT_INCH / _WIDTH_INCH, 1 - _RIGHT_INCH / _WIDTH_INCH
    figure.text((left + right) / 2, 0.1 / height, frequency_label, ha="center")
    figure.text(left, 1 - 0.14 / height, _headline(waterfall), va="top", size=12, fontweight="bold")
    if waterfall.doubtful:
        figure.text(right, 1 - 0.16 / height, "The noise floor is in doubt.", ha="right", va="top", color=RED)


def _headline(waterfall: Waterfall) -> str:
    widths, count = waterfall.plan.bandwidth, len(waterfall.plan)
    usual = float(np.median(widths))
    unit, name = (1e6, "MHz") if usual >= 1e6 else (1e3, "kHz") if usual >= 1e3 else (1, "Hz")
    is_usual = np.isclose(widths, usual, 1e-3)
    line = f"{count:,} channel{'s' if count > 1 else ''}"
    if is_usual.mean() > 0.5:
        line += f"{'' if is_usual.all() else ', most'} of {usual / unit:.5g} {name}"
    if waterfall.start is not None:
        start = datetime.fromtimestamp(waterfall.start, timezone.utc)
        line += f", from {start:%Y-%m-%d %H:%M:%S}" + ("" if waterfall.local else " UTC")
    return line


def _frequency_axis(panel: Any, edges: Array, part: _Part) -> None:
    for start, stop in edges[spans(part.columns.owner < 0)]:
        panel.axvspan(start, stop, **_GAP_STYLE)
    panel.set_xlim(edges[[0, -1]])
    panel.xaxis.set_major_locator(MaxNLocator(max(int(part.width / 0.85), 1), steps=[1, 2, 2.5, 5, 10], min_n_ticks=1))
    panel.ticklabel_format(axis="x", useOffset=False, style="plain")


def _occupancy(panel: Any, edges: Array, columns: Columns, occupancy: Array) -> None:
    mean, peak = columns.mean(occupancy), columns.peak(occupancy)
    for values, colour in (np.isnan(mean), UNKNOWN_COLOUR), (peak, "#f6c890"), (mean, ORANGE):
        heights = np.nan_to_num(np.r_[values, 0.0])
        panel.fill_between(edges, heights, step="post", color=colour, linewidth=0, antialiased=False)
    top = occupancy_top(occupancy)
    panel.set_ylim(0, top)
    panel.set_yticks([0, top / 2, top], [f"{each:.0%}" for each in (0, top / 2, top)])
    panel.grid(axis="y", alpha=0.25)


def _names(panel: Any, waterfall: Waterfall, part: _Part, hertz: float, rotation: int) -> None:
    """A line at each named channel's own occupancy, since others may lie over it, and its name where that fits."""
    low, high = part.columns.edges[[0, -1]]
    free = -np.inf
    for index, name in sorted(waterfall.plan.names):
        centre, half = waterfall.plan.frequency[index] / hertz, waterfall.plan.bandwidth[index] / hertz / 2
        if not low < centre * hertz < high:
            continue
        panel.plot([centre - half, centre + half], [waterfall.occupancy[index]] * 2, color="black", clip_on=False)
        if centre >= free:
            across = panel.get_xaxis_transform()
            panel.plot([centre] * 2, [0, 1.04], ":", color="black", linewidth=0.6, transform=across, clip_on=False)
            panel.text(centre, 1.07, plain(name), transform=across, rotation=rotation, ha="center", va="bottom", size=9)
            free = centre + _LINE_INCH / part.width * (high - low) / hertz


def _legend(panel: Any, parts: list[_Part]) -> None:
    styles = ("busy", _BUSY_COLOUR), ("idle", "white"), ("unknown", UNKNOWN_COLOUR)
    keys = [Patch(label=label, facecolor=colour, edgecolor="black", linewidth=0.5) for label, colour in styles]
    if any((part.columns.owner < 0).any() for part in parts):
        keys.append(Patch(label="no channel", **_GAP_STYLE))
    panel.legend(handles=keys, loc="lower right", bbox_to_anchor=(1, 1), ncol=4, borderaxespad=0, borderpad=0.3)

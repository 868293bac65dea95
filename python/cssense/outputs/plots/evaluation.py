"""The plots of `cssense evaluate`, sized for a paper. Markers are measured, and lines are the model's."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from cssense.arrays import Array
from cssense.outputs.plots.colours import BLUE, GREEN, GREY, ORANGE, RED
from cssense.outputs.plots.style import plain, printed_picture

_COLOURS = BLUE, ORANGE, GREEN, RED, "#7b4ea3", "#8c6239"
_MARKERS = "osD^vP"  # which tell the curves apart in black and white
_MOST_NODES = 4  # the best that are drawn alone


def draw_evaluation(path: Path | None, name: str, roc: Array, budget: Array | None, summary: dict[str, Any]) -> Figure:
    has_rules = name == "roc" and len(summary["nodes"]) > 1
    with printed_picture(path, 7.0 if has_rules else 3.5, 3.5) as figure:
        if name == "budget":
            _draw_budget(figure.add_subplot(), budget)
        elif name == "detection":
            _draw_detection(figure.add_subplot(), roc[roc["target"] == summary["false_alarm_target"]], summary)
        else:
            _draw_roc(figure, roc[roc["weaken_db"] == 0], summary, has_rules)
    return figure


def _draw_roc(figure: Figure, rows: Array, summary: dict[str, Any], has_rules: bool) -> None:
    panels = figure.subplots(1, 1 + has_rules, sharey=True, squeeze=False)[0]
    groups = [_together_and_alone(rows, summary)]
    if has_rules:
        rules = sorted(dict.fromkeys(rows["rule"]), key=lambda rule: rule != summary["rule"])
        groups.append({rule: rows[rows["rule"] == rule] for rule in rules if rule != "single"})
        panels[0].set_title("(a) Together and alone")
        panels[1].set_title("(b) Fusion rules")
    lowest = rows["target"].min() / 3
    for panel, curves in zip(panels, groups, strict=True):
        for (label, curve), style in zip(curves.items(), _styles(), strict=False):
            shown = curve[curve["false_alarm"] > 0]  # a logarithmic axis has no place for none
            panel.plot(curve["target"], curve["predicted_detection"], color=style["color"])
            margins = {"xerr": _margins(shown, "false_alarm"), "yerr": _margins(shown, "detection")}
            panel.errorbar(shown["false_alarm"], shown["detection"], label=label, **margins, **style)
        panel.set(xscale="log", xlim=(lowest, 1), ylim=(0, 1.02), xlabel="False-alarm rate")
    first = next(iter(groups[0].values()))
    _add_models(panels[0], first["target"], first)
    panels[0].set_ylabel("Detection rate")
    for panel in panels:
        _add_legend(panel)


def _draw_detection(panel: Any, rows: Array, summary: dict[str, Any]) -> None:
    """All curves share the best node's SNR, so that each column of markers is one experiment."""
    best = max((node["snr_db"] for node in summary["nodes"] if node["snr_db"] is not None), default=None)
    curves = _together_and_alone(rows, summary)
    for (label, curve), style in zip(curves.items(), _styles(), strict=False):
        snr_db = (best or 0) - curve["weaken_db"]
        panel.plot(snr_db, curve["predicted_detection"], color=style["color"])
        panel.errorbar(snr_db, curve["detection"], _margins(curve, "detection"), label=label, **style)
    _add_models(panel, snr_db, next(iter(curves.values())))
    where = " at the best node" * (len(summary["nodes"]) > 1)
    panel.set(xlabel="Change of SNR (dB)" if best is None else f"SNR{where} (dB)", ylim=(0, 1.02))
    panel.set_ylabel(f"Detection rate at a target of {100 * summary['false_alarm_target']:.3g}%")
    _add_legend(panel)


def _draw_budget(panel: Any, rows: Any) -> None:
    for (plan, label), style in zip(
        (("optimizer", "optimizer's plan"), ("equal", "equal split")), _styles(), strict=False
    ):
        curve = rows[rows["plan"] == plan]
        panel.plot(curve["budget"], curve["predicted_error"], color=style["color"])
        shown = curve[curve["error"] > 0]
        panel.errorbar(shown["budget"], shown["error"], _margins(shown, "error"), label=label, **style)
    panel.plot([], [], color=GREY, label="model")
    panel.set(yscale="log", ylim=(rows["error_high"].min() / 10, 1), xlabel="Budget", ylabel="Error rate")
    panel.set_xlim(left=0)
    _add_legend(panel)


def _together_and_alone(rows: Array, summary: dict[str, Any]) -> dict[str, Array]:
    nodes = sorted(summary["nodes"], key=lambda node: np.inf if node["snr_db"] is None else -node["snr_db"])
    curves = {}
    if len(nodes) > 1:
        curves[f"all {len(nodes)} nodes, {summary['rule']}"] = rows[rows["rule"] == summary["rule"]]
    for node in nodes[:_MOST_NODES]:
        snr = "" if node["snr_db"] is None else f", {node['snr_db']:.1f} dB".replace("-", "\N{MINUS SIGN}")
        # The space keeps matplotlib from hiding a name that begins with an underscore.
        curves[f"\N{HAIR SPACE}{plain(node['name'], 14)}{snr}"] = rows[
            (rows["rule"] == "single") & (rows["nodes"] == node["name"])
        ]
    return {label: curve for label, curve in curves.items() if len(curve)}


def _add_models(panel: Any, places: Array, first: Array) -> None:
    """Names the lines, and adds what white noise would give for the first curve."""
    if np.isfinite(first["predicted_detection"]).any():
        panel.plot([], [], color=GREY, label="model")
    if np.isfinite(first["white_noise_detection"]).any():
        panel.plot(places, first["white_noise_detection"], ":", color="black", label="model, white noise")


def _add_legend(panel: Any) -> None:
    """Beneath the panel, since curves may run anywhere in it."""
    panel.legend(loc="upper center", bbox_to_anchor=(0.45, -0.17), ncol=2, columnspacing=1.0, handlelength=1.5)


def _styles() -> Any:
    for colour, marker in zip(itertools.cycle(_COLOURS), _MARKERS, strict=False):
        yield {"color": colour, "marker": marker, "linestyle": "none", "fillstyle": "none", "elinewidth": 0.6}


def _margins(rows: Array, column: str) -> Array:
    return np.maximum([rows[column] - rows[f"{column}_low"], rows[f"{column}_high"] - rows[column]], 0)

"""The plots of `cssense evaluate`, sized for a paper. Markers are measured, and lines are the model's."""

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from cssense.arrays import Array
from cssense.outputs.plots.colours import BLUE, GREEN, GREY, ORANGE, RED
from cssense.outputs.plots.style import plain, printed_picture
from cssense.theory.model import RULES

_COLOURS = BLUE, ORANGE, GREEN, RED, "#7b4ea3", "#8c6239", "#17a2b8", "#d45ba0", "#333333"
_MARKERS = "osD^vPX*<>h"  # which tell the curves apart in black and white
_MOST_NODES = 4  # the best that are drawn alone


def draw_evaluation(
    path: Path | None,
    name: str,
    roc: Array,
    budget: Array | None,
    summary: dict[str, Any],
    rules: Sequence[str] | None = None,
) -> Figure:
    """With `rules`, just those are drawn."""
    rows = roc[roc["weaken_db"] == 0] if name == "roc" else roc[roc["target"] == summary["false_alarm_target"]]
    every = [rule for rule in dict.fromkeys(rows["rule"]) if rule != "single"]
    own = [rule for rule in every if rule not in RULES]
    if rules:
        groups = [_by_rule(rows, rules)]
    elif name == "roc" and len(summary["nodes"]) > 1:
        groups = [
            _together_and_alone(rows, summary),
            _by_rule(rows, sorted(every, key=lambda rule: rule != summary["rule"])),
        ]
    else:
        groups = [_together_and_alone(rows, summary) | _by_rule(rows, own)]
    with printed_picture(path, 3.5 * len(groups), 3.5) as figure:
        if name == "budget":
            _draw_budget(figure.add_subplot(), budget)
        elif name == "detection":
            _draw_detection(figure.add_subplot(), groups[0], summary)
        else:
            _draw_roc(figure, groups)
    return figure


def _by_rule(rows: Array, rules: Sequence[str]) -> dict[str, Array]:
    labels = [rule if rule in RULES else _label(rule, 22) for rule in rules]
    labels = [label + " " * labels[:place].count(label) for place, label in enumerate(labels)]  # if cut to the same
    return {label: rows[rows["rule"] == rule] for label, rule in zip(labels, rules, strict=True)}


def _label(name: str, longest: int) -> str:
    """The space keeps matplotlib from hiding a name that begins with an underscore."""
    return f"\N{HAIR SPACE}{plain(name, longest)}"


def _draw_roc(figure: Figure, groups: list[dict[str, Array]]) -> None:
    panels = figure.subplots(1, len(groups), sharey=True, squeeze=False)[0]
    if len(groups) > 1:
        panels[0].set_title("(a) Together and alone")
        panels[1].set_title("(b) Fusion rules")
    first = next(iter(groups[0].values()))
    rates = np.concatenate([curve["false_alarm"] for curves in groups for curve in curves.values()])
    lowest = np.min(rates[rates > 0] / 1.3, initial=first["target"].min() / 3)
    for panel, curves in zip(panels, groups, strict=True):
        for (label, curve), style in zip(curves.items(), _styles(), strict=False):
            shown = curve[curve["false_alarm"] > 0]  # a logarithmic axis has no place for none
            panel.plot(curve["target"], curve["predicted_detection"], color=style["color"])
            margins = {"xerr": _margins(shown, "false_alarm"), "yerr": _margins(shown, "detection")}
            panel.errorbar(shown["false_alarm"], shown["detection"], label=label, **margins, **_joined(curve, style))
        panel.set(xscale="log", xlim=(lowest, 1), ylim=(0, 1.02), xlabel="False-alarm rate")
    _add_models(panels[0], first["target"], first)
    panels[0].set_ylabel("Detection rate")
    for panel in panels:
        _add_legend(panel)


def _joined(curve: Array, style: dict[str, Any]) -> dict[str, Any]:
    """Markers that have no model's line are joined by dashes."""
    return style if np.isfinite(curve["predicted_detection"]).any() else style | {"linestyle": "--"}


def _draw_detection(panel: Any, curves: dict[str, Array], summary: dict[str, Any]) -> None:
    """All curves share the best node's SNR, so that each column of markers is one experiment."""
    best = max((node["snr_db"] for node in summary["nodes"] if node["snr_db"] is not None), default=None)
    for (label, curve), style in zip(curves.items(), _styles(), strict=False):
        snr_db = (best or 0) - curve["weaken_db"]
        panel.plot(snr_db, curve["predicted_detection"], color=style["color"])
        panel.errorbar(snr_db, curve["detection"], _margins(curve, "detection"), label=label, **_joined(curve, style))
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
        curves[_label(node["name"], 14) + snr] = rows[(rows["rule"] == "single") & (rows["nodes"] == node["name"])]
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
    for colour, marker in zip(itertools.cycle(_COLOURS), itertools.cycle(_MARKERS), strict=False):
        yield {"color": colour, "marker": marker, "linestyle": "none", "fillstyle": "none", "elinewidth": 0.6}


def _margins(rows: Array, column: str) -> Array:
    return np.maximum([rows[column] - rows[f"{column}_low"], rows[f"{column}_high"] - rows[column]], 0)

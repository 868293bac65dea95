"""The plots of `cssense figures` and `cssense analyze`."""

from pathlib import Path
from typing import Any

import numpy as np

from cssense.arrays import Array
from cssense.outputs.plots.colours import BLUE, GREEN, GREY, ORANGE, RED
from cssense.outputs.plots.style import printed_picture

Columns = dict[str, Array]


def draw_figure(path: Path, name: str, columns: dict[str, list[float]]) -> None:
    with printed_picture(path, 5.0, 3.6) as figure:
        panel = figure.add_subplot(yscale="log", ylabel="error probability")
        _DRAWERS[name](panel, {key: np.array(values) for key, values in columns.items()})
        panel.legend(loc="upper right" if name == "error_by_samples" else "lower left")


def _marked(number: int, colour: str) -> dict[str, Any]:
    """Each curve has a marker of its own, which tells it apart in grey."""
    return {"color": colour, "marker": "os^D"[number], "markevery": (number, 5), "fillstyle": "none"}


def _average_error(panel: Any, data: Columns) -> None:
    for number, label, colour in (1, "I: the link", BLUE), (2, "II: the SNR", ORANGE), (3, "III: each", GREEN):
        style = _marked(number, colour)
        panel.plot(data["gain"], data[f"error_{number}"], label=f"{label} fades", **style)
        panel.plot(data["gain"], data[f"bound_{number}"], "--", **style)
    panel.plot([], [], "--", color=GREY, label="upper bounds")
    panel.set(
        xscale="log", xlabel="amplifier gain", title="Fig. 3. Average error in fading: 15 nodes, -8 dB, 100 samples"
    )


def _error_by_budget(panel: Any, data: Columns) -> None:
    for key, style, colour, label in (
        ("equal", ":", "black", "equal split"),
        ("limited_relaxed", "--", ORANGE, "limits of a fifth of the budget: relaxed optimum"),
        ("limited_greedy", "x", ORANGE, "limits of a fifth of the budget: greedy (Algorithm 1)"),
        ("relaxed", "-", BLUE, "no limits: relaxed optimum"),
        ("optimal", "o", BLUE, "no limits: best whole samples"),
        ("rounded", "+", RED, "no limits: rounded"),
    ):
        panel.plot(data["budget"], data[key], style, color=colour, label=label, fillstyle="none")
    panel.set(xlabel="budget", title="Fig. 4. Samples and gains together: six nodes, Gaussian model")


def _error_by_samples(panel: Any, data: Columns) -> None:
    curves = (
        ("equal", GREY, "equal powers"),
        ("proportional", GREEN, "proportional powers"),
        ("limited_water_filling", ORANGE, "water-filling, at most 0.4 of the power each"),
        ("water_filling", BLUE, "water-filling"),
    )
    for number, (key, colour, label) in enumerate(curves):
        panel.plot(data["total_samples"], data[key], label=label, **_marked(number, colour))
        panel.axhline(data[f"{key}_limit"][-1], color=colour, linestyle=":", linewidth=1)
    panel.plot([], [], ":", color=GREY, label="limits for endless samples")
    panel.set(
        xscale="log", xlabel="samples of all six nodes", title="Fig. 5. Gains alone: total power 25 dB, Gaussian model"
    )


def _prediction(panel: Any, data: Columns) -> None:
    for model, colour, label in ("gaussian", ORANGE, "the paper's model"), ("exact", BLUE, "exact model"):
        simulated = data[f"{model}_simulated"]
        margins = [simulated - data[f"{model}_low"], data[f"{model}_high"] - simulated]
        line = "-" if model == "exact" else "--"
        panel.plot(data["budget"], data[f"{model}_predicted"], line, color=colour, label=f"{label}: predicted")
        shown = {"fmt": "o", "markersize": 2 if model == "exact" else 6, "fillstyle": "none", "color": colour}
        panel.errorbar(data["budget"], simulated, margins, label=f"{label}: simulated, 95% interval", **shown)
    panel.set(xlabel="budget", title="Not in the paper: what each model predicts for its own plan, and what happens")


_DRAWERS = {
    "average_error": _average_error,
    "error_by_budget": _error_by_budget,
    "error_by_samples": _error_by_samples,
    "prediction": _prediction,
}


def draw_roc(path: Path, analysis: dict[str, Any]) -> None:
    with printed_picture(path, 3.5, 3.0) as figure:
        panel = figure.add_subplot(xscale="log", xlabel="false-alarm rate", ylabel="detection rate", ylim=(0, 1.02))
        panel.plot(*analysis["roc"].values(), ".-", color=BLUE, label=f"{analysis['model']} model")
        if analysis["false_alarm"] >= analysis["roc"]["false_alarm"][0]:
            panel.plot(analysis["false_alarm"], 1 - analysis["miss"], "o", color=RED, label="the scenario's threshold")
        panel.set_title("Receiver operating characteristic")
        panel.legend(loc="lower right")

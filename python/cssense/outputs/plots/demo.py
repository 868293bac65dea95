"""demo.png: where the budget goes, what the fusion center then sees, and the error that results."""

from pathlib import Path
from typing import Any

import numpy as np

from cssense.arrays import Array
from cssense.outputs.plots.colours import BLUE, GREEN, GREY, ORANGE, RED
from cssense.outputs.plots.style import picture
from cssense.theory.monte_carlo import Estimate

_SHOWN = 300


def draw_demo(path: Path, summaries: dict[str, dict[str, Any]], decisions: dict[str, Array], truth: Array) -> None:
    """Both mappings have the optimal plan first and the equal split second."""
    colours = dict(zip(summaries, (BLUE, ORANGE), strict=True))
    best = next(iter(summaries.values()))
    with picture(path, 12.5, 7.6) as figure:
        figure.suptitle(
            f"Six receivers share a budget of {best['cost']:.0f} per slot: all on the best one, or split equally",
            fontweight="bold",
        )
        grid = figure.add_gridspec(3, 3, height_ratios=(1.5, 1, 1))
        for column, (key, title) in enumerate((("samples", "Samples per slot"), ("gain", "Amplifier gain"))):
            panel = figure.add_subplot(grid[0, column], title=title, xlabel="node, and its SNR in dB")
            for shift, (label, summary) in zip((-0.2, 0.2), summaries.items(), strict=True):
                heights = [node[key] for node in summary["nodes"]]
                panel.bar(np.arange(len(heights)) + shift, heights, 0.4, color=colours[label], label=label)
            panel.set_xticks(range(len(heights)), [f"{node['name']}\n{node['snr_db']:.1f}" for node in best["nodes"]])
            panel.legend(loc="upper left")
        _errors(figure.add_subplot(grid[0, 2]), summaries, colours)
        for row, (label, table) in enumerate(decisions.items(), 1):
            panel = figure.add_subplot(grid[row, :])
            _excerpt(panel, table[:_SHOWN], truth[:_SHOWN], label, colours[label])
        panel.set_xlabel("slot")


def error_margin(summary: dict[str, Any]) -> float:
    """Half the width of the measured error's 95% interval."""
    interval = Estimate.of(round(summary["measured_error"] * summary["slots"]), summary["slots"])
    return (interval.high - interval.low) / 2


def _errors(panel: Any, summaries: dict[str, dict[str, Any]], colours: dict[str, str]) -> None:
    for place, (label, summary) in enumerate(summaries.items()):
        error, predicted = 100 * summary["measured_error"], 100 * summary["predicted_error"]
        margin = 100 * error_margin(summary)
        panel.bar(place - 0.2, error, 0.4, yerr=margin, capsize=4, color=colours[label])
        panel.bar(place + 0.2, predicted, 0.4, color="white", edgecolor=colours[label], hatch="//")
        for shift, value, kind in (-0.2, error, "measured"), (0.2, predicted, "predicted"):
            panel.text(
                place + shift, max(error, predicted) + margin, f"{kind}\n{value:.1f}%", ha="center", va="bottom", size=9
            )
    panel.set_xticks(range(len(summaries)), list(summaries))
    panel.margins(y=0.22)
    panel.set(title="Wrong decisions (%), with 95% interval")


def _excerpt(panel: Any, table: Array, truth: Array, label: str, colour: str) -> None:
    slots, wrong = table["slot"], table["occupied"] != truth
    across = panel.get_xaxis_transform()
    panel.fill_between(
        slots, 0, truth, step="mid", transform=across, color=GREEN, alpha=0.15, lw=0, label="primary is on"
    )
    panel.plot(slots, table["statistic"], color=colour, linewidth=0.9, label="statistic")
    panel.plot(slots, table["threshold"], color=GREY, linestyle="--", label="threshold")
    panel.plot(slots[wrong], table["statistic"][wrong], "x", color=RED, markersize=5, label="wrong decision")
    panel.set(
        title=f"The first {len(slots)} slots: {label}",
        ylabel="energy / noise",
        xlim=(0, len(slots) - 1),
        ylim=(0.6, 1.7),
    )
    panel.legend(loc="lower right", bbox_to_anchor=(1, 0.95), ncol=4)

"""What `evaluate` returns."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cssense import __version__
from cssense.api.evaluation.budget_curve import Row
from cssense.api.evaluation.scoring import SINGLE, Heard
from cssense.api.evaluation.trials import BUSY, IDLE, Trials
from cssense.api.preparation import protect_inputs
from cssense.arrays import Array, records, to_db
from cssense.errors import InputError
from cssense.io.folder import csv_text, prepare_folder, write_whole
from cssense.outputs.tables import write_table
from cssense.theory.model import RULES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PLOTS = "roc", "detection", "budget"
RESULTS = [
    "roc.csv",
    "budget.csv",
    "summary.json",
    *(f"{name}.{kind}" for name in PLOTS for kind in ("png", "pdf", "svg")),
]


class Evaluation:
    """The measurements of `evaluate`, which makes it.

    Attributes:
        roc: the rows of roc.csv as a record array.
        budget: those of budget.csv, or None without a scenario's [allocation].
        summary: what summary.json holds.
        warnings: what `cssense evaluate` would warn of. Read them.
    """

    def __init__(
        self,
        trials: Trials,
        heard: Sequence[Heard],
        roc: list[Row],
        budget: list[Row],
        target: float,
        warnings: list[str],
    ) -> None:
        self._runs, scenario = trials.runs, trials.scenario
        self.roc: Array = _records(roc)
        self.budget: Array | None = _records(budget) if budget else None
        self.warnings = warnings
        self.summary: dict[str, Any] = {
            "cssense": __version__,
            "slot_length": scenario.slot,
            "rule": scenario.sensing.rule,
            "smoothing": scenario.smoothing,
            "false_alarm_target": target,
            "training_slots": {"idle": int(trials.training(IDLE).sum()), "busy": int(trials.training(BUSY).sum())},
            "scored_slots": {"idle": int(trials.scored(IDLE).sum()), "busy": int(trials.scored(BUSY).sum())},
            "nodes": [_node_summary(each, target) for each in heard],
            "at_target": [_without_nan(row) for row in roc if row["target"] == target],
            "warnings": warnings,
        }

    def __repr__(self) -> str:
        """The chosen rule and the user's own, at the target."""
        others = {*RULES, "single"} - {self.summary["rule"]}
        rows = [row for row in self.summary["at_target"] if row["rule"] not in others and not row["weaken_db"]]
        lines = [
            "<{rule}: {detection:.1%} detected, with {false_alarm:.2%} false alarms>".format(**row) for row in rows
        ]
        return "\n".join([*lines, *(f"warning: {warning}" for warning in self.warnings)])

    def _plots(self) -> list[str]:
        lacking = {"detection": not self.roc["weaken_db"].any(), "budget": self.budget is None}
        return [name for name in PLOTS if not lacking.get(name)]

    def plot(self, name: str = "roc", *, rules: Sequence[str] | None = None) -> "Figure":
        """The picture of roc.png; or of "detection", which needs `weaken`; or of "budget".

        With `rules`, the first two have one panel, with just those rules and detectors.
        """
        from cssense.outputs.plots.evaluation import draw_evaluation  # matplotlib is slow to import

        if name not in self._plots():
            raise InputError(f"there is no plot {name!r} of this evaluation; choose from {', '.join(self._plots())}")
        known, rules = list(dict.fromkeys(self.roc["rule"].tolist())), [rules] if isinstance(rules, str) else rules
        if unknown := [rule for rule in rules or () if rule not in known or rule == SINGLE]:
            known.remove(SINGLE)
            raise InputError(f"there is no rule {unknown[0]!r} in this evaluation; choose from {', '.join(known)}")
        return draw_evaluation(None, name, self.roc, self.budget, self.summary, rules)

    def save(self, folder: str | os.PathLike[str], overwrite: bool = False, *, plot: bool = True) -> None:
        """Writes what `cssense evaluate --out` would. Earlier results are replaced only with `overwrite`."""
        folder = Path(folder)
        for run in self._runs:
            protect_inputs(run.scenario, folder, RESULTS)
        with prepare_folder(folder, RESULTS, overwrite):
            for name, table in ("roc", self.roc), ("budget", self.budget):
                if table is not None:
                    write_table(
                        folder / f"{name}.csv", {column: table[column] for column in table.dtype.names or ()}, _cell
                    )
            write_whole(folder / "summary.json", json.dumps(self.summary, indent=2, ensure_ascii=False) + "\n")
            if plot:
                from cssense.outputs.plots.evaluation import draw_evaluation

                for name in self._plots():
                    draw_evaluation(folder / f"{name}.png", name, self.roc, self.budget, self.summary)


def _records(rows: list[Row]) -> Array:
    return records({name: np.array([row[name] for row in rows]) for name in rows[0]})


def _cell(column: str, value: Any) -> str:
    if isinstance(value, str):
        return csv_text(value)
    return "" if np.isnan(value) else f"{value:.6g}"


def _without_nan(row: Row) -> dict[str, Any]:
    return {name: value if value == value else None for name, value in row.items()}


def _node_summary(heard: Heard, target: float) -> dict[str, Any]:
    hello, snr = heard.hello, float(heard.snr.max())
    return {
        "name": hello.name,
        "snr_db": float(to_db(snr)) if snr > 0 else None,
        "samples": hello.samples,
        "independent_samples": float(hello.samples * hello.spread.efficiency(hello.samples, target)),
        "noise_power": hello.noise_power,
    }

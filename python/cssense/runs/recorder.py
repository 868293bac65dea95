"""Writes a run's folder as the decisions come."""

import json
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from cssense import __version__
from cssense.arrays import Array
from cssense.files.folder import write_whole
from cssense.files.tables import BusyTable, DecisionTable
from cssense.fusion.center import Center
from cssense.fusion.fuser import Decisions
from cssense.fusion.planning import sensing_of
from cssense.fusion.tally import Tally
from cssense.plots.trace import Trace

RESULTS = ["decisions.csv", "busy.csv", "summary.json", "report.png"]
_COUNTED = ("void", "late", "repeated", "early", "malformed")


class Recorder:
    """`facts` returns further entries for the summary; those under "nodes" are keyed by name."""

    def __init__(
        self, folder: Path, center: Center, truth: Array | None, plot: bool, facts: Callable[[], dict[str, Any]]
    ) -> None:
        self.folder, self.center, self._facts = folder, center, facts
        self.tally = Tally(center.scenario.sensing.prior, truth)
        self._trace = Trace(truth) if plot else None
        self._tables = DecisionTable(folder, center.slot_length), BusyTable(folder, center.slot_length)
        self._summarized = time.monotonic()

    def add(self, decisions: Decisions) -> None:
        for table in self._tables:
            table.add(decisions)
        self.tally.add(decisions)
        if self._trace:
            self._trace.add(decisions)
        if time.monotonic() - self._summarized > 2:
            self._summarize(complete=False)

    def finish(self, *, complete: bool) -> dict[str, Any]:
        """Closes the files, draws the report, and returns the summary."""
        for table in self._tables:
            table.close()
        summary = self._summarize(complete=complete)
        if self._trace and self.tally.slots:
            from cssense.plots.report import draw_report  # matplotlib is slow to import

            draw_report(self.folder / "report.png", self._trace, summary)
        return summary

    def _summarize(self, *, complete: bool) -> dict[str, Any]:
        center, facts = self.center, self._facts()
        sensing, node_facts = sensing_of(center.scenario), facts.pop("nodes", {})
        nodes = [
            {
                "name": name,
                "snr_db": member.node.snr_db,
                "samples": member.samples,
                "gain": member.gain,
                **self.tally.node_summary(name),
                **{kind: member.counts[kind] for kind in _COUNTED},
                **node_facts.get(name, {}),
            }
            for name, member in list(center.members.items())
        ]
        plan = center.advice.plan
        summary = {
            "cssense": __version__,
            "complete": complete,
            **self.tally.summary(predictable=center.scenario.knows_snrs),
            "slot_length": center.slot_length,
            "rule": sensing.rule,
            "model": sensing.model,
            "false_alarm_target": sensing.false_alarm,
            "cost": plan and plan.cost,
            "late": sum(node["late"] for node in nodes),
            "dropped": sum(node[kind] for node in nodes for kind in _COUNTED[2:]),
            "refused": 0,
            **facts,
            "nodes": nodes,
        }
        write_whole(self.folder / "summary.json", json.dumps(summary, indent=2, ensure_ascii=False) + "\n")
        self._summarized = time.monotonic()
        return summary

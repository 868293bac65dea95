"""Running totals of a run, in memory that does not grow with its length."""

from typing import Any

import numpy as np

from cssense.arrays import Array
from cssense.fusion.fuser import UNKNOWN, Decisions


class Tally:
    """Counts decisions, and compares them with the `truth` (1, 0 or -1 per slot) if there is one."""

    def __init__(self, prior: float, truth: Array | None = None) -> None:
        self.prior, self.truth = prior, truth
        self.slots = self.decided = self.busy = 0
        self.reports: dict[str, Array] = {}
        """Each node's reports used, their samples, and their energies, summed."""
        self._predicted = np.zeros(2)
        self._outcomes = np.zeros(4, int)  # by 2 × truth + decision

    def add(self, decisions: Decisions) -> None:
        known = decisions.occupied != UNKNOWN
        self.slots += len(decisions)
        self.decided += int(np.count_nonzero(known))
        self.busy += int(np.count_nonzero(decisions.occupied == 1))
        self._predicted += decisions.false_alarm[known].sum(), decisions.miss[known].sum()
        reports = decisions.reports
        sums = np.array([np.count_nonzero(reports.samples, axis=0), reports.samples.sum(0), reports.energy.sum(0)])
        for name, totals in zip(decisions.names, sums.T, strict=True):
            self.reports[name] = self.reports.get(name, 0) + totals
        if self.truth is not None:
            truth = self.truth[decisions.slot : decisions.slot + len(decisions)]
            both = known[: len(truth)] & (truth != UNKNOWN)
            self._outcomes += np.bincount((2 * truth + decisions.occupied[: len(truth)])[both], minlength=4)

    def summary(self, *, predictable: bool) -> dict[str, Any]:
        """`predictable` tells whether the SNRs behind the predicted misses were given."""
        false_alarm, miss = (_share(total, self.decided) for total in self._predicted)
        summary = {
            "slots": self.slots,
            "unknown_slots": self.slots - self.decided,
            "occupancy": _share(self.busy, self.decided),
            "predicted_false_alarm": false_alarm,
        }
        if (predictable or self.truth is not None) and false_alarm is not None and miss is not None:
            summary["predicted_miss"] = miss
            summary["predicted_error"] = (1 - self.prior) * false_alarm + self.prior * miss
        if self.truth is not None:
            idle, alarms, misses, hits = self._outcomes.tolist()
            summary["measured_error"] = _share(alarms + misses, idle + alarms + misses + hits)
            summary["measured_false_alarm"] = _share(alarms, idle + alarms)
            summary["measured_miss"] = _share(misses, misses + hits)
            summary["slots_with_truth"] = idle + alarms + misses + hits
        return summary

    def node_summary(self, name: str) -> dict[str, Any]:
        reports, samples, energy = self.reports.get(name, np.zeros(3)).tolist()
        return {
            "reports": int(reports),
            "mean_samples": _share(samples, self.slots),
            "mean_energy": _share(energy, reports),
        }


def _share(part: float, whole: float) -> float | None:
    return float(part / whole) if whole else None

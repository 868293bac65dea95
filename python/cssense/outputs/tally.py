"""Running totals of a run, in memory that does not grow with its length."""

from typing import Any

import numpy as np

from cssense.arrays import Array
from cssense.fusion.decisions import UNKNOWN, Decisions, renamed
from cssense.theory.model import error_rate


class Tally:
    """Counts decisions, and compares them with the truth (1, 0 or -1 per slot) where there is one."""

    def __init__(self) -> None:
        self.slots = self.decided = self.busy = 0
        self._sums = np.zeros((3, 0))
        """Each node's reports used, their samples, and their energies, summed."""
        self._names: tuple[str, ...] = ()
        self._predicted = np.zeros(3)
        self._outcomes = np.zeros(4, int)  # by 2 × truth + decision

    def add(self, decisions: Decisions, truth: Array | None = None) -> None:
        occupied, sensing = decisions.band.occupied, decisions.parameters.sensing
        known = occupied != UNKNOWN
        decided = int(np.count_nonzero(known))
        self.slots += len(decisions)
        self.decided += decided
        self.busy += int(np.count_nonzero(occupied == 1))
        if decisions.parameters.coverage:  # nothing predicts what the band as a whole misses
            false_alarms, misses = decided * (sensing.false_alarm or 0), np.nan
        else:
            rows = slice(None) if decided == len(known) else known
            false_alarms, misses = decisions.false_alarm[rows].sum(), decisions.miss[rows].sum()
        self._predicted += false_alarms, misses, error_rate(false_alarms, misses, sensing.prior)
        if truth is not None:
            self._outcomes += np.bincount((2 * truth + occupied)[known & (truth != UNKNOWN)], minlength=4)

        if (names := decisions.parameters.names) != self._names:
            self._sums = np.pad(self._sums, ((0, 0), (0, len(names) - len(self._names))))
            self._sums[:, renamed(self._names, names)] = 0
            self._names = names
        reports, samples = decisions.reports, decisions.reports.quality[0]
        self._sums += reports.total(samples > 0), reports.total(samples), decisions.node_energy().sum(0)

    def summary(self, *, predictable: bool) -> dict[str, Any]:
        """`predictable` tells whether the SNRs behind the predicted misses were given."""
        false_alarm, miss, error = (_share(total, self.decided) for total in self._predicted)
        summary = {
            "slots": self.slots,
            "unknown_slots": self.slots - self.decided,
            "occupancy": _share(self.busy, self.decided),
            "predicted_false_alarm": false_alarm,
        }
        if predictable or self._outcomes.any():
            summary |= {"predicted_miss": miss, "predicted_error": error}
        if self._outcomes.any():
            idle, alarms, misses, hits = self._outcomes.tolist()
            summary["measured_error"] = _share(alarms + misses, idle + alarms + misses + hits)
            summary["measured_false_alarm"] = _share(alarms, idle + alarms)
            summary["measured_miss"] = _share(misses, misses + hits)
            summary["slots_with_truth"] = idle + alarms + misses + hits
        return summary

    def node_summary(self, column: int) -> dict[str, Any]:
        reports, samples, energy = self._sums[:, column].tolist() if column < self._sums.shape[1] else (0, 0, 0)
        return {
            "reports": int(reports),
            "mean_samples": _share(samples, self.slots),
            "mean_energy": _share(energy, reports),
        }


def _share(part: float, whole: float) -> float | None:
    return float(part / whole) if whole and part == part else None

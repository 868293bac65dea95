"""Fault detection by correlation between nodes: notices those whose reports cannot be believed.

A node that is alone in hearing the primary contradicts nobody, and stays trusted. To find one jammed or at odds takes a
thousand slots or more, and two others that hear the primary well.
"""

import numpy as np

from cssense.arrays import Array, ratio
from cssense.theory.laws import report_variance
from cssense.theory.model import Evidence

SYMPTOMS = {
    "stuck": "repeats one value",
    "jammed": "hears a signal all the time, while others agree that it comes and goes",
    "at odds": "hears a signal at other times than those which the others agree on",
}
_AGREEMENT = 4.0  # σ of a correlation
_ROUNDING = 3e-7  # of a float32 that was multiplied by a gain, and divided again
_STILL = 3e-4  # σ by which a value that is stuck may move, as its floor is followed
_REFERENCES = 32  # the nodes that all are compared with: those whose reports swing most
_FEWEST_REPORTS, _STUCK_REPORTS = 16, 128  # that an epoch must have; and equal ones in all, which show a node stuck
_BLOCK_SLOTS = 25
_MAX_TRIAL_SLOTS = 8000


class Health:
    """A node that alone hears a signal may be the one that is right.

    So it is judged only while two others agree with each other. An honest node that is loud then
    agrees with them too; it takes two trials in a row without that to lose trust, and one to regain it.
    """

    def __init__(self) -> None:
        self.symptoms: list[str | None] = []
        self._strikes = np.zeros(0, int)
        self._rounds, self._repeats = np.zeros(0, bool), np.zeros(0, int)
        self._begin_trial()

    @property
    def trusted(self) -> Array:
        return np.array([symptom is None for symptom in self.symptoms], bool)

    def add_node(self) -> None:
        self.symptoms.append(None)
        self._strikes, self._rounds = np.append(self._strikes, 0), np.append(self._rounds, False)
        self._repeats = np.append(self._repeats, 0)
        self._begin_trial()

    def forget(self, node: int) -> None:
        self.symptoms[node], self._strikes[node], self._rounds[node], self._repeats[node] = None, 0, False, 0
        self._products[:, node], self._sums[:, node] = 0, 0

    def _begin_trial(self) -> None:
        nodes = len(self.symptoms)
        self._products = np.zeros((2, nodes, min(nodes, _REFERENCES)))
        self._sums, self._slots = np.zeros((3, nodes)), 0

    def examine(self, energy: Array, evidence: Evidence) -> None:
        heard = evidence.heard
        count = heard.sum(0)
        stillness = _STILL * np.minimum(np.abs(energy), 1) * np.sqrt(ratio(1, evidence.dof)) + _ROUNDING * energy
        repeats = heard[1:] & heard[:-1] & (np.abs(np.diff(energy, axis=0)) <= stillness[1:])
        stuck = (repeats == (heard[1:] & heard[:-1])).all(0) & repeats.any(0)
        some_move = (~stuck & (count >= _FEWEST_REPORTS)).any()
        self._rounds |= _returns_to_one_value(energy, heard)
        self._repeats = (self._repeats + count) * stuck
        for node in np.flatnonzero(count >= _FEWEST_REPORTS).tolist():
            if self._repeats[node] >= _STUCK_REPORTS and some_move and not self._rounds[node]:
                self.symptoms[node] = "stuck"
            elif self.symptoms[node] == "stuck":
                self.symptoms[node] = None

        scores = np.clip((energy - 1) * np.sqrt(ratio(1, report_variance(evidence))), -4, 4)
        swings = (scores - ratio(scores.sum(0), count)) * heard
        if not self._slots:
            self._references = np.sort(np.argsort(-(swings**2).sum(0))[:_REFERENCES])
        for start in range(0, len(swings), _BLOCK_SLOTS):  # slots of one burst are not independent evidence
            products = swings[start : start + _BLOCK_SLOTS].T @ swings[start : start + _BLOCK_SLOTS, self._references]
            self._products += products, products**2
        self._sums += count, scores.sum(0), (heard & (scores < 1)).sum(0)
        self._slots += len(energy)
        self._judge()

    def _judge(self) -> None:
        agreement = ratio(self._products[0], np.sqrt(self._products[1]))
        agreement[self._references, np.arange(len(self._references))] = 0
        best = agreement.max(1)
        if best.max() <= _AGREEMENT:
            if self._slots > _MAX_TRIAL_SLOTS:
                self._begin_trial()
            return
        count, total, quiet = self._sums
        judged = count > self._slots / 2
        loud = judged & (total > 0.7 * count)
        self._strikes = np.where(judged, (self._strikes + 1) * (loud & (best < _AGREEMENT / 2)), self._strikes)
        for node in np.flatnonzero(judged):
            if self.symptoms[node] == "stuck":
                continue
            if self._strikes[node] >= 2:
                self.symptoms[node] = "jammed" if quiet[node] < 0.2 * count[node] else "at odds"
            elif not loud[node] or best[node] > 0.85 * _AGREEMENT:
                self.symptoms[node] = None
        self._begin_trial()


def _returns_to_one_value(energy: Array, heard: Array) -> Array:
    """[node], whether it holds a value, leaves it and holds one again, as a log in whole decibels does."""
    repeats = heard[1:] & (np.abs(np.diff(energy, axis=0)) <= _ROUNDING * energy[1:])
    return np.count_nonzero(repeats[1:] & ~repeats[:-1], axis=0) > 1

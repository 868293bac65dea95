"""Channel selection: the lowest recent occupancy, then the lowest level, with hysteresis."""

from typing import NamedTuple

import numpy as np

from cssense.arrays import ratio
from cssense.channels import ChannelPlan
from cssense.fusion.decisions import UNKNOWN, Decisions

_PERIOD_SECONDS = 0.1  # from one update to the next
_FEWEST_SLOTS = 10  # that a share needs
_DECAY = 0.95  # per update, so that "recent" is about 20 of them
_TIE = 0.02  # occupancies this near to the lowest differ by false alarms, and the level settles it
_MARGIN = 0.05  # of occupancy, by which a rival must win
_MARGIN_SIGMAS = 3.0  # of its binomial error, on top of that
_QUIETER = 2.0  # or else by this ratio of levels (3 dB)


class Choice(NamedTuple):
    frequency: float
    name: str
    occupancy: float


class FreestChannel:
    """Looks at fixed slots, so that its choices do not depend on how the decisions were cut into batches."""

    def __init__(self, slot_length: float) -> None:
        self._period = max(round(_PERIOD_SECONDS / slot_length), _FEWEST_SLOTS)
        self._plan: ChannelPlan | None = None
        self._sums = np.zeros((2, 3, 0))
        """[earlier or since the last update, decided slots or busy slots or level over the noise, channel]"""
        self._slots = 0
        self._chosen: int | None = None

    def add(self, decisions: Decisions) -> list[Choice]:
        """Each change of the choice within these slots."""
        if (coverage := decisions.parameters.coverage) is None:
            return []
        if (plan := coverage.plan) is not (old := self._plan):
            self._sums, self._plan = plan.carried(self._sums, old), plan
            if old and self._chosen is not None:
                place = int(plan.places(old.frequency, old.bandwidth)[self._chosen])
                self._chosen = place if place >= 0 else None
        known = decisions.occupied != UNKNOWN
        # Against the noise, since in absolute terms the filter's edges would always win.
        values = np.array([known, decisions.occupied == 1, decisions.reports.energy.max(2) * known])
        changes = []
        for part in np.split(values, range(self._period - self._slots, len(decisions), self._period), axis=1):
            self._sums[1] += part.sum(1)
            self._slots = (self._slots + part.shape[1]) % self._period
            if not self._slots and (choice := self._update(plan, part[0, -1] > 0)):
                changes.append(choice)
        return changes

    def _update(self, plan: ChannelPlan, known_now: np.ndarray) -> Choice | None:
        watched = self._sums[1, 0] > self._period / 2
        self._sums[0], self._sums[1] = _DECAY * self._sums[0] + self._sums[1], 0
        if not (eligible := watched & known_now).any():
            return None
        slots, own = self._sums[0, 0], self._chosen
        occupancy, level = ratio(self._sums[0, 1], slots), ratio(self._sums[0, 2], slots)
        tied = eligible & (occupancy <= occupancy[eligible].min() + _TIE)
        best = int(np.where(tied, level, np.inf).argmin())
        if own is not None and watched[own]:
            pair = occupancy[[own, best]]
            error = np.sqrt((np.abs(pair * (1 - pair)) / slots[[own, best]]).sum())
            freer = pair[0] - pair[1] > _MARGIN + _MARGIN_SIGMAS * error
            if not (freer or level[own] > _QUIETER * level[best]):
                return None
        self._chosen = best
        return Choice(float(plan.frequency[best]), plan.labels[best], float(occupancy[best]))

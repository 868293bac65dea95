"""A receiver's gain over time, and what it is estimated with."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from cssense.arrays import Array, from_db
from cssense.noise.policy import FloorPolicy

DRIFT_DB_PER_SECOND = 0.5 / 60
"""By which a floor may move unseen: a receiver's warm-up."""


class Former(NamedTuple):
    """The level before a fall, and the time until which a return to it makes that fall a dip."""

    level: float
    until: float


class WhiteFloor(NamedTuple):
    """The σ of white noise, and by what its variance would grow if all that lies on it were noise too."""

    sigma: float
    colour: float


class Ambiguity(NamedTuple):
    """A weak signal that an unsteady gain would explain as well, and by how much it lifts the mean level."""

    kind: Literal["fading", "uneven"]
    lift_db: float


@dataclass(frozen=True)
class GainStep:
    """A rise that lasts and looks like noise. If `adopted`, it has become the floor."""

    start: float
    stop: float
    size_db: float
    adopted: bool
    steps: tuple[float, ...]
    """Those of its ends that were seen."""


@dataclass(frozen=True, eq=False)
class Gain:
    """One tuning's gain in dB at `times`, and what the next estimate starts from.

    Attributes:
        idle_times: of the cells that showed the floor.
        since: the time of the floor's last step, from which the next estimate begins.
        last_idle: when the floor was last seen.
        is_white: whether the noise beneath weak signals, which no cell shows bare, is known to be white.
        fall: the time and the dB of the last step down to a new floor.
        excess_db: by how much the quietest cells lie above a floor that was given, up to `excess_until`.
    """

    times: Array
    levels: Array
    sigma: float = 0.0
    idle_times: Array = field(default_factory=lambda: np.zeros(0))
    since: float = -np.inf
    last_idle: float = 0.0
    former: Former | None = None
    excess_db: float = 0.0
    excess_until: float = np.inf
    rises: tuple[GainStep, ...] = ()
    fall: tuple[float, float] | None = None
    is_white: bool = False
    ambiguity: Ambiguity | None = None

    @classmethod
    def constant(cls, level: float = 0.0) -> "Gain":
        return cls(np.zeros(1), np.full(1, level))

    def quietest_at(self, times: Array | float) -> Array:
        return np.interp(times, self.times, self.levels)

    def ratios_at(self, times: Array) -> Array:
        """As `at`, as a column of power ratios for rising `times`. One stands for all where the gain holds still."""
        ends = self.at(times[[0, -1]])
        is_level = ends[0] == ends[1] and np.ptp(np.searchsorted(self.times, times[[0, -1]])) == 0
        return from_db(ends[:1] if is_level else self.at(times))[:, None]

    def at(self, times: Array | float) -> Array:
        return self.quietest_at(times) - self.excess_db * np.less(times, self.excess_until)


@dataclass(frozen=True, eq=False)
class Context:
    """What is known beside the levels.

    Attributes:
        white_floor: the one that the samples at some times show, if any. It is None where no weak signals are sought.
        given_sigma: the σ of a floor that was given.
        ended: whether the series is all that there will be.
        stated: the times at which the gain is stated to have changed.
    """

    policy: FloorPolicy
    ended: bool
    stated: Array
    white_floor: Callable[[Array], WhiteFloor | None] | None
    given_sigma: float | None

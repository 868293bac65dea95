"""The tunings of a receiver that is retuned or sweeps. Each has its own channels and its own floor."""

import math
from collections.abc import Callable

from cssense.errors import InputError
from cssense.node.frontend import Frontend, log_warning
from cssense.node.startup import Startup

Stage = Frontend | Startup
"""A tuning has a start-up until its floor is found, and then a front end."""

_SAME_SHARE = 1e-4  # of the sample rate, by which a radio may miss the frequency that it was asked for
_MOST_TUNINGS = 256  # that keep their floors, at a few megabytes each


class Tunings:
    """`open_stage(frequency, finds_floor)` gives a new stage, which with `finds_floor` takes no floor that was given.

    Attributes:
        frequency: the present one, or None until one is told.
        stage: the present tuning's; None where it has no channel to sense.
    """

    def __init__(
        self, frequency: float | None, rate: float, stage: Stage, open_stage: Callable[[float | None, bool], Stage]
    ) -> None:
        self.frequency, self._rate, self._open_stage = frequency, rate, open_stage
        self.stage: Stage | None = stage
        self.warn: Callable[[str], None] = log_warning
        self.has_moved = False
        self._centre = frequency  # from which the present channels count
        self._others: dict[float, Stage] = {}  # the most recent last
        self._finds_floors = False

    @classmethod
    def fixed(cls, frontend: Frontend) -> "Tunings":
        """For a recording, whose stream tells of no other."""
        return cls(None, 1.0, frontend, lambda frequency, finds_floor: frontend)

    def is_at(self, frequency: float) -> bool:
        return self.frequency is not None and self._same(self.frequency, frequency)

    def name_first(self, frequency: float) -> None:
        """For a stream that tells its frequency only now. Its channels go on counting from the centre."""
        self.frequency = frequency

    def tune(self, frequency: float) -> None:
        has_relative_channels = self._centre is None and self.stage and self.stage.meter.channelizer
        if has_relative_channels:
            self.warn(
                "its channels counted from the centre until it was retuned, and are absolute now; set its frequency"
            )
        elif self.stage and self.frequency is not None:
            self._others[self.frequency] = self.stage
        self.has_moved = True
        known = next((each for each in self._others if self._same(each, frequency)), None)
        self.frequency = self._centre = frequency if known is None else known
        self.stage = self._opened() if known is None else self._others.pop(known)
        if len(self._others) >= _MOST_TUNINGS:
            del self._others[next(iter(self._others))]
            self.warn(
                f"only its last {_MOST_TUNINGS} tunings keep their floors, and the others are found anew each time"
            )

    def forget_floors(self) -> None:
        """Those of all tunings, since a new gain or antenna changes all."""
        self._finds_floors = True
        self._others.clear()
        self.stage = self._opened()

    def _opened(self) -> Stage | None:
        try:
            return self._open_stage(self._centre, self._finds_floors)
        except InputError as error:
            self.warn(f"{error}. Its slots there are unknown")
            return None

    def _same(self, one: float, other: float) -> bool:
        return math.isclose(one, other, rel_tol=0, abs_tol=_SAME_SHARE * self._rate)

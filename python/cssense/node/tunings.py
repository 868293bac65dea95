"""The tunings of a receiver that is retuned or sweeps. Each has its own channels and its own floor."""

import math
from collections.abc import Callable

from cssense.dsp.slots import NEVER
from cssense.errors import InputError
from cssense.node.frontend import Frontend, log_warning
from cssense.node.startup import Startup

Stage = Frontend | Startup
"""A tuning has a start-up until its floor is found, and then a front end."""

_SAME_SHARE = 1e-4  # of the sample rate, by which a radio may miss the frequency that it was asked for
_SHORT_STAYS = 8  # in a row that end while settling, after which that is pointed out; a slider makes a few
_MOST_TUNINGS = 256  # that keep their floors, at a few megabytes each


class Tunings:
    """`open_stage(frequency, finds_floor)` gives a new stage, which with `finds_floor` takes no floor that was given.

    Attributes:
        frequency: the present one, or None until one is told.
        stage: the present tuning's; None where it has no channel to sense.
        settling: the number of samples that are dropped after each retune.
        settled_at: the first sample that is of use again.
    """

    def __init__(self, frequency: float | None, rate: float, open_stage: Callable[[float | None, bool], Stage]) -> None:
        self.frequency, self._rate, self._open_stage = frequency, rate, open_stage
        self.stage: Stage | None = open_stage(frequency, False)
        self.settling = self.settled_at = 0
        self.warn: Callable[[str], None] = log_warning
        self.has_moved = False
        self._centre = frequency  # from which the present channels count
        self._others: dict[float, Stage] = {}  # the most recent last
        self._finds_floors = self._awaits_tag = False
        self._short_stays = 0

    def ask(self, frequency: float | None, position: int, waiting: int) -> None:
        """Retunes, or for None finds every floor afresh, since a new gain or antenna changes all.

        The `waiting` samples from `position` on may have been taken before or after that.
        """
        if frequency is None:
            self._finds_floors = True
            self._others.clear()
            self.stage = self._opened()
        elif self._is_at(frequency):
            return
        else:
            self._tune(frequency, position)
            self._awaits_tag = True
        if position:  # what is asked before the start holds from the first sample
            self.settled_at = max(self.settled_at, position + waiting + self.settling)

    def await_frequency(self) -> None:
        """From here to the next rx_freq tag, samples may be of either frequency."""
        self.settled_at, self._awaits_tag = NEVER, True

    def read_frequency(self, frequency: float, position: int) -> None:
        """Takes an rx_freq tag. If only that tells the first frequency, the channels go on counting from the centre."""
        if self.frequency is None and not position:
            self.frequency = frequency
        is_new = not self._is_at(frequency)
        if is_new and not position:
            self.warn(
                f"its source tags the frequency as {frequency:.10g} Hz, not {self.frequency:.10g}, and it goes by "
                "the tags. If a block between them shifts the signal, put a Tag Gate after that"
            )
        if is_new:
            self._tune(frequency, position)
        if position and (is_new or self._awaits_tag):  # files and USRPs also repeat a frequency that has not changed
            earlier = 0 if self.settled_at == NEVER else self.settled_at
            self.settled_at = max(earlier, position + self.settling)
        self._awaits_tag = False

    def _is_at(self, frequency: float) -> bool:
        return self.frequency is not None and self._same(self.frequency, frequency)

    def _tune(self, frequency: float, position: int) -> None:
        self._short_stays = self._short_stays + 1 if position <= self.settled_at else 0
        if self._short_stays == _SHORT_STAYS:
            self.warn(
                "it is retuned before it has settled, and so measures nothing; stay longer, or shorten its settling"
            )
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

    def _opened(self) -> Stage | None:
        try:
            return self._open_stage(self._centre, self._finds_floors)
        except InputError as error:
            self.warn(f"{error}. Its slots there are unknown")
            return None

    def _same(self, one: float, other: float) -> bool:
        return math.isclose(one, other, rel_tol=0, abs_tol=_SAME_SHARE * self._rate)

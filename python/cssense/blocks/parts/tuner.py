"""Follows the retuning of a sensor's source: by the stream's tags, and by calls and messages from outside."""

import math
from collections import deque
from typing import Any

import pmt

from cssense.blocks.parts.tags import RETUNING, RX_FREQ
from cssense.dsp.slots import NEVER
from cssense.node.tunings import Tunings

_SHORT_STAYS = 8  # in a row that end while settling, after which that is pointed out; a slider makes a few


class Tuner:
    """Samples before `settled_at` are of no use. `settling` is the number that follow each retune."""

    def __init__(self, tunings: Tunings, settling: int) -> None:
        self.tunings, self.settling = tunings, settling
        self.settled_at = 0
        self._asked: deque[float | None] = deque()  # a frequency, or None to find the floor again
        self._awaits_tag = False
        self._short_stays = 0

    def ask(self, frequency: float | None) -> None:
        """Any thread may call it."""
        self._asked.append(frequency)

    def obey(self, position: int, waiting: int) -> None:
        """Does what was asked. The `waiting` samples from `position` on may have been taken before or after it."""
        while self._asked:
            frequency = self._asked.popleft()
            if frequency is None:
                self.tunings.forget_floors()
            elif self.tunings.is_at(frequency):
                continue
            else:
                self._tune(frequency, position)
                self._awaits_tag = True
            if position:  # what is asked before the start holds from the first sample
                self.settled_at = max(self.settled_at, position + waiting + self.settling)

    def read(self, tag: Any) -> None:
        """Takes a tag on the next sample."""
        tunings = self.tunings
        if pmt.eq(tag.key, RETUNING):
            self.settled_at, self._awaits_tag = NEVER, True
        if not (pmt.eq(tag.key, RX_FREQ) and (frequency := frequency_in(tag.value))):
            return
        if tunings.frequency is None and not tag.offset:
            tunings.name_first(frequency)
        is_new = not tunings.is_at(frequency)
        if is_new and not tag.offset:
            tunings.warn(
                f"its source tags the frequency as {frequency:.10g} Hz, not {tunings.frequency:.10g}, and it goes by "
                "the tags. If a block between them shifts the signal, put a Tag Gate after that"
            )
        if is_new:
            self._tune(frequency, tag.offset)
        if tag.offset and (is_new or self._awaits_tag):  # files and USRPs also repeat a frequency that has not changed
            earlier = 0 if self.settled_at == NEVER else self.settled_at
            self.settled_at = max(earlier, tag.offset + self.settling)
        self._awaits_tag = False

    def _tune(self, frequency: float, position: int) -> None:
        self._short_stays = self._short_stays + 1 if position <= self.settled_at else 0
        if self._short_stays == _SHORT_STAYS:
            self.tunings.warn(
                "it is retuned before it has settled, and so measures nothing; stay longer, or shorten its settling"
            )
        self.tunings.tune(frequency)


def frequency_in(value: Any) -> float | None:
    """The Hz in a PMT, if it is a number that can be a tuning."""
    if not (pmt.is_real(value) or pmt.is_integer(value) or pmt.is_uint64(value)):
        return None
    frequency = float(pmt.to_python(value))
    return frequency if 0 < frequency < math.inf else None

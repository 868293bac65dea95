"""Tells why a stream's slots are unknown, once that lasts."""

import numpy as np

from cssense.arrays import Array
from cssense.dsp.faults import CLIPPED, NONFINITE, STUCK

_LASTING_SLOTS = 10  # unknown ones on end; fewer are a dropout, which needs no cure
_REASONS = {
    NONFINITE: "its slots are unknown while its samples are NaN or infinite; check what feeds it",
    STUCK: "its slots are unknown while its samples are constant, as from a dead radio or a simulation without "
    "noise; check the radio, or add noise",
    CLIPPED: "its slots are unknown while its samples are clipped; lower the receiver's gain",
}


class GapWatch:
    """`reason` is None while slots can be judged."""

    def __init__(self) -> None:
        self.reason: str | None = None
        self._gap_slots = 0
        self._told: set[str] = set()

    def add(self, values: Array, faults: Array) -> list[str]:
        """Takes values[slot, channel] and each slot's fault bits. Gives the reasons that were never given before."""
        if not faults.any():
            self.reason, self._gap_slots = None, 0
            return []
        is_gap = (faults != 0) & ~(values >= 0).any(1)
        slots = np.arange(len(is_gap))
        last_sound = np.maximum.accumulate(np.where(is_gap, -1 - self._gap_slots, slots))
        gap_lengths = slots - last_sound
        lasting = gap_lengths >= _LASTING_SLOTS
        self._gap_slots = int(gap_lengths[-1])
        self.reason = _reason(faults[-1]) if lasting[-1] else None
        new = sorted(set(map(_reason, np.unique(faults[lasting]))) - self._told)
        self._told.update(new)
        return new


def _reason(fault_bits: int) -> str:
    return next(reason for bit, reason in _REASONS.items() if fault_bits & bit)

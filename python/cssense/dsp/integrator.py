"""Integrate and dump: cuts samples into slots, and measures the first κ of each."""

import logging
from dataclasses import dataclass
from functools import partial

import numpy as np

from cssense.arrays import Array
from cssense.dsp.meter import Meter
from cssense.dsp.rows import Fetch, rows_of
from cssense.dsp.slots import NEVER, Schedule, SlotGrid

log = logging.getLogger(__name__)

_JOINED = 1 << 18  # samples, which take less time to copy than another call takes


@dataclass(frozen=True, eq=False)
class Energies:
    """Mean power values[slot, channel] and fault bits faults[slot], from `slot` on. Resting slots hold NaN."""

    slot: int
    samples: int
    values: Array
    faults: Array


@dataclass
class _OpenSlot:
    """A slot whose samples arrive in several chunks."""

    samples: int
    held: Array
    """What has come since the last whole segment."""
    summed: int = 0
    total: Array | float = 0.0
    faults: int = 0


class Integrator:
    """Measures slot after slot, from a stream (`push`) or from a recording (`pull`)."""

    def __init__(self, meter: Meter, grid: SlotGrid, samples: Schedule, position: int = 0) -> None:
        self.meter, self.grid, self.samples = meter, grid, samples
        self.position = position
        """The index of the stream's next sample."""
        self.slot = max(grid.first_from(position), 0)
        """The next slot to be measured."""
        self._open: _OpenSlot | None = None
        self._warned = False
        self.max_samples = grid.max_samples  # a live grid follows the clock, and the samples must not follow it

    def restart(self, grid: SlotGrid, position: int, earliest: int) -> None:
        """Gives up the open slot, and goes on with the first that begins at `position` or later."""
        self.grid, self.position, self._open = grid, position, None
        self.slot = max(grid.first_from(position), earliest)

    def pull(self, fetch: Fetch, until: int) -> Energies:
        """Measures from the next slot up to `until`, or to a change in the number of samples."""
        samples, change = self.setting()
        return self._measure(fetch, samples, min(until, change))

    def push(self, chunk: Array, until: int = NEVER) -> tuple[int, list[Energies]]:
        """Takes the stream's next samples. Returns how many it used, and the slots that they finish."""
        first, end, found = self.position, self.position + len(chunk), []
        begun, may_join = self._open, self.slot < until and len(chunk) <= _JOINED
        if begun and may_join and not begun.summed and begun.samples == self.setting()[0]:
            chunk, self._open = np.concatenate([begun.held, chunk]), None  # so that one call measures all slots
        base = end - len(chunk)
        while self.slot < until:
            start = self.grid.start(self.slot)
            if self._open is None:
                if start >= end:
                    break
                samples, change = self.setting()
                whole = min(self.grid.first_from(end - max(samples, 1) + 1), until, change)
                if whole > self.slot and start >= base:  # live slots may overlap by a few samples
                    found.append(self._measure(partial(_fetch, chunk, base), samples, whole))
                    continue
                self._open = _OpenSlot(samples, chunk[:0])
            if finished := self._fill(self._open, chunk[max(start - base, 0) :]):
                found.append(finished)
            else:
                break
        self.position = end if self._open else min(max(self.grid.start(self.slot), first), end)
        return self.position - first, found

    def whole_slots(self, count: int) -> int:
        """How many of the stream's next `count` samples to push so that no slot is left open, if that is most."""
        edge = self.grid.start(self.grid.first_from(self.position + count + 1) - 1) - self.position
        return edge if 2 * edge > count else count

    def due(self) -> int:
        """The sample before which the next slot cannot be finished."""
        return self.grid.start(self.slot) + max(self._open.samples if self._open else self.setting()[0], 1)

    def setting(self) -> tuple[int, int]:
        """The samples of the next slot, and the slot in which they next change."""
        samples, change = self.samples.at(self.slot)
        if samples and (channelizer := self.meter.channelizer) and samples < channelizer.fewest_samples:
            samples = channelizer.fewest_samples
            if not self._warned:
                log.warning(
                    "warning: fewer than %d samples cannot resolve the channels, so a node takes that many", samples
                )
                self._warned = True
        return min(samples, self.max_samples), change

    def _measure(self, fetch: Fetch, samples: int, until: int) -> Energies:
        slot, count, self.slot = self.slot, until - self.slot, until
        if not samples:
            return Energies(slot, 0, np.full((count, self.meter.channels), np.nan), np.zeros(count, np.uint8))
        return Energies(slot, samples, *self.meter.powers(fetch, self.grid.starts(slot, count), samples))

    def _fill(self, slot: _OpenSlot, chunk: Array) -> Energies | None:
        wanted = slot.samples - slot.summed
        data = np.concatenate([slot.held, chunk[: wanted - len(slot.held)]])
        segment, last = self.meter.cuts(slot.samples)
        is_held_whole = slot.samples <= _JOINED and len(data) < wanted
        whole = 0 if is_held_whole else min(len(data) // segment * segment, last - slot.summed)
        start, rest = self.grid.start(self.slot) + slot.summed, data[None, whole:] if len(data) == wanted else data[:0]
        for first, rows in (start, data[:whole].reshape(-1, segment)), (start + whole, rest):
            if rows.size:
                sums, faults = self.meter.segments(rows, first + segment * np.arange(len(rows)))
                for each in sums:
                    slot.total = slot.total + each
                slot.faults |= int(np.bitwise_or.reduce(faults))
        if len(data) < wanted:
            slot.summed, slot.held = slot.summed + whole, data[whole:]
            return None
        self._open, self.slot = None, self.slot + 1
        values, faults = np.array([slot.total / slot.samples]), np.array([slot.faults], np.uint8)
        return Energies(self.slot - 1, slot.samples, values, faults)


def _fetch(chunk: Array, base: int, starts: Array, length: int) -> Array:
    return rows_of(chunk, starts - base, length)

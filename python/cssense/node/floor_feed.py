"""Feeds the floor's follower from IQ, at slots that do not depend on how the stream is cut.

A plan may leave a node two samples a slot, or none, and those cannot tell a signal from the floor. So the floor's rows
keep the length that the node began with, and are measured apart once it reports another.
"""

import math
from dataclasses import replace

import numpy as np

from cssense.arrays import Array
from cssense.dsp.conditioning import QUIET_RATIO
from cssense.dsp.integrator import Energies, Integrator
from cssense.dsp.meter import Meter
from cssense.dsp.slots import Schedule
from cssense.node.floor_search import usable_rows
from cssense.node.floor_tracker import Follower
from cssense.noise.common_mode import SHORTEST_CELL
from cssense.noise.diagnostics.diagnostic import UNIX_TIMES
from cssense.noise.model import Noise
from cssense.noise.policy import FloorPolicy

_SNIPPET = 1 << 14  # samples from the start of each interval, which show the DC offset and the noise's shape
_FEWEST_SLOTS, _FEWEST_CELLS = 4, 32  # of an interval: at any slot length, and while the floor moves
_GROWTH, _SETBACK = 6, 8  # an interval is this part of the calm time, which a surprise cuts by that factor
_LONGER_RATIO = 2  # times the floor's rows: reports so long take their place
_LIVE_SECONDS = 0.25
_REPLAY_SECONDS, _REPLAY_SAMPLES = 5.0, 1 << 22  # at most; a check costs as much as a million samples
_KEYED_SHARE = 0.5  # of the floor: a larger jump of the DC offset is a carrier at the centre
_USUAL_SHARE = 0.5  # of a snippet, which must be quiet and agree on the offset
_DC_SHARE = 0.003  # of the floor: a smaller change of the DC offset is not worth following


class FloorFeed:
    """Collects slots up to the slot `due`. The intervals grow while the floor is calm."""

    def __init__(self, noise: Noise, policy: FloorPolicy, slot_length: float, reported: Integrator) -> None:
        grid, self._reported = reported.grid, reported
        self._row_samples = self._reported_samples = reported.setting()[0] or reported.max_samples
        self._apart: Integrator | None = None
        self._slot_length, self._rate = slot_length, grid.length / slot_length
        self.follower = Follower(noise, policy, self._rate)
        self.is_live = False
        self.seen = 0.0
        """The seconds of the stream that were looked at beforehand."""
        self._live_slots = max(round(_LIVE_SECONDS / slot_length), _FEWEST_SLOTS)
        self._least = min(math.ceil(_FEWEST_CELLS * max(SHORTEST_CELL / grid.length, 1)), self._live_slots)
        most = min(_REPLAY_SECONDS / slot_length, _REPLAY_SAMPLES / grid.length)
        self._most = max(round(most), self._least)
        self.due, self._calm, self._length = -1, 0, 0
        self._found: list[Energies] = []
        self._snippet: Array = np.zeros(0, np.complex64)
        self._snippet_at, self._snippet_time = 0, 0.0
        self._offset = 0.0, noise.meter.dc

    def times_of(self, energies: Energies) -> Array:
        starts = (energies.slot + np.arange(len(energies.values))) * self._slot_length - self.follower.epoch
        return starts + energies.samples / 2 / self._rate

    @property
    def is_full(self) -> bool:
        reported = self._reported
        return reported.slot >= self.due and not (self._apart and reported.position < reported.grid.start(self.due))

    def open(self) -> None:
        """Begins an interval with the next slot, unless one is open."""
        if self.due >= 0:
            return
        grid, slot = self._reported.grid, self._reported.slot
        if self._reported_samples >= _LONGER_RATIO * self._row_samples:
            self._row_samples = self._reported_samples
        self._apart = None
        if self._reported_samples != self._row_samples:
            self._apart = Integrator(self._reported.meter, grid, Schedule(self._row_samples), self._reported.position)
        if not self._length:  # the first. A replay measures the samples that were seen too, and a live stream does not
            now = slot * self._slot_length
            self.follower.epoch = now - self.seen if now > UNIX_TIMES else now
        self._length = min(max(self._calm // _GROWTH, self._least), self._live_slots if self.is_live else self._most)
        self.due, self._found = slot + self._length, []
        self._snippet = np.full(min(_SNIPPET, int(self._length * grid.length) - 1) // 256 * 256, np.nan, np.complex64)
        self._snippet_at, self._snippet_time = grid.start(slot), slot * self._slot_length - self.follower.epoch

    def take(self, chunk: Array, position: int, found: list[Energies]) -> None:
        """`chunk` begins at sample `position`, and `found` is what the node reports of it."""
        if found:
            self._reported_samples = found[-1].samples
        if apart := self._apart:
            apart.grid, apart.max_samples = self._reported.grid, self._reported.max_samples
            if apart.position != position:  # samples were lost or skipped
                apart.restart(apart.grid, position, apart.slot)
            found = apart.push(chunk[: self._reported.position - position])[1]
        self._found += [each for each in found if each.samples == self._row_samples]
        first, stop = max(self._snippet_at, position), min(self._snippet_at + len(self._snippet), position + len(chunk))
        if first < stop:
            own = slice(first - self._snippet_at, stop - self._snippet_at)
            self._snippet[own] = self.follower.noise.meter.encoding.unpacked(chunk[first - position : stop - position])

    def close(self) -> Noise:
        """Hands the interval over, and gives the noise to go on with."""
        follower, found, self._found, self.due = self.follower, self._found, [], -1
        if not found or self.times_of(found[-1])[-1] < self.seen:
            return follower.noise
        calm = self._keep_snippet()
        power, times = np.concatenate([each.values for each in found]), np.concatenate([*map(self.times_of, found)])
        usable = usable_rows(power, np.concatenate([each.faults for each in found])) & (times > self.seen)
        if usable.any():
            calm &= follower.add(power[usable], times[usable], self._row_samples)
        self._calm = self._calm + self._length if calm else self._calm // _SETBACK
        return follower.noise

    def _keep_snippet(self) -> bool:
        """Follows the DC offset through it too. Returns whether that held still."""
        noise, rows = self.follower.noise, self._snippet.reshape(-1, 256)
        meter = noise.meter
        if not (noise.is_given and noise.is_held):  # white noise that was given has no offset
            floor = float(noise.power_at(np.array([self._snippet_time]))[0]) / (meter.band.width if meter.band else 1)
            with np.errstate(invalid="ignore", over="ignore"):
                quiet = rows[rows.var(1) < QUIET_RATIO * floor]
            meter = self._with_offset(meter, quiet, floor) if len(quiet) else meter
        if len(rows):
            self.follower.keep_samples(self._snippet_time, self._snippet - np.complex64(meter.dc))
        if meter is noise.meter:
            return True
        self.follower.noise = replace(noise, meter=meter)
        return False

    def _with_offset(self, meter: Meter, quiet: Array, floor: float) -> Meter:
        """An offset that moves is extrapolated until the next interval."""
        means = quiet.mean(1)
        is_usual = np.abs(means - np.median(means.real) - 1j * np.median(means.imag)) ** 2 < _KEYED_SHARE * floor
        if is_usual.sum() * quiet.shape[1] < _USUAL_SHARE * len(self._snippet):  # only the fades of a signal
            return meter
        position, dc = self._snippet_at + len(self._snippet) / 2, complex(means[is_usual].mean())
        then, earlier = self._offset
        change, chance = abs(dc - earlier) ** 2 / floor, 9 / quiet.size
        if change > _KEYED_SHARE and then:
            if abs(dc) > abs(earlier):
                return meter
            then = 0.0  # a carrier on the centre has ended, so the offset was never that one
        self._offset = position, dc
        if abs(dc - meter.dc) ** 2 / floor < max(_DC_SHARE, chance):
            return replace(meter, dc_track=None) if meter.dc_track else meter
        ahead = np.array([position, position + 3 * (position - then)]), np.array([dc, dc + 3 * (dc - earlier)])
        return replace(meter, dc=dc, dc_track=ahead if then and position > then and change > 2 * chance else None)

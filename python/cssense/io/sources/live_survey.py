"""The sweeps of rtl_power or its kin, as a live source."""

import math
import queue
import statistics
import threading
from collections import deque
from dataclasses import replace

import numpy as np

from cssense.arrays import Array, nanmean
from cssense.channels import Channels
from cssense.dsp.slots import SlotGrid
from cssense.errors import InputError
from cssense.io.sources.source import Clock, Source
from cssense.io.sources.sweep_feeds import Sweeps
from cssense.io.surveys import Bins
from cssense.messages import Hello, Reports, Retune
from cssense.node.bin_sums import BinSums
from cssense.node.power_frontend import PowerFrontend
from cssense.node.sensor import Sensor
from cssense.scenario import Node, Scenario

_MOST_SWEEPS = 4096  # that wait for their slot's end
_MOST_LATE_SLOTS = 64  # that are still reported, as rests, after a pause of this process
_LONGEST_WAIT = 0.05  # seconds
_LEAST_SHARE = 2 / 3  # of its usual sweeps, with fewer of which a slot's mean would scatter like signals


class LiveSurvey(Source):
    """A sweep counts in the slot in which it ends, so the hosts' clocks and zones do not matter."""

    def __init__(self, scenario: Scenario, node: Node, sweeps: Sweeps) -> None:
        if scenario.allocation or node.noise or node.noise_power or node.bandwidth:
            raise InputError("a live survey takes no [allocation], noise, noise_power or bandwidth; leave them out")
        self._scenario, self._node, self._slot_length = scenario, node, scenario.needs_slot()
        self._sums: BinSums | None = None
        self._grid: SlotGrid | None = None
        self._slot = 0
        self._waiting: deque[Array] = deque(maxlen=_MOST_SWEEPS)
        self._counts: deque[int] = deque(maxlen=5)  # of sweeps, in the last whole slots
        self._heard_share = 1.0  # of the present slot, which is less in the first
        self._ended = False
        self._arrivals: queue.Queue[tuple[Bins, Array] | Exception | None] = queue.Queue(_MOST_SWEEPS)
        threading.Thread(target=self._read_sweeps, args=[sweeps], daemon=True).start()

    def _read_sweeps(self, sweeps: Sweeps) -> None:
        try:
            for each in sweeps:
                self._arrivals.put(each)
        except Exception as error:
            self._arrivals.put(error)
        self._arrivals.put(None)

    def hello(self) -> Hello | None:
        hello = self.sensor.hello if self._sums else None
        return hello and replace(hello, timing="live")

    def read(self, clock: Clock) -> list[Reports | Retune] | None:
        if self._ended and not self._waiting:
            return None
        sweep, now = self._next_sweep(), clock()
        if self._sums is None or now is None:
            return []
        current, messages = math.floor(now / self._slot_length), []
        if self._grid is None:
            self._grid, self._heard_share = SlotGrid(1, slot=current), current + 1 - now / self._slot_length
        for slot in range(max(self._slot or current, current - _MOST_LATE_SLOTS), current):
            self.sensor.seek(slot, self._grid)
            messages += self.sensor.push(self._take_waiting, most=1)
        self._slot = max(self._slot, current)
        if sweep is not None:
            self._waiting.append(sweep)
        return messages

    def _take_waiting(self, rows: Array, length: int) -> Array:
        """power[1, channel], the mean of the sweeps that have ended in a slot, unless they are too few."""
        assert self._sums is not None
        sweeps = [self._waiting.popleft() for _ in range(len(self._waiting))]
        usual = statistics.median(self._counts) if self._counts else len(sweeps) / self._heard_share
        if sweeps and self._heard_share == 1:
            self._counts.append(len(sweeps))
        self._heard_share = 1.0
        if not sweeps or len(sweeps) + 1 < _LEAST_SHARE * usual:
            return np.full((1, len(self._sums.plan)), np.nan)
        return nanmean(self._sums(np.array(sweeps)), 0)[None]

    def _next_sweep(self) -> Array | None:
        try:
            arrival = self._arrivals.get(timeout=min(self._slot_length / 4, _LONGEST_WAIT))
        except queue.Empty:
            return None
        if isinstance(arrival, Exception):
            raise arrival
        if arrival is None:
            self._ended = True
            return None
        bins, power = arrival
        if self._sums is None and np.isfinite(power).any():
            table = self._scenario.channels or Channels()
            self._sums = BinSums(table, bins.frequency, bins.bandwidth, bins.place, bins.averages)
            frontend = PowerFrontend.live(self._sums, self._slot_length, self._scenario.floor_policy, power)
            self.sensor = Sensor.of(self._node, frontend)
        return power

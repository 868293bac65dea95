"""The sweeps of rtl_power or its kin, as a live source."""

import math
import queue
import threading
from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np

from cssense.arrays import Array
from cssense.channels import Channels
from cssense.errors import InputError
from cssense.io.sources.source import Clock, Source
from cssense.io.sources.sweep_feeds import Sweeps
from cssense.io.surveys import Bins
from cssense.messages import Hello
from cssense.node.bin_sums import BinSums
from cssense.node.normaliser import Measured
from cssense.node.sweeps import SweepFrontend
from cssense.scenario import Node, Scenario

_MOST_SWEEPS = 4096  # that wait for their slot's end
_MOST_LATE_SLOTS = 64  # that are still reported, as rests, after a pause of this process
_LONGEST_WAIT = 0.05  # seconds


class LiveSurvey(Source):
    """A sweep counts in the slot in which it ends, so the hosts' clocks and zones do not matter."""

    def __init__(self, scenario: Scenario, node: Node, sweeps: Sweeps) -> None:
        if scenario.allocation or node.noise or node.noise_power or node.bandwidth:
            raise InputError("a live survey takes no [allocation], noise, noise_power or bandwidth; leave them out")
        super().__init__(node, 0)
        self._scenario, self._slot_length = scenario, scenario.needs_slot()
        self._frontend: SweepFrontend | None = None
        self._slot: int | None = None
        self._waiting: deque[Array] = deque(maxlen=_MOST_SWEEPS)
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
        if self._frontend is None:
            return None
        samples = self._frontend.normaliser.worth(1)
        hello = Hello(self.node.name, self._slot_length, 10**8, samples, timing="live", follows=True)
        return self._frontend.normaliser.described(replace(hello, full_scale_dbm=self.node.full_scale_dbm))

    def status(self) -> dict[str, Any]:
        return self._frontend.status() if self._frontend else {}

    def share(self, risen: float) -> None:
        if self._frontend:
            self._frontend.follower.shared = risen

    def read(self, until: int, clock: Clock) -> list[Measured] | None:
        if self._ended and not self._waiting:
            return None
        sweep, now = self._next_sweep(), clock()
        if self._frontend is None or now is None:
            return []
        current, batches = math.floor(now / self._slot_length), []
        for slot in range(max(self._slot or current, current - _MOST_LATE_SLOTS), current):
            batches.append(self._frontend.measure(slot, list(self._waiting)))
            self._waiting.clear()
        self._slot = max(self._slot or current, current)
        if sweep is not None:
            self._waiting.append(sweep)
        return batches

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
        if self._frontend is None and np.isfinite(power).any():
            table = self._scenario.channels or Channels()
            sums = BinSums(table, bins.frequency, bins.bandwidth, bins.place, bins.averages)
            self._frontend = SweepFrontend(sums, self._slot_length, self._scenario.floor_policy, power)
        return power

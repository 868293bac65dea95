"""A live node whose sweeps come on standard input, from rtl_power or its kin."""

import io
import logging
import math
import queue
import threading
from dataclasses import replace
from typing import Any

import numpy as np

from cssense.arrays import Array
from cssense.channels import Channels
from cssense.errors import InputError
from cssense.messages import Hello
from cssense.nodes.live_iq import StreamNode
from cssense.recordings.pipe import Pipe
from cssense.recordings.powers import Bins, sweeps
from cssense.sensor.amplifier import reports_of
from cssense.sensor.bins import BinSums
from cssense.sensor.frontend import channel_records, noise_status
from cssense.sensor.sweeps import SweepFrontend

log = logging.getLogger(__name__)

_MOST_SWEEPS = 4096  # that wait for their slot's end


class SurveyNode(StreamNode):
    def run(self, pipe: Pipe) -> None:
        """A sweep counts in the slot in which it ends, so the hosts' clocks and zones do not matter."""
        scenario, node, client = self._scenario, self._node, self._client
        if scenario.allocation or node.noise or node.noise_power or node.bandwidth:
            raise InputError("a live survey takes no [allocation], noise, noise_power or bandwidth; leave them out")
        arrivals: queue.Queue[Any] = queue.Queue(_MOST_SWEEPS)
        threading.Thread(target=_read_sweeps, args=[pipe, arrivals, self._errors], daemon=True).start()
        frontend, slot, waiting, ended = None, 0, list[Array](), False
        with self._connection():
            while self._goes_on and not (ended and not waiting):
                try:
                    arrival = arrivals.get(timeout=min(self._slot_length / 4, 0.05))
                except queue.Empty:
                    arrival = ()
                ended |= arrival is None
                if arrival and frontend is None and np.isfinite(arrival[1]).any():
                    frontend = self._join_with(*arrival)
                now = client.clock.now() if client.clock.is_settled else None
                if frontend and now is not None and (current := math.floor(now / self._slot_length)) > slot:
                    for each in range(max(slot or current, current - 64), current):
                        for reports in reports_of(*frontend.measure(each, waiting), self._gain, True):
                            client.send(reports)
                        waiting = []
                    slot = current
                waiting = [*waiting[-_MOST_SWEEPS:], arrival[1]] if arrival and now is not None else waiting
            if self._goes_on:
                self._ended()

    def _join_with(self, bins: Bins, power: Array) -> SweepFrontend:
        table, node = self._scenario.channels or Channels(), self._node
        sums = BinSums(table, bins.frequency, bins.bandwidth, bins.place, bins.averages)
        frontend = SweepFrontend(sums, self._slot_length, self._scenario.floor_policy)
        frontend.measure(0, [power])
        noise = frontend.noise
        records = channel_records(sums.plan, sums.wanted, noise)
        records["share"] = sums.layout.shares[sums.wanted]  # a bin that this sweep lacks may be in the next
        records["floor"] = np.where(records["floor"] > 0, records["floor"], np.median(records["floor"]))
        self._client.status = lambda: noise_status(frontend.noise)
        hello = Hello(node.name, self._slot_length, 10**8, frontend.samples, self._gain.at(0)[0], "live", follows=True)
        hello = replace(hello, spread=noise.dof, noise_status=noise.status, noise_power=noise.power)
        self._client.start(replace(hello, channels=records, full_scale_dbm=node.full_scale_dbm))
        return frontend


def _read_sweeps(pipe: Pipe, arrivals: "queue.Queue[Any]", errors: list[Exception]) -> None:
    try:
        for each in sweeps(io.BufferedReader(pipe), "standard input", lambda text: log.warning("warning: %s", text)):
            arrivals.put(each)
    except Exception as error:
        errors.append(error)
    arrivals.put(None)

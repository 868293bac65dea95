"""Joins what the analog link's receiver measured with what the nodes say that they sent."""

from collections import deque

import numpy as np

from cssense.dsp.analog_burst import pilot_penalty
from cssense.fusion.alignment import Sent
from cssense.fusion.link import Aligned
from cssense.messages import Bursts
from cssense.theory.model import link_snr


class Reception:
    """Holds the receiver's measurements until their slots are decided. Slice n belongs to the nth node."""

    def __init__(self, full_scale: float) -> None:
        self._full_scale = full_scale
        self._queue: deque[Bursts] = deque()

    def put(self, bursts: Bursts) -> None:
        self._queue.append(bursts)

    def receive(self, sent: Sent) -> Aligned:
        """Of `sent`, only the samples and gains count: the values come over the air, or not at all."""
        (count, _, nodes), queue = sent.values.shape, self._queue
        measured, end = np.full((3, count, nodes), np.nan), sent.slot + count
        for bursts in list(queue):
            start, stop = max(bursts.slot, sent.slot), min(bursts.end, end)
            if start < stop:
                rows = bursts.table[:, start - bursts.slot : stop - bursts.slot, :nodes]
                measured[:, start - sent.slot : stop - sent.slot, : rows.shape[2]] = rows
            if bursts.end > end:
                break
            queue.popleft()
        y, channel_gain, variance = measured
        with np.errstate(all="ignore"):
            amplitude = sent.gain * channel_gain
            link = link_snr(amplitude, variance * pilot_penalty(sent.gain, self._full_scale))
            return Aligned.of(sent.slot, (y / amplitude)[:, None], sent.samples, sent.gain, np.minimum(link, 1e18))

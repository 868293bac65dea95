"""Reads a live stream of bytes seldom, and still knows when its newest byte arrived."""

import os
import select
import time

import numpy as np

from cssense.arrays import Array

_ROOM = 1 << 22  # bytes that are read at a time, at most
_PATIENCE = 0.05  # seconds of waiting for the first byte
_BURSTY, _GRACE = 0.003, 0.002  # seconds: a sender that pauses so long sends bursts, which end with so long a pause


class Intake:
    """Of a socket or a pipe, in whole items of `size` bytes. `arrived` is the monotonic time of the last."""

    def __init__(self, descriptor: int, size: int) -> None:
        self._descriptor, self._size = descriptor, size
        self._buffer = np.empty(_ROOM, np.uint8)
        self._spare = slice(0, 0)
        self.arrived, self.ended = 0.0, False

    def read(self, most: int = _ROOM) -> Array:
        """What has piled up and the next arrival after it, which times them all. It is good until the next call."""
        buffer, filled = self._buffer[: max(most, self._size)], self._spare.stop - self._spare.start
        buffer[:filled] = self._buffer[self._spare]
        wait, timed = 0.0, False
        while filled < len(buffer) and not self.ended:
            began = time.monotonic()
            if select.select([self._descriptor], [], [], wait)[0]:
                count = os.readv(self._descriptor, [buffer[filled:].data])
                filled, self.ended, self.arrived = filled + count, not count, time.monotonic()
                if wait == _PATIENCE:
                    wait, timed = _GRACE * (self.arrived - began > _BURSTY), True
            elif timed or wait:
                break
            else:
                wait = _PATIENCE
        self._spare = slice(filled - filled % self._size, filled)
        return buffer[: self._spare.start]

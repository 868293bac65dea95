"""Standard input as a node's source: a live stream, or a recording that is poured in."""

import contextlib
import fcntl
import io
import os
import select
import stat
import sys
import threading
import time
from typing import Any

import numpy as np

from cssense.arrays import Array
from cssense.dsp.encoding import Encoding
from cssense.io.radios.description import SETTLING
from cssense.io.radios.intake import Intake
from cssense.io.radios.stream import ByteStream

_SETTLING_SECONDS = 0.3  # after the first byte, in which buffers empty
_POLL_SECONDS = 1.0  # after the first byte, until which the pace is then taken
_MOST_HELD = 1 << 26  # bytes; more than a radio sends through a pipe within that time
_POURED = 1.5  # times real time
_PIPE_SIZE = 1 << 20  # bytes, which is the most that Linux grants anybody


def enlarge(pipe: int) -> None:
    """The writer must find room while the node sleeps."""
    with contextlib.suppress(AttributeError, OSError):
        fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, _PIPE_SIZE)


class Pipe(io.RawIOBase):
    """Looks at the first second of standard input. Reading gives all of it, from its first byte."""

    def __init__(self, stop: threading.Event) -> None:
        self.head = bytearray()
        self._rate = 0.0
        self._ended = False
        enlarge(self.fileno())
        began, early = None, 0
        while not (stop.is_set() or self._ended or len(self.head) > _MOST_HELD):
            if select.select([self.fileno()], [], [], 0.05)[0]:
                self.head += (more := os.read(self.fileno(), _PIPE_SIZE))
                self._ended, began = not more, began or time.monotonic()
            if began and (elapsed := time.monotonic() - began) < _SETTLING_SECONDS:
                early = len(self.head)
            elif began and elapsed > _POLL_SECONDS:
                self._rate = (len(self.head) - early) / (elapsed - _SETTLING_SECONDS)
                break

    @staticmethod
    def is_there() -> bool:
        mode = os.fstat(sys.stdin.fileno()).st_mode if sys.stdin else 0
        return stat.S_ISFIFO(mode) or stat.S_ISSOCK(mode)

    def is_live(self, real_time: float | None = None) -> bool:
        """`real_time` is the bytes a second that a radio would give."""
        poured = len(self.head) > _MOST_HELD or self._rate > _POURED * (real_time or self._rate)
        return not (self._ended or poured)

    def take_head(self, size: int) -> bytearray:
        """What has been looked at, up to the end of an item of `size` bytes."""
        while len(self.head) % size and (more := os.read(self.fileno(), 1)):
            self.head += more
        head, self.head = self.head[: len(self.head) // size * size], bytearray()
        return head

    def give_back(self) -> None:
        """Lets the readers of recordings have standard input as it was."""
        sys.stdin = io.TextIOWrapper(io.BufferedReader(self))

    def fileno(self) -> int:
        return 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if not self.head:
            return os.readv(self.fileno(), [buffer])
        count = min(len(buffer), len(self.head))
        buffer[:count] = self.head[:count]
        del self.head[:count]
        return count


class PipedIq(ByteStream):
    """Raw IQ on standard input, as from rtl_sdr."""

    def __init__(self, pipe: Pipe, encoding: Encoding, rate: float) -> None:
        self.encoding, self.rate = encoding, rate
        self._intake = Intake(pipe.fileno(), encoding.size)
        head = np.frombuffer(pipe.take_head(encoding.size), np.uint8)
        self._head: Array | None = head[round(SETTLING * rate) * encoding.size :]

    def read_bytes(self) -> tuple[Array, float]:
        data = self._intake.read() if self._head is None else self._head
        self._head, self.has_ended = None, self._intake.ended
        return data, self._intake.arrived

    def close(self) -> None:
        """Standard input stays open."""

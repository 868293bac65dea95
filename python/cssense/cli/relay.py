"""Stands between a live run and whoever reads its output, so that a reader who pauses holds nothing up."""

import os
import select
import stat
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

_STDOUT, _STDERR = 1, 2
_MOST_BYTES = 1 << 22  # that wait for a reader
_POLL_MILLISECONDS = 50
_PATIENCE_SECONDS = 2.0  # for a reader, once the run has been told to stop
_LEFT_OUT = b"\ncssense: nobody was reading, so some lines are left out here; the results are whole\n"


@contextmanager
def relayed_output(stop: threading.Event) -> Iterator[None]:
    """For standard output and error, those of child programs included. A closed pipe sets `stop`."""
    groups = [[_STDOUT, _STDERR]] if os.path.sameopenfile(_STDOUT, _STDERR) else [[_STDOUT], [_STDERR]]
    with ExitStack() as stack:
        for descriptors in groups:
            stack.callback(_Relay(descriptors, stop).close)
        yield


class _Relay:
    """Puts a pipe in the place of `descriptors`, and copies it to their reader as fast as that one takes it."""

    def __init__(self, descriptors: list[int], stop: threading.Event) -> None:
        self._descriptors, self._stop = descriptors, stop
        self._reader, (self._pipe, inlet) = os.dup(descriptors[0]), os.pipe()
        self._point_at(inlet)
        self._waiting, self._is_closing = bytearray(), False
        self._thread = threading.Thread(target=self._copy, name="cssense output", daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Waits for the reader, unless the run is told to stop."""
        self._flush()
        self._is_closing, give_up_at = True, time.monotonic() + _PATIENCE_SECONDS
        while self._thread.is_alive() and not (self._stop.is_set() and time.monotonic() > give_up_at):
            self._thread.join(_POLL_MILLISECONDS / 1e3)
        self._point_at(os.open(os.devnull, os.O_WRONLY) if self._thread.is_alive() else self._reader)

    def _flush(self) -> None:
        sys.stdout.flush()
        sys.stderr.flush()

    def _point_at(self, target: int) -> None:
        self._flush()
        for descriptor in self._descriptors:
            os.dup2(target, descriptor)
        os.close(target)

    def _copy(self) -> None:
        poller = select.poll()
        poller.register(self._pipe, select.POLLIN)
        while True:
            was_closing = self._is_closing
            poller.register(self._reader, select.POLLOUT if self._waiting else 0)
            ready = dict(poller.poll(_POLL_MILLISECONDS))
            if ready.get(self._pipe, 0) & select.POLLIN:
                self._take(os.read(self._pipe, 1 << 16))
            elif was_closing and not self._waiting:
                return
            if ready.get(self._reader, 0) & ~select.POLLOUT:
                self._lose_reader()
            elif self._reader in ready:
                self._give()

    def _take(self, text: bytes) -> None:
        if len(self._waiting) < _MOST_BYTES:
            self._waiting += text
        elif not self._waiting.endswith(_LEFT_OUT):
            self._waiting += _LEFT_OUT

    def _give(self) -> None:
        count = select.PIPE_BUF  # which a pipe with room takes at once
        with suppress(OSError):  # a log on a full disk is no reason to stop sensing
            count = os.write(self._reader, self._waiting[:count])
        del self._waiting[:count]

    def _lose_reader(self) -> None:
        """A terminal that closes sends a signal, which the user may have chosen to ignore."""
        if _STDOUT in self._descriptors and stat.S_ISFIFO(os.fstat(self._reader).st_mode):
            self._stop.set()
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), self._reader, inheritable=False)

"""--on-signal: runs the user's program for each event, one at a time, and never makes a live run wait."""

import json
import logging
import os
import queue
import shlex
import shutil
import signal as posix
import subprocess
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from cssense.errors import InputError
from cssense.outputs.frequencies import name_of
from cssense.outputs.signal_events import Events, event_message
from cssense.signals.signal import Signal

log = logging.getLogger(__name__)

_MOST_WAITING = 1000  # events
_CALL_SECONDS = 30.0  # after which one call is killed
_CLOSING_SECONDS = 10.0  # for all that still wait when the run ends
_POLL_SECONDS = 0.05


def alert_command(text: str) -> list[str]:
    """A program's path, or a program and its arguments, quoted as for a shell."""
    try:
        words = [text] if shutil.which(text) else shlex.split(text)
    except ValueError as error:
        raise InputError(f"--on-signal: {str(error).lower()} in {text!r}; put its quotes in pairs") from None
    if words and shutil.which(words[0]):
        return words
    name = words[0] if words else ""
    cure = f"write it as ./{name}" if shutil.which(f"./{name}") else "give its path, and make it executable"
    raise InputError(f"--on-signal: {name!r} is no program that can be run; {cure}")


class Alerts(Events):
    """The scan of a file can wait for the program, and does so until `waits_until` is set."""

    def __init__(
        self, command: list[str], names: Sequence[tuple[float, str]] = (), waits_until: threading.Event | None = None
    ) -> None:
        super().__init__(self._put)
        self._names, self._waits_until = names, waits_until
        self._command, self._waiting = command, queue.Queue[bytes](_MOST_WAITING)
        self._counts = {"run": 0, "failed": 0, "dropped": 0}
        self._deadline = float("inf")
        self._thread = threading.Thread(target=self._work, name="cssense alerts", daemon=True)
        self._warnings: list[str] = []
        self._thread.start()

    def facts(self) -> dict[str, Any]:
        return {"on_signal": dict(self._counts), "warnings": self._warnings.copy()}

    def close(self) -> None:
        self._wait_while(lambda: self._waiting.unfinished_tasks > 0)
        self._deadline = time.monotonic() + _CLOSING_SECONDS
        self._thread.join()
        self._counts["dropped"] += self._waiting.qsize()
        if self._counts["failed"] or self._counts["dropped"]:
            self._warn(
                "ran {run} times, failed {failed} times, and {dropped} events were dropped".format(**self._counts)
            )

    def _wait_while(self, is_busy: Callable[[], bool]) -> None:
        while self._waits_until and is_busy() and not self._waits_until.wait(_POLL_SECONDS):
            pass

    def _put(self, event: str, number: int, signal: Signal) -> None:
        self._wait_while(self._waiting.full)
        named = {"name": name_of(signal.frequency, signal.bandwidth, self._names)} if self._names else {}
        try:
            self._waiting.put_nowait(json.dumps(event_message(event, number, signal) | named).encode() + b"\n")
        except queue.Full:
            self._counts["dropped"] += 1
            if self._counts["dropped"] == 1:
                self._warn("cannot keep up, so events are dropped; make it faster, or give a --min-snr")

    def _work(self) -> None:
        while time.monotonic() < self._deadline:
            is_closing = self._deadline < float("inf")
            try:
                line = self._waiting.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                if is_closing:
                    return
                continue
            self._counts["run"] += 1
            if failure := self._call(line):
                self._counts["failed"] += 1
                if self._counts["failed"] == 1:
                    self._warn(f"{failure}; try it by itself, with a line of JSON on its standard input")
            self._waiting.task_done()

    def _call(self, line: bytes) -> str | None:
        """Gives what went wrong."""
        try:
            process = subprocess.Popen(self._command, stdin=subprocess.PIPE, start_new_session=True)
        except OSError as error:
            return f"cannot be run: {error.strerror}"
        assert process.stdin
        with suppress(BrokenPipeError), process.stdin:  # it need not read
            process.stdin.write(line)
        limit = time.monotonic() + _CALL_SECONDS
        while time.monotonic() < min(limit, self._deadline):
            with suppress(subprocess.TimeoutExpired):
                status = process.wait(_POLL_SECONDS)
                return f"has ended with status {status}" if status else None
        os.killpg(process.pid, posix.SIGKILL)
        process.wait()
        return "took too long, and was killed"

    def _warn(self, text: str) -> None:
        self._warnings.append(warning := f"the program of --on-signal {text}")
        log.warning("warning: %s", warning)

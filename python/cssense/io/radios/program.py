"""Runs a radio's own program, and starts it again when the radio comes back.

These programs exit with 0 when they fail, or do not exit at all, so only what they print tells how they fare.
"""

import logging
import select
import shutil
import subprocess
import threading
import time
from collections import deque
from collections.abc import Callable

from cssense.errors import CssenseError, InputError, RunError
from cssense.io.radios.description import NO_SAMPLES_CURE, Radio
from cssense.io.radios.pipe import enlarge

log = logging.getLogger(__name__)

_PACKAGES = {"rtl_sdr": "rtl-sdr", "rtl_power": "rtl-sdr", "rtl_biast": "rtl-sdr", "hackrf_sweep": "hackrf"}
_KEPT_LINES = 50
_START_SECONDS, _STOP_SECONDS, _RETRY_SECONDS, _POLL_SECONDS = 10.0, 1.0, 1.0, 0.05
_READY = "Reading samples", "Tuner gain set", "Sweeping from"
_NO_RADIO = "no such radio is plugged in; check its cable, and that lsusb lists it"
_BUSY = "it is busy; stop the program that has it"
_NO_PERMISSION = "there is no permission to use it; install its udev rules, join the group plugdev, and plug it in anew"
_CAUSES = {
    "No supported devices": _NO_RADIO,
    "HackRF not found": f"{_NO_RADIO}. If it does, {_NO_PERMISSION}",
    "Kernel driver is active": "the kernel's TV driver has it; run: sudo rmmod dvb_usb_rtl28xxu",
    "usb_claim_interface error -6": _BUSY,
    "busy": _BUSY,
    "usb_open error -3": _NO_PERMISSION,
    "permissions": _NO_PERMISSION,
    "Failed to set center freq": "it cannot tune there; give a frequency within its range, like 433.92M",
    "Failed to set sample rate": "it cannot sample at that rate; give another, like 2.4M",
}


def find_program(name: str, radio: Radio) -> str:
    if path := shutil.which(name):
        return path
    raise InputError(f"{radio} needs the program {name}; install it, as with: sudo apt-get install {_PACKAGES[name]}")


def cause_in(printed: str) -> str | None:
    """Why a program has failed, with the cure, if it is one of the usual reasons."""
    return next((cause for words, cause in _CAUSES.items() if words in printed), None)


class Program:
    """One run. `output` is the descriptor of its standard output, and `on_line` gets what else it prints."""

    def __init__(self, command: list[str], on_line: Callable[[str], None] = lambda line: None) -> None:
        # In a session of its own, Ctrl-C does not reach it first and look like an unplugged radio.
        pipe = subprocess.PIPE
        if setpriv := shutil.which("setpriv"):  # which has it killed with us. It would spin on its closed pipes
            command = [setpriv, "--pdeathsig", "KILL", "--", *command]
        self._process = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=pipe, stderr=pipe, start_new_session=True
        )
        assert self._process.stdout
        self.output = self._process.stdout.fileno()
        enlarge(self.output)
        self._first_lines: list[str] = []
        self._lines, self._is_ready = deque[str](maxlen=_KEPT_LINES), False
        self._listener = threading.Thread(target=self._listen, args=[on_line], daemon=True)
        self._listener.start()

    def _listen(self, on_line: Callable[[str], None]) -> None:
        assert self._process.stderr
        with self._process.stderr as printed:
            while line := printed.readline(1000).decode(errors="replace"):
                (self._lines if len(self._first_lines) == _KEPT_LINES else self._first_lines).append(line.strip())
                self._is_ready |= line.startswith(_READY)
                on_line(line)

    @property
    def printed(self) -> str:
        """Its first lines, and its last."""
        return "\n".join([*self._first_lines, *self._lines.copy()])

    def await_start(self, stop: threading.Event) -> bool:
        """Whether it has opened its radio."""
        limit = time.monotonic() + _START_SECONDS
        while not (self._is_ready or stop.is_set() or time.monotonic() > limit):
            if select.select([self.output], [], [], _POLL_SECONDS)[0]:  # which it also is at its end
                self._listener.join(_POLL_SECONDS)
                return self._listener.is_alive() or self._is_ready
        return self._is_ready

    def close(self) -> None:
        assert self._process.stdout
        self._process.terminate()
        self._process.stdout.close()  # or it might wait for room in the pipe
        try:
            self._process.wait(_STOP_SECONDS)
        except subprocess.TimeoutExpired:  # rtl_power first ends its sweep
            self._process.kill()
            self._process.wait()
        self._listener.join(_STOP_SECONDS)


class Restarter:
    """Keeps a program running. Until the radio has given data, a failure is an error. Then it is a warning.

    `command` gives the command for each start, and `check` judges what a started program has printed.
    """

    def __init__(
        self,
        radio: Radio,
        command: Callable[[], list[str]],
        check: Callable[[str], None] = lambda printed: None,
        on_line: Callable[[str], None] = lambda line: None,
    ) -> None:
        self._radio, self._command, self._check, self._on_line = radio, command, check, on_line
        self._program: Program | None = None
        self._has_worked, self._next_try = False, 0.0
        self.trouble: str | None = None
        """Why no data come, with the cure."""

    def start(self, stop: threading.Event) -> Program | None:
        """None if it is too early for another try, or that has failed."""
        if time.monotonic() < self._next_try:
            stop.wait(_POLL_SECONDS)
            return None
        try:
            self._program = program = Program(self._command(), self._on_line)
            has_started = program.await_start(stop)
            self._check(program.printed)
        except (CssenseError, OSError):
            self.close()
            if not self._has_worked:
                raise
            self._next_try = time.monotonic() + _RETRY_SECONDS
            return None
        if stop.is_set():
            self.close()
        elif not has_started or cause_in(program.printed):
            self.lost()
        return self._program

    def heard(self) -> None:
        if self.trouble:
            log.info("%s is back", self._radio)
        self._has_worked, self.trouble = True, None

    def lost(self) -> None:
        """The program has ended, or gives nothing of use."""
        program = self._program
        self.close()
        printed, self._next_try = program.printed if program else "", time.monotonic() + _RETRY_SECONDS
        if not self._has_worked:
            last_words = f'its program said "{printed.splitlines()[-1]}"' if printed.strip() else "it gives no samples"
            raise RunError(f"cannot use {self._radio}: {cause_in(printed) or f'{last_words}; {NO_SAMPLES_CURE}'}")
        if self.trouble is None:
            self.trouble = "it gives no more samples; check its cable"
            log.warning("warning: %s: %s. It is taken up again when it is back", self._radio, self.trouble)

    def close(self) -> None:
        if self._program:
            self._program.close()
        self._program = None

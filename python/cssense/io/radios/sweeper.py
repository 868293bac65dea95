"""A span that is wider than its radio, through rtl_power or hackrf_sweep."""

import io
import math
import os
import re
import select
import threading
import time
from collections.abc import Callable
from typing import Any

from cssense.errors import InputError
from cssense.io.radios.description import NARROWEST_SWEEP_HZ, Radio
from cssense.io.radios.dongle import Dongle
from cssense.io.radios.gains import HACKRFS
from cssense.io.radios.program import Program, Restarter, find_program

_MOST_BINS = 8192  # that a span is cut into, unless narrower channels are asked for
RTL_BIN_HZ, _HACKRF_BIN_HZ = 12.5e3, 100e3
_HACKRF_FFT_HZ = 20e6
_TURN_SECONDS = 2  # less up to one, since rtl_power ends with the clock's second
_SLOT_MARGIN = 1.1  # times a measured sweep
_FINEST_HACKRF_BIN_HZ = 2445
_RTL_HZ_PER_SECOND = 40e6  # at best: a hop is 2.2 MHz wide, and takes 55 ms or more
_HACKRF_HZ_PER_SECOND = 4e9  # half of what it does, so that a slot never lacks a sweep
_SHORTEST_HACKRF_SLOT = 0.5  # seconds. Its bins are not averaged, so many sweeps must be
_SILENT_SLOTS, _SILENT_SECONDS = 3, 3.0  # which add up to the time after which a program is given up
_MOST_COMPLAINTS = 10  # of rtl_power between two sweeps. Unplugged, it complains at every hop, and repeats old samples
_POLL_SECONDS = 0.1


def sweep_seconds(radio: Radio) -> float:
    """The shortest slot that may suit it."""
    assert radio.span
    width = radio.span[1] - radio.span[0]
    if radio.driver == "hackrf":
        return _SHORTEST_HACKRF_SLOT * math.ceil(width / _HACKRF_HZ_PER_SECOND / _SHORTEST_HACKRF_SLOT)
    by_turns = (max(math.ceil((high - low) / _RTL_HZ_PER_SECOND), _TURN_SECONDS) for low, high in radio.turns)
    return float(sum(by_turns) or math.ceil(width / _RTL_HZ_PER_SECOND))


def bin_width(radio: Radio) -> float:
    """The widest that its bins are, unless narrower channels are asked for."""
    assert radio.span
    narrowest = sum(high - low for low, high in radio.turns or [radio.span]) / _MOST_BINS
    if radio.driver == "rtl":  # rtl_power rounds its bins up to a power of two
        return max(RTL_BIN_HZ, 2 * narrowest)
    size = (int(_HACKRF_FFT_HZ / narrowest) - 4) // 8 * 8 + 4  # hackrf_sweep rounds up to an odd multiple of four
    return max(_HACKRF_BIN_HZ, math.ceil(_HACKRF_FFT_HZ / size))


class Sweeper:
    """Gives the text of each run of its program. No bin is wider than `width`, and a sweep comes in every `slot`."""

    def __init__(self, radio: Radio, width: float | None, slot: float, on_gain: Callable[[float], None]) -> None:
        if slot < (shortest := sweep_seconds(radio)):
            raise InputError(f"{radio} needs {shortest:g} s to sweep that span; give such a slot, or a narrower span")
        self._radio, self._slot = radio, slot
        self._stop, self._lock = threading.Event(), threading.Lock()
        self._width = min(width or math.inf, bin_width(radio))
        self._complaints = self._turn = 0
        self._has_read = False
        self._dongle: Dongle | None = None
        self.short_sweeps = int(radio.driver == "rtl")
        """At the start of a run. rtl_power ends its first with the clock's second, and so averages less."""
        if radio.driver == "hackrf":
            command = self._hackrf_command(on_gain)
            self._runs = Restarter(radio, lambda: command)
        else:
            self._dongle = dongle = Dongle(radio, "rtl_power", on_gain)
            self._runs = Restarter(radio, lambda: dongle.command() + self._rtl_arguments(), dongle.check, self._note)
        self._program = self._runs.start(self._stop)

    def measured_slot(self, stop: threading.Event) -> float:
        """The shortest that holds a sweep, from the time that rtl_power takes for its first. It uses that one up."""
        began, program = time.monotonic(), self._program
        if self._radio.turns:
            self.next_round()
            return math.ceil(_SLOT_MARGIN * (time.monotonic() - began)) + 1
        if not (self._dongle and program):
            return sweep_seconds(self._radio)
        while not select.select([program.output], [], [], _POLL_SECONDS)[0]:
            if stop.is_set() or time.monotonic() > began + _SILENT_SLOTS * self._slot + _SILENT_SECONDS:
                return math.ceil(time.monotonic() - began)
        seconds, row = time.monotonic() - began, os.read(program.output, 200).split(b",")
        self._dongle.check(program.printed)
        # Until the clock's second is over it sweeps again. A row counts the transforms of all those sweeps.
        plan = re.search(r"hops: (\d+).*Total FFT bins: (\d+).*Buffer size: (\d+)", program.printed, re.DOTALL)
        if not (plan and len(row) > 6 and row[5].strip().isdigit()):
            return sweep_seconds(self._radio)
        hops, bins, buffer_bytes = map(int, plan.groups())
        sweeps = int(row[5]) * (bins / hops) / (buffer_bytes / 2)
        return math.ceil(_SLOT_MARGIN * seconds / max(sweeps, 1))

    @property
    def is_running(self) -> bool:
        return self._program is not None

    def next_run(self) -> io.BufferedReader | None:
        """Waits until the program runs. None once it is closed."""
        while not self._stop.is_set():
            with self._lock:
                self._program, self._complaints = self._program or self._runs.start(self._stop), 0
                if self._program:
                    self._has_read = False
                    return io.BufferedReader(_Text(self, self._program))
        return None

    @property
    def takes_turns(self) -> bool:
        return bool(self._radio.turns)

    def next_round(self) -> list[bytes] | None:
        """The text of each turn, which is one run of the program. Empty if one has failed, and None once closed."""
        texts = []
        for self._turn in range(len(self._radio.turns)):  # noqa: B020
            if not (run := self.next_run()):
                return None
            program, text = self._program, run.read()
            if not (self._dongle and program and text and self._complaints <= 1):
                return []
            self._dongle.check(program.printed)
            self._runs.heard()
            texts.append(text)
        return texts

    def vouches(self) -> bool:
        """Whether the sweep that has just come is sound."""
        complaints, self._complaints = self._complaints, 0
        if self._dongle and (program := self._program):
            self._dongle.check(program.printed)
        if is_sound := self.is_running and complaints <= 1:
            self._runs.heard()
        return is_sound

    def read_into(self, program: Program, buffer: Any) -> int:
        """0 once that run is over."""
        limit = time.monotonic() + _SILENT_SLOTS * self._slot + _SILENT_SECONDS
        while program is self._program and not self._stop.is_set():
            with self._lock:
                if self._stop.is_set():
                    break
                if self._complaints > _MOST_COMPLAINTS or time.monotonic() > limit:
                    self._lose()
                elif select.select([program.output], [], [], _POLL_SECONDS)[0]:
                    if count := os.readv(program.output, [buffer]):
                        self._has_read = True
                        return count
                    if self.takes_turns and self._has_read:
                        self._runs.close()
                        break
                    self._lose()
        self._program = None
        return 0

    def close(self) -> None:
        """Any thread may call it."""
        self._stop.set()
        with self._lock:
            self._runs.close()
            if self._dongle:
                self._dongle.close()

    def _lose(self) -> None:
        self._program = None
        self._runs.lost()

    def _note(self, line: str) -> None:
        self._complaints += "dropped samples" in line

    def _rtl_arguments(self) -> list[str]:
        """With its default window, a strong station shows in a whole hop. The crop takes the passband's edges off."""
        assert self._radio.span
        low, high = self._radio.turns[self._turn] if self.takes_turns else self._radio.span
        timing = ["-i", str(_TURN_SECONDS), "-1"] if self.takes_turns else ["-i", "1"]
        span = ":".join(f"{each:.0f}" for each in (low, max(high, low + NARROWEST_SWEEP_HZ), self._width))
        return ["-f", span, "-c", "20%", "-w", "blackman-harris", *timing, *["-T"] * self._radio.bias_tee, "-"]

    def _hackrf_command(self, on_gain: Callable[[float], None]) -> list[str]:
        radio = self._radio
        assert radio.span
        command = [find_program("hackrf_sweep", radio), *(["-d", radio.device] if radio.device else [])]
        gain_db, stages = HACKRFS[0].choose(radio)
        on_gain(gain_db)
        command += ["-f", f"{math.floor(radio.span[0] / 1e6)}:{math.ceil(radio.span[1] / 1e6)}"]
        command += ["-w", f"{max(self._width, _FINEST_HACKRF_BIN_HZ):.0f}"]
        command += ["-p", "1"] * radio.bias_tee
        return [*command, "-l", f"{stages['LNA']:.0f}", "-g", f"{stages['VGA']:.0f}"]


class _Text(io.RawIOBase):
    def __init__(self, sweeper: Sweeper, program: Program) -> None:
        self._sweeper, self._program = sweeper, program

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        return self._sweeper.read_into(self._program, buffer)

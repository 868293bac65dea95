"""One tuning of a dongle, through rtl_sdr."""

import threading
import time
from collections.abc import Callable

from cssense.arrays import Array
from cssense.io.radios.description import Radio
from cssense.io.radios.dongle import Dongle
from cssense.io.radios.intake import Intake
from cssense.io.radios.program import Restarter
from cssense.io.radios.stream import NOTHING, ByteStream
from cssense.io.radios.tuners import dongle_rate

_BUFFER_SECONDS = 0.025  # its default is half a second at the lowest rate, by which all reports would be late
_USB_BYTES = 16384  # of which a buffer must be a multiple
_SILENCE_SECONDS = 3.0


class RtlSdr(ByteStream):
    """A stream of samples with gaps wherever the dongle was away. `on_gain` gets the gain in force."""

    def __init__(self, radio: Radio, stop: threading.Event, on_gain: Callable[[float], None]) -> None:
        self.rate = dongle_rate(radio.rate)
        self._radio, self._stop, self._dongle = radio, stop, Dongle(radio, "rtl_sdr", on_gain)
        self._runs = Restarter(radio, self._command, self._dongle.check)
        self._intake: Intake | None = None
        self._heard, self._unsettled_bytes = 0.0, 0
        self._start()

    def read_bytes(self) -> tuple[Array, float]:
        self.gain_db, self.trouble = self._dongle.gain_db, self._runs.trouble
        if self._intake is None:
            self._start()
        elif len(data := self._intake.read()):
            self._runs.heard()
            self._heard, dropped = self._intake.arrived, min(self._unsettled_bytes, len(data))
            self._unsettled_bytes -= dropped
            return data[dropped:], self._heard
        elif self._intake.ended or time.monotonic() > self._heard + _SILENCE_SECONDS:
            self._intake = None
            self._runs.lost()
        return NOTHING, self._heard

    def close(self) -> None:
        self._runs.close()
        self._dongle.close()

    def _start(self) -> None:
        if program := self._runs.start(self._stop):
            self._intake, self._heard = Intake(program.output, self.encoding.size), time.monotonic()
            self._unsettled_bytes = self.encoding.size * self._radio.settling_samples

    def _command(self) -> list[str]:
        buffer = max(round(self.encoding.size * self.rate * _BUFFER_SECONDS / _USB_BYTES), 1) * _USB_BYTES
        tuning = "-f", f"{self._radio.frequency:.0f}", "-s", f"{self._radio.rate:.0f}"
        return [*self._dongle.command(), *tuning, "-b", str(buffer), "-"]

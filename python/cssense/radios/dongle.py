"""Which dongle rtl://INDEX or rtl://SERIAL means, and the arguments that rtl_sdr and rtl_power share.

Those programs read the serial number 00000001 as the index 1, and an index that is too high as the end of a serial
number. So they are only ever given an index from their own list.
"""

import re
import subprocess
from collections.abc import Callable
from dataclasses import replace

from cssense.errors import RunError
from cssense.radios.description import Radio
from cssense.radios.gains import asked_gain
from cssense.radios.program import cause_in, find_program
from cssense.radios.tuners import TUNERS

_NO_DEVICE = "-list-"  # which matches none, so the program lists them all and ends
_LIST_SECONDS = 10.0
_LEAST_GAIN_DB = 0.1  # since 0 means automatic to these programs


class Dongle:
    """`on_gain` gets the gain in force."""

    def __init__(self, radio: Radio, program: str, on_gain: Callable[[float], None]) -> None:
        self._radio, self._path, self._on_gain = radio, find_program(program, radio), on_gain
        self._serial: str | None = None
        self._index, self._tried, self._tries = 0, 0, 0
        self.gain_db: float | None = None

    def command(self) -> list[str]:
        gain = max(asked_gain(self._radio), _LEAST_GAIN_DB)
        self._tried = self._find()
        return [self._path, "-d", str(self._tried), "-g", f"{gain:g}", "-p", str(round(self._radio.ppm))]

    def check(self, printed: str) -> None:
        """Its tuner fails in silence beyond its range."""
        radio = self._radio
        if "Tuner gain set" in printed:
            self._index, self._tries = self._tried, 0
        if self.gain_db is None and (tuner := next((each for each in TUNERS.values() if each.name in printed), None)):
            for frequency in radio.span or [radio.frequency]:
                tuner.check_frequency(replace(radio, frequency=frequency))
        if self.gain_db is None and (told := re.search(r"Tuner gain set to (-?[\d.]+) dB", printed)):
            self.gain_db = float(told[1])
            self._on_gain(self.gain_db)

    def _find(self) -> int:
        """A dongle that comes back may have another index. If several have its serial number, each is tried in turn."""
        serials = self._listed()
        if self._serial is None:
            self._index = self._named(serials)
            self._serial = serials[self._index]
            return self._index
        alike = sorted((at for at, each in serials.items() if each == self._serial), key=lambda at: at != self._index)
        if not alike:
            raise RunError(f"{self._radio} is not plugged in")
        self._tries += 1
        return alike[(self._tries - 1) % len(alike)]

    def _named(self, serials: dict[int, str]) -> int:
        device = self._radio.device
        if re.fullmatch(r"0|[1-9]\d?", device, re.ASCII):
            matches = [index for index in serials if index == int(device)]
        else:
            matches = [index for index, serial in serials.items() if serial == device]
        if len(matches) == 1:
            return matches[0]
        if not matches and not all(serials.values()):  # a serial number is read only with the permission to
            raise RunError(f"cannot use {self._radio}: {cause_in('permissions')}")
        listed = ", ".join(f"rtl://{index} (serial {serial})" for index, serial in serials.items())
        problem = "several dongles have that serial number" if matches else "there is no such dongle"
        raise RunError(f"cannot use {self._radio}: {problem}; choose from {listed}")

    def _listed(self) -> dict[int, str]:
        """The serial numbers by index."""
        command = [self._path, "-d", _NO_DEVICE, "-f", "100M:101M:1M", "-"]
        try:
            done = subprocess.run(
                command, stdin=subprocess.DEVNULL, capture_output=True, timeout=_LIST_SECONDS, start_new_session=True
            )
        except subprocess.TimeoutExpired:
            raise RunError(f"cannot use {self._radio}: the dongles do not answer; plug them in anew") from None
        printed = done.stderr.decode(errors="replace")
        rows = re.findall(r"^ +(\d+): .*SN: *(.*?) *$", printed, re.MULTILINE)
        if not rows:
            raise RunError(f"cannot use {self._radio}: {cause_in(printed) or cause_in('No supported devices')}")
        return {int(index): serial if serial.isprintable() else "" for index, serial in rows}

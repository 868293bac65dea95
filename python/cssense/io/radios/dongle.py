"""Which dongle rtl://INDEX or rtl://SERIAL means, and the arguments that rtl_sdr and rtl_power share.

Those programs read the serial number 00000001 as the index 1, and an index that is too high as the end of a serial
number. So they are only ever given an index from their own list.
"""

import os
import re
import subprocess
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from cssense.errors import RunError
from cssense.io.radios.description import Radio
from cssense.io.radios.gains import asked_gain
from cssense.io.radios.program import cause_in, find_program
from cssense.io.radios.tuners import HF_BELOW_HZ, TUNERS

_NO_DEVICE = "-list-"  # which matches none, so the program lists them all and ends
_ANSWER_SECONDS = 10.0
_LOWEST_GAIN_DB, _NEARLY_ZERO_DB = -9.9, 0.1  # -10 means automatic to rtl_power, and 0 to rtl_sdr
_UNLOCKED = "PLL not locked"


class Dongle:
    """`on_gain` gets the gain in force."""

    def __init__(self, radio: Radio, program: str, on_gain: Callable[[float], None]) -> None:
        self._radio, self._path, self._on_gain = radio, find_program(program, radio), on_gain
        self._serial: str | None = None
        self._index, self._tried, self._tries = 0, 0, 0
        self._reaches_hf = False
        self.gain_db: float | None = None

    def command(self) -> list[str]:
        """Readies the dongle too."""
        radio, self._tried = self._radio, self._find()
        if (lowest := min(radio.span or [radio.frequency])) < HF_BELOW_HZ and self.gain_db is None:
            self._reaches_hf = self._switches_for_hf(lowest)
        if radio.bias_tee:
            self._switch_bias_tee(on=True)
        gain = max(asked_gain(radio), _LOWEST_GAIN_DB)
        gain = gain if abs(gain) >= _NEARLY_ZERO_DB else _NEARLY_ZERO_DB
        return [self._path, "-d", str(self._tried), "-g", f"{gain:g}", "-p", str(round(radio.ppm))]

    def close(self) -> None:
        """A bias tee would stay on."""
        if self._radio.bias_tee:
            with suppress(RunError):
                self._switch_bias_tee(on=False)

    def check(self, printed: str) -> None:
        """A dongle that hears nothing says so only in passing."""
        if "Tuner gain set" not in printed:
            return
        self._index, self._tries = self._tried, 0
        if self.gain_db is None:
            self._check_tuner(printed)
        # Setting the rate retunes to 0 Hz, which never locks. rtl_sdr then tells its rate, and rtl_power nothing.
        if _UNLOCKED in printed.partition("Sampling at" if "Sampling at" in printed else _UNLOCKED)[2]:
            raise RunError(
                f"cannot use {self._radio}: its tuner does not lock (its driver says {_UNLOCKED}), so it hears "
                "nothing there; give a frequency or a span further within its range"
            )
        if self.gain_db is None and (told := re.search(r"Tuner gain set to (-?[\d.]+) dB", printed)):
            self.gain_db = float(told[1])
            self._on_gain(self.gain_db)

    def _check_tuner(self, printed: str) -> None:
        radio = self._radio
        if re.search(rf"^{self._tried}: +RTLSDRBlog, Blog V4", printed, re.MULTILINE) and "Detected" not in printed:
            raise RunError(
                f"cannot use {radio}: it is an RTL-SDR Blog V4, which this librtlsdr does not know, so it hears "
                "nothing; install rtl-sdr 2.0 or later, as in Debian 13, or the Blog's own driver, rtl-sdr-blog"
            )
        if tuner := next((each for each in TUNERS.values() if each.name in printed.replace("FCI ", "FC")), None):
            for frequency in radio.span or [radio.frequency]:
                if not (self._reaches_hf and frequency < HF_BELOW_HZ):
                    tuner.check_frequency(replace(radio, frequency=frequency))

    def _switches_for_hf(self, frequency: float) -> bool:
        """Whether its driver then samples directly, as the Blog's does, or uses a V4's upconverter."""
        printed = self._run("rtl_sdr", "-d", str(self._tried), "-f", f"{frequency:.0f}", "-n", "1", os.devnull)
        return "Enabled direct sampling" in printed or "Detected" in printed

    def _switch_bias_tee(self, on: bool) -> None:
        """rtl_sdr has no option for it, and leaves it as it is."""
        self._run("rtl_biast", "-d", str(self._tried), "-b", str(int(on)))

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
        """The serial numbers by index. Without the permission to read one, it is missing or garbage, and here empty."""
        printed = self._run(self._path, "-d", _NO_DEVICE, "-f", "100M:101M:1M", "-")
        if not (found := re.search(r"Found (\d+) device", printed)):
            raise RunError(f"cannot use {self._radio}: {cause_in(printed) or cause_in('No supported devices')}")
        told = dict(re.findall(r"^ +(\d+): .*SN: *([ -~]*?) *$", printed, re.MULTILINE))
        return {index: told.get(str(index), "") for index in range(int(found[1]))}

    def _run(self, program: str, *arguments: str) -> str:
        """What it prints."""
        command = [find_program(program, self._radio), *arguments]
        try:
            done = subprocess.run(
                command, stdin=subprocess.DEVNULL, capture_output=True, timeout=_ANSWER_SECONDS, start_new_session=True
            )
        except subprocess.TimeoutExpired:
            raise RunError(f"cannot use {self._radio}: the dongles do not answer; plug them in anew") from None
        return done.stderr.decode(errors="replace")

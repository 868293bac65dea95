"""The tuner chips of RTL-SDR dongles. Given a frequency or a gain that it lacks, a tuner fails in silence."""

import logging
import math
from dataclasses import dataclass, replace

from cssense.io.radios.description import Radio
from cssense.io.radios.gains import asked_gain, step_for

log = logging.getLogger(__name__)

CRYSTAL = 28_800_000
"""Hz."""
HF_BELOW_HZ = 24e6


def dongle_rate(asked: float) -> float:
    """What a dongle's divider makes of a sample rate. Its programs do not tell."""
    divider = (CRYSTAL << 22) // round(asked) & 0x0FFFFFFC
    return (CRYSTAL << 22) / (divider | (divider & 0x08000000) << 1)


@dataclass(frozen=True)
class Tuner:
    name: str
    ranges: tuple[tuple[float, float], ...]
    """In Hz."""
    gains_db: tuple[float, ...]
    rounds_up: bool
    """Whether librtlsdr takes a gain between two steps for the upper one."""
    doubtful: tuple[float, float, str] | None = None
    """A band that only some dongles with this tuner have, and why."""

    def check_frequency(self, radio: Radio) -> None:
        radio.check_frequency(self.ranges, f"its {self.name} tuner")
        if self.doubtful and self.doubtful[0] < radio.frequency < self.doubtful[1]:
            log.warning("warning: %s may hear nothing at %.9g MHz: %s", radio, radio.frequency / 1e6, self.doubtful[2])

    def gain_for(self, radio: Radio, whole: bool = False) -> float:
        """The step for the radio's gain. With `whole`, one that can be had through a driver that drops decimals."""
        asked, steps = asked_gain(radio), self.gains_db
        if whole and not self.rounds_up:  # an FC0012 takes any gain that it lacks for its highest
            steps = tuple(step for step in steps if step % 1 == 0 or step == steps[-1])
        return step_for(math.floor(min(asked, steps[-1])) if whole else asked, steps)


def _db(tenths: str) -> tuple[float, ...]:
    return tuple(int(each) / 10 for each in tenths.split())


_R82XX = _db(
    "0 9 14 27 37 77 87 125 144 157 166 197 207 229 254 280 297 328 338 364 372 386 402 421 434 439 445 480 496"
)
_E4000 = _db("-10 15 40 65 90 115 140 165 190 215 240 290 340 420")
_FC0013 = _db("-99 -73 -65 -63 -60 -58 -54 58 61 63 65 67 68 70 71 179 181 182 184 186 188 191 197")
_GAP = 1100e6, 1250e6, "an E4000 has a gap near 1100 to 1250 MHz, which moves with its temperature"
_HF = 0.0, HF_BELOW_HZ, "below 24 MHz it takes an RTL-SDR Blog V3 or V4, and a driver that knows it"

TUNERS = {
    1: Tuner("E4000", ((52e6, 2200e6),), _E4000, False, _GAP),
    2: Tuner("FC0012", ((22e6, 948.6e6),), _db("-99 -40 71 179 192"), False),
    3: Tuner("FC0013", ((22e6, 1100e6),), _FC0013, True),
    4: Tuner("FC2580", ((146e6, 308e6), (438e6, 924e6)), (0.0,), False),
    5: Tuner("R820T", ((HF_BELOW_HZ, 1766e6),), _R82XX, True),
    6: Tuner("R828D", ((0.0, 1766e6),), _R82XX, True, _HF),
}
"""By librtlsdr's number for each."""


def tuner_with(lowest_db: float, highest_db: float) -> Tuner | None:
    """Soapy and osmosdr do not name the tuner, but its range of gains does. An R820T and an R828D look alike."""
    for tuner in TUNERS[1], TUNERS[2], TUNERS[3], replace(TUNERS[6], name="R820T or R828D"):
        if (round(lowest_db, 1), round(highest_db, 1)) == (tuner.gains_db[0], tuner.gains_db[-1]):
            return tuner
    return None

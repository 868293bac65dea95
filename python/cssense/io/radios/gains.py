"""Gain staging: how one gain becomes the settings of a radio's amplifiers, where the driver's own way is unsound."""

import logging
from collections.abc import Iterable
from typing import NamedTuple

from cssense.io.radios.description import Radio

log = logging.getLogger(__name__)

DEFAULT_GAIN_DB = 29.0
"""Of dongles and USRPs. It lifts a dongle's noise above its quantization, and leaves room for signals."""
_NOTABLE_DB = 3.0  # most of a dongle's steps are closer than this


class Staging(NamedTuple):
    """`settings[gain]` has a value for each of the `stages`, which go by the driver's names."""

    stages: tuple[str, ...]
    settings: dict[float, tuple[int, ...]]
    default: float

    def choose(self, radio: Radio) -> tuple[float, dict[str, float]]:
        """The gain that will be in force, and the value for each stage."""
        gain = step_for(asked_gain(radio, self.default), self.settings)
        values = {name: float(value) for name, value in zip(self.stages, self.settings[gain], strict=True)}
        if "rfgain_sel" in radio.device:  # SoapySDRPlay's own argument for the RF reduction
            values.pop("RFGR", None)
        return float(gain), values


def _hackrf(gain: int) -> tuple[int, int, int]:
    """About half goes to the LNA, which has steps of 8 dB. The RF amplifier overloads easily, and stays off."""
    lna = min((gain + 8) // 16 * 8, 40)
    return 0, lna, gain - lna


# The default is the 16 + 16 dB that its drivers start with.
_HACKRF = Staging(("AMP", "LNA", "VGA"), {gain: _hackrf(gain) for gain in range(0, 103, 2)}, 32)
HACKRFS = _HACKRF, _HACKRF._replace(stages=("RF", "IF", "BB"))
"""Through Soapy, and through osmosdr."""
# The stages rise in turn, by register steps of about 2 dB. The mixer's 15th would lower the gain.
# The default lies in the middle of libairspy's linearity scale, which osmosdr uses and Soapy lacks.
_AIRSPY = Staging(("LNA", "VGA", "MIX"), {n: ((n + 2) // 3, (n + 1) // 3, n // 3) for n in range(45)}, 24)
# Both stages are reductions. The IF's is 20 to 59 dB. The RF's is a state whose dB depend on the model and the band,
# so it stays at none. The default is the middle.
_SDRPLAY = Staging(("IFGR", "RFGR"), {gain: (59 - gain, 0) for gain in range(40)}, 20)


def staging_of(stages: list[str]) -> Staging | None:
    """Knows a radio by its stages, since its arguments may be only a serial number or a remote host."""
    return next((each for each in (*HACKRFS, _AIRSPY, _SDRPLAY) if set(each.stages) == set(stages)), None)


def asked_gain(radio: Radio, default: float = DEFAULT_GAIN_DB) -> float:
    return default if radio.gain_db is None else radio.gain_db


def step_for(gain_db: float, steps: Iterable[float]) -> float:
    """The first of the rising steps that reaches the gain, or else the last, as librtlsdr chooses."""
    *lower, top = steps
    return next((step for step in lower if step >= gain_db), top)


def overall_gain(radio: Radio, low: float, high: float) -> float:
    """For a driver that stages the gain itself. Within its range, since gr-soapy ignores any other."""
    if radio.gain_db is None:
        return DEFAULT_GAIN_DB if low <= DEFAULT_GAIN_DB <= high else (low + high) / 2
    return min(max(radio.gain_db, low), high)


def warn_if_far(radio: Radio, gain_db: float) -> None:
    if radio.gain_db is not None and abs(gain_db - radio.gain_db) > _NOTABLE_DB:
        log.warning("warning: %s has set a gain of %g dB, not %g", radio, gain_db, radio.gain_db)

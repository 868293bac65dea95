"""Calibrations as versioned JSON files."""

import json
import logging
import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from cssense.dsp.faults import SHORTEST_RUN
from cssense.dsp.meter import Meter
from cssense.errors import InputError
from cssense.fields import Checked, checked, key, keys_of, number, positive
from cssense.io.text import read_text
from cssense.node.floor_search import white_noise
from cssense.noise.layout import ChannelLayout
from cssense.noise.model import Noise
from cssense.scenario import sample_rate
from cssense.theory.dof import WHITE, EffectiveDof

log = logging.getLogger(__name__)

FORMAT, VERSION = "cssense calibration", 1


@dataclass(frozen=True)
class Calibration(Checked):
    """A receiver's noise, and the settings at which it was measured."""

    rate: float = key(sample_rate)
    noise_power: float = key(positive)
    spread: EffectiveDof = key(EffectiveDof.parse, WHITE)
    uncertainty: float = key(number(0, 1e3), 0.0)
    dc_i: float = key(number(-1e15, 1e15), 0.0)
    dc_q: float = key(number(-1e15, 1e15), 0.0)
    run: int = key(number(SHORTEST_RUN, 10**9, whole=True), SHORTEST_RUN)
    by_root: float = key(number(0, 1e6), 0.0)
    frequency: float | None = key(number(), None)
    radio_gain_db: float | None = key(number(), None)
    band_offset: float = key(number(), 0.0)
    bandwidth: float | None = key(positive, None)

    @classmethod
    def of(cls, noise: Noise, rate: float, frequency: float | None, radio_gain_db: float | None) -> "Calibration":
        meter, band = noise.meter, noise.meter.band
        measured = (
            float(noise.floor[0]),
            noise.dof,
            noise.uncertainty,
            meter.dc.real,
            meter.dc.imag,
            meter.run,
            meter.flom_scale,
        )
        channel = (band.centre * rate, band.width * rate) if band else (0.0, None)
        return cls(rate, *measured, frequency, radio_gain_db, *channel)

    def noise(self, meter: Meter, rate: float) -> Noise:
        """The noise for a node that reads with `meter`, whose channel must be the calibrated one."""
        channel = (meter.band.centre * rate, meter.band.width * rate) if meter.band else (0.0, None)
        if _differ(channel[0], self.band_offset) or _differ(channel[1] or 0, self.bandwidth or 0):
            if self.bandwidth is None:
                raise InputError("the calibration is for the whole band; leave the bandwidth out, or calibrate with it")
            wanted = f"{self.bandwidth:g} Hz at {self.band_offset:+g} Hz"
            raise InputError(f"the calibration is for {wanted}; pick that channel, or calibrate again for this one")
        meter = replace(meter, dc=complex(self.dc_i, self.dc_q), run=self.run, flom_scale=self.by_root)
        return Noise(np.array([self.noise_power]), ChannelLayout.of(meter), self.spread, meter, self.uncertainty)

    def bounding(self, meter: Meter, rate: float) -> Meter:
        """A `meter` with channels, which find a floor each. A signal that fills the band is then none."""
        return replace(meter, calibrated_power=float(self.noise(replace(meter, channelizer=None), rate).floor[0]))

    def mismatches(self, rate: float, frequency: float | None, radio_gain_db: float | None) -> list[str]:
        settings = (
            ("rate", self.rate, rate, "S/s"),
            ("frequency", self.frequency, frequency, "Hz"),
            ("gain", self.radio_gain_db, radio_gain_db, "dB"),
        )
        return [
            f"the calibration's {name} is {then:.9g} {unit}, not {now:.9g}; calibrate again"
            for name, then, now, unit in settings
            if then is not None and now is not None and _differ(then, now)
        ]


def _differ(one: float, other: float) -> bool:
    return not math.isclose(one, other, rel_tol=2e-5, abs_tol=1e-6)


def format_calibration(calibration: Calibration) -> str:
    fields = {"format": FORMAT, "version": VERSION, **vars(calibration), "spread": calibration.spread.table}
    return "{\n" + ",\n".join(f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in fields.items()) + "\n}\n"


def is_calibration(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return path.suffix.lower() == ".json" or FORMAT.encode() in file.read(512).replace(b"\0", b"")
    except OSError:
        return False


def read_calibration(path: Path) -> Calibration:
    text = read_text(path)
    try:
        fields = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON ({error}); calibrate again") from None
    if not isinstance(fields, dict) or fields.get("format") != FORMAT:
        raise InputError(f"{path} is not a calibration; make one with cssense calibrate")
    if fields.get("version") not in (VERSION, str(VERSION)):
        raise InputError(f"{path} has version {fields.get('version')!r}, and this release reads {VERSION}; upgrade it")
    if any(fields.get(name) is None for name in ("rate", "noise_power", "spread")):
        raise InputError(f"{path} lacks its rate, noise_power or spread; calibrate again")
    try:
        return Calibration(**{name: fields[name] for name in keys_of(Calibration) if fields.get(name) is not None})
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def given_noise(
    power: float | None, calibration: str | Path | None, meter: Meter, rate: float
) -> tuple[Meter, Noise | None]:
    """A stream's meter and noise as its settings give them. The noise is None if it is to be found."""
    if calibration and power is not None:
        raise InputError("calibration and noise_power both give the noise; keep one")
    if not calibration:
        return meter, None if power is None else white_noise(checked("noise_power", power, positive), meter)
    measured = read_calibration(Path(calibration))
    for warning in measured.mismatches(rate, None, None):
        log.warning("warning: %s", warning)
    return (measured.bounding(meter, rate), None) if meter.channelizer else (meter, measured.noise(meter, rate))

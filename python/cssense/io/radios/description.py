"""A radio and its settings, as scenarios, the command line and the source block all give them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from cssense.channels import Channels
from cssense.errors import InputError
from cssense.scenario import Node

NO_SAMPLES_CURE = "check its cable and power, and start again"
SETTLING = 0.15
"""Seconds of samples that are dropped after tuning, and at least 200,000 samples."""

DEFAULT_RATE = 2.4e6
"""Of rtl://, and of any radio in a scan. A dongle loses samples above it."""
OWN_PROGRAMS = "rtl", "hackrf"
"""The drivers that are a radio's own programs."""

NARROWEST_SWEEP_HZ = 2.4e6
"""rtl_power decimates for a span under 1 MHz, and its sums of 16 bits then overflow."""

_TURN_HZ = 80e6  # that a dongle sweeps in the time which a turn costs
_USABLE_SHARE = 0.9  # of a radio's band; its edges hold aliases
_HACKRF_RATE, _HACKRF_RANGE = 20e6, (0.0, 7250e6)
_EXAMPLES = {
    "rtl": "rtl://0, or with its serial number rtl://00000001",
    "hackrf": "hackrf://",
    "rtl_tcp": "rtl_tcp://127.0.0.1:1234",
    "soapy": "soapy://driver=rtlsdr,serial=00000001 (SoapySDRUtil --find lists them)",
    "uhd": "uhd://serial=31AB2C4 (uhd_find_devices lists them)",
    "osmosdr": "osmosdr://rtl=0",
}


_OSMOSDR_KINDS = {
    *("rtl", "rtl_tcp", "hackrf", "bladerf", "airspy", "airspyhf", "uhd", "soapy", "file", "fcd", "miri", "osmosdr"),
    *("sdrplay", "redpitaya", "freesrp", "xtrx", "sdr-iq", "sdr-ip", "netsdr", "cloudiq", "cloudsdr"),
}


def fits_one_tuning(span: tuple[float, float], node: Node) -> bool:
    return span[1] - span[0] <= _USABLE_SHARE * (node.rate or DEFAULT_RATE)


def _turns(span: tuple[float, float], ignored: Sequence[tuple[float, float]]) -> tuple[tuple[float, float], ...]:
    """All are as wide as the widest, so that their sweeps are averaged alike. None if one sweep is as quick."""
    gaps = [gap for gap in ignored if span[0] < gap[0] and gap[1] < span[1]]
    for count in range(len(gaps), 0, -1):
        widest = sorted(sorted(gaps, key=lambda gap: gap[0] - gap[1])[:count])
        parts = list(zip([span[0], *(gap[1] for gap in widest)], [*(gap[0] for gap in widest), span[1]], strict=True))
        width = max(NARROWEST_SWEEP_HZ, *(high - low for low, high in parts))
        if all(low < high for low, high in parts) and min(high - low for low, high in widest) > 2 * width + _TURN_HZ:
            return tuple((start := min(low, span[1] - width), start + width) for low, _ in parts)
    return ()


@dataclass(frozen=True)
class Radio:
    driver: str
    device: str
    frequency: float
    rate: float
    gain_db: float | None
    """As asked for. None leaves it to the default for that kind of radio."""
    ppm: float
    antenna: str | None
    clock_source: str | None
    time_source: str | None
    bias_tee: bool
    span: tuple[float, float] | None = None
    """What it sweeps. Then `frequency` is the middle of that."""
    turns: tuple[tuple[float, float], ...] = ()
    """The parts of it that a dongle sweeps in turn, where wide gaps lie between them."""

    @classmethod
    def of(cls, node: Node, channels: Channels | None = None) -> "Radio":
        """A HackRF always sweeps. With no frequency, rtl:// sweeps the span of `channels` if no tuning covers it."""
        driver, _, device = (node.source or "").partition("://")
        driver = driver.lower()
        if driver not in _EXAMPLES:
            kinds = ", ".join(f"{name}://" for name in _EXAMPLES)
            raise InputError(f"{node.source} is not a radio; begin it with one of {kinds}")
        if not device.strip() and driver != "hackrf":  # the drivers would search the network, or take any radio
            raise InputError(f"{node.source} names no device; write it like {_EXAMPLES[driver]}")
        rate = node.rate or {"rtl": DEFAULT_RATE, "hackrf": _HACKRF_RATE}.get(driver)
        frequency, span = node.frequency, None
        if driver == "hackrf" and frequency and rate:
            span = max(frequency - rate / 2, 0), frequency + rate / 2
        elif driver in OWN_PROGRAMS and not frequency:
            if not (span := channels.span if channels else None):
                raise InputError(f"{node.source} needs a frequency, or a span to sweep; give one")
            frequency = sum(span) / 2
            if driver == "rtl" and fits_one_tuning(span, node):
                span = None
        if not frequency or not rate:
            raise InputError(f"{node.source} needs a frequency and a rate; give both")
        choices = node.antenna, node.clock_source, node.time_source, node.bias_tee
        radio = cls(driver, device.strip(), frequency, rate, node.radio_gain_db, node.ppm, *choices, span)
        if span and channels and driver == "rtl":
            radio = replace(radio, turns=_turns(span, channels.ignore))
        radio._check()
        return radio

    def _check(self) -> None:
        if self.is_rtl and not (225_000 < self.rate <= 300_000 or 900_000 < self.rate <= 3_200_000):
            raise InputError(
                f"an RTL-SDR cannot sample at {self.rate:.9g} S/s; use 225,001 to 300,000 or 900,001 to 3,200,000"
            )
        for frequency in self.span or [self.frequency]:
            if self.is_rtl and not 1e4 <= frequency <= 2.2e9:  # its tuner may fail without telling the driver
                raise InputError(f"no RTL-SDR can tune to {frequency:g} Hz; write the frequency like 433.92M")
            if self.driver == "hackrf":
                replace(self, frequency=frequency).check_frequency([_HACKRF_RANGE], "a HackRF")
        if self.driver == "osmosdr" and not _OSMOSDR_KINDS & set(re.split(r"[\s,=]+", self.device)):
            raise InputError(f"{self} names no kind of radio that osmosdr knows; write it like {_EXAMPLES['osmosdr']}")
        if self.time_source and self.driver in ("soapy", "osmosdr"):
            raise InputError("only a uhd:// radio can be given real time; use that driver, or leave time_source out")
        if self.driver in ("rtl_tcp", *OWN_PROGRAMS) and (self.antenna or self.clock_source or self.time_source):
            raise InputError(f"{self.driver} has no antenna, clock_source or time_source to choose; leave them out")
        if self.driver == "uhd" and self.bias_tee:
            raise InputError("UHD has no bias tee to switch on; leave bias_tee out")
        if self.driver == "hackrf" and self.ppm:
            raise InputError("hackrf_sweep cannot correct its oscillator; leave ppm out")

    @classmethod
    def given(cls, source: str, frequency: float, rate: float, gain_db: float | None, **more: Any) -> "Radio":
        """From a block's arguments, of which `more` has a node's names and may be empty."""
        chosen = {name: value for name, value in more.items() if value}
        radio = cls.of(Node("radio", source, frequency=frequency, rate=rate, radio_gain_db=gain_db, **chosen))
        if radio.driver in OWN_PROGRAMS:
            raise InputError(f"{radio} is for scan and node; in a flowgraph, use soapy:// or osmosdr://")
        return radio

    def __str__(self) -> str:
        return f"{self.driver}://{self.device}"

    def check_frequency(self, ranges: Sequence[tuple[float, float]], whose: str = "it") -> None:
        """Refuses a frequency outside all of the ranges, if there are any."""
        if ranges and not any(low <= self.frequency <= high for low, high in ranges):
            covered = " and ".join(f"{low / 1e6:.6g} to {high / 1e6:.6g}" for low, high in ranges)
            raise InputError(
                f"{self} cannot tune to {self.frequency:.10g} Hz: {whose} covers {covered} MHz; "
                "give a frequency within that, like 433.92M"
            )

    @property
    def needs_flowgraph(self) -> bool:
        return self.driver not in ("rtl_tcp", *OWN_PROGRAMS)

    @property
    def is_rtl(self) -> bool:
        return self.driver in ("rtl", "rtl_tcp") or bool(re.search(r"\b(rtl|rtl_tcp)\b|=rtl(sdr|tcp)\b", self.device))

    @property
    def settling_samples(self) -> int:
        return max(round(SETTLING * self.rate), 200_000)

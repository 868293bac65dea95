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

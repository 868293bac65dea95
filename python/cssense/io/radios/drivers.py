"""Opens and tunes a radio through gr-uhd, gr-soapy or gr-osmosdr. The caller passes the driver's module."""

import logging
import math
import re
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

from cssense.errors import InputError, RunError
from cssense.io.radios.description import Radio
from cssense.io.radios.gains import HACKRFS, asked_gain, overall_gain, staging_of, warn_if_far
from cssense.io.radios.tuners import CRYSTAL, Tuner, tuner_with

log = logging.getLogger(__name__)

MODULES = {"uhd": "gnuradio.uhd", "soapy": "gnuradio.soapy", "osmosdr": "osmosdr"}
PACKAGES = {
    "uhd": "gnuradio and uhd-host, then run uhd_images_downloader",
    "soapy": "gnuradio and the radio's Soapy module, such as soapysdr-module-rtlsdr",
    "osmosdr": "gr-osmosdr",
}


_SOAPY_BIAS_TEES = "biastee", "bias_tx", "biasT_ctrl", "biastee_rx"  # RTL-SDR and Airspy, HackRF, SDRplay, bladeRF
_LOCKING = 30.0  # seconds that a reference clock may take
_OSMOSDR_ROOM = 1 << 20  # samples; a block may fill half of that at a time
_HACKRF_LOWEST = 1e5  # Hz. Soapy says 0, which would let 433.92 pass for 433.92M


class Tuned(NamedTuple):
    """A source block, and the settings that are in force. `tune` retunes it, and gives the frequency that it is at."""

    block: Any
    rate: float
    gain_db: float
    frequency: float
    tune: Callable[[Radio], float]


def open_radio(radio: Radio, module: Any, transmit: bool = False) -> Tuned:
    """Only a USRP can `transmit`."""
    try:
        openers: dict[str, Any] = {"uhd": partial(_uhd, transmit=transmit), "soapy": _soapy, "osmosdr": _osmosdr}
        tuned = openers[radio.driver](radio, module)
    except InputError:
        raise
    except (RuntimeError, ValueError, LookupError, OSError) as error:
        reason = " ".join(str(error).split())
        raise RunError(
            f"cannot use {radio}: {reason}. Check that it is plugged in, free, and takes these settings; "
            f"it needs {PACKAGES[radio.driver]}"
        ) from None
    if not math.isclose(tuned.rate, radio.rate, rel_tol=5e-4):
        raise InputError(f"{radio} cannot sample at {radio.rate:.9g} S/s; ask for its nearest rate, {tuned.rate:.9g}")
    _check_tuned(radio, tuned.frequency)
    warn_if_far(radio, tuned.gain_db)
    return tuned


def retune(tuned: Tuned, radio: Radio) -> None:
    """To the frequency of `radio`. Raises an InputError if it cannot go there."""
    try:
        _check_tuned(radio, tuned.tune(radio))
    except RuntimeError as error:
        raise InputError(f"{radio} cannot tune to {radio.frequency:.9g} Hz: {' '.join(str(error).split())}") from None


def _check_tuned(radio: Radio, frequency: float) -> None:
    """Tuning can fail within the ranges too. Then UHD takes the nearest frequency, and osmosdr carries on."""
    if abs(frequency - radio.frequency) > 0.02 * radio.rate + abs(radio.ppm) * 1e-6 * radio.frequency:
        raise InputError(
            f"{radio} cannot tune to {radio.frequency:.9g} Hz, and is at {frequency:.9g}; "
            "give a frequency within its range, in Hz"
        )


def _check_choice(radio: Radio, key: str, choices: list[str]) -> None:
    if (chosen := getattr(radio, key)) not in choices:
        cure = f"choose from {', '.join(choices)}" if choices else "leave it out"
        raise InputError(f'{radio} has no {key} "{chosen}"; {cure}')


def _check_frequency(radio: Radio, stages: list[str], tuner: Tuner | None, ranges: list[tuple[float, float]]) -> None:
    """Many drivers read back whatever they were given, so only their ranges tell."""
    if radio.is_rtl and re.search(r"\bdirect_samp\s*=\s*[12]", radio.device):  # this bypasses the tuner
        radio.check_frequency([(0.0, CRYSTAL)], "direct sampling")
    elif tuner:  # the drivers' ranges for a dongle are not all right
        tuner.check_frequency(radio)
    else:
        lowest = _HACKRF_LOWEST if staging_of(stages) in HACKRFS else -math.inf
        radio.check_frequency([(max(low, lowest), high) for low, high in ranges])


def _set_stages(
    radio: Radio, stages: list[str], tuner: Tuner | None, set_stage: Callable[[str, float], None]
) -> float | None:
    """Returns the gain in force, which the drivers do not read back, or None if the overall gain is to be set."""
    if staging := staging_of(stages):
        gain_db, values = staging.choose(radio)
        for name, value in values.items():
            set_stage(name, value)
        return gain_db
    if tuner and "TUNER" in stages:  # SoapyRTLSDR, which drops the decimals
        gain_db = tuner.gain_for(radio, whole=True)
        set_stage("TUNER", float(math.floor(gain_db)))  # an overall gain would go to the IF stages of an E4000 first
        return gain_db
    return None


def _span(meta_range: Any) -> tuple[float, float] | None:
    """The ends of a range of UHD's or osmosdr's. An empty one raises an error."""
    with suppress(RuntimeError):
        return meta_range.start(), meta_range.stop()
    return None


def _uhd(radio: Radio, uhd: Any, transmit: bool) -> Tuned:
    source = (uhd.usrp_sink if transmit else uhd.usrp_source)(
        radio.device, uhd.stream_args(cpu_format="fc32", args="", channels=[0])
    )
    if radio.time_source:
        _check_choice(radio, "time_source", list(source.get_time_sources(0)))
    if clock := _usrp_clock(radio, source):
        source.set_clock_source(clock, 0)
    if radio.time_source:  # before tuning, since on an N3xx it starts the daughterboards anew
        source.set_time_source(radio.time_source, 0)
    if clock not in (None, "internal") and "ref_locked" in source.get_mboard_sensor_names(0):
        _await_lock(radio, source)
    source.set_samp_rate(radio.rate)

    def tune(radio: Radio) -> float:
        source.set_center_freq(radio.frequency / (1 + radio.ppm * 1e-6), 0)  # UHD has no correction of its own
        return source.get_center_freq(0)

    frequency = tune(radio)
    if not transmit:
        with suppress(RuntimeError):  # most daughterboards have no AGC
            source.set_rx_agc(False, 0)
    source.set_gain(overall_gain(radio, *_span(source.get_gain_range(0)) or (0.0, 0.0)), 0)
    if radio.antenna:
        _check_choice(radio, "antenna", list(source.get_antennas(0)))
        source.set_antenna(radio.antenna, 0)
    if radio.time_source:
        _set_time(radio, source, uhd)
    return Tuned(source, source.get_samp_rate(), source.get_gain(0), frequency, tune)


def _usrp_clock(radio: Radio, source: Any) -> str | None:
    """The time is set once, and from then on it is only as good as the clock. So GPS time takes the GPS clock too."""
    if not radio.clock_source and not radio.time_source:
        return None
    clocks = list(source.get_clock_sources(0))
    if radio.clock_source:
        _check_choice(radio, "clock_source", clocks)
        return radio.clock_source
    if radio.time_source == "gpsdo" and "gpsdo" in clocks:
        return "gpsdo"
    if clocks != ["internal"]:  # an E31x has no other, and steers that one by the pulses
        log.warning("warning: without a clock_source, the time of %s may drift by milliseconds an hour", radio)
    return None


def _await_lock(radio: Radio, source: Any) -> None:
    limit = time.monotonic() + _LOCKING
    while not source.get_mboard_sensor("ref_locked", 0).to_bool():
        if time.monotonic() > limit:
            raise InputError(f"{radio} does not lock to its reference clock; connect one, or leave clock_source out")
        time.sleep(0.1)


def _set_time(radio: Radio, source: Any, uhd: Any) -> None:
    """Gives the next pulse its Unix second: from the GPS receiver, or else the nearest by the host's clock."""
    before, limit = source.get_time_last_pps(0).get_real_secs(), time.monotonic() + 2.5
    while source.get_time_last_pps(0).get_real_secs() == before:
        if time.monotonic() > limit:
            raise InputError(
                f'{radio} gets no pulse per second from "{radio.time_source}"; connect one, or leave it out'
            )
        time.sleep(0.01)
    second = round(time.time())
    if radio.time_source == "gpsdo":
        if not source.get_mboard_sensor("gps_locked", 0).to_bool():
            raise InputError(f"{radio} has no GPS fix; wait for one, or leave time_source out")
        second = source.get_mboard_sensor("gps_time", 0).to_int()
    source.set_time_next_pps(uhd.time_spec(float(second + 1)))
    time.sleep(1.1)


def _dongle_buffer(radio: Radio) -> int:
    """Bytes for about 10 ms. The drivers' own 256 KiB would hold reports up for as much as half a second."""
    return max(round(radio.rate * 0.02 / 16384), 1) * 16384


def _soapy(radio: Radio, soapy: Any) -> Tuned:
    dongle = bool(re.search(r"\bdriver\s*=\s*rtlsdr\b", radio.device))
    source = soapy.source(radio.device, "fc32", 1, "", f"bufflen={_dongle_buffer(radio)}" * dongle, [""], [""])
    if radio.clock_source:
        _check_choice(radio, "clock_source", list(source.list_clock_sources()))
        source.set_clock_source(radio.clock_source)
    source.set_sample_rate(0, radio.rate)
    stages = list(source.list_gains(0))
    stage = ["TUNER"] * ("TUNER" in stages)
    gains = source.get_gain_range(0, *stage)
    tuner = tuner_with(gains.minimum(), gains.maximum()) if stage else None
    ranges = [(each.minimum(), each.maximum()) for each in source.get_frequency_range(0)]
    correctable = source.has_frequency_correction(0)

    def tune(radio: Radio) -> float:
        _check_frequency(radio, stages, tuner, ranges)
        source.set_frequency(0, radio.frequency / (1 + radio.ppm * 1e-6 * (not correctable)))
        if correctable:  # afterwards, since tuning an RTL-SDR sets its correction to 0
            source.set_frequency_correction(0, radio.ppm)
        return source.get_frequency(0)

    frequency = tune(radio)
    if source.has_gain_mode(0):
        source.set_gain_mode(0, False)
    settings = [setting.key for setting in source.get_setting_info()]
    if "digital_agc" in settings:
        source.write_setting("digital_agc", "false")
    if radio.bias_tee:
        if not (switch := next((key for key in _SOAPY_BIAS_TEES if key in settings), None)):
            raise InputError(f"{radio} has no bias tee; leave bias_tee out")
        source.write_setting(switch, "true")
    if (gain_db := _set_stages(radio, stages, tuner, partial(source.set_gain, 0))) is None:
        source.set_gain(0, *stage, overall_gain(radio, gains.minimum(), gains.maximum()))
        gain_db = source.get_gain(0, *stage)
    if radio.antenna:
        _check_choice(radio, "antenna", list(source.list_antennas(0)))
        source.set_antenna(0, radio.antenna)
    return Tuned(source, source.get_sample_rate(0), gain_db, frequency, tune)


def _osmosdr(radio: Radio, osmosdr: Any) -> Tuned:
    dongle = bool(re.search(r"\brtl\b", radio.device)) and "buflen" not in radio.device
    if radio.bias_tee and not re.search(r"\b(rtl|rtl_tcp|hackrf|airspy)\b", radio.device):
        raise InputError(f"osmosdr cannot switch a bias tee on {radio}; leave bias_tee out, or use soapy://")
    arguments = f",buflen={_dongle_buffer(radio)}" * dongle + ",bias=1" * radio.bias_tee
    source = osmosdr.source(args=f"numchan=1 {radio.device}{arguments}")
    # osmosdr waits for three buffers, and keeps back what finds no room. Bursts would then be timed 10 to 50 ms late.
    source.set_log_level("warn")  # or each block within would announce that
    source.set_min_output_buffer(_OSMOSDR_ROOM)
    if radio.clock_source:
        _check_choice(radio, "clock_source", list(source.get_clock_sources(0)) or ["internal"])
        source.set_clock_source(radio.clock_source, 0)
    source.set_sample_rate(radio.rate)
    stages, gains = list(source.get_gain_names(0)), _span(source.get_gain_range(0))
    tuner = tuner_with(*gains) if gains and radio.is_rtl else None
    band = _span(source.get_freq_range(0))
    ranges = [band] if band and band[0] < band[1] else []  # a file has one frequency

    def tune(radio: Radio) -> float:
        _check_frequency(radio, stages, tuner, ranges)
        source.set_freq_corr(radio.ppm, 0)
        source.set_center_freq(radio.frequency, 0)
        return source.get_center_freq(0)

    frequency = tune(radio)
    for automatic in True, False:  # osmosdr passes on only changes. On an RTL-SDR this covers both AGCs
        source.set_gain_mode(automatic, 0)
    if (gain_db := _set_stages(radio, stages, tuner, lambda name, value: source.set_gain(value, name, 0))) is None:
        source.set_gain(overall_gain(radio, *gains) if gains and not tuner else asked_gain(radio), 0)
        gain_db = source.get_gain(0)
    if radio.antenna:
        _check_choice(radio, "antenna", list(source.get_antennas(0)))
        source.set_antenna(radio.antenna, 0)
    return Tuned(source, source.get_sample_rate(), gain_db, frequency, tune)

"""Every radio in the docs' table. The stages, ranges and quirks here are those in each driver's source."""

import re

import numpy as np
import pytest

from cssense import InputError
from cssense.io.radios.drivers import MODULES, open_radio
from radios.stand_ins import radio, stand_in

# The R820T's gain in dB at each register value, as measured for librtlsdr.
LNA = np.cumsum([0, 9, 13, 40, 38, 13, 31, 22, 26, 31, 26, 14, 19, 5, 35, 13]) / 10
MIXER = np.cumsum([0, 5, 10, 10, 19, 9, 10, 25, 17, 10, 8, 16, 13, 6, 3, -8]) / 10
R820T = sorted({round(LNA[(n + 1) // 2] + MIXER[n // 2], 1) for n in range(30)})
E4000 = [-1, 1.5, 4, 6.5, 9, 11.5, 14, 16.5, 19, 21.5, 24, 29, 34, 42]
FC0013 = [-9.9, -7.3, -6.5, -6.3, -6, -5.8, -5.4, 5.8, 6.1, 6.3, 6.5, 6.7, 6.8, 7, 7.1, 17.9, 18.1, 18.2, 18.4, 18.6]
FC0013 += [18.8, 19.1, 19.7]


def hackrf(amplifier, lna, vga):
    return 14 * (amplifier > 0) + (int(lna) & ~7) + (int(vga) & ~1)


def rounds_up(steps):
    return lambda tuner: next((step for step in steps if step >= int(tuner)), steps[-1])


# The source, its stages' ranges, the real gain of their values, its range in MHz, and the gain by default.
RADIOS = {
    "hackrf": ("soapy://serial=1", {"AMP": (0, 14), "LNA": (0, 40), "VGA": (0, 62)}, hackrf, (0, 7250), 32),
    "osmo hackrf": ("osmosdr://hackrf=0", {"RF": (0, 14), "IF": (0, 40), "BB": (0, 62)}, hackrf, (0.5, 7249.5), 32),
    "airspy": (
        "soapy://driver=airspy",
        dict.fromkeys(["LNA", "MIX", "VGA"], (0, 15)),
        lambda *values: sum(map(int, values)),
        (24, 1800),
        24,
    ),
    "sdrplay": (
        "soapy://driver=sdrplay",
        {"IFGR": (20, 59), "RFGR": (0, 9)},
        lambda reduction, state: 59 - int(reduction) - 6 * state,
        (0.001, 2000),
        20,
    ),
    "r820t": ("soapy://driver=rtlsdr", {"TUNER": (0, 49.6)}, rounds_up(R820T), (24, 1764), 29.7),
    "e4000": ("soapy://driver=rtlsdr", {"TUNER": (-1, 42)}, lambda n: E4000[E4000.index(int(n))], (52, 2200), 29),
    "fc0012": (
        "soapy://driver=rtlsdr",
        {"TUNER": (-9.9, 19.2)},
        lambda tuner: -4 if int(tuner) == -4 else 19.2,
        (22, 1100),
        19.2,
    ),
    "fc0013": ("soapy://driver=rtlsdr", {"TUNER": (-9.9, 19.7)}, rounds_up(FC0013), (22, 948.6), 19.1),
}


def opened(name, gain_db=None, frequency=1e8, more=""):
    """Returns the gain that is reported, and the value that each stage was left with."""
    source, stages, _, band, _ = RADIOS[name]
    driver, values = source.split(":")[0], {}
    real = pytest.importorskip(MODULES[driver])
    span = real.range_t if driver == "soapy" else real.meta_range_t
    answers = {
        **dict.fromkeys(["list_gains", "get_gain_names"], sorted(stages)),
        **dict.fromkeys(["get_frequency", "get_center_freq"], frequency),
        "get_gain_range": span(*next(iter(stages.values()))),
        "get_freq_range": span(band[0] * 1e6, band[1] * 1e6),
        "get_frequency_range": [span(band[0] * 1e6, band[1] * 1e6)],
        "set_gain": lambda *given: values.update({given[1]: given[2 if driver == "soapy" else 0]}),
    }
    module, _ = stand_in(driver, **answers)
    return open_radio(radio(source + more, radio_gain_db=gain_db, frequency=frequency), module).gain_db, values


@pytest.mark.parametrize("name", RADIOS)
def test_more_is_more_and_the_gain_that_is_reported_is_in_force(name):
    _, stages, real_gain, _, default = RADIOS[name]
    gains = []
    for asked in None, *np.arange(-12, 112, 1.5):
        reported, values = opened(name, asked)
        assert reported == pytest.approx(real_gain(*(values[stage] for stage in stages)))
        assert all(np.floor(low) <= values[stage] <= high for stage, (low, high) in stages.items())
        gains.append(reported)
    assert gains[0] == default and gains[1:] == sorted(gains[1:]) and gains[-1] > gains[1] + 20


@pytest.mark.parametrize(
    ("name", "asked", "more", "values"),
    [
        ("hackrf", None, "", {"AMP": 0, "LNA": 16, "VGA": 16}),
        ("hackrf", 29, "", {"AMP": 0, "LNA": 16, "VGA": 14}),
        ("osmo hackrf", 102, "", {"RF": 0, "IF": 40, "BB": 62}),
        ("airspy", 29, "", {"LNA": 10, "MIX": 9, "VGA": 10}),
        ("airspy", 45, "", {"LNA": 15, "MIX": int(MIXER.argmax()), "VGA": 15}),
        ("sdrplay", 29, "", {"IFGR": 30, "RFGR": 0}),
        ("sdrplay", 29, ",rfgain_sel=4", {"IFGR": 30}),
    ],
)
def test_the_stages_share_the_gain(name, asked, more, values):
    assert opened(name, asked, more=more)[1] == values


def test_only_a_gain_that_was_asked_for_and_is_far_off_gets_a_warning(caplog):
    opened("fc0012"), opened("hackrf", 29)
    assert not caplog.text
    opened("sdrplay", 60)
    assert "has set a gain of 39 dB, not 60" in caplog.text


@pytest.mark.parametrize(
    ("source", "limits", "asked", "sent"),
    [
        ("uhd://type=b200", (0, 76), None, 29),
        ("uhd://type=b200", (0, 76), 0, 0),
        ("uhd://type=usrp2", (0, 6), None, 3),
        ("soapy://driver=lime", (-12, 61), 70, 61),
        ("osmosdr://airspy=0", (0, 21), None, 10.5),
        ("osmosdr://airspy=0", (0, 21), 15, 15),
        ("osmosdr://rtl=0", (-9.9, 19.2), None, 29),
    ],
)
def test_other_radios_get_an_overall_gain_and_are_believed(source, limits, asked, sent):
    driver = source.split(":")[0]
    real = pytest.importorskip(MODULES[driver])
    span = real.range_t if driver == "soapy" else real.meta_range_t
    module, calls = stand_in(driver, get_gain_range=span(*limits), get_gain=12.5)
    assert open_radio(radio(source, radio_gain_db=asked), module).gain_db == 12.5
    assert calls["set_gain"] == ((0, sent) if driver == "soapy" else (sent, 0))


@pytest.mark.parametrize(
    ("name", "frequency", "message"),
    [
        ("airspy", 2.44e9, "it covers 24 to 1800 MHz"),
        ("airspy", 7e6, "it covers 24 to 1800 MHz"),
        ("hackrf", 8e9, "it covers 0.1 to 7250 MHz"),
        ("hackrf", 433.92, "it covers 0.1 to 7250 MHz"),
        ("osmo hackrf", 8e9, "it covers 0.5 to 7249.5 MHz"),
        ("sdrplay", 2.44e9, "it covers 0.001 to 2000 MHz"),
        ("r820t", 2e9, "its R820T or R828D tuner covers 0 to 1766 MHz"),
        ("e4000", 27e6, "its E4000 tuner covers 52 to 2200 MHz"),
        ("fc0012", 1090e6, "its FC0012 tuner covers 22 to 948.6 MHz"),
    ],
)
def test_a_frequency_that_the_driver_would_echo_is_refused(name, frequency, message):
    with pytest.raises(InputError, match=re.escape(message)):
        opened(name, frequency=frequency)


def test_a_dongle_may_reach_further_than_its_driver_lists(caplog):
    opened("fc0013", frequency=1090e6), opened("e4000", frequency=7e6, more=",direct_samp=2")
    assert not caplog.text
    opened("r820t", frequency=7e6)
    assert "takes an RTL-SDR Blog V3 or V4" in caplog.text
    with pytest.raises(InputError, match=r"direct sampling covers 0 to 28\.8 MHz"):
        opened("r820t", more=",direct_samp=2")


def test_the_real_osmosdr_opens_a_source_that_has_no_gain_and_one_frequency(tmp_path):
    osmosdr = pytest.importorskip("osmosdr")
    (path := tmp_path / "x.cf32").write_bytes(bytes(80))
    tuned = open_radio(radio(f"osmosdr://file={path},rate=1e6,freq=1e8", radio_gain_db=None), osmosdr)
    assert tuned[1:4] == (1e6, 0, 1e8)

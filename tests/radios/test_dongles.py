"""What differs between dongles and their drivers, through the real rtl_sdr, rtl_power, rtl_biast and hackrf_sweep."""

import signal

import numpy as np
import pytest

from cssense.channels import Channels
from cssense.io.radios.description import Radio
from cssense.io.radios.sweeper import bin_width
from cssense.scenario import Node
from helpers import cssense, free_endpoint, refusal, summary, wait_until
from radios.test_real_programs import DRIVERS
from signals.test_radios import near, rows_in, wrapped

TUNED, SWEPT = "--frequency 446.1M", "--span 440M:450M"


def calibrated(options, environment, folder):
    arguments = "calibrate", "rtl://0", *options.split(), "--duration", 0.3, "--out", folder / "noise.json"
    return cssense(*arguments, env=environment | {"MOCK_LOG": "1"})


@pytest.mark.parametrize(
    ("options", "mock", "words"),
    [
        (TUNED, {"MOCK_TUNER": "V4"}, "Blog V4, which this librtlsdr does not know"),
        (SWEPT, {"MOCK_TUNER": "V4"}, "install rtl-sdr 2.0 or later"),
        (TUNED, {"MOCK_DEAF": "446e6,447e6"}, "PLL not locked"),
        (SWEPT, {"MOCK_DEAF": "444e6,447e6"}, "PLL not locked"),
        (TUNED, {"MOCK_DENIED": "1"}, "no permission to use it; install its udev rules"),
        (SWEPT, {"MOCK_DENIED": "1"}, "no permission to use it; install its udev rules"),
    ],
)
def test_a_dongle_that_would_hear_nothing_stops_the_scan(options, mock, words, virtual_dongle, tmp_path):
    assert words in refusal("scan", "rtl://0", *options.split(), status=1, env=virtual_dongle | mock, cwd=tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_newer_programs_list_without_permission_is_no_unplugged_dongle(virtual_dongle, tmp_path):
    script = '[ "$2" = -list- ] && printf "Found 1 device(s):\\n  0:  Failed to query data\\n" >&2 && exit 1'
    environment = wrapped(tmp_path, "rtl_sdr", virtual_dongle | {"MOCK_DENIED": "1"}, script)
    for radio in "rtl://0", "rtl://00000001":
        assert "no permission" in refusal("scan", radio, *TUNED.split(), status=1, env=environment, cwd=tmp_path)


@pytest.mark.parametrize("tuner", ["R820T", "V4"])
def test_short_wave_is_heard_where_the_driver_reaches_it(tuner, virtual_dongle, tmp_path):
    blog = virtual_dongle | {"MOCK_BLOG": "1", "MOCK_TUNER": tuner, "MOCK_TX": "7.2e6,20,1,0.3,0.25,2500"}
    options = "--frequency", "7.1M", "--rate", "1.024M", "--duration", 4, "--no-plot", "--out", tmp_path
    assert "warning" not in cssense("scan", "rtl://0", *options, env=blog).stderr and near(rows_in(tmp_path), 7.2e6)


def test_a_gain_may_be_negative_and_a_tuner_is_known_by_the_name_that_it_prints(virtual_dongle, tmp_path):
    calibrated(f"{TUNED} --radio-gain -7.3", virtual_dongle | {"MOCK_TUNER": "FC0013"}, tmp_path)
    assert '"radio_gain_db": -7.3' in (tmp_path / "noise.json").read_text()
    said = refusal(
        "scan", "rtl://0", "--frequency", "400M", env=virtual_dongle | {"MOCK_TUNER": "FC2580"}, cwd=tmp_path
    )
    assert "FC2580 tuner covers 146 to 308 and 438 to 924 MHz" in said


@pytest.mark.parametrize(
    ("radio", "options"),
    [
        ("rtl://0", TUNED),
        ("rtl://0", SWEPT),
        ("hackrf://", SWEPT),
        ("rtl_tcp://", TUNED),
        *(pytest.param(*each.values, TUNED, marks=each.marks) for each in DRIVERS),
    ],
)
def test_the_bias_tee_is_on_while_a_radio_listens(radio, options, start, request, tmp_path):
    state = tmp_path / "bias"
    environment = request.getfixturevalue("virtual_hackrf" if "hackrf" in radio else "virtual_dongle")
    environment = environment | {"MOCK_BIAS": str(state), "MOCK_TX": "446.2e6,35,2,1,0,2500"}
    if radio == "rtl_tcp://":
        radio += free_endpoint().removeprefix("tcp://")
        start("-a", "127.0.0.1", "-p", radio.split(":")[-1], program=["rtl_tcp"], env=environment).says("Tuned to")
    scan = start("scan", radio, *options.split(), "--bias-tee", "--no-plot", "--out", "out", env=environment)
    wait_until(lambda: (tmp_path / "out" / "signals.csv").exists() and near(rows_in(tmp_path / "out"), 446.2e6, 1e5))
    assert state.read_text() == "1"
    scan.ends(0, signal.SIGINT)
    assert state.read_text() == "0" or not radio.startswith("rtl://")


def test_a_node_tunes_to_a_span_that_one_tuning_covers(start, virtual_dongle, tmp_path):
    """PMR446, on which rtl_power's sums would overflow. One channel is on for 0.4 of the time."""
    channels = '[channels]\nwidth = "12.5k"\nspan = "446M:446.2M"\norigin = "446.00625M"'
    node = '[[node]]\nname = "a"\nsource = "rtl://0"'
    (tmp_path / "s.toml").write_text(f"[sensing]\nslot = 0.02\ndeadline = 3\n{channels}\n{node}")
    endpoint, environment = free_endpoint(), virtual_dongle | {"MOCK_TX": "446.05625e6,15,0.5,0.2,0,2000"}
    center = start("fusion", "s.toml", "--bind", endpoint, "--out", "out", "--no-plot")
    radio = start("node", "s.toml", "--name", "a", "--connect", endpoint, env=environment)
    decisions = tmp_path / "out" / "decisions.csv"
    wait_until(lambda: decisions.exists() and decisions.read_text().count(",1\n") > 300)
    assert "446.1 MHz, 2.4 MS/s" in radio.ends(0, signal.SIGTERM)
    center.ends(0, signal.SIGTERM)
    rows = np.genfromtxt(tmp_path / "out" / "channels.csv", delimiter=",", names=True)
    is_used = rows["frequency"] == 446.05625e6
    assert len(rows) == 16 and rows["occupancy"][is_used] == pytest.approx(0.42, abs=0.07)
    assert rows["occupancy"][~is_used].mean() < 0.03


def test_a_slow_tuner_gets_a_slot_that_holds_its_sweep(start, virtual_dongle, tmp_path):
    """Nine hops of 0.3 s, which would take half a second at the usual pace."""
    slow = virtual_dongle | {"MOCK_CTL_MS": "300", "MOCK_TX": "441e6,25,1,1,0,2500"}
    scan = start("scan", "rtl://0", "--span", "430M:450M", "--out", "out", "--no-plot", env=slow)
    scan.says("watch at")
    assert summary(tmp_path / "out")["slot_length"] >= 9 * 0.3
    scan.ends(0, signal.SIGINT)
    cssense("scan", "rtl://0", "--span", "430M:450M", "--out", tmp_path / "out", "--duration", 1, env=virtual_dongle)


@pytest.mark.parametrize("top", [400e6, 900e6, 2e9, 6e9, 7.25e9])
def test_a_hackrf_sweep_has_no_more_bins_than_the_limit(top):
    """hackrf_sweep's transform has the first size from 20 MHz / width on that is an odd multiple of four."""
    width = bin_width(Radio.of(Node("a", "hackrf://"), Channels(span=(1e6, top))))
    size = next(size for size in range(int(20e6 / width), 9000) if size % 8 == 4)
    assert 4000 < top / (20e6 / size) <= 8192

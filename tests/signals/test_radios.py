"""`scan` with the real rtl_sdr, rtl_power and hackrf_sweep, on virtual radios whose transmitters keep the clock."""

import csv
import json
import os
import shutil
import signal
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from helpers import cssense, free_endpoint, needs_gnuradio, refusal, summary, wait_until
from web.centers import Center

KEYED = {"MOCK_TX": "446.2003e6,20,1,0.3,0.25,2500"}  # from 0.25 to 0.55 of each second
TUNING = "--frequency", "446.1M", "--rate", "1.024M"


def rows_in(folder):
    with (folder / "signals.csv").open(newline="") as file:
        return [row for row in csv.DictReader(file) if not row["suspect"]]


def near(rows, frequency, reach=5e3):
    return [row for row in rows if abs(float(row["frequency"]) - frequency) < reach]


def children_of(process):
    tasks = Path(f"/proc/{process.popen.pid}/task").iterdir()
    return [int(pid) for task in tasks for pid in (task / "children").read_text().split()]


def wrapped(folder, program, environment, script):
    """The environment in which the real program runs behind some lines of shell."""
    (folder / program).write_text(f'#!/bin/sh\n{script}\nexec {shutil.which(program)} "$@"\n')
    (folder / program).chmod(0o755)
    return environment | {"PATH": f"{folder}:{os.environ['PATH']}"}


def check_cutouts(folder, least):
    """Each holds a whole burst, with noise before and after it, at the time that its metadata state."""
    whole = 0
    for path in folder.glob("signals/*446.2*.sigmf-meta"):
        meta, samples = json.loads(path.read_text()), np.fromfile(path.with_suffix(".sigmf-data"), np.complex64)
        rate, (mark,) = meta["global"]["core:sample_rate"], meta["annotations"]
        if abs(mark["core:sample_count"] / rate - 0.3) < 0.01:  # the run's start and end may have cut one
            on = np.flatnonzero(np.convolve(np.abs(samples) ** 2, np.ones(200) / 200, "same") > 3e-4)
            assert (on[-1] - on[0]) / rate == pytest.approx(0.3, abs=0.01)
            assert on[0] > 0.02 * rate and on[-1] < len(samples) - 0.02 * rate
            assert on[0] == pytest.approx(mark["core:sample_start"], abs=0.03 * rate)
            whole += 1
    assert whole >= least


def test_two_dongles_list_alert_and_record_and_ctrl_c_leaves_whole_files_and_no_process(
    start, virtual_dongle, tmp_path
):
    alert = f"{sys.executable} -c \"import sys; open('events', 'a').write(sys.stdin.read() + sys.argv[1])\" $HOME"
    radios = "rtl://0", "rtl://00000002"
    options = *TUNING, "--out", "out", "--record", "--on-signal", alert, "--false-signals", "0.001"
    scan = start(
        "scan", *radios, *options, env=virtual_dongle | KEYED | {"MOCK_LOCKS": str(tmp_path)}, start_new_session=True
    )
    center = Center(scan)
    scan.says(" 446.", 7)
    assert near(center.json("/api/signals")["signals"], 446.2e6)
    programs = children_of(scan)
    os.killpg(scan.popen.pid, signal.SIGINT)  # as a terminal does
    assert "warning" not in scan.ends(0)
    assert len(programs) >= 2 and not any(Path(f"/proc/{pid}").exists() for pid in programs)

    out = tmp_path / "out"
    rows = rows_in(out)
    assert len(near(rows, 446.2e6)) == len(rows) >= 4
    last = rows[-2]
    assert set(last["nodes"].split(";")) == set(radios)
    assert (float(last["start_time"]) % 1, float(last["end_time"]) % 1) == pytest.approx((0.25, 0.55), abs=0.03)
    names = {path.name for path in out.iterdir()}
    assert names == {"signals.csv", "frequencies.csv", "signals.png", "signals", "summary.json", "history.sqlite"}
    assert summary(out)["record"] == {"recorded": len(rows), "incomplete": 0, "not_recorded": 0}
    check_cutouts(out, 2)

    events = [json.loads(line) for line in (tmp_path / "events").read_text().split("$HOME")[:-1]]  # no shell saw it
    assert summary(out)["on_signal"] == {"run": 2 * len(rows), "failed": 0, "dropped": 0}
    assert [each["event"] for each in events if each["id"] == events[0]["id"]] == ["start", "end"]
    assert list(events[0]) == ["event", "id", *rows[0]]


def test_an_unplugged_dongle_is_taken_up_again_and_the_other_goes_on(start, virtual_dongle, tmp_path):
    gone = f'[ -e {tmp_path}/away ] && [ "$2" = 1 ] && echo "usb_open error -4" >&2 && exit 1'
    environment = wrapped(tmp_path, "rtl_sdr", virtual_dongle | KEYED, f"{gone}\necho $$ > {tmp_path}/pid$2")
    scan = start("scan", "rtl://0", "rtl://1", *TUNING, "--out", "out", "--no-plot", env=environment)

    def hears(nodes):
        count = len(rows_in(tmp_path / "out"))
        wait_until(lambda: nodes in [set(row["nodes"].split(";")) for row in rows_in(tmp_path / "out")[count:]])

    scan.says(" 446.2")
    hears({"rtl://0", "rtl://1"})
    (tmp_path / "away").touch()
    os.kill(int((tmp_path / "pid1").read_text()), signal.SIGKILL)
    scan.says("rtl://1: it gives no more samples")
    hears({"rtl://0"})
    (tmp_path / "away").unlink()
    scan.says("rtl://1 is back")
    hears({"rtl://0", "rtl://1"})
    assert scan.ends(0, signal.SIGTERM).count("no more samples") == 1
    assert sum("no more samples" in each for each in summary(tmp_path / "out")["warnings"]) == 1


def test_a_wide_span_is_swept_and_an_unplugged_dongles_stale_sweeps_are_no_signals(start, virtual_dongle, tmp_path):
    stations = {"MOCK_TX": "433.9e6,25,1,1,0,2500;441e6,25,1,1,0,2500", "MOCK_UNPLUG": "6"}
    options = "--span", "430M:445M", "--out", "out", "--no-plot", "--false-signals", "0.001"
    scan = start("scan", "rtl://0", *options, env=virtual_dongle | stations)
    scan.says("rtl://0 is back")
    programs = children_of(scan)
    scan.ends(0, signal.SIGINT)
    rows = rows_in(tmp_path / "out")
    assert len(near(rows, 433.9e6, 15e3)) == len(near(rows, 441e6, 15e3)) == 1 and len(rows) == 2
    assert programs and not any(Path(f"/proc/{pid}").exists() for pid in programs)


@pytest.mark.parametrize("ending", [signal.SIGHUP, signal.SIGKILL])
def test_neither_a_closed_terminal_nor_a_kill_leaves_the_program_behind(ending, start, virtual_dongle):
    if ending == signal.SIGKILL and not shutil.which("setpriv"):
        pytest.skip("setpriv is not installed (util-linux)")
    as_in_a_terminal = partial(signal.signal, signal.SIGHUP, signal.SIG_DFL)  # the tests may run under nohup
    scan = start("scan", "rtl://0", *TUNING, "--no-plot", env=virtual_dongle | KEYED, preexec_fn=as_in_a_terminal)
    scan.says("gain 29.7 dB")
    (program,) = children_of(scan)
    scan.ends(0 if ending == signal.SIGHUP else -ending, ending)

    def is_gone():
        try:
            return Path(f"/proc/{program}/stat").read_text().split()[2] == "Z"
        except OSError:
            return True

    wait_until(is_gone)


def test_a_hackrf_sweeps_until_its_time_is_up(virtual_hackrf, tmp_path):
    environment = virtual_hackrf | {"MOCK_TX": "2412e6,35,1,1,0,0"}
    options = "--span", "2400M:2440M", "--duration", 5, "--no-plot", "--false-signals", "0.001"
    cssense("scan", "hackrf://", *options, "--out", tmp_path, env=environment)
    assert len(near(rows_in(tmp_path), 2412e6, 100e3)) == len(rows_in(tmp_path)) == 1


@needs_gnuradio
def test_a_radio_behind_a_flowgraph_is_scanned_and_recorded_too(start, virtual_dongle, tmp_path):
    pytest.importorskip("osmosdr")
    scan = start(
        "scan", "osmosdr://rtl=0", *TUNING, "--out", "out", "--no-plot", "--record", env=virtual_dongle | KEYED
    )
    wait_until(lambda: len(list(tmp_path.glob("out/signals/*446.2*meta"))) >= 3)
    scan.ends(0, signal.SIGINT)
    check_cutouts(tmp_path / "out", 2)


def test_a_node_takes_such_a_source_and_a_center_alerts(start, virtual_dongle, tmp_path):
    node = '[[node]]\nname = "a"\nsource = "rtl://00000001"\nfrequency = "446.1M"\nrate = "1.024M"'
    (tmp_path / "s.toml").write_text(f'[sensing]\nslot = 0.02\ndeadline = 3\n[channels]\nwidth = "12.5k"\n{node}')
    endpoint = free_endpoint()
    center = start("fusion", "s.toml", "--bind", endpoint, "--out", "out", "--no-plot", "--on-signal", "cat")
    logged = wrapped(tmp_path, "rtl_sdr", virtual_dongle | KEYED, f'echo "$@" >> {tmp_path}/calls')
    radio = start("node", "s.toml", "--name", "a", "--connect", endpoint, "--radio-gain", "0", env=logged)
    center.says('"event": "end"')
    radio.ends(0, signal.SIGTERM)
    center.ends(0, signal.SIGTERM)
    assert near(rows_in(tmp_path / "out"), 446.2e6)
    # To rtl_sdr, that serial number would be the index 1, and a gain of 0 automatic.
    assert (tmp_path / "calls").read_text().splitlines()[-1].startswith("-d 0 -g 0.1 ")


LIST = 'echo "Found 1 device(s):\n  0:  Realtek, RTL2838UHIDIR, SN: 00000001" >&2'


@pytest.mark.parametrize(
    ("arguments", "script", "words"),
    [
        ("rtl://0 --frequency 446M", 'echo "No supported devices found." >&2; exit 1', "no such radio is plugged in"),
        ("rtl://0 --frequency 446M", f'{LIST}; echo "usb_open error -3" >&2; exit 1', "no permission"),
        ("rtl://0 --frequency 446M", f'{LIST}; echo "Something new" >&2; exit 0', '"Something new"'),
        ("rtl://2 --frequency 446M", "", "choose from rtl://0 (serial 00000001), rtl://1"),
        ("rtl://0 --frequency 1900M", "", "its R820T tuner covers 24 to 1766 MHz"),
        ("rtl://0 --span 10M:100M", "", "its R820T tuner covers 24 to 1766 MHz"),
        ("rtl://0", "", "give --frequency"),
        ("rtl://0 --span 400M:470M --record", "", "a sweep holds no samples"),
        ("rtl://0 a.cu8 --frequency 446M", "", "scan radios and recordings apart"),
        ("rtl://0 --frequency 446M --on-signal no-such-program", "", "no program that can be run"),
    ],
)
def test_a_radio_that_cannot_start_gets_one_message_and_earlier_results_stay(
    arguments, script, words, virtual_dongle, tmp_path
):
    (tmp_path / "signals.csv").write_text("earlier")
    environment = wrapped(tmp_path, "rtl_sdr", virtual_dongle, script)
    status = 1 if script or "rtl://2" in arguments else 2
    assert words in refusal(
        "scan", *arguments.split(), "--out", tmp_path, "--overwrite", status=status, env=environment
    )
    assert (tmp_path / "signals.csv").read_text() == "earlier"


def test_a_busy_dongle_and_a_missing_program(start, virtual_dongle, tmp_path):
    locking = virtual_dongle | {"MOCK_LOCKS": str(tmp_path)}
    start("-f", "446M", "/dev/null", program=["rtl_sdr"], env=locking).says("Reading samples")
    for tuning in TUNING, ("--span", "400M:470M"):
        assert "it is busy; stop the program" in refusal(
            "scan", "rtl://0", *tuning, status=1, env=locking, cwd=tmp_path
        )
    for radio, package in ("rtl://0", "rtl-sdr"), ("hackrf://", "hackrf"):
        assert f"install {package}" in refusal("scan", radio, *TUNING, env=locking | {"PATH": ""}, cwd=tmp_path)
    assert not (tmp_path / "cssense-scan").exists()

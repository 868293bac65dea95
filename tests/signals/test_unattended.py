"""A live scan among other programs: those that want its folder or its port, and those that read its output."""

import fcntl
import json
import os
import re
import signal
import subprocess
from pathlib import Path

import msgpack
import numpy as np
import pytest
import sigmf
import zmq

from helpers import COMMAND, PAPER, cssense, noise, refusal, summary, wait_until
from signals.test_radios import KEYED, TUNING, near, rows_in
from web.centers import Center

SCAN = "scan", "rtl://0", *TUNING, "--no-plot"


def test_a_folder_in_use_is_refused_by_every_command_and_two_scans_get_one_each(start, virtual_dongle, tmp_path):
    scans = [start(*SCAN, env=virtual_dongle | KEYED) for _ in range(2)]
    noise(200_000, 1).tofile(file := tmp_path / "a_434M_1000k.cf32")
    for scan in scans:
        scan.says(" 446.2")
    for command in (
        ("scan", file),
        ("replay", file),
        ("evaluate", file, "--idle", file),
        ("simulate", PAPER),
        ("analyze", PAPER),
        ("figures",),
        ("demo",),
        ("fusion", PAPER),
        SCAN,
    ):
        said = refusal(*command, "--out", "cssense-scan", "--overwrite", cwd=tmp_path, env=virtual_dongle)
        assert "another run is writing to cssense-scan" in said
    cssense("report", "cssense-scan", "--out", "cssense-scan/now.png", cwd=tmp_path)
    folders = {re.search(r"Results are in (\S+)", scan.ends(0, signal.SIGINT))[1] for scan in scans}
    assert folders == {"cssense-scan", "cssense-scan-2"}
    rows = rows_in(tmp_path / "cssense-scan")
    assert near(rows, 446.2e6) and "is kept for 30d" in scans[0].output

    listed = [line.split() for line in cssense("report", "cssense-scan", "--no-plot", cwd=tmp_path).stdout.splitlines()]
    ((_, _, _, count, airtime, _),) = [row for row in listed if row and re.fullmatch(r"446\.(199|200)\d", row[0])]
    assert len(listed) < 10 and int(count) == len(near(rows, 446.2e6))
    assert float(airtime) == pytest.approx(0.3 * int(count), abs=0.6)


def listening_ports(pid):
    own = {os.readlink(each) for each in Path(f"/proc/{pid}/fd").iterdir()}
    rows = [line.split() for line in Path("/proc/net/tcp").read_text().splitlines()[1:]]
    return {int(row[1].split(":")[1], 16) for row in rows if row[3] == "0A" and f"socket:[{row[9]}]" in own}


def test_no_other_program_can_join_a_scan(start, virtual_dongle, tmp_path):
    center = Center(scan := start(*SCAN, "--out", "out", env=virtual_dongle | KEYED))
    scan.says(" 446.2")
    (port,) = listening_ports(scan.popen.pid) - {center.port}
    hello = {"cssense": 1, "type": "hello", "max_samples": 500, "samples": 400, "timing": "live"}
    with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
        socket.linger, socket.rcvtimeo = 0, 60_000
        socket.connect(f"tcp://127.0.0.1:{port}")
        for name in "stranger", "rtl://0":
            socket.send(msgpack.packb(hello | {"name": name, "slot_length": summary(tmp_path / "out")["slot_length"]}))
            assert "only its own nodes" in msgpack.unpackb(socket.recv())["reason"]
    scan.ends(0, signal.SIGINT)
    assert [node["name"] for node in summary(tmp_path / "out")["nodes"]] == ["rtl://0"]


@pytest.fixture
def piped(virtual_dongle, tmp_path):
    """A scan whose output, and that of its talkative --on-signal, goes into a small pipe."""
    reader, writer = os.pipe()
    fcntl.fcntl(writer, fcntl.F_SETPIPE_SZ, 4096)
    command = *COMMAND, *SCAN, "--out", "out", "--on-signal", "sh -c 'cat >> events; seq 20000'"
    scan = subprocess.Popen(command, stdout=writer, stderr=writer, cwd=tmp_path, env=virtual_dongle | KEYED)
    os.close(writer)
    with open(reader, "rb") as output:
        yield scan, output
    scan.kill()
    scan.wait()


def test_a_reader_that_pauses_holds_up_neither_alerts_nor_the_end(piped, tmp_path):
    (scan, _), events = piped, tmp_path / "events"
    wait_until(lambda: events.exists() and events.read_text().count('"end"') >= 3, seconds=25)
    scan.send_signal(signal.SIGTERM)
    assert scan.wait(60) == 0
    assert summary(tmp_path / "out")["on_signal"] == {"run": events.read_text().count("\n"), "failed": 0, "dropped": 0}


def test_a_closed_pipe_ends_the_scan_in_good_order(piped, tmp_path):
    scan, output = piped
    while b" 446.2" not in output.readline():
        assert scan.poll() is None
    output.close()
    assert scan.wait(60) == 0 and summary(tmp_path / "out")["complete"] and rows_in(tmp_path / "out")


def test_the_next_run_finishes_what_a_killed_one_was_recording_and_the_page_tells_of_a_cut(
    start, virtual_dongle, tmp_path
):
    steady = virtual_dongle | {"MOCK_TX": "446.2e6,20,3600,3600,0,2500"}
    scan = start(*SCAN, "--out", "out", "--record", env=steady)
    wait_until(lambda: list(tmp_path.glob("out/signals/.*meta.part")))
    scan.ends(-signal.SIGKILL, signal.SIGKILL)
    (tmp_path / "out" / "signals" / ".20260101T000000.000Z_446.0000M_48k.sigmf-data.part").write_bytes(b"undescribed")
    (draft,) = tmp_path.glob("out/signals/.*446.[12]*data.part")
    size = draft.stat().st_size

    center = Center(scan := start(*SCAN, "--out", "out", "--record", "--record-limit", size + 4e6, env=steady))
    wait_until(lambda: any("was cut" in each for each in center.json("/api/status")["warnings"]))
    scan.ends(0, signal.SIGINT)
    assert not list(tmp_path.glob("out/**/.*.part"))
    rescued, _ = sorted(tmp_path.glob("out/signals/*.sigmf-meta"))
    recording = sigmf.sigmffile.fromfile(str(rescued))
    recording.validate()
    assert len(samples := recording.read_samples()) == size // 8 > 4 * 48e3 and np.median(np.abs(samples)) > 0.01
    assert "could not be recorded" in json.loads(rescued.read_text())["global"]["core:description"]

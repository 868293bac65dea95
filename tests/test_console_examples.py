"""The manual's commands that need radios, several terminals or another host, as a user types them.

The radios are virtual, the hosts are this one, and the recordings are shorter.
"""

import contextlib
import json
import os
import re
import shutil
import signal
import sqlite3
import sys
import urllib.error
import urllib.request

import pytest

from helpers import ROOT, free_endpoint, summary, table, wait_until
from test_docs import PAGES, examples
from web.browser import direct

STATION = {"MOCK_TX": "446.2e6,20,1,0.3,0,2500;433.95e6,20,1,0.3,0,2500;89e6,25,1,1,0,50000"}
IN_OTHER_TESTS = {"companion.md", "installing.md"}  # their flowgraphs and installs are those of tests/companion


def commands(page):
    """Each test takes all of its page's, so one that is added there must be added here."""
    return "".join(examples(page, "console")).replace("\n    ", " ").splitlines()


class Terminals:
    """In a folder that looks like a checkout. Its `./run` puts the center on a free port in place of the usual one."""

    def __init__(self, start, folder, environment):
        self._start, self.folder, self.environment, self.started = start, folder, environment, []
        self.endpoint, self.web = free_endpoint(), free_endpoint().removeprefix("tcp://")
        (folder / "examples").symlink_to(ROOT / "examples")
        (folder / "run").write_text(
            f'#!/bin/bash\ncase $* in *--bind*|*--connect*) ;; fusion*) set -- "$@" --bind {self.endpoint};; '
            f'node*) set -- "$@" --connect {self.endpoint};; esac\nexec "{sys.executable}" -m cssense "$@"\n'
        )
        (folder / "run").chmod(0o755)

    def start(self, line):
        line = re.sub(r"[\d.]+:8080", self.web, re.sub(r"tcp://\S+:5757", self.endpoint, line))
        line = line.replace("-n 20480000", "-n 2048000").replace("-i 10 -e 15m", "-i 1 -e 3").replace("-i 5", "-i 1")
        # With a trap, the shell outlives Ctrl-C, and ends with the status of its last program.
        script = f"trap : INT; {line}"
        self.started.append(self._start("-c", script, program=["bash"], env=self.environment, start_new_session=True))
        return self.started[-1]

    def run(self, line):
        return self.start(line).ends()

    def interrupt(self, *processes):
        """Ctrl-C in each one's terminal. Gives what the last has printed."""
        for process in processes:
            os.killpg(process.popen.pid, signal.SIGINT)
            output = process.ends()
        return output

    def fetch(self, route):
        with direct.open(f"http://{self.web}/{route}") as answer:
            return json.load(answer)

    def await_lines(self, name, count):
        path = self.folder / name
        wait_until(lambda: path.exists() and path.read_text().count("\n") > count)


@pytest.fixture
def terminals(start, tmp_path, virtual_dongle):
    yield (opened := Terminals(start, tmp_path, virtual_dongle | STATION))
    for process in opened.started:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.popen.pid, signal.SIGKILL)


def test_every_page_has_its_test():
    tested = {"README.md", "experiment.md", "dongle.md", "network.md", "files.md"}
    assert {page for page in PAGES if commands(page)} == tested | IN_OTHER_TESTS


def test_the_readme(terminals):
    demo, test, companion, scan, scan_file = (line.partition("#")[0].strip() for line in commands("README.md"))
    assert (demo, test) == ("./run demo", "./run test")  # tests/cli runs the first
    assert companion in commands("companion.md") and scan in commands("dongle.md")
    terminals.run("rtl_sdr -f 446.1M -s 2400000 -g 30 -n 3000000 capture.cu8")
    assert re.search(r"airtime.*446\.(199|200)", terminals.run(scan_file), re.DOTALL)


def test_an_experiment(terminals, tmp_path):
    first, second, evaluate = commands("experiment.md")
    for name, station in ("off", ""), ("on", "433.95e6,10,1,1,0,2500"):
        terminals.environment["MOCK_TX"] = station
        terminals.run(f"{first} {second}; wait".replace("_off", f"_{name}"))
    terminals.run(evaluate)
    assert (tmp_path / "curves" / "roc.png").exists()


def test_a_dongle(terminals):
    """The line for MQTT is run with a broker in tests/signals, and so is one like the last."""
    one, _, _, mqtt, two, spans = commands("dongle.md")
    assert "mosquitto_pub" in mqtt and spans.endswith("--span 144M:146M --span 430M:440M")
    terminals.environment["MOCK_TX"] = "446.25e6,20,1,0.3,0,2500"
    for line, expected in (one, " 446.2"), (two, ", rtl://"):
        (scan := terminals.start(line)).says(expected)
        terminals.interrupt(scan)


def test_watching_a_band(terminals, tmp_path):
    watch, look_back = commands("dongle.md")[1:3]
    terminals.environment["MOCK_TX"] = "446.03125e6,20,1,0.3,0,2500;445.6e6,25,1,0.3,0.5,2500"
    (scan := terminals.start(watch)).says("PMR 3", 2)
    assert " 445." not in terminals.interrupt(scan) and list(tmp_path.glob("watch/signals/*_446.03*.wav"))
    (page := terminals.start(look_back)).says("watch at")
    terminals.web = re.search("watch at http://(.*)/", scan.output)[1]
    assert [row["name"] for row in terminals.fetch("api/frequencies")["frequencies"]] == ["PMR 3"]
    terminals.interrupt(page)


def test_a_survey(terminals, tmp_path):
    for line in commands("files.md")[:2]:
        terminals.run(line)
    busiest = summary(tmp_path / "fm")["busiest"][0]
    assert busiest["frequency"] == pytest.approx(89e6, abs=1e5) and busiest["occupancy"] == 1


def test_a_live_network(terminals, tmp_path):
    lines = commands("network.md")
    trial, (keygen, *keyed), (piped_iq, piped_sweeps) = lines[:3], lines[3:6], lines[6:8]
    (tmp_path / "network.toml").write_text(examples("network.md", "toml")[0])
    (tmp_path / "iq.toml").write_text("[sensing]\nslot = 0.01")
    (tmp_path / "sweeps.toml").write_text("[sensing]\nslot = 2")
    terminals.run(keygen)
    for folder, (first, *others) in (
        ("trial/live", trial),
        ("live", keyed),
        ("live", ["./run fusion iq.toml --out live", piped_iq]),
        ("live", ["./run fusion sweeps.toml --out live", piped_sweeps]),
    ):
        shutil.rmtree(tmp_path / "live", ignore_errors=True)
        center = terminals.start(first)
        wait_until(lambda: (tmp_path / folder).exists())  # noqa: B023
        nodes = [terminals.start(line) for line in others]
        center.says("has joined", times=len(nodes))
        decisions = tmp_path / folder / "decisions.csv"
        wait_until(lambda: re.search(rf",{len(nodes)}$", decisions.read_text(), re.MULTILINE))  # noqa: B023
        terminals.interrupt(*nodes, center)
        assert table(decisions)["nodes"].max() == len(nodes)


def test_leaving_a_center_running(terminals, tmp_path):
    demo, local, make_token, guarded, keeping, report, replay = commands("network.md")[8:]
    backup, query = commands("files.md")[2:]
    (process := terminals.start(demo)).says("watch at")
    terminals.interrupt(process)

    (tmp_path / "network.toml").write_text(examples("network.md", "toml")[0] + '[channels]\nwidth = "50k"\n')
    (process := terminals.start(local)).says("watch at")
    assert "nodes" in terminals.fetch("api/status")
    terminals.interrupt(process)

    terminals.run(make_token)
    (process := terminals.start(guarded)).says("watch at")
    with pytest.raises(urllib.error.HTTPError, match="401"):
        terminals.fetch("api/status")
    assert "nodes" in terminals.fetch("api/status?token=" + (tmp_path / "token").read_text().strip())
    terminals.interrupt(process)

    center, node = terminals.start(keeping), terminals.start("./run node network.toml --name roof")
    terminals.await_lines("live/busy.csv", 20)
    terminals.interrupt(node, center)
    assert "433.95" in terminals.run(report)
    terminals.run(replay)
    assert summary(tmp_path / "again")["rule"] == "majority"

    (tmp_path / "backup").mkdir()
    with contextlib.closing(sqlite3.connect("file:" + str(tmp_path / "live/history.sqlite?mode=ro"), uri=True)) as file:
        for line in backup, query:  # the program sqlite3 may be missing
            file.execute(line.split('"')[1].replace("backup/", f"{tmp_path}/backup/"))
    assert "433.95" in terminals.run("./run report backup")

"""The table of frequencies, their names, and what is ignored or spanned."""

import csv
import json
import os
import shutil
import signal
import subprocess
import time

import pytest

import cssense
import scenes
from cssense.io.names import read_names
from cssense.outputs.cutouts.recorder import Recorder, RecordOptions
from cssense.signals.signal import News
from helpers import cssense as command
from helpers import free_endpoint, refusal
from scenes import Receiver, Transmission
from signals.test_alerts_and_cutouts import Radio, burst
from signals.test_radios import near, rows_in
from test_docs import examples

CHIRP = """Location,Name,Frequency,Duplex,Offset,Tone,rToneFreq,Mode,Comment
0,"=Taxi, [b]north",434.100000,,0.000000,,88.5,NFM,
1,,433.800000,+,0.600000,Tone,88.5,NFM,Gärtnerei
2,next door,434.112500,,0.000000,,88.5,NFM,
"""


@pytest.fixture(scope="module")
def capture(tmp_path_factory):
    """On 434.1 MHz two calls, of two bursts and of one. On 433.8 MHz and on 434.35 MHz one each."""
    times = (0.2, 0.4), (0.5, 0.8), (1.6, 2.1)
    sent = [Transmission("gfsk", 100e3 + 300 * k, 10e3, *each, 20 + 3 * k) for k, each in enumerate(times)]
    sent += [Transmission("fm", -200e3, 10e3, 1, 1.5, 15), Transmission("ofdm", 350e3, 100e3, 0.9, 1.1, 10)]
    return scenes.make(lambda random: (sent, [Receiver()], 2.5), tmp_path_factory.mktemp("band"))[0][0]


def test_the_table_is_the_same_in_the_file_at_the_terminal_in_report_and_in_python(capture, tmp_path):
    (names := tmp_path / "chirp.csv").write_text(CHIRP)
    alert = f"sh -c 'cat >> {tmp_path}/events'"
    printed = command(
        "scan", capture, "--names", names, "--on-signal", alert, "--no-plot", "--out", out := tmp_path / "out"
    ).stdout
    with (out / "frequencies.csv").open(newline="") as file:
        header, *rows = csv.reader(file)
    assert ",".join(header) == "frequency,bandwidth,name,calls,bursts,airtime,first_time,last_time,snr_db,nodes"
    assert [row[2:5] for row in rows] == [["Gärtnerei", "1", "1"], ["'=Taxi, [b]north", "2", "3"], ["", "1", "1"]]
    assert [float(row[0]) for row in rows] == pytest.approx([433.8e6, 434.1004e6, 434.35e6], abs=1e3)
    assert [float(cell) for cell in rows[1][5:9]] == pytest.approx([1, 0.2, 2.1, 26], rel=0.03)
    assert {json.loads(line)["name"] for line in (tmp_path / "events").open()} == {"Gärtnerei", "=Taxi, [b]north", ""}

    table = command("report", out).stdout
    assert "=Taxi, [b]north" in table and table.strip() in printed
    found = cssense.scan(capture, names=names).frequencies
    assert (
        found.dtype.names == tuple(header) and found.name[1] == "=Taxi, [b]north" and found.bursts.tolist() == [1, 3, 1]
    )
    assert "is an input" in refusal("scan", capture, "--names", out / "frequencies.csv", "--out", out, "--overwrite")


def test_what_is_ignored_or_between_the_spans_gets_no_row_alert_or_recording(capture, tmp_path):
    def listed(**options):
        return (cssense.scan(capture, **options).frequencies.frequency / 1e6).round(2).tolist()

    assert listed(ignore=434.1e6) == listed(span=[(433.7e6, 433.9e6), (434.3e6, 434.4e6)]) == [433.8, 434.35]
    assert listed(ignore=["434.1125M", 434.31e6]) == [433.8, 434.1, 434.35]  # the next channel, and a wide one's edge
    options = "--ignore", "433.8M", "--ignore", "434.3M:434.4M", "--record", "--on-signal", "cat", "--no-plot"
    printed = command("scan", capture, *options, "--out", tmp_path).stdout
    assert len(rows_in(tmp_path)) == 3 and printed.count('"event": "start"') == 2
    assert {path.name.split("_")[1][:5] for path in tmp_path.glob("signals/*")} == {"434.1"}
    assert "such as 446.2M" in refusal("scan", capture, "--ignore", "433.8", cwd=tmp_path)


@pytest.mark.parametrize(
    "text",
    [
        "Name,Frequency\r\nÄ 1,446.00625\r\n\r\n,\r\nB,145.5\r\n",
        'My list\nsep=;\nFREQUENCY (MHz);NAME\n"446,00625";Ä 1\n145,500;B\n',
        "name\tFreq [kHz]\nÄ 1\t446006.25\nB\t145500\n",
        'Frequency,Name\n"446,006,250",Ä 1\n145.5 MHz,B\n',
        "# Tag ; color\nNone ; #c0c0c0\n\n# Frequency ; Name ; Mode\n446006250; Ä 1 ; FM\n145500000; B ; FM\n",
        "446.00625;Ä 1\n145.5;B\n",
        'Name,Frequency,Comment\n"Ä\n1",446.00625,"two\nlines"\nB,1.455E+08,\nunused,0.000000,\n',
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_names_as_people_save_them(text, encoding, tmp_path):
    (path := tmp_path / "names.csv").write_bytes(text.encode(encoding))
    assert read_names(path) == ((145.5e6, "B"), (446.00625e6, "Ä 1"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Name,Frequency\nFT8,14074\n", "line 2: the unit of 14074 is unclear"),
        ("Name,kHz\nFT8,14.074\n", "may be a decimal or have grouped thousands"),
        ("Name,Frequency\nA,446,2\n", "line 2: it has more cells than the header"),
        ("Name,Frequency\nA,soon\n", "'soon' is no frequency"),
        ("Place,Mode,Tone\nA,FM,88.5\n", 'the columns "Frequency" and "Name"'),
    ],
)
def test_names_that_are_unclear_are_refused(text, cause, tmp_path):
    (path := tmp_path / "names.csv").write_text(text)
    with pytest.raises(cssense.InputError, match=cause):
        read_names(path)


def test_one_dongle_sweeps_far_spans_in_turn(start, virtual_dongle, tmp_path):
    stations = {"MOCK_TX": "145.5e6,25,1,1,0,2500;300e6,25,1,1,0,2500;433.9e6,25,1,1,0,2500;149e6,25,1,1,0,2500"}
    options = "--span", "430M:440M", "--span", "144M:146M", "--out", "out", "--no-plot", "--false-signals", "0.001"
    scan = start("scan", "rtl://0", *options, env=virtual_dongle | stations)
    scan.says("goes on", 2)
    assert "warning" not in scan.ends(0, signal.SIGINT)
    rows = rows_in(tmp_path / "out")
    assert len(near(rows, 145.5e6, 10e3)) == len(near(rows, 433.9e6, 10e3)) == 1 and len(rows) == 2


def test_recordings_go_when_they_are_older_than_keep_and_so_make_room(tmp_path):
    (folder := tmp_path / "signals").mkdir()
    now, radio = time.time(), Radio()
    names = [time.strftime("%Y%m%dT%H%M%S.000Z_434.0000M_50k.wav", time.gmtime(now - age)) for age in (7200, 600)]
    for name in *names, "00001.0000s_434.0000M_50k.wav", "mine.wav":
        (folder / name).write_bytes(bytes(400_000))
    radio.play(3)
    saving = Recorder(tmp_path, {"a": radio.ring}, 0.004, RecordOptions(1.3e6, keep=3600))
    saving.take(News({1: burst(radio.began + 1, radio.began + 1.5, 20e3)}, {}))
    assert saving.facts() == {"record": {"recorded": 1, "incomplete": 0, "not_recorded": 0}, "warnings": []}
    assert len(left := os.listdir(folder)) == 6 and names[0] not in left and names[1] in left


@pytest.mark.skipif(
    not (BROKER := shutil.which("mosquitto", path="/usr/sbin:/usr/bin")), reason="mosquitto is not installed"
)
def test_the_manuals_recipe_sends_alerts_to_mqtt(capture, start, tmp_path):
    (line,) = [each for each in "".join(examples("dongle.md", "console")).splitlines() if "mosquitto_pub" in each]
    port, program = free_endpoint().rpartition(":")[2], line.split('"')[1]
    (tmp_path / "broker.conf").write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\nlog_type all\n")
    broker = start("-c", tmp_path / "broker.conf", program=[BROKER])
    broker.says("running")
    subscribe = "mosquitto_sub", "-h", "127.0.0.1", "-p", port, "-t", "cssense/calls", "-C", "8", "-W", "60"
    with subprocess.Popen(subscribe, stdout=subprocess.PIPE) as subscriber:
        broker.says("SUBACK")
        command("scan", capture, "--on-signal", f"{program} -p {port}", "--no-plot", "--out", tmp_path / "out")
        events = [json.loads(each) for each in subscriber.communicate()[0].splitlines() if each]
    assert sorted((each["call"], each["event"]) for each in events) == [
        (n, e) for n in range(1, 5) for e in ("end", "start")
    ]

"""--on-signal and --record, on recordings."""

import csv
import errno
import json
import shutil
import signal
import subprocess
import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest
import sigmf

from cssense.dsp.encoding import FORMATS
from cssense.fields import byte_count
from cssense.outputs import alerts
from cssense.outputs.cutouts import cutout, recorder
from cssense.outputs.cutouts import sample_stores as tapes
from cssense.outputs.cutouts.recorder import RecordOptions
from cssense.signals.signal import News, Signal
from helpers import RECORDINGS, cssense, needs_recordings, noise, refusal, summary, wait_until

RATE, CENTRE = 1_000_000, 434e6


def burst(start, end, offset=0.0):
    return Signal(start, end, CENTRE + offset, 4e3, 20, -30, ("a",), "")


@pytest.fixture
def tones(tmp_path):
    """Three bursts of a tone, 20 dB over the noise in the whole band, and a weaker tone far from them."""
    time = np.arange(round(2.5 * RATE)) / RATE
    on = (time % 0.9 > 0.2) & (time % 0.9 < 0.45)
    iq = noise(len(time), 1, 1e-4) + 0.1 * on * np.exp(2j * np.pi * 123_456 * time)
    (iq + 0.03 * np.exp(-2j * np.pi * 300e3 * time)).astype(np.complex64).tofile(path := tmp_path / "a_434M_1000k.cf32")
    return path


def test_a_cutout_is_its_signal_at_0_hz_with_its_level_and_phase_and_without_its_neighbours(tones, tmp_path):
    cssense("scan", tones, "--record", "--no-plot", "--out", tmp_path / "out")
    paths = sorted(tmp_path.glob("out/signals/*.sigmf-meta"))
    assert len(paths) == 3  # the steady tone is a suspect
    for path, start in zip(paths, (0.2, 1.1, 2.0), strict=True):
        recording = sigmf.sigmffile.fromfile(str(path))
        recording.validate()
        samples, rate = recording.read_samples(), recording.get_global_field("core:sample_rate")
        (mark,), (capture,) = recording.get_annotations(), recording.get_captures()
        assert rate <= RATE / 10 and mark["core:sample_count"] / rate == pytest.approx(0.25, abs=0.002)
        on = np.flatnonzero(np.abs(samples) > 0.05)
        assert (on[0], len(on)) == pytest.approx((mark["core:sample_start"], 0.25 * rate), abs=0.002 * rate)
        assert on[0] > 0.04 * rate and np.mean(np.abs(samples[: on[0] - 100]) ** 2) < 1e-4 * rate / RATE
        times = start + (on[100:-100] - on[0]) / rate
        still = samples[on[100:-100]] * np.exp(-2j * np.pi * (CENTRE + 123_456 - capture["core:frequency"]) * times)
        assert abs(still.mean()) == pytest.approx(0.1, rel=0.005)

    (tmp_path / "out" / "signals" / "mine.txt").touch()
    cssense("scan", tones, "--no-plot", "--out", tmp_path / "out", "--overwrite")
    assert [path.name for path in tmp_path.glob("out/signals/*")] == ["mine.txt"]


def test_the_limit_stops_the_recording_and_not_the_list(tones, tmp_path):
    done = cssense("scan", tones, "--record", "--record-limit", "350k", "--no-plot", "--out", tmp_path / "out")
    assert done.stderr.count("give a larger --record-limit") == 1 and summary(tmp_path / "out")["signals"] == 3
    assert summary(tmp_path / "out")["record"] == {"recorded": 2, "incomplete": 0, "not_recorded": 1}
    assert sum(path.stat().st_size for path in tmp_path.glob("out/signals/*")) <= 350e3
    assert "add --record" in refusal("scan", tones, "--record-limit", "1M", cwd=tmp_path)


class Radio:
    """Feeds a ring with a tone whose samples count on, in seconds from `began`."""

    def __init__(self):
        self.ring, self.seconds, self.began = tapes.RingBuffer(CENTRE), 0, time.time()
        self._monotonic = time.monotonic()

    def play(self, seconds):
        for _ in range(seconds):
            iq = np.exp(2j * np.pi * 20e3 * (self.seconds + np.arange(250_000) / 250e3)).astype(np.complex64)
            self.seconds += 1
            self.ring.add(iq.view(np.uint8), FORMATS["cf32"], 250e3, self._monotonic + self.seconds)


def test_a_signal_that_outlasts_the_ring_is_recorded_whole(tmp_path):
    radio = Radio()
    saving = recorder.Recorder(tmp_path, {"a": radio.ring}, 0.004, RecordOptions(1e9))
    for second in range(2, 31):
        radio.play(second - radio.seconds)
        saving.take(News({}, {1: burst(radio.began + 0.5, radio.began + second - 1, 20e3)}))
    saving.take(News({1: burst(radio.began + 0.5, radio.began + 29.5, 20e3)}, {}))
    (path,) = tmp_path.glob("signals/*.sigmf-data")
    samples = np.fromfile(path, np.complex64)
    assert radio.ring.held().start > 15 * 250e3 and len(samples) / 50e3 == pytest.approx(29.1, abs=0.03)
    assert np.abs(np.abs(samples) - 1).max() < 0.01 and np.abs(np.angle(samples[1:] / samples[:-1])).max() < 0.01

    saving.take(News({2: burst(radio.began + 1, radio.began + 25)}, {}))  # which is told too late
    assert saving.facts()["record"] == {"recorded": 1, "incomplete": 1, "not_recorded": 0}


def test_signals_that_have_left_the_ring_are_counted_as_lost_and_leave_no_file(tmp_path):
    (radio := Radio()).play(30)
    saving = recorder.Recorder(tmp_path, {"a": radio.ring}, 0.004, RecordOptions(1e9))
    oldest = radio.ring.held().start / 250e3
    starts = [1, 5, oldest - 0.1, oldest + 1, 28]
    saving.take(News({n: burst(radio.began + t, radio.began + t + 0.3, 20e3) for n, t in enumerate(starts)}, {}))
    assert saving.facts()["record"] == {"recorded": 2, "incomplete": 0, "not_recorded": 3}
    assert ["fallen behind" in each for each in saving.facts()["warnings"]] == [True]
    assert len(list((tmp_path / "signals").iterdir())) == 6
    for path in tmp_path.glob("signals/*.sigmf-data"):
        assert np.abs(np.fromfile(path, np.complex64)) == pytest.approx(1, abs=0.01)
        assert path.stat().st_size / 8 / 50e3 == pytest.approx(0.3 + 2 * 0.058, abs=0.002)


@pytest.mark.parametrize("carriers", [1, 12])
def test_signals_that_never_stop_leave_room_for_later_calls(carriers, tmp_path):
    radio = Radio()
    saving = recorder.Recorder(tmp_path, {"a": radio.ring}, 0.004, RecordOptions(limit := 10e6 * carriers**0.5))
    for second in range(2, 41):
        radio.play(second - radio.seconds)
        now = radio.began + second - 1
        endless = {number: burst(radio.began + 0.5, now, 5e3 * number) for number in range(carriers)}
        saving.take(News({99: burst(now - 0.3, now, -50e3)} if second == 40 else {}, endless))
    saving.take(News(endless, {}))
    assert saving.facts()["record"] == {"recorded": 1, "incomplete": carriers, "not_recorded": 0}
    assert ["was cut" in each for each in saving.facts()["warnings"]] == [True]
    assert len(list(tmp_path.glob("signals/*433.95*"))) == 3
    assert sum(path.stat().st_size for path in tmp_path.glob("signals/*")) < limit


@pytest.mark.parametrize(
    ("text", "count"),
    [("500MB", 5e8), ("500m", 5e8), ("500 mb", 5e8), ("2GiB", 2**31), ("1.5g", 1.5e9), ("350k", 3.5e5), ("2e9", 2e9)],
)
def test_sizes_as_people_type_them(text, count):
    assert byte_count(text) == count


def test_a_size_without_its_unit_is_refused(tones, tmp_path):
    assert "such as 500MB" in refusal("scan", tones, "--record", "--record-limit", "500", cwd=tmp_path)


def test_a_name_has_the_rate_in_whole_samples_a_second(tmp_path):
    (radio := Radio()).play(3)
    radio.ring.rate = 250_000.000414  # as a dongle gives it
    recorder.Recorder(tmp_path, {"a": radio.ring}, 0.004, RecordOptions(1e9)).take(
        News({1: burst(radio.began + 1, radio.began + 2)}, {})
    )
    assert len(list(tmp_path.glob("signals/*Z_434.0000M_50k.sigmf-*"))) == 2


@pytest.mark.parametrize("is_foreseen", [False, True])
def test_a_full_disk_stops_the_recording_and_leaves_no_half_file(is_foreseen, tmp_path, monkeypatch):
    (radio := Radio()).play(3)
    saving = recorder.Recorder(tmp_path, {"a": radio.ring}, 0.004, RecordOptions(1e9))
    saving.take(News({1: burst(radio.began + 0.5, radio.began + 1)}, {}))

    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    if is_foreseen:
        monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(total=8e9, free=200e6))
    else:
        monkeypatch.setattr(cutout.Downconverter, "block", full)
    saving.take(News({number: burst(radio.began + 2, radio.began + 2.5) for number in (2, 3)}, {}))
    assert saving.facts()["record"] == {"recorded": 1, "incomplete": 0, "not_recorded": 2}
    assert ["free some space" in each for each in saving.facts()["warnings"]] == [True]
    assert len(list((tmp_path / "signals").iterdir())) == 3


def test_a_program_that_hangs_holds_nothing_up_and_what_is_dropped_is_counted(monkeypatch):
    monkeypatch.setattr(alerts, "_CLOSING_SECONDS", 0.1)
    told = alerts.Alerts(["sleep", "1000"])
    told.take(News({0: burst(0, 1)}, {}))
    wait_until(lambda: told.facts()["on_signal"]["run"])
    told.take(News({number: burst(0, 1) for number in range(1, 5000)}, {}))
    assert told.facts()["on_signal"]["dropped"] == 2 * 5000 - 1 - 1000
    told.close()
    assert told.facts()["on_signal"] == {"run": 1, "failed": 1, "dropped": 2 * 5000 - 1}


def test_the_scan_of_a_file_waits_for_its_program(monkeypatch, tmp_path):
    monkeypatch.setattr(alerts, "_CLOSING_SECONDS", 0.0)
    monkeypatch.setattr(alerts, "_MOST_WAITING", 5)
    told = alerts.Alerts(["sh", "-c", f"cat >> {tmp_path}/events"], waits_until=threading.Event())
    told.take(News({number: burst(number, number + 1) for number in range(40)}, {}))
    told.close()
    events = [json.loads(line) for line in (tmp_path / "events").read_text().splitlines()]
    assert [(each["id"], each["event"]) for each in events] == [(n, e) for e in ("start", "end") for n in range(40)]
    assert told.facts() == {"on_signal": {"run": 80, "failed": 0, "dropped": 0}, "warnings": []}


def test_ctrl_c_ends_the_wait_for_a_program(start, tones, tmp_path):
    scan = start("scan", tones, "--on-signal", "sh -c 'echo called; sleep 5'", "--no-plot", "--out", "out")
    scan.says("called")
    scan.popen.send_signal(signal.SIGINT)
    assert scan.popen.wait(60) in (0, 130) and summary(tmp_path / "out")["on_signal"]["dropped"] >= 2


def test_a_failing_program_is_told_of_and_the_scan_succeeds(tones, tmp_path):
    done = cssense("scan", tones, "--on-signal", "false", "--no-plot", "--out", tmp_path / "out")
    assert done.stderr.count("has ended with status 1") == 1
    assert summary(tmp_path / "out")["on_signal"] == {"run": 6, "failed": 6, "dropped": 0}


def decoded(*options, **streams):
    printed = subprocess.run(["rtl_433", "-c", "0", "-F", "json", *options], capture_output=True, **streams).stdout
    return {json.dumps(json.loads(line) | {"time": 0}) for line in printed.splitlines()}


def decoded_as_in_the_manual(path):
    return decoded("-s", path.stem.rpartition("_")[2], "-r", "cf32:-", input=path.read_bytes())


@needs_recordings
@pytest.mark.skipif(not shutil.which("rtl_433"), reason="rtl_433 is not installed (rtl-433)")
def test_rtl_433_decodes_the_cutouts_of_remote_controls_as_it_does_the_originals(tmp_path):
    from cssense import scan
    from cssense.api.scanning.result import save_scan

    with (RECORDINGS / "remotes" / "index.tsv").open() as file:
        paths = [RECORDINGS / "remotes" / row["file"] for row in csv.DictReader(file, delimiter="\t")]
    alike = 0
    for path in paths:
        save_scan(scan(path), tmp_path, True, None, record=RecordOptions(1e9))
        messages = set().union(*map(decoded_as_in_the_manual, tmp_path.glob("signals/*.sigmf-data")))
        assert messages & decoded("-r", path), path.name
        alike += messages >= decoded("-r", path)
    assert alike >= len(paths) - 1

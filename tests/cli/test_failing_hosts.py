"""Replays on hosts with too little room or memory, or with an ASCII locale."""

import json
import os
import resource
import subprocess
import sys

import numpy as np
import pytest

from bands import survey_lines, survey_power
from helpers import VECTORS, cssense, noise, psk, refusal, summary

DIRECT = "--engine", "direct"


def limit(kind, size):
    return lambda: resource.setrlimit(kind, (size, size))


def names(folder):
    return sorted(str(path.relative_to(folder)) for path in folder.rglob("*") if not path.is_dir())


def test_annotations_that_do_not_fit_are_named_and_nothing_is_left_cut(tmp_path):
    (noise(60_000, 1) + psk(60_000, 2) * np.repeat(np.arange(600) % 2 * 3, 100)).astype("c8").tofile(
        tmp_path / "a_1k.cf32"
    )
    arguments = (
        "replay",
        tmp_path / "a_1k.cf32",
        "--samples",
        100,
        "--noise",
        "0:100,200:300,400:500,600:700,800:900,1000:1100",
        *DIRECT,
        "--out",
        tmp_path / "out",
    )
    message = refusal(*arguments, status=1, preexec_fn=limit(resource.RLIMIT_FSIZE, 30_000))
    assert "a_1k.sigmf-meta: File too large" in message
    assert names(tmp_path / "out") == ["annotations/a_1k.sigmf-data", "busy.csv", "decisions.csv", "summary.json"]


@pytest.mark.parametrize("seconds", [1, 3], ids=["midway", "at the end"])
def test_a_spectrum_that_does_not_fit_keeps_whole_sweeps_and_the_run_is_incomplete(seconds, tmp_path):
    (tmp_path / "a.csv").write_text("".join(survey_lines(survey_power(36, 1))))
    arguments = "replay", tmp_path / "a.csv", "--spectrum", seconds, "--span", "88M:91.15M", "--no-plot", *DIRECT
    size = len("".join(survey_lines(survey_power(1, 1, hops=2), averages=0)))
    # The limit lies within the twelfth sweep, and the reader's temporary file must be spared it.
    script = (
        "import resource, sys; from cssense.cli import main; from cssense.api import replay\n"
        "prepare = replay.prepare_folder\n"
        "def limited(*arguments):\n"
        f"    resource.setrlimit(resource.RLIMIT_FSIZE, ({int(size * 11.5)},) * 2); return prepare(*arguments)\n"
        "replay.prepare_folder = limited; main()"
    )
    command = [sys.executable, "-c", script, *map(str, arguments), "--out", tmp_path / "out"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 1 and "spectrum.csv: File too large" in done.stderr
    assert (tmp_path / "out" / "spectrum.csv").stat().st_size == 11 * size
    assert not summary(tmp_path / "out")["complete"]


def test_a_file_beyond_the_limit_on_memory_is_told_so(tmp_path):
    with (tmp_path / "a_1k.cu8").open("wb") as file:
        file.truncate(4 * 10**9)
    arguments = "replay", tmp_path / "a_1k.cu8", *DIRECT, "--no-plot", "--out", tmp_path / "out"
    assert "4 GB do not fit" in refusal(*arguments, preexec_fn=limit(resource.RLIMIT_AS, 3 * 10**9))


def test_names_in_any_script_work_under_an_ascii_locale(tmp_path):
    (tmp_path / "süd_1k.cs8").write_bytes((VECTORS / "east.sigmf-data").read_bytes())
    scenario = '[sensing]\nslot = 0.1\n[[node]]\nname = "屋根"\nsource = "süd_1k.cs8"'
    (tmp_path / "s.toml").write_text(scenario, encoding="utf-8")
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    cssense("replay", tmp_path / "s.toml", *DIRECT, "--no-plot", "--out", tmp_path / "out", env=ascii_only)
    assert json.loads((tmp_path / "out" / "annotations" / "屋根.sigmf-meta").read_text())["annotations"]

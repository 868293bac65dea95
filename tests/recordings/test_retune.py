"""Recordings whose frequency or gain changes midway."""

import json

import numpy as np
import pytest

from cssense import InputError
from cssense.io.recordings.reader import open_recording
from helpers import both_engines, cssense, noise, psk, table

SAMPLES = noise(3000, 1)


def sigmf(folder, settings, data=SAMPLES, datatype="cf32_le", length=1000, **more):
    """A capture of `length` samples for each of `settings`."""
    overall = {"core:datatype": datatype, "core:sample_rate": 1e6, "core:version": "1.0.0", **more}
    captures = [{"core:sample_start": index * length, **each} for index, each in enumerate(settings)]
    (folder / "x.sigmf-meta").write_text(json.dumps({"global": overall, "captures": captures, "annotations": []}))
    data.tofile(folder / "x.sigmf-data")
    return folder / "x.sigmf-meta"


def tuned(*frequencies):
    return [{"core:frequency": each} for each in frequencies]


@pytest.mark.parametrize(
    ("frequencies", "given", "kept", "frequency"),
    [
        ((433e6, 868e6, 433e6), None, [1, 0, 1], 433e6),
        ((433e6, 868e6, 433e6), 868e6, [0, 1, 0], 868e6),
        ((433e6, 868e6, None), None, [1, 0, 0], 433e6),
        ((None, 433e6, 867_999_999.7), 868e6, [0, 0, 1], 868e6),
        ((433e6, 433e6 + 0.3, None), None, [1, 1, 1], 433e6),
        ((433e6, 433e6, 433e6), 10e9, [1, 1, 1], 10e9),
    ],
)
def test_only_one_tuning_counts(frequencies, given, kept, frequency, tmp_path):
    (recording,) = open_recording(sigmf(tmp_path, tuned(*frequencies)), frequency=given)
    samples = recording.read(0, np.empty(len(recording), np.complex64))
    np.testing.assert_array_equal(samples, np.where(np.repeat(kept, 1000), SAMPLES, np.nan))
    assert recording.frequency == frequency
    assert ["433, 868 MHz" in each for each in recording.warnings] == [True] * (0 in kept)


def test_a_frequency_that_was_never_tuned_is_refused(tmp_path):
    with pytest.raises(InputError, match="tuned to 433, 868 MHz, but never to 915 MHz"):
        open_recording(sigmf(tmp_path, tuned(433e6, 868e6)), frequency=915e6)


@both_engines
@pytest.mark.parametrize("half", [0, 1])
def test_a_higher_floor_at_another_frequency_is_no_signal(engine, half, tmp_path):
    busy = np.arange(600) % 50 >= 45
    signal = (noise(600_000, 2) + psk(600_000, 3) * np.repeat(busy, 1000)) * np.repeat([8, 10], 300_000)
    meta = sigmf(tmp_path, tuned(433e6, 868e6), np.round(signal.view(float)).astype("i1"), "ci8", 300_000)
    options = "--samples", 1000, "--false-alarm", 1e-6, "--engine", engine, "--no-plot", "--out", tmp_path / "out"
    assert "only the samples at" in cssense("replay", meta, *options, *["--frequency", "868M"] * half).stderr
    expected = np.where(np.arange(600) // 300 == half, busy, np.nan)
    np.testing.assert_array_equal(table(tmp_path / "out" / "decisions.csv")["occupied"], expected)
    written = json.loads((tmp_path / "out" / "annotations" / "x.sigmf-meta").read_text())
    gap = written["annotations"].pop(0 if half else -1)
    assert (gap["core:label"], gap["core:sample_start"], gap["core:sample_count"]) == (
        "gap",
        300_000 * (1 - half),
        300_000,
    )
    assert [(each["core:sample_start"], each["core:freq_lower_edge"]) for each in written["annotations"]] == [
        (300_000 * half + start, (432.5e6, 867.5e6)[half]) for start in range(45_000, 300_000, 50_000)
    ]


GAIN = "capture_details:gain"


@pytest.mark.parametrize(
    ("settings", "overall", "first", "steps"),
    [
        ([{GAIN: 20}, {GAIN: 26}, {GAIN: 20}], {}, 20, [(1000, 26), (2000, 20)]),
        ([{GAIN: 20}, {}, {GAIN: 20}], {}, 20, []),
        ([{}, {}, {GAIN: "auto"}], {}, None, []),
        ([{}, {GAIN: 26, "core:global_index": 1500}, {}], {"uhd:rx_gain": 20}, 20, [(1500, 26)]),
        ([{GAIN: 20 + i, **each} for i, each in enumerate(tuned(433e6, 868e6, 433e6))], {}, 20, [(2000, 22)]),
    ],
)
def test_stated_changes_of_gain_are_listed(settings, overall, first, steps, tmp_path):
    (recording,) = open_recording(sigmf(tmp_path, settings, **overall))
    assert (recording.gain_db, recording.gain_steps) == (first, steps)


def test_a_change_of_rate_is_refused(tmp_path):
    with pytest.raises(InputError, match="rate changes midway"):
        open_recording(sigmf(tmp_path, [{"sdrangel:sample_rate": 1e6}, {"sdrangel:sample_rate": 2e6}]))

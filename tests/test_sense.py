import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

import cssense
from helpers import VECTORS, long, noise, paper_rule, psk, summary, table, within_binomial
from helpers import cssense as command

BUSY = np.arange(2000) % 100 >= 80


def receiver(seed, amplitude=1.0):
    return noise(200_000, seed) + np.float32(amplitude) * psk(200_000, 9) * np.repeat(BUSY, 100)


def test_two_arrays_give_decisions_and_nothing_is_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = cssense.sense([receiver(1), receiver(2)], rate=1e5, samples=100, false_alarm=0.02)
    assert result.occupied[BUSY].all() and within_binomial(result.occupied[~BUSY].mean(), 0.02, 1600)
    assert np.array_equal(result.occupied, result.statistic > result.threshold)
    np.testing.assert_allclose(result.time, np.arange(2000) * 1e-3)
    assert result.occupancy == result.occupied.mean() == result.channels.occupancy[0]
    assert (result.busy.end_slot - result.busy.start_slot).sum() == result.occupied.sum()
    assert result.warnings == [] and list(tmp_path.iterdir()) == []
    assert result.plot()._repr_png_().startswith(b"\x89PNG")


def test_a_scenario_gives_the_papers_decisions():
    assert np.array_equal(cssense.sense(VECTORS / "scenario.toml").occupied, paper_rule(VECTORS))


def test_every_kind_of_array_and_a_file_give_the_same(tmp_path):
    samples = receiver(1)
    samples[5050] = np.nan
    samples.tofile(path := tmp_path / "x.cf32")
    kinds = [
        samples.astype(complex),
        samples.astype(">c8"),
        np.memmap(path, np.complex64, "r"),
        np.column_stack([samples, samples])[:, 1],
        samples[None],
        path,
    ]
    expected = cssense.sense(samples, rate="100k", samples=100)
    assert np.flatnonzero(np.isnan(expected.occupied)).tolist() == [50] and "1 slots held" in expected.warnings[0]
    for kind in kinds:
        np.testing.assert_array_equal(cssense.sense(kind, rate=1e5, samples=100).statistic, expected.statistic)


@pytest.mark.parametrize("stride", [1, long(2)])
def test_an_array_is_not_copied_whole(stride):
    samples = np.tile(noise(10**6, 1).astype(complex), 24 * stride)[::stride]
    tracemalloc.start()
    try:
        cssense.sense(samples, rate=1e6)
        assert tracemalloc.get_traced_memory()[1] < 4 * len(samples)  # half of what complex64 would take
    finally:
        tracemalloc.stop()


def test_save_writes_what_replay_writes_and_overwrites_only_when_asked(tmp_path):
    receiver(1).tofile(path := tmp_path / "x_100k.cf32")
    command("replay", path, "--samples", 100, "--noise", "0:8000", "--engine", "direct", "--out", tmp_path / "run")
    result = cssense.sense(path, samples=100, noise="0:8000")
    result.save(tmp_path / "saved")
    for name in "decisions.csv", "busy.csv", "annotations/x_100k.sigmf-meta", "report.png":
        assert (tmp_path / "saved" / name).read_bytes() == (tmp_path / "run" / name).read_bytes()
    assert summary(tmp_path / "saved") == summary(tmp_path / "run") == result.summary
    with pytest.raises(cssense.InputError, match="already exists"):
        result.save(tmp_path / "saved")
    cssense.sense(receiver(2), rate=1e6).save(tmp_path / "saved", overwrite=True)
    assert len(table(tmp_path / "saved" / "decisions.csv")["slot"]) == 200


@pytest.mark.parametrize(
    ("sources", "options", "message"),
    [
        (noise(9000, 1), {"rate": None}, "rate=2.4e6"),
        (np.ones(9000), {}, r"view\('complex64'\)"),
        (noise(9000, 1).reshape(-1, 2), {}, "one row of samples for each"),
        (noise(0, 1), {}, "has the shape"),
        (noise(500, 1), {}, "less than one slot"),
        (np.zeros(9000, complex), {}, "constant"),
        ([], {}, "give a numpy array"),
        ([1j, 2j], {}, "give a numpy array"),
        ([noise(9000, 1)] * 2, {}, "given twice"),
        ("absent.cu8", {}, "cannot read"),
        ("reports.cslog", {}, "cssense replay"),
        (noise(9000, 1), {"samples": 0}, "samples is 0"),
        (noise(9000, 1), {"false_alarm": 5}, "false_alarm is 5"),
        (noise(9000, 1), {"rule": "best"}, '"lrt"'),
        (noise(9000, 1), {"rate": [1e6, 2e6]}, "2 times for 1 nodes"),
        (noise(9000, 1), {"noise": 0.5}, "range as text"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_gets_its_cure(sources, options, message):
    with pytest.raises(cssense.InputError, match=message):
        cssense.sense(sources, **{"rate": 1e6} | options)


def test_it_loads_no_gnu_radio():
    script = f"import cssense, sys; cssense.sense({str(VECTORS / 'scenario.toml')!r}); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "cssense.api.sense" in loaded and not {"gnuradio.gr", "zmq", "matplotlib"} & set(loaded)

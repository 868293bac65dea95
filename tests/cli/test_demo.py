import os

from helpers import cssense, needs_gnuradio, summary, within_binomial


def check(folder, engine):
    best, even = summary(folder / "optimal"), summary(folder / "equal")
    for result in best, even:
        assert result["engine"] == engine
        assert 499 < result["cost"] < 500.001
        assert within_binomial(result["measured_error"], result["predicted_error"], result["slots"])
    assert best["measured_error"] < even["measured_error"] / 3
    assert (folder / "demo.png").read_bytes().startswith(b"\x89PNG")


@needs_gnuradio
def test_demo_runs_through_flowgraphs(tmp_path):
    assert "predicted error" in cssense("demo", "--engine", "gnuradio", cwd=tmp_path).stdout
    check(tmp_path / "cssense-demo", "gnuradio")


def test_without_gnu_radio_demo_runs(tmp_path):
    (tmp_path / "gnuradio").mkdir()
    (tmp_path / "gnuradio" / "__init__.py").touch()  # hides the real one
    cssense("demo", "--out", tmp_path / "out", env=os.environ | {"PYTHONPATH": str(tmp_path)})
    check(tmp_path / "out", "direct")

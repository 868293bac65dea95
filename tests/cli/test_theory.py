import json

import numpy as np
import pytest

from helpers import PAPER, cssense, noise, refusal, table


def planned(tmp_path, text):
    (tmp_path / "plan.toml").write_text(text)
    return json.loads(cssense("optimize", tmp_path / "plan.toml", "--json").stdout)


def test_optimize_prints_the_reference_plan(tmp_path):
    text = PAPER.read_text().replace("slot = 0.0005", 'model = "gaussian"')
    text = text.replace("[allocation]", '[allocation]\nmethod = "rounded"')
    plan = planned(tmp_path, text)
    assert [(node["name"], node["samples"]) for node in plan["nodes"]][2:4] == [("n3", 0), ("n4", 285)]
    assert (plan["error"], plan["true_error"]) == pytest.approx((0.0241284, 0.0341988), rel=1e-4)
    assert "n4" in cssense("optimize", PAPER).stdout


def test_slot_times_rate_caps_the_samples(tmp_path):
    noise(50_000, 1).tofile(tmp_path / "b_100k.cf32")
    nodes = '[[node]]\nname = "a"\nsnr_db = -5\nrate = "50k"\n[[node]]\nname = "b"\nsnr_db = -9\nsource = "b_100k.cf32"'
    plan = planned(tmp_path, f"[sensing]\nslot = 0.001\n[allocation]\nbudget = 500\n{nodes}")
    assert [node["samples"] for node in plan["nodes"]] == [50, 100]


def test_what_cannot_be_planned_is_named(tmp_path):
    for text, message in (
        ('[[node]]\nname = "a"\nsnr_db = 0', "no [allocation]"),
        ('[allocation]\nbudget = 5\n[[node]]\nname = "a"', '"a" has no snr_db'),
        ("[allocation]\nbudget = 5", "no nodes"),
    ):
        (tmp_path / "bad.toml").write_text(text)
        assert message in refusal("optimize", tmp_path / "bad.toml")


def test_analyze_agrees_with_its_own_simulation_and_writes_the_roc(tmp_path):
    assert "II: the SNR" in cssense("analyze", PAPER, "--out", tmp_path, "--trials", "400k", "--seed", 3).stdout
    analysis = json.loads((tmp_path / "analysis.json").read_text())
    assert analysis["simulation"]["error"]["low"] < analysis["error"] < analysis["simulation"]["error"]["high"]
    assert (np.diff(table(tmp_path / "roc.csv")["detection"]) > 0).all()


def test_the_figures_hold_the_reference_values(tmp_path):
    cssense("figures", "--out", tmp_path)
    assert len(list(tmp_path.glob("*.png"))) == 4
    assert table(tmp_path / "average_error.csv")["error_3"][20] == pytest.approx(0.016691, rel=1e-4)
    assert table(tmp_path / "error_by_budget.csv")["limited_relaxed"][9] == pytest.approx(0.0847068, rel=1e-4)
    assert table(tmp_path / "error_by_samples.csv")["limited_water_filling"][8] == pytest.approx(0.0742073, rel=1e-4)
    assert table(tmp_path / "prediction.csv")["gaussian_simulated"][9] == pytest.approx(0.00518, abs=3e-4)

"""Scenarios and calibrations as people type and paste them."""

import json

import pytest

from cssense import InputError
from cssense.io.calibration_file import read_calibration
from cssense.io.scenario_file import read_scenario
from helpers import ROOT


def test_a_version_may_be_quoted_like_any_other_number(tmp_path):
    (tmp_path / "s.toml").write_text('version = "1"\n[sensing]\nslot = "0.5"')
    assert read_scenario(tmp_path / "s.toml").slot == 0.5
    fields = json.loads((ROOT / "tests" / "stored" / "calibration-1.json").read_text())
    (tmp_path / "c.json").write_text(json.dumps(fields | {"version": "1"}))
    assert read_calibration(tmp_path / "c.json").noise_power == fields["noise_power"]


def test_a_space_pasted_from_a_web_page_is_named(tmp_path):
    (tmp_path / "s.toml").write_text("[sensing]\nslot\N{NO-BREAK SPACE}= 0.5", encoding="utf-8")
    with pytest.raises(InputError, match=r"line 2: .*no-break space"):
        read_scenario(tmp_path / "s.toml")

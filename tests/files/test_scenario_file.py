import pytest

from cssense import InputError
from cssense.io.scenario_file import format_scenario, read_scenario

TEXT = '[sensing]\nslot = 0.001\nrule = "or"\n\n[tracking]\n\n'
TEXT += '[[node]]\nname = "Dach-Süd"\nrate = 2400000\noutages = [[1, 2]]\n'


@pytest.mark.parametrize(
    "saved",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        TEXT.encode("cp1252"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("[sensing]", "[Sensing]").replace("slot", "SLOT").replace('"or"', '"OR"').encode(),
        TEXT.replace("2400000", "2.4e6").encode(),
        TEXT.replace("2400000", '"2.4M"').replace("0.001", '"1 ms"').encode(),
    ],
    ids=range(8),
)
def test_files_as_people_save_them(saved, tmp_path):
    (tmp_path / "a.toml").write_bytes(saved)
    scenario = read_scenario(tmp_path / "a.toml")
    assert (scenario.slot, scenario.sensing.rule, scenario.nodes[0].name, scenario.nodes[0].rate) == (
        0.001,
        "or",
        "Dach-Süd",
        2.4e6,
    )
    (tmp_path / "b.toml").write_text(format_scenario(scenario), encoding="utf-8")
    assert read_scenario(tmp_path / "b.toml") == scenario


@pytest.mark.parametrize(
    ("saved", "message"),
    [
        (TEXT.replace("rate", "ratee").encode(), 'did you mean "rate"'),
        (TEXT.replace("rule", "budget").encode(), r"belongs under \[allocation\]"),
        (TEXT.replace("0.001", "0,001").encode(), "a decimal takes a point"),
        (TEXT.replace("0.001", "-1").encode(), "slot is -1; it must be a number"),
        (TEXT.replace("[[node]]", "[node]").encode(), "double brackets"),
        (b"version = 2", "upgrade"),
    ],
    ids=range(6),
)
def test_mistakes_are_named(saved, message, tmp_path):
    (tmp_path / "a.toml").write_bytes(saved)
    with pytest.raises(InputError, match=message):
        read_scenario(tmp_path / "a.toml")

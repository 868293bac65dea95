"""The annotations' metadata, as the sigmf package reads it."""

import json

import pytest
import sigmf

from cssense import sense
from cssense.outputs import annotations
from helpers import noise


def saved(source, folder):
    sense(source).save(folder)
    (meta,) = (folder / "annotations").glob("*.sigmf-meta")
    sigmf.validate.validate(document := json.loads(meta.read_text()))
    return document


@pytest.fixture
def with_a_gap(tmp_path):
    noise(60_000, 1).tofile(tmp_path / "a.sigmf-data")
    captures = [
        {"core:sample_start": 0, "core:global_index": 0, "core:datetime": "2024-05-17T11:30:00.25+02:00"},
        {"core:sample_start": 40_000, "core:global_index": 45_000},
    ]
    overall = {"core:datatype": "cf32_le", "core:sample_rate": 1e5, "core:version": "1.0.0"}
    (tmp_path / "a.sigmf-meta").write_text(json.dumps({"global": overall, "captures": captures, "annotations": []}))
    return tmp_path / "a.sigmf-meta"


def test_the_start_is_kept_and_a_filled_gap_is_marked(with_a_gap, tmp_path):
    document = saved(with_a_gap, tmp_path / "out")
    assert document["captures"][0]["core:datetime"] == "2024-05-17T09:30:00.250000Z"
    gaps = [each for each in document["annotations"] if each["core:label"] == "gap"]
    assert [(each["core:sample_start"], each["core:sample_count"]) for each in gaps] == [(40_000, 5000)]
    assert "core:metadata_only" not in document["global"]


def test_metadata_without_samples_says_so(with_a_gap, tmp_path, monkeypatch):
    monkeypatch.setattr(annotations, "_LARGEST_COPY", 1000)
    assert saved(with_a_gap, tmp_path / "out")["global"]["core:metadata_only"] is True
    assert not list((tmp_path / "out").rglob("*.sigmf-data"))


def test_a_start_that_may_be_local_time_is_not_stated_as_utc(tmp_path):
    noise(60_000, 1).tofile(path := tmp_path / "HackRF-20200101_120000-433_92MHz-2MSps.complex")
    assert sense(path).summary["nodes"][0]["start"].startswith("2020-01-01T12:00")
    assert "core:datetime" not in saved(path, tmp_path / "out")["captures"][0]

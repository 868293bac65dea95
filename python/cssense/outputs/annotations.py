"""Busy intervals and signals as SigMF annotations, in a recording per node that inspectrum can open."""

import csv
import itertools
import json
from collections.abc import Sequence
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

import numpy as np

from cssense.arrays import Array
from cssense.dsp.band import Band
from cssense.dsp.slots import SlotGrid
from cssense.io.folder import whole_file, write_whole
from cssense.io.recordings.recording import Recording
from cssense.io.recordings.sigmf_file import DATATYPES
from cssense.signals.signal import Signal

Mark = tuple[int, str]
"""An annotation's first sample, and its JSON."""
MOST_ANNOTATIONS = 100_000
_LARGEST_COPY = 1 << 28
_BOX_KEYS = "core:sample_start", "core:sample_count", "core:freq_lower_edge", "core:freq_upper_edge"
_OCCUPIED = (
    '{"core:sample_start": %d, "core:sample_count": %d, "core:label": "occupied", '
    '"core:freq_lower_edge": %r, "core:freq_upper_edge": %r}'
)
_GAP = (
    '{"core:sample_start": %d, "core:sample_count": %d, "core:label": "gap", '
    '"core:comment": "not recorded at this frequency; filled with zeros"}'
)


def read_busy(path: Path) -> Array:
    """The first intervals in busy.csv: start and end slot, and their channel's centre and width, or NaN."""
    if not path.exists():
        return np.zeros((0, 4))
    with path.open(encoding="utf-8") as file:
        rows = list(itertools.islice(csv.reader(file), 1, MOST_ANNOTATIONS + 1))
    return np.array([[*row[:2], *(row[5:7] or ["nan"] * 2)] for row in rows], float).reshape(-1, 4)


def write_annotations(stem: Path, recording: Recording, marks: list[Mark], in_utc: bool) -> str | None:
    """Writes `stem`.sigmf-meta, beside a link to the samples or a converted copy. Returns any warning.

    SigMF's times are UTC, so the recording's start is stated only if it is known to be `in_utc`.
    """
    overall: dict[str, Any] = {"core:sample_rate": recording.rate, "core:version": "1.0.0"}
    datatype, warning = _put_samples(recording, Path(f"{stem}.sigmf-data")), None
    overall["core:datatype"] = datatype or "cf32_le"
    if datatype is None:
        overall["core:metadata_only"] = True
        warning = f"{stem.name}.sigmf-meta has no samples beside it, since they would have to be converted"
    capture: dict[str, Any] = {"core:sample_start": 0, "core:frequency": recording.frequency or 0.0}
    if recording.start_ns is not None and in_utc:
        capture["core:datetime"] = _datetime(recording.start_ns)
    # SigMF demands the order of their starts.
    annotations = sorted([*marks, *_gaps(recording)], key=lambda each: each[0])
    lines = ",\n".join(text for _, text in annotations)
    write_whole(
        Path(f"{stem}.sigmf-meta"),
        f'{{"global": {json.dumps(overall)},\n"captures": [{json.dumps(capture)}],\n"annotations": [\n{lines}\n]}}\n',
    )
    return warning


def _put_samples(recording: Recording, path: Path) -> str | None:
    """Their datatype, or None if they are too many to convert."""
    datatype = DATATYPES.get(recording.encoding.dtype)
    plain = recording.segments.tolist() == [[0, 0, len(recording.data) // recording.encoding.size]]
    if datatype and plain and recording.file and _link(path, recording.file):
        return datatype
    if 8 * len(recording) > _LARGEST_COPY:
        return None
    _copy(recording, path)
    return "cf32_le"


def _datetime(unix_ns: int) -> str:
    seconds, nanoseconds = divmod(unix_ns, 10**9)
    fraction = f"{nanoseconds:09}".removesuffix("000")
    return f"{datetime.fromtimestamp(seconds, timezone.utc):%Y-%m-%dT%H:%M:%S}.{fraction}Z"


def of_busy(recording: Recording, grid: SlotGrid, band: Band | None, busy: Array) -> list[Mark]:
    """For the busy intervals that lie in the recording."""
    return [(box[0], _OCCUPIED % box) for box in _boxes(recording, grid, band, busy).values()]


def of_signals(
    recording: Recording, grid: SlotGrid, band: Band | None, signals: Sequence[Signal], slot_length: float
) -> list[Mark]:
    """Likewise. A suspect has its reason as its label."""
    rows = np.array([signal[:4] for signal in signals]).reshape(-1, 4) / [slot_length, slot_length, 1, 1]
    marks = []
    for index, box in _boxes(recording, grid, band, rows).items():
        signal = signals[index]
        comment = f"SNR {signal.snr_db:.1f} dB; heard by {', '.join(signal.nodes)}"
        entries = dict(zip(_BOX_KEYS, box, strict=True)) | {"core:label": signal.suspect or "signal"}
        marks.append((box[0], json.dumps(entries | {"core:comment": comment})))
    return marks


def _boxes(recording: Recording, grid: SlotGrid, band: Band | None, rows: Array) -> dict[int, tuple[Any, ...]]:
    """From rows of start and end slot, centre and width, to the values of `_BOX_KEYS` by the row's number."""
    assert recording.rate
    tuned, (centre, width) = recording.frequency or 0.0, (band.centre, band.width) if band else (0.0, 1.0)
    whole = tuned + centre * recording.rate, width * recording.rate
    centres, widths = np.where(np.isnan(rows[:, 2:]), whole, rows[:, 2:]).T
    edges = np.clip(grid.starts_of(rows[:, :2]), 0, len(recording))
    shown = (edges[:, 1] > edges[:, 0]) & (np.abs(centres - tuned) <= recording.rate / 2)
    lowest, highest = tuned - recording.rate / 2, tuned + recording.rate / 2
    lows, highs = np.maximum(centres - widths / 2, lowest), np.minimum(centres + widths / 2, highest)
    columns = (column[shown].tolist() for column in (edges[:, 0], edges[:, 1] - edges[:, 0], lows, highs))
    return dict(zip(np.flatnonzero(shown).tolist(), zip(*columns, strict=True), strict=True))


def _gaps(recording: Recording) -> list[Mark]:
    """For the stretches that were not recorded, or at another tuning."""
    edges = np.r_[0, recording.extent.ravel(), len(recording)].reshape(-1, 2).tolist()
    return [(start, _GAP % (start, stop - start)) for start, stop in edges if stop > start]


def _link(link: Path, target: Path) -> bool:
    try:
        link.symlink_to(target.resolve())
    except OSError:  # some file systems have no links
        return False
    return True


def _copy(recording: Recording, path: Path) -> None:
    with whole_file(path) as file:
        for start in range(0, len(recording), 1 << 18):
            chunk = recording.read(start, np.empty(min(1 << 18, len(recording) - start), np.complex64))
            file.write(np.nan_to_num(chunk).data)

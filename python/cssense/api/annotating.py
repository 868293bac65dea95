"""Writes a run's results into a SigMF recording for each of its IQ files."""

from collections.abc import Sequence
from pathlib import Path

from cssense.io.folder import ANNOTATIONS, SIGMF_ENDINGS, annotation_stems
from cssense.io.sources.iq_file import IqFile
from cssense.outputs.annotations import MOST_ANNOTATIONS, of_busy, of_signals, read_busy, write_annotations
from cssense.outputs.resume import BUSY
from cssense.signals.signal import Signal


def annotation_names(files: list[IqFile]) -> list[str]:
    return [stem + ending for stem in annotation_stems([file.name for file in files]) for ending in SIGMF_ENDINGS]


def annotate_files(files: list[IqFile], folder: Path, signals: Sequence[Signal], slot_length: float) -> list[str]:
    """With those signals, and the intervals in the folder's busy.csv if it has one. Gives the warnings."""
    if not files:
        return []
    (folder / ANNOTATIONS).mkdir(exist_ok=True)
    busy, warnings = read_busy(folder / BUSY), []
    if len(busy) == MOST_ANNOTATIONS:
        warnings.append(f"the annotations stop after {len(busy)} intervals; busy.csv has all")
    for file, stem in zip(files, annotation_stems([file.name for file in files]), strict=True):
        recording, band = file.input.recording, file.noise.meter.band
        own = [signal for signal in signals if not signal.suspect or file.name in signal.nodes]
        marks = of_busy(recording, file.grid, band, busy) + of_signals(recording, file.grid, band, own, slot_length)
        if warning := write_annotations(folder / stem, recording, marks, not file.input.may_be_local):
            warnings.append(warning)
    return warnings

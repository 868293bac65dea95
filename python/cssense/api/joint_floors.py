"""What the recordings of a replay settle about each other's floors."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cssense.io.sources.file_source import FileSource
from cssense.io.sources.iq_file import IqFile
from cssense.noise.cooperative import Slots, beneath_a_common_signal, may_hide_a_signal
from cssense.scenario import Scenario

_TOGETHER_SLOTS = 8  # within which two nodes' rises are one, which no change of one receiver's gain explains
_MOST_SAMPLES, _MOST_SLOTS = 1 << 24, 1 << 14  # of each node, in which a weak signal is sought
_LEAST_OVERLAP = 0.95  # of the longest recording, since a gain may move in the rest


def settle_common_rises(sources: Sequence[FileSource], scenario: Scenario) -> None:
    """A rise that two nodes see at once is a signal."""
    edges = [[time for rise in source.noise.gains[0].rises for time in rise.steps] for source in sources]
    steps = [source.slots_at(np.array(times)) for source, times in zip(sources, edges, strict=True)]
    for index, source in enumerate(sources):
        others = np.concatenate([[], *steps[:index], *steps[index + 1 :]])
        if (np.abs(steps[index][:, None] - others) <= _TOGETHER_SLOTS).any():
            noise = source.find_noise(replace(scenario, lasting_rise="signal"))
            source.adopt(replace(noise, diagnostics=tuple(each for each in noise.diagnostics if each.kind != "rise")))


def settle_weak_signals(files: Sequence[IqFile]) -> None:
    """Takes a weak signal that they all hear out of their floors."""
    if len(files) > 1:
        files = [file for file in files if may_hide_a_signal(file.noise, file.input.stream, file.measured_samples)]
    if len(files) < 2:
        return
    common = range(max(file.first_slot for file in files), min(file.end_slot for file in files))
    if len(common) < _LEAST_OVERLAP * max(file.end_slot - file.first_slot for file in files):
        return
    most = min(_MOST_SAMPLES // max(file.grid.max_samples for file in files) + 1, _MOST_SLOTS)
    stride = len(common) // most + 1 | 1  # an odd one is less likely to beat with a signal
    slots = np.array(common[::stride])
    receivers = [
        Slots(file.input.stream, file.grid.starts_of(slots), file.measured_samples, file.noise) for file in files
    ]
    for file, noise in zip(files, beneath_a_common_signal(receivers), strict=True):
        file.adopt(noise)

"""Where a live survey's sweeps come from: standard input, or a radio's own program."""

import io
import itertools
import logging
from collections.abc import Iterator

import numpy as np

from cssense.arrays import Array
from cssense.errors import InputError
from cssense.io.radios.pipe import Pipe
from cssense.io.radios.sweeper import Sweeper
from cssense.io.surveys import Bins, sweeps

log = logging.getLogger(__name__)

Sweeps = Iterator[tuple[Bins, Array]]


def piped_sweeps(pipe: Pipe) -> Sweeps:
    return sweeps(io.BufferedReader(pipe), "standard input", lambda warning: log.warning("warning: %s", warning))


def swept(sweeper: Sweeper, label: str) -> Sweeps:
    """Through all runs of its program. What a run gives as it ends is cut off or stale, and left out."""

    def warn(warning: str) -> None:
        if sweeper.is_running:
            log.warning("warning: %s: %s", label, warning)

    if sweeper.takes_turns:
        yield from _in_turns(sweeper, label)
    while text := sweeper.next_run():
        try:
            sound = (each for each in sweeps(text, label, warn) if sweeper.vouches())
            yield from itertools.islice(sound, sweeper.short_sweeps, None)
        except InputError:
            if sweeper.is_running:
                raise


def _in_turns(sweeper: Sweeper, label: str) -> Sweeps:
    """Each round is one sweep."""
    while (texts := sweeper.next_round()) is not None:
        turns = [sweep for text in texts for sweep in itertools.islice(sweeps(io.BytesIO(text), label), 1)]
        if turns and len(turns) == len(texts):
            bins, powers = zip(*turns, strict=True)
            axes = zip(*((each.frequency, each.bandwidth, each.place) for each in bins), strict=True)
            frequency, bandwidth, place = map(np.concatenate, axes)
            yield Bins(frequency, bandwidth, place, min(each.averages for each in bins)), np.concatenate(powers)

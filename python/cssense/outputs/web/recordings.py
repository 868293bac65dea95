"""The run's own recordings, which are the only files of its folder that the page may fetch."""

import bisect
import os
from pathlib import Path

from cssense.outputs.cutouts.stored import FOLDER, Stored, stored_as

_SAME_START_SECONDS = 0.1


class Recordings:
    """Only one thread at a time may `refresh` it."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder / FOLDER
        self._known: dict[str, Stored | None] = {}
        self._by_start: list[Stored] = []

    def path_of(self, name: str) -> Path | None:
        """None for a link, which might lead out of the folder."""
        path = self._folder / name
        return path if stored_as(name) and path.is_file() and not path.is_symlink() else None

    def refresh(self) -> None:
        names = os.listdir(self._folder) if self._folder.is_dir() else []
        if self._known.keys() != set(names):
            self._known = {name: self._known.get(name) or stored_as(name) for name in names}
            self._by_start = sorted(filter(None, self._known.values()))

    def of_call(self, start: float, frequency: float | None, bandwidth: float | None) -> list[str]:
        """The names of its files."""
        first, stop = (bisect.bisect(self._by_start, (start + side * _SAME_START_SECONDS,)) for side in (-1, 1))
        near = self._by_start[first:stop]
        if frequency is not None and bandwidth is not None:
            near = [each for each in near if abs(each.frequency - frequency) <= bandwidth / 2]
        nearest = min(near, key=lambda each: abs(each.start - start), default=None)
        return [each.name for each in near if nearest and each.stem == nearest.stem]

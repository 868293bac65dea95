"""A file's values to linear powers, by way of a temporary file."""

import contextlib
import tempfile
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from cssense.arrays import Array, from_db
from cssense.errors import RunError

_LARGEST_DB = 300.0  # No receiver reads beyond ± this, and float32 ends soon after. Loggers write -999 for "none".
_CHUNK_VALUES = 1 << 18
_LARGEST_DENSITY = 0.15  # Per Hz: what 8 bits at full scale give at a dongle's lowest rate, 2 · 128² / 225 kHz.
_TINY_DB = 1e-3  # Noise scatters by more, however long it is averaged.


class Tally:
    """Counts, column by column, what tells linear values from decibels. Densities are `per_hz`."""

    def __init__(self, columns: int, per_hz: bool = False) -> None:
        self._largest_linear = _LARGEST_DENSITY if per_hz else 1.0
        self._tiny = np.zeros(columns, int)
        self.finite = np.zeros(columns, int)
        self.negative = np.zeros(columns, int)
        self._unlike_db = np.zeros(columns, int)

    def add(self, values: Array) -> None:
        values = values.reshape(-1, len(self.finite))
        finite = np.isfinite(values)
        self.finite += finite.sum(0)
        self.negative += (finite & (values < 0)).sum(0)
        self._unlike_db += (finite & ((values < self._largest_linear) | (values > _LARGEST_DB))).sum(0)
        self._tiny += (np.abs(values) < _TINY_DB).sum(0)

    @property
    def never_negative(self) -> Array:
        return (self.negative == 0) & (self.finite > 0)

    @property
    def linear(self) -> Array:
        """Decibels do not crowd just above 0 with none below, nor run to thousands."""
        return self.never_negative & (2 * self._unlike_db > self.finite)

    @property
    def linear_differences(self) -> Array:
        """Of both signs, and too small to be decibels."""
        return (self.negative > 0) & (2 * self._tiny > self.finite)


def to_power(values: Array, linear: Any) -> Array:
    """Linear float32 powers, NaN where a value is none that a receiver could have measured."""
    with np.errstate(all="ignore"):
        power = np.where(linear, values, from_db(values))
        return np.where((power > from_db(-_LARGEST_DB)) & (power < from_db(_LARGEST_DB)), power, np.nan).astype("f4")


class Spool:
    """Keeps rows on disk, since only the last of them settles whether they are decibels."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._rows = 0
        self._columns = 0

    def add(self, values: Array) -> None:
        with np.errstate(over="ignore"):
            self._file.write(values.astype("f4").tobytes())
        self._rows += len(values)
        self._columns = values.shape[1]

    def powers(self, linear: Any) -> tuple[Array, Array]:
        """The map of power[row, column], and how many are unknown in each column."""
        unknown = np.zeros(self._columns, int)
        size = 4 * self._columns * max(1, _CHUNK_VALUES // self._columns)
        self._file.seek(0)
        while raw := self._file.read(size):
            power = to_power(np.frombuffer(raw, "f4").reshape(-1, self._columns), linear)
            unknown += np.isnan(power).sum(0)
            self._file.seek(-len(raw), 1)
            self._file.write(power.tobytes())
        self._file.flush()
        return np.memmap(self._file, "f4", "r+", shape=(self._rows, self._columns)), unknown


@contextlib.contextmanager
def open_spool(label: str) -> Iterator[Spool]:
    """The file has no name, and lasts as long as its map."""
    try:
        with tempfile.TemporaryFile() as file:
            yield Spool(file)
    except OSError as error:
        raise RunError(
            f"cannot keep the powers of {label} in a temporary file: {error.strerror}; "
            "set TMPDIR to a folder with more room"
        ) from None

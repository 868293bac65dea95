"""Opens what a run has left in its folder."""

import math
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from cssense.errors import InputError
from cssense.io.names import read_names
from cssense.outputs.frequencies import Frequencies
from cssense.outputs.history.database import HISTORY
from cssense.outputs.history.signals import store_table, stored_usage
from cssense.outputs.resume import FREQUENCIES, SIGNALS


@contextmanager
def history_of(folder: Path) -> Iterator[Path]:
    """The folder that has its history. A scan of files keeps none, and gets one for the time being."""
    if (folder / HISTORY).is_file():
        yield folder
    elif (folder / SIGNALS).is_file():
        with tempfile.TemporaryDirectory(prefix="cssense-") as scratch:
            store_table(folder / SIGNALS, Path(scratch))
            yield Path(scratch)
    else:
        raise InputError(f"{folder} holds no {HISTORY}; give the --out of a scan or of a live fusion center")


def frequencies_in(
    folder: Path, history: Path, names_file: Path | None, start: float = -math.inf, stop: float = math.inf
) -> Frequencies:
    """Without a file of names, they have those that the run gave them."""
    names = read_names(names_file) if names_file else ()
    if not names:
        with suppress(InputError):  # it gave none
            names = read_names(folder / FREQUENCIES)
    return Frequencies(names, stored_usage(history, start, stop))

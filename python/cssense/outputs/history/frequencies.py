"""Which frequencies are in use: a history's signals, grouped by where they lie."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from cssense.outputs.history.database import reading

_SIGNALS = """SELECT frequency, bandwidth, min(end_time, :stop) - max(start_time, :start), snr_db FROM signals
WHERE end_time > :start AND start_time < :stop AND suspect = '' AND frequency IS NOT NULL ORDER BY frequency"""


class Frequency(NamedTuple):
    """The medians of its signals in Hz, their number, their seconds in all, and the best SNR."""

    frequency: float
    bandwidth: float
    signals: int
    airtime: float
    snr_db: float


def frequencies_in_use(folder: Path, start: float, stop: float) -> list[Frequency]:
    """Between two Unix times. Two signals share a frequency if each has its centre within the other."""
    with reading(folder) as database:
        rows = database.execute(_SIGNALS, {"start": start, "stop": stop}).fetchall() if database else []
    if not rows:
        return []
    signals = np.array(rows)
    frequency, bandwidth = signals[:, 0], signals[:, 1]
    is_apart = np.diff(frequency) > np.minimum(bandwidth[1:], bandwidth[:-1]) / 2
    found = []
    for group in np.split(signals, np.flatnonzero(is_apart) + 1):
        centres, widths, seconds, snrs_db = group.T
        found.append(Frequency(np.median(centres), np.median(widths), len(group), seconds.sum(), snrs_db.max()))
    return found

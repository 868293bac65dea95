"""A file's stamps as a clock that never runs backwards."""

import numpy as np

from cssense.arrays import Array
from cssense.errors import InputError
from cssense.io.surveys.table import Warn

_HOUR = 3600.0
_CORRECTION_SECONDS = 60.0  # A time server sets a running clock back by less.
_MOST_BEHIND = 0.25  # With a larger share of rows behind the clock, they are out of order.


def elapsed(stamps: Array, local: bool, row: str, label: str, warn: Warn) -> Array:
    """Seconds since the first stamp, never falling. `row` is what messages call one."""
    times = stamps - stamps[0]
    steps = np.diff(times)
    usual = float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0
    if local and usual < _HOUR / 2:
        near = _CORRECTION_SECONDS + usual
        for index in np.flatnonzero((steps < -_CORRECTION_SECONDS) & (abs(steps - usual + _HOUR) <= near))[:100]:
            times[index + 1 :] += _HOUR
            warn(f"the clock steps back an hour at {row} {index + 2}, as when daylight saving ends; it is added back")
        if usual < _HOUR / 4 and (ahead := np.flatnonzero(abs(steps - usual - _HOUR) <= usual + 1)).size:
            warn(f"the clock skips an hour at {row} {ahead[0] + 2}; if daylight saving began, that gap is not real")
    steady = np.maximum.accumulate(times)
    lag = steady - times
    if (behind := np.flatnonzero(lag)).size:
        worst = lag.max()
        where = f"{row} {behind[0] + 1}"
        if worst > _CORRECTION_SECONDS or behind.size > max(1, _MOST_BEHIND * len(times)):
            raise InputError(
                f"{label}: time runs backwards at {where}, by up to {worst:g} s; sort the file, or split it there"
            )
        warn(f"the clock steps back by up to {worst:g} s, first at {where}; time stands still until it has caught up")
    return steady

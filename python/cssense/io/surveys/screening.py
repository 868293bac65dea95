"""What a survey's values show and its text does not say: a receiver that has stopped, and peak hold."""

import numpy as np

from cssense.arrays import Array
from cssense.io.surveys.table import Warn

_FEWEST_REPEATS = 32  # values in a row that must recur, which noise never makes so many do
_ROUNDING_DB = 0.021  # between the steps of two values that are each written to 0.01 dB
_PEAK_CURVATURE_DB = 0.5  # from bin to bin; the peaks in one buffer of noise give more, and a long average far less
_SWEEPS_FOR_SCATTER = 16
_FEWEST_BINS = 16  # that show the scatter
_QUIET_SHARE = 0.25  # of the bins, which are taken to hold only noise
_PEAK_SCATTER_DB = 0.25  # the largest of n noise powers scatters by 5.6 dB / (ln n + 0.58), so by more than this
_PEAK_SCATTER_RATIO = 2.5  # to the 4.34 dB / √n of their mean
_DB_PER_NEPER = 4.343
_DEVIATION_PER_STEP = 1.05  # of Gaussian noise, per median step between its values: 1 / (0.6745 · √2)


class RepeatFinder:
    """When its dongle is unplugged, rtl_power goes on writing its last buffer under fresh stamps."""

    def __init__(self) -> None:
        self._previous: Array | None = None
        self._run = 0

    def runs(self, values: Array) -> Array:
        """For each of the next value[sweep, bin]: how many in a row have repeated, or 0 if chance could do that."""
        previous = np.full_like(values[:1], np.nan) if self._previous is None else self._previous
        self._previous = values[-1:]
        with np.errstate(invalid="ignore"):
            steps = np.diff(values, axis=0, prepend=previous)
        compared = np.isfinite(steps).sum(1)
        highest, lowest = np.fmax.reduce(steps, 1), np.fmin.reduce(steps, 1)
        repeated = (highest == 0) & (lowest == 0)
        # With peak hold, the same peaks are divided by a count of samples that varies, so all move alike.
        moved_alike = (compared >= _FEWEST_REPEATS) & np.isclose(highest, lowest, 0, _ROUNDING_DB) & ~repeated
        for sweep in np.flatnonzero(moved_alike):
            known = values[sweep][np.isfinite(values[sweep])]
            repeated[sweep] = np.median(np.abs(np.diff(known, 2))) > _PEAK_CURVATURE_DB
        sweeps = np.arange(len(values))
        last_fresh = np.maximum.accumulate(np.where(repeated, -1 - self._run, sweeps))
        run = sweeps - last_fresh
        self._run = int(run[-1])
        return np.where(run * compared >= _FEWEST_REPEATS, run, 0)


def stale_sweeps(runs: Array) -> Array:
    """From a whole file's runs: the repeats, the sweep that they repeat, and the one in which the receiver stopped."""
    stale = np.zeros(len(runs), bool)
    is_last = (runs > 0) & (np.r_[runs[1:], 0] != runs + 1)
    for last in np.flatnonzero(is_last):
        stale[max(last - runs[last] - 1, 0) : last + 1] = True
    return stale


def repeat_warning(which: str) -> str:
    return (
        f"{which} only repeat the same values, as when rtl_power's dongle is unplugged, and count as unknown; "
        "check the receiver, and start the tool again"
    )


class PeakHoldCheck:
    """Warns once, if even the quiet bins of the first sweeps scatter as peaks do, and not as means of `averages`."""

    def __init__(self, averages: float, warn: Warn) -> None:
        self._most_scatter_db = max(_PEAK_SCATTER_DB, _PEAK_SCATTER_RATIO * _DB_PER_NEPER / averages**0.5)
        self._warn = warn
        self._sweeps: list[Array] = []
        self._done = False

    def add(self, decibels: Array) -> None:
        """From level[sweep, bin]."""
        if self._done:
            return
        self._sweeps += list(decibels[: _SWEEPS_FOR_SCATTER - len(self._sweeps)])
        if len(self._sweeps) < _SWEEPS_FOR_SCATTER:
            return
        levels, self._sweeps, self._done = np.array(self._sweeps), [], True
        steps = np.diff(levels[:, np.isfinite(levels).all(0)], axis=0)
        if steps.shape[1] < _FEWEST_BINS:
            return
        steps -= np.median(steps, 1, keepdims=True)  # what all bins do together is the gain
        scatter = _DEVIATION_PER_STEP * np.quantile(np.median(np.abs(steps), 0), _QUIET_SHARE)
        if scatter > self._most_scatter_db:
            self._warn(
                f"even its quiet bins scatter by {scatter:.1f} dB from sweep to sweep, as with peak hold, which gives "
                "more false alarms than were asked for; if rtl_power ran with -P, survey again without it"
            )

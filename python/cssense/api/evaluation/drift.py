"""Tells a change of gain between an idle and a busy recording from the signal, by the ratio of their spectra.

A gain scales all frequencies alike. So where the signal leaves a part of the band free, the ratio there is the gain.
A ratio that is flat all over may be either, unless the fourth moment shows that the excess is no noise (M2M4).
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from cssense.arrays import HALF_NORMAL_MEDIAN, Array, from_db, nanmean, to_db
from cssense.dsp.stream import Stream
from cssense.noise.tracking.restarts import MAX_HIDDEN_DRIFT_DB

_BINS, _MOST_SAMPLES = 128, 1 << 22
_INNER = slice(_BINS // 8, -_BINS // 8)  # at the band's edges the converter's noise leads, which no gain scales
_BINS_WORTH_ONE = 3.0  # since the taper makes neighbours agree
_SURE = 4.0  # standard errors
_BEND = 0.02  # by which a change of gain may bend a spectrum
_FREE_SHARE = 0.2  # of the band, which must be level to count as free
_STRAY_SHARE = 0.05  # which may lie below that level, as where a spur has ended
_CHANCE_SCATTER = 1.3  # times their error, by which the free bins may scatter
_ROUNDS = 4  # of clipping the signal off


class Drift(NamedTuple):
    """The busy recording's `gain` against the idle one's, where that can be told, and what the user should know."""

    gain: float = 1.0
    warning: str | None = None


def drift_of_samples(idle: Stream, busy: Stream) -> Drift:
    before, after = (each.excerpt(_BINS, _MOST_SAMPLES)[1] for each in (idle, busy))
    if min(before.shape[1], after.shape[1]) < _BINS:
        return Drift()
    before, after = before - before.mean(), after - after.mean()
    ratio = (_spectrum(after) / _spectrum(before))[_INNER]
    drift = _drift(ratio, (1 / len(before) + 1 / len(after)) ** 0.5)
    return Drift() if drift.gain == 1 and _is_steadier(after, before, float(np.median(ratio))) else drift


def drift_of_powers(idle: Array, busy: Array) -> Drift:
    """From power[slot, channel] of a survey or a log."""
    ratio = nanmean(busy, 0) / nanmean(idle, 0)
    if not (known := np.isfinite(ratio)).any():
        return Drift()
    scatter = float(np.median(np.nanstd(idle[:, known], 0)))
    return _drift(ratio[known], scatter * (1 / len(idle) + 1 / len(busy)) ** 0.5)


def _spectrum(rows: Array) -> Array:
    taper = np.sin(np.pi * (np.arange(_BINS, dtype=np.float32) + 0.5) / _BINS) ** 4  # lines 60 dB up stay narrow
    return fft.fftshift(np.mean(np.abs(fft.fft(rows * taper)) ** 2, 0, float)) + np.finfo(float).tiny


def _drift(ratio: Array, error: float) -> Drift:
    """`error` is the relative one of each ratio[bin]."""
    reach, level = 1 + _SURE * error + _BEND, float(np.quantile(ratio, _FREE_SHARE / 2))
    for _ in range(_ROUNDS):
        is_free = ratio < level * reach
        level = float(np.median(ratio[is_free]))
    is_level = is_free.mean() >= _FREE_SHARE and np.quantile(ratio, _STRAY_SHARE) > level / reach
    has_free_part = is_level and ratio.max() > level * reach**2
    if not has_free_part:
        level = float(np.median(ratio))
    if abs(level - 1) < _SURE * error * min(_BINS_WORTH_ONE / is_free.sum(), 1) ** 0.5:
        return Drift()
    # Where the sidelobes of a signal cover the band, even its lowest part is uneven, by about as much as it is lifted.
    scatter = float(np.median(np.abs(ratio[is_free] - level))) / HALF_NORMAL_MEDIAN
    unevenness = max(scatter**2 - (_CHANCE_SCATTER * error * level) ** 2, 0) ** 0.5
    has_free_part = has_free_part and not 0 < level - 1 < _SURE * unevenness
    if has_free_part and max(level, 1 / level) < from_db(MAX_HIDDEN_DRIFT_DB):
        return Drift(
            level,
            f"beside the signal its busy recording lies {to_db(level):+.2f} dB from its idle one. That is taken for "
            "a drift of its gain, and is divided out; a second signal that fills the band would look the same",
        )
    if level < 1:  # no signal does that
        return Drift()
    return Drift(
        warning=f"its busy recording is {to_db(level):.2f} dB stronger than its idle one all over the band. That "
        "counts as the signal, but a drift of its gain would look the same, and then the detections are false. "
        "Record a band that is wider than the signal, or switch it on and off in one recording and give --truth"
    )


def _is_steadier(busy: Array, idle: Array, ratio: float) -> bool:
    """Whether the kurtosis has fallen about as it does when a constant envelope makes up that `ratio` of powers."""
    before, after = _kurtosis(idle), _kurtosis(busy)
    error = (before.var() / len(before) + after.var() / len(after)) ** 0.5
    return bool(before.mean() - after.mean() > max(_SURE * error, (1 - 1 / ratio) ** 2 / 2))


def _kurtosis(rows: Array) -> Array:
    power = np.abs(rows).astype(float) ** 2
    return np.mean(power**2, 1) / np.maximum(power.mean(1), 1e-100) ** 2

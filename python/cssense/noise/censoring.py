"""Censored means of a table of powers, as in CFAR: over time for a channel, and over channels for a slot."""

import numpy as np
from scipy import special

from cssense.arrays import DB_PER_NEPER, Array, from_db, nanmean, nanmedian, ratio, robust_deviation, to_db

_LEVEL_START = 0.05  # the quantile over time to start from, since a channel may be idle only seldom
_LEVEL_CUT = 0.9  # of the noise's law, above which values are cut off, as weak signals lie there
_GAIN_START = 0.2  # the quantile over channels to start from: so many are taken to be quiet in any slot
_GAIN_CUT = 0.99  # of the noise's law; the gain needs the precision more than the caution
_FIRST_LEVEL = 0.1  # the quantile over time that stands for a level while the gain is unknown
_ROUNDS = 8  # of estimating levels and gains in turn, at most
_SETTLED = 0.3  # σ by which the levels may still move in the last round
_MIXED_PROOF = 3.0  # standard errors by which a channel's variance exceeds the noise's, if it holds a signal at times
_STILL_RATIO = 1.5  # times the noise's variance, below which a channel has not moved
_FEWEST_STILL = 3  # channels that show that the gain has not moved; an AGC holds one signal still
_STILL_SHARE = 0.05  # of the channels, likewise
_TILT_CHANNELS = 16  # with fewer, a tilt cannot be told from a signal
_TILT_SIGMA_DB = 0.25  # nor can it in channels that scatter more
_ROUGH_VALUES = 1 << 15  # that tell the scatter within a few percent
_ROUGH_CHANNELS = 48  # that are used at least, since some hold signals
_MEDIAN_DOF_OFFSET = 0.26  # by its median step, a gamma variable's logarithm has a variance of 1 / (dof - this)
_TILT_AGREEMENT = 0.6  # of the pairs of channels, which must show the same slope


def censored_means(power: Array, dof: Array) -> Array:
    """Each channel's mean in its quiet rows of power[row, channel]. It is NaN where all are.

    A channel that scatters no more than noise is quiet throughout, and its plain mean has half the error.
    """
    levels, variances, rows = moments(power)
    is_mixed = ~(variances * dof < 1 + _MIXED_PROOF * np.sqrt((2 + 2 / dof) / np.maximum(rows, 1)))
    if is_mixed.any():
        levels[is_mixed] = _lowest_cluster(power[:, is_mixed], dof[is_mixed], _LEVEL_START, _LEVEL_CUT)
    return levels


def moments(power: Array) -> tuple[Array, Array, Array]:
    """Each channel's mean, its variance relative to that, and its number of known rows."""
    known = np.isfinite(power)
    values, rows = power if known.all() else np.where(known, power, 0), known.sum(0)
    means = ratio(values.sum(0, float), rows, np.nan)
    squares = ratio(np.einsum("ij,ij->j", values, values, dtype=float), rows, np.nan)
    return means, ratio(squares, means**2, np.nan) - 1, rows


def means_beside_gain(power: Array, dof: float, shares: Array) -> Array:
    """As `censored_means`, under a gain that moves. The levels and each row's gain are estimated in turn."""
    is_still = moments(power)[1] < _STILL_RATIO / (dof * shares)
    if is_still.sum() >= max(_FEWEST_STILL, _STILL_SHARE * len(is_still)):  # so it has not moved
        return censored_means(power, dof * shares)
    rows, ranks = np.arange(len(power)), (_FIRST_LEVEL * np.isfinite(power).sum(0)).astype(int)
    levels = np.sort(power, 0)[ranks, np.arange(power.shape[1])]
    for _ in range(_ROUNDS):
        relative = without_tilt(power / levels, dof)
        gain = common_gain(relative, dof)
        # Where few channels agree on it, too few may be idle. There it is at most that of the rows around.
        support = agreement(relative, gain, dof)
        trusted = (support > 0) & (support >= min(np.quantile(support, 0.75), max(1 / 3, 2 / len(levels))))
        if trusted.any():
            gain = np.fmin(gain, np.interp(rows, rows[trusted], gain[trusted]))
        before, levels = levels, censored_means(levels * relative / gain[:, None], dof * shares)
        changes = (levels / before)[np.isfinite(levels / before)]
        if not len(changes) or changes.std() < _SETTLED * dof**-0.5:
            break
    return levels


def common_gain(relative: Array, dof: float) -> Array:
    """What the quiet channels of each row of relative[row, channel] have in common.

    Where fewer have fallen together than have not moved, a signal has ended that had never paused before.
    """
    if relative.shape[1] == 1:
        return relative[:, 0]
    gain, sigma = _lowest_cluster(relative.T, np.array(dof), _GAIN_START, _GAIN_CUT), dof**-0.5
    fallen = np.flatnonzero((gain > 0) & (gain < 1 - 2 * sigma))
    unmoved = np.abs(relative[fallen] - 1) < 2 * sigma
    most = unmoved.sum(1) > (np.abs(relative[fallen] / gain[fallen, None] - 1) < 2 * sigma).sum(1)
    gain[fallen[most]] = nanmean(np.where(unmoved, relative[fallen], np.nan)[most], 1)
    return gain


def agreement(relative: Array, gain: Array, dof: float) -> Array:
    """The share of each row's channels that lie at its `gain`, but for chance."""
    return (np.abs(relative - gain[:, None]) < 2 * dof**-0.5 * gain[:, None]).mean(1)


def without_tilt(relative: Array, dof: float) -> Array:
    """relative[row, channel] less each row's slope across the channels, by a trimmed Theil-Sen estimate."""
    count, sigma = relative.shape[1], DB_PER_NEPER / dof**0.5
    if count < _TILT_CHANNELS or sigma > _TILT_SIGMA_DB:
        return relative
    levels, lag = to_db(relative), count // 4
    rises = levels[:, lag:] - levels[:, :-lag]
    agree = np.abs(rises - nanmedian(rises, 1)[:, None]) < 3 * 2**0.5 * sigma
    slope = np.where(agree, rises, 0).sum(1) / np.maximum(agree.sum(1), 1) / lag
    slope[agree.mean(1) < _TILT_AGREEMENT] = 0
    return relative / from_db(np.outer(slope, np.arange(count) - (count - 1) / 2))


def rough_dof(power: Array, shares: Array) -> float:
    """The narrowest channel's degrees of freedom, from how the channels change from row to row.

    A single row has only its neighbouring channels to go by.
    """
    if len(power) == 1:
        sigma = robust_deviation(to_db(power[0] / shares))
    else:
        some = slice(None, None, max(min(power.size // _ROUGH_VALUES, len(shares) // _ROUGH_CHANNELS), 1))
        sigma = float(nanmedian(robust_deviation(to_db(power[:, some])) * shares[some] ** 0.5, 0))
    if not np.isfinite(sigma):
        return 1.0
    return (DB_PER_NEPER / max(sigma, 1e-3)) ** 2 + _MEDIAN_DOF_OFFSET


def _lowest_cluster(values: Array, dof: Array, start: float, cut: float) -> Array:
    """The mean of the gamma law that fits the low end of each column, whose upper tail may run into signals."""
    known = np.isfinite(values).sum(0)
    ranks = (start * np.maximum(known - 1, 0)).astype(int)
    lowest = np.sort(np.partition(values, ranks.max(initial=0), 0)[: ranks.max(initial=0) + 1], 0)
    means = lowest[ranks, np.arange(values.shape[1])] * dof / special.gammaincinv(dof, start)
    limit = special.gammaincinv(dof, cut) / dof
    mean_below = special.gammainc(dof + 1, limit * dof) / cut
    numbers = np.where(values < np.inf, values, 0)
    for _ in range(5):
        is_low = values <= np.maximum(means * limit, lowest[0])
        means = np.einsum("ij,ij->j", numbers, is_low) / np.maximum(is_low.sum(0), 1) / mean_below
    return np.where(known > 0, means, np.nan)

"""How the noise's energy scatters: a gamma law that is fitted to its variance and tail, at any number of samples."""

import functools

import numpy as np
from scipy import special

from cssense.arrays import Array, from_db, ratio
from cssense.noise.layout import ChannelLayout
from cssense.theory.dof import LEAST_SHAPE, LEVELS, EffectiveDof

MAX_SCATTER_RATIO = 3.0
"""Times the σ of white noise, which the level of real noise may have."""
MAX_SCATTER_DB = 0.26
"""By which a real receiver's level may waver besides, however long it is averaged."""

_MOST_VALUES = 1 << 20  # that are fitted, which show a tail of 0.01% well
_SIGNAL_CHANCE = 1e-5  # what noise of twice the variance exceeds as seldom as this is a signal, not its tail
_TAIL_PROOF = 0.05  # the chance below which the values beyond a threshold are too many for the law
_WANDER_ROWS = 16  # whose means show what does not average out
_FEWEST_MEANS = 12  # of those, which tell their variance
_LOG_NORMAL_SPREAD = 0.35  # of ln(power): a log that scatters more may have a longer tail than any gamma law


def white_dof(layout: ChannelLayout) -> EffectiveDof:
    return extended(np.full(len(LEVELS), layout.white(4096) if layout.white else 1.0), 4096, 0.0, layout)


def without_signals(values: Array, dof: float, shares: Array, spared_db: float) -> Array:
    """values[row, channel], with NaN for those that stand out by more than chance and `spared_db`."""
    limit = special.gammainccinv(dof * shares / 2, _SIGNAL_CHANCE) / (dof * shares / 2)
    return np.where(values < np.maximum(limit, from_db(spared_db)), values, np.nan)


def of_steadiest_channels(values: Array, shares: Array, share: float) -> Array:
    """With NaN for the channels that scatter more than that `share` of them does, as they may hold weak signals."""
    variances = ratio(np.nansum((values - 1) ** 2, 0) * shares, np.isfinite(values).sum(0), np.nan)
    usual = np.nanquantile(variances, share) if np.isfinite(variances).any() else 0
    return np.where(variances <= usual * (1 + 4 * (2 / len(values)) ** 0.5), values, np.nan)


def fit_scatter(
    values: Array, samples: int, layout: ChannelLayout, means_fitted: int, least: float = 0.0
) -> tuple[EffectiveDof, float]:
    """From values[row, channel] of noise with a mean of 1, NaN elsewhere: its table, and what never averages out.

    That is a relative σ, of `least` or more.
    """
    residuals = (values - 1) * np.sqrt(layout.shares)
    pooled = 1 + residuals[np.isfinite(residuals)][:_MOST_VALUES]
    if len(pooled) < 3:
        return white_dof(layout), 0.0
    shapes = gamma_shapes(pooled, layout.white(samples) if layout.white else np.inf)
    if len(layout) == 1 and not layout.white:
        shapes = np.minimum(shapes, _log_normal_shapes(pooled))
    variance, fitted_share = float(np.mean((pooled - 1) ** 2)), means_fitted / len(pooled)
    if means_fitted > 1:
        shapes *= max(1 - 2 * fitted_share, 0.5)  # the fit has flattered the variance, and its errors add to it
    shapes = 1 / np.maximum(1 / shapes, least**2)
    lasting = min(max(_wander(residuals, variance) + variance * fitted_share, least**2), 1 / shapes[0])
    return extended(shapes, samples, lasting, layout), lasting**0.5


def gamma_shapes(values: Array, white: float) -> Array:
    """For each of the false-alarm `LEVELS`, the shape of a gamma law for independent values with a mean of 1.

    It is as wide as their variance, allowing for how few they are, and wider where too many lie in its tail.
    """
    levels, count = np.array(LEVELS), len(values)
    variance = max(float(np.mean((values - 1) ** 2)) * count / (count - 1), 1e-12)
    allowance = (special.stdtrit(count, levels) / special.ndtri(levels)) ** 2
    shapes = 1 / np.maximum(variance * allowance, 1 / white) / (1 + 1 / count)
    shapes = np.maximum(shapes, LEAST_SHAPE)
    beyond = (values[:, None] > special.gammainccinv(shapes, levels) / shapes).sum(0)
    is_heavy = (beyond > 1) & (special.gammainc(np.maximum(beyond, 1), count * levels) < _TAIL_PROOF)
    by_tail = np.where(is_heavy, _shapes_reaching(np.quantile(values, 1 - levels)), np.inf)
    return np.minimum.accumulate(np.minimum(shapes, by_tail))


def extended(shapes: Array, samples: int, lasting: float, layout: ChannelLayout) -> EffectiveDof:
    """From the shapes at `samples` to all lengths: their variance averages as white noise does, but for `lasting`."""
    if layout.white is None:
        return EffectiveDof(((1.0, *np.maximum(shapes / samples, 1e-12).tolist()),))
    lengths = sorted({samples, *(4**step for step in range(1, 14))})
    averaging = np.maximum(1 / shapes - lasting, 0) * layout.white(samples)
    rows = [(length, 1 / (averaging / layout.white(length) + lasting) / length) for length in lengths]
    return EffectiveDof(tuple((float(length), *np.clip(each, 1e-12, 1).tolist()) for length, each in rows))


def _wander(residuals: Array, variance: float) -> float:
    """The variance that neighbouring rows share, if it is proven."""
    rows = residuals[np.isfinite(residuals).any(1)]
    group = min(_WANDER_ROWS, len(rows) // _FEWEST_MEANS)
    if group < 2:
        return 0.0
    means = rows[: len(rows) // group * group].reshape(-1, group, rows.shape[1]).mean(1)
    if (means := means[np.isfinite(means)]).size < _FEWEST_MEANS:
        return 0.0
    excess = float(np.mean(means**2)) - variance / group
    return excess / (1 - 1 / group) if excess > 3 * variance / group * (2 / means.size) ** 0.5 else 0.0


def _log_normal_shapes(values: Array) -> Array:
    logs = np.log(values)
    if (spread := logs.std(ddof=1)) < _LOG_NORMAL_SPREAD:
        return np.full(len(LEVELS), np.inf)
    reach = -special.stdtrit(len(values) - 1, LEVELS) * spread * (1 + 1 / len(values)) ** 0.5
    return _shapes_reaching(np.exp(logs.mean() + reach))


def _shapes_reaching(values: Array) -> Array:
    """For each level, the shape of the gamma law with a mean of 1 that exceeds its value so often."""
    shapes, quantiles = _gamma_quantiles()
    pairs = zip(values, quantiles.T, strict=True)
    return np.exp([np.interp(-np.log(max(value - 1, 1e-9)), -np.log(own - 1), np.log(shapes)) for value, own in pairs])


@functools.cache
def _gamma_quantiles() -> tuple[Array, Array]:
    """Shapes, and what a gamma variable of each and of mean 1 exceeds at each level."""
    shapes = np.geomspace(LEAST_SHAPE, 1e9, 120)
    return shapes, special.gammainccinv(shapes[:, None], LEVELS) / shapes[:, None]

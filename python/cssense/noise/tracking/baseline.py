"""Baseline estimation by expectation-maximisation (EM), after de Rooi and Eilers, with a Markov chain for the signal.

The E-step gives each cell its probability of lying at the floor. The M-step draws a Whittaker smoother through those
cells, and learns a histogram of the signal's levels. So the floor spreads from where it starts along any smooth drift,
and stops at a step.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from cssense.arrays import DB_PER_NEPER, Array
from cssense.noise.tracking.whittaker import Curve, smoothed
from cssense.theory.markov import baum_welch

FEWEST_CELLS = 4
"""That make a level rather than an outlier."""
DRIFT_DB = 0.17
"""A change this small, with no clear step in it, is the receiver's drift."""
SCORE_STEP = 0.125
SCORES = np.arange(-8, 16.01, SCORE_STEP)
"""Distances from the floor in σ, at which densities are tabulated. The two ends stand for all that lies beyond."""
REACH = SCORES[-1] - 3
"""The highest score whose noise that table holds too."""

_NOISE_SCORES = np.arange(-8, 8.01, SCORE_STEP)
_LEAST_SCORE = 3.0  # σ by which a signal lies above the floor, or a dip below it
_CHANGE = 0.005  # the chance that a signal begins or ends. It is so low that the noise's own tail stays noise.
_WIDE_START = 1.6  # times a low quantile of the jumps from cell to cell: 1.2σ of noise
_PLAIN_JUMP = 8.0  # σ from one cell to the next. Where such jumps are frequent, so are changes.
_CALIBRATED_CELLS = 24  # for each knot
_CELLS_PER_KNOT, _FEWEST_KNOTS, _MOST_KNOTS = 8, 64, 256
_MOST_PULL = 8.0  # σ, up to which a cell that passes for idle lifts the floor
_SETTLED = 0.15  # σ by which the floor may still move in the last round
_MOST_ROUNDS = 60


@dataclass(frozen=True, eq=False)
class Series:
    """Levels of cells in dB, and their times in seconds.

    Attributes:
        sigma, widest: the least and the most that the standard deviation of a level can be in noise.
        drift_rate: dB per second by which the floor may move unseen.
        same_shape: whether the samples at the second times differ from those at the first in power alone.
        is_calibrated: whether σ holds the receiver's wander already, so that only a slow drift is left to follow.
    """

    levels: Array
    times: Array
    sigma: float
    widest: float
    drift_rate: float
    same_shape: Callable[[Array, Array], bool]
    is_calibrated: bool = False

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, cells: Array | slice) -> "Series":
        return replace(self, levels=self.levels[cells], times=self.times[cells])


@dataclass(frozen=True, eq=False)
class Baseline:
    """The floor in dB, the σ of the cells about it, and masks of those that lie at it and of those that dip below."""

    floor: Curve
    sigma: float
    idle: Array
    dips: Array

    @property
    def busy(self) -> Array:
        return ~(self.idle | self.dips)

    def residuals(self, series: Series) -> Array:
        return series.levels - self.floor.at(series.times)


def fit_baseline(
    series: Series, floor: Curve, seeds: Array | None = None, most_knots: int = _MOST_KNOTS, step_db: float = 0.0
) -> Baseline:
    """Starts from `floor`. The `seeds` are cells that it is first drawn through, and `step_db` is a signal's height."""
    knots = min(knots_for(series), most_knots)
    if series.is_calibrated:
        knots = min(knots, len(series) // _CALIBRATED_CELLS + 3)
    jumps, levels = np.abs(np.diff(series.levels, prepend=series.levels[0])), floor.at(series.times)
    widest = max(series.widest, series.sigma)
    sigma = float(np.clip(_WIDE_START * np.quantile(jumps, 0.4), series.sigma, widest))
    allowed = np.abs(SCORES) >= _LEAST_SCORE
    histogram = prior = allowed / allowed.sum()
    if step_db:
        histogram = prior = (prior + (np.arange(len(SCORES)) == places_of(np.array(step_db / sigma)))) / 2
    for count in range(_MOST_ROUNDS):
        residuals, noise = series.levels - levels, noise_density(sigma)
        width = max(sigma, 0 if step_db else DRIFT_DB / 2)
        places = places_of(residuals / width)
        off_floor, at_floor = blurred(histogram, noise), blurred(SCORES == 0, noise)
        ratios = (off_floor / at_floor)[places]
        change = float(np.clip(np.mean(jumps > _PLAIN_JUMP * sigma), _CHANGE, 0.5))
        idle = 1 / (1 + baum_welch(ratios, change, change)[1] * ratios)
        if seeds is not None and not count:
            idle[seeds] = 1
        if idle.sum() < min(FEWEST_CELLS, len(series)) / 2:
            break

        counts = np.bincount(places, 1 - idle, len(SCORES))
        histogram = histogram * blurred(counts / off_floor, noise[::-1]) + prior
        histogram /= histogram.sum()
        idle = np.where(idle > 0.5, idle, 0)
        if not idle.any():
            break
        if count == 0 and seeds is None:
            continue
        floor = smoothed(floor, series.times, in_power(np.minimum(residuals, _MOST_PULL * width)), idle, knots, sigma)
        before, levels = levels, floor.at(series.times)
        measured = np.sqrt(idle @ (series.levels - levels) ** 2 / idle.sum())
        wider = float(np.clip(measured, series.sigma, widest)) - sigma
        sigma += wider
        if count > (seeds is None) and max(np.max(np.abs(levels - before) * idle), 10 * abs(wider)) < _SETTLED * sigma:
            break
    is_idle = idle > 0.5
    return Baseline(floor, sigma, is_idle, ~is_idle & (series.levels < levels - sigma))


def knots_for(series: Series) -> int:
    """Of a floor that may be as flexible as these cells can show."""
    return min(max(len(series) // _CELLS_PER_KNOT, min(len(series), _FEWEST_KNOTS), 2), _MOST_KNOTS)


def places_of(scores: Array) -> Array:
    """The nearest of `SCORES`."""
    return np.rint((scores.clip(SCORES[0], SCORES[-1]) - SCORES[0]) / SCORE_STEP).astype(int)


def noise_density(sigma: float) -> Array:
    """At `_NOISE_SCORES`, that of the logarithm of a gamma variable: of an energy in dB, with that σ."""
    nepers = sigma / DB_PER_NEPER
    logs = _NOISE_SCORES * nepers
    density = np.exp((logs - np.expm1(logs)) / nepers**2)
    return density / density.sum()


def score_variance(sigma: float) -> float:
    """Of that law. It exceeds 1 by 5% in a slot of 10 samples."""
    shape = (DB_PER_NEPER / sigma) ** 2
    return float(shape * special.polygamma(1, shape))


def blurred(histogram: Array, noise: Array) -> Array:
    """The density at `SCORES` of a level from that histogram, plus noise."""
    return np.convolve(histogram, noise, "same") + 1e-15


def in_power(residuals: Array) -> Array:
    """Rescales residuals in dB so that their mean is that of the power, which lies above the mean of its logarithm."""
    return DB_PER_NEPER * np.expm1(np.minimum(residuals / DB_PER_NEPER, 30))

"""Cross-correlation of two nodes' burst edges, which tells whether they hear the same bursts, and where.

Every edge of one node is paired with each like edge of the other. Unrelated traffic spreads the pairs over all lags,
and the same bursts pile them up at one. The count there is tested against a Poisson law, whose mean and dispersion
come from the other lags: packets of one length and periodic traffic raise the dispersion, and so count for less.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from cssense.arrays import Array

FALSE_MATCH_CHANCE = 1e-4
"""That unrelated traffic passes one comparison, at any of the shifts that it tries."""
FULL_MATCH_CHANCE = 1e-2
"""The same, for a shift that explains most edges. Two or three bursts can never prove more."""

_JITTER_STEPS = 1  # by which one edge may differ between two nodes
_WINDOW_STEPS = 2 * _JITTER_STEPS + 1
_BACKGROUND_STEPS = 65  # of lag, over which the count that chance gives is averaged
_FEWEST_EDGES = 4  # two bursts; any one burst fits any other of its length
_MOST_RIVAL_SHARE = 0.6  # of a match's count, which no other lag may reach, nor the bursts as they lie
_AGREEING_SHARE = 0.6  # of the edges: with so many in place, no shift could do enough better
_FULL_SHARE = 0.7  # of the edges that both nodes could have seen; noise adds a few
_SAME_PLACE_WIDTHS = 0.5  # of a channel, within which two narrow signals are at one frequency
_SAME_PLACE_SPREADS = 1.5  # of a wide signal's RMS width, by which selective fading may move its centroid


class Match(NamedTuple):
    """The second node has the first one's bursts `lag` steps later, and `shift` channel widths higher or inverted."""

    lag: float = 0.0
    shift: float = 0.0
    inverted: bool = False
    place: float = 0.0
    """Where those bursts lie, in channel widths."""


IN_PLACE = Match()


class _Pairs(NamedTuple):
    """For each pair of edges: the first one's step, the lag, both places, and how near counts as one place."""

    step: Array
    lag: Array
    first: Array
    second: Array
    tolerance: Array

    def where(self, chosen: Array) -> "_Pairs":
        return _Pairs(*(each[chosen] for each in self))

    def at(self, lag: int) -> "_Pairs":
        return self.where(np.abs(self.lag - lag) <= _JITTER_STEPS)

    def offset(self, inverted: bool) -> Array:
        """What all pairs of the same bursts have in common: the sum of the places, or else their difference."""
        return self.second + self.first if inverted else self.second - self.first

    def fitting(self, offset: float, inverted: bool = False) -> "_Pairs":
        return self.where(np.abs(self.offset(inverted) - offset) <= self.tolerance)

    @property
    def moments(self) -> int:
        """Edges at one moment may have one cause, so they count once."""
        return len(np.unique(self.step))

    def moments_in_overlap(self, lag: int, steps: int) -> int:
        """At the node that has more of them, while both listened if the second is `lag` steps late."""
        later = self.step + self.lag
        first = self.step[(self.step + lag >= 0) & (self.step + lag < steps)]
        second = later[(later >= lag) & (later - lag < steps)]
        return max(len(np.unique(first)), len(np.unique(second)))


class _Peak(NamedTuple):
    lag: int
    excess: float
    chance: float


def match_edges(first: Sequence[Array], second: Sequence[Array], steps: int, channels: int) -> Match | None:
    """Compares two nodes' rising and falling edges. None if they show no bursts in common.

    Place 0 is the middle of the band, about which swapped I and Q usually invert the spectrum.
    """
    edges = min(sum(map(len, first)), sum(map(len, second)))
    if edges < _FEWEST_EDGES:
        return None
    in_place = _pairs(first, second, _JITTER_STEPS).fitting(0).moments
    if in_place >= _AGREEING_SHARE * edges:
        return IN_PLACE
    pairs = _pairs(first, second, steps)
    best, best_excess = None, 0.0
    for offset, inverted in _likely_offsets(pairs, steps, channels):
        fitting = pairs.fitting(offset, inverted)
        if (peak := _peak(fitting, steps)) is None or peak.excess <= best_excess:
            continue
        matched = fitting.at(peak.lag)
        is_late, is_moved = abs(np.mean(matched.lag)) > _JITTER_STEPS, inverted or offset != 0
        trials = (2 * steps if is_late else _WINDOW_STEPS) * (2 * channels if is_moved else 1)
        is_full = matched.moments >= _FULL_SHARE * fitting.moments_in_overlap(peak.lag, steps)
        if peak.chance * trials > (FULL_MATCH_CHANCE if is_full else FALSE_MATCH_CHANCE):
            continue
        if not (is_late or is_moved):
            return IN_PLACE
        unmoved = pairs.at(peak.lag).fitting(0).moments if is_moved else 0
        if max(in_place, unmoved) <= _MOST_RIVAL_SHARE * matched.moments:
            lag = _midmean(matched.lag) if is_late else 0.0
            shift = float(np.median(matched.offset(False))) if is_moved and not inverted else 0.0
            best, best_excess = Match(lag, shift, inverted, float(np.median(matched.first))), peak.excess
    return best


def _midmean(values: Array) -> float:
    """The mean of the middle half, which one edge that noise has moved does not sway."""
    cut = (len(values) + 1) // 4
    return float(np.sort(values)[cut : len(values) - cut].mean())


def _pairs(first: Sequence[Array], second: Sequence[Array], most_lag: int) -> _Pairs:
    """Rising edges with rising ones, and falling with falling."""
    parts = []
    for own, other in zip(first, second, strict=True):
        lags = other["step"] - own["step"][:, None]
        rows, columns = np.nonzero(np.abs(lags) <= most_lag)
        spread = np.maximum(own["spread"][rows], other["spread"][columns])
        tolerance = np.maximum(_SAME_PLACE_SPREADS * spread, _SAME_PLACE_WIDTHS)
        parts.append((own["step"][rows], lags[rows, columns], own["place"][rows], other["place"][columns], tolerance))
    return _Pairs(*map(np.concatenate, zip(*parts, strict=True)))


def _likely_offsets(pairs: _Pairs, steps: int, channels: int) -> Iterator[tuple[float, bool]]:
    """Offsets in frequency to try, each with whether it is inverted. Of two that fit alike, the earlier wins."""
    yield 0.0, False
    if channels == 1 or not len(pairs.lag):
        return
    commonest_lag = int(_windowed(np.bincount(pairs.lag + steps)).argmax()) - steps
    for lag in sorted({0, commonest_lag}, key=abs):
        if not len((together := pairs.at(lag)).lag):
            continue
        shift, inversion = _commonest(together, False), _commonest(together, True)
        if abs(inversion) <= 1:  # a lone transmitter fits a shift as well, but hardly by chance this very one
            yield inversion, True
        if abs(shift) > _SAME_PLACE_WIDTHS:
            yield shift, False
        if abs(inversion) > 1 and together.fitting(shift).moments < _MOST_RIVAL_SHARE * together.moments:
            yield inversion, True


def _commonest(pairs: _Pairs, inverted: bool) -> float:
    offsets = np.sort(pairs.offset(inverted))
    ends = np.searchsorted(offsets, offsets + 2 * _SAME_PLACE_WIDTHS)
    first = int(np.argmax(ends - np.arange(len(offsets))))
    return float(np.median(offsets[first : ends[first]]))


def _peak(pairs: _Pairs, steps: int) -> _Peak | None:
    """The lag with the most pairs beyond chance, unless another lag rivals it."""
    if len(pairs.lag) < _FEWEST_EDGES:
        return None
    lowest = int(pairs.lag.min()) - _WINDOW_STEPS
    by_lag = np.bincount(pairs.lag - lowest, minlength=int(pairs.lag.max()) - lowest + _WINDOW_STEPS)
    count = _windowed(by_lag)
    top = int(np.argmax(count - _running_mean(count) + by_lag / (by_lag.max() + 1)))  # a tie goes to the middle
    moments = pairs.at(top + lowest).moments

    others = by_lag.copy()
    others[top - _JITTER_STEPS : top + _JITTER_STEPS + 1] = 0
    other_count = _windowed(others)
    background = _running_mean(other_count)
    residual = other_count - background
    residual[max(top - _WINDOW_STEPS, 0) : top + _WINDOW_STEPS + 1] = 0
    expected = max(background[top], len(pairs.lag) * _WINDOW_STEPS / steps)
    excess = moments - expected
    if moments < _FEWEST_EDGES or excess <= 0 or residual.max() > _MOST_RIVAL_SHARE * excess:
        return None
    dispersion = max(np.sum(residual**2) / max(other_count.sum(), 1), 1)
    poisson_tail = special.gammainc(moments / dispersion, expected / dispersion)
    return _Peak(top + lowest, excess, poisson_tail)


def _windowed(count: Array, width: int = _WINDOW_STEPS) -> Array:
    """The sum over an odd `width` of lags around each."""
    total = np.cumsum(np.pad(count, (width // 2 + 1, width // 2)))
    return total[width:] - total[:-width]


def _running_mean(count: Array) -> Array:
    return _windowed(count, _BACKGROUND_STEPS) / _BACKGROUND_STEPS

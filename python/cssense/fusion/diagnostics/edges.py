"""Edge detection with hysteresis: when, and at what frequency, a node's bursts start and end."""

from statistics import NormalDist

import numpy as np

from cssense.arrays import Array, spans

EDGE = np.dtype([("step", "i4"), ("place", "f4"), ("spread", "f4"), ("channel", "i4")])
"""`place` and `spread` are the centroid and the RMS width of its power in channel widths, around `channel`."""

_FALSE_BURSTS_PER_STEP = 0.002  # that noise starts, in all channels together
_OFF_SIGMAS = 1.5  # of the noise; a burst lasts while it stays above this
_MOST_EDGES = 256  # of each direction, since all pairs of two nodes' edges are formed
_SKIRT_STEPS = 2  # by which a signal's skirts may start later, or end sooner, than its centre


def find_edges(score: Array, place: Array, strictness: float = 1.0) -> tuple[Array, Array]:
    """The first rising and falling edges of score[channel, step], which is in σ and NaN if unknown.

    place[channel] is each channel's frequency, in channel widths. A burst must be `strictness` times as high as usual.
    """
    on_sigmas = -strictness * NormalDist().inv_cdf(_FALSE_BURSTS_PER_STEP / len(score))
    loud_channels = np.flatnonzero((score > on_sigmas).any(1))
    # An unknown step closes each channel's row, so that all rows can be searched as one.
    rows = np.full((len(loud_channels), score.shape[1] + 1), np.nan, np.float32)
    rows[:, :-1] = score[loud_channels]
    flat = rows.ravel()
    runs = spans(flat > _OFF_SIGMAS)
    if not len(runs):
        return np.zeros(0, EDGE), np.zeros(0, EDGE)
    peak = np.fmax.reduceat(flat, runs[:, 0])
    is_burst = peak > on_sigmas
    (start, stop), power = runs[is_burst].T, peak[is_burst].astype(float) ** 2

    def edges_at(index: Array, outside: Array) -> Array:
        seen = ~np.isnan(flat[outside])  # a burst that borders on unknown steps may have gone on in them
        row, step = np.divmod(index[seen], rows.shape[1])
        return _merged(step, loud_channels[row], power[seen], place)

    return edges_at(start, start - 1), edges_at(stop, stop)


def _merged(step: Array, channel: Array, power: Array, place: Array) -> Array:
    """One edge for each signal, however many channels it fills."""
    if not len(step):
        return np.zeros(0, EDGE)
    order = np.lexsort((channel, step))
    step, channel, power = step[order], channel[order], power[order]
    continues = (np.diff(step) == 0) & (np.diff(channel) == 1)
    first = np.flatnonzero(np.r_[True, ~continues])
    last = np.r_[first[1:], len(step)] - 1
    total = np.add.reduceat(power, first)
    centroid = np.add.reduceat(power * place[channel], first) / total
    mean_square = np.add.reduceat(power * place[channel] ** 2, first) / total

    edges = np.zeros(len(first), EDGE)
    edges["step"], edges["place"] = step[first], centroid
    edges["spread"] = np.sqrt(np.maximum(mean_square - centroid**2, 0))
    edges["channel"] = (channel[first] + channel[last]) // 2
    kept = slice(_MOST_EDGES)
    if len(place) == 1:
        return edges[kept]
    is_skirt = _beside_a_stronger(step[first[kept]], channel[first[kept]], channel[last[kept]], total[kept])
    return edges[kept][~is_skirt]


def _beside_a_stronger(step: Array, lowest: Array, highest: Array, power: Array) -> Array:
    one, other = np.nonzero(np.abs(step[:, None] - step) <= _SKIRT_STEPS)
    touches = (lowest[one] <= highest[other] + 1) & (lowest[other] <= highest[one] + 1)
    found = np.zeros(len(step), bool)
    found[one[touches & (power[other] > power[one])]] = True
    return found

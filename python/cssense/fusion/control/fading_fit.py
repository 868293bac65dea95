"""Learns how each node's SNR fades, by prequential model selection.

A candidate is a Nakagami law about a mean: the SNR as it was last tracked, or its average in the long run. Each is
scored on the next epoch's slots before it has seen them. So a fade that the center can follow counts as none, one
that it cannot follow counts in full, and the law that wins is the one whose promises have come true.
"""

import numpy as np
from scipy import special

from cssense.arrays import Array, from_db, ratio

STEP_DB = 0.75
GRID_DB = -10 + STEP_DB * np.arange(-32, 74)
"""The SNRs at which likelihoods are tabulated."""
GRID = from_db(GRID_DB)
AMOUNTS = np.array([0, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 1, 2])
"""Of fading: the SNR's variance over its squared mean, which is 1 in a Rayleigh channel."""

_HANDICAPS = np.array([[0, 10, 10, 12, 14, 14, 20], [-6, 16, 16, 16, 18, 6, 24]])
"""In nepers, by mean and amount. A steady SNR is the first guess: a tracked one jitters, and each move costs a plan."""
_LIKE_THE_OTHERS = 12.0  # nepers, at most, by which the other nodes speak for a candidate
_MOST_LOSS = 3.0  # nepers for each busy slot, so that one sudden shadow is soon forgiven
_MOST_UNSEEN = 4  # epochs that one answers for
_SCORE_MEMORY, _MEAN_MEMORY = 3000, 5000  # slots


def _nakagami() -> Array:
    """probability[amount, mean, snr] on the grid."""
    edges, shapes = np.r_[0, np.sqrt(GRID[1:] * GRID[:-1]), np.inf], 1 / AMOUNTS[1:, None, None]
    return np.array([np.eye(len(GRID)), *np.diff(special.gammainc(shapes, shapes * edges / GRID[:, None]))])


_LAWS = _nakagami().astype(np.float32)


class FadingFit:
    """Each array has an entry per node."""

    def __init__(self) -> None:
        self._scores = np.zeros((0, *_HANDICAPS.shape))
        self._sums = np.zeros((0, 2))  # over the busy slots, of the weights and of the weighted excess
        self._chosen = np.zeros((2, 0), int)  # whether the mean is that of the long run, and the amount's place

        self._tracked, self._unseen = np.zeros(0), 0  # the SNRs when a signal was last plain, and the epochs since

    def add_node(self) -> None:
        self._tracked = np.append(self._tracked, GRID[0])
        self._scores, self._sums = np.pad(self._scores, ((0, 1), (0, 0), (0, 0))), np.pad(self._sums, ((0, 1), (0, 0)))
        self._chosen = np.pad(self._chosen, ((0, 0), (0, 1)))

    def forget(self, node: int) -> None:
        self._scores[node], self._sums[node], self._chosen[:, node] = 0, 0, 0

    @property
    def amount(self) -> Array:
        return AMOUNTS[self._chosen[1]]

    @property
    def amount_in_the_long_run(self) -> Array:
        """For a center that does not follow the SNR."""
        scores = self._scores[:, 1]
        return AMOUNTS[_with_the_others(scores, _HANDICAPS[0] / 2 + _HANDICAPS[1] / 2 * (AMOUNTS > 0)).argmax(1)]

    def mean(self, tracked: Array) -> Array:
        """The SNR about which it fades, given the `tracked` one."""
        return np.where(self._chosen[0] * self._sums[:, 0] > 0, self._average(slice(None)), tracked)

    def faded(self, ratios: Array, nodes: Array) -> Array:
        """From likelihood ratios[slot, node, snr] of steady SNRs to those of mean SNRs, for some `nodes`."""
        faded = ratios.copy()
        for column, law in enumerate(self._chosen[1, nodes].tolist()):
            if law:
                top = ratios[:, column].max(1, keepdims=True)
                faded[:, column] = top * np.einsum("tg,hg->th", (ratios[:, column] / top).astype("f4"), _LAWS[law])
        return np.maximum(faded, 1e-30 * ratios.max(2, keepdims=True))

    def learn(self, nodes: Array, ratios: Array, odds: Array, busy: Array, excess: Array, variance: Array) -> None:
        """Takes an epoch in which a signal was seen.

        Args:
            odds: [slot, node], of a signal by the other nodes alone. `busy` is its probability by all, [slot].
            excess, variance: [slot, node], of each report over the floor. The variance is infinite where there is none.
        """
        average, tracked = self._average(nodes), self._tracked[nodes]
        means = np.array([tracked, np.where(self._sums[nodes, 0] > 0, average, tracked)]).T
        places = np.clip(np.rint((10 * np.log10(means) - GRID_DB[0]) / STEP_DB).astype(int), 0, len(GRID) - 1)
        predicted = np.einsum("tng,anmg->tnma", ratios, _LAWS[:, places])
        scores = np.log1p(odds[..., None, None] * predicted).sum(0)
        losses = np.minimum(scores.max((1, 2), keepdims=True) - scores, _MOST_LOSS * busy.sum())
        is_scored = (self._sums[nodes, 0] > 0)[:, None, None]
        epochs = min(1 + self._unseen, _MOST_UNSEEN)
        self._scores[nodes] = self._scores[nodes] * np.exp(-len(busy) / _SCORE_MEMORY) - losses * is_scored * epochs

        weights = busy[:, None] / (1 + variance / np.maximum(means[:, 1], 0.03) ** 2)
        added = np.array([weights.sum(0), (weights * excess).sum(0)]).T
        self._sums[nodes] = self._sums[nodes] * np.exp(-len(busy) / _MEAN_MEMORY) + added
        best = _with_the_others(self._scores.reshape(len(self._scores), -1), _HANDICAPS.ravel()).argmax(1)
        self._chosen = np.array(np.unravel_index(best, _HANDICAPS.shape))

    def note(self, nodes: Array, tracked: Array | None) -> None:
        """Ends an epoch, with the SNRs if it showed a signal. If not, the next that does answers for a fade in it."""
        self._unseen = 0 if tracked is not None else self._unseen + 1
        if tracked is not None:
            self._tracked[nodes] = tracked

    def _average(self, nodes: Array | slice) -> Array:
        return np.maximum(ratio(self._sums[nodes, 1], self._sums[nodes, 0]), GRID[0])


def _with_the_others(scores: Array, handicaps: Array) -> Array:
    """scores[node, candidate]. A node that is only probed shows little, and is taken to fade as the others do."""
    others = scores.sum(0) - scores
    return scores + np.maximum(others - others.max(1, keepdims=True), -_LIKE_THE_OTHERS) - handicaps

"""The first search: signals that last through a whole window are the hills of its quietest spectrum.

They are taken out before the bursts, so that a burst across one stays clean.
"""

from collections.abc import Callable, Iterator

import numpy as np

from cssense.arrays import Array, row_sums
from cssense.signals.detection import Detection
from cssense.signals.edges import Silences, band_around, time_around
from cssense.signals.residual import TINY, Residual
from cssense.signals.spectrogram import Box, Receivers

WEAKEST = 0.25
"""Of the noise (1 dB). A steady level below that is the floor's, and so far do a survey's quiet bins stray."""

_PARTS = 8  # of the window, in each of which a carrier must show


def steady_signals(
    residual: Residual, layout: Receivers, threshold: float, silences: Silences, earliest: Callable[[Box], int]
) -> Iterator[Detection]:
    """Those whose normal scores pass `threshold`, the strongest first."""
    window = residual.window
    total, weight = _quietest(residual)
    levels = total / (weight + TINY)
    left = np.where((levels > WEAKEST) & (levels * np.sqrt(weight) > threshold), levels, 0)
    while left.any():
        node, peak = map(int, np.unravel_index(left.argmax(), left.shape))
        low, high = layout.stretch_of(peak)
        known, nodes = slice(peak - low, peak + 1 - low), slice(node, node + 1)
        band = band_around(total[node, low:high], weight[node, low:high], known, levels[node, peak], 1)
        core = Box(0, len(window), band[0] + low, band[1] + low)
        measured = np.flatnonzero(window.dof[node, :, peak])
        core = core._replace(first=int(measured[0]), stop=int(measured[-1]) + 1)
        if earliest(core) == core.first and _never_pauses(
            residual, node, core, float(levels[node, core.columns].mean()), silences
        ):
            yield (detection := Detection.of(residual, layout, nodes, core, levels))
            left[:, detection.box.columns] = total[:, detection.box.columns] = 0
        left[node, core.columns] = 0


def _quietest(residual: Residual) -> tuple[Array, Array]:
    """The total and the weight[node, channel] of those parts of the window that are about as quiet as the quietest.

    Each part has an equal share of the slots that the node measured, so that a late start or an outage leaves as many.
    """
    window = residual.window
    total, weight = np.zeros((2, len(window.dof), _PARTS, window.channels))
    for node in range(len(window.dof)):
        if len(measured := np.flatnonzero(window.measured[node])):
            starts = np.unique(measured[np.arange(_PARTS) * len(measured) // _PARTS])
            total[node, : len(starts)] = row_sums(residual.total[node], starts, np.float32)
            weight[node, : len(starts)] = row_sums(residual.weight[node], starts, np.float32)
    levels, noise = total / (weight + TINY), (weight + TINY) ** -0.5
    is_quiet = levels <= 2 * np.maximum((levels + noise).min(1, keepdims=True), 0) + 4 * noise
    return (total * is_quiet).sum(1), (weight * is_quiet).sum(1)


def _never_pauses(residual: Residual, node: int, core: Box, level: float, silences: Silences) -> bool:
    """Bursts that come often are in every part of the window too. Clipping hides a tone, so such slots do not count."""
    total, weight = residual.sums(slice(node, node + 1), core, (0, 2))
    is_shown = (weight > weight.max() / 2) & (~residual.window.clipped[node, core.rows] | (total > level * weight / 2))
    if level <= 0 or not (count := np.count_nonzero(is_shown)):
        return False
    total, weight = np.minimum(total, 2 * level * weight + 4 * weight**0.5)[is_shown], weight[is_shown]
    if np.median(total / weight) < level / 2:
        return False
    first, stop = time_around(total, weight, slice(0, count), level, silences)
    return bool(count - (stop - first) <= min(32 / (level**2 * weight.max()), count / 2))

"""Names what a receiver may have made: a spur, an IQ image, intermodulation, or an impulse.

An image or a product is far weaker than its cause, and its power follows that of the cause in time.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from cssense.arrays import Array, correlation
from cssense.messages import TONE
from cssense.noise.diagnostics.iq_image import FAR_STRONGER
from cssense.signals.detection import AROUND, CLICK_SLOTS, Detection
from cssense.signals.signal import IMPULSE, MIRROR, OVERLOAD, SPUR
from cssense.signals.spectrogram import Box, Receivers, Spectrogram

SPURIOUS = 10**3.5
"""Times weaker than a signal, from which its products may lie anywhere."""

_DYNAMIC_RANGE = 10**4.5  # of a plain receiver, beyond which nothing is trusted
_MOST_CAUSES = 3  # the strongest signals, which are tried
_OFFSET = 16.0  # times the noise, up to which a line on the tuned centre is the DC offset
_IMPULSE_LEVEL, _IMPULSE_SHARE = 4.0, 0.125  # the most of the noise, and the least of the band
_ALIKE = 0.8  # of the correlation that an independent signal would give, which a cause must reach
_CHANCE = 5.0  # standard deviations of a correlation


class Suspects:
    """The `keyed` boxes hold signals that were seen to start."""

    def __init__(self, window: Spectrogram, layout: Receivers, seeks_spurs: bool, keyed: Sequence[Box]) -> None:
        self._window, self._layout, self._seeks_spurs, self._keyed = window, layout, seeks_spurs, keyed

    def name(self, weak: Detection, others: Sequence[Detection]) -> str:
        """Empty unless each node that detects it has a reason. `others` are on at its time, the strongest first."""
        nodes = weak.measurement.nodes
        if not self._layout.tuners:
            return ""
        if self._seeks_spurs and (self._is_spur(weak) or all(self._is_offset(weak, node) for node in nodes)):
            return SPUR
        reasons = [self._reason(weak, others, node) for node in nodes]
        return reasons[0] if all(reasons) else ""

    def is_image(self, weak: Detection, node: int) -> bool:
        plan, tuners, own = self._layout.plan, self._layout.tuners, weak.core
        if not (plan and tuners) or math.isnan(tuned := tuners.frequency[node]):
            return False
        reach = plan.bandwidth[own.low] / 2
        edges = 2 * tuned - plan.frequency[own.high - 1] - reach, 2 * tuned - plan.frequency[own.low] + reach
        source = Box(own.first, own.stop, *np.searchsorted(plan.frequency, edges).tolist())
        if self._window.power(node, source).sum() < FAR_STRONGER * self._window.power(node, own).sum():
            return False
        if weak.is_steady and source.width == own.width:  # only the ripple of each channel can tell
            image, real = (np.diff(self._window.excess[node, :, each.columns], axis=0) for each in (own, source))
            return correlation(image.ravel(), real[:, ::-1].ravel()) > _CHANCE / image.size**0.5
        return _follows(weak, *(self._window.power(node, each.during(weak.around)) for each in (own, source)))

    def _reason(self, weak: Detection, others: Sequence[Detection], node: int) -> str:
        own, level = weak.core, weak.measurement.levels[node]
        if self.is_image(weak, node):
            return MIRROR
        if self._is_product(weak, others, node):
            return OVERLOAD
        if self._layout.shows_keying and self._window.slot + own.stop == 1:  # the click with which a receiver starts
            return IMPULSE
        is_brief = self._layout.shows_keying and own.length <= (AROUND if level < 1 else CLICK_SLOTS)
        is_wide = own.width > max(_IMPULSE_SHARE * self._window.channels, 1)
        return IMPULSE if is_brief and is_wide and level < _IMPULSE_LEVEL else ""

    def _is_spur(self, weak: Detection) -> bool:
        """A steady line that one receiver hears, unless its fine spectrum shows a modulation."""
        assert self._layout.tuners
        if not (weak.is_steady and weak.is_line and len(weak.measurement.nodes) == 1):
            return False
        if any(weak.core.overlaps(box) for box in self._keyed):
            return False
        levels = self._window.excess[weak.node, weak.core.rows, weak.core.columns].mean(0)
        told = self._layout.told(weak.node, weak.core, levels)
        is_too_faint_to_tell = weak.peak < 2 and (not told or weak.core.width <= 2)
        return told == TONE or (is_too_faint_to_tell and math.isfinite(self._layout.tuners.rate[weak.node]))

    def _is_offset(self, weak: Detection, node: int) -> bool:
        """The DC offset, as it settles after a start or a strong signal."""
        plan, tuners, centre = self._layout.plan, self._layout.tuners, round(weak.centre)
        if not (plan and tuners and weak.is_line) or weak.peak > _OFFSET:
            return False
        return bool(abs(plan.frequency[centre] - tuners.frequency[node]) < plan.bandwidth[centre] / 4)

    def _is_product(self, weak: Detection, others: Sequence[Detection], node: int) -> bool:
        """Of far stronger signals. What is faint may also be the floor, which moves as they come and go."""
        window, own, is_faint = self._window, weak.core, bool(weak.measurement.levels[node] < 1)
        may_be_hidden = is_faint or weak.is_line  # by a signal, so that it shows only in the pauses
        at_once = (each for each in others if not each.suspect and (may_be_hidden or own.shared_slots(each.core) > 0))
        ratios = (
            (each, max(each.powers[node] / weak.powers[node], each.peaks[node] / weak.peaks[node])) for each in at_once
        )
        stronger = dict(itertools.islice((pair for pair in ratios if pair[1] > FAR_STRONGER), _MOST_CAUSES))
        if not stronger:
            return is_faint and any(_is_moved_floor(each, weak) for each in others)
        clips = bool(window.clipped[node, own.grown(1, 0).rows].any())
        if max(stronger.values()) > self._trusted_ratio(weak, node, is_faint, clips):
            return True
        may_cause = [each for each, ratio in stronger.items() if ratio > SPURIOUS or clips or is_faint]
        if any(_shares_an_edge(weak, each, len(window), is_faint) for each in may_cause):
            return True

        courses = {each: np.maximum(window.power(node, each.core.during(weak.around)), 0) for each in stronger}
        causes = [courses[each] for each in may_cause]
        if own.length >= AROUND:
            loud = (courses[each] for each in stronger if clips or each.peaks[node] > SPURIOUS)
            causes += [np.sqrt(one * other) for one, other in itertools.combinations(loud, 2)]
        if clips:
            causes.append(window.clipped[node, weak.around.rows].astype(float))
        is_own = np.ones(window.channels, bool)  # or a wide signal would follow the bursts on top of it
        for each in stronger:
            is_own[each.box.columns] = False
        cells = window.excess[node, weak.around.rows, own.columns]
        power = cells[:, is_own[own.columns]].sum(1, float) if is_own[own.columns].any() else cells.sum(1, float)
        return any(_follows(weak, power, cause) for cause in causes)

    def _trusted_ratio(self, weak: Detection, node: int, is_faint: bool, clips: bool) -> float:
        """Up to which it may be weaker than another signal, and still count."""
        if weak.is_steady:
            return math.inf
        if clips and (is_faint or self._window.clipped[node, weak.core.rows].mean() > 0.9):
            return FAR_STRONGER
        if weak.core.length <= CLICK_SLOTS:
            return SPURIOUS if weak.core.length > 1 else FAR_STRONGER**2
        return _DYNAMIC_RANGE


def _follows(weak: Detection, power: Array, cause: Array) -> bool:
    """Whether cause[slot around it] explains its power about as well as a key of its own would."""
    if weak.is_steady:
        return abs(correlation(np.diff(power), np.diff(cause))) > max(0.5, _CHANCE / len(power) ** 0.5)
    key = np.zeros(len(cause))
    key[weak.core.later(-weak.around.first).rows] = 1
    return abs(correlation(power, cause)) > max(_ALIKE * correlation(power, key), _CHANCE / 2 / len(power) ** 0.5)


def _is_moved_floor(other: Detection, weak: Detection) -> bool:
    is_around = other.core.width > weak.core.width and other.core.shared_slots(weak.core) > 0.9 * weak.core.length
    return is_around and other.suspect == OVERLOAD and other.peak > weak.peak and not other.is_steady


def _shares_an_edge(weak: Detection, other: Detection, slots: int, also_opposite: bool) -> bool:
    """Whether they start together or stop together, or else if the one starts where the other stops."""
    pairs = [(0, 0), (1, 1), *[(0, 1), (1, 0)] * also_opposite]
    edges = [(weak.core[own], other.core[theirs]) for own, theirs in pairs]
    return any(0 < edge < slots and abs(own - edge) <= CLICK_SLOTS + weak.blur for own, edge in edges)

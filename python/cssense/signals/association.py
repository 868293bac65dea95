"""One explanation for what the search found apart, from the strongest detection down.

A weaker one is a part of a stronger one if it is keyed with it, lies on its slopes, mirrors its other sideband, or
takes its power from it. Otherwise it is a signal, or a suspect.
"""

import math
from collections.abc import Sequence

import numpy as np

from cssense.arrays import correlation
from cssense.noise.diagnostics.iq_image import FAR_STRONGER
from cssense.signals.detection import AROUND, CLICK_SLOTS, Detection
from cssense.signals.edges import SADDLE
from cssense.signals.signal import SPUR
from cssense.signals.spectrogram import Box, Receivers, Spectrogram
from cssense.signals.suspects import SPURIOUS, Suspects

_NEAR = 3  # widths of a signal, within which its side lobes lie
_FEWEST_TURNS = 4  # slots, in which two tones can be seen to take turns
_ALIKE = 0.5  # the correlation of two powers that have one cause
_BRIDGE = 0.003  # of the lower of two peaks, which the spectrum between FSK's tones stays above
_NOTCH = 16  # times narrower than the halves of a signal
_UNEVEN = 0.05  # of its power, by which no constant envelope changes from slot to slot


class Association:
    """The `keyed` boxes hold signals that were seen to start by themselves."""

    def __init__(self, window: Spectrogram, layout: Receivers, seeks_spurs: bool, keyed: Sequence[Box]) -> None:
        self._window, self._layout, self._keyed = window, layout, keyed
        self._suspects = Suspects(window, layout, seeks_spurs, keyed)

    def explain(self, found: Sequence[Detection], earlier: Sequence[Detection]) -> dict[Detection, Detection]:
        """For each that is a part, its whole. The others get their parts' measurements, and their suspect."""
        ranked = sorted([*earlier, *found], key=lambda each: -each.power * each.core.length)
        firsts, stops = (np.array([each.core[edge] for each in ranked]) for edge in (0, 1))
        stands, is_new, wholes = np.ones(len(ranked), bool), set(found), dict[Detection, Detection]()
        for number, each in enumerate(ranked):
            if each not in is_new:
                continue
            reach = each.blur + 1
            is_at_once = stands & (firsts <= each.core.stop + reach) & (stops >= each.core.first - reach)
            others = [ranked[place] for place in np.flatnonzero(is_at_once).tolist() if place != number]
            if host := next((other for other in others if self._is_part(each, other)), None):
                wholes[each] = whole = wholes.get(host, host)
                # The second tone of FSK has skirts of its own.
                stands[number] = is_comparable = FAR_STRONGER * each.power > whole.power
                if not whole.suspect:
                    whole.measurement = whole.measurement.with_part(each.measurement, is_comparable)
            else:
                each.suspect = self._suspects.name(each, others)
        return wholes

    def _is_part(self, weak: Detection, host: Detection) -> bool:
        node, own, other = weak.node, weak.core, host.core
        is_click = own.length <= CLICK_SLOTS
        reach = CLICK_SLOTS * (1 + is_click) + weak.blur + host.blur
        if own.first < other.first - reach or own.stop > other.stop + reach or not self._layout.plan:
            return False
        if host.power * other.length < weak.power * own.length or node not in host.measurement.nodes:
            return False
        if host.suspect:
            return self._is_fringe(weak, host)
        is_swing = (
            own.length <= AROUND and own.shared_channels(other) > 0 and other.width <= AROUND * own.width
        )  # of FM
        if (
            (is_click or is_swing)
            and _touch(weak, host)
            and SADDLE * weak.power < host.powers[node]
            and self._layout.shows_keying
        ):
            return True
        if self._layout.shows_keying and not host.is_steady and self._is_keyed_with(weak, host):
            return True
        if _is_notch_between(weak, host):
            return True
        if not self._is_near(weak, host):
            return host.powers[node] > SPURIOUS * weak.power and self._is_sideband(weak, host)
        return self._is_on_slope(weak, host) or self._is_sideband(weak, host) or self._takes_power(weak, host)

    def _is_near(self, weak: Detection, host: Detection) -> bool:
        if -weak.core.shared_channels(host.core) > _NEAR * (host.core.width + 1) + host.box.width / 2:
            return False
        return self._layout.stretch_of(weak.core.low) == self._layout.stretch_of(host.core.low)

    def _is_fringe(self, weak: Detection, suspect: Detection) -> bool:
        """A suspect must not hide a signal that crosses it."""
        if suspect.suspect == SPUR:
            place = weak.top(weak.node) - suspect.box.low
            beneath = suspect.spectrum[weak.node, place] if 0 <= place < suspect.box.width else 0
            is_own = weak.is_steady or weak.core.width <= 2 or weak.peak < SADDLE * beneath
            if weak.core.width > suspect.core.width + 2 or not is_own:
                return False
        elif suspect.box.low <= weak.centre < suspect.box.high and weak.peak < suspect.peak:
            return True
        return _touch(weak, suspect) and (weak.core.length <= CLICK_SLOTS or self._is_on_slope(weak, suspect))

    def _is_keyed_with(self, weak: Detection, host: Detection) -> bool:
        """Whether it is a click at one of the host's edges, or starts and stops with it and is no second signal."""
        own, other, slack = weak.core, host.core, CLICK_SLOTS + weak.blur + host.blur
        starts, stops = abs(own.first - other.first) <= slack, abs(own.stop - other.stop) <= slack
        if not (starts or stops) or (own.first == 0 and any(own.has_band_of(box) for box in self._keyed)):
            return False
        ratio, touches, is_near = host.powers[weak.node] / weak.power, _touch(weak, host), self._is_near(weak, host)
        is_spread = own.width > 2 * other.width and ratio > FAR_STRONGER
        if (own.length <= slack and (touches or is_spread)) or (is_near and ratio > FAR_STRONGER**2):
            return True
        return starts and stops and self._is_alike(weak, host, is_near) and not self._suspects.is_image(weak, weak.node)

    def _is_alike(self, weak: Detection, host: Detection, is_near: bool) -> bool:
        """Whether two with the same times are side lobes or tones of one signal."""
        own, other = weak.core, host.core
        inner = own._replace(first=max(own.first, other.first) + 1, stop=min(own.stop, other.stop) - 1)
        if is_near:
            ratio = max(host.powers[weak.node] / weak.power, host.peaks[weak.node] / weak.peak)
            if -own.shared_channels(other) <= min(own.width, other.width) / 4:
                return True
            # Brief packets share their times by chance, but are then about as wide as each other.
            is_sliver = own.width < other.width / 2 and ratio > FAR_STRONGER
            if is_sliver or (ratio > SADDLE and own.length > AROUND):
                return True
            if own.length <= 2 * AROUND and self._valley(weak, host)[1] > max(_BRIDGE * min(weak.peak, host.peak), 2):
                return True
        return _touch(weak, host) if inner.length < _FEWEST_TURNS else self._take_turns(weak, host, inner, is_near)

    def _take_turns(self, weak: Detection, host: Detection, slots: Box, is_near: bool) -> bool:
        """Whether their powers change against each other from slot to slot, as FSK's tones do, or are keyed alike."""
        if is_near and any(self._is_uneven(weak.node, each.box.during(slots)) for each in (weak, host)):
            return True
        one, other = (self._window.power(weak.node, each.core.during(slots)) for each in (weak, host))
        alike = correlation(np.diff(one), np.diff(other))
        return abs(alike) > max(_ALIKE, 3 / len(one) ** 0.5) and (alike < 0 or other.std() > other.mean() / 4)

    def _is_uneven(self, node: int, box: Box) -> bool:
        """Whether its power jumps from slot to slot, unlike that of a whole signal with a constant envelope."""
        power, dof = self._window.power(node, box), self._window.dof[node, box.rows, box.columns].max()
        level = max(float(np.median(power)), 0)
        by_noise = math.sqrt((box.width + 2 * level) / max(dof, 1))
        return bool(np.median(np.abs(np.diff(power))) > max(_UNEVEN * level, 3 * by_noise))

    def _is_on_slope(self, weak: Detection, host: Detection) -> bool:
        """Whether the spectrum has no saddle between the two while the weaker is on."""
        (level, valley), own = self._valley(weak, host), weak.top(weak.node)
        if host.core.low <= own < host.core.high:
            if host.core.width / 2 < weak.core.width < 2 * host.core.width:
                return True
            valley = min(valley, host.spectrum[weak.node, own - host.box.low])
        return level < SADDLE * valley

    def _valley(self, weak: Detection, host: Detection) -> tuple[float, float]:
        """While the weaker is on: the level at its top, and the lowest from there to the host's top."""
        both = weak.box.hull(host.core)
        levels = self._window.excess[weak.node, weak.core.rows, both.columns].mean(0)
        own, low = weak.top(weak.node) - both.low, host.core.low - both.low
        other = low + int(levels[low : low + host.core.width].argmax())
        return float(levels[own]), float(levels[min(own, other) : max(own, other) + 1].min())

    def _is_sideband(self, weak: Detection, host: Detection) -> bool:
        """Whether as much comes and goes with it across the host's centre. Carriers on a raster do so by chance."""
        node, own = weak.node, weak.core
        apart, touching = (SPURIOUS, 10) if weak.is_steady else (10, 2)
        if host.powers[node] / weak.power < (touching if _touch(weak, host) else apart):
            return False
        twice = round(2 * host.centre) + 1
        across = Box(own.first, own.stop, max(twice - own.high, 0), max(twice - own.low, 0))
        here, there = (self._rise(node, box)[0] for box in (own, across))
        if not here / SADDLE < there < here * SADDLE:
            return False
        if own.length < 4 * AROUND or host.powers[node] > SPURIOUS * weak.power:
            return True
        return correlation(*(np.diff(self._window.power(node, box)) for box in (own, across))) > _ALIKE

    def _takes_power(self, weak: Detection, host: Detection) -> bool:
        """Whether the two together stay level while it comes and goes, as in FM and FSK."""
        is_cut_off = weak.core.stop == len(self._window) and not _touch(weak, host)  # and so may be a chance fade
        if is_cut_off or weak.core.length > host.core.length - CLICK_SLOTS:
            return False
        rise, error = self._rise(weak.node, host.core.hull(weak.core).grown(0, 1).during(weak.core), host.core)
        return (rise if _touch(weak, host) else abs(rise)) + error < weak.power / 2

    def _rise(self, node: int, box: Box, within: Box | None = None) -> tuple[float, float]:
        """Of the power in a box over that in the slots around it, and how much those scatter."""
        first, stop = (within.first + 1, within.stop - 1) if within else (0, len(self._window))
        first, stop = max(box.first - AROUND, min(first, box.first)), min(box.stop + AROUND, max(stop, box.stop))
        power, inside = self._window.power(node, box._replace(first=first, stop=stop)), box.later(-first).rows
        if not len(beside := np.delete(power, inside)):
            return float(power.mean()), math.inf
        return float(power[inside].mean() - np.median(beside)), float(beside.std())


def _is_notch_between(one: Detection, other: Detection) -> bool:
    """Whether they are the halves of a flat spectrum, as on either side of OFDM's null carrier."""
    lower, upper = sorted((one, other), key=lambda each: each.core.low)
    reach = min(one.core.width, other.core.width) // _NOTCH
    if reach < 2 or not 0 <= upper.core.low - lower.core.high <= reach or one.core.rows != other.core.rows:
        return False
    sides = (lower, lower.core.high - 1 - reach), (upper, upper.core.low + reach)
    return all(SADDLE * each.spectrum[one.node, at - each.box.low] > each.power / each.core.width for each, at in sides)


def _touch(one: Detection, other: Detection) -> bool:
    return one.box.shared_channels(other.box) >= 0

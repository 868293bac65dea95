"""What a receiver may have made itself: spurs, mirrors and the products of overload. And a signal's own skirts."""

import itertools
from collections.abc import Sequence

import numpy as np

from cssense.arrays import Array, ratio
from cssense.signals.piece import Piece
from cssense.signals.search import Find
from cssense.signals.spectrogram import Box, Layout, Spectrogram

SPUR, MIRROR, OVERLOAD = "spur", "mirror", "overload"

_FAR_STRONGER = 10**1.5  # even a poor receiver keeps its images and products 15 dB down
_SKIRT_DOWN = 8.0  # times less dense than its signal, at least
_SKIRT_GAP = 2  # channels, as in a null of the spectrum
_CLICK_SLOTS, _PACKET_SLOTS = 2, 3
_ON = 0.1  # of its usual level, above which a cause is present
_ALWAYS = 0.9  # of the slots
_LAST_SHARE = 0.005  # of a signal's power, which lies beyond its bandwidth on either side
_UNEXPLAINED = 0.05  # of a piece's energy may come while its cause is absent
_KEPT = 0.3  # of its level must remain at the other times when its cause is present
_FEWEST_KEYED, _SAME_TIMES = 12, 0.9  # slots that two tones share, and their share of all that either has
_ALTERNATING = 0.3  # of their own variances, which is the most that their sum may have
_WIDE_SHARE = 0.04  # of the band
_STRONGEST = 3  # signals whose products are tried


class Witness:
    """Judges the pieces in one window by the whole of it, claimed cells too."""

    def __init__(self, picture: Spectrogram, layout: Layout) -> None:
        self._picture, self._layout = picture, layout

    def suspect(self, piece: Piece, others: Sequence[Piece]) -> str:
        """Why it may be the receivers' own, if each node that hears it has such a reason; else an empty string."""
        if self._layout.tuners is None:
            return ""
        reasons = []
        for node in piece.hearers:
            if self._is_mirror(piece, node):
                reasons.append(MIRROR)
            elif self._is_product(piece, node, others) or self._is_moved_floor(piece, node):
                reasons.append(OVERLOAD)
            else:
                return ""
        return reasons[0]

    def sees_edge(self, piece: Piece) -> bool:
        return piece.core.length <= _ALWAYS * np.count_nonzero(self._picture.dof[piece.hearers[0]].any(1))

    def with_skirts_joined(self, found: list[Find], earlier: list[Find]) -> list[Find]:
        """Adds its side lobes to each signal, and leaves out its clicks. Those of `earlier` ones are left out too."""
        wholes = list(earlier)
        for find in found:
            own = range(len(earlier), len(wholes))
            if (other := next((at for at in own if self._are_one(find.piece, wholes[at].piece)), None)) is not None:
                whole = wholes[other]
                wholes[other] = Find(whole.piece + find.piece, whole.nodes, whole.claimed.hull(find.claimed))
                continue
            place = next((at for at, whole in enumerate(wholes) if self._is_skirt(find, whole)), None)
            if place is None or any(_carries_on(find.piece, each.piece) for each in earlier):
                wholes.append(find)
            else:
                whole, piece = wholes[place], find.piece
                is_lobe = piece.box.length > _CLICK_SLOTS and piece.box.length > whole.piece.box.length / 2
                joined = whole.piece.with_lobe(piece) if is_lobe else whole.piece
                wholes[place] = Find(joined, whole.nodes, whole.claimed.hull(find.claimed))
        return wholes[len(earlier) :]

    def _are_one(self, one: Piece, other: Piece) -> bool:
        """The spectrum of a short packet is ragged, and falls apart at its valleys."""
        is_short = max(one.core.length, other.core.length) <= _PACKET_SLOTS and self._layout.shows_keying
        if is_short and one.box.grown(0, max(one.box.width, other.box.width) // 2).overlaps(other.box):
            return max(one.power, other.power) < _FAR_STRONGER * min(one.power, other.power)
        return self._alternate(one, other)

    def _alternate(self, one: Piece, other: Piece) -> bool:
        """Whether they are the two tones of FSK: there at the same times, each stronger while the other is weaker."""
        shared = _shared_slots(one, other)
        if shared < max(_FEWEST_KEYED, _SAME_TIMES * one.core.hull(other.core).length) or not self._layout.shows_keying:
            return False
        rows = self._local(one).hull(self._local(other)).grown(-1, 0).rows
        first, second = (self._course(one.hearers[0], each.core.columns)[rows] for each in (one, other))
        return bool(np.var(first + second) < _ALTERNATING * (np.var(first) + np.var(second)))

    def _is_skirt(self, find: Find, of: Find) -> bool:
        """Whether it is a part of the other: close by, far weaker, and a click or there at the same times."""
        piece, node = find.piece, find.piece.hearers[0]
        is_short = piece.box.length <= _CLICK_SLOTS and self._layout.shows_keying
        at_an_edge = min(abs(piece.start - of.piece.start), abs(piece.end - of.piece.end)) <= _CLICK_SLOTS
        is_click = piece.box.length <= 2 * _CLICK_SLOTS and self._layout.shows_keying  # noise draws a weak one out
        if is_click and at_an_edge and _FAR_STRONGER * _power(piece, node) < _power(of.piece, node):
            return True
        if not find.claimed.grown(0, _SKIRT_GAP + of.piece.box.width // 2).overlaps(of.claimed):
            return False
        if _SKIRT_DOWN * piece.peak(node) > of.piece.peak(node):
            return False
        if is_short or _shared_slots(piece, of.piece) <= 0:
            return is_short
        course = self._course(node, of.piece.core.columns)
        is_on = course > _ON * of.piece.levels[node] * of.piece.core.width
        if is_on[self._picture.dof[node].any(1)].mean() > _ALWAYS:  # so a steady neighbour would come with it too
            is_next = piece.box.grown(0, _SKIRT_GAP).overlaps(of.piece.box)
            return is_next and _power(piece, node) < _LAST_SHARE * _power(of.piece, node)
        return self._comes_with(piece, node, _widened(course * is_on))

    def _course(self, node: int, columns: slice) -> Array:
        """[slot], a node's summed excess in some channels."""
        picture = self._picture
        return (picture.excess[node, :, columns] * (picture.dof[node, :, columns] > 0)).sum(1, float)

    def _local(self, piece: Piece) -> Box:
        box = piece.core.later(-self._picture.slot)
        return box._replace(first=max(box.first, 0))

    def _comes_with(self, piece: Piece, node: int, cause: Array) -> bool:
        """Whether the piece is there when cause[slot] is, and only then."""
        box, own = self._local(piece), self._course(node, piece.core.columns)
        inside = np.maximum(own[box.rows], 0)
        if not inside.any() or (usual := np.average(cause[box.rows], weights=inside)) <= 0:
            return False
        noise = np.sqrt(box.width / max(self._picture.dof[node, box.rows, box.columns].max(), 1e-9))
        unexplained = own[box.rows][cause[box.rows] <= _ON * usual]
        if unexplained.sum() > _UNEXPLAINED * inside.sum() + 3 * noise * np.sqrt(len(unexplained)):
            return False
        elsewhere = np.zeros(len(own), bool)
        elsewhere[box.grown(box.length + 2, 0).rows] = True
        elsewhere[box.grown(2, 0).rows] = False
        if not len(others := own[elsewhere & (cause > usual / 2)]):
            return True
        return bool(others.mean() + 2 * noise / np.sqrt(len(others)) >= _KEPT * own[box.rows].mean())

    def _is_mirror(self, piece: Piece, node: int) -> bool:
        assert self._layout.plan and self._layout.tuners
        centres, box = self._layout.plan.frequency, self._local(piece)
        if np.isnan(tuned := self._layout.tuners.frequency[node]):
            return False
        reach = self._layout.plan.bandwidth[box.low] / 2
        low, high = 2 * tuned - centres[box.high - 1] - reach, 2 * tuned - centres[box.low] + reach
        cause = self._course(node, slice(*np.searchsorted(centres, [low, high])))
        own = self._course(node, box.columns)
        return cause[box.rows].sum() > _FAR_STRONGER * own[box.rows].sum() and self._comes_with(piece, node, cause)

    def _is_moved_floor(self, piece: Piece, node: int) -> bool:
        """A receiver that clips has no steady floor, in its pauses either. So what is wide and weak proves nothing."""
        is_wide = piece.core.width >= _WIDE_SHARE * self._picture.channels
        around = self._local(piece).grown(_CLICK_SLOTS, 0)
        return is_wide and piece.levels[node] < 1 and bool(self._picture.clipped[node, around.rows].any())

    def _is_product(self, piece: Piece, node: int, others: Sequence[Piece]) -> bool:
        """Whether it comes with clipping, or lies where far stronger signals mix and comes with them."""
        power = _power(piece, node)
        stronger = [each for each in others if _shared_slots(each, piece) >= piece.core.length / 2]
        stronger = [each for each in stronger if _power(each, node) > _FAR_STRONGER * power]
        stronger = sorted(stronger, key=lambda each: -_power(each, node))[:_STRONGEST]
        if not stronger:
            return False
        if self._comes_with(piece, node, _widened(self._picture.clipped[node].astype(float))):
            return True
        courses = [np.maximum(self._course(node, each.core.columns), 0) for each in stronger]
        centre, width = piece.band(self._layout)
        assert self._layout.tuners
        tuned, rate = self._layout.tuners.frequency[node], self._layout.tuners.rate[node]
        is_peak = piece.core.length <= _CLICK_SLOTS  # a signal's highest peaks distort first, wherever it then is
        for parents, frequency, reach in _products([each.band(self._layout) for each in stronger], tuned):
            distance = abs((frequency - centre + rate / 2) % rate - rate / 2)  # products alias
            if distance < (reach + width) / (2 if is_peak else 4):
                cause = np.prod([courses[parent] for parent in parents], 0)
                if is_peak or self._comes_with(piece, node, np.cbrt(cause) if len(parents) > 2 else cause):
                    return True
        return False


def _products(bands: list[tuple[float, float]], tuned: float) -> list[tuple[tuple[int, ...], float, float]]:
    """The signals that mix, and the centre and width of what they make, from the centre and width of each."""
    products: list[tuple[tuple[int, ...], float, float]] = []
    for (a, (centre, width)), (b, (other, other_width)) in itertools.permutations(enumerate(bands), 2):
        for order in 1, 2:  # the third and the fifth
            products.append(((a, a, b), centre + order * (centre - other), (order + 1) * width + order * other_width))
    for a, b, c in itertools.permutations(range(len(bands)), 3):
        products.append(((a, b, c), bands[a][0] + bands[b][0] - bands[c][0], sum(bands[each][1] for each in (a, b, c))))
    for a, (centre, width) in enumerate(bands):  # I and Q are distorted each by itself
        products += [((a,), tuned + harmonic * (centre - tuned), abs(harmonic) * width) for harmonic in (-3, 5, -7)]
    return products


def _carries_on(piece: Piece, earlier: Piece) -> bool:
    """Whether it is the next stretch of a signal that was listed by itself."""
    weak, strong = sorted((piece.power, earlier.power))
    return strong < _SKIRT_DOWN * weak and piece.core.grown(_CLICK_SLOTS, 0).overlaps(earlier.core)


def _shared_slots(one: Piece, other: Piece) -> int:
    return min(one.core.stop, other.core.stop) - max(one.core.first, other.core.first)


def _power(piece: Piece, node: int) -> float:
    return float(ratio(piece.total[node], piece.dof[node]).sum())


def _widened(course: Array) -> Array:
    """The highest of each slot and its neighbours."""
    padded = np.pad(course, 1, "edge")
    return np.maximum(np.maximum(padded[:-2], padded[2:]), course)

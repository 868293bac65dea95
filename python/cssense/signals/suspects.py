"""What a receiver may have made itself: spurs, mirrors and the products of overload."""

import itertools
from collections.abc import Sequence

import numpy as np

from cssense.noise.iq_image import FAR_STRONGER
from cssense.signals.piece import Piece
from cssense.signals.witness import CLICK_SLOTS, FAINT, Witness, widened

SPUR, MIRROR, OVERLOAD = "spur", "mirror", "overload"

_WIDE_SHARE = 0.04  # of the band
_STRONGEST = 3  # signals whose products are tried
_SPLATTER_DOWN = 1000.0  # times weaker than its cause, from which it may lie anywhere


def suspect(witness: Witness, piece: Piece, others: Sequence[Piece]) -> str:
    """Why it may be the receivers' own, if each node that hears it has such a reason; else an empty string."""
    if witness.layout.tuners is None:
        return ""
    reasons = []
    for node in piece.hearers:
        if _is_mirror(witness, piece, node):
            reasons.append(MIRROR)
        elif _is_product(witness, piece, node, others) or _is_moved_floor(witness, piece, node):
            reasons.append(OVERLOAD)
        else:
            return ""
    return reasons[0]


def _is_mirror(witness: Witness, piece: Piece, node: int) -> bool:
    assert witness.layout.plan and witness.layout.tuners
    centres, box = witness.layout.plan.frequency, witness.local(piece)
    if np.isnan(tuned := witness.layout.tuners.frequency[node]):
        return False
    reach = witness.layout.plan.bandwidth[box.low] / 2
    low, high = 2 * tuned - centres[box.high - 1] - reach, 2 * tuned - centres[box.low] + reach
    cause = witness.course(node, slice(*np.searchsorted(centres, [low, high])))
    own = witness.course(node, box.columns)
    return cause[box.rows].sum() > FAR_STRONGER * own[box.rows].sum() and witness.comes_with(piece, node, cause)


def _is_moved_floor(witness: Witness, piece: Piece, node: int) -> bool:
    """A receiver that clips has no steady floor, in its pauses either. So what is wide and weak proves nothing."""
    is_wide = piece.core.width >= _WIDE_SHARE * witness.picture.channels
    around = witness.local(piece).grown(CLICK_SLOTS, 0)
    return is_wide and piece.levels[node] < 1 and bool(witness.picture.clipped[node, around.rows].any())


def _is_product(witness: Witness, piece: Piece, node: int, others: Sequence[Piece]) -> bool:
    """Whether it comes with clipping, or lies where far stronger signals mix and comes with them."""
    power = piece.power_at(node)
    stronger = [each for each in others if each.shared_slots(piece) >= piece.core.length / 2]
    stronger = [each for each in stronger if each.power_at(node) > FAR_STRONGER * power]
    stronger = sorted(stronger, key=lambda each: -each.power_at(node))[:_STRONGEST]
    if not stronger:
        return False
    if _SPLATTER_DOWN * power < stronger[0].power_at(node) and _is_splatter(witness, piece, node, stronger[0]):
        return True
    if witness.comes_with(piece, node, widened(witness.picture.clipped[node].astype(float))):
        return True
    courses = [np.maximum(witness.course(node, each.core.columns), 0) for each in stronger]
    centre, width = piece.band(witness.layout)
    assert witness.layout.tuners
    tuned, rate = witness.layout.tuners.frequency[node], witness.layout.tuners.rate[node]
    is_peak = piece.core.length <= CLICK_SLOTS  # a signal's highest peaks distort first, wherever it then is
    for parents, frequency, reach in _products([each.band(witness.layout) for each in stronger], tuned):
        distance = abs((frequency - centre + rate / 2) % rate - rate / 2)  # products alias
        if distance < (reach + width) / (2 if is_peak else 4):
            cause = np.prod([courses[parent] for parent in parents], 0)
            if is_peak or witness.comes_with(piece, node, np.cbrt(cause) if len(parents) > 2 else cause):
                return True
    return False


def _is_splatter(witness: Witness, piece: Piece, node: int, cause: Piece) -> bool:
    """Whether it is faint, and starts and stops with its cause; or is a mere peak while that clips."""
    if piece.core.length <= 2 * CLICK_SLOTS and witness.picture.clipped[node, witness.local(piece).rows].any():
        return True
    is_together = max(abs(piece.start - cause.start), abs(piece.end - cause.end)) <= CLICK_SLOTS + piece.blur
    return is_together and piece.levels[node] < FAINT and witness.layout.shows_keying and witness.sees_edge(cause)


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

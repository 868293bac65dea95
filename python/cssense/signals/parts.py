"""Puts a signal together from what the search found apart: side lobes, clicks, sidebands, and its own peaks."""

from dataclasses import replace

import numpy as np

from cssense.arrays import spans
from cssense.noise.iq_image import FAR_STRONGER
from cssense.signals.boxes import normal_score
from cssense.signals.piece import Piece
from cssense.signals.search import Find
from cssense.signals.tracks import Tracks
from cssense.signals.witness import ALWAYS, CLICK_SLOTS, FAINT, ON, Witness, widened

_SKIRT_DOWN = 8.0  # times less dense than its signal, at least
_SKIRT_GAP = 2  # channels, as in a null of the spectrum
_PACKET_SLOTS = 3
_LAST_SHARE = 0.005  # of a signal's power, which lies beyond its bandwidth on either side
_FEWEST_KEYED, _SAME_TIMES = 12, 0.9  # slots that two tones share, and their share of all that either has
_ALTERNATING = 0.3  # of their own variances, which is the most that their sum may have
_FEWEST_TURNS = 4  # that each tone takes; two calls that fade slowly take fewer by chance
_SPEECH_HZ = 8e3  # by which its sidebands reach beyond a carrier
_FRINGE_DOWN = 5.0  # times less dense than its signal
_TONE_CHANNELS = 2
_MIRRORED, _FEWEST_MIRRORED = 0.25, 8  # the correlation of two sidebands, and the slots that show it
_STANDS_OUT = 6.5  # standard deviations above the signal around it, which the highest of its own peaks does not reach
_LOW_SWING = 0.16  # the quantile that lies a deviation below the mean, whatever bursts there are above it
_UNSTEADY = 0.05  # of a signal's power, by which that may differ at other times
_FEWEST_BESIDE = 4  # slots of a signal without a piece, which show what that adds
_WIDE_CHANNELS = 8


def without_inner_parts(witness: Witness, found: list[Find], lines: list[Piece], tracks: Tracks) -> list[Find]:
    """Takes what lies within a longer signal, and is nothing new, into that one. A line or a track only drops it."""
    wholes, hosts = dict(enumerate(found)), [tracks.with_past(each.piece) for each in found]
    others = [*map(tracks.with_past, lines), *(track.whole for track in tracks.open)]
    for number in sorted(wholes, key=lambda at: hosts[at].box.length):
        piece = wholes[number].piece
        if tracks.is_carried_on_by(piece):
            continue
        host = next((at for at in wholes if at != number and _is_inner(witness, piece, hosts[at])), None)
        if host is not None and piece.core.length > 2 * CLICK_SLOTS:  # a click would widen it
            wholes[host] = replace(wholes[host], piece=wholes[host].piece.with_lobe(piece))
        if host is not None or any(_is_inner(witness, piece, each) for each in others):
            is_over = piece.core.stop < witness.picture.end - CLICK_SLOTS  # or it may yet outlast its host
            if is_over:
                found[number].claim_in(witness.picture)
            del wholes[number]
    return list(wholes.values())


def _is_inner(witness: Witness, piece: Piece, host: Piece) -> bool:
    is_within = host.core.first - CLICK_SLOTS <= piece.core.first and piece.core.stop <= host.core.stop + CLICK_SLOTS
    if not (is_within and witness.layout.plan and host.box.grown(0, 1).overlaps(piece.core)):
        return False
    if _hugs(witness, piece, host) and _is_fringe(piece, host):
        return True
    return are_sidebands(witness, piece, host) or _adds_nothing(witness, piece, host)


def _hugs(witness: Witness, piece: Piece, host: Piece) -> bool:
    assert witness.layout.plan is not None
    reach = int(_SPEECH_HZ / witness.layout.plan.bandwidth[piece.core.low])
    return host.core.low - reach <= piece.core.low and piece.core.high <= host.core.high + reach


def _is_fringe(piece: Piece, host: Piece) -> bool:
    """Whether it is far weaker, and also faint, or brief, or the next channel of a tone that drifts."""
    node = piece.hearers[0]
    is_tone = piece.core.width <= _TONE_CHANNELS and host.core.width <= 2 * _TONE_CHANNELS
    is_slight = piece.levels[node] < FAINT or piece.core.length < _FEWEST_MIRRORED or is_tone
    return bool(is_slight and _FRINGE_DOWN * piece.peak(node) < host.peak(node))


def are_sidebands(witness: Witness, piece: Piece, carrier: Piece) -> bool:
    """Whether it lies close by and is weaker, and both sides of the carrier rise and fall together, as in AM."""
    node, rows = piece.hearers[0], witness.local(piece).rows
    if not (witness.layout.plan and piece.core.overlaps(carrier.core.grown(0, 1)) and _hugs(witness, piece, carrier)):
        return False
    if rows.stop - rows.start < _FEWEST_MIRRORED or 2 * piece.peak(node) > carrier.peak(node):
        return False
    peak = carrier.box.low + int(carrier.spectrum[node].argmax())
    near = max(piece.core.low - peak, peak + 1 - piece.core.high, 1)
    far = max(piece.core.high - peak, peak + 1 - piece.core.low, near + 1)
    sides = slice(max(peak + 1 - far, 0), max(peak + 1 - near, 0)), slice(peak + near, peak + far)
    lower, upper = (witness.course(node, side)[rows][1:-1] for side in sides)
    least = max(_MIRRORED, 2 / np.sqrt(len(lower)))
    return bool(np.mean((lower - lower.mean()) * (upper - upper.mean())) > least * lower.std() * upper.std())


def _adds_nothing(witness: Witness, piece: Piece, host: Piece) -> bool:
    """Whether it is chance on top of the host, or the host's own power at another frequency, as in FM or a chirp."""
    node, rows, host_rows = piece.hearers[0], witness.local(piece).rows, witness.local(host).rows
    is_beside = np.zeros(len(witness.picture), bool)
    is_beside[host_rows], is_beside[rows] = witness.measured[node, host_rows], False
    if is_beside.sum() < _FEWEST_BESIDE or rows.stop <= rows.start:
        return False
    columns = slice(max(piece.core.low - host.box.low, 0), max(piece.core.high - host.box.low, 0))
    usual = np.maximum(host.spectrum[node, columns], 0)
    if host.core.low <= piece.core.low and piece.core.high <= host.core.high:
        relative = ((witness.picture.excess[node, :, piece.core.columns] + 1) / (usual + 1)).mean(1) - 1
        dof = np.maximum(witness.picture.dof[node, rows, piece.core.columns].sum(), 1)
        rise, swing = relative[rows].mean(), -np.quantile(relative[is_beside], _LOW_SWING)
        if normal_score(dof * rise, dof) < _STANDS_OUT or rise < 2 * swing:
            return True
    added = witness.course(node, piece.core.columns)[rows].mean() - usual.sum()
    total = witness.course(node, host.box.hull(piece.box).columns)
    before = float(np.median(total[is_beside]))
    error = total[is_beside].std() + _UNSTEADY * before
    return bool(total[rows].mean() - before + error < added / 2)


def with_skirts_joined(witness: Witness, found: list[Find], earlier: list[Find]) -> list[Find]:
    """Adds its side lobes to each signal, and leaves out its clicks. Those of `earlier` ones are left out too."""
    wholes = list(earlier)
    for find in found:
        own = range(len(earlier), len(wholes))
        if (other := next((at for at in own if _are_one(witness, find.piece, wholes[at].piece)), None)) is not None:
            whole = wholes[other]
            wholes[other] = Find(whole.piece + find.piece, whole.nodes, whole.claimed.hull(find.claimed))
            continue
        place = next((at for at, whole in enumerate(wholes) if _is_skirt(witness, find, whole)), None)
        if place is None or any(_carries_on(find.piece, each.piece) for each in earlier):
            wholes.append(find)
        else:
            whole, piece = wholes[place], find.piece
            is_lobe = piece.box.length > CLICK_SLOTS and piece.box.length > whole.piece.box.length / 2
            joined = whole.piece.with_lobe(piece) if is_lobe else whole.piece
            wholes[place] = Find(joined, whole.nodes, whole.claimed.hull(find.claimed))
    return wholes[len(earlier) :]


def _are_one(witness: Witness, one: Piece, other: Piece) -> bool:
    """The spectrum of a short packet is ragged, and falls apart at its valleys."""
    is_short = max(one.core.length, other.core.length) <= _PACKET_SLOTS and witness.layout.shows_keying
    if is_short and one.box.grown(0, max(one.box.width, other.box.width) // 2).overlaps(other.box):
        return one.power_ratio(other) < FAR_STRONGER
    return _alternate(witness, one, other) or _are_halves(witness, one, other)


def _are_halves(witness: Witness, one: Piece, other: Piece) -> bool:
    """Whether only the tuned centre parts them, where a receiver and OFDM both have a null."""
    plan, tuners = witness.layout.plan, witness.layout.tuners
    lower, upper = sorted((one.core, other.core), key=lambda core: core.low)
    if (
        not (plan and tuners)
        or min(lower.width, upper.width) < _WIDE_CHANNELS
        or abs(upper.low - lower.high) > _SKIRT_GAP
    ):
        return False
    is_on_centre = (
        abs(plan.frequency[upper.low] - tuners.frequency[one.hearers[0]]) <= _SKIRT_GAP * plan.bandwidth[upper.low]
    )
    return is_on_centre and one.shared_slots(other) >= _SAME_TIMES * lower.hull(upper).length


def _alternate(witness: Witness, one: Piece, other: Piece) -> bool:
    """Whether they are the two tones of FSK: there at the same times, each stronger while the other is weaker."""
    shared = one.shared_slots(other)
    if shared < max(_FEWEST_KEYED, _SAME_TIMES * one.core.hull(other.core).length) or not witness.layout.shows_keying:
        return False
    rows = witness.local(one).hull(witness.local(other)).grown(-1, 0).rows
    first, second = (witness.course(one.hearers[0], each.core.columns)[rows] for each in (one, other))
    lead = first - second
    turns = len(spans(lead > lead.mean()))
    return turns >= _FEWEST_TURNS and bool(np.var(first + second) < _ALTERNATING * (np.var(first) + np.var(second)))


def _is_skirt(witness: Witness, find: Find, of: Find) -> bool:
    """Whether it is a part of the other: close by, far weaker, and a click or there at the same times."""
    piece, node = find.piece, find.piece.hearers[0]
    is_short = piece.box.length <= CLICK_SLOTS and witness.layout.shows_keying
    at_an_edge = min(abs(piece.start - of.piece.start), abs(piece.end - of.piece.end)) <= CLICK_SLOTS
    is_click = piece.box.length <= 2 * CLICK_SLOTS and witness.layout.shows_keying  # noise draws a weak one out
    if is_click and at_an_edge and FAR_STRONGER * piece.power_at(node) < of.piece.power_at(node):
        return True
    if not find.claimed.grown(0, _SKIRT_GAP + of.piece.box.width // 2).overlaps(of.claimed):
        return False
    if _SKIRT_DOWN * piece.peak(node) > of.piece.peak(node):
        return False
    outlasts = piece.core.hull(of.piece.core).length > of.piece.core.length + CLICK_SLOTS
    if is_short or piece.shared_slots(of.piece) <= 0 or (outlasts and piece.core.overlaps(of.piece.core)):
        return is_short
    course = witness.course(node, of.piece.core.columns)
    is_on = course > ON * of.piece.levels[node] * of.piece.core.width
    if is_on[witness.measured[node]].mean() > ALWAYS:  # so a steady neighbour would come with it too
        is_next = piece.box.grown(0, _SKIRT_GAP).overlaps(of.piece.box)
        return is_next and piece.power_at(node) < _LAST_SHARE * of.piece.power_at(node)
    return witness.comes_with(piece, node, widened(course * is_on))


def _carries_on(piece: Piece, earlier: Piece) -> bool:
    """Whether it is the next stretch of a signal that was listed by itself."""
    return piece.power_ratio(earlier) < _SKIRT_DOWN and piece.core.grown(CLICK_SLOTS, 0).overlaps(earlier.core)

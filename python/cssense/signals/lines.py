"""Steady tones, which last through a whole window. They are taken out first, so that bursts across them stay clean."""

import numpy as np

from cssense.arrays import Array, ratio, row_sums
from cssense.messages import MODULATED, TONE
from cssense.signals.edges import skirt_width
from cssense.signals.piece import Piece
from cssense.signals.spectrogram import FLOOR_ERROR, Box, Receivers, Spectrogram

_PARTS = 8  # of the window, in each of which a tone must show
_FEWEST_SLOTS = 16  # that show by themselves that a tone is steady
_FADES, _PAUSE_SLOTS = 0.1, 4  # a tone may fall to half in that share of its stretches of so many slots
_SIDEBANDS = 0.005  # of a line's level, two channels away. The taper leaks a tenth of that
_WEAKEST = 0.25  # of the noise; a weaker steady tone is part of the floor
_CONTRAST = 4.0  # times its level two channels away
_FAINT = 4.0  # times the noise, above which `take_lines` or the node itself has judged a tone
_BARELY_SEEN = 0.6  # of the noise
_TONE_BINS = 33  # of a slot's transform: four of a scan's channels
_BURST_RATIO, _BURST_EXCESS = 4.0, 8.0  # a cell above so many times a tone, and so much more, is a burst on top of it


def take_lines(picture: Spectrogram, layout: Receivers, threshold: float, since: int) -> list[Piece]:
    """Claims the tones whose normal scores pass `threshold`, and gives their pieces from slot `since` on."""
    if layout.tuners is None:
        return []
    levels, noise = _steady_levels(picture)
    is_line = _peaks(levels) & (levels > _WEAKEST) & (levels > threshold * noise)
    told = layout.tuners.steady
    can_tell = np.isfinite(layout.tuners.rate)[:, None] & (told != MODULATED) & (len(picture) >= _FEWEST_SLOTS)
    is_line &= can_tell | (told == TONE)

    pieces, taken = [], np.zeros(picture.channels, bool)
    for node, peak in sorted(zip(*np.nonzero(is_line), strict=True), key=lambda place: -levels[place]):
        is_modulated = not layout.is_survey and _has_sidebands(levels[node], peak)
        if is_modulated or _is_followed(picture, node, peak, since):
            continue
        if not _never_pauses(picture, node, peak, levels[node, peak]):
            continue
        low = peak - skirt_width(levels[node, peak::-1], FLOOR_ERROR + noise[node, peak::-1])
        high = peak + 1 + skirt_width(levels[node, peak:], FLOOR_ERROR + noise[node, peak:])
        tone = np.maximum(levels[node, low:high], 0)
        picture.free[node, :, low:high] *= picture.excess[node, :, low:high] > _BURST_RATIO * tone + _BURST_EXCESS
        if not taken[peak]:  # by the same tone at another node
            taken[max(peak - 1, 0) : peak + 2] = True
            box = Box(since, picture.end, int(max(peak - 1, low)), int(min(peak + 2, high)))
            pieces.append(_piece(picture, layout, levels, box))
    return [piece for piece in pieces if piece]


def _steady_levels(picture: Spectrogram) -> tuple[Array, Array]:
    """[node, channel] of the excess that is always there, and of its standard deviation.

    It is the mean of those parts of the window that are about as quiet as the quietest. Each part has an equal share
    of the slots that the node measured, so that a late start or an outage leaves as many.
    """
    total, dof = np.zeros((2, len(picture.dof), _PARTS, picture.channels))
    for node, (excess, weights) in enumerate(zip(picture.excess, picture.dof, strict=True)):
        if len(measured := np.flatnonzero(weights.any(1))):
            starts = np.unique(measured[np.arange(_PARTS) * len(measured) // _PARTS])
            total[node, : len(starts)] = row_sums(weights * excess, starts, np.float32)
            dof[node, : len(starts)] = row_sums(weights, starts, np.float32)
    parts = ratio(total, dof, np.inf)
    quietest = np.maximum(parts.min(1, keepdims=True), 0)
    is_quiet = parts <= 2 * quietest + ratio(5, np.sqrt(dof))
    total, dof = (total * is_quiet).sum(1), (dof * is_quiet).sum(1)
    return ratio(total, dof), ratio(1, np.sqrt(dof), np.inf)


def _peaks(levels: Array) -> Array:
    padded = np.pad(levels, ((0, 0), (2, 2)))
    is_highest = (levels > padded[:, 1:-3]) & (levels >= padded[:, 3:-1])
    return is_highest & (levels > _CONTRAST * np.maximum(padded[:, :-4], padded[:, 4:]))


def _is_followed(picture: Spectrogram, node: int, channel: int, since: int) -> bool:
    """Whether a signal has claimed the slots before `since`, from the first part on, as a long call has."""
    old = node, slice(len(picture) // _PARTS, since - picture.slot), channel
    return bool(picture.dof[old].any() and not picture.free[old].any())


def _never_pauses(picture: Spectrogram, node: int, channel: int, level: float) -> bool:
    """Bursts that come often are in every part of the window too. Clipping hides a tone, so such slots do not count."""
    dof = picture.dof[node, :, channel]
    if not len(cells := picture.excess[node, (dof > 0) & ~picture.clipped[node], channel]):
        return False
    length = min(max(len(cells) // _PARTS, 1), _PAUSE_SLOTS)
    means = cells[: len(cells) // length * length].reshape(-1, length).mean(1)
    deviation = np.sqrt((1 + 2 * level) / dof.max() / length)
    between_bursts = cells[cells <= _BURST_RATIO * level + _BURST_EXCESS]
    is_there = len(between_bursts) > 0 and between_bursts.mean() > level / 2
    never_stops = means.min() > level / 4 - 4 * deviation
    return bool(is_there and never_stops and np.quantile(means, _FADES) > level / 2 - 2 * deviation)


def _has_sidebands(levels: Array, peak: int) -> bool:
    """Whether a strong line has more on both sides than leaks there, as the carrier of AM has."""
    near, far = (levels[[max(peak - away, 0), min(peak + away, len(levels) - 1)]] for away in (1, 2))
    return bool(min(near.min(), far.mean()) > max(_SIDEBANDS * levels[peak], 1))


def _piece(picture: Spectrogram, layout: Receivers, levels: Array, box: Box) -> Piece | None:
    """None if nothing was measured in the box."""
    dof = picture.dof[:, box.first - picture.slot :, box.columns]
    if not len(rows := np.flatnonzero(dof.any((0, 2)))):
        return None
    box, dof = box._replace(first=box.first + int(rows[0]), stop=box.first + int(rows[-1]) + 1), dof.sum(1, float)
    floor = picture.floor(layout, box.later(-picture.slot))
    return Piece(box, box, box.first, box.stop, levels[:, box.columns] * dof, dof, floor)


def is_faint_line(picture: Spectrogram, layout: Receivers, piece: Piece) -> bool:
    """Whether a piece is of a tone that `take_lines` missed, for being weak or beside bursts.

    It is as narrow as a tone, and it is there in all cells that no stronger signal has claimed.
    """
    node, core = piece.hearers[0], piece.core.later(-picture.slot)
    if layout.tuners is None or np.isnan(layout.tuners.rate[node]) or piece.levels[node] > _FAINT:
        return False
    if layout.plan is None or layout.plan.bandwidth[core.columns].sum() * layout.slot_length > _TONE_BINS:
        return False
    total, dof = picture.sums(slice(node, node + 1), core._replace(first=0, stop=len(picture)), (0, 2))
    if np.count_nonzero(dof) < _FEWEST_SLOTS:
        return False
    sides = (slice(0, core.first), slice(core.stop, None))
    # The weakest are found where chance has added to them.
    least = piece.levels[node] / (4 if piece.levels[node] < _BARELY_SEEN else 2)
    lacking = [least * dof[side].sum() - total[side].sum() for side in sides]
    if any(lack > 2 * np.sqrt(dof[side].sum()) for lack, side in zip(lacking, sides, strict=True)):
        return False
    rest, rest_dof = total.sum() - total[core.rows].sum(), dof.sum() - dof[core.rows].sum()
    return bool(rest_dof < dof.sum() / 4 or rest > 2 * np.sqrt(rest_dof))


def take_faint_line(picture: Spectrogram, layout: Receivers, piece: Piece, since: int) -> Piece | None:
    """Claims the whole length of such a tone, and gives its piece from slot `since` on."""
    total, dof = picture.sums(slice(None), piece.core._replace(first=0, stop=len(picture)), 1)
    levels = np.zeros(layout.floor.shape)
    levels[:, piece.core.columns] = ratio(total, dof)
    picture.free[piece.hearers, :, piece.core.columns] = 0
    return _piece(picture, layout, levels, piece.core._replace(first=since, stop=picture.end))

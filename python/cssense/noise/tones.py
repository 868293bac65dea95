"""Tells by a fine spectrum what never stops in a channel: a tone, a modulated signal, or the receiver's own DC."""

from dataclasses import replace

import numpy as np

from cssense.arrays import Array, from_db, spans
from cssense.noise.model import Noise, Window
from cssense.noise.passband import MARGIN_DB
from cssense.noise.signature import Signature, line_in

DC_BINS = 3
"""On either side of the centre, which the DC offset fills under the taper."""
CHANNEL_BINS = 16
"""Across a channel at least, which show a line within it."""

_LINE_RESOLUTION_HZ = 100.0  # which parts a carrier from the sidebands of speech
_SPEECH_HZ = 300, 3000
_SIDEBAND_SHARE = 0.002  # of the carrier on each side, which AM has at a depth of 10%
_FEWEST_BINS, _MOST_BINS = 256, 1 << 15  # across the band
_SPIKE_SHARE = 0.4  # of the excess in the centre's channel, from which a line there is the DC spike
_WEAK_SPIKE_SHARE = 0.5  # of that channel's power, which is floor if the spike is weak
_WEAK_FLOOR_SHARE, _LINE_RATIO = 0.2, 4.0  # of a weak line's channel; and the line over the bins beside it
_NEAR_SHARE = 0.6  # of its excess, which a spike that jitters keeps near the centre
_OCTAVES = 1 / 16, 1 / 8, 1 / 4, 1 / 2  # their lower ends, as distances from the tuned centre in channel widths
_STEEPEST_FLICKER, _FLATTEST_FLICKER = 0.2, 0.85  # of an octave's density in the next; 1/f noise has a half
_EDGE_RATIO = 0.1  # likewise, across a signal's edge


def bins_for(resolution: float) -> int:
    """The size of a transform whose bins are no wider than that share of the rate."""
    return int(np.clip(2 ** np.ceil(-np.log2(resolution)), _FEWEST_BINS, _MOST_BINS))


def with_tones(window: Window, noise: Noise, signature: Signature | None) -> Noise:
    """Marks the steady signals that are unmodulated, and takes what the receiver makes at its centre for floor."""
    assert window.iq is not None
    layout, resolution = (
        window.layout,
        min(_LINE_RESOLUTION_HZ / window.iq.rate, window.layout.widths.min() / CHANNEL_BINS),
    )
    longest = min(int(np.diff(window.iq.extent).max()), len(window.iq) / 4)
    if not (fine := Signature.of(window.iq, min(bins_for(resolution), 2 ** int(np.log2(longest))), True)):
        return noise
    centre, tones, floor = len(fine.spectrum) // 2, np.zeros(len(layout), bool), noise.floor.copy()
    edges = np.round((layout.place[:, None] + np.outer(layout.widths, [-1, 1]) + 1) * centre).astype(int)
    for first, stop in spans(noise.steady).tolist():
        whole = slice(max(edges[first, 0], 0), edges[stop - 1, 1])
        density = fine.spectrum[whole].mean() * noise.floor[first:stop].sum() / noise.reference[first:stop].sum()
        reach = min(centre - whole.start, whole.stop - centre)  # beyond the centre, on both sides
        may_be_own = reach <= 0 or not _has_edges(fine.spectrum / density, reach)
        for channel in range(first, stop):
            own = slice(max(edges[channel, 0] - DC_BINS, 0), edges[channel, 1] + DC_BINS)
            floor_share = noise.floor[channel] / noise.reference[channel]
            excess = fine.spectrum[own] - floor_share * fine.spectrum[own].mean()
            distances, peak = np.abs(fine.places[own]) / layout.widths[channel], int(excess.argmax())
            is_spike = abs(own.start + peak - centre) < DC_BINS and line_in(excess, _SPIKE_SHARE) is not None
            is_flicker = may_be_own and distances[peak] < _OCTAVES[0] and _is_flicker(excess, distances, floor_share)
            if not is_flicker and _has_sidebands(fine, own.start + peak, window.iq.rate):
                continue
            if may_be_own and is_spike:
                for side in np.arange(channel, stop), np.arange(channel, first - 1, -1):  # with what leaks from it
                    falls = side[np.logical_and.accumulate(np.diff(noise.reference[side], prepend=np.inf) < 0)]
                    floor[falls] = noise.reference[falls]
            elif line_in(excess) is not None or _is_weak_line(fine, own.start + peak, excess, floor_share):
                tones[channel] = True
            elif is_flicker:
                beside = first + np.flatnonzero(noise.reference[first:stop] <= noise.reference[channel])
                floor[beside] = noise.reference[beside]
    diagnostics = noise.diagnostics
    if signature and signature.gaussian_share < 1:  # so the block on the centre is no passband
        diagnostics = tuple(diagnostic for diagnostic in diagnostics if diagnostic.kind != "centred")
    return replace(noise, floor=floor, tones=tones, diagnostics=diagnostics)


def _is_weak_line(fine: Signature, line: int, excess: Array, floor_share: float) -> bool:
    """Beside so much noise, an error of the floor adds to the excess. So it need only stand out from its sides."""
    sides = [side[DC_BINS : 4 * DC_BINS] for side in (fine.spectrum[line::-1], fine.spectrum[line:])]
    stands_out = all(len(side) and fine.spectrum[line] > _LINE_RATIO * side.mean() for side in sides)
    return stands_out and floor_share > _WEAK_FLOOR_SHARE and line_in(excess, _SPIKE_SHARE) is not None


def _has_sidebands(fine: Signature, line: int, rate: float) -> bool:
    """Whether a line has speech on both sides, over what lies beyond that. Phase noise is weaker, or hugs the line."""
    near, far = (round(hertz / rate * len(fine.spectrum)) for hertz in _SPEECH_HZ)
    near = max(near, DC_BINS + 1)
    sides = fine.spectrum[line::-1], fine.spectrum[line:]
    if far < 2 * near or min(map(len, sides)) < 2 * far:
        return False
    beyond = from_db(MARGIN_DB) * min(float(np.median(side[far : 4 * far])) for side in sides)
    sidebands = [float((side[near:far] - beyond).sum()) for side in sides]
    chance = 2 * beyond * ((far - near) * len(fine.spectrum) / fine.samples) ** 0.5
    carrier = fine.spectrum[line - DC_BINS : line + DC_BINS + 1].sum()
    return min(sidebands) > max(_SIDEBAND_SHARE * carrier, 3 * chance, max(sidebands) / 3)


def _has_edges(spectrum: Array, reach: int) -> bool:
    """Whether a `spectrum` over the floor falls steeply on both sides of its centre, within `reach` bins.

    A station does so. A receiver's own spike and 1/f noise fade by 6 dB an octave at most.
    """
    centre, near = len(spectrum) // 2, DC_BINS + 1
    while near < min(reach, centre / 4):
        sides = spectrum[centre:], spectrum[centre::-1]
        inner, outer = (min(side[low : 2 * low].mean() for side in sides) for low in (near, 2 * near))
        if inner > 2 and outer - from_db(-MARGIN_DB) < _EDGE_RATIO * (inner - 1):
            return True
        near *= 2
    return False


def _is_flicker(excess: Array, distances: Array, floor_share: float) -> bool:
    """Whether the excess is a zero-IF receiver's own: a weak DC spike that jitters, or 1/f noise."""
    if floor_share > _WEAK_SPIKE_SHARE and excess[distances <= _OCTAVES[1]].sum() > _NEAR_SHARE * excess.sum():
        return True
    octaves = [(distances > low) & (distances <= 2 * low) for low in _OCTAVES]
    if not all(octave.any() for octave in octaves):
        return False
    # A floor that is borrowed from the neighbours is set a little high, which has taken this much from the excess.
    lost = excess.mean() * floor_share / (1 - floor_share) * (1 - from_db(-MARGIN_DB / 3))
    densities = np.array([excess[octave].mean() + lost for octave in octaves])
    inner, outer = densities[:-1], densities[1:]
    return bool(((outer > _STEEPEST_FLICKER * inner) & (outer < _FLATTEST_FLICKER * inner)).all())

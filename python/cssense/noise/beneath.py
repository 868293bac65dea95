"""Finds the floor beneath a signal that never stops, from the samples of the quietest slots."""

from dataclasses import replace

import numpy as np

from cssense.arrays import DB_PER_NEPER, Array, from_db, spans, to_db
from cssense.dsp.stream import Stream
from cssense.noise.doubt import Doubt
from cssense.noise.evidence import Signature, gap_ratio, line_in, power_in_gaps
from cssense.noise.layout import Layout
from cssense.noise.model import Look, Noise
from cssense.noise.passband import MARGIN_DB, floor_across
from cssense.noise.scatter import white_dof

_SIGNAL_SHARE = 0.22  # of the power, from which a steady signal makes the band busy
_TONES_SHARE = 0.5  # the same for tones, of which most receivers have a few of their own
_LINE_RESOLUTION_HZ = 100.0  # which parts a carrier from the sidebands of speech
_FEWEST_BINS, _MOST_BINS = 16, 1 << 15  # across a channel, and across the band
_WHITE_RATIO, _UNEVEN_RATIO = 1.02, 1.08  # times white noise's variance: by its spectrum at most, and by its powers
_FEWEST_EVEN_CELLS = 512  # with fewer, one misjudged burst would do
_SKIRT_RATIOS = 0.2, 0.85  # between the densities of two octaves: 1/f gives a half, and a signal has a top and an edge
_EDGE_RATIO = 0.1  # likewise, across a signal's edge
_OCTAVES = 1 / 16, 1 / 8, 1 / 4, 1 / 2  # their lower ends, as shares of the way from a channel's centre to its edge
_SPIKE_SHARE = 0.4  # of the excess in the centre's channel, from which a line there is the DC spike
_WEAK_SPIKE_SHARE, _NEAR_SHARE = 0.5, 0.6  # of that channel's power that is floor; of the rest, that is near DC
_DC_BINS = 3  # on either side of the centre


def look_beneath(look: Look, noise: Noise, idle: Stream) -> Noise:
    """`idle` has the samples that `noise` takes for its floor."""
    signature = Signature.of(idle)
    noise = replace(noise, signature=signature or noise.signature)
    if in_gaps := _floor_in_gaps(look, noise, idle):
        return in_gaps
    if len(look.layout) > 1:
        return _with_tones(look, noise, signature) if noise.steady.any() else noise
    if look.meter.band:
        signature = Signature.of(idle, min(_bins_for(look.layout.widths[0] / _FEWEST_BINS), 4096)) or signature
    return _floor_in_spectrum(look, noise, signature) if signature else noise


def _bins_for(resolution: float) -> int:
    return int(np.clip(2 ** np.ceil(-np.log2(resolution)), 256, _MOST_BINS))


def _inferred(noise: Noise, floor: Array) -> Noise:
    """That floor was never seen bare, so its drift and its scatter are unknown, and no impulse stands out."""
    meter, dof = replace(noise.meter, flom_scale=0.0), white_dof(noise.layout)
    return replace(noise, floor=floor, quiet=noise.reference, is_held=True, meter=meter, dof=dof, uncertainty=0.0)


def _floor_in_gaps(look: Look, noise: Noise, idle: Stream) -> Noise | None:
    """Short gaps between packets show the floor where no whole slot does."""
    assert look.iq is not None
    length = min(max(look.samples, 256), 4096)
    starts, rows = idle.excerpt(length, 1 << 17)
    if not len(rows):
        return None
    louder_starts, louder = look.iq.excerpt(rows.shape[1], 1 << 17)  # their packets may have more gaps
    starts, rows = np.r_[starts, louder_starts], np.concatenate([rows, louder])
    quietest = noise.power_at(starts / idle.rate) / (look.layout.widths[0] if look.meter.band else 1)
    gaps = power_in_gaps(rows / np.sqrt(quietest[:, None]).astype(np.float32))
    if gaps is None or gaps * gap_ratio(look.meter) > 1:
        return None
    return _inferred(replace(noise, doubts=(), notes=()), gaps * float(np.median(quietest)) * look.layout.widths)


def _floor_in_spectrum(look: Look, noise: Noise, signature: Signature) -> Noise:
    """The whole band, or one picked channel, is judged by the bins of its spectrum as channels would be."""
    assert look.iq is not None
    spectrum, band, span = signature.spectrum, look.meter.band, look.times[[0, -1]].tolist()
    across = floor_across(to_db(spectrum), signature.deviation_db, Layout(np.ones(len(spectrum)), signature.places))
    weights = np.fft.fftshift(band.shares(len(spectrum))) if band else np.ones(len(spectrum))
    excess = weights * (spectrum - from_db(across.floor)) / (weights @ spectrum)
    modulated, tones = 0.0, {}
    for first, stop in spans(across.steady).tolist():
        if (line := line_in(excess[first:stop])) is None or band:
            modulated += excess[first:stop].sum()
        elif abs(first + line - len(spectrum) // 2) >= _DC_BINS:
            tones[signature.places[first + line] * look.iq.rate / 2] = excess[first:stop].sum()
    share, doubt = 1 - modulated - sum(tones.values()), None
    if modulated >= _SIGNAL_SHARE:
        finding = f"a steady signal holds {1 - share:.0%} of the power, beside bins that lack it"
        if modulated > _TONES_SHARE and (signature.gaussian_share < 1 or not across.centred.any()):
            noise = replace(noise, notes=(*noise.notes, f"no idle stretch was found: {finding}. Those give the floor"))
        else:
            doubt = Doubt.of("endless", *span, finding=finding, taken="those bins give the floor")
    elif share <= 1 - _SIGNAL_SHARE:
        strongest = sorted(sorted(tones, key=lambda offset: -tones[offset])[:4])
        places = ", ".join(f"{offset / 1e3:+.0f}" for offset in strongest) + " kHz from its centre"
        taken = "make the band busy" if share < 1 - _TONES_SHARE else "count as its floor"
        doubt = Doubt.of("tones", *span, places=places, share=1 - share, taken=taken)
        share = share if share < 1 - _TONES_SHARE else 1.0
    elif (share := 1.0 if band or look.is_clipped else signature.gaussian_share) < 1:
        finding = "even its quietest samples have the steady envelope of a signal"
        doubt = Doubt.of("endless", *span, finding=finding, taken=f"the floor is put {-to_db(share):.1f} dB beneath it")
    elif not band and not noise.doubts:
        doubt = _unevenness(look, noise, signature)
    if share < 1:
        level = float(np.median(noise.power_at(look.times)))
        noise = _inferred(replace(noise, doubts=()), np.array([max(share, 1e-9) * level]))
    return replace(noise, doubts=(*noise.doubts, doubt)) if doubt else noise


def _unevenness(look: Look, noise: Noise, signature: Signature) -> Doubt | None:
    """Colour and impulses explain why real noise varies more than white noise. Without them, something else does."""
    colour = float(np.mean(signature.spectrum**2)) - (signature.deviation_db / DB_PER_NEPER) ** 2
    if colour > _WHITE_RATIO or signature.kurtosis > 2 * _WHITE_RATIO or signature.is_coarse or look.meter.flom_scale:
        return None
    ratio, rows = noise.deviation(look.samples) ** 2 * look.samples, max(len(noise.gains[0].idle_times), 1)
    if rows < _FEWEST_EVEN_CELLS or ratio < _UNEVEN_RATIO + 4 * (2 / rows) ** 0.5:
        return None
    return Doubt.of("uneven", *look.times[[0, -1]].tolist(), ratio=ratio)


def _with_tones(look: Look, noise: Noise, signature: Signature | None) -> Noise:
    """Tells which steady signals are unmodulated, and takes what the receiver makes at its centre for floor."""
    assert look.iq is not None
    layout, resolution = look.layout, min(_LINE_RESOLUTION_HZ / look.iq.rate, look.layout.widths.min() / _FEWEST_BINS)
    longest = min(int(np.diff(look.iq.extent).max()), len(look.iq) / 4)
    if not (fine := Signature.of(look.iq, min(_bins_for(resolution), 2 ** int(np.log2(longest))))):
        return noise
    bins, tones, floor = len(fine.spectrum), np.zeros(len(layout), bool), noise.floor.copy()
    edges = np.round(((layout.place[:, None] + np.outer(layout.widths, [-1, 1])) + 1) * bins / 2).astype(int)
    for first, stop in spans(noise.steady).tolist():
        whole = slice(max(edges[first, 0], 0), edges[stop - 1, 1])
        density = fine.spectrum[whole].mean() * noise.floor[first:stop].sum() / noise.reference[first:stop].sum()
        reach = min(bins // 2 - whole.start, whole.stop - bins // 2)  # beyond the centre, on both sides
        may_be_own = reach <= 0 or not _has_edges(fine.spectrum / density, reach)
        for channel in range(first, stop):
            own = slice(max(edges[channel, 0] - _DC_BINS, 0), edges[channel, 1] + _DC_BINS)
            floor_share = noise.floor[channel] / noise.reference[channel]
            excess = fine.spectrum[own] - floor_share * fine.spectrum[own].mean()
            distances = np.abs(fine.places[own]) / layout.widths[channel]
            peak = int(excess.argmax())
            if (
                may_be_own
                and abs(own.start + peak - bins // 2) < _DC_BINS
                and line_in(excess, _SPIKE_SHARE) is not None
            ):
                floor[channel] = noise.reference[channel]
            elif line_in(excess) is not None:
                tones[channel] = True
            elif may_be_own and distances[peak] < _OCTAVES[0] and _is_skirt(excess, distances, floor_share):
                beside = first + np.flatnonzero(noise.reference[first:stop] <= noise.reference[channel])
                floor[beside] = noise.reference[beside]
    doubts = noise.doubts
    if signature and signature.gaussian_share < 1:  # so the block on the centre is no passband
        doubts = tuple(doubt for doubt in doubts if doubt.kind != "centred")
    return replace(noise, floor=floor, tones=tones, doubts=doubts)


def _has_edges(spectrum: Array, reach: int) -> bool:
    """Whether a `spectrum` over the floor falls steeply on both sides of its centre, within `reach` bins.

    A station does so. A receiver's own spike and 1/f noise fade by 6 dB an octave at most.
    """
    centre, near = len(spectrum) // 2, _DC_BINS + 1
    while near < min(reach, centre / 4):
        sides = spectrum[centre:], spectrum[centre::-1]
        inner, outer = (min(side[low : 2 * low].mean() for side in sides) for low in (near, 2 * near))
        if inner > 2 and outer - from_db(-MARGIN_DB) < _EDGE_RATIO * (inner - 1):
            return True
        near *= 2
    return False


def _is_skirt(excess: Array, distances: Array, floor_share: float) -> bool:
    """Whether the excess is a zero-IF receiver's own: a weak DC spike that jitters, or 1/f noise."""
    if floor_share > _WEAK_SPIKE_SHARE and excess[distances <= _OCTAVES[1]].sum() > _NEAR_SHARE * excess.sum():
        return True
    octaves = [(distances > low) & (distances <= 2 * low) for low in _OCTAVES]
    if not all(octave.any() for octave in octaves):
        return False
    lent = (
        excess.mean() * floor_share / (1 - floor_share) * (1 - from_db(-MARGIN_DB / 3))
    )  # to a floor that is borrowed
    densities = np.array([excess[octave].mean() + lent for octave in octaves])
    steepest, flattest = (ratio * densities[:-1] for ratio in _SKIRT_RATIOS)
    return bool(((densities[1:] > steepest) & (densities[1:] < flattest)).all())

"""Finds the floor beneath a signal that never stops, from the samples of the quietest slots."""

from dataclasses import replace

import numpy as np

from cssense.arrays import Array, from_db, spans, to_db
from cssense.dsp.stream import Stream
from cssense.noise.layout import ChannelLayout
from cssense.noise.model import Noise, Window
from cssense.noise.passband import Across, floor_across
from cssense.noise.scatter import white_dof
from cssense.noise.signature import Signature, gap_ratio, line_in, power_in_gaps
from cssense.noise.tones import CHANNEL_BINS, DC_BINS, bins_for, with_tones

_DIPPED_RATIO = 0.7  # of the quietest level, below which a whole row lies in a dip of the gain
_SIGNAL_SHARE = 0.22  # of the power, from which a steady signal makes the band busy
_TONES_SHARE = 0.5  # the same for tones, of which most receivers have a few of their own
_MOST_BAND_BINS = 4096  # across the band, for a picked channel's spectrum
_NAMED_TONES = 4  # the strongest, in a warning


def with_continuous_signal(window: Window, noise: Noise, idle: Stream) -> Noise:
    """`idle` has the samples that `noise` takes for its floor."""
    signature = Signature.of(idle)
    noise = replace(noise, signature=signature or noise.signature)
    if in_gaps := _floor_in_gaps(window, noise, idle):
        return in_gaps
    if len(window.layout) > 1:
        return with_tones(window, noise, signature) if noise.steady.any() else noise
    if window.meter.band:
        signature = (
            Signature.of(idle, min(bins_for(window.layout.widths[0] / CHANNEL_BINS), _MOST_BAND_BINS)) or signature
        )
    return _floor_in_spectrum(window, noise, signature) if signature else noise


def _inferred(noise: Noise, floor: Array) -> Noise:
    """That floor was never seen bare, so its drift and its scatter are unknown, and no impulse stands out."""
    meter, dof = replace(noise.meter, flom_scale=0.0), white_dof(noise.layout)
    return replace(noise, floor=floor, quiet=noise.reference, is_held=True, meter=meter, dof=dof, uncertainty=0.0)


def _floor_in_gaps(window: Window, noise: Noise, idle: Stream) -> Noise | None:
    """Short gaps between packets show the floor where no whole slot does."""
    assert window.iq is not None
    length = min(max(window.samples, 256), 4096)
    starts, rows = idle.excerpt(length, 1 << 17)
    if not len(rows):
        return None
    louder_starts, louder = window.iq.excerpt(rows.shape[1], 1 << 17)  # their packets may have more gaps
    starts, rows = np.r_[starts, louder_starts], np.concatenate([rows, louder])
    quietest = noise.power_at(starts / idle.rate) / (window.layout.widths[0] if window.meter.band else 1)
    rows = rows / np.sqrt(quietest[:, None]).astype(np.float32)
    gaps = power_in_gaps(rows[np.mean(np.abs(rows) ** 2, 1) > _DIPPED_RATIO])
    if gaps is None or gaps * gap_ratio(window.meter) > 1:
        return None
    return _inferred(replace(noise, diagnostics=(), notes=()), gaps * float(np.median(quietest)) * window.layout.widths)


def _floor_in_spectrum(window: Window, noise: Noise, signature: Signature) -> Noise:
    """The whole band, or one picked channel, is judged by the bins of its spectrum as channels would be."""
    layout = ChannelLayout(np.ones(len(signature.spectrum)), signature.places)
    across = floor_across(to_db(signature.spectrum), signature.sigma_db, layout)
    modulated, tones = _steady_shares(window, signature, across)
    steady = modulated + sum(tones.values())

    if modulated >= _SIGNAL_SHARE:
        finding = f"a steady signal holds {steady:.0%} of the power, beside bins that lack it"
        noise = _with_floor_share(window, noise, 1 - steady)
        if modulated > _TONES_SHARE and (signature.gaussian_share < 1 or not across.centred.any()):
            return noise.with_note(f"no idle stretch was found: {finding}. Those give the floor")
        return noise.with_diagnostic(window.diagnostic("endless", finding=finding, taken="those bins give the floor"))
    if steady >= _SIGNAL_SHARE:
        strongest = sorted(sorted(tones, key=lambda offset: -tones[offset])[:_NAMED_TONES])
        places = ", ".join(f"{offset / 1e3:+.0f}" for offset in strongest) + " kHz from its centre"
        taken = "count as its floor"
        if steady > _TONES_SHARE:
            noise, taken = _with_floor_share(window, noise, 1 - steady), "make the band busy"
        return noise.with_diagnostic(window.diagnostic("tones", places=places, share=steady, taken=taken))
    if window.meter.band:
        return noise
    if not window.is_clipped and (share := signature.gaussian_share) < 1:
        finding = "even its quietest samples have the steady envelope of a signal"
        diagnostic = window.diagnostic(
            "endless", finding=finding, taken=f"the floor is put {-to_db(share):.1f} dB beneath it"
        )
        return _with_floor_share(window, noise, share).with_diagnostic(diagnostic)
    return noise


def _steady_shares(window: Window, signature: Signature, across: Across) -> tuple[float, dict[float, float]]:
    """The share of the power that modulated signals hold, and that of each tone by its offset in Hz. DC is none."""
    assert window.iq is not None
    spectrum, band = signature.spectrum, window.meter.band
    weights = np.fft.fftshift(band.shares(len(spectrum))) if band else np.ones(len(spectrum))
    excess = weights * (spectrum - from_db(across.floor)) / (weights @ spectrum)
    modulated, tones = 0.0, {}
    for first, stop in spans(across.steady).tolist():
        if (line := line_in(excess[first:stop])) is None or band:
            modulated += excess[first:stop].sum()
        elif abs(first + line - len(spectrum) // 2) >= DC_BINS:
            tones[signature.places[first + line] * window.iq.rate / 2] = excess[first:stop].sum()
    return modulated, tones


def _with_floor_share(window: Window, noise: Noise, share: float) -> Noise:
    """Where only that share of the quietest power is noise. The diagnostics about that power fall away."""
    level = float(np.median(noise.power_at(window.times)))
    return _inferred(replace(noise, diagnostics=()), np.array([max(share, 1e-9) * level]))

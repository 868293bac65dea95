"""Judges an estimate: where it rests on an assumption that the data cannot settle, it gains a diagnostic or a note."""

import numpy as np
from scipy import special

from cssense.arrays import DB_PER_NEPER, Array, robust_deviation, spans, to_db
from cssense.noise.censoring import agreement, common_gain
from cssense.noise.diagnostics.diagnostic import Diagnostic
from cssense.noise.model import FEWEST_CHANNELS, FEWEST_ROWS, Noise, Window
from cssense.noise.passband import MARGIN_DB, Across
from cssense.noise.policy import FloorPolicy
from cssense.noise.scatter import MAX_SCATTER_DB, MAX_SCATTER_RATIO
from cssense.noise.signature import Signature
from cssense.noise.tracking.gain import GainStep

_MAX_LOG_SCATTER_DB = 2.2  # powers that were averaged at all scatter less
_MAX_SHORT_SCATTER_DB = 1.0  # of bins about their neighbours' floor, in a survey too short for floors of their own
_FEWEST_SHORT_CHANNELS = 4  # that such a survey needs to compare
_SCATTER_ROWS = 256  # that are enough to tell a channel's σ
_LEVEL_FLOOR_DB = 1.1  # within which most of a survey's floors lie, if they are noise
_ROUGH_RATIO = 2.0  # times the σ of white noise, from which noise may have more than one level
_LOW_SIGNAL_DB = 5.0  # above the floor, up to which the receiver's own interference and its passband may reach
_LOW_SIGNAL_SHARE = 0.25  # of the clean rows: so many low signals in rough noise raise a diagnostic
_LEVEL_EDGES = -1.5, 1.5, 4.5, 7.5, 10.5  # σ that part the floor and the next three levels
_CROWDED_SHARES = 0.5, 0.5, 0.35  # of the rows at the floor, which those levels hold if the floor is none
_AGC_DB = 0.5  # by which a band's noise must fall beside a strong signal
_AGC_SHARE = 0.1  # of the rows, which must read busy for that to matter
_PASSBAND = 0.75  # of half the band; beyond it the filter makes an edge of its own
_USUAL_FALSE_ALARM = 0.01  # the default target, since a node is not told the center's
_MISSED_SHARE = 0.1  # of the slots: a steady signal that is missed in more has its occupancy understated


def of_gains(window: Window, noise: Noise, policy: FloorPolicy) -> Noise:
    """Tells of the rises that last, and of a signal that fades. A rise in few of a survey's hops is not told."""
    risen = [gain.rises for gain in noise.gains if gain.rises]
    for rise in risen[0] if 2 * len(risen) >= len(noise.gains) else ():
        if not rise.adopted:
            span = rise.start - window.seconds / 2, rise.stop + window.seconds / 2
            noise = noise.with_diagnostic(Diagnostic.of("rise", *span, when=_when(window, rise), db=rise.size_db))
        elif policy.lasting_rise == "noise":
            noise = noise.with_note(f"{_when(window, rise)} its floor is {rise.size_db:.1f} dB higher")
    if (ambiguity := noise.gains[0].ambiguity) is None:
        return noise
    if ambiguity.kind == "uneven":
        return noise.with_diagnostic(window.diagnostic("uneven", db=ambiguity.lift_db))
    return noise.with_note(
        f"its level rises and falls smoothly, {ambiguity.lift_db:.1f} dB above its floor on average. That counts as a "
        "signal that fades. A wandering gain would look the same; if it is that, calibrate for longer"
    )


def _when(window: Window, rise: GainStep) -> str:
    if rise.steps == (rise.stop,):
        return f"until {window.clock(rise.stop + window.seconds / 2)}"
    return f"from {window.clock(max(rise.start - window.seconds / 2, 0))} on"


def of_floors(window: Window, noise: Noise, clean: Array, across: Across | None) -> Noise:
    """Of floors that were found. Only the first diagnostic is told, since it explains those after it."""
    diagnostic = (
        _below_converter_step(window)
        or _unlike_noise(window, noise)
        or _all_channels_vary(window, noise)
        or _block_on_centre(window, across)
        or _lopsided_hump(window, noise)
        or _turned_down(window, clean)
        or _low_signals_in_rough_noise(window, noise, clean)
        or _mostly_lifted(window, noise, clean)
    )
    noise = noise.with_note(_hop_gains_note(across)).with_note(_filled_hops_note(window, noise))
    return noise.with_diagnostic(diagnostic) if diagnostic else noise.with_note(_faint_note(window, noise, clean))


def _below_converter_step(window: Window) -> Diagnostic | None:
    return window.diagnostic("coarse") if window.converter_step and not window.meter.is_whole_band else None


def _endless(window: Window, finding: str) -> Diagnostic:
    return window.diagnostic("endless", finding=finding, taken="it counts as the floor")


def _unlike_noise(window: Window, noise: Noise) -> Diagnostic | None:
    layout, sigma_db = window.layout, DB_PER_NEPER * noise.sigma(window.samples)
    if len(window.times) < FEWEST_ROWS:
        most_db = max(MAX_SCATTER_RATIO * DB_PER_NEPER / (layout.averages or 1) ** 0.5, _MAX_SHORT_SCATTER_DB)
        if window.ended and layout.averages and sigma_db > most_db:
            return _endless(window, f"its few sweeps scatter by {sigma_db:.0f} dB, as when most bins are busy")
        if len(layout) < _FEWEST_SHORT_CHANNELS and not window.iq:
            return _endless(window, "it has too few slots and channels to compare")
    elif len(layout) == 1 and not layout.white and sigma_db > _MAX_LOG_SCATTER_DB:
        return _endless(window, f"even its quietest rows scatter by {sigma_db:.0f} dB")
    elif layout.white and _never_settles(window, noise):
        return _endless(window, "its level keeps changing, and the lowest is held no longer than any other")
    return None


def _never_settles(window: Window, noise: Noise) -> bool:
    """Whether the idle rows are only the low end of a range, with as many at each level above them."""
    gain = noise.gains[0]
    if gain.is_white and not window.ended:  # the first fades of a stream look so
        return False
    levels = to_db(common_gain(window.power / noise.reference, noise.dof_of(window.samples))) - gain.at(window.times)
    width = max(gain.sigma, DB_PER_NEPER * noise.sigma(window.samples) / len(window.layout) ** 0.5)
    at_floor, *above = np.histogram(levels[np.isfinite(levels)] / width, _LEVEL_EDGES)[0]
    return all(count > share * at_floor for count, share in zip(above, _CROWDED_SHARES, strict=True))


def _all_channels_vary(window: Window, noise: Noise) -> Diagnostic | None:
    layout, quiet = window.layout, ~noise.steady & np.isfinite(noise.floor)
    dof = layout.white(window.samples) if layout.white else layout.averages
    if len(window.times) < FEWEST_ROWS or len(layout) < FEWEST_CHANNELS or not dof or not quiet.any():
        return None
    sigmas = robust_deviation(to_db(window.power[:_SCATTER_ROWS, quiet])) * layout.shares[quiet] ** 0.5
    steadiest_db = float(np.nanquantile(sigmas, 0.1))
    ratio = steadiest_db / DB_PER_NEPER * dof**0.5
    if not (ratio > MAX_SCATTER_RATIO and steadiest_db > MAX_SCATTER_DB):
        return None
    finding = f"even its quietest channels vary {ratio:.0f} times as much as noise would"
    if not layout.is_survey:
        return _endless(window, finding)
    # A survey may misstate its averaging, so there a level floor speaks for noise all the same.
    is_level = np.ptp(np.quantile(to_db(noise.floor / layout.widths)[quiet], [0.25, 0.9])) < _LEVEL_FLOOR_DB
    return None if is_level else window.diagnostic("peaks", finding=finding)


def _block_on_centre(window: Window, across: Across | None) -> Diagnostic | None:
    if across and across.is_filtered:
        return window.diagnostic("filtered")
    is_wide = across and across.centred.sum() > window.layout.narrow
    return window.diagnostic("centred") if is_wide and len(window.layout.hops) == 1 else None


def _lopsided_hump(window: Window, noise: Noise) -> Diagnostic | None:
    """A wide and low block that never stops has no edge, so that only its IQ image shows it."""
    if not window.iq:
        return None
    layout, reach = window.layout, max(window.layout.narrow // 3, 1)
    levels, heights = to_db(noise.reference / layout.widths), to_db(noise.reference / noise.floor)
    for first, stop in spans(noise.steady).tolist():
        ends = [end for end in (first, stop) if abs(layout.place[end - 1]) < _PASSBAND]
        is_soft = all(np.ptp(levels[max(end - reach, 0) : end + reach]) < MARGIN_DB for end in ends)
        height_db = heights[first:stop].max()
        if is_soft and stop - first >= layout.narrow and height_db < _LOW_SIGNAL_DB:
            low, high = layout.place[[first, stop - 1]] * window.iq.rate / 2e3
            return window.diagnostic("lopsided", low=low, high=high, db=height_db)
    return None


def _turned_down(window: Window, clean: Array) -> Diagnostic | None:
    """Whether a picked channel is quietest just when a signal elsewhere in the band is loudest."""
    if not (window.iq and window.meter.band) or (~clean).sum() < max(FEWEST_ROWS, _AGC_SHARE * len(clean)):
        return None
    quiet, other = (Signature.of(window.samples_at(window.times[rows])) for rows in (clean[:, 0], ~clean[:, 0]))
    if not (quiet and other):
        return None
    fall_db = float(to_db(other.density / quiet.density))
    if fall_db < _AGC_DB + max(quiet.sigma_db, other.sigma_db) or quiet.power < other.power:
        return None
    return window.diagnostic("agc", db=fall_db)


def _low_signals_in_rough_noise(window: Window, noise: Noise, clean: Array) -> Diagnostic | None:
    """Noise that is far from white may well have more than one level. So what lies just above it is in doubt."""
    if not (window.iq and window.layout.white and len(window.layout) == 1):
        return None
    sigma = noise.sigma(window.samples)
    ratio = sigma * window.layout.white(window.samples) ** 0.5
    levels = to_db(window.power[:, 0] / noise.power_at(window.times))
    is_low = ~clean[:, 0] & (levels > 2 * DB_PER_NEPER * sigma) & (levels < _LOW_SIGNAL_DB)
    if ratio < _ROUGH_RATIO or is_low.sum() < max(_LOW_SIGNAL_SHARE * clean.sum(), FEWEST_ROWS):
        return None
    return window.diagnostic("restless", ratio=ratio, share=is_low.mean(), db=_LOW_SIGNAL_DB)


def _mostly_lifted(window: Window, noise: Noise, clean: Array) -> Diagnostic | None:
    """Where all channels rise alike for most of the time, the lulls may as well be dips of the gain."""
    if not window.iq or noise.diagnostics or len(window.layout) < FEWEST_CHANNELS or clean.mean() > 0.5:
        return None
    busy, dof = ~clean[:, 0], noise.dof_of(window.samples)
    relative = window.power[busy] / noise.reference / noise.gain_at(window.times[busy])
    common = common_gain(relative, dof)
    is_lifted = (agreement(relative, common, dof) > 0.5) & (to_db(common) > MARGIN_DB)
    if is_lifted.sum() < len(clean) / 2:
        return None
    return window.diagnostic("lifted", share=is_lifted.sum() / len(clean), db=np.median(to_db(common[is_lifted])))


def _hop_gains_note(across: Across | None) -> str | None:
    if not across or across.hop_spread_db <= 2 * MARGIN_DB:
        return None
    return (
        f"its hops lie up to {across.hop_spread_db:.0f} dB apart, which is taken for automatic gain. A signal "
        "that fills whole hops would look the same; survey with a fixed gain, as with rtl_power -g 30"
    )


def _filled_hops_note(window: Window, noise: Noise) -> str | None:
    """Of flat, steady signals whose edges are both borders between hops, where those are wide enough to tell."""
    if len(window.layout.tunings) < 2:
        return None
    borders = {0, *(tuning.stop for tuning in window.layout.tunings)}
    heights = to_db(noise.reference / noise.floor)
    blocks = [heights[first:stop] for first, stop in spans(noise.steady).tolist() if {first, stop} <= borders]
    if not (count := sum(np.ptp(np.quantile(block, [0.1, 0.9])) < MARGIN_DB for block in blocks)):
        return None
    return (
        f"{count} of its steady signals begin and end just where hops do. They count as signals, but a higher gain in "
        "those hops would look the same; survey again from another frequency, which moves the hops"
    )


def _faint_note(window: Window, noise: Noise, clean: Array) -> str | None:
    """A scan needs none, since it finds such signals."""
    if window.meter.is_fine or clean.any(1).sum() < FEWEST_ROWS:
        return None
    dof = noise.dof_of(window.samples) * window.layout.shares[noise.steady]
    threshold = special.gammainccinv(dof, _USUAL_FALSE_ALARM)
    missed = special.gammainc(dof, threshold * (noise.floor / noise.reference)[noise.steady])
    count = np.count_nonzero(missed > _MISSED_SHARE)
    if count <= 2:
        return None
    return (
        f"{count} channels hold a signal that never stops but is too weak for single slots, so their occupancy is "
        "understated; wider channels (--channel-width) average more"
    )

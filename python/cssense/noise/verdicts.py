"""Judges an estimate: where it rests on an assumption that the data cannot settle, it gains a doubt or a note."""

from dataclasses import replace

import numpy as np

from cssense.arrays import DB_PER_NEPER, Array, robust_deviation, spans, to_db
from cssense.noise.doubt import Doubt, FloorPolicy, clock_text
from cssense.noise.evidence import Signature
from cssense.noise.gain import Gain, Rise
from cssense.noise.model import FEWEST_CHANNELS, FEWEST_ROWS, Look, Noise
from cssense.noise.passband import MARGIN_DB, Across
from cssense.noise.quiet import agreement, common_gain, quiet_levels

_CONTRADICTION_DB = 0.5  # by which the data may differ from a given noise before that is reported
_HIDDEN_DEVIATIONS = 2.0  # of a cell: bursts that are no stronger merge with the floor, and lift it
_MISFIT_SHARE = 0.1  # of the time: for less, a weak transmission may have passed for the floor
_MAX_LOG_SCATTER_DB = 2.2  # powers that were averaged at all scatter less
_MAX_SHORT_SCATTER_DB = 1.0  # of bins about their neighbours' floor, in a survey too short for floors of their own
_RESTLESS_RATIO, _RESTLESS_DB = 3.0, 0.26  # times the deviation of noise, and dB, beyond both of which it is no noise
_ROUGH_RATIO = 2.0  # times the deviation of white noise
_SHOULDER_DB, _SHOULDER_SHARE = 5.0, 0.25  # above such a floor, and of its rows: so near and so many raise a doubt
_CROWDED = 0.5, 0.5, 0.35  # of the rows at the floor, at each of the next three levels
_SUNK_DB = 3.0  # below its given floor, which a channel's own noise does not reach
_PASSBAND = 0.75  # of half the band; beyond it the filter makes an edge of its own
_FAINT_DEVIATIONS = 3.0  # above the floor, below which single slots miss a steady signal more often than a quarter


def of_rises(look: Look, noise: Noise, policy: FloorPolicy) -> Noise:
    """A rise in few of a survey's hops is narrower than the receiver, and so no doubt."""
    risen = [gain.rises for gain in noise.gains if gain.rises]
    doubts, notes = list(noise.doubts), list(noise.notes)
    for rise in risen[0] if 2 * len(risen) >= len(noise.gains) else ():
        if not rise.adopted:
            span = rise.start - look.seconds / 2, rise.stop + look.seconds / 2
            doubts.append(Doubt.of("rise", *span, when=_when(look, rise), db=rise.size_db))
        elif policy.lasting_rise == "noise":
            notes.append(f"{_when(look, rise)} its floor is {rise.size_db:.1f} dB higher")
    if noise.gains[0].fading_db > noise.gains[0].deviation / 2:
        notes.append(
            f"its level rises and falls smoothly, {noise.gains[0].fading_db:.1f} dB above its floor on average. That "
            "counts as a signal that fades. A wandering gain would look the same; if it is that, calibrate for longer"
        )
    return replace(noise, doubts=tuple(doubts), notes=tuple(notes))


def _when(look: Look, rise: Rise) -> str:
    if rise.steps == (rise.stop,):
        return f"until {clock_text(look.epoch + rise.stop + look.seconds / 2)}"
    return f"from {clock_text(look.epoch + max(rise.start - look.seconds / 2, 0))} on"


def against_given(look: Look, noise: Noise, clean: Array, policy: FloorPolicy) -> Noise:
    """The given floor stays as it is where the gain's track differs from it by no more than chance."""
    count, span = max(int(clean.any(1).sum()), 1), look.times[[0, -1]].tolist()
    gains = tuple(_snapped(gain, count, noise) for gain in noise.gains)
    quietest = np.median([gain.quietest_at(look.times) for gain in gains], 0)
    limit, doubt = _CONTRADICTION_DB + 2 * DB_PER_NEPER * noise.uncertainty, None
    lowest = quietest.min() if look.ended else quietest[-1]
    seen = clean.any(1) if clean.any() else np.ones(len(clean), bool)  # elsewhere the track is only carried on
    worst, excess = int((np.abs(quietest) * seen).argmax()), float(np.median([gain.excess_db for gain in gains]))
    noise = of_rises(look, replace(noise, gains=gains, doubts=(), notes=()), FloorPolicy())
    has_stayed = look.ended or span[1] >= policy.rise_hold  # or the stream may have begun during a transmission
    hidden = _HIDDEN_DEVIATIONS * min(gains[0].deviation, MARGIN_DB / 2)
    misfits = (quietest < -limit) | ((quietest > max(limit, hidden)) & has_stayed)
    if noise.is_held and misfits[seen].mean() > _MISFIT_SHARE:
        other = "a noise-like signal never stops" if quietest[worst] > 0 else "the gain has fallen"
        when = f"at {clock_text(look.epoch + look.times[worst])}"
        doubt = Doubt.of("held", *span, when=when, db=quietest[worst], other=other)
    elif falls := [fall for fall in gains[0].falls if fall[1] > limit and lowest < -limit]:
        when = f"from {clock_text(look.epoch + falls[0][0])} on"
        doubt = Doubt.of("below", falls[0][0], span[1], when=when, db=falls[0][1])
    elif sunk := _sunk_channels(look, noise):
        doubt = Doubt.of("sunk", *span, count=sunk[0], db=sunk[1])
    elif has_stayed and not noise.is_held and gains[0].excess_until > span[1]:
        doubt = Doubt.of("excess", *span, db=excess) if excess > _chance_db(gains[0], count, noise) else None
    return replace(noise, doubts=(*noise.doubts, doubt)) if doubt else noise


def _sunk_channels(look: Look, noise: Noise) -> tuple[int, float] | None:
    """How many are at times far quieter than the floor that was given for them, and by how many dB at most."""
    if not noise.is_given or len(look.layout) < FEWEST_CHANNELS or len(look.times) < FEWEST_ROWS:
        return None
    dof = noise.dof_of(look.samples) if look.layout.white is None else look.layout.white(look.samples)
    relative = noise.without_gain(look.power, look.times, look.samples) / noise.floor
    levels = to_db(np.nan_to_num(quiet_levels(relative, dof * look.layout.shares), nan=1.0))
    depths = np.median(levels) - levels
    count = np.count_nonzero(depths > _SUNK_DB + 3 * DB_PER_NEPER * dof**-0.5)
    return (count, float(depths.max())) if count else None


def _chance_db(gain: Gain, count: int, noise: Noise) -> float:
    error = DB_PER_NEPER * noise.uncertainty
    return 3 * float(np.hypot(min(gain.deviation, MARGIN_DB) / count**0.5, error))


def _snapped(gain: Gain, count: int, noise: Noise) -> Gain:
    if np.abs(gain.at(gain.times[:-1])).max(initial=0) > _chance_db(gain, count, noise):
        return gain
    return replace(gain, levels=gain.levels - gain.at(gain.times))


def of_floors(look: Look, noise: Noise, clean: Array, across: Across | None) -> Noise:
    span, doubts, notes = look.times[[0, -1]].tolist(), list(noise.doubts), list(noise.notes)
    if look.converter_step and not look.is_whole_band:
        doubts.append(Doubt.of("coarse", *span))
    elif finding := _unlike_noise(look, noise):
        doubts.append(Doubt.of("endless", *span, finding=finding, taken="it counts as the floor"))
    elif finding := _all_restless(look, noise):
        kind = "peaks" if look.layout.is_survey else "endless"
        doubts.append(Doubt.of(kind, *span, finding=finding, taken="it counts as the floor"))
    elif across and across.centred.sum() > look.layout.narrow and len(look.layout.hops) == 1:
        doubts.append(Doubt.of("centred", *span))
    elif look.iq and (hump := _soft_hump(look, noise)):
        doubts.append(Doubt.of("lopsided", *span, hump=hump))
    elif look.iq and len(look.layout) == 1:
        doubts += _turned_down(look, clean) or _restless(look, noise, clean)
    elif look.iq and not doubts and (finding := _mostly_lifted(look, noise, clean)):
        doubts.append(Doubt.of("lifted", *span, finding=finding))
    if across and across.hop_spread_db > 2 * MARGIN_DB:
        notes.append(
            f"its hops lie up to {across.hop_spread_db:.0f} dB apart, which is taken for automatic gain. A signal "
            "that fills whole hops would look the same; survey with a fixed gain, as with rtl_power -g 30"
        )
    excess = (noise.reference / noise.floor - 1) * np.sqrt(look.layout.shares) / noise.deviation(look.samples)
    faint = np.count_nonzero(noise.steady & (excess < _FAINT_DEVIATIONS))
    if faint > 2 and clean.any(1).sum() >= FEWEST_ROWS and not look.meter.is_fine:  # a scan finds them
        notes.append(
            f"{faint} channels hold a signal that never stops but is too weak for single slots, so their occupancy is "
            "understated; a larger --channel-width averages more"
        )
    return replace(noise, doubts=tuple(doubts), notes=tuple(notes))


def _soft_hump(look: Look, noise: Noise) -> str | None:
    """Where a wide and low block that never stops has no edge, so that only its mirror image shows it."""
    assert look.iq is not None
    layout, reach = look.layout, max(look.layout.narrow // 3, 1)
    levels, heights = to_db(noise.reference / layout.widths), to_db(noise.reference / noise.floor)
    for first, stop in spans(noise.steady).tolist():
        edges = [
            levels[max(edge - reach, 0) : edge + reach]
            for edge in (first, stop)
            if abs(layout.place[edge - 1]) < _PASSBAND
        ]
        if (
            stop - first >= layout.narrow
            and heights[first:stop].max() < _SHOULDER_DB
            and all(np.ptp(each) < MARGIN_DB for each in edges)
        ):
            low, high = layout.place[[first, stop - 1]] * look.iq.rate / 2e3
            return f"from {low:+.0f} to {high:+.0f} kHz it lies up to {heights[first:stop].max():.0f} dB higher"
    return None


def _turned_down(look: Look, clean: Array) -> list[Doubt]:
    """Whether a picked channel is quietest just when a signal elsewhere in the band is loudest."""
    if not look.meter.band or (~clean).sum() < max(FEWEST_ROWS, _MISFIT_SHARE * len(clean)):
        return []
    quiet, other = (Signature.of(look.samples_at(look.times[rows])) for rows in (clean[:, 0], ~clean[:, 0]))
    if not (quiet and other):
        return []
    fall_db = float(to_db(other.density / quiet.density))
    if fall_db < _CONTRADICTION_DB + max(quiet.deviation_db, other.deviation_db) or quiet.power < other.power:
        return []
    return [Doubt.of("agc", *look.times[[0, -1]].tolist(), db=fall_db)]


def _restless(look: Look, noise: Noise, clean: Array) -> list[Doubt]:
    """Noise that is far from white may well have more than one level. So what lies just above it is in doubt."""
    assert look.layout.white is not None
    ratio = noise.deviation(look.samples) * look.layout.white(look.samples) ** 0.5
    levels = to_db(look.power[:, 0] / noise.power_at(look.times))
    shoulder = ~clean[:, 0] & (levels > 2 * DB_PER_NEPER * noise.deviation(look.samples)) & (levels < _SHOULDER_DB)
    if ratio < _ROUGH_RATIO or shoulder.sum() < max(_SHOULDER_SHARE * clean.sum(), FEWEST_ROWS):
        return []
    span = look.times[[0, -1]].tolist()
    return [Doubt.of("restless", *span, ratio=ratio, share=shoulder.mean(), db=_SHOULDER_DB)]


def _mostly_lifted(look: Look, noise: Noise, clean: Array) -> str | None:
    """Where all channels rise alike for most of the time, the lulls may as well be dips of the gain."""
    if len(look.layout) < FEWEST_CHANNELS or clean.mean() > 0.5:
        return None
    times = look.times[~clean[:, 0]]
    relative = look.power[~clean[:, 0]] / noise.reference / noise.gain_at(times)
    common = common_gain(relative, noise.dof_of(look.samples))
    is_lifted = (agreement(relative, common, noise.dof_of(look.samples)) > 0.5) & (to_db(common) > MARGIN_DB)
    if is_lifted.sum() < len(clean) / 2:
        return None
    share, size = is_lifted.sum() / len(clean), np.median(to_db(common[is_lifted]))
    return f"in {share:.0%} of the slots all its channels lie {size:.1f} dB above their floors"


def _unlike_noise(look: Look, noise: Noise) -> str | None:
    layout, deviation = look.layout, DB_PER_NEPER * noise.deviation(look.samples)
    if len(look.times) < FEWEST_ROWS:
        expected = DB_PER_NEPER / (layout.averages or 1) ** 0.5
        if look.ended and layout.averages and deviation > max(_RESTLESS_RATIO * expected, _MAX_SHORT_SCATTER_DB):
            return f"its few sweeps scatter by {deviation:.0f} dB, as when most bins are busy"
        return "it has too few slots and channels to compare" if len(layout) < 4 and not look.iq else None
    if len(layout) == 1 and not layout.white and deviation > _MAX_LOG_SCATTER_DB:
        return f"even its quietest rows scatter by {deviation:.0f} dB"
    if layout.white and _never_settles(look, noise):
        return "its level keeps changing, and the lowest is held no longer than any other"
    return None


def _all_restless(look: Look, noise: Noise) -> str | None:
    layout, quiet = look.layout, ~noise.steady & np.isfinite(noise.floor)
    expected = layout.white(look.samples) if layout.white else layout.averages
    if len(look.times) < FEWEST_ROWS or len(layout) < FEWEST_CHANNELS or not expected or not quiet.any():
        return None
    deviations = robust_deviation(to_db(look.power[:256, quiet])) * layout.shares[quiet] ** 0.5
    steadiest = float(np.nanquantile(deviations, 0.1))
    ratio = steadiest / DB_PER_NEPER * expected**0.5
    # A survey may misstate its averaging, so there a level floor speaks for noise all the same.
    is_level = layout.is_survey and np.ptp(np.quantile(to_db(noise.floor / layout.widths)[quiet], [0.25, 0.9])) < 1.1
    if ratio > _RESTLESS_RATIO and steadiest > _RESTLESS_DB and not is_level:
        return f"even its quietest channels vary {ratio:.0f} times as much as noise would"
    return None


def _never_settles(look: Look, noise: Noise) -> bool:
    """Whether the idle rows are only the low end of a range, with as many at each level above them."""
    gain = noise.gains[0]
    levels = to_db(common_gain(look.power / noise.reference, noise.dof_of(look.samples))) - gain.at(look.times)
    width = max(gain.deviation, DB_PER_NEPER * noise.deviation(look.samples) / len(look.layout) ** 0.5)
    counts = np.histogram(levels[np.isfinite(levels)] / width, [-1.5, 1.5, 4.5, 7.5, 10.5])[0]
    return bool((counts[1:] > np.multiply(_CROWDED, counts[0])).all())

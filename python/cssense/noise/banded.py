"""The noise of many channels: a shape across them, times one gain that moves as a whole band's floor does."""

from dataclasses import dataclass, replace

import numpy as np

from cssense.arrays import Array, to_db
from cssense.noise.across import MARGIN
from cssense.noise.cells import UNSEEN_DRIFT, scatter
from cssense.noise.doubt import Doubt, FloorPolicy, clock_text
from cssense.noise.idle import DEEP, NEVER_SETTLES, Known, Labels, Series, label, never_settles
from cssense.noise.model import Noise
from cssense.noise.per_channel import FEWEST_SLOTS, ChannelFloors, Layout, channel_floors
from cssense.noise.rises import lasting_rises
from cssense.theory.dof import EffectiveDof

_WANDER = 0.1  # of a channel's deviation: so much of the common gain's is due to weak signals, and does not matter
_OVERALL_DRIFT = 0.7  # nepers over a whole recording, however short
_BENT = 0.25  # nepers (1 dB) by which most channels may differ in their rise, if it is a change of gain
_RESTLESS = 9.0, 0.06  # times the variance of noise, and nepers (0.25 dB), beyond both of which it is no noise
_MANY_BINS = 32  # of a survey, from which each sweep shows its own gain
_PAUSE = 16  # rows of a power log that show its noise
_MOST_SCATTER = 0.5  # nepers (2.2 dB); powers that were averaged at all scatter less
_MOST_COMMON = 2.0, 0.04  # times what chance gives, or nepers, by which the common gain of IQ may scatter
_MANY = 4  # channels, from which a median tells their common gain


@dataclass(frozen=True, eq=False)
class Powers:
    """power[row, channel] at `times` in seconds, NaN where unknown. Each row took `samples`, `rate` to the second.

    In a live run, `epoch` is the Unix time from which `times` count.
    """

    power: Array
    times: Array
    layout: Layout
    samples: int
    rate: float
    epoch: float = 0.0


def common_gain(relative: Array, deviation: float) -> Array:
    """What most channels of relative[slot, channel] have in common, which their signals are not."""
    ranked, known = np.sort(relative, 1), np.isfinite(relative).sum(1)
    gain = ranked[np.arange(len(ranked)), (known * 0.3).astype(int)] / max(1 - 0.52 * deviation, 0.3) ** (
        known >= _MANY
    )
    for _ in range(2):
        near = relative <= gain[:, None] * (1 + 3 * deviation)
        gain = np.where(near, relative, 0).sum(1) / np.where(near.any(1), near.sum(1), np.nan)
    return gain


def sweep_gain(relative: Array, deviation: float) -> Array:
    """A survey's gain moves from sweep to sweep. What all its channels do together, within a margin, is no signal."""
    if relative.shape[1] < _MANY_BINS:
        return np.ones(len(relative))
    with np.errstate(all="ignore"):
        near = np.abs(np.log(relative)) < MARGIN + 3 * deviation
        middle = np.sort(np.where(near, relative, np.nan), 1)[np.arange(len(near)), near.sum(1) // 2, None]
        near &= np.abs(relative / middle - 1) < 3 * deviation + _BENT / 10
        gain = np.where(near, relative, 0).sum(1) / near.sum(1)
    return np.where((near.sum(1) >= _MANY_BINS / 2) & (np.abs(gain - 1) < MARGIN) & (deviation < MARGIN), gain, 1.0)


def banded_noise(powers: Powers, policy: FloorPolicy, given: Array | None = None) -> Noise:
    """`given` is power[slot, channel] of noise alone. The result's meter is the default one."""
    power, layout = powers.power, powers.layout
    first = channel_floors(power if given is None else given, layout, all_noise=given is not None)
    if given is None and (pause := _pause(power, first)) is not None:
        return replace(banded_noise(powers, replace(policy, follow_floor=False), pause), origin="found")
    gain, idle = np.ones(len(power)), np.ones(len(power), bool)
    noise = Noise(1.0, origin="found" if given is None else "given")
    if len(power) >= FEWEST_SLOTS and (policy.follow_floor or given is None):
        gain, idle, noise = _follow_gain(powers, first, policy, noise)
    if layout.signal_widths and (policy.follow_floor or given is None):
        gain = gain * sweep_gain(power / gain[:, None] / first.floor, first.shapes[0] ** -0.5)
    floors = (
        first
        if given is not None or (len(power) < FEWEST_SLOTS and not layout.signal_widths)
        else channel_floors((power / gain[:, None])[idle], layout, power.shape[1] == 1)
    )
    level = float(np.nanmedian(floors.floor / layout.widths)) if np.isfinite(floors.floor).any() else 1.0
    track = None if noise.track is None else noise.track * [[1], [level]]
    doubts = (*noise.doubts, *_doubts(powers, floors) * (given is None))
    dof = EffectiveDof(((1.0, *np.maximum(floors.shapes / powers.samples, 1e-12).tolist()),))
    return replace(
        noise, power=level, dof=dof, track=track, doubts=doubts, shape=floors.floor / level, shares=layout.shares
    )


def with_whole_samples(noise: Noise) -> tuple[Noise, int]:
    """For powers that were given as one sample each: the samples that they are worth, and the noise in those terms."""
    shapes = np.minimum(noise.dof.table[0][1:], 1e8)
    samples = int(np.ceil(shapes.max()))
    return replace(noise, dof=EffectiveDof(((1.0, *(shapes / samples).tolist()),))), samples


def _pause(power: Array, floors: ChannelFloors) -> Array | None:
    """A fading signal passes for wide noise in one channel alone. Gives the rows of a far steadier lull, if any."""
    levels = np.log(power[power > 0])
    if power.shape[1] > 1 or len(levels) < FEWEST_SLOTS:
        return None
    rows = np.lib.stride_tricks.sliding_window_view(levels, _PAUSE)
    quietest = rows[rows.max(1).argmin()]
    level, deviation = quietest.mean(), quietest.std(ddof=1)
    if np.log(floors.floor[0]) - level < DEEP or deviation > floors.shapes[0] ** -0.5 / 2:
        return None
    alike = (rows.max(1) <= level + 4 * deviation) & (rows.mean(1) <= level + deviation)
    return np.exp(levels[np.convolve(alike, np.ones(_PAUSE)) > 0, None])


def _follow_gain(
    powers: Powers, floors: ChannelFloors, policy: FloorPolicy, noise: Noise
) -> tuple[Array, Array, Noise]:
    """The gain in each row, the rows in which most channels are idle, and `noise` with that track."""
    quiet, deviation = ~floors.steady & np.isfinite(floors.floor), float(floors.shapes[0]) ** -0.5
    relative = powers.power[:, quiet] / floors.floor[quiet]
    common = common_gain(relative, deviation) if quiet.any() else np.zeros(len(relative))
    if (usable := common > 0).sum() < FEWEST_SLOTS:
        return np.ones(len(common)), np.ones(len(common), bool), noise
    levels, times, relative = np.log(common[usable]), powers.times[usable], relative[usable]

    def alike(lower: Array, upper: Array) -> bool:
        if not (lower.any() and upper.any()):
            return True
        low, high = (np.nan_to_num(relative[each], nan=1.0)[:256].mean(0) for each in (lower, upper))
        return bool(
            np.ptp(np.quantile(np.log(high / low), [0.2, 0.8]))
            < _BENT + 2 * deviation / min(lower.sum(), upper.sum()) ** 0.5
        )

    own = max(
        1.05 * float(np.median(np.abs(np.diff(levels)))) * (quiet.sum() > 1), deviation / quiet.sum() ** 0.5, 1e-4
    )
    if powers.layout.white and quiet.sum() >= _MANY:  # in IQ, noise gives the channels nothing in common
        own = min(own, max(_MOST_COMMON[0] / (powers.layout.white * quiet.sum()) ** 0.5, _MOST_COMMON[1]))
    drift = max(UNSEEN_DRIFT, _OVERALL_DRIFT / max(times[-1] - times[0], 1e-9))
    series = Series(levels, times, own, alike, drift, wander=_WANDER * deviation)
    labels = label(series, Known(0.0, float(times[0]), slack=0.0) if noise.origin == "given" else None)
    if noise.origin != "given" and (measured := min(scatter(series, labels.steady), 2 * own)) > 1.1 * own:
        labels = label(series := replace(series, deviation=measured))
    labels, noise = _settle_rises(series, labels, policy, noise, powers.epoch)
    if powers.layout.white and noise.origin != "given" and labels.idle.any() and never_settles(series, labels.idle):
        noise = replace(noise, doubts=(*noise.doubts, Doubt.not_noise(times[0], times[-1], NEVER_SETTLES, 0.0)))
    if labels.steady.sum() < FEWEST_SLOTS / 2:
        return np.ones(len(common)), usable, noise
    where, floor = series.floor(labels.idle)
    floor += np.log(np.mean(np.exp(levels - np.interp(times, where, floor))[labels.steady]))
    if noise.origin == "given" and np.abs(floor).max() < deviation / 2:  # weak signals would explain as much
        floor = 0 * floor
    usable[usable] = labels.steady
    track = np.array([where * powers.rate, np.exp(floor)])
    return np.interp(powers.times * powers.rate, *track), usable, replace(noise, track=track)


def _settle_rises(
    series: Series, labels: Labels, policy: FloorPolicy, noise: Noise, epoch: float
) -> tuple[Labels, Noise]:
    idle, dips = labels.idle.copy(), labels.dips.copy()
    for rise in lasting_rises(series, labels, policy.rise_hold, []):
        if (rise.ends and policy.lasting_rise == "signal") or not series.alike(labels.steady, rise.mask(len(idle))):
            continue
        start, stop = series.times[rise.cells][[0, -1]].tolist()
        size = rise.level - (float(np.interp(start, *series.floor(labels.steady))) if labels.steady.any() else 0.0)
        came_first = rise.cells.start == 0 and idle.any()
        when = f"until {clock_text(epoch + stop)}" if came_first else f"from {clock_text(epoch + start)} on"
        noise = replace(noise, steps=(*noise.steps, stop if rise.cells.start == 0 else start))
        if policy.lasting_rise == "noise":
            idle[rise.cells], dips[rise.cells] = rise.labels.idle, rise.labels.dips
            noise = replace(noise, notes=(*noise.notes, f"{when} its floor is {to_db(np.exp(size)):.1f} dB higher"))
        else:
            noise = replace(noise, doubts=(*noise.doubts, Doubt.lasting_rise(start, stop, size, when)))
    return Labels(idle, dips), noise


def _doubts(powers: Powers, floors: ChannelFloors) -> list[Doubt]:
    start, stop = float(powers.times[0]), float(powers.times[-1] + powers.samples / powers.rate)
    dof, white = float(floors.shapes[0]), powers.layout.white or powers.layout.expected
    if len(powers.power) < FEWEST_SLOTS and powers.power.shape[1] < _MANY:
        return [Doubt.not_noise(start, stop, "it has too few slots and channels to compare", 0.0)]
    if powers.power.shape[1] == 1 and not white and dof**-0.5 > _MOST_SCATTER:
        return [Doubt.not_noise(start, stop, f"even its quietest rows scatter by {4.34 * dof**-0.5:.0f} dB", 0.0)]
    if white and len(powers.power) >= FEWEST_SLOTS and (ratio := _restlessness(powers, floors, white)):
        finding = f"even its quietest channels vary {ratio:.0f} times as much as noise would"
        return [Doubt.not_noise(start, stop, finding, 0.0, may_hold_peaks=powers.layout.signal_widths is not None)]
    if floors.plateau.any():
        lift = float(np.log(np.nanmedian(powers.power[:, floors.plateau] / floors.floor[floors.plateau])))
        return [Doubt.not_noise(start, stop, "the channels around its centre stand above all the others", lift)]
    return []


def _restlessness(powers: Powers, floors: ChannelFloors, white: float) -> float:
    """How many times too much the steadiest channels change from slot to slot; 0 if that is no cause for doubt.

    A survey may hold peaks or misstate its averaging, so there a level floor speaks for noise all the same.
    """
    quiet = np.isfinite(floors.floor) & ~floors.steady
    if not quiet.any() or floors.shapes[0] * _RESTLESS[0] > white:
        return 0.0
    with np.errstate(all="ignore"):
        steps = np.abs(np.diff(np.log(powers.power[:1024, quiet]), axis=0))
    middles = np.sort(steps, 0)[np.isfinite(steps).sum(0) // 2 - 1, np.arange(quiet.sum())]
    deviation = 1.05 * float(np.nanquantile(np.r_[middles * np.sqrt(powers.layout.shares[quiet]), np.inf], 0.1))
    level = np.ptp(np.quantile(np.log(floors.floor / powers.layout.widths)[quiet], [0.25, 0.9])) < _BENT
    restless = _RESTLESS[1] < deviation < np.inf and deviation**2 * white > _RESTLESS[0]
    return deviation * white**0.5 if restless and not (powers.layout.signal_widths and level) else 0.0

"""Each channel's occupancy with its uncertainty, by batch means, and corrected for false alarms and misses."""

import functools
import itertools

import numpy as np
from scipy import special

from cssense.arrays import Array, ratio
from cssense.channels import ChannelPlan
from cssense.fusion.decisions import UNKNOWN, Decisions
from cssense.outputs.time_bins import TimeBins

ESTIMATES = (
    *("occupancy_low", "occupancy_high", "corrected_occupancy", "corrected_low", "corrected_high"),
    *("mean_busy_time", "mean_idle_time"),
)
_BATCHES = 32  # at most; when they run out, pairs of them merge
_STEPS = {"well_above": 1.0, "far_above": 3.0}  # σ above the threshold: how many hits reach them tells the misses
_MEANS = np.geomspace(0.8, 3000, 120)  # σ by which a signal may lie above the noise
_AMOUNTS_OF_FADING, _FADES = (0, 0.1, 0.3, 1), 400  # that it may have, and the fades over which it is averaged
_CLEAR = 4.0  # σ by which there must be more busy slots than false alarms, before misses are made up for
# Decisions flicker if their gaps of one slot are at least:
_FLICKER_OVER_CHANCE = 1.5  # times as frequent as by chance,
_FLICKER_SHARE = 0.04  # this share of all gaps,
_FLICKER_GAPS = 20  # and so many
_SERIES = "decided", "busy", "alone", "false_alarms", "above", *_STEPS, "probable"


class Occupancy:
    """Of the whole band, until it is carried to a plan. Its memory does not grow, and batching changes nothing."""

    def __init__(self) -> None:
        self._batches = TimeBins()
        self._changes = np.zeros((3, 1))  # the ends of busy stretches, their beginnings, and those after one idle slot
        self._last_two = np.full((2, 1), UNKNOWN, np.int8)

    def carry(self, plan: ChannelPlan, old: ChannelPlan | None) -> None:
        self._batches.carry(plan, old)
        self._changes = plan.carried(self._changes, old)
        self._last_two = plan.carried(self._last_two, old, UNKNOWN)

    def total(self, series: str) -> Array:
        """[channel], such as the "decided" or the "busy" slots."""
        return self._batches.sums(series).sum(0)

    def add(self, occupied: Array, decisions: Decisions | None = None) -> None:
        """Without the `decisions` that `occupied` is of, nothing is corrected."""
        known, busy = occupied != UNKNOWN, occupied == 1
        self._batches.advance(self._batches.end, len(occupied), _BATCHES)
        self._batches.add("decided", known)
        self._batches.add("busy", busy)
        if decisions is not None:
            self._add_evidence(decisions, known, busy)
        joined = np.concatenate([self._last_two, occupied])
        busy, idle = joined == 1, joined == 0
        begins = idle[1:-1] & busy[2:]
        self._changes += [each.sum(0) for each in (busy[1:-1] & idle[2:], begins, begins & busy[:-2])]
        self._last_two = joined[-2:]

    def _add_evidence(self, decisions: Decisions, alone: Array, above: Array) -> None:
        """Slots count as decided `alone`, and as `above` the threshold, unless smoothing gave them a probability."""
        if decisions.probability is not None:
            alone = alone & np.isnan(decisions.probability)
            above = above & alone
            self._batches.add("probable", np.nan_to_num(decisions.probability))
        beyond = {name: above.copy() for name in _STEPS}
        # Votes tell nothing of the signal's strength, so with them none counts as missed.
        if not decisions.votes and (cells := np.nonzero(above))[0].size:
            margins = np.subtract(
                *decisions.score(np.array([decisions.statistic[cells], decisions.threshold[cells]]), cells)
            )
            for name, step in _STEPS.items():
                beyond[name][cells] = margins > step
        self._batches.add("alone", alone)
        self._batches.add("false_alarms", decisions.false_alarm * alone)
        self._batches.add("above", above)
        for name, slots in beyond.items():
            self._batches.add(name, slots)

    def columns(self, slot_length: float) -> dict[str, Array]:
        """The 95% intervals are for the share in the long run. What cannot be told is NaN."""
        totals = {name: self.total(name) for name in _SERIES}
        # The jackknife leaves out one batch at a time.
        others = {name: totals[name] - self._batches.sums(name) for name in _SERIES}
        decided, busy, slots = totals["decided"], totals["busy"], self._batches.sums("decided")
        corrected = _corrected(totals, totals)
        low, high = _interval(ratio(busy, decided, np.nan), ratio(others["busy"], others["decided"]), slots)
        least, most = _interval(corrected, _corrected(others, totals), slots)
        times = ratio([busy, decided - busy], self._changes[:2], np.nan) * slot_length
        return dict(zip(ESTIMATES, (low, high, np.clip(corrected, 0, 1), least, most, *times), strict=True))

    @property
    def flickers(self) -> Array:
        """Whether busy stretches break up, and are not merely short."""
        ends, begins, gaps = self._changes
        chance = ends * ratio(begins, self.total("decided") - self.total("busy"))
        beyond_chance = gaps > _FLICKER_OVER_CHANCE * chance + 4 * chance**0.5
        return beyond_chance & (gaps > _FLICKER_SHARE * ends) & (gaps > _FLICKER_GAPS)


def _corrected(sums: dict[str, Array], totals: dict[str, Array]) -> Array:
    """Slots that were decided alone are corrected by Rogan and Gladen's formula; smoothed ones have a probability."""
    false_alarm = np.clip(ratio(sums["false_alarms"], sums["alone"]), 1e-300, 0.99)
    excess = sums["above"] - sums["alone"] * false_alarm
    clear = totals["above"] - totals["false_alarms"] > _CLEAR * np.sqrt(totals["false_alarms"] + 1)
    threshold = -special.ndtri(np.clip(ratio(totals["false_alarms"].sum(), totals["alone"].sum()), 1e-300, 0.99))
    far_hits = totals["far_above"]  # of which a few more by chance must not pass for fading
    far_error = ratio(np.sqrt(far_hits * (1 - ratio(far_hits, totals["above"])) + 1), totals["above"])
    detection = np.ones(excess.shape)
    for _ in range(3):  # the idle slots, and so the false alarms among those counts, depend on the answer
        idle = sums["alone"] - excess / np.maximum(detection - false_alarm, 0.05)
        hits = sums["above"] - idle * false_alarm
        near, far = (
            ratio(sums[name] - idle * special.ndtr(special.ndtri(false_alarm) - step), hits)
            for name, step in _STEPS.items()
        )
        detection = np.where(clear, _detection(near, far, far_error, float(threshold)), 1.0)
    return ratio(excess / np.maximum(detection - false_alarm, 0.05) + sums["probable"], sums["decided"], np.nan)


def _detection(near: Array, far: Array, far_error: Array, threshold: float) -> Array:
    """Of the signal of which those shares of the hits reach the two `_STEPS` above the threshold.

    The first share gives its mean for each amount of fading, and the second tells between those.
    """
    fitted = [[np.interp(near, nears, each) for each in others] for nears, *others in _curves(round(threshold, 3))]
    detection, steady_far = fitted[0]
    far = np.where(far > steady_far + _CLEAR * far_error, far, 0)
    for (less, less_far), (more, more_far) in itertools.pairwise(fitted):
        detection = detection + (more - less) * np.clip(ratio(far - less_far, np.maximum(more_far - less_far, 0)), 0, 1)
    return np.where(near < 1, detection, 1.0)


@functools.lru_cache(maxsize=64)
def _curves(threshold: float) -> list[tuple[Array, Array, Array]]:
    """For each amount of fading, by the signal's mean: the share of hits at the near step, Pd, and that at the far."""
    quantiles, steps = (np.arange(_FADES) + 0.5) / _FADES, np.array([0, *_STEPS.values()])[:, None, None]
    curves = []
    for amount in _AMOUNTS_OF_FADING:
        fades = special.gammaincinv(1 / amount, quantiles) * amount if amount else np.ones(1)
        hits, near, far = special.ndtr(np.outer(_MEANS + max(threshold - 2.5, 0), fades) - threshold - steps).mean(2)
        curves.append((near / hits, hits, far / hits))
    return curves


def _interval(estimate: Array, without: Array, slots: Array) -> tuple[Array, Array]:
    """Wilson's interval for as many independent slots as the estimates `without` each batch are worth."""
    count, share = np.maximum(np.count_nonzero(slots, axis=0), 2), np.clip(estimate, 0, 1)
    pulls = np.nan_to_num(without - estimate) * (slots > 0)
    squares = (pulls**2).sum(0)
    # Batches that are shorter than the bursts still resemble their neighbours.
    correlation = np.clip(ratio((pulls[1:] * pulls[:-1]).sum(0), squares) + 2 / count, 0, 0.85)
    variance = np.maximum(squares * (count - 1) / count * (1 + correlation) / (1 - correlation), 1e-300)
    spread = np.maximum(share * (1 - share), np.minimum(2 * np.sqrt(variance), 0.25))
    independent_slots = np.where(squares > 1e-24, np.minimum(spread / variance, slots.sum(0)), slots.sum(0))
    weight = special.stdtrit(count - 1, 0.975) ** 2 / np.maximum(independent_slots, 1e-9)
    centre, reach = share + weight / 2, np.sqrt(weight * share * (1 - share) + weight**2 / 4)
    return np.clip((centre - reach) / (1 + weight), 0, share), np.clip((centre + reach) / (1 + weight), share, 1)

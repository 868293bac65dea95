"""A frequency axis in pixels: which channels each column shows, and where the axis is broken."""

from dataclasses import dataclass

import numpy as np

from cssense.arrays import Array, ratio
from cssense.channels import ChannelPlan

_MOST_BANDS = 5
_WIDEST_GAP = 0.5  # of all that is covered; a wider one is cut out of the axis


def bands(plan: ChannelPlan) -> Array:
    """The lowest and highest frequency of each part of the axis."""
    order = np.argsort(plan.frequency - plan.bandwidth / 2)
    low = (plan.frequency - plan.bandwidth / 2)[order]
    high = np.maximum.accumulate((plan.frequency + plan.bandwidth / 2)[order])
    gaps = np.maximum(low[1:] - high[:-1], 0)
    widest = np.argsort(-gaps)[: _MOST_BANDS - 1]
    cuts = np.sort(widest[gaps[widest] > _WIDEST_GAP * (high[-1] - low[0] - gaps.sum())])
    return np.column_stack([low[np.r_[0, cuts + 1]], high[np.r_[cuts, -1]]])


@dataclass(frozen=True, eq=False)
class Columns:
    """Columns between `edges`.

    Attributes:
        owner: [column], the narrowest channel there, or -1 in a gap.
        thin, places: the channels that are narrower than a column, and the column of each.
    """

    edges: Array
    owner: Array
    thin: Array
    places: Array

    @classmethod
    def of(cls, plan: ChannelPlan, low: float, high: float, count: int) -> "Columns":
        centre, width = (plan.frequency - low) * count / (high - low), plan.bandwidth * count / (high - low)
        inside, owner = np.flatnonzero((centre > 0) & (centre < count)), np.full(count, -1)
        named = np.isin(inside, [index for index, _ in plan.names])
        order = inside[np.lexsort((named, -width[inside]))]
        # The margin closes the seams that rounded frequencies leave.
        spans = np.rint(centre[order, None] + np.outer(width[order], [-0.501, 0.501])).clip(0).astype(int)
        for channel, (start, stop) in zip(order.tolist(), spans.tolist(), strict=True):
            owner[start:stop] = channel
        thin = inside[width[inside] < 1]
        owner[centre[thin].astype(int)] = thin
        return cls(np.linspace(low, high, count + 1), owner, thin, centre[thin].astype(int))

    def peak(self, values: Array) -> Array:
        """From values[..., channel] to values[..., column]: the highest of those that are known."""
        shown = np.where(self.owner >= 0, values[..., self.owner], np.nan)
        if len(self.thin):
            columns, starts = np.unique(self.places, return_index=True)
            shown[..., columns] = np.fmax.reduceat(values[..., self.thin], starts, -1)
        return shown

    def mean(self, values: Array) -> Array:
        """Likewise, their mean."""
        shown = np.where(self.owner >= 0, values[..., self.owner], np.nan)
        if len(self.thin):
            columns, starts = np.unique(self.places, return_index=True)
            thin = values[..., self.thin]
            total, count = (np.add.reduceat(each, starts, -1, float) for each in (np.nan_to_num(thin), ~np.isnan(thin)))
            shown[..., columns] = ratio(total, count, np.nan)
        return shown

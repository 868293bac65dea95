"""What is known of a receiver's channels beforehand: their widths, and where each lies in which tuning."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cssense.arrays import Array, spans
from cssense.dsp.meter import Meter
from cssense.dsp.rows import SEGMENT

_NARROW_SHARE = 1 / 16  # of one tuning: what is wider must be steep or lopsided to be a signal
_NARROW_HZ = 1.2e6  # the same in a survey: a few FM stations with their skirts
_WIDEST_HZ = 80e6  # of any signal in a survey: a block of LTE downlinks
_FEWEST_HOPS = 3  # that show a line to be the receiver's
_EVERY_HOP = 0.8  # the share of the hops that must have it; signals hide it in some
_STATION_RATIO = 10.0  # times the excess of the other hops' lines
_WIDEST_LINE = 3  # channels
_OFF_THE_EDGE = 0.01  # of a channel, so that places which lie between two all round the same way
_FEWEST_CHANNELS = 16  # of a hop, which tell its gain


@dataclass(frozen=True, eq=False)
class ChannelLayout:
    """Arrays have a value for each channel. The whole band and a power log are one channel.

    Attributes:
        widths: as shares of the sample rate, or in a survey in Hz.
        place: in its tuning, from -1 at the lower edge to 1 at the upper.
        hop: in a survey, the number of that tuning.
        bin_width: of a survey's bins, in the unit of `place`.
        white: from samples to the degrees of freedom that white noise has in the narrowest channel. None for tables.
        averages: roughly those, where a survey tells them.
    """

    widths: Array
    place: Array
    hop: Array | None = None
    bin_width: float = 0.0
    white: Callable[[int], float] | None = None
    averages: float | None = None

    @classmethod
    def of(cls, meter: Meter) -> "ChannelLayout":
        band, channelizer = meter.band, meter.channelizer
        if channelizer:
            place = 2 * (channelizer.plan.frequency - channelizer.centre) / channelizer.rate
            return cls(channelizer.widths, place, white=lambda samples: samples * channelizer.efficiency(samples))
        if band:
            place = np.array([2 * band.centre])
            return cls(
                np.array([band.width]), place, white=lambda samples: samples * band.efficiency(min(samples, SEGMENT))
            )
        return cls(np.ones(1), np.zeros(1), white=float)

    def __len__(self) -> int:
        return len(self.widths)

    @property
    def is_survey(self) -> bool:
        return self.hop is not None

    @cached_property
    def shares(self) -> Array:
        """Degrees of freedom against the narrowest channel's."""
        return self.widths / self.widths.min()

    @cached_property
    def hops(self) -> list[slice]:
        starts = [0] if self.hop is None else np.flatnonzero(np.diff(self.hop, prepend=-1)).tolist()
        return [slice(*edges) for edges in zip(starts, [*starts[1:], len(self)], strict=True)]

    @cached_property
    def tunings(self) -> list[slice]:
        """The channels that share a gain: each hop, or the whole sweep where its hops are too small to tell theirs."""
        starts = [hop.start for hop in self.hops if hop.stop - hop.start >= _FEWEST_CHANNELS]
        starts = [0, *starts[1:]] if 2 * len(starts) > len(self.hops) else [0]
        return [slice(*edges) for edges in zip(starts, [*starts[1:], len(self)], strict=True)]

    @cached_property
    def tuning_sizes(self) -> list[int]:
        return [tuning.stop - tuning.start for tuning in self.tunings]

    def lines_in_every_hop(self, steady: Array, excess: Array) -> Array:
        """Those of the `steady` channels of a survey that are narrow, and at a place where nearly all hops have one.

        One whose `excess` over the floor is far above the others' there is a station on top of such a line.
        """
        size = max(hop.stop - hop.start for hop in self.hops)
        places = np.round((self.place + 1) * size / 2 - 0.5 + _OFF_THE_EDGE).astype(int).clip(0)
        hops, with_one = np.bincount(places), np.bincount(places, steady)
        is_common = (hops >= _FEWEST_HOPS) & (with_one >= _EVERY_HOP * hops)
        for first, stop in spans(is_common):
            is_common[first:stop] = stop - first <= _WIDEST_LINE < size / 2
        usual = np.zeros(len(hops))
        for place in np.flatnonzero(is_common):
            usual[place] = np.median(excess[steady & (places == place)])
        return steady & is_common[places] & (excess < _STATION_RATIO * usual[places])

    @property
    def narrow(self) -> int:
        """Channels that a signal may fill and still be told by its neighbours alone."""
        if self.is_survey:
            return min(max(round(_NARROW_HZ / np.median(self.widths)), 9), max(len(self) // 4, 3))
        return max(round(2 * _NARROW_SHARE * len(self)), 3)

    @property
    def widest(self) -> int:
        return max(round(_WIDEST_HZ / np.median(self.widths)), self.narrow)

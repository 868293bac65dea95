"""Channel plans: how a band is cut up. Frequencies are absolute where the tuning is known, and else from the centre."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cssense.arrays import Array
from cssense.errors import InputError
from cssense.fields import Checked, checked, key, keys_of, listing, number, positive, text

MAX_CHANNELS = 4096
"""Of one receiver of IQ."""
MAX_BINS = 50_000
"""Of a survey, and of all nodes together: what one message can describe."""
CONTEXT_CHANNELS = 1024
"""On either side of those that are asked for, which show their floor."""

_AIR_BAND_HZ = 25_000 / 3  # its 8.33 kHz channels; as typed, the grid would be half a channel off at 121.5 MHz
_AIR_BAND_AS_TYPED_HZ = 8330, 8334
_LOWEST_IGNORED_HZ = 7250
_ROUNDING = 1e-6  # of a channel's width, by which it may stick out of a band


def frequency_range(value: Any) -> tuple[float, float]:
    """Two frequencies, as a pair or as LOW:HIGH."""
    try:
        low, high = listing(number(), 2)(value.split(":") if isinstance(value, str) else value)
    except ValueError:
        low = high = 0
    if not low < high:
        raise ValueError('two rising frequencies, such as ["446.0M", "446.2M"] or 446.0M:446.2M')
    return low, high


def frequency_or_range(value: Any) -> tuple[float, float]:
    """One frequency is a range of no width. So low a number as 446.2 is meant in MHz."""
    try:
        ends = listing(number(), 2)(value.split(":") if isinstance(value, str) else np.atleast_1d(value).tolist())
    except ValueError:
        ends = ()
    if not ends or ends[0] > ends[-1] or 0 < max(map(abs, ends)) < _LOWEST_IGNORED_HZ:
        raise ValueError("a frequency with its unit, such as 446.2M, or two rising ones, such as 446.0M:446.2M")
    return ends[0], ends[-1]


def spanned(spans: Any) -> tuple[tuple[float, float], tuple[tuple[float, float], ...]]:
    """The range that holds one span or several, and the gaps between them."""
    is_one = not isinstance(spans, list | tuple) or not any(
        isinstance(each, list | tuple) or ":" in str(each) for each in spans
    )
    first, *others = sorted(checked("span", each, frequency_range) for each in ([spans] if is_one else spans))
    gaps, end = [], first[1]
    for low, high in others:
        gaps += [(end, low)] * (end < low)
        end = max(end, high)
    return (first[0], end), tuple(gaps)


def _named(value: Any) -> tuple[str, float, float]:
    try:
        name, frequency, bandwidth = (value[k] for k in _NAMED_KEYS) if isinstance(value, dict) else value
        if len(value) == len(_NAMED_KEYS):
            return text(64)(name), number()(frequency), positive(bandwidth)
    except (KeyError, TypeError, ValueError):
        pass
    raise ValueError('like { name = "calling", frequency = "446.00625M", bandwidth = "12.5k" }')


_NAMED_KEYS = "name", "frequency", "bandwidth"


@dataclass(frozen=True, eq=False)
class ChannelPlan:
    """Channels in the order of their centres. `names` has the index of each that has a name."""

    frequency: Array
    bandwidth: Array
    names: tuple[tuple[int, str], ...] = ()

    @classmethod
    def of(cls, frequency: Array, bandwidth: Array) -> "ChannelPlan":
        keys = np.unique(_keys(frequency, bandwidth))
        return cls(keys.real, keys.imag)

    def __len__(self) -> int:
        return len(self.frequency)

    @cached_property
    def labels(self) -> list[str]:
        """Each channel's name, or else its index, with a # before it if that is another channel's name."""
        named, labels = dict(self.names), []
        taken = set(named.values())
        for index in range(len(self)):
            label = str(index)
            while label in taken:
                label = "#" + label
            labels.append(named.get(index, label))
        return labels

    def places(self, frequency: Array, bandwidth: Array) -> Array:
        """The index of each such channel, or -1."""
        own, wanted = _keys(self.frequency, self.bandwidth), _keys(frequency, bandwidth)
        places = np.minimum(np.searchsorted(own, wanted), len(own) - 1)
        return np.where(own[places] == wanted, places, -1)

    def find(self, channel: str | float) -> int | None:
        """The channel of that name, or the one nearest to that frequency among those that hold it."""
        if channel in (named := {name: index for index, name in self.names}):
            return named[str(channel)]
        try:
            away = np.abs(self.frequency - number()(channel))
        except ValueError:
            return None
        away = np.where(away <= self.bandwidth / 2, away, np.inf)
        return int(away.argmin()) if np.isfinite(away).any() else None

    def carried(self, values: Array, old: "ChannelPlan | None", empty: float = 0.0) -> Array:
        """values[..., channel] of an `old` plan, in this one's columns. A plan grows as live nodes join."""
        grown = np.full((*values.shape[:-1], len(self)), empty, values.dtype)
        if old is not None:
            places = self.places(old.frequency, old.bandwidth)
            grown[..., places[places >= 0]] = values[..., places >= 0]
        return grown


def _keys(frequency: Array, bandwidth: Array) -> Array:
    """Complex numbers sort by centre and then by width. The rounding lets each host work them out by itself."""
    return np.round(np.asarray(frequency, float), 2) + 1j * np.round(np.asarray(bandwidth, np.float32).astype(float), 2)


@dataclass(frozen=True)
class Channels(Checked):
    """The [channels] table."""

    width: float | None = key(number(0.1, 1e12), None)
    span: tuple[float, float] | None = key(frequency_range, None)
    origin: float = key(number(), 0.0)
    ignore: tuple[tuple[float, float], ...] = key(listing(frequency_range, MAX_CHANNELS), ())
    named: tuple[tuple[str, float, float], ...] = key(listing(_named, MAX_CHANNELS), ())
    is_fine: bool = False
    """Whether this is a scan's own grid, on which a signal spans several channels, and may leak into more."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.width and _AIR_BAND_AS_TYPED_HZ[0] <= self.width <= _AIR_BAND_AS_TYPED_HZ[1]:
            object.__setattr__(self, "width", _AIR_BAND_HZ)
        if len({name for name, _, _ in self.named}) < len(self.named):
            raise InputError("two channels have the same name; give each its own")

    @classmethod
    def given(cls, value: Any) -> "Channels | None":
        """From a block's argument: a dict of the table's keys, or nothing for the whole band."""
        if not value or isinstance(value, Channels):
            return value or None
        if not isinstance(value, dict) or set(value) - set(keys_of(cls)):
            raise InputError(f'channels must be a dict such as {{"width": 12.5e3}}, of {", ".join(keys_of(cls))}')
        return cls(**value)

    def within(self, low: float, high: float, most: int, bins: ChannelPlan | None = None) -> ChannelPlan:
        """The channels that lie wholly between `low` and `high`. With no width, a survey's `bins` are channels."""
        if self.width:
            start, stop = (max(low, self.span[0]), min(high, self.span[1])) if self.span else (low, high)
            first, last = math.floor((start - self.origin) / self.width), math.ceil((stop - self.origin) / self.width)
            if bins:  # a survey's hops may lie far apart
                numbers = _numbers_near((bins.frequency - self.origin) / self.width, 1, first, last + 1)
            elif last - first > 16 * most:
                raise _too_many(last - first, most)
            else:
                numbers = np.arange(first, last + 1)
            centres = self.origin + numbers * self.width
            bins = ChannelPlan(centres, np.full(len(centres), self.width))
        elif bins is None and not self.named:
            raise InputError("channels of IQ need a width; give a channel width (--channel-width)")
        centres, widths = (bins.frequency, bins.bandwidth) if bins else np.zeros((2, 0))
        keep = (centres >= self.span[0]) & (centres <= self.span[1]) if self.span else np.ones(len(centres), bool)
        for start, stop in self.ignore:
            keep &= np.abs(centres - (start + stop) / 2) >= (stop - start + widths * (1 - _ROUNDING)) / 2
        centres = np.r_[centres[keep], [each[1] for each in self.named]]
        widths = np.r_[widths[keep], [each[2] for each in self.named]]
        inside = np.abs(centres - (low + high) / 2) <= (high - low - widths * (1 - _ROUNDING)) / 2
        if not inside.any():
            raise InputError(
                f"no channel lies within its band, {low / 1e6:.9g} to {high / 1e6:.9g} MHz; "
                "check the width, the span and the frequency, which are all in Hz, as in 446.1M"
            )
        if len(plan := ChannelPlan.of(centres[inside], widths[inside])) > most:
            raise _too_many(len(plan), most)
        return self.naming(plan)

    def most_within(self, bandwidth: float) -> int:
        """An upper bound on the channels that lie in a band so wide, wherever it is."""
        span = min(bandwidth, self.span[1] - self.span[0] + (self.width or 0)) if self.span else bandwidth
        return min(len(self.named) + (math.floor(span / self.width + _ROUNDING) if self.width else 0), MAX_CHANNELS)

    def context(self, plan: ChannelPlan, low: float, high: float, width: float) -> tuple[ChannelPlan, Array]:
        """`plan` with a grid of that `width` wherever it leaves room, and where its own channels lie in that.

        A floor is judged by its neighbours, however few channels are asked for.
        """
        first, stop = math.ceil((low - self.origin) / width + 0.5), math.floor((high - self.origin) / width + 0.5)
        numbers = _numbers_near((plan.frequency - self.origin) / width, CONTEXT_CHANNELS - 1, first, stop)
        centres, narrow = self.origin + numbers * width, plan.bandwidth <= width * (1 + _ROUNDING)
        taken = np.r_[-np.inf, plan.frequency[narrow], np.inf]
        after = np.searchsorted(taken, centres)
        centres = centres[np.minimum(centres - taken[after - 1], taken[after] - centres) > 0.75 * width]
        whole = ChannelPlan.of(np.r_[plan.frequency, centres], np.r_[plan.bandwidth, np.full(len(centres), width)])
        return whole, whole.places(plan.frequency, plan.bandwidth)

    def naming(self, plan: ChannelPlan) -> ChannelPlan:
        places = plan.places(*np.array([each[1:] for each in self.named]).reshape(-1, 2).T).tolist()
        names = tuple((place, each[0]) for place, each in zip(places, self.named, strict=True) if place >= 0)
        return ChannelPlan(plan.frequency, plan.bandwidth, names)

    def admits(self, plan: ChannelPlan) -> bool:
        """Whether a node's channels are on this grid."""
        if not self.width:
            return True
        number = (plan.frequency - self.origin) / self.width
        fits = np.isclose(plan.bandwidth, self.width, 1e-4, 0.01) & (np.abs(number - np.round(number)) < 0.01)
        fits[[index for index, _ in self.naming(plan).names]] = True
        return bool(fits.all())


def _numbers_near(places: Array, reach: int, first: int, stop: int) -> Array:
    """The whole numbers from `first` up to `stop` that lie within `reach` of one of the rising `places`."""
    nearest = np.round(places)
    groups = np.split(nearest, np.flatnonzero(np.diff(nearest) > 2 * reach) + 1)
    return np.concatenate([np.arange(max(each[0] - reach, first), min(each[-1] + reach + 1, stop)) for each in groups])


def _too_many(count: int, most: int) -> InputError:
    return InputError(
        f"{count} channels are more than the limit of {most}; give a larger channel width (--channel-width), "
        "or a span (--span)"
    )

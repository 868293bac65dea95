"""What nodes and the fusion center say to each other. docs/wire.md gives the encoding."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cssense.arrays import Array
from cssense.channels import MAX_BINS, ChannelPlan
from cssense.dsp.slots import NEVER
from cssense.errors import InputError
from cssense.fields import Check, Checked, choice, flag, key, keys_of, node_name, number, sample_count, text
from cssense.scenario import MAX_NODES, gain_check, slot_length
from cssense.theory.dof import WHITE, EffectiveDof

MAX_BATCH = 65536
"""The most slots in one `Reports`."""

_FLOAT = np.dtype("<f4")
slot_number = number(0, 2**53, whole=True)
_frequency = number(0, 1e30)


def floats(value: Any) -> Array:
    """Little-endian float32 values, from an array or from its bytes."""
    if isinstance(value, bytes) and len(value) % 4 == 0 and 0 < len(value) <= 4 * MAX_BATCH:
        return np.frombuffer(value, _FLOAT)
    if not isinstance(value, np.ndarray) or not 0 < len(value) <= MAX_BATCH:
        raise ValueError(f"1 to {MAX_BATCH} float32 values")
    return value.astype(_FLOAT, copy=False)


CHANNEL = np.dtype([("frequency", "<f8"), ("bandwidth", "<f4"), ("share", "<f4"), ("floor", "<f4")])


def channel_records(value: Any) -> Array:
    """Records of `CHANNEL`, from an array or from its bytes."""
    if isinstance(value, bytes) and len(value) % CHANNEL.itemsize == 0:
        value = np.frombuffer(value, CHANNEL)
    if isinstance(value, np.ndarray) and value.dtype == CHANNEL and 0 < len(value) <= MAX_BINS:
        with np.errstate(invalid="ignore"):
            ranges = [np.abs(value["frequency"]) < 1e14, value["bandwidth"] >= 0.01, value["bandwidth"] < 1e13]
            ranges += [(value[name] >= 0) & (value[name] < 1e30) for name in ("share", "floor")]
        if np.all(ranges) and len(ChannelPlan.of(value["frequency"], value["bandwidth"])) == len(value):
            return value
    raise ValueError(f"1 to {MAX_BINS} different records of a frequency, a bandwidth, a share and a floor")


MODULATED, TONE = 1, 2
"""The kinds of a signal that never stops. A channel without one has 0."""


def _by_channel(dtype: str, highest: float) -> Check:
    """A value for each channel, from an array or from its bytes."""

    def check(value: Any) -> Array:
        if isinstance(value, bytes) and len(value) % np.dtype(dtype).itemsize == 0:
            value = np.frombuffer(value, dtype)
        if isinstance(value, np.ndarray) and 0 < len(value) <= MAX_BINS and ((value >= 0) & (value <= highest)).all():
            return value.astype(dtype, copy=False)
        raise ValueError(f"a value from 0 to {highest:g} for each channel")

    return check


@dataclass(frozen=True, eq=False)
class Hello(Checked):
    """A node asks to join. `samples` and `gain` are what it uses unless told otherwise."""

    name: str = key(node_name)
    slot_length: float = key(slot_length)
    max_samples: int = key(number(1, 10**8, whole=True))
    samples: int = key(sample_count)
    gain: float = key(gain_check, 1.0)
    timing: str = key(choice("replay", "live"), "replay")
    first_slot: int = key(slot_number, 0)
    end_slot: int | None = key(slot_number, None)
    spread: EffectiveDof = key(EffectiveDof.parse, WHITE)
    session: str | None = key(text(64), None)
    drifts: bool = key(flag, False)
    role: str = key(choice("sensor", "receiver"), "sensor")
    follows: bool = key(flag, False)
    noise_status: str | None = key(text(32), None)
    noise_power: float | None = key(number(0, 1e300), None)
    full_scale_dbm: float | None = key(number(-300, 300), None)
    channels: Array | None = key(channel_records, None)
    steady: Array | None = key(_by_channel("u1", TONE), None)
    frequency: float | None = key(_frequency, None)


@dataclass(frozen=True, eq=False)
class Retune(Checked):
    """The node's further reports are of another tuning, or against a new floor. These keys replace its hello's."""

    frequency: float | None = key(_frequency, None)
    spread: EffectiveDof = key(EffectiveDof.parse, WHITE)
    noise_status: str | None = key(text(32), None)
    noise_power: float | None = key(number(0, 1e300), None)
    channels: Array | None = key(channel_records, None)
    steady: Array | None = key(_by_channel("u1", TONE), None)

    @classmethod
    def of(cls, hello: Hello) -> "Retune":
        return cls(**{name: getattr(hello, name) for name in keys_of(cls)})


@dataclass(frozen=True)
class Welcome(Checked):
    """The center has taken the node in. `channels` tells that it can take `Spectra`, and `retunes` a `Retune`."""

    channels: bool = key(flag, False)
    retunes: bool = key(flag, False)

    def takes(self, message: "Message") -> bool:
        """A center would pass over any other, and put the reports after a retune on the wrong channels."""
        return self.channels if isinstance(message, Spectra) else self.retunes or not isinstance(message, Retune)


@dataclass(frozen=True)
class Refusal(Checked):
    """The center will not take the node, and asking again is of no use."""

    reason: str = key(text())


@dataclass(frozen=True)
class Rejoin(Checked):
    """The center does not know the sender, which should say hello."""


@dataclass(frozen=True, eq=False)
class Reports(Checked):
    """gain × energy / noise power for consecutive slots from `slot` on; NaN where there is none."""

    slot: int = key(slot_number)
    samples: int = key(sample_count)
    gain: float = key(gain_check)
    values: Array = key(floats)

    @property
    def end(self) -> int:
        return self.slot + len(self.values)

    @property
    def table(self) -> Array:
        """values[slot, channel]"""
        return self.values[:, None]


@dataclass(frozen=True, eq=False)
class Spectra(Reports):
    """Reports with a value for each of the node's `channels`, channel by channel within slot after slot."""

    channels: int = key(number(1, MAX_BINS, whole=True))

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.values) % self.channels:
            raise InputError("values must have one for each channel and slot")

    @property
    def end(self) -> int:
        return self.slot + len(self.values) // self.channels

    @property
    def table(self) -> Array:
        return self.values.reshape(-1, self.channels)


def reports(slot: int, samples: int, gain: float, values: Array, banded: bool) -> Reports:
    """Of values[slot, channel]."""
    return (
        Spectra(slot, samples, gain, values.ravel(), values.shape[1])
        if banded
        else Reports(slot, samples, gain, values.ravel())
    )


@dataclass(frozen=True, eq=False)
class Bursts(Checked):
    """What an analog link's receiver measured, slice by slice within slot after slot. y is NaN without a burst."""

    slot: int = key(slot_number)
    slices: int = key(number(1, MAX_NODES, whole=True))
    y: Array = key(floats)
    channel_gain: Array = key(floats)
    noise_variance: Array = key(floats)

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.y) % self.slices or not len(self.y) == len(self.channel_gain) == len(self.noise_variance):
            raise InputError("y, channel_gain and noise_variance must each have a value per slice and slot")

    @property
    def end(self) -> int:
        return self.slot + len(self.y) // self.slices

    @property
    def table(self) -> Array:
        return np.array([self.y, self.channel_gain, self.noise_variance]).reshape(3, -1, self.slices)


@dataclass(frozen=True)
class Order(Checked):
    """An allocation, in force from `slot` on. What is None stays as it was.

    A replaying node must not report slot `until` or later before another order lets it.
    """

    slot: int = key(slot_number)
    samples: int | None = key(sample_count, None)
    gain: float | None = key(gain_check, None)
    until: int | None = key(slot_number, None)

    @property
    def allowed(self) -> int:
        return NEVER if self.until is None else self.until


@dataclass(frozen=True)
class Ping(Checked):
    """A node's sign of life, with its own clock's reading and what it has to tell of itself."""

    sent: float = key(number())
    alignment: float | None = key(number(0), None)
    clock_offset: float | None = key(number(), None)
    timed_by: str | None = key(text(32), None)
    dropped: int = key(slot_number, 0)
    noise_status: str | None = key(text(32), None)
    noise_power: float | None = key(number(0, 1e300), None)
    doubt: str | None = key(text(), None)
    risen: float | None = key(number(), None)
    spread: EffectiveDof | None = key(EffectiveDof.parse, None)
    floors: Array | None = key(_by_channel("<f4", 1e30), None)
    steady: Array | None = key(_by_channel("u1", TONE), None)
    frequency: float | None = key(_frequency, None)


@dataclass(frozen=True)
class Pong(Checked):
    """The answer to a ping: its `sent` again, the center's clock, and how long to collect reports before sending."""

    sent: float = key(number())
    time: float = key(number())
    pause: float = key(number(0, 60), 0.0)
    shared: float | None = key(number(), None)


@dataclass(frozen=True)
class Beacon(Checked):
    """Starts a round of distributed selection: claim after constant / merit seconds. No merit calls it off."""

    round: int = key(slot_number)
    merit: float = key(number(0), 0.0)
    constant: float = key(number(0), 0.0)


@dataclass(frozen=True)
class Claim(Checked):
    """A node's backoff timer has run out."""

    round: int = key(slot_number)


@dataclass(frozen=True)
class Bye(Checked):
    """Either side leaves; the center answers a node's with its own. `error` says why, after a failure."""

    error: str | None = key(text(), None)

    @classmethod
    def because(cls, error: Exception | None) -> "Bye":
        line = "".join(char if char.isprintable() else " " for char in str(error or "")[:1000])
        return cls(line.strip() or None)


Message = (
    Hello
    | Welcome
    | Refusal
    | Rejoin
    | Retune
    | Reports
    | Spectra
    | Bursts
    | Order
    | Ping
    | Pong
    | Beacon
    | Claim
    | Bye
)

"""An experiment: its nodes, link and goals. docs/scenario.md describes every key."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cssense.channels import Channels, frequency_or_range
from cssense.errors import InputError
from cssense.fields import Checked, choice, flag, key, listing, node_name, number, positive, sample_count, text
from cssense.noise.policy import FloorPolicy, lasting_rise_check, rise_hold_check
from cssense.theory.allocation.plan import METHODS, target_error_check
from cssense.theory.environments import environment_check
from cssense.theory.model import VOTING_RULES, Sensing

MAX_NODES = 1024
DEFAULT_FALSE_ALARM = 0.01
DEFAULT_FULL_SCALE, DEFAULT_LINK_DELAY = 64.0, 0.1
RECEIVER = "link"
"""The name under which an analog link's receiver joins."""

LONGEST_SLOT_SECONDS = 366 * 86400  # a row of a power log is a slot, however seldom it comes
slot_length = number(1e-9, LONGEST_SLOT_SECONDS)
sample_rate = number(1e-3, 1e12)
smoothing_check = choice("none", "causal", "full")
gain_check = number(0, 1e9)
_slots = number(1, 10**12, whole=True)


def check_smoothing(smoothing: str, sensing: Sensing) -> None:
    if smoothing != "none" and sensing.rule in VOTING_RULES:
        cure = 'use "lrt" or "equal", or smoothing "none"'
        raise InputError(f'smoothing weighs energies, which the rule "{sensing.rule}" lacks; {cure}')


def _pairs(value: Any) -> tuple[tuple[float, float], ...]:
    pairs = listing(listing(number(), 2), 1000)(value)
    if any(len(pair) != 2 or pair[0] < 0 for pair in pairs):
        raise ValueError("a list of pairs that begin with a slot, such as [[1000, 2000]]")
    return pairs


def name_or_frequency(value: Any) -> str | float:
    return text(64)(value) if isinstance(value, str) else number()(value)


@dataclass(frozen=True)
class Link(Checked):
    """The way from the nodes to the fusion center."""

    kind: str = key(choice("digital", "emulated", "analog"), "digital")
    noise_variance: float = key(number(0), 1.0)
    fading: str = key(choice("fixed", "rayleigh"), "fixed")
    coherence_slots: int = key(_slots, 1)
    seed: int = key(number(0, 2**53, whole=True), 0)
    full_scale: float = key(number(1e-3, 1e6), DEFAULT_FULL_SCALE)
    rate: float = key(sample_rate, 1e6)
    frequency: float = key(number(0, 1e12), 915e6)
    ppm: float = key(number(0, 100), 2.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.kind == "analog" and not self.noise_variance:
            raise InputError("an analog link has noise; give a noise_variance above 0")

    @property
    def noise(self) -> float:
        """The noise variance in effect."""
        return 0.0 if self.kind == "digital" else self.noise_variance


@dataclass(frozen=True)
class Goal(Checked):
    """What the optimizer is asked for: the [allocation] table."""

    minimize: str | None = key(choice("error", "cost"), None)
    vary: str = key(choice("both", "gains", "samples"), "both")
    budget: float | None = key(number(0, 1e12, strict=True), None)
    target_error: float | None = key(target_error_check, None)
    sample_cost: float = key(positive, 1.0)
    max_samples: int | None = key(sample_count, None)
    max_power: float | None = key(number(0), None)
    method: str = key(choice(*METHODS), "optimal")
    min_nodes: int = key(number(1, MAX_NODES, whole=True), 1)
    channel: str | float | None = key(name_or_frequency, None)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.minimize is None:
            if (self.budget is None) == (self.target_error is None):
                raise InputError('give a budget or a target_error; with both, set minimize = "error" or "cost"')
            object.__setattr__(self, "minimize", "cost" if self.budget is None else "error")
        needed = "budget" if self.minimize == "error" else "target_error"
        if getattr(self, needed) is None:
            raise InputError(f'minimize = "{self.minimize}" needs a {needed}; add one')


@dataclass(frozen=True)
class Tracking(Checked):
    """How the fusion center learns SNRs and follows them with its plan."""

    interval: int = key(number(16, 10**7, whole=True), 100)
    probe_share: float = key(number(0, 0.5), 0.1)
    least_error: bool = key(flag, False)
    follow_floor: bool = key(flag, True)
    mode: str = key(choice("central", "distributed"), "central")
    backoff: float = key(number(1e-3, 10), 0.02)
    guard: float = key(number(0, 10), 0.002)


@dataclass(frozen=True)
class Signals(Checked):
    """Which signals are listed: the [signals] table."""

    false_signals: float = key(number(1e-6, 1e6), 1.0)
    join: float | None = key(number(0, LONGEST_SLOT_SECONDS), None)
    min_snr: float | None = key(number(-100, 200), None)
    min_duration: float = key(number(0, LONGEST_SLOT_SECONDS), 0.0)
    hang: float = key(number(0, LONGEST_SLOT_SECONDS), 0.5)
    ignore: tuple[tuple[float, float], ...] = key(listing(frequency_or_range, 10_000), ())
    names: tuple[tuple[float, str], ...] = ()
    """Of frequencies, rising, and the `names_file` that they are from."""
    names_file: Path | None = None
    span: tuple[float, float] | None = None
    """Where their centres lie. A scan looks at the whole band even so, to know its gain and what makes IQ images."""


@dataclass(frozen=True)
class Simulation(Checked):
    """How `simulate` makes its recordings."""

    rate: float = key(sample_rate, 1e6)
    burst_slots: float = key(number(1), 20.0)
    format: str = key(choice("cf32", "cs16", "cs8"), "cf32")
    environment: int = key(environment_check, 0)
    coherence_slots: int = key(_slots, 1000)
    shadowing_db: float = key(number(0, 30), 0.0)
    shadowing_slots: int = key(_slots, 5000)
    drift_db: float = key(number(0, 10), 0.0)
    withhold_snr: bool = key(flag, False)


@dataclass(frozen=True)
class Node(Checked):
    """One receiver."""

    name: str = key(node_name)
    source: str | None = key(text(), None)
    snr_db: float | None = key(number(-300, 100), None)
    channel_gain: float = key(number(0, 1e9), 1.0)
    samples: int | None = key(sample_count, None)
    gain: float | None = key(gain_check, None)
    max_samples: int | None = key(sample_count, None)
    max_power: float | None = key(number(0), None)
    format: str | None = key(text(16), None)
    rate: float | None = key(sample_rate, None)
    frequency: float | None = key(number(0, 1e13), None)
    channel: int | None = key(number(0, MAX_NODES, whole=True), None)
    time_offset: float = key(number(), 0.0)
    band_offset: float = key(number(), 0.0)
    bandwidth: float | None = key(positive, None)
    noise: str | None = key(text(), None)
    noise_power: float | None = key(positive, None)
    full_scale_dbm: float | None = key(number(-300, 300), None)

    radio_gain_db: float | None = key(number(-100, 200), None)
    ppm: float = key(number(-1000, 1000), 0.0)
    antenna: str | None = key(text(64), None)
    clock_source: str | None = key(text(64), None)
    time_source: str | None = key(text(64), None)
    bias_tee: bool = key(flag, False)

    outages: tuple[tuple[float, float], ...] = key(_pairs, ())
    snr_steps: tuple[tuple[float, float], ...] = key(_pairs, ())

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.noise is not None and self.noise_power is not None:
            raise InputError("noise and noise_power both give the noise; keep one")
        if self.band_offset and self.bandwidth is None:
            raise InputError("band_offset needs a bandwidth; add one")

    @property
    def is_radio(self) -> bool:
        return self.source is not None and "://" in self.source


def _snrs(value: Any) -> float | tuple[tuple[str, float], ...]:
    try:
        if isinstance(value, dict | tuple) and value:
            return tuple((node_name(name), number(-300, 100)(snr)) for name, snr in dict(value).items())
        return float(number(-300, 100)(value))
    except (TypeError, ValueError):
        raise ValueError("dB up to 100: one number for all nodes, or like { roof = 12, shed = 3 }") from None


@dataclass(frozen=True)
class Transmitter(Checked):
    """A signal that `simulate` places in the band. Its SNR counts the noise within its bandwidth."""

    frequency: float = key(number(-1e13, 1e13))
    bandwidth: float = key(positive)
    snr_db: float | tuple[tuple[str, float], ...] = key(_snrs)
    duty: float = key(number(1e-6, 1), 0.5)
    burst_slots: float | None = key(number(1), None)


@dataclass(frozen=True)
class Scenario(Checked):
    """A whole experiment. Paths in it are relative to `folder`."""

    nodes: tuple[Node, ...] = ()
    sensing: Sensing = Sensing()
    link: Link = Link()
    allocation: Goal | None = None
    tracking: Tracking | None = None
    simulation: Simulation = Simulation()
    folder: Path = Path()
    channels: Channels | None = None
    slot: float | None = key(slot_length, None)
    deadline: float = key(number(1e-3, 60), 0.5)
    truth: str | None = key(text(), None)
    smoothing: str = key(smoothing_check, "none")
    lasting_rise: str = key(lasting_rise_check, FloorPolicy.lasting_rise)
    rise_hold: float = key(rise_hold_check, FloorPolicy.rise_hold)
    steady_tones: str = key(choice("spur", "signal"), "spur")
    transmitters: tuple[Transmitter, ...] = ()
    signals: Signals | None = None
    fixed_floor: bool = False  # by the option of that name, which must not bring a [tracking] section with it

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.nodes) > MAX_NODES:
            raise InputError(f"{len(self.nodes)} nodes are more than the limit of {MAX_NODES}; use fewer")
        seen: set[str] = set()
        for node in self.nodes:
            if node.name in seen:
                raise InputError(f'two nodes are named "{node.name}"; give each its own name')
            seen.add(node.name)
        check_smoothing(self.smoothing, self.sensing)
        if self.channels:
            self._check_channels()
        elif self.allocation and self.allocation.channel is not None:
            raise InputError("[allocation] names a channel, but there are none; add [channels]")
        if self.link.kind == "analog" and RECEIVER in seen:
            raise InputError(f'the name "{RECEIVER}" is the analog link\'s own; give that node another')

    def _check_channels(self) -> None:
        if self.link.kind == "analog":
            raise InputError("an analog link carries one value per slot, and so no channels; use a digital one")
        if picking := [node.name for node in self.nodes if node.bandwidth]:
            raise InputError(f'node "{picking[0]}" picks one channel with a bandwidth, beside many channels; keep one')
        if self.allocation and self.allocation.channel is None:
            raise InputError("a node has one κ and g for all channels; name the channel to plan for under [allocation]")

    def node(self, name: str) -> Node:
        """The node of that name, with default settings if it is not listed."""
        return next((node for node in self.nodes if node.name == name), None) or Node(name)

    def path(self, relative: str) -> Path:
        return self.folder / Path(relative).expanduser()

    @property
    def knows_snrs(self) -> bool:
        return bool(self.nodes) and all(node.snr_db is not None for node in self.nodes)

    @property
    def environment(self) -> int:
        """What fades, by the paper's numbers: 1 the link, 2 the SNR, 3 both."""
        return self.simulation.environment | (self.link.noise > 0 and self.link.fading == "rayleigh")

    @property
    def floor_policy(self) -> FloorPolicy:
        follows = (self.tracking or Tracking()).follow_floor and not self.fixed_floor
        return FloorPolicy(follows, self.lasting_rise, self.rise_hold)

    def tracks(self, node: Node) -> bool:
        """Whether the node's SNR is learned from the reports."""
        return node.snr_db is None or self.tracking is not None

    def needs_slot(self) -> float:
        if self.slot is None:
            raise InputError("the scenario has no slot length; add, for example, slot = 0.001 under [sensing]")
        return self.slot

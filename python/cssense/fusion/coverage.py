"""Which node hears which channel, and how well."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cssense.arrays import Array, from_db
from cssense.channels import MAX_BINS, ChannelPlan, Channels
from cssense.errors import InputError
from cssense.messages import Hello
from cssense.scenario import Goal


class Tuners(NamedTuple):
    """What tells the receivers' own faults from the air.

    Attributes:
        frequency, rate: [node], its tuning and sample rate in Hz; NaN unless it measures IQ.
        steady: [node, channel], the kind of signal that never stops there, as in a `Hello`.
    """

    frequency: Array
    rate: Array
    steady: Array


@dataclass(frozen=True, eq=False)
class Coverage:
    """The channels of all nodes together.

    Attributes:
        columns: for each node, where its own channels lie in `plan`.
        share: [channel, node], its degrees of freedom there against those that it states; 0 where it cannot judge.
        floor: [channel, node], its noise as it last told it, as a power in `unit`.
        noise_power: [node], the whole band's at that time, from which its drift counts.
        unit: "dBm" if every node tells its full scale, and else "dBFS".
        tuners: None for a report log, which does not tell them.
        spur_share: [channel, node], the share that it would have where it is left out for a spur; None if nowhere.
    """

    plan: ChannelPlan
    columns: tuple[Array, ...]
    share: Array
    floor: Array
    noise_power: Array
    unit: str
    tuners: Tuners | None = None
    spur_share: Array | None = None

    @classmethod
    def of(cls, plan: ChannelPlan, hellos: Sequence[Hello | None]) -> "Coverage":
        """A node that has left may have channels that are no longer in `plan`."""
        (share, floor), columns = np.zeros((2, len(plan), len(hellos))), []
        frequency, rate = np.full((2, len(hellos)), np.nan)
        tuners = Tuners(frequency, rate, np.zeros((len(hellos), len(plan)), np.uint8))
        calibrated = all(hello.full_scale_dbm is not None for hello in hellos if hello)
        for node, hello in enumerate(hellos):
            if hello is None or hello.channels is None:
                columns.append(np.zeros(0, int))
                continue
            places = plan.places(hello.channels["frequency"], hello.channels["bandwidth"])
            if hello.frequency is not None:
                tuners.frequency[node], tuners.rate[node] = hello.frequency, hello.max_samples / hello.slot_length
            if hello.steady is not None:
                tuners.steady[node, places[places >= 0]] = hello.steady[places >= 0]
            own, places = hello.channels[places >= 0], places[places >= 0]
            columns.append(places)
            share[places, node] = own["share"]
            floor[places, node] = own["floor"] * from_db(hello.full_scale_dbm if calibrated else 0)
        powers = np.array([(hello and hello.noise_power) or np.nan for hello in hellos], float)
        return cls(plan, tuple(columns), share, floor, powers, "dBm" if calibrated else "dBFS", tuners)

    def without(self, channels: dict[int, Array]) -> "Coverage":
        """With each of those nodes left out in the channels at those places."""
        share = self.share.copy()
        for node, places in channels.items():
            share[places, node] = 0
        return replace(self, share=share, spur_share=self.share - share if channels else None)


def plan_of(hellos: Sequence[Hello | None], table: Channels | None) -> ChannelPlan | None:
    """The channels of these nodes together, or None if they have none. Raises an InputError for too many."""
    stated = [hello.channels for hello in hellos if hello is not None and hello.channels is not None]
    if not stated:
        return None
    records = np.concatenate(stated)
    plan = ChannelPlan.of(records["frequency"], records["bandwidth"])
    if len(plan) > MAX_BINS:
        raise InputError(
            f"the nodes have {len(plan)} channels, and the limit is {MAX_BINS}; give them one width, or wider channels"
        )
    return (table or Channels()).naming(plan)


def grown_plan(plan: ChannelPlan, channels: Array, table: Channels | None) -> ChannelPlan | None:
    """`plan` with a node's `channels`, and the same object if it has them all. None if there is no room."""
    if (plan.places(channels["frequency"], channels["bandwidth"]) >= 0).all():
        return plan
    grown = ChannelPlan.of(np.r_[plan.frequency, channels["frequency"]], np.r_[plan.bandwidth, channels["bandwidth"]])
    return (table or Channels()).naming(grown) if len(grown) <= MAX_BINS else None


def planned_channel(coverage: Coverage | None, goal: Goal | None) -> int | None:
    """The column that the closed loop learns from: the whole band, or the channel that the goal names."""
    if coverage is None:
        return 0
    return None if goal is None or goal.channel is None else coverage.plan.find(goal.channel)


def check_channels(hello: Hello, table: Channels | None, earlier: Hello | None, analog: bool) -> None:
    """Raises an InputError if the node's channels, or its lack of them, do not suit the network.

    `earlier` is any hello that the center has taken, even this node's own before a restart: the first one
    settles whether the run has channels.
    """
    wanted = bool(table) or (earlier is not None and earlier.channels is not None)
    if hello.channels is None:
        if wanted:
            raise InputError(
                "the node senses the whole band, but this fusion center senses channels; "
                "give the node the same [channels] and a release that has them, or start a center without channels"
            )
    elif analog:
        raise InputError("an analog link carries one value per slot, and so no channels; use a digital one")
    elif earlier and not wanted:
        raise InputError(
            "the node senses channels, but those before it here sense the whole band; "
            "give all the same, or start a new center for the channels"
        )
    elif table and not table.admits(ChannelPlan(hello.channels["frequency"], hello.channels["bandwidth"])):
        raise InputError(
            f"the node's channels are not this fusion center's, {table.width:g} Hz wide; give both the same"
        )

"""A scenario's nodes in the terms of `theory`: as a network, an allocation, and a way of sensing."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from cssense.arrays import Array, from_db
from cssense.errors import InputError
from cssense.scenario import DEFAULT_FALSE_ALARM, Node, Scenario
from cssense.theory.dof import WHITE, EffectiveDof
from cssense.theory.environments import ENVIRONMENTS
from cssense.theory.model import Allocation, Network, Sensing


@dataclass(frozen=True)
class Receiver:
    """A node with what its radio or recording adds: the samples in a slot, and its real noise."""

    node: Node
    slot_samples: int | None = None
    dof: EffectiveDof = WHITE

    @property
    def samples(self) -> int:
        """What the node takes unless the optimizer says otherwise."""
        samples = self.slot_samples if self.node.samples is None else self.node.samples
        if samples is None:
            raise InputError(f'node "{self.node.name}" has no number of samples; give it samples, or a slot and a rate')
        return samples

    @property
    def gain(self) -> float:
        return 1.0 if self.node.gain is None else self.node.gain


def sensing_of(scenario: Scenario) -> Sensing:
    """Least error needs the SNRs, so without them a false-alarm target is held."""
    trusts_estimates = scenario.tracking is not None and scenario.tracking.least_error
    if not scenario.channels and (scenario.knows_snrs or trusts_estimates):
        return scenario.sensing
    return with_false_alarm_target(scenario.sensing)


def with_false_alarm_target(sensing: Sensing) -> Sensing:
    return sensing if sensing.false_alarm else replace(sensing, false_alarm=DEFAULT_FALSE_ALARM)


def given_snrs(nodes: Sequence[Node]) -> Array:
    if missing := [node.name for node in nodes if node.snr_db is None]:
        raise InputError(f'node "{missing[0]}" has no snr_db, which is needed here; add it')
    return from_db([node.snr_db for node in nodes])


def stated_fading(scenario: Scenario) -> float:
    """The amount of fading that the scenario's environment gives every SNR."""
    return float(ENVIRONMENTS[scenario.environment].snr)


def network_of(
    scenario: Scenario,
    receivers: Sequence[Receiver],
    snr: Array,
    samples: Array,
    fading: Array | float = 0.0,
    link_fades: bool = False,
) -> Network:
    """The network with each node's noise as it is at `samples`."""
    false_alarm = sensing_of(scenario).false_alarm
    efficiency = [each.dof.efficiency(count, false_alarm) for each, count in zip(receivers, samples, strict=True)]
    return Network(
        snr, [each.node.channel_gain for each in receivers], scenario.link.noise, efficiency, fading, link_fades
    )


def own_allocation(receivers: Sequence[Receiver]) -> Allocation:
    return Allocation([each.samples for each in receivers], [each.gain for each in receivers])

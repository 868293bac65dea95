"""Decides how much each node's reports weigh and what each node spends."""

from dataclasses import dataclass, replace

import numpy as np

from cssense.allocation.plan import Plan
from cssense.arrays import Array, from_db
from cssense.fusion.planning import Receiver, given_snrs, plan_for
from cssense.fusion.roster import Member
from cssense.scenario import Scenario

_ASSUMED_SNR_DB = -10.0


@dataclass(frozen=True, eq=False)
class Advice:
    """Each column's SNR, and the samples and gain of the nodes that are to be told theirs."""

    snr: Array
    orders: dict[str, tuple[int, float]]
    plan: Plan | None = None


def receiver_of(member: Member) -> Receiver:
    """The scenario's samples and gain count first, then those that the node came with."""
    node, hello = member.node, member.hello
    assert hello is not None
    samples = min(hello.samples if node.samples is None else node.samples, hello.max_samples)
    gain = hello.gain if node.gain is None else node.gain
    return Receiver(replace(node, samples=samples, gain=gain), hello.max_samples, hello.spread)


def advise(scenario: Scenario, members: list[Member], active: list[Member]) -> Advice:
    snr = from_db([_ASSUMED_SNR_DB if each.node.snr_db is None else each.node.snr_db for each in members])
    if scenario.allocation is None or not active:
        return Advice(snr, {})
    receivers = [receiver_of(member) for member in active]
    plan = plan_for(scenario, scenario.allocation, receivers, given_snrs([member.node for member in active]))
    spending = zip(np.floor(plan.allocation.samples + 1e-9).tolist(), plan.allocation.gain.tolist(), strict=True)
    orders = {member.name: (int(samples), gain) for member, (samples, gain) in zip(active, spending, strict=True)}
    return Advice(snr, orders, plan)

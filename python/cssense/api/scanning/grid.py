"""The slots and channels on which a scan looks at IQ."""

import math
from dataclasses import replace

from cssense.api.preparation import Preparation, Progress, are_tables, placed_iq
from cssense.api.request import Job
from cssense.channels import MAX_CHANNELS, Channels
from cssense.errors import InputError
from cssense.io.sources.iq_input import open_inputs
from cssense.scenario import Link, Node, Scenario, Signals

_SLOT_SECONDS = 0.004  # resolves a hop or a packet, and with `_BINS` a voice channel
_SAMPLES = 128, 8192  # in a slot, the fewest and the most
_FEWEST_SLOTS = 64  # that a short recording is cut into
_BINS = 8  # of the transform in a channel: the fewest at which its neighbours are all but independent of it


def for_scanning(scenario: Scenario) -> Scenario:
    """Without what only serves decisions slot by slot. Every node then reports all of every slot."""
    nodes = tuple(replace(node, samples=None, gain=None, max_samples=None, max_power=None) for node in scenario.nodes)
    signals = scenario.signals or Signals()
    return replace(
        scenario, nodes=nodes, signals=signals, link=Link(), allocation=None, tracking=None, smoothing="none"
    )


def scan_samples(rate: float, seconds: float = math.inf) -> int:
    """The samples of a slot, for a recording of that length."""
    usual = 2 ** round(math.log2(_SLOT_SECONDS * rate))
    fitting = 2 ** int(math.log2(max(min(seconds * rate / _FEWEST_SLOTS, _SAMPLES[1]), 1)))
    return max(min(usual, fitting), _SAMPLES[0])


def with_grid(scenario: Scenario, slot: float, tunings: list[tuple[float, float]]) -> Scenario:
    """With that slot, and channels to suit. `tunings` has each node's frequency, or 0, and its rate."""
    given, fastest = scenario.channels or Channels(), max(rate for _, rate in tunings)
    width = max(_BINS / slot, fastest / MAX_CHANNELS)
    origin = given.origin or tunings[0][0] - 0.5 / slot  # which puts the edges between the transform's bins
    span = given.span or _picked_span(scenario.nodes, tunings)
    nodes = tuple(replace(node, band_offset=0.0, bandwidth=None) for node in scenario.nodes)
    if span and not any(span[0] < centre + rate / 2 and centre - rate / 2 < span[1] for centre, rate in tunings):
        raise InputError("the span lies outside the band; check it and the frequency, which are in Hz, as in 446.1M")
    channels = replace(given, width=width, origin=origin, span=None, is_fine=True)
    signals = replace(scenario.signals or Signals(), span=span)
    return replace(scenario, nodes=nodes, slot=slot, channels=channels, signals=signals)


def has_grid(scenario: Scenario) -> bool:
    return bool(scenario.channels and (scenario.channels.width or scenario.channels.named))


def place_for_scan(job: Job, on_reading: Progress) -> Preparation:
    """A survey keeps its own grid, and so does a run whose channels are given."""
    job = replace(job, scenario=for_scanning(job.scenario))
    if has_grid(job.scenario) or are_tables(job.scenario, job.arrays):
        return job.placed(on_reading)
    inputs = open_inputs(replace(job.scenario, channels=None), job.arrays)
    slowest = min(each.rate for each in inputs)
    samples = job.samples or scan_samples(slowest, max(each.duration for each in inputs))
    tunings = [(each.recording.frequency or 0.0, each.rate) for each in inputs]
    scenario = with_grid(replace(job.scenario, nodes=tuple(each.node for each in inputs)), samples / slowest, tunings)
    inputs = [
        replace(each, node=node, channels=scenario.channels) for each, node in zip(inputs, scenario.nodes, strict=True)
    ]
    return placed_iq(scenario, inputs)


def _picked_span(nodes: tuple[Node, ...], tunings: list[tuple[float, float]]) -> tuple[float, float] | None:
    """What covers the channels that the nodes pick with a bandwidth, if they do."""
    edges = [
        frequency + node.band_offset + side * node.bandwidth / 2
        for node, (frequency, _) in zip(nodes, tunings, strict=True)
        if node.bandwidth
        for side in (-1, 1)
    ]
    return (min(edges), max(edges)) if edges else None

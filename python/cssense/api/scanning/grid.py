"""The slots and channels on which a scan looks at IQ."""

import math
from dataclasses import replace

import numpy as np

from cssense.api.preparation import Preparation, Progress, are_tables, placed_iq, slot_for
from cssense.api.request import Job
from cssense.channels import MAX_CHANNELS, Channels
from cssense.errors import InputError
from cssense.io.sources.iq_input import Input, open_inputs, refuse_copies
from cssense.scenario import Link, Node, Scenario, Signals

_SLOT_SECONDS = 0.004  # resolves a hop or a packet, and with `_BINS` a voice channel
_SAMPLES = 128, 8192  # in a slot, the fewest and the most
_FEWEST_SLOTS, _FEWEST_STEADY_SLOTS = 64, 24  # that a short recording is cut into
_STEADY_RATIO = 2.0  # of its highest power to its lowest
_FINER = 4  # times
_BINS = 8  # of the transform in a channel: the fewest at which its neighbours are all but independent of it


def for_scanning(scenario: Scenario) -> Scenario:
    """Without what only serves decisions slot by slot. Every node then reports all of every slot."""
    nodes = tuple(replace(node, samples=None, gain=None, max_samples=None, max_power=None) for node in scenario.nodes)
    signals = scenario.signals or Signals()
    return replace(
        scenario, nodes=nodes, signals=signals, link=Link(), allocation=None, tracking=None, smoothing="none"
    )


def scan_samples(rate: float) -> int:
    """The samples of a slot."""
    return int(np.clip(2 ** round(math.log2(_SLOT_SECONDS * rate)), *_SAMPLES))


def _fitting_samples(inputs: list[Input]) -> int:
    """A short recording gets shorter slots. One of steady power holds carriers, which need fine channels more."""
    rate, longest = min(each.rate for each in inputs), max(inputs, key=lambda each: each.duration)
    usual, length = scan_samples(rate), longest.duration * rate
    if length >= _FEWEST_SLOTS * usual:
        return usual
    powers = longest.stream.excerpt(max(len(longest.stream) // _FEWEST_SLOTS, 1), len(longest.stream))[1].var(1)
    is_steady = len(powers) > 1 and powers[1:].max() < _STEADY_RATIO * powers[1:].min()
    slots = _FEWEST_STEADY_SLOTS if is_steady else _FEWEST_SLOTS
    return int(np.clip(2 ** int(math.log2(max(length / slots, 1))), _SAMPLES[0], usual))


def with_grid(scenario: Scenario, slot: float, tunings: list[tuple[float, float]]) -> Scenario:
    """With that slot, and channels to suit. `tunings` has each node's frequency, or 0, and its rate."""
    given, fastest = scenario.channels or Channels(), max(rate for _, rate in tunings)
    width = max(_BINS / slot, fastest / MAX_CHANNELS)
    origin = given.origin or tunings[0][0] - 0.5 / slot  # which puts the edges between the transform's bins
    span = given.span or _picked_span(scenario.nodes, tunings)
    nodes = tuple(replace(node, band_offset=0.0, bandwidth=None) for node in scenario.nodes)
    if span and not any(span[0] < centre + rate / 2 and centre - rate / 2 < span[1] for centre, rate in tunings):
        raise InputError("the span lies outside the band; check it and the frequency, which are in Hz, as in 446.1M")
    channels = replace(given, width=width, origin=origin, span=None, ignore=(), is_fine=True)
    signals = scenario.signals or Signals()
    signals = replace(signals, span=span, ignore=(*signals.ignore, *given.ignore))
    return replace(scenario, nodes=nodes, slot=slot, channels=channels, signals=signals)


def has_grid(scenario: Scenario, rate: float) -> bool:
    """Whether its channels are to be used. Where a scan's own are far finer, they part neighbours and these cannot."""
    given = scenario.channels or Channels()
    return bool(given.named or (given.width and given.width < _FINER * _BINS * rate / scan_samples(rate)))


def place_for_scan(job: Job, on_reading: Progress) -> Preparation:
    """A survey keeps its own grid, and so does a run whose channels are named or narrow."""
    job = replace(job, scenario=for_scanning(job.scenario))
    if are_tables(job.scenario, job.arrays):
        return job.placed(on_reading)
    inputs = open_inputs(replace(job.scenario, channels=None), job.arrays)
    slowest = min(each.rate for each in inputs)
    refuse_copies(inputs)
    if has_grid(job.scenario, slowest):
        inputs = [replace(each, channels=job.scenario.channels) for each in inputs]
        slot = (not job.is_bare and job.scenario.slot) or slot_for(inputs, job.samples)
        return placed_iq(replace(job.scenario, slot=slot), inputs)
    samples = job.samples or _fitting_samples(inputs)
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

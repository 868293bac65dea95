"""Simulated transmitters that each fill a part of the band."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from cssense.arrays import Array
from cssense.errors import InputError
from cssense.io.simulation.conditions import Conditions, occupancy
from cssense.scenario import Node, Scenario, Transmitter

# Of the bandwidth. FM by such a tone leaves less than a thousandth of its power outside.
_TONE = 1 / 16
_DEVIATION = 0.3


@dataclass(frozen=True, eq=False)
class Emission:
    """A transmitter as one node hears it. Frequencies are fractions of the rate; power[slot] is over the noise's."""

    offset: float
    width: float
    power: Array


def schedules(scenario: Scenario, slots: int, seed: int) -> list[Array]:
    """For each transmitter, whether it is on in each slot."""
    found = []
    for index, each in enumerate(scenario.transmitters):
        if not any(_in_band(each, node, scenario.simulation.rate) for node in scenario.nodes):
            raise InputError(
                f"transmitter {index + 1}, at {each.frequency / 1e6:.9g} MHz, lies in no node's band; "
                "give a node a frequency near it, or raise the rate under [simulation]"
            )
        named = dict(each.snr_db) if isinstance(each.snr_db, tuple) else {}
        if strangers := sorted(set(named) - {node.name for node in scenario.nodes}):
            raise InputError(f'transmitter {index + 1} has an snr_db for "{strangers[0]}"; name a [[node]] there')
        bursts, random = each.burst_slots or scenario.simulation.burst_slots, np.random.default_rng([seed, 5, index])
        found.append(np.ones(slots, bool) if each.duty == 1 else occupancy(slots, each.duty, bursts, random))
    return found


def channel_truths(scenario: Scenario, on: list[Array]) -> dict[str, Array]:
    """By file name, the slots in which any transmitter is on at each frequency."""
    truths: dict[str, Array] = {}
    for each, slots in zip(scenario.transmitters, on, strict=True):
        name = f"truth-{round(each.frequency)}.csv"
        truths[name] = truths.get(name, False) | slots
    return truths


def emissions(scenario: Scenario, node: Node, on: list[Array], seed: list[int]) -> Iterator[Emission]:
    """Each fades by itself."""
    settings = scenario.simulation
    for index, (each, slots) in enumerate(zip(scenario.transmitters, on, strict=True)):
        snr_db = dict(each.snr_db).get(node.name) if isinstance(each.snr_db, tuple) else each.snr_db
        if snr_db is not None and _in_band(each, node, settings.rate):
            random, width = np.random.default_rng([*seed, index]), each.bandwidth / settings.rate
            snr = Conditions.of(replace(node, snr_db=snr_db), settings, len(slots), random).signal
            yield Emission((each.frequency - (node.frequency or 0)) / settings.rate, width, snr * slots * width)


def _in_band(transmitter: Transmitter, node: Node, rate: float) -> bool:
    return abs(transmitter.frequency - (node.frequency or 0)) <= (rate - transmitter.bandwidth) / 2


def waveform(emission: Emission, envelope: str, samples: Array, size: int, random: np.random.Generator) -> Array:
    """Its values, of unit power, at `samples`, which lie in one chunk of `size`: FM, or OFDM."""
    if envelope == "constant":
        tone = np.sin(2 * np.pi * (samples * emission.width * _TONE % 1).astype(np.float32))
        phase = 2 * np.pi * (samples * emission.offset % 1).astype(np.float32) + _DEVIATION / _TONE * tone
        return np.cos(phase) + 1j * np.sin(phase)
    count, spectrum = max(round(emission.width * size), 1), np.zeros(size, complex)
    bins = round((emission.offset - emission.width / 2) * size) + np.arange(count)
    spectrum[bins % size] = random.standard_normal(2 * count).view(complex) * np.sqrt(0.5 / count)
    return np.fft.ifft(spectrum, norm="forward")[samples % size]

"""The analog link of a replay: modulators, GNU Radio's channel models, and the demodulator."""

from typing import Any

import numpy as np

from cssense.blocks.demodulator import demodulator
from cssense.blocks.modulator import modulator
from cssense.dsp.analog_burst import CARRIER
from cssense.dsp.slots import SlotGrid
from cssense.scenario import Scenario
from gnuradio import analog, blocks, channels

_MOST_FADES = 1 << 18


def simulated_air(scenario: Scenario, endpoint: str, slots: int) -> tuple[list[modulator], list[tuple[Any, ...]]]:
    """A modulator per node, and the chains that lead from those to the fusion center at `endpoint`.

    Each node gets its own seeded phase, fractional delay, frequency offset and fading.
    """
    link, slot, slices = scenario.link, scenario.needs_slot(), len(scenario.nodes)
    random, length = np.random.default_rng([link.seed, 5]), SlotGrid.of(slot, link.rate).length
    modulators, mixer = [], blocks.add_cc()
    chains: list[tuple[Any, ...]] = []
    for index, node in enumerate(scenario.nodes):
        modulators.append(modulator(link.rate, slot, index, slices, link.full_scale, continuous=True))
        chain: list[Any] = [modulators[-1]]
        if link.fading == "rayleigh":
            draws = random.standard_normal(2 * min(slots // link.coherence_slots + 1, _MOST_FADES)).view(complex)
            chain.append(blocks.multiply_cc())
            held = blocks.repeat(8, min(round(length * link.coherence_slots), 2**31 - 1))
            chains.append((blocks.vector_source_c((draws / np.sqrt(2)).tolist(), True), held, (chain[-1], 1)))
        delay = np.arange(8) - 3 - random.random()
        taps = (
            np.sinc(delay) * np.cos(np.pi * delay / 9) ** 2 * node.channel_gain * np.exp(2j * np.pi * random.random())
        )
        offset = (-1) ** index * link.ppm * 1e-6 * link.frequency / link.rate * (1 - index // 2 / slices)
        chains.append((*chain, channels.channel_model(0, offset, 1, taps.tolist(), 0, True), (mixer, index)))
    # A block's matched filter turns this much noise per sample into the link's noise variance.
    deviation = np.sqrt(2 * link.noise_variance * np.sum(np.abs(CARRIER) ** 2)) / link.full_scale
    noise = analog.noise_source_c(analog.GR_GAUSSIAN, float(deviation), int(random.integers(1, 2**31)))
    receiver = demodulator(endpoint, link.rate, slot, slices, link.full_scale)
    return modulators, [*chains, (noise, (mixer, slices)), (mixer, receiver)]

"""What becomes of a report on its way to the fusion center."""

import hashlib

import numpy as np
from scipy import special

from cssense.arrays import Array
from cssense.messages import Reports
from cssense.scenario import Link, Node
from cssense.theory.model import link_snr


def receive(reports: Reports, node: Node, link: Link) -> tuple[Array, Array]:
    """The energies as the center sees them, y / (g|h|), and the link SNR of each.

    An emulated link's y is g·|h|·x + v. Its random numbers depend on the seed, the node's name and
    the slot alone, so batching and the order of arrival change nothing.
    """
    count, noisy = len(reports.values), link.noise > 0
    channel_gain = np.array(node.channel_gain)
    if noisy and link.fading == "rayleigh":
        blocks = np.arange(reports.slot, reports.end) // link.coherence_slots
        draws = _uniform(link, node, int(blocks[0]), int(blocks[-1] - blocks[0]) + 1, word=1)
        channel_gain = channel_gain * np.sqrt(-np.log(draws))[blocks - blocks[0]]
    amplitude = reports.gain * channel_gain
    if not amplitude.any():
        return np.full(count, np.nan), amplitude
    energy = reports.values.astype(float) / reports.gain
    if noisy:
        energy += special.ndtri(_uniform(link, node, reports.slot, count, word=0)) * link.noise**0.5 / amplitude
    return energy, link_snr(amplitude, link.noise)


def _uniform(link: Link, node: Node, first: int, count: int, word: int) -> Array:
    name = int.from_bytes(hashlib.sha256(node.name.encode()).digest()[:8], "little")
    generator = np.random.Philox(key=link.seed << 64 | name, counter=first)
    return ((generator.random_raw(4 * count)[word::4] >> np.uint64(12)) + 0.5) / 2.0**52

"""Seeded recordings of one primary, or of transmitters in channels, as each node hears them."""

import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from cssense.arrays import Array
from cssense.dsp.channelizer import Channelizer
from cssense.dsp.encoding import FORMATS, Encoding
from cssense.dsp.slots import SlotGrid
from cssense.errors import InputError
from cssense.fusion.control.network_model import given_snrs
from cssense.io.folder import file_names, prepare_folder, whole_file, write_whole
from cssense.io.recordings.sigmf_file import DATA, DATATYPES, META
from cssense.io.scenario_file import format_scenario
from cssense.io.simulation.conditions import Conditions, occupancy
from cssense.io.simulation.transmitters import Emission, channel_truths, emissions, schedules, waveform
from cssense.io.truth import write_truth
from cssense.node.frontend import samples_within
from cssense.scenario import Link, Node, Scenario
from cssense.theory.environments import ENVIRONMENTS

DEFAULT_SLOT = 1e-3
_CHUNK = 1 << 18
_KEPT = "channel_gain", "samples", "gain", "max_samples", "max_power", "frequency", "full_scale_dbm"


def simulate(
    scenario: Scenario, slots: int, seed: int, folder: Path, *, overwrite: bool = False, sigmf: bool = True
) -> Scenario:
    """Writes a recording per node, truth.csv and scenario.toml. Returns the scenario that replays them."""
    if not scenario.nodes:
        raise InputError("the scenario has no nodes; add a [[node]] with a name and snr_db")
    if not scenario.transmitters:
        given_snrs(scenario.nodes)
    settings, link = scenario.simulation, _link(scenario, seed)
    slot = scenario.slot or max(DEFAULT_SLOT, max(_samples(scenario, node) for node in scenario.nodes) / settings.rate)
    grid, encoding = SlotGrid.of(slot, settings.rate), FORMATS[settings.format]
    for node in scenario.nodes:
        samples_within(node.samples, grid)
    stems = file_names([node.name for node in scenario.nodes])
    endings = (DATA, META) if sigmf else (f".{settings.format}",)
    on = schedules(scenario, slots, seed)
    truths = channel_truths(scenario, on)
    names = ["truth.csv", *truths, "scenario.toml", *(stem + ending for stem in stems for ending in endings)]
    with prepare_folder(folder, names, overwrite, space=grid.start(slots) * encoding.size * len(stems)):
        occupied = occupancy(slots, scenario.sensing.prior, settings.burst_slots, np.random.default_rng([seed, 0]))
        for name, truth in {"truth.csv": np.any(on, 0) if on else occupied, **truths}.items():
            write_truth(folder / name, truth)
        # All nodes get one gain, so that their levels compare in a heat map.
        loudest = max(
            np.max(sum(each.power for each in emissions(scenario, node, on, [seed, 6, index])))
            for index, node in enumerate(scenario.nodes)
        )
        nodes = []
        for index, (node, stem) in enumerate(zip(scenario.nodes, stems, strict=True)):
            primary = replace(node, snr_db=-300) if on else node
            conditions = Conditions.of(primary, settings, slots, np.random.default_rng([seed, 4, index]))
            heard = list(emissions(scenario, node, on, [seed, 6, index]))
            # Leaves room for the peaks in an integer format.
            noise_power = float(f"{0.02 / max((conditions.noise + conditions.signal + loudest).max(), 1):.3g}")
            chunks = _received(scenario, grid, occupied, conditions, heard, seed, index)
            with whole_file(folder / (stem + endings[0])) as file:
                for chunk in chunks:
                    file.write(_encode(chunk * np.float32(np.sqrt(noise_power)), encoding).data)
            if sigmf:
                write_whole(folder / (stem + endings[-1]), _metadata(node, scenario, seed))
            kept = {key: getattr(node, key) for key in _KEPT}
            kept["snr_db"] = None if settings.withhold_snr else node.snr_db
            rate = None if sigmf else settings.rate
            nodes.append(Node(node.name, stem + endings[-1], rate=rate, noise_power=noise_power, **kept))
        replayed = replace(scenario, nodes=tuple(nodes), link=link, slot=slot, truth="truth.csv", folder=folder)
        write_whole(folder / "scenario.toml", format_scenario(replayed))
    return replayed


def _samples(scenario: Scenario, node: Node) -> int:
    """Those that a slot must have room for."""
    channelizer = Channelizer.of(scenario.channels, node.frequency, scenario.simulation.rate)
    return node.samples or (channelizer.default_samples if channelizer else 0)


def _link(scenario: Scenario, seed: int) -> Link:
    """The link is applied at the fusion center, so its fading is asked for in the scenario that is written."""
    link, settings = scenario.link, scenario.simulation
    if not ENVIRONMENTS[settings.environment].link:
        return link
    if not link.noise:
        raise InputError(f'the link fades in environment {settings.environment}; set kind = "emulated" under [link]')
    return replace(link, fading="rayleigh", coherence_slots=settings.coherence_slots, seed=link.seed or seed)


def _received(
    scenario: Scenario,
    grid: SlotGrid,
    occupied: Array,
    conditions: Conditions,
    heard: list[Emission],
    seed: int,
    node: int,
) -> Iterator[Array]:
    """The node's samples in chunks, with a noise power of 1."""
    symbols, own = np.random.default_rng([seed, 1]), np.random.default_rng([seed, 2, node])
    edges = grid.starts(0, len(occupied) + 1)
    deviation = np.sqrt(conditions.noise / 2).astype(np.float32)
    amplitude = (np.sqrt(conditions.signal) * occupied * np.exp(2j * np.pi * own.random())).astype(np.complex64)
    for start in range(0, int(edges[-1]), _CHUNK):
        count = min(_CHUNK, int(edges[-1]) - start)
        first, last = np.searchsorted(edges, [start, start + count - 1], side="right") - 1
        lengths = np.diff(np.clip(edges[first : last + 2], start, start + count))
        noise = own.standard_normal(2 * count, np.float32).view(np.complex64)
        noise *= np.repeat(deviation[first : last + 1], lengths)
        if not scenario.transmitters:
            signal = _primary(scenario.sensing.primary, symbols, node)[:count]
            noise += signal * np.repeat(amplitude[first : last + 1], lengths)
        for each in heard:
            level = np.repeat(np.sqrt(each.power[first : last + 1]).astype(np.float32), lengths)
            if len(on := np.flatnonzero(level)):
                noise[on] += level[on] * waveform(each, scenario.sensing.primary, start + on, _CHUNK, own)
        yield noise


def _primary(envelope: str, symbols: np.random.Generator, node: int) -> Array:
    """A chunk of unit power: QPSK, or OFDM with Gaussian subcarriers.

    The model takes the nodes' energies as independent. So each node hears the subcarriers at
    other phases, through its own echoes, which rearranges the signal's peaks in time.
    """
    if envelope == "constant":
        return np.exp(0.5j * np.pi * (np.arange(4) + 0.5)).astype(np.complex64)[symbols.integers(0, 4, _CHUNK)]
    subcarriers = symbols.standard_normal(2 * _CHUNK).view(complex) * np.sqrt(0.5)
    echoes = np.exp(2j * np.pi * np.random.default_rng([3, node]).random(_CHUNK))
    return np.fft.ifft(subcarriers * echoes, norm="ortho").astype(np.complex64)


def _encode(samples: Array, encoding: Encoding) -> Array:
    parts, scale = samples.view(np.float32), encoding.full_scale
    return parts if scale == 1 else np.clip(np.round(parts * scale), -scale, scale - 1).astype(encoding.dtype)


def _metadata(node: Node, scenario: Scenario, seed: int) -> str:
    count = len(scenario.transmitters)
    signal = f"{count} transmitters" if count else f"{scenario.sensing.primary} primary at {node.snr_db:g} dB"
    capture = {"core:sample_start": 0} | ({"core:frequency": node.frequency} if node.frequency else {})
    overall = {
        "core:datatype": DATATYPES[FORMATS[scenario.simulation.format].dtype],
        "core:sample_rate": scenario.simulation.rate,
        "core:version": "1.0.0",
        "core:recorder": "cssense simulate",
        "core:description": f"Node {node.name}: {signal}, seed {seed}",
    }
    return json.dumps({"global": overall, "captures": [capture], "annotations": []}, indent=2) + "\n"

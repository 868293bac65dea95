"""Compares the nodes of one window with each other, and puts what is amiss into words.

A shift in time shows from two slots on, and takes three bursts that both nodes have heard; periodic traffic shows none.
A shift in frequency shows once signals have left their channels, and of two nodes either may be the wrong one. Shared
noise shows from a correlation of about 0.3. A report log is not compared again.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from cssense.arrays import Array
from cssense.fusion.diagnostics.coincidence import IN_PLACE, Match, match_edges
from cssense.fusion.diagnostics.edges import find_edges
from cssense.fusion.diagnostics.score_window import ScoreWindow
from cssense.fusion.diagnostics.shared_noise import shared_noise
from cssense.scenario import Node

_PASSES = (1, 1.0), (1, 2.0), (4, 1.0), (16, 1.0)
"""The slots that are averaged, and the strictness. A longer step shows weaker bursts, and times them less well. The
strict pass has none of the noise's edges, among which two or three bursts would be lost."""
_SWING_SLOTS = 4  # that are averaged to compare two nodes' levels
_MOST_REFERENCES = 3  # groups of nodes that each node is compared with
_MOST_OVERLAP = 0.15  # with more, the nodes hear one wide signal, which fading has shaped differently for each
_MOST_PPM = 1000  # beyond which no oscillator is to blame, or the frequencies are not absolute


class Finding(NamedTuple):
    """A warning, with its kind and the nodes that it asks to mend."""

    kind: str
    names: tuple[str, ...]
    text: str


def examine(window: ScoreWindow, score: Array, slot_length: float, is_live: bool) -> list[Finding]:
    """`score` is the window's, as far as it was filled when the comparison was due."""
    findings = list(dependent_noise(window.nodes, score))
    middle = (window.frequency[0] + window.frequency[-1]) / 2
    for reference, group, match in _displaced(score, (window.frequency - middle) / window.width):
        others, nodes = ([window.nodes[index] for index in each] for each in (reference, group))
        names = tuple(node.name for node in nodes)
        opening = f"the bursts at {_listed(others)} are also at {_listed(nodes)}, but"
        if match.lag:
            lateness = _late(nodes, match.lag * slot_length, slot_length, is_live)
            findings.append(Finding("time", names, f"{opening} {lateness}"))
        if match.shift:
            frequency = middle + match.place * window.width
            findings.append(
                Finding("frequency", names, f"{opening} {_off(nodes, match.shift * window.width, frequency)}")
            )
        if match.inverted:
            findings.append(Finding("inversion", names, f"{opening} {_INVERTED}"))
    return findings


def _displaced(score: Array, place: Array) -> Iterator[tuple[list[int], list[int], Match]]:
    """Groups the nodes that agree, and gives each group that is shifted against a larger one, with the lag in slots."""
    judges = ~np.isnan(score).all(2)

    @cache
    def edges(node: int, step: int, strictness: float) -> tuple[Array, Array]:
        return find_edges(_averaged(score[node], step), place, strictness)

    @cache
    def compare(one: int, other: int) -> Match | None:
        shared = judges[one] & judges[other]
        for step, strictness in _PASSES:
            both = edges(one, step, strictness), edges(other, step, strictness)
            first, second = ([each[shared[each["channel"]]] for each in own] for own in both)
            if match := match_edges(first, second, score.shape[2] // step, len(place)):
                is_moved = match.shift or match.inverted
                if is_moved and not match.lag and _overlap(score[one], score[other]) > _MOST_OVERLAP:
                    return None
                return match._replace(lag=match.lag * step)
        return None

    groups: list[list[int]] = []
    # A node that hears no bursts comes last, since it cannot stand for a group.
    for node in sorted(range(len(score)), key=lambda node: not any(map(len, edges(node, *_PASSES[0])))):
        home = next((group for group in groups[:_MOST_REFERENCES] if compare(group[0], node) == IN_PLACE), None)
        if home:
            home.append(node)
        else:
            groups.append([node])
        groups.sort(key=len, reverse=True)
    for rank, group in enumerate(groups):
        for reference in groups[: min(rank, _MOST_REFERENCES)]:
            if (match := compare(reference[0], group[0])) and match != IN_PLACE:
                yield reference, group, match
                break


def _overlap(first: Array, second: Array) -> float:
    """The correlation of two nodes' swings in level, each channel with itself, beyond what noise adds to them."""
    swings = []
    for score in first, second:
        amplitude = _averaged(np.nan_to_num(score), _SWING_SLOTS)
        swings.append(amplitude - amplitude.mean(1, keepdims=True))
    own = [max(np.vdot(each, each) - np.count_nonzero(each), 1) for each in swings]
    return float(np.vdot(*swings) / np.sqrt(own[0] * own[1]))


def _averaged(score: Array, step: int) -> Array:
    """score[channel, slot] over each `step` slots, again in σ of the noise."""
    if step == 1:
        return score
    steps = score.shape[1] // step
    blocks = score[:, : steps * step].reshape(len(score), steps, step)
    return blocks @ np.full(step, step**-0.5, np.float32)


def dependent_noise(nodes: Sequence[Node], score: Array) -> Iterator[Finding]:
    correlation = shared_noise(score)
    named: set[int] = set()
    for node, row in enumerate(correlation):
        partners = set(np.flatnonzero(row).tolist())
        if partners <= named:
            continue
        named |= {node, *partners}
        group = [nodes[index] for index in sorted({node, *partners})]
        text = (
            f"the idle powers of {_listed(group)} move together, with a correlation of {row.max():.2f}. Their noise "
            "is not independent, so false alarms exceed the rate that was asked for. Give each recording once and each "
            "simulated node its own seed; if they share an interferer, remove it or keep only one of them"
        )
        yield Finding("noise", tuple(each.name for each in group), text)


def _late(nodes: Sequence[Node], seconds: float, slot_length: float, is_live: bool) -> str:
    decimals = max(1 - int(np.floor(np.log10(slot_length))), 0)  # a tenth of a slot
    seconds = round(seconds, decimals)
    symptom = f"{abs(seconds):.9g} s {'later' if seconds > 0 else 'earlier'}, so each counts twice"
    if is_live:
        return f"{symptom}. Check the clocks of their hosts, and any buffer between a radio and its node"
    offsets = " and ".join(f'"{node.name}" a time offset of {node.time_offset - seconds:.9g}' for node in nodes)
    return f"{symptom}. Give {offsets} (--time-offset); the others keep theirs, which is 0 unless given"


def _off(nodes: Sequence[Node], hertz: float, frequency: float) -> str:
    size = f"{abs(round(hertz, -1)):.0f} Hz"
    cure = f"{'Lower' if hertz > 0 else 'Raise'} the frequency (--frequency) of {_listed(nodes)} by {size}"
    if abs(hertz) * 1e6 < _MOST_PPM * frequency:
        ppm = hertz / frequency * 1e6
        size += f" ({abs(ppm):.3g} ppm)"
        cure += f", or add {-ppm:.3g} to the ppm of its radio"  # a slow oscillator shows signals too high
    return f"about {size} {'higher' if hertz > 0 else 'lower'}, so each shows in two channels. {cure}"


_INVERTED = (
    "mirrored in frequency, so each shows in two channels. One side has I and Q swapped, or an inverting converter; "
    "find which by a known transmitter, and swap them back or take the complex conjugate of its samples"
)


def _listed(nodes: Sequence[Node]) -> str:
    *most, last = (f'"{node.name}"' for node in nodes)
    return f"{', '.join(most)} and {last}" if most else last

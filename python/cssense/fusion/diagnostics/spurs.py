"""Spurs by comparison: a steady tone that one receiver has, and its neighbours lack, is made in that receiver."""

from collections.abc import Sequence

import numpy as np

from cssense.arrays import Array
from cssense.fusion.coverage import Coverage
from cssense.messages import TONE, Hello

_REACH_WIDTHS = 0.25  # from a channel's centre: well within it, however the edges are rounded
_MOST_NAMED_SPURS = 12  # in one warning


def find_spurs(coverage: Coverage, hellos: Sequence[Hello | None], present: Array) -> dict[int, Array]:
    """The places in the plan of each node's spurs, by its column. Only those in present[node] can confirm a tone."""
    steady = {node: _steady(hello) for node, hello in enumerate(hellos) if hello and hello.steady is not None}
    heard = [channels for node, (channels, _) in steady.items() if present[node]]
    if not heard:
        return {}
    heard_by_all = _Bands(np.concatenate(heard))
    judges = coverage.share > 0
    listeners = np.count_nonzero(judges[:, present], axis=1)
    spurs = {}
    for node, (channels, kinds) in steady.items():
        tones = channels[kinds == TONE]
        places = coverage.plan.places(tones["frequency"], tones["bandwidth"])
        confirmations = heard_by_all.count_near(tones)
        other_listeners = listeners[places]
        if present[node]:
            confirmations = confirmations - _Bands(channels).count_near(tones)
            other_listeners = other_listeners - 1
        is_spur = (places >= 0) & judges[places, node] & (other_listeners > 0) & (confirmations == 0)
        if is_spur.any():
            spurs[node] = places[is_spur]
    return spurs


def spur_warning(name: str, frequencies: Sequence[float]) -> str:
    listed = ", ".join(f"{each / 1e6:.9g}" for each in frequencies[:_MOST_NAMED_SPURS]) + " MHz"
    if len(frequencies) > _MOST_NAMED_SPURS:
        listed += f" and in {len(frequencies) - _MOST_NAMED_SPURS} more channels"
    return (
        f'"{name}" has a steady tone that no other node hears at {listed}. Such a tone is taken for its own spur, '
        "and the node is left out in that channel. If it is a transmitter, say that a lone steady tone is a signal "
        "(--steady-tones signal)"
    )


def _steady(hello: Hello) -> tuple[Array, Array]:
    """The records of the channels that hold a steady signal, and its kind in each."""
    assert hello.channels is not None and hello.steady is not None
    holds_one = hello.steady > 0
    return hello.channels[holds_one], hello.steady[holds_one]


class _Bands:
    """The edges of some channels, sorted for counting."""

    def __init__(self, channels: Array) -> None:
        self._lows = np.sort(channels["frequency"] - channels["bandwidth"] / 2)
        self._highs = np.sort(channels["frequency"] + channels["bandwidth"] / 2)

    def count_near(self, channels: Array) -> Array:
        """How many of them cover each of `channels`."""
        reach = _REACH_WIDTHS * channels["bandwidth"]
        begun = np.searchsorted(self._lows, channels["frequency"] + reach)
        ended = np.searchsorted(self._highs, channels["frequency"] - reach)
        return begun - ended

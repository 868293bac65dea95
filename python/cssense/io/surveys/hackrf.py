"""What is peculiar to hackrf_sweep: ranges that overlap, and its binary output."""

import itertools
import struct
from collections.abc import Iterator

import numpy as np

from cssense.io.surveys.hops import Hops
from cssense.io.surveys.table import Warn

HOP_HZ = 5_000_000
BINARY_OUTPUT = "it is the binary output of hackrf_sweep, and not IQ; drop -B, so that hackrf_sweep writes text"

_RECORD_HEAD = struct.Struct("<IQQ")  # the bytes that follow this count, and the hop's edges in Hz
_EDGES_BYTES, _VALUE_BYTES = 16, 4
_CYCLES_COMPARED = 3
_MOST_VISITS = 32  # to the first hop, while the cycle is sought: three cycles of hackrf_sweep's ten ranges
_MOST_VALUES = 1 << 24  # held meanwhile


def is_binary_output(head: bytes) -> bool:
    """Whether `head` begins with a record of hackrf_sweep -B."""
    if len(head) < _RECORD_HEAD.size:
        return False
    size, low, high = _RECORD_HEAD.unpack_from(head)
    return bool(high - low == HOP_HZ and low % 10**6 == 0 and size > _EDGES_BYTES and size % _VALUE_BYTES == 0)


def is_hackrf(hops: Hops) -> bool:
    """Each row is a quarter of an FFT, whose size stands under `samples`."""
    quarter = np.median(hops.samples) == 4 * hops.count[0]
    return bool(hops.tool is None and hops.high[0] - hops.low[0] == HOP_HZ and quarter)


def each_hop_once(source: Iterator[Hops | None], warn: Warn) -> Iterator[Hops | None]:
    """Where ranges overlap, a sweep visits some hops again, which would pass for a new sweep. The first visit stays."""
    held, cycle = _learn_cycle(source)
    batches = itertools.chain(held, source)
    if len(set(cycle)) == len(cycle):
        yield from batches
        return
    warn("its ranges overlap, and only the first visit to a frequency counts in each sweep; give ranges that do not")
    turns: dict[float, list[int]] = {}
    for turn, low in enumerate(cycle):
        turns.setdefault(low, []).append(turn)
    turn = -1
    for hops in filter(None, batches):
        is_first = []
        for low in hops.low.tolist():
            own_turns = turns.get(low, [turn])
            turn = next((each for each in own_turns if each > turn), own_turns[0])
            is_first.append(turn == own_turns[0])
        if any(is_first):
            yield hops[np.array(is_first)]


def _learn_cycle(source: Iterator[Hops | None]) -> tuple[list[Hops | None], list[float]]:
    """What was read, and the low edges of one sweep in their order. Those are empty for any other tool."""
    held: list[Hops | None] = []
    lows: list[float] = []
    returns: list[int] = []  # the rows at which the first hop comes again
    for hops in source:
        held.append(hops)
        if hops is None or not is_hackrf(hops):
            return held, []
        for low in hops.low.tolist():
            if lows and low == lows[0]:
                returns.append(len(lows))
            lows.append(low)
        if cycle := _cycle(lows, returns, _CYCLES_COMPARED):
            return held, cycle
        if len(returns) > _MOST_VISITS or len(lows) * hops.values.shape[1] > _MOST_VALUES:
            return held, []
    return held, _cycle(lows, returns, 2)


def _cycle(lows: list[float], returns: list[int], times: int) -> list[float]:
    """The shortest beginning of `lows` that comes so many times in a row."""
    lengths = (length for length in returns[:_MOST_VISITS] if times * length <= len(lows))
    return next((lows[:length] for length in lengths if lows[: times * length] == lows[:length] * times), [])

"""Reads a stream of one item per slot, with the tags that describe it."""

import math
from collections import deque
from collections.abc import Iterator
from typing import Any

import pmt

from cssense.arrays import Array
from cssense.node.timing import Tag

RX_TIME, RX_FREQ = pmt.intern("rx_time"), pmt.intern("rx_freq")
RETUNING = pmt.intern("retuning")
"""From this tag of a radio source's to its next rx_freq, samples may be of either frequency."""


def time_tag(seconds: int, fraction: float) -> Any:
    """A time as UHD writes it: whole seconds, and the rest."""
    whole, fraction = divmod(fraction, 1)
    return pmt.make_tuple(pmt.from_uint64(seconds + int(whole)), pmt.from_double(fraction))


def frequency_in(value: Any) -> float | None:
    """The Hz in a PMT, if it is a number that can be a tuning or a rate."""
    if not (pmt.is_real(value) or pmt.is_integer(value) or pmt.is_uint64(value)):
        return None
    frequency = float(pmt.to_python(value))
    return frequency if 0 < frequency < math.inf else None


def radio_tags(block: Any, count: int) -> list[Tag]:
    """Those that a sensor follows, within the block's next `count` samples."""
    tags = []
    for tag in block.get_tags_in_window(0, 0, count):
        key = pmt.symbol_to_string(tag.key) if pmt.is_symbol(tag.key) else ""
        if key == "rx_time" and pmt.is_tuple(tag.value) and pmt.length(tag.value) == 2:
            tags.append(Tag(tag.offset, key, pmt.to_python(tag.value)))
        elif key in ("rx_freq", "rx_rate") and (hertz := frequency_in(tag.value)):
            tags.append(Tag(tag.offset, key, hertz))
        elif key == "retuning":
            tags.append(Tag(tag.offset, key))
    return tags


class RetuneTags:
    """Marks a source's retunes in its stream. Any thread may tell it of them."""

    def __init__(self) -> None:
        self._told: deque[tuple[float, int] | None] = deque()
        self._due: tuple[int, float] | None = None

    def begin(self) -> None:
        self._told.append(None)

    def end(self, frequency: float, unsettled: int) -> None:
        """The radio is at `frequency` once so many more samples have passed."""
        self._told.append((frequency, unsettled))

    def write(self, block: Any, count: int) -> None:
        """For the `count` samples that the block is about to give."""
        first = block.nitems_written(0)
        while count and self._told:
            if ended := self._told.popleft():
                self._due = first + ended[1], ended[0]
            else:
                self._due = None
                block.add_item_tag(0, first, RETUNING, pmt.PMT_T)
        if self._due and self._due[0] < first + count:
            block.add_item_tag(0, self._due[0], RX_FREQ, pmt.from_double(self._due[1]))
            self._due = None


class SlotStream:
    """Follows the slot number, samples and gain of a block's input. Without tags, slots count from 0."""

    def __init__(self) -> None:
        self.slot, self.samples, self.gain = 0, 0, 1.0
        self.hello: bytes | None = None

    def stretches(self, block: Any, items: Array) -> Iterator[tuple[int, Array]]:
        """Yields the offset and items of each stretch between tags, with this object describing it."""
        first, start = block.nitems_read(0), 0
        for tag in sorted(block.get_tags_in_window(0, 0, len(items)), key=lambda tag: tag.offset):
            key = pmt.symbol_to_string(tag.key) if pmt.is_symbol(tag.key) else ""
            if key not in ("slot", "samples", "gain", "hello"):
                continue
            if (offset := tag.offset - first) > start:
                yield start, items[start:offset]
                self.slot, start = self.slot + offset - start, offset
            value = pmt.to_python(tag.value)
            setattr(self, key, value.tobytes() if key == "hello" else value)
        yield start, items[start:]
        self.slot += len(items) - start

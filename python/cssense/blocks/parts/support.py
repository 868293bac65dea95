"""What all blocks need in order to live with GNU Radio's scheduler."""

import functools
import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
import pmt

from cssense.channels import MAX_CHANNELS
from cssense.errors import CssenseError, InputError, RunError
from cssense.fields import checked, number
from cssense.messages import MAX_BATCH, Order
from cssense.scenario import name_or_frequency

log = logging.getLogger(__name__)

WORK_DONE = -1
PATIENCE = 0.05
"""The longest that work() waits, so that a flowgraph can always be stopped."""
_ECHO_TIME = 5.0  # seconds within which a failure has reached the other blocks

DECISION, STATUS, FREEST, SIGNAL, _WAKE = map(pmt.intern, ("decision", "status", "freest", "signal", "wake"))
FREQ, FIND_FLOOR = map(pmt.intern, ("freq", "find_floor"))
ALLOCATION, SLOT, SAMPLES, GAIN, HELLO = map(pmt.intern, ("allocation", "slot", "samples", "gain", "hello"))


class Fault:
    """The first error in a block, or in several that share one Fault."""

    _lock = threading.Lock()
    _logged: ClassVar[deque[tuple[float, str]]] = deque(maxlen=32)

    def __init__(self) -> None:
        self.error: CssenseError | None = None
        self.time = 0.0
        self.quiet = False
        """Set where the command line runs the block, and reports the error itself."""

    def record(self, where: str, error: Exception) -> None:
        """Any thread may call it."""
        own = error if isinstance(error, CssenseError) else RunError(f"{where} failed: {error!r}")
        with self._lock:
            if self.error is not None:
                return
            self.time, self.error = time.monotonic(), own
            if self.quiet or self._is_echo(str(own)):
                log.debug("%s: %s", where, own)
            else:
                self._logged.append((self.time, str(own)))
                log.error("%s: %s", where, own)

    def _is_echo(self, text: str) -> bool:
        """A failure ends the blocks at the other end too, each of which quotes it. It is printed once."""
        recent = (logged for when, logged in self._logged if self.time - when < _ECHO_TIME)
        return any(text != logged and (text in logged or logged in text) for logged in recent)


def guarded(method: Callable[..., Any]) -> Callable[..., Any]:
    """Turns an exception into the end of the flowgraph. Uncaught, it would leave wait() hanging."""

    @functools.wraps(method)
    def wrapper(block: Any, *arguments: Any) -> Any:
        if block.fault.error is None:
            try:
                return method(block, *arguments)
            except Exception as error:
                block.fault.record(block.name(), error)
        return WORK_DONE

    return wrapper


def field_of(message: Any, key: str) -> Any:
    """A dict's value, or nil if it has none or is no dict."""
    try:
        return pmt.dict_ref(message, pmt.intern(key), pmt.PMT_NIL)
    except (ValueError, RuntimeError):
        return pmt.PMT_NIL


def columns_message(columns: dict[str, Any]) -> Any:
    """A dict in which each list is a tuple. pmt.to_pmt refuses tuples of more than ten items."""
    message = pmt.make_dict()
    for key, value in columns.items():
        entry = pmt.to_pmt(value)
        message = pmt.dict_add(message, pmt.intern(key), pmt.to_tuple(entry) if isinstance(value, list) else entry)
    return message


def channel_check(value: Any) -> str | float | None:
    """A channel's name or frequency, or None."""
    try:
        return None if value is None else name_or_frequency(value)
    except ValueError:
        raise ValueError("a channel's name, or a frequency in Hz") from None


def order_from(message: Any) -> Order | None:
    """Reads an allocation message. A faulty one is reported and has no effect."""
    try:
        fields = pmt.to_python(message)
        return Order(fields.get("slot", 0), fields.get("samples"), fields.get("gain"))
    except (ValueError, AttributeError, TypeError) as error:
        log.warning("ignored an allocation message, which must be a dict of slot, samples and gain: %s", error)
        return None


def reserve_input(block: Any, items: int | None) -> None:
    """Has the scheduler make the input buffer twice `items`, whatever is upstream, by claiming that decimation.

    start() must withdraw the claim with None, or the scheduler waits for ever on a short tail.
    """
    block.set_relative_rate(1, items or 1)


def reserve_output(block: Any, port: int = 0, vlen: int = 1) -> None:
    """Gives a block of one item per slot room for a whole batch of reports, in whole pages of memory."""
    block.set_min_output_buffer(port, max(2 * MAX_BATCH // vlen, 1024) // 1024 * 1024)


def floats(vlen: int) -> list[Any]:
    """The signature of a stream with a value for each of `vlen` channels."""
    return [np.float32 if checked("vlen", vlen, number(1, MAX_CHANNELS, whole=True)) == 1 else (np.float32, vlen)]


def limit_output(block: Any, slot_length: float) -> None:
    """For a live block of one float per slot.

    Whenever input is lacking, the scheduler calls forecast() again for each halving of the output's size.
    """
    block.set_max_noutput_items(min(math.ceil(0.1 / slot_length) + 3, MAX_BATCH))


def wakeable(block: Any) -> None:
    """The scheduler leaves a source that had nothing alone for 250 ms, unless it gets a message."""
    block.message_port_register_in(_WAKE)
    setattr(block, _on_wake.__name__, _on_wake)  # handlers are found by name
    block.set_msg_handler(_WAKE, _on_wake)


def _on_wake(message: object) -> None:
    """The message's arrival is all that matters."""


def wake(block: Any) -> None:
    block.to_basic_block()._post(_WAKE, pmt.PMT_NIL)


def adjust(change: Callable[[], None]) -> None:
    """Makes a change that a slider asked for. An exception in its callback would close the window."""
    try:
        change()
    except InputError as error:
        log.warning("%s", error)

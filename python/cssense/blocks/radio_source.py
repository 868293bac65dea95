"""The radio source block."""

import importlib
import logging
import threading
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pmt

from cssense.arrays import Array
from cssense.blocks.parts.batching import LIVE_PAUSE, Batching
from cssense.blocks.parts.support import Fault, adjust, guarded, wake, wakeable
from cssense.blocks.parts.tags import RX_FREQ, RX_TIME, RetuneTags, time_tag
from cssense.errors import InputError, RunError
from cssense.io.radios.description import NO_SAMPLES_CURE, Radio
from cssense.io.radios.drivers import MODULES, PACKAGES, open_radio, retune
from cssense.io.radios.rtl_tcp import RtlTcp
from gnuradio import gr

log = logging.getLogger(__name__)

_SILENCE = 5.0  # seconds
_RETUNING_SECONDS = 0.05  # of samples that a driver may hold, as its buffers are set here
_BATCH_SECONDS = 1.05 * LIVE_PAUSE  # so that each batch is enough for a sensor
_LARGEST_BATCH = 1 << 19  # samples. It goes out in one piece: a sensor times the stream by the last sample that it sees


class radio_source(gr.hier_block2):
    """A radio, set up for energy detection: every AGC off, the rate checked, the start-up transient dropped.

    Out: complex samples, with the radio's rx_time tags if it has any. After `set_frequency`, the tag "retuning"
    marks where the old frequency may end, and rx_freq where the new one is sure to have begun.

    Args:
        source: "rtl_tcp://HOST:PORT", "soapy://ARGS", "uhd://ARGS" or "osmosdr://ARGS".
        frequency: in Hz.
        sample_rate: samples per second. The attribute of that name has the rate that the radio really gives.
        gain_db: the receiver's gain; None takes a default that suits the radio. The attribute of that name has the
            gain in force, which with rtl_tcp is None until the server has answered.
        ppm: the error of its oscillator.
        antenna, clock_source, time_source: by the driver's names; None leaves its default.
        bias_tee: whether it powers an amplifier through the antenna's cable.
    """

    def __init__(
        self,
        source: str,
        frequency: float,
        sample_rate: float,
        gain_db: float | None = None,
        ppm: float = 0.0,
        antenna: str | None = None,
        clock_source: str | None = None,
        time_source: str | None = None,
        bias_tee: bool = False,
    ) -> None:
        gr.hier_block2.__init__(self, "radio_source", gr.io_signature(0, 0, 0), gr.io_signature(1, 1, 8))
        more = {"ppm": ppm, "antenna": antenna, "clock_source": clock_source, "time_source": time_source}
        self._radio_at = lambda frequency: Radio.given(
            source, frequency, sample_rate, gain_db, bias_tee=bias_tee, **more
        )
        self._radio = radio = self._radio_at(frequency)
        self.fault, self._tags = Fault(), RetuneTags()
        self.gain_db: float | None = None
        self._retune: Callable[[Radio], None]
        if radio.driver == "rtl_tcp":
            stream = RtlTcp(radio, partial(setattr, self, "gain_db"))
            self._chain, self.sample_rate = [_rtl_tcp_source(stream, self.fault, self._tags)], stream.rate
            self._retune, self._unsettled = stream.retune, stream.retuning_samples
        else:
            tuned = open_radio(radio, driver_module(radio))
            settle = _skip(radio, tuned.rate, self.fault, self._tags)
            self._chain, self.sample_rate = [tuned.block, settle], tuned.rate
            self._retune, self._unsettled = partial(retune, tuned), round(_RETUNING_SECONDS * tuned.rate)
            self.gain_db = tuned.gain_db
        self.connect(*self._chain, self)

    def set_frequency(self, frequency: float) -> None:
        """One that the radio cannot tune to is warned of, and the tags tell that it has stayed where it was."""
        if frequency == self._radio.frequency:
            return
        self._tags.begin()
        try:
            self._retune(radio := self._radio_at(frequency))
            self._radio = radio
        except InputError as error:
            log.warning("warning: %s. It stays at %.9g Hz", error, self._radio.frequency)
            adjust(partial(self._retune, self._radio))
        self._tags.end(self._radio.frequency, self._unsettled)


def driver_module(radio: Radio) -> Any:
    try:
        return importlib.import_module(MODULES[radio.driver])
    except ImportError:
        raise InputError(f"{radio} needs {MODULES[radio.driver]}; install {PACKAGES[radio.driver]}") from None


class _rtl_tcp_source(gr.sync_block):
    def __init__(self, stream: RtlTcp, fault: Fault, tags: RetuneTags) -> None:
        gr.sync_block.__init__(self, "rtl_tcp_source", None, [np.complex64])
        self._stream, self.fault, self._tags = stream, fault, tags
        wakeable(self)

    @guarded
    def work(self, input_items: list[Array], output_items: list[Array]) -> int:
        out, samples = output_items[0], self._stream.read(len(output_items[0]))
        out[: len(samples)] = samples
        self._tags.write(self, len(samples))
        if not len(samples):
            wake(self)
        return len(samples)

    def stop(self) -> bool:
        self._stream.close()
        return True


class _skip(gr.basic_block):
    """Drops the first samples, and notices when no more come, which the drivers wait out in silence.

    Unlike skiphead, it passes on the time tag among those that it drops, moved to the first one kept.
    """

    def __init__(self, radio: Radio, rate: float, fault: Fault, tags: RetuneTags) -> None:
        gr.basic_block.__init__(self, "settle", [np.complex64], [np.complex64])
        self._radio, self._count, self._rate, self.fault = radio, radio.settling_samples, rate, fault
        self._tags = tags
        self._batching, self._calls = Batching(rate, _LARGEST_BATCH), 0
        self._stopped, self._waiting = threading.Event(), False
        self._stamp: tuple[int, int, float] | None = None
        self.set_tag_propagation_policy(gr.TPP_DONT)
        # Whenever input is lacking, the scheduler calls forecast() again for each halving of the output between these.
        self.set_output_multiple(_LARGEST_BATCH)
        self.set_max_noutput_items(_LARGEST_BATCH)

    def start(self) -> bool:
        self._stopped = threading.Event()
        threading.Thread(target=self._watch, args=[self._stopped], name="cssense radio", daemon=True).start()
        return True

    def stop(self) -> bool:
        self._stopped.set()
        return True

    def _watch(self, stopped: threading.Event) -> None:
        seen = self._calls
        while not stopped.wait(_SILENCE):
            if seen == (seen := self._calls) and self._waiting:
                self.fault.record("radio_source", RunError(f"{self._radio} gives no samples; {NO_SAMPLES_CURE}"))
                return

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        self._waiting = True  # the scheduler does not ask while the output is full, which is not the radio's fault
        return [self._batching.wanted()] * ninputs

    @guarded
    def general_work(self, input_items: list[Array], output_items: list[Array]) -> int:
        position, chunk, out = self.nitems_read(0), input_items[0], output_items[0]
        self._waiting, self._calls, settling = False, self._calls + 1, position < self._count
        count = min(len(chunk), self._count - position if settling else len(out))
        self._batching.pause(_BATCH_SECONDS if count == len(chunk) else 0.0, len(chunk))
        tags = self.get_tags_in_window(0, 0, count)
        self.consume(0, count)
        if settling:
            for tag in (tag for tag in tags if pmt.eq(tag.key, RX_TIME)):
                self._stamp = tag.offset, *pmt.to_python(tag.value)
            return 0
        if self._stamp:
            (offset, seconds, fraction), self._stamp = self._stamp, None
            self.add_item_tag(0, 0, RX_TIME, time_tag(seconds, fraction + (self._count - offset) / self._rate))
        for tag in tags:
            if not pmt.eq(tag.key, RX_FREQ):  # a driver's lacks the ppm correction, and comes too early
                self.add_item_tag(0, tag.offset - self._count, tag.key, tag.value)
        self._tags.write(self, count)
        out[:count] = chunk[:count]
        return count

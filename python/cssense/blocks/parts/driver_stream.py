"""A radio behind one of GNU Radio's drivers, as a stream of bytes like any other."""

import queue
import time
from collections.abc import Callable

import numpy as np

from cssense.arrays import Array
from cssense.blocks.parts.flowgraphs import Flowgraph
from cssense.blocks.parts.support import PATIENCE
from cssense.blocks.parts.tags import radio_tags
from cssense.blocks.radio_source import radio_source
from cssense.dsp.encoding import FORMATS
from cssense.errors import RunError
from cssense.io.radios.description import NO_SAMPLES_CURE, Radio
from cssense.io.radios.stream import NOTHING, ByteStream
from cssense.node.timing import Tag
from gnuradio import gr

_MOST_BATCHES = 64  # that wait to be read. Then the driver overflows, as it would behind any slow block


class DriverStream(ByteStream):
    encoding = FORMATS["cf32"]

    def __init__(self, radio: Radio, on_gain: Callable[[float], None]) -> None:
        choices = radio.antenna, radio.clock_source, radio.time_source, radio.bias_tee
        source = radio_source(str(radio), radio.frequency, radio.rate, radio.gain_db, radio.ppm, *choices)
        self.rate, self.gain_db = source.sample_rate, source.gain_db
        on_gain(self.gain_db or 0.0)
        self._radio, self._fault, self._sink = radio, source.fault, _queue_sink()
        self._flowgraph = Flowgraph((source, self._sink))
        self._flowgraph.top.start()

    def read_bytes(self) -> tuple[Array, float]:
        waiting, is_over = self._sink.batches, self._sink.is_over
        try:
            batches = [waiting.get(timeout=PATIENCE), *(waiting.get() for _ in range(waiting.qsize()))]
        except queue.Empty:
            if self._fault.error or is_over:
                ended = RunError(f"the stream of {self._radio} has ended; {NO_SAMPLES_CURE}")
                raise self._fault.error or ended from None
            self.tags = ()
            return NOTHING, 0.0
        chunks, tags, arrivals = zip(*batches, strict=True)
        self.tags = [tag for each in tags for tag in each]
        return (chunks[0] if len(chunks) == 1 else np.concatenate(chunks)).view(np.uint8), arrivals[-1]

    def close(self) -> None:
        self._flowgraph.top.stop()
        self._flowgraph.wait()


class _queue_sink(gr.sync_block):
    def __init__(self) -> None:
        gr.sync_block.__init__(self, "queue_sink", [np.complex64], None)
        self.batches: queue.Queue[tuple[Array, list[Tag], float]] = queue.Queue(_MOST_BATCHES)
        self.is_over = False

    def work(self, input_items: list[Array], output_items: list[Array]) -> int:
        chunk = input_items[0]
        try:
            self.batches.put((chunk.copy(), radio_tags(self, len(chunk)), time.monotonic()), timeout=PATIENCE)
        except queue.Full:
            return 0
        return len(chunk)

    def stop(self) -> bool:
        self.is_over = True
        return True

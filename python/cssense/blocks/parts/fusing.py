"""The block beneath fusion_center: runs a hub on a thread, and turns its decisions into streams and messages."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager

import numpy as np
import pmt

from cssense.arrays import Array
from cssense.blocks.parts.decision_messages import DecisionWriter
from cssense.blocks.parts.support import (
    DECISION,
    FREEST,
    SIGNAL,
    SLOT,
    STATUS,
    WORK_DONE,
    Fault,
    columns_message,
    guarded,
    reserve_output,
    wake,
    wakeable,
)
from cssense.fusion.decisions import UNKNOWN, Decisions
from cssense.fusion.freest import FreestChannel
from cssense.fusion.status import status_of
from cssense.network.hub import Hub
from cssense.outputs.queued import Queued
from cssense.outputs.signal_events import Events, event_message
from cssense.outputs.signals import SignalWatch
from cssense.outputs.sink import Sink, Tee
from cssense.outputs.summary import Summary
from gnuradio import gr

log = logging.getLogger(__name__)

STREAMS = 3
"""The statistic, the threshold and the decision."""
MESSAGE_PORTS = DECISION, STATUS, FREEST, SIGNAL

_MOST_BATCHES = 1024  # that wait for a slow sink: several seconds of a live run
_STATUS_PERIOD_S = 0.2


class fusing(gr.sync_block):
    """All its streams must be connected."""

    def __init__(self, hub: Hub) -> None:
        gr.sync_block.__init__(self, "fusion_center", None, [np.float32] * STREAMS)
        self.fault, self.hub = Fault(), hub
        slot_length = hub.center.slot_length
        self._writer = DecisionWriter(slot_length, Summary(slot_length, lambda: self.hub.center).levels)
        self._freest = FreestChannel(slot_length)
        self.listeners: list[Callable[[Decisions], None]] = []
        self._streams: deque[tuple[int, Array]] = deque()
        self._next_streamed = -1
        self.dropped = 0
        self._status_due = 0.0
        self._stopping, self._over = threading.Event(), threading.Event()
        self._thread: threading.Thread | None = None
        for name in MESSAGE_PORTS:
            self.message_port_register_out(name)
        wakeable(self)
        for port in range(STREAMS):
            reserve_output(self, port)

    def start(self) -> bool:
        again = self._thread is not None
        self._stopping.clear()
        self._over.clear()
        self._thread = threading.Thread(target=self._serve, args=[again], name="cssense fusion", daemon=True)
        self._thread.start()
        return True

    def stop(self) -> bool:
        self._stopping.set()
        if self._thread:
            self._thread.join()
        return True

    def _serve(self, again: bool) -> None:
        try:
            if again:
                self.hub = self.hub.reopened()
                self._freest = FreestChannel(self.hub.center.slot_length)  # the new hub's plan starts afresh
            with self._signals() as signals:
                for decisions in self.hub.serve(self._goes_on):
                    self._publish(decisions)
                    signals.add(decisions)
            if not self._stopping.is_set():
                for sentence in self.hub.center.diagnostics.left_early:
                    log.warning("warning: %s", sentence)
        except Exception as error:
            self.fault.record("fusion_center", error)
        finally:
            self.hub.close(self.fault.error)
            self._over.set()
            wake(self)

    @contextmanager
    def _signals(self) -> Iterator[Sink]:
        """The sink that feeds the port "signal". It has a thread of its own, so that it delays no decision."""
        if not self._is_heard(SIGNAL):
            yield Tee([])
            return
        summary = Summary(self.hub.center.slot_length, lambda: self.hub.center)
        events = Events(lambda *event: self.message_port_pub(SIGNAL, pmt.to_pmt(event_message(*event))))
        with (
            closing(SignalWatch(self.hub.center.scenario, summary, [events])) as watch,
            closing(Queued(watch)) as queued,
        ):
            yield queued

    def _goes_on(self) -> bool:
        self._publish_status()
        return not self._stopping.is_set()

    def _publish_status(self) -> None:
        if time.monotonic() > self._status_due and self._is_heard(STATUS):
            self._status_due = time.monotonic() + _STATUS_PERIOD_S
            nodes = status_of(self.hub.center.update.parameters, self.hub.center)["nodes"]
            keys = "name", "state", "snr_db", "snr_deviation_db", "samples", "gain"
            columns = {key: [node[key] for node in nodes] for key in keys}
            self.message_port_pub(STATUS, columns_message(columns))

    def _is_heard(self, port: object) -> bool:
        return not pmt.is_null(self.to_basic_block().message_subscribers(port))

    def _publish(self, decisions: Decisions) -> None:
        for listener in self.listeners:
            listener(decisions)
        self._stream(decisions)
        if self._is_heard(DECISION):
            for message in self._writer.messages(decisions):
                self.message_port_pub(DECISION, message)
        if self._is_heard(FREEST):
            for frequency, name, occupancy in self._freest.add(decisions):
                self.message_port_pub(FREEST, pmt.to_pmt({"freq": frequency, "name": name, "occupancy": occupancy}))

    def _stream(self, decisions: Decisions) -> None:
        band = decisions.band
        while self.hub.center.timing == "replay" and len(self._streams) > 64 and not self._stopping.wait(0.005):
            pass  # a replay waits for slow sinks
        occupied = np.where(band.occupied == UNKNOWN, np.nan, band.occupied)
        if len(self._streams) < _MOST_BATCHES:
            columns = [band.statistic, band.threshold, occupied]
            self._streams.append((decisions.slot, np.array(columns, np.float32)))
        else:
            if not self.dropped:
                log.warning("warning: what reads the fusion center's streams is too slow, and misses slots")
            self.dropped += len(decisions)
        wake(self)

    @guarded
    def work(self, input_items: list[Array], output_items: list[Array]) -> int:
        over = self._over.is_set()
        if not self._streams:
            return WORK_DONE if over else 0
        slot, batch = self._streams.popleft()
        count = min(batch.shape[1], len(output_items[0]))
        for port, (out, values) in enumerate(zip(output_items, batch, strict=True)):
            out[:count] = values[:count]
            if slot != self._next_streamed:
                self.add_item_tag(port, self.nitems_written(port), SLOT, pmt.from_uint64(slot))
        self._next_streamed = slot + count
        if count < batch.shape[1]:
            self._streams.appendleft((slot + count, batch[:, count:]))
        return count

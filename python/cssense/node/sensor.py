"""The one sensor: an energy detector with amplify-and-forward reports. It knows no clock, socket or GNU Radio."""

import logging
import re
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from cssense.arrays import Array
from cssense.dsp.rows import Fetch
from cssense.dsp.slots import NEVER, Schedule, SlotGrid
from cssense.errors import EarlyEndError, InputError
from cssense.messages import Hello, Order, Reports, Retune, reports
from cssense.node.amplifier import amplify
from cssense.node.floor_search import white_noise
from cssense.node.frontend import Frontend
from cssense.node.normaliser import Measured
from cssense.node.startup import Startup
from cssense.node.timing import SampleTiming, Tag, Timing
from cssense.node.tunings import Stage, Tunings
from cssense.scenario import Node

log = logging.getLogger(__name__)

_RATE_TOLERANCE = 5e-4  # as for a radio's rate against the one that it was asked for


class Sensor:
    """Samples go in by `push`, and reports come out. The fusion center's orders go in by `obey`.

    Attributes:
        samples, gain: κ and g by slot. Any thread may set them.
        position: the number of the stream's next sample.
        frontend: that of the latest tuning whose floor is known, or None before the first.
        hello: what the node joins with, once there is a front end.
    """

    def __init__(self, node: Node, tunings: Tunings, timing: Timing) -> None:
        assert tunings.stage is not None
        self.name, self.tunings, self.timing = node.name, tunings, timing
        self.samples, self.gain = tunings.stage.samples, Schedule(1.0 if node.gain is None else node.gain)
        self.position = 0
        self.frontend: Frontend | None = None
        self.hello: Hello | None = None
        self._first_stage, self._full_scale_dbm = tunings.stage, node.full_scale_dbm
        self._stage: Stage | None = None
        self._allowed = NEVER
        self._pending: deque[Measured] = deque()
        self._retunes: deque[tuple[int, Frontend, Hello]] = deque()  # each with its first slot
        self._reporting: tuple[Frontend, Hello] | None = None  # the tuning of the latest reports
        self._tags_read_at = -1
        self._said: set[str] = set()
        tunings.warn = timing.warn = self.warn_once

    @classmethod
    def of(cls, node: Node, frontend: Frontend) -> "Sensor":
        """With a floor that is known already, and one tuning."""
        tunings = Tunings(None, frontend.rate, lambda frequency, finds_floor: frontend)
        sensor = cls(node, tunings, SampleTiming(frontend.integrator.grid, frontend.rate))
        sensor._enter(frontend)
        return sensor

    def push(
        self, samples: Array | Fetch, now: float | None = None, tags: Sequence[Tag] = (), most: int = NEVER
    ) -> list[Reports | Retune]:
        """Gives the reports of at most `most` slots. A `Retune` comes before those of another tuning.

        Args:
            samples: the stream's next ones. A replay takes only as many as its orders and `most` allow, and `position`
                tells how far it has got. For a recording, it may be a function that fetches just those that are used.
            now: live, the time at which the last of them arrived, or None while the center's clock is unknown.
            tags: what the radio tells of them.
        """
        self.measure(samples, now, tags, most)
        return self.take_reports(most)

    def measure(self, samples: Array | Fetch, now: float | None, tags: Sequence[Tag], most: int) -> None:
        """As `push`, but the reports wait for `take_reports`."""
        if callable(samples):
            assert self.frontend is not None
            if (until := self._until(most)) > self.frontend.slot:
                self._pending.append(self.frontend.pull(samples, until))
            return
        first, end = self.position, self.position + len(samples)
        while (start := self.position) < end:
            if start > self._tags_read_at:
                self._read([tag for tag in tags if tag.sample == start])
            stop = min([end, *(tag.sample for tag in tags if tag.sample > start)])
            self._measure(samples[start - first : stop - first], now and now - (end - stop) / self.timing.rate, most)
            if self.position == start:
                return

    def take_reports(self, most: int = NEVER) -> list[Reports | Retune]:
        messages: list[Reports | Retune] = []
        while self._pending and most:
            slot, samples, values = self._pending.popleft()
            if len(values) > most:
                self._pending.appendleft(Measured(slot + most, samples, values[most:]))
            while self._retunes and self._retunes[0][0] <= slot:
                self._reporting = self._retunes.popleft()[1:]
                messages.append(Retune.of(self._reporting[1]))
            assert self._reporting is not None
            has_channels, values = self._reporting[1].channels is not None, values[:most]
            for first, gain, amplified in amplify(slot, values, self.gain):
                messages.append(reports(first, samples, gain, amplified, has_channels))
            most -= len(values)
        return messages

    def obey(self, order: Order) -> None:
        """Any thread may call it. The settings are in place before their slots are let through."""
        self.samples.set(order.samples, order.slot)
        self.gain.set(order.gain, order.slot)
        self._allowed = order.allowed

    def await_orders(self) -> None:
        """From now on a replay goes only as far as its orders allow."""
        self._allowed = 0

    @property
    def is_waiting(self) -> bool:
        """Whether a replay has gone as far as its orders allow."""
        return self.frontend is not None and self.frontend.slot >= self._allowed

    @property
    def is_settled(self) -> bool:
        """Whether the next samples will be measured."""
        return self._stage is self.frontend and self.position >= self.tunings.settled_at

    def status(self) -> dict[str, Any]:
        """By the keys of a ping. Any thread may call it."""
        if self._reporting is None:
            return {}
        frontend, hello = self._reporting
        return frontend.status() | self.timing.status() | {"frequency": hello.frequency}

    def share(self, risen: float) -> None:
        """Other nodes have seen the gain step that began then. Any thread may call it."""
        if self.frontend and self.frontend.follower:
            self.frontend.follower.shared = risen

    def seek(self, slot: int, grid: SlotGrid) -> None:
        """In a recording, goes on at that slot of `grid`."""
        assert self.frontend is not None
        self.frontend.integrator.grid, self.frontend.integrator.slot = grid, slot

    def finish(self) -> None:
        """The stream has ended. Raises an EarlyEndError if none of it could be measured."""
        if self.frontend and not self.timing.is_live:
            self.frontend.finish()
        if not (self.position or self.frontend):
            raise EarlyEndError("the stream ended without a sample; check its source")
        if isinstance(stage := self.tunings.stage, Startup):
            reason = (
                f"the stream ended after {sum(map(len, stage.held))} samples, and finding the noise takes "
                f"{stage.length}; give a longer one or the noise power, or use cssense replay"
            )
            if not self.frontend:
                raise EarlyEndError(reason)
            self.warn(f"its last tuning is not judged, as {reason}")
        elif not self.frontend:
            raise EarlyEndError("the stream ended before it had settled on any channel")

    def blank_hello(self) -> Hello:
        """One that a center takes, for a node that joins only to tell why it has failed."""
        stage = self._first_stage
        return (stage.with_noise(white_noise(1.0, stage.meter)) if isinstance(stage, Startup) else stage).hello()

    def warn(self, sentence: str) -> None:
        tunings = self.tunings
        where = f" at {tunings.frequency / 1e6:.9g} MHz" if tunings.frequency and tunings.has_moved else ""
        log.warning("warning: %s%s: %s", self.name, where, sentence)

    def warn_once(self, sentence: str) -> None:
        """For what a sweep would repeat at every step, whatever its figures are."""
        if (wording := re.sub(r"[\d.+-]+", "", sentence)) not in self._said:
            self._said.add(wording)
            self.warn(sentence)

    def _read(self, tags: list[Tag]) -> None:
        """Those of the next sample."""
        self._tags_read_at = self.position
        for _, key, value in tags:
            if key == "rx_time" and self.timing.stamp(self.position, *value):
                self._pending += self.timing.skip(self.frontend, self.position, 0, None)
            elif key == "rx_freq":
                self.tunings.read_frequency(value, self.position)
            elif key == "retuning":
                self.tunings.await_frequency()
            elif key == "rx_rate" and abs(value / self.timing.rate - 1) > _RATE_TOLERANCE:
                raise InputError(
                    f"its source tags the sample rate as {value:.9g} S/s from sample {self.position} on, but its own "
                    f"is {self.timing.rate:.9g}. Give it the source's rate, and keep that fixed. If a block between "
                    "them resamples, put a Tag Gate for the key rx_rate after that"
                )

    def _measure(self, chunk: Array, now: float | None, most: int) -> None:
        """Samples that no tag parts. It may leave some."""
        timing, position = self.timing, self.position
        if (stage := self.tunings.stage) is not self._stage:
            self._pending += timing.skip(self.frontend, position, 0, None)
            self._enter(stage)
        if (unsettled := self.tunings.settled_at - position) > 0 or stage is None:
            used = min(len(chunk), unsettled) if unsettled > 0 else len(chunk)
            measured = timing.skip(self.frontend, position, used, now)
        elif isinstance(stage, Startup) and not (stage := stage.push(stage.meter.encoding.unpacked(chunk))):
            used, measured = len(chunk), timing.hold(self.frontend, chunk, position, now)
        else:
            if stage is not self._stage:
                self._enter(stage)
            used, measured = timing.measure(stage, chunk, position, now, self._until(most))
        self.position += used
        self._pending += measured

    def _enter(self, stage: Stage | None) -> None:
        self._stage = self.tunings.stage = stage
        if stage:
            stage.warn = self.warn
        if not isinstance(stage, Frontend):
            return
        hello = replace(
            stage.hello(),
            name=self.name,
            gain=self.gain.at(stage.slot)[0],
            timing="live" if self.timing.is_live else "replay",
            full_scale_dbm=self._full_scale_dbm,
        )
        hello = replace(hello, frequency=self.tunings.frequency) if self.tunings.frequency else hello
        if self.frontend:
            self._retunes.append((self.frontend.slot, stage, hello))
            stage.take_over(self.frontend)
        else:
            self.hello, self._reporting = hello, (stage, hello)
        self.frontend = stage
        self._pending += self.timing.begin(stage, self.position)

    def _until(self, most: int) -> int:
        assert self.frontend is not None
        room = most - sum(len(each.values) for each in self._pending)
        return min(self._allowed, self.frontend.slot + room)

"""A node's side of the protocol, in a thread of its own."""

import logging
import math
import secrets
import threading
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import zmq

from cssense.arrays import Array
from cssense.errors import InputError, RunError
from cssense.messages import (
    Beacon,
    Bursts,
    Bye,
    Claim,
    Hello,
    Message,
    Order,
    Ping,
    Pong,
    Refusal,
    Rejoin,
    Reports,
    Retune,
    Welcome,
)
from cssense.network import sockets, wire
from cssense.network.clock import CenterClock
from cssense.network.dealer import Dealer
from cssense.network.keys import secure_client
from cssense.network.outbox import Outbox
from cssense.network.sockets import HEARTBEAT, NO_RESTART, PATIENCE

log = logging.getLogger(__name__)

_TICK_SECONDS = 0.05  # the longest wait
_FIRST_PINGS_SECONDS = 0.01  # between pings, until the center's clock is known
_NO_CENTER_SECONDS = 3.0  # without a center, after which the node says so
_GOODBYE_SECONDS = {"live": 0.5, "replay": 10.0}  # for the center to confirm it
_MAX_BROKEN_HANDSHAKES = 4  # broken handshakes in a row that are no longer chance
_FLOOR_TOLERANCE = 0.01  # of a floor, so 0.04 dB, by which one must move before all are sent again

Status = Callable[[], dict[str, Any]]
"""Gives what the node has to tell of itself, by the keys of a ping."""


class Client:
    """Joins the fusion center at `endpoint`, sends it reports and passes its orders to `on_order`.

    A live client outlasts its center: it drops what it cannot send, and joins whichever comes next.
    """

    def __init__(
        self,
        name: str,
        endpoint: str,
        on_order: Callable[[Order], None],
        on_error: Callable[[Exception], None],
        keys: Path | None = None,
    ) -> None:
        host, port = sockets.parse_endpoint(endpoint)
        if "*" in host + port:
            raise InputError(f"cannot connect to {endpoint}; give the fusion center's address and port")
        self.name = name
        self.endpoint = f"tcp://{host}:{port}"
        self._keys = keys
        self._on_order, self._on_error = on_order, on_error
        if keys:  # faulty keys are refused here, not in the thread
            with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
                secure_client(socket, keys, name)
        self.clock = CenterClock()
        self.dropped = 0
        self.live = False
        self.status: Status = dict
        self.on_shared: Callable[[float], None] = lambda risen: None
        """Told when other nodes have seen the rise that this one has."""
        self._outbox = Outbox()
        self._thread: threading.Thread | None = None
        self._closing = threading.Event()
        self._leave_by = self._claim_at = math.inf
        self._claim_round = 0
        self._welcomed = self._done = self._ordered = self._waiting = False
        self._broken_handshakes = 0
        self._pause = self._send_at = 0.0
        self._told: dict[str, Array] = {}  # what this center has of the keys that are sent only when they change
        self._tuning: Retune | None = None  # the present one, once it is not that of the hello
        self._is_tuning_told = True
        self._center = Welcome()

    @property
    def started(self) -> bool:
        return self._thread is not None

    @property
    def has_room(self) -> bool:
        return len(self._outbox) < sockets.QUEUE

    def start(self, hello: Hello) -> None:
        self._hello = replace(hello, name=self.name, session=sockets.PROCESS + secrets.token_hex(4))
        self._doorbell = sockets.Doorbell()
        self.live = hello.timing == "live"
        self._thread = threading.Thread(target=self._run, name=f"cssense node {self.name}", daemon=True)
        self._thread.start()

    def resume(self) -> None:
        """Joins again if it was closed, as happens when a flowgraph is stopped or locked."""
        if self._closing.is_set():
            if not self.live:
                raise InputError(NO_RESTART)
            self._closing.clear()
            self._outbox.clear()
            self._leave_by = math.inf
            self._done = False
            self.start(self._hello)

    def send(self, reports: Reports | Bursts | Retune) -> None:
        if isinstance(reports, Retune):  # it goes with the next reports, also to a center that is joined later
            self._tuning, self._is_tuning_told = reports, False
            return
        if self.live and not (self._welcomed and self.has_room):
            self.dropped += reports.end - reports.slot
            return
        if self._tuning and not self._is_tuning_told:
            self._is_tuning_told, self._told = True, {}
            self._outbox.append(self._tuning)
        self._outbox.append(reports)
        self._doorbell.ring()

    def close(self, error: Exception | None = None) -> None:
        """Sends what is left, and waits until the center has confirmed it or has fallen silent."""
        if self._thread is not None:
            self._outbox.append(Bye.because(error))
            patience = 0.0
            if self._welcomed:
                patience = _GOODBYE_SECONDS[self._hello.timing]
            elif error and not self.live:  # a replay's center waits for this node, and must be told
                patience = _NO_CENTER_SECONDS
            self._leave_by = time.monotonic() + patience
            self._closing.set()
            self._doorbell.ring()
            self._thread.join()

    def _run(self) -> None:
        context = zmq.Context()
        self._started_at = time.monotonic()
        try:
            while not self._done and time.monotonic() < self._leave_by:
                with closing(Dealer(context, self.endpoint, self.name, self._keys, self._doorbell)) as self._dealer:
                    self._converse()
        except Exception as error:
            self._on_error(error)
        finally:
            self._welcomed = False
            context.destroy(linger=0)
            self._doorbell.close()

    def _converse(self) -> None:
        """Runs one connection, until the node is done or the center falls silent."""
        self._heard = self._beat = time.monotonic()
        while not self._done and (now := time.monotonic()) < self._leave_by:
            blocked = not self._send_due(now)
            for arrival in self._dealer.wait(self._idle_seconds(now, blocked), for_room=blocked):
                if isinstance(arrival, bytes):
                    self._receive(arrival)
                else:
                    self._notice(arrival)
            if not (self._welcomed or self._waiting or self._done) and now - self._started_at > _NO_CENTER_SECONDS:
                self._waiting = True
                log.warning('node "%s" is waiting for a fusion center at %s', self.name, self.endpoint)
            if time.monotonic() - self._heard > PATIENCE[self._hello.timing]:
                self._lose("fell silent")
                return

    def _send_due(self, now: float) -> bool:
        """Sends the heartbeat, the claim and the reports, as each is due. Returns whether the socket had room."""
        if now >= self._beat and (self._send_ping() if self._welcomed else self._try(self._hello)):
            settling = self._welcomed and self.live and not self.clock.is_settled
            self._beat = now + (_FIRST_PINGS_SECONDS if settling else HEARTBEAT)
        if now >= self._claim_at:
            self._try(Claim(self._claim_round))
            self._claim_at = math.inf
        if self._welcomed and self._outbox and (now >= self._send_at or self._leave_by < math.inf):
            self._send_at = now + self._pause
            if not self._outbox.flush(self._try):
                return False
        return now < self._beat

    def _idle_seconds(self, now: float, blocked: bool) -> float:
        """Until the next thing is due. What is `blocked` waits for room instead."""
        waits = [_TICK_SECONDS, self._claim_at - now]
        if not blocked:
            waits.append(self._beat - now)
            if self._outbox and self._welcomed:
                waits.append(max(self._send_at - now, 0))
        return min(waits)

    def _send_ping(self) -> bool:
        ping = self._ping()
        if is_sent := self._try(ping):
            by_channel = {"floors": ping.floors, "steady": ping.steady}
            self._told |= {key: values.copy() for key, values in by_channel.items() if values is not None}
        return is_sent

    def _is_news(self, key: str, values: Array | None) -> bool:
        """A replay has no news, since its decisions must not hang on when a ping arrives."""
        if values is None or not self.live:
            return False
        told = self._told.get(key)
        return told is None or told.shape != values.shape or not np.allclose(values, told, _FLOOR_TOLERANCE, 0)

    def _ping(self) -> Ping:
        status = self.status()
        for key in "floors", "steady":
            if not self._is_news(key, status.get(key)):
                status.pop(key, None)
        if "spread" in status and (status["spread"] is self._hello.spread or not self.live):
            del status["spread"]
        if self.live:
            status.setdefault("alignment", 0.0)
            if status.setdefault("timed_by", "clock") != "radio":
                status["alignment"] += self.clock.uncertainty
            status |= {"clock_offset": self.clock.offset, "dropped": status.get("dropped", 0) + self.dropped}
        return Ping(time.monotonic(), **status)

    def _try(self, message: Message) -> bool:
        if not self._center.takes(message):
            raise InputError(f"the fusion center at {self.endpoint} speaks an older wire; upgrade gr-cssense there")
        return self._dealer.send(wire.encode(message))

    def _notice(self, event: int) -> None:
        if event != zmq.EVENT_DISCONNECTED:
            self._handshake_failed(event)
        elif self._closing.is_set():  # a center that closes takes its unread goodbye with it
            self._done = True

    def _handshake_failed(self, event: int) -> None:
        """A center that is stopping breaks a handshake too, and so does a tunnel while the center is down."""
        self._broken_handshakes += 1
        if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            raise InputError(
                f'the fusion center does not know the key of node "{self.name}"; '
                "copy its .key into the nodes folder there"
            )
        cure = "it has no keys, or another center.key; copy that again" if self._keys else "it may need keys (--keys)"
        if self._broken_handshakes >= _MAX_BROKEN_HANDSHAKES and (
            event == zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL or not self.live
        ):
            raise InputError(f"the fusion center at {self.endpoint} breaks off the connection: {cure}")
        if self._broken_handshakes == _MAX_BROKEN_HANDSHAKES:
            log.warning(
                'warning: %s breaks off the connection, and node "%s" keeps trying. If the fusion center is up, %s',
                self.endpoint,
                self.name,
                cure,
            )
            self._waiting = True

    def _lose(self, what: str) -> None:
        if self._welcomed and self._leave_by == math.inf:
            if not self.live:
                raise RunError(f"the fusion center at {self.endpoint} {what}; run the replay again")
            log.warning('warning: the fusion center %s; node "%s" is waiting for it', what, self.name)
            self._waiting = True
        self._done = self._leave_by < math.inf
        if self.live:
            self._welcomed = False
            self._beat = time.monotonic() + _TICK_SECONDS
            self.dropped += self._outbox.discard()

    def _receive(self, frame: bytes) -> None:
        try:
            message = wire.decode(frame)
        except wire.VersionError as error:
            raise RunError(f"cannot use the fusion center at {self.endpoint}: {error}") from None
        except InputError:
            return
        self._heard = time.monotonic()
        self._broken_handshakes = 0
        self._handle(message)

    def _handle(self, message: Message | None) -> None:
        if isinstance(message, Order):
            self._ordered = True
            self._on_order(message)
        elif isinstance(message, Pong):
            self.clock.hear(message)
            self._pause = message.pause
            if message.shared is not None:
                self.on_shared(message.shared)
        elif isinstance(message, Beacon):
            self._claim_at = self._heard + message.constant / message.merit if message.merit else math.inf
            self._claim_round = message.round
        elif isinstance(message, Welcome) and not self._welcomed:
            self._welcome(message)
        elif isinstance(message, Bye):
            if not (message.error or self.live):  # a flowgraph that holds both is stopping, and will say so in a moment
                self._closing.wait(1)
            self._lose(f"has stopped ({message.error})" if message.error else "has been stopped")
        elif isinstance(message, Refusal):
            raise InputError(f'the fusion center refused node "{self.name}": {message.reason}')
        elif isinstance(message, Rejoin) and self._welcomed:
            self._lose("was restarted")

    def _welcome(self, welcome: Welcome) -> None:
        self._center = welcome
        if self.live:  # this center knows only the hello
            self._is_tuning_told = False
        if self._waiting or self.live:
            log.info('node "%s" has joined the fusion center at %s', self.name, self.endpoint)
        if self._ordered:  # what an earlier center ordered no longer holds
            self._on_order(Order(0, self._hello.samples, self._hello.gain))
        self._welcomed = True
        self._told = {}
        self._waiting = self._ordered = False
        self._beat = 0.0

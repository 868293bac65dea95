"""The fusion center's socket. It carries messages between the nodes and a `Center`."""

import logging
import time
import weakref
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import zmq

from cssense.errors import InputError, RunError
from cssense.fusion.center import Center
from cssense.fusion.fuser import Decisions
from cssense.messages import Bye, Hello, Message, Ping, Pong, Refusal, Rejoin, Reports, Welcome
from cssense.network import sockets, wire

log = logging.getLogger(__name__)

REPLAY_PATIENCE = 20.0
"""Seconds of silence after which either side gives a replay up."""


@dataclass
class _Peer:
    name: str
    session: str | None
    heard: float


class Hub:
    """Binds at once. Only one thread at a time may use it."""

    def __init__(self, center: Center, endpoint: str) -> None:
        self.center = center
        self.counts: Counter[str] = Counter()
        """Messages that were not accepted, by reason."""
        self._peers: dict[bytes, _Peer] = {}
        self._addresses: dict[str, bytes] = {}
        context = zmq.Context()
        self._socket = sockets.new_socket(context, zmq.ROUTER, str(endpoint))
        # Left to the garbage collector, a context with an open socket hangs the thread that collects it.
        self._release = weakref.finalize(self, sockets.release, context, [self._socket])
        self._release.atexit = False
        try:
            self.endpoint = sockets.bind(self._socket, endpoint)
        except BaseException:
            self.close()
            raise

    def close(self, error: Exception | None = None) -> None:
        """Tells the nodes that are still there, which then need not wait to find out."""
        for address in self._peers:
            self._send(address, Bye.because(error))
        self._release()

    def poll(self, timeout: float) -> Iterator[Decisions]:
        """Handles what arrives within `timeout` seconds, and yields the decisions that are due."""
        if self._socket.poll(int(1000 * timeout)):
            for _ in range(sockets.QUEUE):
                try:
                    address, *frames = self._socket.recv_multipart(zmq.NOBLOCK)
                except zmq.Again:
                    break
                self._handle(address, frames, time.time())
        else:
            self._check_silence(time.time())
        while decisions := self.center.step(time.time()):
            self._send_orders()
            yield decisions
        self._send_orders()

    def _send(self, address: bytes, message: Message) -> None:
        self._socket.send_multipart([address, wire.encode(message)])  # a ROUTER drops rather than blocks

    def _send_orders(self) -> None:
        for name, order in self.center.take_orders():
            if name in self._addresses:
                self._send(self._addresses[name], order)

    def _handle(self, address: bytes, frames: list[bytes], now: float) -> None:
        try:
            message = wire.decode(frames[0] if len(frames) == 1 else b"")
        except wire.VersionError as error:
            return self._refuse(address, "a node", str(error))
        except InputError:
            self.counts["malformed"] += 1
            return None
        peer = self._peers.get(address)
        if peer:
            peer.heard = now
        if isinstance(message, Reports) and peer:
            self.center.receive(peer.name, message, now)
        elif isinstance(message, Ping) and peer:
            self._send(address, Pong(message.sent, now))
        elif isinstance(message, Hello):
            self._greet(address, message, now)
        elif isinstance(message, Bye):
            self._send(address, Bye())
            if peer:
                self._drop(address)
                if message.error:
                    raise RunError(f'node "{peer.name}" failed: {message.error}')
        elif isinstance(message, Reports | Ping):
            self._send(address, Rejoin())
        else:
            self.counts["unknown"] += 1
        return None

    def _greet(self, address: bytes, hello: Hello, now: float) -> None:
        if address not in self._peers:
            try:
                self.center.join(hello, now)
            except InputError as error:
                return self._refuse(address, f'node "{hello.name}"', str(error))
            self._peers[address], self._addresses[hello.name] = _Peer(hello.name, hello.session, now), address
        return self._send(address, Welcome())

    def _refuse(self, address: bytes, who: str, reason: str) -> None:
        self.counts["refused"] += 1
        log.warning("refused %s: %s", who, reason)
        self._send(address, Refusal(reason))

    def _drop(self, address: bytes) -> None:
        peer = self._peers.pop(address)
        del self._addresses[peer.name]
        self.center.leave(peer.name)

    def _check_silence(self, now: float) -> None:
        for peer in self._peers.values():
            if now - peer.heard > REPLAY_PATIENCE:
                raise RunError(f'node "{peer.name}" fell silent, and a replay needs all its reports; run it again')

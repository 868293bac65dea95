"""The fusion center's transport: a socket for the nodes, one for subscribers, and the guard on both."""

import weakref
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import zmq
from zmq.utils.monitor import recv_monitor_message

from cssense.errors import InputError
from cssense.fields import DEFAULT_ENDPOINT
from cssense.network import sockets
from cssense.network.keys import Gatekeeper

MOST_AT_ONCE = 1024
"""Messages that are taken between two checks of the deadlines."""

_NOBLOCK, _MORE = int(zmq.NOBLOCK), int(zmq.SNDMORE)
_send = zmq.backend.Socket.send  # pyzmq's wrapper around it costs more than the sending


@dataclass(frozen=True)
class Access:
    """Where the center listens and publishes, and who may connect: with `is_private`, only nodes in its process."""

    endpoint: str = DEFAULT_ENDPOINT
    publish: str | None = None
    keys: Path | None = None
    insecure: bool = False
    is_private: bool = False

    def __post_init__(self) -> None:
        if self.keys and self.insecure:
            raise InputError("keys and insecure contradict each other; keep one")
        for endpoint in filter(None, (self.endpoint, self.publish)):
            if not (sockets.is_loopback(endpoint) or self.keys or self.insecure):
                raise InputError(
                    f"anyone who can reach {endpoint} could join or listen; give keys from cssense keygen (--keys), "
                    "or on a network that you trust open it without keys (--insecure)"
                )


class Listener:
    """Binds at once. Only one thread at a time may use it."""

    def __init__(self, access: Access) -> None:
        context = zmq.Context()
        made: list[zmq.Socket] = []
        # Left to the garbage collector, a context with an open socket hangs the thread that collects it.
        self.close = weakref.finalize(self, sockets.release, context, made)
        self.close.atexit = False
        self.failed_handshakes = 0
        self.publisher: zmq.Socket | None = None
        self.published: str | None = None
        self.gatekeeper = Gatekeeper(context, access.keys) if access.keys else None
        self._poller = zmq.Poller()

        def listen(kind: int, endpoint: str) -> tuple[zmq.Socket, str]:
            made.append(socket := sockets.new_socket(context, kind, endpoint))
            if self.gatekeeper:
                self.gatekeeper.guard(socket)
            return socket, sockets.bind(socket, endpoint)

        try:
            made += [self.gatekeeper.socket] if self.gatekeeper else []
            self._router, self.endpoint = listen(zmq.ROUTER, access.endpoint)
            made.append(monitor := self._router.get_monitor_socket(sockets.HANDSHAKE_FAILURES))
            self._monitor = monitor
            for each in made:
                self._poller.register(each, zmq.POLLIN)
            if access.publish:
                self.publisher, self.published = listen(zmq.PUB, access.publish)
        except BaseException:
            self.close()
            raise

    def receive(self, timeout: float) -> Iterator[tuple[bytes, bytes, str | None]]:
        """The messages that are there or come within `timeout`: address, frame, and the sender's key."""
        for ready, _ in self._poller.poll(round(1000 * timeout)):
            if ready is self._router:
                yield from self._messages()
            elif ready is self._monitor:
                recv_monitor_message(self._monitor)
                self.failed_handshakes += 1
            elif self.gatekeeper:
                self.gatekeeper.answer()

    def _messages(self) -> Iterator[tuple[bytes, bytes, str | None]]:
        router = self._router
        for _ in range(MOST_AT_ONCE):
            try:
                address = router.recv(_NOBLOCK)
            except zmq.Again:
                return
            frame = router.recv(copy=False)
            body, more = frame.bytes, frame.more
            while more:  # a message has one frame
                body, more = b"", router.recv(copy=False).more
            yield address, body, str(frame.get("User-Id")) if self.gatekeeper else None  # type: ignore[arg-type]

    def send(self, address: bytes, frame: bytes) -> None:
        _send(self._router, address, _MORE)  # a ROUTER drops rather than blocks
        _send(self._router, frame, 0)

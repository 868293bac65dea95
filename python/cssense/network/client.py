"""A node's socket, in a thread of its own."""

import logging
import secrets
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace

import zmq

from cssense.errors import InputError, RunError
from cssense.messages import Bye, Hello, Message, Order, Ping, Refusal, Rejoin, Reports, Welcome
from cssense.network import sockets, wire
from cssense.network.hub import REPLAY_PATIENCE

log = logging.getLogger(__name__)

HEARTBEAT = 0.25


class Client:
    """Joins the fusion center at `endpoint`, sends it reports and passes its orders to `on_order`."""

    def __init__(self, endpoint: str, on_order: Callable[[Order], None], on_error: Callable[[Exception], None]) -> None:
        host, port = sockets.parse_endpoint(endpoint)
        if "*" in host + port:
            raise InputError(f"cannot connect to {endpoint}; give the fusion center's address and port")
        self.endpoint, self._on_order, self._on_error = f"tcp://{host}:{port}", on_order, on_error
        self._outbox: deque[Message] = deque()
        self._thread: threading.Thread | None = None
        self._leave_by = float("inf")
        self._welcomed = self._done = False

    @property
    def started(self) -> bool:
        return self._thread is not None

    @property
    def has_room(self) -> bool:
        return len(self._outbox) < sockets.QUEUE

    def start(self, hello: Hello) -> None:
        self._hello, self._doorbell = replace(hello, session=secrets.token_hex(8)), sockets.Doorbell()
        self._thread = threading.Thread(target=self._run, name=f"cssense node {hello.name}", daemon=True)
        self._thread.start()

    def send(self, reports: Reports) -> None:
        self._outbox.append(reports)
        self._doorbell.ring()

    def close(self, error: Exception | None = None) -> None:
        """Sends what is left, and waits until the center has confirmed it or has fallen silent."""
        if self._thread is not None:
            self._outbox.append(Bye.because(error))
            self._leave_by = time.monotonic() + 2.0 * self._welcomed
            self._doorbell.ring()
            self._thread.join()

    def _run(self) -> None:
        context = zmq.Context()
        try:
            self._socket = sockets.new_socket(context, zmq.DEALER, self.endpoint)
            self._socket.connect(self.endpoint)
            self._converse()
        except Exception as error:
            self._on_error(error)
        finally:
            context.destroy(linger=500)
            self._doorbell.close()

    def _converse(self) -> None:
        began = self._heard = self._beat = time.monotonic()
        poller, waiting = zmq.Poller(), False
        poller.register(self._doorbell.fileno(), zmq.POLLIN)
        while not self._done:
            now = time.monotonic()
            if now > self._leave_by:
                return
            if now >= self._beat and self._try(Ping(now) if self._welcomed else self._hello):
                self._beat = now + (HEARTBEAT if self._welcomed else 5.0)
            while self._welcomed and self._outbox and self._try(self._outbox[0]):
                self._outbox.popleft()
            stuck = now >= self._beat or (self._welcomed and bool(self._outbox))
            poller.register(self._socket, zmq.POLLIN | zmq.POLLOUT * stuck)
            poller.poll(50)
            self._doorbell.clear()
            while self._socket.poll(0):
                self._handle(self._socket.recv_multipart()[-1])
            if not self._welcomed and not waiting and now - began > 3:
                waiting = True
                log.warning('node "%s" is waiting for a fusion center at %s', self._hello.name, self.endpoint)
            if self._welcomed and time.monotonic() - self._heard > REPLAY_PATIENCE:
                raise RunError(f"the fusion center at {self.endpoint} fell silent; run the replay again")

    def _try(self, message: Message) -> bool:
        try:
            self._socket.send(wire.encode(message), zmq.NOBLOCK)
        except zmq.Again:
            return False
        return True

    def _handle(self, frame: bytes) -> None:
        try:
            message = wire.decode(frame)
        except wire.VersionError as error:
            raise RunError(f"cannot use the fusion center at {self.endpoint}: {error}") from None
        except InputError:
            return
        self._heard = time.monotonic()
        if isinstance(message, Order):
            self._on_order(message)
        elif isinstance(message, Welcome):
            self._welcomed, self._beat = True, 0.0
        elif isinstance(message, Bye):
            self._done = True
            if self._leave_by == float("inf"):
                raise RunError(f"the fusion center has stopped: {message.error or 'it was told to'}")
        elif isinstance(message, Refusal):
            raise InputError(f'the fusion center refused node "{self._hello.name}": {message.reason}')
        elif isinstance(message, Rejoin) and self._leave_by == float("inf"):
            raise RunError(f"the fusion center at {self.endpoint} was restarted; run the replay again")

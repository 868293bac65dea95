"""A node's transport: one attempt at a connection to the fusion center."""

import math
from collections.abc import Iterator
from pathlib import Path

import zmq
from zmq.utils.monitor import recv_monitor_message

from cssense.network import sockets
from cssense.network.keys import secure_client


class Dealer:
    """After a partition or a denial ZeroMQ may never reconnect, so each attempt gets a new one of these."""

    def __init__(
        self, context: zmq.Context, endpoint: str, name: str, keys: Path | None, bell: sockets.Doorbell
    ) -> None:
        self._bell = bell
        self._socket = sockets.new_socket(context, zmq.DEALER, endpoint)
        self._socket.immediate = True
        if keys:
            secure_client(self._socket, keys, name)
        self._monitor = self._socket.get_monitor_socket(sockets.HANDSHAKE_FAILURES | zmq.EVENT_DISCONNECTED)
        self._socket.connect(endpoint)
        self._poller = zmq.Poller()
        for each in bell.fileno(), self._monitor:
            self._poller.register(each, zmq.POLLIN)

    def send(self, frame: bytes) -> bool:
        """Returns whether it went."""
        try:
            self._socket.send(frame, zmq.NOBLOCK)
        except zmq.Again:
            return False
        return True

    def wait(self, seconds: float, for_room: bool) -> Iterator[bytes | int]:
        """Yields the frames and ZeroMQ's events that come. The bell ends the wait too."""
        self._poller.register(self._socket, zmq.POLLIN | zmq.POLLOUT if for_room else zmq.POLLIN)
        ready = dict(self._poller.poll(math.ceil(1000 * seconds)))
        if self._bell.fileno() in ready:
            self._bell.clear()
        if self._monitor in ready:
            yield int(recv_monitor_message(self._monitor)["event"])
        while ready.get(self._socket, 0) & zmq.POLLIN and self._socket.poll(0):
            yield self._socket.recv_multipart()[-1]

    def close(self) -> None:
        self._socket.disable_monitor()
        self._monitor.close()
        self._socket.close()

"""Endpoints, and sockets set up the way both sides need them."""

import errno
import ipaddress
import re
import secrets
import socket
import time
from contextlib import suppress

import zmq

from cssense.errors import InputError, RunError
from cssense.fields import DEFAULT_ENDPOINT
from cssense.network.wire import MAX_MESSAGE

PROCESS = secrets.token_hex(16)
"""Begins the session of each node in this process. By this secret a center knows those in its own program."""
QUEUE = 256
"""Messages that ZeroMQ holds for one peer, each way."""

HEARTBEAT = 0.25
PATIENCE = {"live": 1.5, "replay": 20.0}
"""Seconds of silence after which either side gives the other up."""
NO_RESTART = 'a replay cannot go on after stop() or lock(); make new blocks, or use timing "live"'
HANDSHAKE_FAILURES = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)

_TCP = re.compile(r"(?:tcp://)?(\[[0-9a-fA-F:.]+\]|[\w.*-]+):(\d{1,5}|\*)", re.ASCII)


def parse_endpoint(endpoint: str) -> tuple[str, str]:
    """The host and the port."""
    match = _TCP.fullmatch(endpoint.strip()) if isinstance(endpoint, str) else None
    if match is None or (match[2] != "*" and int(match[2]) > 65535):
        raise InputError(f"{endpoint!r} is not an endpoint; write it like {DEFAULT_ENDPOINT}")
    return "127.0.0.1" if match[1] == "localhost" else match[1], match[2]


def is_loopback(endpoint: str) -> bool:
    host, _ = parse_endpoint(endpoint)
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return False


def new_socket(context: zmq.Context, kind: int, endpoint: str) -> zmq.Socket:
    made = context.socket(kind)
    made.linger, made.maxmsgsize = 0, MAX_MESSAGE
    made.sndhwm = made.rcvhwm = QUEUE
    made.ipv6 = "[" in endpoint
    return made


def release(context: zmq.Context, made: list[zmq.Socket]) -> None:
    """Closes, leaving a moment for the last messages to go out."""
    for each in made:
        each.close(linger=200)
    context.term()


def bind(listener: zmq.Socket, endpoint: str) -> str:
    """Binds, and returns the endpoint with the port that was taken."""
    host, port = parse_endpoint(endpoint)
    for attempts_left in range(5, -1, -1):
        try:
            listener.bind(f"tcp://{host}:{port}")
            break
        except zmq.ZMQError as error:
            if error.errno != errno.EADDRINUSE:
                raise InputError(
                    f"cannot listen on {endpoint}: {error.strerror}; give an address of this host and a port above 1023"
                ) from None
            if not attempts_left:
                raise RunError(
                    f"{endpoint} is already in use; stop the program that has it, or choose another port"
                ) from None
            time.sleep(0.1)  # a socket that was just closed keeps its port for a moment
    return listener.getsockopt_string(zmq.LAST_ENDPOINT)


class Doorbell:
    """Lets another thread wake one that waits in zmq.Poller."""

    def __init__(self) -> None:
        self._inside, self._outside = socket.socketpair()
        self._inside.setblocking(False)
        self._outside.setblocking(False)

    def fileno(self) -> int:
        return self._inside.fileno()

    def ring(self) -> None:
        with suppress(OSError):  # it is already ringing, or nobody listens any more
            self._outside.send(b"\0")

    def clear(self) -> None:
        with suppress(BlockingIOError):
            self._inside.recv(4096)

    def close(self) -> None:
        self._inside.close()
        self._outside.close()

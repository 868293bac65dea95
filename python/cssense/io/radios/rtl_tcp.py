"""A client for rtl_tcp that reconnects. gr-osmosdr's hangs for good when the server stalls or closes."""

import logging
import re
import select
import socket
import struct
import time
from collections.abc import Callable
from contextlib import suppress

from cssense.arrays import Array
from cssense.errors import InputError
from cssense.io.radios.description import Radio
from cssense.io.radios.gains import asked_gain, warn_if_far
from cssense.io.radios.intake import Intake
from cssense.io.radios.stream import NOTHING, ByteStream
from cssense.io.radios.tuners import TUNERS, dongle_rate

log = logging.getLogger(__name__)

_FREQUENCY, _RATE, _MANUAL_GAIN, _GAIN, _PPM, _DIGITAL_AGC, _BIAS_TEE = 1, 2, 3, 4, 5, 8, 14  # the protocol's commands
_GREETING_BYTES = 12
_SERVER_BUFFER_BYTES = 1 << 18
_SECONDS_PER_COMMAND = 0.25  # nothing confirms a command, so each is allowed several times what a tuner needs
_GREETING_TIMEOUT = 8.0  # seconds; the server may take 5 to notice that its last client has gone
_SILENCE_TIMEOUT = 2.0  # seconds; at the lowest rate, the server's buffer fills in 0.6
_POLL_SECONDS = 0.1  # the longest that a read waits for a server that is not streaming


class RtlTcp(ByteStream):
    """A stream of samples with gaps wherever the connection was down. `read` never waits for long.

    `on_gain` gets the gain in force once the server has named its tuner, and again if it comes back with another.
    """

    def __init__(self, radio: Radio, on_gain: Callable[[float], None] = lambda gain_db: None) -> None:
        match = re.fullmatch(r"(?:\[([0-9a-fA-F:.]+)\]|([\w.-]{1,253}))(?::(\d{1,5}))?/?", radio.device, re.ASCII)
        if match is None or int(match[3] or 0) > 65535:
            raise InputError(f"{radio} is not a host and port; write it like rtl_tcp://127.0.0.1:1234")
        self.radio, self.rate = radio, dongle_rate(radio.rate)
        self._address = match[1] or match[2], int(match[3] or 1234)
        self._on_gain = on_gain
        self._tuner: int | None = None
        self._socket: socket.socket | None = None
        self._greeting = b""
        self._intake: Intake | None = None
        self._heard = 0.0
        self._tuned_at = 0.0
        self._unsettled_bytes = 0

    def read(self, most: int) -> Array:
        return self.encoding.decode(self.read_bytes(self.encoding.size * most)[0])

    def read_bytes(self, most: int = 1 << 22) -> tuple[Array, float]:
        try:
            if self._intake:
                return self._settled(self._receive(self._intake, most)), self._heard
            self._await_greeting(self._socket or self._connect())
        except (OSError, UnicodeError) as error:
            self._lost(getattr(error, "strerror", None) or str(error))
        return NOTHING, self._heard

    @property
    def retuning_samples(self) -> int:
        """That may still be of the former frequency after `retune`."""
        return round(_SECONDS_PER_COMMAND * self.rate) + _SERVER_BUFFER_BYTES // self.encoding.size

    def retune(self, radio: Radio) -> None:
        """To the frequency of `radio`. Any thread may call it."""
        if tuner := TUNERS.get(self._tuner or 0):
            tuner.check_frequency(radio)
        self.radio = radio
        if self._intake and (connection := self._socket):
            with suppress(OSError):  # the next connection tunes to it
                connection.sendall(struct.pack(">BI", _FREQUENCY, round(radio.frequency)))

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = self._intake = None

    def _connect(self) -> socket.socket:
        self._socket = socket.create_connection(self._address, timeout=1)
        self._greeting = b""
        self._heard = time.monotonic()
        return self._socket

    def _await_greeting(self, connection: socket.socket) -> None:
        """The connection waits in the server's queue meanwhile. A new one would only lengthen that."""
        if not select.select([connection], [], [], _POLL_SECONDS)[0]:
            if time.monotonic() - self._heard > _GREETING_TIMEOUT:
                raise OSError("it does not answer")
            return
        part = connection.recv(_GREETING_BYTES - len(self._greeting))
        if not part:
            raise OSError("it closed the connection")
        self._greeting += part
        if len(self._greeting) < _GREETING_BYTES:
            return
        if not self._greeting.startswith(b"RTL0"):
            raise InputError(f"{self.radio} is not an rtl_tcp server; check the port")
        self._tune(connection, tuner=int.from_bytes(self._greeting[4:8], "big"))
        self._intake = Intake(connection.fileno(), self.encoding.size)

    def _tune(self, connection: socket.socket, tuner: int) -> None:
        if self.gain_db is None or tuner != self._tuner:
            self.gain_db, self._tuner = self._choose_gain(tuner), tuner
            self._on_gain(self.gain_db)
        # Going manual drops an R820T to its lowest gain, so the gain follows at once, and ahead of the slow commands.
        commands = {
            _MANUAL_GAIN: 1,
            _GAIN: 10 * self.gain_db,
            _DIGITAL_AGC: 0,
            _RATE: self.radio.rate,
            _PPM: self.radio.ppm,
            _FREQUENCY: self.radio.frequency,
        }
        if self.radio.bias_tee:  # otherwise it stays as the server was started
            commands[_BIAS_TEE] = 1
        connection.sendall(b"".join(struct.pack(">BI", code, round(value) % 2**32) for code, value in commands.items()))
        self._heard = time.monotonic()
        self._tuned_at = self._heard + len(commands) * _SECONDS_PER_COMMAND
        self._unsettled_bytes = _SERVER_BUFFER_BYTES + self.encoding.size * self.radio.settling_samples

    def _choose_gain(self, number: int) -> float:
        """Checks the frequency too. The server never says that a command has failed."""
        radio, tuner = self.radio, TUNERS.get(number)
        if tuner is None:
            log.warning("warning: %s names no known tuner, so its frequency and gain cannot be checked", radio)
            return asked_gain(radio)
        tuner.check_frequency(radio)
        warn_if_far(radio, gain_db := tuner.gain_for(radio))
        return gain_db

    def _receive(self, intake: Intake, most: int) -> Array:
        data = intake.read(most)
        if len(data):
            if self.trouble:
                log.info("%s is streaming", self.radio)
            self._heard, self.trouble = intake.arrived, None
        elif intake.ended:
            raise OSError("it closed the connection")
        elif time.monotonic() - self._heard > _SILENCE_TIMEOUT:
            raise OSError("it stopped sending")
        return data

    def _settled(self, data: Array) -> Array:
        """Drops all that comes while commands may be at work, then the buffer that they fell into, and the settling.

        The first goes by the clock, since the server streams at its former rate until it has set ours.
        """
        if self._heard < self._tuned_at:
            return NOTHING
        dropped = min(self._unsettled_bytes, len(data))
        self._unsettled_bytes -= dropped
        return data[dropped:]

    def _lost(self, reason: str) -> None:
        self.close()
        is_news = self.trouble is None
        self.trouble = f"{reason}; start rtl_tcp there with -p {self._address[1]}, and note that it serves one client"
        if is_news:
            log.warning("warning: %s: %s. Trying again", self.radio, self.trouble)
        time.sleep(_POLL_SECONDS)

"""Raw IQ on standard input, as from rtl_sdr, as a stream of bytes for `LiveIq`."""

import numpy as np

from cssense.arrays import Array
from cssense.dsp.encoding import Encoding
from cssense.io.radios.description import SETTLING
from cssense.io.radios.intake import Intake
from cssense.io.radios.pipe import Pipe


class PipedIq:
    def __init__(self, pipe: Pipe, encoding: Encoding, rate: float) -> None:
        self.encoding, self.rate = encoding, rate
        self._intake = Intake(pipe.fileno(), encoding.size)
        head = np.frombuffer(pipe.take_head(encoding.size), np.uint8)
        self._head: Array | None = head[round(SETTLING * rate) * encoding.size :]

    def read_bytes(self) -> tuple[Array, float] | None:
        if self._intake.ended:
            return None
        data = self._intake.read() if self._head is None else self._head
        self._head = None
        return data, self._intake.arrived

    def close(self) -> None:
        """Standard input stays open."""

"""What every live stream of IQ has in common."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from cssense.arrays import Array
from cssense.dsp.encoding import FORMATS, Encoding
from cssense.node.timing import Tag

NOTHING: Array = np.zeros(0, np.uint8)


class ByteStream(ABC):
    """A radio's samples as they arrive.

    Attributes:
        gain_db: the gain in force, once that is known.
        trouble: why no samples come, with the cure, or None.
        tags: those of the samples that were read last.
    """

    encoding: Encoding = FORMATS["cu8"]
    rate: float
    gain_db: float | None = None
    trouble: str | None = None
    has_ended = False
    tags: Sequence[Tag] = ()

    @abstractmethod
    def read_bytes(self) -> tuple[Array, float]:
        """Whole samples, which are good until the next call, and the monotonic time of their arrival.

        It never waits for long.
        """

    @abstractmethod
    def close(self) -> None: ...

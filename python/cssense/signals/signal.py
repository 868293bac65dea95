"""What the detector gives."""

import math
from typing import Any, NamedTuple

SPUR, MIRROR, OVERLOAD, IMPULSE = "spur", "mirror", "overload", "impulse"
CURES = {
    SPUR: "a second receiver tells a carrier from a spur, and --steady-tones signal counts both",
    MIRROR: "a second receiver that is tuned elsewhere tells an IQ image from a signal",
    OVERLOAD: "lower the gain, or move away from the strong transmitter",
    IMPULSE: "move the antenna away from motors and switches",
}
"""For each kind of suspect."""

_LEAST_REACH_HZ, _MOST_REACH_HZ = 3e3, 25e3  # an oscillator's error, and that of a remote control


class Signal(NamedTuple):
    """A row of signals.csv. On the whole band, `frequency` and `bandwidth` are NaN."""

    start_time: float
    end_time: float
    frequency: float
    bandwidth: float
    snr_db: float
    level_db: float
    nodes: tuple[str, ...]
    suspect: str
    call: int = 0

    @property
    def heard_by(self) -> str:
        """The nodes as in the file."""
        return ";".join(name.replace(";", ",") for name in self.nodes)

    def as_dict(self) -> dict[str, Any]:
        """For JSON: rounded to what is worth telling, with None for NaN, and the nodes joined as in the file."""
        numbers: Any = zip(self._fields, self[:6], (6, 6, 0, 0, 1, 1), strict=False)
        rounded = {name: None if math.isnan(value) else round(value, digits) for name, value, digits in numbers}
        return rounded | {"nodes": self.heard_by, "suspect": self.suspect, "call": self.call}


def reach(bandwidth: float) -> float:
    """How far a signal's centre may lie from the frequency that a user means by it."""
    return min(max(bandwidth / 2, _LEAST_REACH_HZ), max(_MOST_REACH_HZ, bandwidth / 10))


class News(NamedTuple):
    """What has `ended` since the last news, and what goes on, by number: either bursts or whole calls."""

    ended: dict[int, Signal]
    lasting: dict[int, Signal]

"""What the readers of surveys and power logs return."""

from collections.abc import Callable
from dataclasses import dataclass, field

from cssense.arrays import Array

Warn = Callable[[str], None]


@dataclass(frozen=True, eq=False)
class Bins:
    """The frequency axis of a survey."""

    frequency: Array
    """Centres in Hz, rising."""
    bandwidth: Array
    """Each bin's width in Hz."""
    place: Array
    """Each bin's index within its hop."""
    averages: float | None
    """Independent spectra averaged into one value, or None if the file does not tell."""


@dataclass(eq=False)
class PowerTable:
    """One receiver's powers over time."""

    power: Array
    """Linear float32 power[row, bin], NaN where unknown, mapped from a temporary file."""
    times: Array
    """Seconds since row 0, never falling. A sweep has its first stamp."""
    start: float | None
    """Unix time of row 0, or None if the file's times are relative."""
    local: bool
    """The stamps had no zone, and were read as UTC."""
    bins: Bins | None
    """None for a power log's column, which has one bin."""
    tool: str
    name: str | None = None
    """A power log's column header."""
    warnings: list[str] = field(default_factory=list)

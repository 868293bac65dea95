"""Powers as input: surveys of rtl_power and its kin, and power logs."""

from cssense.io.surveys.detect import is_power_file, looks_like_powers
from cssense.io.surveys.reader import read_powers, sweeps
from cssense.io.surveys.table import Bins, PowerTable

__all__ = ["Bins", "PowerTable", "is_power_file", "looks_like_powers", "read_powers", "sweeps"]

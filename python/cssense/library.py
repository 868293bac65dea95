"""The public names of `import cssense`."""

from cssense.allocation.plan import Plan, optimize
from cssense.errors import CssenseError, InputError, RunError
from cssense.theory.model import Allocation, Network, Sensing
from cssense.theory.performance import Rates, cost, deflection, error_limits, predict, roc, transmit_power

__all__ = [
    "Allocation",
    "CssenseError",
    "InputError",
    "Network",
    "Plan",
    "Rates",
    "RunError",
    "Sensing",
    "cost",
    "deflection",
    "error_limits",
    "optimize",
    "predict",
    "roc",
    "transmit_power",
]

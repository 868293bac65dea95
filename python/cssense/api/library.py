"""The public names of `import cssense`."""

from cssense.api.evaluation.evaluate import evaluate
from cssense.api.evaluation.result import Evaluation
from cssense.api.scanning.result import Scan
from cssense.api.scanning.scan import scan
from cssense.api.sense import sense
from cssense.api.sense_result import Result
from cssense.errors import CssenseError, InputError, RunError
from cssense.theory.allocation.backoff import backoff_collisions
from cssense.theory.allocation.plan import Plan, optimize
from cssense.theory.fading import AverageError, average_error
from cssense.theory.model import Allocation, Network, Sensing
from cssense.theory.monte_carlo import Estimate, Simulated, monte_carlo
from cssense.theory.performance import Rates, cost, deflection, error_limits, predict, roc, transmit_power

__all__ = [
    "Allocation",
    "AverageError",
    "CssenseError",
    "Estimate",
    "Evaluation",
    "InputError",
    "Network",
    "Plan",
    "Rates",
    "Result",
    "RunError",
    "Scan",
    "Sensing",
    "Simulated",
    "average_error",
    "backoff_collisions",
    "cost",
    "deflection",
    "error_limits",
    "evaluate",
    "monte_carlo",
    "optimize",
    "predict",
    "roc",
    "scan",
    "sense",
    "transmit_power",
]

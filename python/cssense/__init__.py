"""Cooperative spectrum sensing: from samples to decisions, analysis and optimization. It needs no GNU Radio.

The names in `__all__` are the public library, and keep working in later releases. The modules
beneath are internal. For the blocks, write `from gnuradio import cssense`.
"""

import importlib.util
from typing import TYPE_CHECKING, Any

__version__ = "0.4.0"

if TYPE_CHECKING:
    from cssense.api.library import *  # noqa: F403


def __getattr__(name: str) -> Any:
    """Loads the library on first use, so that `cssense --help` need not wait for scipy."""
    # `from cssense import submodule` asks here first.
    if name.isidentifier() and importlib.util.find_spec(f"cssense.{name}") is None:
        library = importlib.import_module("cssense.api.library")
        if name in ("__all__", *library.__all__):
            return getattr(library, name)
    raise AttributeError(f"module 'cssense' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __getattr__("__all__")

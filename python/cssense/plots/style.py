"""What all pictures share."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

_SETTINGS = {
    "font.size": 10,
    "text.usetex": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "legend.frameon": False,
    "legend.fontsize": 9,
}


@contextmanager
def picture(path: Path, width: float, height: float) -> Iterator[Figure]:
    """A figure of that size in inches, saved on leaving. It needs no display."""
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing|.*does not support .* natively")
        figure = Figure((width, height), dpi=110, constrained_layout=True)
        yield figure
        figure.savefig(path, pil_kwargs={"compress_level": 3})


def plain(name: str, longest: int = 22) -> str:
    """A user's text as a short label that matplotlib will not take for mathematics."""
    if len(name) > longest:
        name = name[: longest // 2 - 1] + "…" + name[-(longest // 2) :]
    return name.replace("$", r"\$")

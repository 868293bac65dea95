"""What all pictures share."""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from datetime import datetime, timezone
from pathlib import Path
from typing import IO, Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import TextToPath

from cssense.arrays import Array
from cssense.io.folder import drafted

_SETTINGS = {
    "font.size": 10,
    "text.usetex": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "axes.titley": 1.0,  # or matplotlib measures every tick label to place the title
    "legend.frameon": False,
    "legend.fontsize": 9,
}
_PRINT_SETTINGS = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.grid": True,
    "grid.alpha": 0.25,
    "legend.fontsize": 7,
    "lines.linewidth": 1.0,
    "lines.markersize": 4,
}
_PRINT_DPI = 300


class _Shown(Figure):
    """A notebook shows it without pyplot, and its PDF embeds the fonts as publishers ask, whoever saves it."""

    def savefig(self, *arguments: Any, **keywords: Any) -> None:
        with matplotlib.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):  # the default is Type 3
            super().savefig(*arguments, **keywords)

    def _repr_png_(self) -> bytes:
        self.savefig(image := io.BytesIO(), format="png")
        return image.getvalue()


@contextmanager
def picture(
    path: Path | IO[bytes] | None, width: float, height: float, arranged: bool = True, dpi: int = 110
) -> Iterator[Figure]:
    """A figure of that size in inches, saved on leaving if there is a `path`. It needs no display.

    Having its panels `arranged` takes as long as drawing them.
    """
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing|.*does not support .* natively")
        figure = _Shown((width, height), dpi=dpi, constrained_layout=arranged)
        yield figure
        if path:
            with drafted(path) if isinstance(path, Path) else nullcontext(path) as target:
                figure.savefig(target, format="png", pil_kwargs={"compress_level": 1})


@contextmanager
def printed_picture(path: Path | None, width: float, height: float) -> Iterator[Figure]:
    """A `picture` for a paper, whose column is 3.5 inches wide. It is also saved as PDF and SVG beside `path`."""
    with picture(path, width, height, dpi=_PRINT_DPI) as figure, matplotlib.rc_context(_PRINT_SETTINGS):  # type: ignore[arg-type]
        yield figure
        if path:
            for kind in "pdf", "svg":
                with drafted(path.with_suffix(f".{kind}")) as target:
                    figure.savefig(target, format=kind)


def occupancy_top(occupancy: Array) -> float:
    """A round upper limit for its axis."""
    return next(top for top in (0.1, 0.2, 0.5, 1) if not np.any(occupancy > top))


def time_unit(seconds: float) -> tuple[float, str]:
    """The unit that suits an axis of that length: its seconds, and its name."""
    return next((pair for pair in ((3600, "h"), (60, "min"), (1, "s")) if seconds >= 3 * pair[0]), (1e-3, "ms"))


def date_ticks(start: float, seconds: float) -> tuple[list[float], list[str]]:
    """Round times in UTC for an axis that begins at a Unix time: their seconds from there, and their labels."""
    minutes = (1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720, 1440, 2880)
    step = 60 * next((each for each in minutes if seconds <= 8 * 60 * each), 1440 * math.ceil(seconds / 8 / 86400))
    ticks = range(math.ceil(start / step) * step, int(start + seconds) + 1, step)
    labels = [datetime.fromtimestamp(t, timezone.utc).strftime("%H:%M" if t % 86400 else "%b %d") for t in ticks]
    return [tick - start for tick in ticks], labels


def plain(name: str, longest: int = 22) -> str:
    """A user's text as a short label that matplotlib will not take for mathematics."""
    if len(name) > longest:
        name = name[: longest // 2 - 1] + "…" + name[-(longest // 2) :]
    return name.replace("$", r"\$")


def label_width(label: str) -> float:
    """In inches, within a `picture`."""
    return TextToPath().get_text_width_height_descent(label, FontProperties(), ismath=False)[0] / 72

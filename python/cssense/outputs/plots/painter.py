"""Draws a run's pictures in a second process, which loads matplotlib while the run goes on.

That takes longer than replaying a gigabyte does, and a thread would hold the interpreter's lock for it.
"""

import io
import os
import pickle
import subprocess
import sys
from typing import Any

from cssense.errors import RunError

_SERVE = "import sys; sys.path[:] = sys.argv[1:]; from cssense.outputs.plots.painter import serve; serve()"
_DONE = "."  # is printed for each picture


class Painter:
    """Good for one run. Its process ends with this object, or with the program."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None

    def prepare(self) -> subprocess.Popen[bytes]:
        if self._process is None:
            command = [sys.executable, "-c", _SERVE, *map(os.path.abspath, sys.path)]
            # In a session of its own it outlasts Ctrl-C, after which the picture is still wanted.
            self._process = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True
            )
        return self._process

    def draw(self, pictures: dict[str, tuple[Any, ...]]) -> None:
        """Takes the arguments of `draw_report`, `draw_heatmap` or `draw_signals` by that word, the path first."""
        process = self.prepare()
        output = process.communicate(pickle.dumps(pictures))[0].decode(errors="replace")
        if process.returncode:
            complaint = output.lstrip(_DONE).strip()
            done = min(len(output) - len(output.lstrip(_DONE)), len(pictures) - 1)
            path = list(pictures.values())[done][0]
            raise RunError(
                f"cannot draw {path}: {complaint or 'the process that draws was killed'}. "
                "The other results are whole; --no-plot leaves the picture out"
            )

    def __del__(self) -> None:
        if self._process and self._process.returncode is None:
            self._process.kill()
            self._process.communicate()


def serve() -> None:
    status = 1
    try:
        from cssense.outputs.plots.heatmap import draw_heatmap
        from cssense.outputs.plots.report import draw_report
        from cssense.outputs.plots.signals import draw_signals
        from cssense.outputs.plots.style import picture

        with picture(io.BytesIO(), 1, 1) as figure:  # loads the fonts and the PNG writer
            figure.add_subplot(title="ready")
        if request := sys.stdin.buffer.read():
            drawers: dict[str, Any] = {"report": draw_report, "heatmap": draw_heatmap, "signals": draw_signals}
            for kind, arguments in pickle.loads(request).items():
                drawers[kind](*arguments)
                print(_DONE, end="", flush=True)
        status = 0
    except Exception as error:
        print(getattr(error, "strerror", None) or error, flush=True)
    os._exit(status)  # tidying up would keep the run waiting

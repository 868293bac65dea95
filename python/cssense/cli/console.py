"""Tables, progress and signals at the terminal."""

import logging
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

log = logging.getLogger(__name__)


def table(headers: Sequence[str], rows: Iterable[Sequence[Any]], left: int = 1) -> Table:
    """The first `left` columns are aligned left. Cells are shown as they are, never as markup."""
    made = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for index, header in enumerate(headers):
        made.add_column(Text(header), justify="left" if index < left else "right", overflow="fold")
    for row in rows:
        made.add_row(*(Text("-" if cell is None else str(cell)) for cell in row))
    return made


def print_table(headers: Sequence[str], rows: Iterable[Sequence[Any]], left: int = 1) -> None:
    console = Console(width=None if sys.stdout.isatty() else 400)
    console.print(table(headers, rows, left))
    console.print()


@contextmanager
def stop_on_signals() -> Iterator[threading.Event]:
    """An event that SIGINT, SIGTERM and a closed terminal set, so that a run can end in good order."""
    stop, numbers = threading.Event(), [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as it is under nohup
        numbers.append(signal.SIGHUP)
    before = {number: signal.signal(number, lambda *_: stop.set()) for number in numbers}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def progress(total: int, doing: str = "replaying", unit: str = " slots") -> Iterator[Callable[[int], None]]:
    """Shows what is done once a run has taken a while: a bar at a terminal, else a line now and then."""
    at_terminal = sys.stderr.isatty()
    due = time.monotonic() + (1 if at_terminal else 5)
    bar = None

    def update(done: int) -> None:
        nonlocal due, bar
        if time.monotonic() < due:
            return
        if not at_terminal:
            due += 5
            log.info("%s: %d of %d%s", doing, done, total, unit)
            return
        if bar is None:
            from rich.progress import Progress

            bar = Progress(console=Console(stderr=True), transient=True)
            bar.add_task(doing, total=total)
            bar.start()
        bar.update(bar.task_ids[0], completed=done)

    try:
        yield update
    finally:
        if bar is not None:
            bar.stop()

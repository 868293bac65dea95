"""The live view of a fusion center: a table at a terminal, and a line each second when piped."""

import logging
import sys
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import click
from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from cssense.api.outputs import Outputs
from cssense.cli.console import table
from cssense.cli.summary import snr_text
from cssense.fusion.status import status_of
from cssense.network.hub import Hub

_HEADERS = "node", "state", "SNR dB", "samples", "gain", "lag ms", "aligned ms", "late"
_WORDS = {1: ("occupied", "bold red"), 0: ("idle", "bold green"), -1: ("unknown", "bold yellow")}


def _rows(hub: Hub, most: int) -> Iterator[tuple[Any, ...]]:
    def milliseconds(seconds: float | None) -> str | None:
        return None if seconds is None else f"{1000 * seconds:.1f}"

    for node in status_of(hub.center.update.parameters, hub.center, most)["nodes"]:
        timing = milliseconds(node.get("lag")), milliseconds(node.get("alignment"))
        yield node["name"], node["state"], snr_text(node), node["samples"], f"{node['gain']:.3g}", *timing, node["late"]


def _in_words(row: tuple[Any, ...]) -> str:
    cells = zip(("SNR {} dB", "{} samples", "gain {}", "lag {} ms"), row[2:6], strict=True)
    return f"{row[0]} {row[1]}: " + ", ".join(form.format(value) for form, value in cells if value is not None)


def _headline(outputs: Outputs) -> Text:
    tally, latest = outputs.summary.tally, outputs.summary.latest
    if latest is None:
        return Text("waiting for nodes")
    if latest.parameters.coverage:
        now, unknown = latest.occupied[-1], tally.slots - tally.decided
        busy = f"{int((now == 1).sum())} of {int((now >= 0).sum())} channels occupied"
        return Text.assemble((busy, "bold"), f" now; {tally.slots} slots, {unknown} unknown")
    occupancy = f", {tally.busy / tally.decided:.1%} occupied" if tally.decided else ""
    counts = f" now; {tally.slots} slots{occupancy}, {tally.slots - tally.decided} unknown"
    return Text.assemble(_WORDS[int(latest.band.occupied[-1])], counts)


def show(hub: Hub, outputs: Outputs) -> AbstractContextManager[None]:
    """Draws in a thread of its own, so that a slow terminal delays no decision."""
    return _table_view(hub, outputs) if sys.stdout.isatty() else _line_view(hub, outputs)


@contextmanager
def _table_view(hub: Hub, outputs: Outputs) -> Iterator[None]:
    console = Console()

    def screen() -> Group:
        return Group(_headline(outputs), Text(), table(_HEADERS, _rows(hub, max(console.height - 6, 1)), left=2))

    handlers = [each for each in logging.root.handlers if isinstance(each, logging.StreamHandler)]
    with Live(console=console, get_renderable=screen, refresh_per_second=2, transient=True):
        streams = [handler.setStream(sys.stderr) for handler in handlers]  # which now prints above the table
        try:
            yield
        finally:
            for handler, stream in zip(handlers, streams, strict=True):
                handler.setStream(stream or sys.stderr)


@contextmanager
def _line_view(hub: Hub, outputs: Outputs) -> Iterator[None]:
    def lines() -> None:
        while not over.wait(1):
            click.echo(" | ".join([_headline(outputs).plain, *map(_in_words, _rows(hub, 16))]))

    over = threading.Event()
    threading.Thread(target=lines, name="cssense view", daemon=True).start()
    try:
        yield
    finally:
        over.set()

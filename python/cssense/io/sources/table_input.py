"""Opens a scenario's surveys and power logs."""

import io
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import BinaryIO, cast

from cssense.errors import InputError
from cssense.io.recordings.reader import STDIN
from cssense.io.surveys import PowerTable, is_power_file, looks_like_powers, read_powers
from cssense.scenario import Node, Scenario

_IQ_KEYS = "format", "rate", "frequency", "channel", "bandwidth", "samples", "noise_power"


def holds_powers(scenario: Scenario, node: Node) -> bool:
    if node.source == STDIN:
        piped = sys.stdin is not None and not sys.stdin.isatty() and hasattr(sys.stdin.buffer, "peek")
        return piped and looks_like_powers(cast(io.BufferedReader, sys.stdin.buffer).peek())
    return bool(node.source) and not node.is_radio and is_power_file(scenario.path(node.source or ""))


def read_tables(scenario: Scenario, source: str, on_reading: Callable[[float], None]) -> list[PowerTable]:
    if source == STDIN:
        return read_powers(cast(BinaryIO, sys.stdin.buffer), "standard input")
    path = scenario.path(source)
    with path.open("rb") as file:
        size = max(path.stat().st_size, 1)
        return read_powers(file, str(path), lambda done: on_reading(done / size))


def open_tables(
    scenario: Scenario, on_reading: Callable[[float], None]
) -> tuple[list[Node], list[PowerTable], list[str]]:
    """A node and a table for each survey, and for each receiver in a log. Also gives warnings."""
    if scenario.allocation or scenario.link.kind == "analog":
        raise InputError("a survey's or a log's samples are already spent; leave out [allocation] and the analog link")

    def progress(files_done: int, share: float) -> None:
        on_reading((files_done + share) / len(scenario.nodes))

    nodes, tables, warnings = list[Node](), list[PowerTable](), list[str]()
    for index, node in enumerate(scenario.nodes):
        if wrong := [key for key in _IQ_KEYS if getattr(node, key) is not None]:
            raise InputError(f"{node.source} holds powers, not IQ; leave out its {wrong[0]}")
        own = read_tables(scenario, node.source or "", partial(progress, index))
        if len(own) > 1:
            warnings += [f"{node.name}: {warning}" for warning in _take_shared_warnings(own)]
        prefix = f"{node.name[:20]}:" if len(scenario.nodes) > 1 else ""
        nodes += [replace(node, name=(prefix + table.name)[:64]) if table.name else node for table in own]
        tables += own
    bin_widths = [round(table.bins.bandwidth[0]) for table in tables if table.bins]
    if len(bin_widths) < len(tables) and (bin_widths or scenario.channels):
        raise InputError("a power log has one channel for each receiver; give it without channels and without surveys")
    if len(set(bin_widths)) > 1 and not (scenario.channels and scenario.channels.width):
        warnings.append("the surveys' bins differ, so they are not fused; give --channel-width")
    return nodes, tables, warnings


def _take_shared_warnings(tables: list[PowerTable]) -> list[str]:
    """What concerns a whole log is told once, and not for each of its receivers."""
    shared = [warning for warning in tables[0].warnings if all(warning in each.warnings for each in tables)]
    for table in tables:
        table.warnings = [warning for warning in table.warnings if warning not in shared]
    return shared

"""Signals at the terminal."""

import math
from collections.abc import Sequence
from datetime import datetime
from typing import Any

import click

from cssense.cli.console import print_table
from cssense.outputs.frequencies import name_of
from cssense.outputs.sink import Listener
from cssense.signals.signal import News, Signal

_MOST_ROWS = 40
_PATIENCE_SECONDS = 1.0
_LINE = "{:12} {:>9} {:>10} {:>10} {:>7}  {}"


def print_calls(signals: list[Signal], frequencies: Sequence[Any]) -> None:
    """Of a long list, the strongest that are no suspects. They take their names from the rows of frequencies.csv."""
    names = [(row["frequency"], row["name"]) for row in frequencies if row["name"]]
    click.echo("\nCalls:" if signals else "")
    shown = sorted(signals, key=lambda each: (bool(each.suspect), -each.snr_db))[:_MOST_ROWS]
    if shown:
        shown.sort(key=lambda each: each.start_time)
        rows = (
            (
                *(f"{each.start_time:.4f}", *_cells(each), ", ".join(each.nodes), each.suspect),
                name_of(each.frequency, each.bandwidth, names),
            )
            for each in shown
        )
        header = "start s", "length s", "MHz", "width kHz", "SNR dB", "heard by", "suspect", "name" * bool(names)
        print_table(header, rows, left=0)
    if len(shown) < len(signals):
        click.echo(f"These are the strongest {len(shown)} of {len(signals)} calls.")


def print_frequencies(rows: Sequence[Any], most: int = _MOST_ROWS) -> None:
    """Of a long table, those with the most airtime. A row has the columns of frequencies.csv."""
    shown = sorted(sorted(rows, key=lambda row: -row["airtime"])[:most], key=lambda row: row["frequency"])
    if not shown:
        return
    lines = (
        (
            *(f"{row['frequency'] / 1e6:.4f}", f"{row['bandwidth'] / 1e3:.1f}", row["calls"], row["bursts"]),
            *(f"{row['airtime']:.2f}", f"{row['snr_db']:.1f}", row["name"]),
        )
        for row in shown
    )
    name = "name" * any(row["name"] for row in shown)
    print_table(("MHz", "width kHz", "calls", "bursts", "airtime s", "best SNR dB", name), lines, left=0)
    if len(shown) < len(rows):
        click.echo(f"These are the busiest {len(shown)} of {len(rows)} frequencies.")


def _cells(signal: Signal) -> tuple[str, str | None, str | None, str]:
    length, snr = f"{signal.end_time - signal.start_time:.4f}", f"{signal.snr_db:.1f}"
    if math.isnan(signal.frequency):
        return length, None, None, snr
    return length, f"{signal.frequency / 1e6:.4f}", f"{signal.bandwidth / 1e3:.1f}", snr


class SignalLines(Listener):
    """Prints a line for each call of a live scan: when it ends, or once it has lasted a while."""

    by_call = True

    def __init__(self, names: Sequence[tuple[float, str]]) -> None:
        self._names = names
        self._printed: set[int] = set()
        click.echo(_LINE.format("start", "length s", "MHz", "width kHz", "SNR dB", "heard by"))

    def take(self, news: News) -> None:
        for number, signal in sorted((news.ended | news.lasting).items(), key=lambda each: each[1].start_time):
            has_ended = number in news.ended
            is_due = has_ended or signal.end_time - signal.start_time > _PATIENCE_SECONDS
            if is_due and not signal.suspect and number not in self._printed:
                self._printed.add(number)
                length, *cells = (cell or "-" for cell in _cells(signal))
                start = f"{datetime.fromtimestamp(signal.start_time):%H:%M:%S.%f}"[:-3]
                line = _LINE.format(start, length if has_ended else "goes on", *cells, ", ".join(signal.nodes))
                click.echo(f"{line}  {name_of(signal.frequency, signal.bandwidth, self._names)}".rstrip())
        self._printed &= news.lasting.keys()

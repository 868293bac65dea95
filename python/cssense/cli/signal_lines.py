"""Signals at the terminal."""

import math

import click

from cssense.cli.console import print_table
from cssense.signals.signal import Signal

_MOST_ROWS = 40


def print_signals(signals: list[Signal]) -> None:
    """Of a long list, the strongest that are no suspects."""
    click.echo()
    shown = sorted(signals, key=lambda each: (bool(each.suspect), -each.snr_db))[:_MOST_ROWS]
    if shown:
        shown.sort(key=lambda each: each.start_time)
        rows = ((f"{each.start_time:.4f}", *_cells(each), ", ".join(each.nodes), each.suspect) for each in shown)
        print_table(("start s", "length s", "MHz", "width kHz", "SNR dB", "heard by", "suspect"), rows, left=0)
    if len(shown) < len(signals):
        click.echo(f"These are the strongest {len(shown)} of {len(signals)} rows.")


def _cells(signal: Signal) -> tuple[str, str | None, str | None, str]:
    length, snr = f"{signal.end_time - signal.start_time:.4f}", f"{signal.snr_db:.1f}"
    if math.isnan(signal.frequency):
        return length, None, None, snr
    return length, f"{signal.frequency / 1e6:.4f}", f"{signal.bandwidth / 1e3:.1f}", snr

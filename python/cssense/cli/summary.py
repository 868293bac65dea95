"""A run's inputs and results in words."""

from pathlib import Path
from typing import Any

import click

from cssense.arrays import to_db
from cssense.cli.console import print_table
from cssense.signals.signal import CURES


def print_inputs(facts: dict[str, dict[str, Any]]) -> None:
    for name, fact in facts.items():
        click.echo(f"{name}: {_powers_text(fact) if 'rows' in fact else _samples_text(fact)}")


def _powers_text(fact: dict[str, Any]) -> str:
    span = ", {:.9g} to {:.9g} MHz".format(*(each / 1e6 for each in fact["span"])) if fact["span"] else ""
    noise = f"noise {fact['noise_db']:.1f} dB ({fact['noise_status']})"
    return f"{fact['format']}{span}, {fact['rows']} {'sweeps' if span else 'rows'}, {noise}"


def _samples_text(fact: dict[str, Any]) -> str:
    parts = {
        "format": fact["format"],
        "rate": f"{fact['rate'] / 1e6:.9g} MS/s" if fact["rate"] >= 1e6 else f"{fact['rate'] / 1e3:.8g} kS/s",
        "frequency": fact["frequency"] and f"{fact['frequency'] / 1e6:.9g} MHz",
        "start": fact["start"] and fact["start"].replace("+00:00", "" if fact["start_may_be_local"] else " UTC"),
    }
    known = ", ".join(f"{text} ({fact['taken_from'][key]})" for key, text in parts.items() if text)
    noise = "impulsive noise" if fact["impulsive"] else "noise"
    return f"{known}, {fact['duration']:.4g} s, {noise} {to_db(fact['noise_power']):.1f} dBFS ({fact['noise_status']})"


def print_summary(summary: dict[str, Any], folder: Path) -> None:
    click.echo()
    nodes = summary["nodes"]
    if nodes and "samples" in nodes[0]:
        rows = (
            (node["name"], snr_text(node), node["samples"], f"{node['gain']:.4g}", node["reports"]) for node in nodes
        )
        print_table(("node", "SNR dB", "samples", "gain", "reports"), rows)
    if "channels" in summary:
        _print_channels(summary)
    _print_occupancy(summary)
    if "channels" not in summary and summary["occupancy"] is not None:
        _print_estimates(summary)
    for suggestion in summary["suggestions"]:
        click.echo(f"Hint: {suggestion}.")
    if summary.get("measured_error") is not None and summary["predicted_error"] is not None:
        click.echo(f"Error: {summary['measured_error']:.4f} measured, {summary['predicted_error']:.4f} predicted.")
    if "signals" in summary:
        _print_signal_count(summary)
    _print_folder(summary, folder)


def print_scan(summary: dict[str, Any], folder: Path) -> None:
    _print_signal_count(summary)
    _print_folder(summary, folder)


def _print_signal_count(summary: dict[str, Any]) -> None:
    keys = "signals", "calls", "suspects"
    signals, calls, suspects = (f"{summary[key]} {key if summary[key] != 1 else key[:-1]}" for key in keys)
    signals += f" ({calls})" * (summary["calls"] != summary["signals"])
    seconds = (summary["slots"] - summary["unknown_slots"]) * summary["slot_length"]
    own = f", and {suspects} that may be a receiver's own" if summary["suspects"] else ""
    click.echo(f"{signals} in {seconds:.4g} s{own}. False signals allowed: {summary['false_signals']:g} an hour.")
    for kind, count in summary["suspect_kinds"].items():
        click.echo(f"  {count} {kind}: {CURES[kind]}")
    if record := summary.get("record"):
        in_part = f", and {record['incomplete']} in part" if record["incomplete"] else ""
        missing = f" Not recorded: {record['not_recorded']}." if record["not_recorded"] else ""
        click.echo(f"Calls recorded: {record['recorded']}{in_part}.{missing}")


def _print_folder(summary: dict[str, Any], folder: Path) -> None:
    click.echo(f"Results are in {folder}" + ("" if summary["complete"] or not summary["slots"] else " (stopped early)"))


def _print_occupancy(summary: dict[str, Any]) -> None:
    where = " in some channel" if "channels" in summary else ""
    text = "none decided" if summary["occupancy"] is None else f"{summary['occupancy']:.1%} occupied{where}"
    if summary["unknown_slots"]:
        text += f", {summary['unknown_slots']} unknown"
    if target := summary.get("false_alarm_target"):
        text += f", at a false-alarm target of {100 * target:.3g}%"
    click.echo(f"{summary['slots']} slots: {text}.")


def _print_estimates(summary: dict[str, Any]) -> None:
    estimate = "{corrected_occupancy:.1%} ({corrected_low:.1%} to {corrected_high:.1%} in the long run)"
    click.echo(f"Corrected for false alarms and misses: {estimate.format(**summary)}.")
    busy, idle = summary["mean_busy_time"], summary["mean_idle_time"]
    if busy and idle and summary["corrected_low"] > 0:
        caveat = ", with each false alarm as a busy time" if summary["smoothing"] == "none" else ""
        click.echo(f"On average busy for {busy:.3g} s, then idle for {idle:.3g} s{caveat}.")


def _print_channels(summary: dict[str, Any]) -> None:
    unknown = f", of which no node could judge {summary['unknown_channels']}" if summary["unknown_channels"] else ""
    click.echo(f"{summary['channels']} channels{unknown}.\n")
    for kind in "busiest", "freest":
        rows = []
        for row in summary[kind]:
            snr = row["snr_db"] and f"{row['snr_db']:.1f}"
            rows.append((row["channel"], f"{row['frequency'] / 1e6:.10g}", f"{row['occupancy']:.1%}", snr))
        print_table((kind, "MHz", "occupied", "SNR dB"), rows)


def snr_text(node: dict[str, Any]) -> str | None:
    if node["snr_db"] is None:
        return None
    return f"{node['snr_db']:.1f}" + (f" ± {node['snr_deviation_db']:.1f}" if node["snr_estimated"] else "")

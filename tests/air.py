"""Public recordings with model-labelled transmissions, and one score for a list of signals."""

import csv
from typing import NamedTuple

import numpy as np

import cssense
from helpers import RECORDINGS


class Label(NamedTuple):
    """In seconds, and in Hz from the centre. It may be listed as so many calls, and need not be if it is optional."""

    start: float
    end: float
    low: float
    high: float
    is_optional: bool
    most_calls: int


def _rows(folder, name):
    with (RECORDINGS / folder / name).open(newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def on_air():
    """For each recording: its path, its rate and its labels."""
    labels = {}
    for row in _rows("air", "truth.tsv"):
        edges = (float(row[key]) for key in Label._fields[:4])
        labels.setdefault(row["file"], []).append(Label(*edges, row["required"] == "0", int(row["most_rows"])))
    return [
        (RECORDINGS / "air" / row["file"], float(row["rate"]), labels[row["file"]]) for row in _rows("air", "index.tsv")
    ]


def remotes():
    """Likewise. A label is a train of the bursts that rtl_433 decodes, 60 kHz wide around their strongest line."""
    for row in _rows("remotes", "index.tsv"):
        path, bursts = (
            RECORDINGS / "remotes" / row["file"],
            np.array([each.split(":") for each in row["bursts"].split(",")], float),
        )
        iq, labels = (np.fromfile(path, np.uint8) - 127.5).view(complex), []
        for train in np.split(bursts, np.flatnonzero(bursts[1:, 0] - bursts[:-1, 1] >= 0.05) + 1):
            first, count = int(train[0, 0] * 250e3), max(int(np.ptp(train) * 250e3) // 256, 1)
            spectrum = (np.abs(np.fft.fft(iq[first:][: count * 256].reshape(-1, 256))) ** 2)[:, 1:].sum(0)
            line = np.fft.fftfreq(256, 1 / 250e3)[1 + spectrum.argmax()]
            labels.append(Label(train[0, 0], train[-1, 1], line - 30e3, line + 30e3, False, 30))
        yield path, 250e3, labels


def _shared(row, start, end):
    return min(row.end_time, end) - max(row.start_time, start)


def _fits(row, label, slack):
    is_inside = label.low - slack <= row.frequency - 1e9 <= label.high + slack
    is_then = _shared(row, label.start, label.end) >= min((row.end_time - row.start_time) / 2, label.end - label.start)
    return is_inside and is_then and (label.is_optional or row.bandwidth <= 4 * max(label.high - label.low, slack))


def score(path, rate, labels):
    """found / (transmissions + extra rows), without the suspects. docs/performance.md says which row is which."""
    rows = cssense.scan(path, rate=rate, frequency=1e9).signals
    owned, extra = {label: [] for label in labels}, 0
    for row in sorted(rows[rows.suspect == ""], key=lambda row: row.start_time - row.end_time):
        fitting = [label for label in labels if _fits(row, label, rate / 250)]
        fitting.sort(key=lambda each: (each.is_optional, abs(each.low + each.high - 2 * (row.frequency - 1e9))))
        longer = owned[fitting[0]] if fitting and not fitting[0].is_optional else []
        half = (row.end_time - row.start_time) / 2
        if not fitting or any(_shared(row, each.start_time, each.end_time) > half for each in longer):
            extra += 1
        else:
            longer.append(row)
    found = 0
    for label, own in owned.items():
        if own:
            reach = min(max(row.end_time for row in own), label.end) - max(
                min(row.start_time for row in own), label.start
            )
            found += reach >= 0.7 * (label.end - label.start)
            extra += max(len({row.call for row in own}) - label.most_calls, 0)
    return found / (sum(not label.is_optional for label in labels) + extra)

"""What can be wrong with a row of samples. Each check looks at a few, and closely only where those are suspect."""

import numpy as np

from cssense.arrays import Array, reinterpret

NONFINITE, STUCK, CLIPPED = 1, 2, 4
FAULTS = {NONFINITE: "nonfinite", STUCK: "stuck", CLIPPED: "clipped"}

SHORTEST_RUN = 48
CLIPPED_SHARE = 0.02
"""Of a row's I and Q values."""


def stuck_rows(words: Array, run: int) -> Array:
    """The numbers of the rows that hold `run` equal samples on end. Each sample is one integer."""
    length = words.shape[1]
    if run == SHORTEST_RUN:  # a short row is stuck if all of it is, unless this receiver's noise repeats by nature
        run = min(run, max(length, 6))
    if length < run:
        return np.flatnonzero(~words.any(1) & (length > 1) & (run == 6))
    # Every such run holds three equal neighbours at one of these probes, and reaches half its length to one side.
    stride, half = run - 2, (run - 1) // 2
    middles = words[:, 1 : length - 1 : stride]
    alike = middles == words[:, : length - 2 : stride]
    if not alike.any() or not (alike := alike & (middles == words[:, 2::stride])).any():
        return np.zeros(0, int)
    row, probe = np.divmod(np.flatnonzero(alike), alike.shape[1])
    column = probe * stride + 1
    around = np.clip(column + np.array([-1, 1])[:, None, None] * [[half], [half // 2], [half // 4]], 0, length - 1)
    reaches = (words[row, around] == words[row, column]).all(1) & (np.abs(around[:, 0] - column) == half)
    if not len(suspects := np.unique(row[reaches.any(0)])):
        return suspects
    changes = np.zeros((len(suspects), length), np.int16)
    np.cumsum(words[suspects, 1:] != words[suspects, :-1], axis=1, out=changes[:, 1:])
    return suspects[(changes[:, run - 1 :] == changes[:, : 1 - run]).any(1)]


def share_at_rail(rows: Array, rail: float) -> Array:
    return (np.abs(reinterpret(rows, np.float32)) >= rail).mean(1)

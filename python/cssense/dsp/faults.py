"""What can be wrong with a row of samples. Each check looks at a few, and closely only where those are suspect."""

import numpy as np

from cssense.arrays import Array, reinterpret
from cssense.dsp.encoding import Encoding

NONFINITE, STUCK, CLIPPED = 1, 2, 4
FAULTS = {NONFINITE: "nonfinite", STUCK: "stuck", CLIPPED: "clipped"}

SHORTEST_RUN = 48
"""Equal samples in a row that are a dropout, which noise of a converter step or more never gives."""
CLIPPED_SHARE = 0.02
"""Of a row's I and Q values."""


def find_faults(
    rows: Array, sums: Array, run: int, rail: float | None, encoding: Encoding, dc: float = np.inf
) -> Array:
    """The fault bits of each row. Where `sums` are plain energies, the size of their `dc` spares most rows a look."""
    finite = np.isfinite(sums)
    faults = np.uint8(NONFINITE) * ~finite
    if rows.dtype == np.complex64 and not rows[:, :1].all():
        rows = rows + np.complex64(0)  # noise times 0 is a mix of 0 and -0, whose bits differ; this makes all 0
    if len(stuck := stuck_rows(rows.view(np.uint64) if rows.dtype == np.complex64 else rows, run)):
        faults[stuck[finite[stuck]]] |= STUCK
    if rail is not None:  # a row of little energy cannot hold enough samples at the rail
        suspects = np.flatnonzero(~(sums < 2 * CLIPPED_SHARE * rows.shape[1] * max(rail - dc, 0) ** 2))
        faults[_clipped_rows(rows, suspects, rail, encoding)] |= CLIPPED
    return faults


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


def _clipped_rows(rows: Array, suspects: Array, rail: float, encoding: Encoding) -> Array:
    for stride, least in (min(max(rows.shape[1] // 3, 2), 16), 1e-9), (1, CLIPPED_SHARE):
        if len(suspects):
            parts = reinterpret(encoding.unpacked(rows[suspects, ::stride]), np.float32)
            suspects = suspects[(np.abs(parts) >= rail).mean(1) >= least]
    return suspects

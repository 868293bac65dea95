"""Judges a floor that was given, or that is held, against the levels that the data shows."""

from dataclasses import replace

import numpy as np

from cssense.arrays import DB_PER_NEPER, Array, to_db
from cssense.noise.censoring import censored_means
from cssense.noise.diagnostics.ambiguities import of_gains
from cssense.noise.diagnostics.diagnostic import Diagnostic
from cssense.noise.model import FEWEST_CHANNELS, FEWEST_ROWS, Noise, Window
from cssense.noise.passband import MARGIN_DB
from cssense.noise.policy import FloorPolicy
from cssense.noise.tracking.gain import Gain

_CONTRADICTION_DB = 0.5  # by which the data may differ from a given noise before that is reported
_HIDDEN_SIGMAS = 2.0  # of a cell: bursts that are no stronger merge with the floor, and lift it
_MISFIT_SHARE = 0.1  # of the time: for less, a weak transmission may have passed for the floor
_SUNK_DB = 3.0  # below its given floor, which a channel's own noise does not reach


def against_given(window: Window, noise: Noise, clean: Array, policy: FloorPolicy) -> Noise:
    """The given floor stays as it is where the gain's track differs from it by no more than chance."""
    is_clean = clean.any(1)
    rows = max(int(is_clean.sum()), 1)
    gains = tuple(_snapped(gain, rows, noise) for gain in noise.gains)
    noise = of_gains(window, replace(noise, gains=gains, diagnostics=(), notes=()), FloorPolicy())

    quietest_db = np.median([gain.quietest_at(window.times) for gain in gains], 0)
    has_stayed = (
        window.ended or window.times[-1] >= policy.rise_hold
    )  # or the stream may have begun during a transmission
    return noise.with_diagnostic(
        _held_wrongly(window, noise, quietest_db, is_clean, has_stayed)
        or _fallen_below(window, noise, quietest_db)
        or _sunk_channels(window, noise)
        or (_excess_from_start(window, noise, rows) if has_stayed else None)
    )


def _snapped(gain: Gain, rows: int, noise: Noise) -> Gain:
    if np.abs(gain.at(gain.times[:-1])).max(initial=0) > _chance_db(gain, rows, noise):
        return gain
    return replace(gain, levels=gain.levels - gain.at(gain.times))


def _chance_db(gain: Gain, rows: int, noise: Noise) -> float:
    """Three standard errors of the level of so many clean rows against the given floor."""
    error = DB_PER_NEPER * noise.uncertainty
    return 3 * float(np.hypot(min(gain.sigma, MARGIN_DB) / rows**0.5, error))


def _contradiction_db(noise: Noise) -> float:
    return _CONTRADICTION_DB + 2 * DB_PER_NEPER * noise.uncertainty


def _held_wrongly(
    window: Window, noise: Noise, quietest_db: Array, is_clean: Array, has_stayed: bool
) -> Diagnostic | None:
    """Whether the level has left a floor that may not follow it."""
    seen = is_clean if is_clean.any() else ~is_clean  # elsewhere the track is only carried on
    limit_db = _contradiction_db(noise)
    hidden_db = _HIDDEN_SIGMAS * min(noise.gains[0].sigma, MARGIN_DB / 2)
    misfits = (quietest_db < -limit_db) | ((quietest_db > max(limit_db, hidden_db)) & has_stayed)
    if not noise.is_held or misfits[seen].mean() <= _MISFIT_SHARE:
        return None
    worst = int((np.abs(quietest_db) * seen).argmax())
    other = "a noise-like signal never stops" if quietest_db[worst] > 0 else "the gain has fallen"
    return window.diagnostic("held", when=f"at {window.clock(window.times[worst])}", db=quietest_db[worst], other=other)


def _fallen_below(window: Window, noise: Noise, quietest_db: Array) -> Diagnostic | None:
    """A stream's diagnostic ends once the level is back."""
    lowest_db = quietest_db.min() if window.ended else quietest_db[-1]
    time, size_db = noise.gains[0].fall or (0.0, 0.0)
    if min(size_db, -lowest_db) <= _contradiction_db(noise):
        return None
    return Diagnostic.of("below", time, float(window.times[-1]), when=f"from {window.clock(time)} on", db=size_db)


def _sunk_channels(window: Window, noise: Noise) -> Diagnostic | None:
    """Whether some are at times far quieter than the floor that was given for them."""
    if not noise.is_given or len(window.layout) < FEWEST_CHANNELS or len(window.times) < FEWEST_ROWS:
        return None
    dof = noise.dof_of(window.samples) if window.layout.white is None else window.layout.white(window.samples)
    relative = noise.without_gain(window.power, window.times, window.samples) / noise.floor
    levels = to_db(np.nan_to_num(censored_means(relative, dof * window.layout.shares), nan=1.0))
    depths = np.median(levels) - levels
    count = np.count_nonzero(depths > _SUNK_DB + 3 * DB_PER_NEPER * dof**-0.5)
    return window.diagnostic("sunk", count=count, db=depths.max()) if count else None


def _excess_from_start(window: Window, noise: Noise, rows: int) -> Diagnostic | None:
    first = noise.gains[0]
    if noise.is_held or first.excess_until <= window.times[-1]:
        return None
    excess_db = float(np.median([gain.excess_db for gain in noise.gains]))
    return window.diagnostic("excess", db=excess_db) if excess_db > _chance_db(first, rows, noise) else None

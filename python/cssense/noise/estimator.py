"""The one estimator of the receiver model. It takes a window of powers, and its own last state.

1. `floors`: each channel's level is a censored mean, once each row's gain is taken off. Blocks of cells that lie a
   little above it hold `faint` signals, and are left out from here on.
2. `common_mode`: what the quiet channels have in common is the gain. `tracking` follows it by EM, and gives the rows
   that are `clean` of signals.
3. `floors` again: a channel's floor is its level, unless the `passband` shows a signal there that never stops. How the
   rest scatters sets the CFAR thresholds (`scatter`).
4. `diagnostics` tell what the data cannot settle, and of a given floor that it contradicts.
5. `continuous`: the samples, where there are any, may show a floor that no row does.

Several recordings then correct each other's floors in `cooperative`.
"""

from dataclasses import replace

import numpy as np

from cssense.arrays import Array, from_db, nanmean
from cssense.noise.common_mode import with_gains
from cssense.noise.continuous import with_continuous_signal
from cssense.noise.diagnostics import ambiguities
from cssense.noise.diagnostics.given import against_given
from cssense.noise.diagnostics.iq_image import iq_image_note
from cssense.noise.floors import rough_noise, steadied, with_floors, without_faint_signals
from cssense.noise.model import FEWEST_ROWS, Noise, Window
from cssense.noise.policy import FloorPolicy
from cssense.noise.scatter import fit_scatter
from cssense.noise.signature import Signature
from cssense.noise.tracking.gain import Gain


def calibrated(window: Window) -> Noise:
    """From a window of noise alone."""
    floor = nanmean(window.power, 0)
    dof, uncertainty = fit_scatter(window.power / floor, window.samples, window.layout, len(floor))
    return Noise(
        floor, window.layout, dof, window.meter, uncertainty, signature=Signature.of(window.iq) if window.iq else None
    )


def calibrated_along(window: Window, policy: FloorPolicy) -> Noise:
    """From rows of noise alone that lie all along a recording. Drift that is followed does not count as scatter."""
    if not policy.follow_floor:
        return replace(calibrated(window), is_held=True, gains=(Gain.constant(),) * len(window.layout.tunings))
    drifting = with_gains(window, rough_noise(window, None), policy, None)[0]
    gain = np.repeat(drifting.gain_at(window.times), window.layout.tuning_sizes, 1)
    return replace(calibrated(replace(window, power=window.power / gain)), gains=drifting.gains)


def estimate(window: Window, policy: FloorPolicy, last: Noise | None = None, named: Array | None = None) -> Noise:
    """`last` is the estimate before this one, or a floor that was given: for the rows `named` idle, or the start."""
    if last and last.is_given:
        noise = _from_given(window, policy, last, named)
    elif last and not policy.follow_floor:
        noise = _watched(window, policy, last)
    else:
        noise = _found(window, policy, last)
    return noise.with_note(iq_image_note(window, noise))


def _from_given(window: Window, policy: FloorPolicy, given: Noise, named: Array | None = None) -> Noise:
    """Its floors stay, and only the gain is followed."""
    noise = replace(given, meter=window.meter, is_held=given.is_held or not policy.follow_floor)
    noise, clean = with_gains(without_faint_signals(window, noise), noise, policy, given, named)
    return against_given(window, noise, clean, policy)


def _found(window: Window, policy: FloorPolicy, last: Noise | None) -> Noise:
    noise = rough_noise(window, last)
    if (cleaned := without_faint_signals(window, noise)) is not window:
        window, noise = cleaned, rough_noise(cleaned, last)
    noise, clean = with_gains(window, noise, policy, last)
    clean_times = window.times[clean.any(1)]
    if last and len(clean_times) < min(FEWEST_ROWS, len(window.times) / 2):  # a transmission hides the floor
        kept = tuple(diagnostic for diagnostic in last.diagnostics if diagnostic.kind != "rise")
        return ambiguities.of_gains(window, replace(noise, floor=last.floor, dof=last.dof, diagnostics=kept), policy)

    noise, across = with_floors(window, noise, clean, last)
    if window.meter.is_fine:
        noise = steadied(noise, last, window)
    noise = ambiguities.of_gains(window, noise, policy)
    noise = ambiguities.of_floors(window, noise, clean, across)
    if window.iq and not window.converter_step:
        noise = with_continuous_signal(window, noise, window.samples_at(clean_times))
    return noise if policy.follow_floor or noise.is_held else _held(window, noise, clean, policy)


def _watched(window: Window, policy: FloorPolicy, held: Noise) -> Noise:
    """A floor that was found and is held keeps the diagnostics of its finding, and gains those of a given one."""
    if held.steady.all():  # it lies beneath a signal, whose end would pass for a fall
        return held
    noise = _from_given(window, policy, held)
    kept = tuple(diagnostic for diagnostic in held.diagnostics if diagnostic.kind not in ("held", "rise", "below"))
    return replace(noise, diagnostics=kept + noise.diagnostics, notes=held.notes)


def _held(window: Window, noise: Noise, clean: Array, policy: FloorPolicy) -> Noise:
    """A found floor that may not move stays where it was first seen, and is then watched like a given one."""
    starts = [float(gain.at(gain.times[0])) for gain in noise.gains]
    gains = tuple(replace(gain, levels=gain.levels - start) for gain, start in zip(noise.gains, starts, strict=True))
    scale = np.repeat(from_db(np.array(starts)), window.layout.tuning_sizes)
    held = replace(noise, floor=noise.floor * scale, quiet=noise.reference * scale, gains=gains, is_held=True)
    misfits = tuple(
        diagnostic for diagnostic in against_given(window, held, clean, policy).diagnostics if diagnostic.kind == "held"
    )
    return replace(held, diagnostics=noise.diagnostics + misfits)

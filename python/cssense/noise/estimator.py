"""The one estimator of the receiver model. It takes a look at the powers, and its own last state.

1. `rough_noise`: each channel's quiet level is the low end of its powers, once each slot's gain is taken off.
   Blocks of cells that lie a little above it hold faint signals, and are left out from here on.
2. `with_gains`: what the quiet channels have in common is the gain. Its steps are signals, and its drift is followed.
   The rows without such a signal are `clean`.
3. `with_floors`: the floor is the quiet level, unless the channels `across` the band show a signal that never stops.
   How the rest scatters sets the thresholds.
4. `verdicts`: what the data cannot settle is a doubt. So is a given floor that it contradicts (`against_given`).
5. `look_beneath`: samples, where there are any, may show a floor that no row does.
"""

from dataclasses import replace

import numpy as np

from cssense.arrays import Array, from_db, nanmean
from cssense.noise import verdicts
from cssense.noise.beneath import look_beneath
from cssense.noise.common_mode import with_gains
from cssense.noise.diagnostics import FloorPolicy
from cssense.noise.evidence import Signature
from cssense.noise.floors import rough_noise, steadied, with_floors, without_faint_signals
from cssense.noise.gain import Gain
from cssense.noise.given import against_given
from cssense.noise.mirrors import mirror_note
from cssense.noise.model import FEWEST_ROWS, Noise, Window
from cssense.noise.scatter import fit_scatter


def calibrated(look: Window) -> Noise:
    """From a look at noise alone."""
    floor = nanmean(look.power, 0)
    dof, uncertainty = fit_scatter(look.power / floor, look.samples, look.layout, len(floor))
    return Noise(floor, look.layout, dof, look.meter, uncertainty, signature=Signature.of(look.iq) if look.iq else None)


def calibrated_along(look: Window, policy: FloorPolicy) -> Noise:
    """From rows of noise alone that lie all along a recording. Drift that is followed does not count as scatter."""
    if not policy.follow_floor:
        return replace(calibrated(look), is_held=True, gains=(Gain.constant(),) * len(look.layout.tunings))
    drifting = with_gains(look, rough_noise(look, None), policy, None)[0]
    gain = np.repeat(drifting.gain_at(look.times), look.layout.tuning_sizes, 1)
    return replace(calibrated(replace(look, power=look.power / gain)), gains=drifting.gains)


def estimate(look: Window, policy: FloorPolicy, last: Noise | None = None, named: Array | None = None) -> Noise:
    """`last` is the estimate before this one, or a floor that was given: for the rows `named` idle, or the start."""
    if last and last.is_given:
        noise = _from_given(look, policy, last, named)
    elif last and not policy.follow_floor:
        noise = _watched(look, policy, last)
    else:
        noise = _found(look, policy, last)
    return noise.with_note(mirror_note(look, noise))


def _from_given(look: Window, policy: FloorPolicy, given: Noise, named: Array | None = None) -> Noise:
    """Its floors stay, and only the gain is followed."""
    noise = replace(given, meter=look.meter, is_held=given.is_held or not policy.follow_floor)
    noise, clean = with_gains(without_faint_signals(look, noise), noise, policy, given, named)
    return against_given(look, noise, clean, policy)


def _found(look: Window, policy: FloorPolicy, last: Noise | None) -> Noise:
    noise = rough_noise(look, last)
    if (cleaned := without_faint_signals(look, noise)) is not look:
        look, noise = cleaned, rough_noise(cleaned, last)
    noise, clean = with_gains(look, noise, policy, last)
    clean_times = look.times[clean.any(1)]
    if last and len(clean_times) < min(FEWEST_ROWS, len(look.times) / 2):  # a transmission hides the floor
        kept = tuple(doubt for doubt in last.diagnostics if doubt.kind != "rise")
        return verdicts.of_gains(look, replace(noise, floor=last.floor, dof=last.dof, diagnostics=kept), policy)

    noise, across = with_floors(look, noise, clean, last)
    if look.meter.is_fine:
        noise = steadied(noise, last, look)
    noise = verdicts.of_gains(look, noise, policy)
    noise = verdicts.of_floors(look, noise, clean, across)
    if look.iq and not look.converter_step:
        noise = look_beneath(look, noise, look.samples_at(clean_times))
    return noise if policy.follow_floor or noise.is_held else _held(look, noise, clean, policy)


def _watched(look: Window, policy: FloorPolicy, held: Noise) -> Noise:
    """A floor that was found and is held keeps the doubts of its finding, and gains those of a given one."""
    if held.steady.all():  # it lies beneath a signal, whose end would pass for a fall
        return held
    noise = _from_given(look, policy, held)
    kept = tuple(doubt for doubt in held.diagnostics if doubt.kind not in ("held", "rise", "below"))
    return replace(noise, diagnostics=kept + noise.diagnostics, notes=held.notes)


def _held(look: Window, noise: Noise, clean: Array, policy: FloorPolicy) -> Noise:
    """A found floor that may not move stays where it was first seen, and is then watched like a given one."""
    starts = [float(gain.at(gain.times[0])) for gain in noise.gains]
    gains = tuple(replace(gain, levels=gain.levels - start) for gain, start in zip(noise.gains, starts, strict=True))
    scale = np.repeat(from_db(np.array(starts)), look.layout.tuning_sizes)
    held = replace(noise, floor=noise.floor * scale, quiet=noise.reference * scale, gains=gains, is_held=True)
    misfits = tuple(doubt for doubt in against_given(look, held, clean, policy).diagnostics if doubt.kind == "held")
    return replace(held, diagnostics=noise.diagnostics + misfits)

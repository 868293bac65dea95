"""What would make measured curves mislead. Each check gives its warnings."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from cssense.api.evaluation.scoring import Heard
from cssense.api.evaluation.trials import BUSY, IDLE, Trials, read_all
from cssense.arrays import to_db

_RATES = 1e-2, 1e-4, 1e-9  # of thresholds that find many weak slots, some clear ones, and a single strong one
_TOLERATED_RATIO = 3.0  # to those rates, which real noise reaches
_CHANCE = 1e-4
_FEWEST_ALARMS = 3  # that a target must lead to expect: none among 3/p slots is the least that shows a rate below p
_SURE_SIGMAS = 4.0
_LOST_SHARE = 0.01


def signals_while_idle(trials: Trials) -> Iterator[str]:
    """Looks at the idle slots as a replay would, against a floor that signals do not raise. The sources adopt that."""
    run = trials.runs[0]
    is_apart, idle = len(trials.runs) > 1, trials.states[: run.slots] == IDLE
    cure = "record it again with no transmitter on, or give --truth" if is_apart else "check the truth's times"
    for source in run.sources:
        source.adopt(source.find_noise(run.scenario))
        energy, hello = read_all(source, run.slots)[idle], source.hello()
        shares = np.ones(1) if hello.channels is None else hello.channels["share"]
        dof = np.maximum(shares * hello.samples * hello.spread.efficiency(hello.samples, min(_RATES)), 1e-3)
        outstanding = 0
        for rate in _RATES:
            count = np.count_nonzero((energy > special.gammainccinv(dof, rate / len(dof)) / dof).any(1))
            if count and special.gammainc(count, _TOLERATED_RATIO * rate * len(energy)) < _CHANCE:
                outstanding = max(outstanding, count)
        what = "its idle recording holds signals" if is_apart else "slots that the truth calls idle hold signals"
        if outstanding:
            yield (
                f"{source.name}: {what}: {outstanding} of {len(energy)} stand out from the floor. They count as noise, "
                f"which raises the thresholds and lowers the detection; {cure}"
            )
        elif is_apart and source.noise.diagnostics:
            yield f"{source.name}: its idle recording may hold a signal, as {source.noise.diagnostics[0].sentence}"


def missing_signal(trials: Trials, heard: Sequence[Heard]) -> Iterator[str]:
    """A node may be hidden from the signal. But not all are, and none hears less with the transmitter on."""
    is_heard = False
    for each in heard:
        idle, busy = (each.energy[trials.states == state].astype(float) for state in (IDLE, BUSY))
        idle, busy = (part[np.isfinite(part).any(1)] for part in (idle, busy))
        if min(len(idle), len(busy)) < 2:
            continue
        idle, busy = np.nan_to_num(idle, nan=1.0), np.nan_to_num(busy, nan=1.0)
        error = np.sqrt(idle.var(0) / len(idle) + busy.var(0) / len(busy))
        rise = busy.mean(0) - idle.mean(0)
        is_heard |= bool((rise > _SURE_SIGMAS * error).any())
        if rise.mean() < -_SURE_SIGMAS * error.mean():
            yield (
                f"{each.node.name}: its busy slots are {to_db(idle.mean() / busy.mean()):.2g} dB weaker than its idle "
                "ones. Either the two are swapped, or its gain has changed; record both at one fixed gain"
            )
    if not is_heard:
        yield "no node hears more in the busy slots than in the idle ones; check the files, and the transmitter"


def lost_slots(trials: Trials, heard: Sequence[Heard]) -> Iterator[str]:
    used = trials.states >= 0
    for each in heard:
        lost = np.count_nonzero(used & np.isnan(each.energy).all(1))
        if each.hello.samples and lost > _LOST_SHARE * used.sum():
            yield (
                f"{each.node.name}: it lacks {lost} of {used.sum()} slots, as uncovered or faulty. "
                "There the other nodes decide alone"
            )


def too_few_slots(trials: Trials, targets: Sequence[float]) -> Iterator[str]:
    scored = int(trials.scored(IDLE).sum())
    if beyond := [target for target in targets if scored * target < _FEWEST_ALARMS]:
        needed = round(2 * _FEWEST_ALARMS / min(beyond))
        yield (
            f"{scored} idle slots are scored, which is too few to measure a false-alarm target of {max(beyond):g}"
            f"{' or less' * (len(beyond) > 1)}; go by the intervals there. {min(beyond):g} takes {needed} idle slots "
            f"or more, which is {needed * trials.scenario.needs_slot():.6g} s"
        )

"""The k-of-n rules. Every node votes at the same false-alarm rate, each against its own cutoff."""

from dataclasses import replace

import numpy as np
from scipy import special

from cssense.arrays import Array
from cssense.theory.laws import Law, laws
from cssense.theory.model import Evidence, Sensing, log_error_rate


def design(evidence: Evidence, sensing: Sensing) -> tuple[Array, Array]:
    """Each node's cutoff, and the votes needed. A majority is more than half of those heard."""
    voters = evidence.heard.sum(-1)
    needed = {"or": np.ones_like(voters), "and": voters, "majority": voters // 2 + 1}[sensing.rule]
    idle = _own_laws(evidence, sensing)[0]
    if sensing.false_alarm is not None:
        local = special.betaincinv(needed, voters - needed + 1, sensing.false_alarm)
        return idle.exceeded(local[..., None]), needed

    # The error is flat far from its minimum, so a grid that closes in is safer than a descent.
    grid = np.linspace(-1, 1, 13).reshape(-1, *[1] * voters.ndim)
    centre, reach = np.full(voters.shape, 15.0), 21.0
    for _ in range(6):
        levels = np.clip(centre + reach * grid, -6, 36)
        false_alarm, miss = log_rates(evidence, idle.exceeded(special.ndtr(-levels)[..., None]), needed, sensing)
        error = log_error_rate(false_alarm, miss, sensing.prior)
        centre, reach = np.take_along_axis(levels, error.argmin(0)[None], 0)[0], reach / 6
    return idle.exceeded(special.ndtr(-centre)[..., None]), needed


def log_rates(evidence: Evidence, cutoffs: Array, needed: Array, sensing: Sensing) -> tuple[Array, Array]:
    """Logarithms of the global false-alarm and miss probabilities."""
    enough = np.arange(cutoffs.shape[-1] + 1) >= np.asarray(needed)[..., None]
    idle, occupied = (_tally(law, cutoffs, evidence.heard) for law in _own_laws(evidence, sensing))
    return np.log((idle * enough).sum(-1) + 1e-300), np.log((occupied * ~enough).sum(-1) + 1e-300)


def _own_laws(evidence: Evidence, sensing: Sensing) -> tuple[Law, Law]:
    alone = replace(evidence, dof=np.where(evidence.heard, evidence.dof, 100.0))
    return laws(alone[..., None], np.ones((*alone.dof.shape, 1)), sensing)


def _tally(law: Law, cutoffs: Array, heard: Array) -> Array:
    """The distribution of the number of votes."""
    below, above = law.log_tails(cutoffs)
    no, yes = np.where(heard, np.exp(below), 1.0), np.where(heard, np.exp(above), 0.0)
    tally = np.zeros((*yes.shape[:-1], yes.shape[-1] + 1))
    tally[..., 0] = 1
    for node in range(yes.shape[-1]):
        gained = tally[..., : node + 1] * yes[..., node, None]
        tally[..., : node + 1] *= no[..., node, None]
        tally[..., 1 : node + 2] += gained
    return tally

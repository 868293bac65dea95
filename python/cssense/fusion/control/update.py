"""What a review of the network hands to the fusion center."""

from dataclasses import dataclass, field, replace

import numpy as np

from cssense.arrays import Array, from_db
from cssense.fusion.combiner import Combiner
from cssense.fusion.control.network_model import with_false_alarm_target
from cssense.fusion.control.snr_filter import ASSUMED_SNR_DB
from cssense.fusion.coverage import Coverage
from cssense.fusion.decisions import DetectorParameters, NewPlan, renamed
from cssense.fusion.roster import Member
from cssense.theory.allocation.plan import Plan


@dataclass(frozen=True, eq=False)
class ControlUpdate:
    """The outcome of a review. The arrays have an entry per member.

    Attributes:
        snr, fading: its mean and its amount of fading, over the whole band or in the channel that is planned for.
        deviation_db: the deviation of each estimated SNR; NaN where it is given or only assumed.
        orders: samples and gain by name, if there is a new plan, and then `reason` says why.
        merits: each node's ρ by name, for a round of distributed selection.
    """

    combiner: Combiner
    snr: Array
    fading: Array
    deviation_db: Array
    symptoms: list[str | None]
    occupancy: float | None = None
    plan: Plan | None = None
    orders: dict[str, tuple[int, float]] = field(default_factory=dict)
    reason: str = ""
    merits: dict[str, float] = field(default_factory=dict)

    @property
    def parameters(self) -> DetectorParameters:
        return self.combiner.parameters

    def new_plan(self, slot: int) -> NewPlan:
        snr = dict(zip(self.parameters.names, self.snr.tolist(), strict=True))
        return NewPlan(slot, self.reason, {name: (*spent, snr[name]) for name, spent in self.orders.items()})

    def including(self, members: list[Member], coverage: Coverage | None) -> "ControlUpdate":
        """With nodes that have just joined, each in its own column or in the next free one."""
        old = self.parameters
        names, dofs = list(old.names), list(old.dofs)
        for member in members:
            place = slice(member.column, member.column + 1)
            names[place], dofs[place] = [member.name], [member.dof]
        if (tuple(names), tuple(dofs)) == (old.names, old.dofs) and coverage is old.coverage:
            return self
        added = len(names) - len(old.names)
        assumed = float(from_db(ASSUMED_SNR_DB))
        snr = np.pad(old.snr, ((0, 0), (0, added)), constant_values=assumed)
        sensing = old.sensing
        if coverage:
            snr = coverage.plan.carried(snr.T, old.coverage.plan if old.coverage else None, assumed).T
            sensing = with_false_alarm_target(sensing)
        floor, trusted = (np.pad(each, (0, added), constant_values=1) for each in (old.floor, old.trusted))
        reused = renamed(old.names, tuple(names))
        floor[reused], trusted[reused], snr[:, reused] = 1, True, assumed
        fading = None if coverage or old.fading is None else np.pad(old.fading, ((0, 0), (0, added)))
        parameters = DetectorParameters(sensing, tuple(names), tuple(dofs), snr, floor, trusted, coverage, fading)
        return replace(
            self,
            combiner=Combiner(parameters),
            fading=np.pad(self.fading, (0, added)),
            deviation_db=np.pad(self.deviation_db, (0, added), constant_values=np.nan),
            snr=np.pad(self.snr, (0, added), constant_values=assumed),
            symptoms=self.symptoms + [None] * added,
        )

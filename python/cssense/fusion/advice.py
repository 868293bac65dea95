"""What a review of the network hands to the fusion center."""

from dataclasses import dataclass, field, replace

import numpy as np

from cssense.allocation.plan import Plan
from cssense.arrays import Array, from_db
from cssense.fusion.fuser import Fuser, Outlook
from cssense.fusion.roster import Member
from cssense.fusion.tracker import ASSUMED_SNR_DB
from cssense.messages import Hello


@dataclass(frozen=True, eq=False)
class Advice:
    """The outcome of a review. The arrays have an entry per member.

    Attributes:
        doubt_db: the deviation of each estimated SNR; NaN where it is given or only assumed.
        orders: samples and gain by name, if there is a new plan, and then `reason` says why.
        merits: each node's ρ by name, for a round of distributed selection.
    """

    fuser: Fuser
    doubt_db: Array
    symptoms: list[str | None]
    occupancy: float | None = None
    plan: Plan | None = None
    orders: dict[str, tuple[int, float]] = field(default_factory=dict)
    reason: str = ""
    merits: dict[str, float] = field(default_factory=dict)

    @property
    def outlook(self) -> Outlook:
        return self.fuser.outlook

    def including(self, member: Member, hello: Hello) -> "Advice":
        """With a node that has just joined, in its own column or in the next free one."""
        advice, outlook, column = self, self.outlook, member.column
        if column == len(outlook.names):
            snr = np.append(outlook.snr, from_db(ASSUMED_SNR_DB))
            floor, trusted = np.append(outlook.floor, 1.0), np.append(outlook.trusted, True)
            outlook = replace(outlook, names=(*outlook.names, member.name), snr=snr, floor=floor, trusted=trusted)
            advice = replace(self, doubt_db=np.append(self.doubt_db, np.nan), symptoms=[*self.symptoms, None])
        elif outlook.spreads[column] == hello.spread:
            return self
        spreads = *outlook.spreads[:column], hello.spread, *outlook.spreads[column + 1 :]
        return replace(advice, fuser=Fuser(replace(outlook, spreads=spreads)))

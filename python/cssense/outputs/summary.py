"""summary.json: a run's totals, beside what is known of its center and nodes."""

import json
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from cssense import __version__
from cssense.arrays import Array
from cssense.fusion.center import Center
from cssense.fusion.decisions import Decisions, DetectorParameters
from cssense.fusion.status import status_of
from cssense.io.folder import write_whole
from cssense.io.truth import Truth
from cssense.outputs.channels import ChannelTally
from cssense.outputs.occupancy import Occupancy
from cssense.outputs.resume import SUMMARY
from cssense.outputs.sink import Sink
from cssense.outputs.tally import Tally
from cssense.outputs.warning_log import PRINTED

_INDENTED = 100  # nodes; with more, the file is one line, which takes a tenth of the time to write
_REFRESH_S = 2.0
_WRITING_SHARE = 0.01  # of the time at most, so a large network's summary is written less often


def with_facts(facts: dict[str, Any], more: dict[str, Any]) -> dict[str, Any]:
    """Both together, with the warnings of both."""
    warnings = {"warnings": facts["warnings"] + more["warnings"]} if "warnings" in facts.keys() & more.keys() else {}
    return facts | more | warnings


class Summary(Sink):
    """`center` gives the fusion center, if there is one, and `facts` further entries.

    Those under "nodes" are keyed by name. Whoever runs it sets `complete` before closing.
    """

    def __init__(
        self,
        slot_length: float,
        center: Callable[[], Center | None] = lambda: None,
        facts: Callable[[], dict[str, Any]] = dict,
        truth: Truth | None = None,
    ) -> None:
        self.slot_length, self.truth, self._center, self._facts = slot_length, truth, center, facts
        self.tally = Tally()
        self.channels = ChannelTally(slot_length)
        self._occupancy = Occupancy()
        self._smoothing = "none"
        self.complete = False
        self.latest: Decisions | None = None
        self.start: float | None = None
        """The Unix time of slot 0 in a replay, if the files tell it."""
        self.known_floors: dict[str, Array] = {}
        """Slots and powers by name, for nodes whose floor was known before the run."""
        self.signals: Callable[[], dict[str, Any]] | None = None
        """Gives the entries about signals, in a run that lists them."""

    @property
    def smoothing(self) -> str:
        return center.scenario.smoothing if (center := self._center()) else self._smoothing

    @smoothing.setter
    def smoothing(self, mode: str) -> None:
        self._smoothing = mode

    @property
    def is_live(self) -> bool:
        """Whether the slots count from 1970, which a center knows once a node has joined."""
        return (center := self._center()) is not None and center.timing == "live"

    def floors(self, parameters: DetectorParameters, slots: Array) -> tuple[Array, Array]:
        """power[slot, node] of the floors, NaN where a node does not tell it, and which are doubtful."""
        center, names = self._center(), parameters.names
        members = center.members if center else {}
        told = [member.status if (member := members.get(name)) else None for name in names]
        power = np.tile(np.array([(each and each.noise_power) or np.nan for each in told], float), (len(slots), 1))
        doubtful = np.tile(np.array([bool(each and each.doubt) for each in told], float), (len(slots), 1))
        for column, name in enumerate(names if self.known_floors else ()):
            if name in self.known_floors:
                power[:, column], doubtful[:, column] = np.interp(slots + 0.5, *self.known_floors[name]), 0
        return power * parameters.floor, doubtful

    def levels(self, decisions: Decisions) -> Array:
        """level[slot, channel]: the highest power that any node has there, in its coverage's unit; NaN if none."""
        coverage = decisions.parameters.coverage
        assert coverage is not None
        drift = np.nan_to_num(self.floors(decisions.parameters, decisions.slots)[0] / coverage.noise_power, nan=1.0)
        level = (decisions.reports.energy * coverage.floor * drift[:, None]).max(2)
        return np.where(level > 0, level, np.nan)

    def add(self, decisions: Decisions) -> None:
        self.latest = decisions
        self.channels.add(decisions)
        self._occupancy.add(decisions.band.occupied[:, None], None if decisions.parameters.coverage else decisions)
        self.tally.add(decisions, self.truth.of(decisions) if self.truth else None)

    def as_dict(self) -> dict[str, Any]:
        center, facts = self._center(), with_facts(self._facts(), self.signals() if self.signals else {})
        parameters = center.update.parameters if center else self.latest.parameters if self.latest else None
        known, node_facts = status_of(parameters, center), facts.pop("nodes", {})
        nodes = [
            node | self.tally.node_summary(column) | node_facts.get(node["name"], {})
            for column, node in enumerate(known.pop("nodes"))
        ]
        return {
            "cssense": __version__,
            "complete": self.complete,
            **self.tally.summary(predictable=bool(center and center.scenario.knows_snrs)),
            **self._estimates(),
            "slot_length": self.slot_length,
            "smoothing": self.smoothing,
            "suggestions": self._suggestions(),
            **self.channels.summary(),
            **known,
            **facts,
            "nodes": nodes,
        }

    def _estimates(self) -> dict[str, float | None]:
        """With channels, nothing tells what the band as a whole misses."""
        found = {name: float(each[0]) for name, each in self._occupancy.columns(self.slot_length).items()}
        lacking = "corrected" if self.channels.plan else None
        return {name: None if each != each or name.split("_")[0] == lacking else each for name, each in found.items()}

    def _suggestions(self) -> list[str]:
        if self.smoothing != "none" or not self.latest or self.latest.votes:
            return []
        if not (count := int((self.channels.occupancy if self.channels.plan else self._occupancy).flickers.sum())):
            return []
        where = f" in {count} channel{'s' if count > 1 else ''}" if self.channels.plan else ""
        mode = "causal" if self.is_live else "full"
        return [
            f"the decisions flicker{where}, as they do for a weak signal; --smoothing {mode} would find more of it, "
            "and give each transmission once"
        ]


class SlotCount(Sink):
    """Feeds a summary only its counts of slots and reports, which are all that a scan tells."""

    def __init__(self, summary: Summary) -> None:
        self._summary = summary

    def add(self, decisions: Decisions) -> None:
        self._summary.latest = decisions
        self._summary.tally.add(decisions, None)


class SummaryFile(Sink):
    """Writes what `summary` gives at the start, now and then, and at the end."""

    def __init__(self, folder: Path, summary: Callable[[], dict[str, Any]]) -> None:
        self._path, self._summary = folder / SUMMARY, summary
        self.close()

    def add(self, decisions: Decisions) -> None:
        if time.monotonic() > self._due:
            self.close()

    def close(self) -> None:
        began = time.thread_time()
        summary = self._summary()
        summary = summary | {"warnings": PRINTED.merged_with(summary.get("warnings", []))}
        indent = 2 if len(summary["nodes"]) <= _INDENTED else None
        write_whole(self._path, json.dumps(summary, indent=indent, ensure_ascii=False) + "\n")
        self._due: float = time.monotonic() + max(_REFRESH_S, (time.thread_time() - began) / _WRITING_SHARE)

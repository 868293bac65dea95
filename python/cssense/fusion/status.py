"""The state of a fusion center and its nodes as plain data, for the summary and the displays."""

import math
from typing import Any

from cssense.fusion.center import Center
from cssense.fusion.control.update import ControlUpdate
from cssense.fusion.decisions import DetectorParameters
from cssense.fusion.live_center import LiveCenter
from cssense.fusion.roster import Member

_IGNORED = ("repeated", "early", "malformed")


def status_of(parameters: DetectorParameters | None, center: Center | None, most: int | None = None) -> dict[str, Any]:
    """Without a `center`, as for a report log, only what the `parameters` holds. Any thread may call it."""
    if parameters is None:
        return {"nodes": []}
    sensing = parameters.sensing
    found: dict[str, Any] = {"rule": sensing.rule, "model": sensing.model, "false_alarm_target": sensing.false_alarm}
    if center is None:
        nodes = [
            {"name": name, "snr_db": None if parameters.coverage else _decibels(snr)}
            for name, snr in zip(parameters.names, parameters.snr[0], strict=True)
        ]
        return found | {"nodes": nodes}
    update = center.update
    members = list(center.members.values())[: len(update.symptoms)][:most]
    nodes = [_node(member, update, center.timing == "live") for member in members]
    found |= {
        "timing": center.timing,
        "cost": update.plan and update.plan.cost,
        "estimated_prior": update.occupancy,
        "late": sum(member.counts["late"] for member in members),
        "dropped": sum(member.counts[kind] for member in members for kind in _IGNORED)
        + sum(member.status.dropped for member in members if member.status),
        "refused": 0,
    }
    if isinstance(center, LiveCenter) and center.election.rounds:
        found |= {"selection_rounds": center.election.rounds, "collisions": center.election.collisions}
    return found | {"nodes": nodes}


def _node(member: Member, update: ControlUpdate, live: bool) -> dict[str, Any]:
    column, status = member.column, member.status
    estimated = not math.isnan(deviation := float(update.deviation_db[column])) and member.hello is not None
    node = {
        "name": member.name,
        "state": _state(member, update.symptoms[column], live),
        "snr_db": _decibels(update.snr[column]) if estimated else member.node.snr_db,
        "snr_estimated": estimated,
        "snr_deviation_db": deviation if estimated else None,
        "floor_db": _decibels(update.parameters.floor[column]),
        "noise_status": (status and status.noise_status) or (member.hello and member.hello.noise_status),
        "noise_power": status and status.noise_power,
        "samples": member.samples,
        "gain": member.gain,
        **{kind: member.counts[kind] for kind in ("void", "late", *_IGNORED)},
    }
    if live:
        node |= {"joins": member.joins, "missed": member.counts["missed"], "lag": member.lag}
        node |= {name: getattr(status, name, None) for name in ("alignment", "clock_offset", "timed_by", "dropped")}
    return node


def _decibels(power: float) -> float:
    return 10 * math.log10(max(power, 1e-30))


def _state(member: Member, symptom: str | None, live: bool) -> str:
    if not member.hello:
        return "awaited"
    if live and not member.active:
        return "gone" if not member.present else "starting" if member.lag is None else "stalled"
    return symptom or ("sensing" if member.samples else "resting")

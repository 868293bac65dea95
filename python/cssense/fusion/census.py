"""The state of a fusion center and its nodes as plain data, for the summary and the displays."""

import math
from typing import Any

from cssense.arrays import to_db
from cssense.fusion.advice import Advice
from cssense.fusion.center import Center
from cssense.fusion.fuser import Outlook
from cssense.fusion.live import LiveCenter
from cssense.fusion.roster import Member

_IGNORED = ("repeated", "early", "malformed")


def census(outlook: Outlook | None, center: Center | None) -> dict[str, Any]:
    """Without a `center`, as for a report log, only what the `outlook` holds. Any thread may call it."""
    if outlook is None:
        return {"nodes": []}
    sensing = outlook.sensing
    found: dict[str, Any] = {"rule": sensing.rule, "model": sensing.model, "false_alarm_target": sensing.false_alarm}
    if center is None:
        nodes = [
            {"name": name, "snr_db": float(to_db(snr))} for name, snr in zip(outlook.names, outlook.snr, strict=True)
        ]
        return found | {"nodes": nodes}
    advice = center.advice
    members = list(center.members.values())[: len(advice.symptoms)]
    nodes = [_node(member, advice, center.timing == "live") for member in members]
    found |= {
        "timing": center.timing,
        "cost": advice.plan and advice.plan.cost,
        "estimated_prior": advice.occupancy,
        "late": sum(member.counts["late"] for member in members),
        "dropped": sum(member.counts[kind] for member in members for kind in _IGNORED)
        + sum(member.status.dropped for member in members if member.status),
        "refused": 0,
    }
    if isinstance(center, LiveCenter) and center.contest.rounds:
        found |= {"selection_rounds": center.contest.rounds, "collisions": center.contest.collisions}
    return found | {"nodes": nodes}


def _node(member: Member, advice: Advice, live: bool) -> dict[str, Any]:
    column, status = member.column, member.status
    estimated = not math.isnan(doubt := float(advice.doubt_db[column])) and member.hello is not None
    node = {
        "name": member.name,
        "state": _state(member, advice.symptoms[column], live),
        "snr_db": float(to_db(advice.outlook.snr[column])) if estimated else member.node.snr_db,
        "snr_estimated": estimated,
        "snr_deviation_db": doubt if estimated else None,
        "floor_db": float(to_db(advice.outlook.floor[column])),
        "samples": member.samples,
        "gain": member.gain,
        **{kind: member.counts[kind] for kind in ("void", "late", *_IGNORED)},
    }
    if live:
        node |= {"joins": member.joins, "missed": member.counts["missed"], "lag": member.lag}
        node |= {name: getattr(status, name, None) for name in ("alignment", "clock_offset", "timed_by", "dropped")}
    return node


def _state(member: Member, symptom: str | None, live: bool) -> str:
    if not member.hello:
        return "awaited"
    if live and not member.active:
        return "gone" if not member.present else "starting" if member.lag is None else "stalled"
    return symptom or ("sensing" if member.samples else "resting")

"""/api/status: the center, its channels, its nodes and what is wrong, as they are now."""

import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from cssense import __version__
from cssense.arrays import Array
from cssense.fusion.center import Center
from cssense.fusion.control.health import SYMPTOMS
from cssense.fusion.status import status_of
from cssense.outputs.channels import RANKED
from cssense.outputs.warning_log import PRINTED
from cssense.outputs.waterfall import WHOLE_BAND
from cssense.outputs.web.recent import Recent, Snapshot

_MOST_WARNINGS = 20
_LOG_SECONDS = 3600
_SILENCE_S = 5.0  # past a slot's deadline after which the last decision no longer counts as the present
_TROUBLES = {"awaited": "has not joined yet", "stalled": "has stalled", "gone": "has left"} | SYMPTOMS


def status(center: Center, recent: Recent, troubles: list[str]) -> dict[str, Any]:
    """`troubles` are those of the run's outputs. It holds no NaN and no infinity, which JSON lacks."""
    known, now, latest = status_of(center.update.parameters, center), recent.snapshot, recent.latest
    peaks = {} if now.plan is WHOLE_BAND else now.peak_snrs()
    for node in known["nodes"]:
        power, peak = node["noise_power"], peaks.get(node["name"])
        node["noise_dbfs"] = 10 * math.log10(power) + node["floor_db"] if power else None
        node["peak_snr_db"] = 10 * math.log10(peak) if peak else None
    age = time.monotonic() - latest[0] if latest else None
    stale = age is not None and age > center.slot_length + center.scenario.deadline + _SILENCE_S
    decided, busy = np.reshape([row.band for row in now.rows], (-1, 2)).sum(0).tolist()
    warnings = ["the center has stopped deciding"] if stale else []
    warnings += [*troubles, *_warnings(center, known["nodes"])]
    found = {
        "cssense": __version__,
        "time": time.time(),
        "slot_length": center.slot_length,
        "decision_age": age,
        "stale": stale,
        "occupied": None if stale or not latest or latest[1] < 0 else bool(latest[1]),
        "occupancy": busy / decided if decided else None,
        "window": (now.rows[-1].number + 1 - now.rows[0].number) * recent.row_seconds if now.rows else 0,
        **_channels(now),
        "warnings": warnings[:_MOST_WARNINGS],
        "warning_count": len(warnings),
        "log": [{"time": when, "text": text} for text, when in PRINTED.latest(_MOST_WARNINGS, _LOG_SECONDS)],
    }
    nodes = [_finite(node) for node in known.pop("nodes")]
    known.pop("refused", None)  # which only the hub counts
    return _finite(found | known) | {"nodes": nodes}


def _finite(entries: dict[str, Any]) -> dict[str, Any]:
    return {key: None if isinstance(x, float) and not math.isfinite(x) else x for key, x in entries.items()}


def _channels(now: Snapshot) -> dict[str, Any]:
    if now.plan is WHOLE_BAND:
        return {"channels": None, "busy_channels": None, "freest": [], "busiest": []}
    plan, occupancy = now.plan, now.occupancy
    decided, busy = now.rows[-1].counts
    # A channel that nobody hears now, or that was heard only briefly, is not known to be free.
    watched = np.flatnonzero((decided > 0) & (2 * now.counts[0] >= now.counts[0].max()))
    judged, named = np.flatnonzero(now.counts[0]), dict(plan.names)

    def lowest(places: Array, keys: Array) -> list[dict[str, Any]]:
        return [
            {
                "channel": named.get(place, str(place)),
                "named": place in named,
                "frequency": float(plan.frequency[place]),
                "bandwidth": float(plan.bandwidth[place]),
                "occupancy": float(occupancy[place]),
            }
            for place in places[np.argsort(keys[places], kind="stable")[:RANKED]].tolist()
        ]

    return {
        "channels": len(plan),
        "busy_channels": int(np.count_nonzero(busy > decided // 2)) if decided.any() else None,
        "freest": lowest(watched, occupancy),
        "busiest": lowest(judged, -occupancy),
    }


def _warnings(center: Center, nodes: list[dict[str, Any]]) -> Iterator[str]:
    if not any(node["state"] in ("sensing", "resting") for node in nodes):
        yield "no node is reporting, so nothing is known of the band"
    for node in nodes:
        name, member = node["name"], center.members.get(node["name"])
        if node["state"] in _TROUBLES:
            yield f'node "{name}" {_TROUBLES[node["state"]]}'
        if member and member.present and node["noise_status"] == "doubtful":
            yield f"{name}: {(member.status and member.status.doubt) or 'its noise floor is doubtful'}"

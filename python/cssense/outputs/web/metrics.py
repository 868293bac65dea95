"""/metrics: the status in Prometheus's text format. What is unknown has no sample."""

from collections import Counter
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from cssense.channels import MAX_CHANNELS
from cssense.outputs.waterfall import WHOLE_BAND
from cssense.outputs.web.recent import Snapshot

_OF_CENTER = (  # the metric, its key in the status, and its meaning
    ("occupancy", "occupancy", "Share of the recent decided slots in which the band was in use"),
    ("occupied", "occupied", "Whether the band was in use in the latest slot"),
    ("decision_age_seconds", "decision_age", "Time since the latest decision"),
    ("channels", "channels", "Channels in the plan"),
    ("busy_channels", "busy_channels", "Channels that are in use now"),
    ("warnings", "warning_count", "Current warnings"),
)
_OF_NODE = (
    ("snr_db", "snr_db", "SNR of the signal at the node"),
    ("peak_snr_db", "peak_snr_db", "Highest recent SNR of the node in any busy channel"),
    ("noise_dbfs", "noise_dbfs", "Noise floor of the node"),
    ("samples", "samples", "Samples that the node measures in a slot"),
    ("gain", "gain", "Gain of the node's reports"),
    ("lag_seconds", "lag", "Time from the end of a slot to the arrival of its report"),
    ("late_total", "late", "Reports that came after their slot was decided"),
    ("missed_total", "missed", "Slots that were decided without the node's report"),
)


def metrics(status: dict[str, Any], now: Snapshot) -> bytes:
    families: list[Metric] = [GaugeMetricFamily(f"cssense_{name}", text, status[key]) for name, key, text in _OF_CENTER]
    families += _nodes(status["nodes"])
    if now.plan is not WHOLE_BAND:
        families.append(_channels(now))
    collector: Any = SimpleNamespace(collect=lambda: families)  # whose base class is newer than Ubuntu 22.04
    return generate_latest(collector)


def _channels(now: Snapshot) -> Metric:
    """An index is no label, since plans change. The bandwidth is one where channels share their centre."""
    meaning = "Share of the recent decided slots in which the channel was in use"
    family = GaugeMetricFamily("cssense_channel_occupancy", meaning, labels=["frequency", "name"])
    plan, occupancy = now.plan, now.occupancy
    named = dict(plan.names)
    # A series for each bin of a wide survey would swamp Prometheus.
    places = range(len(plan)) if len(plan) <= MAX_CHANNELS else named
    labels = {place: (f"{plan.frequency[place]:.14g}", named.get(place, "")) for place in places}
    uses = Counter(labels.values())
    for place, (frequency, name) in labels.items():
        if now.counts[0, place]:
            own = {"frequency": frequency, "name": name}
            if uses[frequency, name] > 1:
                own["bandwidth"] = f"{plan.bandwidth[place]:.14g}"
            family.add_sample(family.name, own, occupancy[place])
    return family


def _nodes(nodes: list[dict[str, Any]]) -> Iterator[Metric]:
    up = GaugeMetricFamily("cssense_node_up", "Whether the node reports and is trusted", labels=["node"])
    for node in nodes:
        up.add_metric([node["name"]], node["state"] in ("sensing", "resting"))
    yield up
    for name, key, meaning in _OF_NODE:
        kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
        family = kind(f"cssense_node_{name}", meaning, labels=["node"])
        for node in nodes:
            if node.get(key) is not None:
                family.add_metric([node["name"]], node[key])
        yield family

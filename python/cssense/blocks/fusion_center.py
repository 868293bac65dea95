"""The fusion center block."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cssense.blocks.parts.fusing import MESSAGE_PORTS, STREAMS, fusing
from cssense.blocks.parts.support import adjust, channel_check
from cssense.channels import Channels
from cssense.errors import CssenseError, InputError
from cssense.fields import DEFAULT_ENDPOINT, checked, choice, keys_of
from cssense.io.scenario_file import read_scenario
from cssense.network.hub import Hub
from cssense.network.listener import Access
from cssense.scenario import DEFAULT_FULL_SCALE, Goal, Link, Node, Scenario, Signals
from cssense.theory.model import Sensing
from gnuradio import blocks, gr


class fusion_center(gr.hier_block2):
    """Collects the nodes' reports over ZeroMQ, decides each slot, and sends allocations back.

    Out: the message port "decision", with a dict per slot of "slot", "time", "statistic",
    "threshold", "occupied" (a bool, or nil if unknown) and "nodes"; over the whole band also the model's
    probabilities "false_alarm" and "miss". The port "status" has, five times a second,
    a dict of "name", "state", "snr_db", "samples" and "gain", each a tuple over the
    nodes. Three optional streams have a float per slot: the statistic, the threshold, and the
    decision as 1, 0 or NaN. The tag "slot" marks their first slot, and the next after any that are left
    out: a live center waits for no slow sink, and counts the slots that one misses in the attribute
    `dropped`. Any of the ports may be connected, but with none GNU Radio does not run the block.

    With channels, those tell whether any is busy. A decision then also has the vectors "busy" (1, 0, or -1 if
    unknown) and "level_db", and "channels": a dict of their "frequency", "bandwidth" and "name", and the levels'
    "unit". The port "freest" has a dict of "freq", "name" and "occupancy" whenever the freest channel changes.

    The port "signal" has a dict when a signal starts and when it ends: "event", "id", and the columns of signals.csv.

    Args:
        endpoint: where to listen. The attribute of that name has the port that "*" was given.
        scenario: a scenario or its file, which then replaces the arguments from `slot` to `signals`.
        slot: the slot's length in seconds.
        nodes: the nodes' names.
        snr_db, channel_gain: one per node, or none.
        prior, model, primary, rule, false_alarm: as under [sensing] in a scenario.
        link, noise_variance, fading, full_scale: as under [link], where the first is called kind.
        channels: as the sensors'. Nodes on another grid are refused, and named channels get their names here.
        smoothing: "causal", or in a replay "full", to use other slots as evidence. A decision that this may have
            changed also has "occupied_alone", and with channels "busy_alone", which its slot gives by itself.
        steady_tones: what a steady tone is that only one of several nodes hears: its own "spur", or a "signal".
        signals: a dict of the keys of [signals], for the port "signal".
        budget: the cost per slot for the optimizer to allocate, or None to leave the nodes alone.
            With a scenario, None keeps its own goal.
        budget_channel: with channels, the name or frequency of the one that the budget is planned for.
        timing: "live", "replay", or "auto" to follow the first node that joins.
        keys, insecure, publish: as the options of `cssense fusion`.
    """

    def __init__(
        self,
        endpoint: str = DEFAULT_ENDPOINT,
        scenario: Scenario | str | Path | None = None,
        *,
        slot: float = 1e-3,
        nodes: Sequence[str] = ("node",),
        snr_db: Sequence[float] = (),
        channel_gain: Sequence[float] = (),
        prior: float = 0.5,
        model: str = "exact",
        primary: str = "constant",
        rule: str = "lrt",
        false_alarm: float | None = None,
        link: str = "digital",
        noise_variance: float = 1.0,
        fading: str = "fixed",
        full_scale: float = DEFAULT_FULL_SCALE,
        channels: Channels | dict[str, Any] | None = None,
        smoothing: str = "none",
        steady_tones: str = "spur",
        signals: dict[str, Any] | None = None,
        budget: float | None = None,
        budget_channel: str | float | None = None,
        timing: str = "auto",
        keys: str | Path | None = None,
        insecure: bool = False,
        publish: str | None = None,
    ) -> None:
        outputs = gr.io_signature(STREAMS, STREAMS, gr.sizeof_float)
        gr.hier_block2.__init__(self, "fusion_center", gr.io_signature(0, 0, 0), outputs)
        has_scenario = bool(scenario)
        if not scenario:
            scenario = Scenario(
                _nodes(nodes, snr_db, channel_gain),
                Sensing(prior, model, primary, rule, false_alarm),
                Link(link, noise_variance, fading, full_scale=full_scale),
                slot=slot,
                channels=Channels.given(channels),
                smoothing=smoothing,
                steady_tones=steady_tones,
                signals=_signals(signals or {}),
            )
        elif not isinstance(scenario, Scenario):
            scenario = read_scenario(scenario)
        self._own_goal, timing = scenario.allocation, checked("timing", timing, choice("auto", "live", "replay"))
        self._own_false_alarm = scenario.sensing.false_alarm if has_scenario else None
        self._banded = bool(scenario.channels)
        self._budget_channel = checked("budget_channel", budget_channel, channel_check)
        if budget_channel is not None and not self._banded:
            raise InputError("budget_channel names a channel, but the fusion center has none; give it channels")
        access = Access(endpoint, publish or None, Path(keys) if keys else None, insecure)
        scenario = replace(scenario, allocation=self._goal(budget))
        self._fusing = fusing(Hub(scenario, access, None if timing == "auto" else timing))
        self.endpoint, self.fault, self.listeners = self.hub.endpoint, self._fusing.fault, self._fusing.listeners
        # GNU Radio refuses a block whose connected outputs skip one, so each has a reader in here.
        self._spare_reader = blocks.null_sink(gr.sizeof_float)
        for port in range(STREAMS):
            self.connect((self._fusing, port), (self._spare_reader, port))
            self.connect((self._fusing, port), (self, port))
        for name in map(str, MESSAGE_PORTS):
            self.message_port_register_hier_out(name)
            self.msg_connect(self._fusing, name, self, name)

    @property
    def hub(self) -> Hub:
        return self._fusing.hub

    @property
    def dropped(self) -> int:
        """The slots that a slow reader of the streams has missed."""
        return self._fusing.dropped

    @property
    def error(self) -> CssenseError | None:
        """What ended the flowgraph, if it failed here."""
        return self.fault.error

    def set_budget(self, budget: float | None) -> None:
        """Plans again at once."""
        adjust(lambda: setattr(self.hub.center, "goal", self._goal(budget)))

    def set_false_alarm(self, false_alarm: float | None) -> None:
        """Takes effect in the next slot. None is as in the constructor."""
        self._set_sensing(false_alarm=self._own_false_alarm if false_alarm is None else false_alarm)

    def set_rule(self, rule: str) -> None:
        """Takes effect in the next slot."""
        self._set_sensing(rule=rule)

    def _set_sensing(self, **changes: Any) -> None:
        def change() -> None:
            center = self.hub.center
            center.scenario = replace(center.scenario, sensing=replace(center.scenario.sensing, **changes))

        adjust(change)

    def _goal(self, budget: float | None) -> Goal | None:
        goal = self._own_goal
        if budget is not None:
            goal = replace(goal or Goal(budget=budget), minimize="error", budget=budget)
        if goal and self._budget_channel is not None:
            goal = replace(goal, channel=self._budget_channel)
        if goal and self._banded and goal.channel is None:
            raise InputError("a node has one κ and g for all channels; name the one to plan for in budget_channel")
        return goal


def _signals(keys: Any) -> Signals:
    if not isinstance(keys, dict) or set(keys) - set(keys_of(Signals)):
        raise InputError(f'signals must be a dict such as {{"min_snr": 10}}, of {", ".join(keys_of(Signals))}')
    return Signals(**keys)


def _nodes(names: Sequence[str], snr_db: Sequence[float], channel_gain: Sequence[float]) -> tuple[Node, ...]:
    if isinstance(names, str):
        raise InputError(f'nodes must be a list of names, such as ["{names}"]')
    for label, values in ("snr_db", snr_db), ("channel_gain", channel_gain):
        if np.ndim(values) != 1 or len(values) not in (0, len(names)):
            raise InputError(f"{label} must be a list with a value for each of the {len(names)} nodes, or empty")
    return tuple(
        Node(name, snr_db=snr_db[i] if len(snr_db) else None, channel_gain=channel_gain[i] if len(channel_gain) else 1)
        for i, name in enumerate(names)
    )

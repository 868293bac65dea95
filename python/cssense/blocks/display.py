"""The Qt display block."""

from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt

from cssense.blocks.parts.decision_messages import PlanReader
from cssense.blocks.parts.support import DECISION, FREEST, STATUS, Fault, field_of, guarded
from cssense.fields import checked, listing, number
from gnuradio import gr

_MOST_CELLS = 1 << 20  # slots times channels, which can still be drawn several times a second
_MOST_TRUTH_SLOTS = 10**7
_SCORED_SLOTS = 5000  # the latest, so that the rates follow a slider within seconds


class display(gr.basic_block):
    """Shows the fused statistic against its threshold, an occupancy strip, and each node's SNR, samples and gain.

    With channels, a waterfall of their levels and decisions takes the place of the first two.

    In: the fusion center's message ports "decision", "status" and "freest". `widget()` gives the Qt widget.

    Args:
        slots: how many of the latest slots are shown; in a waterfall, at most a million divided by the channels.
        truth: in a simulation, 1 or 0 for each slot from the first on, which repeats. Over the whole band it is then
            shown too, with the measured rates beside those that the fusion center promised.
    """

    def __init__(self, slots: int = 500, *, truth: Sequence[float] = ()) -> None:
        gr.basic_block.__init__(self, "display", None, None)
        self.fault = Fault()
        self._decisions: deque[tuple[Any, ...]] = deque(maxlen=checked("slots", slots, number(2, 10**5, whole=True)))
        self._truth = checked("truth", list(truth), listing(number(0, 1, whole=True), _MOST_TRUTH_SLOTS))
        self._scored: deque[tuple[int, bool, float]] = deque(maxlen=_SCORED_SLOTS)
        """Each slot's truth, its decision, and the promised probability of "occupied"."""
        self._nodes: dict[str, tuple[Any, ...]] = {}
        self._reader = PlanReader()
        self._waterfall: tuple[Any, ...] = ()
        """The plan, the unit and the rows, which are replaced together since Qt's thread reads them."""
        self._freest: float | None = None
        self._widget: Any = None
        for port, handler in (DECISION, self._on_decision), (STATUS, self._on_status), (FREEST, self._on_freest):
            self.message_port_register_in(port)
            self.set_msg_handler(port, handler)

    def widget(self) -> Any:
        if self._widget is None:
            from cssense.blocks.parts.display_widget import Dashboard  # flowgraphs without windows need no Qt

            self._widget = Dashboard(
                self._decisions, self._scored, lambda: self._nodes, lambda: (self._waterfall, self._freest)
            )
        return self._widget

    @guarded
    def _on_decision(self, message: Any) -> None:
        numbers = [field_of(message, key) for key in ("time", "statistic", "threshold")]
        if self._reader.read(message):
            self._add_row(pmt.to_double(numbers[0]), message)
        elif all(map(pmt.is_real, numbers)):
            self._waterfall = ()
            occupied = field_of(message, "occupied")
            state, truth = pmt.to_bool(occupied) if pmt.is_bool(occupied) else -1, self._truth_of(message)
            self._decisions.append((*map(pmt.to_double, numbers), state, truth))
            if truth >= 0 and state >= 0:
                error = field_of(message, "miss" if truth else "false_alarm")
                promised = pmt.to_double(error) if pmt.is_real(error) else np.nan
                self._scored.append((truth, bool(state), 1 - promised if truth else promised))

    def _truth_of(self, message: Any) -> int:
        slot = field_of(message, "slot")
        return self._truth[pmt.to_uint64(slot) % len(self._truth)] if self._truth and pmt.is_uint64(slot) else -1

    def _add_row(self, time: float, message: Any) -> None:
        plan, unit = self._reader.plan, self._reader.unit
        assert plan is not None
        if self._waterfall[:2] != (plan, unit):
            self._waterfall = plan, unit, deque(maxlen=min(self._decisions.maxlen or 2, _MOST_CELLS // len(plan)))
        busy = np.array(pmt.s16vector_elements(field_of(message, "busy")), np.int8)
        level_db = np.array(pmt.f32vector_elements(field_of(message, "level_db")), np.float32)
        self._waterfall[2].append((time, busy, level_db))

    @guarded
    def _on_freest(self, message: Any) -> None:
        if pmt.is_real(frequency := field_of(message, "freq")):
            self._freest = pmt.to_double(frequency)

    @guarded
    def _on_status(self, message: Any) -> None:
        self._nodes = pmt.to_python(message)

"""The energy statistic block."""

from pathlib import Path
from typing import Any

import pmt

from cssense.blocks.parts.metering import metering
from cssense.blocks.parts.support import FIND_FLOOR, FREQ, adjust, field_of, guarded, limit_output
from cssense.blocks.parts.tags import frequency_in
from cssense.channels import Channels
from cssense.dsp.channelizer import Channelizer
from cssense.dsp.slots import SlotGrid
from cssense.errors import InputError
from cssense.fields import checked, choice, flag, number, positive
from cssense.io.sources.live_iq import stream_sensor
from cssense.node.frontend import check_resolution, samples_within
from cssense.scenario import Node, Scenario, slot_length
from cssense.scenario import sample_rate as rate_check

DEFAULT_SETTLING = 0.1


class energy_statistic(metering):
    """Measures the mean power of the first `samples` samples of each slot, divided by the noise power.

    In: complex samples. Out: a float per slot, about 1 in noise, and NaN where the slot is void or
    the block rests. The tags "slot" and "samples" mark where those change. The message port
    "allocation" takes a dict of "samples" and, optionally, the "slot" from which they hold.

    It follows a retune that an rx_freq tag, `set_frequency` or the port "freq" tells of, and keeps a floor for each
    tuning. Its own rx_freq tags mark where its slots change. Any message on the port "find_floor" calls that method.

    Args:
        sample_rate: samples per second.
        slot: the slot's length in seconds.
        samples: from 1 to 10⁸, or None for the whole slot.
        noise_power: of white noise over the whole band, or None to find it in the first samples.
        band_offset, bandwidth: a channel to pick, in Hz from the centre; None for the whole band.
        calibration: a file from `cssense calibrate`, in place of `noise_power`.
        timing: "replay" counts slots from the first sample, and the samples that rx_time tags show to be lost.
            "live" places them on the clock, or on the radio's rx_time tags, and never holds the stream up.
        lasting_rise, rise_hold: what a rise that looks like noise is, once it has stayed for so many seconds:
            a "signal", and the attribute `noise_status` is "doubtful"; or "noise", and so the new floor.
        follow_floor: whether a floor that was found or calibrated is followed. A `noise_power` never is.
        channels: a dict with the keys of a scenario's [channels], such as {"width": 12.5e3}. The output is then a
            vector with a value for each, and the attribute `vlen` has their number.
        frequency: the tuned centre, which puts those channels on absolute frequencies.
        full_scale_dbm: the power of a full-scale signal, which puts their levels in dBm.
        vlen: the number of channels that the next block expects. If it is wrong, the error tells the right one.
        settling: the seconds that are dropped after each retune.
    """

    _makes_room = False  # for the channels of any tuning, which only a block whose output nobody sees can do

    def __init__(
        self,
        sample_rate: float = 1e6,
        slot: float = 1e-3,
        samples: int | None = None,
        noise_power: float | None = None,
        band_offset: float = 0.0,
        bandwidth: float | None = None,
        calibration: str | Path | None = None,
        timing: str = "replay",
        *,
        lasting_rise: str = "signal",
        rise_hold: float = 10.0,
        follow_floor: bool = True,
        channels: Channels | dict[str, Any] | None = None,
        frequency: float | None = None,
        full_scale_dbm: float | None = None,
        vlen: int | None = None,
        settling: float = DEFAULT_SETTLING,
    ) -> None:
        self._rate = rate = checked("sample_rate", sample_rate, rate_check)
        self._grid, table = SlotGrid.of(checked("slot", slot, slot_length), rate), Channels.given(channels)
        if table and bandwidth:
            raise InputError("bandwidth picks one channel, beside many; keep one")
        if calibration and noise_power is not None:
            raise InputError("calibration and noise_power both give the noise; keep one")
        node = Node(
            "sensor",
            samples=samples,
            rate=rate,
            frequency=checked("frequency", frequency, positive) if frequency else None,
            band_offset=band_offset if bandwidth else 0.0,
            bandwidth=bandwidth,
            noise=str(calibration) if calibration else None,
            noise_power=noise_power,
            full_scale_dbm=full_scale_dbm,
        )
        self._channelizer = Channelizer.of(table, node.frequency, rate)
        if vlen not in (None, count := len(self._channelizer.asked) if self._channelizer else 1):
            raise InputError(
                f"vlen is {vlen}, but the number of channels is {count}; "
                f"set the vector length to {count}, here and in the blocks that follow"
            )
        if table and self._makes_room:
            count = max(table.most_within(rate), count)
        is_live = checked("timing", timing, choice("replay", "live")) == "live"
        is_fixed = not checked("follow_floor", follow_floor, flag)
        scenario = Scenario(
            slot=slot, channels=table, lasting_rise=lasting_rise, rise_hold=rise_hold, fixed_floor=is_fixed
        )
        metering.__init__(self, stream_sensor(scenario, node, is_live=is_live, most_channels=count), count)
        self.sensor.tunings.settling = _settling_samples(settling, rate)
        for port, handler in (FREQ, self._on_freq), (FIND_FLOOR, self._on_find_floor):
            self.message_port_register_in(port)
            self.set_msg_handler(port, handler)
        if is_live:
            limit_output(self, slot)

    def set_frequency(self, frequency: float | None) -> None:
        """Tells it that its source has been retuned. None changes nothing."""
        if frequency:
            adjust(lambda: self.asked.append(checked("frequency", frequency, positive)))

    def set_settling(self, settling: float) -> None:
        """Takes effect at the next retune."""
        adjust(lambda: setattr(self.sensor.tunings, "settling", _settling_samples(settling, self._rate)))

    def find_floor(self) -> None:
        """Finds the floor of every tuning afresh, even one that was given: for after a change of gain or antenna."""
        self.asked.append(None)

    @guarded
    def _on_freq(self, message: Any) -> None:
        """Stock blocks send a pair or a dict. One of other commands alone is none of its business."""
        is_pair = pmt.is_pair(message) and pmt.eq(pmt.car(message), FREQ)
        value = pmt.cdr(message) if is_pair else message if pmt.is_number(message) else field_of(message, "freq")
        if frequency := frequency_in(value):
            self.asked.append(frequency)
        elif not (pmt.is_null(value) and pmt.is_pair(message)):
            self.sensor.warn_once(
                'ignored a message on its port freq, which takes a pair or a dict of "freq" and the Hz'
            )

    @guarded
    def _on_find_floor(self, message: Any) -> None:
        self.find_floor()

    def set_samples(self, samples: int | None) -> None:
        """Takes effect in the next slot."""

        def change() -> None:
            check_resolution(self._channelizer, count := samples_within(samples, self._grid))
            self.sensor.samples.set(count)

        adjust(change)


def _settling_samples(settling: float, rate: float) -> int:
    return round(checked("settling", settling, number(0, 3600)) * rate)

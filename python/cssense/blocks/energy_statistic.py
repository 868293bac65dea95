"""The energy statistic block."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from cssense.blocks.parts.feeds import LiveFeed, ReplayFeed
from cssense.blocks.parts.metering import metering
from cssense.blocks.parts.support import adjust, limit_output
from cssense.blocks.parts.wording import worded_for_blocks
from cssense.channels import Channels
from cssense.dsp.band import Band
from cssense.dsp.channelizer import Channelizer
from cssense.dsp.meter import Meter
from cssense.dsp.slots import Schedule, SlotGrid
from cssense.errors import InputError
from cssense.fields import checked, choice, number, positive
from cssense.files.calibration_file import given_noise
from cssense.noise.doubt import FloorPolicy
from cssense.scenario import sample_rate as rate_check
from cssense.scenario import slot_length
from cssense.sensor.frontend import check_resolution, samples_within
from cssense.sensor.startup import begin


class energy_statistic(metering):
    """Measures the mean power of the first `samples` samples of each slot, divided by the noise power.

    In: complex samples. Out: a float per slot, about 1 in noise, and NaN where the slot is void or
    the block rests. The tags "slot" and "samples" mark where those change. The message port
    "allocation" takes a dict of "samples" and, optionally, the "slot" from which they hold.

    Args:
        sample_rate: samples per second.
        slot: the slot's length in seconds.
        samples: from 1 to 10⁸, or None for the whole slot.
        noise_power: of white noise over the whole band, or None to find it in the first samples.
        band_offset, bandwidth: a channel to pick, in Hz from the centre; None for the whole band.
        calibration: a file from `cssense calibrate`, in place of `noise_power`.
        timing: "replay" counts slots from the first sample and loses none. "live" places them on the
            clock, or on the radio's rx_time tags, and never holds the stream up.
        lasting_rise, rise_hold: what a rise that looks like noise is, once it has stayed for so many seconds:
            a "signal", and the attribute `noise_status` is "doubtful"; or "noise", and so the new floor.
        follow_floor: whether a floor that was found or calibrated is followed. A `noise_power` never is.
        channels: a dict with the keys of a scenario's [channels], such as {"width": 12.5e3}. The output is then a
            vector with a value for each, and the attribute `vlen` has their number.
        frequency: the tuned centre, which puts those channels on absolute frequencies.
        full_scale_dbm: the power of a full-scale signal, which puts their levels in dBm.
        vlen: the number of channels that the next block expects. If it is wrong, the error tells the right one.
    """

    @worded_for_blocks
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
    ) -> None:
        rate, slot = checked("sample_rate", sample_rate, rate_check), checked("slot", slot, slot_length)
        self._grid = grid = SlotGrid.of(slot, rate)
        schedule, meter = Schedule(samples_within(samples, grid)), Meter(band=Band.of(band_offset, bandwidth, rate))
        tuned = frequency and checked("frequency", frequency, positive)
        meter = replace(meter, channelizer=Channelizer.of(Channels.given(channels), tuned, rate))
        if meter.channelizer and meter.band:
            raise InputError("bandwidth picks one channel, beside many; keep one")
        if vlen not in (None, count := meter.reported):
            raise InputError(
                f"vlen is {vlen}, but the number of channels is {count}; "
                f"set the vector length to {count}, here and in the blocks that follow"
            )
        self._channelizer = meter.channelizer
        live = checked("timing", timing, choice("replay", "live")) == "live"
        policy, noise = (
            FloorPolicy(follow_floor, lasting_rise, rise_hold),
            given_noise(noise_power, calibration, meter, rate),
        )
        start = begin(slot, rate, schedule, meter, policy, noise)
        start.full_scale_dbm = (
            full_scale_dbm if full_scale_dbm is None else checked("full_scale_dbm", full_scale_dbm, number(-300, 300))
        )
        metering.__init__(self, LiveFeed(rate) if live else ReplayFeed(), start)
        if live:
            limit_output(self, slot)

    def set_samples(self, samples: int | None) -> None:
        """Takes effect in the next slot."""

        def change() -> None:
            check_resolution(self._channelizer, count := samples_within(samples, self._grid))
            self._samples.set(count)

        adjust(change)

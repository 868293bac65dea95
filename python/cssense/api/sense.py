"""From samples to decisions in one call."""

import os
import threading
from collections.abc import Sequence

from numpy.typing import ArrayLike

from cssense.api.arguments import Source, opened, options_of
from cssense.api.replay import Replay
from cssense.api.request import prepare_request
from cssense.api.sense_result import Result
from cssense.outputs.sink import Kept, Tee


def sense(
    sources: Source | Sequence[Source],
    *,
    rate: float | str | Sequence[float | str] | None = None,
    samples: int | None = None,
    false_alarm: float | None = None,
    rule: str | None = None,
    format: str | Sequence[str] | None = None,
    frequency: float | str | Sequence[float | str] | None = None,
    noise: Source | Sequence[Source | None] | None = None,
    time_offset: float | Sequence[float] | None = None,
    band_offset: float | str | None = None,
    bandwidth: float | str | None = None,
    channel_width: float | str | None = None,
    span: str | tuple[float | str, float | str] | None = None,
    channel_origin: float | str | None = None,
    full_scale_dbm: float | Sequence[float] | None = None,
    lasting_rise: str | None = None,
    smoothing: str | None = None,
    fixed_floor: bool = False,
    steady_tones: str | None = None,
    noise_power: ArrayLike | None = None,
    snr_db: ArrayLike | None = None,
    prior: float | None = None,
    noise_variance: float | None = None,
    channel_gain: ArrayLike | None = None,
    gain: ArrayLike | None = None,
    budget: float | None = None,
    truth: str | os.PathLike[str] | ArrayLike | None = None,
) -> Result:
    """Decides, slot by slot, whether the band is in use. It needs no GNU Radio, and writes nothing.

    The keywords are the options of `cssense replay`. Those that describe a receiver take one value for all, or a list
    with one for each.

    Args:
        sources: complex samples or a recording's path, a list with one of those per receiver, or a scenario's path.
            A survey or a power log is a recording too.
        rate: samples per second. Arrays need it.
        samples: per slot, of the slowest receiver; if left out 1000, or what suits the channels.
        false_alarm: the rate to hold; 0.01 if left out.
        rule: "lrt", "equal", "or", "and" or "majority".
        format: of raw files whose names do not tell, such as "cu8".
        frequency: the centre frequency in Hz.
        noise: "START:STOP" of samples that hold only noise, an array or a recording of noise, or a calibration.
        time_offset: seconds added to each receiver's start.
        band_offset, bandwidth: one channel to pick, in Hz from the centre.
        channel_width, span, channel_origin: a grid of channels in Hz, the lowest and highest frequency that it
            covers, and a frequency that is a channel's centre.
        full_scale_dbm: the power of a full-scale signal, which puts the channels' levels in dBm.
        lasting_rise: what a rise that stays and looks like noise is: "signal", the default, or "noise".
        smoothing: "causal" or "full" uses the neighbouring slots as evidence: those before, or those on both sides.
        fixed_floor: holds each noise floor as it was given or found, and follows no drift.
        steady_tones: what a steady tone is that only one of several receivers hears: "spur", the default, or "signal".
        noise_power, snr_db: known values, which are then not estimated. The power is the mean of |x|² in white noise.
        prior: the probability of a signal. With `snr_db` and no `false_alarm`, the threshold gives the least error.
        noise_variance, channel_gain, gain: σv², |h| and g of the amplify-and-forward link. Without σv² it is ideal.
        budget: for the samples and the transmit power of all nodes in a slot. `samples` is then each one's most.
        truth: 1, 0 or NaN for each slot, or a CSV file of that. The summary then has the measured rates.

    Raises:
        InputError: with the cause and the cure.
    """
    options = options_of({name: value for name, value in locals().items() if name != "sources"})
    replay, kept = Replay(prepare_request(opened(sources), options), "direct"), Kept()
    replay.run(Tee([kept, replay.summary]), threading.Event())
    return Result(replay, kept.batches)
